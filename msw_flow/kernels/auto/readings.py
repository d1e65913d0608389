"""What the model of a spectrum says at each of its candidates, in the spectrum's own units."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from msw_flow.kernels.auto.background import INFLATION, Background
from msw_flow.kernels.auto.candidates import Candidates
from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA
from msw_flow.kernels.auto.gaps import step_at
from msw_flow.kernels.auto.prepare import Signal
from msw_flow.kernels.auto.trace import CELL, HAT, Trace
from msw_flow.kernels.jit import Floats, brief_kernel

_TOP_OVER_RISE = 1.35  # Derived: a peak's height over what the matched filter leaves of it.

READING = np.dtype(
    [
        # Columns of the peak table.
        ("position", np.int64),
        ("center_index", np.int64),
        ("snr", float),
        ("noise", float),
        ("scale", float),
        ("coefficient", float),
        # In samples of the spectrum.
        ("place", float),
        ("width", float),
        # The standard deviation of single samples of white noise with the same effect, on the baseline.
        ("fast_noise", float),  # For changes within a peak: they move the apex.
        ("slow_noise", float),  # For changes as wide as a peak: they move height and area.
        ("growth", float),  # How much the variance has grown at the top, as a share of that on the baseline.
        # For finding echoes.
        ("mz", float),
        ("step", float),
        ("usual_fwhm", float),
        ("rise", float),  # This and its noise are on the signal's scale of 1.
        ("rise_noise", float),
    ]
)
Readings = Annotated[NDArray[np.void], READING]


@brief_kernel
def read_off(
    mz: Floats, signal: Signal, trace: Trace, background: Background, factor: Floats, table: Candidates
) -> Readings:
    """`factor` is that of the `Model`."""
    readings = np.empty(len(table), READING)
    for k in range(len(table)):
        candidate, row = table[k], readings[k]
        point = candidate["point"]
        cell = point // CELL
        sample = int(np.rint(candidate["place"]))
        index = signal.source[sample]
        baseline_noise = signal.unit * background.noise[cell]
        row["position"] = index
        row["center_index"] = signal.source[trace.grid[point]]
        row["snr"] = candidate["score"]
        row["noise"] = baseline_noise * (1 + factor[point]) / 2
        row["scale"] = trace.width[cell] * (HAT / FWHM_PER_SIGMA)
        row["coefficient"] = signal.unit * trace.hat.values[point] / np.sqrt(trace.hat.power[cell])
        row["place"] = index + (candidate["place"] - sample)
        row["width"] = candidate["width"]
        row["fast_noise"] = signal.unit * background.sharp_noise[cell] / np.sqrt(trace.sharp.power[cell])
        row["slow_noise"] = baseline_noise / (INFLATION * np.sqrt(trace.smooth.power[cell]))
        row["growth"] = _TOP_OVER_RISE * (factor[point] * factor[point] - 1)
        row["step"] = step_at(mz, index)
        row["mz"] = mz[index] + row["step"] * (candidate["place"] - sample)
        row["usual_fwhm"] = row["step"] * trace.width[cell]
        row["rise"] = max(background.rise[point], background.noise[cell])
        row["rise_noise"] = background.noise[cell]
    return readings
