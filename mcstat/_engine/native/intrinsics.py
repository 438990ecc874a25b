"""Single machine operations that Numba does not offer. They can be called from native code only."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic


@intrinsic
def shifted(typing: Any, pointer: Any, count: Any) -> Any:
    """The pointer `count` elements further on."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.gep(arguments[0], [arguments[1]], inbounds=True)

    return pointer(pointer, types.int64), generate


def _call_returning(result: Any) -> Any:
    @intrinsic
    def call(typing: Any, address: Any, *values: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            passed = cgutils.unpack_tuple(builder, arguments[1])
            prototype = ir.FunctionType(context.get_value_type(result), [each.type for each in passed])
            return builder.call(builder.inttoptr(arguments[0], prototype.as_pointer()), passed)

        return result(types.int64, types.StarArgTuple.from_types(values)), generate

    return call


# `call_int(address, *values)` calls a C function. Unlike a function passed as an argument, an address
# leaves the caller cacheable. Nothing checks the values against the callee: pass 0 and 1, not booleans.
call_int = _call_returning(types.int64)
call_float = _call_returning(types.float64)


@intrinsic
def select(typing: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """One of two floats, without a branch."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.select(*arguments)

    return types.float64(types.boolean, types.float64, types.float64), generate


def _reinterpreting(source: Any, result: Any) -> Any:
    @intrinsic
    def reinterpret(typing: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(result))

        return result(source), generate

    return reinterpret


bits_of = _reinterpreting(types.float64, types.int64)
from_bits = _reinterpreting(types.int64, types.float64)


@intrinsic
def polynomial(typing: Any, x: Any, coefficients: Any) -> Any:
    """c[0] + c[1]·x + c[2]·x² + ..., unrolled, with even and odd terms in two chains to halve the latency."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        double = ir.DoubleType()
        prototype = ir.FunctionType(double, [double] * 3)
        multiply_add = cgutils.get_or_insert_function(builder.module, prototype, "llvm.fmuladd.f64")
        square = builder.fmul(arguments[0], arguments[0])
        terms = cgutils.unpack_tuple(builder, arguments[1])

        def horner(chain: list[Any]) -> Any:
            total = chain[-1]
            for term in reversed(chain[:-1]):
                total = builder.call(multiply_add, [total, square, term])
            return total

        return builder.call(multiply_add, [horner(terms[1::2]), arguments[0], horner(terms[::2])])

    return types.float64(types.float64, coefficients), generate
