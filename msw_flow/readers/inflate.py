"""Random access to gzip and deflate streams, without writing anything to disk.

Deflate can only be decoded forwards. So the decoder's state is copied at intervals on the first
pass, and a later read resumes from the nearest copy. The copies cannot be pickled; each process
keeps its own, for the streams it used last.
"""

import io
import threading
import zlib
from bisect import bisect_right
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import IO, Any

from msw_flow.errors import InputError
from msw_flow.readers import limits

_INPUT_BYTES = 1 << 14
_OUTPUT_BYTES = 1 << 18
_FIRST_SPACING = 1 << 18
_MAX_CHECKPOINTS = 512  # About 50 kB each.
_GZIP, _RAW = 31, -15  # zlib's names for the two framings.


@dataclass(slots=True)
class _State:
    decoder: Any
    consumed: int = 0
    produced: int = 0
    crc: int = 0

    def copy(self) -> "_State":
        return replace(self, decoder=self.decoder.copy())


class _Checkpoints:
    """Decoder states along one stream. They thin out as it grows, so memory is bounded."""

    def __init__(self, framing: int) -> None:
        self._lock = threading.Lock()
        self._states = [_State(zlib.decompressobj(framing))]
        self._spacing = _FIRST_SPACING
        self.latest = self._states[0]  # Where the last reader stopped, and the next often starts.

    def offer(self, state: _State) -> None:
        with self._lock:
            if state.produced >= self._states[-1].produced + self._spacing and not state.decoder.eof:
                self._states.append(state.copy())
                if len(self._states) > _MAX_CHECKPOINTS:
                    self._states = self._states[::2]
                    self._spacing *= 2

    def before(self, position: int) -> _State:
        with self._lock:
            state = self._states[bisect_right(self._states, position, key=lambda s: s.produced) - 1]
            latest = self.latest
        return latest if state.produced < latest.produced <= position else state


@lru_cache(maxsize=8)
def _checkpoints(identity: Hashable, framing: int) -> _Checkpoints:
    return _Checkpoints(framing)


class Inflated(io.RawIOBase):
    """The inflated content of `packed`, which it closes. `identity` must change when the bytes do.

    `crc` is given for a zip member, which is bare deflate. Without it the stream is gzip.
    """

    def __init__(self, packed: IO[bytes], identity: Hashable, crc: int | None = None) -> None:
        self._packed = packed
        self._crc = crc
        try:
            self._packed_size = packed.seek(0, io.SEEK_END)
        except io.UnsupportedOperation:  # It is compressed itself, so what has been read must do.
            self._packed_size = 0
        self._checkpoints = _checkpoints(identity, _GZIP if crc is None else _RAW)
        self._state = self._checkpoints.before(0).copy()
        self._block = b""  # Ends at self._state.produced.
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            raise io.UnsupportedOperation("the end of a compressed stream is not known")
        self._position = offset + (self._position if whence == io.SEEK_CUR else 0)
        return self._position

    def readinto(self, target: Any) -> int:
        behind = self._position < self._state.produced - len(self._block)
        if behind or self._position > self._state.produced:
            nearest = self._checkpoints.before(self._position)
            if behind or nearest.produced > self._state.produced:
                self._state, self._block = nearest.copy(), b""
        while self._state.produced <= self._position:
            if not self._advance(min(_OUTPUT_BYTES, self._position + len(target) - self._state.produced)):
                return 0
        start = len(self._block) - (self._state.produced - self._position)
        piece = memoryview(self._block)[start : start + len(target)]
        target[: len(piece)] = piece
        self._position += len(piece)
        return len(piece)

    def close(self) -> None:
        if not self.closed:
            if not self._state.decoder.eof:
                self._checkpoints.latest = self._state
            self._packed.close()
        super().close()

    def _advance(self, wanted: int) -> bool:
        """Inflate up to `wanted` more bytes into the block. False at the end of the stream."""
        state = self._state
        self._packed.seek(state.consumed)
        data = self._packed.read(_INPUT_BYTES)
        if state.decoder.eof:
            if self._crc is not None or not data.startswith(b"\x1f\x8b"):
                return False
            state.decoder = zlib.decompressobj(_GZIP)  # bgzip and `cat` write several members.
        try:
            self._block = state.decoder.decompress(data, max(wanted, 1))
            decoder = state.decoder
            state.consumed += len(data) - len(decoder.unused_data if decoder.eof else decoder.unconsumed_tail)
            state.produced += len(self._block)
            if self._crc is not None:
                state.crc = zlib.crc32(self._block, state.crc)
                if decoder.eof and state.crc != self._crc:
                    raise zlib.error("wrong checksum")
        except zlib.error as error:
            self._state, self._block = self._checkpoints.before(0).copy(), b""
            raise InputError(f"its compressed data are damaged ({error}). Copy the file again.") from None
        if not (data or self._block or decoder.eof):
            raise InputError("its compressed data are cut short. Copy the file again.")
        limits.check_expansion(state.produced, self._packed_size or state.consumed)
        self._checkpoints.offer(state)
        return True
