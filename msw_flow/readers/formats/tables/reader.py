"""The format of text files and workbooks: finding each table's shape, and joining a workbook's sheets."""

from collections.abc import Iterator
from itertools import groupby

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import workbooks
from msw_flow.readers.decoding import warn_of_guess
from msw_flow.readers.faults import NotSpectraError, UnreadError
from msw_flow.readers.formats.base import PLACE_WIDTH, Array, Listing, Spectrum, texts
from msw_flow.readers.formats.tables import across, columns, foreign, long, names, wide
from msw_flow.readers.formats.tables.dialect import is_blank
from msw_flow.readers.formats.tables.document import Document, Opening
from msw_flow.readers.formats.tables.orientation import find_top
from msw_flow.readers.formats.tables.preview import delimiter_of, survey
from msw_flow.readers.labels import concatenate
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

Tables = tuple[across.Across | long.Long | wide.Wide, ...]  # A spectrum's last place says which it is in.

_LEAST_POINTS = (
    100  # For a worksheet that does not name m/z to be a spectrum. A 96-well plate has fewer rows.
)


def scan(source: Source, options: ReadOptions) -> Listing:
    # Instruments call their text exports .xls, and people call workbooks .csv.
    if workbooks.is_workbook(source.file):
        return _as_guest(source, options) if not source.named else _scan_workbook(source, options)
    if source.format == "workbook" and not source.named:
        return _as_guest(source, options)
    return _scan_text(source, options)


def read(source: Source, tables: Tables, places: Array, lengths: Array) -> Iterator[Spectrum]:
    for position, run in groupby(range(len(places)), lambda row: places[row, -1] if len(tables) > 1 else 0):
        rows = list(run)
        yield from tables[position].read(places[rows], lengths[rows])


def _scan_text(source: Source, options: ReadOptions) -> Listing:
    opening = Opening(Document(source.file), options.encoding)
    listing = _scan_table(opening, source.name, options)
    words = " ".join(
        str(v) for values in listing.labels.values() if values.dtype == object for v in set(values)
    )
    words = " ".join([*listing.labels, words])
    if opening.guessed and not words.replace(source.name, "").isascii():
        warn_of_guess(source, words)
    if source.format == "workbook" and not source.named and not _is_convincing(opening, listing):
        raise NotSpectraError("it does not look like a spectrum. Name it to read it.")
    listing.details = (listing.details,)
    return listing


def _scan_table(opening: Opening, name: str, options: ReadOptions) -> Listing:
    foreign.refuse(opening)
    shape = options.table_shape
    try:
        delimiter = "\t" if opening.document.worksheet is not None else delimiter_of(opening.lines, options)
        if shape == "rows" or (
            shape == "auto" and options.mz_column is None and not options.intensity_columns
        ):
            if top := find_top(opening, delimiter, options):
                return across.scan(opening, top, delimiter, name, options)
            if shape == "rows":
                raise InputError("table_shape is 'rows', but it has no row of numbers.")
        preview = survey(opening, delimiter, options)
    except InputError:
        _refuse_sheet(opening)
        raise
    if shape in ("auto", "long") and (listing := long.scan(opening, preview, name, options)):
        return listing
    try:
        return wide.scan(opening, preview, name, options)
    except InputError:
        if not preview.heading.labels:
            _refuse_sheet(opening)
        raise


def _refuse_sheet(opening: Opening) -> None:
    columns.refuse_sheet(next((line for line in opening.lines if not is_blank(line)), ""))


def _as_guest(source: Source, options: ReadOptions) -> Listing:
    """A workbook that was met in a folder. Most are notes, so one that cannot be read fails no run."""
    try:
        scan_file = _scan_workbook if workbooks.is_workbook(source.file) else _scan_text
        return scan_file(source, options)
    except InputError as error:
        if isinstance(error, NotSpectraError) or source.format != "workbook":
            raise
        raise UnreadError(str(error)) from None


def _scan_workbook(source: Source, options: ReadOptions) -> Listing:
    found: dict[str, Listing] = {}
    unconvincing: dict[str, Listing] = {}
    faults: dict[str, InputError] = {}
    titles = workbooks.worksheets(source.file)
    for position, title in titles.items():
        opening = Opening(Document(source.file, position), None)
        if not any(character.isdigit() for line in opening.lines for character in line):
            continue
        try:
            name = source.name if len(titles) == 1 else f"{source.name}:{title}"
            listing = _scan_table(opening, name, options)
            (found if _is_convincing(opening, listing) else unconvincing)[title] = listing
        except NotSpectraError:
            continue
        except InputError as error:
            if (
                len(opening.lines) >= _LEAST_POINTS
                or _names_mz(opening)
                or (len(titles) == 1 and source.named)
            ):
                faults[title] = error
    if not found and source.named:
        found, unconvincing = unconvincing, {}
    passed_over = [f"worksheet {title!r}: {error}" for title, error in faults.items()]
    passed_over += [
        f"worksheet {title!r} has numbers, but looks like no profile spectrum. To read it, "
        "name a file that has it alone."
        for title in unconvincing
    ]
    if not found:
        if passed_over:
            raise InputError(passed_over[0])
        raise NotSpectraError("it has no worksheet of spectra. If it labels them, pass it as sample_sheet.")
    listing = _joined(found, source.name)
    listing.notices += [f"passed over {reason}" for reason in passed_over]
    return listing


def _names_mz(opening: Opening) -> bool:
    return any(names.mentions_mz(cell) for cell in _top_cells(opening))


def _top_cells(opening: Opening) -> list[str]:
    return [cell for line in opening.lines[:30] for cell in line.split("\t", 50)[:50]]


def _is_convincing(opening: Opening, listing: Listing) -> bool:
    """Whether a table in a workbook is spectra, rather than a list of peaks, of wells or of weights."""
    if not len(listing.lengths) or sum(map(names.is_measure, set(_top_cells(opening)))) > 1:
        return False
    if _names_mz(opening):
        return True
    mz, _ = next(listing.details.read(np.array(listing.places[:1]), np.array(listing.lengths[:1])))
    return len(mz) >= _LEAST_POINTS and not columns.counts_rows(mz)


def _joined(sheets: dict[str, Listing], file_name: str) -> Listing:
    """One listing from those of the worksheets."""
    labels = []
    places = []
    for position, (title, listing) in enumerate(sheets.items()):
        count = len(listing.lengths)
        default = file_name if len(sheets) == 1 else f"{file_name}:{title}"
        own = {"name": texts([default] * count)} | listing.labels
        labels.append(own | ({"worksheet": texts([title] * count)} if len(sheets) > 1 else {}))
        places += [[*place, *[0] * (PLACE_WIDTH - len(place) - 1), position] for place in listing.places]
    listings = sheets.values()
    return Listing(
        np.concatenate([listing.lengths for listing in listings]),
        places,
        np.concatenate([np.broadcast_to(listing.axes, len(listing.lengths)) for listing in listings]),
        concatenate(labels),
        tuple(listing.details for listing in listings),
        notices=[notice for listing in listings for notice in listing.notices],
    )
