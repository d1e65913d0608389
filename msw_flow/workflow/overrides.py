"""`--set key=value`: changes to a workflow before it is checked."""

from pathlib import Path
from typing import Any

from msw_flow.engine.registry import find_stage
from msw_flow.engine.stage import Stage
from msw_flow.errors import ConfigError, suggest
from msw_flow.parameters import Options, is_path
from msw_flow.readers.options import ReadOptions
from msw_flow.workflow.document import Document, Key, parse
from msw_flow.workflow.model import Execution, Outputs, absolute

SECTIONS: dict[str, type[Options]] = {"read": ReadOptions, "outputs": Outputs, "execution": Execution}
_PATHS = (("inputs",), ("read", "sample_sheet"), ("outputs", "folder"))


def parse_settings(texts: list[str]) -> dict[str, Any]:
    """Values by key, from `key=value` texts. Values are YAML, except that a lone path stays text."""
    settings: dict[str, Any] = {}
    for text in texts:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals):
            raise ConfigError(f"--set {text}: Write it as key=value, such as snr_threshold=5.")
        literal = key.split(".")[-1] in ("inputs", "sample_sheet", "folder", "delimiter", "decimal")
        literal = literal and value != "null" and (value[:1], value[-1:]) not in (("[", "]"), ("{", "}"))
        parsed = value if literal else parse(value, f"--set {key}", lines=False).value
        if key == "inputs" and isinstance(parsed, str):
            parsed = [*settings.get(key, ()), parsed]
        settings[key] = parsed
    return settings


def _locate(name: str, stages: list[dict[str, Any]]) -> Key:
    """The full key of `name`, which may leave out what is clear: `stages.`, `params.` and the section."""
    parts, ids = name.split("."), [entry["id"] for entry in stages]
    if parts[0] == "inputs" or (parts[0] in SECTIONS and len(parts) == 2):
        return tuple(parts)
    parts = [part for part in parts[parts[0] == "stages" :] if part != "params"]
    if len(parts) == 2:
        if parts[0] not in ids:
            hint = suggest(parts[0], [*ids, *SECTIONS])
            raise ConfigError(
                f"No stage has the id '{parts[0]}'. {hint} `msw-flow stages` lists the parameters."
            )
        inside = () if parts[1] in ("input", "preset") else ("params",)
        return ("stages", ids.index(parts[0]), *inside, parts[1])
    homes: dict[str, dict[str, Key]] = {}
    for k, entry in enumerate(stages):
        for options in find_stage(entry["stage"]).variants.values():
            for field in options.model_fields:
                homes.setdefault(field, {})[entry["id"]] = ("stages", k, "params", field)
    for section, options in SECTIONS.items():
        for field in options.model_fields:
            homes.setdefault(field, {})[section] = (section, field)
    if name not in homes:
        raise ConfigError(f"Unknown key '{name}'. {suggest(name, [*homes, 'inputs'])}")
    secondary = _secondary(stages)
    keys = [key for part, key in homes[name].items() if part not in secondary] or list(homes[name].values())
    if len(keys) > 1:
        raise ConfigError(f"Several parts have it. Write {' or '.join(f'{k}.{name}' for k in homes[name])}.")
    return keys[0]


def _secondary(stages: list[dict[str, Any]]) -> list[str]:
    """The ids of the stages that yield a bare key to any other stage that has it.

    They are those on pooled spectra, and `mass_list`, which takes over what `deisotope` has found.
    """
    reducing = [entry["id"] for entry in stages if find_stage(entry["stage"]).reduction]
    ids = []
    for entry in stages:
        given = entry.get("input")
        source = given.get("spectra") if isinstance(given, dict) else given
        if source in reducing or entry["stage"] == "mass_list":
            ids.append(entry["id"])
    return ids


def path_parameters(stage: Stage) -> set[str]:
    fields = (item for options in stage.variants.values() for item in options.model_fields.items())
    return {name for name, field in fields if is_path(field)}


def apply_setting(document: Document, name: str, value: Any, place: str) -> Key:
    """Change a document whose stages are in their long form, and give the full key that was changed.

    Paths are from the current folder.
    """
    try:
        key = _locate(name, document.value["stages"])
    except ConfigError as error:
        raise ConfigError(f"{place}: {error}") from None
    if key in _PATHS or (key[-1] == "preset" and Path(str(value)).is_file()):
        value = _from_here(value)
    elif key[0] == "stages" and isinstance(value, str):
        stage = find_stage(document.value["stages"][key[1]]["stage"])
        value = _from_here(value) if key[-1] in path_parameters(stage) else value
    holder = document.value
    for part in key[:-1]:
        if key[0] == "inputs" and not isinstance(holder.get(part), dict):
            holder[part] = {}
        holder = holder[part]
    holder[key[-1]] = value
    document.places = {k: known for k, known in document.places.items() if k[: len(key)] != key}
    document.places[key] = place
    return key


def _from_here(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_from_here(item) for item in value]
    return absolute(str(value), Path.cwd()) if isinstance(value, str | Path) else value
