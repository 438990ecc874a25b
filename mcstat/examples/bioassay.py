"""Deaths of animals at four doses of a compound."""

import attrs
import numpy as np

from mcstat.distributions import Binomial, Flat
from mcstat.examples._fields import data
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class Bioassay(Model):
    """Logistic regression of `deaths` among `animals` on `log_dose`, with a flat prior.

    The data are from Racine et al. (1986), as analysed in Gelman et al., Bayesian Data Analysis, section 3.7.
    """

    log_dose: np.ndarray = data(-0.86, -0.30, -0.05, 0.73)
    animals: np.ndarray = data(5, 5, 5, 5)
    deaths: np.ndarray = data(0, 1, 3, 5)

    def define(self, m: Builder) -> None:
        alpha = m.parameter("alpha", Flat())
        beta = m.parameter("beta", Flat())
        m.observe("deaths", Binomial(self.animals, logit=alpha + beta * self.log_dose), self.deaths)
