"""What native code is written with: a compiler with a safe cache, shared structs and pointer arithmetic."""

from mcstat._engine.native.compiling import Native, jit, jit_reduction
from mcstat._engine.native.intrinsics import call_float, call_int, select, shifted
from mcstat._engine.native.structs import Floats, Ints, Struct

__all__ = [
    "Floats",
    "Ints",
    "Native",
    "Struct",
    "call_float",
    "call_int",
    "jit",
    "jit_reduction",
    "select",
    "shifted",
]
