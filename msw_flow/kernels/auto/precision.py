"""A better apex and height for each measured peak, and standard errors that include the bias.

One weak peak cannot show how lopsided it is, and a symmetric fit puts the apex of a tailing peak towards
its tail. But the peaks of one spectrum are alike, so their asymmetry is pooled. How well that is known,
and how much the peaks differ in it beyond their noise, enters each error.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.filters import median
from msw_flow.kernels.auto.readings import Readings
from msw_flow.kernels.auto.tops import Tops, fit_tops
from msw_flow.kernels.jit import Floats, inner, integer, kernel
from msw_flow.kernels.shape.feet import Shapes
from msw_flow.kernels.shape.outline import axis_at

_MAD = 1.4826  # Derived: a normal's standard deviation over its median size.
# Derived: the second term of asymmetry over the first is 0 for an exponential tail, and twice this for a
# peak with two widths.
_TWO_WIDTHS = 0.85

# Tuned on the simulations of tests/auto/test_errors.py, and checked on maldi_flex and maldi_serum.
_STRONG = 15.0  # At this score, a peak's own width and apex count as much as the filters'.
_FILTER_GAIN = 0.8  # The error of the filter's maximum, over that of the fit.
_USUAL_SKEW = 0.05  # The size of the first term of asymmetry in an unknown instrument,
_USUAL_SCATTER = 0.01  # and how much its peaks differ in it, if there are too few to tell.
_FEWEST = 5
_ODD = 2.5  # An asymmetry further from the pooled one, in standard deviations, is the peak's own.
_MISPLACING = 0.4  # The share of the variance between peaks' asymmetries that misplaces their apexes.
_WELL_SAMPLED = 6.0  # The biases below grow as a peak has fewer samples to its width than this.
_LEFT_OVER = 0.08  # The share of the asymmetry's effect that the fit does not capture.
_LOPSIDED = 0.085  # That share grows steeply with the effect, and has doubled at so many widths.
_SKEW_ON_HEIGHT = 0.03  # The bias of a height, as a share of it, for a first term of 1.
_NO_APEX = 0.25  # The error of a centroid without a clear apex, in widths.
_AT_FLANKS = 0.8  # The noise that moves the apex is that at this share of the height.
_NOISE_DOUBT = 1.05  # The noise on a peak is itself an estimate.
_OVERLAP = 0.35  # The share of the signal at a bound, times a width, that may be on the wrong side of it.
_CUT_OFF = 0.001  # The share of an area that lies in far tails, or was taken for baseline.
_WING = 2.5  # Wings, as of a Lorentzian, are measured so many widths from the apex.
_WINGS_ON_AREA = 2.4  # The share of an area, and that of a height, that they may hide in the baseline,
_WINGS_ON_HEIGHT = 0.6  # over their own share of the height.
_WINGS_IN_NOISE = 3.5  # More of the area is lost where they sink into the noise: a factor on its root.
_ABOVE_NOISE = 2.0  # Signal at a bound counts from this many standard deviations on.
_BASE_DOUBT = 1.33  # A foot is the lowest of several places, which adds to its error.


class Errors(NamedTuple):
    centroid_error: Floats
    height_error: Floats
    area_error: Floats


class Start(NamedTuple):
    """What the filters have shown of each peak."""

    place: Floats  # The sample of their maximum.
    trust: Floats  # How far the peak's own measures are believed rather than theirs, from 0 to 1.
    width: Floats  # In samples, by both.
    noise: Floats  # As the reading's `fast_noise`, on its flanks.


class Pooled(NamedTuple):
    """One term of asymmetry, over the peaks of a spectrum."""

    mean: float
    variance: float  # Of that mean.
    scatter: float  # The variance between the peaks, beyond their noise.


@kernel
def refine(mz: Floats, y: Floats, shapes: Shapes, readings: Readings) -> Errors:
    """Improve `centroid` and `height` of `shapes`, given the model's `readings` at the same peaks."""
    count = len(shapes)
    start = Start(np.empty(count), np.empty(count), np.empty(count), np.empty(count))
    first_apex = np.empty(count)
    for k in range(count):
        shape, reading = shapes[k], readings[k]
        weakness = _STRONG / reading["snr"]
        trust = start.trust[k] = 1 / (1 + weakness * weakness)
        place = start.place[k] = reading["place"]
        start.width[k] = reading["width"] + trust * (shape["width"] - reading["width"])
        start.noise[k] = _NOISE_DOUBT * reading["fast_noise"] * np.sqrt(1 + _AT_FLANKS * reading["growth"])
        first_apex[k] = place + trust * (shape["apex"] - place)
    tops = fit_tops(y, shapes, first_apex, start.width, start.noise)
    skew = pooled(tops, start.noise, integer(0), 0.0, _USUAL_SKEW * _USUAL_SKEW)
    usual_kink = _TWO_WIDTHS * skew.mean
    kink = pooled(tops, start.noise, integer(1), usual_kink, usual_kink * usual_kink + skew.variance)
    offset = apply_asymmetry(tops, start, skew, kink)
    return finish(mz, y, shapes, tops, start, offset, readings)


