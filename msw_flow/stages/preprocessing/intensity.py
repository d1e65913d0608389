"""Stages that change intensities and leave the axis: transforms, smoothing, baselines and scaling."""

from collections.abc import Callable
from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from pydantic import model_validator

from msw_flow.engine.rows import Floats, Spectrum, SpectrumError, each, transformed
from msw_flow.engine.stage import stage
from msw_flow.parameters import Options, param

_TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {
    "sqrt": np.sqrt,
    "log": np.log1p,
    "log2": lambda y: np.log1p(y) / np.log(2),
    "log10": lambda y: np.log1p(y) / np.log(10),
}
_MEASURES: dict[str, Callable[[Spectrum], Any]] = {
    "tic": lambda one: one.y.sum(),
    "area": lambda one: np.trapezoid(one.y, one.mz),
    "rms": lambda one: np.sqrt(np.einsum("i,i", one.y, one.y) / len(one.y)),
    "median": lambda one: np.median(one.y),
    "max": lambda one: one.y.max(),
}
_WINDOWED = ("snip", "tophat", "median", "rolling_ball")
_PENALISED = ("asls", "arpls", "airpls")


class TransformOptions(Options):
    method: Literal["sqrt", "log", "log2", "log10"] = param(
        "sqrt", "Square root, or a logarithm of 1 + intensity."
    )


@stage(TransformOptions)
def transform(spectra: xr.DataArray, options: TransformOptions) -> xr.DataArray:
    """Even out the variance of intensities. Zero stays zero, and negative values keep their sign.

    Returns
    -------
    The spectra, on the same axis.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> bool(spectra.msw.transform().max() == spectra.max() ** 0.5)
    True
    """
    function = _TRANSFORMS[options.method]
    return transformed(spectra, lambda one: np.copysign(function(np.abs(one.y)), one.y))


class SavgolOptions(Options):
    window: int = param(11, "Odd width of the fit. Keep it below the peaks' FWHM.", unit="points", ge=3)
    order: int = param(3, "Degree of the polynomial. Higher keeps more detail and more noise.", ge=0, le=10)

    @model_validator(mode="after")
    def _can_be_fitted(self) -> Self:
        if self.window % 2 == 0 or self.window <= self.order:
            raise ValueError(f"window must be odd and greater than order ({self.order}); got {self.window}")
        return self


@stage(SavgolOptions)
def smooth_savgol(spectra: xr.DataArray, options: SavgolOptions) -> xr.DataArray:
    """Smooth with a Savitzky-Golay filter. The window shrinks to fit a shorter spectrum.

    Returns
    -------
    The smoothed spectra, on the same axis.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> spectra.msw.smooth_savgol(window=9).shape
    (2, 1000)
    """
    from scipy.signal import savgol_filter

    def smooth(one: Spectrum) -> Floats:
        window = min(options.window, len(one.y) - 1 + len(one.y) % 2)
        if window <= options.order or np.ptp(one.y) == 0:  # Rounding must not give a flat line a texture.
            return one.y
        return savgol_filter(one.y, window, options.order)

    return transformed(spectra, smooth)


class BaselineOptions(Options):
    method: Literal["snip", "tophat", "median", "rolling_ball", "rubberband", "asls", "arpls", "airpls"] = (
        param("snip", "The algorithm, from pybaselines. 'rubberband' is the lower convex hull.")
    )
    half_window: int = param(
        100,
        f"For {', '.join(_WINDOWED)}: at least the width of the widest peak. Less follows the signal closer.",
        unit="points",
        ge=1,
    )
    stiffness: float = param(
        1e8, f"For {', '.join(_PENALISED)}: the penalty on bends, lambda.", gt=0, le=1e14
    )
    keep: Literal["signal", "baseline"] = param("signal", "Give what is above the baseline, or the baseline.")
    ends: Literal["extend", "keep"] = param(
        "extend",
        "For snip, where a window passes the spectrum's end: continue the spectrum as a line, or leave the "
        "point as it is, as MALDIquant does.",
    )

    @model_validator(mode="after")
    def _applies(self) -> Self:
        for name, methods in (("half_window", _WINDOWED), ("stiffness", _PENALISED), ("ends", ("snip",))):
            if name in self.changed() and self.method not in methods:
                raise ValueError(f"{name} is for {', '.join(methods)}, not for '{self.method}'")
        return self


def _baseline(one: Spectrum, options: BaselineOptions) -> Floats:
    from pybaselines import Baseline

    lowest, span = one.y.min(), np.ptp(one.y)
    if len(one.y) < 5:
        return np.full(len(one.y), lowest)
    if np.abs(one.y - np.linspace(one.y[0], one.y[-1], len(one.y))).max() <= 1e-12 * span:
        return one.y  # A straight line has no hull, and no residuals to weigh.
    settings: dict[str, Any] = {}
    half_window = min(options.half_window, (len(one.y) - 1) // 2)
    if options.method == "snip":
        settings = {"max_half_window": half_window, "decreasing": True}
        if options.ends == "keep":  # Nothing is clipped to a mean of neighbours of which one is infinite.
            settings["pad_kwargs"] = {"mode": "constant", "constant_values": np.inf}
    elif options.method in _WINDOWED:
        settings = {"half_window": half_window}
    elif options.method in _PENALISED:
        settings = {"lam": options.stiffness}
    name = "noise_median" if options.method == "median" else options.method
    # On a unit scale, the solvers' tolerances mean the same for every spectrum.
    fitted, _ = getattr(Baseline(check_finite=False, assume_sorted=True), name)(
        (one.y - lowest) / span, **settings
    )
    return lowest + span * fitted


@stage(BaselineOptions)
def remove_baseline(spectra: xr.DataArray, options: BaselineOptions) -> xr.DataArray:
    """Estimate each spectrum's baseline and subtract it.

    Returns
    -------
    The spectra above their baselines, or the baselines, on the same axis.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> bool(spectra.msw.remove_baseline().mean() < spectra.mean())
    True
    """
    if options.keep == "baseline":
        return transformed(spectra, lambda one: _baseline(one, options))
    return transformed(spectra, lambda one: one.y - _baseline(one, options))


class NormalizeOptions(Options):
    method: Literal["tic", "area", "rms", "median", "max"] = param(
        "tic", "What to make equal: the sum of intensities, their integral over m/z, or a statistic of them."
    )
    target: float = param(1.0, "The value that this measure has afterwards.", gt=0)


@stage(NormalizeOptions)
def normalize(spectra: xr.DataArray, options: NormalizeOptions) -> xr.DataArray:
    """Scale each spectrum so that a measure of its size equals `target`. One of zeros stays as it is.

    Returns
    -------
    The scaled spectra, on the same axis.

    Examples
    --------
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2, length=1000)
    >>> spectra.msw.normalize(method="max").max("mz").values
    array([1., 1.])
    """
    # Runs repeat this in every pass over the spectra, so it writes each value only once.
    values = spectra.values
    scaled = np.empty(spectra.shape)
    for one in each(spectra):
        size = _MEASURES[options.method](one) if len(one.y) else 0
        if size <= 0 and one.y.any():
            raise SpectrumError(
                one.row, f"cannot be normalised: its {options.method} is {size:g}. Use the method 'rms'."
            )
        np.divide(values[one.row], size / options.target if size > 0 else 1, scaled[one.row], dtype=float)
    return spectra.copy(deep=False, data=scaled)
