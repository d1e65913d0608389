"""From the parts that chunks wrote to the files of a run folder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from msw_flow.engine.chunks import from_labels
from msw_flow.engine.rows import table
from msw_flow.results import open_array
from msw_flow.workflow.arrays import add_labels, blank_chunks, write_columns
from msw_flow.workflow.inputs import AnyCatalog
from msw_flow.workflow.matrices import write_cells_csv, write_matrix_parquet
from msw_flow.workflow.model import Workflow
from msw_flow.workflow.outputs import STATUS, endings
from msw_flow.workflow.passes import Passes
from msw_flow.workflow.tables import join_csv, join_parquet, read_parts, write_table

_STATUS_COLUMNS = ("points", "peaks", "status", "error")
_INTENSITY_COLUMNS = ("height", "intensity", "coefficient", "snr")  # The first that a table has is exported.
_PEAK_WRITERS = {
    ".mzML": "write_mzml",
    ".imzML": "write_imzml",
    ".mgf": "write_mgf",
    "_txt": "write_mass_lists",
}


def status_table(catalog: AnyCatalog, failed: dict[int, str], peaks: dict[int, int]) -> pd.DataFrame:
    """A row for each spectrum, and then one for each file that gave none."""
    count = len(catalog)
    found = pd.array([None] * count, "Int64")
    found[list(peaks)] = list(peaks.values())
    error = pd.array([None] * count, "string")
    error[list(failed)] = list(failed.values())
    status = np.where(~error.isna(), "failed", np.where(found.fillna(1) == 0, "no peaks", "ok"))
    columns = dict(
        zip(_STATUS_COLUMNS, (catalog.lengths, found, pd.array(status, "string"), error), strict=True)
    )
    spectra = table(from_labels(catalog.labels, count, {}), np.arange(count), columns, acquired=True)
    spectra = spectra.astype({"spectrum": "Int64", "points": "Int64"})
    files = [(*fault, "failed") for fault in catalog.failures]
    files += [(*fault, "skipped") for fault in catalog.ignored]
    if not files:
        return spectra
    nullable = {
        name: "Int64" if kind.kind in "iu" else "boolean"
        for name, kind in spectra.dtypes.items()
        if kind.kind in "iub"
    }
    rest = pd.DataFrame(files, columns=["source", "error", "status"], dtype="string")
    return pd.concat([spectra.astype(nullable), rest], ignore_index=True)


@dataclass(frozen=True)
class _Result:
    """One saved result, as the passes left it."""

    kind: str
    stems: list[Path]  # Of its parts.
    store: Path  # If it is an array.

    def write(self, ending: str, target: Path, status: pd.DataFrame) -> None:
        if ending == ".csv":
            join_csv(self.stems, target)
        elif ending == ".parquet" and self.kind == "matrix":
            write_matrix_parquet(self.stems, self.store, target)
        elif ending == ".parquet":
            join_parquet(self.stems, target)
        elif ending.endswith(".csv"):
            write_cells_csv(self.stems, self.store, ending[1:].removesuffix(".csv"), target)
        elif ending == ".zarr":
            write_columns(read_parts(self.stems), target)
        elif ending in _PEAK_WRITERS:
            self._export_peaks(_PEAK_WRITERS[ending], target, status)
        elif ending in (".tiff", "_png"):
            from dask.local import get_sync

            from msw_flow.export.images import write_png, write_tiff

            images = open_array(self.store).compute(scheduler=get_sync)  # Its name imports distributed.
            (write_tiff if ending == ".tiff" else write_png)(images, target, overwrite=True)

    def _export_peaks(self, writer: str, target: Path, status: pd.DataFrame) -> None:
        from msw_flow import export

        spectra = status[status["peaks"].notna()].drop(columns=list(_STATUS_COLUMNS))
        columns = next(read_parts(self.stems)).columns
        intensity = next(name for name in _INTENSITY_COLUMNS if name in columns)
        getattr(export, writer)(read_parts(self.stems), spectra, target, intensity=intensity, overwrite=True)


def assemble(workflow: Workflow, passes: Passes, status: pd.DataFrame) -> None:
    """Make every file but the record and the report. Doing it again does no harm."""
    plan, space, batch = passes.job.plan, passes.job.space, passes.batch
    write_table(status, space.results / STATUS, csv=True)
    for name, step in plan.saved.items():
        written = passes.written[plan.passes[step]]
        if plan.surveys(step):
            write_table(batch.surveys[step], space.part(step, None), plan.csv)
        elif plan.is_array(step) and not plan.whole(step):
            blank_chunks(space.store(step), set(range(len(passes.bounds) - 1)) - set(written))
            add_labels(space.store(step), batch.catalog.labels)
        chunks = [None] if plan.whole(step) or plan.surveys(step) else written
        result = _Result(plan.kind(step), [space.part(step, chunk) for chunk in chunks], space.store(step))
        for ending in endings(workflow, plan, name):
            if not (ending == ".zarr" and plan.is_array(step)):  # The passes wrote that in its place.
                result.write(ending, space.results / (name + ending), status)
