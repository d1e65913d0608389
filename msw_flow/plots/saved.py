"""Finding what a run saved, by the stages that made it, and reading it in bounded memory."""

import re
import warnings
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import xarray as xr

from msw_flow.engine.rows import labels
from msw_flow.errors import ConfigError, InputError, MswFlowWarning, suggest
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.plots.groups import in_order, level_text, likely_factors
from msw_flow.plots.maps import with_pixel_size
from msw_flow.plots.peak_labels import feature_texts
from msw_flow.plots.selection import Chosen, choose, no_peaks, number_of
from msw_flow.plots.spectrum_sources import Origin, from_run
from msw_flow.plots.traces import Trace
from msw_flow.results import Run
from msw_flow.stages import inputs

_AVERAGING = ("mean_spectrum", "pool_spectra")
_RECALIBRATION = 0.01  # No correction moves a peak by more than this share of its m/z.


def spread(numbers: Any, most: int) -> Ints:
    """At most so many of `numbers`, evenly spaced."""
    places = np.linspace(0, len(numbers) - 1, min(len(numbers), most)).round().astype(int)
    return np.asarray(numbers, np.int64)[places]


class Mean(NamedTuple):
    """A row of a run's mean spectra."""

    row: int
    factor: str  # The label whose groups were averaged. It is empty for a mean of the whole batch.
    level: str


