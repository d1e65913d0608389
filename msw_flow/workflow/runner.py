"""Carrying out a workflow."""

import json
import platform
import time
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from hashlib import sha256
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from msw_flow.errors import ConfigError, InputError, MswFlowWarning, RunError
from msw_flow.readers.sources import Source
from msw_flow.reopening import paths_of
from msw_flow.results import Run, open_run
from msw_flow.support.files import write_json
from msw_flow.support.run_format import FORMAT, RECORD, REPORT
from msw_flow.support.stamps import Stamp, was_rewritten
from msw_flow.workflow.assembly import assemble, status_table
from msw_flow.workflow.folder import RunFolder
from msw_flow.workflow.inputs import AnyCatalog, find_sources
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.model import Workflow, absolute
from msw_flow.workflow.outputs import file_names, listed_results
from msw_flow.workflow.passes import Passes
from msw_flow.workflow.plan import make_plan
from msw_flow.workflow.preparation import Batch, prepare
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.schedulers import in_turn, open_scheduler, stop_if_starting_worker

_PACKAGES = (
    "msw-flow",
    "numpy",
    "numba",
    "pandas",
    "xarray",
    "dask",
    "scipy",
    "pywavelets",
    "pybaselines",
    "pyarrow",
)
_RESUME = "Finished chunks are kept: repeat the command with --resume."


