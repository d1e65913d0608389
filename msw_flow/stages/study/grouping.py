"""Peaks of many spectra as features: `group_peaks` and `assign_peaks`."""

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Ints
from msw_flow.parameters import Options
from msw_flow.stages.inputs import empty_table, numbers, positions, require
from msw_flow.stages.study.clustering import COLUMNS, Histogram, numbered
from msw_flow.stages.study.tally import GroupOptions, merge_tallies, tally, within


def _finish(state: State, options: GroupOptions) -> pd.DataFrame:
    return numbered(Histogram(state, options).clusters(), options, COLUMNS)


def _template(spectra: xr.DataArray, options: GroupOptions) -> pd.DataFrame:
    return empty_table(COLUMNS)


@stage(
    GroupOptions,
    takes={"spectra": "spectra", "peaks": "peaks"},
    gives="features",
    reduction=Reduction(merge_tallies, _finish, _template),
    reads_data=False,
)
def group_peaks(spectra: xr.DataArray, peaks: pd.DataFrame, options: GroupOptions) -> State:
    """Gather the peaks of all spectra into features, or count them in fixed bins.

    Every peak joins a feature. `find_features` also weighs the evidence, and finds fainter compounds.

    Returns
    -------
    One row per feature: its `mz`, the bounds `mz_low` and `mz_high`, its peaks' `fwhm` and `spread_ppm`, how
    many `peaks` it has in how many `spectra`, their `frequency`, and the `tolerance_ppm` that was used.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000)
    >>> features = spectra.msw.group_peaks(spectra.msw.detect_peaks(), tolerance="auto")
    >>> int(features["spectra"].max())
    4
    """
    return tally(spectra, peaks, options, np.zeros(len(spectra), bool))


def feature_rows(peaks: pd.DataFrame, features: pd.DataFrame) -> Ints:
    """For each peak, the row of the feature whose bounds hold it, or -1."""
    maker = "group_peaks, which takes fixed masses as bins"
    require(features, "features", maker, "feature", "mz", "mz_low", "mz_high")
    order = np.argsort(numbers(features, "mz_low"))
    low, high = numbers(features, "mz_low")[order], numbers(features, "mz_high")[order]
    if not ((low[1:] >= high[:-1]).all() and (low <= high).all()):
        raise ConfigError(
            "The features' bounds, mz_low to mz_high, overlap or are missing. Group them again."
        )
    return np.append(order, -1)[within(positions(peaks), low, high)]


@stage(
    takes={"spectra": "spectra", "peaks": "peaks", "features": "features"}, gives="peaks", reads_data=False
)
def assign_peaks(
    spectra: xr.DataArray, peaks: pd.DataFrame, features: pd.DataFrame, options: Options
) -> pd.DataFrame:
    """Say which feature each peak belongs to.

    Returns
    -------
    The peaks with `feature` and `feature_mz` added. Both are missing for an unmatched peak.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(4, length=4000)
    >>> peaks = spectra.msw.detect_peaks()
    >>> list(spectra.msw.assign_peaks(peaks, spectra.msw.group_peaks(peaks)))[-2:]
    ['feature', 'feature_mz']
    """
    rows = feature_rows(peaks, features)
    return peaks.assign(
        feature=pd.array(features["feature"], dtype="Int64").take(rows, allow_fill=True),
        feature_mz=np.append(numbers(features, "mz"), np.nan)[rows],
    )
