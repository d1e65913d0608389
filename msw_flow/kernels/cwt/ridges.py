"""Linking the maxima of neighbouring levels into ridges, as MassSpecWavelet does."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.jit import Flags, Floats, Ints, inline, integer, kernel

ABSENT = -1


class Walk(NamedTuple):
    """How to go through the levels."""

    levels: Ints  # In the order of the visit.
    scales: Floats  # These three have one entry per level.
    reach: Ints
    skipped: Flags
    max_gap: int


@inline
def _nearest(marks: Ints, position: int, reach: int, hint: int) -> tuple[int, int]:
    """The mark nearest to `position` within `reach`, the left one on a tie; and a hint for the next."""
    low, high = 0, len(marks)
    if hint > 0 and marks[hint - 1] < position:  # Ridges come in long sorted runs.
        low = hint
        if hint + 4 < high and marks[hint + 4] >= position:
            high = hint + 4
    while low < high:
        middle = (low + high) >> 1
        if marks[middle] < position:
            low = middle + 1
        else:
            high = middle
    left = position - marks[low - 1] if low > 0 else reach + 1
    right = marks[low] - position if low < len(marks) else reach + 1
    if min(left, right) > reach:
        return ABSENT, low
    return (position - left if left <= right else position + right), low


# A ridge is its newest node; a node is a row of (position, level, previous node, length, gaps).
# Ridges that are copied or cut short then share their history instead of duplicating it.
_POSITION, _LEVEL, _PREVIOUS, _LENGTH, _GAPS = range(5)


@inline
def _add_node(nodes: Ints, used: int, position: int, level: int, previous: int, gaps: int) -> None:
    nodes[used, _POSITION], nodes[used, _LEVEL] = position, level
    nodes[used, _PREVIOUS], nodes[used, _GAPS] = previous, gaps
    nodes[used, _LENGTH] = 1 if previous == ABSENT else nodes[previous, _LENGTH] + 1


@kernel
def _settle_collisions(nodes: Ints, live: Ints, holder: NDArray[np.int32], ended: list[int]) -> int:
    """Keep the longest ridge at each position, and return how many are left at the front of `live`.

    `holder` is all ABSENT on entry, and marks the held positions on return.
    """
    count = len(live)
    members, winner, rank = np.zeros(count, np.int64), np.empty(count, np.int64), np.zeros(count, np.int64)
    collisions, collided = np.empty(count, np.int64), 0
    for k in range(count):
        position = nodes[live[k], _POSITION]
        if holder[position] == ABSENT:
            holder[position] = winner[k] = k
        first = holder[position]
        if members[first] == 1:
            collisions[collided] = first
            collided += 1
        if nodes[live[k], _LENGTH] > nodes[live[winner[first]], _LENGTH]:
            winner[first], rank[first] = k, members[first]
        members[first] += 1
    # An oddity of R: it looks up the survivor's rank within its collision in the whole list,
    # and records a copy of that unrelated ridge as ended.
    for first in collisions[:collided]:
        ended.append(live[rank[first]])
    kept = 0
    for k in range(count):
        if winner[holder[nodes[live[k], _POSITION]]] == k:
            live[kept] = live[k]
            kept += 1
    return kept


@kernel
def _unique_paths(nodes: Ints, ridges: list[int], levels: int, length: int) -> Ints:
    """One row of positions per ridge. Of ridges that end on one level and position, the first stays."""
    paths = np.full((len(ridges), levels), ABSENT, np.int64)
    latest, earlier, count = np.full(length, ABSENT, np.int32), np.empty(len(ridges), np.int64), 0
    last_level = np.empty(len(ridges), np.int64)
    for node in ridges:
        position, level = nodes[node, _POSITION], nodes[node, _LEVEL]
        twin = integer(latest[position])
        while twin != ABSENT and last_level[twin] != level:
            twin = earlier[twin]
        if twin != ABSENT:
            continue
        earlier[count], latest[position], last_level[count] = latest[position], count, level
        while node != ABSENT:
            paths[count, nodes[node, _LEVEL]] = nodes[node, _POSITION]
            node = nodes[node, _PREVIOUS]
        count += 1
    return paths[:count]


@kernel
def _with_room(nodes: Ints, needed: int) -> Ints:
    if needed <= len(nodes):
        return nodes
    grown = np.empty((2 * needed, 5), np.int64)
    for k in range(len(nodes)):
        for field in range(5):
            grown[k, field] = nodes[k, field]
    return grown


@kernel
def track(marks: Ints, bounds: Ints, length: int, walk: Walk) -> Ints:
    """Positions by ridge and level, ABSENT where a ridge does not reach.

    The maxima of level j are `marks[bounds[j, 0] : bounds[j, 1]]`.
    """
    nodes, used = np.empty((2 * len(marks) + 16, 5), np.int64), 0
    live, count = np.empty(len(marks) + 1, np.int64), 0
    ended = [integer(0) for _ in range(0)]
    holder = np.full(length, ABSENT, np.int32)
    seeds = marks[:0]
    for visit, level in enumerate(walk.levels):
        here, scale = marks[bounds[level, 0] : bounds[level, 1]], walk.scales[level]
        nodes = _with_room(nodes, used + count + len(seeds) + len(here))
        if visit > 0 and walk.skipped[level]:
            for k in range(count):
                _add_node(nodes, used, nodes[live[k], _POSITION], level, live[k], nodes[live[k], _GAPS])
                live[k], used = used, used + 1
            continue
        if visit > 0 and count == 0 and len(seeds) == 0:
            # An oddity of R: with no live ridge, a level's maxima are starting points only.
            seeds = here
            continue
        moved, hint = 0, 0
        for k in range(count + len(seeds)):
            node = live[k] if count else ABSENT
            start = nodes[node, _POSITION] if count else seeds[k]
            position, hint = _nearest(here, start, walk.reach[level], hint)
            gaps = 0
            if position == ABSENT:
                if node == ABSENT:
                    continue
                if nodes[node, _GAPS] > walk.max_gap and scale >= 2:
                    for _ in range(nodes[node, _GAPS]):
                        node = nodes[node, _PREVIOUS]
                    ended.append(node)
                    continue
                position, gaps = start, nodes[node, _GAPS] + 1
            _add_node(nodes, used, position, level, node, gaps)
            live[moved], moved, used = used, moved + 1, used + 1
        seeds = marks[:0]
        count = held = _settle_collisions(nodes, live[:moved], holder, ended)
        if scale >= 2 or visit == 0:
            for position in here:
                if holder[position] == ABSENT:
                    _add_node(nodes, used, position, level, integer(ABSENT), integer(0))
                    live[count], count, used = used, count + 1, used + 1
        for node in live[:held]:
            holder[nodes[node, _POSITION]] = ABSENT
    ridges = [live[k] for k in range(count)]
    for node in ended:
        ridges.append(node)
    return _unique_paths(nodes, ridges, len(bounds), length)


def pack(levels: list[Ints]) -> tuple[Ints, Ints]:
    """The `marks` and `bounds` of `track`, from one array of maxima per level."""
    edges = np.cumsum([0, *map(len, levels)], dtype=np.int64)
    return np.concatenate(levels, dtype=np.int64), np.column_stack([edges[:-1], edges[1:]])


def finest(paths: Ints) -> Ints:
    """Where each ridge stands at its finest level. That is the `index` of its peak."""
    return paths[np.arange(len(paths)), (paths != ABSENT).argmax(axis=1)]
