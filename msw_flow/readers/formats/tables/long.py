"""Tables in long form: a row for each point, with labels that say which spectrum it belongs to.

The rows may come in any order, so such a table is parsed whole, and the latest one is kept.
"""

import re
import threading
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array, Listing, Spectrum
from msw_flow.readers.formats.tables import columns, keys, names
from msw_flow.readers.formats.tables.document import Document, Opening
from msw_flow.readers.formats.tables.keys import Candidate, Evidence
from msw_flow.readers.formats.tables.labelling import Field, label_spectra
from msw_flow.readers.formats.tables.parsing import Table, Words, count_rows, parse
from msw_flow.readers.formats.tables.preview import Preview
from msw_flow.readers.formats.tables.wide import digest
from msw_flow.readers.options import ReadOptions

_NARROW = 12  # In a wider table, numbers under an unknown heading are spectra, however few their values.
_STRAY_SHARE = 0.02  # Of the usual length. A judgement: spectra of one study are never so unequal.
_LOADING = threading.Lock()


class Long(NamedTuple):
    document: Document
    table: Table
    rows: int
    intensities: tuple[int, ...]
    keys: tuple[int, ...]

    def read(self, places: Array, lengths: Array) -> Iterator[Spectrum]:
        """A place is a spectrum's number in order of appearance, and which of `intensities` it has."""
        with _LOADING:
            numbers, members = _loaded(self, self.document.file.stamp())
        for group, column in places[:, :2].tolist():
            yield numbers[0, members[group]], numbers[1 + column, members[group]]


class _Roles(NamedTuple):
    axis: int
    intensities: list[int]  # The columns that an option or their heading makes intensities.
    unknown: list[int]  # Other numbers: intensities, or labels such as a weight.
    candidates: dict[int, Evidence]  # The columns that may tell the spectra apart.


def scan(opening: Opening, preview: Preview, name: str, options: ReadOptions) -> Listing | None:
    """None if the table is not in long form."""
    insisted = options.table_shape == "long"
    roles = _roles(preview, options)
    if roles is None:
        if insisted:
            raise InputError(
                "table_shape is 'long', but it is unclear which columns hold the labels, m/z and intensity. "
                "Set mz_column and intensity_columns."
            )
        return None
    table = replace(preview.table, axis=roles.axis)
    count = count_rows(opening.below(table.dialect.skip), table, labelled=True)
    try:
        (mz,), labels = parse(
            opening.below(table.dialect.skip), table, count, [roles.axis], [*roles.candidates]
        )
    except InputError:
        if insisted or Evidence.IDENTITY in roles.candidates.values():
            raise
        return None
    header = preview.heading.roles or [""] * table.width
    candidates = [
        Candidate(column, Evidence.IDENTITY if insisted else evidence, keys.filled_down(found, mz))
        for (column, evidence), found in zip(roles.candidates.items(), labels, strict=True)
    ]
    chosen = keys.choose(mz, candidates)
    members = keys.members(mz, [candidate.words for candidate in chosen])
    found = {candidate.column: candidate.words for candidate in candidates}
    if len(members) == 1:  # Such a table is an ordinary one, unless it has labels.
        found = {column: words for column, words in found.items() if names.is_label(header[column])}
    elif len(roles.intensities + roles.unknown) > 1:
        found |= _words_of(opening, table, count, [c for c in roles.unknown if c not in found])
    constant = {c: words for c, words in sorted(found.items()) if keys.is_constant(words, members)}
    varying = [column for column in roles.unknown if column not in constant]
    intensities = roles.intensities
    if not options.intensity_columns:
        intensities = _intensities(intensities, varying, preview.head) or roles.unknown[-1:]
    if len(members) == 1:
        numeric = np.flatnonzero(~np.isnan(preview.head).all(axis=0)).tolist()
        unused = set(numeric) - {roles.axis, *intensities, *constant}
        loses_spectra = not options.intensity_columns and any(_may_be_spectrum(header[c]) for c in unused)
        if loses_spectra or not constant or not names.is_intensity(header[intensities[0]]):
            return None
    order = keys.listing_order(members, [candidate.words for candidate in chosen])
    spectra = [(group, position) for group in order for position in range(len(intensities))]
    fields = [
        Field(header[column], [words.distinct[words.codes[members[group][0]]] for group, _ in spectra])
        for column, words in constant.items()
        if column not in intensities
    ]
    if len(intensities) > 1:
        fields.append(Field("column", [header[intensities[position]] for _, position in spectra]))
    details = Long(opening.document, table, count, tuple(intensities), tuple(c.column for c in chosen))
    listing = Listing([len(members[group]) for group, _ in spectra], spectra, details=details)
    listing.axes = [digest(mz[members[group]]) for group, _ in spectra]
    listing.labels, listing.notices = label_spectra(name, fields, range(1, len(spectra) + 1), table.dialect)
    if len(spectra) == 1:
        listing.labels.pop("name", None)
    if strays := [rows for rows in members if len(rows) < _STRAY_SHARE * np.median(listing.lengths)]:
        stray = ", ".join(one.words.distinct[one.words.codes[strays[0][0]]] for one in chosen)
        listing.notices.append(f"{stray!r} has only {len(strays[0]):,} of its rows. Is that label mistyped?")
    for column in roles.candidates if chosen else ():
        if column not in constant and names.is_label(header[column]):
            listing.notices.append(f"{header[column]!r} varies within a spectrum, so it is no label.")
    return listing


def _may_be_spectrum(title: str) -> bool:
    return not (names.is_note(title) or names.is_percentage(title) or names.is_counter(title))


