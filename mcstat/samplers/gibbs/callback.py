"""A sampler that is written in Python, as a kernel that native code can call."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mcstat._engine.native.callbacks import Callback
from mcstat._engine.native.structs import StructArray
from mcstat.errors import SamplingError
from mcstat.samplers.markov import MarkovSampler
from mcstat.samplers.markov_chain import checked_stat, checked_state, checked_step
from mcstat.samplers.native.kernel import INITIALIZE, STEP, Kernel, Walker
from mcstat.samplers.state import State

_MOST_STATS = 24


class _Tuning:
    address = 0

    def __init__(self, walker: Walker) -> None:
        self._blank = walker.state()
        self.values = self._blank.tuning

    def export(self) -> dict[str, Any]:
        return dict(self.values)

    def restore(self, values: Mapping[str, Any]) -> None:
        self.values = self._blank.with_tuning(**values).tuning


class _Stats(StructArray):
    """Names are known only once a step has attached them. The first words are for booleans, the rest for floats."""

    def __init__(self) -> None:
        super().__init__(np.zeros(2 * _MOST_STATS, dtype=np.int64))
        self.words[_MOST_STATS:].view(np.float64)[:] = np.nan
        self.blank = self.words.copy()
        self._places: dict[str, tuple[int, type]] = {}

    def fields(self) -> list[tuple[str, int, Any]]:
        return [(name, word, kind) for name, (word, kind) in self._places.items()]

    def fill(self, stats: Mapping[str, Any]) -> None:
        self.words[:] = self.blank
        for name, value in stats.items():
            is_flag = isinstance(checked_stat(name, value), bool | np.bool_)
            if name not in self._places:
                if len(self._places) == _MOST_STATS:
                    raise SamplingError(f"A block can have {_MOST_STATS} statistics at most.")
                self._places[name] = (len(self._places), bool) if is_flag else (_MOST_STATS + len(self._places), float)
            word, kind = self._places[name]
            (self.words if kind is bool else self.words.view(np.float64))[word] = kind(value)


class CallbackKernel(Kernel):
    def __init__(self, sampler: MarkovSampler, walker: Walker) -> None:
        self._sampler = walker.source.sampler = sampler
        self._tuning, self._stats = _Tuning(walker), _Stats()
        self._latest: Mapping[str, Any] = {}
        self._callback = Callback(self._act_or_halt, arity=2)
        super().__init__(
            function=self._callback.address, walker=walker, tuning=self._tuning, stats=self._stats, calls_python=True
        )

    def _act_or_halt(self, own_address: int, action: int) -> int:
        try:
            with np.errstate(all="ignore"):
                self.walker.move_to(self._act(action))
        except BaseException as error:
            self.walker.source.evaluator.fail(error)
        return 0

    def _act(self, action: int) -> State:
        sampler, walker, rng = self._sampler, self.walker, self.walker.random.generator
        walker.source.clock = walker.iteration, walker.warmup
        state = walker.state()._with(self._tuning.values, self._latest)
        if action == STEP:
            state = checked_step(sampler, state, rng)
            self._latest = state.stats
            self._stats.fill(state.stats)
        elif action == INITIALIZE:
            state = checked_state(sampler, "initialize", sampler.initialize(state, rng), walker.source)
        else:
            state = checked_state(sampler, "adapt", sampler.adapt(state, rng, *walker.source.clock), walker.source)
        self._tuning.values = state.tuning
        return state
