"""A workflow's spectra, listed: from files, by tasks that read their metadata, or simulated."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from hashlib import sha256
from typing import Any

import numpy as np
import xarray as xr

from msw_flow.engine.rows import Ints, labels
from msw_flow.errors import ConfigError, InputError
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source
from msw_flow.reopening import paths_of
from msw_flow.support.stamps import Stamp, take_stamp
from msw_flow.workflow.model import Simulation, Workflow
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.schedulers import Scheduler

_FAULTS_SHOWN = 5


@lru_cache(maxsize=1)
def _simulated(options: Simulation) -> xr.DataArray:
    from msw_flow.simulation.spectra import simulate_image, simulate_spectra

    values = {name: value for name, value in options.changed().items() if name not in ("count", "image")}
    spectra = (
        simulate_image(*options.image, **values)
        if options.image
        else simulate_spectra(options.count, **values)
    )
    return spectra.assign_coords(source=("spectrum", np.full(len(spectra), "simulated", object)))


@dataclass(frozen=True)
class SimulatedCatalog:
    """Stands in for a `Catalog`. Each process draws the same spectra from the seed."""

    options: Simulation
    rows: Ints
    failures = ignored = sources = left_out = ()
    shared_axis = True

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Any) -> "SimulatedCatalog":
        return SimulatedCatalog(self.options, self.rows[rows])

    @property
    def lengths(self) -> Ints:
        return np.full(len(self), _simulated(self.options).shape[1])

    @property
    def labels(self) -> dict[str, Any]:
        return {name: values[self.rows] for name, values in labels(_simulated(self.options)).items()}

    def left_out_note(self) -> str:
        return ""

    def fingerprint(self) -> str:
        return sha256(repr(self.options).encode()).hexdigest()

    def load(self, width: int | None = None) -> xr.DataArray:
        return _simulated(self.options)[self.rows]


AnyCatalog = Catalog | SimulatedCatalog


def one_line_per_file(faults: Iterable[tuple[str, str]]) -> list[str]:
    """From pairs of file and message. The spectra of a file mostly fail for one cause, so one is shown."""
    by_file: dict[str, list[str]] = {}
    for source, message in faults:
        by_file.setdefault(source, []).append(message)
    return [
        f"{first} ({len(others):,} more failed in that file.)" if others else first
        for first, *others in by_file.values()
    ]


def nothing_worked(faults: Iterable[tuple[str, str]]) -> InputError:
    lines = one_line_per_file(faults)
    if len(lines) > _FAULTS_SHOWN:
        lines[_FAULTS_SHOWN:] = [f"... and {len(lines) - _FAULTS_SHOWN:,} more."]
    return InputError("\n".join([*lines, "No spectrum could be used, so nothing was written."]))


def find_sources(workflow: Workflow) -> list[Source]:
    """The files that the workflow names. One that is not there is a fault of the call."""
    try:
        return [] if isinstance(workflow.inputs, Simulation) else discover(workflow.inputs)
    except InputError as error:
        raise ConfigError(str(error)) from None


def _stamp_and_scan(
    sources: list[Source], paths: list[str], options: ReadOptions
) -> tuple[Catalog, dict[str, Stamp]]:
    """The stamps come first, so that a file which changes while it is listed is noticed too."""
    stamps = {path: stamp for path in paths if (stamp := take_stamp(path))}
    catalog = scan(sources, options)
    found = set(paths_of(catalog.sources)) - set(paths_of(sources))  # Such as the .ibd that an imzML names.
    return catalog, stamps | {path: stamp for path in found if (stamp := take_stamp(path))}


def list_spectra(
    workflow: Workflow, sources: list[Source], scheduler: Scheduler, progress: Progress
) -> tuple[AnyCatalog, dict[str, Stamp]]:
    """The spectra, and the stamps of their files by path."""
    if isinstance(workflow.inputs, Simulation):
        return SimulatedCatalog(workflow.inputs, np.arange(len(_simulated(workflow.inputs)))), {}
    size = min(max(16, len(sources) // 16), 512)
    pieces = [sources[start : start + size] for start in range(0, len(sources), size)]
    tasks = []
    taken: set[str] = set()  # An archive is in many pieces, and is stamped with the first.
    for piece in pieces:
        paths = [
            path for path in paths_of(source for source in piece if not source.skipped) if path not in taken
        ]
        taken.update(paths)
        tasks.append(partial(_stamp_and_scan, piece, paths, workflow.read))
    scanned: dict[int, Catalog] = {}
    stamps: dict[str, Stamp] = {}

    def done(k: int, result: tuple[Catalog, dict[str, Stamp]]) -> None:
        scanned[k] = result[0]
        stamps.update(result[1])
        progress.advance(len(pieces[k]))

    progress.begin("Listing files", len(sources))
    try:
        scheduler("list_spectra", tasks, done)
    except InputError as error:  # Faults of single files are recorded, so this is the sample sheet's.
        raise ConfigError(str(error)) from None
    catalog = Catalog.join(scanned[k] for k in range(len(pieces)))
    if not len(catalog):
        raise nothing_worked(catalog.failures or catalog.ignored)
    catalog.review()
    return catalog, {path: stamps[path] for path in paths_of(catalog.sources) if path in stamps}
