"""Sums and medians by key. Sums of integers are exact, so they merge to the same result in any order."""

import numpy as np

from msw_flow.kernels.jit import Floats, Ints


def runs_of(*keys: Ints) -> tuple[Ints, Ints]:
    """The order that sorts rows by their keys, and where in it each distinct combination starts."""
    order = np.lexsort(keys[::-1])
    changes = np.zeros(len(order), bool)
    changes[:1] = True
    for key in keys:
        changes[1:] |= np.diff(key[order]) != 0
    return order, np.flatnonzero(changes)


def counted(rows: Ints) -> Ints:
    """Rows of (key, key, count), with the counts of equal keys added up."""
    order, starts = runs_of(rows[:, 0], rows[:, 1])
    return np.column_stack([rows[order[starts], :2], np.add.reduceat(rows[order, 2], starts)])


def weighted_medians(values: Floats, weights: Floats, group: Ints, count: int) -> Floats:
    """The weighted median of the values in each of `count` groups. It is NaN for an empty group."""
    order = np.lexsort((values, group))
    totals = np.bincount(group, weights, count)
    halfway = np.cumsum(totals) - totals / 2
    middle = np.searchsorted(np.cumsum(weights[order]), halfway)
    return np.where(totals > 0, np.append(values[order], np.nan)[middle], np.nan)
