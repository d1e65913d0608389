"""A smooth baseline through the cells of a trace that are clear of peaks."""

import numpy as np

from msw_flow.kernels.auto.trace import CELL
from msw_flow.kernels.jit import Flags, Floats, inner

# Tuned on simulations.
_BEND = 3.5  # The baseline bends within this many cells,
_BENDS = 90  # or this many times in a short spectrum,
_TIGHTEST_BEND = 1.5  # but not within fewer cells than this.
_VALLEY = 12  # A valley stands in for the baseline if no cell this near is clear.
_UNUSED = 1e-9  # The weight of a cell under a peak. Derived: it only keeps the equations solvable.


@inner
def _whittaker(values: Floats, weights: Floats, stiffness: float) -> Floats:
    """Least squares with a penalty on second differences (Eilers 2003), by a banded Cholesky solve.

    `near` and `far` are the factor's two diagonals below the main one, and `coupling` is `near` times its
    pivot. Names that end in 1 and 2 are those of the rows one and two before.
    """
    n = len(values)
    near = np.zeros(n + 2)
    far = np.zeros(n + 2)
    out = np.zeros(n + 2)
    coupling = inverse = solved1 = solved2 = 0.0
    for i in range(n):
        # Whether a second difference starts, is centred, or ends here.
        starts = i + 2 < n
        centred = 0 < i < n - 1
        ends = i >= 2
        diagonal = weights[i] + stiffness * (starts + 4 * centred + ends)
        pivot = diagonal - stiffness * far[i] - coupling * coupling * inverse
        solved = weights[i] * values[i] - near[i + 1] * solved1 - far[i] * solved2
        coupling = -2 * stiffness * (starts + centred) - coupling * far[i + 1]
        inverse = 1 / pivot
        near[i + 2] = coupling * inverse
        far[i + 2] = stiffness * starts * inverse
        out[i] = solved * inverse
        solved1, solved2 = solved, solved1
    for i in range(n - 1, -1, -1):
        out[i] -= near[i + 2] * out[i + 1] + far[i + 2] * out[i + 2]
    return out


@inner
def subtract_baseline(smooth: Floats, clear: Flags, packed: bool) -> Floats:
    """`smooth` less its baseline. In a `packed` spectrum, hardly any cell is clear."""
    cells = len(clear)
    level = np.empty(cells)
    weights = np.empty(cells)
    for c in range(cells):
        j = c * CELL
        level[c] = (smooth[j] + smooth[j + 1] + smooth[j + 2] + smooth[j + 3]) / CELL
        weights[c] = 1.0 if clear[c] else _UNUSED
    # Where peaks follow without a pause, the deepest valleys have to stand in for the baseline.
    reach = 1 if packed else _VALLEY
    for c in range(cells):
        if clear[c] or level[c] > min(level[max(c - 1, 0)], level[min(c + 1, cells - 1)]):
            continue
        lowest = True
        for other in range(max(c - reach, 0), min(c + reach + 1, cells)):
            lowest = lowest and not clear[other] and level[other] >= level[c]
        if lowest:
            weights[c] = 1.0
            for j in range(c * CELL, (c + 1) * CELL):
                level[c] = min(level[c], smooth[j])
    bend = min(max(cells / _BENDS, _TIGHTEST_BEND), _BEND)
    fit = _whittaker(level, weights, bend * bend * bend * bend)
    # Between the centres of cells the baseline is straight, and so it is beyond the outermost.
    rise = np.empty(len(smooth))
    for c in range(cells - 1):
        centre = (c + 0.5) * CELL - 0.5
        slope = (fit[c + 1] - fit[c]) / CELL
        first = c * CELL + CELL // 2 if c else 0
        end = (c + 1) * CELL + CELL // 2 if c < cells - 2 else len(smooth)
        for j in range(first, end):
            rise[j] = smooth[j] - fit[c] - (j - centre) * slope
    return rise