def run_workflow(
    workflow: str | PathLike[str] | Mapping[str, Any],
    output: str | PathLike[str] | None = None,
    *,
    settings: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Run:
    """Run a workflow and open its results. Unless it names a scheduler, the active Dask client is used.

    Parameters
    ----------
    workflow
        A YAML file, the name of a shipped workflow, or the content of such a file as a dictionary.
    output
        The run's folder, in place of the workflow's `outputs.folder`.
    settings
        Values to change, by the keys of `--set`.
    resume
        Do only what an unfinished run in that folder left undone.
    overwrite
        Replace the results that are there, once the new ones are complete.

    Returns
    -------
    The finished run. Inputs that fail do not raise, unless all do. They are listed in its `status`.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     run = run_workflow("two-detectors", folder, settings={"strict.snr_threshold": 8})
    ...     print(run.status["status"].unique().tolist())
    ['ok']
    """
    return execute(load_workflow(workflow, settings or {}), output, resume, overwrite, Progress())


def _folder(place: str | PathLike[str]) -> RunFolder:
    return RunFolder(Path(absolute(str(place), Path.cwd())))


def _read_files(workflow: Workflow, sources: list[Source]) -> list[str | None]:
    return [*paths_of(sources), workflow.read.sample_sheet]


def check(workflow: Workflow, output: str | PathLike[str] | None) -> Batch:
    """Refuse what a run would refuse before its first pass. Nothing is written.

    Results that are in the way get only a warning, as the run's own flags decide about them.
    """
    plan = make_plan(workflow)
    names = file_names(workflow, plan)
    sources = find_sources(workflow)
    if place := output or workflow.outputs.folder:
        folder = _folder(place)
        folder.check_writable()
        folder.check_inputs(names, _read_files(workflow, sources))
        try:
            folder.check_free(names, resume=False, overwrite=False)
        except ConfigError as error:
            warnings.warn(str(error), MswFlowWarning, stacklevel=2)
    return prepare(workflow, plan, sources, in_turn, Progress())


def execute(
    workflow: Workflow, output: str | PathLike[str] | None, resume: bool, overwrite: bool, progress: Progress
) -> Run:
    stop_if_starting_worker()
    if not (place := output or workflow.outputs.folder):
        raise ConfigError("No output folder is named. Give one with -o, or as outputs.folder.")
    clock = _Clock()
    folder = _folder(place)
    plan = make_plan(workflow)
    names = file_names(workflow, plan)
    sources = find_sources(workflow)
    with folder.locked(), _explained(folder):
        resume = resume and (folder.is_unfinished or not overwrite)
        folder.check_free(names, resume, overwrite)
        folder.check_inputs(names, _read_files(workflow, sources))
        if overwrite:
            folder.check_not_held(names)
        with open_scheduler(workflow.execution, progress) as scheduler:
            batch = prepare(workflow, plan, sources, scheduler, progress)
            fingerprint = _fingerprint(workflow, batch.catalog)
            if resume and folder.is_finished(fingerprint, [name for name in names if name == REPORT]):
                return open_run(folder.path)
            megabytes = workflow.execution.chunk_memory
            bounds = batch.plan.chunk_bounds(batch.catalog.lengths, megabytes)
            space, bounds = folder.begin(fingerprint, bounds, list(plan.passes), resume)
            clock.lap("listing")
            passes = Passes(batch, space, bounds, megabytes, progress)
            try:
                passes.run(scheduler)
            except (ConfigError, InputError):
                if not passes.reused:  # The same call would fail again, so there is nothing to resume.
                    folder.discard()
                raise
        clock.lap("processing")
        progress.begin("Writing results", 1)
        _conclude(workflow, passes, fingerprint, clock)
        folder.publish(space)
    return open_run(folder.path)


@contextmanager
def _explained(folder: RunFolder) -> Iterator[None]:
    """Faults of the machine, with what to do about them."""
    try:
        yield
    except OSError as error:
        raise RunError(f"{folder.path}: Writing failed ({error.strerror or error}). {_RESUME}") from error
    except MemoryError as error:
        raise RunError(f"Memory ran out, so use fewer workers. {_RESUME}") from error
    except RunError as error:
        raise RunError(f"{error} {_RESUME}") from error


class _Clock:
    def __init__(self) -> None:
        self.started = datetime.now(UTC)
        self.last = time.perf_counter()
        self.seconds: dict[str, float] = {}

    def lap(self, name: str) -> None:
        before, self.last = self.last, time.perf_counter()
        self.seconds[name] = round(self.last - before, 3)


def _fingerprint(workflow: Workflow, catalog: AnyCatalog) -> dict[str, str]:
    """All that the results depend on. How the work is spread may change between attempts."""
    plain = workflow.as_dict()
    outputs = {key: value for key, value in plain["outputs"].items() if key not in ("folder", "report")}
    parameters = json.dumps([plain["read"], plain["stages"], outputs], sort_keys=True)
    digest = sha256(parameters.encode()).hexdigest()
    return {"inputs": catalog.fingerprint(), "parameters": digest, "version": version("msw-flow")}


def _warn_of_changes(stamps: dict[str, Stamp]) -> None:
    """A file that changes after its last reading spoils no result, but is not what the results are of."""

    def has_changed(path: str) -> bool:
        try:
            return was_rewritten(path, stamps[path], stores=True)
        except OSError:
            return True

    if changed := list(filter(has_changed, stamps)):
        others = f" and {len(changed) - 1:,} more inputs" if len(changed) > 1 else ""
        message = (
            f"{changed[0]}{others} changed during the run. For results of the present content, run again."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=5)


def _conclude(workflow: Workflow, passes: Passes, fingerprint: dict[str, str], clock: _Clock) -> None:
    job, catalog = passes.job, passes.batch.catalog
    status = status_table(catalog, passes.failed, passes.peaks)
    assemble(workflow, passes, status)
    _warn_of_changes(passes.batch.stamps)
    results = listed_results(workflow, job.plan)
    # Only now is it known whether a matrix says more of its cells than their values.
    unwritten = {
        name
        for result in results.values()
        for name in result["files"]
        if not (job.space.results / name).exists()
    }
    for result in results.values():
        result["files"] = [name for name in result["files"] if name not in unwritten]
    clock.lap("writing")
    record = {
        "format": FORMAT,
        "workflow": workflow.as_dict(),
        "versions": {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES},
        "inputs": list(dict.fromkeys(source.file.path for source in catalog.sources)),
        "fingerprint": fingerprint,
        "counts": {
            "spectra": len(catalog),
            "peaks": sum(passes.peaks.values()),
            "peakless": int((status["status"] == "no peaks").sum()),
            "failed": int((status["status"] == "failed").sum()),
            "skipped": len(catalog.ignored),
            "chunks": (len(passes.bounds) - 1) * len(passes.written),
            "chunks_resumed": passes.reused,
        },
        "left_out": dict(catalog.left_out),
        "notes": [note for note in [catalog.left_out_note()] if note],
        "timings": {"started": clock.started.isoformat(timespec="seconds"), "seconds": clock.seconds},
        "results": results,
        "files": [name for name in file_names(workflow, job.plan) if name not in unwritten],
        "stamps": passes.batch.stamps,
    }
    write_json(job.space.results / RECORD, record)
    if workflow.outputs.report:
        from msw_flow.plots.report.page import write_report

        write_report(open_run(job.space.results), job.space.results / REPORT, overwrite=True)
