"""The flat density that samplers see: recorded once for a run, and evaluated by each chain on its own."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from mcstat._engine import Evaluator, Function, Obstacle, OutsideDomain
from mcstat._engine.function import MISMATCH
from mcstat._engine.instruction import OK, OUTSIDE
from mcstat._engine.machine import Machine
from mcstat._engine.native import Floats, Native, Struct, call_int, jit, select, vectors
from mcstat._engine.native.structs import address_of
from mcstat.errors import ModelError
from mcstat.targets.data import refuse_nan_in_tables
from mcstat.targets.flat import FlatModel, FlatTarget
from mcstat.targets.own_gradient import OwnGradient, pull_back
from mcstat.targets.starts import infinite_density
from mcstat.targets.target import Target, overrides
from mcstat.targets.variables import Variables

_PYTHON_CALL_COST = 200_000  # in the units of a tape's cost
_MOST_ATTACHMENTS = 16  # in case a step makes its samplers anew each time
_BY_REQUEST = Obstacle("native=False was asked for")


def refuse(obstacle: Obstacle) -> None:
    raise ModelError(f"native=True, but the model must run as Python: {obstacle}")


class Density:
    """What the chains of one run share.

    `points` are positions for recording and for comparing the tape with Python. The first has a finite density.
    """

    def __init__(
        self,
        flat: FlatTarget,
        points: Sequence[Floats],
        *,
        native: bool | None,
        gradients: bool,
        obstacle: Obstacle | None = None,
    ) -> None:
        self.flat = flat
        self.native = native
        self._start = points[0]
        with np.errstate(all="ignore"):
            self.variables = variables = Variables(flat.variables(points[0]))
        self.function = Function(flat.log_density, flat.size, 1, differentiate=gradients)
        self.rows = Function(lambda position: variables.row(flat.variables(position)), flat.size, variables.size)
        obstacle = _BY_REQUEST if native is False else obstacle
        self.function = attrs.evolve(self.function, obstacle=obstacle) if obstacle else self.function.recorded(points)
        if self.function.obstacle is MISMATCH:
            refuse_nan_in_tables(flat.target)
        if not obstacle or not (flat.has_derived or isinstance(flat, FlatModel)):
            self.rows = self.rows.recorded(points[:3])
        if native and (obstacle := self.function.obstacle or self.rows.obstacle):
            refuse(obstacle)
        self.has_own_gradient = overrides(flat.target, Target, "gradient")
        self._pull_back: Function | None = None

    @property
    def has_tape(self) -> bool:
        return bool(self.function.paths)

    @property
    def cost(self) -> int:
        """The operations in one gradient, roughly."""
        if self.has_tape:
            return self.function.paths[0].tape.cost
        return _PYTHON_CALL_COST * (2 if self.has_own_gradient else 1 + 2 * self.flat.size)

    def own_gradient(self) -> OwnGradient:
        """The user's gradient, checked when it is first asked for."""
        if self._pull_back is None:
            with np.errstate(all="ignore"):
                pulled_back = pull_back(self.flat, self._start)
            OwnGradient(self.flat, pulled_back).check(self._start)
            self._pull_back = pulled_back
        return OwnGradient(self.flat, self._pull_back)


class NativeDensity(Struct):
    machine: Machine
    value: Floats
    cost: int
    evaluations: int
    was_outside: bool
    """Whether the last position lay so far out that its natural values cannot be held as floats."""
    nan_count: int
    first_nan: Floats
    is_infinite: bool


@jit
def log_density(density: NativeDensity, position: Floats, gradient: Floats, wants_gradient: int) -> float:
    """The log density, and -inf wherever the point is to be rejected, as all are once the machine is halted."""
    machine = density.machine
    status = call_int(machine.run, machine, position, density.value, gradient, wants_gradient)
    density.evaluations += 1
    density.was_outside = status == OUTSIDE
    value = density.value[0] if status == OK else -math.inf
    if value != value:
        if density.nan_count == 0:
            vectors.copy(density.first_nan, position, machine.input_size)
        density.nan_count += 1
        return -math.inf
    if value == math.inf:
        # The machine's input now holds the point, and keeps it because the machine is halted.
        density.is_infinite = machine.halted = True
        return -math.inf
    if wants_gradient:
        # Any function of the position is a valid guide for a Metropolis-corrected move, so zero can stand in.
        for i in range(machine.input_size):
            gradient[i] = select(abs(gradient[i]) < math.inf, gradient[i], 0.0)
    return value


def _log_density(density: NativeDensity, position: Floats, gradient: Floats, wants_gradient: bool) -> float:
    return log_density(density, position, gradient, wants_gradient)


LOG_DENSITY = Native(_log_density)


class ChainDensity:
    """One chain's access to the density."""

    def __init__(self, shared: Density) -> None:
        self.shared = shared
        self.flat = shared.flat
        self.size = size = shared.flat.size
        function = shared.function
        if shared.has_own_gradient:
            function = attrs.evolve(function, python_gradient=self._lazy_own_gradient(shared))
        on_obstacle = refuse if shared.native else None
        self.evaluator = Evaluator(function, on_obstacle)
        self.row_evaluator = Evaluator(shared.rows, on_obstacle)
        self.native = NativeDensity(
            machine=self.evaluator.machine, value=np.zeros(1), first_nan=np.zeros(size), cost=shared.cost
        )
        self.clock = 0, 0
        """The iteration that the chain is at, and the length of its warm-up."""
        self._attachments: dict[int, tuple[object, Any]] = {}
        self._position, self._gradient = np.zeros(size), np.zeros(size)
        self._addresses = (self.native.address, address_of(self._position), address_of(self._gradient))

    @staticmethod
    def _lazy_own_gradient(shared: Density) -> Callable[[Floats], Floats]:
        own = functools.cache(shared.own_gradient)
        return lambda position: own()(position)

    def log_density(self, position: Floats) -> float:
        return self._evaluate(position, False)

    def gradient(self, position: Floats) -> Floats:
        """The gradient; zero where the density is."""
        is_finite = self._evaluate(position, True) > -math.inf
        return self._gradient.copy() if is_finite else np.zeros(self.size)

    def rows(self, positions: Floats) -> Floats:
        """The variables at each position, as rows of floats."""
        try:
            return self.row_evaluator.rows(positions)
        except OutsideDomain:
            # At the very edge of a support, Python and the tape may round to different sides.
            with np.errstate(all="ignore"):
                return np.array([self.shared.rows.python(position) for position in positions])

    def attachment(self, owner: object, make: Callable[[], Any]) -> Any:
        """A scratch object that a sampler keeps for this chain. It may be made anew at any time."""
        if id(owner) not in self._attachments:
            if len(self._attachments) >= _MOST_ATTACHMENTS:
                del self._attachments[next(iter(self._attachments))]
            # Holding the owner keeps its id from being reused.
            self._attachments[id(owner)] = owner, make()
        return self._attachments[id(owner)][1]

    def raise_if_halted(self) -> None:
        if self.native.is_infinite:
            self.native.is_infinite = self.native.machine.halted = False
            raise infinite_density(self.flat, self.native.machine.input.copy())
        self.evaluator.raise_if_halted()

    def halt(self) -> None:
        """Make the chain's present and further evaluations fail at once. Any thread may call this."""
        self.evaluator.machine.halted = True

    def _evaluate(self, position: Floats, wants_gradient: bool) -> float:
        self._position[:] = position
        value = LOG_DENSITY.call(*self._addresses, wants_gradient)
        if value == -math.inf:
            self.raise_if_halted()
        return value
