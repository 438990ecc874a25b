"""One slice-sampling move along a line (Neal, 2003, "Slice sampling", figures 3 to 6).

A point of the line is position + t · direction, so the walker is at t = 0.
"""

import math

import numpy as np

from mcstat._engine.native import Floats, Ints, Native, Struct, call_float, jit, vectors
from mcstat.samplers.native import coordinates, randomness
from mcstat.samplers.native.coordinates import WIDEST
from mcstat.samplers.native.kernel import EMPTY_SLICE, ENDLESS_SLICE, Walker, fail
from mcstat.targets.density import log_density

METHODS = ("stepping_out", "doubling")
_SUSPICIOUS_STEPS = 100
_MOST_SHRINKS = 5000  # from the widest interval to the least float takes about 2,000
# The geometric mean of a jump is 0.22 of the slice's length, and a width of about two slices costs least.
_WIDTH_PER_JUMP = 8.0


class Line(Struct):
    function: int
    walker: Walker
    doubles: bool
    max_steps: int
    is_integer: Ints
    limits: Floats
    direction: Floats
    point: Floats
    value: float
    """The log density at `point`."""
    depth: float
    """The slice is where the log density is at most this far below the walker's."""
    left: float
    right: float
    was_cut_short: bool
    """Whether stepping out used up a great many steps without leaving the slice."""

    def __init__(self, walker: Walker, method: str, max_steps: int) -> None:
        super().__init__(
            function=_MOVE.address,
            walker=walker,
            doubles=method == "doubling",
            max_steps=max_steps,
            is_integer=coordinates.integer_flags(walker.source.flat),
            limits=coordinates.limits(walker.source.flat),
            direction=np.zeros(walker.size),
            point=np.zeros(walker.size),
        )


@jit
def _place(line: Line, t: float) -> None:
    for i in range(line.walker.size):
        line.point[i] = line.walker.position[i] + t * line.direction[i]


@jit
def _is_inside(line: Line, t: float) -> bool:
    """Never true once the machine is halted, which ends every search for the slice's ends."""
    _place(line, t)
    line.value = log_density(line.walker.density, line.point, line.point, 0)
    # As a difference, since the depth would be lost in the rounding of a huge log density.
    return line.walker.log_density - line.value <= line.depth


@jit
def _require_an_end(line: Line, t: float) -> None:
    while _is_inside(line, t):
        t *= 2.0
        if abs(t) > WIDEST:
            fail(line.walker, ENDLESS_SLICE)


@jit
def _step_out_from(line: Line, end: float, step: float, steps: int) -> float:
    for _ in range(steps):
        if not _is_inside(line, end):
            return end
        end += step
    if steps >= _SUSPICIOUS_STEPS:
        line.was_cut_short = True
        _require_an_end(line, end)
    return end


@jit
def _step_out(line: Line, width: float) -> None:
    """The steps allowed are split at random between the sides, which keeps the move exact when they run out."""
    leftward = int(line.max_steps * randomness.uniform(line.walker.random))
    line.left = _step_out_from(line, line.left, -width, leftward)
    line.right = _step_out_from(line, line.right, width, line.max_steps - 1 - leftward)


@jit
def _double(line: Line, width: float) -> int:
    """Returns the number of doublings."""
    walker, doublings = line.walker, 0
    left_inside, right_inside = _is_inside(line, line.left), _is_inside(line, line.right)
    while (left_inside or right_inside) and not walker.density.machine.halted:
        if randomness.uniform(walker.random) < 0.5:
            line.left -= width
            left_inside = _is_inside(line, line.left)
        else:
            line.right += width
            right_inside = _is_inside(line, line.right)
        width *= 2.0
        doublings += 1
        if width > WIDEST:
            fail(walker, ENDLESS_SLICE)
    return doublings


@jit
def _leads_back(line: Line, t: float, doublings: int) -> bool:
    """Neal's acceptance test: doubling from t must not have stopped short of the same interval."""
    left, right, have_parted = line.left, line.right, False
    for _ in range(doublings):
        middle = 0.5 * (left + right)
        have_parted = have_parted or (t < middle) != (middle > 0.0)
        left, right = (left, middle) if t < middle else (middle, right)
        if have_parted and not _is_inside(line, left) and not _is_inside(line, right):
            return False
    return True


@jit
def _shrink(line: Line, doublings: int) -> float:
    walker, left, right = line.walker, line.left, line.right
    for _ in range(_MOST_SHRINKS):
        if walker.density.machine.halted:
            break
        t = left + (right - left) * randomness.uniform(walker.random)
        is_inside = _is_inside(line, t)
        value = line.value
        if is_inside and _leads_back(line, t, doublings):
            _place(line, t)
            vectors.copy(walker.position, line.point, walker.size)
            walker.log_density, walker.has_gradient = value, False
            return t
        left, right = (t, right) if t < 0.0 else (left, t)
    fail(walker, EMPTY_SLICE)
    return 0.0


def _move(line: Line, width: float, doubles: bool) -> float:
    walker, doublings = line.walker, 0
    line.was_cut_short = False
    line.depth = -math.log1p(-randomness.uniform(walker.random))
    line.left = -width * randomness.uniform(walker.random)
    line.right = line.left + width
    if doubles:
        doublings = _double(line, width)
    else:
        _step_out(line, width)
    t = _shrink(line, doublings)
    coordinates.fail_beyond(walker, line.limits)
    return t


_MOVE = Native(_move)


@jit
def move(line: Line, width: float) -> float:
    """Move the walker along `line.direction`. Returns its t."""
    return call_float(line.function, line, width, line.doubles)


@jit
def move_in_warmup(line: Line, width: float) -> float:
    """Like `move`, but cross a slice that is far too long for stepping out by doubling. That is not exact."""
    t = move(line, width)
    return call_float(line.function, line, width, 1) if line.was_cut_short else t


@jit
def tuned_width(width: float, t: float, updates: int) -> float:
    """A geometric mean over the jumps made, which forgets the early ones as updates⁻⁴."""
    if t == 0.0:
        return width
    tuned = width * (_WIDTH_PER_JUMP * abs(t) / width) ** (4.0 / (updates + 5.0))
    return min(max(tuned, 1.0 / WIDEST), WIDEST)


@jit
def spread_integers(line: Line) -> None:
    """Redraw each integer's place in its cell. The move needs it uniform, and other samplers do not leave it so."""
    walker = line.walker
    for i in range(walker.size):
        if line.is_integer[i]:
            whole = np.rint(walker.position[i])
            spread = whole + (randomness.uniform(walker.random) - 0.5)
            if np.rint(spread) == whole:
                walker.position[i] = spread
