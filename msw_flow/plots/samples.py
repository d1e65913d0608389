"""The samples of a feature matrix: their principal components, their tree, and one feature's values."""

from typing import Any, NamedTuple

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.engine.rows import labels
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Floats, Ints
from msw_flow.plots import style
from msw_flow.plots.downsampling import extent
from msw_flow.plots.groups import Groups, grouped
from msw_flow.plots.peak_labels import feature_texts
from msw_flow.plots.selection import flattened, names_of
from msw_flow.plots.style import styled

FEWEST_SAMPLES = 3
_MOST_LEAVES = 2000  # Clustering needs every pair's distance.
_NAMED_LEAVES = 100
_LEAF_PIXELS = 15
_SPREAD = 0.5  # Of a group's dots, as a share of the distance between groups.
_MOST_TICKS = 28
_LETTERS_ACROSS = 28  # Of all the ticks of a small plot. More are slanted.
# So that colour is not the only cue.
_SIGNS = ("circle", "square", "triangle", "diamond", "inverted_triangle")


class _Profiles(NamedTuple):
    values: Floats  # By sample and feature.
    names: list[str]
    groups: Groups


def _profiles(matrix: xr.DataArray, by: str | None) -> _Profiles:
    """Square roots of each feature's share of its sample (Hellinger's transform).

    Shares take out the overall strength of a spectrum, and roots keep a few tall peaks from deciding all.
    """
    batch = flattened(matrix, None, "matrix")[0].compute()
    values = np.nan_to_num(np.asarray(batch.values, float), posinf=0).clip(0)
    totals = values.sum(axis=1)
    kept = np.flatnonzero(totals > 0)
    if len(kept) < FEWEST_SAMPLES or values.shape[1] < 2:
        raise ConfigError(
            f"This plot needs {FEWEST_SAMPLES} samples with peaks and 2 features, and the matrix has "
            f"{len(kept)} and {values.shape[1]}."
        )
    names = names_of(labels(batch[kept]), kept)
    return _Profiles(np.sqrt(values[kept] / totals[kept, None]), names, grouped(batch[kept], by))


def _dots(points: pd.DataFrame, groups: Groups, dimensions: list[hv.Dimension], size: int) -> list[hv.Points]:
    """A layer for each group, named in the legend. `points` has a column for each dimension, and `name`."""
    if len(groups.names) > len(style.CATEGORIES):  # Colours would repeat, and a legend mislead.
        groups = Groups(None, np.zeros(len(points), np.int64), [""], [""], [style.INK])
    layers = []
    for code, (name, color) in enumerate(zip(groups.names, groups.colors, strict=True)):
        dots = hv.Points(points[groups.codes == code], dimensions, ["name"], label=name if groups.by else "")
        look = {"color": color, "marker": _SIGNS[code % len(_SIGNS)], "size": size, "line_color": None}
        layers.append(
            styled(dots, **look, alpha=0.85, muted_alpha=0.1, tools=style.hover(("sample", "@name")))
        )
    return layers


def _frame(title: str, height: int, groups: Groups) -> dict[str, Any]:
    look = style.frame(title, height, "both", style.legend_title(groups.by or ""))
    return look | style.legend_beside(len(groups.names)) | {"shared_axes": False}


def principal_components(values: Floats) -> tuple[Floats, Floats]:
    """The rows' scores on the first two components, and the share of the variance that each explains."""
    left, sizes, right = np.linalg.svd(values - values.mean(axis=0), full_matrices=False)
    # A component's sign is arbitrary. Making its greatest loading positive gives the same picture anywhere.
    signs = np.sign(right[[0, 1], np.abs(right[:2]).argmax(axis=1)])
    return left[:, :2] * sizes[:2] * signs, sizes[:2] ** 2 / (np.sum(sizes**2) or 1)


def pca(matrix: xr.DataArray, *, by: str | None = None, title: str = "") -> hv.Overlay:
    """The samples on their first two principal components, coloured `by` a label.

    The components are those of the square roots of each feature's share of its sample. A missing value
    counts as zero, and a sample with no peaks is left out.
    """
    profiles = _profiles(matrix, by)
    scores, shares = principal_components(profiles.values)
    dimensions = [
        hv.Dimension(f"pc{k + 1}", label=f"PC {k + 1} ({share:.0%})") for k, share in enumerate(shares)
    ]
    points = pd.DataFrame({"pc1": scores[:, 0], "pc2": scores[:, 1], "name": profiles.names})
    layers = _dots(points, profiles.groups, dimensions, 9 if len(points) < 200 else 4)
    return styled(hv.Overlay(layers), **_frame(title, 460, profiles.groups), padding=0.06, show_grid=True)


def _branches(values: Floats) -> tuple[Floats, Ints]:
    """The tree's lines, as rows of (distance, place) at both ends; and the sample at each place."""
    from scipy.cluster import hierarchy
    from scipy.spatial.distance import pdist

    distances = np.nan_to_num(pdist(values, "correlation"), nan=1).clip(0)
    merges = hierarchy.linkage(distances, "average", optimal_ordering=len(values) <= _NAMED_LEAVES)
    order = hierarchy.leaves_list(merges)
    nodes = [(0.0, float(place)) for place in np.argsort(order)]
    lines = []
    for first, second, distance, _ in merges:
        children = nodes[int(first)], nodes[int(second)]
        lines += [(*child, distance, child[1]) for child in children]
        lines.append((distance, children[0][1], distance, children[1][1]))
        nodes.append((distance, (children[0][1] + children[1][1]) / 2))
    return np.array(lines), order


