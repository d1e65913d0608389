"""Calling a stage: at once for data in memory, and as one Dask task per chunk for lazy data."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.layout import Labelled, Layout, join, split
from msw_flow.engine.renumbering import INDEX, own_rows, renumbered
from msw_flow.engine.rows import SpectrumError
from msw_flow.engine.stage import ARRAY_KINDS, Stage
from msw_flow.errors import ConfigError, InputError
from msw_flow.parameters import Options
from msw_flow.support.bound_task import BoundTask

_FAN_IN = 8


def evaluate(stage: Stage, inputs: list[Any], options: Options, dim: str | None) -> Any:
    """The result of `stage` for a user's inputs."""
    kinds = list(stage.takes.values())
    layout = Layout(inputs[0], kinds[0], dim)
    others = [_checked(value, kind, dim, layout) for value, kind in zip(inputs[1:], kinds[1:], strict=True)]
    batch = layout.flatten()
    others = [renumbered(value, batch) if hasattr(value, "columns") else value for value in others]
    if not stage.reads_data:
        batch = _labels_only(batch)
    if any(map(_is_lazy, [layout.data, *others])):
        result = _Graph(stage, batch, others, options).result()
    else:
        result = _call(stage, options, 0, batch, *others)
        result = stage.reduction.finish(result, options) if stage.reduction else result
    if stage.gives in ARRAY_KINDS:
        result = layout.restore(result, whole=stage.reduction is not None)
        result.attrs = layout.data.attrs | result.attrs
    if stage.gives in ARRAY_KINDS or isinstance(result, pd.DataFrame):
        result.attrs["history"] = stage.history(layout.data.attrs.get("history"), options)
    return result


def _checked(value: Any, kind: str, dim: str | None, first: Layout) -> Any:
    if value is None:
        return None
    if kind not in ARRAY_KINDS:
        if not hasattr(value, "columns"):
            raise ConfigError(f"Expected a table of {kind}, and got a {type(value).__name__}.")
        return value
    layout = Layout(value, kind, dim)
    if layout.outer != first.outer:
        raise ConfigError(f"The inputs hold different spectra: {first.outer} and {layout.outer}.")
    return Layout(value.transpose(*first.outer, ...), kind, dim).flatten()


def _is_lazy(value: Any) -> bool:
    return hasattr(value, "__dask_graph__") and value.__dask_graph__() is not None


def _labels_only(batch: Labelled) -> xr.DataArray:
    coords = {name: coord for name, coord in split(batch)[1].items() if coord.dims == ("spectrum",)}
    return xr.DataArray(np.empty((batch.sizes["spectrum"], 0)), coords | {"mz": []}, ("spectrum", "mz"))


def _call(stage: Stage, options: Options, first: int, chunk: Labelled, *others: Any) -> Any:
    """`stage` on the spectra from number `first` on. Tables are renumbered on the way in and out."""

    def local(value: Any) -> Any:
        by_spectrum = isinstance(value, pd.DataFrame) and "spectrum" in value
        return own_rows(value, chunk, first) if by_spectrum else value

    try:
        result = stage.apply([chunk, *map(local, others)], options)
    except SpectrumError as error:
        raise InputError(error.named(chunk, first + error.row)) from None
    if first and isinstance(result, pd.DataFrame) and "spectrum" in result:
        result["spectrum"] += first
    return result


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


class _Graph:
    """The tasks of one stage: per chunk, one to put each input together and one to call the stage."""

    def __init__(self, stage: Stage, batch: Labelled, others: list[Any], options: Options) -> None:
        from dask.base import tokenize

        if stage.gives == "matrix":  # Its shape depends on the features, and arrays need their shapes.
            kinds = list(stage.takes.values())[1:]
            others = [
                v.compute() if k == "features" and _is_lazy(v) else v
                for v, k in zip(others, kinds, strict=True)
            ]
        self.stage, self.batch, self.others, self.options = stage, batch, others, options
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
            elif _is_lazy(value) and value.index.name == INDEX and value.known_divisions:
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
        for k, (start, stop) in enumerate(zip(self.starts, self.starts[1:], strict=False)):
            held = fixed | {key: array[start:stop] for key, array in sliced.items()}
            tasks.append(
                (BoundTask(_assemble, whole, held, list(lazy)), *(keys[k] for keys in lazy.values()))
            )
        return self._add(prefix, tasks)

    def _table_chunks(self, prefix: str, table: Any) -> list[Any]:
        """For each chunk, the key of a table that has at least its rows."""
        if not _is_lazy(table):
            return self._add(prefix, [(BoundTask(_identity, table),)]) * len(self.sizes)
        aligned = table.index.name == INDEX and table.divisions[:-1] == tuple(self.starts[:-1])
        table = (table if aligned else table.repartition(npartitions=1)).optimize()
        parts = table.to_delayed(optimize_graph=False)
        self.needs.append(parts[0])  # They share one graph.
        return [parts[k if aligned else 0].key for k in range(len(self.sizes))]

    def _calls(self) -> list[Any]:
        columns = [
            self._array_chunks(f"input-{k}-", value)
            if isinstance(value, Labelled)
            else self._table_chunks(f"input-{k}-", value)
            for k, value in enumerate((self.batch, *self.others))
        ]
        calls = [BoundTask(_call, self.stage, self.options, first) for first in self.starts[:-1]]
        return self._add("", list(zip(calls, *columns, strict=True)))

    def _template(self) -> Any:
        """The stage's result for no spectra."""

        def empty(value: Any) -> Any:
            if not isinstance(value, Labelled):
                return value._meta if _is_lazy(value) else value
            values, coords = (
                {
                    key: xr.Variable(v.dims, np.empty((0, *v.shape[1:]), v.dtype), v.attrs, fastpath=True)
                    if v.dims[:1] == ("spectrum",)
                    else v.copy(data=np.zeros(v.shape, v.dtype) if v.chunks else v.data)
                    for key, v in part.items()
                }
                for part in split(value)
            )
            return join(values, coords, getattr(value, "name", None), value.attrs)

        return _call(self.stage, self.options, 0, *map(empty, (self.batch, *self.others)))

    def result(self) -> Any:
        keys, reduction = self._calls(), self.stage.reduction
        if reduction is None:
            template = self._template()
            return (
                self._table(template, keys, True)
                if isinstance(template, pd.DataFrame)
                else self._array(template, keys)
            )
        depth = 0
        while len(keys) > 1:
            merges = [
                (BoundTask(reduce, reduction.merge), keys[k : k + _FAN_IN])
                for k in range(0, len(keys), _FAN_IN)
            ]
            keys, depth = self._add(f"merge-{depth}-", merges), depth + 1
        keys = self._add("finish-", [(reduction.finish, keys[0], (BoundTask(_identity, self.options),))])
        template = reduction.template(self.batch, self.options)
        if isinstance(template, pd.DataFrame):
            return self._table(template, keys, False)
        return template.copy(deep=False, data=self._blocks(None, template.variable, keys, template.shape[:1]))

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

        name, prepare = f"table-{self.name}", _indexed if by_spectrum else _identity
        graph = self._graph(name, {(name, k): (prepare, key) for k, key in enumerate(keys)})
        divisions = (*self.starts[:-1], max(self.starts[-1] - 1, 0)) if by_spectrum else (None, None)
        with dask.config.set({"dataframe.convert-string": False}):
            return dd.from_graph(
                graph, prepare(template), divisions, [(name, k) for k in range(len(keys))], name
            )


def _identity(value: Any) -> Any:
    return value
