"""Side lobes of Fourier instruments, and the ringing of detectors.

Both are echoes: they stand at the same offset, in samples, from every tall peak of a spectrum, and in
proportion to it. So a small peak near a tall one is looked up beside the spectrum's other tall peaks.
If most of them have as much at that offset, it is part of the instrument's response. The same test
removes ripples that are no higher than the usual tail.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.jit import Flags, Floats, Ints, borrowing, brief_kernel

_NEUTRON = 1.003  # Derived: the distance of singly charged isotopes, in m/z.

# Tuned on polymer_side_lobes and the digests, and checked on the four Fourier sets and on maldi_flex.
_TALLER = 15.0  # A peak is this many times taller than its echoes,
_REACH = 20.0  # which lie within this many of its widths.
_ISOTOPE_SLACK = 1 / 3  # An isotope lies within so many widths of its place.
_WITNESSES = 12  # So many of the tallest peaks are asked.
_TOLERANCE = 0.25  # They may have their echo this many widths from the offset,
_DRIFT = 0.1  # and this share of the offset further.
_AS_MUCH = 0.4  # A witness agrees if it has between this share of the echo in question, and its inverse.
_CROWDED = 3  # One that has more counts this many times against, since in a crowd some agree by chance.
_FEWEST = 2  # So many must agree, and half of all.
_LARGE_LOBE = 0.9  # An irregular lobe may reach this quantile of those that recur,
_LOBE_MARGIN = 2.0  # times this,
_TALLEST_LOBE = 0.03  # but not this share of its peak.


class Scene(NamedTuple):
    """A spectrum above its baseline, and its peaks by ascending m/z."""

    axis: Floats
    samples: Ints  # Where on the `axis` each value of `level` lies.
    level: Floats
    mz: Floats
    step: Floats  # Of the axis, at each peak.
    fwhm: Floats  # The usual one there, in m/z.
    height: Floats  # As in `level`.
    visible: Floats  # The least height that would show there.


def find_echoes(scene: Scene, irregular: bool = False) -> Flags:
    """Whether each peak is an echo.

    Side lobes are `irregular`: they interfere with the noise and with each other. Once some have recurred,
    anything near a tall peak that is about as small, in proportion, is taken for one too.
    """
    heights = scene.height
    if not len(heights) or heights.max() < _TALLER * heights.min():
        return np.zeros(len(heights), bool)
    tallest = np.argsort(-heights, kind="stable")[: np.count_nonzero(heights > _TALLER * heights.min())]
    echo, share = echoes_of(scene, tallest)
    if irregular and np.count_nonzero(echo) >= _FEWEST:
        large = np.sort(share[echo])[int(_LARGE_LOBE * np.count_nonzero(echo))]
        echo |= share < min(_LOBE_MARGIN * large, _TALLEST_LOBE)
    return echo


@borrowing
def _highest(scene: Scene, mz: float, reach: float, step: float) -> float:
    """The highest level within `reach` of `mz`, and at least that of the nearest value not past a gap."""
    reach = max(reach, step / 2)
    axis, samples, level = scene.axis, scene.samples, scene.level
    low = 0
    high = len(level)
    while low < high:
        middle = (low + high) // 2
        if axis[samples[middle]] < mz - reach:
            low = middle + 1
        else:
            high = middle
    highest = 0.0
    while low < len(level) and axis[samples[low]] <= mz + reach:
        highest = max(highest, level[low])
        low += 1
    return highest


@borrowing
def _recurs(scene: Scene, tallest: Ints, source: int, k: int) -> bool:
    """Whether the `tallest` peaks have what peak `k` is to `source`."""
    _, _, _, mz, step, fwhm, height, visible = scene
    offset = mz[k] - mz[source]
    # Isotopes recur too. They lie one or two neutrons away, or carry on a falling series.
    neutrons = np.rint(offset / _NEUTRON)
    slack = _ISOTOPE_SLACK * fwhm[source]
    if fwhm[source] < _NEUTRON / 2 and neutrons and abs(offset - neutrons * _NEUTRON) < slack:
        before = _highest(scene, mz[k] - np.sign(offset) * _NEUTRON, slack, step[k])
        if abs(neutrons) <= 2 or before > _AS_MUCH * height[k]:
            return False
    opposite = _highest(scene, mz[source] - offset, _TOLERANCE * fwhm[source], step[source])
    if opposite > height[source]:
        return False
    share = height[k] / height[source]
    # Side lobes stand on both sides, so a peak can be a witness for itself, though not against.
    against = 0
    agreeing = 1 * (_AS_MUCH * height[k] <= opposite <= height[k] / _AS_MUCH)
    for j in range(min(len(tallest), _WITNESSES)):
        witness = tallest[j]
        expected = share * height[witness]
        if witness == source or expected < visible[witness]:
            continue
        place = mz[witness] + offset * step[witness] / step[source]
        reach = _TOLERANCE * fwhm[witness] + _DRIFT * abs(offset)
        # In a carpet of weak peaks there is as much at any offset, also beyond the reach of echoes.
        elsewhere = mz[witness] - abs(offset) - _REACH * fwhm[witness]  # No isotopes follow on this side.
        if _AS_MUCH * expected < _highest(scene, elsewhere, reach, step[witness]) < expected / _AS_MUCH:
            against += 1
            continue
        seen = _highest(scene, place, reach, step[witness])
        if seen > expected / _AS_MUCH:
            against += _CROWDED
        elif seen < expected * _AS_MUCH:
            against += 1
        else:
            agreeing += 1
    return agreeing >= max(_FEWEST, against)


@brief_kernel
def echoes_of(scene: Scene, tallest: Ints) -> tuple[Flags, Floats]:
    """Look outwards from each of the `tallest` peaks, as far as the next one that is too tall for an echo.

    Gives the echoes, and each peak's height as a share of the tallest that reaches it.
    """
    mz, height = scene.mz, scene.height
    echo = np.zeros(len(mz), np.bool_)
    share = np.full(len(mz), 1.0)
    for j in range(len(tallest)):
        source = tallest[j]
        reach = _REACH * scene.fwhm[source]
        for side in range(-1, 2, 2):
            k = source + side
            while (
                0 <= k < len(mz)
                and abs(mz[k] - mz[source]) <= reach
                and _TALLER * height[k] <= height[source]
            ):
                echo[k] = echo[k] or _recurs(scene, tallest, source, k)
                share[k] = min(share[k], height[k] / height[source])
                k += side
    return echo, share
