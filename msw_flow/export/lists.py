"""The input of the writers, as one peak list per spectrum; and output that appears whole or not at all."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.layout import Layout
from msw_flow.engine.rows import Floats, accepted, table
from msw_flow.engine.streaming import partitions
from msw_flow.errors import ConfigError, InputError, suggest
from msw_flow.stages.inputs import numbers, positions
from msw_flow.support.files import atomic

if TYPE_CHECKING:
    import dask.dataframe as dd

Tables: TypeAlias = "pd.DataFrame | dd.DataFrame | Iterable[pd.DataFrame]"


class Peaks(NamedTuple):
    """Those of one spectrum, by ascending m/z, as little-endian float64."""

    mz: Floats
    intensity: Floats
    charge: Floats | None  # Of the ions of a mass list.


def spectrum_table(spectra: pd.DataFrame | xr.DataArray) -> pd.DataFrame:
    """One row of labels for each spectrum, in ascending order of `spectrum`."""
    if isinstance(spectra, xr.DataArray):
        flat = Layout(spectra, "spectra", None).flatten()
        return table(flat, np.arange(flat.sizes["spectrum"]), {}, acquired=True)
    if (
        not isinstance(spectra, pd.DataFrame)
        or "spectrum" not in spectra
        or not spectra["spectrum"].is_unique
    ):
        raise ConfigError("spectra must be their DataArray, or a table with one row for each 'spectrum'.")
    return spectra.sort_values("spectrum")


def labelled(spectra: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """Each spectrum's labels, without those that it lacks."""
    for row in spectra.itertuples(index=False, name=None):
        pairs = zip(spectra.columns, row, strict=True)
        yield {name: value for name, value in pairs if not (pd.isna(value) or value == "")}


def _frames(tables: Tables) -> Iterable[pd.DataFrame]:
    if isinstance(tables, pd.DataFrame):
        yield tables
    elif hasattr(tables, "to_delayed"):
        yield from partitions(tables)
    else:
        yield from tables


def _runs(tables: Tables, intensity: str) -> Iterator[tuple[int, Floats]]:
    """Each table's peaks by spectrum: its number, and rows of m/z, intensity and charge (or NaN)."""
    for frame in map(accepted, _frames(tables)):
        mz = positions(frame)
        numeric = [str(name) for name in frame.select_dtypes("number")]
        if intensity not in numeric:
            hint = "Detect with shape to get it." if intensity == "height" else suggest(intensity, numeric)
            raise ConfigError(f"The peaks have no numbers '{intensity}' to write as intensities. {hint}")
        order = np.argsort(frame["spectrum"].to_numpy(), kind="stable")
        owners, starts = np.unique(frame["spectrum"].to_numpy()[order], return_index=True)
        charge = numbers(frame, "charge") if "neutral_mass" in frame else np.full(len(mz), np.nan)
        values = np.array([mz, numbers(frame, intensity), charge])[:, order]
        yield from zip(owners.tolist(), np.split(values, starts, axis=1)[1:], strict=True)


def peak_lists(tables: Tables, spectra: pd.DataFrame, intensity: str) -> Iterator[Peaks]:
    """The peaks of each row of `spectra`."""
    runs = _runs(tables, intensity)
    waiting = next(runs, None)
    for number in spectra["spectrum"]:
        parts = [np.empty((3, 0))]
        while waiting and waiting[0] == number:
            parts.append(waiting[1])
            waiting = next(runs, None)
        if waiting and waiting[0] < number:
            break
        joined = np.hstack(parts).astype("<f8")
        mz, values, charge = joined[:, np.argsort(joined[0], kind="stable")]
        yield Peaks(mz, values, charge if len(mz) and np.isfinite(charge).all() else None)
    if waiting:
        raise InputError(
            f"There are peaks of spectrum {waiting[0]}, which is out of order or not among the spectra. "
            "Give the spectra that they were found in, and the tables in order of spectrum."
        )


@contextmanager
def creating(*paths: Path, overwrite: bool) -> Iterator[list[BinaryIO]]:
    """Open files that take the place of `paths`, in that order, only once all are complete."""
    for path in paths:
        if path.is_dir() or (path.exists() and not overwrite):
            raise ConfigError(
                f"{path} exists. Choose another name or, to replace a file, pass overwrite=True."
            )
    with ExitStack() as stack:
        drafts = [stack.enter_context(atomic(path)) for path in reversed(paths)][::-1]
        try:
            paths[0].parent.mkdir(parents=True, exist_ok=True)
            files: list[BinaryIO] = [stack.enter_context(draft.open("xb")) for draft in drafts]
        except OSError as error:
            raise ConfigError(f"Cannot write {paths[-1]}: {error.strerror}. Choose another folder.") from None
        yield files
