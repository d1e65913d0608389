"""Sample sheets: a table whose rows name files or spectra, and whose other columns label them."""

import csv
import io
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import workbooks
from msw_flow.readers.cells import coordinate_name, error_notices, typed
from msw_flow.readers.decoding import read_text
from msw_flow.readers.faults import naming
from msw_flow.readers.file_kinds import FORMAT_BY_SUFFIX, split_suffix
from msw_flow.readers.formats.base import Array, texts
from msw_flow.readers.formats.tables.dialect import trimmed
from msw_flow.readers.formats.tables.names import simplified
from msw_flow.readers.sources import File

# The first of these that a sheet has is the column that names the spectra.
_KEYS = ["file", "filename", "filepath", "path", "rawfile", "datafile", "source", "name", "spectrum"]
_KEYS += ["spot", "sample", "samplename", "sampleid", "id"]
_MZ_CELL = re.compile(r"(?im)(^|\t)m/?z(\t|$)")
_OTHER_KEY = "If another column names the spectra, call that one 'file'."

Rows = list[tuple[int, list[str]]]  # Each with its line number.


class SampleSheet:
    """A sheet that has been read and checked."""

    def __init__(self, path: str, encoding: str | None = None) -> None:
        self.path = os.path.abspath(os.path.expanduser(path))  # noqa: PTH100, PTH111  (as discovery does)
        self.notices: list[str] = []
        delimiter, header, rows = _read(self.path, encoding)
        with naming(self.path):
            names = [simplified(name) for name in header]
            key = next((names.index(name) for name in _KEYS if name in names), 0)
            self._key = repr(header[key]) if header[key] else "the first column"
            self._by_spot = names[key] == "spot"
            self._rows: dict[str, int] = {}
            for index, (line, cells) in enumerate(rows):
                if not cells[key]:
                    raise InputError(f"line {line} has nothing under {self._key}. Fill it in or remove it.")
                other = self._rows.setdefault(_normal(cells[key]), index)
                if rows[other][1] != cells:
                    raise InputError(
                        f"lines {rows[other][0]} and {line} both have {cells[key]!r} under {self._key}. "
                        f"Keep one. {_OTHER_KEY}"
                    )
            self._keys = [cells[key] for _, cells in rows]
            self._columns: dict[str, Array] = {}
            for column, title in enumerate(header):
                name = coordinate_name(title, "sheet")
                if not name or (column == key and not name.startswith("sample")):
                    continue
                if name in self._columns:
                    raise InputError(f"two columns are called {title!r}. Rename one.")
                values = [cells[column] for _, cells in rows]
                self._columns[name] = texts(values) if column == key else typed(values, delimiter)
                self.notices += [
                    f"{self.path}: {text}" for text in error_notices(title, values, self._columns[name])
                ]

    def labels_for(self, labels: dict[str, Array], reserved: Iterable[str]) -> dict[str, Array]:
        """The sheet's columns for spectra with these labels. Every spectrum must have a row."""
        spots = labels.get("spot", np.full(len(labels["name"]), ""))
        found: dict[tuple[str, str, str], int] = {}
        rows = np.empty(len(spots), np.int64)
        for position, spectrum in enumerate(zip(labels["source"], labels["name"], spots, strict=True)):
            if spectrum not in found:
                found[spectrum] = self._row_of(*spectrum)
            rows[position] = found[spectrum]
        # A sheet may place spectra, but not move an image's.
        taken = ({"x", "y", "z"} & set(labels)) | set(reserved)
        return {f"sheet_{k}" if k in taken else k: values[rows] for k, values in self._columns.items()}

    def rows_without(self, labels: dict[str, Array], others: Iterable[tuple[str, str]]) -> list[str]:
        """The rows, by their keys, that name no spectrum with these labels and none of the `others`.

        Those are the files that failed or were passed over, each with its reason; they are reported as such.
        """
        spots = labels.get("spot", np.full(len(labels["name"]), ""))
        known = {*zip(labels["source"], labels["name"], spots, strict=True)}
        known |= {(source, "", "") for source, _ in others}
        used = {row for spectrum in known for row in self._matches(*spectrum)}
        return [self._keys[row] for row in self._rows.values() if row not in used]

    def _matches(self, source: str, name: str, spot: str) -> Iterator[int]:
        """The rows that name a spectrum, the most specific first."""
        ways = [spot] if self._by_spot and spot else []
        # Sheets often name the instrument's files, from which those at hand were converted.
        stem = split_suffix(os.path.basename(source))[0]  # noqa: PTH119
        for way in (*ways, name, *_path_parts(source), spot, f"{stem}.raw", f"{stem}.wiff", f"{stem}.d"):
            if (row := self._rows.get(_normal(way))) is not None:
                yield row

    def _row_of(self, source: str, name: str, spot: str) -> int:
        for row in self._matches(source, name, spot):
            return row
        raise InputError(
            f"{self.path}: no row names the spectrum {name!r} of {source}. Add a row with that name "
            f"under {self._key}, or with the name of its file or of a folder above it. {_OTHER_KEY}"
        )


