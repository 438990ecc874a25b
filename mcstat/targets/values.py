"""Natural values of parameters: checking those that a user gives, and showing them in messages."""

from collections.abc import Mapping
from types import TracebackType
from typing import Any

import numpy as np

from mcstat._engine import OutsideDomain, concrete
from mcstat.distributions import Support
from mcstat.errors import ModelError
from mcstat.targets.data import numeric_array

_MOST_SHOWN = 12


class OutsideSupport(ModelError):
    """A given value is not in its parameter's support."""


def describe(values: Mapping[str, Any]) -> str:
    def shown(value: Any) -> str:
        array = concrete(value)
        text = np.array2string(array, separator=", ", threshold=_MOST_SHOWN, formatter={"float": "{:.10g}".format})
        return " ".join(text.split())

    items = [f"{name}={shown(value)}" for name, value in list(values.items())[:_MOST_SHOWN]]
    return ", ".join(items) + (", ..." if len(values) > _MOST_SHOWN else "")


class noting:
    """A context that adds the parameters' values as a note to whatever the user's code raises."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: Any, error: BaseException | None, traceback: TracebackType | None) -> None:
        if isinstance(error, Exception) and not isinstance(error, OutsideDomain | ModelError) and self._values:
            error.add_note(f"The model was evaluated at {describe(self._values)}.")


def given_value(name: str, support: Support, value: Any) -> Any:
    """A value that the user gave for a parameter, in the form in which the model gets it."""
    array = None if value is None else numeric_array(value)
    if array is None:
        raise TypeError(f"The value of {name!r} must be a number or an array of numbers, not {value!r:.80}.")
    if array.shape != support.shape and array.ndim:
        raise ModelError(f"The value of {name!r} has shape {array.shape}, but must have shape {support.shape}.")
    array = np.broadcast_to(array, support.shape)
    if (violation := support.violation(array)) is not None:
        raise OutsideSupport(f"The value of {name!r} is outside its support: {violation}")
    return array.astype(np.int64 if support.discrete else np.float64)[()]
