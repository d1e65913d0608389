"""Calling a stage from Python: at once for data in memory, and as a Dask graph for lazy data."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from msw_flow.engine.chunks import apply_to_chunk, finished, labels_only
from msw_flow.engine.definition import Definition
from msw_flow.engine.kinds import ARRAY_KINDS, OUTLINING_KINDS
from msw_flow.engine.layout import Layout
from msw_flow.engine.lazy import Graph, apply_to_stretch, is_lazy
from msw_flow.engine.renumbering import renumbered
from msw_flow.errors import ConfigError
from msw_flow.parameters import Options


def sets_shape(stage: Definition, kind: str) -> bool:
    """Whether a table of this kind must be in memory first. Even a lazy array has to know its shape."""
    if kind == "features":
        return stage.gives == "matrix"
    return kind == "axis" or (kind in OUTLINING_KINDS and stage.reduction is not None)


def evaluate(stage: Definition, inputs: Sequence[Any], options: Options, dim: str | None) -> Any:
    """The result of `stage` for a user's inputs."""
    first_kind, *other_kinds = stage.takes.values()
    layout = Layout(inputs[0], first_kind, dim)
    batch = layout.flatten() if stage.reads(options) else labels_only(layout.flatten())
    if stage.surveys:
        return apply_to_chunk(stage, options, [batch.compute()], np.arange(batch.sizes["spectrum"]))

    others = []
    for value, kind in zip(inputs[1:], other_kinds, strict=True):
        if value is not None and kind in ARRAY_KINDS:
            value = _flattened(value, kind, dim, layout)
        elif value is not None:
            if not hasattr(value, "columns"):
                raise ConfigError(f"Expected a table of {kind}, and got a {type(value).__name__}.")
            if is_lazy(value) and sets_shape(stage, kind):
                value = value.compute()
            value = renumbered(value, batch)
        others.append(value)

    if any(map(is_lazy, inputs)):
        result = Graph(stage, batch, others, options).result()
    else:
        result = apply_to_stretch(stage, options, 0, batch, *others)
        if stage.reduction:
            result = finished(stage, options, batch.attrs, result)
    return layout.restore(result, whole=stage.reduction is not None) if stage.gives in ARRAY_KINDS else result


def _flattened(array: Any, kind: str, dim: str | None, first: Layout) -> Any:
    layout = Layout(array, kind, dim)
    if layout.outer != first.outer:
        raise ConfigError(f"The inputs hold different spectra: {first.outer} and {layout.outer}.")
    return Layout(array.transpose(*first.outer, ...), kind, dim).flatten()