def _normal(key: str) -> str:
    key = unicodedata.normalize("NFC", key).replace("\\", "/").casefold()
    return re.sub(r"^(\.\.?/)+", "", key).strip("/")


def _path_parts(source: str) -> Iterator[str]:
    """Every run of a path's components, the most specific first: the file, then each folder."""
    parts = source.replace("\\", "/").split("/")
    for end in range(len(parts), 0, -1):
        for start in range(end):
            run = "/".join(parts[start:end])
            if run:
                yield run
                stem, suffix = split_suffix(run)
                if suffix in (*FORMAT_BY_SUFFIX, ".zip", ".tar", ".tgz", ".zarr") or end == len(parts):
                    yield stem


def _read(path: str, encoding: str | None) -> tuple[str, list[str], Rows]:
    """The table of a text file, or of the first worksheet that has one and is no spectrum."""
    file = File(path)
    with naming(path):
        if workbooks.is_workbook(file):
            sheets = [
                workbooks.worksheet_text(file, position).decode() for position in workbooks.worksheets(file)
            ]
            headed = [(found[0], text) for text in sheets if (found := _header(_rows(text, "\t")))]
            _, text = max(headed, key=lambda item: (not _MZ_CELL.search(item[1]), item[0]), default=(0, ""))
            return _table(text, "\t")
    text = read_text(path, encoding)
    with naming(path):
        return _table(text, ",;\t| ")


def _table(text: str, delimiters: str) -> tuple[str, list[str], Rows]:
    """The delimiter, the header, and the rows below it with their line numbers."""
    best: tuple[tuple[int, int], str, Rows] | None = None
    for delimiter in delimiters:
        rows = _rows(text, delimiter)
        if found := _header(rows):
            rank, position = found
            score = (rank, 0 if delimiter == " " else len(rows[position][1]))
            if best is None or score > best[0]:
                best = (score, delimiter, rows[position:])
    if best is None:
        raise InputError(
            "a sample sheet needs a header with a column called file, name, spot or sample, "
            "and at least one more column, such as group."
        )
    _, delimiter, ((_, header), *rows) = best
    rows = [(line, trimmed(cells)) for line, cells in rows]
    if all(len(cells) == len(header) + 1 and cells[0].isdecimal() for _, cells in rows):
        header = ["", *header]  # R's write.table gives its row numbers no heading.
    width = len(header)
    rows = [(line, cells) for line, cells in rows if not re.match(r"#(\s|$)", cells[0])]
    rows = [(line, cells) for line, cells in rows if len(cells) > 1 or not cells[0].startswith(("#", "```"))]
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"line {line} has {len(cells)} cells under a header of {width}. "
                f"Put quotes around text that contains {delimiter!r}."
            )
    if not rows:
        raise InputError("it has a header and no rows.")
    return delimiter, header, [(line, cells + [""] * (width - len(cells))) for line, cells in rows]


def _rows(text: str, delimiter: str) -> Rows:
    content = text.replace("\t", " ") if delimiter == " " else text
    reader = csv.reader(io.StringIO(content), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.replace("\xa0", " ").strip() for cell in cells]) for cells in reader]
    except csv.Error:
        return []
    return [(line, cells) for line, cells in rows if any(cells)]


def _header(rows: Rows) -> tuple[int, int] | None:
    """How sure it is that a row is the header, from 0 to 2, and which row."""
    filled = [trimmed(cells) for _, cells in rows]
    usual = Counter(map(len, filled)).most_common(1)
    keyed = [
        (2 if len(cells) >= usual[0][0] else 1, position)
        for position, cells in enumerate(filled[:50])
        if len(cells) > 1 and any(simplified(cell) in _KEYS for cell in cells)
    ]
    # R and pandas leave the corner empty, above the rows' names or else their numbers.
    row_names = len(filled) > 1 and not filled[0][0] and filled[1][0] not in ("0", "1")
    return max(keyed, key=lambda found: found[0], default=(0, 0) if row_names else None)
