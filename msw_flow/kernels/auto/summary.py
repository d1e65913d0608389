"""What `auto` has learned from a spectrum, in the spectrum's own units, for users and for other stages."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.detect import fit
from msw_flow.kernels.auto.gaps import usual_step
from msw_flow.kernels.auto.model import Model
from msw_flow.kernels.auto.thresholded import Islands
from msw_flow.kernels.auto.trace import CELL
from msw_flow.kernels.jit import Floats

DEFAULT_FALSE_PEAKS = 0.1


class Summary(NamedTuple):
    """About one value for each peak width, by ascending `mz`. Interpolate between them."""

    mz: Floats
    fwhm: Floats  # The peak width expected, in m/z.
    baseline: Floats  # The level that peaks stand on.
    noise: Floats  # The standard deviation of the smoothed spectrum on the baseline.
    sample_noise: Floats  # That of white noise as rough as the raw spectrum.
    counting_share: Floats  # How much of the variance grows with intensity, from 0 to 1.
    min_snr: Floats  # The z-score that makes a peak.


def summarise(model: Model | Islands, mz: Floats, y: Floats) -> Summary:
    """The `model` of the spectrum with this axis and these intensities."""
    if isinstance(model, Islands):
        return _of_islands(model)
    signal, trace, background = model.signal, model.trace, model.background
    cell = np.arange(len(background.roughness))
    sample = trace.grid[cell * CELL + CELL // 2]
    cell = cell[signal.source[sample] != signal.source[sample - 1]]  # Not inside a gap of the axis.
    point = cell * CELL + CELL // 2
    sample = trace.grid[point]
    index = signal.source[sample]
    level = trace.smooth.values[point] - background.rise[point] + signal.offset.take(sample, mode="clip")
    return Summary(
        mz=mz[index],
        fwhm=trace.width[cell] * usual_step(mz)[index],
        baseline=signal.unit * level + min(y.min(), 0),
        noise=signal.unit * background.noise[cell],
        sample_noise=signal.unit * np.sqrt(background.roughness[cell]),
        counting_share=np.full(len(cell), model.counting_share),
        min_snr=np.full(len(cell), model.limit),
    )


def _of_islands(islands: Islands) -> Summary:
    maxima = islands.maxima
    return Summary(
        mz=maxima["centroid"].copy(),
        fwhm=islands.width * maxima["step"],
        baseline=np.zeros(len(maxima)),
        noise=islands.noise,
        sample_noise=islands.noise,
        counting_share=np.zeros(len(maxima)),
        min_snr=np.full(len(maxima), islands.limit),
    )


def learn_summary(mz: Floats, y: Floats) -> Summary | None:
    """The summary of a spectrum with default settings, unless it is constant or too short."""
    model = fit(mz, y, DEFAULT_FALSE_PEAKS)
    return None if model is None else summarise(model, mz, y)
