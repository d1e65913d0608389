"""Learning a spectrum's peak shape from its isolated peaks.

The examples are fitted together. Each has its own centre, width, height and straight baseline, and
all share the shape. Some are pairs that the detector took for one peak. A pair is wider than a
single peak, so the narrowest examples teach first, and then all that agree with what they taught.
"""

from typing import NamedTuple

import numpy as np

from msw_flow.kernels.fitting.baseline import tail_level
from msw_flow.kernels.fitting.bins import Bins, Noise, envelope_at
from msw_flow.kernels.fitting.cholesky import factorise, forward
from msw_flow.kernels.fitting.examples import NEIGHBOUR_DOUBT, choose_examples
from msw_flow.kernels.fitting.floor import middle
from msw_flow.kernels.fitting.noise import Misfits, estimate_gain, estimate_misfit
from msw_flow.kernels.fitting.priors import Estimate, priors
from msw_flow.kernels.fitting.shapes import AREA_WEIGHTS, CENTRE, HEIGHT, WIDTH, Shape, entries
from msw_flow.kernels.fitting.solver import NEAR
from msw_flow.kernels.jit import Flags, Floats, Ints, kernel

# All are tuned on simulated and real spectra.
_ROUNDS = 14  # Three are usual. Very strong peaks of an odd shape take the most.
_NARROW_ROUNDS = 2
_FIRST_MISFIT = 0.03
_SMOOTHNESS = 2.0  # Neighbouring bins miss alike, so they tell as little as if each missed this much more.
_MOST_COLOUR = 2.0  # More noise than this times the roughness is chemical, and counts as misfit.
_TRIMMED = (1.2, 1.5)  # After each narrow round, an example with this times the middle misfit is left out.
_SETTLED = 0.5  # Rounds go on while the misfit falls below this share of the last one.
_LONGEST_STEP = 0.3
# The true errors of centre, height and area over those that the priors give, on simulated shapes.
_FAMILY_DOUBT = np.array([1.4, 1.4, 1.4])
_FREE_DOUBT = np.array([1.5, 1.2, 0.4])

# An example's own parameters are its centre in widths, log width, log height, level and slope.
_LEVEL = 3
_OWN = 5
_DAMPING = 1.0  # On the first three, which the data may leave open.


class Learned(NamedTuple):
    shape: Shape
    noise: Noise
    counts: float  # The height of a typical example, times the samples in one of its bins.
    # What the shape's uncertainty adds to the standard errors of every peak: to that of the
    # centre in widths, and to the relative ones of height and area.
    errors: Floats


class _Linear(NamedTuple):
    """How the bins of each example, in standard deviations, change with its own parameters."""

    entry: Ints  # Of the shape's table, for each bin.
    scale: Floats  # What a change of the shape there comes to.
    directions: Floats  # Orthonormal rows that span those changes.
    to_parameters: Floats  # From their coefficients to the change of centre, width and height.

    def absorb(self, residual: Floats) -> tuple[Floats, Floats]:
        """The best change of the parameters, and the residual after it."""
        coefficients = self.directions @ residual[:, :, None]
        left = residual - (coefficients.transpose(0, 2, 1) @ self.directions)[:, 0]
        return (self.to_parameters @ coefficients)[:, :, 0], left


@kernel
def _orthonormalise(rows: Floats, level_error: Floats) -> Floats:
    """Each example's rows, in place. Returns the matrices that turn the new rows into parameters."""
    to_parameters = np.zeros((len(rows), _LEVEL, _OWN))
    normal = np.empty((_OWN, _OWN))
    for e in range(len(rows)):
        own = rows[e]
        for p in range(_OWN):
            for q in range(p + 1):
                total = 0.0
                for i in range(own.shape[1]):
                    total += own[p, i] * own[q, i]
                normal[p, q] = total
            normal[p, p] += 1e-9 * normal[p, p] + (_DAMPING if p < _LEVEL else 0.0)
        normal[_LEVEL, _LEVEL] += level_error[e] ** -2
        factorise(normal, _OWN)
        for i in range(own.shape[1]):
            forward(normal, own[:, i], 0, _OWN)
        for p in range(_LEVEL):
            to_parameters[e, p, p] = 1
            forward(normal, to_parameters[e, p], 0, _OWN)
    return to_parameters


def _linearise(shape: Shape, u: Floats, height: Floats, root: Floats, level_error: Floats) -> _Linear:
    """`root` is one over each bin's standard deviation."""
    entry = entries(u)
    scale = height * root
    slope = -scale * shape.slopes[entry]
    rows = np.stack([slope, u * slope, scale * shape.values[entry], root, root * u], axis=1)
    return _Linear(entry, scale, rows, _orthonormalise(rows, level_error))


def _improve(
    linear: _Linear, weights: Floats, residual: Floats, teaching: Flags
) -> tuple[Estimate, Estimate, Floats]:
    """Both of `Priors.posterior`, and how a typical example's parameters make up for each weight."""
    columns = priors().basis.take(linear.entry[teaching], axis=0)
    columns *= linear.scale[teaching][:, :, None]
    absorbed = linear.directions[teaching] @ columns
    response = (linear.to_parameters[teaching] @ absorbed).mean(0)
    columns = columns.reshape(-1, len(weights))
    absorbed = absorbed.reshape(-1, len(weights))
    gram = columns.T @ columns - absorbed.T @ absorbed
    pull = linear.absorb(residual)[1][teaching].ravel() @ columns + gram @ weights
    return *priors().posterior(gram, pull), response


