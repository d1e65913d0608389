"""Reading a finished run's folder."""

import json
import warnings
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError, InputError, MswFlowWarning, suggest
from msw_flow.support.run_format import FORMAT, RECORD, UNFINISHED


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
        data = xr.open_zarr(self._path(f"{name}.zarr"))
        for coord in data.coords.values():
            if coord.ndim == 1:  # Labels are small, and selecting by them needs their values.
                coord.variable.load()
        if len(data.data_vars) > 1:
            return data
        (array,) = data.data_vars.values()
        return array.assign_attrs(data.attrs)

    @property
    def peaks(self) -> pd.DataFrame:
        """The whole peak table, read anew."""
        return self["peaks"]

    @cached_property
    def status(self) -> pd.DataFrame:
        """One row for each spectrum, and for each file that gave none."""
        return self._table("spectra")

    def open_inputs(self) -> xr.DataArray:
        """The spectra, lazily and numbered as in the tables: the run's copy, or else their files."""
        if "spectra" in self:
            return self["spectra"]
        from msw_flow.readers import open_spectra

        workflow, listed = self.info["workflow"], self.status.dropna(subset="spectrum")
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Left out", MswFlowWarning)  # They are in `status`.
            spectra = open_spectra(workflow["inputs"], errors="skip", **workflow["read"])
        if spectra["name"].values.tolist() != listed["name"].tolist():
            raise InputError(
                f"{self.folder}: Its inputs now hold other spectra. Restore them, or run it again."
            )
        return spectra

    def _path(self, name: str) -> Path:
        if not (self.folder / name).exists():
            raise InputError(f"{self.folder / name}: It is missing. Restore it, or run the workflow again.")
        return self.folder / name

    def _table(self, name: str) -> pd.DataFrame:
        return pd.read_parquet(self._path(f"{name}.parquet"))


def open_run(folder: str | PathLike[str]) -> Run:
    """Open the folder of a finished run."""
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
