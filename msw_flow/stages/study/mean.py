"""`mean_spectrum`, overall or by labels."""

from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.rows import Floats, each
from msw_flow.engine.stage import Reduction, State, stage
from msw_flow.errors import ConfigError
from msw_flow.parameters import Options, or_just_one, param
from msw_flow.stages.inputs import KEPT_APART, label, storable
from msw_flow.stages.study.roles import as_text, spot_folders, warn_of_recurring_spots

_LABEL = "label_"  # In a state, the prefix of the arrays that say which group each row is.


class MeanOptions(Options):
    by: Annotated[tuple[str, ...], or_just_one(str)] | None = param(
        None, "Labels, such as 'group': one mean for each of their combinations."
    )
    pool: bool = param(False, "Average different MS levels and polarities together.")


def _groups(keys: State, count: int) -> tuple[State, Any]:
    """The distinct combinations of `keys`, sorted, and which of them each of `count` rows has."""
    if not keys:
        return {}, np.zeros(count, int)
    group = pd.DataFrame(keys).groupby(list(keys), dropna=False).ngroup().to_numpy()
    first = np.unique(group, return_index=True)[1]
    return {name: values[first] for name, values in keys.items()}, group


def _counted(spectra: xr.DataArray, options: MeanOptions) -> tuple[State, Any]:
    """The part of the state that needs no intensities, and each spectrum's group."""
    if spectra["mz"].ndim > 1:
        raise ConfigError(
            "These spectra have different m/z axes. Average them with pool_spectra, or resample first."
        )
    keys = {}
    for name in [
        *(options.by or ()),
        *(name for name in KEPT_APART if name in spectra.coords and not options.pool),
    ]:
        keys[_LABEL + name] = storable(label(spectra, name, "by"))
    keys, group = _groups(keys, len(spectra))
    return {**keys, "mz": spectra["mz"].values, "count": np.bincount(group)}, group


def _spots(spectra: xr.DataArray, options: MeanOptions) -> NDArray[np.str_]:
    """The distinct rows of (group, spot, folder), to tell if a group is one spot name of two plates."""
    if not options.by or not {"spot", "source"} <= set(spectra.coords):
        return np.empty((0, 3), str)
    labels = pd.DataFrame({name: spectra[name].values for name in {*options.by, "spot", "source"}})
    groups = ["/".join(row) for row in zip(*(as_text(labels[name]) for name in options.by), strict=True)]
    rows = np.array([groups, as_text(labels["spot"]), spot_folders(labels)], str).T
    return np.unique(rows, axis=0)


def _add(state: State, group: int, values: Floats) -> None:
    """Knuth's two-sum. Keeping the rounding errors makes the mean the same for any chunking."""
    before = state["sum"][group]
    after = before + values
    added = after - before
    state["error"][group] += (before - (after - added)) + (values - added)
    state["sum"][group] = after


def _with_zeros(state: State) -> State:
    shape = (len(state["count"]), len(state["mz"]))
    return state | {"sum": np.zeros(shape), "error": np.zeros(shape)}


def _merge(first: State, second: State) -> State:
    both = (first, second)
    counts = np.concatenate([part["count"] for part in both])
    keys = {name: np.concatenate([part[name] for part in both]) for name in first if name.startswith(_LABEL)}
    keys, group = _groups(keys, len(counts))
    state = _with_zeros({**keys, "mz": first["mz"], "count": np.bincount(group, counts).astype(np.int64)})
    rows = (row for part in both for row in zip(part["sum"], part["error"], strict=True))
    for into, (total, error) in zip(group, rows, strict=True):
        _add(state, into, total)
        state["error"][into] += error
    return state | {"spots": np.unique(np.concatenate([first["spots"], second["spots"]]), axis=0)}


def _labelled(state: State, values: Floats) -> xr.DataArray:
    keys = {name.removeprefix(_LABEL): key for name, key in state.items() if name.startswith(_LABEL)}
    varying = [key for name, key in keys.items() if name not in KEPT_APART or len(np.unique(key)) > 1]
    names = [" ".join(["mean", *(str(key[k]) for key in varying)]) for k in range(len(values))]
    labels = {"name": np.array(names, str), "averaged": state["count"], **keys}
    coords = {name: ("spectrum", column) for name, column in labels.items()}
    return xr.DataArray(values, {**coords, "mz": state["mz"]}, ("spectrum", "mz"), name="intensity")


def _finish(state: State, options: MeanOptions) -> xr.DataArray:
    spots = pd.DataFrame(state["spots"], columns=["group", "spot", "folder"])
    warn_of_recurring_spots(spots, "Label the folders with folder_labels, and add those labels to by.")
    return _labelled(state, (state["sum"] + state["error"]) / state["count"][:, None])


def _template(spectra: xr.DataArray, options: MeanOptions) -> xr.DataArray:
    state, _ = _counted(spectra, options)
    return _labelled(state, np.broadcast_to(np.nan, (len(state["count"]), len(state["mz"]))))


@stage(MeanOptions, reduction=Reduction(_merge, _finish, _template))
def mean_spectrum(spectra: xr.DataArray, options: MeanOptions) -> State:
    """Average spectra that share an axis. MS levels and polarities get separate means unless pooled.

    Returns
    -------
    One spectrum for each combination of the labels in `by`. The label `averaged` counts its spectra.

    Examples
    --------
    >>> import msw_flow
    >>> msw_flow.simulate_spectra(4, length=1000, groups=2).msw.mean_spectrum(by="group").shape
    (2, 1000)
    """
    state, group = _counted(spectra, options)
    state = _with_zeros(state) | {"spots": _spots(spectra, options)}
    for one in each(spectra):
        padding = (0, spectra.shape[1] - len(one.y))
        _add(state, group[one.row], np.pad(one.turned(one.y), padding, constant_values=np.nan))
    return state
