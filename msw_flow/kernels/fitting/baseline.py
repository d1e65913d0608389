"""The baseline that peaks are fitted on: `auto`'s, and how far a fit may depart from it."""

import numpy as np

from msw_flow.kernels.fitting.bins import Bins
from msw_flow.kernels.fitting.shapes import CENTRE, GRID, HEIGHT, Shape, render
from msw_flow.kernels.jit import Floats

_SHOWING = 0.2  # Tails count from this share of the noise.
_BASELINE_FREEDOM = 2.0  # In its standard errors. Real baselines are rougher than `auto` makes them.
_VALLEY_DOUBT = 0.5  # In a crowd, `auto`'s baseline rests on the valleys, and is off by this share of them.
_TAILS_BEGIN = GRID.searchsorted([-2.5, 2.5])  # `auto` may take what lies further out for baseline.


def tail_level(shape: Shape) -> float:
    """The share of a peak's height by which its tails may have raised `auto`'s baseline."""
    return float(np.abs(shape.values[_TAILS_BEGIN]).max()) + 1e-12


def baseline_under(bins: Bins, shape: Shape, peaks: Floats) -> tuple[Floats, Floats]:
    """The baseline at `bins.summary.mz`, and its standard error.

    `auto`'s baseline climbs the long tails of a strong peak, so it is bridged wherever they show.
    """
    summary = bins.summary
    level = tail_level(shape)
    noise = np.interp(peaks[:, CENTRE], summary.mz, summary.noise)
    tailing = level * peaks[:, HEIGHT] > _SHOWING * noise
    flattened = Shape(np.minimum(shape.values, level))
    tails = render(
        summary.mz, np.zeros(len(summary.mz)), flattened, peaks[tailing], _SHOWING * noise[tailing]
    )
    clear = np.abs(tails) < summary.noise
    clear[[0, -1]] = True
    baseline = np.interp(summary.mz, summary.mz[clear], (summary.baseline - tails)[clear])
    return baseline, np.sqrt(bins.baseline_error**2 + tails**2 + (baseline - summary.baseline) ** 2)


def baseline_freedom(error: Floats, valleys: Floats) -> Floats:
    """How far a fit may move a baseline with this `error`, where the peaks fall no lower than `valleys`."""
    return _BASELINE_FREEDOM * np.hypot(error, _VALLEY_DOUBT * valleys)
