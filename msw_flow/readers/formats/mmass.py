"""mMass documents (`.msd`). The profile is read; the peak list beside it is not."""

from collections.abc import Iterator

from msw_flow.errors import InputError
from msw_flow.readers import limits
from msw_flow.readers.formats import binary
from msw_flow.readers.formats.base import Array, Listing, Spectrum, polarity_of
from msw_flow.readers.formats.xml_stream import Attributes, Walker, payload
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

_ARRAYS = ("mzArray", "intArray")


class _Document(Walker):
    def __init__(self) -> None:
        super().__init__()
        self.spectrum: Attributes = {}
        self.arrays: dict[str, tuple[int, int, int]] = {}
        self._encoding = 0

    def start(self, tag: str, attributes: Attributes) -> None:
        if tag == "spectrum":
            self.spectrum = attributes
        elif tag in _ARRAYS:
            compression = attributes.get("compression") or "none"
            if compression not in ("none", "zlib", "gz"):
                raise InputError(f"its compression {compression[:40]!r} is not supported. Export it as text.")
            self._encoding = binary.float_type(attributes.get("precision", "32"))
            self._encoding |= 0 if compression == "none" else binary.ZLIB
            self._encoding |= binary.BIG_ENDIAN if attributes.get("endian") in ("big", "network") else 0
            self.enter_array(0)

    def end(self, tag: str) -> None:
        if tag in _ARRAYS:
            self.arrays[tag] = (*self.leave_array(), self._encoding)


def scan(source: Source, options: ReadOptions) -> Listing:
    document = _Document()
    document.walk(source.file)
    if len(document.arrays) < len(_ARRAYS):
        raise InputError("it holds no profile spectrum, at most a peak list. Open the raw data instead.")
    mz, intensity = (document.arrays[tag] for tag in _ARRAYS)
    length = int(document.spectrum.get("points") or 0)
    if not length:  # Early versions do not state it.
        with source.file.open() as stream:
            length = len(binary.decode(payload(stream, *mz[:2]), mz[2], None))
    binary.check(mz[2], limits.checked_points(length), mz[1])
    labels = {
        "ms_level": max(1, int(document.spectrum.get("msLevel") or 1)),
        "polarity": polarity_of(document.spectrum.get("polarity")),
    }
    return Listing([length], [[*mz, *intensity]], labels=labels)


def read(source: Source, details: None, places: Array, lengths: Array) -> Iterator[Spectrum]:
    with source.file.open() as stream:
        arrays = places[0].reshape(2, 3).tolist()
        mz, y = (binary.decode(payload(stream, at, size), code, int(lengths[0])) for at, size, code in arrays)
    yield from [(mz, y)] * len(places)
