"""The declarations of stages and options, in words: for the terminal, and as the reference page."""

import json
import textwrap
from collections.abc import Iterator
from typing import Any

from msw_flow.engine.registry import find_stage, stage_names
from msw_flow.parameters import Options
from msw_flow.workflow.model import Simulation
from msw_flow.workflow.overrides import SECTIONS
from msw_flow.workflow.presets import presets

_GROUPS: dict[str, type[Options]] = {**SECTIONS, "inputs.simulate": Simulation}
_LIMITS = {"minimum": "from", "exclusiveMinimum": "above", "maximum": "to", "exclusiveMaximum": "below"}
_TYPES = {"string": "text", "boolean": "true, false", "array": "list"}


def _allowed(schema: dict[str, Any]) -> str:
    if "anyOf" in schema:
        return "; ".join(
            dict.fromkeys(_allowed(choice) for choice in schema["anyOf"] if choice.get("type") != "null")
        )
    if "enum" in schema or "const" in schema:
        return ", ".join(
            str(c) if str(c).isalnum() else f"'{c}'" for c in schema.get("enum") or [schema["const"]]
        )
    limits = [
        f"{word} {schema[key]:g}" for key, word in _LIMITS.items() if key in schema and schema[key] < 1e9
    ]
    return " ".join([_TYPES.get(schema.get("type", ""), schema.get("type", "any")), *limits])


def _rows(options: type[Options]) -> Iterator[tuple[str, str, str, str]]:
    """Name, default, allowed values and meaning."""
    for name, schema in options.model_json_schema()["properties"].items():
        default = json.dumps(schema["default"]).strip('"') if "default" in schema else "required"
        unit = f" ({schema['unit']})" if "unit" in schema else ""
        yield name, default, _allowed(schema) + unit, schema["description"]


def _flow(name: str) -> str:
    stage = find_stage(name)
    takes = ", ".join(f"{role} (optional)" if role in stage.optional else role for role in stage.takes)
    return f"Takes {takes}. Gives {stage.gives}{' of the whole batch' if stage.reduction else ''}."


def describe_all() -> str:
    lines = [f"  {name:18} {find_stage(name).summary.partition(chr(10))[0]}" for name in stage_names()]
    rest = f"Presets: {', '.join(presets())}\nOther options: {', '.join(_GROUPS)}"
    return "\n".join(["Stages (`msw-flow stages NAME` lists the parameters of one):", *lines, rest])


def describe_one(name: str) -> str:
    lines = [] if name in _GROUPS else [find_stage(name).summary, _flow(name)]
    for method, options in ({"": _GROUPS[name]} if name in _GROUPS else find_stage(name).variants).items():
        lines += [f"\nWith method {method}:"] if method else []
        for key, default, allowed, meaning in _rows(options):
            lines += [
                f"  {key} = {default}",
                textwrap.indent(textwrap.fill(f"{meaning} [{allowed}]", 90), " " * 6),
            ]
    return "\n".join(lines)


def _table(options: type[Options]) -> list[str]:
    rows = [(f"`{name}`", f"`{default}`", *rest) for name, default, *rest in _rows(options)]
    lines = ["| " + " | ".join(cell.replace("|", "\\|") for cell in row) + " |" for row in rows]
    return ["| Parameter | Default | Values | Meaning |", "|---|---|---|---|", *lines, ""] if rows else []


def reference_page() -> str:
    lines = [
        "# Parameters",
        "",
        "Generated from the declarations by `python -m msw_flow.workflow.reference`.",
        "",
    ]
    for name, options in _GROUPS.items():
        lines += [f"## {name}", "", *_table(options)]
    for name in stage_names():
        lines += [f"## {name}", "", find_stage(name).summary, "", _flow(name), ""]
        for method, options in find_stage(name).variants.items():
            lines += [*([f"### method: {method}", ""] if method else []), *_table(options)]
    return "\n".join(lines)


if __name__ == "__main__":
    print(reference_page(), end="")
