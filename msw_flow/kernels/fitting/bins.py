"""A spectrum in bins of at most a quarter of a peak's width, with its baseline and its noise.

Bins make the work the same for wide and narrow peaks, and average out most of the correlation
between samples. They do not blur the fit, because the model is averaged over the same samples.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.summary import Summary
from msw_flow.kernels.fitting.shapes import CENTRE, GRID, HEIGHT, WIDTH, Shape, render
from msw_flow.kernels.jit import Flags, Floats, kernel

CHI2_MEDIAN = 0.455

_BINS_PER_WIDTH = 4
# The variance of a mean over one FWHM, over that of `Summary.noise`. Measured on white noise.
_MEAN_OVER_SMOOTHED = 1.16
_NEARLY_WHITE = 1.3  # Noise that is up to this much stronger at a peak's scale than a bin's is white.
_MOST_COLOUR = 3.0  # More than this is chemical background, which does not grow with a peak.
_FEWEST_FREE = 50  # Bins between the peaks that it takes to measure their noise.
_PEAK_RADIUS = 2.0  # In widths.
_OUTLYING = 12.0  # A squared difference counts as at most this many variances.
_WHITE_LIMIT = 1.5  # Allows for the scatter of a median.
_CLIPPED_SNR = 30.0  # Lower maxima repeat by chance, in counts.
_NEGLIGIBLE = 0.1  # A peak ends at this share of the noise.
_BASELINE_FREEDOM = 2.0  # In its standard errors. Real baselines are rougher than `auto` makes them.
_VALLEY_DOUBT = 0.5  # In a crowd, `auto`'s baseline rests on the valleys, and is off by this share of them.
_TAILS_BEGIN = GRID.searchsorted([-2.5, 2.5])  # `auto` may take what lies further out for baseline.


def envelope_at(u: Floats) -> Floats:
    """Where real peaks depart from the learned shape, `u` widths from their apex."""
    return 1 / (1 + u**2) ** 2


_ENVELOPE = Shape(envelope_at(GRID))


def middle(values: Floats) -> float:
    """The median or the value above it, in a tenth of the time that `np.median` takes on short arrays."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


class Noise(NamedTuple):
    """What a peak adds to the noise of the baseline."""

    gain: float  # Variance per unit of intensity in one sample: 1 for plain counts.
    misfit: float  # How far a single peak departs from the learned shape, as a share of its height.


class Bins(NamedTuple):
    x: Floats  # The mean m/z of the samples,
    spread: Floats  # and their standard deviation.
    y: Floats
    samples: Floats
    clipped: Flags  # Whether the detector was saturated, so that `y` is too low.
    roughness: Floats  # The variance of `y` on the baseline.
    floor: Floats  # The same, raised by the correlation between bins.
    colour: float  # By how much that correlation raises counting noise.
    summary: Summary

    def noise_at(self, mz: Floats) -> Floats:
        return np.interp(mz, self.summary.mz, self.summary.noise)

    def render(self, shape: Shape, peaks: Floats) -> Floats:
        return render(self.x, self.spread, shape, peaks, _NEGLIGIBLE * self.noise_at(peaks[:, CENTRE]))

    def envelope(self, peaks: Floats, misfit: float) -> Floats:
        """The standard deviation that the `misfit` of these peaks comes to."""
        return self.render(_ENVELOPE, peaks * [1, 1, misfit])

    def variance(self, signal: Floats, gain: float) -> Floats:
        """Of each bin, under this much `signal` above the baseline."""
        variance = self.floor + self.colour * gain * signal.clip(0) / self.samples
        variance[self.clipped] = np.inf
        return variance


@kernel
def _binned(mz: Floats, y: Floats, fwhm: Floats) -> Floats:
    """Rows of mean m/z, its deviation, mean intensity, count, and greatest intensity."""
    out = np.empty((5, len(y)))
    bins = first = 0
    while first < len(y):
        room = fwhm[first] / _BINS_PER_WIDTH
        end = first + 1
        total = top = y[first]
        offsets = squares = 0.0
        while end < len(y) and (mz[end] - mz[first]) + (mz[end] - mz[end - 1]) <= room:
            offsets += mz[end] - mz[first]
            squares += (mz[end] - mz[first]) ** 2
            total += y[end]
            top = max(top, y[end])
            end += 1
        count = end - first
        out[0, bins] = mz[first] + offsets / count
        out[1, bins] = np.sqrt(max(squares / count - (offsets / count) ** 2, 0.0))
        out[2, bins] = total / count
        out[3, bins] = count
        out[4, bins] = top
        bins += 1
        first = end
    return out[:, :bins]


