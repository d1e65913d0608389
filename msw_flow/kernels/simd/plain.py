"""Lanes as a tuple of eight numbers, by numba's public interface alone."""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple

from numba.extending import overload

from msw_flow.kernels.jit import Floats, inline


class Lanes(NamedTuple):
    a: float
    b: float
    c: float
    d: float
    e: float
    f: float
    g: float
    h: float


def _lanewise(do: Callable[[float, float], float]) -> Callable[[Lanes, Lanes], Lanes]:
    def apply(x: Lanes, y: Lanes) -> Lanes:
        lower = do(x.a, y.a), do(x.b, y.b), do(x.c, y.c), do(x.d, y.d)
        upper = do(x.e, y.e), do(x.f, y.f), do(x.g, y.g), do(x.h, y.h)
        return Lanes(*(lower + upper))

    return inline(apply)


def _define(symbol: Callable[[float, float], float]) -> None:
    apply = _lanewise(symbol)

    @overload(symbol, strict=False)
    def choose(x: Any, y: Any) -> Any:
        if getattr(x, "instance_class", None) is getattr(y, "instance_class", None) is Lanes:
            return lambda x, y: apply(x, y)
        return None


_define(operator.add)
_define(operator.sub)
_define(operator.mul)


@inline
def _larger(x: float, y: float) -> float:
    return x if x > y else y


larger = _lanewise(_larger)


@inline
def load(array: Floats, index: int) -> Lanes:
    v = array[index : index + 8]
    return Lanes(v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7])


@inline
def store(array: Floats, index: int, lanes: Lanes) -> None:
    for k in range(8):
        array[index + k] = lanes[k]


@inline
def splat(value: float) -> Lanes:
    return Lanes(value, value, value, value, value, value, value, value)


@inline
def interleave(x: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    return Lanes(x.a, y.a, x.b, y.b, x.c, y.c, x.d, y.d), Lanes(x.e, y.e, x.f, y.f, x.g, y.g, x.h, y.h)


@inline
def above(x: Lanes, y: Lanes) -> int:
    bits = 0
    for k in range(8):
        bits |= (x[k] > y[k]) << k
    return bits


@inline
def lowest_bit(bits: int) -> int:
    position = 0
    while not bits >> position & 1:
        position += 1
    return position
