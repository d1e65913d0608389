"""What the dashboard shows for one spectrum and one set of parameters. Nothing here is a widget."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.registry import find_stage
from msw_flow.errors import MswFlowError, MswFlowWarning
from msw_flow.kernels.cwt.ridges import ABSENT, finest
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.parameters import Options
from msw_flow.plots.downsampling import nearest
from msw_flow.plots.peak_status import ridge_verdicts, verdicts
from msw_flow.plots.selection import Chosen, ascending, no_peaks
from msw_flow.plots.spectrum_sources import Origin
from msw_flow.plots.traces import Trace
from msw_flow.plots.wavelets import Plane, own_options, paths_of
from msw_flow.stages.detection import cwt_steps
from msw_flow.stages.detection.detect_peaks import detect_peaks
from msw_flow.stages.detection.method_auto import learned_model
from msw_flow.stages.detection.method_mrd import mrd_detail
from msw_flow.stages.preprocessing.smooth_dwt import smooth_dwt

_LEVELS = 24  # Of the scalogram, for methods that have no scales of their own.
_MOST_POINTS = 500_000  # The scalogram and ridges need many times the spectrum's memory.
_NONE = np.empty(0)


@dataclass
class View:
    """Whatever could not be worked out is empty, and `notes` say why."""

    number: int
    options: Options
    one: Chosen | None = None
    curve: tuple[Floats, Floats] = (_NONE, _NONE)
    peaks: pd.DataFrame = field(default_factory=no_peaks)  # As a run gives them.
    candidates: pd.DataFrame = field(default_factory=no_peaks)  # Those and the rejected, with the verdicts.
    trace: Trace = field(default_factory=lambda: Trace(_NONE, _NONE))  # With the charges, if asked for.
    guide: tuple[str, Floats, Floats] = ("", _NONE, _NONE)  # A named curve that the method works from.
    plane: Plane | None = None
    ridges: Any = None  # m/z by ridge and scale, NaN off the ridge; the scales; and each ridge's verdict.
    notes: list[str] = field(default_factory=list)


class Tuning:
    """Works out views, and keeps the steps that a change of parameters leaves as they were."""

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        self._kept: dict[str, tuple[Any, Any]] = {}

    def _remembered(self, name: str, key: Any, make: Any) -> Any:
        if name not in self._kept or self._kept[name][0] != key:
            self._kept[name] = key, make()
        return self._kept[name][1]

    def view(self, number: int, options: Options, scalogram: bool = False, charges: bool = False) -> View:
        view = View(number, options)
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always", MswFlowWarning)
            try:
                view.one = one = self._remembered("spectrum", number, lambda: self.origin.one(number))
                view.curve = one.curve()
                view.trace = Trace(*self._remembered("outline", number, one.outline))
                self._detect(view, one)
                view.trace = replace(view.trace, peaks=view.peaks)
                if charges:
                    view.trace = replace(view.trace, peaks=self._with_charges(one, view.peaks))
                if scalogram:
                    self._trace(view, one)
            except (MswFlowError, OSError) as error:
                view.notes.append(str(error).replace("Spectrum 0 ", f"Spectrum {number} ", 1))
        view.notes += dict.fromkeys(str(own.message) for own in heard if own.category is MswFlowWarning)
        return view

    def _detect(self, view: View, one: Chosen) -> None:
        given = dict(view.options)
        view.peaks = view.candidates = detect_peaks(one.chunk, **given).assign(spectrum=view.number)
        if "keep_rejected" in given:
            every: dict[str, Any] = given | {"keep_rejected": True, "shape": False}
            view.candidates = detect_peaks(one.chunk, **every)
            rejected = view.candidates[~view.candidates["accepted"]]
            passed = {name: True for name in rejected if name.startswith("passes_") or name == "accepted"}
            view.candidates = pd.concat([view.peaks.assign(**passed), rejected])
            view.candidates = view.candidates.sort_values("mz", kind="stable", ignore_index=True)
        view.guide = _guide(one, given)

    def _with_charges(self, one: Chosen, peaks: pd.DataFrame) -> pd.DataFrame:
        return find_stage("deisotope")(one.chunk, peaks.assign(spectrum=0), **(self.origin.isotopes or {}))

    def _trace(self, view: View, one: Chosen) -> None:
        if len(one.mz) > _MOST_POINTS:
            view.notes.append(
                f"Over {_MOST_POINTS:,} points, the scalogram is left out. Crop first to see it."
            )
            return
        if not len(view.curve[0]):
            return
        given = dict(view.options)
        own = given["method"] == "cwt"
        transform = own_options(cwt_steps.cwt, given) if own else {"scales": _scales(view), "padding": "edge"}
        key: Any = view.number, transform
        coefficients = self._remembered("cwt", key, lambda: cwt_steps.cwt(one.chunk, **transform))
        view.plane = self._remembered("plane", key, lambda: Plane(one._replace(chunk=coefficients)))
        if own:
            steps = [own_options(stage, given) for stage in (cwt_steps.local_maxima, cwt_steps.ridges)]
            found = self._remembered("ridges", (key, steps), lambda: _ridges(coefficients, *steps))
            plain: dict[str, Any] = {"keep_rejected": True, "shape": False, "refine": False}
            paths = paths_of(found)
            judged = cwt_steps.peaks(found, **own_options(cwt_steps.peaks, given) | plain)
            mz = np.where(paths == ABSENT, np.nan, one.mz[paths])
            view.ridges = mz, found["scale"].values, ridge_verdicts(finest(paths), judged)
        else:
            start = np.argsort(ascending(one.mz))[view.candidates["index"].to_numpy()]
            view.ridges = _followed(view.plane, start), view.plane.scales, verdicts(view.candidates)


def _ridges(coefficients: xr.DataArray, maxima: dict[str, Any], ridges: dict[str, Any]) -> xr.Dataset:
    return cwt_steps.ridges(cwt_steps.local_maxima(coefficients, **maxima), **ridges)


def _guide(one: Chosen, given: dict[str, Any]) -> tuple[str, Floats, Floats]:
    if given["method"] == "auto":
        model = learned_model(one.chunk, **own_options(learned_model, given)).sort_values("mz")
        return "learned baseline", model["mz"].to_numpy(), model["baseline"].to_numpy()
    if given["method"] == "dwt" and not given["two_sections"]:
        return "denoised", *Chosen(smooth_dwt(one.chunk, **own_options(smooth_dwt, given))).curve()
    if given["method"] == "mrd" and not given["input_is_detail"]:
        return "detail", *Chosen(mrd_detail(one.chunk, **own_options(mrd_detail, given))).curve()
    return "", _NONE, _NONE


def _scales(view: View) -> tuple[float, ...]:
    """Even steps up to about twice the width of the broader peaks. Powers of two keep them steady."""
    x, widths = view.curve[0], np.empty(0)
    if "fwhm" in view.peaks:
        mz, half = view.peaks["mz"].to_numpy(), view.peaks["fwhm"].fillna(0).to_numpy() / 2
        widths = np.searchsorted(x, mz + half) - np.searchsorted(x, mz - half)
    top = 2 ** np.ceil(np.log2(np.clip(2 * np.quantile(widths, 0.75), 16, 512))) if len(widths) else 64
    return tuple(np.unique(np.ceil(np.linspace(0, top, _LEVELS + 1)[1:])).tolist())


def _followed(plane: Plane, start: Ints) -> Floats:
    """The m/z of the maximum near each of `start` at each scale, over its longest unbroken stretch."""
    out, ordered = np.full((len(start), len(plane.scales)), np.nan), np.sort(start)
    for level, (row, scale) in enumerate(zip(plane.values, plane.scales, strict=True)):
        inner = row[1:-1]
        tops = 1 + np.flatnonzero((inner > 0) & (inner > row[:-2]) & (inner >= row[2:]))
        if len(tops) and len(start):
            near = tops[nearest(tops, start)]
            # A maximum belongs to the candidate that is closest to it.
            own = (np.abs(near - start) <= scale / 2 + 2) & (ordered[nearest(ordered, near)] == start)
            out[own, level] = plane.x[near[own]]
    stretch = np.isnan(out).cumsum(axis=1)
    length = (stretch[:, :, None] == stretch[:, None, :]).sum(axis=2)
    longest = np.take_along_axis(stretch, length.argmax(axis=1, keepdims=True), axis=1)
    return np.where(stretch == longest, out, np.nan)