def _saturation(y: Floats, noise: float) -> float:
    """The level at which the detector cut peaks off, or infinity."""
    top = y.max()
    at = np.flatnonzero(y == top)
    flat = len(at) >= 3 and (np.diff(at) == 1).any()
    return top if flat and top - np.median(y) > _CLIPPED_SNR * noise else np.inf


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
        end = len(values) - len(values) % _BINS_PER_WIDTH
        return np.add.reduce([values[k:end:_BINS_PER_WIDTH] for k in range(_BINS_PER_WIDTH)])

    if len(y) < _BINS_PER_WIDTH * _FEWEST_FREE:
        return False
    clear = np.convolve(summed(free.astype(float)), np.ones(5))[4:-4] == 5 * _BINS_PER_WIDTH
    ratios = (np.diff(summed(y), 4) ** 2 / summed(variance)[2:-2])[clear] / 70
    return len(ratios) >= _FEWEST_FREE and 0.4 < middle(ratios) / CHI2_MEDIAN < _WHITE_LIMIT


def make_bins(mz: Floats, y: Floats, summary: Summary, peaks: Floats) -> Bins:
    """Bins for the widths in `summary`. `peaks` need only be roughly right."""
    x, spread, mean, count, top = map(np.ascontiguousarray, _binned(mz, y, np.interp(mz, *summary[:2])))
    near = np.searchsorted(mz, summary.mz).clip(1, len(mz) - 2)
    step = np.minimum(mz[near] - mz[near - 1], mz[near + 1] - mz[near])  # The smaller one is no gap.
    samples = (summary.fwhm / np.where(step > 0, step, (mz[-1] - mz[0]) / len(mz))).clip(1)
    free = _between(x, peaks)
    variance = np.interp(x, summary.mz, summary.sample_noise**2 + 1e-300) / count
    if _is_white(mean, variance, free):
        summary = summary._replace(noise=summary.sample_noise / np.sqrt(_MEAN_OVER_SMOOTHED * samples))
    else:
        variance = np.interp(x, summary.mz, _MEAN_OVER_SMOOTHED * summary.noise**2 * samples) / count
    share = _roughness_share(mean, variance, free)
    colour = max(1 / (_NEARLY_WHITE * share), 1.0)
    return Bins(
        x=x,
        spread=spread,
        y=mean,
        samples=count,
        clipped=top >= _saturation(y, float(summary.noise.mean())),
        roughness=share * variance,
        floor=colour * share * variance,
        colour=min(colour, _MOST_COLOUR),
        summary=summary,
    )


def tail_level(shape: Shape) -> float:
    """The share of a peak's height by which its tails may have raised `auto`'s baseline."""
    return float(np.abs(shape.values[_TAILS_BEGIN]).max()) + 1e-12


def baseline_under(summary: Summary, shape: Shape, peaks: Floats) -> tuple[Floats, Floats]:
    """The baseline at `summary.mz`, and its standard error.

    `auto`'s baseline climbs the long tails of a strong peak, so it is bridged wherever they show.
    """
    level = tail_level(shape)
    noise = np.interp(peaks[:, CENTRE], summary.mz, summary.noise)
    tailing = level * peaks[:, HEIGHT] > 0.2 * noise
    flattened = Shape(np.minimum(shape.values, level))
    tails = render(summary.mz, np.zeros(len(summary.mz)), flattened, peaks[tailing], 0.2 * noise[tailing])
    clear = np.abs(tails) < summary.noise
    clear[[0, -1]] = True
    baseline = np.interp(summary.mz, summary.mz[clear], (summary.baseline - tails)[clear])
    return baseline, np.sqrt(summary.noise**2 + tails**2 + (baseline - summary.baseline) ** 2)


def baseline_freedom(error: Floats, valleys: Floats) -> Floats:
    """How far a fit may move a baseline with this `error`, where the peaks fall no lower than `valleys`."""
    return _BASELINE_FREEDOM * np.hypot(error, _VALLEY_DOUBT * valleys)
