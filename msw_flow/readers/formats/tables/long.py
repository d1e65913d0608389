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
from msw_flow.readers.formats.tables.parsing import Table, count_rows, parse
from msw_flow.readers.formats.tables.preview import Preview
from msw_flow.readers.formats.tables.wide import digest
from msw_flow.readers.options import ReadOptions

_NARROW = 12  # In a wider table, numbers under an unknown heading are spectra, however few their values.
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
    intensities: list[int]
    candidates: dict[int, Evidence]  # The columns that may be labels.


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
        (mz,), words = parse(
            opening.below(table.dialect.skip), table, count, [roles.axis], [*roles.candidates]
        )
    except InputError:
        if insisted or Evidence.IDENTITY in roles.candidates.values():
            raise
        return None
    header = preview.heading.roles or [""] * table.width
    candidates = [
        Candidate(column, Evidence.IDENTITY if insisted else evidence, keys.filled_down(found, mz))
        for (column, evidence), found in zip(roles.candidates.items(), words, strict=True)
    ]
    chosen = keys.choose(mz, candidates)
    members = keys.members(mz, [candidate.words for candidate in chosen])
    constant = [candidate for candidate in candidates if keys.is_constant(candidate.words, members)]
    if len(members) == 1:  # Such a table is an ordinary one, unless it has labels.
        constant = [found for found in constant if names.is_label(header[found.column])]
        if not constant or not names.is_intensity(header[roles.intensities[0]]):
            return None
    order = keys.listing_order(members, [candidate.words for candidate in chosen])
    spectra = [(group, position) for group in order for position in range(len(roles.intensities))]
    fields = [
        Field(header[column], [found.distinct[found.codes[members[group][0]]] for group, _ in spectra])
        for column, _, found in constant
    ]
    if len(roles.intensities) > 1:
        fields.append(Field("column", [header[roles.intensities[position]] for _, position in spectra]))
    details = Long(opening.document, table, count, tuple(roles.intensities), tuple(c.column for c in chosen))
    listing = Listing([len(members[group]) for group, _ in spectra], spectra, details=details)
    listing.axes = [digest(mz[members[group]]) for group, _ in spectra]
    listing.labels, listing.notices = label_spectra(name, fields, range(1, len(spectra) + 1), table.dialect)
    if len(spectra) == 1:
        listing.labels.pop("name", None)
    labelling = {candidate.column for candidate in constant}
    for column in roles.candidates if chosen else ():
        if column not in labelling and names.is_label(header[column]):
            listing.notices.append(f"{header[column]!r} varies within a spectrum, so it is no label.")
    return listing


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
    evidence = {
        column: _evidence(header[column], column in numeric, is_image and plain[column] in ("x", "y", "z"))
        for column in range(width)
        if column != axis and not (column == 0 and names.is_counter(header[0]) and _all_differ(head[:, 0]))
    }
    intensities = [columns.locate(c, preview.heading.roles, width) for c in options.intensity_columns or ()]
    intensities = intensities or _intensities(header, head, evidence)
    candidates = {
        column: kind
        for column, kind in evidence.items()
        if kind is not None and column not in intensities
        if kind is not Evidence.NUMBERS or (width <= _NARROW and _few_values(head[:, column], head[:, axis]))
    }
    return _Roles(axis, intensities, candidates) if intensities and candidates else None


def _axis(header: list[str], head: Array, numeric: list[int], options: ReadOptions) -> int | None:
    if options.mz_column is not None:
        return columns.locate(options.mz_column, header if any(header) else [], len(header))
    for test in (names.is_mz, names.mentions_mz, names.is_other_axis):
        if found := [column for column in numeric if test(header[column])]:
            return found[0] if len(found) == 1 else None
    # Without a telling header, labels come first and the table ends in m/z and intensity.
    measured = [column for column in numeric if not names.is_label(header[column])]
    if len(measured) < 2 or (measured[0] == 0 and columns.is_ordered(head[:, 0]) and _all_differ(head[:, 0])):
        return None
    leading = head[:, measured[:-2]]
    return measured[-2] if (leading % 1 == 0).all() and len(header) <= _NARROW else None


def _evidence(title: str, is_numeric: bool, is_position: bool) -> Evidence | None:
    """How much a column looks like a label; None if it cannot be one."""
    if is_position or names.is_identity(title):
        return Evidence.IDENTITY
    if names.is_measure(title) or names.is_percentage(title):
        return None
    is_time = re.fullmatch(r"rt|(retention|scan)?time", names.simplified(title))
    return Evidence.LABEL if not is_numeric or names.is_label(title) or is_time else Evidence.NUMBERS


def _intensities(header: list[str], head: Array, evidence: dict[int, Evidence | None]) -> list[int]:
    open_columns = [
        c for c, kind in evidence.items() if kind is Evidence.NUMBERS and not names.is_note(header[c])
    ]
    named = [column for column in open_columns if names.is_intensity(header[column])]
    if named:  # Others that vary as much are spectra too, such as "smoothed" beside "raw".
        return [c for c in open_columns if c in named or 2 * len(np.unique(head[:, c])) > len(head) > 8]
    varying = [
        c for c in open_columns[:-1] if 2 * len(np.unique(head[:, c])) > len(head) and (head[:, c] % 1).any()
    ]
    return varying + open_columns[-1:]


def _few_values(values: Array, mz: Array) -> bool:
    """Whether numbers may be labels: they repeat, or else m/z does."""
    return min(len(np.unique(values)), len(np.unique(mz))) <= max(1, len(values) // 2)


def _all_differ(values: Array) -> bool:
    return len(np.unique(values)) == len(values)
