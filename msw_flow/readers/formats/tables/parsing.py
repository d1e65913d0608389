"""The rows of a table as columns of numbers and words.

Blocks of rows go to Arrow's parser. Only one that it refuses goes through Python, which is more
tolerant and can name a bad line.
"""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.decoding import decode
from msw_flow.readers.formats.base import Array
from msw_flow.readers.formats.tables.dialect import Dialect, is_blank, is_number, split, to_number, trimmed
from msw_flow.readers.formats.tables.document import Stretch, without_blanks
from msw_flow.readers.formats.tables.names import simplified

SUMMARIES = ("total", "sum", "min", "minimum", "max", "maximum", "mean", "average", "median", "sd")
_FOOTER_LINES = 19


@dataclass(frozen=True, slots=True)
class Table:
    """What it takes to parse the rows."""

    dialect: Dialect
    width: int
    encoding: str | None
    axis: int | None = None  # A column that must have a number in every row.
    ragged: bool = False  # Whether rows may end early.


class Words(NamedTuple):
    """A column of text. Row k has `distinct[codes[k]]`."""

    codes: Array
    distinct: list[str]


class Parsed(NamedTuple):
    numbers: Array  # A row for each column that was asked for.
    words: list[Words]


def count_rows(stretches: Iterable[Stretch], table: Table, labelled: bool = False) -> int:
    """The rows, without words and sums below them. `labelled` says that any row may start with a word."""
    count = 0
    last = b""
    for stretch in stretches:
        rows, found = without_blanks(stretch.data)
        count += found
        last = last[-(1 << 16) :] + rows
        _check_size(count - _FOOTER_LINES, table)
    for line in reversed(last.rsplit(b"\n", _FOOTER_LINES + 1)[:-1][-_FOOTER_LINES:]):
        # A sample may be called Max. Then that stands in other rows too.
        word = re.match(rb"\W*\w*", line)
        is_lone = word is not None and last.count(b"\n" + word[0]) == 1
        if not _is_footer(decode(line)[0], table, is_lone or not labelled, labelled):
            break
        count -= 1
    _check_size(count, table)
    return count


def parse(
    stretches: Iterable[Stretch], table: Table, count: int, numeric: Sequence[int], worded: Sequence[int] = ()
) -> Parsed:
    """These columns of the first `count` rows."""
    numbers = np.empty((len(numeric), count))
    codes = np.empty((len(worded), count), np.int32)
    vocabularies: list[dict[str, int]] = [{} for _ in worded]
    done = 0
    for part in _parts(stretches, table, count, numeric, worded):
        rows = slice(done, done + part.numbers.shape[1])
        numbers[:, rows] = part.numbers
        for column, known, words in zip(codes, vocabularies, part.words, strict=True):
            renumbered = np.array([known.setdefault(word, len(known)) for word in words.distinct], np.int32)
            column[rows] = renumbered[words.codes]
        done = rows.stop
    if done < count:
        raise InputError("it has become shorter since it was opened. Open it again.")
    return Parsed(
        numbers, [Words(column, [*known]) for column, known in zip(codes, vocabularies, strict=True)]
    )


def bad_number(line: int, column: int, cell: str, decimal: str) -> InputError:
    """The error for a cell that should be a number."""
    return InputError(
        f"line {line}, column {column + 1}: {cell[:40]!r} is not a number with the "
        f"decimal mark {decimal!r}. Correct it, or set decimal."
    )


def _check_size(count: int, table: Table) -> None:
    if count > limits.MAX_POINTS or count * table.width > limits.MAX_TABLE_CELLS:
        raise InputError(
            f"it is past the limit of {limits.MAX_POINTS:,} rows or {limits.MAX_TABLE_CELLS:,} cells. "
            "Split it, or convert it to mzML."
        )


def _is_footer(line: str, table: Table, summaries: bool, labelled: bool) -> bool:
    """Words below the table, as opposed to a last row with a bad cell."""
    if not re.match(r"""[\s"']*([^\W\d]|[\[<*(]|[-=]{2})""", line):
        return False
    cells = trimmed(split(line, table.dialect.delimiter))
    shaped = len(cells) == table.width or (table.ragged and len(cells) > 2)
    if labelled and table.axis is not None:  # Rows may start with words, and end in empty cells.
        shaped |= len(cells) > table.axis and is_number(cells[table.axis])
    return not (shaped and any(map(is_number, cells))) or (summaries and simplified(cells[0]) in SUMMARIES)


