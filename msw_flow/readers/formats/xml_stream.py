"""One streaming pass over an XML file, which notes where its base64 arrays are and decodes none."""

import binascii
import codecs
import re
from collections.abc import Callable
from contextlib import suppress
from typing import IO
from xml.parsers import expat

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.decoding import unicode_form
from msw_flow.readers.sources import File

Attributes = dict[str, str]

_BLOCK_BYTES = 1 << 14
_PROBE_BYTES = 512  # Holds a start tag, by whose length the end of an array is underestimated.
_ENDS_EARLY = {
    expat.errors.codes[message]
    for message in (expat.errors.XML_ERROR_NO_ELEMENTS, expat.errors.XML_ERROR_UNCLOSED_TOKEN)
}


class Walker:
    """Subclasses get `start` and `end` for each element, by its name without a namespace prefix."""

    def __init__(self) -> None:
        self._shift = 0  # Bytes of the file that the parser was not shown.
        self._depth = 0
        self._codecs: list[str] = []
        self._array_start = 0
        self._array_end = 0  # As declared, while inside an array.

    def start(self, tag: str, attributes: Attributes) -> None:
        """An element opens."""

    def end(self, tag: str) -> None:
        """An element closes."""

    def enter_array(self, characters: int) -> None:
        """The element that has just opened holds base64, said to be this long."""
        self._array_start = self._parser.CurrentByteIndex + self._shift
        self._array_end = self._array_start + min(characters, limits.MAX_ENCODED_BYTES)

    def leave_array(self) -> tuple[int, int]:
        """The offset and size that `payload` needs, of the array that has just closed."""
        self._array_end = 0
        return self._array_start, self._parser.CurrentByteIndex + self._shift - self._array_start

    def collect(self, write: Callable[[str], object] | None) -> None:
        """Pass text to `write` from here on, or stop."""
        self._parser.CharacterDataHandler = write

    def readable(self, text: str) -> str:
        """Text from the parser, which has one character for each byte, as it was meant."""
        for codec in () if text.isascii() else self._codecs:
            with suppress(UnicodeError, LookupError):
                return text.encode("latin-1").decode(codec)
        return text

    def walk(self, file: File, limit: int | None = None) -> None:
        """Parse the whole file, which must be well formed and at most `limit` bytes long."""
        with file.open() as stream:
            head = stream.read(_PROBE_BYTES)
            wide = unicode_form(head) not in (None, "utf-8-sig")
            # Latin-1 accepts any byte. Writers often declare UTF-8 and put a Windows path in as it is.
            self._parser = parser = expat.ParserCreate(None if wide else "iso-8859-1")
            if hasattr(parser, "SetReparseDeferralEnabled"):  # Deferring would hide where a tag ends.
                parser.SetReparseDeferralEnabled(False)
            self._codecs = [] if wide else _codecs(head)
            self._shift = 0 if wide else len(head) - len(head.lstrip(b"\xef\xbb\xbf \t\r\n"))
            stream.seek(self._shift)
            parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
            parser.StartDoctypeDeclHandler = _refuse_definitions
            try:
                self._feed(stream, limit)
            except expat.ExpatError as error:
                if error.code in _ENDS_EARLY:
                    raise InputError("it is empty or cut short. Export or copy it again.") from None
                where = f"{expat.ErrorString(error.code)} at byte {parser.ErrorByteIndex + self._shift:,}"
                raise InputError(f"its XML is damaged ({where}). Export or copy it again.") from None
            finally:
                del self._parser  # It refers back to this object.

    def _feed(self, stream: IO[bytes], limit: int | None) -> None:
        position = self._shift
        pending = 0  # Bytes of a tag that has not ended yet.
        trusted = True  # Whether the declared lengths of arrays have been right so far.
        # expat scans an unfinished tag anew with each block, so blocks grow with it.
        while block := stream.read(min(max(_BLOCK_BYTES, pending), limits.MAX_METADATA_BYTES - pending)):
            self._parser.Parse(block, False)
            position += len(block)
            pending = position - self._shift - self._parser.CurrentByteIndex
            if pending >= limits.MAX_METADATA_BYTES:
                raise InputError(f"a tag is longer than the limit of {limits.MAX_METADATA_BYTES:,} bytes.")
            if limit and position > limit:
                raise InputError(f"it is larger than the limit of {limit:,} bytes for this kind of file.")
            if trusted and not pending and self._array_end > position:
                # Jump over the array, if a closing tag is where its declared length says.
                stream.seek(self._array_end)
                if trusted := bool(
                    re.match(rb"[\w+/=\s]*</(\w+:)?(binary|peaks)>", stream.read(_PROBE_BYTES))
                ):
                    self._shift += self._array_end - position
                    position = self._array_end
                stream.seek(position)
        self._parser.Parse(b"", True)

    def _start(self, tag: str, attributes: Attributes) -> None:
        self._depth += 1
        if self._depth > limits.MAX_DEPTH:
            raise InputError(f"its elements nest deeper than the limit of {limits.MAX_DEPTH}.")
        self.start(tag.rpartition(":")[2] if ":" in tag else tag, attributes)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        self.end(tag.rpartition(":")[2] if ":" in tag else tag)


def payload(stream: IO[bytes], start: int, size: int) -> bytes:
    """The bytes that the base64 element at `start` stands for."""
    if size > limits.MAX_ENCODED_BYTES:
        raise InputError(f"an array is longer than the limit of {limits.MAX_ENCODED_BYTES:,} bytes.")
    stream.seek(start)
    text = stream.read(size).partition(b">")[2].translate(None, b" \t\r\n\0")  # Zeros are UTF-16's.
    if b"&" in text or b"<" in text:
        text = re.sub(rb"&#(1[03]|x0*[aAdD]);|<!\[CDATA\[|\]\]>", b"", text)
    try:
        return binascii.a2b_base64(text, strict_mode=True)
    except binascii.Error:
        raise InputError("its base64 data are damaged. Export or copy the file again.") from None


def _codecs(head: bytes) -> list[str]:
    """The encodings to try on the text of a file that begins so, in order."""
    declaration = re.search(rb"<\?xml[^>]*\sencoding\s*=\s*[\"']([\w.:-]+)", head)
    try:
        declared = codecs.lookup(declaration[1].decode()).name if declaration else "utf-8"
    except LookupError:
        return ["utf-8"]
    if declared.startswith(("utf", "ascii")):
        return ["utf-8"]
    # Western code pages are often declared by habit, and their text is hardly ever valid UTF-8.
    return ["utf-8", declared] if declared in ("iso8859-1", "cp1252") else [declared, "utf-8"]


def _refuse_definitions(name: str, system: str | None, public: str | None, has_subset: bool) -> None:
    """Entities can be defined only here, as an external DTD is never fetched."""
    if has_subset:
        raise InputError("its DOCTYPE defines XML entities or defaults, which are never expanded. Remove it.")