@inner
def pooled(tops: Tops, noise: Floats, term: int, prior: float, doubt: float) -> Pooled:
    """One term of asymmetry, given a `prior` of variance `doubt`."""
    values = np.empty(len(tops))
    variances = np.empty(len(tops))
    work = np.empty(len(tops))
    count = integer(0)
    for k in range(len(tops)):
        values[count] = tops[k]["asymmetry"][term]
        variances[count] = work[count] = tops[k]["asymmetry_variance"][term] * noise[k] * noise[k]
        count += 0 < variances[count] < np.inf
    scatter = _USUAL_SCATTER * _USUAL_SCATTER
    middle = np.nan
    if count >= _FEWEST:  # The better known half of the peaks show the middle and the scatter.
        usual = median(work, count)
        best = integer(0)
        for k in range(count):
            work[best] = values[k]
            best += variances[k] <= usual
        middle = median(work, best)
        # Each one's squared miss, less what its noise would give in the median, errs as often up as down.
        best = integer(0)
        for k in range(count):
            miss = _MAD * (values[k] - middle)
            work[best] = miss * miss - variances[k]
            best += variances[k] <= usual
        scatter = max(median(work, best), 0.0)
    precision = 1 / doubt
    total = prior / doubt
    for k in range(count):
        miss = (values[k] - middle) / _ODD if count >= _FEWEST else 0.0
        weight = 1 / max(variances[k] + scatter, miss * miss)
        precision += weight
        total += weight * values[k]
    return Pooled(total / precision, 1 / precision, scatter)


@inner
def apply_asymmetry(tops: Tops, start: Start, skew: Pooled, kink: Pooled) -> float:
    """Correct `tops`, and fill in their biases. Returns how many widths an apex lies from the filter's."""
    offsets = np.empty(len(tops))
    strong = integer(0)
    for k in range(len(tops)):
        top = tops[k]
        if np.isnan(top["apex"]):
            continue
        # Neighbours skew some peaks far more than the instrument does.
        miss = top["asymmetry"][0] - skew.mean
        expected = top["asymmetry_variance"][0] * start.noise[k] * start.noise[k] + skew.scatter
        doubt = skew.variance + _MISPLACING * (skew.scatter + max(miss * miss - _ODD * _ODD * expected, 0.0))
        by_skew, by_kink = top["lean"][0], top["lean"][1]
        shift = by_skew * skew.mean + by_kink * kink.mean
        coarse = max(_WELL_SAMPLED / start.width[k], 1.0)
        lopsided = shift * shift / (_LOPSIDED * _LOPSIDED * start.width[k] * start.width[k])
        left_over = _LEFT_OVER * shift * (coarse + lopsided * lopsided)
        top["apex"] += shift
        top["height"] += top["lift"][0] * skew.mean + top["lift"][1] * kink.mean
        top["apex_bias"] = np.sqrt(
            by_skew * by_skew * doubt + by_kink * by_kink * kink.variance + left_over * left_over
        )
        top["height_bias"] = coarse * _SKEW_ON_HEIGHT * top["height"] * np.sqrt(skew.mean * skew.mean + doubt)
        offsets[strong] = (top["apex"] - start.place[k]) / start.width[k]
        strong += start.trust[k] > 0.5
    return median(offsets, strong) if strong >= _FEWEST else 0.0


