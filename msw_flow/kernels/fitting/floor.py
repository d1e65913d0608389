"""The noise of a spectrum's bins where there is no peak.

It is what `auto` has learned, checked against the bins. A detector does well to overrate noise,
but a fit has to know it: its errors, and its test for hidden peaks, follow from it.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.summary import Summary
from msw_flow.kernels.fitting.shapes import CENTRE, HEIGHT, WIDTH
from msw_flow.kernels.jit import Flags, Floats

BINS_PER_WIDTH = 4
CHI2_MEDIAN = 0.455

# The variance of a mean over one FWHM, over that of `Summary.noise`. Measured on white noise.
_MEAN_OVER_SMOOTHED = 1.16
_NEARLY_WHITE = 1.3  # Noise that is up to this much stronger at a peak's scale than a bin's is white.
_WHITE_LIMITS = (0.4, 1.5)  # The same for a median, which scatters more. Less means that noise was cut off.
_FEWEST_FREE = 50  # Bins between the peaks that it takes to measure their noise.
_PEAK_RADIUS = 2.0  # In widths.
_OUTLYING = 12.0  # A squared difference counts as at most this many variances.
# `auto` has taken a crowd of peaks for noise if less than this share of the bins is free, if the
# peaks have a lower S/N than this, and if its noise is this many times what their flanks show.
_PACKED = 0.35
_PACKED_SNR = 15.0
_OVERRATED = 4.0
_BLOCK = 256  # Samples that share one measure of that.
_CUT_OFF = 0.1  # With this share of its samples at the lowest value, a scan has lost its noise.


class Floor(NamedTuple):
    summary: Summary  # With its noise corrected.
    roughness: Floats  # The variance of each bin, as it shows from one to the next.
    colour: float  # How many times larger it is at the scale of a peak.
    baseline_error: Floats  # Of the summary's baseline.


def middle(values: Floats) -> float:
    """The median or the value above it, in a tenth of the time that `np.median` takes on short arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


def _between(x: Floats, peaks: Floats) -> Flags:
    """Which bins lie under no peak."""
    reach = _PEAK_RADIUS * peaks[:, WIDTH]
    opened = np.bincount(np.searchsorted(x, peaks[:, CENTRE] - reach), minlength=len(x) + 1)
    closed = np.bincount(np.searchsorted(x, peaks[:, CENTRE] + reach), minlength=len(x) + 1)
    return np.cumsum(opened - closed)[:-1] == 0


def _roughness_share(y: Floats, variance: Floats, free: Flags) -> float:
    """How much of `variance` shows from one free bin to the next."""
    ratios = (np.diff(y, 2) ** 2 / variance[1:-1])[free[1:-1]] / 6
    if len(ratios) < _FEWEST_FREE:
        return 1 / _NEARLY_WHITE
    return max(float(np.minimum(ratios, _OUTLYING).mean()), 1e-3)


def _is_white(y: Floats, variance: Floats, free: Flags) -> bool:
    """Whether means over a width scatter as bins of this `variance` would, were they independent.

    Fourth differences are blind to the long tails of strong peaks, which `auto` counts as noise.
    """

    def summed(values: Floats) -> Floats:
        end = len(values) - len(values) % BINS_PER_WIDTH
        return np.add.reduce([values[k:end:BINS_PER_WIDTH] for k in range(BINS_PER_WIDTH)])

    if len(y) < BINS_PER_WIDTH * _FEWEST_FREE:
        return False
    clear = np.convolve(summed(free.astype(float)), np.ones(5))[4:-4] == 5 * BINS_PER_WIDTH
    ratios = (np.diff(summed(y), 4) ** 2 / summed(variance)[2:-2])[clear] / 70
    return len(ratios) >= _FEWEST_FREE and _WHITE_LIMITS[0] < middle(ratios) / CHI2_MEDIAN < _WHITE_LIMITS[1]


def _noise_on_peaks(mz: Floats, y: Floats, at: Floats) -> Floats:
    """The deviation of single samples near `at`, by sixth differences, which smooth peaks hardly move."""
    squares = np.diff(y, 6) ** 2 / 924
    blocks = max(len(squares) // _BLOCK, 1)
    size = len(squares) // blocks
    variance = np.median(squares[: blocks * size].reshape(blocks, size), axis=1) / CHI2_MEDIAN
    return np.sqrt(np.interp(at, mz[size // 2 :: size][:blocks], variance))


def noise_floor(
    mz: Floats, y: Floats, summary: Summary, peaks: Floats, binned: tuple[Floats, Floats, Floats]
) -> Floor:
    """`binned` has the mean m/z, the mean intensity and the number of samples of each bin."""
    x, mean, count = binned
    near = mz.searchsorted(summary.mz).clip(1, len(mz) - 2)
    step = np.minimum(mz[near] - mz[near - 1], mz[near + 1] - mz[near])  # The smaller one is no gap.
    samples = np.maximum(summary.fwhm / np.where(step > 0, step, (mz[-1] - mz[0]) / len(mz)), 1)
    to_white = np.sqrt(_MEAN_OVER_SMOOTHED * samples)  # From `noise` to the white noise that would give it.

    def of_bins(deviation: Floats) -> Floats:
        return np.interp(x, summary.mz, deviation**2 + 1e-300) / count

    free = _between(x, peaks)
    snr = peaks[:, HEIGHT] / np.interp(peaks[:, CENTRE], summary.mz, summary.noise)
    is_cut_off = (y == y.min()).mean() > _CUT_OFF
    if free.mean() < _PACKED and middle(snr) < _PACKED_SNR and not is_cut_off:
        white = _noise_on_peaks(mz, y, summary.mz)
        if white.min() > 0 and middle(to_white * summary.noise) > _OVERRATED * middle(white):
            return Floor(summary._replace(noise=white / to_white), of_bins(white), 1.0, 2 * summary.noise)
    variance = of_bins(summary.sample_noise)
    if _is_white(mean, variance, free):
        summary = summary._replace(noise=summary.sample_noise / to_white)
    else:
        variance = of_bins(to_white * summary.noise)
    share = _roughness_share(mean, variance, free)
    return Floor(summary, share * variance, max(1 / (_NEARLY_WHITE * share), 1.0), summary.noise)
