"""The peaks of a scan whose noise the instrument has cut off, as Orbitraps and FT-ICR instruments do.

What is left are smooth islands in a sea of zeros or gaps, none lower than the cut. There is no baseline
to learn and no noise to smooth away, so each maximum is a candidate. The noise is inferred: the more
islands barely clear the cut, the fewer standard deviations high it was set.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.census import Census
from msw_flow.kernels.auto.echoes import Scene, find_echoes
from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA
from msw_flow.kernels.auto.gaps import numbers
from msw_flow.kernels.auto.maxima import Maxima, find_maxima
from msw_flow.kernels.auto.model import LEAST_WIDTHS
from msw_flow.kernels.auto.noise import threshold
from msw_flow.kernels.auto.peaks import Peaks, twins
from msw_flow.kernels.auto.trace import HAT
from msw_flow.kernels.jit import Floats

_HAT_GAIN = 1.18  # Derived: the wider hat's coefficient for a Gaussian, over height times root of sigma.

# What such a scan looks like. Tuned on the four Fourier sets, against the sparse files of other instruments.
_EMPTY = 0.1  # At least this share of its samples is zero, or this share of its axis lies in gaps.
_ROUND = 0.34  # A peak has at least this roundness: its width is 1.6 samples or more.
_ISLANDS = 0.15  # There are at least this many islands to a maximum. Noise would put more on each.
_FEWEST_ISLANDS = 20  # With fewer, and no gaps, it may be any signal without noise.
_MOSTLY = 0.5  # Of the maxima that have an island to themselves, this share is round. Single ions: 0.1.
_LOW = 0.2  # The lowest maxima, this share of all,
_SPREAD = 8.0  # span less than this factor. Those of single ions: 11.
# A transform gives noise the width of a peak, but one ion's pulse is narrower than a peak of many ions.
_TALLEST = 10  # So many of the tallest peaks
_BROAD = 1.35  # are less than this many times wider than the lone maxima. Fourier scans: 0.87 to 1.05.
_OTHER_WIDTH = 2.5  # A given width that is this many times off asks for smoothing. A choice.

# Tuned on the same sets and on polymer_side_lobes.
_CUT_QUANTILE = 0.02  # The cut is this quantile of the heights,
_BLOCK = 200  # among so many maxima,
_CUT_RANGE = 2.0  # and at most this many times that of the whole scan.
_BARELY = 1.3  # Of the maxima below this many times the cut,
_BLIPS = 0.25  # this share is taken for noise,
_FEWEST_BLIPS = 3  # if that makes so many.
_HIGH_CUT = 5.0  # The score of a cut that lets no noise through,
_LOW_CUT = 3.0  # and the lowest that an instrument sets.
_DIP = 0.1  # In standard deviations. Noise is as smooth as the peaks, so any dip parts two of them.

# Tuned on the simulated transients of tests/auto/test_errors.py.
_APEX_NOISE = 0.35  # The error of a centroid in widths, times the score.
_BIAS = 0.01  # Of a height or an area from so few samples, as a share of it.
_AREA_NOISE = 1.4  # The error of an area over the noise times the width.
_AT_BOUNDS = 0.5  # The share of the signal at a bound, times a width, that lies beyond it.


class Islands(NamedTuple):
    """What such a scan has shown of itself."""

    maxima: Maxima
    width: float  # The usual one, in samples.
    cut: Floats  # At each maximum.
    noise: Floats
    limit: float


def learn_islands(
    mz: Floats, y: Floats, census: Census, false_peaks: float, fwhm: Floats | None
) -> Islands | None:
    """None if the scan is of another kind, or if a given `fwhm` is far from that of its peaks."""
    has_gaps = census.gap_length > _EMPTY * (mz[-1] - mz[0])
    if census.low < 0 or not (has_gaps or census.zeros > _EMPTY * len(y)):
        return None
    maxima = find_maxima(mz, y)
    if maxima["shores"].sum() / 2 < max(_ISLANDS * len(maxima), 1 if has_gaps else _FEWEST_ISLANDS):
        return None
    rounded = maxima["roundness"] >= _ROUND
    lone = maxima["shores"] == 2  # Side lobes and ripples are narrow, but seldom have an island of their own.
    if np.count_nonzero(lone & rounded) < max(_MOSTLY * np.count_nonzero(lone), 1):
        return None
    height = maxima["height"][rounded]
    order = height.argsort(kind="stable")
    lowest = height[order[int(_CUT_QUANTILE * len(order))]]
    if len(order) >= _FEWEST_ISLANDS and height[order[int(_LOW * len(order))]] > _SPREAD * lowest:
        return None
    widths = (maxima["fwhm"] / maxima["step"])[rounded][order]
    lone_widths = widths[lone[rounded][order]]
    if _quantile(widths[-_TALLEST:], 0.5) > _BROAD * _quantile(lone_widths, 0.5):
        return None
    width = _quantile(lone_widths[len(lone_widths) // 2 :], 0.5)
    if fwhm is not None:
        given = _quantile(fwhm[maxima["index"]] / maxima["step"], 0.5)
        if not 1 / _OTHER_WIDTH < given / width < _OTHER_WIDTH:
            return None
    cut = _cut(maxima["centroid"], maxima["centroid"][rounded], height, lowest)
    # The limit counts the widths that were stored. The instrument has already judged the rest.
    limit = threshold(max(len(y) / width, LEAST_WIDTHS), false_peaks)
    return Islands(maxima, width, cut, cut / _score_of_cut(maxima, cut, width), limit)


def _quantile(values: Floats, share: float) -> float:
    rank = int(share * len(values))
    return float(np.partition(values, rank)[rank])


def _cut(at: Floats, mz: Floats, height: Floats, lowest: float) -> Floats:
    """The cut at each m/z of `at`, from the peaks at `mz`. It follows the noise along the axis."""
    blocks = len(height) // _BLOCK
    if blocks < 2:
        return np.full(len(at), lowest)
    size = len(height) // blocks
    rank = int(_CUT_QUANTILE * size)
    cuts = np.partition(height[: blocks * size].reshape(blocks, size), rank)[:, rank]
    return np.interp(at, mz[size // 2 :: size][:blocks], np.minimum(cuts, _CUT_RANGE * lowest))


def _score_of_cut(maxima: Maxima, cut: Floats, width: float) -> float:
    """The score that noise tops as often as maxima barely clear the cut, in the widths of the whole axis."""
    blips = _BLIPS * np.count_nonzero(maxima["height"] < _BARELY * cut)
    if blips < _FEWEST_BLIPS:
        return _HIGH_CUT
    centroid, step = maxima["centroid"], maxima["step"]
    samples = ((centroid[1:] - centroid[:-1]) / np.sqrt(step[1:] * step[:-1])).sum()
    return min(max(threshold(samples / width, blips), _LOW_CUT), _HIGH_CUT)


def island_peaks(mz: Floats, y: Floats, islands: Islands, rejected: bool) -> Peaks:
    """The peaks and, with `rejected`, all other maxima."""
    maxima, noise = islands.maxima, islands.noise
    height, fwhm = maxima["height"], maxima["fwhm"]
    score = height / noise
    strong = score >= islands.limit
    apart = maxima["dip"] >= _DIP * noise
    shaped = (maxima["roundness"] >= _ROUND) & (np.minimum(fwhm, maxima["area"]) > 0)
    rows = np.flatnonzero(strong & apart & shaped)
    apart[rows] = ~twins(maxima["centroid"][rows], fwhm[rows], score[rows])
    own = np.ones(len(maxima), bool)
    rows = np.flatnonzero(strong & apart & shaped)
    step = maxima["step"][rows]
    visible = islands.cut[rows]
    scene = Scene(
        mz, numbers(len(y)), y, maxima["centroid"][rows], step, islands.width * step, height[rows], visible
    )
    own[rows] = ~find_echoes(scene, irregular=True)
    sigma = islands.width / FWHM_PER_SIGMA
    peaks = Peaks(
        position=maxima["index"],
        center_index=maxima["index"],
        snr=score,
        noise=noise,
        scale=np.full(len(maxima), HAT * sigma),
        coefficient=_HAT_GAIN * np.sqrt(sigma) * height,
        passes_snr=strong,
        passes_separation=apart,
        passes_shape=shaped,
        passes_echo=own,
        centroid=maxima["centroid"],
        height=height,
        fwhm=fwhm,
        area=maxima["area"],
        mz_left=maxima["mz_left"],
        mz_right=maxima["mz_right"],
        centroid_error=np.hypot(_APEX_NOISE * fwhm / score, maxima["doubt"]),
        height_error=np.hypot(noise, _BIAS * height),
        area_error=fwhm * np.hypot(_AREA_NOISE * noise, _AT_BOUNDS * maxima["ends"] + _BIAS * height),
    )
    return peaks if rejected else peaks.only_accepted()
