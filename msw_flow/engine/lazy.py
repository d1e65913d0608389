"""A stage on lazy data: a Dask graph with one task for each chunk."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.chunks import apply_to_chunk, finished, merged, outlined, without_spectra
from msw_flow.engine.definition import Definition, Reduction
from msw_flow.engine.layout import Labelled, join, split
from msw_flow.engine.renumbering import INDEX, own_rows
from msw_flow.parameters import Options
from msw_flow.support.bound_task import BoundTask, identity

WHOLE = "whole-"  # Starts the name of each task whose result depends on all chunks.
_FAN_IN = 8  # States that one task merges.


def is_lazy(value: Any) -> bool:
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def _by_spectrum(value: Any) -> bool:
    return isinstance(value, pd.DataFrame) and "spectrum" in value


def apply_to_stretch(stage: Definition, options: Options, first: int, chunk: Labelled, *others: Any) -> Any:
    """`stage` on the spectra from number `first` on. Tables count the spectra of the whole batch."""
    local = [own_rows(value, chunk, first) if _by_spectrum(value) else value for value in others]
    result = apply_to_chunk(stage, options, [chunk, *local], first + np.arange(chunk.sizes["spectrum"]))
    if first and _by_spectrum(result):
        result["spectrum"] = result["spectrum"] + first
    return result


def _is_placeholder(coord: xr.Variable) -> bool:
    """Whether a coordinate of a reduction's template stands for values that are yet to be computed."""
    return coord.ndim > 1 or (coord.size > 0 and 0 in coord.values.strides)


def _indexed(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.Index(table["spectrum"].to_numpy(), name=INDEX))


def _pick(result: Labelled, name: Any) -> Any:
    return result.data if name is None else result[name].data


def _assemble(frame: Any, held: dict[Any, Any], lazy: Sequence[Any], *blocks: Any) -> Labelled:
    """A chunk from the arrays `held` in the task and the `blocks` that Dask made."""
    (values, coords), name, attrs = frame
    arrays = held | dict(zip(lazy, blocks, strict=True))
    values, coords = (
        {key: xr.Variable(dims, arrays[key], own, fastpath=True) for key, (dims, own) in part.items()}
        for part in (values, coords)
    )
    return join(values, coords, name, attrs)


