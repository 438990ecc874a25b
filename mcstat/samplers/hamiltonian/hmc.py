"""Hamiltonian Monte Carlo with a jittered step and length, and Langevin, which is its one-step case."""

import math

from mcstat._engine.native import Native, Struct, call_int, jit
from mcstat.samplers import settings
from mcstat.samplers.hamiltonian import warmup
from mcstat.samplers.hamiltonian.dynamics import (
    AT_BOUNDARY,
    DIVERGENT,
    Dynamics,
    Point,
    copy_point,
    has_turned,
    land,
    launch,
    leapfrog,
)
from mcstat.samplers.hamiltonian.sampler import HamiltonianSampler
from mcstat.samplers.hamiltonian.step_size import jittered
from mcstat.samplers.hamiltonian.warmup import Tuning, Warmup
from mcstat.samplers.native.kernel import ADAPT, STEP, Kernel, Walker
from mcstat.samplers.native.randomness import uniform

_MOST_STEPS = 1024
_SHARE_TURNING = 0.25
_QUARTER_PERIOD = math.pi / 2  # of a standard normal, after which the position is independent of the start


@settings.frozen
class HMC(HamiltonianSampler):
    """Leapfrog steps along one trajectory, then a Metropolis test of its end (Neal, 2011).

    NUTS is usually the better choice; this is the textbook algorithm, and its cost per draw is predictable.
    Step and length vary at random, so that the chain cannot fall into step with a period of the dynamics.

    Parameters
    ----------
    step_size, metric, target_acceptance
        As for `NUTS`.
    steps
        Fixes the mean number of steps. By default, warm-up sets it so that at least a quarter of the trajectories turn
        back before they end, up to 1,024 steps.
    jitter
        The step is the step size times a uniform number within 1 ± jitter.
    length_jitter
        The number of steps is spread likewise within 1 ± length_jitter of its mean.

    >>> import mcstat as mc
    >>> trace = mc.HMC().sample(mc.examples.Bioassay(), draws=20_000, seed=1)
    >>> print(f"{trace['alpha'].mean():.1f}")
    1.3
    """

    steps: int | None = settings.count(None)
    target_acceptance: float = settings.probability(0.85)
    jitter: float = settings.fraction(0.2)
    length_jitter: float = settings.fraction(0.8)

    def _default_warmup(self, size: int) -> int:
        return 1000

    def _kernel(self, walker: Walker) -> Kernel:
        tuner = self._warmup(walker, self.target_acceptance)
        return _kernel(tuner, _Stats(), self.steps or 0, self.jitter, self.length_jitter)


@settings.frozen
class Langevin(HamiltonianSampler):
    """The Metropolis-adjusted Langevin algorithm (Roberts and Tweedie, 1996), preconditioned by the metric Σ.

    It proposes x + ε²/2 · Σ·∇log p(x) + ε · Σ^½·ξ, with one gradient per draw. That is one leapfrog step, and
    the Hastings ratio is the change in energy. The default acceptance rate is the optimal one in many
    dimensions (Roberts and Rosenthal, 1998).

    Parameters
    ----------
    step_size, metric, target_acceptance
        As for `NUTS`; the step size is ε.
    jitter
        As for `HMC`. By default 0.5 if the step size is tuned, which frees a chain that the drift would
        overshoot out of a light tail, and 0 if it is fixed.

    >>> import mcstat as mc
    >>> trace = mc.Langevin().sample(mc.examples.Bioassay(), draws=50_000, seed=1)
    >>> print(f"{trace['alpha'].mean():.1f}")
    1.3
    """

    target_acceptance: float = settings.probability(0.574)
    jitter: float | None = settings.fraction(None)

    def _default_warmup(self, size: int) -> int:
        return 2000

    def _kernel(self, walker: Walker) -> Kernel:
        jitter = self.jitter if self.jitter is not None else 0.5 if self.step_size is None else 0.0
        return _kernel(self._warmup(walker, self.target_acceptance), _LangevinStats(), 1, jitter, 0.0)


class _LangevinStats(Struct):
    accepted: bool
    acceptance_rate: float
    step_size: float


class _Stats(_LangevinStats):
    steps: int
    divergent: bool
    at_boundary: bool
    energy: float


