"""Where the dashboard and the report get spectra from, a few at a time, and what was done to them."""

import os
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from msw_flow.engine.registry import find_stage
from msw_flow.engine.rows import labels
from msw_flow.errors import ConfigError, InputError, MswFlowWarning
from msw_flow.kernels.jit import Ints
from msw_flow.plots.html import as_yaml
from msw_flow.plots.selection import Chosen, flattened
from msw_flow.plots.style import MZ
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.discovery import is_run
from msw_flow.readers.options import ReadOptions
from msw_flow.results import Run, open_run, reopen_inputs
from msw_flow.stages.detection.detect_peaks import detect_peaks

_CWT_STAGES = ("cwt", "local_maxima", "ridges", "peaks")


@dataclass(frozen=True)
class Origin:
    """A batch, and the settings to start from."""

    count: int
    labels: Mapping[str, Any]
    read: Callable[[Ints], xr.DataArray]
    sections: Mapping[str, Any]  # `inputs` and `read`, as a workflow has them. Unknown inputs are left out.
    axis: Any = MZ
    steps: tuple[tuple[str, dict[str, Any]], ...] = ()  # The stages before the detection, with parameters.
    detection: Mapping[str, Any] = field(default_factory=dict)
    caveats: tuple[str, ...] = ()  # Where a workflow of these settings differs from what was done.
    failures: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # Whether the files are still those of the run.
    peak_counts: Any = None
    first: int = 0  # The spectrum to show first.
    run: Run | None = None
    isotopes: Mapping[str, Any] | None = None  # The parameters of `deisotope`, if a run used it.

    def load(self, rows: Any) -> xr.DataArray:
        """These spectra, as the detection gets them."""
        chunk = self.read(np.asarray(rows))
        for name, params in self.steps:
            chunk = find_stage(name)(chunk, **params)
        return chunk

    def one(self, number: int) -> Chosen:
        return Chosen(self.load([number]), number, self.count, self.axis)

    def workflow(self, detection: Mapping[str, Any]) -> str:
        """YAML that takes every spectrum through the steps, and then through `detect_peaks` with these."""
        stages: list[Any] = []
        for name, own in self.steps:
            again = sum(step["stage"] == name for step in stages)
            stages.append(({"id": f"{name}_{again + 1}"} if again else {}) | {"stage": name, "params": own})
        stages.append({"id": "peaks", "stage": "detect_peaks", "params": dict(detection)})
        inputs = "" if "inputs" in self.sections else " --set inputs=FILES"
        notes = "\n".join([f"msw-flow run workflow.yaml -o results{inputs}", *self.caveats])
        comments = "".join(f"# {''.join(filter(str.isprintable, line))}\n" for line in notes.splitlines())
        return comments + as_yaml(
            {key: value for key, value in self.sections.items() if value} | {"stages": stages}
        )


def from_array(spectra: xr.DataArray, dim: str | None = None) -> Origin:
    batch, axis = flattened(spectra, dim)
    own = labels(batch)
    files = list(dict.fromkeys(map(_file_of, dict.fromkeys(map(str, own.get("source", [""]))))))
    caveats = [
        "Tuned on an array: add any options that it was read with, and any stages that it went through."
    ]
    caveats += str(spectra.attrs.get("history", "")).splitlines()
    sections = {"inputs": files} if all(files) else {}
    if not len(batch):
        raise ConfigError("There are no spectra to show.")
    return Origin(len(batch), own, lambda rows: batch[rows].compute(), sections, axis, caveats=tuple(caveats))


def _file_of(source: str) -> str | None:
    """The file, or the archive, that a `source` label names."""
    if source and os.path.exists(source):  # noqa: PTH110 (Path.exists raises for a name that is too long)
        return os.path.abspath(source)  # noqa: PTH100
    return next((str(path.absolute()) for path in Path(source).parents if os.path.isfile(path)), None)  # noqa: PTH113


