"""A bank of filters applied to one signal by overlap-save, one output row at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from msw_flow.kernels.cwt import fft
from msw_flow.kernels.cwt.fft import POINT
from msw_flow.kernels.jit import Floats, Ints, borrowing, inline, kernel
from msw_flow.kernels.simd import LANES, interleave, load, store


class Bank(NamedTuple):
    """Filters ready for `filter_row`. Neighbours of equal block size share a forward transform."""

    size: Ints  # Block size of each filter.
    reach: Ints  # Samples that a block needs on either side of its outputs.
    start: Ints  # Where each filter's response begins in `gains`.
    gains: Floats
    roots: Floats


class Workspace(NamedTuple):
    """One thread's buffers for one signal."""

    padded: Floats  # The signal, with the bank's largest reach on both sides.
    spectra: Floats
    work: Floats
    held: Ints  # The block size and reach that `spectra` was made for.


def _block_size(reach: int, length: int) -> int:
    """The power of two that filters `length` samples with the least work."""
    least = max(128, 1 << (2 * reach + LANES - 1).bit_length())

    def cost(size: int) -> float:
        batches = -(-length // (POINT * (size - 2 * reach)))
        return batches * size * (np.log2(size) + 4) * (1.25 if size > 2048 else 1)  # Out of cache.

    return min((least << k for k in range(4)), key=cost)


def build_bank(filters: Sequence[Floats], length: int) -> Bank:
    """Prepare filters, each centred on its tap `len // 2`, for signals of about `length` samples."""
    own = [-(-(len(taps) // 2) // LANES) * LANES for taps in filters]
    sizes = [_block_size(reach, length) for reach in own]
    reaches = [max(r for r, other in zip(own, sizes, strict=True) if other == size) for size in sizes]
    gains = [
        fft.response(taps, size, reach - len(taps) // 2)
        for taps, size, reach in zip(filters, sizes, reaches, strict=True)
    ]
    return Bank(
        np.array(sizes, np.int64),
        np.array(reaches, np.int64),
        np.cumsum([0, *map(len, gains)], dtype=np.int64),
        np.concatenate([*gains, []]),
        fft.twiddles(max(sizes, default=4)),
    )


@kernel
def aligned(length: int) -> Floats:
    """An empty vector that starts on a cache line, so that no load of lanes straddles two."""
    raw = np.empty(length + LANES)
    skip = -(np.intp(raw.ctypes.data) // 8) % LANES
    return raw[skip : skip + length]


@kernel
def workspace(signal: Floats, period: int, mirror: bool, bank: Bank) -> Workspace:
    """Pad `signal` on the right to `period`, by mirroring or with its last value, and wrap it round.

    The first sample is taken off. Our filters sum to zero, so that changes nothing but the
    rounding: a constant gives exact zeros, and a large offset costs no digits.
    """
    n, margin, room, largest = len(signal), 0, 0, 0
    for k in range(len(bank.size)):
        size, reach = bank.size[k], bank.reach[k]
        margin, largest = max(margin, reach), max(largest, size)
        room = max(room, -(-n // (POINT * (size - 2 * reach))) * size)
    padded = np.empty(n + 2 * margin)
    level, middle = signal[0], padded[margin:]
    for i in range(n):
        middle[i] = signal[i] - level
    for k in range(2 * margin):
        i = k - margin if k < margin else n + k - margin
        source = i % period
        if source >= n:
            source = 2 * n - 1 - source if mirror else n - 1
        padded[margin + i] = signal[source] - level
    return Workspace(padded, aligned(room * POINT), aligned(largest * POINT), np.zeros(2, np.int64))


@inline
def _transpose(source: Floats, at: int, stride: int, target: Floats, to: int, target_stride: int) -> None:
    """Copy an 8 by 8 tile, turning rows into columns."""
    a, b = load(source, at), load(source, at + stride)
    c, d = load(source, at + 2 * stride), load(source, at + 3 * stride)
    e, f = load(source, at + 4 * stride), load(source, at + 5 * stride)
    g, h = load(source, at + 6 * stride), load(source, at + 7 * stride)
    for _ in range(3):
        (a, b), (c, d), (e, f), (g, h) = (
            interleave(a, e),
            interleave(b, f),
            interleave(c, g),
            interleave(d, h),
        )
    store(target, to, a)
    store(target, to + target_stride, b)
    store(target, to + 2 * target_stride, c)
    store(target, to + 3 * target_stride, d)
    store(target, to + 4 * target_stride, e)
    store(target, to + 5 * target_stride, f)
    store(target, to + 6 * target_stride, g)
    store(target, to + 7 * target_stride, h)


@borrowing
def _gather(signal: Floats, step: int, size: int, blocks: Floats) -> None:
    """Lay 16 blocks of `signal`, `step` apart, across the lanes. Zeros follow the signal's end."""
    for half in (0, LANES):
        for i in range(0, size, LANES):
            at = half * step + i
            if at + (LANES - 1) * step + LANES <= len(signal):
                _transpose(signal, at, step, blocks, i * POINT + half, POINT)
                continue
            for lane in range(LANES):
                for k in range(LANES):
                    j = at + lane * step + k
                    blocks[(i + k) * POINT + half + lane] = signal[j] if j < len(signal) else 0.0


@kernel
def row_buffer(length: int, bank: Bank) -> Floats:
    """Room for one output row, which `filter_row` fills in whole batches of blocks."""
    room = length
    for k in range(len(bank.size)):
        batch = POINT * (bank.size[k] - 2 * bank.reach[k])
        room = max(room, -(-length // batch) * batch)
    return aligned(room)


@kernel
def filter_row(space: Workspace, length: int, bank: Bank, k: int, row: Floats) -> None:
    """Write the output of filter `k` to the first `length` places of a `row_buffer`."""
    size, reach = bank.size[k], bank.reach[k]
    step = size - 2 * reach
    stale = space.held[0] != size or space.held[1] != reach
    space.held[0], space.held[1] = size, reach
    signal = space.padded[(len(space.padded) - length) // 2 - reach :]
    gain = bank.gains[bank.start[k] : bank.start[k + 1]]
    for batch, first in enumerate(range(0, length, POINT * step)):
        spectrum = space.spectra[batch * size * POINT : (batch + 1) * size * POINT]
        if stale:
            _gather(signal[first:], step, size, spectrum)
            fft.forward(spectrum, bank.roots, size)
        fft.filtered(spectrum, gain, bank.roots, size, space.work)
        for half in (0, LANES):
            if first + half * step < length:
                for i in range(0, step, LANES):
                    _transpose(space.work, i * POINT + half, POINT, row, first + half * step + i, step)


@kernel
def filter_all(signal: Floats, period: int, mirror: bool, bank: Bank, out: Floats) -> None:
    """Write each filter's output to its row of `out`."""
    n = len(signal)
    space, row = workspace(signal, period, mirror, bank), row_buffer(n, bank)
    for k in range(len(bank.size)):
        filter_row(space, n, bank, k, row)
        for i in range(n):
            out[k, i] = row[i]
