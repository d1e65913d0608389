"""A spectrum filtered at the scale of its peaks, on a grid with about four points to a peak width."""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.auto.filters import FWHM_PER_SIGMA, convolve_at, gaussian, mexican_hat
from msw_flow.kernels.jit import Floats, Ints, flag, inner, integer

CELL = 4  # Points to a cell. Derived: fewer would lose a maximum between neighbours one width apart.
NARROWEST = 1.8  # A narrower peak is one sample. Tuned on edge cases.

# The standard deviations of the three filters, in those of the peaks. Tuned on simulations.
_SMOOTH = 0.9
HAT = 1.3
_SHARP = 0.7
FINEST = 0.7  # In samples. Derived: a hat any finer is the second difference.
_REMAKE = 0.03  # A filter is made anew once the width has changed by this share. Tuned for speed.


class Row(NamedTuple):
    """One filter's output."""

    values: Floats
    power: Floats  # The variance that white noise of variance 1 leaves in each cell.


class Trace(NamedTuple):
    grid: Ints  # The sample of each point. Peaks narrower than a cell get a point at every sample.
    width: Floats  # The width expected in each cell.
    smooth: Row  # A Gaussian: the matched filter, which needs a baseline.
    hat: Row  # A Mexican hat, which needs none.
    sharp: Row  # A narrow Mexican hat, which parts close neighbours.


@inner
def trace(y: Floats, knots: Floats) -> Trace:
    """Filter `y` for peaks whose width runs through `knots`, which are evenly spaced from end to end."""
    bounded = np.empty(len(knots))
    for k in range(len(knots)):
        bounded[k] = min(max(knots[k], NARROWEST), len(y) / CELL)
    grid, width = lay_grid(bounded, len(y))
    per_cell = integer(CELL)
    smooth = follow(y, grid, per_cell, sigmas(width, _SMOOTH, FINEST), flag(False))
    hat = follow(y, grid, per_cell, sigmas(width, HAT, FINEST), flag(True))
    sharp = follow(y, grid, per_cell, sigmas(width, _SHARP, FINEST), flag(True))
    return Trace(grid, width, smooth, hat, sharp)


@inner
def sigmas(width: Floats, share: float, least: float) -> Floats:
    """This `share` of the standard deviation of peaks of each width."""
    sigma = np.empty(len(width))
    for c in range(len(width)):
        sigma[c] = max(width[c] * (share / FWHM_PER_SIGMA), least)
    return sigma


@inner
def lay_grid(knots: Floats, length: int) -> tuple[Ints, Floats]:
    """The sample of each point, and the width in each cell."""
    grid = np.empty(length, np.int64)
    width = np.empty(length // CELL + 1)
    knots_per_sample = (len(knots) - 1) / length
    count = 0
    at = 0.0
    while at < length - 0.5:
        k = int(at * knots_per_sample)
        here = knots[k] + (at * knots_per_sample - k) * (knots[k + 1] - knots[k])
        width[count // CELL] = here
        for _ in range(CELL):
            if at < length - 0.5:
                grid[count] = int(at + 0.5)
                count += 1
                at += max(here / CELL, 1.0)
    return grid[:count], width[: -(-count // CELL)]


@inner
def follow(y: Floats, places: Ints, per_cell: int, sigma: Floats, hat: bool) -> Row:
    """A hat or a Gaussian at `places`. Each cell has `per_cell` of them, and its own `sigma`."""
    values = np.empty(len(places))
    power = np.empty(len(sigma))
    first = 0
    while first < len(sigma):
        weights = mexican_hat(sigma[first]) if hat else gaussian(sigma[first])
        energy = 0.0
        for k in range(len(weights)):
            energy += weights[k] * weights[k]
        end = first
        while end < len(sigma) and abs(sigma[end] - sigma[first]) <= _REMAKE * sigma[first]:
            power[end] = energy
            end += 1
        low, high = first * per_cell, end * per_cell
        convolve_at(y, weights, places[low:high], values[low:high])
        first = end
    return Row(values, power)


@inner
def points_above(row: Floats, noise: Floats, score: float) -> Ints:
    """The points at which `row` has this score, given the `noise` of each cell. It has no branches."""
    points = np.empty(len(row) + 1, np.int64)
    count = np.uint64(0)  # Unsigned indexes need no check for counting from the end.
    for j in range(np.uint64(len(row))):
        points[count] = j
        count += np.uint64(row[j] >= score * noise[j // np.uint64(CELL)])
    return points[:count]
