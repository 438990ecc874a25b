"""Student's t as a scale mixture of normal distributions."""

import attrs
import numpy as np

from mcstat.distributions import Flat, InverseGamma, Normal, Positive
from mcstat.examples._fields import data, normal_scores
from mcstat.targets import Model
from mcstat.targets.builder import Builder


@attrs.frozen(eq=False)
class ScaleMixtureT(Model):
    """`y` is Student t with `df` degrees of freedom, location mu and squared scale sigma2.

    Each observation is normal with a variance v of its own, which is scaled inverse chi-squared. The prior is flat
    in (mu, log sigma2), as in Gelman et al., Bayesian Data Analysis, section 12.1. The data are synthetic: 18
    normal scores and two outliers.

    `expanded` writes v = alpha2·u and sigma2 = alpha2·tau2, so that one step in alpha2 rescales them all. The data
    say nothing of alpha2, so it has a proper prior; the posterior of mu, sigma2 and v is unchanged.
    """

    y: np.ndarray = data(*normal_scores(18), 4.0, 7.0)
    df: float = 4.0
    expanded: bool = False

    def define(self, m: Builder) -> None:
        mu = m.parameter("mu", Flat())
        if self.expanded:
            alpha2 = m.parameter("alpha2", InverseGamma(3, scale=2))
            tau2, u = self._variances(m, "tau2", "u")
            m.derived("sigma2", alpha2 * tau2)
            v = m.derived("v", alpha2 * u)
        else:
            _, v = self._variances(m, "sigma2", "v")
        m.observe("y", Normal(mu, np.sqrt(v)), self.y)

    def _variances(self, m: Builder, common: str, each: str) -> tuple[np.ndarray, np.ndarray]:
        """Declare a squared scale, and about it a variance for each observation."""
        square = m.parameter(common, Flat(), support=Positive())
        m.factor(f"flat in log {common}", -np.log(square))
        prior = InverseGamma(self.df / 2, scale=self.df * square / 2)
        return square, m.parameter(each, prior, shape=len(self.y))
