"""Sixteen real circular convolutions at once, by an FFT over SIMD lanes.

One *point* of the work array is 16 numbers: eight real parts, then eight imaginary parts. Each
of the 16 holds a different block of the signal, which is possible because the filter is real.
The forward transform leaves frequencies in bit-reversed order and the inverse starts from that
order, so nothing is ever sorted. SciPy's FFT would do the same sums, but it cannot be called
from a kernel, and returning to Python for each scale costs both time and the GIL.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from msw_flow.kernels.jit import Floats, borrowing, inline, integer
from msw_flow.kernels.simd import LANES, load, splat, store

POINT = 2 * LANES
_CACHED = 256  # Points whose passes all run before moving on: 32 KiB, within a first-level cache.


@lru_cache(maxsize=8)
def twiddles(size: int) -> Floats:
    """Roots of unity for all passes up to `size`: w, w², w³ as six numbers at 6 * (quarter + j)."""
    table = np.zeros((size // 2, 3), complex)
    for power in range(size.bit_length() - 2):
        quarter = 1 << power
        table[quarter : 2 * quarter] = np.exp(-0.5j * np.pi / quarter * np.outer(range(quarter), (1, 2, 3)))
    return table.view(float).ravel()


def response(taps: Floats, size: int, lead: int) -> Floats:
    """What `filtered` multiplies by so that output i is `sum(taps[k] * block[i + lead + k])`."""
    spectrum = np.conj(np.fft.fft(np.concatenate([np.zeros(lead), taps]), size)) / size
    order = np.zeros(1, int)
    while len(order) < size:
        order = np.concatenate([2 * order, 2 * order + 1])
    return spectrum[order].view(float)


@inline
def _get(work: Floats, point: int) -> Any:
    return load(work, point * POINT), load(work, point * POINT + LANES)


@inline
def _put(work: Floats, point: int, value: Any) -> None:
    store(work, point * POINT, value[0])
    store(work, point * POINT + LANES, value[1])


@inline
def _times(value: Any, table: Floats, at: int, sign: float) -> Any:
    """Multiply by the complex number at `at`, or with a negative `sign` by its conjugate."""
    re, im = splat(table[np.uintp(at)]), splat(table[np.uintp(at + 1)])
    if sign > 0:
        return value[0] * re - value[1] * im, value[1] * re + value[0] * im
    return value[0] * re + value[1] * im, value[1] * re - value[0] * im


@inline
def _butterfly(a: Any, b: Any) -> Any:
    return (a[0] + b[0], a[1] + b[1]), (a[0] - b[0], a[1] - b[1])


@inline
def _dft4(a: Any, b: Any, c: Any, d: Any) -> Any:
    even, even_gap = _butterfly(a, c)
    odd, odd_gap = _butterfly(b, d)
    first, third = _butterfly(even, odd)
    second = (even_gap[0] + odd_gap[1], even_gap[1] - odd_gap[0])
    fourth = (even_gap[0] - odd_gap[1], even_gap[1] + odd_gap[0])
    return first, second, third, fourth


@borrowing
def _forward_pass(work: Floats, roots: Floats, start: int, stop: int, q: int) -> None:
    for group in range(start, stop, 4 * q):
        for j in range(q):
            i, w = group + j, 6 * (q + j)
            a, b, c, d = _dft4(_get(work, i), _get(work, i + q), _get(work, i + 2 * q), _get(work, i + 3 * q))
            _put(work, i, a)
            _put(work, i + q, _times(c, roots, w + 2, 1.0))
            _put(work, i + 2 * q, _times(b, roots, w, 1.0))
            _put(work, i + 3 * q, _times(d, roots, w + 4, 1.0))


@borrowing
def _inverse_pass(work: Floats, roots: Floats, start: int, stop: int, q: int) -> None:
    for group in range(start, stop, 4 * q):
        for j in range(q):
            i, w = group + j, 6 * (q + j)
            a, d, c, b = _dft4(
                _get(work, i),
                _times(_get(work, i + 2 * q), roots, w, -1.0),
                _times(_get(work, i + q), roots, w + 2, -1.0),
                _times(_get(work, i + 3 * q), roots, w + 4, -1.0),
            )
            _put(work, i, a)
            _put(work, i + q, b)
            _put(work, i + 2 * q, c)
            _put(work, i + 3 * q, d)


@inline
def _smallest_radix(size: int) -> int:
    """2 for an odd power of two, where one radix-2 pass is left over; otherwise 4."""
    return 4 if size & 0x5555555555555555 else 2


@borrowing
def forward(work: Floats, roots: Floats, size: int) -> None:
    """Transform `size` points in place."""
    q = size // 4
    while q >= 1:
        _forward_pass(work, roots, integer(0), size, q)
        q //= 4
    if _smallest_radix(size) == 2:
        for i in range(0, size, 2):
            a, b = _butterfly(_get(work, i), _get(work, i + 1))
            _put(work, i, a)
            _put(work, i + 1, b)


@borrowing
def filtered(spectrum: Floats, gain: Floats, roots: Floats, size: int, work: Floats) -> None:
    """Write to `work` the inverse transform of `spectrum` times `gain`."""
    radix, piece = _smallest_radix(size), min(size, _CACHED)
    q = radix
    for start in range(0, size, piece):
        for i in range(start, start + piece, radix):
            a = _times(_get(spectrum, i), gain, 2 * i, 1.0)
            b = _times(_get(spectrum, i + 1), gain, 2 * i + 2, 1.0)
            if radix == 2:
                a, b = _butterfly(a, b)
            else:
                c = _times(_get(spectrum, i + 2), gain, 2 * i + 4, 1.0)
                d = _times(_get(spectrum, i + 3), gain, 2 * i + 6, 1.0)
                a, d, c, b = _dft4(a, c, b, d)
                _put(work, i + 2, c)
                _put(work, i + 3, d)
            _put(work, i, a)
            _put(work, i + 1, b)
        q = radix
        while 4 * q <= piece:
            _inverse_pass(work, roots, start, start + piece, q)
            q *= 4
    while q < size:
        _inverse_pass(work, roots, integer(0), size, q)
        q *= 4
