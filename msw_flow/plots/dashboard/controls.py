"""Widgets for one method's parameters, made from their declarations."""

import json
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import panel as pn

from msw_flow.errors import ConfigError
from msw_flow.parameters import Options
from msw_flow.stages.detection.peak_table import DetectorOptions

_NOT_OFFERED = ("method", "keep_rejected")
# What to tune first. A method with few parameters shows them all.
_FIRST = ("false_peaks", "snr_threshold", "min_ridge_scale", "relative_amplitude", "min_prominence", "levels")
_FEW = 6
WIDE: dict[str, Any] = {"sizing_mode": "stretch_width"}
OUTLINED: dict[str, Any] = {"variant": "outline", "color": "primary"}


def _as_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return (
            ", ".join(
                f"[{_as_text(item)}]" if isinstance(item, tuple | list) else _as_text(item) for item in value
            )
            or "[]"
        )
    return "" if value is None else str(value).removesuffix(".0")


def _parsed(text: str) -> Any:
    """A number, numbers with commas between them, or else the text as it is, for the options to judge."""
    try:
        values = json.loads(f"[{text}]")
    except (ValueError, RecursionError):
        return [part.strip() for part in text.split(",")] if "," in text else text
    return values[0] if len(values) == 1 else values


def _slider(box: Any, schema: Mapping[str, Any]) -> Any:
    """A slider that moves the number in `box` by factors, around its default."""
    middle, reach = np.log10(schema["default"]), 2 if schema["default"] < 1 else 1
    low, high = middle - reach, min(middle + reach, np.log10(schema.get("maximum", np.inf)))
    slider = pn.widgets.FloatSlider(start=low, end=high, step=0.02, show_value=False, tooltips=False, **WIDE)

    def place() -> float:
        value = _parsed(box.value)
        known = isinstance(value, int | float) and value > 0
        return float(np.clip(math.log10(value), low, high)) if known else low

    def dragged(event: Any) -> None:
        if event.new != place():  # Panel also reports the slider's following of the box as a drag.
            box.value = _as_text(float(f"{10**event.new:.2g}"))

    slider.value = place()
    box.param.watch(lambda _: setattr(slider, "value", place()), "value")
    slider.param.watch(dragged, "value_throttled")
    return slider


def explained(text: str) -> dict[str, Any]:
    """Options that put a note under a widget. Tooltips added to a live page cut its link to a notebook."""
    note = f"content: {json.dumps(text, ensure_ascii=False)}; display: block; color: #616e7c; font-size: 11px"
    return {"stylesheets": [f":host::after {{ {note}; white-space: normal; margin-top: 2px }}"]}


def _widget(name: str, schema: Mapping[str, Any], value: Any) -> Any:
    if callable(value):
        raise ConfigError(f"{name} cannot be a function here: a workflow could not hold it.", name)
    label = f"{name} ({schema['unit']})" if "unit" in schema else name
    look = {"label": label, **explained(schema["description"]), **WIDE}
    if schema.get("type") == "boolean":
        return pn.widgets.Checkbox(value=value, **look)
    if "enum" in schema:
        return pn.widgets.Select(options=schema["enum"], value=value, **look)
    return pn.widgets.TextInput(
        value=_as_text(value), placeholder=_as_text(schema["default"]) or "not set", **look
    )


def _rank(name: str) -> tuple[bool, int]:
    return name in DetectorOptions.model_fields, (*_FIRST, name).index(name)


class Controls:
    def __init__(self, kind: type[Options], start: Mapping[str, Any], changed: Callable[..., None]) -> None:
        self.kind, self.widgets = kind, {}
        schemas = {k: v for k, v in kind.model_json_schema()["properties"].items() if k not in _NOT_OFFERED}
        first: list[Any] = []
        rest: list[Any] = []
        for name in sorted(schemas, key=_rank):
            schema = schemas[name]
            self.widgets[name] = box = _widget(name, schema, start.get(name, kind.model_fields[name].default))
            box.param.watch(changed, "value")
            (first if name in _FIRST or len(schemas) <= _FEW else rest).append(box)
            if name in _FIRST and schema.get("type") == "number" and schema["default"] > 0:
                first.append(_slider(box, schema))
        more = pn.Column(*rest, visible=False, styles={"max-height": "360px", "overflow-y": "auto"}, **WIDE)
        toggle = pn.widgets.Toggle(
            label=f"{len(rest)} more parameters", visible=bool(rest), **OUTLINED, **WIDE
        )
        toggle.link(more, value="visible")
        self.panel = pn.Column(*first, toggle, more, **WIDE)

    def options(self) -> Options:
        """What the widgets say. An empty box is the default."""
        values = {}
        for name, widget in self.widgets.items():
            if not isinstance(widget, pn.widgets.TextInput):
                values[name] = widget.value
            elif text := str(widget.value).strip():
                value = _parsed(text)
                several = isinstance(self.kind.model_fields[name].default, tuple)
                values[name] = [value] if several and not isinstance(value, list) else value
        return self.kind(**values)
