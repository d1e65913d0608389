"""Lanes as LLVM vectors.

LLVM cannot prove that the streams of an in-place FFT are distinct, so it leaves such loops
scalar. Spelling the vectors out is several times faster, and LLVM lowers them to whatever
the processor has (AVX-512, AVX2, NEON). Lanes never mix, so every processor rounds alike.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from msw_flow.kernels.jit import Floats, kernel

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_LANES = _Lanes()


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    if kind.layout != "C" or kind.ndim != 1 or kind.dtype != types.float64:
        raise TypeError(f"lanes need a contiguous float64 vector, not {kind}")
    record = context.make_array(kind)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(LANES - 1))):
            cgutils.do_boundscheck(context, builder, end, record.nitems)
    return builder.bitcast(builder.gep(record.data, [index]), _VECTOR.as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, signature.args[0], *args), align=8)

    return _LANES(array, types.intp), emit


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _address(context, builder, signature.args[0], *args[:2]), align=8)

    return types.void(array, types.intp, _LANES), emit


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), args[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _LANES(types.float64), emit


@intrinsic
def _interleave(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        order = [lane + side for lane in range(LANES) for side in (0, LANES)]
        halves = [_shuffle(builder, args[0], args[1], part) for part in (order[:LANES], order[LANES:])]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(_LANES, 2)(_LANES, _LANES), emit


@intrinsic
def _above(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *args), ir.IntType(LANES))
        return builder.zext(bits, ir.IntType(64))

    return types.int64(_LANES, _LANES), emit


@intrinsic
def _larger(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *args), *args)

    return _LANES(_LANES, _LANES), emit


@intrinsic
def _lowest_bit(_: Any, bits: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), emit


def _define(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args)

        return _LANES(_LANES, _LANES), emit

    @overload(symbol, strict=False)
    def choose(a: Any, b: Any) -> Any:
        return (lambda a, b: apply(a, b)) if a == b == _LANES else None  # type: ignore


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")

# Kernels call these without the typing context that the definitions above receive.
load: Any = _load
store: Any = _store
splat: Any = _splat
interleave: Any = _interleave
above: Any = _above
larger: Any = _larger
lowest_bit: Any = _lowest_bit


@kernel
def _use_all(values: Floats) -> int:
    low, high = interleave(load(values, 0), splat(2.0))
    store(values, 0, larger(low * high - low, low + high))
    return lowest_bit(above(load(values, 0), splat(4.0)))


def check() -> None:
    """Raise unless every operation compiles, and gives what it should."""
    values = np.arange(8.0)
    if _use_all(values) != 2 or values.tolist() != [4, 4, 6, 4, 10, 4, 18, 4]:
        raise ArithmeticError("The vector instructions gave a wrong result.")
