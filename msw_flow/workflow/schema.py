"""The JSON Schema of workflow files, for editors to complete and check them as they are typed."""

from typing import Any

from msw_flow.engine.registry import find_stage, stage_names
from msw_flow.workflow.loading import ID_PATTERN
from msw_flow.workflow.model import Simulation
from msw_flow.workflow.overrides import SECTIONS


def _object(properties: dict[str, Any], *required: str) -> dict[str, Any]:
    return {
        "type": "object",
        "properties": properties,
        "required": [*required],
        "additionalProperties": False,
    }


def workflow_schema() -> dict[str, Any]:
    text, forms, definitions = {"type": "string"}, [], {}
    for name in stage_names():
        stage = find_stage(name)
        variants = [options.model_json_schema() for options in stage.variants.values()]
        definitions[name] = {"description": stage.summary, "anyOf": [*variants, {"type": "null"}]}
        params, sources = (
            {"$ref": f"#/$defs/{name}"},
            {role: {"type": ["string", "null"]} for role in stage.takes},
        )
        long = {"id": text | {"pattern": f"^{ID_PATTERN}$"}, "stage": {"const": name}, "preset": text}
        long |= {"input": {"anyOf": [text, _object(sources)]}, "params": params}  # type: ignore[dict-item]
        forms += [_object(long, "stage"), _object({name: params}, name)]
    simulated = _object({"simulate": Simulation.model_json_schema()}, "simulate")
    properties = {
        "inputs": {"anyOf": [text, {"type": "array", "items": text, "minItems": 1}, simulated]},
        "stages": {"type": "array", "minItems": 1, "items": {"anyOf": [{"enum": stage_names()}, *forms]}},
    } | {section: options.model_json_schema() for section, options in SECTIONS.items()}
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "msw-flow workflow"}
    return header | _object(properties, "stages") | {"$defs": definitions}
