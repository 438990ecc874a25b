"""The state of one recording, and the account of why one stopped."""

import linecache
import sys
import traceback
import weakref
from collections.abc import Iterable
from pathlib import Path
from types import FrameType
from typing import Any, NoReturn

import attrs
import numpy as np

from mcstat._engine.graph import Graph, Node
from mcstat._engine.instruction import OTHER_PATH
from mcstat._engine.operations.checks import expect

_LIBRARIES = {"mcstat", "numpy", "scipy", "pandas", *sys.stdlib_module_names}
_MOST_NODES = 2_000_000


@attrs.frozen
class Place:
    """A line of the user's code, and the library that it called, if that was not NumPy or mcstat."""

    file: str
    line: int
    through: str = ""

    @classmethod
    def innermost(cls, frames: Iterable[tuple[FrameType, int]]) -> "Place | None":
        through = ""
        for frame, line in frames:
            module = f"{frame.f_globals.get('__name__')}."
            if frame.f_code.co_name == "_run_traced":
                break
            if module.partition(".")[0] not in _LIBRARIES or module.startswith("mcstat.examples."):
                return cls(frame.f_code.co_filename, line, through)
            if module.startswith(("scipy.", "pandas.")) and not module.startswith("scipy._"):
                through = ".".join(module.split(".")[: 2 if module.startswith("scipy.") else 1])
        return cls("", 0, through) if through else None

    @classmethod
    def current(cls) -> "Place | None":
        return cls.innermost(traceback.walk_stack(sys._getframe()))

    def __str__(self) -> str:
        source = linecache.getline(self.file, self.line).strip()
        return f"{Path(self.file).name}, line {self.line}" + (f" (`{source}`)" if source else "")


_ADVICE_BY_LIBRARY = {
    "scipy.stats": "Use mcstat.distributions instead.",
    "scipy.linalg": "Use numpy.linalg instead.",
    "scipy.special": "Use its ufuncs, such as gammaln and expit, and mcstat.logsumexp for logsumexp.",
    "pandas": "Convert the data with .to_numpy() first.",
}


@attrs.frozen
class Obstacle:
    """Why a function cannot run from a tape, and what to write instead."""

    cause: str
    advice: str = ""
    place: Place | None = None

    @classmethod
    def from_error(cls, error: BaseException, advice: str) -> "Obstacle":
        place = Place.innermost(reversed(list(traceback.walk_tb(error.__traceback__))))
        message = str(error).partition("\n")[0]
        return cls(f"it cannot be recorded ({type(error).__name__}: {message})", advice, place)

    def __str__(self) -> str:
        cause, advice = self.cause, self.advice
        if self.place and self.place.through:
            cause = f"{self.place.through} cannot be recorded"
            advice = _ADVICE_BY_LIBRARY.get(self.place.through, "")
        where = f"at {self.place}, " if self.place and self.place.file else ""
        return f"{where}{cause}. {advice}".rstrip()


class StopRecording(BaseException):
    """Unwinds the user's function. It is no Exception, so that an `except Exception` there lets it pass."""


class Recording:
    """The graph so far, the decisions that led to it, and the first obstacle, which nothing can clear."""

    def __init__(self, input_size: int) -> None:
        self.graph = Graph(input_size)
        self.decisions: list[tuple[bytes, Place | None]] = []
        self.obstacle: Obstacle | None = None
        self.is_open = True
        self.advice_on_error = ""
        self.outdated: dict[object, Obstacle] = {}
        """For each plain array that missed an update and may still be read."""

    def stop(self, cause: str, advice: str = "") -> NoReturn:
        self.spoil(cause, advice)
        raise StopRecording

    def spoil(self, cause: str, advice: str = "") -> None:
        """Note an obstacle, but let the function go on."""
        self.obstacle = self.obstacle or Obstacle(cause, advice, Place.current())

    def guard(self, node: Node, value: Any) -> None:
        """Python is about to act on this value, so the tape holds only where the node has it."""
        if node.value is None:
            expect(node, value, OTHER_PATH)
            self.decisions.append((value.tobytes(), Place.current()))

    def replace(self, array: np.ndarray[Any, Any]) -> None:
        """A tracer takes the place of a plain array, as in `total += x`.

        That is sound only if the array has no other name, and then it is freed on the same line.
        """
        key, place, outdated = object(), Place.current(), self.outdated
        outdated[key] = Obstacle(
            "a parameter is written into a plain array that has another name too",
            "Write a = a + b for a += b, or start from np.zeros_like(parameter, shape=n).",
            place,
        )

        def on_freed() -> None:
            if Place.current() == place:
                del outdated[key]

        weakref.finalize(array.base if isinstance(array.base, np.ndarray) else array, on_freed)

    def check_can_go_on(self) -> None:
        if "raise" in np.geterr().values():
            self.stop("NumPy is set to raise floating-point errors", "Test with np.isfinite instead.")
        if len(self.graph.nodes) > _MOST_NODES:
            self.stop(f"the tape grows beyond {_MOST_NODES:,} operations", "Work on whole arrays, not in loops.")
