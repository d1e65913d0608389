"""Applying a stage to one chunk, and merging a reduction's states. Python calls and runs share all of it."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.definition import Definition, Reduction, State
from msw_flow.engine.kinds import ARRAY_KINDS, OUTLINING_KINDS
from msw_flow.engine.layout import Labelled, join, split
from msw_flow.engine.rows import Ints, SpectrumError
from msw_flow.errors import InputError
from msw_flow.parameters import Options

Attributes = Mapping[Hashable, Any]


def apply_to_chunk(stage: Definition, options: Options, inputs: Sequence[Any], numbers: Ints) -> Any:
    """The stage's result, or its state, for the spectra whose places in the batch are `numbers`.

    Tables count the chunk's spectra from 0, on the way in and out.
    """
    chunk = inputs[0] if stage.reads(options) else labels_only(inputs[0])
    try:
        result = stage.apply([chunk, *inputs[1:]], options)
    except SpectrumError as error:
        raise InputError(error.named(chunk, numbers[error.row])) from None
    return result if stage.reduction else _with_history(result, stage, options, chunk.attrs)


class Merger:
    """Merges states as they arrive, in the order of their spectra.

    States of one size, such as sums, are merged at once, so that only one is held. States that grow, such
    as the pixels of an image, wait for a neighbour of their own size: adding each chunk to all those before
    it would take quadratic time.
    """

    _ALIKE = 1.5  # Any ratio of sizes between 1 and 2 does.

    def __init__(self, reduction: Reduction) -> None:
        self._merge = reduction.merge
        self._waiting: list[State] = []

    def add(self, state: State) -> None:
        while self._waiting and _size(self._waiting[-1]) <= self._ALIKE * _size(state):
            state = self._merge(self._waiting.pop(), state)
        self._waiting.append(state)

    def total(self) -> State:
        state = self._waiting[-1]
        for earlier in reversed(self._waiting[:-1]):
            state = self._merge(earlier, state)
        return state


def _size(state: State) -> int:
    return sum(np.asarray(array).nbytes for array in state.values())


def merged(reduction: Reduction, states: Iterable[State]) -> State:
    merger = Merger(reduction)
    for state in states:
        merger.add(state)
    return merger.total()


def finished(stage: Definition, options: Options, attrs: Attributes, state: State) -> Any:
    """A reduction's result, from the state of the whole batch and the attributes of its first input."""
    assert stage.reduction
    return _with_history(stage.reduction.finish(state, options), stage, options, attrs)


def outlined(stage: Definition, options: Options, inputs: Sequence[Any]) -> Any:
    """A value laid out like a reduction's result, from the labels of the whole batch."""
    assert stage.reduction
    tables = {
        role: value
        for (role, kind), value in zip(stage.takes.items(), inputs, strict=True)
        if kind in OUTLINING_KINDS
    }
    batch = inputs[0] if stage.reads(options) else labels_only(inputs[0])
    return _with_history(stage.reduction.template(batch, options, **tables), stage, options, batch.attrs)


def _with_history(result: Any, stage: Definition, options: Options, earlier: Attributes) -> Any:
    """Arrays inherit every attribute of the stage's first input, and tables its history."""
    if stage.gives not in ARRAY_KINDS and not isinstance(result, pd.DataFrame):
        return result
    inherited = earlier if stage.gives in ARRAY_KINDS else {}
    result = result.copy(deep=False)  # The function may have given back one of its inputs.
    result.attrs = {**inherited, **result.attrs, "history": stage.history(earlier.get("history"), options)}
    return result


def from_labels(
    labels: Mapping[Any, NDArray[Any] | xr.Variable], count: int, attrs: Attributes
) -> xr.DataArray:
    """`count` spectra that have these labels and no points."""
    coords = {
        name: values if isinstance(values, xr.Variable) else xr.Variable("spectrum", values, fastpath=True)
        for name, values in labels.items()
    }
    return xr.DataArray(np.empty((count, 0)), coords | {"mz": []}, ("spectrum", "mz"), attrs=attrs)


def labels_only(batch: Labelled) -> xr.DataArray:
    if isinstance(batch, xr.DataArray) and batch.sizes.get("mz") == 0:
        return batch
    labels = {name: coord for name, coord in split(batch)[1].items() if coord.dims == ("spectrum",)}
    return from_labels(labels, batch.sizes["spectrum"], batch.attrs)


def without_spectra(batch: Labelled) -> Labelled:
    """A chunk of no spectra that is laid out like `batch`. Nothing is computed."""

    def emptied(variable: xr.Variable) -> xr.Variable:
        if variable.dims[:1] == ("spectrum",):
            data = np.empty((0, *variable.shape[1:]), variable.dtype)
            return xr.Variable(variable.dims, data, variable.attrs, fastpath=True)
        return variable.copy(data=np.zeros(variable.shape, variable.dtype)) if variable.chunks else variable

    values, coords = ({name: emptied(variable) for name, variable in part.items()} for part in split(batch))
    return join(values, coords, getattr(batch, "name", None), batch.attrs)
