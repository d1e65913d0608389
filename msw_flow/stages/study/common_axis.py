"""`common_axis`: one axis on which spectra with different ones can be summed."""

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import each
from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import InputError
from msw_flow.kernels.jit import Floats
from msw_flow.kernels.study.trend import add_censuses, take_census, typical_size
from msw_flow.parameters import Options
from msw_flow.stages.inputs import empty_table, numbers, require
from msw_flow.stages.study.tally import width_census

_COLUMNS = dict.fromkeys(("mz", "fwhm", "step", "coverage"), float)
_KNOTS = 257
_STEPS_SAMPLED = 128  # Of each spectrum's axis.
_POINTS_PER_WIDTH = 6  # Averaging over such a step widens a peak by 1%.
# A step equal to the spectra's own would beat against theirs, and smooth the noise more in some stretches
# than in others. So it is somewhat coarser or, where peaks have too few points for that, somewhat finer.
_COARSER = 1.2
_FINER = 0.8
_FEW_POINTS_PER_WIDTH = 4
_MOST_POINTS = 4_000_000


def _merge(first: State, second: State) -> State:
    return {
        "low": np.minimum(first["low"], second["low"]),
        "high": np.maximum(first["high"], second["high"]),
        **{name: first[name] + second[name] for name in ("spectra", "points")},
        **{name: add_censuses(first[name], second[name]) for name in ("steps", "widths")},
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
    return pd.DataFrame({"mz": mz, "fwhm": fwhm, "step": step, "coverage": min(coverage, 1.0)})


def _template(spectra: xr.DataArray, options: Options) -> pd.DataFrame:
    return empty_table(_COLUMNS)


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
    `coverage` is the share of the axis for which a spectrum stores points.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(3, length=4000)
    >>> axis = spectra.msw.common_axis(spectra.msw.detect_peaks())
    >>> axis["mz"].iloc[[0, -1]].round().tolist()
    [2000.0, 20000.0]
    """
    shared = spectra["mz"].ndim == 1
    repeats = len(spectra) if shared else 1
    axes = [one.mz for one in each(spectra[:1] if shared else spectra) if len(one.mz) > 1]
    picks = [np.linspace(0, len(mz) - 2, _STEPS_SAMPLED).astype(np.int64) for mz in axes]
    places = np.array([mz[at] for mz, at in zip(axes, picks, strict=True)]).ravel()
    steps = np.array([mz[at + 1] - mz[at] for mz, at in zip(axes, picks, strict=True)]).ravel()
    return {
        "low": np.array([min((mz[0] for mz in axes), default=np.inf)]),
        "high": np.array([max((mz[-1] for mz in axes), default=-np.inf)]),
        "spectra": np.array([repeats * len(axes)]),
        "points": np.array([repeats * sum(map(len, axes))]),
        "steps": take_census(places, steps, np.full(len(steps), repeats)),
        "widths": np.empty((0, 3), np.int64) if peaks is None else width_census(peaks),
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
