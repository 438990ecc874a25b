"""The no-U-turn sampler, with multinomial choice of the next point."""

import math

import numpy as np

from mcstat._engine.native import Floats, Native, Struct, call_int, jit, shifted, vectors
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


@settings.frozen
class NUTS(HamiltonianSampler):
    """Hamiltonian trajectories that are doubled until they turn back: the first choice for smooth targets.

    From Hoffman and Gelman (2014), with the multinomial sampling of Betancourt (2017).

    Parameters
    ----------
    step_size
        Fixes the leapfrog step. Unless `metric` is given too, the metric is then the identity.
    metric
        The covariance by which the unconstrained coordinates are standardised (the inverse mass matrix):
        "auto", the default, learns a "diagonal" or a "correlated" one, whichever is cheaper per effective
        draw. A matrix or a vector of variances fixes it.
    target_acceptance
        Raise it toward 1 for smaller steps and fewer divergences.
    max_depth
        A trajectory has at most 2 ** max_depth points.
    jitter
        Each trajectory's step is the step size times a uniform number within 1 ± jitter.
    halving
        Whether, after warm-up, a step that changes the energy by more than 5 is redone as two halves. That
        lets the chain into sharp corners at which it would diverge. By default on, unless the step is fixed.

    >>> import mcstat as mc
    >>> trace = mc.NUTS().sample(mc.examples.EightSchools(), seed=1)
    >>> print(f"{trace['mu'].mean():.0f}")
    4
    """

    target_acceptance: float = settings.probability(0.8)
    max_depth: int = settings.count(10, most=30)
    jitter: float = settings.fraction(0.1)
    halving: bool | None = settings.flag()

    def _default_warmup(self, size: int) -> int:
        return 400

    def _kernel(self, walker: Walker) -> Kernel:
        size = walker.size
        tuner = self._warmup(walker, self.target_acceptance)
        return _Kernel(
            function=_KERNEL.address,
            walker=walker,
            tuning=tuner.tuning,
            stats=_Stats(),
            warmup=tuner,
            dynamics=tuner.dynamics,
            max_depth=self.max_depth,
            jitter=self.jitter,
            halves_rough_steps=self.step_size is None if self.halving is None else self.halving,
            back=tuner.start,
            front=tuner.trial,
            firsts=np.zeros((self.max_depth, 2 * size)),
            lasts=np.zeros((self.max_depth, 2 * size)),
            candidate=np.zeros(2 * size),
        )


class _Stats(Struct):
    accepted: bool
    acceptance_rate: float
    step_size: float
    steps: int
    tree_depth: int
    reached_max_depth: bool
    divergent: bool
    at_boundary: bool
    energy: float


class _Kernel(Kernel):
    tuning: Tuning
    stats: _Stats
    warmup: Warmup
    dynamics: Dynamics
    max_depth: int
    jitter: float
    halves_rough_steps: bool
    back: Point
    front: Point
    firsts: Floats
    """Row k: the first phase of the span of 2^k points that waits to be merged with the next such span."""
    lasts: Floats
    candidate: Floats
    """The position and gradient chosen so far within the new half."""
    candidate_log_density: float
    candidate_energy: float


@jit
def _merge_turns(kernel: _Kernel, level: int, first: Floats, last: Floats, direction: float) -> bool:
    """Whether the waiting span and the new one, from `first` to `last`, turn as a whole or across the seam."""
    size = kernel.walker.size
    old_first, old_last = shifted(kernel.firsts, 2 * size * level), shifted(kernel.lasts, 2 * size * level)
    if has_turned(old_first, last, direction, size):
        return True
    return level > 0 and (has_turned(old_first, first, direction, size) or has_turned(old_last, last, direction, size))


@jit
def _set_waiting(kernel: _Kernel, level: int, first: Floats, last: Floats) -> None:
    phase = 2 * kernel.walker.size
    vectors.copy(shifted(kernel.firsts, phase * level), first, phase)
    if level > 0:
        vectors.copy(shifted(kernel.lasts, phase * level), last, phase)


@jit
def _extend(kernel: _Kernel, end: Point, depth: int, time: float) -> float:
    """Add 2^depth points at one end, and choose a candidate among them in proportion to their weights.

    Returns their total weight, or -1 if they must be discarded. The binary digits of a point's number say
    which spans end with it, so the tree needs no recursion.
    """
    walker = kernel.walker
    total = 0.0
    for number in range(1 << depth):
        if leapfrog(kernel.dynamics, end, time) == -math.inf:
            return -1.0
        weight = kernel.dynamics.weight
        total += weight
        if number == 0 or uniform(walker.random) * total < weight:
            vectors.copy(kernel.candidate, end.position, 2 * walker.size)
            kernel.candidate_log_density = end.log_density
            kernel.candidate_energy = end.kinetic_energy - end.log_density
        first, level = end.travel, 0
        while (number >> level) & 1:
            if _merge_turns(kernel, level, first, end.travel, time):
                return -1.0
            first = shifted(kernel.firsts, 2 * walker.size * level)
            level += 1
        if level < depth:
            _set_waiting(kernel, level, first, end.travel)
    return total


@jit
def _step(kernel: _Kernel) -> None:
    walker, dynamics, stats = kernel.walker, kernel.dynamics, kernel.stats
    size = walker.size
    max_depth = min(kernel.max_depth, warmup.deepest_tree(kernel.warmup))
    stats.step_size = jittered(kernel.tuning.step, walker, kernel.jitter)
    dynamics.halves_rough_steps = kernel.halves_rough_steps and walker.iteration >= walker.warmup
    warmup.limit_reach(kernel.warmup)
    launch(dynamics, kernel.back)
    copy_point(kernel.front, kernel.back, size)
    stats.energy, stats.accepted, stats.reached_max_depth = dynamics.start_energy, False, False
    total, depth = 1.0, 0
    while True:
        forwards = uniform(walker.random) < 0.5
        time = stats.step_size if forwards else -stats.step_size
        end, other_end = (kernel.front, kernel.back) if forwards else (kernel.back, kernel.front)
        _set_waiting(kernel, depth, other_end.travel, end.travel)
        weight = _extend(kernel, end, depth, time)
        if weight < 0.0:
            break
        # Favouring the new half moves the chain further, and leaves the target invariant too.
        if uniform(walker.random) * total < weight:
            land(walker, kernel.candidate, shifted(kernel.candidate, size), kernel.candidate_log_density)
            stats.energy, stats.accepted = kernel.candidate_energy, True
        total += weight
        first = shifted(kernel.firsts, 2 * size * (depth - 1)) if depth else end.travel
        turned = _merge_turns(kernel, depth, first, end.travel, time)
        depth += 1
        if turned or depth == max_depth:
            stats.reached_max_depth = not turned
            break
    stats.tree_depth, stats.steps = depth, dynamics.steps
    stats.acceptance_rate = dynamics.acceptances / dynamics.points
    stats.divergent, stats.at_boundary = dynamics.ending == DIVERGENT, dynamics.ending == AT_BOUNDARY


def _nuts(kernel: _Kernel, action: int) -> int:
    if action == STEP:
        _step(kernel)
    elif action == ADAPT:
        dynamics = kernel.dynamics
        is_usable = kernel.stats.accepted != 0 and (dynamics.ending != DIVERGENT or dynamics.steps > 4)
        call_int(
            kernel.warmup.adapt,
            kernel.warmup,
            int(is_usable),
            kernel.stats.acceptance_rate,
            dynamics.accuracies / max(dynamics.points, 1),
        )
    else:
        call_int(kernel.warmup.initialize, kernel.warmup)
    return 0


_KERNEL = Native(_nuts)
