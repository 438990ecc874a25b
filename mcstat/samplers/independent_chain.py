"""The loop for samplers that make independent draws in batches."""

import time
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from mcstat._arguments import suggestion
from mcstat._engine import OutsideDomain
from mcstat._engine.native import Floats
from mcstat.errors import ModelError, SamplingError
from mcstat.samplers.chain import Chain, Setup

if TYPE_CHECKING:
    from mcstat.samplers.sampler import Sampler

_BATCH = 256  # fixed, so that the draws depend neither on their number nor on where a turn ends


class IndependentChain(Chain):
    def __init__(self, sampler: "Sampler", setup: Setup) -> None:
        super().__init__(setup)
        self._sampler = sampler
        self._start = setup.start

    def _advance(self, seconds: float) -> None:
        deadline = time.perf_counter() + seconds
        plan = self.plan
        while self.remaining and not self._is_halted and time.perf_counter() < deadline:
            batch = self._checked(self._sampler.draw(self.density.flat.target, _BATCH, self.rng))
            count = min(_BATCH, self.remaining)
            kept = [
                self._row({name: values[i] for name, values in batch.items()})
                for i in range(count)
                if plan.kept_after(self.iteration + i + 1) > plan.kept_after(self.iteration + i)
            ]
            self.iteration += count
            if kept:
                self._keep(np.array(kept), {})

    def _checked(self, batch: Any) -> dict[str, Any]:
        method, supports = f"{type(self._sampler).__name__}.draw", self.density.flat.supports
        if not isinstance(batch, Mapping):
            raise TypeError(f"{method} must return a mapping of names to arrays, not {type(batch).__name__}.")
        for name in batch.keys() - supports.keys():
            raise SamplingError(f"{method} returned {name!r}, which is no parameter. {suggestion(name, supports)}")
        for name, support in supports.items():
            if name not in batch or np.shape(batch[name]) != (_BATCH, *support.shape):
                raise SamplingError(f"{method} must return an array of shape {(_BATCH, *support.shape)} for {name!r}.")
        return {name: np.asarray(batch[name]) for name in supports}

    def _row(self, values: dict[str, Any]) -> Floats:
        flat = self.density.flat
        try:
            with np.errstate(all="ignore"):
                position = flat.unconstrain(values, self._start)
            if self.density.log_density(position) == -np.inf:
                raise ModelError(f"The density is zero at {flat.describe(position)}.")
        except (ModelError, OutsideDomain) as error:
            raise SamplingError(f"{type(self._sampler).__name__}.draw made an impossible draw. {error}") from None
        return self.density.shared.variables.row(flat.with_derived(values))
