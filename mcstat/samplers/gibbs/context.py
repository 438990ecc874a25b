"""Keeping the position of the whole target in step with a walker's."""

import math

from mcstat._engine.instruction import OK
from mcstat._engine.machine import Machine
from mcstat._engine.native import Floats, Ints, Struct, call_int, jit
from mcstat.samplers.native.kernel import Walker
from mcstat.targets.density import log_density


class Context(Struct):
    size: int
    whole: Floats
    indices: Ints
    """Where each of the walker's coordinates lies in the whole."""
    is_evaluated: bool

    def __init__(self, walker: Walker) -> None:
        source = walker.source
        super().__init__(
            size=source.context.size,
            whole=source.context,
            indices=source.shared.indices,
            is_evaluated=source.is_evaluated,
        )


@jit
def publish(context: Context, position: Floats, size: int) -> None:
    whole, indices = context.whole, context.indices
    for i in range(size):
        whole[indices[i]] = position[i]


@jit
def fetch(context: Context, position: Floats, size: int) -> None:
    whole, indices = context.whole, context.indices
    for i in range(size):
        position[i] = whole[indices[i]]


@jit
def refresh(context: Context, walker: Walker) -> bool:
    """Bring the walker's log density up to date, if anything reads it. False if the density is zero."""
    walker.has_gradient = False
    if context.is_evaluated:
        walker.log_density = log_density(walker.density, walker.position, walker.gradient, 0)
    return walker.log_density > -math.inf


@jit
def run(machine: Machine, walker: Walker, point: Floats, output: Floats, gradient: Floats, wants_gradient: int) -> bool:
    """Run one of a kernel's further machines. If that halts, so does the walker."""
    status = call_int(machine.run, machine, point, output, gradient, wants_gradient)
    if machine.halted:
        walker.density.machine.halted = True
    return status == OK
