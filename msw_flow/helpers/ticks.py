"""Between the clock ticks of a time-of-flight instrument and m/z."""

from __future__ import annotations  # So that help() shows ArrayLike by its name.

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msw_flow.errors import ConfigError
from msw_flow.parameters import Options, param

_MOST_NUMBERS = 10**8


class Clock(Options):
    """m/z = voltage * (a * (tick * interval - t0)^2 + b). The defaults are MassSpecWavelet's."""

    t0: float = param(9e-8, "Delay before the flight.", unit="s")
    a: float = param(336301655.051424, "Slope of the calibration.", gt=0)
    b: float = param(0, "Offset of the calibration.")
    voltage: float = param(20000, "Accelerating voltage.", unit="V", gt=0)
    interval: float = param(4e-9, "Time between ticks.", unit="s", gt=0)


class _Tolerance(Options):
    error: float = param(..., "Tolerance, as a share of the m/z.", ge=0, lt=1)


def _finite(values: ArrayLike, name: str) -> NDArray[np.float64]:
    try:
        numbers = np.asarray(values, float)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise ConfigError(f"{name} must be finite numbers.", key=name)
    return numbers


def tick_to_mz(ticks: ArrayLike, **clock: float) -> NDArray[np.float64]:
    """The m/z at clock ticks: `voltage * (a * (ticks * interval - t0)**2 + b)`.

    Parameters
    ----------
    ticks
        Counts of the instrument's clock.
    **clock
        The calibration. Its defaults describe the Ciphergen instrument of MassSpecWavelet's example.

    Returns
    -------
    An m/z for each tick, in the shape of `ticks`.

    Examples
    --------
    >>> tick_to_mz([1000, 8086]).round(2)
    array([ 102.83, 6997.23])
    """
    c = Clock(**clock)
    return (c.a * (_finite(ticks, "ticks") * c.interval - c.t0) ** 2 + c.b) * c.voltage


def mz_to_tick(mz: ArrayLike, **clock: float) -> NDArray[np.int64]:
    """The last clock tick at or before each m/z.

    Parameters
    ----------
    mz
        One m/z or several.
    **clock
        The calibration. Its defaults describe the Ciphergen instrument of MassSpecWavelet's example.

    Returns
    -------
    A whole number for each m/z, in the shape of `mz`.

    Examples
    --------
    >>> mz_to_tick([7034, 12230])
    array([ 8107, 10682])
    """
    c = Clock(**clock)
    square = (_finite(mz, "mz") / c.voltage - c.b) / c.a
    if (square < 0).any():
        raise ConfigError(f"This calibration has no tick for an m/z below {c.b * c.voltage:g}.", key="mz")
    return np.floor((np.sqrt(square) + c.t0) / c.interval).astype(np.int64)


def _limits(mz: ArrayLike, error: float) -> NDArray[np.float64]:
    """Two rows: the lower and the upper limits."""
    error = _Tolerance(error=error).error
    return np.sort(np.outer([1 - error, 1 + error], _finite(mz, "mz")), axis=0)


def _union(limits: NDArray[Any]) -> NDArray[np.int64]:
    """The whole numbers of some closed ranges, sorted, each once."""
    low, high = np.sort(limits, axis=1).astype(np.int64)
    low[1:] = np.maximum(low[1:], high[:-1] + 1)
    counts = high - low + 1
    if counts.sum() > _MOST_NUMBERS:
        raise ConfigError(f"These ranges hold {counts.sum():,} numbers. Lower error.", key="error")
    return np.arange(counts.sum()) + np.repeat(low - (np.cumsum(counts) - counts), counts)


def mz_near_ticks(ticks: ArrayLike, error: float = 0.003, **clock: float) -> NDArray[np.int64]:
    """The whole m/z values that lie near the m/z of any of the ticks.

    Parameters
    ----------
    ticks
        Counts of the instrument's clock.
    error
        The tolerance, as a share of the m/z.
    **clock
        The calibration. Its defaults describe the Ciphergen instrument of MassSpecWavelet's example.

    Returns
    -------
    The m/z values in ascending order, each once.

    Examples
    --------
    >>> mz_near_ticks([2000, 2001])
    array([420, 421, 422, 423])
    """
    return _union(np.rint(_limits(tick_to_mz(ticks, **clock), error)))


def ticks_near_mz(mz: ArrayLike, error: float = 0.003, **clock: float) -> NDArray[np.int64]:
    """The clock ticks that lie near any of the m/z values.

    Parameters
    ----------
    mz
        One m/z or several.
    error
        The tolerance, as a share of the m/z.
    **clock
        The calibration. Its defaults describe the Ciphergen instrument of MassSpecWavelet's example.

    Returns
    -------
    The ticks in ascending order, each once.

    Examples
    --------
    >>> ticks_near_mz(7034, error=0.0002)
    array([8106, 8107])
    """
    return _union(mz_to_tick(_limits(mz, error), **clock))
