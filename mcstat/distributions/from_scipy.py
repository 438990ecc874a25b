"""Accepting SciPy's frozen distributions. Those that we have are converted, so that they can be recorded."""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mcstat.distributions._checks import Check, whole
from mcstat.distributions._family import Univariate
from mcstat.distributions._values import Shape, always, numbers, select, shown
from mcstat.distributions.base import Distribution
from mcstat.distributions.bounded import Beta, Uniform
from mcstat.distributions.categories import Dirichlet, Multinomial
from mcstat.distributions.counts import (
    Bernoulli,
    Binomial,
    DiscreteUniform,
    Geometric,
    NegativeBinomial,
    Poisson,
)
from mcstat.distributions.elliptical import MultivariateNormal, MultivariateT
from mcstat.distributions.matrices import InverseWishart, Wishart
from mcstat.distributions.positive import (
    Exponential,
    Gamma,
    HalfCauchy,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Pareto,
    Weibull,
)
from mcstat.distributions.real_line import Cauchy, Laplace, Logistic, Normal, StudentT
from mcstat.distributions.supports import Support

# Each converter takes SciPy's arguments by their names, and gives None if we have no exact equivalent.
Converter = Callable[..., Distribution | None]

_AT_ANY_LOCATION: dict[str, Converter] = {
    "norm": Normal,
    "t": lambda df, loc, scale: None if np.any(df == np.inf) else StudentT(df, loc, scale),
    "cauchy": Cauchy,
    "laplace": Laplace,
    "logistic": Logistic,
    "uniform": lambda loc, scale: Uniform(loc, loc + scale),
    "randint": lambda low, high, loc: DiscreteUniform(loc + low, loc + high - 1),
}
_UNSHIFTED: dict[str, Converter] = {
    "halfnorm": HalfNormal,
    "halfcauchy": HalfCauchy,
    "lognorm": lambda s, scale: LogNormal(np.log(scale), s),
    "expon": Exponential,
    "gamma": lambda a, scale: Gamma(a, scale=scale),
    "chi2": lambda df, scale: Gamma(0.5 * df, scale=2 * scale),
    "invgamma": lambda a, scale: InverseGamma(a, scale=scale),
    "weibull_min": lambda c, scale: Weibull(c, scale),
    "pareto": lambda b, scale: Pareto(b, scale=scale),
    "beta": lambda a, b, scale: Beta(a, b) if not scale.ndim and always(scale == 1) else None,
    "bernoulli": Bernoulli,
    "binom": Binomial,
    "poisson": lambda mu: Poisson(mu),
    "nbinom": NegativeBinomial,
    "geom": Geometric,
}
_MULTIVARIATE: dict[str, Callable[[Any], Distribution]] = {
    "multivariate_normal_frozen": lambda it: MultivariateNormal(it.mean, it.cov),
    "multivariate_t_frozen": lambda it: MultivariateT(it.df, it.loc, it.shape),
    "dirichlet_frozen": lambda it: Dirichlet(it.alpha),
    "multinomial_frozen": lambda it: Multinomial(it.n, p=it.p),
    "wishart_frozen": lambda it: Wishart(it.df, it.scale),
    "invwishart_frozen": lambda it: InverseWishart(it.df, it.scale),
}


