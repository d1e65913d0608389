"""A spectrum in bins of at most a quarter of a peak's width, with their noise.

Bins make the work the same for wide and narrow peaks, and average out most of the correlation
between samples. They do not blur the fit, because the model is averaged over the same samples.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.summary import Summary
from msw_flow.kernels.fitting.floor import BINS_PER_WIDTH, noise_floor
from msw_flow.kernels.fitting.shapes import CENTRE, GRID, Shape, render
from msw_flow.kernels.jit import Flags, Floats, Ints, kernel

_MOST_COLOUR = 3.0  # More than this is chemical background, which does not grow with a peak.
_CLIPPED_SNR = 30.0  # Lower maxima repeat by chance, in counts.
_NEGLIGIBLE = 0.1  # A peak ends at this share of the noise.


def envelope_at(u: Floats) -> Floats:
    """Where real peaks depart from the learned shape, `u` widths from their apex."""
    return 1 / (1 + (u**2) ** 2)


_ENVELOPE = Shape(envelope_at(GRID))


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
    baseline_error: Floats  # At `summary.mz`.

    def noise_at(self, mz: Floats) -> Floats:
        return np.interp(mz, self.summary.mz, self.summary.noise)

    def only(self, index: Ints) -> tuple["Bins", Ints]:
        """Bins that serve to render these alone, and where each of `index` is among them."""
        taken = np.zeros(len(self.x), bool)
        taken[index] = True
        kept = taken.nonzero()[0]
        return self._replace(x=self.x[kept], spread=self.spread[kept]), kept.searchsorted(index)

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
        room = fwhm[first] / BINS_PER_WIDTH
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


def make_bins(mz: Floats, y: Floats, summary: Summary, peaks: Floats) -> Bins:
    """Bins for the widths in `summary`. `peaks` need only be roughly right."""
    x, spread, mean, count, top = map(np.ascontiguousarray, _binned(mz, y, np.interp(mz, *summary[:2])))
    summary = summary._replace(baseline=np.maximum(summary.baseline, y.min()))
    floor = noise_floor(mz, y, summary, peaks, (x, mean, count))
    return Bins(
        x=x,
        spread=spread,
        y=mean,
        samples=count,
        clipped=top >= _saturation(y, float(floor.summary.noise.mean())),
        roughness=floor.roughness,
        floor=floor.colour * floor.roughness,
        colour=min(floor.colour, _MOST_COLOUR),
        summary=floor.summary,
        baseline_error=floor.baseline_error,
    )
