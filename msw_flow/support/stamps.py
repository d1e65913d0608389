"""Telling whether a file is still the one that was read."""

import os
import zlib
from pathlib import Path
from typing import NamedTuple

# A file of up to so many blocks is checksummed whole. Of a longer one, so many are taken at even steps.
_BLOCKS = 64
_BLOCK_BYTES = 1 << 16


class Stamp(NamedTuple):
    """A store that is a folder has the size and time of all its files together, and no checksum."""

    size: int
    modified: int  # Nanoseconds since 1970.
    checksum: int | None

    @property
    def covers_content(self) -> bool:
        """Whether the checksum alone tells that nothing changed, whatever the time says."""
        return self.checksum is not None and self.size <= _BLOCKS * _BLOCK_BYTES

    def has_content_of(self, other: "Stamp") -> bool:
        return (self.size, self.checksum) == (other.size, other.checksum)


def take_stamp(path: str) -> Stamp | None:
    """None if the file cannot be read."""
    try:
        if Path(path).is_dir():
            files = [file.stat() for file in Path(path).rglob("*") if file.is_file()]
            latest = max((file.st_mtime_ns for file in files), default=0)
            return Stamp(sum(file.st_size for file in files), latest, None)
        with Path(path).open("rb") as file:
            status = os.fstat(file.fileno())
            checksum = 0
            for start in _block_starts(status.st_size):
                file.seek(start)
                checksum = zlib.crc32(file.read(_BLOCK_BYTES), checksum)
        return Stamp(status.st_size, status.st_mtime_ns, checksum)
    except OSError:
        return None


def _block_starts(size: int) -> list[int]:
    if size <= _BLOCKS * _BLOCK_BYTES:
        return list(range(0, size, _BLOCK_BYTES))
    return [k * (size - _BLOCK_BYTES) // (_BLOCKS - 1) for k in range(_BLOCKS)]


def was_rewritten(path: str, stamp: Stamp, *, stores: bool) -> bool:
    """A check quick enough for every chunk, unless it is to look through `stores` too.

    It raises FileNotFoundError if the file is gone.
    """
    status = Path(path).stat()
    if stamp.checksum is None:
        return stores and take_stamp(path) != stamp
    if (status.st_size, status.st_mtime_ns) == (stamp.size, stamp.modified):
        return False
    if not stamp.covers_content or status.st_size != stamp.size:
        return True
    current = take_stamp(path)
    return current is None or not current.has_content_of(stamp)
