"""Coaching effects in eight schools."""

import attrs
import numpy as np

from mcstat.distributions import HalfCauchy, Normal
from mcstat.examples._fields import data
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class EightSchools(Model):
    """Partial pooling of estimates `y` with known standard errors `sigma`.

    The data are from Rubin (1981), and the weak priors are those of posteriordb. Writing each school's effect
    as theta = mu + tau·z, with z standard normal, avoids the funnel that theta and tau would form.
    """

    y: np.ndarray = data(28.0, 8.0, -3.0, 7.0, -1.0, 1.0, 18.0, 12.0)
    sigma: np.ndarray = data(15.0, 10.0, 16.0, 11.0, 9.0, 11.0, 10.0, 18.0)

    def define(self, m: Builder) -> None:
        mu = m.parameter("mu", Normal(0, 5))
        tau = m.parameter("tau", HalfCauchy(5))
        z = m.parameter("z", Normal(0, 1), shape=len(self.y))
        theta = m.derived("theta", mu + tau * z)
        m.observe("y", Normal(theta, self.sigma), self.y)
