"""The tape for a function of which only the leading inputs move."""

import attrs
import numpy as np

from mcstat._engine.analysis.monomials import Span, Spans
from mcstat._engine.analysis.owners import Owners, name_of
from mcstat._engine.analysis.terms import by_input, without_fixed_terms
from mcstat._engine.assembler import Tape, assemble
from mcstat._engine.differentiate import gradient_of
from mcstat._engine.graph import Node
from mcstat._engine.instruction import OTHER_PATH


@attrs.frozen
class Focus:
    """Evaluate a scalar function only up to a constant, which may depend on the inputs that are held fixed."""

    separates: bool = False
    """Give the terms of each moving input in place of their sum; NaN where they cannot be told apart."""
    proves: bool = False
    positive: bool = False
    """The moving inputs are known to be positive."""


@attrs.frozen(eq=False)
class Focused:
    tape: Tape
    is_separable: bool = False
    span: Span = None
    """If it is proved: at every point, the function is a linear combination of these."""


def _is_guard(check: Node) -> bool:
    return name_of(check) == "expect" and check.settings == OTHER_PATH


def focused(output: Node, moving: int, focus: Focus, differentiate: bool) -> Focused:
    graph = output.graph
    owners = Owners(graph, moving)
    checks = [check for check in graph.checks if check in owners or _is_guard(check)]
    # If moving can lead to another tape, or to Python, all must agree on the constant, so nothing is dropped.
    stays_here = not any(name_of(check) == "expect" and check in owners for check in checks)
    span = None
    if focus.proves and stays_here and not any(map(_is_guard, checks)):
        spans = Spans(output, owners, focus.positive)
        if all(name_of(check) == "positive" and spans.exponent(check.arguments[0]) for check in checks):
            span = spans[output]
    if focus.separates:
        terms = by_input(output, owners) if stays_here else None
        return Focused(assemble(terms or graph.constant(np.full(moving, np.nan)), None, checks), terms is not None)
    output = without_fixed_terms(output, owners) if stays_here else output
    gradient = gradient_of(output, moving) if differentiate else None
    return Focused(assemble(output, gradient, checks), span=span)
