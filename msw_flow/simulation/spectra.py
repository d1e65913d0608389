"""Seeded time-of-flight spectra with known peaks, for examples, tests and benchmarks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError, suggest

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


class _Kind(NamedTuple):
    mz: tuple[float, float]
    length: int
    peaks: int
    fwhm: tuple[float, float]  # In samples, at the two ends of the axis.
    heights: tuple[float, float]
    background: float
    gain: float  # Variance per unit of intensity: counting noise.
    floor: float  # Standard deviation of the electronic noise.
    correlation: float = 0.0  # Between neighbouring samples of noise.
    tailing: float = 0.0
    isotopes: bool = False


KINDS = {
    "linear": _Kind((2000, 20000), 20000, 100, (10, 30), (25, 6000), 900, 2.0, 6.0, tailing=0.3),
    "crowded": _Kind((2000, 20000), 20000, 350, (9, 22), (25, 6000), 500, 1.5, 5.0, tailing=0.2),
    "broad": _Kind((2000, 150000), 36000, 45, (25, 280), (15, 4000), 1500, 3.0, 15.0, tailing=0.4),
    "reflector": _Kind((800, 3500), 80000, 70, (3.5, 6), (20, 4000), 30, 1.5, 5.0, isotopes=True),
    "lowcount": _Kind((300, 1200), 8000, 70, (5, 9), (1.5, 120), 0.6, 1.0, 0.0),
    "coloured": _Kind((2000, 20000), 20000, 90, (14, 34), (40, 8000), 800, 1.5, 5.0, 0.75, 0.3),
    "blank": _Kind((2000, 20000), 20000, 0, (10, 30), (25, 6000), 900, 2.0, 6.0),
}


class Simulation(NamedTuple):
    """Spectra, and one row for each peak planted in them.

    `peaks` has the columns `spectrum`, `compound`, `mz` (the apex), `height` (above the baseline),
    `fwhm`, `area`, `snr` (of an ideal matched filter), `marker` (differs between groups or regions)
    and `required` (`snr` is at least 6 and no neighbour buries the peak).
    """

    spectra: xr.DataArray
    peaks: pd.DataFrame


def simulate_spectra(count: int = 1, kind: str = "linear", seed: int = 0, **options: Any) -> xr.DataArray:
    """Simulated spectra with dimensions `spectrum` and `mz`. See `simulate_with_truth` for the options.

    Parameters
    ----------
    count, kind, seed
        How many spectra, of what instrument, and which draw.

    Returns
    -------
    The spectra, in memory.

    Examples
    --------
    >>> simulate_spectra(3, length=5000).shape
    (3, 5000)
    """
    return simulate_with_truth(count, kind, seed, **options).spectra


def simulate_with_truth(
    count: int = 1,
    kind: str = "linear",
    seed: int = 0,
    *,
    length: int | None = None,
    peaks: int | None = None,
    width: float = 1.0,
    noise: float = 1.0,
    tailing: float | None = None,
    correlation: float | None = None,
    shared: bool = True,
    groups: int = 1,
    effect: float = 4.0,
    drift_ppm: float = 0.0,
) -> Simulation:
    """Simulated spectra together with their planted peaks.

    Parameters
    ----------
    count, seed
        How many spectra, and which draw. The first spectra do not change when `count` grows.
    kind
        `linear`, `crowded`, `broad`, `reflector`, `lowcount`, `coloured` or `blank`.
    length, peaks
        Samples and compounds per spectrum. By default the number of compounds follows the length.
    width, noise
        Factors on the kind's peak width (in samples) and on its noise.
    tailing
        How much wider the right half of a peak is than the left: 0 is symmetric, 1 twice as wide.
    correlation
        Of the noise in neighbouring samples, from 0 up to 1.
    shared
        Whether all spectra hold the same compounds, in varying amounts, or each its own.
    groups, effect
        Spectra take turns in `groups` groups (coordinate `group`: A, B, ...). Each group has its
        own marker compounds, which are `effect` times as abundant there.
    drift_ppm
        Standard deviation of each spectrum's calibration error (coordinate `drift_ppm`).

    Returns
    -------
    The `spectra`, and the planted `peaks`, with a row for each.

    Examples
    --------
    >>> len(simulate_with_truth(2, length=4000, peaks=5).peaks)
    10
    """
    if kind not in KINDS:
        raise ConfigError(f"There is no kind of simulation '{kind}'. {suggest(kind, KINDS)}")
    model = KINDS[kind]
    length = model.length if length is None else length
    peaks = round(model.peaks * length / model.length / max(width, 1)) if peaks is None else peaks
    model = model._replace(
        length=length,
        peaks=peaks,
        fwhm=(model.fwhm[0] * width, model.fwhm[1] * width),
        gain=model.gain * noise**2,
        floor=model.floor * noise,
        tailing=model.tailing if tailing is None else tailing,
        correlation=model.correlation if correlation is None else correlation,
    )
    for rule, holds in {
        "count must be at least 1": count >= 1,
        "length must be at least 2": length >= 2,
        "width and effect must be positive": width > 0 and effect > 0,
        "peaks, noise, tailing and drift_ppm cannot be negative": min(peaks, noise, model.tailing, drift_ppm)
        >= 0,
        "correlation must be at least 0 and below 1": 0 <= model.correlation < 1,
        "groups must be from 1 to 26": 1 <= groups <= 26,
    }.items():
        if not holds:
            raise ConfigError(f"Cannot simulate spectra: {rule}.")

    mz = np.linspace(np.sqrt(model.mz[0]), np.sqrt(model.mz[1]), length) ** 2
    data, drifts, tables = np.empty((count, length)), np.empty(count), []
    compounds = _compounds(model, mz, np.random.default_rng([seed, 0]))
    for k in range(count):
        rng = np.random.default_rng([seed, 1, k])
        own = dict(compounds if shared else _compounds(model, mz, rng))
        owner = own["compound"] % (5 * groups)
        own["marker"] = (owner < groups) & (groups > 1)
        amount = rng.lognormal(0, 0.2, peaks)[own["compound"]]
        own["height"] = own["height"] * amount * np.where(own["marker"] & (owner == k % groups), effect, 1)
        drifts[k] = rng.normal(0, drift_ppm)
        own["mz"] = own["mz"] * (1 + 1e-6 * drifts[k])
        data[k], measured = _render(model, mz, own, rng)
        tables.append({"spectrum": np.full(len(own["mz"]), k), **own, **measured})

    coords: dict[str, Any] = {"mz": mz, "name": ("spectrum", [f"{kind}_{k:03d}" for k in range(count)])}
    if groups > 1:
        coords["group"] = ("spectrum", [chr(ord("A") + k % groups) for k in range(count)])
    if drift_ppm:
        coords["drift_ppm"] = ("spectrum", drifts)
    columns = ["spectrum", "compound", "mz", "height", "fwhm", "area", "snr", "marker", "required"]
    return Simulation(
        xr.DataArray(data, coords, ("spectrum", "mz"), name="intensity"),
        pd.DataFrame({name: np.concatenate([table[name] for table in tables]) for name in columns}),
    )


def simulate_image(
    columns: int = 16,
    rows: int = 12,
    kind: str = "linear",
    seed: int = 0,
    *,
    missing: float = 0.05,
    **options: Any,
) -> xr.DataArray:
    """An image of a disc on a background, each with its own marker compounds.

    Pixels lie along `spectrum`, with coordinates `x` and `y` (from 1) and `region` (`disc` or
    `background`). A share `missing` of them is left out. `attrs["disc_mz"]` and
    `attrs["background_mz"]` list the markers, strongest first. Other options are those of
    `simulate_with_truth`, with 4,000 samples and an `effect` of 8 unless given.

    Parameters
    ----------
    columns, rows
        The image's size, in pixels.
    kind, seed
        The instrument, and which draw.
    missing
        The share of pixels without a spectrum.

    Returns
    -------
    A spectrum for each pixel, in memory.

    Examples
    --------
    >>> simulate_image(4, 3, missing=0).x.values.tolist()[:5]
    [1, 2, 3, 4, 1]
    """
    if min(columns, rows) < 1 or not 0 <= missing < 1:
        raise ConfigError("An image needs at least one row and column, and `missing` from 0 up to 1.")
    total = columns * rows
    kept = np.sort(np.random.default_rng([seed, 2]).permutation(total)[int(missing * total) :])
    y, x = np.divmod(kept, columns)
    inside = np.hypot(x - (columns - 1) / 2, y - (rows - 1) / 2) <= min(columns, rows) / 3
    # Spectra alternate between the two groups, so each region draws from its own half.
    chosen = np.where(inside, 2 * np.cumsum(inside) - 2, 2 * np.cumsum(~inside) - 1)
    options = {"length": 4000, "effect": 8.0, **options, "groups": 2, "shared": True}
    spectra, peaks = simulate_with_truth(max(int(chosen.max()) + 1, 2), kind, seed, **options)
    markers = peaks[peaks["marker"] & (peaks["spectrum"] == 0)].sort_values("height", ascending=False)
    in_disc = markers["compound"] % 2 == 0
    return (
        spectra.isel(spectrum=chosen)
        .drop_vars("group")
        .assign_coords(
            name=("spectrum", [f"x{i + 1}_y{j + 1}" for i, j in zip(x, y, strict=True)]),
            x=("spectrum", x + 1),
            y=("spectrum", y + 1),
            region=("spectrum", np.where(inside, "disc", "background")),
        )
        .assign_attrs(disc_mz=markers["mz"][in_disc].tolist(), background_mz=markers["mz"][~in_disc].tolist())
    )


def _compounds(model: _Kind, mz: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Positions, heights and widths (in samples) of the peaks of one mixture."""
    place = np.sort(0.02 + 0.95 * rng.random(model.peaks) ** 1.2)
    centre = np.interp(place, np.linspace(0, 1, len(mz)), mz)
    low, high = np.log(model.heights)
    height = np.exp(low + (high - low) * rng.random(model.peaks) ** 1.3) * (1 - 0.6 * place)
    samples = np.interp(place, (0, 1), model.fwhm) * rng.uniform(0.9, 1.1, model.peaks)
    compound = np.arange(model.peaks)
    if model.isotopes:  # A peptide gains one heavy atom per 1,800 Da, on average.
        heavy = np.arange(4)
        share = (centre[:, None] / 1800) ** heavy / [1, 1, 2, 6]
        height = (height[:, None] * share / share.max(1, keepdims=True)).ravel()
        centre = (centre[:, None] + 1.00235 * heavy).ravel()
        samples, compound = samples.repeat(4), compound.repeat(4)
    order = np.argsort(centre)
    return {
        "compound": compound[order],
        "mz": centre[order],
        "height": height[order],
        "samples": samples[order],
    }