def _teachers(done: int, narrow: Flags, wide: Flags, misfits: Misfits) -> Flags:
    """The examples that teach in the next round."""
    teaching = misfits.is_single & ~wide if done >= _NARROW_ROUNDS else narrow
    if done <= _NARROW_ROUNDS:  # A pair among the narrow ones fits worse than most of them.
        usual = max(middle(misfits.own[narrow]), misfits.usual if done == _NARROW_ROUNDS else 0)
        teaching = teaching & (misfits.own <= _TRIMMED[done - 1] * usual)
    return teaching if teaching.sum() > 1 else narrow


def _is_peak(shape: Shape) -> bool:
    """Examples that agree on nothing can give a curve with a second top, or with no area."""
    return bool(shape.values.max() < 1.05 and shape.area > 0.5 and 0.5 < shape.fwhm < 2)


def _shape_errors(shape: Shape, estimate: Estimate, response: Floats) -> Floats:
    of_area = response[WIDTH] + response[HEIGHT] - AREA_WEIGHTS @ priors().basis / shape.area
    changes = np.array([response[CENTRE], response[HEIGHT], of_area])
    return estimate.errors(changes)


def learn_shape(bins: Bins, peaks: Floats, breadth: Floats) -> Learned | None:
    """The shape of `peaks`, which ascend, or None if too few of them are strong and isolated.

    `breadth` is each one's measured area over its height.
    """
    chosen = choose_examples(bins, peaks, breadth)
    if chosen is None:
        return None
    rows, narrow, wide, index, used = chosen
    examples = peaks[rows]
    others = np.delete(peaks, rows, axis=0)
    ground = np.interp(examples[:, CENTRE], bins.summary.mz, bins.summary.baseline)
    ground_error = np.interp(examples[:, CENTRE], bins.summary.mz, bins.baseline_error)
    most_climbed = ground - min(bins.summary.baseline.min(), 0)
    x, count, floor, roughness = (
        values[index] for values in (bins.x, bins.samples, bins.floor, bins.roughness)
    )
    rise = bins.y[index] - ground[:, None]
    around, place = bins.only(index)

    weights = np.zeros(priors().basis.shape[1])
    shape = priors().shape(weights)
    noise = Noise(0.0, _FIRST_MISFIT)
    teaching = narrow
    for done in range(1, _ROUNDS + 1):
        centre, width, height = examples.T[:, :, None]
        u = (x - centre) / width
        neighbours = around.render(shape, others)[place]
        signal = around.render(shape, examples)[place] + neighbours
        counted = np.maximum(signal, 0) / count
        envelope = height * envelope_at(u)
        doubt = (NEIGHBOUR_DOUBT * neighbours) ** 2
        variance = floor + doubt + bins.colour * noise.gain * counted
        deviation = np.sqrt(variance + (_SMOOTHNESS * noise.misfit * envelope) ** 2)
        root = used / deviation
        # `auto`'s baseline may have climbed the tails.
        climbed = np.minimum(height[:, 0] * tail_level(shape) + neighbours.mean(1), most_climbed)
        linear = _linearise(shape, u, height, root, np.hypot(ground_error, 2 * climbed))

        residual = (rise - signal) * root
        estimate, free_estimate, response = _improve(linear, weights, residual, teaching)
        before = shape.values
        weights = estimate.weights
        shape = priors().shape(weights)
        step, left = linear.absorb(residual - linear.scale * (shape.values - before)[linear.entry])
        if estimate is not free_estimate:  # What a wrong family leaves is not to be taken for noise.
            freely = priors().shape(free_estimate.weights).values
            left = linear.absorb(residual - linear.scale * (freely - before)[linear.entry])[1]
        step = step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        examples[:, CENTRE] += step[:, CENTRE] * examples[:, WIDTH]
        examples[:, WIDTH:] *= np.exp(step[:, WIDTH:])

        left *= deviation
        freedom = np.maximum(1 - (linear.directions**2).sum(1), 0.02)
        near = used & (np.abs(u) < NEAR)
        gain = estimate_gain(left, freedom, roughness + doubt, counted, near & teaching[:, None])
        variance = np.minimum(floor, _MOST_COLOUR * roughness) + doubt + gain * counted
        misfits = estimate_misfit(left, freedom, variance, envelope, near)
        calmer = misfits.usual < _SETTLED * noise.misfit or gain < _SETTLED**2 * noise.gain
        noise = Noise(gain, misfits.usual)
        # A step that moves all examples alike is right only to about twice the square of its length.
        stale = 2 * (step[teaching].mean(0) ** 2).sum() > noise.misfit
        if done > _NARROW_ROUNDS and not calmer and not stale:
            break
        teaching = _teachers(done, narrow, wide, misfits)

    if not _is_peak(shape):
        return None
    doubts = _FREE_DOUBT if estimate is free_estimate else _FAMILY_DOUBT
    counts = middle((examples[:, HEIGHT] * count[:, 0])[teaching])
    return Learned(shape, noise, counts, doubts * _shape_errors(shape, estimate, response))
