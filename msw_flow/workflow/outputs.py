"""Which files a run makes of each saved result."""

from typing import Any

import pandas as pd

from msw_flow.errors import ConfigError, InputError
from msw_flow.support.run_format import REPORT
from msw_flow.workflow.inputs import AnyCatalog
from msw_flow.workflow.matrices import CELL_COORDINATES
from msw_flow.workflow.model import Workflow
from msw_flow.workflow.plan import Plan

STATUS = "spectra"  # The name of the table of spectra.

# What follows a result's name in the name of each of its files. Those with no suffix are folders.
_ENDINGS = {
    "zarr": (".zarr",),
    "mzml": (".mzML",),
    "imzml": (".imzML", ".ibd"),
    "mgf": (".mgf",),
    "txt": ("_txt",),
    "tiff": (".tiff",),
    "png": ("_png",),
    "cells": tuple(f"_{name}.csv" for name in CELL_COORDINATES),
}


def endings(workflow: Workflow, plan: Plan, name: str) -> list[str]:
    """What follows `name` in each of that result's files."""
    step = plan.saved[name]
    tabular = [".parquet", ".csv"] if plan.csv else [".parquet"]
    usual = (
        [".zarr", *tabular] if plan.kind(step) == "matrix" else [".zarr"] if plan.is_array(step) else tabular
    )
    formats = [key for key in dict.fromkeys(workflow.outputs.formats) if name in workflow.saved_as(key)]
    return [*usual, *(ending for key in formats for ending in _ENDINGS[key])]


def listed_results(workflow: Workflow, plan: Plan) -> dict[str, dict[str, Any]]:
    """What a run saves, as its record lists it."""
    return {
        name: {
            "stage": step,
            "kind": plan.kind(step),
            "type": "array" if plan.is_array(step) else "table",
            "files": [name + ending for ending in endings(workflow, plan, name)],
        }
        for name, step in plan.saved.items()
    }


def file_names(workflow: Workflow, plan: Plan) -> list[str]:
    names = [name for result in listed_results(workflow, plan).values() for name in result["files"]]
    if clashes := sorted(name for name in names if names.count(name) > 1):
        raise ConfigError(
            f"Two results would be written as {clashes[0]}. Give one of their stages another id."
        )
    return [*names, f"{STATUS}.parquet", f"{STATUS}.csv", *([REPORT] if workflow.outputs.report else [])]


def check_exports(workflow: Workflow, catalog: AnyCatalog) -> None:
    """Refuse now what the exporters would refuse after all the work."""
    if "imzml" not in workflow.outputs.formats:
        return
    if not {"x", "y"} <= catalog.labels.keys():
        raise ConfigError("The format imzml needs pixels, and these spectra have no x and y. Choose mzml.")
    from msw_flow.export.pixels import check_pixels

    try:
        check_pixels(pd.DataFrame(catalog.labels))
    except InputError as error:
        raise ConfigError(str(error)) from None
