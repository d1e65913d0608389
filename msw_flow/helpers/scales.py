"""CWT scales that suit peaks of a known width, by the advice of MassSpecWavelet's manual."""

from __future__ import annotations  # So that help() shows ArrayLike by its name.

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msw_flow.errors import ConfigError
from msw_flow.parameters import Options, param

Spacing = Literal["power", "geometric"]

_GROWTH = 1.18


class _Request(Options):
    width: float = param(..., "The peak's sigma or half width, in points or, with mz, in m/z.", gt=0)
    at: float | None = param(..., "Where on the axis the peak has that width.", unit="m/z")
    count: int | None = param(..., "Number of scales.", ge=2, le=1000)
    spacing: Spacing = param(..., "How the scales are spread.")


def _step(mz: ArrayLike, at: float | None) -> float:
    """The distance between points near `at`, or overall. Medians pass over gaps and repeats."""
    axis = np.asarray(mz, float)
    if axis.ndim != 1:
        raise ConfigError(f"mz must be the axis of one spectrum, and has shape {axis.shape}.", key="mz")
    axis = np.unique(axis[np.isfinite(axis)])
    if len(axis) < 2:
        raise ConfigError("mz must hold at least two different values.", key="mz")
    if at is not None:
        if not axis[0] <= at <= axis[-1]:
            raise ConfigError(f"at is {at:g}, outside the axis ({axis[0]:g} to {axis[-1]:g}).", key="at")
        middle = int(np.searchsorted(axis, at))
        axis = axis[max(middle - 5, 0) : middle + 6]
    return float(np.median(np.diff(axis)))


def _scales(factor: float, mz: ArrayLike | None, asked: _Request) -> NDArray[np.float64]:
    if mz is None and asked.at is not None:
        raise ConfigError("at needs mz, the axis on which to look it up.", key="at")
    points = asked.width if mz is None else asked.width / _step(mz, asked.at)
    largest = factor * points
    if largest <= 1:
        remedy = "If it is in m/z, give the axis as mz." if mz is None else "The axis does not resolve it."
        raise ConfigError(f"A width of {points:.3g} points is below the finest scale. {remedy}", key="width")
    if asked.spacing == "power":
        return 1 + (largest - 1) * np.linspace(0, 1, asked.count or 32) ** _GROWTH
    return np.geomspace(1, largest, asked.count or 1 + int(np.ceil(np.log(largest) / np.log(_GROWTH))))


def gaussian_scales(
    sigma: float,
    *,
    mz: ArrayLike | None = None,
    at: float | None = None,
    count: int | None = None,
    spacing: Spacing = "power",
) -> NDArray[np.float64]:
    """Scales from 1 to 1.9 `sigma` points, for Gaussian peaks.

    Parameters
    ----------
    sigma
        The peaks' FWHM over 2.355: in points or, with `mz`, in m/z.
    mz
        A spectrum's axis, by whose spacing the width is converted to points.
    at
        The m/z at which to take that spacing. By default the median spacing counts.
    count
        How many scales. By default 32 for "power", and for "geometric" enough that neighbours differ by a
        factor of at most 1.18.
    spacing
        "power" spreads the scales as the 1.18th power of even steps, like the example in MassSpecWavelet's
        manual. "geometric" keeps the ratio of neighbours constant.

    Returns
    -------
    Ascending scales, for the parameter `scales` of `cwt`.

    Examples
    --------
    >>> gaussian_scales(10, count=4).round(2)
    array([ 1.  ,  5.92, 12.16, 19.  ])
    """
    return _scales(1.9, mz, _Request(width=sigma, at=at, count=count, spacing=spacing))


def lorentzian_scales(
    half_width: float,
    *,
    mz: ArrayLike | None = None,
    at: float | None = None,
    count: int | None = None,
    spacing: Spacing = "power",
) -> NDArray[np.float64]:
    """Scales from 1 to 2.9 `half_width` points, for Lorentzian peaks.

    Parameters
    ----------
    half_width
        Half the peaks' FWHM: in points or, with `mz`, in m/z.
    mz, at, count, spacing
        As for `gaussian_scales`.

    Returns
    -------
    Ascending scales, for the parameter `scales` of `cwt`.

    Examples
    --------
    >>> lorentzian_scales(5, mz=np.arange(1000, 2000, 0.5), count=3, spacing="geometric").round(2)
    array([ 1.  ,  5.39, 29.  ])
    """
    return _scales(2.9, mz, _Request(width=half_width, at=at, count=count, spacing=spacing))
