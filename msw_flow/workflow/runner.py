"""Carrying out a workflow."""

import json
import platform
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import UTC, datetime
from hashlib import sha256
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

from msw_flow.errors import ConfigError, InputError, RunError
from msw_flow.results import Run, open_run
from msw_flow.support.files import write_json
from msw_flow.support.run_format import FORMAT, RECORD, REPORT
from msw_flow.workflow.assembly import (
    assemble,
    check_exports,
    file_names,
    listed_results,
    status_table,
)
from msw_flow.workflow.folder import RunFolder
from msw_flow.workflow.inputs import find_sources, list_spectra
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.model import Workflow, absolute
from msw_flow.workflow.passes import Passes, Progress
from msw_flow.workflow.plan import make_plan
from msw_flow.workflow.schedulers import open_scheduler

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

    Inputs that fail do not raise, unless all do. They are listed in the result's `status`.
    """
    return execute(load_workflow(workflow, settings or {}), output, resume, overwrite, Progress())


def execute(
    workflow: Workflow, output: str | PathLike[str] | None, resume: bool, overwrite: bool, progress: Progress
) -> Run:
    if not (place := output or workflow.outputs.folder):
        raise ConfigError("No output folder is named. Give one with -o, or as outputs.folder.")
    folder, plan = RunFolder(Path(absolute(str(place), Path.cwd()))), make_plan(workflow)
    clock, names, sources = _Clock(), file_names(workflow, plan), find_sources(workflow)
    with folder.locked(), _explained(folder):
        resume = resume and (folder.is_unfinished or not overwrite)
        folder.check_free(names, resume, overwrite)
        folder.check_inputs(names, [*(source.file.path for source in sources), workflow.read.sample_sheet])
        with open_scheduler(workflow.execution, progress.prepare_worker, progress.say) as scheduler:
            catalog = list_spectra(workflow, sources, scheduler, progress)
            check_exports(workflow, catalog)
            fingerprint = _fingerprint(workflow, catalog)
            if resume and folder.is_finished(fingerprint, names):
                return open_run(folder.path)
            bounds = plan.chunk_bounds(catalog.lengths, workflow.execution.chunk_memory)
            space, bounds = folder.begin(fingerprint, bounds, list(plan.passes), resume)
            clock.lap("listing")
            passes = Passes(plan, space, catalog, bounds, progress)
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
        self.started, self.last = datetime.now(UTC), time.perf_counter()
        self.seconds: dict[str, float] = {}

    def lap(self, name: str) -> None:
        before, self.last = self.last, time.perf_counter()
        self.seconds[name] = round(self.last - before, 3)


def _fingerprint(workflow: Workflow, catalog: Any) -> dict[str, str]:
    """All that the results depend on. How the work is spread may change between attempts."""
    plain = workflow.as_dict()
    outputs = {key: value for key, value in plain["outputs"].items() if key not in ("folder", "report")}
    parameters = json.dumps([plain["read"], plain["stages"], outputs], sort_keys=True)
    digest = sha256(parameters.encode()).hexdigest()
    return {"inputs": catalog.fingerprint(), "parameters": digest, "version": version("msw-flow")}


def _conclude(workflow: Workflow, passes: Passes, fingerprint: dict[str, str], clock: _Clock) -> None:
    job, catalog = passes.job, passes.catalog
    status = status_table(catalog, passes.failed, passes.peaks)
    assemble(workflow, job, catalog, status, passes.written)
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
        "results": listed_results(workflow, job.plan),
        "files": file_names(workflow, job.plan),
    }
    write_json(job.space.results / RECORD, record)
    if workflow.outputs.report:
        from msw_flow.plots.report.page import write_report

        write_report(open_run(job.space.results), job.space.results / REPORT, overwrite=True)
