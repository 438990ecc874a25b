"""Hamiltonian dynamics with unit mass in the metric's coordinates, by the leapfrog integrator."""

import math

import numpy as np

from mcstat._engine.native import Floats, Native, Struct, call_float, call_int, jit, jit_reduction, shifted, vectors
from mcstat.samplers.hamiltonian.metric import Metric, move, whiten_gradient
from mcstat.samplers.native import randomness
from mcstat.samplers.native.kernel import Walker
from mcstat.targets.density import log_density

_LARGEST_ENERGY_ERROR = 1000.0
_SMALLEST_RATIO = 1e-250  # a chain in equilibrium sees the energy fall so far with at most this probability
_GENTLE_KICK = 50.0
_ROUGH_STEP = 5.0  # a change in energy in one step

REGULAR, DIVERGENT, AT_BOUNDARY, IRREVERSIBLE = range(4)


class Point(Struct):
    """A point of a trajectory. Its vectors lie end to end, and the first two are its phase."""

    travel: Floats
    """The displacement in z since the trajectory began."""
    velocity: Floats
    position: Floats
    gradient: Floats
    force: Floats
    log_density: float
    kinetic_energy: float

    def __init__(self, size: int) -> None:
        super().__init__(**dict(zip(self.kinds, np.zeros((5, size)), strict=False)))


class Dynamics(Struct):
    """The trajectory that is being built."""

    launch: int
    integrate: int
    walker: Walker
    metric: Metric
    scratch: Floats
    reach: float
    """How far from the origin a coordinate may go; infinite except in warm-up."""
    halves_rough_steps: bool
    spare: Point
    start_energy: float
    points: int
    steps: int
    ending: int
    weight: float
    """e^Δ at the latest point."""
    acceptances: float
    """The sum over the points of min(1, e^Δ), where Δ is the fall in energy since the start."""
    accuracies: float
    """The sum of 2 / (1 + e^|Δ|), which has about the same mean and less noise."""

    def __init__(self, walker: Walker, metric: Metric) -> None:
        super().__init__(
            launch=_LAUNCH.address,
            integrate=_INTEGRATE.address,
            walker=walker,
            metric=metric,
            scratch=np.zeros(walker.size),
            reach=math.inf,
            spare=Point(walker.size),
        )


@jit
def copy_point(out: Point, point: Point, size: int) -> None:
    vectors.copy(out.travel, point.travel, 5 * size)
    out.log_density, out.kinetic_energy = point.log_density, point.kinetic_energy


@jit
def ensure_gradient(walker: Walker) -> None:
    if not walker.has_gradient:
        log_density(walker.density, walker.position, walker.gradient, 1)
        walker.has_gradient = True


def _launch(dynamics: Dynamics, point: Point) -> int:
    """Start a trajectory at the walker, with a fresh velocity."""
    walker = dynamics.walker
    size = walker.size
    ensure_gradient(walker)
    vectors.fill(point.travel, 0.0, size)
    randomness.fill_normal(walker.random, point.velocity, size)
    vectors.copy(point.position, walker.position, size)
    vectors.copy(point.gradient, walker.gradient, size)
    whiten_gradient(dynamics.metric, point.force, point.gradient, dynamics.scratch, size)
    point.log_density = walker.log_density
    point.kinetic_energy = 0.5 * vectors.dot(point.velocity, point.velocity, size)
    dynamics.start_energy = point.kinetic_energy - point.log_density
    dynamics.points, dynamics.steps, dynamics.acceptances, dynamics.accuracies = 0, 0, 0.0, 0.0
    return 0


_LAUNCH = Native(_launch)


@jit
def launch(dynamics: Dynamics, point: Point) -> None:
    call_int(dynamics.launch, dynamics, point)


@jit
def land(walker: Walker, position: Floats, gradient: Floats, value: float) -> None:
    vectors.copy(walker.position, position, walker.size)
    vectors.copy(walker.gradient, gradient, walker.size)
    walker.log_density = value


@jit
def largest_magnitude(x: Floats, size: int) -> float:
    largest = 0.0
    for i in range(size):
        largest = max(largest, abs(x[i]))
    return largest


