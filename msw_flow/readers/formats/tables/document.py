"""A text file or a worksheet as lines, and finding the rows of a table among them."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from msw_flow.readers import workbooks
from msw_flow.readers.decoding import Block, decode, line_blocks
from msw_flow.readers.formats.tables.dialect import is_blank
from msw_flow.readers.sources import File

_HEAD_LINES = 1000
_LEAST_LINES = 8  # Very wide rows leave few lines in a block.
_STARTS_A_ROW = np.array([(chr(byte).isalnum() and byte < 128) or chr(byte) in "-+." for byte in range(256)])
_SURELY_A_ROW = re.compile(rb'[ \t"]*[-+.\w]')


class Bookmark(NamedTuple):
    """A place from which a document can be read on."""

    offset: int = 0
    line: int = 1


class Stretch(NamedTuple):
    """Some whole lines."""

    line: int  # The number of the first, from 1.
    data: bytes
    bookmark: Bookmark  # At or before them.


@dataclass(frozen=True, slots=True)
class Document:
    file: File
    worksheet: int | None = None

    def blocks(self, start: int = 0) -> Iterator[Block]:
        if self.worksheet is None:
            return line_blocks(self.file, start)
        return iter([Block(0, workbooks.worksheet_text(self.file, self.worksheet))])

    def below(self, skip: int, bookmark: Bookmark = Bookmark()) -> Iterator[Stretch]:  # noqa: B008
        """The lines after the first `skip`, from `bookmark` on."""
        return _numbered(self.blocks(bookmark.offset), skip, bookmark)


class Opening:
    """The first lines of a document. One that is small is kept whole, so that it is read only once."""

    def __init__(self, document: Document, encoding: str | None) -> None:
        self.document = document
        self.encoding = encoding
        self._blocks: list[Block] = []
        self._whole = True
        for block in document.blocks():
            self._blocks.append(block)
            if len(self._blocks) > 1 and sum(b.lines.count(b"\n") for b in self._blocks) >= _LEAST_LINES:
                self._whole = False
                break
        lines = b"".join(block.lines for block in self._blocks).split(b"\n", _HEAD_LINES)[:-1]
        text, self.guessed = decode(b"\n".join(lines), encoding)
        self.lines = text.lstrip("\ufeff").split("\n")

    @property
    def is_small(self) -> bool:
        """Whether it is one block."""
        return len(self._blocks) == 1

    def below(self, skip: int) -> Iterator[Stretch]:
        """All lines after the first `skip`."""
        return _numbered(self._blocks, skip, Bookmark()) if self._whole else self.document.below(skip)

    def rows_below(self, skip: int) -> Iterator[str]:
        """The same as pieces of text, without comments, for a search among the digits."""
        for stretch in self.below(skip):
            yield without_blanks(stretch.data)[0].decode("latin-1")


def without_blanks(block: bytes) -> tuple[bytes, int]:
    """The rows of a block and their number. Python looks only at lines that start unusually."""
    if b"\n\n" in block:
        block = re.sub(rb"\n\n+", b"\n", block)
    data = np.frombuffer(block, np.uint8)
    ends = np.flatnonzero(data == ord("\n")) + 1
    starts = np.concatenate(([0], ends))[:-1]
    odd = np.flatnonzero(~_STARTS_A_ROW[data[starts]])
    pieces = []
    kept_from = 0
    for start, end in zip(starts[odd].tolist(), ends[odd].tolist(), strict=True):
        if not _SURELY_A_ROW.match(block, start) and is_blank(decode(block[start : end - 1])[0]):
            pieces.append(block[kept_from:start])
            kept_from = end
    return b"".join([*pieces, block[kept_from:]]), len(ends) - len(pieces)


def _numbered(blocks: Iterable[Block], skip: int, bookmark: Bookmark) -> Iterator[Stretch]:
    line = bookmark.line
    previous = b""
    for offset, data in blocks:
        line += previous.count(b"\n")
        if offset != bookmark.offset:
            bookmark = Bookmark(offset, line)
        if line <= skip:
            *above, data = data.split(b"\n", skip - line + 1)
            line += len(above)
        yield Stretch(line, data, bookmark)
        previous = data
