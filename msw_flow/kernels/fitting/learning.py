"""Learning a spectrum's peak shape from its isolated peaks.

The examples are fitted together. Each has its own height, centre, width and straight baseline, and
all share the shape. Some are pairs that the detector took for one peak. A pair is wider than a
single peak, so the narrowest examples teach first, and then all that agree with what they taught.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.bins import Bins, Noise, envelope_at
from msw_flow.kernels.fitting.noise import estimate_gain, estimate_misfit
from msw_flow.kernels.fitting.priors import priors
from msw_flow.kernels.fitting.shapes import AREA_WEIGHTS, CENTRE, GRID, HEIGHT, WIDTH, Shape, entries
from msw_flow.kernels.jit import Flags, Floats, Ints

# All are tuned on simulated and real spectra. Distances are in widths.
_FEWEST = 3  # With fewer examples, a pair could not be told from the shape.
_MOST = 16  # Of the strongest examples, and again of the strongest narrow ones.
_LEAST_SNR = 8.0
_ISOLATED = 1.8
_SLIGHT = 0.05  # A neighbour lower than this share of a peak does not disturb it.
_WINDOW = 5.0
_CORE = 1.5  # An example is judged by its misfit this near the apex.
_NARROW_SHARE = 0.35
_FIRST_MISFIT = 0.03
_NEIGHBOUR_DOUBT = 0.2  # The relative error of peaks that are no examples, and so are not fitted yet.
_ROUNDS = 4
_NARROW_ROUNDS = 2
_OWN = 5  # Parameters of one example: centre, log width and log height, then the baseline's two.


class Learned(NamedTuple):
    shape: Shape
    noise: Noise
    # What the shape's uncertainty adds to the standard errors of every peak: to that of the
    # centre in widths, and to the relative ones of height and area.
    errors: Floats


class _Windows(NamedTuple):
    """The bins around each example, as rows of equal length."""

    bins: Ints
    used: Flags


def _room(peaks: Floats) -> tuple[Floats, Floats]:
    """How many widths to the left and to the right of each peak the next one that matters lies."""
    centre, width, height = peaks.T
    left = np.full(len(peaks), np.inf)
    right = np.full(len(peaks), np.inf)
    for step in (3, 2, 1):
        gap = centre[step:] - centre[:-step]
        left[step:] = np.where(height[:-step] > _SLIGHT * height[step:], gap, left[step:])
        right[:-step] = np.where(height[step:] > _SLIGHT * height[:-step], gap, right[:-step])
    return left / width, right / width


def _choose(bins: Bins, peaks: Floats, breadth: Floats, isolated: Flags) -> tuple[Ints, Flags]:
    """The examples, and which of them are narrow."""
    centre, width, height = peaks.T
    snr = height / bins.noise_at(centre)
    first, end = np.searchsorted(bins.x, [centre - width, centre + width])
    clipped = np.flatnonzero(bins.clipped)
    whole = (first > 0) & (end < len(bins.x)) & (end - first >= 3)
    whole &= np.searchsorted(clipped, first) == np.searchsorted(clipped, end)
    usable = np.flatnonzero(isolated & whole & (snr >= _LEAST_SNR) & (breadth > 0))
    usable = usable[np.argsort(-snr[usable], kind="stable")][: 5 * _MOST]
    rank = breadth[usable].argsort(kind="stable").argsort()
    narrow = rank < max(_NARROW_SHARE * len(usable), _FEWEST)
    chosen = (np.arange(len(usable)) < _MOST) | (narrow & (np.cumsum(narrow) <= _MOST))
    return usable[chosen], narrow[chosen]


def _windows(bins: Bins, examples: Floats, left: Floats, right: Floats) -> _Windows:
    def radius(room: Floats) -> Floats:
        return examples[:, WIDTH] * np.clip(room - _ISOLATED, 1.0, _WINDOW)

    first = np.searchsorted(bins.x, examples[:, CENTRE] - radius(left))
    end = np.searchsorted(bins.x, examples[:, CENTRE] + radius(right))
    index = first[:, None] + np.arange((end - first).max())
    return _Windows(np.minimum(index, end[:, None] - 1), index < end[:, None])


def _own_columns(shape: Shape, u: Floats, entry: Ints, height: Floats) -> Floats:
    """How each example's bins change with its own parameters."""
    slope = height * np.gradient(shape.values, GRID)[entry]
    return np.stack([-slope, -u * slope, height * shape.values[entry], np.ones(u.shape), u], axis=2)


