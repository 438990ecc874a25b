"""Failures of ten pumps in a nuclear plant."""

import attrs
import numpy as np

from mcstat.distributions import Gamma, Poisson
from mcstat.examples._fields import data
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class Pumps(Model):
    """Poisson `failures` over each pump's `time`, at rates drawn from a gamma distribution with unknown rate beta.

    The data are from Gaver and O'Muircheartaigh (1987), and the priors are those of Robert and Casella,
    Introducing Monte Carlo Methods with R.
    """

    failures: np.ndarray = data(5, 1, 5, 14, 3, 19, 1, 1, 4, 22)
    time: np.ndarray = data(94.32, 15.72, 62.88, 125.76, 5.24, 31.44, 1.05, 1.05, 2.10, 10.48)

    def define(self, m: Builder) -> None:
        beta = m.parameter("beta", Gamma(0.01, rate=1))
        rate = m.parameter("rate", Gamma(1.8, rate=beta), shape=len(self.failures))
        m.observe("failures", Poisson(rate * self.time), self.failures)
