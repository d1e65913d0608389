"""Delimited text: m/z and intensity, intensity alone, or one m/z column and many spectra.

Scanning counts rows without converting them. Reading hands blocks of rows to Arrow's parser, and
only a block that it refuses goes through Python, which is more tolerant and can name a bad line.
"""

import re
from collections import Counter
from collections.abc import Iterator
from hashlib import blake2b
from itertools import chain, islice

import numpy as np

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.decoding import decode, line_blocks, warn_of_guess
from msw_flow.readers.formats.base import Array, Listing, Spectrum, axis_key, texts
from msw_flow.readers.formats.text import columns
from msw_flow.readers.formats.text.dialect import is_blank, is_number, split, to_number, trimmed
from msw_flow.readers.formats.text.preview import Table, survey
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

_HEAD_LINES = 1000
_STARTS_A_ROW = np.isin(np.arange(256), list(b"0123456789-+."))
_SURELY_A_ROW = re.compile(rb'[ \t"]*[-+.\d]')
_SUMMARIES = ("total", "sum", "min", "minimum", "max", "maximum", "mean", "average", "median", "sd")


def scan(source: Source, options: ReadOptions) -> Listing:
    blocks = line_blocks(source.file)
    taken = [next(blocks, b"")]
    taken.extend(islice(blocks, 1))  # Very wide rows leave few lines in one block.
    lines = b"".join(taken).split(b"\n", _HEAD_LINES)[:-1]
    text, guessed = decode(b"\n".join(lines), options.encoding)
    head = text.lstrip("\ufeff").split("\n")
    try:
        table, header, spectra = survey(head, options, lambda skip: _all_rows(source, skip))
    except InputError:
        columns.refuse_sheet(next((line for line in head if not is_blank(line)), ""))
        raise
    count = _count_rows(chain(taken, blocks), table)
    labels = {}
    if len(spectra) > 1:
        names = [(header and header[column]) or f"{source.name}:{column + 1}" for column in spectra]
        uses = Counter(names)
        names = [
            f"{name}:{c + 1}" if uses[name] > 1 else name for name, c in zip(names, spectra, strict=True)
        ]
        if guessed and not "".join(names).isascii():
            warn_of_guess(source, " ".join(names))
        labels["name"] = texts(names)
    key = _axis_key(source, table, count, taken)
    return Listing([count] * len(spectra), [[column] for column in spectra], key, labels, table)


def read(source: Source, table: Table, places: Array, lengths: Array) -> Iterator[Spectrum]:
    wanted = sorted({*places[:, 0].tolist(), *([] if table.axis is None else [table.axis])})
    count = int(lengths[0])
    values = np.empty((len(wanted), count))
    done = 0
    for line, block in _body(line_blocks(source.file), table.dialect.skip):
        rows, found = _without_blanks(block)
        if not found:
            continue
        parsed = _parse_quickly(rows, table, wanted) if found <= count - done else None
        if parsed is None:
            parsed = _parse_slowly(block, line, table, wanted, count - done)
        values[:, done : done + parsed.shape[1]] = parsed
        done += parsed.shape[1]
    if done < count:
        raise InputError("it has become shorter since it was opened. Open it again.")
    row = dict(zip(wanted, values, strict=True))
    mz = np.arange(count) if table.axis is None else row[table.axis]
    columns.refuse_stacked(mz)
    for column in places[:, 0]:
        yield mz, row[column]


def _axis_key(source: Source, table: Table, count: int, blocks: list[bytes]) -> int:
    """A file that is in memory already has its axis digested, so that any number can share one."""
    if table.axis is None:
        return axis_key(count)
    if len(blocks) == 1:
        rows, found = _without_blanks(next(_body(iter(blocks), table.dialect.skip))[1])
        mz = _parse_quickly(rows, table, [table.axis]) if found == count > 0 else None
        if mz is not None:
            return axis_key(blake2b(mz.tobytes()).digest())
    return axis_key(source.file, table.axis)


def _all_rows(source: Source, skip: int) -> Iterator[str]:
    for _, block in _body(line_blocks(source.file), skip):
        yield _without_blanks(block)[0].decode("latin-1")


