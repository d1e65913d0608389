"""From a document to a `Workflow`. All of it is checked before any work, and errors give the line."""

import re
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

from msw_flow.engine.registry import find_stage, stage_names
from msw_flow.errors import ConfigError, suggest
from msw_flow.parameters import Options
from msw_flow.readers.options import ReadOptions
from msw_flow.workflow.document import Document, Key, read_document
from msw_flow.workflow.model import (
    INPUT,
    Execution,
    Outputs,
    Simulation,
    Step,
    Workflow,
    absolute,
    mass_lists,
)
from msw_flow.workflow.overrides import SECTIONS, apply_setting, path_parameters
from msw_flow.workflow.presets import read_preset
from msw_flow.workflow.shipped import find_workflow
from msw_flow.workflow.wiring import Wiring

T = TypeVar("T", bound=Options)

ID_PATTERN = r"[A-Za-z_][A-Za-z0-9_-]{0,63}"  # Ids become file names.
_FLAG_NAMES = {"inputs": "INPUT", "formats": "--format"}
_FLAG_KEYS = {
    "preset": "peaks.preset",
    "method": "peaks.method",
    "scheduler": "execution.scheduler",
    "workers": "execution.workers",
}
_FORMAT_NEEDS = {
    **dict.fromkeys(("mzml", "imzml", "mgf", "txt"), "the peaks of each input spectrum. Add detect_peaks"),
    **dict.fromkeys(("tiff", "png"), "images. Add feature_images or ion_images, and list its id in save"),
    "cells": "a matrix. Add feature_matrix, and list its id in save",
}
_STEP_KEYS = ("id", "stage", "input", "preset", "params")


def load_workflow(
    source: str | PathLike[str] | Mapping[str, Any],
    settings: Mapping[str, Any],
    flags: Mapping[str, Any] | None = None,
) -> Workflow:
    """A YAML file, a shipped workflow or the same as plain values, changed by `--set` and other flags."""
    if isinstance(source, Mapping):
        document, base = Document(_copied(source), "Workflow"), Path.cwd()
    else:
        path, base = find_workflow(source)
        document = read_document(path)
    _spell_out(document)
    changed = set()
    for name, value in settings.items():
        changed.add(apply_setting(document, name, _copied(value), f"--set {name}"))
    for name, value in (flags or {}).items():
        place = _FLAG_NAMES.get(name, f"--{name.replace('_', '-')}")
        changed.add(apply_setting(document, _FLAG_KEYS.get(name, name), value, place))
    # Whoever narrows what is saved does not want the file's formats for the rest.
    narrowed = ("outputs", "save") in changed and ("outputs", "formats") not in changed
    return _with_usable_formats(_checked(document, base), document, drop_others=narrowed)


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_copied(item) for item in value]
    return str(value) if isinstance(value, Path) else value


def _spell_out(document: Document) -> None:
    """Give the document every section, and each stage its long form."""
    top = _mapping(document, (), document.value, ("inputs", "stages", *SECTIONS))
    if not isinstance(top.get("stages"), list) or not top["stages"]:
        document.fail(("stages",), "A workflow needs 'stages', a list such as [detect_peaks].")
    document.value = top | {section: _mapping(document, (section,), top.get(section)) for section in SECTIONS}
    document.value["stages"] = [_long_form(document, k, entry) for k, entry in enumerate(top["stages"])]


def _checked(document: Document, base: Path) -> Workflow:
    steps: list[Step] = []
    for entry in document.value["stages"]:
        steps.append(_step(document, entry, steps, base))
    read, inputs = _options(document, ("read",), ReadOptions), _inputs(document, base)
    if read.sample_sheet:
        read = read.model_copy(update={"sample_sheet": absolute(read.sample_sheet, base)})
    outputs = _outputs(document, steps, base, isinstance(inputs, Simulation))
    return Workflow(inputs, read, tuple(steps), outputs, _options(document, ("execution",), Execution))


def _with_usable_formats(workflow: Workflow, document: Document, drop_others: bool) -> Workflow:
    """A format that suits no saved result is a mistake, unless it is to be dropped."""
    asked = workflow.outputs.formats
    unusable = [form for form in asked if form in _FORMAT_NEEDS and not workflow.saved_as(form)]
    if unusable and not drop_others:
        document.fail(("outputs", "formats"), f"The format {unusable[0]} needs {_FORMAT_NEEDS[unusable[0]]}.")
    formats = tuple(form for form in asked if form not in unusable)
    return replace(workflow, outputs=workflow.outputs.model_copy(update={"formats": formats}))


def _mapping(document: Document, key: Key, value: Any, valid: tuple[str, ...] = ()) -> dict[str, Any]:
    if value is not None and not isinstance(value, dict):
        document.fail(key, f"{repr(key[-1]) if key else 'A workflow'} must be 'key: value' lines.")
    for name in value or ():
        if valid and name not in valid:
            document.fail((*key, name), f"Unknown key '{name}'. {suggest(name, valid)}")
    return dict(value or {})


def _options(document: Document, key: Key, kind: type[T]) -> T:
    value = document.value
    for part in key:
        value = value[part]
    values = _mapping(document, key, value)
    with document.at(*key):
        return kind(**values)