class Graph:
    """The tasks of one stage: per chunk, one to put each input together and one to call the stage."""

    def __init__(self, stage: Definition, batch: Labelled, others: list[Any], options: Options) -> None:
        from dask.base import tokenize

        self.stage = stage
        self.batch = batch
        self.others = others
        self.options = options
        self.name = f"{stage.name}-{tokenize(stage, options, batch, others)}"
        self.sizes = self._chunk_sizes()
        self.starts = np.cumsum([0, *self.sizes]).tolist()
        self.tasks: dict[Any, Any] = {}
        self.needs: list[Any] = []

    def _chunk_sizes(self) -> tuple[int, ...]:
        for value in (self.batch, *self.others):
            if isinstance(value, Labelled):
                for variable in (*split(value)[0].values(), *split(value)[1].values()):
                    if variable.chunks and variable.dims[0] == "spectrum":
                        return tuple(size for size in variable.chunks[0] if size) or (0,)
            elif is_lazy(value) and value.index.name == INDEX and value.known_divisions:
                starts = [0, *value.divisions[1:-1], self.batch.sizes["spectrum"]]
                if (np.diff(starts) > 0).all():
                    return tuple(np.diff(starts).tolist())
        return (self.batch.sizes["spectrum"],)

    def _add(self, prefix: str, tasks: list[Any]) -> list[Any]:
        keys = [(f"{prefix}{self.name}", k) for k in range(len(tasks))]
        self.tasks.update(zip(keys, tasks, strict=True))
        return keys

    def _array_chunks(self, prefix: str, value: Labelled) -> list[Any]:
        values, coords = split(value)
        frame = [{key: (v.dims, v.attrs) for key, v in part.items()} for part in (values, coords)]
        fixed: dict[Any, Any] = {}
        sliced: dict[Any, Any] = {}
        lazy = {}
        for key, variable in (values | coords).items():
            along = variable.dims[:1] == ("spectrum",)
            if variable.chunks is None:
                (sliced if along else fixed)[key] = variable.values
                continue
            array = variable.data.rechunk((self.sizes if along else -1, *[-1] * (variable.ndim - 1)))
            self.needs.append(array)
            rest = (0,) * (variable.ndim - 1)
            lazy[key] = [(array.name, k if along else 0, *rest) for k in range(len(self.sizes))]
        whole = (frame, getattr(value, "name", None), value.attrs)
        tasks = []
        for k, (start, stop) in enumerate(pairwise(self.starts)):
            held = fixed | {key: array[start:stop] for key, array in sliced.items()}
            tasks.append(
                (BoundTask(_assemble, whole, held, list(lazy)), *(keys[k] for keys in lazy.values()))
            )
        return self._add(prefix, tasks)

    def _table_chunks(self, prefix: str, table: Any) -> list[Any]:
        """For each chunk, the key of a table that has at least its rows."""
        if _by_spectrum(table) and table["spectrum"].is_monotonic_increasing:
            cuts = pairwise(table["spectrum"].searchsorted(self.starts))
            return self._add(prefix, [(BoundTask(identity, table.iloc[start:stop]),) for start, stop in cuts])
        if not is_lazy(table):
            return self._add(prefix, [(BoundTask(identity, table),)]) * len(self.sizes)
        aligned = table.index.name == INDEX and table.divisions[:-1] == tuple(self.starts[:-1])
        table = (table if aligned else table.repartition(npartitions=1)).optimize()
        parts = table.to_delayed(optimize_graph=False)
        self.needs.append(parts[0])  # They share one graph.
        if aligned:
            return [part.key for part in parts]
        return self._add(WHOLE + prefix, [(identity, parts[0].key)]) * len(self.sizes)

    def _calls(self) -> list[Any]:
        columns = [
            self._array_chunks(f"input-{k}-", value)
            if isinstance(value, Labelled)
            else self._table_chunks(f"input-{k}-", value)
            for k, value in enumerate((self.batch, *self.others))
        ]
        calls = [BoundTask(apply_to_stretch, self.stage, self.options, first) for first in self.starts[:-1]]
        return self._add("", list(zip(calls, *columns, strict=True)))

    def _template(self) -> Any:
        """The stage's result for no spectra."""

        def empty(value: Any) -> Any:
            if isinstance(value, Labelled):
                return without_spectra(value)
            return value._meta if is_lazy(value) else value

        return apply_to_stretch(self.stage, self.options, 0, *map(empty, (self.batch, *self.others)))

    def result(self) -> Any:
        keys = self._calls()
        if self.stage.reduction:
            return self._reduced(self.stage.reduction, keys)
        template = self._template()
        if isinstance(template, pd.DataFrame):
            return self._table(template, keys, by_spectrum=True)
        return self._array(template, keys)

    def _reduced(self, reduction: Reduction, keys: list[Any]) -> Any:
        depth = 0
        while len(keys) > 1:
            groups = [keys[k : k + _FAN_IN] for k in range(0, len(keys), _FAN_IN)]
            keys = self._add(f"merge-{depth}-", [(BoundTask(merged, reduction), group) for group in groups])
            depth += 1
        keys = self._add(WHOLE, [(BoundTask(finished, self.stage, self.options, self.batch.attrs), keys[0])])
        template = outlined(self.stage, self.options, [self.batch, *self.others])
        if isinstance(template, pd.DataFrame):
            return self._table(template, keys, by_spectrum=False)

        def awaited(name: Any, like: xr.Variable) -> xr.Variable:
            return xr.Variable(like.dims, self._blocks(name, like, keys, like.shape[:1]), like.attrs)

        values, coords = split(template)
        values = {name: awaited(name, like) for name, like in values.items()}
        for name, like in coords.items():
            if name not in template.dims and _is_placeholder(like):
                coords[name] = awaited(name, like)
        return join(values, coords, getattr(template, "name", None), template.attrs)

    def _graph(self, name: str, tasks: dict[Any, Any]) -> Any:
        from dask.highlevelgraph import HighLevelGraph

        graph = HighLevelGraph.from_collections(self.name, self.tasks, self.needs)
        return HighLevelGraph({**graph.layers, name: tasks}, {**graph.dependencies, name: {self.name}})

    def _blocks(self, key: Any, like: xr.Variable, keys: list[Any], sizes: tuple[int, ...]) -> Any:
        import dask.array as da

        name, rest = f"{key or 'values'}-{self.name}", like.shape[1:]
        tasks = {(name, k, *[0] * len(rest)): (partial(_pick, name=key), own) for k, own in enumerate(keys)}
        chunks = (sizes, *((size,) for size in rest))
        return da.Array(self._graph(name, tasks), name, chunks, meta=np.empty((0,) * like.ndim, like.dtype))

    def _array(self, template: Labelled, keys: list[Any]) -> Labelled:
        given = {key: coord for key, coord in split(self.batch)[1].items() if coord.dims == ("spectrum",)}

        def full(key: Any, like: xr.Variable) -> xr.Variable:
            if like.dims[:1] != ("spectrum",):
                return like
            if key in given and like.ndim == 1:
                return given[key]
            return xr.Variable(like.dims, self._blocks(key, like, keys, self.sizes), like.attrs)

        values, coords = ({key: full(key, v) for key, v in part.items()} for part in split(template))
        return join(values, coords, getattr(template, "name", None), template.attrs)

    def _table(self, template: pd.DataFrame, keys: list[Any], by_spectrum: bool) -> Any:
        import dask
        import dask.dataframe as dd

        name = f"table-{self.name}"
        prepare = _indexed if by_spectrum else identity
        graph = self._graph(name, {(name, k): (prepare, key) for k, key in enumerate(keys)})
        divisions = (*self.starts[:-1], max(self.starts[-1] - 1, 0)) if by_spectrum else (None, None)
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_graph(
                graph, prepare(template), divisions, [(name, k) for k in range(len(keys))], name
            )
