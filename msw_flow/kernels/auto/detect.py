"""Method `auto` on one spectrum: choose the route, learn the spectrum, and find its peaks."""

import numpy as np

from msw_flow.kernels.auto.census import take_census
from msw_flow.kernels.auto.model import Model, learn_model
from msw_flow.kernels.auto.peaks import Peaks
from msw_flow.kernels.auto.thresholded import Islands, island_peaks, learn_islands
from msw_flow.kernels.auto.trace import CELL
from msw_flow.kernels.auto.usual_kernels import GAP_KERNELS, USUAL_KERNELS
from msw_flow.kernels.auto.verdicts import judged_peaks
from msw_flow.kernels.compile_ahead import compile_ahead
from msw_flow.kernels.heap import keep_work_arrays
from msw_flow.kernels.jit import Floats

_SHORTEST = 4 * CELL  # Derived: a baseline needs a few cells.
_TINY = np.finfo(float).tiny


def fit(mz: Floats, y: Floats, false_peaks: float, fwhm: Floats | None = None) -> Model | Islands | None:
    """Learn a spectrum, unless it is constant or too short. `fwhm` is known for each sample, in m/z."""
    if len(y) < _SHORTEST:
        return None
    census = take_census(mz, y)
    if not _TINY < census.span < np.inf:
        return None
    keep_work_arrays()
    if islands := learn_islands(mz, y, census, false_peaks, fwhm):
        return islands
    compile_ahead(USUAL_KERNELS + GAP_KERNELS if census.gapped_grid else USUAL_KERNELS, join_in=True)
    return learn_model(mz, y, census, false_peaks, fwhm)


def find_peaks(mz: Floats, y: Floats, model: Model | Islands, rejected: bool) -> Peaks:
    """The peaks of a spectrum that `fit` has learned and, with `rejected`, the near misses."""
    if isinstance(model, Islands):
        return island_peaks(mz, y, model, rejected)
    return judged_peaks(mz, y, model, rejected)