def _inputs(document: Document, base: Path) -> tuple[str, ...] | Simulation:
    value = document.value.get("inputs")
    if isinstance(value, dict) and _mapping(document, ("inputs",), value, ("simulate",)):
        return _options(document, ("inputs", "simulate"), Simulation)
    paths = value if isinstance(value, list) else [value]
    if not paths or not all(path and type(path) in (str, int) for path in paths):
        document.fail(("inputs",), "A workflow needs 'inputs': a file, folder or glob, or a list of them.")
    return tuple(absolute(str(path), base) for path in paths)


def _long_form(document: Document, k: int, entry: Any) -> dict[str, Any]:
    """A stage may also be written as its name alone, or as `name: {parameters}`."""
    key = ("stages", k)
    if isinstance(entry, str):
        entry = {"stage": entry}
    elif not isinstance(entry, dict):
        document.fail(key, "A stage is a name, or has the keys id, stage, input and params.")
    elif len(entry) == 1 and (name := next(iter(entry))) not in _STEP_KEYS:
        inner = {path[3:]: place for path, place in document.places.items() if path[:3] == (*key, name)}
        document.places |= {(*key, "params", *path): place for path, place in inner.items()}
        entry = {"stage": name, "params": entry[name]}
    for name in (entry.keys() - {*_STEP_KEYS}) & {*stage_names()}:
        document.fail((*key, name), f"Indent the parameters of {name} further than its name.")
    entry = _mapping(document, key, entry, _STEP_KEYS)
    if not isinstance(entry.get("stage"), str):
        document.fail(key, f"This step needs 'stage', the name of what it does. {suggest('', stage_names())}")
    with document.at(*key, "stage"):
        find_stage(entry["stage"])
    params = _mapping(document, (*key, "params"), entry.get("params"))
    return entry | {"id": entry.get("id", entry["stage"]), "params": params}


def _step(document: Document, entry: dict[str, Any], earlier: list[Step], base: Path) -> Step:
    key, name, stage = ("stages", len(earlier)), entry["id"], find_stage(entry["stage"])
    if not isinstance(name, str) or not re.fullmatch(ID_PATTERN, name):
        document.fail((*key, "id"), f"The id {name!r} must be a word of letters, digits, '_' and '-'.")
    if name.lower() in (INPUT, *(step.id.lower() for step in earlier)):
        document.fail((*key, "id"), f"The id '{name}' is taken. Give this stage another, with 'id:'.")
    params = entry["params"]
    for field in filter(lambda field: callable(params[field]), params):
        document.fail((*key, "params", field), f"{field} is a function, which a run cannot record.")
    if entry.get("preset") is not None:
        with document.at(*key, "preset"):
            preset = read_preset(str(entry["preset"]), base, stage)
            if params.get("method", (own := preset.get("method"))) != own and own:
                raise ConfigError(f"The preset is for method '{own}'. Leave out the preset, or the method.")
        params = preset | params
    for field in path_parameters(stage):
        if isinstance(params.get(field), str):
            params[field] = absolute(params[field], base)
    with document.at(*key, "params"):
        options = stage.parse(params)
    given = entry.get("input")
    named = {next(iter(stage.takes)): given} if isinstance(given, str) else given
    named = _mapping(document, (*key, "input"), named, tuple(stage.takes))
    with document.at(*key, "input"):
        inputs = Wiring(name, stage, {step.id: step for step in earlier}).sources(named)
    whole = bool(stage.reduction) or any(step.whole and step.id == inputs[0] for step in earlier)
    return Step(name, entry["stage"], stage, inputs, options, whole)


def _outputs(document: Document, steps: list[Step], base: Path, simulated: bool) -> Outputs:
    outputs = _options(document, ("outputs",), Outputs)
    ids = [INPUT, *(step.id for step in steps)]
    used = {source for step in steps for source in step.inputs}
    tables = [step.id for step in steps if step.stage.gives == "peaks" and not step.whole]
    plain = [name for name in tables if name not in mass_lists(steps)]
    main = outputs.peaks or next(
        (name for name in ("peaks", *reversed(plain or tables)) if name in tables), None
    )
    if main is not None and main not in tables:
        document.fail(
            ("outputs", "peaks"), f"'{main}' gives no peaks for each spectrum. {suggest(main, tables)}"
        )
    used -= {step.id for step in steps if step.whole and step.stage.gives == "peaks"}
    save = (
        [name for name in ids[1:] if name not in {*used, main}]
        if outputs.save is None
        else list(outputs.save)
    )
    for name in save:
        if name not in ids:
            document.fail(("outputs", "save"), f"No stage has the id '{name}'. {suggest(name, ids)}")
        if name.lower() == "peaks" and name != main:
            document.fail(
                ("outputs", "save"),
                f"'{name}' is the name of the input spectra's peaks. Give that stage another id.",
            )
    save += [INPUT] if simulated else []  # Simulated spectra have no file to be read from again.
    folder = outputs.folder and absolute(outputs.folder, base)
    return outputs.model_copy(update={"folder": folder, "peaks": main, "save": tuple(dict.fromkeys(save))})
