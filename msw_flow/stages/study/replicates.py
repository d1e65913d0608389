"""Technical replicates: `replicate_agreement` judges them, and `merge_replicates` makes samples of them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.rows import labels
from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.kernels.jit import Floats
from msw_flow.parameters import Options
from msw_flow.stages.inputs import empty_table, storable
from msw_flow.stages.study.design import FACTOR, own_design, prefixed

TAKES = {"matrix": "matrix", "design": "design"}
_LABEL = "label_"  # In a state, the prefix of the spectra's labels,
_FEATURE = "feature_"  # and of the features' coordinates. All else has a row for each spectrum, too.
_COLUMNS: dict[str, Any] = {
    "spectrum": np.int64,
    "name": "string",
    "sample": "string",
    "replicates": np.int64,
    "agreement": float,
    "outlier": bool,
}


def _described(matrix: xr.DataArray, design: pd.DataFrame) -> State:
    """The part of the state that needs no values."""
    design = own_design(design, matrix.sizes["spectrum"])
    columns = ["position", "sample", "blank", *(FACTOR + name for name in prefixed(design, FACTOR))]
    along = {name: coord.values for name, coord in matrix.coords.items() if coord.dims == ("feature",)}
    return {
        **{name: storable(design[name].to_numpy()) for name in columns},
        **{_LABEL + name: storable(values) for name, values in labels(matrix).items()},
        **{f"{_FEATURE}{name}": storable(values) for name, values in along.items()},
    }


def gather(matrix: xr.DataArray, design: pd.DataFrame) -> State:
    """A chunk's rows of the matrix, with their design and labels."""
    return _described(matrix, design) | {"values": np.asarray(matrix.values, float)}


def join(first: State, second: State) -> State:
    rows = [name for name in first if not name.startswith(_FEATURE)]
    return first | {name: np.concatenate([first[name], second[name]]) for name in rows}


def with_prefix(state: State, prefix: str) -> State:
    return {name.removeprefix(prefix): values for name, values in state.items() if name.startswith(prefix)}


def feature_coords(state: State) -> State:
    return with_prefix(state, _FEATURE)


class Samples:
    """The spectra of a state by sample, in the order of the samples' names."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.names, self.first, self.owner, self.sizes = np.unique(
            state["sample"], return_index=True, return_inverse=True, return_counts=True
        )

    def _members(self) -> list[NDArray[np.int64]]:
        """Each sample's rows, ordered by their values so that sums do not depend on the input's order."""
        order = np.lexsort((np.nansum(self.state["values"], axis=1), self.owner))
        return np.split(order, np.cumsum(self.sizes))[:-1]

    def judged(self) -> tuple[Floats, NDArray[np.bool_]]:
        """Each spectrum's agreement with its fellow replicates, and whether it is an outlier."""
        from msw_flow.kernels.study.statistics import agreement, outliers

        agreements = np.empty(len(self.owner))
        for rows in self._members():
            agreements[rows] = agreement(self.state["values"][rows])
        blank = self.state["blank"]  # Blanks hold mostly noise, so they are expected to disagree.
        return agreements, outliers(np.where(blank, np.nan, agreements))

    def means(self, name: str = "values") -> Floats:
        """Each sample's mean, without its outliers unless it has nothing else. Empty cells do not count."""
        _, outlier = self.judged()
        values = self.state[name]
        means = np.empty((len(self.names), values.shape[1]))
        for sample, rows in enumerate(self._members()):
            kept = values[rows if outlier[rows].all() else rows[~outlier[rows]]]
            measured = np.isfinite(kept).sum(axis=0)
            means[sample] = np.nansum(kept, axis=0) / np.where(measured, measured, np.nan)
        return means

    def matrix(self, values: Floats) -> xr.DataArray:
        """`values` with the labels in which each sample's spectra agree."""
        own = {"name": self.names, "replicates": self.sizes, "blank": self.state["blank"][self.first]}
        for name, column in with_prefix(self.state, _LABEL).items():
            codes, _ = pd.factorize(column)
            if name not in own and np.array_equal(codes, codes[self.first][self.owner]):
                own[name] = column[self.first]
        coords = {name: ("spectrum", column) for name, column in own.items()}
        coords |= {name: ("feature", column) for name, column in feature_coords(self.state).items()}
        attrs = {"factors": list(with_prefix(self.state, FACTOR))}
        return xr.DataArray(values, coords, ("spectrum", "feature"), "intensity", attrs)


def _finish_agreement(state: State, options: Options) -> pd.DataFrame:
    samples = Samples(state)
    agreements, outlier = samples.judged()
    names = state.get(f"{_LABEL}name", np.full(len(outlier), ""))
    columns = state["position"], names, state["sample"], samples.sizes[samples.owner], agreements, outlier
    return pd.DataFrame(dict(zip(_COLUMNS, columns, strict=True))).astype(_COLUMNS)


def _agreement_template(matrix: xr.DataArray, options: Options, design: pd.DataFrame) -> pd.DataFrame:
    return empty_table(_COLUMNS)


@stage(takes=TAKES, gives="table", reduction=Reduction(join, _finish_agreement, _agreement_template))
def replicate_agreement(matrix: xr.DataArray, design: pd.DataFrame, options: Options) -> State:
    """Say how well each spectrum agrees with the other technical replicates of its sample.

    Returns
    -------
    One row per spectrum: its `sample`, how many `replicates` that has, its `agreement` with the others (a
    correlation, missing if it is alone), and whether it is an `outlier`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(6, length=4000)
    >>> spectra["isolate"] = ("spectrum", list("aaabbb"))
    >>> peaks = spectra.msw.detect_peaks()
    >>> matrix = spectra.msw.feature_matrix(peaks, spectra.msw.group_peaks(peaks, tolerance="auto"))
    >>> matrix.msw.replicate_agreement(spectra.msw.study_design())["replicates"].tolist()
    [3, 3, 3, 3, 3, 3]
    """
    return gather(matrix, design)


def _finish_merging(state: State, options: Options) -> xr.DataArray:
    samples = Samples(state)
    return samples.matrix(samples.means())


def _merged_template(matrix: xr.DataArray, options: Options, design: pd.DataFrame) -> xr.DataArray:
    samples = Samples(_described(matrix, design))
    return samples.matrix(np.broadcast_to(np.nan, (len(samples.names), matrix.sizes.get("feature", 0))))


@stage(takes=TAKES, gives="matrix", reduction=Reduction(join, _finish_merging, _merged_template))
def merge_replicates(matrix: xr.DataArray, design: pd.DataFrame, options: Options) -> State:
    """Average the technical replicates of each sample, leaving out those that `replicate_agreement` flags.

    Returns
    -------
    A matrix with one row per sample, ordered by `name`. It has the labels in which a sample's spectra agree,
    the number of its `replicates`, and whether it is a `blank`.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(6, length=4000)
    >>> spectra["isolate"] = ("spectrum", list("aaabbb"))
    >>> peaks = spectra.msw.detect_peaks()
    >>> matrix = spectra.msw.feature_matrix(peaks, spectra.msw.group_peaks(peaks, tolerance="auto"))
    >>> matrix.msw.merge_replicates(spectra.msw.study_design())["name"].values.tolist()
    ['a', 'b']
    """
    return gather(matrix, design)
