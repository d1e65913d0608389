"""The plane of m/z and scale: coefficients, their local maxima, and ridges."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError, suggest
from msw_flow.kernels.cwt.ridges import ABSENT, finest
from msw_flow.plots import style
from msw_flow.plots.downsampling import Window, clipped, extent, nearest, pooled
from msw_flow.plots.peak_status import colors, ridge_verdicts
from msw_flow.plots.selection import Chosen, ascending, choose, kind_of
from msw_flow.plots.style import styled
from msw_flow.stages.detection import cwt_steps

SCALE = hv.Dimension("scale", label="Scale", unit="points")
COEFFICIENT = hv.Dimension("coefficient", label="Coefficient")
STAGES = (cwt_steps.cwt, cwt_steps.local_maxima, cwt_steps.ridges)
_KINDS = ("spectra", "coefficients", "maxima", "ridges")
_MOST_ROWS = 96
_MOST_DOTS = 30_000


def _advanced(data: Any, kind: str, spectrum: int | str, dim: str | None, options: dict[str, Any]) -> Chosen:
    """One spectrum, taken through whichever stages lie between `data` and `kind`."""
    given = kind_of(data)
    if _KINDS.index(given) > _KINDS.index(kind):
        raise ConfigError(f"This plot needs {kind} or what comes before them, and these are {given}.")
    stages = STAGES[_KINDS.index(given) : _KINDS.index(kind)]
    known = [name for stage in stages for name in stage.variants[""].model_fields]
    for name in options.keys() - set(known):
        hint = suggest(name, known) if known else f"These {kind} are computed already."
        raise ConfigError(f"Unknown parameter '{name}'. {hint}", name)
    one = choose(data, spectrum, dim, given)
    for stage in stages:
        one = one._replace(chunk=stage(one.chunk, **own_options(stage, options)))
    return one


def own_options(stage: Any, options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if name in stage.variants[""].model_fields}


def scale_limits(scales: Any) -> Window:
    top = float(np.max(scales, initial=1))
    return -0.02 * top, 1.02 * top


class Plane:
    """One spectrum's coefficients, ready to be drawn at any zoom."""

    def __init__(self, coefficients: Chosen) -> None:
        order, self.axis = ascending(coefficients.mz), coefficients.axis
        self.x, self.scales = coefficients.mz[order], np.asarray(coefficients.chunk["scale"], float)
        self.values = np.nan_to_num(np.take(coefficients.chunk.values[0].astype(np.float32), order, 1), False)
        self.limits = style.log_limits(self.values, 0.25)

    def image(self, window: Any, **options: Any) -> hv.Image:
        """Colours are logarithmic, from the level of the noise up, and stay the same in any zoom."""
        window, scales, top = clipped(window, extent(self.x)), self.scales, scale_limits(self.scales)[1]
        values = np.zeros((1, 1))
        if len(scales):
            count = min(int(np.ceil(top / np.diff(scales, prepend=0).min())), _MOST_ROWS)
            rows = nearest(scales, (np.arange(count) + 0.5) * top / count)
            values = pooled(self.x, self.values, window, style.CELLS)[rows]
        element = style.raster(values, window, (0, top), [self.axis, SCALE], COEFFICIENT)
        look = {"cnorm": "log", "clim": self.limits}
        return styled(element, **look | options)


def _frame(one: Chosen, title: str | None, start: Window) -> dict[str, Any]:
    whole = style.frame(one.name if title is None else title, 280)
    return whole | {"xlim": start, "ylim": scale_limits(one.chunk["scale"].values)}


def _tips(axis: Any, *more: tuple[str, str]) -> Any:
    return style.hover((axis.label, f"$x{style.MZ_FORMAT}"), *more)


def scalogram(
    data: Any,
    *,
    spectrum: int | str = 0,
    mz_range: tuple[float | None, float | None] | None = None,
    cmap: Any = "Blues",
    title: str | None = None,
    dim: str | None = None,
    **options: Any,
) -> hv.DynamicMap:
    """One spectrum's wavelet coefficients, from the result of `cwt`, or from spectra and its `options`."""
    one = _advanced(data, "coefficients", spectrum, dim, options)
    plane = Plane(one)
    start = style.checked_range(mz_range, extent(plane.x))
    tools = _tips(one.axis, ("scale", "$y{0.0}"), ("coefficient", "@image"))
    look = _frame(one, title, start) | {"cmap": cmap, "colorbar": True, "tools": tools}
    return style.zooming(lambda window: plane.image(window, **look), start)


