"""Anybody's draws turned into the float64, int64 or boolean arrays that a trace holds."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

_STORED_AS = {"b": np.bool_, "i": np.int64, "u": np.int64, "f": np.float64}


def copied_arrays(mapping: Any) -> dict[str, NDArray[Any]]:
    """A copy of each entry of a mapping, or of each column of a DataFrame."""
    if not hasattr(mapping, "items"):
        raise TypeError(f"Expected a mapping of names to arrays, not {type(mapping).__name__}.")
    arrays = {}
    for name, values in mapping.items():
        if not isinstance(name, str) or not name:
            raise TypeError(f"The name of a variable must be text, not {name!r}.")
        if name in arrays:
            raise ValueError(f"Two variables are named {name!r}.")
        arrays[name] = _copied(name, values)
    return arrays


def _copied(name: str, values: Any) -> NDArray[Any]:
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise ValueError(f"{name!r} has masked entries. Fill or remove them first.")
    try:
        array = np.asarray(values)
        if array.dtype == object:
            array = np.array(array.tolist())
    except ValueError:
        raise ValueError(f"{name!r} is ragged: its chains and draws must all have the same size.") from None
    if array.dtype.kind not in _STORED_AS:
        seen = {"U": "text", "S": "text", "O": "missing values or other objects"}.get(array.dtype.kind)
        raise TypeError(f"{name!r} must hold floats, integers or booleans, not {seen or array.dtype}.")
    if array.dtype.kind == "u" and array.max(initial=0) > np.iinfo(np.int64).max:
        raise ValueError(f"{name!r} holds integers too large for int64. Convert them to floats.")
    index = getattr(values, "index", None)
    if getattr(index, "nlevels", 1) > 1:
        array = _by_chain(name, array, index)
    return array.astype(_STORED_AS[array.dtype.kind], order="C")


def _by_chain(name: str, rows: NDArray[Any], index: Any) -> NDArray[Any]:
    """The rows of a pandas object indexed by chain and draw, as (chain, draw, ...)."""
    if set(index.names) != {"chain", "draw"} or index.nlevels != 2:
        raise ValueError(f"The index of {name!r} must have the levels chain and draw, not {index.names}.")
    chain, draw = (index.get_level_values(level).to_numpy() for level in ("chain", "draw"))
    _, lengths = np.unique(chain, return_counts=True)
    if not index.is_unique or len(set(lengths)) != 1:
        raise ValueError(f"{name!r} must have one row for each draw, and as many draws in every chain.")
    return rows[np.lexsort((draw, chain))].reshape(len(lengths), lengths[0], *rows.shape[1:])
