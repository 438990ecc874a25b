"""Checks of settings and names, so that a mistake fails at once and in the same words everywhere."""

import difflib
import functools
import inspect
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, ParamSpec, TypeVar

import numpy as np

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

_MOST_NAMES_LISTED = 12


def suggestion(name: object, valid: Iterable[str]) -> str:
    """A sentence that offers the nearest valid name, or else lists the valid ones."""
    names = list(valid)
    by_lower_case = {each.lower(): each for each in names}
    if nearest := difflib.get_close_matches(str(name).lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[nearest[0]]!r}?"
    if not names:
        return "There are none."
    more = ", ..." if len(names) > _MOST_NAMES_LISTED else "."
    return f"Choose from {', '.join(map(repr, names[:_MOST_NAMES_LISTED]))}{more}"


def one_of(what: str, value: Any, valid: Iterable[str]) -> str:
    """`value`, if it is among the valid names."""
    names = list(valid)
    if not isinstance(value, str) or value not in names:
        raise ValueError(f"Unknown {what} {value!r}. {suggestion(value, names)}")
    return value


def whole_number(what: str, value: Any, minimum: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    if int(value) < minimum:
        raise ValueError(f"{what} must be at least {minimum}, not {value}.")
    return int(value)


def number_between(what: str, value: Any, low: float = 0.0, high: float = math.inf) -> float:
    """`value` as a float, if it lies strictly between `low` and `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{what} must be a number, not {value!r}.")
    if not low < float(value) < high:
        expected = f"a finite number above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{what} must be {expected}, not {value}.")
    return float(value)


def optional_flag(what: str, value: Any) -> bool | None:
    """`value`, if it is True, False or None."""
    if value is not None and not isinstance(value, bool | np.bool_):
        raise TypeError(f"{what} must be True, False or None, not {value!r}.")
    return None if value is None else bool(value)


def checked_keywords(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """Make a misspelt keyword a TypeError that offers the nearest valid one."""
    parameters = inspect.signature(function).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return function
    valid = [name for name in parameters if name not in ("self", "cls")]
    owner = function.__qualname__.removesuffix(".__init__")

    @functools.wraps(function)
    def checked(*args: Parameters.args, **keywords: Parameters.kwargs) -> Result:
        for name in keywords:
            if name not in parameters:
                raise TypeError(f"{owner}() has no argument {name!r}. {suggestion(name, valid)}")
        return function(*args, **keywords)

    return checked