def _integrate(dynamics: Dynamics, point: Point, time: float) -> float:
    """One leapfrog step. Returns the rise in energy: infinite if the trajectory must end, and `ending` says why."""
    walker, velocity = dynamics.walker, point.velocity
    size = walker.size
    energy = point.kinetic_energy - point.log_density
    dynamics.steps += 1
    dynamics.ending = DIVERGENT
    force, travel = point.force, point.travel
    for i in range(size):
        velocity[i] += 0.5 * time * force[i]
        travel[i] += time * velocity[i]
    move(dynamics.metric, point.position, time, velocity, dynamics.scratch, size)
    if dynamics.reach < math.inf and not largest_magnitude(point.position, size) < dynamics.reach:
        return math.inf
    point.log_density = log_density(walker.density, point.position, point.gradient, 1)
    if point.log_density == -math.inf:
        # A sound trajectory that walks into a region of zero density is no sign of trouble. One that was
        # thrown there by a violent kick is.
        kick = 0.5 * vectors.dot(velocity, velocity, size) - point.kinetic_energy
        if kick < _GENTLE_KICK + size and not walker.density.was_outside:
            dynamics.ending = AT_BOUNDARY
        return math.inf
    whiten_gradient(dynamics.metric, point.force, point.gradient, dynamics.scratch, size)
    vectors.add_scaled(velocity, 0.5 * time, point.force, size)
    point.kinetic_energy = 0.5 * vectors.dot(velocity, velocity, size)
    if not point.kinetic_energy < math.inf:
        return math.inf
    dynamics.ending = REGULAR
    return point.kinetic_energy - point.log_density - energy


_INTEGRATE = Native(_integrate)


@jit
def _is_rough(dynamics: Dynamics, rise: float) -> bool:
    return abs(rise) > _ROUGH_STEP and dynamics.ending != AT_BOUNDARY


@jit
def _redo_in_halves(dynamics: Dynamics, point: Point, time: float) -> None:
    """Replace a rough step by two of half the size, as in WALNUTS (Bou-Rabee et al., arXiv:2506.18746).

    The same rule must lead back from the end, so the whole step from there must be rough too. If it is not, the
    trajectory ends here, as it would at a boundary.
    """
    copy_point(point, dynamics.spare, dynamics.walker.size)
    for _ in range(2):
        if call_float(dynamics.integrate, dynamics, point, 0.5 * time) == math.inf:
            return
    copy_point(dynamics.spare, point, dynamics.walker.size)
    is_reversible = _is_rough(dynamics, call_float(dynamics.integrate, dynamics, dynamics.spare, -time))
    dynamics.ending = REGULAR if is_reversible else IRREVERSIBLE


@jit
def leapfrog(dynamics: Dynamics, point: Point, time: float) -> float:
    """Take one step, and return the fall in energy since the start; -inf if the trajectory must end."""
    if dynamics.halves_rough_steps:
        copy_point(dynamics.spare, point, dynamics.walker.size)
    rise = call_float(dynamics.integrate, dynamics, point, time)
    if dynamics.halves_rough_steps and _is_rough(dynamics, rise):
        _redo_in_halves(dynamics, point, time)
    dynamics.points += 1
    fall = dynamics.start_energy - (point.kinetic_energy - point.log_density)
    if dynamics.ending == REGULAR and not fall > -_LARGEST_ENERGY_ERROR:
        dynamics.ending = DIVERGENT
    if dynamics.ending != REGULAR:
        return -math.inf
    ratio = math.exp(-abs(fall))
    dynamics.weight = ratio if fall < 0.0 else 1.0 / max(ratio, _SMALLEST_RATIO)
    dynamics.acceptances += min(dynamics.weight, 1.0)
    dynamics.accuracies += 2.0 * ratio / (1.0 + ratio)
    return fall


@jit_reduction
def has_turned(earlier: Floats, later: Floats, direction: float, size: int) -> bool:
    """Whether the span between two phases shrinks at either end. `direction` is the sign of time."""
    earlier_velocity, later_velocity = shifted(earlier, size), shifted(later, size)
    at_earlier, at_later = 0.0, 0.0
    for i in range(size):
        span = later[i] - earlier[i]
        at_earlier += span * earlier_velocity[i]
        at_later += span * later_velocity[i]
    return direction * at_earlier < 0.0 or direction * at_later < 0.0