def _render(
    model: _Kind, mz: np.ndarray, peaks: dict[str, np.ndarray], rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """One noisy spectrum, and the columns that describe its peaks."""
    n, rho = len(mz), model.correlation
    place = np.linspace(0, 1, n)
    hump = 0.2 * np.exp(-0.5 * ((place - rng.uniform(0.25, 0.5)) / 0.09) ** 2)
    baseline = model.background * rng.uniform(0.8, 1.2) * (0.1 + 0.9 * np.exp(-7 * place) + hump)
    centres, heights, widths = np.interp(peaks["mz"], mz, np.arange(n)), peaks["height"], peaks["samples"]
    signal, profiles = np.zeros(n), []
    for centre, height, fwhm in zip(centres, heights, widths, strict=True):
        left = 2 * fwhm / FWHM_PER_SIGMA / (2 + model.tailing)
        right = left * (1 + model.tailing)
        at = np.arange(max(int(centre - 6 * left), 0), min(int(centre + 6 * right) + 2, n))
        profile = height * np.exp(-0.5 * ((at - centre) / np.where(at < centre, left, right)) ** 2)
        signal[at] += profile
        profiles.append((at, profile))

    clean = baseline + signal
    variance = model.gain * clean + model.floor**2
    if model.floor == 0 and model.gain > 0 and rho == 0:
        noisy = model.gain * rng.poisson(clean / model.gain)
    else:
        memory = rho ** np.arange(1 + int(np.log(1e-4) / np.log(rho)) if rho else 1)
        draws = np.convolve(rng.normal(size=n + len(memory) - 1), memory / np.linalg.norm(memory), "valid")
        noisy = clean + np.sqrt(variance) * draws

    with np.errstate(divide="ignore"):
        snr = np.sqrt([np.sum(profile**2 / variance[at]) * (1 - rho) / (1 + rho) for at, profile in profiles])
    others = np.interp(centres, np.arange(n), signal) - heights
    gaps = np.diff(centres, prepend=-np.inf, append=np.inf)
    apart = np.minimum(gaps[:-1], gaps[1:]) >= widths
    fwhm = widths * np.interp(centres, np.arange(n), np.gradient(mz))
    return noisy, {
        "fwhm": fwhm,
        "area": heights * fwhm * np.sqrt(2 * np.pi) / FWHM_PER_SIGMA,
        "snr": snr,
        "required": (snr >= 6) & apart & (others < 0.25 * heights),
    }
