"""What workers do: read a chunk, run its steps in memory, and write the results themselves."""

import json
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from msw_flow.engine.layout import Layout
from msw_flow.engine.lazy import evaluate
from msw_flow.engine.rows import Ints, SpectrumError, accepted
from msw_flow.engine.stage import ARRAY_KINDS, State
from msw_flow.errors import ConfigError, InputError, RunError
from msw_flow.support.files import atomic, write_json
from msw_flow.workflow.arrays import chunk_files, write_array, write_rows
from msw_flow.workflow.folder import Workspace
from msw_flow.workflow.model import INPUT
from msw_flow.workflow.plan import Plan
from msw_flow.workflow.tables import read_table, wide, write_table

# Faults of the run as a whole. Any other is blamed on the spectrum that causes it.
_FATAL = (ConfigError, OSError, MemoryError)


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share."""

    plan: Plan
    space: Workspace
    total: int
    chunk_size: int  # That of the first chunk, and of all where arrays are saved.
    width: int | None  # The length of the longest spectrum, where arrays are saved.


def _part_sizes(job: Job, number: int, chunk: int) -> list[int]:
    paths = []
    for name in job.plan.targets(number, whole=False):
        paths += [job.space.part(name, chunk).with_suffix(suffix) for suffix in (".parquet", ".csv", ".npz")]
        if not job.plan.whole(name):
            paths += chunk_files(job.space.results / f"{name}.zarr", chunk)
    return [path.stat().st_size for path in paths if path.exists()]


@dataclass(frozen=True)
class Receipt:
    """What became of one chunk in one pass."""

    failed: dict[int, str]  # Messages by the spectrum's number.
    peaks: dict[int, int]
    written: bool  # False if every spectrum failed.

    @classmethod
    def read(cls, job: Job, number: int, chunk: int) -> "Receipt | None":
        path = job.space.receipt(number, chunk)
        try:
            stored = json.loads(path.read_text())
        except (FileNotFoundError, ValueError):
            return None
        if stored["sizes"] != _part_sizes(job, number, chunk):  # As after a power cut. Do the chunk again.
            return None
        return cls(dict(stored["failed"]), dict(stored["peaks"]), stored["written"])


class _Chunk:
    """The values of the steps for some spectra, each worked out once. Its tables count spectra from 0."""

    def __init__(self, job: Job, number: int, chunk: int, catalog: Any, numbers: Ints) -> None:
        self.job, self.number, self.chunk, self.numbers = job, number, chunk, numbers
        self.values: dict[str | None, Any] = {None: None, INPUT: catalog.load(job.width)}

    def __getitem__(self, name: str | None) -> Any:
        if name is not None and name not in self.values:
            self.values[name] = self._stored(name) if self._is_stored(name) else self._computed(name)
        return self.values[name]

    def _is_stored(self, name: str) -> bool:
        plan = self.job.plan
        return plan.passes[name] < self.number and plan.kind(name) not in ARRAY_KINDS and plan.stored(name)

    def _stored(self, name: str) -> pd.DataFrame:
        if self.job.plan.whole(name):
            return read_table(self.job.space.part(name, None))
        table = read_table(self.job.space.part(name, self.chunk))
        table = table[table["spectrum"].isin(self.numbers)].reset_index(drop=True)
        return table.assign(spectrum=self.numbers.searchsorted(table["spectrum"]))

    def _computed(self, name: str) -> Any:
        step = self.job.plan.steps[name]
        inputs = [self[source] for source in step.inputs]
        try:
            result = step.stage.apply(inputs, step.options)
        except SpectrumError as error:
            raise InputError(error.named(self[INPUT], self.numbers[error.row])) from None
        except ConfigError as error:
            raise ConfigError(f"Stage '{name}': {error}") from None
        if step.stage.gives in ARRAY_KINDS and not step.whole:
            history = step.stage.history(inputs[0].attrs.get("history"), step.options)
            result = result.assign_attrs(inputs[0].attrs | result.attrs | {"history": history})
        return result

    def write(self, name: str) -> None:
        job, value, stem = self.job, self[name], self.job.space.part(name, self.chunk)
        if job.plan.reduces(name):
            with atomic(stem.with_suffix(".npz")) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, **value)
            return
        if job.plan.kind(name) in ARRAY_KINDS:
            labels = [str(key) for key, coord in self[INPUT].coords.items() if coord.dims == ("spectrum",)]
            write_rows(
                value, job.space.results / f"{name}.zarr", self.numbers, job.chunk_size, job.total, labels
            )
            value = wide(value) if job.plan.kind(name) == "matrix" else None
        if value is not None:
            value = value.assign(spectrum=self.numbers[value["spectrum"]]) if "spectrum" in value else value
            write_table(value, stem, job.plan.csv and name in job.plan.saved.values(), durable=False)


def run_chunk(job: Job, number: int, chunk: int, catalog: Any, numbers: Ints) -> Receipt:
    """Do pass `number` for the spectra of `catalog`, whose places in the batch are `numbers`."""
    if not job.space.root.is_dir():
        raise RunError(
            f"A worker cannot see {job.space.root}. Put the output on a file system that all share."
        )
    targets = job.plan.targets(number, whole=False)

    def attempt(rows: Ints) -> _Chunk:
        values = _Chunk(job, number, chunk, catalog[rows], numbers[rows])
        for name in targets:
            values[name]
        return values

    rows, failed = np.arange(len(numbers)), {}
    try:
        values = attempt(rows) if len(rows) else None
    except _FATAL:
        raise
    except Exception:
        for source in catalog.sources:  # It was there to be listed, so this is no fault of its own.
            if not Path(source.file.path).exists():
                raise RunError(
                    f"{source.file.path} is gone, or a worker cannot see it. Put it back."
                ) from None
        for row in rows:
            try:
                attempt(rows[row : row + 1])
            except _FATAL:
                raise
            except Exception as error:
                place = f"Spectrum {numbers[row]} ({catalog.labels['source'][row]})"
                plain = isinstance(error, InputError)
                failed[int(numbers[row])] = str(error) if plain else f"{place} broke a stage: {error!r}"
        rows = rows[~np.isin(numbers, list(failed))]
        values = attempt(rows) if len(rows) else None
    peaks: dict[int, int] = {}
    if values:
        for name in targets:
            values.write(name)
        if job.plan.peaks in targets:
            owners = accepted(values[job.plan.peaks])["spectrum"]
            peaks = dict(
                zip(numbers[rows].tolist(), np.bincount(owners, minlength=len(rows)).tolist(), strict=True)
            )
    stored = {"failed": list(failed.items()), "peaks": list(peaks.items()), "written": values is not None}
    write_json(job.space.receipt(number, chunk), stored | {"sizes": _part_sizes(job, number, chunk)})
    return Receipt(failed, peaks, values is not None)


def finish_pass(job: Job, number: int, written: list[list[int]]) -> None:
    """Work out the results of the whole batch. `written` lists, by pass, the chunks that have parts."""
    plan, space = job.plan, job.space
    values: dict[str | None, Any] = {None: None}

    def state(name: str, chunk: int) -> State:
        with np.load(space.part(name, chunk).with_suffix(".npz")) as stored:
            return dict(stored)

    def value(name: str | None) -> Any:
        if name is not None and name not in values:
            step = plan.steps[name]
            if plan.reduces(name) and (reduction := step.stage.reduction):
                merged = reduce(reduction.merge, (state(name, chunk) for chunk in written[plan.passes[name]]))
                values[name] = reduction.finish(merged, step.options)
                values[name].attrs["history"] = step.stage.history(None, step.options)
            else:
                values[name] = evaluate(step.stage, list(map(value, step.inputs)), step.options, None)
        return values[name]

    for name in plan.targets(number, whole=True):
        if plan.kind(name) not in ARRAY_KINDS:
            write_table(value(name), space.part(name, None), plan.csv)
        elif name in plan.saved.values():
            write_array(value(name), space.results / f"{name}.zarr")
            if plan.kind(name) == "matrix":
                write_table(
                    wide(Layout(value(name), "matrix", None).flatten()), space.part(name, None), plan.csv
                )
