"""The step size: a first search, then dual averaging (Hoffman and Gelman, 2014, algorithms 4 and 5)."""

import math

from mcstat._engine.native import Struct, jit
from mcstat.samplers.hamiltonian.dynamics import Dynamics, Point, copy_point, launch, leapfrog
from mcstat.samplers.native.kernel import NO_STEP_SIZE, Walker, fail
from mcstat.samplers.native.randomness import uniform

# A standard normal has period 2π, so no longer step can be of use once the metric fits.
_LONGEST = math.pi
_FIRST_TRIAL = 0.25
_MOST_TRIALS = 200
_SHRINKAGE, _DELAY, _FORGETTING = 0.05, 10.0, 0.75


class StepSize(Struct):
    step_size: float
    """The running average, which is used after warm-up."""
    trial_step_size: float
    log_centre: float
    shortfall: float
    updates: int


@jit
def search(tuning: StepSize, dynamics: Dynamics, start: Point, trial: Point, target: float) -> None:
    """Double or halve until one step's acceptance crosses the target, and restart the averaging there."""
    launch(dynamics, start)
    step_size, factor = _FIRST_TRIAL, 0.0
    for _ in range(_MOST_TRIALS):
        copy_point(trial, start, dynamics.walker.size)
        is_good = leapfrog(dynamics, trial, step_size) > math.log(target)
        if factor == 0.0:
            factor = 2.0 if is_good else 0.5
        if is_good != (factor > 1.0) or step_size * factor > _LONGEST:
            tuning.step_size = tuning.trial_step_size = step_size if is_good else step_size / 2.0
            tuning.log_centre = math.log(10.0 * tuning.step_size)
            tuning.shortfall, tuning.updates = 0.0, 0
            return
        step_size *= factor
    fail(dynamics.walker, NO_STEP_SIZE)


@jit
def update(tuning: StepSize, shortfall: float) -> None:
    """Take in by how much one transition's acceptance fell short of the target."""
    tuning.updates += 1
    count = float(tuning.updates)
    tuning.shortfall += (shortfall - tuning.shortfall) / (count + _DELAY)
    log_step = min(tuning.log_centre - tuning.shortfall * math.sqrt(count) / _SHRINKAGE, math.log(_LONGEST))
    tuning.trial_step_size = math.exp(log_step)
    tuning.step_size *= math.exp(count**-_FORGETTING * (log_step - math.log(tuning.step_size)))


@jit
def jittered(tuning: StepSize, walker: Walker, jitter: float) -> float:
    """The step for the next trajectory."""
    step_size = tuning.trial_step_size if walker.iteration < walker.warmup else tuning.step_size
    return step_size * (1.0 + jitter * (2.0 * uniform(walker.random) - 1.0))
