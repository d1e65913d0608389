"""From the parts that chunks wrote to the files of a run folder."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import table
from msw_flow.engine.stage import ARRAY_KINDS
from msw_flow.errors import ConfigError
from msw_flow.support.run_format import REPORT
from msw_flow.workflow.arrays import add_labels, write_columns
from msw_flow.workflow.model import Workflow
from msw_flow.workflow.plan import Plan
from msw_flow.workflow.tables import join_csv, join_parquet, read_parts, write_table
from msw_flow.workflow.tasks import Job

_EXPORTS = {"mzml": (".mzML",), "imzml": (".imzML", ".ibd")}
_STATUS_COLUMNS = ("points", "peaks", "status", "error")


def _suffixes(workflow: Workflow, plan: Plan, name: str) -> list[str]:
    step, formats = plan.saved[name], workflow.outputs.formats
    tabular = [".parquet", *([".csv"] if plan.csv else [])]
    if plan.kind(step) in ARRAY_KINDS:
        return [".zarr", *(tabular if plan.kind(step) == "matrix" else [])]
    exports = [suffix for key in formats if name == "peaks" for suffix in _EXPORTS.get(key, ())]
    return [*tabular, *([".zarr"] if "zarr" in formats else []), *exports]


def listed_results(workflow: Workflow, plan: Plan) -> dict[str, dict[str, Any]]:
    """What a run saves, as its record lists it."""
    return {
        name: {
            "stage": step,
            "kind": plan.kind(step),
            "type": "array" if plan.kind(step) in ARRAY_KINDS else "table",
            "files": [name + suffix for suffix in _suffixes(workflow, plan, name)],
        }
        for name, step in plan.saved.items()
    }


def file_names(workflow: Workflow, plan: Plan) -> list[str]:
    names = [name for result in listed_results(workflow, plan).values() for name in result["files"]]
    return [*names, "spectra.parquet", "spectra.csv", *([REPORT] if workflow.outputs.report else [])]


def check_exports(workflow: Workflow, catalog: Any) -> None:
    """Refuse now what the exporters would refuse after all the work."""
    if "imzml" not in workflow.outputs.formats:
        return
    if not {"x", "y"} <= catalog.labels.keys():
        raise ConfigError("The format imzml needs pixels, and these spectra have no x and y. Choose mzml.")
    if pd.DataFrame({key: catalog.labels[key] for key in "xyz" if key in catalog.labels}).duplicated().any():
        raise ConfigError(
            "The format imzml needs one spectrum in a pixel. Run each image alone, or choose mzml."
        )


def status_table(catalog: Any, failed: dict[int, str], peaks: dict[int, int]) -> pd.DataFrame:
    """A row for each spectrum, and then one for each file that gave none."""
    count = len(catalog)
    found, error = pd.array([None] * count, "Int64"), pd.array([None] * count, "string")
    found[list(peaks)], error[list(failed)] = list(peaks.values()), list(failed.values())
    status = np.where(~error.isna(), "failed", np.where(found.fillna(1) == 0, "no peaks", "ok"))
    labelled = xr.Dataset(
        coords={k: xr.Variable("spectrum", v, fastpath=True) for k, v in catalog.labels.items()}
    )
    columns = dict(
        zip(_STATUS_COLUMNS, (catalog.lengths, found, pd.array(status, "string"), error), strict=True)
    )
    spectra = table(labelled, np.arange(count), columns, acquired=True).astype(
        {"spectrum": "Int64", "points": "Int64"}
    )
    files = [(*fault, "failed") for fault in catalog.failures] + [
        (*fault, "skipped") for fault in catalog.ignored
    ]
    if not files:
        return spectra
    nullable = {
        name: "Int64" if kind.kind in "iu" else "boolean"
        for name, kind in spectra.dtypes.items()
        if kind.kind in "iub"
    }
    rest = pd.DataFrame(files, columns=["source", "error", "status"], dtype="string")
    return pd.concat([spectra.astype(nullable), rest], ignore_index=True)


def _export(suffix: str, stems: list[Path], status: pd.DataFrame, target: Path) -> None:
    from msw_flow import export

    spectra = status[status["peaks"].notna()].drop(columns=list(_STATUS_COLUMNS))
    columns = next(read_parts(stems)).columns
    intensity = next(name for name in ("height", "intensity", "coefficient", "snr") if name in columns)
    write = export.write_mzml if suffix == ".mzML" else export.write_imzml
    write(read_parts(stems), spectra, target, intensity=intensity, overwrite=True)


def assemble(
    workflow: Workflow, job: Job, catalog: Any, status: pd.DataFrame, written: list[list[int]]
) -> None:
    """Make every file but the record and the report. Doing it again does no harm."""
    plan, space = job.plan, job.space
    write_table(status, space.results / "spectra", csv=True)
    for name, step in plan.saved.items():
        chunks: Any = [None] if plan.whole(step) else written[plan.passes[step]]
        stems = [space.part(step, chunk) for chunk in chunks]
        for suffix in _suffixes(workflow, plan, name):
            target = space.results / (name + suffix)
            if suffix == ".parquet":
                join_parquet(stems, target)
            elif suffix == ".csv":
                join_csv(stems, target)
            elif suffix in (".mzML", ".imzML"):
                _export(suffix, stems, status, target)
            elif suffix == ".zarr" and plan.kind(step) not in ARRAY_KINDS:
                write_columns(read_parts(stems), target)
            elif suffix == ".zarr" and not plan.whole(step):
                add_labels(target, catalog.labels)
