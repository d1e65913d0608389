"""Learning a spectrum that still has its noise: its widths, its background, and the limit for a peak."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto import widths
from msw_flow.kernels.auto.background import Background, counting_factor, learn
from msw_flow.kernels.auto.carpet import noise_under_carpet
from msw_flow.kernels.auto.gaps import usual_step
from msw_flow.kernels.auto.landmarks import CLEAR, Landmarks, landmarks
from msw_flow.kernels.auto.noise import threshold
from msw_flow.kernels.auto.prepare import Signal, prepare
from msw_flow.kernels.auto.trace import CELL, NARROWEST, Trace, trace
from msw_flow.kernels.jit import Flags, Floats, Ints

# Tuned on simulations.
ODD = 2.5  # A landmark this many times wider or narrower than the trend does not follow it.
LEAST_WIDTHS = 2000.0  # A shorter spectrum keeps this one's limit, so that cropping adds no peaks.
_SCALES_TRIED = 8  # In effect, when the width is learned from doubtful peaks.
_LEAST_REACH = 1.2  # A landmark occupies at least this many widths on either side,
_LOST = 3.0  # and as far as a Gaussian has this score.
_FEWEST_OBSERVED = 4


class Model(NamedTuple):
    """What one spectrum has shown of itself."""

    signal: Signal
    trace: Trace
    background: Background
    factor: Floats  # The noise at each point of the grid, over that on the baseline.
    counting_share: float
    limit: float
    odd: Landmarks  # Those whose width is far from the trend.
    broad: Flags  # The points under those that are wider.
    carpet_noise: Floats | None  # See `noise_under_carpet`.


def learn_model(
    mz: Floats, y: Floats, low: float, span: float, false_peaks: float, fwhm: Floats | None
) -> Model:
    """`y` has a positive `span` above its least value, `low`. `fwhm` may be known for each sample, in m/z."""
    given = None if fwhm is None else fwhm / usual_step(mz)
    signal = prepare(mz, y, low, span, spikes=given is None or bool(given.min() >= NARROWEST))
    length = len(signal.y)
    marks = landmarks(signal)
    if given is None:
        knots = widths.learned(marks, length)
    else:
        knots = given[signal.source[np.linspace(0, length - 1, widths.KNOTS).astype(np.int64)]]
    traced = trace(signal.y, knots)
    clear = marks[marks["score"] >= CLEAR]
    occupied, broad, odd = _cover(clear, traced)
    background = learn(signal, traced, occupied, len(clear))
    width_count = length * float((1 / np.maximum(knots, NARROWEST)).sum()) / len(knots)
    tries = _SCALES_TRIED if given is None and not len(clear) else 1
    limit = threshold(tries * max(width_count, LEAST_WIDTHS), false_peaks)
    # The noise is an estimate, so the score follows Student's t (to first order; Fisher 1925).
    limit *= 1 + (limit**2 + 1) / (4 * max(background.observed, _FEWEST_OBSERVED))
    factor, share = counting_factor(signal, traced, background)
    carpet_noise = noise_under_carpet(signal, traced, background, len(clear))
    odd = odd if given is None else odd[:0]
    return Model(signal, traced, background, factor, share, limit, odd, broad, carpet_noise)


def points_at(grid: Ints, places: Floats) -> Ints:
    """For each of these samples, the first point of the grid at or after it, or else the last."""
    return np.minimum(grid.searchsorted(np.ceil(places).astype(np.int64)), len(grid) - 1)


def _cover(clear: Landmarks, traced: Trace) -> tuple[Flags, Flags, Landmarks]:
    """The cells under these landmarks, the points under the broad ones, and those of odd width."""
    grid = traced.grid
    width = clear["width"]
    reach = width * np.maximum(_LEAST_REACH, np.sqrt(np.log(clear["score"] / _LOST) / 2))
    first = points_at(grid, clear["place"] - reach)
    last = points_at(grid, clear["place"] + reach)
    ratio = width / traced.width[first // CELL]
    cells = len(grid) // CELL
    starts = np.bincount(first // CELL, minlength=cells + 2)
    ends = np.bincount(last // CELL + 1, minlength=cells + 2)
    occupied = (starts - ends).cumsum()[:cells] > 0
    wide = ratio > ODD
    broad = np.zeros(len(grid), bool)
    for low, high in zip(first[wide], last[wide], strict=True):
        broad[low : high + 1] = True
    return occupied, broad, clear[wide | ((ratio < 1 / ODD) & (width > NARROWEST))]
