"""Many spectra at once: the gel view, the feature matrix, and ion images."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import AdaptiveTicker, CustomJSHover, CustomJSTickFormatter

from msw_flow.engine.rows import labels
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats
from msw_flow.plots import style
from msw_flow.plots.downsampling import Window, cells, clipped, extent, nearest, pooled
from msw_flow.plots.groups import grouped
from msw_flow.plots.hooks import Hook, on_creation
from msw_flow.plots.image_choice import clearest
from msw_flow.plots.peak_labels import feature_texts
from msw_flow.plots.selection import ascending, flattened, names_of
from msw_flow.plots.style import styled
from msw_flow.stages.study.images import ion_images

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROW = hv.Dimension("row", label="Spectrum")
_MOST_ROWS = 400
_MOST_TICKS = 30
SHOWN_IMAGES = 6
_ALONE = 520  # Pixels along the longer side of one ion image,
_IN_GRID = 380  # and of each of several.
_BLOCK_POINTS = 1 << 23  # Lazy spectra are read so many points at a time, and kept if that is all of them.
_PIXEL_SIZES = ("pixel_size_x", "pixel_size_y")  # In micrometres.
_ROW_TIP = ("spectrum", "$y{custom}")
_GEL = style.palette((0, 0, 0), 0.6)  # Darker than linear, so that weak bands show.


class _Rows:
    """The spectra from top to bottom, and how to label them."""

    def __init__(self, batch: xr.DataArray, by: str | None) -> None:
        count = batch.sizes["spectrum"]
        if not count:
            raise ConfigError("There are no spectra to plot.")
        self.order, self.ticks = np.arange(count), []
        if by is not None:
            groups = grouped(batch, by)
            self.order = np.argsort(groups.codes, kind="stable")
            sizes = np.bincount(groups.codes)
            middles = np.cumsum(sizes) - (sizes + 1) / 2
            self.ticks = list(zip(middles.tolist(), groups.names, strict=True))[
                :: -(-len(sizes) // _MOST_TICKS)
            ]
        self.names = np.array(names_of(labels(batch), range(count)), object)[self.order].tolist()

    def frame(self, title: str, *hooks: Any) -> dict[str, Any]:
        count = len(self.names)
        naming = _naming("y", self.names, 0 if self.ticks else min(count, 20))
        look = style.frame(title, int(np.clip(110 + 18 * count, 220, 500)), "both", naming, *hooks)
        look |= {"invert_yaxis": True, "colorbar": True, "ylim": (-0.5, count - 0.5), "ylabel": ""}
        return look | ({"yticks": self.ticks} if self.ticks else {})


def _naming(axis: str, texts: list[str], ticks: int) -> Any:
    """A hook that shows cell k along "x" or "y" as `texts[k]`: on hovering, and at about so many `ticks`."""

    def name(figure: Any) -> None:
        code = "return texts[Math.round(value)] ?? ''"
        for tool in figure.hover:
            tool.formatters = {**tool.formatters, f"${axis}": CustomJSHover(args={"texts": texts}, code=code)}
        if ticks:
            own, short = getattr(figure, f"{axis}axis"), {"texts": [style.short(text) for text in texts]}
            own.formatter = CustomJSTickFormatter(args=short, code="return texts[tick] ?? ''")
            own.ticker = AdaptiveTicker(min_interval=1, desired_num_ticks=ticks)

    def on_paper(axes: "Axes") -> None:
        if ticks:
            places = range(0, len(texts), -(-len(texts) // ticks))
            names = [style.short(texts[place]) for place in places]
            getattr(axes, f"{axis}axis").set_ticks(places, names, parse_math=False)

    return Hook(on_creation(name), on_paper)


def _zooming(draw: Callable[[Any, Any], Any]) -> hv.DynamicMap:
    return hv.DynamicMap(lambda x_range, y_range: draw(x_range, y_range), streams=[hv.streams.RangeXY()])


def _curves(batch: xr.DataArray, rows: Any) -> Iterator[tuple[int, Floats, Floats]]:
    """Each of these rows with its m/z and intensity, in the order in which they are stored."""
    rows, size = np.sort(rows), max(1, _BLOCK_POINTS // max(batch.shape[1], 1))
    for start in range(0, len(rows), size):
        block = batch.isel(spectrum=rows[start : start + size]).compute()
        axes = np.asarray(block["mz"].values, float)
        shared = ascending(axes) if axes.ndim == 1 else None
        for row, mz, y in zip(rows[start:], np.broadcast_to(axes, block.shape), block.values, strict=False):
            order = ascending(mz) if shared is None else shared
            yield row, mz[order], np.where(np.isfinite(y), y, np.nan)[order]


def gel(
    spectra: Any,
    *,
    by: str | None = None,
    mz_range: tuple[float | None, float | None] | None = None,
    relative: bool = True,
    cmap: Any = None,
    title: str = "",
    dim: str | None = None,
) -> hv.DynamicMap:
    """All spectra as lanes of a gel, sorted `by` a label if one is named.

    With `relative`, each lane runs from its lowest to its highest value in view. Large lazy batches are
    read again, a block at a time, for each zoom.
    """
    batch, axis = flattened(spectra, dim)
    rows, batch = _Rows(batch, by), batch.compute() if batch.size <= _BLOCK_POINTS else batch
    if not batch.size:
        raise ConfigError("These spectra have no points.")
    ends = xr.Dataset({"low": batch["mz"].variable.min(), "high": batch["mz"].variable.max()}).compute()
    whole = extent(np.array([ends["low"], ends["high"]], float))
    start, place = style.checked_range(mz_range, whole), np.argsort(rows.order)
    value = hv.Dimension("level", label="Relative intensity" if relative else "Intensity")
    tools = style.hover(_ROW_TIP, (axis.label, f"$x{style.MZ_FORMAT}"), (value.label.lower(), "@image"))
    look = rows.frame(title) | {"xlim": start, "cmap": cmap or _GEL, "tools": tools, "clabel": value.label}

    def draw(x_range: Any, y_range: Any) -> hv.Image:
        window = clipped(x_range or start, whole)
        (top, bottom), count = cells(np.arange(len(place), dtype=float), y_range, _MOST_ROWS)
        values = np.full((count, style.CELLS), np.nan)
        for row, x, y in _curves(batch, rows.order[round(top + 0.5) : round(bottom + 0.5)]):
            lane, k = pooled(x, y, window, style.CELLS), int((place[row] - top) / (bottom - top) * count)
            if relative:
                low, high = np.fmin.reduce(lane), np.fmax.reduce(lane)
                lane = (lane - low) / ((high - low) or 1)
            values[k] = np.fmax(values[k], lane)
        return styled(style.raster(values, window, (top, bottom), [axis, ROW], value), **look)

    return _zooming(draw)


def _reduced(
    values: Floats, x: Floats, y: Floats, windows: Any, most: tuple[int, int]
) -> tuple[Floats, Window, Window]:
    """The values over (y, x) that are in view, and their windows."""
    (across, columns), (down, rows) = cells(x, windows[0], most[0]), cells(y, windows[1], most[1])
    return pooled(y, pooled(x, values, across, columns), down, rows, axis=0), across, down


def matrix(
    matrix: Any, *, by: str | None = None, log: bool = True, cmap: Any = "viridis", title: str = ""
) -> hv.DynamicMap:
    """The result of `feature_matrix`, sorted `by` a label if one is named. Missing values are blank."""
    batch = flattened(matrix, None, "matrix")[0].compute()
    if not batch.sizes["feature"]:
        raise ConfigError("The matrix has no features. Lower min_frequency in group_peaks.")
    rows, texts = _Rows(batch, by), [f"{mz:.7g}" for mz in batch["mz"].values]
    values, value = (
        np.asarray(batch.values, float)[rows.order],
        hv.Dimension("value", label=str(batch.name or "value")),
    )
    x, y = np.arange(float(len(texts))), np.arange(float(len(values)))
    tools = style.hover(_ROW_TIP, ("m/z", "$x{custom}"), ("value", "@image"))
    look = rows.frame(title, _naming("x", texts, 10)) | {
        "cmap": cmap,
        "tools": tools,
        "clabel": style.plain(value.label),
    }
    look |= {"cnorm": "log", "clim": style.log_limits(values, 0.02)} if log else {"clim": extent(values)}
    dimensions = [hv.Dimension("feature", label="Feature, by m/z"), ROW]

    def draw(*windows: Any) -> hv.Image:
        shown = _reduced(values, x, y, windows, (style.CELLS, _MOST_ROWS))
        return styled(style.raster(*shown, dimensions, value), **look)

    return _zooming(draw)


def _whole_pixels(figure: Any) -> None:
    figure.axis.ticker = AdaptiveTicker(min_interval=1, num_minor_ticks=0)


def _whole_pixels_on_paper(axes: "Axes") -> None:
    axes.locator_params(integer=True, nbins=5, min_n_ticks=1)


_WHOLE_PIXELS = Hook(on_creation(_whole_pixels), _whole_pixels_on_paper)


def picture(plane: xr.DataArray, title: str, cmap: Any = "viridis", width: int = _ALONE) -> hv.DynamicMap:
    """Values over (`y`, `x`), in their true proportions. A few hot pixels do not set the colours."""
    plane = plane.transpose("y", "x").sortby(["y", "x"])
    values, x, y = (np.asarray(part, float) for part in (plane.values, plane["x"], plane["y"]))
    known = values[np.isfinite(values)]
    limits = extent(np.quantile(known, [0, 0.995]) if len(known) else known)
    across, down = cells(x, None, 1)[0], cells(y, None, 1)[0]
    sizes = [float(plane[name]) for name in _PIXEL_SIZES if name in plane.coords]
    wide, high = sizes if len(sizes) == 2 else (1, 1)
    ratio = float(np.clip(np.ptp(down) * high / (np.ptp(across) * wide), 0.1, 10))
    numbered = all(plane[name].dtype.kind in "iu" for name in "xy")
    look = style.frame(title, 0, "both", *[_WHOLE_PIXELS] * numbered)
    look |= {"height": None, "responsive": False, "xlim": across, "ylim": down}
    look |= {"frame_width": int(width / max(ratio, 1)), "frame_height": int(width * min(ratio, 1))}
    look |= {"cmap": cmap, "clim": limits, "colorbar": True, "invert_yaxis": True, "clabel": "Intensity"}
    if len(sizes) == 2:
        look |= {
            "xlabel": f"x ({wide:g} µm per pixel)",
            "ylabel": "y" if high == wide else f"y ({high:g} µm)",
        }
    look["tools"] = style.hover(("x", "$x{0}"), ("y", "$y{0}"), (str(plane.name or "value"), "@image"))

    def draw(*windows: Any) -> hv.Image:
        shown = _reduced(values, x, y, windows, (look["frame_width"], look["frame_height"]))
        return styled(style.raster(*shown, ["x", "y"], "value"), **look)

    return _zooming(draw)


def with_pixel_size(images: xr.DataArray, known: Mapping[str, Any]) -> xr.DataArray:
    """Images with the size of their pixels, if their spectra's labels agree on one."""
    sizes = {name: np.unique(np.asarray(known[name], float)) for name in _PIXEL_SIZES if name in known}
    return images.assign_coords({name: own[0] for name, own in sizes.items() if len(own) == 1 and own[0] > 0})


