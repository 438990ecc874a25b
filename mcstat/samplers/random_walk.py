"""Random-walk Metropolis, with the covariance and scale of its steps learned in warm-up."""

import math
from typing import Any

import numpy as np

from mcstat._engine.native import Floats, Native, Struct, jit, shifted, vectors
from mcstat.samplers import settings
from mcstat.samplers.native import randomness
from mcstat.samplers.native.covariance import Scatter, add_point, swap_in
from mcstat.samplers.native.kernel import ADAPT, STEP, Kernel, Walker
from mcstat.samplers.native.sampler import NativeSampler
from mcstat.targets.density import log_density

_NORMAL, _UNIFORM, _T, _LAPLACE = range(4)
_INCREMENTS = {"normal": _NORMAL, "uniform": _UNIFORM, "t": _T, "laplace": _LAPLACE}
_LARGEST_DENSE = 100
_ONE_DIMENSIONAL_RATE = 0.44
_OPTIMAL_SCALE = 2.38
_MOST_SWEEPS = 80
_WIDEST = 1e100


@settings.frozen
class RandomWalkMetropolis(NativeSampler):
    """Propose x + scale · L · ξ on the unconstrained scale, where L·Lᵀ is the covariance of the steps.

    Use it for densities that are costly to differentiate or not smooth, in up to a few dozen dimensions.
    Warm-up first tunes each coordinate alone, then learns the covariance of the draws (Haario, Saksman and
    Tamminen, 2001), and steers the acceptance rate to between 0.44 in one dimension and 0.23 in many
    (Gelman, Roberts and Gilks, 1996). Beyond 100 dimensions it learns only the variances.

    Parameters
    ----------
    scale
        Fixes the scale. Unless `covariance` is given too, L is then the identity.
    covariance
        Fixes L·Lᵀ: a matrix, or a vector of variances.
    increments
        The law of each element of ξ: "normal", "uniform" on (−1, 1), "t" with `df` degrees of freedom, or
        "laplace".
    moves
        Proposals per iteration. More make each draw worth more.

    >>> import mcstat as mc
    >>> gamma = mc.Target.from_function(lambda x: 2 * np.log(x) - x, x=mc.Positive())
    >>> trace = mc.RandomWalkMetropolis().sample(gamma, draws=20_000, seed=1)
    >>> print(f"{trace['x'].mean():.1f}")
    3.0
    """

    scale: float | None = settings.positive(None)
    covariance: Any = settings.covariance(None)
    increments: str = settings.choice("normal", _INCREMENTS)
    df: float = settings.positive(3.0)
    target_acceptance: float | None = settings.probability(None)
    moves: int = settings.count(1)

    def _may_need_gradient(self) -> bool:
        return self._is_overridden()

    def _default_warmup(self, size: int) -> int:
        """A random walk needs O(d) moves per effective draw, and a covariance O(d) effective draws."""
        moves = 1000 + 400 * size + 30 * min(size, _LARGEST_DENSE) ** 2
        return max(200, moves // self.moves)

    def _shown_tuning(self, tuning: Any) -> dict[str, Any]:
        factor = tuning["factor"]
        return {"scale": tuning["scale"], "covariance": factor @ factor.T if factor.ndim == 2 else factor**2}

    def _kernel(self, walker: Walker) -> Kernel:
        size = walker.size
        learns_covariance = self.covariance is None and self.scale is None
        if self.covariance is not None:
            covariance = settings.sized("covariance", self.covariance, size)
        else:
            covariance = np.eye(size) if learns_covariance and size <= _LARGEST_DENSE else np.ones(size)
        is_dense = covariance.ndim == 2
        shape = covariance.shape if learns_covariance else (0,)
        tuning = _Tuning(
            scale=self.scale or _OPTIMAL_SCALE / math.sqrt(size),
            factor=np.ascontiguousarray(np.linalg.cholesky(covariance)) if is_dense else np.sqrt(covariance),
            guess=np.zeros(shape),
            scatter=Scatter(size, shape),
            reversals=np.zeros(size),
        )
        return _Kernel(
            function=_KERNEL.address,
            walker=walker,
            tuning=tuning,
            stats=_Stats(),
            increments=_INCREMENTS[self.increments],
            df=self.df,
            moves=self.moves,
            is_dense=is_dense,
            learns_scale=self.scale is None,
            learns_covariance=learns_covariance,
            target_acceptance=self.target_acceptance or 0.234 + (_ONE_DIMENSIONAL_RATE - 0.234) / size,
            noise=np.zeros(size),
            proposal=np.zeros(size),
            blend=np.zeros(shape),
            new_factor=np.zeros(shape),
        )


class _Tuning(Struct):
    scale: float
    factor: Floats
    scale_updates: int
    reversals: Floats
    """For each coordinate, how often its own scale has changed direction; negative if it last fell."""
    guess: Floats
    """The covariance so far, toward which the next estimate is shrunk."""
    scatter: Scatter


class _Stats(Struct):
    accepted: bool
    acceptance_rate: float


class _Kernel(Kernel):
    tuning: _Tuning
    stats: _Stats
    increments: int
    df: float
    moves: int
    is_dense: bool
    learns_scale: bool
    learns_covariance: bool
    target_acceptance: float
    noise: Floats
    proposal: Floats
    blend: Floats
    new_factor: Floats


@jit
def _increment(kernel: _Kernel) -> float:
    random = kernel.walker.random
    if kernel.increments == _NORMAL:
        return randomness.normal(random)
    if kernel.increments == _UNIFORM:
        return 2.0 * randomness.uniform(random) - 1.0
    return randomness.student_t(random, kernel.df) if kernel.increments == _T else randomness.laplace(random)


@jit
def _try_proposal(kernel: _Kernel) -> float:
    """The Metropolis test. Returns the probability of acceptance."""
    walker = kernel.walker
    proposed = log_density(walker.density, kernel.proposal, kernel.proposal, 0)
    probability = math.exp(min(proposed - walker.log_density, 0.0))
    if randomness.uniform(walker.random) < probability:
        vectors.copy(walker.position, kernel.proposal, walker.size)
        walker.log_density, walker.has_gradient = proposed, False
        kernel.stats.accepted = True
    return probability


@jit
def _step(kernel: _Kernel) -> None:
    walker, factor, noise, size = kernel.walker, kernel.tuning.factor, kernel.noise, kernel.walker.size
    kernel.stats.accepted = False
    probabilities = 0.0
    for _ in range(kernel.moves):
        for i in range(size):
            noise[i] = kernel.tuning.scale * _increment(kernel)
            shift = vectors.dot(shifted(factor, i * size), noise, i + 1) if kernel.is_dense else factor[i] * noise[i]
            kernel.proposal[i] = walker.position[i] + shift
        probabilities += _try_proposal(kernel)
    kernel.stats.acceptance_rate = probabilities / kernel.moves


@jit
def _sweep(kernel: _Kernel) -> None:
    """Move and tune each coordinate alone. The gain falls only with reversals (Kesten, 1958), so a scale that
    is wrong by many orders of magnitude is mended at an exponential rate."""
    walker, tuning = kernel.walker, kernel.tuning
    for i in range(walker.size):
        at = i * walker.size + i if kernel.is_dense else i
        vectors.copy(kernel.proposal, walker.position, walker.size)
        kernel.proposal[i] += _OPTIMAL_SCALE * tuning.factor[at] * randomness.normal(walker.random)
        error = _try_proposal(kernel) - _ONE_DIMENSIONAL_RATE
        reversals = abs(tuning.reversals[i]) + (1.0 if error * tuning.reversals[i] <= 0.0 else 0.0)
        tuning.reversals[i] = math.copysign(reversals, error)
        tuning.factor[at] = min(tuning.factor[at] * math.exp(3.0 * error / math.sqrt(reversals)), _WIDEST)
        tuning.guess[at] = tuning.factor[at] ** 2


@jit
def _refit(kernel: _Kernel) -> None:
    """Blend the draws' covariance with the guess, which counts as one effective draw per dimension."""
    tuning, size = kernel.tuning, kernel.walker.size
    scatter = tuning.scatter
    effective_draws = scatter.count * min(1.0, 0.3 * kernel.moves / size)
    weight = effective_draws / (effective_draws + (size if kernel.is_dense else 2))
    entries = size * size if kernel.is_dense else size
    for i in range(entries):
        kernel.blend[i] = weight * scatter.products[i] / scatter.count + (1.0 - weight) * tuning.guess[i]
    if not kernel.is_dense:
        for i in range(size):
            tuning.factor[i] = min(math.sqrt(kernel.blend[i]), _WIDEST)
    elif vectors.cholesky(kernel.new_factor, kernel.blend, size):
        vectors.copy(tuning.factor, kernel.new_factor, entries)


@jit
def _learn_covariance(kernel: _Kernel, age: int, is_last: bool) -> None:
    """The estimate rests on the latest two windows, which grow with `age`, so that early draws are forgotten."""
    walker, scatter = kernel.walker, kernel.tuning.scatter
    add_point(scatter, walker.position, kernel.noise, walker.size, kernel.is_dense)
    window_ends = scatter.recent_count >= max(age // 3, 10 * walker.size // kernel.moves, 5) and not is_last
    if window_ends or is_last or age % max(1, 2 * walker.size // kernel.moves) == 0:
        _refit(kernel)
    if window_ends:
        vectors.copy(kernel.tuning.guess, kernel.blend, scatter.entries)
        swap_in(scatter, walker.size)
        kernel.tuning.scale_updates = 0


@jit
def _adapt(kernel: _Kernel) -> None:
    walker, tuning = kernel.walker, kernel.tuning
    if kernel.learns_scale:
        tuning.scale_updates += kernel.moves
        gain = min(1.0, 3.0 * kernel.moves / (tuning.scale_updates + 20.0) ** 0.85)
        change = math.exp(gain * (kernel.stats.acceptance_rate - kernel.target_acceptance))
        tuning.scale = min(tuning.scale * change, _WIDEST)
    if kernel.learns_covariance:
        sweeping, learning = min(_MOST_SWEEPS, walker.warmup // 4 + 1), walker.warmup * 85 // 100
        if walker.iteration < sweeping:
            _sweep(kernel)
            tuning.scale, tuning.scale_updates = _OPTIMAL_SCALE / math.sqrt(walker.size), 0
        elif walker.iteration < learning:
            _learn_covariance(kernel, walker.iteration - sweeping + 1, walker.iteration == learning - 1)


def _random_walk(kernel: _Kernel, action: int) -> int:
    if action == STEP:
        _step(kernel)
    elif action == ADAPT:
        _adapt(kernel)
    return 0


_KERNEL = Native(_random_walk)