def dendrogram(matrix: xr.DataArray, *, by: str | None = None, title: str = "") -> hv.Overlay:
    """The samples clustered by average linkage, with leaves coloured `by` a label.

    The distance is one minus the correlation of the values that `pca` uses.
    """
    profiles = _profiles(matrix, by)
    count = len(profiles.names)
    if count > _MOST_LEAVES:
        raise ConfigError(
            f"A dendrogram holds {_MOST_LEAVES:,} samples, and these are {count:,}. Select some."
        )
    lines, order = _branches(profiles.values)
    dimensions = [hv.Dimension("distance", label="1 \N{MINUS SIGN} correlation"), hv.Dimension("leaf")]
    tree = styled(hv.Segments(lines, [*dimensions, "to", "to_leaf"]), color="#52606d", line_width=1.2)
    points = pd.DataFrame({"distance": 0.0, "leaf": np.argsort(order), "name": profiles.names})
    named = count <= _NAMED_LEAVES
    leaves = _dots(points, profiles.groups, dimensions, 9 if named else 4)
    look = _frame(title, max(110 + _LEAF_PIXELS * min(count, _NAMED_LEAVES), 260), profiles.groups)
    widest = lines[:, 2].max() or 1
    look |= {
        "show_grid": False,
        "ylabel": "",
        "invert_yaxis": True,
        "ylim": (-1, count),
        "xlim": (-0.015 * widest, 1.03 * widest),
    }
    ticks = [(place, style.short(profiles.names[row])) for place, row in enumerate(order)]
    return styled(hv.Overlay([tree, *leaves]), **look, **({"yticks": ticks} if named else {"yaxis": None}))


def side_by_side(codes: Ints) -> Floats:
    """Places along the axis that spread each group's dots evenly about its tick."""
    by_group = pd.Series(codes).groupby(codes)
    return np.asarray(codes + _SPREAD * ((by_group.cumcount() + 0.5) / by_group.transform("size") - 0.5))


def values_by_group(column: xr.DataArray, groups: Groups, title: str, height: int = 300) -> hv.Overlay:
    """One feature: a dot for each sample, and a bar at each group's median."""
    values = np.asarray(column.values, float)
    points = pd.DataFrame({"group": side_by_side(groups.codes), "value": values})
    points["name"] = names_of(labels(column), range(len(values)))
    points["color"] = np.array(groups.colors)[groups.codes]
    dimensions = [hv.Dimension("group"), hv.Dimension("value")]
    medians = points["value"].groupby(groups.codes).median().dropna()
    ends = (medians.index - 0.35, medians, medians.index + 0.35, medians)
    bars = styled(hv.Segments(ends, [*dimensions, "to", "to_value"]), color=style.TEXT, line_width=1.5)
    dots = styled(
        hv.Points(points, dimensions, ["name", "color"]),
        color="color",
        size=7 if len(values) < 200 else 3,
        alpha=0.85,
        line_color=None,
        show_legend=False,
        tools=style.hover(("sample", "@name"), ("value", "@value")),
    )
    ticks = list(enumerate(groups.names))[:: -(-len(groups.names) // _MOST_TICKS)]
    low, high = extent(np.append(values, 0))
    quantity = str(column.name or "value").replace("_", " ").capitalize()
    look = style.frame(title, height, "both") | {"shared_axes": False, "show_legend": False, "toolbar": None}
    look |= {"xticks": ticks, "xlim": (-0.6, len(groups.names) - 0.4), "xlabel": style.short(groups.by or "")}
    look |= {"ylim": (low - 0.04 * (high - low), high + 0.06 * (high - low)), "ylabel": style.plain(quantity)}
    crowded = len(ticks) * max(len(name) for _, name in ticks) > _LETTERS_ACROSS
    return styled(bars * dots, **look, xrotation=45 if crowded else 0)


def nearest_feature(matrix: xr.DataArray, mz: float) -> int:
    if not matrix.sizes["feature"]:
        raise ConfigError("The matrix has no features. Lower min_frequency in group_peaks.")
    if not isinstance(mz, int | float | np.number) or not np.isfinite(mz):
        raise ConfigError(f"mz cannot be {mz!r}. Give the m/z of one feature.", "mz")
    return int(np.nanargmin(np.abs(matrix["mz"].values - mz)))


def feature(
    matrix: xr.DataArray, mz: float, *, by: str | None = None, title: str | None = None
) -> hv.Overlay:
    """The feature nearest to `mz` in each sample, grouped `by` a label, with a bar at each group's median.

    Numbers, such as doses, are set out in order at even steps, so that zero has a place.
    """
    batch = flattened(matrix, None, "matrix")[0]
    place = nearest_feature(batch, mz)
    if title is None:
        title = f"m/z {feature_texts(pd.DataFrame({'mz': batch['mz'].values}))[place]}"
    return values_by_group(batch.isel(feature=place).compute(), grouped(batch, by), title)
