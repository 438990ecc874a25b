"""Blood coagulation times under four diets."""

import attrs
import numpy as np

from mcstat.distributions import Flat, Normal, Positive
from mcstat.examples._fields import data
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class Coagulation(Model):
    """A hierarchical normal model for `time`, with a mean theta for each `diet` in sorted order.

    The data are from Box, Hunter and Hunter (1978). The prior is flat in (mu, log sigma, tau), as in Gelman et
    al., Bayesian Data Analysis, section 11.6, which needs at least three groups. With four, tau has so heavy a
    tail that it has no variance: read its quantiles.
    """

    time: np.ndarray = data(
        *(62.0, 60.0, 63.0, 59.0),
        *(63.0, 67.0, 71.0, 64.0, 65.0, 66.0),
        *(68.0, 66.0, 71.0, 67.0, 68.0, 68.0),
        *(56.0, 62.0, 60.0, 61.0, 63.0, 64.0, 63.0, 59.0),
    )
    diet: np.ndarray = data(*"AAAABBBBBBCCCCCCDDDDDDDD")

    def define(self, m: Builder) -> None:
        diets, group = np.unique(self.diet, return_inverse=True)
        mu = m.parameter("mu", Flat())
        sigma = m.parameter("sigma", Flat(), support=Positive())
        tau = m.parameter("tau", Flat(), support=Positive())
        theta = m.parameter("theta", Normal(mu, tau), shape=len(diets))
        m.factor("flat in log sigma", -np.log(sigma))
        m.observe("time", Normal(theta[group], sigma), self.time)
