"""Named arrays (chain, draw, *shape), read-only, seen as scalar columns with remembered diagnostics."""

from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mcstat.diagnostics._columns import column_names, columns_of
from mcstat.diagnostics._ranks import Floats
from mcstat.diagnostics.diagnostic import Diagnostic, is_built_in, measure

if TYPE_CHECKING:
    import pandas as pd


class Table:
    """Views of the arrays given. `size` is the (chains, draws) that they must share, if already known."""

    def __init__(self, arrays: Mapping[str, NDArray[Any]], size: tuple[int, ...] | None = None) -> None:
        self.arrays = {}
        for name, array in arrays.items():
            if array.ndim < 2 or not len(array):
                advice = " For a single chain, pass [values]." if array.ndim == 1 else ""
                raise ValueError(f"{name!r} has the shape {array.shape}, not (chains, draws, ...).{advice}")
            size = size or array.shape[:2]
            if array.shape[:2] != size:
                raise ValueError(
                    f"{name!r} has {array.shape[0]} chains of {array.shape[1]} draws, "
                    f"but the variables before it have {size[0]} chains of {size[1]} draws."
                )
            self.arrays[name] = array.view()
            self.arrays[name].flags.writeable = False
        if size is None:
            raise ValueError("A trace needs at least one variable.")
        self.chains, self.length = size
        self._measured: dict[Diagnostic, Floats] = {}
        if any("[" in name for name in arrays):
            self._refuse_collisions()

    def _refuse_collisions(self) -> None:
        shaped = [name for name, array in self.arrays.items() if array.ndim > 2]
        for name, count in Counter([*self.names, *shaped]).items():
            if count > 1:
                raise ValueError(f"{name!r} names both a variable and a column of another. Rename one.")

    @cached_property
    def names(self) -> list[str]:
        return [each for name, array in self.arrays.items() for each in column_names(name, array.shape[2:])]

    @cached_property
    def columns(self) -> list[NDArray[Any]]:
        """Each as (chains, draws)."""
        columns = [column for array in self.arrays.values() for column in columns_of(array)]
        # Flattening the shape of an unusually laid out variable makes a copy, which is writeable.
        for column in columns:
            column.flags.writeable = False
        return columns

    @cached_property
    def by_name(self) -> dict[str, NDArray[Any]]:
        """Every variable and every column."""
        return self.arrays | dict(zip(self.names, self.columns, strict=True))

    def measure(self, diagnostics: Sequence[Diagnostic]) -> Floats:
        """A new array (diagnostics, columns). A user's diagnostic may have state, so it is computed anew."""
        values = np.empty((len(diagnostics), len(self.columns)))
        missing = []
        for row, diagnostic in enumerate(diagnostics):
            if is_built_in(diagnostic) and diagnostic in self._measured:
                values[row] = self._measured[diagnostic]
            else:
                missing.append(row)
        values[missing] = measure([diagnostics[row] for row in missing], self.columns)
        for row in missing:
            if is_built_in(diagnostics[row]):
                self._measured[diagnostics[row]] = values[row].copy()
        return values

    def frame(self) -> "pd.DataFrame":
        """A DataFrame that the caller may edit."""
        import pandas as pd

        # From version 3, pandas copies on write.
        return self._frame.copy(deep=pd.__version__.startswith("2."))

    @cached_property
    def _frame(self) -> "pd.DataFrame":
        # Imported on first use, since sampling does not need it and it is slow to load.
        import pandas as pd

        index = pd.MultiIndex.from_product([range(self.chains), range(self.length)], names=["chain", "draw"])
        flat = {name: column.ravel() for name, column in zip(self.names, self.columns, strict=True)}
        return pd.DataFrame(flat, index=index, copy=True)
