"""Trying a plan on no spectra, before any work.

That shows at once what a stage would refuse, such as a label that is missing, and how large its arrays are.
"""

import warnings
from contextlib import suppress
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.chunks import apply_to_chunk, from_labels, outlined, without_spectra
from msw_flow.engine.layout import Labelled, join, split
from msw_flow.engine.rows import labels
from msw_flow.errors import ConfigError, InputError
from msw_flow.workflow.inputs import AnyCatalog
from msw_flow.workflow.model import INPUT, Step
from msw_flow.workflow.plan import POINT_BYTES, Outline, Plan

_TRIES = 8  # Spectra to try for the batch's axis, since the first may be damaged.
_NO_NUMBERS = np.empty(0, np.int64)


def rehearse(plan: Plan, catalog: AnyCatalog) -> tuple[Plan, dict[str, pd.DataFrame]]:
    """The plan with the outlines of its arrays, and the tables of the steps that survey the batch."""
    rehearsal = _Rehearsal(plan, catalog)
    for step in plan.steps.values():
        try:
            rehearsal.add(step)
        except (ConfigError, InputError) as error:
            kind = ConfigError if isinstance(error, ConfigError) else InputError
            raise kind(f"Stage '{step.id}': {error}") from None
    return replace(plan, outlines=rehearsal.outlines()), rehearsal.surveys


def _empty_input(catalog: AnyCatalog) -> xr.DataArray | None:
    if not catalog.shared_axis:
        return catalog[_NO_NUMBERS].load(int(catalog.lengths.max()))
    for row in range(min(len(catalog), _TRIES)):
        with suppress(InputError):
            return catalog[row : row + 1].load()[:0]
    return None


def _filled(empty: Labelled, given: dict[str, Any]) -> Labelled:
    """`empty` with these labels, and with a row of zeros for each, which takes no memory."""
    count = len(next(iter(given.values())))

    def full(name: Any, like: xr.Variable) -> xr.Variable:
        if like.dims[:1] != ("spectrum",):
            return like
        zeros = np.broadcast_to(np.zeros((), like.dtype), (count, *like.shape[1:]))
        return xr.Variable(like.dims, given.get(name, zeros), like.attrs, fastpath=True)

    values, coords = ({name: full(name, like) for name, like in part.items()} for part in split(empty))
    # A constructor would copy the coordinates, and so lay out every spectrum's own axis.
    return join(values, {}, getattr(empty, "name", None), empty.attrs).assign_coords(coords)


class _Rehearsal:
    def __init__(self, plan: Plan, catalog: AnyCatalog) -> None:
        self.plan = plan
        self.catalog = catalog
        self.surveys: dict[str, pd.DataFrame] = {}
        # Each step's result for no spectra. Steps that cannot be rehearsed are left out.
        self.empty: dict[str | None, Any] = {None: None}
        # A lone detection has nothing to learn, and need not wait for the first spectrum to be read.
        if [step.name for step in plan.steps.values()] != ["detect_peaks"]:
            spectra = _empty_input(catalog)
            self.empty |= {} if spectra is None else {INPUT: spectra}

    def add(self, step: Step) -> None:
        if self.plan.surveys(step.id):
            self._survey(step)
        elif all(source in self.empty for source in step.inputs):
            self._try(step)

    def _survey(self, step: Step) -> None:
        count = len(self.catalog)
        attrs = self.empty[step.source].attrs if step.source in self.empty else {}
        batch = from_labels(self.catalog.labels, count, attrs)
        self.surveys[step.id] = apply_to_chunk(step.stage, step.options, [batch], np.arange(count))
        self.empty[step.id] = self.surveys[step.id].iloc[:0]

    def _try(self, step: Step) -> None:
        if (step.stage.reduction or step.stage.surveys) and not self._knows_labels(step):
            return
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # The real spectra will give those that are true.
                self.empty[step.id] = self._result(step)
        except (ConfigError, InputError):
            if "axis" not in step.stage.takes.values():  # Else the empty axis may be to blame.
                raise
        except Exception:  # A plugin that cannot take an empty chunk may still do for real ones.
            return

    def _knows_labels(self, step: Step) -> bool:
        known = self.catalog.labels.keys()
        return not self.plan.whole(step.source) and labels(self.empty[step.source]).keys() <= known

    def _result(self, step: Step) -> Any:
        inputs = [self.empty[source] for source in step.inputs]
        if not step.stage.reduction:
            return apply_to_chunk(step.stage, step.options, inputs, _NO_NUMBERS)
        try:
            apply_to_chunk(step.stage, step.options, inputs, _NO_NUMBERS)
        except ConfigError:
            raise
        except Exception:  # No spectra may have no state, as they have no maximum.
            pass
        batch = _filled(self.empty[step.source], self.catalog.labels)
        others = [self.surveys.get(str(source), self.empty[source]) for source in step.inputs[1:]]
        template = outlined(step.stage, step.options, [batch, *others])
        return without_spectra(template) if isinstance(template, Labelled) else template.iloc[:0]

    def outlines(self) -> dict[str, Outline]:
        found = {INPUT: Outline(attrs={})}
        for name, step in self.plan.steps.items():
            if not self.plan.is_array(name) or step.whole:
                continue
            if name in self.empty:
                found[name] = self._outline(self.empty[name])
            else:  # The best guess is that it is as large as what it is made from.
                found[name] = replace(found[step.source], attrs=None)
        return found

    def _outline(self, empty: Labelled) -> Outline:
        points = max(empty.sizes.get(dim, 0) for dim in ("mz", "sample", "feature"))
        values, coords = split(empty)
        cubes = [variable for variable in (*values.values(), *coords.values()) if variable.ndim > 2]
        size = POINT_BYTES * points + sum(prod(cube.shape[1:]) * cube.dtype.itemsize for cube in cubes)
        attrs = empty.attrs if labels(empty).keys() == self.catalog.labels.keys() else None
        longest = int(self.catalog.lengths.max())
        if "sample" in empty.dims and points == longest:  # It is as long as the spectra of its chunk.
            return Outline(size / max(longest, 1), 0, attrs)
        if self.catalog.shared_axis and points <= longest:
            return Outline(max(size / max(longest, 1), POINT_BYTES), 0, attrs)
        return Outline(0, size, attrs)
