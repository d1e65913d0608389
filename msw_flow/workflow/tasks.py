"""What workers do: take a chunk through a pass, or finish the pass, and write the results themselves."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from msw_flow.engine.calling import evaluate
from msw_flow.engine.chunks import Merger, finished
from msw_flow.engine.layout import Layout
from msw_flow.engine.rows import accepted
from msw_flow.errors import ConfigError, InputError, RunError
from msw_flow.support.files import atomic, write_json
from msw_flow.workflow.arrays import chunk_files, write_array, write_rows
from msw_flow.workflow.chunk import Chunk, Job, Summary, compute_targets, with_fused_history
from msw_flow.workflow.matrices import write_matrix_part
from msw_flow.workflow.model import Step
from msw_flow.workflow.tables import write_table

# Faults of the run as a whole. Any other is blamed on the spectrum that causes it.
_FATAL = (ConfigError, RunError, OSError, MemoryError)
_ATTRS = ".attrs"  # The key of a summary's attributes, beside the arrays of its state.


def _part_sizes(job: Job, number: int, chunk: int) -> list[int]:
    paths = []
    for name in job.plan.targets(number, whole=False):
        paths += [job.space.part(name, chunk).with_suffix(suffix) for suffix in (".parquet", ".csv", ".npz")]
        if not job.plan.whole(name):
            paths += chunk_files(job.space.store(name), chunk)
    return [path.stat().st_size for path in paths if path.exists()]


@dataclass(frozen=True)
class Receipt:
    """What became of one chunk in one pass."""

    failed: dict[int, str]  # Messages by the spectrum's number.
    peaks: dict[int, int]
    written: bool  # False if every spectrum failed.

    def write(self, job: Job, number: int, chunk: int) -> None:
        stored = {
            "failed": list(self.failed.items()),
            "peaks": list(self.peaks.items()),
            "written": self.written,
            "sizes": _part_sizes(job, number, chunk) if self.written else [],
        }
        write_json(job.space.receipt(number, chunk), stored)

    @classmethod
    def read(cls, job: Job, number: int, chunk: int) -> "Receipt | None":
        try:
            stored = json.loads(job.space.receipt(number, chunk).read_text("utf-8"))
        except (FileNotFoundError, ValueError):
            return None
        if stored["written"] and stored["sizes"] != _part_sizes(job, number, chunk):
            return None  # As after a power cut. Do the chunk again.
        return cls(dict(stored["failed"]), dict(stored["peaks"]), stored["written"])


def _write_summary(summary: Summary, stem: Path) -> None:
    attrs = json.dumps(summary.attrs, default=lambda value: np.asarray(value).tolist())
    with atomic(stem.with_suffix(".npz")) as temporary, temporary.open("wb") as file:
        arrays: dict[str, Any] = summary.state | {_ATTRS: np.array(attrs)}
        np.savez(file, **arrays)


def _read_summary(stem: Path) -> Summary:
    with np.load(stem.with_suffix(".npz")) as stored:
        state = dict(stored)
    return Summary(state, json.loads(state.pop(_ATTRS).item()))


def _write_part(job: Job, chunk: Chunk, name: str, value: Any) -> None:
    plan, stem = job.plan, job.space.part(name, chunk.index)
    if isinstance(value, Summary):
        _write_summary(value, stem)
    elif plan.is_array(name):
        write_rows(
            value, job.space.store(name), chunk.numbers, job.chunk_size, job.total, chunk.catalog.labels
        )
        if plan.kind(name) == "matrix":
            write_matrix_part(value, chunk.numbers, stem, plan.csv)
    else:
        write_table(value, stem, plan.csv and name in plan.saved.values(), durable=False)


def _failures(job: Job, number: int, chunk: Chunk) -> dict[int, str]:
    """Why each spectrum fails that does so alone, by its number."""
    failed = {}
    for row, place in enumerate(chunk.numbers.tolist()):
        try:
            compute_targets(job, number, chunk[np.array([row])])
        except _FATAL:
            raise
        except InputError as error:
            failed[place] = str(error)
        except Exception as error:
            failed[place] = (
                f"Spectrum {place} ({chunk.catalog.labels['source'][row]}) broke a stage: {error!r}"
            )
    return failed


def run_chunk(job: Job, number: int, chunk: Chunk) -> Receipt:
    """Do pass `number` for those of the chunk's spectra that get through it."""
    if not job.space.root.is_dir():
        raise RunError(
            f"A worker cannot see {job.space.root}. Put the output on a file system that all share."
        )
    failed: dict[int, str] = {}
    results: dict[str, Any] = {}
    while len(chunk):
        try:
            results = compute_targets(job, number, chunk)
            break
        except _FATAL:
            raise
        except Exception:
            found = _failures(job, number, chunk)
            if not found:  # Each does alone, so it may have been a passing fault.
                results = compute_targets(job, number, chunk)
                break
        failed |= found
        chunk = chunk[np.flatnonzero(~np.isin(chunk.numbers, list(found)))]

    for name, value in results.items():
        _write_part(job, chunk, name, value)
    peaks = {}
    if job.plan.peaks in results:
        owners = chunk.numbers.searchsorted(accepted(results[job.plan.peaks])["spectrum"])
        peaks = dict(
            zip(chunk.numbers.tolist(), np.bincount(owners, minlength=len(chunk)).tolist(), strict=True)
        )
    receipt = Receipt(failed, peaks, written=len(chunk) > 0)
    receipt.write(job, number, chunk.index)
    return receipt


def _reduced(job: Job, step: Step, chunks: list[int]) -> Any:
    assert step.stage.reduction
    merger = Merger(step.stage.reduction)
    for chunk in chunks:
        state, attrs = _read_summary(job.space.part(step.id, chunk))
        merger.add(state)
    return finished(step.stage, step.options, attrs, merger.total())


def finish_pass(job: Job, number: int, written: list[list[int]]) -> None:
    """Work out the results of the whole batch. `written` lists, by pass, the chunks that have parts."""
    plan, space = job.plan, job.space
    values: dict[str | None, Any] = {None: None}

    def value(name: str | None) -> Any:
        if name is not None and name not in values:
            step = plan.steps[name]
            if plan.reduces(name):
                values[name] = _reduced(job, step, written[plan.passes[name]])
            else:
                inputs = [value(source) for source in step.inputs]
                result = evaluate(step.stage, inputs, step.options, None)
                values[name] = with_fused_history(result, step, inputs[0].attrs.get("history"))
        return values[name]

    for name in plan.targets(number, whole=True):
        saved = name in plan.saved.values()
        if not plan.is_array(name):
            write_table(value(name), space.part(name, None), plan.csv and saved)
        elif saved:
            write_array(value(name), space.store(name))
            if plan.kind(name) == "matrix":
                matrix = Layout(value(name), "matrix", None).flatten()
                write_matrix_part(
                    matrix, np.arange(matrix.sizes["spectrum"]), space.part(name, None), plan.csv
                )