def _body(blocks: Iterator[bytes], skip: int) -> Iterator[tuple[int, bytes]]:
    """The blocks below the header, each with the number of its first line."""
    line, previous = 1, b""
    for block in blocks:
        line += previous.count(b"\n")
        if skip:
            *above, block = block.split(b"\n", skip)
            line, skip = line + len(above), skip - len(above)
        yield line, block
        previous = block


def _without_blanks(block: bytes) -> tuple[bytes, int]:
    """The rows of a block and their number. Python looks only at lines that start unusually."""
    if b"\n\n" in block:
        block = re.sub(rb"\n\n+", b"\n", block)
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == 10) + 1
    starts = np.concatenate(([0], ends))[:-1]
    odd = np.flatnonzero(~_STARTS_A_ROW[data[starts]])
    pieces, kept_from = [], 0
    for start, end in zip(starts[odd].tolist(), ends[odd].tolist(), strict=True):
        if not _SURELY_A_ROW.match(block, start) and is_blank(decode(block[start : end - 1])[0]):
            pieces.append(block[kept_from:start])
            kept_from = end
    return b"".join([*pieces, block[kept_from:]]), len(ends) - len(pieces)


def _count_rows(blocks: Iterator[bytes], table: Table) -> int:
    count, last = 0, b""
    for _, block in _body(blocks, table.dialect.skip):
        rows, found = _without_blanks(block)
        count += found
        last = rows or last
        if count > limits.MAX_POINTS or count * table.width > limits.MAX_TABLE_CELLS:
            raise InputError(
                f"it is past the limit of {limits.MAX_POINTS:,} rows or {limits.MAX_TABLE_CELLS:,} cells. "
                "Split it, or convert it to mzML."
            )
    for line in reversed(last.rsplit(b"\n", 20)[:-1][-19:]):
        if not _is_footer(decode(line)[0], table):
            break
        count -= 1
    return count


def _is_footer(line: str, table: Table) -> bool:
    """Words below the table, as opposed to a last row with a bad cell."""
    if not re.match(r"""[\s"']*([^\W\d]|[\[<*(]|[-=]{2})""", line):
        return False
    cells = trimmed(split(line, table.dialect.delimiter))
    shaped = len(cells) == table.width and any(is_number(cell) for cell in cells)
    return not shaped or columns.simplified(cells[0]) in _SUMMARIES


def _parse_quickly(rows: bytes, table: Table, wanted: list[int]) -> Array | None:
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
    types = {names[column]: pa.float64() for column in wanted}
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
                null_values=["", "NA"],
            ),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    values = np.array([parsed.column(names[column]).to_numpy() for column in wanted])
    sound = table.axis is None or np.isfinite(values[wanted.index(table.axis)]).all()
    return values if sound and values.shape[1] == rows.count(b"\n") else None


def _parse_slowly(block: bytes, first_line: int, table: Table, wanted: list[int], most: int) -> Array:
    rows: list[list[float]] = []
    for number, line in enumerate(decode(block, table.encoding)[0].split("\n"), first_line):
        if len(rows) == most:
            break
        if is_blank(line):
            continue
        cells = split(line, table.dialect.delimiter)
        # Words beside the table are a remark. A number there may have been pushed out of it.
        beyond = next(filter(None, cells[table.width :]), "")
        if len(cells) <= wanted[-1] or re.match(r"[-+.]?\d", beyond):
            raise InputError(
                f"line {number} ({line[:60]!r}) does not have the {table.width} columns of the first rows. "
                "Correct it, or set delimiter and decimal."
            )
        row = []
        for column in wanted:
            try:
                row.append(to_number(cells[column], table.dialect.decimal))
                if column == table.axis and not np.isfinite(row[-1]):
                    raise ValueError
            except ValueError:
                raise InputError(
                    f"line {number}, column {column + 1}: {cells[column][:40]!r} is not a number with the "
                    f"decimal mark {table.dialect.decimal!r}. Correct it, or set decimal."
                ) from None
        rows.append(row)
    return np.array(rows).reshape(-1, len(wanted)).T
