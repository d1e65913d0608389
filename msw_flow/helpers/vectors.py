"""MassSpecWavelet's small functions of one vector."""

from typing import Any

import numpy as np

from msw_flow.errors import ConfigError, InputError, suggest
from msw_flow.kernels.cwt.maxima import row_maxima, window_sizes
from msw_flow.kernels.jit import Floats, Ints

_ALGORITHMS = ("faster", "classic", "new")


def _vector(values: Any) -> Floats:
    vector = np.array(values, float)
    if vector.ndim != 1 or not np.isfinite(vector).all():
        raise InputError("Expected one vector of finite numbers.")
    return vector


def find_maxima(values: Any, window: float = 5, algorithm: str = "faster") -> Ints:
    """Positions of the local maxima, by one of the algorithms of `local_maxima`.

    >>> find_maxima([0, 1, 5, 1, 0, 0, 2, 0, 0, 0], window=4)
    array([2, 6])
    """
    if algorithm not in _ALGORITHMS:
        raise ConfigError(f"Unknown algorithm '{algorithm}'. {suggest(algorithm, _ALGORITHMS)}")
    if not 1 <= window < np.inf:
        raise ConfigError(f"window must be at least 1, and is {window}.")
    return row_maxima(_vector(values), float(window), -np.inf, algorithm == "new")


def maximum_window_sizes(values: Any, cap: int | None = None) -> Ints:
    """At each maximum, the length of the longest run around it with no higher value; elsewhere 0.

    >>> maximum_window_sizes([0, 9, 0, 5, 0, 3, 0], cap=6)
    array([0, 6, 0, 5, 0, 3, 0])
    """
    sizes = window_sizes(_vector(values))
    return sizes if cap is None else np.minimum(sizes, cap)


def ridge_length(coefficients: Any, threshold: float = 0.5) -> int:
    """A ridge's points from the finest to the last one above `threshold` times the largest. NaN is skipped.

    >>> ridge_length([5, 4, 3, 2, 1])
    3
    """
    values = np.asarray(coefficients, float)
    values = _vector(values[~np.isnan(values)] if values.ndim == 1 else values)
    strong = np.flatnonzero(values > threshold * values.max(initial=-np.inf))
    return int(strong[-1]) + 1 if len(strong) else min(len(values), 1)