def _dots(
    one: Chosen, points: pd.DataFrame, mz_range: Any, title: str | None, look: dict[str, Any]
) -> hv.DynamicMap:
    """Points by m/z and scale. Of too many, each pixel keeps the one with the highest coefficient."""
    start, points = style.checked_range(mz_range, extent(one.mz)), points.sort_values("coefficient")
    shown = [(name, f"@{name}") for name in points.columns[1:]]
    look |= _frame(one, title, start) | {"tools": _tips(one.axis, *shown), "line_color": None}
    if look["color"] == "coefficient":
        limits = style.log_limits(points["coefficient"].to_numpy(), 0.02)
        look |= {"cnorm": "log", "clim": limits, "colorbar": True}
    elif look["color"] != "verdict":
        del look["cmap"]

    def draw(window: Any) -> hv.Points:
        kept = points
        if len(points) > _MOST_DOTS:
            low, high = clipped(window, extent(one.mz))
            kept = points[points["mz"].between(low, high)]
            pixel = ((kept["mz"] - low) / (high - low) * style.COLUMNS).astype(int)
            kept = kept[~kept[["scale"]].assign(pixel=pixel).duplicated(keep="last")]
        return styled(hv.Points(kept, [one.axis, SCALE], [COEFFICIENT, *points.columns[3:]]), **look)

    return style.zooming(draw, start)


def _points(one: Chosen, index: Any, level: Any, coefficient: Any) -> pd.DataFrame:
    scales = np.asarray(one.chunk["scale"], float)
    return pd.DataFrame({"mz": one.mz[index], "scale": scales[level], "coefficient": coefficient})


def maxima(
    data: Any,
    *,
    spectrum: int | str = 0,
    mz_range: tuple[float | None, float | None] | None = None,
    color: str = "coefficient",
    cmap: Any = "plasma_r",
    size: float = 3,
    marker: str = "circle",
    title: str | None = None,
    dim: str | None = None,
    **options: Any,
) -> hv.DynamicMap:
    """One spectrum's local maxima at each scale. Scale 0 is the spectrum itself.

    They come from the result of `local_maxima`, or from an earlier one and the `options` of the stages
    between. `color` is "coefficient", or one colour for all.
    """
    one = _advanced(data, "maxima", spectrum, dim, options)
    level, index = np.nonzero(one.chunk.values[0])
    points = _points(one, index, level, one.chunk["coefficient"].values[0, level, index])
    return _dots(one, points, mz_range, title, {"color": color, "cmap": cmap, "size": size, "marker": marker})


def paths_of(found: xr.Dataset) -> Any:
    """The positions, by ridge and level, of a chunk of one spectrum."""
    return found["ridge_position"].values[0, : int(found["ridge_count"].values[0])]


def ridges(
    data: Any,
    peaks: Any = None,
    *,
    spectrum: int | str = 0,
    mz_range: tuple[float | None, float | None] | None = None,
    color: str = "coefficient",
    cmap: Any = "plasma_r",
    size: float = 3,
    marker: str = "circle",
    title: str | None = None,
    dim: str | None = None,
    **options: Any,
) -> hv.DynamicMap:
    """One spectrum's ridges, from the result of `ridges`, or from an earlier one as for `maxima`.

    Given the `peaks` of these ridges, each takes the colour of its verdict in place of `color`.
    """
    one = _advanced(data, "ridges", spectrum, dim, options)
    paths = paths_of(one.chunk)
    ridge, level = np.nonzero(paths != ABSENT)
    points = _points(one, paths[ridge, level], level, one.chunk["coefficient"].values[0, ridge, level])
    points["ridge"] = ridge
    if peaks is not None:
        table = one.rows(peaks)
        if "index" not in table:
            raise ConfigError("The table has no column 'index'. Give the result of peaks or detect_peaks.")
        points["verdict"] = ridge_verdicts(finest(paths), table)[ridge]
        color, cmap = "verdict", colors(table)
    return _dots(one, points, mz_range, title, {"color": color, "cmap": cmap, "size": size, "marker": marker})