def _parts(
    stretches: Iterable[Stretch], table: Table, count: int, numeric: Sequence[int], worded: Sequence[int]
) -> Iterator[Parsed]:
    for stretch in stretches:
        rows, found = without_blanks(stretch.data)
        if found > count:  # The rest is a footer.
            rows = rows.rsplit(b"\n", found - count + 1)[0] + b"\n"
        if found and count:
            part = _parse_quickly(rows, table, numeric, worded)
            part = part or _parse_slowly(stretch, table, numeric, worded, count)
            count -= part.numbers.shape[1]
            yield part


def _parse_quickly(rows: bytes, table: Table, numeric: Sequence[int], worded: Sequence[int]) -> Parsed | None:
    import pyarrow as pa
    from pyarrow import csv

    delimiter = table.dialect.delimiter
    if delimiter == " ":
        data = np.frombuffer(rows.replace(b"\t", b" "), np.uint8)
        repeated = (data == 32) & (np.roll(data, 1) <= 32)
        rows = data[~repeated].tobytes().replace(b" \n", b"\n")
    first = split(rows[: rows.index(b"\n")].decode("latin-1"), delimiter)
    if len(first) < table.width or len(trimmed(first)) > table.width:
        return None
    names = [str(column) for column in range(len(first))]
    types = {names[column]: pa.float64() for column in numeric}
    types |= {names[column]: pa.dictionary(pa.int32(), pa.binary()) for column in worded}
    types |= dict.fromkeys(names[table.width :], pa.null())  # Trailing separators must stay empty.
    try:
        parsed = csv.read_csv(
            pa.BufferReader(rows),
            csv.ReadOptions(column_names=names, use_threads=False, block_size=len(rows) + 1),
            csv.ParseOptions(delimiter=delimiter),
            csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                decimal_point=table.dialect.decimal,
                null_values=["", "NA", "--"],
            ),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    numbers = np.array([parsed.column(names[column]).to_numpy() for column in numeric])
    sound = table.axis is None or np.isfinite(numbers[numeric.index(table.axis)]).all()
    if not sound or numbers.shape[1] != rows.count(b"\n"):
        return None
    words = []
    for column in worded:
        coded = parsed.column(names[column]).combine_chunks()
        distinct = [_tidy(decode(word, table.encoding)[0]) for word in coded.dictionary.to_pylist()]
        if any(word.startswith('"') for word in distinct):  # Arrow takes no quotes after a space.
            return None
        words.append(Words(coded.indices.to_numpy(), distinct))
    return Parsed(numbers, words)


def _parse_slowly(
    stretch: Stretch, table: Table, numeric: Sequence[int], worded: Sequence[int], most: int
) -> Parsed:
    numbers: list[list[float]] = []
    words: list[list[str]] = [[] for _ in worded]
    # Between spaces an empty cell leaves no trace, so the cells of a short row may have moved.
    needed = table.width if table.ragged and table.dialect.delimiter == " " else max(numeric) + 1
    for number, line in enumerate(decode(stretch.data, table.encoding)[0].split("\n"), stretch.line):
        if len(numbers) == most:
            break
        if is_blank(line):
            continue
        cells = split(line, table.dialect.delimiter)
        is_short = len(cells) < needed and (not table.ragged or table.dialect.delimiter == " ")
        # Words beside the table are a remark. A number there may have been pushed out of it.
        beyond = next(filter(None, cells[table.width :]), "")
        if is_short or re.match(r"[-+.]?\d", beyond):
            raise InputError(
                f"line {number} ({line[:60]!r}) does not have the {table.width} columns of the first rows. "
                "Correct it, or set delimiter and decimal."
            )
        cells += [""] * (table.width - len(cells))
        numbers.append([_number(cells[column], number, column, table) for column in numeric])
        for found, column in zip(words, worded, strict=True):
            found.append(_tidy(cells[column]))
    each_once = np.arange(len(numbers))
    return Parsed(np.array(numbers).reshape(-1, len(numeric)).T, [Words(each_once, found) for found in words])


def _tidy(word: str) -> str:
    """One spelling for labels that look alike, lest a spectrum fall into two."""
    return unicodedata.normalize("NFC", word.replace("\xa0", " ").strip())


def _number(cell: str, line: int, column: int, table: Table) -> float:
    try:
        value = to_number(cell, table.dialect.decimal)
    except ValueError:
        raise bad_number(line, column, cell, table.dialect.decimal) from None
    if column == table.axis and not np.isfinite(value):
        raise bad_number(line, column, cell, table.dialect.decimal)
    return value