def from_files(inputs: list[Any], options: Mapping[str, Any]) -> Origin:
    catalog = scan(discover(inputs), ReadOptions(**options))
    if not len(catalog):
        faults = [fault.message for fault in (catalog.failures or catalog.ignored)[:5]]
        raise InputError("\n".join([*faults, "No spectrum could be read."]))
    read = catalog.options.changed()
    if catalog.options.sample_sheet:
        read["sample_sheet"] = str(Path(catalog.options.sample_sheet).expanduser().absolute())
    sections = {"inputs": [str(Path(path).expanduser().absolute()) for path in inputs], "read": read}
    return _from_catalog(catalog, sections, tuple(failure.message for failure in catalog.failures))


def _from_catalog(catalog: Catalog, sections: Mapping[str, Any], failures: tuple[str, ...]) -> Origin:
    return Origin(
        len(catalog), catalog.labels, lambda rows: catalog[rows].load(), sections, failures=failures
    )


def from_run(run: Run) -> Origin:
    """A run's spectra, numbered as in its tables, with the stages that led to its peaks.

    It raises `InputError` if their files have changed since, and would no longer match the peaks.
    """
    workflow = run.info["workflow"]
    listed = run.status.dropna(subset="spectrum")
    if "spectra" in run:
        origin = from_array(run["spectra"])
    else:
        failures = tuple(
            run.status["error"][run.status["status"].eq("failed") & run.status["spectrum"].isna()]
        )
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", MswFlowWarning)
            origin = _from_catalog(reopen_inputs(run), {}, failures)
        doubts = (str(warning.message) for warning in heard if warning.category is MswFlowWarning)
        origin = replace(origin, doubts=tuple(doubts))
    read = ReadOptions(**workflow["read"]).changed()
    counts = listed["peaks"].to_numpy(float, na_value=np.nan) if "peaks" in run else None
    sections = {"inputs": workflow["inputs"], "read": read}
    first = int(np.argmax(listed["status"].to_numpy(object) != "failed"))
    return replace(origin, sections=sections, peak_counts=counts, first=first, run=run, **_settings(workflow))


def _settings(workflow: Mapping[str, Any]) -> dict[str, Any]:
    """Follow the main peak table back to the files. What needs more than one spectrum is left out."""
    by_id = {step["id"]: step for step in workflow["stages"]}
    at = workflow["outputs"]["peaks"]
    steps = []
    detection = {}
    isotopes = None
    left_out = []
    while step := by_id.get(at):
        name, inputs, stage = step["stage"], step["input"], find_stage(step["stage"])
        params = stage.parse(step["params"]).changed()
        at = inputs.get("peaks") if stage.gives == "peaks" else None
        at = at or next(iter(inputs.values()))
        if name == "detect_peaks":
            detection = {"method": step["params"]["method"]} | params
        elif name == "deisotope":
            isotopes = params
            left_out.append(name)
        elif name in _CWT_STAGES:
            known = detect_peaks.variants["cwt"].model_fields
            detection |= {"method": "cwt"} | {key: value for key, value in params.items() if key in known}
            left_out += [f"{name}'s {key}" for key in params if key not in known]
        elif stage.gives == "spectra" and not stage.reduction and not any([*inputs.values()][1:]):
            steps.append((name, params))
        else:
            left_out.append(name)
    caveats = (f"Left out of the run's workflow: {', '.join(reversed(left_out))}.",) if left_out else ()
    return {"steps": tuple(reversed(steps)), "detection": detection, "caveats": caveats, "isotopes": isotopes}


def open_origin(source: Any, read: Mapping[str, Any], dim: str | None = None) -> Origin:
    """The spectra of an array, of a run or its folder, or of files."""
    if not isinstance(source, xr.DataArray | xr.Dataset | Run):
        paths = [source] if isinstance(source, str | os.PathLike) else list(source)
        if len(paths) != 1 or not is_run(Path(paths[0])):
            return from_files(paths, read)
        source = open_run(paths[0])
    if read:
        raise ConfigError(f"Options for reading apply to files only. Leave out {', '.join(read)}.")
    return from_run(source) if isinstance(source, Run) else from_array(source, dim)
