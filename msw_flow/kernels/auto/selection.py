"""From the maxima of all filters to one list of candidates, with one row at most for a sample."""

import math

import numpy as np

from msw_flow.kernels.auto.candidates import (
    CANDIDATE,
    Candidates,
    Evidence,
    carpet_peaks,
    near_taken,
    part_doublets,
    shoulders,
    summits,
)
from msw_flow.kernels.auto.model import ODD, Model
from msw_flow.kernels.auto.prepare import Signal
from msw_flow.kernels.auto.trace import CELL
from msw_flow.kernels.jit import Flags, Floats, Ints, brief_kernel, flag, integer, kernel

# Tuned on edge cases.
_SMOOTHED_HEIGHT = 0.7  # What the matched filter leaves of a peak's height.
_NEAR_SAMPLES = 2.0  # A landmark is found already if a peak lies this near, or within half its width.
_SURE = 2.0  # A narrow landmark needs this many times the limit, as noise has such ripples.


def select(model: Model, lowest_score: float) -> Candidates:
    """The candidates with at least this score, in the order of their samples."""
    trace, background = model.trace, model.background
    taken = np.full(len(trace.grid), False)
    evidence = Evidence(trace, background, model.factor, model.broad, model.limit, lowest_score, taken)
    table = _with_odd_landmarks(all_maxima(evidence, model.signal.y, model.carpet_noise), model)
    is_peak = (table["apart"] > 0) & (table["score"] >= model.limit)
    index = model.signal.source[np.rint(table["place"]).astype(np.int64)]
    with_misses = lowest_score < model.limit
    kept = one_for_a_place(table, is_peak, model.signal, trace.grid, background.rise, with_misses)
    rows = np.flatnonzero(kept)
    rows = rows[np.lexsort((~is_peak[rows], index[rows]))]
    first_at_sample = np.ones(len(rows), bool)
    first_at_sample[1:] = index[rows[1:]] != index[rows[:-1]]
    return table.take(rows[first_at_sample])


@kernel
def all_maxima(evidence: Evidence, y: Floats, carpet_noise: Floats) -> Candidates:
    """Those of each filter, the surest kind first. Each kind leaves alone what those before it have taken."""
    tops = summits(evidence)
    parts = (
        tops,
        part_doublets(evidence, y, tops),
        shoulders(evidence, flag(False)),
        shoulders(evidence, flag(True)),
        carpet_peaks(evidence, carpet_noise) if len(carpet_noise) else tops[:0],
    )
    count = 0
    for part in parts:
        count += len(part)
    table = np.empty(count, CANDIDATE)
    count = 0
    for part in parts:
        for k in range(len(part)):
            table[count] = part[k]
            count += 1
    return table


def _joined(parts: list[Candidates]) -> Candidates:
    """As `np.concatenate`, which spends long on comparing the fields of its parts."""
    return np.frombuffer(bytearray().join(part.tobytes() for part in parts), CANDIDATE)


def _with_odd_landmarks(table: Candidates, model: Model) -> Candidates:
    """Add the landmarks that filters of the trend's width have missed or merged."""
    if not len(model.odd):
        return table
    for place, width, score, height in model.odd.tolist():
        if score < model.limit:
            continue
        distance = np.abs(table["place"] - place)
        near = np.flatnonzero(distance < max(width / 2, _NEAR_SAMPLES))
        if any(table["apart"][k] and table["score"][k] >= model.limit for k in near):
            continue
        grid = model.trace.grid
        point = min(int(grid.searchsorted(math.ceil(place))), len(grid) - 1)
        usual = model.trace.width[point // CELL]
        if width > usual:  # A coarse row is too short to show noise that changes quickly.
            noise = model.background.noise[point // CELL]
            score = min(score, _SMOOTHED_HEIGHT * height / noise * np.sqrt(width / usual))
        elif height < model.background.rise[point] or score < _SURE * model.limit:
            continue
        else:  # What lies here has merged this landmark with others.
            table["apart"][(distance <= usual / 2) & (table["width"] >= usual / ODD)] = 0
        table = _joined([table, np.array([(place, width, score, point, 1)], CANDIDATE)])
    return table


@brief_kernel
def one_for_a_place(
    table: Candidates, is_peak: Flags, signal: Signal, grid: Ints, rise: Floats, with_misses: bool
) -> Flags:
    """Which rows to report. The filters see a near miss up to three times, and corners are no peaks."""
    taken = np.zeros(len(grid), np.bool_)
    kept = np.zeros(len(table), np.bool_)
    for misses in range(1 + with_misses):  # Peaks first.
        for k in range(len(table)):
            point = table[k]["point"]
            if is_peak[k] == misses or (misses and near_taken(taken, point, integer(CELL // 2))):
                continue
            # A dead stretch that runs level into a maximum makes it the corner of a slope.
            kept[k] = True
            baseline = signal.y[grid[point]] - rise[point]
            for side in range(-1, 2, 2):
                beside = grid[min(max(point + side * (CELL // 2), 0), len(grid) - 1)]
                kept[k] &= signal.live[beside] or signal.y[beside] <= baseline
            taken[point] |= kept[k]
    return kept
