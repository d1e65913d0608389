"""Text as people save it: any Unicode form or code page, and any line end."""

import codecs
import os
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from msw_flow.errors import InputError, MswFlowWarning
from msw_flow.readers import limits
from msw_flow.readers.faults import naming
from msw_flow.readers.sources import File

_BLOCK_BYTES = 2 * limits.MIB
_MARKS = (  # UTF-32 first: its little-endian mark starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Block(NamedTuple):
    """Whole lines of a text."""

    offset: int  # From which reading gives these lines, or for want of that earlier ones.
    lines: bytes


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """The text of a file, with "\\n" for every line end and no byte-order mark.

    Unicode is recognised. Anything else is read in `encoding`, or with a warning as Windows-1252.
    """
    with naming(path):
        data = File(os.fspath(path)).read(limits.MAX_DOCUMENT_BYTES)
        if marked := unicode_form(data):
            data = data.decode(marked).encode()
        _refuse_binary(data)
        text, guessed = decode(data, encoding)
    if guessed:
        warn_of_guess(path, text)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").strip("\ufeff\x1a")


def unicode_form(start: bytes) -> str | None:
    """The codec that a byte-order mark announces, or that the zero bytes of UTF-16 betray."""
    for mark, codec in _MARKS:
        if start.startswith(mark):
            return codec
    even, odd = start[:400:2], start[1:400:2]
    if 2 * odd.count(0) > len(odd) > 0 and 10 * even.count(0) < len(even):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) > 0 and 10 * odd.count(0) < len(odd):
        return "utf-16-be"
    return None


def decode(data: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """`data` as UTF-8 if it is that, else in `encoding`; and whether a code page had to be guessed."""
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        if encoding is None:
            return data.decode("cp1252", errors="replace"), True
    try:
        return data.decode(encoding), False
    except UnicodeDecodeError as error:
        raise InputError(f"it is not {encoding} text ({error.reason}). Check the encoding option.") from None


def warn_of_guess(subject: object, text: str) -> None:
    """Show the first word that depends on the code page, so that the user can judge it."""
    word = next((word for word in text.split() if not word.isascii()), "")
    warnings.warn(
        f"{subject} is not Unicode and was read as Windows-1252, which gives {word[:60]!r}. "
        "If that is wrong, save it as UTF-8 or name its encoding.",
        MswFlowWarning,
        stacklevel=3,
    )


def line_blocks(file: File, start: int = 0) -> Iterator[Block]:
    """The file in blocks of whole lines that end in "\\n", with ASCII characters as single bytes.

    `start` is 0 or the offset of an earlier block. Unless the text is UTF-8 or in a code page, all are 0.
    """
    with file.open() as stream:
        stream.seek(start)
        data = stream.read(_BLOCK_BYTES)
        codec = None if start else unicode_form(data)
        decoder = codecs.getincrementaldecoder(codec)() if codec and codec != "utf-8-sig" else None
        end = start + len(data)  # Of what has been read.
        data = data.removeprefix(codecs.BOM_UTF8) if codec == "utf-8-sig" else data
        block_start = start
        rest = b""
        while data:
            following = stream.read(_BLOCK_BYTES)
            data = rest + (decoder.decode(data, not following).encode() if decoder else data)
            _refuse_binary(data)
            if not following:
                data = data.rstrip(b"\x1a")
            _refuse_long_line(data)
            if following:  # Carriage returns at the very end may belong to a line feed yet to come.
                body = data[:-2] + data[-2:].rstrip(b"\r")
                cut = max(body.rfind(b"\n"), body.rfind(b"\r")) + 1
                data, rest = data[:cut], data[cut:]
            elif not data.endswith((b"\n", b"\r")):
                data += b"\n"
            if b"\r" in data:
                data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if data:
                yield Block(0 if decoder else block_start, data)
                block_start = end - len(rest)
            end += len(following)
            data = following


def _refuse_long_line(data: bytes) -> None:
    """Only the first line of `data` can have begun in an earlier block, and so be longer than one."""
    most = limits.MAX_METADATA_BYTES
    if len(data) > most and data.find(b"\n", 0, most + 1) < 0 and data.find(b"\r", 0, most + 1) < 0:
        raise InputError(f"a line is longer than the limit of {most:,} bytes.")


def _refuse_binary(data: bytes) -> None:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(
            "it is a workbook or an archive, not text. Give it the suffix that it was saved with."
        )
    if b"\0" in data:
        raise InputError("it holds binary data where text was expected. Export it again, as text or mzML.")
