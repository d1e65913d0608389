"""Seeded Poisson spectra of single peaks and close pairs, in many peak shapes, for testing fits."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special, stats

from msw_flow.kernels.jit import Floats
from msw_flow.simulation.spectra import Simulation

# Of any height, place and width. The last three are of no family that the fit knows beforehand.
SHAPES: dict[str, Callable[[Floats], Floats]] = {
    "gaussian": stats.norm.pdf,
    "two-sided": lambda x: stats.norm.pdf(np.where(x > 0, x / 1.8, x)),
    "exponential": lambda x: stats.exponnorm.pdf(x, 1.4),
    "lorentzian": stats.cauchy.pdf,
    "voigt": lambda x: special.voigt_profile(x, 1, 0.5),
    "gumbel": lambda x: stats.gumbel_r.pdf(np.maximum(x, -20)),
    "skew normal": lambda x: stats.skewnorm.pdf(x, 3),
    "pedestal": lambda x: np.exp(-(x**2) / 2) + 0.06 * np.exp(-((x - 1) ** 2) / 12),
    "sigmoids": lambda x: special.expit(4 * (x + 0.5)) * special.expit(-1.5 * (x - 0.5)),
    "power tail": lambda x: np.where(x > 0, (1 + x**2 / 3) ** -2.0, np.exp(-(x**2) / 1.2)),
}
_STEP = 0.05  # Of the axis, in m/z.
_REACH = 300  # How many widths of a tail are drawn.


def _standard(curve: Callable[[Floats], Floats]) -> tuple[Floats, Floats]:
    """Distances from the apex in FWHM, and the curve there as a share of its height."""
    apex = optimize.minimize_scalar(lambda x: -curve(x), bounds=(-2, 2), options={"xatol": 1e-9}).x
    height = curve(apex)
    left, right = (optimize.brentq(lambda x: curve(x) - height / 2, apex, apex + far) for far in (-9, 9))
    u = np.sinh(np.linspace(-10, 10, 40_001))
    return u, curve(apex + (right - left) * u) / height


def simulate_overlaps(
    count: int = 1,
    shape: str = "gaussian",
    seed: int = 0,
    *,
    peaks: int = 60,
    spacing: float | Floats = 14.0,
    widths: tuple[float, float] = (8, 14),
    jitter: float = 0.0,
    heights: tuple[float, float] = (60, 1e5),
    paired: float = 0.0,
    separation: float = 1.0,
    ratio: float = 4.0,
    background: float = 50.0,
) -> Simulation:
    """Spectra of `peaks` peaks about `spacing` FWHM apart, with heights even on a log scale.

    `spacing` may have a value for each peak. `widths` are the FWHM in samples at the two ends, and
    `jitter` their relative scatter. A share `paired` of the peaks has a neighbour `ratio` times lower,
    `separation` FWHM to either side.
    The true peaks have `spectrum`, `mz`, `height`, `fwhm`, `area` and `role`: single, major or minor.
    """
    u, values = _standard(SHAPES[shape])
    trend = np.linspace(*widths, peaks)
    places = np.cumsum(spacing * trend) + 10 * widths[0]
    x = np.arange(int(places[-1] + (np.max(spacing) + 10) * widths[1]))
    spectra, tables = [], []
    for k in range(count):
        rng = np.random.default_rng([seed, k])
        centre = places + trend * spacing * rng.uniform(-0.15, 0.15, peaks)
        height = np.exp(rng.uniform(np.log(heights[0]), np.log(heights[1]), peaks))
        major = rng.permutation(peaks) < paired * peaks
        offset = separation * trend * rng.choice([-1, 1], peaks)
        centre = np.r_[centre, (centre + offset)[major]]
        height = np.r_[height, height[major] / ratio]
        width = np.r_[trend, trend[major]] * rng.lognormal(0, jitter, len(centre))
        level = background * (0.6 + np.exp(-4 * x / len(x)))
        for c, w, h in zip(centre, width, height, strict=True):
            near = slice(max(int(c - _REACH * w), 0), int(c + _REACH * w))
            level[near] += h * np.interp((x[near] - c) / w, u, values)
        spectra.append(rng.poisson(level))
        columns = {
            "spectrum": k,
            "mz": 1000 + _STEP * centre,
            "height": height,
            "fwhm": _STEP * width,
            "area": _STEP * width * height * np.trapezoid(values, u),
            "role": np.r_[np.where(major, "major", "single"), np.full(major.sum(), "minor")],
        }
        tables.append(pd.DataFrame(columns).sort_values("mz"))
    data = xr.DataArray(np.array(spectra, float), {"mz": 1000 + _STEP * x}, ("spectrum", "mz"))
    return Simulation(data, pd.concat(tables, ignore_index=True))
