"""How many rows and columns the worksheets of a workbook span, without loading them.

Calamine sets aside memory for the whole rectangle of a worksheet, and ends the process if it cannot.
So one stray cell in the last row and column has to be found before it does.
"""

import re
from collections.abc import Iterator

Extent = tuple[int, int]  # Rows and columns, from A1 to the last cell that has a value.

_XLSX_FILLED_CELL = re.compile(rb"""<(?:\w+:)?c\s[^<>]*?\br=["']([A-Za-z]+)(\d+)["'][^<>]*(?<!/)>""")
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(?=[\s/>])([^<>]*)>")
_ODS_REPEATS = re.compile(rb"""number-(?:rows|columns)-repeated\s*=\s*["'](\d{1,19})""")
# Numbers of records in [MS-XLSB]: BrtRowHdr, and BrtCellRk to BrtFmlaError. All start with their position.
_XLSB_ROW = 0
_XLSB_FILLED_CELLS = range(2, 12)


def of_xlsx(content: bytes) -> Extent:
    """The extent of one worksheet's XML."""
    last_row = 0
    letters = set()
    for cell in _XLSX_FILLED_CELL.finditer(content):
        letters.add(cell[1])
        last_row = max(last_row, int(cell[2]))
    return last_row, max(map(column_number, letters), default=0)


def column_number(letters: bytes) -> int:
    """1 for A, 27 for AA."""
    number = 0
    for letter in letters[:9].upper():
        number = 26 * number + letter - ord("A") + 1
    return number


def of_ods(content: bytes) -> Iterator[Extent]:
    """The extent so far at each filled cell of content.xml. Rows and cells may stand for many alike."""
    row = column = widest = 0
    for tag in _ODS_TAG.finditer(content):
        kind, attributes = tag.groups()
        repeats = _ODS_REPEATS.search(attributes)
        count = int(repeats[1]) if repeats else 1
        if kind == b"table":
            row = widest = 0
        elif kind == b"table-row":
            row += count
            column = 0
        else:
            column += count
            if b"value" in attributes or b"formula" in attributes:
                widest = max(widest, column)
                yield row, widest


def of_xlsb(content: bytes) -> Extent:
    """The extent of one worksheet, which is a list of records: a number, a size, and that many bytes."""
    at = row = rows = columns = 0
    while at < len(content):
        kind, at = _packed_number(content, at, most_bytes=2)
        size, at = _packed_number(content, at, most_bytes=4)
        position = int.from_bytes(content[at : at + 4], "little") + 1
        if kind == _XLSB_ROW:
            row = position
        elif kind in _XLSB_FILLED_CELLS:
            rows = max(rows, row)
            columns = max(columns, position)
        at += size
    return rows, columns


def _packed_number(content: bytes, at: int, most_bytes: int) -> tuple[int, int]:
    """A number of seven bits to a byte, lowest first, and where it ends. The eighth bit says more follow."""
    number = 0
    for shift, byte in enumerate(content[at : at + most_bytes]):
        number |= (byte & 0x7F) << 7 * shift
        at += 1
        if byte < 0x80:
            break
    return number, at
