"""Python methods that native code can call."""

import ctypes
import weakref
from collections.abc import Callable
from typing import Any


class Callback:
    """A bound method as a C function of `arity` integers. It must not raise, and its owner must keep this object.

    The owner is held weakly, so that a chain's memory is freed as soon as the chain is.
    """

    def __init__(self, method: Callable[..., int], arity: int) -> None:
        weak: Any = weakref.WeakMethod(method)
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * arity)
        self._function = prototype(lambda *arguments: weak()(*arguments))
        self.address = ctypes.cast(self._function, ctypes.c_void_p).value or 0
