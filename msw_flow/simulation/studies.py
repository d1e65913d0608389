"""Seeded studies in which some compounds are too faint for any one spectrum, for tests and benchmarks."""

from typing import Literal, NamedTuple

import numpy as np
import xarray as xr
from scipy.signal import lfilter

from msw_flow.kernels.jit import Floats

_GAUSS = 4 * np.log(2)  # A Gaussian of unit height and FWHM is exp(-_GAUSS * x**2).
_SPACING = 4  # Compounds lie at least so many widths apart.


class Study(NamedTuple):
    """Spectra, the m/z of their strong and faint compounds, and which spectra have each faint one."""

    spectra: xr.DataArray
    strong: Floats
    faint: Floats
    present: np.ndarray
    resolving_power: float

    def score(self, features: Floats) -> tuple[int, int, int]:
        """How many strong and faint compounds have a feature within half a width, and how many are left."""
        compounds = np.concatenate([self.strong, self.faint])
        distances = np.abs(np.asarray(features)[:, None] / compounds - 1) * self.resolving_power
        found = (distances < 0.5).any(axis=0)
        strong = int(found[: len(self.strong)].sum())
        return strong, int(found.sum()) - strong, len(distances) - int(found.sum())


def simulate_study(
    count: int | tuple[int, int] = 48,
    seed: int = 0,
    *,
    strong: int = 30,
    faint: int = 40,
    faint_snr: float = 2.5,
    groups: int = 1,
    drift_ppm: float = 0.0,
    length: int = 12000,
    points_per_width: float = 10.0,
    tailing: float = 0.3,
    background: float = 200.0,
    noise: Literal["counts", "white", "coloured"] = "counts",
) -> Study:
    """A batch of `count` spectra, or an image of so many columns and rows.

    Faint compounds have a matched-filter S/N of `faint_snr`. In an image each fills one disc of about 38
    pixels, and in a batch one of the `groups`. `drift_ppm` is the standard deviation of the calibration.
    """
    rng = np.random.default_rng(seed)
    mz = np.geomspace(2000, 20000, length)
    points = np.arange(length)
    slots = np.arange(0.03 * length, 0.97 * length, (_SPACING + 1) * points_per_width)
    centres = rng.choice(slots, strong + faint, replace=False) + rng.random(strong + faint) * points_per_width
    baseline = background * (0.2 + np.exp(-5 * points / length))
    variance = baseline if noise == "counts" else np.full(length, background)

    def shapes(shift: float) -> tuple[np.ndarray, Floats]:
        reach = int(4 * points_per_width)
        at = (np.rint(centres + shift).astype(int)[:, None] + np.arange(-reach, reach + 1)).clip(
            0, length - 1
        )
        distance = (at - centres[:, None] - shift) / points_per_width
        side = np.where(distance < 0, 1, 1 + tailing) / (1 + tailing / 2)
        return at, np.exp(-_GAUSS * (distance / side) ** 2)

    at, shape = shapes(0.0)
    memory = 0.6 if noise == "coloured" else 0.0
    snr_per_height = np.sqrt((shape**2 / variance[at]).sum(axis=1) * (1 - memory) / (1 + memory))
    heights = np.append(np.geomspace(20, 600, strong), np.full(faint, faint_snr)) / snr_per_height

    if isinstance(count, tuple):
        y, x = np.divmod(np.arange(count[0] * count[1]), count[0])
        discs = rng.uniform(3, np.array(count) - 4, (faint, 2))
        present = np.hypot(x[:, None] - discs[:, 0], y[:, None] - discs[:, 1]) <= 3.5
        labels = {"x": x + 1, "y": y + 1}
    else:
        group = np.arange(count) % groups
        present = group[:, None] == np.arange(faint) % groups
        labels = {"name": np.array([f"s{number:04d}" for number in range(count)])}
        labels |= {"group": np.array([f"g{own}" for own in group])} if groups > 1 else {}

    values = np.empty((len(present), length))
    step = np.log(mz[1] / mz[0])
    for row, drift in enumerate(rng.normal(0, 1e-6 * drift_ppm, len(present))):
        at, shape = shapes(drift / step)
        amounts = heights * np.append(rng.lognormal(0, 0.2, strong), present[row])
        clean = baseline + np.bincount(at.ravel(), (amounts[:, None] * shape).ravel(), length)
        if noise == "counts":
            values[row] = rng.poisson(clean)
        else:
            draws = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=length))
            values[row] = clean + np.sqrt(variance) * draws
    coords = {"mz": mz} | {name: ("spectrum", column) for name, column in labels.items()}
    spectra = xr.DataArray(values, coords, ("spectrum", "mz"), name="intensity")
    masses = np.interp(centres, points, mz)
    return Study(spectra, masses[:strong], masses[strong:], present, 1 / (step * points_per_width))
