"""`find_markers`: the features that differ between groups of samples, or follow a number such as the dose."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import MswFlowWarning
from msw_flow.kernels.jit import Floats
from msw_flow.parameters import Options, param
from msw_flow.stages.inputs import empty_table
from msw_flow.stages.study.design import FACTOR
from msw_flow.stages.study.replicates import TAKES, Samples, feature_coords, gather, join, with_prefix
from msw_flow.stages.study.roles import as_text

_COLUMNS: dict[str, Any] = {
    "label": "string",
    "feature": np.int64,
    "mz": float,
    "test": "string",
    "log2_fold_change": float,
    "effect_size": float,
    "highest_in": "string",
    "lowest_in": "string",
    "samples": np.int64,
    "p_value": float,
    "q_value": float,
    "significant": bool,
    "in_blank": bool,
}
# Added before taking logarithms, so that the noise of cells near zero does not look like large changes.
_OFFSET_IN_LIMITS = 0.5


class MarkerOptions(Options):
    false_discovery_rate: float = param(
        0.05, "The share of the significant markers that may be false.", gt=0, lt=1
    )
    rescale: bool = param(
        True,
        "First scale each sample by its median ratio to the others. Turn it off if most features change.",
    )


def _logarithms(samples: Samples, options: MarkerOptions) -> Floats:
    """Each sample's values, ready for testing. Rows of blanks and empty spectra are NaN."""
    from msw_flow.kernels.study.statistics import dilutions

    values = samples.means()
    usable = (values > 0).any(axis=1) & ~samples.state["blank"][samples.first]
    logs = np.full(values.shape, np.nan)
    if not usable.any():
        return logs
    values = values[usable].clip(0)
    if "limits" in samples.state:
        limits = pd.DataFrame(samples.means("limits")[usable]).median().to_numpy()
    else:  # The matrix holds detected peaks alone, so an empty cell is one below the least of those.
        values = np.nan_to_num(values)
        limits = np.zeros(values.shape[1])
    least = np.where(values > 0, values, np.inf).min(axis=0)
    limits = np.where(limits > 0, limits, np.where(np.isfinite(least), least, 1))
    if options.rescale:
        values /= dilutions(values)[:, None]
    logs[usable] = np.log2(values + _OFFSET_IN_LIMITS * limits)
    return logs


def _test_label(logs: Floats, label: NDArray[Any]) -> list[pd.DataFrame]:
    """Tables of the features that can be tested. `feature` counts the matrix' columns."""
    from msw_flow.kernels.study.statistics import compare_groups, follow_trend

    known = np.isfinite(label) if label.dtype.kind == "f" else label != ""
    levels, level = np.unique(label[known], return_inverse=True)
    names = as_text(pd.Series(levels)).to_numpy()
    trend = label.dtype.kind == "f" and len(levels) > 2
    logs = logs[known]
    tables = []
    # Spectra with different ranges leave different cells empty. Like columns are tested at once.
    patterns, pattern = np.unique(np.isfinite(logs), axis=1, return_inverse=True)
    for number, rows in enumerate(patterns.T):
        columns = np.flatnonzero(pattern.ravel() == number)
        tested = (follow_trend if trend else compare_groups)(logs[np.ix_(rows, columns)], level[rows])
        if tested is not None:
            sizes = np.bincount(level[rows])
            table = {
                "feature": columns,
                "test": "trend" if trend else "groups",
                "log2_fold_change": tested.change,
                "effect_size": tested.effect_size,
                "highest_in": names[tested.highest],
                "lowest_in": names[tested.lowest],
                "samples": sizes.sum() if trend else sizes[sizes > 1].sum(),
                "p_value": tested.p_value,
            }
            tables.append(pd.DataFrame(table))
    return tables


def _finish(state: State, options: MarkerOptions) -> pd.DataFrame:
    factors = with_prefix(state, FACTOR)
    if not factors or not state["values"].size:
        return empty_table(_COLUMNS)
    from scipy.stats import false_discovery_control

    samples = Samples(state)
    logs = _logarithms(samples, options)
    tables = []
    for name, label in factors.items():
        own = _test_label(logs, label[samples.first])
        tables += [table.assign(label=name) for table in own]
        if not own:
            warnings.warn(
                f"There are too few samples to find markers of '{name}': it takes two groups of two, or four "
                "samples for a trend. Technical replicates count as one sample; see `sample` in the design.",
                MswFlowWarning,
                stacklevel=2,
            )
    if not tables:
        return empty_table(_COLUMNS)
    markers = pd.concat(tables, ignore_index=True)
    features = {"in_blank": np.zeros(logs.shape[1], bool)} | feature_coords(state)
    markers = markers.assign(
        **{name: features[name][markers["feature"]] for name in ("mz", "in_blank", "feature")}
    )
    markers["q_value"] = false_discovery_control(markers["p_value"].to_numpy())
    markers["significant"] = markers["q_value"] <= options.false_discovery_rate
    order = np.lexsort((markers["feature"], -markers["log2_fold_change"], markers["p_value"]))
    return markers.iloc[order].reset_index(drop=True)[list(_COLUMNS)].astype(_COLUMNS)


def _template(matrix: xr.DataArray, options: MarkerOptions, design: pd.DataFrame) -> pd.DataFrame:
    return empty_table(_COLUMNS)


@stage(MarkerOptions, takes=TAKES, gives="table", reduction=Reduction(join, _finish, _template))
def find_markers(matrix: xr.DataArray, design: pd.DataFrame, options: MarkerOptions) -> State:
    """Test each feature against each label that the design compares.

    Give it the matrix of the spectra. It merges their technical replicates first, and leaves out blanks. A
    label with three or more numbers is tested for a trend, and any other for a difference between its groups.

    Returns
    -------
    One row per `label` and `feature`, the most significant first: the `log2_fold_change` from `lowest_in` to
    `highest_in`, the `effect_size` (a correlation), the number of `samples`, the `p_value`, the `q_value`
    (the false discovery rate, over the whole table), and whether it is `significant` and `in_blank`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(12, length=4000, groups=2)
    >>> peaks = spectra.msw.detect_peaks()
    >>> matrix = spectra.msw.feature_matrix(peaks, spectra.msw.group_peaks(peaks, tolerance="auto"))
    >>> markers = matrix.msw.find_markers(spectra.msw.study_design())
    >>> markers.loc[0, ["label", "significant"]].tolist()
    ['group', np.True_]
    """
    state = gather(matrix, design)
    if "detection_limit" in matrix.coords:
        state["limits"] = np.asarray(matrix["detection_limit"].transpose(*matrix.dims).values, float)
    return state
