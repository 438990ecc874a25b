"""The base class of samplers whose transition is a native kernel."""

import ctypes
from abc import abstractmethod

import numpy as np

from mcstat.samplers import settings
from mcstat.samplers.chain import Chain, Setup
from mcstat.samplers.markov import MarkovSampler
from mcstat.samplers.native.chain import NativeChain
from mcstat.samplers.native.kernel import ADAPT, ALARMS, INITIALIZE, STEP, Kernel, Walker, decoded, stat_fields
from mcstat.samplers.state import State
from mcstat.targets.target import overrides

_KERNEL_FUNCTION = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)


class NativeSampler(MarkovSampler):
    """Its three methods call the same kernel as the native loop, so a subclass may override or combine them."""

    __slots__ = ()

    @abstractmethod
    def _kernel(self, walker: Walker) -> Kernel:
        """A kernel whose tuning is valid as it stands, and does not depend on the walker's position."""

    def initialize(self, state: State, rng: np.random.Generator) -> State:
        return _bridge(self, state).act(INITIALIZE, state, rng, *state._density.clock)

    def step(self, state: State, rng: np.random.Generator) -> State:
        return _bridge(self, state).act(STEP, state, rng, *state._density.clock)

    def adapt(self, state: State, rng: np.random.Generator, iteration: int, warmup: int) -> State:
        return _bridge(self, state).act(ADAPT, state, rng, iteration, warmup)

    def _checked_kernel(self, walker: Walker) -> Kernel:
        """Native code checks no bounds, and a subclass may have redeclared a setting without its check."""
        settings.recheck(self)
        return self._kernel(walker)

    def _may_need_gradient(self) -> bool:
        return self._is_overridden()

    def _needs_block_density(self) -> bool:
        """Whether, as a Gibbs block, the kernel evaluates its walker's density."""
        return True

    def _is_overridden(self) -> bool:
        return any(overrides(self, NativeSampler, method) for method in ("initialize", "step", "adapt"))

    def _chain(self, setup: Setup) -> Chain:
        return super()._chain(setup) if self._is_overridden() else NativeChain(self, setup)


class _Bridge:
    """Runs a kernel on a `State`. One that a user's sampler calls keeps its tuning under a name of its own."""

    def __init__(self, sampler: NativeSampler, state: State) -> None:
        density = state._density
        sampler._check(density.shared)
        walker = Walker(density)
        self._kernel = sampler._checked_kernel(walker)
        self._function = _KERNEL_FUNCTION(self._kernel.function)
        self._prefix = "" if sampler is density.sampler else f"{sampler!r}."
        self._defaults = self._kernel.tuning.export()
        self._loaded: object = None

    def act(self, action: int, state: State, rng: np.random.Generator, iteration: int, warmup: int) -> State:
        kernel, walker, prefix = self._kernel, self._kernel.walker, self._prefix
        if state.tuning is not self._loaded:
            own = {name.removeprefix(prefix): x for name, x in state.tuning.items() if name.startswith(prefix)}
            kernel.tuning.restore(self._defaults if action == INITIALIZE else self._defaults | own)
        walker.move_to(state)
        walker.random.use(rng)
        walker.iteration, walker.warmup = iteration, warmup
        self._function(kernel.address, action)
        walker.raise_if_halted()
        moved = walker.state()._with(state.tuning, state.stats)
        if action == STEP:
            stats = {
                name: decoded(kernel.stats.words[[word]], kind)[0] for name, word, kind in stat_fields(kernel.stats)
            }
            # A later kernel in the same step must not clear an earlier one's alarm.
            alarms = {name: True for name in ALARMS if state.stats.get(name)}
            moved = moved.with_stats(**stats | alarms)
        else:
            moved = moved.with_tuning(**{prefix + name: x for name, x in kernel.tuning.export().items()})
        self._loaded = moved.tuning
        return moved


def _bridge(sampler: NativeSampler, state: State) -> _Bridge:
    return state._density.attachment(sampler, lambda: _Bridge(sampler, state))
