"""One line of a tape, and what running it can report."""

from collections.abc import Callable
from typing import Any

from mcstat._engine.native import Floats, Ints, Native, Struct

OK = 0
OTHER_PATH = 1
"""A guard failed: the function takes another branch at this point."""
OUTSIDE = 2
"""The point lies outside the function's domain."""
ASK_PYTHON = 3
"""NumPy might raise here, and only the Python function knows what follows."""
HALTED = 4
"""Python raised, or the run was told to stop."""


# Scalar arithmetic is the bulk of a recorded Python loop, and a call would cost more than the work. These stand
# in place of a loop's address, and the machine computes a·b + c itself; for the second, with 0·anything = 0.
MULTIPLY_ADD, CHAIN_ADD = 0, 1


class Instruction(Struct):
    """`loop(instruction)` reads `a`, `b` and `c` and writes `out`. Each loop says what n, p, q and r are."""

    loop: int
    out: Floats
    a: Floats
    b: Floats
    c: Floats
    indices: Ints
    n: int
    p: int
    q: int
    r: int


LOOPS: list[Native] = []


def loop(function: Callable[[Instruction], int], name: str = "", **bindings: Any) -> Native:
    """Register a function that an instruction can name as its loop."""
    LOOPS.append(Native(function, name, **bindings))
    return LOOPS[-1]


def address_of_loop(wanted: Native) -> int:
    """The loop's address. If it has to be compiled, all are, so that no later model has to wait."""
    if wanted.load():
        for each in LOOPS:
            each.load()
    return wanted.address