@inner
def _wings(y: Floats, shapes: Shapes, start: Start) -> float:
    """What strong peaks usually have far out on their lower side, as a share of their height."""
    shares = np.empty(len(shapes))
    count = integer(0)
    for k in range(len(shapes)):
        shape = shapes[k]
        lower = np.inf
        for side in range(-1, 2, 2):
            i = min(max(int(start.place[k] + side * _WING * start.width[k] + 0.5), 0), len(y) - 1)
            lower = min(lower, y[i] - shape["base"] - shape["slope"] * (i - shape["at"]))
        shares[count] = lower / shape["height"]
        count += (start.trust[k] > 0.5) & (shape["height"] > 0)
    return max(median(shares, count), 0.0) if count >= _FEWEST else 0.0


@inner
def finish(
    mz: Floats, y: Floats, shapes: Shapes, tops: Tops, start: Start, offset: float, readings: Readings
) -> Errors:
    """Write centroids and heights to `shapes`, and return their errors."""
    centroid_error = np.empty(len(shapes))
    height_error = np.empty(len(shapes))
    area_error = np.empty(len(shapes))
    wings = _wings(y, shapes, start)
    for k in range(len(shapes)):
        shape, top = shapes[k], tops[k]
        place, trust, width = start.place[k], start.trust[k], start.width[k]
        first, last = shape["first"], shape["last"]
        span = max(last - first, 1)
        step = (shape["mz_right"] - shape["mz_left"]) / span
        slow_noise = readings[k]["slow_noise"]
        baseline_variance = slow_noise * slow_noise
        top_variance = _NOISE_DOUBT * _NOISE_DOUBT * baseline_variance * (1 + readings[k]["growth"])
        base_variance = _BASE_DOUBT * _BASE_DOUBT * baseline_variance / shape["base_samples"]

        if np.isnan(top["apex"]):  # A flat top is best placed by its middle, and a shoulder by its curvature.
            apex = shape["apex"] if abs(shape["apex"] - place) < _NO_APEX * width else place
            centroid_error[k] = _NO_APEX * width * step
            height_variance = top_variance / width
        else:
            apex = top["apex"]
            by_noise = np.sqrt(top["apex_variance"]) * start.noise[k] * (trust + _FILTER_GAIN * (1 - trust))
            centroid_error[k] = np.sqrt(by_noise * by_noise + top["apex_bias"] * top["apex_bias"]) * step
            shape["height"] = top["height"]
            height_variance = top_variance * top["height_variance"] + top["height_bias"] * top["height_bias"]
        # The filter's maximum uses all of a weak peak, and so scatters less than the fit to its top.
        apex = trust * apex + (1 - trust) * (place + offset * width)
        shape["centroid"] = axis_at(mz, min(max(apex, first * 1.0), last * 1.0))
        hidden = _WINGS_ON_HEIGHT * wings * shape["height"]
        height_error[k] = np.sqrt(height_variance + hidden * hidden + base_variance / _BASE_DOUBT)

        area_variance = (
            baseline_variance * (span - width) + top_variance * width + base_variance * span * span
        )
        cut_off = (_CUT_OFF + _WINGS_ON_AREA * wings) * shape["height"] * width
        sunk = _WINGS_IN_NOISE * width * np.sqrt(wings * slow_noise * max(shape["height"], 0.0))
        area_variance += cut_off * cut_off + sunk * sunk
        for bound in range(first, last + 1, span):
            signal = y[bound] - shape["base"] - shape["slope"] * (bound - shape["at"])
            beyond_noise = max(signal * signal - _ABOVE_NOISE * _ABOVE_NOISE * baseline_variance, 0.0)
            area_variance += _OVERLAP * _OVERLAP * width * width * beyond_noise
        area_error[k] = np.sqrt(area_variance) * step
    return Errors(centroid_error, height_error, area_error)
