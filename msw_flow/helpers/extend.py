"""Lengthening signals before a transform."""

from __future__ import annotations  # So that help() shows ArrayLike by its name.

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from msw_flow.errors import InputError
from msw_flow.parameters import Options, param

Method = Literal["reflection", "open", "circular"]
Direction = Literal["right", "left", "both"]

_MODES: dict[str, Any] = {"reflection": "symmetric", "open": "edge", "circular": "wrap"}


class _Extension(Options):
    count: int = param(..., "Points to add at each chosen end.", ge=0, le=2**31)
    method: Method = param(..., "Mirror the signal, repeat its end value, or wrap round.")
    direction: Direction = param(..., "The end to extend.")


class _Multiple(Options):
    levels: int | None = param(..., "The exponent, or None for the least that holds the signal.", ge=0, le=31)
    base: int = param(..., "The base.", ge=2)


def _signals(values: ArrayLike, axis: int) -> NDArray[Any]:
    array = np.asarray(values)
    if not -array.ndim <= axis < array.ndim or not array.shape[axis]:
        raise InputError(f"An array of shape {array.shape} has no points to extend along axis {axis}.")
    return array


def extend_length(
    values: ArrayLike,
    count: int,
    method: Method = "reflection",
    direction: Direction = "right",
    axis: int = -1,
) -> NDArray[Any]:
    """Lengthen signals by some points, at one end or at each.

    Parameters
    ----------
    values
        One signal, or an array of them.
    count
        The points to add at each chosen end.
    method
        "reflection" mirrors the signal with its end point repeated, "open" repeats the end point, and
        "circular" continues from the other end.
    direction
        The end to extend.
    axis
        The axis along which the signals run.

    Returns
    -------
    A longer copy of `values`.

    Examples
    --------
    >>> extend_length([1, 2, 3, 4], 2, direction="both")
    array([2, 1, 1, 2, 3, 4, 4, 3])
    """
    array, count = _signals(values, axis), _Extension(count=count, method=method, direction=direction).count
    widths = [(0, 0)] * array.ndim
    widths[axis] = (0 if direction == "right" else count, 0 if direction == "left" else count)
    return np.pad(array, widths, mode=_MODES[method])


def extend_n_base(
    values: ArrayLike,
    levels: int | None = 1,
    base: int = 2,
    method: Method = "reflection",
    direction: Direction = "right",
    axis: int = -1,
) -> NDArray[Any]:
    """Lengthen signals to a multiple of `base**levels` points.

    Parameters
    ----------
    values
        One signal, or an array of them.
    levels
        The exponent, or None for the least power of `base` that holds the signal.
    base
        The base.
    method, direction, axis
        As for `extend_length`. As in R, "both" adds the missing count at each end.

    Returns
    -------
    A longer copy of `values`.

    Examples
    --------
    >>> extend_n_base([1, 2, 3, 4, 5], levels=2, method="open")
    array([1, 2, 3, 4, 5, 5, 5, 5])
    """
    array, to = _signals(values, axis), _Multiple(levels=levels, base=base)
    n, size = array.shape[axis], to.base ** (to.levels or 0)
    while to.levels is None and size < n:
        size *= to.base
    return extend_length(array, -n % size, method, direction, axis)