class Saved:
    """A run's results. Its spectra are opened when first needed, unless their `origin` is given."""

    def __init__(self, run: Run, origin: Origin | None = None) -> None:
        self.run = run
        self._origin = origin
        self.status = run.status
        self.worked = self.status[self.status["status"].isin(["ok", "no peaks"])]
        self.numbers = self.worked["spectrum"].to_numpy(int)
        self._steps = {step["id"]: step for step in run.info["workflow"]["stages"]}
        self._results = run.info["results"]

    def made_by(self, stage: str) -> list[str]:
        """The names of the saved results of this stage."""
        ids = [name for name, step in self._steps.items() if step["stage"] == stage]
        return [name for name, result in self._results.items() if result["stage"] in ids]

    def need(self, stage: str) -> str:
        """The name of this stage's last saved result."""
        if names := self.made_by(stage):
            return names[-1]
        raise ConfigError(
            f"{self.run.folder}: The run saved no result of {stage}. Add that stage to the workflow, and "
            "its id to outputs.save."
        )

    def _averaged_in(self, name: str) -> str | None:
        """The id of the stage that averaged the spectra behind a result, if any did."""
        step = self._steps.get(self._results[name]["stage"])
        while step and step["stage"] not in _AVERAGING:
            step = self._steps.get(next(iter(step["input"].values()), None))
        return step["id"] if step else None

    def of_kind(self, kind: str, averaged: bool = False) -> list[str]:
        """The saved results of this kind: of single spectra, or of `averaged` ones."""
        names = [name for name, result in self._results.items() if result["kind"] == kind]
        return [name for name in names if bool(self._averaged_in(name)) == averaged]

    def array(self, name: str) -> xr.DataArray:
        """A saved array, with labels such as "age>50" under their own names, which a store cannot hold."""
        array: xr.DataArray = self.run[name]
        stored = {_bare(own): own for own in array.coords if own not in self.status}
        renamed = {stored.get(_bare(label)): label for label in self.status if label not in array.coords}
        return array.rename({own: label for own, label in renamed.items() if own})

    def _dataset(self, name: str) -> ds.Dataset:
        try:
            return ds.dataset(self.run.folder / f"{name}.parquet")
        except (FileNotFoundError, pa.ArrowInvalid):
            raise _damaged(name) from None

    def batches(
        self, name: str, columns: Sequence[str] | None = None, where: Any = None
    ) -> Iterator[pd.DataFrame]:
        """A saved table in pieces, without the rows that `keep_rejected` adds."""
        data = self._dataset(name)
        if "accepted" in data.schema.names:
            where = ds.field("accepted") if where is None else where & ds.field("accepted")
        columns = columns and [column for column in columns if column in data.schema.names]
        try:
            for fragment in data.get_fragments(where):
                for batch in fragment.to_batches(columns=columns, filter=where, use_threads=False):
                    if len(batch):
                        yield batch.to_pandas()
        except (FileNotFoundError, pa.ArrowInvalid):
            raise _damaged(name) from None

    def count(self, name: str) -> int:
        return sum(len(batch) for batch in self.batches(name, ["spectrum"]))

    def rows_of(self, name: str, numbers: Any) -> pd.DataFrame:
        """The part of a table that belongs to these spectra."""
        parts = list(self.batches(name, None, ds.field("spectrum").isin(numbers)))
        rows = (
            pd.concat(parts, ignore_index=True)
            if parts
            else self._dataset(name).schema.empty_table().to_pandas()
        )
        return rows.drop(columns="accepted", errors="ignore")

    def peaks_with(self, column: str) -> str | None:
        """The table of every spectrum's peaks that has this column. The main one is preferred."""
        names = sorted(
            set(self.of_kind("peaks")) - set(self.made_by("mass_list")), key=lambda n: (n != "peaks", n)
        )
        return next((name for name in names if column in self._dataset(name).schema.names), None)

    def peaks_of(self, numbers: Any) -> pd.DataFrame:
        """These spectra's peaks, with their envelopes if the run saved those."""
        name = self.peaks_with("envelope") or ("peaks" if "peaks" in self.run else None)
        return self.rows_of(name, numbers) if name else no_peaks()

    @cached_property
    def origin(self) -> Origin:
        try:
            return self._origin or from_run(self.run)
        except InputError as error:
            raise InputError(f"The spectra cannot be read again. {error}") from None

    def one(self, spectrum: int | str | None) -> Chosen:
        """The spectrum with this number or name, or the first that worked."""
        origin = self.origin
        for doubt in origin.doubts:
            warnings.warn(doubt, MswFlowWarning, stacklevel=2)
        return origin.one(
            origin.first if spectrum is None else number_of(spectrum, origin.labels, origin.count)
        )

    def trace(self, one: Chosen, peaks: pd.DataFrame | None = None) -> Trace:
        """A spectrum with its peaks, which are read unless they are given."""
        peaks = self.peaks_of([one.number]) if peaks is None else peaks
        own = peaks[peaks["spectrum"] == one.number].reset_index(drop=True)
        return Trace(*on_axis_of(one, own).outline(), one.name, own)

    @cached_property
    def means(self) -> xr.DataArray | None:
        """The mean spectra, after whatever stages followed the averaging."""
        names = self.of_kind("spectra", averaged=True)
        return self.array(names[-1]) if names else None

    @cached_property
    def mean_rows(self) -> list[Mean]:
        if self.means is None:
            return []
        known = labels(self.means)
        if "pool" in known:
            levels = np.where(known["factor"] == "", known["name"], known["level"])
            return [Mean(row, str(known["factor"][row]), str(level)) for row, level in enumerate(levels)]
        averaging = self._steps[str(self._averaged_in(self.of_kind("spectra", averaged=True)[-1]))]
        by = [name for name in averaging["params"].get("by") or () if name in known]
        return [
            Mean(row, ", ".join(by), ", ".join(level_text(known[name][row]) for name in by) or str(own))
            for row, own in enumerate(known["name"])
        ]

    def mean_traces(self, factor: str, most: int) -> list[Trace]:
        """The saved means of this label's groups, or with "" those of the batch, each with its peaks."""
        own = [mean for mean in self.mean_rows if mean.factor == factor]
        if self.means is None or not own:
            known = {mean.factor for mean in self.mean_rows} - {""}
            hint = suggest(factor, known) if known else "Save a mean_spectrum stage with this label as by."
            raise ConfigError(f"The run saved no mean spectra by '{factor}'. {hint}", "by")
        rank = {level: place for place, level in enumerate(in_order([mean.level for mean in own]))}
        own = sorted(own, key=lambda mean: rank[mean.level])[:most] if factor else own[:most]
        source = self._averaged_in(self.of_kind("spectra", averaged=True)[-1])
        tables = [name for name in self.of_kind("peaks", averaged=True) if self._averaged_in(name) == source]
        peaks = self.rows_of(tables[-1], [mean.row for mean in own]) if tables else no_peaks()
        return [
            Trace(
                *choose(self.means, mean.row, None).curve(),
                mean.level,
                peaks[peaks["spectrum"] == mean.row].reset_index(drop=True),
            )
            for mean in own
        ]

    @cached_property
    def samples(self) -> xr.DataArray | None:
        """The matrix to compare samples by: with replicates merged if that was saved, and without blanks."""
        names = self.made_by("merge_replicates") or self.of_kind("matrix")
        if not names:
            return None
        matrix = self.array(names[-1])
        if "blank" in matrix.coords and matrix["blank"].dtype == bool:
            return matrix[np.flatnonzero(~matrix["blank"].values)]
        return matrix

    @cached_property
    def factors(self) -> list[str]:
        """The labels that the study compares or, if it named none, those that look like groups."""
        if self.samples is not None and self.samples.attrs.get("factors"):
            return list(self.samples.attrs["factors"])
        return likely_factors({str(name): self.worked[name].to_numpy() for name in self.worked})

    @cached_property
    def features(self) -> pd.DataFrame:
        """A row for each column of `samples`: its `mz`, that as `text`, and what the run knows of it."""
        mz = np.empty(0) if self.samples is None else self.samples["mz"].values
        table = self._features_at(mz)
        return table.assign(text=feature_texts(table))

    def _features_at(self, mz: Floats) -> pd.DataFrame:
        tables = (self.run[name] for name in reversed(self.of_kind("features")))
        same = (table.reset_index(drop=True) for table in tables if np.array_equal(table["mz"], mz))
        return next(same, pd.DataFrame({"mz": mz}))

    def images(self, name: str) -> xr.DataArray:
        """Saved images, with the `fwhm` of their features, which decides the digits of their titles."""
        images = with_pixel_size(self.run[name], self.worked.filter(like="pixel_size").to_dict("series"))
        return images.assign_coords(
            fwhm=("mz", inputs.numbers(self._features_at(images["mz"].values), "fwhm"))
        )

    def markers(self, factor: str) -> pd.DataFrame:
        """The ranked features of one label, with the `place` of each among `features`."""
        table = self.run[self.need("find_markers")]
        table = table[table["label"] == factor]
        places = pd.Index(self.features["mz"]).get_indexer(table["mz"])
        return table.assign(place=places)[places >= 0].reset_index(drop=True)


def _bare(label: object) -> str:
    return re.sub(r"\W", "_", str(label))


def _damaged(name: str) -> InputError:
    return InputError(f"{name}.parquet is missing or damaged. Restore it, or run the workflow again.")


def on_axis_of(one: Chosen, peaks: pd.DataFrame) -> Chosen:
    """The spectrum moved as its peaks were. A recalibration changes their `mz`, but not their `index`."""
    if "index" not in peaks or peaks.empty or peaks["index"].max() >= len(one.mz):
        return one
    before, first = np.unique(one.mz[peaks["index"].to_numpy(int)], return_index=True)
    shift = peaks["mz"].to_numpy(float)[first] - before
    if not shift.any() or not (np.abs(shift) <= _RECALIBRATION * np.abs(before)).all():
        return one
    axis = one.chunk["mz"]
    moved = (one.mz + np.interp(one.mz, before, shift)).reshape(axis.shape)
    return one._replace(chunk=one.chunk.assign_coords(mz=(axis.dims, moved)))
