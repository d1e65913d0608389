"""Learning a spectrum that still has its noise: its widths, its background, and the limit for a peak."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto import widths
from msw_flow.kernels.auto.background import Background, counting_factor, learn
from msw_flow.kernels.auto.carpet import noise_under_carpet
from msw_flow.kernels.auto.census import Census
from msw_flow.kernels.auto.gaps import usual_step
from msw_flow.kernels.auto.landmarks import CLEAR, LANDMARK, Landmarks, at_least, landmarks
from msw_flow.kernels.auto.noise import threshold
from msw_flow.kernels.auto.prepare import Signal, prepare
from msw_flow.kernels.auto.trace import CELL, NARROWEST, Trace, trace
from msw_flow.kernels.bisection import place_among
from msw_flow.kernels.jit import Flags, Floats, Ints, inner, kernel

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
    carpet_noise: Floats  # See `noise_under_carpet`.


def learn_model(mz: Floats, y: Floats, census: Census, false_peaks: float, fwhm: Floats | None) -> Model:
    """`y` is not constant. `fwhm` may be known for each sample, in m/z."""
    given = None if fwhm is None else fwhm / usual_step(mz)
    signal = prepare(mz, y, census, spikes=given is None or bool(given.min() >= NARROWEST))
    length = len(signal.y)
    marks = landmarks(signal)
    if given is None:
        knots = widths.learned(marks, length)
    else:
        knots = given[signal.source[np.linspace(0, length - 1, widths.KNOTS).astype(np.int64)]]
    traced, background, factor, share, carpet_noise, broad, odd = learn_around(signal, knots, marks)
    width_count = length * sum(1 / max(knot, NARROWEST) for knot in knots.tolist()) / len(knots)
    tries = _SCALES_TRIED if given is None and not (marks["score"] >= CLEAR).any() else 1
    limit = threshold(tries * max(width_count, LEAST_WIDTHS), false_peaks)
    # The noise is an estimate, so the score follows Student's t (to first order; Fisher 1925).
    limit *= 1 + (limit**2 + 1) / (4 * max(background.observed, _FEWEST_OBSERVED))
    odd = odd if given is None else odd[:0]
    return Model(signal, traced, background, factor, share, limit, odd, broad, carpet_noise)


@kernel
def learn_around(
    signal: Signal, knots: Floats, marks: Landmarks
) -> tuple[Trace, Background, Floats, float, Floats, Flags, Landmarks]:
    """The parts of a `Model` that follow once the widths and the clear peaks are known."""
    traced = trace(signal.y, knots)
    clear = at_least(marks, CLEAR)
    occupied, broad, odd = _cover(clear, traced.grid, traced.width)
    background = learn(signal, traced, occupied, len(clear))
    factor, share = counting_factor(signal, traced, background)
    carpet_noise = noise_under_carpet(signal, traced, background, len(clear))
    return traced, background, factor, share, carpet_noise, broad, odd


@inner
def _cover(clear: Landmarks, grid: Ints, usual_width: Floats) -> tuple[Flags, Flags, Landmarks]:
    """The cells under these landmarks, the points under the broad ones, and those of odd width."""
    occupied = np.zeros(len(grid) // CELL, np.bool_)
    broad = np.zeros(len(grid), np.bool_)
    odd = np.empty(len(clear), LANDMARK)
    count = 0
    for k in range(len(clear)):
        place, width = clear[k]["place"], clear[k]["width"]
        reach = width * max(_LEAST_REACH, np.sqrt(np.log(clear[k]["score"] / _LOST) / 2))
        first = min(place_among(grid, place - reach), len(grid) - 1)
        last = min(place_among(grid, place + reach), len(grid) - 1)
        for c in range(first // CELL, min(last // CELL + 1, len(occupied))):
            occupied[c] = True
        ratio = width / usual_width[first // CELL]
        for j in range(first, last + 1 if ratio > ODD else first):
            broad[j] = True
        odd[count] = clear[k]
        count += ratio > ODD or (ratio < 1 / ODD and width > NARROWEST)
    return occupied, broad, odd[:count]
