"""Which columns of a long table tell its spectra apart.

A heading alone does not settle it: "label" may hold the group of a sample, or "peak" and "noise". So a
column counts if the table falls into spectra by it, and the vaguer its heading, the clearer that must be.
"""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array
from msw_flow.readers.formats.tables import columns
from msw_flow.readers.formats.tables.dialect import is_number
from msw_flow.readers.formats.tables.parsing import Words

# These are judgements, and none is close for a table of spectra.
_LEAST_POINTS = 3  # Of a typical spectrum.
_LEAST_SPREAD = 20  # Points from which the spacing of a part says something.
_TAKING_TURNS = 0.25  # The share of neighbours in m/z that belong to different spectra.
_EVEN = 0.8  # The share of a profile's steps that are like the one before.
_BALANCE = 4  # The most by which spectra of one study differ in length.
_GAIN = 1.3  # A key of two values doubles the count of distinct points; a remark hardly raises it.
_CLEAN = 0.95  # The share of distinct m/z values in a spectrum. Instruments repeat a few.


class Evidence(Enum):
    """What a column's heading and first rows say."""

    IDENTITY = "called sample, scan, x or the like"
    LABEL = "words, or called dose, group or the like"
    NUMBERS = "numbers that repeat, which a faint spectrum has too"


class Candidate(NamedTuple):
    column: int
    evidence: Evidence
    words: Words


def choose(mz: Array, candidates: Sequence[Candidate]) -> list[Candidate]:
    """The columns whose values, together, name a spectrum; none if the table is one."""
    turns = columns.turning_points(mz)
    points = np.unique(mz, return_inverse=True)[1]
    is_one_pass = not len(turns) and points.max(initial=0) + 1 >= _CLEAN * len(mz)
    groups = np.zeros(len(mz), np.int64)
    chosen = []
    varying = [candidate for candidate in candidates if 1 < len(candidate.words.distinct) <= len(mz) // 2]
    # The finest first, so that the groups of samples need no reason of their own.
    for candidate in sorted(
        varying, key=lambda c: (c.evidence is not Evidence.IDENTITY, -len(c.words.distinct))
    ):
        finer = _split(groups, candidate.words)
        sizes = np.bincount(finer)
        if len(sizes) == groups.max() + 1 or np.median(sizes) < _LEAST_POINTS:
            continue
        is_named = candidate.evidence is Evidence.IDENTITY and "" not in candidate.words.distinct
        if (
            (is_named and (not is_one_pass or sizes.min() >= _LEAST_POINTS))
            or _changes_only_at(candidate.words, turns)
            or _untangles(groups, finer, points, candidate.words)
            or (_may_interleave(candidate, finer) and _are_interleaved_profiles(finer, mz))
        ):
            groups = finer
            chosen.append(candidate)
    if chosen and _distinct_points(groups, points) < _CLEAN * len(mz):
        if all(candidate.evidence is Evidence.NUMBERS for candidate in chosen):
            return []
        # Rounded m/z repeat too, but then each spectrum's rows stand together.
        if (
            _distinct_points(groups, points) < len(mz) / _GAIN
            and np.count_nonzero(np.diff(groups)) > groups.max()
        ):
            raise InputError(
                "it is in long form, but rows with the same labels repeat their m/z, so its spectra cannot "
                "be told apart. Add a column, such as replicate."
            )
    return sorted(chosen, key=lambda candidate: candidate.column)


def members(mz: Array, key_columns: Sequence[Words]) -> list[Array]:
    """The rows of each spectrum, in order of appearance. Rows that are shuffled are put in order of m/z."""
    groups = np.zeros(len(mz), np.int64)
    for words in key_columns:
        groups = _split(groups, words)
    rows = np.split(np.argsort(groups, kind="stable"), np.cumsum(np.bincount(groups))[:-1])
    rows.sort(key=lambda own: own[0] if len(own) else 0)
    for position, own in enumerate(rows):
        columns.refuse_stacked(mz[own])
        if key_columns and not columns.is_ordered(mz[own]):
            rows[position] = own[np.argsort(mz[own], kind="stable")]
    return rows


def listing_order(rows: Sequence[Array], key_columns: Sequence[Words]) -> list[int]:
    """The table's order of spectra if it has one, in blocks or in turns. Otherwise that of their labels."""
    if all(len(np.unique(np.diff(np.sort(own)))) <= 1 for own in rows):
        return list(range(len(rows)))
    labels = [[_natural(words.distinct[words.codes[own[0]]]) for words in key_columns] for own in rows]
    return sorted(range(len(rows)), key=labels.__getitem__)


def is_constant(words: Words, rows: Sequence[Array]) -> bool:
    """Whether a column has one value in each spectrum, and so is a label of it."""
    return all(len(own) and (words.codes[own] == words.codes[own[0]]).all() for own in rows)


def filled_down(words: Words, mz: Array) -> Words:
    """A column whose labels stand only in the first row of each spectrum, with them in every row."""
    if "" not in words.distinct[1:]:
        return words
    written = np.flatnonzero(words.codes != words.distinct.index(""))
    if len(written) < 2 or not np.isin(written[1:], columns.turning_points(mz)).all():
        return words
    used, codes = np.unique(words.codes[written], return_inverse=True)
    return Words(np.repeat(codes, np.diff(written, append=len(mz))), [words.distinct[code] for code in used])


def _split(groups: Array, words: Words) -> Array:
    return np.unique(groups * len(words.distinct) + words.codes, return_inverse=True)[1]


def _distinct_points(groups: Array, points: Array) -> int:
    pairs = np.sort(groups * len(points) + points)
    return 1 + int(np.count_nonzero(np.diff(pairs)))


def _changes_only_at(words: Words, turns: Array) -> bool:
    """Whether a column keeps its value until m/z starts again."""
    return bool(np.isin(np.flatnonzero(np.diff(words.codes)) + 1, turns).all())


def _untangles(groups: Array, finer: Array, points: Array, words: Words) -> bool:
    """Whether the finer groups repeat far fewer m/z values. Mere numbers must give even parts too."""
    if all(map(is_number, words.distinct)) and not _are_balanced(finer):
        return False
    return _distinct_points(finer, points) >= _GAIN * _distinct_points(groups, points)


def _may_interleave(candidate: Candidate, groups: Array) -> bool:
    """The zeros of a faint spectrum are evenly sampled too, so mere numbers must give even parts."""
    return _are_balanced(groups) if candidate.evidence is Evidence.NUMBERS else True


def _are_balanced(groups: Array) -> bool:
    sizes = np.bincount(groups)
    return bool(sizes.max() <= _BALANCE * sizes.min())


def _are_interleaved_profiles(groups: Array, mz: Array) -> bool:
    """Whether each group is evenly sampled, and the groups take turns along m/z.

    So are spectra on axes of their own. The kinds of ion in a list of peaks are not evenly sampled,
    and remarks on stretches of one profile do not take turns.
    """
    by_mz = np.argsort(mz, kind="stable")
    if np.bincount(groups).min() < _LEAST_SPREAD or np.mean(np.diff(groups[by_mz]) != 0) < _TAKING_TURNS:
        return False
    steps = np.diff(mz[by_mz[np.argsort(groups[by_mz], kind="stable")]])
    return bool(np.mean(np.abs(np.diff(steps)) < steps[1:] / 3) > _EVEN)


def _natural(text: str) -> list[tuple[float, str]]:
    """A key by which s2 comes before s10."""
    parts = re.findall(r"(\d+(?:\.\d+)?)|(\D+)", text)
    return [(float(number) if number else np.inf, word) for number, word in parts]