def _shape_errors(shape: Shape, response: Floats, covariance: Floats) -> Floats:
    """`Learned.errors`. `response` is how the examples' own parameters make up for each weight."""
    centre, width, height = np.median(response, axis=0)[:3]
    area = width + height - AREA_WEIGHTS @ priors().basis / shape.area
    changes = np.array([centre, height, area])
    return np.sqrt(((changes @ covariance) * changes).sum(1).clip(0))


def learn_shape(bins: Bins, peaks: Floats, breadth: Floats) -> Learned | None:
    """The shape of `peaks`, which ascend, or None if too few of them are strong and isolated.

    `breadth` tells how wide each is for its place on the axis, in any unit.
    """
    left, right = _room(peaks)
    chosen, narrow = _choose(bins, peaks, breadth, np.minimum(left, right) >= _ISOLATED)
    if len(chosen) < _FEWEST:
        return None
    examples = peaks[chosen]
    others = np.delete(peaks, chosen, axis=0)
    index, used = _windows(bins, examples, left[chosen], right[chosen])
    used &= ~bins.clipped[index]
    x, y, count, floor = (values[index] for values in (bins.x, bins.y, bins.count, bins.floor))
    basis = priors().basis
    weights = np.zeros(basis.shape[1])
    shape = priors().shape(weights)
    noise = Noise(0.0, _FIRST_MISFIT)
    trust = narrow.astype(float)
    for done in range(1, _ROUNDS + 1):
        centre, width, height = examples.T[:, :, None]
        u = (x - centre) / width
        entry = entries(u)
        neighbours = bins.render(shape, others)[index]
        signal = bins.render(shape, examples)[index] + neighbours
        counted = signal.clip(0) / count
        envelope = height * envelope_at(u)
        doubt = (_NEIGHBOUR_DOUBT * neighbours) ** 2
        variance = floor + bins.colour * noise.gain * counted + doubt
        root = used / np.sqrt(variance + (noise.misfit * envelope) ** 2)

        # Take out of the residual, and of the shape's columns, what each example's own can explain.
        own = _own_columns(shape, u, entry, height) * root[:, :, None]
        shared = np.concatenate([basis[entry], ((y - signal) / height)[:, :, None]], axis=2)
        shared *= (height * root)[:, :, None]
        normal = own.transpose(0, 2, 1) @ own
        normal[:, range(_OWN), range(_OWN)] *= 1 + 1e-9
        normal[:, range(3), range(3)] += 1.0
        solver = np.linalg.inv(normal) @ own.transpose(0, 2, 1)
        response = solver @ shared
        shared -= own @ response

        teaching = trust > 0.01
        stacked = (shared[teaching] * np.sqrt(trust[teaching])[:, None, None]).reshape(-1, shared.shape[2])
        products = stacked.T @ stacked
        gram = products[:-1, :-1]
        better, covariance = priors().posterior(gram, products[-1, :-1] + gram @ weights)
        change = np.append(weights - better, 1.0)
        weights = better
        shape = priors().shape(weights)

        step = (response @ change)[:, :3].clip(-0.3, 0.3)
        examples[:, CENTRE] += step[:, CENTRE] * examples[:, WIDTH]
        examples[:, [WIDTH, HEIGHT]] *= np.exp(step[:, [WIDTH, HEIGHT]])

        core = used & (np.abs(u) < _CORE)
        residual = (shared @ change) / np.where(used, root, np.inf)
        freedom = (1 - (own * solver.transpose(0, 2, 1)).sum(2)).clip(0.02, 1)
        calm = bins.roughness[index] + doubt
        gain = estimate_gain(residual, freedom, calm, counted, core & (trust > 0.5)[:, None])
        variance = floor + bins.colour * gain * counted + doubt
        misfit, agreement = estimate_misfit(residual, freedom, variance, envelope, core)
        noise = Noise(gain, misfit)
        errors = _shape_errors(shape, response[teaching, :, :-1], covariance) if done == _ROUNDS else None
        trust = agreement * (narrow if done < _NARROW_ROUNDS else 1)
        if (trust > 0.5).sum() < 2:
            trust = narrow.astype(float)
    assert errors is not None
    return Learned(shape, noise, errors) if _is_peak(shape) else None


def _is_peak(shape: Shape) -> bool:
    """Examples that agree on nothing can give a curve with a second top, or with no area."""
    return bool(shape.values.max() < 1.05 and shape.area > 0.5 and 0.5 < shape.fwhm < 2)
