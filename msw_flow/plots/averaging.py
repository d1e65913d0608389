"""The mean of some spectra, for viewing. They are taken one at a time, and may each have their own axis."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.errors import MswFlowError
from msw_flow.kernels.jit import Floats
from msw_flow.kernels.study.regrid import close_gaps
from msw_flow.plots.selection import no_peaks
from msw_flow.stages.detection.detect_peaks import detect_peaks

Curve = tuple[Floats, Floats]
_STRETCHES = 64  # The spacing of points is measured in so many parts of the axis.
_MOST_POINTS = 1_000_000


def common_axis(axes: Sequence[Floats]) -> Floats:
    """The axis that these share or else one that covers them all, as finely as they are sampled.

    Instruments leave out stretches of zeros, so the spacing is a low quantile of the steps, not their mean.
    """
    axes = [x for x in axes if len(x) > 1]
    if not axes or all(np.array_equal(x, axes[0]) for x in axes):
        return axes[0] if axes else np.empty(0)
    places = np.concatenate([x[1:] for x in axes])
    steps = np.concatenate([np.diff(x) for x in axes])
    edges = np.linspace(min(x[0] for x in axes), places.max(), _STRETCHES + 1)
    stretch = np.where(steps > 0, np.digitize(places, edges[1:-1]), -1)
    known = np.unique(stretch[stretch >= 0])
    if not len(known):
        return np.unique(places)
    spacing = np.interp(range(_STRETCHES), known, [np.quantile(steps[stretch == k], 0.25) for k in known])
    points = np.append(0, np.cumsum(np.diff(edges) / spacing))
    return np.interp(np.linspace(0, points[-1], min(int(points[-1]) + 2, _MOST_POINTS)), points, edges)


def mean_on(axis: Floats, curves: Iterable[Curve]) -> Floats:
    """The mean at each point of `axis`. A spectrum is zero in its gaps and beyond its ends.

    >>> mean_on(np.arange(3.0), [(np.arange(3.0), np.ones(3)), (np.array([0.5, 1.5]), np.array([2.0, 4]))])
    array([0.5, 2. , 0.5])
    """
    total = np.zeros(len(axis))
    count = 0
    for x, y in curves:
        count += 1
        if np.array_equal(x, axis):
            total += y
        elif len(x):
            total += np.interp(axis, *close_gaps(x, y), left=0, right=0)
    return total / (count or np.nan)


def mean_of(curves: Sequence[Curve]) -> Curve:
    axis = common_axis([x for x, _ in curves])
    return axis, mean_on(axis, curves)


def peaks_of_mean(x: Floats, y: Floats, detection: Mapping[str, Any]) -> pd.DataFrame:
    """Peaks to label a mean with. One that the detection refuses is still worth showing, with none."""
    try:
        peaks: pd.DataFrame = detect_peaks(xr.DataArray(y, {"mz": x}, "mz"), **detection)
    except MswFlowError:
        return no_peaks()
    return peaks
