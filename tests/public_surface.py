"""The public surface of the installed msw-flow, as plain values.

`python tests/public_surface.py workflows` prints them as JSON. A release's output is kept in tests/data, and
test_compatibility.py holds later code to it.
"""

import inspect
import json
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

import pandas as pd
import typer.main
import xarray as xr

import msw_flow
from msw_flow.cli.commands import app
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.presets import presets
from msw_flow.workflow.schema import workflow_schema

REQUIRED = "required"
# What no shipped workflow saves.
_OTHER_RESULTS = {
    "inputs": {"simulate": {"image": [2, 2], "length": 2000}},
    "stages": [
        {"id": "peaks", "stage": "detect_peaks", "params": {"method": "cwt", "keep_rejected": True}},
        "refine",
        {"id": "auto", "stage": "detect_peaks", "params": {"keep_rejected": True}},
        {"id": "dwt", "stage": "detect_peaks", "params": {"method": "dwt"}},
        {"id": "mrd", "stage": "detect_peaks", "params": {"method": "mrd"}},
        "learned_model",
        {"ion_images": {"mz": [3000]}},
        {"mean_spectrum": {"by": "region"}},
    ],
    "outputs": {"formats": ["mzml", "zarr"]},
}
_LIMITS = ("minimum", "exclusiveMinimum", "maximum", "exclusiveMaximum")


def _arguments(function):
    """The names that may be given by position, in order, and each name's default."""
    parameters = inspect.signature(function).parameters.values()
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return {
        "positional": [one.name for one in named if one.kind is not one.KEYWORD_ONLY],
        "defaults": {one.name: _default(one) for one in named},
    }


def _default(parameter):
    """An ellipsis stands for a default that depends on the method."""
    return (
        REQUIRED
        if parameter.default is parameter.empty
        else repr(parameter.default).replace("Ellipsis", "...")
    )


def _functions():
    public = {name: getattr(msw_flow, name) for name in msw_flow.__all__}
    plots = xr.DataArray([0.0]).msw.plot
    public |= {f"plot.{name}": getattr(plots, name) for name in dir(plots)}
    return {name: _arguments(value) for name, value in public.items() if not inspect.isclass(value)}


def _classes():
    """Each one's bases, which `except` and `isinstance` rely on."""
    public = [getattr(msw_flow, name) for name in msw_flow.__all__]
    return {one.__name__: [base.__name__ for base in one.__mro__] for one in public if inspect.isclass(one)}


def _commands():
    def described(command):
        flags = [one for one in command.params if one.param_type_name == "option"]
        return {
            "positional": [one.name for one in command.params if one not in flags],
            "flags": sorted(flag for one in flags for flag in (*one.opts, *one.secondary_opts)),
            "required": sorted(one.name for one in command.params if one.required),
        }

    group = typer.main.get_command(app)
    return {"": described(group)} | {name: described(command) for name, command in group.commands.items()}


def _accepted(schema):
    """The kinds of value that a JSON Schema allows: each choice, and each type with its limits."""
    if "anyOf" in schema:
        return [kind for choice in schema["anyOf"] for kind in _accepted(choice)]
    if "enum" in schema or "const" in schema:
        return [json.dumps(choice) for choice in schema.get("enum") or [schema["const"]]]
    return [
        " ".join([schema.get("type", "any"), *(f"{key}={schema[key]}" for key in _LIMITS if key in schema)])
    ]


def _keys(schema):
    return {
        key: {"default": field.get("default", REQUIRED), "accepts": _accepted(field)}
        for key, field in schema["properties"].items()
    }


def _yaml_keys():
    sections = workflow_schema()["properties"]
    keys = {name: _keys(sections[name]) for name in ("read", "outputs", "execution")}
    for name in msw_flow.__all__:
        for method, options in getattr(getattr(msw_flow, name), "variants", {}).items():
            keys[f"{name} {method}".strip()] = _keys(options.model_json_schema())
    return keys


def _entry_points():
    """Those that stay in force in an environment after its package is upgraded from a clone."""
    points = distribution("msw-flow").entry_points
    return {one.name: one.value for one in points if one.group in ("console_scripts", "xarray.backends")}


def _names(result):
    """A table's columns, or an array's dimensions and variables."""
    if isinstance(result, pd.DataFrame):
        return list(result.columns)
    return sorted({*result.dims, *result.coords, *getattr(result, "data_vars", ())})


def _accepts(path, key, value):
    try:
        load_workflow(path, {key: value})
    except msw_flow.ConfigError:
        return False
    return True


def _settings(path, record):
    """Each `--set` that changes a stage of this workflow, with the value that it has there."""
    settings = {}
    for stage in record["stages"]:
        for name, value in stage["params"].items():
            settings |= {key: value for key in (name, f"{stage['id']}.{name}") if _accepts(path, key, value)}
    return settings


def stored(workflow, folder):
    """Run the workflow, and give the names of all that it leaves."""
    run = msw_flow.run_workflow(workflow, folder, settings={"scheduler": "sync"})
    return {
        "stage_ids": [stage["id"] for stage in run.info["workflow"]["stages"]],
        "files": sorted(run.info["files"]),
        "record": sorted([*run.info, *(f"counts.{name}" for name in run.info["counts"])]),
        "results": {name: _names(run[name]) for name in run.info["results"]} | {"status": _names(run.status)},
    }


def _workflows(folder):
    found = {}
    with tempfile.TemporaryDirectory() as scratch:
        for path in sorted(folder.glob("*.yaml")):
            output = Path(scratch, path.stem)
            found[path.stem] = {"text": path.read_text("utf-8"), "stored": stored(path, output)}
            found[path.stem]["settings"] = _settings(path, msw_flow.open_run(output).info["workflow"])
        found["other"] = {
            "text": json.dumps(_OTHER_RESULTS),
            "stored": stored(_OTHER_RESULTS, Path(scratch, "other")),
        }
    return found


def declared():
    """All that is known without running anything."""
    return {
        "functions": _functions(),
        "classes": _classes(),
        "accessor": [name for name in dir(xr.DataArray([0.0]).msw) if not name.startswith("_")],
        "commands": _commands(),
        "yaml_keys": _yaml_keys(),
        "presets": {name: msw_flow.load_preset(name) for name in presets()},
    }


if __name__ == "__main__":
    surface = declared() | {"entry_points": _entry_points(), "workflows": _workflows(Path(sys.argv[1]))}
    json.dump(surface, sys.stdout, indent=1)
    print()
