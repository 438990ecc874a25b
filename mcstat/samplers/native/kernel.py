"""The contract between native samplers and whatever drives them.

A kernel is one C function, `function(kernel, action)`, and a struct that holds the walker that it moves, its
tuning, its statistics and any scratch arrays. Only the walker and the tuning last from one step to the next.
"""

from typing import Any

import numpy as np

from mcstat._engine.native import Floats, Ints, Struct, jit
from mcstat.errors import SamplingError
from mcstat.samplers.native.randomness import Random
from mcstat.samplers.state import State
from mcstat.targets.density import ChainDensity, NativeDensity

INITIALIZE, STEP, ADAPT = range(3)

ALARMS = ("divergent", "reached_max_depth")
"""Statistics that the verdict looks for by name. When kernels are combined, any one of them raises these."""

NO_STEP_SIZE, ENDLESS_SLICE, EMPTY_SLICE, RAN_OFF = range(1, 5)
_FAILURES = {
    NO_STEP_SIZE: (
        "No step size is small enough to be accepted. The log density is probably random or discontinuous at "
        "the chain's position, or the start lies on the edge of where it is finite."
    ),
    ENDLESS_SLICE: (
        "The target is probably improper: along a line through the chain's position, its density never falls off. "
        "Give each parameter a proper prior."
    ),
    EMPTY_SLICE: (
        "The slice does not hold the point that it was drawn from. The log density is probably random, or depends "
        "on something besides the parameters."
    ),
    RAN_OFF: (
        "The target is probably improper: the chain has run off to the edge of what floating point can hold. Give "
        "each parameter a proper prior."
    ),
}


class Walker(Struct):
    """A `State` without its tuning, as native code sees it."""

    size: int
    position: Floats
    log_density: float
    gradient: Floats
    has_gradient: bool
    density: NativeDensity
    random: Random
    iteration: int
    warmup: int
    failure: int

    def __init__(self, density: ChainDensity) -> None:
        position, gradient = np.zeros((2, density.size))
        super().__init__(
            size=density.size, position=position, gradient=gradient, density=density.native, random=Random()
        )
        self.source = density

    def move_to(self, state: State) -> None:
        self.position[:], self.log_density = state._position, state.log_density
        self.has_gradient = state._gradient is not None
        if state._gradient is not None:
            self.gradient[:] = state._gradient

    def state(self) -> State:
        gradient = self.gradient.copy() if self.has_gradient else None
        return State(self.source, self.position.copy(), self.log_density, gradient)

    def raise_if_halted(self) -> None:
        if self.failure:
            failure, self.failure, self.density.machine.halted = self.failure, 0, False
            raise SamplingError(f"{_FAILURES[failure]} The chain is at {self.source.flat.describe(self.position)}.")
        self.source.raise_if_halted()


class Kernel(Struct):
    """Subclasses narrow the types of `tuning` and `stats`, and add their own fields."""

    function: int
    walker: Walker
    tuning: Struct
    stats: Struct
    calls_python: bool


def stat_fields(stats: Any) -> list[tuple[str, int, Any]]:
    """The name, word and type of each statistic."""
    if hasattr(stats, "fields"):
        return stats.fields()
    return [(name, word, kind) for word, (name, kind) in enumerate(stats.kinds.items())]


def decoded(words: Ints, kind: Any) -> Any:
    return words.view(np.float64) if kind is float else words.astype(kind)


@jit
def fail(walker: Walker, failure: int) -> None:
    """Stop the chain with a SamplingError, unless it is being stopped already."""
    if not walker.density.machine.halted:
        walker.failure = failure
        walker.density.machine.halted = True
