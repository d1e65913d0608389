"""Statistics of a matrix whose rows are spectra or samples, and whose columns are features."""

from typing import NamedTuple

import numpy as np
from scipy import special, stats

from msw_flow.kernels.jit import Flags, Floats, Ints

_MOST_PAIRED = 20  # More replicates than this are compared with their median, not with each other.
# An outlier's disagreement (1 - r) is beyond all of these: a floor, a multiple of the study's median, and
# Iglewicz and Hoaglin's modified z-score among the logarithms.
_LEAST_DISAGREEMENT = 0.05
_TIMES_THE_USUAL = 4.0
_MODIFIED_Z = 3.5
_FEWEST_TO_RESCALE = 10  # Features. The median of fewer would add more noise than it removes.


def _standardised(rows: Floats) -> Floats:
    """Rows whose products are correlations. A constant row correlates with nothing."""
    centred = rows - rows.sum(axis=1, keepdims=True) / max(rows.shape[1], 1)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.asarray(centred / np.where(lengths > 0, lengths, np.inf))


def agreement(replicates: Floats) -> Floats:
    """How well each of one sample's replicates correlates with the others: the upper median over them.

    Square roots keep the few tallest peaks from deciding alone.
    """
    count = len(replicates)
    if count < 2 or replicates.shape[1] < 3:
        return np.full(count, np.nan)
    rows = _standardised(np.sqrt(np.nan_to_num(replicates).clip(0)))
    if count > _MOST_PAIRED:
        return np.asarray(rows @ _standardised(np.median(rows, axis=0, keepdims=True))[0])
    others = (rows @ rows.T)[~np.eye(count, dtype=bool)].reshape(count, count - 1)
    return np.sort(others, axis=1)[:, (count - 1) // 2].clip(-1, 1)


def outliers(agreements: Floats) -> Flags:
    """Which replicates agree far worse than is usual in this study."""
    disagreement = np.maximum(1 - agreements, np.finfo(float).eps)
    logs = np.log(disagreement[np.isfinite(disagreement)])
    if not len(logs):
        return np.zeros(len(agreements), bool)
    margin = max(np.log(_TIMES_THE_USUAL), _MODIFIED_Z * stats.median_abs_deviation(logs, scale="normal"))
    return np.asarray(disagreement > max(_LEAST_DISAGREEMENT, np.exp(np.median(logs) + margin)))


def dilutions(values: Floats) -> Floats:
    """Each row's median ratio to the median row (Dieterle et al. 2006), over the features that all have."""
    common = values[:, (values > 0).all(axis=0)]
    if common.shape[1] < _FEWEST_TO_RESCALE or not len(common):
        return np.ones(len(values))
    return np.asarray(np.median(common / np.median(common, axis=0), axis=1))


class Tested(NamedTuple):
    """For each feature. `highest` and `lowest` number the levels of the label."""

    p_value: Floats
    effect_size: Floats
    change: Floats  # From the lowest level to the highest.
    highest: Ints
    lowest: Ints


def _welch_p(sizes: Floats, means: Floats, variances: Floats) -> Floats:
    """Welch's (1951) analysis of variance, which for two groups is his t-test."""
    groups = len(sizes)
    weights = sizes / variances
    shares = weights / weights.sum(axis=0)
    between = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0) / (groups - 1)
    unevenness = 3 * ((1 - shares) ** 2 / (sizes - 1)).sum(axis=0) / (groups**2 - 1)
    ratio = between / (1 + 2 * (groups - 2) * unevenness / 3)
    return np.asarray(stats.f.sf(ratio, groups - 1, 1 / unevenness))


def compare_groups(values: Floats, level: Ints) -> Tested | None:
    """Whether the columns' means differ between levels. A level with one row takes no part.

    Fisher's test is misled by one odd sample in a small group, and Welch's by a small group that happens to
    be uniform, so a feature gets the larger of their p-values.
    """
    levels = np.flatnonzero(np.bincount(level) > 1)
    if len(levels) < 2:
        return None
    groups = [values[level == own] for own in levels]
    sizes = np.array([[len(group)] for group in groups], float)
    means = np.array([group.mean(axis=0) for group in groups])
    variances = np.array([group.var(axis=0, ddof=1) for group in groups])
    between = (sizes * (means - (sizes * means).sum(axis=0) / sizes.sum()) ** 2).sum(axis=0)
    inside = ((sizes - 1) * variances).sum(axis=0)
    varies = np.ptp(np.concatenate(groups), axis=0) > 0
    total = np.where(varies, between + inside, 1)
    tiny = 1e-12 * total  # Groups of equal values, such as zeros, must not divide by zero.
    freedom = len(levels) - 1, sizes.sum() - len(levels)
    fisher = stats.f.sf(between / freedom[0] / (np.maximum(inside, tiny) / freedom[1]), *freedom)
    welch = _welch_p(sizes, means, np.maximum(variances, tiny))
    return Tested(
        p_value=np.where(varies, np.maximum(fisher, welch), 1.0),
        effect_size=np.where(varies, np.sqrt(between / total), 0.0),
        change=np.ptp(means, axis=0),
        highest=levels[means.argmax(axis=0)],
        lowest=levels[means.argmin(axis=0)],
    )


def follow_trend(values: Floats, level: Ints) -> Tested | None:
    """Whether the columns rise or fall with the level, by Spearman's correlation."""
    count = len(level)
    if count < 4 or not np.ptp(level):
        return None
    ranks = stats.rankdata(level)
    rho = (_standardised(stats.rankdata(values, axis=0).T) @ _standardised(ranks[None])[0]).clip(-1, 1)
    student = np.abs(rho) * np.sqrt((count - 2) / np.maximum(1 - rho**2, np.finfo(float).eps))
    # That approximation claims too much of a perfect order, which so many of all orders are.
    perfect = 2 * np.exp(special.gammaln(np.bincount(level) + 1).sum() - special.gammaln(count + 1))
    centred = ranks - ranks.mean()
    slope = centred @ values / (centred @ centred)
    return Tested(
        p_value=np.clip(2 * stats.t.sf(student, count - 2), min(perfect, 1), 1),
        effect_size=rho,
        change=np.abs(slope) * np.ptp(ranks),
        highest=np.where(rho >= 0, level.max(), level.min()),
        lowest=np.where(rho >= 0, level.min(), level.max()),
    )