class FromSciPy(Univariate):
    """Calls a frozen univariate distribution. A model in which it meets a parameter runs as Python."""

    frozen: Any
    _is_discrete: bool
    _range: tuple[Any, Any]

    def __init__(self, frozen: Any, discrete: bool) -> None:
        with np.errstate(all="ignore"):
            vars(self).update(frozen=frozen, _is_discrete=discrete, _range=tuple(map(numbers, frozen.support())))
        self._store()

    def __repr__(self) -> str:
        arguments = [*map(shown, self.frozen.args), *(f"{k}={shown(v)}" for k, v in self.frozen.kwds.items())]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(arguments)})"

    @property
    def discrete(self) -> bool:
        return self._is_discrete

    @property
    def _has_exact_tails(self) -> bool:
        return False

    def _part_batches(self) -> list[Shape]:
        return [end.shape for end in self._range]

    def _joint_checks(self) -> Iterator[tuple[str, list[Check]]]:
        low = self._range[0]
        yield self.frozen.dist.name, [Check(~np.isnan(low), None, "have parameters that SciPy accepts")]
        if self.discrete:
            listed = getattr(self.frozen.dist, "xk", 0.0)
            is_whole = whole(low).holds & whole(numbers(self.frozen.kwds.get("loc", 0))).holds
            is_whole = is_whole & np.all(whole(listed).holds)
            yield self.frozen.dist.name, [Check(is_whole, None, "take only whole numbers")]

    def _ends(self) -> tuple[Any, Any]:
        return self._range

    def _inside(self, x: Any) -> Any:
        return np.isfinite(x)

    def _logpdf(self, x: Any) -> Any:
        x = np.where(np.isfinite(x), x, 0.0)
        return self.frozen.logpmf(x) if self.discrete else self.frozen.logpdf(x)

    def _logcdf(self, x: Any) -> Any:
        return self.frozen.logcdf(x)

    def _logsf(self, x: Any) -> Any:
        return self.frozen.logsf(x)

    def _quantile(self, log_below: Any, log_above: Any) -> Any:
        if self.discrete:
            return super()._quantile(log_below, log_above)
        lower, upper = self.frozen.ppf, self.frozen.isf
        return select(log_below < log_above, lambda: lower(np.exp(log_below)), lambda: upper(np.exp(log_above)))

    def _draw(self, rng: np.random.Generator, size: Shape) -> Any:
        return self.frozen.rvs(size=size, random_state=rng)

    def _moments(self) -> tuple[Any, Any]:
        return self.frozen.mean(), self.frozen.var()


def _equivalent(frozen: Any, discrete: bool) -> Distribution | None:
    name = frozen.dist.name
    is_scipys_own = type(frozen.dist) is type(getattr(sys.modules["scipy.stats"], name, None))
    if not is_scipys_own:
        return None
    if name == "vonmises":
        raise ValueError("SciPy's vonmises repeats along the whole line, and so is improper. Use vonmises_line.")
    defaults = {"loc": 0.0} if discrete else {"loc": 0.0, "scale": 1.0}
    names = [*(frozen.dist.shapes or "").replace(",", " ").split(), *defaults]
    given = defaults | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    arguments = {key: numbers(value) for key, value in given.items()}
    if name in _AT_ANY_LOCATION:
        return _AT_ANY_LOCATION[name](**arguments)
    loc = arguments.pop("loc")
    if name in _UNSHIFTED and not loc.ndim and always(loc == 0):
        with np.errstate(all="ignore"):
            return _UNSHIFTED[name](**arguments)
    return None


def _hint(given: Any) -> str:
    if isinstance(given, type) and issubclass(given, Distribution):
        return f" Give it its parameters, as in {given.__name__}(...)."
    if isinstance(given, Support):
        return " That is a support, which has no density."
    if type(given).__module__.startswith("scipy.stats"):
        if callable(given):
            return " Freeze it by calling it with its parameters, as in scipy.stats.norm(0, 1)."
        return " This kind of SciPy distribution is not supported; subclass Distribution."
    return ""


def as_distribution(given: Any) -> Distribution:
    """One of our distributions as it is, or a frozen `scipy.stats` distribution as one of ours.

    >>> from scipy import stats
    >>> as_distribution(stats.gamma(2, scale=3))
    Gamma(shape=2, scale=3)
    """
    if isinstance(given, Distribution):
        return given
    # Whoever holds a SciPy distribution has imported scipy.stats, which takes too long to import here.
    stats = sys.modules.get("scipy.stats")
    if stats is not None and isinstance(getattr(given, "dist", None), stats.rv_continuous | stats.rv_discrete):
        discrete = isinstance(given.dist, stats.rv_discrete)
        return _equivalent(given, discrete) or FromSciPy(given, discrete)
    if type(given).__module__.startswith("scipy.stats") and type(given).__name__ in _MULTIVARIATE:
        return _MULTIVARIATE[type(given).__name__](given)
    raise TypeError(f"Expected a distribution, not {given!r:.80}.{_hint(given)}")
