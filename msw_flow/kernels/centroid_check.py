"""Telling profile spectra from lists of centroids.

A profile is sampled on a grid, of which stretches may be left out. Centroids lie where the ions
are, and are evenly spaced only within a cluster of isotopes.
"""

import numpy as np

from msw_flow.kernels.jit import Floats

_PROBES = 1024
_SPAN = 32  # Steps, over which rounding and jitter in the axis average out.
_NEUTRON = 1.003
_CHARGES = np.arange(1, 31)
_FLANKS = np.array([0.1, 0.4, 0, 0.4, 0.1])  # The least shares of a peak's height, about its top.
_FEW = 20  # Steps, too few for runs of them to be evidence.
_ENOUGH = 100  # Points, for the intensities to be evidence.


def looks_centroided(mz: Floats, intensity: Floats, declared: bool) -> bool:
    """Whether a spectrum is a list of centroids. `mz` ascends; `declared` is the file's own claim.

    A claim of centroids stands unless both axis and intensities contradict it, as they do when a
    writer's default was left in place. Without the claim, either of them can show a profile.
    """
    if len(mz) < 4:
        return declared
    on_grid = _even(np.asarray(mz, float)) or _in_runs(mz)
    if declared:
        return not (on_grid and _smoothness(intensity) > 0.6)
    if on_grid:
        return False
    signed = np.count_nonzero(intensity < 0) > 0.1 * len(mz)  # As noise can be, and centroids are not.
    return not (signed or _smoothness(intensity) > 0.9 or _has_flanks(mz, intensity))


def _even(mz: Floats) -> bool:
    """Whether neighbouring stretches of equally many points are equally long, nearly everywhere."""
    span = min(_SPAN, len(mz) // 4)
    stride = 1 + 8 * len(mz) // _PROBES
    middle = mz[span : len(mz) - span : stride]
    length = middle - mz[: len(mz) - 2 * span : stride]
    following = mz[2 * span :: stride] - middle
    return bool(np.count_nonzero(np.abs(following - length) <= 0.05 * length) >= 0.9 * len(middle))


def _in_runs(mz: Floats) -> bool:
    """Whether equal steps follow each other too often for chance: a grid with its zeros left out."""
    stride = 1 + len(mz) // _PROBES
    middle = mz[1:-1:stride]
    step, following = middle - mz[:-2:stride], mz[2::stride] - middle
    equal = (step > 0) & (np.abs(following - step) <= 0.1 * step)
    for charge in (1, 2, 3):
        equal &= np.abs(charge * step - _NEUTRON) > 0.0025
    # With few counts most points stand alone. Then only steps too fine for two peaks count.
    fine = equal & (step < np.maximum(0.2, 3e-4 * middle))
    count = len(step)
    if count < _FEW and np.count_nonzero(np.abs(following - step) < 1e-6 * step) >= max(1, count / 2):
        return True  # One gap spoils much of a short axis, but no measured positions are this regular.
    return bool(np.count_nonzero(equal) > 0.7 * count or np.count_nonzero(fine) > 0.1 * count + count**0.5)


def _smoothness(intensity: Floats) -> float:
    """The correlation of neighbouring intensities; 0 if there are too few to tell."""
    if len(intensity) < _ENOUGH and intensity.any():
        return 0.0
    low, high = intensity.min(), intensity.max()
    if not -np.inf < low < high < np.inf:
        return 1.0  # Blank, or faulty in a way that has its own message.
    centred = (intensity - intensity.mean()) / (high - low)
    return float(np.sum(centred[1:] * centred[:-1]) / np.sum(centred * centred))


def _has_flanks(mz: Floats, intensity: Floats) -> bool:
    """Whether the highest point is the top of a peak that stands out and is several points wide.

    A cluster of isotopes is such a peak too, and is known by its equal steps of a neutron per charge.
    """
    top = int(np.argmax(intensity))
    if not 2 <= top < len(mz) - 2:
        return False
    before, after = np.diff(mz[top - 1 : top + 2])
    if abs(after - before) < 0.05 * after and np.abs(after * _CHARGES - _NEUTRON).min() < 0.04:
        return False
    left, right = intensity[max(0, top - _SPAN) : top], intensity[top : top + _SPAN]
    near = np.concatenate([left, right])
    floor = max(np.quantile(near, 0.25), left.min(), right.min())  # A slope is no peak.
    height = intensity[top] - floor
    around = intensity[top - 2 : top + 3] - floor
    roughness = np.median(np.abs(np.diff(near, 2)))
    return bool(height > 5 * roughness and (around > height * _FLANKS).all())