def _words_of(opening: Opening, table: Table, count: int, wanted: list[int]) -> dict[int, Words]:
    assert table.axis is not None
    if not wanted or table.width > _NARROW:
        return {}
    words = parse(opening.below(table.dialect.skip), table, count, [table.axis], wanted).words
    return dict(zip(wanted, words, strict=True))


@lru_cache(maxsize=1)
def _loaded(long: Long, stamp: object) -> tuple[Array, list[Array]]:
    """The m/z and the intensities of all rows, and the rows of each spectrum."""
    table = long.table
    assert table.axis is not None
    stretches = long.document.below(table.dialect.skip)
    numbers, words = parse(stretches, table, long.rows, [table.axis, *long.intensities], long.keys)
    return numbers, keys.members(numbers[0], [keys.filled_down(found, numbers[0]) for found in words])


def _roles(preview: Preview, options: ReadOptions) -> _Roles | None:
    """What the header and the first rows suggest; None if they leave no column for labels."""
    head = preview.head
    width = head.shape[1]
    if width < 3 or options.mz_column in (0, "0"):
        return None
    if preview.heading.labels and not names.names_both(preview.heading.roles):
        return None
    header = preview.heading.roles or [""] * width
    numeric = np.flatnonzero(~np.isnan(head).all(axis=0)).tolist()
    axis = _axis(header, head, numeric, options)
    if axis is None:
        return None
    plain = [names.simplified(name) for name in header]
    is_image = {"x", "y"} <= set(plain) and plain[axis] != "x"
    numeric_set = set(numeric)
    evidence = {
        column: _evidence(
            header[column], column in numeric_set, is_image and plain[column] in ("x", "y", "z")
        )
        for column in range(width)
        if column != axis and not (column == 0 and names.is_counter(header[0]) and _all_differ(head[:, 0]))
    }
    intensities = [columns.locate(c, preview.heading.roles, width) for c in options.intensity_columns or ()]
    numbers = [c for c, kind in evidence.items() if kind is Evidence.NUMBERS and not names.is_note(header[c])]
    intensities = intensities or [column for column in numbers if names.is_intensity(header[column])]
    unknown = [
        column
        for column in sorted(set(numbers) - set(intensities))
        if not (intensities and names.is_counter(header[column]) and not _has_fractions(head[:, column]))
    ]
    taken = set(intensities or unknown[-1:])
    candidates = {
        column: kind
        for column, kind in evidence.items()
        if kind is not None and column not in taken
        if kind is not Evidence.NUMBERS
        or (width <= _NARROW and _may_be_labels(head[:, column], head[:, axis], bool(intensities)))
    }
    return _Roles(axis, intensities, unknown, candidates) if (intensities or unknown) and candidates else None


def _axis(header: list[str], head: Array, numeric: list[int], options: ReadOptions) -> int | None:
    if options.mz_column is not None:
        return columns.locate(options.mz_column, header if any(header) else [], len(header))
    for test in (names.is_mz, names.mentions_mz, names.is_other_axis):
        if found := [column for column in numeric if test(header[column])]:
            return found[0] if len(found) == 1 else None
    # Without a telling header, labels come first and the table ends in m/z and intensity.
    measured = [column for column in numeric if not names.is_label(header[column])]
    has_words = len(numeric) < len(header)
    if has_words and measured[:1] == [0] and any(header) and _numbers_the_rows(header[0], head[:, 0]):
        measured = measured[1:]
    # A corner such as "sample" may head the names of columns, above their m/z.
    is_first_open = measured[:1] == [0] or (numeric[:1] == [0] and _has_fractions(head[:, 0]))
    if len(measured) < 2 or (is_first_open and columns.is_ordered(head[:, 0]) and _all_differ(head[:, 0])):
        return None
    leading = head[:, measured[:-2]]
    return measured[-2] if (leading == leading.round()).all() and len(header) <= _NARROW else None


def _evidence(title: str, is_numeric: bool, is_position: bool) -> Evidence | None:
    """How much a column looks like a label; None if it cannot be one."""
    if is_position or names.is_identity(title):
        return Evidence.IDENTITY
    if names.is_measure(title) or names.is_percentage(title):
        return None
    is_time = re.fullmatch(r"rt|(retention|scan)?time", names.simplified(title))
    return Evidence.LABEL if not is_numeric or names.is_label(title) or is_time else Evidence.NUMBERS


def _intensities(named: list[int], others: list[int], head: Array) -> list[int]:
    """The columns that are called so, or else the last; and others that vary as much, such as "smoothed"."""
    varied = [column for column in others if 2 * len(np.unique(head[:, column])) > len(head)]
    if named:
        return sorted(named + varied) if len(head) > 8 else named
    fractional = [column for column in varied if column != others[-1] and _has_fractions(head[:, column])]
    return fractional + others[-1:]


def _may_be_labels(values: Array, mz: Array, beside_intensities: bool) -> bool:
    """Whether numbers repeat, or m/z repeats or is shuffled, or they are whole, as sample numbers are."""
    repeats = min(len(np.unique(values)), len(np.unique(mz))) <= max(1, len(values) // 2)
    return repeats or not columns.is_ordered(mz) or (beside_intensities and not _has_fractions(values))


def _numbers_the_rows(title: str, values: Array) -> bool:
    return names.is_counter(title) and columns.counts_rows(values)


def _has_fractions(values: Array) -> bool:
    return bool((values != values.round()).any())


def _all_differ(values: Array) -> bool:
    return len(np.unique(values)) == len(values)
