"""Reading a finished run's folder."""

import json
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError, InputError, suggest
from msw_flow.readers.catalog import Catalog
from msw_flow.readers.opening import lazy_spectra
from msw_flow.reopening import recorded_catalog
from msw_flow.support.run_format import FORMAT, RECORD, UNFINISHED

if TYPE_CHECKING:
    from msw_flow.plots.accessor import RunPlots


@dataclass(frozen=True, repr=False)
class Run:
    """The results of a run. `run[name]` is a saved table, or a saved array opened lazily."""

    folder: Path
    info: dict[str, Any]  # What run.json holds.

    def __repr__(self) -> str:
        return f"<Run in {self.folder}: {', '.join(self.info['results'])}>"

    def __contains__(self, name: str) -> bool:
        return name in self.info["results"]

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise ConfigError(
                f"{self.folder}: Nothing is saved as '{name}'. {suggest(name, self.info['results'])}"
            )
        if self.info["results"][name]["type"] == "table":
            return self._table(name)
        return open_array(self._path(f"{name}.zarr"))

    @property
    def peaks(self) -> pd.DataFrame:
        """The whole peak table, read anew."""
        return self["peaks"]

    @cached_property
    def status(self) -> pd.DataFrame:
        """One row for each spectrum, and for each file that gave none."""
        return self._table("spectra")

    @property
    def plot(self) -> "RunPlots":
        """HoloViews plots of what the run saved."""
        # By name, as pandas finds its plots: they are built on this module, which does not depend on them.
        return import_module("msw_flow.plots.accessor").RunPlots(self)

    def open_inputs(self) -> xr.DataArray:
        """The spectra, lazily and numbered as in the tables: the run's copy, or else their files.

        It raises `InputError` if one of those files has changed since the run.
        """
        return self["spectra"] if "spectra" in self else lazy_spectra(reopen_inputs(self))

    def _path(self, name: str) -> Path:
        if not (self.folder / name).exists():
            raise InputError(f"{self.folder / name}: It is missing. Restore it, or run the workflow again.")
        return self.folder / name

    def _table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self._path(f"{name}.parquet"))


def open_array(store: Path) -> Any:
    """A saved DataArray or Dataset, lazily."""
    data = xr.open_zarr(store)
    for coord in data.coords.values():
        if coord.ndim == 1:  # Labels are small, and selecting by them needs their values.
            coord.variable.load()
    if len(data.data_vars) > 1:
        return data
    (array,) = data.data_vars.values()
    return array.assign_attrs(data.attrs)


def reopen_inputs(run: Run) -> Catalog:
    """The catalog of just the run's spectra. It raises `InputError` if their files have changed."""
    return recorded_catalog(run.info, run.status)


def open_run(folder: str | PathLike[str]) -> Run:
    """Open the folder of a finished run.

    Parameters
    ----------
    folder
        The output folder of `msw-flow detect`, `msw-flow run` or `run_workflow`.

    Returns
    -------
    The run. It has `peaks`, each spectrum's `status`, the record as `info`, and `run[name]` for each result.

    Examples
    --------
    >>> import tempfile, msw_flow
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = msw_flow.run_workflow("two-detectors", folder)
    ...     print(len(open_run(folder).status))
    4
    """
    folder = Path(folder)
    record = folder / RECORD
    if not record.is_file():
        if (folder / UNFINISHED).exists():
            raise InputError(f"{folder}: This run is unfinished. Repeat its command with --resume.")
        raise InputError(f"{folder}: This is no run folder: it has no {RECORD}. Name a run's output folder.")
    try:
        info = json.loads(record.read_text("utf-8-sig"))
        newer, _ = info["format"] > FORMAT, (info["results"].keys(), info["workflow"], info["fingerprint"])
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{record}: It is damaged, or not ours. Restore it, or use another folder."
        ) from None
    if newer:
        raise InputError(
            f"{record}: It has format {info['format']}, from a later msw-flow. Upgrade to open it."
        )
    return Run(folder, info)
