"""The peaks of one spectrum, and what they say of chance: how many and how tall unrelated peaks are."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, percentile_filter

from msw_flow.kernels.jit import Flags, Floats, Ints

LEAST_SPACING = 1.2  # FWHM. Two equal Gaussians this far apart have a dip of a quarter between them.
_OVERSTATED = 3.0  # Noise can make a weak peak's own width this many times too large.
_NEARBY = 20  # Peaks on each side from which a peak's surroundings are judged.
_FAINT_SHARE = 0.05  # So many peaks may owe a large error to a neighbour, rather than be near the limit.
_LEAST_SHARE = 1.2  # m/z for each peak. A few peaks close together do not make a crowded spectrum.
_OWN_ENVELOPE = 4.5  # m/z. Peaks nearer than this may be isotopes, and so are no sample of chance.
_NOMINAL_STEP = 1.0005  # Organic ions gather at multiples of this,
_NOMINAL_SPREAD = 0.05  # within about this, in m/z.
_EVEN_PEAKS = 6.0  # Gathering is believed as if this many more peaks had been spread evenly.
_CLUMP = 0.24  # m/z on each side. Isotopes are farther apart than this, up to charge 4.
# What a detector's errors leave out, both tuned on the FT scans and digests of docs/masses.md:
_IONS_AT_LIMIT = 10.0  # A peak that is just seen is about this many ions, whose number varies.
_DISTORTION = 0.03  # FWHM by which its shape and its neighbours move a peak, however strong it is.


class PeakList(NamedTuple):
    """By ascending `mz`. All values are finite and positive."""

    mz: Floats
    height: Floats
    fwhm: Floats
    mz_error: Floats
    height_error: Floats

    def nearest(self, mz: Floats) -> Ints:
        """The peak nearest to each m/z."""
        return np.searchsorted((self.mz[1:] + self.mz[:-1]) / 2, mz)


class Surroundings(NamedTuple):
    """What to expect at each peak."""

    width: Floats  # The usual FWHM.
    highest_charge: Floats  # Whose isotopes would be resolved. Below 1 if none.
    limit: Floats  # The height below which a peak would not be in the list.
    density: Floats  # Of unrelated peaks, per unit of m/z.
    height_density: Floats  # The probability density of an unrelated peak's height, at this one's.
    mz_variance: Floats  # Of the peak about its true place in a pattern.
    height_variance: Floats

    def resolves(self, charge: int) -> Flags:
        return self.highest_charge >= charge


def _limit(peaks: PeakList) -> Floats:
    """The height at which a peak would be as hard to see as the faintest in the list."""
    faintest = np.quantile(peaks.height / peaks.height_error, _FAINT_SHARE, method="lower")
    # Errors grow with height where ions are counted, so the small ones are those of the baseline.
    return faintest * percentile_filter(peaks.height_error, 25, min(_NEARBY + 1, len(peaks.mz)))


def _density(mz: Floats, width: Floats) -> Floats:
    """Peaks per unit of m/z around each, at its own distance from a whole number.

    Chemical noise has a peak at every nominal mass. There, a spacing of 1 is poor evidence of isotopes.
    """
    count = min(2 * _NEARBY + 1, len(mz))
    first = np.clip(np.arange(len(mz)) - _NEARBY, 0, len(mz) - count)
    distance = mz[first[:, None] + np.arange(count)] - mz[:, None]
    even = count / np.maximum(distance[:, -1] - distance[:, 0], _LEAST_SHARE * count)
    unrelated = np.abs(distance) > _OWN_ENVELOPE
    off_step = distance / _NOMINAL_STEP - np.rint(distance / _NOMINAL_STEP)
    spread = np.clip(width / 2, _NOMINAL_SPREAD, 0.25)[:, None]
    in_step = np.exp(-0.5 * (off_step / spread) ** 2) / (np.sqrt(2 * np.pi) * spread)
    return even * (_EVEN_PEAKS + (in_step * unrelated).sum(axis=1)) / (_EVEN_PEAKS + unrelated.sum(axis=1))


def _clumping(mz: Floats) -> Floats:
    """The density of peaks right beside each: isobars, side lobes, or a burst of noise."""
    others = np.searchsorted(mz, mz + _CLUMP, "right") - np.searchsorted(mz, mz - _CLUMP) - 1
    return (others - 1).clip(0) / (2 * _CLUMP)  # One neighbour is no clump.


def _height_density(height: Floats, limit: Floats) -> Floats:
    """Heights above the limit fall off as a power law, whose exponent is fitted."""
    excess = np.log(height / limit).clip(0)
    scale = max(excess.mean(), 1.0)
    return np.exp(-excess / scale) / (scale * height)


def surroundings(peaks: PeakList) -> Surroundings:
    window = min(_NEARBY + 1, len(peaks.mz) | 1)
    width = peaks.mz * median_filter(peaks.fwhm / peaks.mz, window, mode="mirror")
    limit = _limit(peaks)
    return Surroundings(
        width=width,
        highest_charge=1 / (LEAST_SPACING * np.maximum(width, peaks.fwhm / _OVERSTATED)),
        limit=limit,
        density=_density(peaks.mz, width) + _clumping(peaks.mz),
        height_density=_height_density(peaks.height, limit),
        mz_variance=peaks.mz_error**2 + (_DISTORTION * width) ** 2,
        height_variance=peaks.height_error**2 + peaks.height * limit / _IONS_AT_LIMIT,
    )
