"""Find landmarks: peaks clear enough to show their own width in a dyadic wavelet transform.

Rows hold the Mexican hat transform at scales 1, 2, 4, ..., normalised so that a Gaussian's
coefficient is largest at 1.41 sigma. From scale 4 on, each has half the samples of the last.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA, convolve, gaussian, median, mexican_hat
from msw_flow.kernels.auto.prepare import FLOOR, Signal, offset_at
from msw_flow.kernels.auto.trace import NARROWEST
from msw_flow.kernels.jit import Flags, Floats, borrowing, inner, integer, kernel

LANDMARK = np.dtype([("place", float), ("width", float), ("score", float), ("height", float)])
Landmarks = Annotated[NDArray[np.void], LANDMARK]

CLEAR = 5.5  # Derived: noise does not reach this score at any scale of a usual spectrum.
_GAIN = 0.385  # Derived: a Gaussian's largest coefficient, over its height.
_ENERGY = 0.21  # Derived: that of the hat at scale 1.
_MAD = 1.4826  # Derived: a normal's standard deviation over its median size.
_RATIOS = (0.55, 3.0)  # Derived: a Gaussian's coefficient changes by 0.5 to 4 when the scale doubles.

# Tuned on simulations.
_DOUBTFUL = 3.5  # The lowest score that is listed.
_BLOCK = 384  # Coefficients to one estimate of a row's noise.
_STRIDE = 3  # One in this many is used, as neighbours are alike.
_FEWEST_VALUES = 8
_OUTLIER = 3.5  # Coefficients of more standard deviations are no noise.
_ENOUGH_FOR_MEDIAN = 48
_FEWEST_VALLEYS = 13
_VALLEY_NOISE = 2.0  # The noise is at most this many times the scatter of the valleys.
_CLAIM = 0.7  # A narrow landmark this high, relative to a wide one around it, takes its place.
_CLAIM_STEP = 4  # Samples that share one entry in the list of claims.
_FALL_REACH = 1.5  # How many widths away the signal must have fallen.
_LEVEL_PROBES = 31  # Samples whose median is the level of a block.

# Tuned on edge cases.
_MARGIN = 3  # Coefficients at each end of a row, which mirroring bends.
_SHORT_ROW = 100  # So short a row is mostly peak. Its noise is at most that of the row before.
_MEDIUM_ROW = 256  # Up to this length, it is at most `_GROWTH` times that.
_GROWTH = 1.2
# The widths of `_HumpRules`, as shares of the spectrum's length. A short one is allowed larger shares, each
# up to a number of samples.
_NARROW_HUMP = 1 / 64
_WIDE_HUMP = 1 / 16
_SHORT_SHARE = 1 / 7
_SHORT_HUMP = 250.0
_TINY_SHARE = 1 / 3
_TINY_HUMP = 60.0


class _Octave(NamedTuple):
    scale: int
    step: int  # Samples to a coefficient of `row`.
    finer: Floats
    row: Floats
    coarser: Floats
    smooth: Floats  # The signal that `coarser` was made from, with one value in every `scale` samples.


class _HumpRules(NamedTuple):
    """The wider a hump, the more it must look like a peak to be taken for one."""

    narrow: float  # Up to this width it must fall by half its coefficient on both sides,
    medium: float  # up to this by all of it,
    widest: float  # and up to this by half as much again. A wider one is background.


def _hump_rules(length: int) -> _HumpRules:
    if_short = min(_SHORT_SHARE * length, _SHORT_HUMP)
    if_tiny = min(_TINY_SHARE * length, _TINY_HUMP)
    return _HumpRules(
        narrow=_NARROW_HUMP * length,
        medium=max(_WIDE_HUMP * length, _TINY_HUMP),
        widest=max(_WIDE_HUMP * length, if_short, if_tiny),
    )


def landmarks(signal: Signal) -> Landmarks:
    """The maxima over position and scale, finest scale first. Those below `CLEAR` may be noise."""
    return through_octaves(signal, _hump_rules(len(signal.y)))


@inner
def at_least(marks: Landmarks, score: float) -> Landmarks:
    """Those with this score."""
    chosen = np.empty(len(marks), LANDMARK)
    count = 0
    for k in range(len(marks)):
        chosen[count] = marks[k]
        count += marks[k]["score"] >= score
    return chosen[:count]


@kernel
def through_octaves(signal: Signal, rules: _HumpRules) -> Landmarks:
    y = signal.y
    found = np.empty(len(y) // 2, LANDMARK)
    claimed = np.zeros(len(y) // _CLAIM_STEP + 1)
    count = integer(0)
    noise_before = np.inf
    octave = _Octave(integer(1), integer(1), y, _hat_row(y, 1.0), _hat_row(y, 2.0), y)
    while octave.scale * FWHM_PER_SIGMA / 2 <= rules.widest and len(octave.row) >= _FEWEST_VALUES:
        spread, noise_before = _row_noise(octave, signal.live, noise_before)
        count = _search(signal, octave, spread, rules, claimed, found, count)
        smooth = _halved(octave.smooth)
        coarser = _hat_row(smooth, 2.0)
        octave = _Octave(2 * octave.scale, octave.scale, octave.row, octave.coarser, coarser, smooth)
    return found[:count]


@inner
def _hat_row(y: Floats, sigma: float) -> Floats:
    return convolve(y, mexican_hat(sigma))


@inner
def _halved(y: Floats) -> Floats:
    """Every second sample, after smoothing away what those cannot hold."""
    smooth = convolve(y, gaussian(1.0))
    count = (len(y) + 1) // 2
    for i in range(count):
        smooth[i] = smooth[2 * i]
    return smooth[:count]


@borrowing
def _robust_deviation(sizes: Floats, count: int, work: Floats) -> float:
    """The root mean square of the first `count` sizes, without those far above their median."""
    stride = 1 + count // _ENOUGH_FOR_MEDIAN
    for k in range(count // stride):
        work[k] = sizes[k * stride]
    most = _OUTLIER * _MAD * median(work, count // stride)
    total = 0.0
    kept = 0
    for k in range(count):
        inside = sizes[k] <= most
        total += inside * sizes[k] * sizes[k]
        kept += inside
    return np.sqrt(total / kept)


@inner
def _valley_scatter(smooth: Floats) -> float:
    """How much one minimum differs from the next: noise, even where peaks follow without a pause."""
    lows = np.empty(len(smooth))
    count = 0
    for i in range(1, len(smooth) - 1):
        lows[count] = smooth[i]
        count += (smooth[i] <= smooth[i - 1]) & (smooth[i] < smooth[i + 1])
    total = 0.0
    for k in range(count - 1):
        total += abs(lows[k + 1] - lows[k])
    return total / (count - 1) if count >= _FEWEST_VALLEYS else np.inf


@inner
def _row_noise(octave: _Octave, live: Flags, before: float) -> tuple[Floats, float]:
    """A cautious noise for each block of a row, and the largest that any block showed by itself.

    `before` is that of the row before.
    """
    row, smooth = octave.row, octave.smooth
    blocks = max(len(row) // _BLOCK, 1)
    own = np.empty(blocks)
    sizes = np.empty(_BLOCK)
    work = np.empty(_BLOCK)
    for b in range(blocks):
        count = integer(0)
        for i in range(b * len(row) // blocks, (b + 1) * len(row) // blocks, _STRIDE):
            sizes[count] = abs(row[i])
            count += live[i * octave.step]
        own[b] = _robust_deviation(sizes, count, work) if count >= _FEWEST_VALUES else before
    most = before if len(row) < _SHORT_ROW else _GROWTH * before if len(row) < _MEDIUM_ROW else np.inf
    spread = np.empty(blocks)
    largest = 0.0
    for b in range(blocks):
        noise = max((own[max(b - 1, 0)] + own[b] + own[min(b + 1, blocks - 1)]) / 3, own[b])
        if octave.scale > 1:
            part = smooth[b * len(smooth) // blocks : (b + 1) * len(smooth) // blocks]
            noise = min(noise, _VALLEY_NOISE * _valley_scatter(part))
        spread[b] = max(min(noise, most), FLOOR)
        largest = max(largest, min(own[b], most))
    return spread, largest


@borrowing
def _variance(scale: float, ratio: float) -> float:
    """The variance of the Gaussian whose coefficient grows by `ratio` when the scale doubles."""
    q = (min(max(ratio, _RATIOS[0]), _RATIOS[1]) / 4) ** (2 / 3)
    return scale * scale * (4 * q - 1) / (1 - q)


@borrowing
def _fall(smooth: Floats, at: int, width: float) -> float:
    """How far the signal falls on the side where it falls less. From a step or a bend it does not."""
    left = right = smooth[at]
    for i in range(1, int(_FALL_REACH * width) + 2):
        left = min(left, smooth[max(at - i, 0)])
        right = min(right, smooth[min(at + i, len(smooth) - 1)])
    return smooth[at] - max(left, right)


@borrowing
def _width(octave: _Octave, i: int) -> float:
    """The width of the peak at a maximum of the row. It is 0 if another scale suits it better."""
    scale, step, finer, row, coarser, _ = octave
    if scale == 1:
        up = coarser[i]
        down = 0.0
    else:
        up = (coarser[i * step // scale] + coarser[min((i + 1) * step // scale, len(coarser) - 1)]) / 2
        down = finer[i] if scale == 2 else finer[2 * i]
    if up > row[i] or down > row[i]:
        return 0.0
    variance = _variance(scale * 1.0, up / row[i])
    if down > 0:
        variance = np.sqrt(variance * _variance(scale / 2, row[i] / down))
    return max(FWHM_PER_SIGMA * np.sqrt(variance), NARROWEST)


@inner
def _level_around(y: Floats, place: int, span: int) -> float:
    probes = np.empty(_LEVEL_PROBES)
    first = min(max(place - span // 2, 0), len(y) - span)
    for k in range(_LEVEL_PROBES):
        probes[k] = y[first + k * span // _LEVEL_PROBES]
    return median(probes, integer(_LEVEL_PROBES))


@borrowing
def _any_above(values: Floats, least: float) -> bool:
    """Without a branch, so that it is vectorised: most blocks have no maximum worth a look."""
    count = 0
    for i in range(len(values)):
        count += values[i] > least
    return count > 0


@borrowing
def _search(
    signal: Signal,
    octave: _Octave,
    spread: Floats,
    rules: _HumpRules,
    claimed: Floats,
    found: Landmarks,
    count: int,
) -> int:
    """Add the landmarks of one row to the `count` that are `found`, and return the new count."""
    scale, step, _, row, _, smooth = octave
    length = len(signal.y)
    first_new = count
    least_anywhere = max(_DOUBTFUL * _DOUBTFUL * _ENERGY * signal.ion / scale, _GAIN * signal.grain)
    for b in range(len(spread)):
        least = max(_DOUBTFUL * spread[b], least_anywhere)
        low = max(b * len(row) // len(spread), _MARGIN)
        high = min((b + 1) * len(row) // len(spread), len(row) - _MARGIN)
        for i in range(low, high if _any_above(row[low:high], least) else low):
            value = row[i]
            place = i * step
            if value <= least or value <= row[i - 1] or value < row[i + 1] or not signal.live[place]:
                continue
            width = _width(octave, i)
            # The envelope of a cluster is a maximum too, but its members came first.
            for j in range(
                max(place - scale, 0) // _CLAIM_STEP, min(place + scale, length) // _CLAIM_STEP + 1
            ):
                width *= claimed[j] < _CLAIM * value / _GAIN
            if not 0 < width <= rules.widest:
                continue
            at = min(place // scale, len(smooth) - 1)
            fall = _fall(smooth, at, width / scale)
            if fall < value * (1 + (width >= rules.narrow) + (width >= rules.medium)) / 2:
                continue
            # Counting noise is greater on a tall peak, whose ripples would else pass for narrow landmarks.
            level = _level_around(signal.y, place, min(_BLOCK * step, length))
            pedestal = max(smooth[at] - fall - level, 0.0)
            variance = (
                spread[b] * spread[b] * (1 + pedestal / max(level + offset_at(signal, place), spread[b]))
            )
            score = value / np.sqrt(variance + _ENERGY * signal.ion * (value + pedestal) / scale)
            if score > _DOUBTFUL and count < len(found):
                mark = found[count]
                mark["place"] = place
                mark["width"] = width
                mark["score"] = score
                mark["height"] = value / _GAIN
                count += 1
    for k in range(first_new, count):
        if found[k]["score"] >= CLEAR:
            claimed[int(found[k]["place"]) // _CLAIM_STEP] = found[k]["height"]
    return count
