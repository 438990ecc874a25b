"""The mean of a normal sample, some of which is censored."""

import attrs
import numpy as np

from mcstat.distributions import Flat, Interval, Normal
from mcstat.examples._fields import data, normal_scores
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class CensoredNormal(Model):
    """Values that are Normal(theta, 1), with a flat prior: `y` were seen, and latent z only exceed their `limits`.

    The data are synthetic: 20 normal scores, and 10 values censored at 1.
    """

    y: np.ndarray = data(*normal_scores(20))
    limits: np.ndarray = data(*np.ones(10))

    def define(self, m: Builder) -> None:
        theta = m.parameter("theta", Flat())
        m.parameter("z", Normal(theta, 1), support=Interval(self.limits, np.inf))
        m.observe("y", Normal(theta, 1), self.y)
