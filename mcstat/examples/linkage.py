"""Genetic linkage, by data augmentation."""

import attrs
import numpy as np

from mcstat.distributions import Beta, DiscreteUniform, Multinomial
from mcstat.examples._fields import data
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class Linkage(Model):
    """Four multinomial `counts` with probabilities (2 + theta, 1 - theta, 1 - theta, theta)/4, and a uniform prior.

    Splitting the first cell into parts of probability 1/2 and theta/4, with a latent count z in the second,
    makes theta conditionally beta. The data are from Rao (1973), as analysed in Coles, Roberts and Jarner,
    Computer Intensive Methods.
    """

    counts: np.ndarray = data(125, 18, 20, 34)

    def define(self, m: Builder) -> None:
        first, *others = self.counts
        theta = m.parameter("theta", Beta(1, 1))
        z = m.parameter("z", DiscreteUniform(0, first))
        cells = Multinomial(self.counts.sum(), p=np.stack([2, theta, 1 - theta, 1 - theta, theta]) / 4)
        # The second term cancels z's prior: the multinomial alone is its distribution.
        m.factor("complete counts", cells.logpdf(np.stack([first - z, z, *others])) + np.log(first + 1))
