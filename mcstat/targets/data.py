"""The data that a target holds in its fields: putting them in one form, and describing what is odd in them."""

import contextlib
import copy
import inspect
from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np

from mcstat.errors import ModelError

Holder = TypeVar("Holder")


class ShapeError(ModelError, ValueError):
    """NumPy's complaint about shapes, with the shapes of the data. Handlers of either kind catch it."""


def _fields(target: object) -> dict[str, Any]:
    names = list(getattr(target, "__dict__", ()))
    for cls in type(target).__mro__:
        slots = vars(cls).get("__slots__", ())
        names += [slots] if isinstance(slots, str) else slots
    return {name: getattr(target, name) for name in names if name[:2] != "__" and hasattr(target, name)}


def annotations_of(cls: type) -> dict[str, str]:
    """The annotation of each field, as text."""
    return {
        name: kind if isinstance(kind, str) else repr(kind)
        for base in reversed(cls.__mro__)
        for name, kind in inspect.get_annotations(base).items()
    }


def declares_array(annotation: str) -> bool:
    text = annotation.lower()
    return ("ndarray" in text or "arraylike" in text) and not text.startswith(("list", "tuple", "dict"))


def numeric_array(value: Any) -> Any:
    """The value as an array of float64, int64 or booleans, with NaN for missing entries; None if it is none."""
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan) if np.ma.is_masked(value) else value.data
    try:
        array = np.asarray(value)
        if array.dtype == object and not any(isinstance(each, str | bytes) for each in array.flat):
            is_pandas = hasattr(value, "to_numpy")
            array = value.to_numpy(float, na_value=np.nan) if is_pandas else array.astype(float)
    except (TypeError, ValueError):
        return None
    dtype = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}.get(array.dtype.kind)
    return None if dtype is None else array.astype(dtype, copy=False)


def with_plain_arrays(target: Holder, *, all_lists: bool = False) -> Holder:
    """The target, or a copy of it, with narrow types widened and fields declared as arrays made so.

    Other lists and pandas objects are left alone, since the user's code may rely on their methods.
    """
    declared = annotations_of(type(target))
    converted = {}
    for name, value in _fields(target).items():
        is_sequence = isinstance(value, list | tuple | range) and len(value) > 0
        wanted = (
            type(value) is np.ndarray
            or isinstance(value, np.floating)
            or (all_lists and isinstance(value, list) and is_sequence)
            or ((is_sequence or hasattr(value, "to_numpy")) and declares_array(declared.get(name, "")))
        )
        if wanted and not isinstance(value, float):
            array = numeric_array(value)
            if array is not None and array is not value:
                converted[name] = array[()] if isinstance(value, np.generic) else array
        elif str(getattr(value, "dtype", "")).lower() in ("float16", "float32") and hasattr(value, "to_numpy"):
            converted[name] = value.astype(np.float64)
    if not converted:
        return target
    target = copy.copy(target)
    for name, array in converted.items():
        object.__setattr__(target, name, array)
    return target


def _arrays(target: object) -> Iterator[tuple[str, Any]]:
    for name, value in _fields(target).items():
        if isinstance(value, dict) or hasattr(value, "columns"):
            yield from ((f"{name}[{key!r}]", numeric_array(column)) for key, column in value.items())
        elif isinstance(value, np.ndarray | list | tuple | float) or hasattr(value, "to_numpy"):
            yield name, numeric_array(value)


def element_name(name: str, index: tuple[int, ...]) -> str:
    return f"{name}[{','.join(map(str, index))}]" if index else name


def first_position(mask: Any) -> tuple[int, ...]:
    return tuple(int(i) for i in np.argwhere(mask)[0])


def non_finite_data(target: object) -> str:
    """A sentence on the fields that hold NaN, or failing that infinities; empty if there are none."""
    arrays = [(name, array) for name, array in _arrays(target) if array is not None]
    for word, test in (("NaN", np.isnan), ("an infinity", np.isinf)):
        found = [element_name(name, first_position(test(array))) for name, array in arrays if test(array).any()]
        if found:
            return f" The data hold {word} at {', '.join(found)}."
    return ""


def refuse_nan_in_tables(target: object) -> None:
    """For a model whose recording differs from Python: pandas leaves NaN out of a sum, where NumPy does not."""
    has_nan = any(hasattr(value, "isna") and np.any(value.isna()) for value in _fields(target).values())
    if has_nan and (found := non_finite_data(target)):
        raise ModelError(f"{found.lstrip()} pandas would leave these out of sums in silence: drop or fill them first.")


@contextlib.contextmanager
def explaining_shapes(target: object) -> Iterator[None]:
    """Turn a complaint about shapes, at the first evaluation, into an error that lists the data's shapes."""
    try:
        yield
    except ValueError as error:
        shapes = [f"{name} has shape {array.shape}" for name, array in _arrays(target) if np.ndim(array)]
        is_about_shapes = any(word in str(error) for word in ("broadcast", "not aligned", "core dimension"))
        if not (shapes and is_about_shapes) or isinstance(error, ModelError):
            raise
        explained = ShapeError(f"Shapes do not fit: {str(error).strip(' .')}. In the data, {'; '.join(shapes)}.")
        for note in getattr(error, "__notes__", ()):
            explained.add_note(note)
        raise explained from error
