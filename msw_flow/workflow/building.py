"""A workflow as lazy collections, to go on with in Python."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from os import PathLike
from typing import Any

import pandas as pd
import xarray as xr

from msw_flow.engine.calling import evaluate, sets_shape
from msw_flow.engine.lazy import is_lazy
from msw_flow.errors import MswFlowWarning
from msw_flow.readers.opening import lazy_spectra
from msw_flow.workflow.inputs import SimulatedCatalog, find_sources
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.model import INPUT
from msw_flow.workflow.plan import make_plan
from msw_flow.workflow.preparation import Batch, prepare
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.schedulers import in_turn

_FAULTS_SHOWN = 10


def build_workflow(
    workflow: str | PathLike[str] | Mapping[str, Any], settings: Mapping[str, Any] | None = None
) -> Mapping[str, Any]:
    """Turn a workflow into the lazy result of each of its stages. Nothing is computed or written.

    Parameters
    ----------
    workflow
        A YAML file, the name of a shipped workflow, or the content of such a file as a dictionary.
    settings
        Values to change, by the keys of `--set`.

    Returns
    -------
    A mapping from each stage's id to an xarray object backed by Dask, or to a Dask DataFrame. They share
    their tasks, and are chunked across spectra by `execution.chunk_memory`.

    A lazy array must know its shape. So looking up a stage whose shape follows from the data, such as a
    feature matrix, first computes the table that decides it, and keeps that.

    Examples
    --------
    >>> results = build_workflow("five-stages")
    >>> list(results)
    ['smoothed', 'coefficients', 'maxima', 'ridges', 'peaks']
    >>> results["coefficients"].dims
    ('spectrum', 'scale', 'mz')
    """
    checked = load_workflow(workflow, settings or {})
    # Every result can be asked for, so none is fused away, and no format matters.
    checked = checked.also_saving(step.id for step in checked.steps)
    checked = replace(checked, outputs=checked.outputs.model_copy(update={"formats": ()}))
    batch = prepare(checked, make_plan(checked), find_sources(checked), in_turn, Progress())
    if failures := batch.catalog.failures:
        report = "\n".join(failure.message for failure in failures[:_FAULTS_SHOWN])
        warnings.warn(f"Left out {len(failures):,} of the files: {report}", MswFlowWarning, stacklevel=2)
    return _LazyResults(batch, _spectra(batch, checked.execution.chunk_memory))


def _spectra(batch: Batch, megabytes: float) -> xr.DataArray:
    catalog, plan = batch.catalog, batch.plan
    fitting = plan.spectra_within(megabytes, int(catalog.lengths.max()))
    size = min(plan.chunk_bounds(catalog.lengths, megabytes)[1], fitting)
    if isinstance(catalog, SimulatedCatalog):
        spectra = catalog.load()
        return spectra.copy(deep=False, data=spectra.variable.chunk({"spectrum": size}).data)
    return lazy_spectra(catalog, size)


class _LazyResults(Mapping[str, Any]):
    """Builds the graph of each stage when it is first looked up."""

    def __init__(self, batch: Batch, spectra: xr.DataArray) -> None:
        self._steps = batch.plan.steps
        self._built: dict[str | None, Any] = {None: None, INPUT: spectra}
        self._built.update(batch.surveys.items())
        self._computed: dict[str | None, pd.DataFrame] = {}

    def __repr__(self) -> str:
        return f"<Lazy results of a workflow: {', '.join(self)}>"

    def __iter__(self) -> Iterator[str]:
        return iter(self._steps)

    def __len__(self) -> int:
        return len(self._steps)

    def __contains__(self, name: object) -> bool:
        return name in self._steps

    def __getitem__(self, name: str) -> Any:
        import dask
        import dask.dataframe as dd

        if name not in self:
            raise KeyError(f"No stage has the id '{name}'. The ids are: {', '.join(self)}.")
        result = self._result(name)
        if isinstance(result, pd.DataFrame):  # A survey needs only labels, and so is made at once.
            with dask.config.set({"dataframe.convert-string": False}):
                return dd.from_pandas(result, npartitions=1)
        return result

    def _result(self, name: str | None) -> Any:
        if name is not None and name not in self._built:
            step = self._steps[name]
            inputs = [
                self._in_memory(source) if sets_shape(step.stage, kind) else self._result(source)
                for source, kind in zip(step.inputs, step.stage.takes.values(), strict=True)
            ]
            self._built[name] = evaluate(step.stage, inputs, step.options, None)
        return self._built[name]

    def _in_memory(self, name: str | None) -> pd.DataFrame:
        if name not in self._computed:
            table = self._result(name)
            self._computed[name] = table.compute() if is_lazy(table) else table
        return self._computed[name]
