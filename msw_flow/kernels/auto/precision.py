"""A better apex and height for each measured peak, and standard errors that include the bias.

One weak peak cannot show how lopsided it is, and a symmetric fit puts the apex of a tailing peak towards
its tail. But the peaks of one spectrum are alike, so their asymmetry is pooled. How well that is known,
and how much the peaks differ in it beyond their noise, enters each error.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.tops import Tops, fit_tops
from msw_flow.kernels.jit import Flags, Floats
from msw_flow.kernels.shape.feet import Shapes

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
_LEFT_OVER = 0.11  # The share of the asymmetry's effect that the fit does not capture.
_SKEW_ON_HEIGHT = 0.045  # The bias of a height, as a share of it, for a first term of 1.
_NO_APEX = 0.25  # The error of a centroid without a clear apex, in widths.
_AT_FLANKS = 0.8  # The noise that moves the apex is that at this share of the height.
_HEIGHT_DOUBT = 1.06  # The noise on a peak is itself an estimate.
_OVERLAP = 0.35  # The share of the signal at a bound, times a width, that may be on the wrong side of it.
_ABOVE_NOISE = 2.0  # Signal at a bound counts from this many standard deviations on.
_BASE_DOUBT = 1.33  # A foot is the lowest of several places, which adds to its error.


class Noise(NamedTuple):
    """At each peak, as the standard deviation of single samples of white noise with the same effect."""

    fast: Floats  # On the baseline, for changes within a peak: they move the apex.
    slow: Floats  # On the baseline, for changes as wide as a peak: they move height and area.
    growth: Floats  # How much the variance has grown at the top, as a share of that on the baseline.


class Errors(NamedTuple):
    centroid_error: Floats
    height_error: Floats
    area_error: Floats


def refine(
    mz: Floats, y: Floats, shapes: Shapes, place: Floats, usual_width: Floats, score: Floats, noise: Noise
) -> Errors:
    """Improve `centroid` and `height` of `shapes`. The filters found the peaks at the samples `place`."""
    trust = score**2 / (score**2 + _STRONG**2)
    width = trust * shapes["width"] + (1 - trust) * usual_width
    flank_noise = noise.fast * np.sqrt(1 + _AT_FLANKS * noise.growth)
    tops = fit_tops(y, shapes, trust * shapes["apex"] + (1 - trust) * place, width, flank_noise)
    fitted = np.isfinite(tops["apex"])
    shift, shift_variance, lift, skew = _asymmetry(tops, flank_noise, fitted)

    # Without a clear apex, a flat top is best placed by its middle, and a shoulder by its curvature.
    fallback = np.where(np.abs(shapes["apex"] - place) < _NO_APEX * width, shapes["apex"], place)
    apex = np.where(fitted, tops["apex"] + shift, fallback)
    # The filter's maximum uses all of a weak peak. The strong ones show how far it lies from the apex.
    strong = fitted & (score > _STRONG)
    offset = _middle(((apex - place) / width)[strong]) if np.count_nonzero(strong) >= _FEWEST else 0.0
    apex = trust * apex + (1 - trust) * (place + offset * width)
    apex = np.minimum(np.maximum(apex, shapes["first"]), shapes["last"])
    noise_variance = tops["apex_variance"] * (flank_noise * (trust + _FILTER_GAIN * (1 - trust))) ** 2
    apex_error = np.where(fitted, np.sqrt(noise_variance + shift_variance), _NO_APEX * width)
    before = np.minimum(apex.astype(np.int64), len(mz) - 2)
    shapes["centroid"] = mz[before] + (apex - before) * (mz[before + 1] - mz[before])
    shapes["height"] = np.where(fitted, tops["height"] + lift, shapes["height"])

    span = np.maximum(shapes["last"] - shapes["first"], 1)
    step = (shapes["mz_right"] - shapes["mz_left"]) / span
    base_variance = (_BASE_DOUBT * noise.slow) ** 2 / shapes["base_samples"]
    top_variance = (_HEIGHT_DOUBT * noise.slow) ** 2 * (1 + noise.growth)
    height_variance = np.where(fitted, tops["height_variance"], 1 / width) * top_variance + base_variance
    height_variance += (_SKEW_ON_HEIGHT * skew * shapes["height"]) ** 2
    area_variance = noise.slow**2 * span + (top_variance - noise.slow**2) * width + base_variance * span**2
    for bound in (shapes["first"], shapes["last"]):
        signal = y[bound] - shapes["base"] - shapes["slope"] * (bound - shapes["at"])
        area_variance += (_OVERLAP * width) ** 2 * np.maximum(signal**2 - (_ABOVE_NOISE * noise.slow) ** 2, 0)
    return Errors(apex_error * step, np.sqrt(height_variance), np.sqrt(area_variance) * step)


def _asymmetry(tops: Tops, noise: Floats, fitted: Flags) -> tuple[Floats, Floats, Floats, Floats]:
    """How far asymmetry moves each apex, the variance of that, what it adds to the height, and its size."""
    sizes, lean = tops["asymmetry"].T, tops["lean"].T
    variances = tops["asymmetry_variance"].T * noise**2
    variances[~(fitted & (variances > 0))] = np.inf
    skew, skew_variance, scatter = _pooled(sizes[0], variances[0], 0.0, _USUAL_SKEW**2)
    # Neighbours skew some peaks far more than the instrument does.
    own = np.maximum((sizes[0] - skew) ** 2 - _ODD**2 * (variances[0] + scatter), 0)
    skew_variances = skew_variance + _MISPLACING * (scatter + own)
    usual_kink = _TWO_WIDTHS * skew
    kink, kink_variance, _ = _pooled(sizes[1], variances[1], usual_kink, usual_kink**2 + skew_variance)
    shift = lean[0] * skew + lean[1] * kink
    variance = lean[0] ** 2 * skew_variances + lean[1] ** 2 * kink_variance + (_LEFT_OVER * shift) ** 2
    lift = tops["lift"][:, 0] * skew + tops["lift"][:, 1] * kink
    return shift, variance, lift, np.sqrt(skew**2 + skew_variances)


def _pooled(values: Floats, variances: Floats, prior: float, doubt: float) -> tuple[float, float, float]:
    """A robust mean, given a `prior` of variance `doubt`. Also its variance, and that between the peaks."""
    order = variances.argsort(kind="stable")[: np.count_nonzero(variances < np.inf)]
    values, variances = values[order], variances[order]
    if len(order) < _FEWEST:
        scatter = _USUAL_SCATTER**2
        weights = 1 / (variances + scatter)
    else:
        best = max(len(order) // 3, _FEWEST)
        misses = np.abs(values - _middle(values[:best]))
        scatter = max((_MAD * _middle(misses[:best])) ** 2 - variances[best // 2], 0.0)
        weights = 1 / np.maximum(variances + scatter, (misses / _ODD) ** 2)
    precision = float(weights.sum()) + 1 / doubt
    return (float(weights @ values) + prior / doubt) / precision, 1 / precision, scatter


def _middle(values: Floats) -> float:
    """The upper median. For so few values, `np.median` takes ten times as long."""
    return float(np.sort(values)[len(values) // 2])
