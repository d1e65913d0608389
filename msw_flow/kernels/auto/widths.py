"""How peak width changes along the axis."""

import numpy as np

from msw_flow.kernels.auto.filters import median, median_of
from msw_flow.kernels.auto.landmarks import CLEAR, Landmarks, at_least
from msw_flow.kernels.auto.trace import NARROWEST
from msw_flow.kernels.jit import Floats, brief_kernel, inner, integer

KNOTS = 17  # Places at which the width is given. Tuned on simulations.
_LIKELY = 4.5  # Derived: noise gives about one landmark of this score in 60,000 samples.

# Tuned on simulations.
_FALLBACK = 8.0  # The width when nothing shows one.
_MANY = 8  # Fewer landmarks cannot show that the line is far off.
_CHANCE_LANDMARKS = 3  # So many likely ones may be noise, and one more for each `_CHANCE_SAMPLES`.
_CHANCE_SAMPLES = 10_000
_FULL_WEIGHT = 15.0  # Above this score, a landmark's width is not known any better.
_LINE_ROUNDS = 12
_FIRST_TOLERANCE = 1.5  # The share by which a width may miss the line. It narrows round by round.
_NARROWING = 0.7
_LAST_TOLERANCE = 0.25
_LEAST_FIT = 0.25  # The line is taken to be at least this share of a landmark's width, to keep it positive.
_LEVELLING = 0.01  # Pulls the slope to 0, which matters for one or two landmarks.
_BEND_ROUNDS = 3
_BEND_TOLERANCE = 0.4  # As `_LAST_TOLERANCE`, for the logarithm.
_SCATTER = 0.5  # Of the logarithm of the width of one strong landmark, at worst.

# Tuned on the species replicates and reflector spectra.
_BEYOND = 1.6  # How far the line is believed past the outermost landmarks.
_MOST_BEND = 2.0
_MOST_NARROWING = 2.0  # By how much peaks may be wider than at any higher m/z.


def learned(marks: Landmarks, length: int) -> Floats:
    """The width at evenly spaced knots along `length` samples, from the best evidence among the landmarks."""
    score = marks["score"]
    clear = np.count_nonzero(score >= CLEAR)
    likely = np.count_nonzero(score >= _LIKELY)
    beyond_chance = likely >= clear + _CHANCE_LANDMARKS + length / _CHANCE_SAMPLES
    if beyond_chance and clear < _MANY and score.max() < 2 * CLEAR:  # All its peaks are faint.
        return trend(marks, _LIKELY, length)
    if clear:
        return trend(marks, CLEAR, length)
    wide = marks[marks["width"] > NARROWEST]
    return np.full(2, wide["width"][wide["score"].argmax()] if len(wide) else _FALLBACK)


@brief_kernel
def trend(landmarks: Landmarks, least_score: float, length: int) -> Floats:
    """A robust line, bent where many landmarks agree that it is off."""
    marks = at_least(landmarks, least_score)
    x = np.empty(len(marks))
    width = np.empty(len(marks))
    weight = np.empty(len(marks))
    for k in range(len(marks)):
        x[k] = marks[k]["place"] / length
        width[k] = marks[k]["width"]
        certainty = min(marks[k]["score"] / _FULL_WEIGHT, 1.0)
        weight[k] = certainty * certainty
    level, slope = robust_line(x, width, weight)
    lowest = narrowest = np.inf
    highest = -np.inf
    for k in range(len(marks)):
        lowest = min(lowest, level + slope * x[k])
        highest = max(highest, level + slope * x[k])
        narrowest = min(narrowest, width[k])
    # Peaks usually widen along the axis, so only that is believed beyond the outermost landmarks.
    beyond = _BEYOND if slope > 0 else 1.0
    least = max(lowest, narrowest) / beyond
    miss = np.empty(len(marks))
    for k in range(len(marks)):
        miss[k] = np.log(width[k] / max(level + slope * x[k], least))
    shifts = local_misses(x, miss, weight)
    knots = np.empty(KNOTS)
    narrowest_beyond = np.inf
    for j in range(KNOTS - 1, -1, -1):
        line = max(min(level + slope * j / (KNOTS - 1), highest * beyond), least)
        # Where isotopes merge, landmarks are suddenly far wider. Strong peaks there can still be parted.
        # Nor can a few narrow artefacts pull the width far down.
        bent = line * max(min(np.exp(shifts[j]), _MOST_BEND), 1 / _MOST_BEND)
        # Humps of matrix clusters crowd the low masses. Filters too wide lose peaks; too narrow ones do not.
        narrowest_beyond = min(narrowest_beyond, bent)
        knots[j] = min(bent, _MOST_NARROWING * narrowest_beyond)
    return knots


@inner
def robust_line(x: Floats, width: Floats, weight: Floats) -> tuple[float, float]:
    """Intercept and slope of a line that ignores widths far from it. Few landmarks hold it level."""
    level = median_of(width, integer(0), len(width))
    slope = 0.0
    tolerance = _FIRST_TOLERANCE
    for _ in range(_LINE_ROUNDS):
        total = sum_x = sum_xx = sum_y = sum_xy = 0.0
        for k in range(len(x)):
            fitted = max(level + slope * x[k], _LEAST_FIT * width[k])
            miss = 2 * (width[k] - fitted) / (width[k] + fitted) / tolerance
            damping = 1 + miss * miss
            trust = weight[k] / (damping * damping * fitted * width[k])
            total += trust
            sum_x += trust * x[k]
            sum_xx += trust * x[k] * x[k]
            sum_y += trust * width[k]
            sum_xy += trust * x[k] * width[k]
        spread = sum_xx - sum_x * sum_x / total + _LEVELLING * total / len(x)
        slope = (sum_xy - sum_x * sum_y / total) / spread
        level = (sum_y - slope * sum_x) / total
        tolerance = max(tolerance * _NARROWING, _LAST_TOLERANCE)
    return level, slope


@inner
def local_misses(x: Floats, miss: Floats, weight: Floats) -> Floats:
    """A robust mean of `miss` near each knot, shrunk to 0 as far as chance explains it."""
    shifts = np.empty(KNOTS)
    near = np.empty(len(x))
    for j in range(KNOTS):
        at = j / (KNOTS - 1)
        nearest = second = third = np.inf
        for k in range(len(x)):
            distance = abs(x[k] - at)
            third = min(third, max(second, distance))
            second = min(second, max(nearest, distance))
            nearest = min(nearest, distance)
        reach = max(third, 1 / KNOTS)
        count = integer(0)
        for k in range(len(x)):
            near[count] = miss[k]
            count += abs(x[k] - at) <= reach
        shift = median(near, count) if len(x) >= _MANY else 0.0
        total = 0.0
        for _ in range(_BEND_ROUNDS):
            weighted = total = 0.0
            for k in range(len(x)):
                far = (x[k] - at) / reach
                off = (miss[k] - shift) / _BEND_TOLERANCE
                damping = (1 + far * far) * (1 + off * off)
                weighted += weight[k] / (damping * damping) * miss[k]
                total += weight[k] / (damping * damping)
            shift = weighted / total
        shifts[j] = shift * shift * shift / (shift * shift + _SCATTER * _SCATTER / total)
    return shifts