class _Kernel(Kernel):
    tuning: Tuning
    stats: _Stats
    has_trajectory_stats: bool
    """False for Langevin, whose struct ends sooner: a rejected proposal is no divergence."""
    warmup: Warmup
    dynamics: Dynamics
    fixed_steps: int
    jitter: float
    length_jitter: float
    start: Point
    end: Point
    has_turned: bool


def _kernel(tuner: Warmup, stats: Struct, fixed_steps: int, jitter: float, length_jitter: float) -> Kernel:
    return _Kernel(
        function=_KERNEL.address,
        walker=tuner.dynamics.walker,
        tuning=tuner.tuning,
        stats=stats,
        has_trajectory_stats=isinstance(stats, _Stats),
        warmup=tuner,
        dynamics=tuner.dynamics,
        fixed_steps=fixed_steps,
        jitter=jitter,
        length_jitter=length_jitter,
        start=tuner.start,
        end=tuner.trial,
    )


@jit
def _step_count(kernel: _Kernel, step_size: float) -> int:
    random, tuning = kernel.walker.random, kernel.tuning
    most = min(_MOST_STEPS, 1 << warmup.deepest_tree(kernel.warmup)) / (1.0 + kernel.length_jitter)
    mean = float(kernel.fixed_steps) if kernel.fixed_steps else min(tuning.duration / step_size, most)
    spread = mean * kernel.length_jitter * (2.0 * uniform(random) - 1.0)
    return max(1, int(mean + spread + uniform(random)))


@jit
def _step(kernel: _Kernel) -> None:
    walker, dynamics, stats, end = kernel.walker, kernel.dynamics, kernel.stats, kernel.end
    stats.step_size = jittered(kernel.tuning.step, walker, kernel.jitter)
    warmup.limit_reach(kernel.warmup)
    launch(dynamics, kernel.start)
    copy_point(end, kernel.start, walker.size)
    fall, kernel.has_turned = 0.0, False
    for _ in range(_step_count(kernel, stats.step_size)):
        fall = leapfrog(dynamics, end, stats.step_size)
        if fall == -math.inf:
            break
        if not kernel.fixed_steps and has_turned(kernel.start.travel, end.travel, 1.0, walker.size):
            kernel.has_turned = True
    stats.acceptance_rate = math.exp(min(fall, 0.0))
    stats.accepted = uniform(walker.random) < stats.acceptance_rate
    if stats.accepted:
        land(walker, end.position, end.gradient, end.log_density)
    if kernel.has_trajectory_stats:
        stats.steps, stats.energy = dynamics.steps, dynamics.start_energy - (fall if stats.accepted else 0.0)
        stats.divergent, stats.at_boundary = dynamics.ending == DIVERGENT, dynamics.ending == AT_BOUNDARY


@jit
def _adapt(kernel: _Kernel) -> None:
    walker, dynamics, tuning = kernel.walker, kernel.dynamics, kernel.tuning
    if not kernel.fixed_steps and dynamics.ending != DIVERGENT:
        was_too_long = kernel.has_turned or dynamics.ending == AT_BOUNDARY
        gain = 0.5 - 0.45 * min(1.0, 2.0 * walker.iteration / walker.warmup)
        duration = tuning.duration * math.exp(gain * (_SHARE_TURNING - (1.0 if was_too_long else 0.0)))
        # In few dimensions a trajectory often turns at once, by chance. A learned metric says how long is right.
        shortest = _QUARTER_PERIOD if kernel.warmup.learns_scales else 0.1 * tuning.step.step_size
        tuning.duration = max(min(duration, _MOST_STEPS * tuning.step.step_size), shortest)
    # The mean over the steps is not zero when a trajectory ends at a boundary, which no step size could cure.
    steps = max(dynamics.steps, 1)
    acceptance = dynamics.acceptances / steps if dynamics.ending == AT_BOUNDARY else kernel.stats.acceptance_rate
    call_int(kernel.warmup.adapt, kernel.warmup, kernel.stats.accepted, acceptance, acceptance)


def _hmc(kernel: _Kernel, action: int) -> int:
    if action == STEP:
        _step(kernel)
    elif action == ADAPT:
        _adapt(kernel)
    else:
        call_int(kernel.warmup.initialize, kernel.warmup)
    return 0


_KERNEL = Native(_hmc)
