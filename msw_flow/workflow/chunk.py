"""The steps of one pass on one chunk, in memory."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.chunks import Merger, apply_to_chunk, from_labels
from msw_flow.engine.definition import State
from msw_flow.engine.rows import Ints
from msw_flow.errors import ConfigError, InputError, RunError
from msw_flow.reopening import paths_of
from msw_flow.support.stamps import Stamp, was_rewritten
from msw_flow.workflow.folder import Workspace
from msw_flow.workflow.inputs import AnyCatalog
from msw_flow.workflow.model import INPUT, Step
from msw_flow.workflow.plan import Plan
from msw_flow.workflow.tables import read_table


@dataclass(frozen=True)
class Job:
    """What all tasks of a run share."""

    plan: Plan
    space: Workspace
    total: int
    chunk_size: int  # That of the first chunk, and of all where arrays are saved.
    width: int | None  # The length of the longest spectrum, where arrays are saved.
    megabytes: float


@dataclass(frozen=True)
class Chunk:
    """The spectra of one task, or some of them."""

    index: int
    numbers: Ints  # The spectra's places in the batch.
    catalog: AnyCatalog
    stamps: dict[str, Stamp]
    surveys: dict[str, pd.DataFrame]  # With at least these spectra's rows.

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: Ints) -> "Chunk":
        return replace(self, numbers=self.numbers[rows], catalog=self.catalog[rows])

    def load(self, width: int | None) -> xr.DataArray:
        try:
            return self.catalog.load(width)
        finally:  # A file that changed explains any fault of reading better than that fault does.
            self._check_files()

    def _check_files(self) -> None:
        for path in paths_of(self.catalog.sources):
            try:
                changed = path in self.stamps and was_rewritten(path, self.stamps[path], stores=False)
            except OSError:  # It was there to be listed, so this is no fault of its own.
                raise RunError(f"{path} is gone, or a worker cannot see it. Put it back.") from None
            if changed:
                raise InputError(f"{path}: It changed during the run. Run again once it is complete.")

    def local(self, table: pd.DataFrame) -> pd.DataFrame:
        """These spectra's rows of a table of the batch, counted from 0."""
        own = table[table["spectrum"].isin(self.numbers)].reset_index(drop=True)
        return own.assign(spectrum=self.numbers.searchsorted(own["spectrum"]))

    def numbered(self, table: pd.DataFrame) -> pd.DataFrame:
        """The reverse of `local`."""
        return table.assign(spectrum=self.numbers[table["spectrum"]]) if "spectrum" in table else table


class Summary(NamedTuple):
    """A reduction's state, and the attributes that its result is to inherit."""

    state: State
    attrs: dict[Hashable, Any]


def with_fused_history(result: Any, step: Step, earlier: str | None) -> Any:
    """Fusing is a matter of speed, so the history names the stages that the workflow does."""
    for link in step.fused:
        result.attrs["history"] = earlier = link.stage.history(earlier, link.options)
    return result


class _Values:
    """The results of the steps for some spectra, each worked out when it is first needed.

    So the spectra are read only if a step needs more than their labels.
    """

    def __init__(self, job: Job, number: int, chunk: Chunk) -> None:
        self.job = job
        self.number = number
        self.chunk = chunk
        self._known: dict[str | None, Any] = {None: None}

    def __getitem__(self, name: str | None) -> Any:
        if name is not None and name not in self._known:
            self._known[name] = self._obtained(name)
        return self._known[name]

    def _obtained(self, name: str) -> Any:
        plan, space, chunk = self.job.plan, self.job.space, self.chunk
        if name == INPUT:
            return chunk.load(self.job.width)
        if plan.surveys(name):
            return chunk.local(chunk.surveys[name])
        if plan.passes[name] == self.number or plan.is_array(name) or not plan.stored(name):
            return self._computed(plan.steps[name])
        if plan.whole(name):
            return read_table(space.part(name, None))
        return chunk.local(read_table(space.part(name, chunk.index)))

    def _first_input(self, step: Step) -> Any:
        attrs = self.job.plan.outline(step.source).attrs
        if step.stage.reads(step.options) or attrs is None:
            return self[step.source]
        return from_labels(self.chunk.catalog.labels, len(self.chunk), attrs)

    def _computed(self, step: Step) -> Any:
        first = self._first_input(step)
        inputs = [first, *(self[source] for source in step.inputs[1:])]
        try:
            result = apply_to_chunk(step.stage, step.options, inputs, self.chunk.numbers)
        except ConfigError as error:
            raise ConfigError(f"Stage '{step.id}': {error}") from None
        if step.stage.reduction:
            return Summary(result, first.attrs)
        return with_fused_history(result, step, first.attrs.get("history"))


def compute_targets(job: Job, number: int, chunk: Chunk) -> dict[str, Any]:
    """What pass `number` stores of a chunk, by id: arrays, summaries, and tables in the batch's numbers."""
    plan = job.plan
    names = plan.targets(number, whole=False)
    size = (
        len(chunk) if plan.saves_arrays else plan.spectra_within(job.megabytes, chunk.catalog.lengths.max())
    )
    mergers = {
        name: Merger(reduction)
        for name in names
        if name != INPUT and (reduction := plan.steps[name].stage.reduction)
    }
    tables: dict[str, list[pd.DataFrame]] = {}
    results = {}
    for start in range(0, len(chunk), size):
        piece = chunk if size >= len(chunk) else chunk[np.arange(len(chunk))[start : start + size]]
        values = _Values(job, number, piece)
        for name in names:
            results[name] = values[name]
            if name in mergers:
                mergers[name].add(results[name].state)
            elif not plan.is_array(name):
                tables.setdefault(name, []).append(piece.numbered(results[name]))
    for name, merger in mergers.items():
        results[name] = Summary(merger.total(), results[name].attrs)
    for name, pieces in tables.items():
        results[name] = pieces[0] if len(pieces) == 1 else pd.concat(pieces, ignore_index=True)
    return results
