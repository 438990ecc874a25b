"""From a Python function and one point to the tape of the path that the function takes there."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from mcstat._engine.analysis.focus import Focus, Focused, focused
from mcstat._engine.analysis.owners import name_of
from mcstat._engine.assembler import Tape, assemble
from mcstat._engine.differentiate import gradient_of
from mcstat._engine.graph import Node
from mcstat._engine.native import Floats
from mcstat._engine.operations.regrouping import regrouped
from mcstat._engine.tracing.recording import Obstacle, Place, Recording, StopRecording
from mcstat._engine.tracing.tracer import Call, Tracer

_STEPS = {"greater", "greater_equal", "equal", "floor", "rint", "sign", "floor_divide", "maximum", "max"}


@attrs.frozen(eq=False)
class Path:
    """A tape, and the decisions under which it stands for the function."""

    tape: Tape
    decisions: list[tuple[bytes, Place | None]]
    has_steps: bool
    focused: Focused | None = None
    """What is run in place of `tape`, which then serves only for the comparison with Python."""

    @property
    def working_tape(self) -> Tape:
        return self.focused.tape if self.focused else self.tape

    def fork_from(self, other: "Path") -> Place | None:
        """The line at which two paths part."""
        pairs = zip(self.decisions, other.decisions, strict=False)
        return next((mine[1] for mine, theirs in pairs if mine[0] != theirs[0]), None)


def _run_traced(function: Callable[[Any], Any], recording: Recording, point: Floats) -> Node:
    result = function(Tracer(recording, point.copy(), recording.graph.input))
    return Call(recording, function, None).node(result)


def record(
    function: Callable[[Any], Any], point: Floats, differentiate: bool, focus: Focus | None = None, moving: int = 0
) -> Path | Obstacle:
    """Record a function of a flat vector, at a point where it is known to run."""
    recording = Recording(point.size)
    with np.errstate(all="ignore"):
        try:
            output = _run_traced(function, recording, point)
        except (Exception, StopRecording) as error:
            return recording.obstacle or Obstacle.from_error(error, recording.advice_on_error)
        finally:
            recording.is_open = False
        if obstacle := recording.obstacle or next(iter(recording.outdated.values()), None):
            return obstacle
        output = regrouped(output)
        has_steps = any(name_of(node) in _STEPS for node in recording.graph.nodes)
        if focus:
            return Path(assemble(output), recording.decisions, has_steps, focused(output, moving, focus, differentiate))
        return Path(assemble(output, gradient_of(output) if differentiate else None), recording.decisions, has_steps)
