"""What every kind of chain has: a plan, a random stream, and room for its draws."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from mcstat._engine import Halted
from mcstat._engine.native import Floats
from mcstat.targets.density import ChainDensity


@attrs.frozen
class Plan:
    warmup: int
    draws: int
    thin: int

    @property
    def iterations(self) -> int:
        return self.warmup + self.draws * self.thin

    def kept_after(self, iterations: int) -> int:
        return max(iterations - self.warmup, 0) // self.thin


@attrs.frozen(eq=False)
class Setup:
    """What the driver gives a chain."""

    index: int
    plan: Plan
    density: ChainDensity
    start: Floats
    rng: np.random.Generator
    columns: Floats
    """Room for the draws, as (column, draw)."""


class Chain(ABC):
    """A job for the workers."""

    def __init__(self, setup: Setup) -> None:
        self.index, self.plan, self.density, self.rng = setup.index, setup.plan, setup.density, setup.rng
        self.columns = setup.columns
        self.iteration = 0
        self.kept = 0
        self.stats: dict[str, NDArray[Any]] = {}
        self.totals: Counter[str] = Counter()
        """How often each boolean statistic was true after warm-up, whether or not the draw was kept."""
        self._is_halted = False

    @property
    def remaining(self) -> int:
        return self.plan.iterations - self.iteration

    @property
    def releases_the_lock(self) -> bool:
        """Whether the chain runs without the interpreter lock, so that threads help."""
        return False

    def advance(self, seconds: float) -> None:
        try:
            self._advance(seconds)
        except Halted:
            pass
        except Exception as error:
            phase = "warm-up" if self.iteration < self.plan.warmup else "sampling"
            error.add_note(f"This was in chain {self.index}, at iteration {self.iteration} ({phase}).")
            raise

    def halt(self) -> None:
        self._is_halted = True
        self.density.halt()

    @abstractmethod
    def _advance(self, seconds: float) -> None: ...

    def _keep(self, rows: Floats, stats: Mapping[str, NDArray[Any]]) -> None:
        """Store rows of variables, and the statistics that go with them."""
        end = self.kept + len(rows)
        self.columns[:, self.kept : end] = rows.T
        for name, values in stats.items():
            self._stat_column(name, values.dtype)[self.kept : end] = values
        self.kept = end

    def _stat_column(self, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
        if name not in self.stats:
            self.stats[name] = blank_stat(self.plan.draws, dtype)
        elif not np.can_cast(dtype, self.stats[name].dtype):
            self.stats[name] = self.stats[name].astype(dtype)
        return self.stats[name]


def blank_stat(size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """A statistic that a step does not attach is False, 0 or NaN, by its type."""
    return np.full(size, np.nan if dtype.kind == "f" else 0, dtype)
