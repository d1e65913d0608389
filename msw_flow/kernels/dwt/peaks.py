"""Peaks of a denoised spectrum: maxima above its baseline, against the noise that was removed."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.cwt.maxima import row_maxima
from msw_flow.kernels.jit import Flags, Floats, Ints

_BLANK_RUN = 32  # Points. Noise repeats a value this often only where there are almost no counts.
# The 80% quantile of |N(0, 1)|. The median would be near 0 for sparse counts.
_SHARE, _SIGMAS = 0.8, 1.2816
_FEW_SUMMITS = 4  # Between two blank stretches. More than these are noise.
_NEARBY = 15  # Points. So many of white noise all lie on one side of their mean once in 16,000.
_MOST_COLOURED = 8  # How many times its white part the noise can be.


class Maxima(NamedTuple):
    position: Ints
    amplitude: Floats  # Above the baseline.
    prominence: Floats  # Above the saddle that leads to a higher maximum.
    width: Floats  # At half the prominence, in points.
    noise: Floats
    global_noise: Floats


def blank(y: Floats) -> Flags:
    """Where a detector or exporter left a constant stretch. A saturated top is not one."""
    starts = np.concatenate([[0], np.flatnonzero(y[1:] != y[:-1]) + 1])
    lengths = np.diff(starts, append=len(y))
    saturated = (y[starts] == y.max()) & (starts > 0) & (starts + lengths < len(y))
    return np.repeat((lengths >= _BLANK_RUN) & ~saturated, lengths)


def worth_denoising(y: Floats, is_blank: Flags) -> Ints:
    """The positions left when blank stretches are cut out of noise, whose thresholds they would lower.

    Between clean peaks they stay, since there they are the baseline.
    """
    steps = np.diff(y)
    rising = steps[steps != 0] > 0
    summits, stretches = (rising[:-1] > rising[1:]).sum(), np.diff(is_blank).sum() / 2
    return np.flatnonzero(~is_blank) if summits > _FEW_SUMMITS * stretches else np.arange(len(y))


def least_noise(y: Floats) -> float:
    """The noise of rounding: to the smallest step that the data take, or in the filters' tables."""
    steps = np.abs(np.diff(y))
    return float(max(steps[steps > 0].min() / np.sqrt(12), 1e-9 * np.ptp(y))) if steps.any() else 1.0


def without_ringing(smooth: Floats, y: Floats) -> Floats:
    """`smooth` held within the range of the data nearby. Thresholding overshoots beside strong peaks."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    return np.clip(smooth, minimum_filter1d(y, _NEARBY), maximum_filter1d(y, _NEARBY))


def above_baseline(smooth: Floats, window: int) -> Floats:
    """The signal less its morphological opening, which holds all that is wider than `window`."""
    from scipy.ndimage import white_tophat

    return white_tophat(smooth, size=min(window, len(smooth)) | 1, mode="nearest")


def _quantiles(values: Floats, share: float, at: Ints, window: int) -> Floats:
    """The quantile near each position, between those of blocks of `window` values, and then overall."""
    window = min(window, len(values))
    starts = np.unique(np.minimum(np.arange(0, len(values), window), len(values) - window))
    local = np.quantile(values[starts[:, None] + np.arange(window)], share, axis=1)
    return np.append(np.interp(at, starts + window // 2, local), np.quantile(values, share))


def _noise(y: Floats, smooth: Floats, at: Ints, window: int) -> Floats:
    """The sigma of what denoising removed, near each position and then overall.

    That is too low where denoising kept noise, and too high where it removed signal. So it is held
    between multiples of the white noise, which fourth differences show whatever the denoising did.
    """
    white = np.diff(np.pad(y, 2, mode="reflect"), 4) / np.sqrt(70)
    removed, least = (_quantiles(np.abs(part), _SHARE, at, window) / _SIGMAS for part in (y - smooth, white))
    return np.clip(removed, least, _MOST_COLOURED * least)


def describe_maxima(y: Floats, smooth: Floats, rise: Floats, window: int, noise_window: int) -> Maxima:
    """The maxima of `rise`, which is `smooth` above its baseline."""
    from scipy.signal import peak_prominences, peak_widths

    at = row_maxima(rise, float(window), 0.0, True)
    noise, saddles = _noise(y, smooth, at, noise_window), peak_prominences(rise, at)
    # An opening follows the troughs of the remaining noise. Its middle is the baseline.
    amplitude = rise[at] - np.minimum(_quantiles(rise, 0.5, at, noise_window), noise)[:-1]
    width = peak_widths(rise, at, prominence_data=saddles)[0]
    return Maxima(at, np.maximum(amplitude, 0), saddles[0], width, noise[:-1], np.full(len(at), noise[-1]))


def valley_near(rise: Floats, position: int, reach: int) -> int:
    """The lowest point within `reach` of `position`: a place to cut that splits no peak."""
    start = max(min(position, len(rise) - 1) - reach, 0)
    return start + int(rise[start : position + reach + 1].argmin())
