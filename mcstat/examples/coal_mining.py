"""A change in the rate of British coal-mining disasters."""

import attrs
import numpy as np

from mcstat.distributions import DiscreteUniform, Flat, Gamma, Poisson, Positive
from mcstat.examples._fields import data
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class CoalMining(Model):
    """Poisson `disasters`, at the rate `early` for the first k years and `late` for the rest.

    Each rate is Gamma(0.5, b), and each b has the improper density exp(-b)/b. That needs a year on each side of
    the change, so k stops short of the last. The data are those of Jarrett (1979), as in R's `boot::coal`,
    counted by year from 1851 to 1962.
    """

    disasters: np.ndarray = data(
        *(4, 5, 4, 1, 0, 4, 3, 4, 0, 6, 3, 3, 4, 0, 2, 6, 3, 3, 5, 4, 5, 3, 1, 4, 4, 1, 5, 5),
        *(3, 4, 2, 5, 2, 2, 3, 4, 2, 1, 3, 2, 2, 1, 1, 1, 1, 3, 0, 0, 1, 0, 1, 1, 0, 0, 3, 1),
        *(0, 3, 2, 2, 0, 1, 1, 1, 0, 1, 0, 1, 0, 0, 0, 2, 1, 0, 0, 0, 1, 1, 0, 2, 3, 3, 1, 1),
        *(2, 1, 1, 1, 1, 2, 3, 3, 0, 0, 0, 1, 4, 0, 0, 0, 1, 0, 0, 0, 0, 0, 1, 0, 0, 1, 0, 1),
    )

    def define(self, m: Builder) -> None:
        years = len(self.disasters)
        b = m.parameter("b", Flat(), shape=2, support=Positive())
        m.factor("prior of b", -b - np.log(b))
        early = m.parameter("early", Gamma(0.5, rate=b[0]))
        late = m.parameter("late", Gamma(0.5, rate=b[1]))
        k = m.parameter("k", DiscreteUniform(1, years - 1))
        m.observe("disasters", Poisson(np.where(np.arange(years) < k, early, late)), self.disasters)
