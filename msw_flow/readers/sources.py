"""Where the bytes of an input are: in a file, or inside an archive, compressed or not."""

import io
import re
import struct
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

from msw_flow.errors import InputError
from msw_flow.readers.inflate import Inflated

_ZIP_HEADER = struct.Struct("<4s22xHH")


def legible(text: str) -> str:
    """`text` as valid Unicode. Bytes of a file's name that are not UTF-8 become %E9 and the like."""
    return re.sub("[\udc80-\udcff]", lambda byte: f"%{ord(byte[0]) & 255:X}", text)


@dataclass(frozen=True, slots=True)
class File:
    """A file on disk, or the archive member `member` of it. Small, and valid in any process."""

    path: str
    member: str = ""
    packing: str = ""  # For a member: tar or tar.gz; in a zip, stored or deflate.
    start: int = 0
    size: int = 0  # As packed.
    crc: int = 0

    def __str__(self) -> str:
        return legible(f"{self.path}/{self.member}" if self.member else self.path)

    @property
    def name(self) -> str:
        """The last part of its path."""
        return self.member.rpartition("/")[2] or Path(self.path).name

    def stamp(self) -> tuple[str, int, int, int]:
        """A key for what is remembered of the file on disk, which changes when that does."""
        status = Path(self.path).stat()
        return self.path, status.st_size, status.st_mtime_ns, status.st_ctime_ns

    def open(self) -> IO[bytes]:
        """The content as a seekable stream, with gzip undone whatever the file is called."""
        identity = self.stamp()
        stream = self._unpacked(identity)
        try:
            # Bare numbers can begin with gzip's three bytes by chance.
            binary = str(self).lower().endswith(("fid", ".ibd", ".img", ".t2m"))
            zipped = not binary and stream.read(3) == b"\x1f\x8b\x08"
            stream.seek(0)
        except BaseException:
            stream.close()
            raise
        return _buffered(Inflated(stream, (identity, self.member))) if zipped else stream

    def read(self, limit: int) -> bytes:
        """The whole content, which must not be longer than `limit` bytes."""
        pieces, size = [], 0
        with self.open() as stream:
            while piece := stream.read(1 << 20):
                pieces.append(piece)
                size += len(piece)
                if size > limit:
                    raise InputError(f"it is larger than the limit of {limit:,} bytes for this kind of file.")
        return b"".join(pieces)

    def _unpacked(self, identity: tuple[Any, ...]) -> IO[bytes]:
        stream: IO[bytes] = Path(self.path).open("rb")  # noqa: SIM115
        if not self.packing:
            return stream
        if self.packing == "tar.gz":
            stream = _buffered(Inflated(stream, (identity, "")))
        if self.packing.startswith("tar"):
            return _buffered(_Window(stream, self.start, self.size))
        stream.seek(self.start)
        magic, name, extra = _ZIP_HEADER.unpack(stream.read(_ZIP_HEADER.size).ljust(_ZIP_HEADER.size))
        if magic != b"PK\x03\x04":
            stream.close()
            raise InputError("its entry in the zip archive is damaged. Copy the archive again.")
        start = self.start + _ZIP_HEADER.size + name + extra
        if self.packing == "stored":
            return _buffered(_Window(stream, start, self.size, self.crc))
        packed = _buffered(_Window(stream, start, self.size))
        return _buffered(Inflated(packed, (identity, self.start), self.crc))


@dataclass(frozen=True, slots=True)
class Source:
    """One input that may hold spectra."""

    file: File
    name: str  # Its path below the folder or archive that was given, without the suffix.
    format: str  # Empty if only the content can tell.
    companion: File | None = None  # The acqu of a fid; the ibd of an imzML; the img of an Analyze hdr.
    named: bool = False  # Asked for by name, rather than met in a folder, archive or glob.
    fault: str = ""  # Why it cannot be read, if that is known already.
    folders: tuple[str, ...] = ()  # The levels between the input that was given and the file.
    wrapped: bool = False  # Whether the first of them holds everything in the archive that was given.
    extras: tuple[File, ...] = ()  # The t2m of an Analyze hdr; other ibd files that an imzML may name.
    skipped: str = ""  # Why it is passed over unopened, though it may hold spectra.
    doubtful: bool = False  # Its name is not that of a spectrum, so it is only glanced at and listed.

    def __post_init__(self) -> None:
        object.__setattr__(self, "folders", tuple(map(legible, self.folders)))
        object.__setattr__(self, "name", legible(self.name))

    def __str__(self) -> str:
        return str(self.file)

    @property
    def files(self) -> list[File]:
        """All files that its spectra depend on."""
        return [file for file in (self.file, self.companion, *self.extras) if file]

    @property
    def paths(self) -> list[str]:
        """The same on disk, where the members of an archive are one file."""
        return list(dict.fromkeys(file.path for file in self.files))


def reaches(stream: IO[bytes], size: int) -> bool:
    """Whether `stream` has that many bytes. A compressed one cannot tell its size."""
    try:
        stream.seek(size - 1)
        return bool(stream.read(1))
    except OSError:  # Past the largest offset of the file system.
        return False


class _Window(io.RawIOBase):
    """`size` bytes of `stream` from `start`. `crc` is checked if they are read through in order."""

    def __init__(self, stream: IO[bytes], start: int, size: int, crc: int | None = None) -> None:
        self._stream, self._start, self._size, self._crc = stream, start, size, crc
        self._position = self._summed = self._sum = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, target: Any) -> int:
        self._stream.seek(self._start + self._position)
        data = self._stream.read(max(0, min(len(target), self._size - self._position)))
        if self._crc is not None and self._position == self._summed:
            self._sum = zlib.crc32(data, self._sum)
            self._summed += len(data)
            if self._summed == self._size and self._sum != self._crc:
                raise InputError("its checksum in the zip archive is wrong. Copy the archive again.")
        target[: len(data)] = data
        self._position += len(data)
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()


def _buffered(raw: io.RawIOBase) -> IO[bytes]:
    return cast(IO[bytes], io.BufferedReader(raw))
