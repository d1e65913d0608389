"""`common_axis`: one axis on which spectra with different ones can be summed."""

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import each
from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import InputError
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.kernels.study.trend import add_censuses, size_quantile, take_census, typical_size
from msw_flow.parameters import Options
from msw_flow.stages.inputs import empty_table, numbers, require
from msw_flow.stages.study.tally import width_census

_COLUMNS = dict.fromkeys(("mz", "fwhm", "step", "coverage", "empty", "ion_noise"), float)
_KNOTS = 257
_STEPS_SAMPLED = 128  # Of each spectrum's axis.
_POINTS_PER_WIDTH = 6  # Averaging over such a step widens a peak by 1%.
# A step equal to the spectra's own would beat against theirs, and smooth the noise more in some stretches
# than in others. So it is somewhat coarser or, where peaks have too few points for that, somewhat finer.
_COARSER = 1.2
_FINER = 0.8
_FEW_POINTS_PER_WIDTH = 4
_MOST_POINTS = 4_000_000
# Spectra that are zero on more of their axis than this have no noise but single ions. Its size is then taken
# from the height per unit of S/N of their weak peaks, at a low quantile so as not to overstate it.
SPARSE = 0.25
_WEAK_SNR = 15
_LOW_QUANTILE = 0.1


def _merge(first: State, second: State) -> State:
    return {
        "low": np.minimum(first["low"], second["low"]),
        "high": np.maximum(first["high"], second["high"]),
        **{name: first[name] + second[name] for name in ("spectra", "points", "zeros")},
        **{name: add_censuses(first[name], second[name]) for name in ("steps", "widths", "noises")},
    }


def _points_before(mz: Floats, step: Floats) -> Floats:
    """How many points an axis with these steps has before each of `mz`."""
    return np.append(0, np.cumsum(2 * np.diff(mz) / (step[1:] + step[:-1])))


def _finish(state: State, options: Options) -> pd.DataFrame:
    low, high = state["low"][0], state["high"][0]
    if not (len(state["steps"]) and low < high):
        return empty_table(_COLUMNS)
    mz = np.geomspace(low, high, _KNOTS) if low > 0 else np.linspace(low, high, _KNOTS)
    own_step = typical_size(state["steps"], mz)
    fwhm = typical_size(state["widths"], mz)
    step = np.fmax(fwhm / _POINTS_PER_WIDTH, _COARSER * own_step)
    if np.quantile(fwhm / own_step, 0.1) < _FEW_POINTS_PER_WIDTH:
        step = _FINER * own_step
    step *= max(1, _points_before(mz, step)[-1] / _MOST_POINTS)
    coverage = state["points"][0] / state["spectra"][0] / _points_before(mz, own_step)[-1]
    empty = 1 - min(coverage, 1) * (1 - state["zeros"][0] / state["spectra"][0] / _STEPS_SAMPLED)
    noise = size_quantile(state["noises"], _LOW_QUANTILE) if empty > SPARSE else 0.0
    return pd.DataFrame(dict(zip(_COLUMNS, (mz, fwhm, step, min(coverage, 1.0), empty, noise), strict=True)))


def _template(spectra: xr.DataArray, options: Options) -> pd.DataFrame:
    return empty_table(_COLUMNS)


def _noise_census(peaks: pd.DataFrame) -> Ints:
    snr = numbers(peaks, "snr")
    weak = (snr > 0) & (snr < _WEAK_SNR)
    return take_census(
        np.ones(weak.sum()), numbers(peaks, "height")[weak] / snr[weak], np.ones(weak.sum(), np.int64)
    )


@stage(
    takes={"spectra": "spectra", "peaks": "peaks"},
    optional=("peaks",),
    gives="axis",
    reduction=Reduction(_merge, _finish, _template),
)
def common_axis(spectra: xr.DataArray, peaks: pd.DataFrame | None, options: Options) -> State:
    """Lay out one axis that spans all spectra, for `pool_spectra` and `find_features`.

    It has six points to a peak's width, or about the spectra's own spacing if that is wider or no peaks
    are given.

    Returns
    -------
    A few hundred rows along the axis: at each `mz`, the peaks' typical `fwhm` and the axis' `step`.
    `coverage` is the share of the axis for which a spectrum stores points, and `empty` the share at which it
    is zero or left out. Where that is large, `ion_noise` is the height that counts for an S/N of one.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(3, length=4000)
    >>> axis = spectra.msw.common_axis(spectra.msw.detect_peaks())
    >>> axis["mz"].iloc[[0, -1]].round().tolist()
    [2000.0, 20000.0]
    """
    shared = spectra["mz"].ndim == 1  # Then one spectrum speaks for all, and the rest need not be read.
    repeats = len(spectra) if shared else 1
    rows = [one for one in each(spectra[:1] if shared else spectra) if len(one.mz) > 1]
    intensities = spectra.values
    places, steps = np.empty((2, len(rows), _STEPS_SAMPLED))
    zeros = 0
    for k, one in enumerate(rows):
        at = (2 * np.arange(_STEPS_SAMPLED) + 1) * (len(one.mz) - 1) // (2 * _STEPS_SAMPLED)
        places[k] = one.mz[at]
        steps[k] = one.mz[at + 1] - one.mz[at]
        stored_at = at if one.order is None else one.order[at]
        zeros += int((intensities[one.row : one.row + repeats, stored_at] == 0).sum())
    peaks = empty_table({"spectrum": int, "mz": float}) if peaks is None else peaks
    return {
        "low": np.array([min((one.mz[0] for one in rows), default=np.inf)]),
        "high": np.array([max((one.mz[-1] for one in rows), default=-np.inf)]),
        "spectra": np.array([repeats * len(rows)]),
        "points": np.array([repeats * sum(len(one.mz) for one in rows)]),
        "zeros": np.array([zeros]),
        "steps": take_census(places.ravel(), steps.ravel(), np.full(steps.size, repeats)),
        "widths": width_census(peaks),
        "noises": _noise_census(peaks),
    }


def axis_edges(axis: pd.DataFrame) -> Floats:
    """The bounds of the cells that a table from `common_axis` describes. An empty table has no cells."""
    require(axis, "axis", "common_axis", *_COLUMNS)
    mz, step = numbers(axis, "mz"), numbers(axis, "step")
    if not len(mz):
        return np.zeros(1)
    if not ((np.diff(mz) > 0).all() and (step > 0).all()):
        raise InputError("An axis needs ascending mz and steps above zero. Give the result of common_axis.")
    before = _points_before(mz, step)
    if before[-1] > 2 * _MOST_POINTS:
        raise InputError(f"This axis has {before[-1]:,.0f} points, and {_MOST_POINTS:,} are the most.")
    return np.interp(np.linspace(0, before[-1], int(before[-1]) + 2), before, mz)
