"""Local maxima of one row, as sorted positions."""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints, inline, kernel
from msw_flow.kernels.simd import LANES, above, larger, load, lowest_bit, splat, store


@kernel
def largest(row: Floats) -> float:
    """`row.max()` for finite values, eight at a time."""
    whole = len(row) - len(row) % (2 * LANES)
    first = second = splat(-np.inf)
    for i in range(0, whole, 2 * LANES):
        first, second = larger(load(row, i), first), larger(load(row, i + LANES), second)
    lanes = np.empty(LANES)
    store(lanes, 0, larger(first, second))
    top = -np.inf
    for value in lanes:
        top = max(top, value)
    for value in row[whole:]:
        top = max(top, value)
    return top


@kernel
def summits(row: Floats, least: float, found: Ints) -> int:
    """List samples of at least `least` that are above the left neighbour and not below the right."""
    n, count, floor = len(row), 0, splat(least)
    i = 1
    while i + LANES < n:
        here = load(row, i)
        bits = above(here, load(row, i - 1)) & ~(above(load(row, i + 1), here) | above(floor, here))
        while bits:
            found[count] = i + lowest_bit(bits)
            count += 1
            bits &= bits - 1
        i += LANES
    for j in range(i, n - 1):
        if row[j - 1] < row[j] >= row[j + 1] and row[j] >= least:
            found[count] = j
            count += 1
    return count


@inline
def _tops_block(row: Floats, i: int, first: int, width: int) -> bool:
    """Whether `i` is the first largest sample of the block, and above both its ends."""
    start, last = max(first, 0), min(first + width, len(row)) - 1
    value, j = row[np.uintp(i)], start
    if value <= row[np.uintp(start)] or value <= row[np.uintp(last)]:
        return False
    lanes = splat(value)
    while j + LANES <= i and above(lanes, load(row, j)) == 255:
        j += LANES
    while row[np.uintp(j)] < value:
        j += 1
    if j < i:
        return False
    while j + LANES <= last and above(load(row, j), lanes) == 0:
        j += LANES
    while j < last and row[np.uintp(j)] <= value:
        j += 1
    return j == last


@kernel
def block_maxima(row: Floats, window: float, least: float) -> Ints:
    """The `classic` and `faster` maxima that reach `least`.

    Leaving out lower marks early is safe. A mark only ever removes one that is no higher, and a
    low mark between two high ones has a whole block to itself, so they are a window apart anyway.
    """
    width = int(window)
    marks = np.empty(len(row) // 2 + 1, np.int64)
    kept, previous, alive = 0, -1, False
    block, shifted = 0, -(width // 2)
    for k in range(summits(row, least, marks)):
        i = marks[k]
        if i >= block + width:
            block = i - i % width
        shifted = block - width // 2
        if i >= shifted + width:
            shifted += width
        if not (_tops_block(row, i, block, width) or _tops_block(row, i, shifted, width)):
            continue
        close = previous >= 0 and i - previous < window
        beaten = close and row[i] < row[previous]
        if close and not beaten and alive:
            kept -= 1
        if not beaten:
            marks[kept] = i
            kept += 1
        previous, alive = i, not beaten
    return marks[:kept].copy()


@kernel
def window_sizes(row: Floats) -> Ints:
    """At each maximum or plateau centre, the longest run around it with no higher sample; else 0."""
    n = len(row)
    left, right = np.empty(n, np.int64), np.empty(n, np.int64)  # The nearest higher samples.
    for i in range(n):
        j = i - 1
        while j >= 0 and row[j] <= row[i]:
            j = left[j]
        left[i] = j
    for i in range(n - 1, -1, -1):
        j = i + 1
        while j < n and row[j] <= row[i]:
            j = right[j]
        right[i] = j
    sizes = np.zeros(n, np.int64)
    for first in range(1, n - 1):
        if row[first] > row[first - 1]:
            last = first
            while last + 1 < n and row[last + 1] == row[first]:
                last += 1
            if last + 1 < n and row[last + 1] < row[first]:
                sizes[(first + last) // 2] = right[first] - left[first] - 1
    return sizes


@kernel
def row_maxima(row: Floats, window: float, least: float, sliding: bool) -> Ints:
    """Maxima that reach `least`, by the sliding window of `new` or the blocks of `classic`."""
    if not sliding:
        return block_maxima(row, window, least)
    marks, count = window_sizes(row), 0
    for i in range(len(row)):
        if marks[i] >= window and row[i] >= least:
            marks[count] = i
            count += 1
    return marks[:count].copy()
