"""Tables with a column for each spectrum: beside one m/z column, beside its own, or without any.

Scanning counts the rows without converting them, but for the axes of pairs, which may differ in length.
"""

from collections.abc import Iterator
from dataclasses import replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key
from msw_flow.readers.formats.tables import columns, headers, names
from msw_flow.readers.formats.tables.columns import Series
from msw_flow.readers.formats.tables.document import Document, Opening
from msw_flow.readers.formats.tables.labelling import label_spectra, told_apart
from msw_flow.readers.formats.tables.parsing import Table, count_rows, parse
from msw_flow.readers.formats.tables.preview import Preview
from msw_flow.readers.options import ReadOptions

_NO_AXIS = -1


class Wide(NamedTuple):
    document: Document
    table: Table
    rows: int

    def read(self, places: Array, lengths: Array) -> Iterator[Spectrum]:
        """A place is the column of intensities, and that of m/z."""
        wanted = sorted(set(places[:, :2].ravel().tolist()) - {_NO_AXIS})
        parsed = parse(self.document.below(self.table.dialect.skip), self.table, self.rows, wanted)
        values = dict(zip(wanted, parsed.numbers, strict=True))
        axes = {_NO_AXIS: np.arange(self.rows)}
        for (column, axis), length in zip(places[:, :2].tolist(), lengths.tolist(), strict=True):
            if axis not in axes:
                axes[axis] = values[axis][:length]
                columns.refuse_stacked(axes[axis])
            gaps = ~np.isfinite(axes[axis]) if self.table.ragged else np.zeros(0, bool)
            if gaps.any() or np.nan_to_num(values[column][length:]).any():
                raise InputError(f"column {column + 1} has intensities beside empty m/z cells. Fill them in.")
            yield axes[axis], values[column][:length]


def scan(opening: Opening, preview: Preview, name: str, options: ReadOptions) -> Listing:
    header = preview.heading.roles
    is_left_to_us = options.mz_column is None and not options.intensity_columns
    if preview.starts_with_words or (is_left_to_us and columns.is_numbered_sheet(header, preview.head)):
        columns.refuse_sheet(",".join(header))
    spectra = columns.choose(header, preview.head, options)
    axes = {series.axis for series in spectra}
    if axes == {None} and not options.intensity_columns and preview.table.width > 1 and preview.has_words:
        raise InputError("it has words beside its one column of numbers. Set intensity_columns to read it.")
    # One pair that was chosen among several may be shorter than the table, too.
    paired = len(axes) > 1 or options.table_shape == "pairs" or sum(map(names.mentions_mz, header)) > 1
    paired = paired and None not in axes
    table = replace(preview.table, axis=None if paired else spectra[0].axis, ragged=paired)
    count = count_rows(opening.below(table.dialect.skip), table)
    places = [[series.intensity, _NO_AXIS if series.axis is None else series.axis] for series in spectra]
    listing = Listing([count] * len(spectra), places, details=Wide(opening.document, table, count))
    if paired:
        listing.lengths, listing.axes = _measure_pairs(opening, table, count, [axis for _, axis in places])
    else:
        listing.axes = _axis_key(opening, table, count)
    if len(spectra) > 1:
        numbers = [series.intensity + 1 for series in spectra]
        if rows := preview.heading.labels:
            fields = headers.fields(rows, spectra)
            listing.labels, listing.notices = label_spectra(name, fields, numbers, table.dialect)
        else:
            listing.labels = {"name": told_apart([_title(header, one) for one in spectra], name, numbers)}
    return listing


def digest(mz: Array) -> int:
    """A key for `Listing.axes` by which any number of files can share an axis."""
    return axis_key(blake2b(np.ascontiguousarray(mz).data).digest())


def _title(header: list[str], series: Series) -> str:
    """The header of a spectrum. Of "liver m/z" and "liver intensity", that is what the two share."""
    if not header:
        return ""
    title = header[series.intensity]
    sample = "" if series.axis is None else names.without_mz(header[series.axis])
    if not sample or not names.mentions_mz(header[series.axis or 0]) or sample.isdecimal():
        return title
    return sample if sample in title and names.is_intensity(title.replace(sample, "", 1)) else title


def _measure_pairs(
    opening: Opening, table: Table, count: int, axes: list[int]
) -> tuple[list[int], list[int]]:
    """The length of each of these m/z columns, and its key."""
    wanted = sorted(set(axes))
    filled = {}
    for axis, mz in zip(
        wanted, parse(opening.below(table.dialect.skip), table, count, wanted).numbers, strict=True
    ):
        # Short columns end in empty cells, or in zeros where a matrix had to be filled.
        used = np.flatnonzero(np.nan_to_num(mz))
        filled[axis] = mz[: used[-1] + 1 if len(used) else 0]
    return [len(filled[axis]) for axis in axes], [digest(filled[axis]) for axis in axes]


def _axis_key(opening: Opening, table: Table, count: int) -> int:
    """A file that is in memory already has its axis digested."""
    if table.axis is None:
        return axis_key(count)
    if opening.is_small:
        try:
            return digest(parse(opening.below(table.dialect.skip), table, count, [table.axis]).numbers[0])
        except InputError:  # Reading will report it.
            pass
    return axis_key(opening.document, table.axis)