def image(
    data: Any, mz: float | Sequence[float] | None = None, *, cmap: Any = "viridis", **options: Any
) -> hv.DynamicMap | hv.Layout:
    """Ion images: one for a number `mz`, and a grid for several.

    Spectra with `x` and `y` go through `ion_images(mz=mz, **options)`. Of the result of `ion_images` or
    `feature_images`, those nearest to `mz` are shown, or by default the six with the clearest pattern.
    """
    if not isinstance(data, xr.DataArray):
        raise ConfigError(f"Expected spectra or images, and got a {type(data).__name__}.")
    if options or not {"x", "y"} <= set(data.dims):
        options |= {} if mz is None else {"mz": mz}
        data = with_pixel_size(ion_images(data, **options).compute(), labels(data))
    data = data if "mz" in data.dims else data.expand_dims("mz")
    if not data.size:
        raise ConfigError("There are no images. Lower min_frequency in group_peaks.")
    masses = np.asarray(data["mz"], float)
    if mz is None:
        chosen = np.array(clearest(data, SHOWN_IMAGES))
    else:
        chosen = np.argsort(masses)[nearest(np.sort(masses), np.atleast_1d(np.asarray(mz, float)))]
    width = _ALONE if len(chosen) == 1 else _IN_GRID
    texts = feature_texts(pd.DataFrame({"mz": masses, "fwhm": data.coords.get("fwhm", np.nan)}))
    plots = [picture(data.isel(mz=k), f"m/z {texts[k]}", cmap, width) for k in chosen]
    return plots[0] if len(plots) == 1 else hv.Layout(plots).cols(2)
