"""Whether a study's spectra can be trusted: their calibration, and the agreement of replicates."""

import holoviews as hv
import numpy as np
import pandas as pd

from msw_flow.plots import style
from msw_flow.plots.groups import groups_of
from msw_flow.plots.samples import side_by_side
from msw_flow.plots.style import styled

_NAMED_SAMPLES = 48
_ASIDE = 0.002  # Of the axis: how far the errors before and after stand to either side of their reference.


def calibration(matches: pd.DataFrame, title: str = "") -> hv.Overlay:
    """The error of each matched reference mass in each spectrum, before and after the correction."""
    found = matches[matches["matched"].to_numpy(bool)]
    used = found["used"].to_numpy(bool)
    aside = _ASIDE * np.ptp(found["reference"]) if len(found) else 0
    dimensions = [hv.Dimension("place", label="m/z"), hv.Dimension("error", label="Mass error (ppm)")]
    layers = [styled(hv.HLine(0), color=style.FAINT, line_width=1)]
    kinds = (
        ("before", found, "error_ppm", -aside, style.FAINT),
        ("after", found[used], "residual_ppm", aside, style.CATEGORIES[0]),
        ("after, not used", found[~used], "residual_ppm", aside, style.CATEGORIES[1]),
    )
    for name, rows, column, shift, color in kinds:
        if len(rows):
            points = rows.reindex(columns=["reference", "name"])
            points = points.assign(place=rows["reference"] + shift, error=rows[column])
            tips = (("spectrum", "@name"), ("reference", f"@reference{style.MZ_FORMAT}"), ("ppm", "@error"))
            dots = hv.Points(points, dimensions, ["reference", "name"], label=name)
            look = {"color": color, "size": 4, "alpha": 0.6, "line_color": None, "muted_alpha": 0.05}
            layers.append(styled(dots, **look, tools=style.hover(*tips)))
    look = style.frame(title, 340, "both") | style.legend_beside(len(kinds)) | {"shared_axes": False}
    return styled(hv.Overlay(layers), **look, xlabel="m/z", ylabel=dimensions[1].label, padding=0.04)


def replicates(table: pd.DataFrame, title: str = "") -> hv.Overlay:
    """Each spectrum's correlation with the other replicates of its sample. Outliers stand out in red."""
    table = table.dropna(subset="agreement")
    samples = groups_of(table["sample"], "sample")
    points = table[["name", "agreement"]].assign(place=side_by_side(samples.codes))
    dimensions = [
        hv.Dimension("place", label="Sample"),
        hv.Dimension("agreement", label="Correlation with replicates"),
    ]
    outlier = table["outlier"].to_numpy(bool)
    layers = []
    for name, rows, color in (("replicate", ~outlier, style.INK), ("outlier", outlier, style.PEAK)):
        if rows.any():
            dots = hv.Points(points[rows], dimensions, ["name"], label=name if outlier.any() else "")
            tools = style.hover(("spectrum", "@name"), ("correlation", "@agreement{0.000}"))
            layers.append(styled(dots, color=color, size=6, alpha=0.7, line_color=None, tools=tools))
    look = style.frame(title, 340, "both") | style.legend_beside(2) | {"shared_axes": False}
    look |= {"xlim": (-0.7, len(samples.names) - 0.3), "padding": 0.06, "show_grid": True}
    if len(samples.names) <= _NAMED_SAMPLES:
        look |= {"xticks": list(enumerate(samples.names)), "xrotation": 60, "xlabel": "", "height": 400}
    return styled(hv.Overlay(layers), **look)
