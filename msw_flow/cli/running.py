"""A run as the terminal shows it: a progress bar, a summary and the exit status."""

import logging
import sys
from pathlib import Path

import rich.progress
from rich.console import Console

from msw_flow.cli.terminal import complain, plain_warnings, tell
from msw_flow.kernels.jit import before_compiling
from msw_flow.plots.html import counted
from msw_flow.results import Run
from msw_flow.support.run_format import REPORT
from msw_flow.workflow.inputs import one_line_per_file
from msw_flow.workflow.model import Workflow
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.runner import execute

_FAULTS_SHOWN = 10


def announce_compiling() -> None:
    def say(cached: bool) -> None:
        later = (
            "Later runs start at once."
            if cached
            else "To keep them, set NUMBA_CACHE_DIR to a writable folder."
        )
        complain(f"Compiling the kernels for this machine. {later}")

    before_compiling(say)


class _Bar(Progress):
    def __init__(self, bar: rich.progress.Progress) -> None:
        self.bar, self.task = bar, bar.add_task("Starting", total=None)

    def begin(self, title: str, total: int) -> None:
        self.bar.reset(self.task, description=title, total=total)

    def advance(self, count: int) -> None:
        self.bar.advance(self.task, count)

    def say(self, message: str) -> None:
        complain(message)

    @staticmethod
    def prepare_worker() -> None:
        plain_warnings()
        announce_compiling()


def _summarise(run: Run) -> None:
    counts, seconds = run.info["counts"], sum(run.info["timings"]["seconds"].values())
    used = int(run.status["status"].isin(["ok", "no peaks"]).sum())
    found = f"{counted(counts['peaks'], 'peak', 'peaks')} in " if "peaks" in run else ""
    peakless = f" ({counts['peakless']:,} with none)" if counts["peakless"] else ""
    tell(f"{found}{counted(used, 'spectrum', 'spectra')}{peakless}, in {seconds:.1f} s.")
    if "simulate" in run.info["workflow"]["inputs"]:
        tell("These spectra are simulated. For your own: msw-flow run WORKFLOW INPUT... -o DIR")
    for note in run.info.get("notes", ()):
        tell(note)
    if counts["chunks_resumed"]:
        tell(f"{counts['chunks_resumed']:,} of {counts['chunks']:,} chunks were done already.")
    for status, title in (("skipped", "Skipped, as holding no spectra"), ("failed", "Failed")):
        rows = run.status[run.status["status"] == status]
        if len(rows):
            complain(f"{title}: {len(rows):,}, all listed in spectra.csv.")
        for line in one_line_per_file(zip(rows["source"], rows["error"], strict=True))[:_FAULTS_SHOWN]:
            complain(f"  {line}")
    tell(f"Results in {run.folder}: {', '.join(run.info['files'])}")
    if run.info["workflow"]["outputs"]["report"]:
        tell(f"Report: {run.folder / REPORT}")


def run_in_terminal(workflow: Workflow, output: Path | None, resume: bool, overwrite: bool) -> None:
    announce_compiling()
    console, p = Console(stderr=True), rich.progress
    columns = (
        p.TextColumn("{task.description}"),
        p.BarColumn(),
        p.MofNCompleteColumn(),
        p.TimeRemainingColumn(),
    )
    logging.disable(logging.ERROR)  # Dask logs tracebacks of faults that we explain.
    try:
        with p.Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
            run = execute(workflow, output, resume, overwrite, _Bar(bar))
    except KeyboardInterrupt:
        complain("Interrupted. Finished chunks are kept: repeat the command with --resume.")
        sys.exit(130)
    finally:
        logging.disable(logging.NOTSET)
    _summarise(run)
    sys.exit(1 if run.info["counts"]["failed"] else 0)
