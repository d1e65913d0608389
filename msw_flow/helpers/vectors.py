"""MassSpecWavelet's small functions of one vector."""

from __future__ import annotations  # So that help() shows ArrayLike by its name.

import numpy as np
from numpy.typing import ArrayLike

from msw_flow.errors import ConfigError, InputError, suggest
from msw_flow.kernels.cwt.maxima import row_maxima, window_sizes
from msw_flow.kernels.jit import Floats, Ints

_ALGORITHMS = ("faster", "classic", "new")


def _vector(values: ArrayLike) -> Floats:
    vector = np.array(values, float)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise InputError("Expected one vector of finite numbers.")
    return vector


def find_maxima(values: ArrayLike, window: float = 5, algorithm: str = "faster") -> Ints:
    """Find the local maxima of a vector, as `local_maxima` does at each scale.

    Parameters
    ----------
    values
        One vector of finite numbers.
    window
        The points over which a maximum must be the highest.
    algorithm
        "faster", "classic" or "new".

    Returns
    -------
    Their positions, from 0.

    Examples
    --------
    >>> find_maxima([0, 1, 5, 1, 0, 0, 2, 0, 0, 0], window=4)
    array([2, 6])
    """
    if algorithm not in _ALGORITHMS:
        raise ConfigError(f"Unknown algorithm '{algorithm}'. {suggest(algorithm, _ALGORITHMS)}")
    if not 1 <= window < np.inf:
        raise ConfigError(f"window must be at least 1, and is {window}.")
    return row_maxima(_vector(values), float(window), -np.inf, algorithm == "new")


def maximum_window_sizes(values: ArrayLike, cap: int | None = None) -> Ints:
    """Measure how far each maximum of a vector dominates.

    Parameters
    ----------
    values
        One vector of finite numbers.
    cap
        The largest length to report, in points.

    Returns
    -------
    At each maximum, the length of the longest run around it with no higher value. Elsewhere 0.

    Examples
    --------
    >>> maximum_window_sizes([0, 9, 0, 5, 0, 3, 0], cap=6)
    array([0, 6, 0, 5, 0, 3, 0])
    """
    sizes = window_sizes(_vector(values))
    return sizes if cap is None else np.minimum(sizes, cap)


def ridge_length(coefficients: ArrayLike, threshold: float = 0.5) -> int:
    """Measure the strong part of a ridge.

    Parameters
    ----------
    coefficients
        Those along the ridge, from its finest scale. NaN is skipped.
    threshold
        The share of the largest coefficient above which one is strong.

    Returns
    -------
    The number of points from the first to the last strong one.

    Examples
    --------
    >>> ridge_length([5, 4, 3, 2, 1])
    3
    """
    values = np.asarray(coefficients, float)
    values = _vector(values[~np.isnan(values)] if values.ndim == 1 else values)
    strong = np.flatnonzero(values > threshold * values.max(initial=-np.inf))
    return int(strong[-1]) + 1 if len(strong) else min(len(values), 1)
