"""What every format module provides."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source

Array = NDArray[Any]
Spectrum = tuple[Array, Array]  # m/z and intensity, of any numeric type.

PLACE_WIDTH = 6


@dataclass
class Listing:
    """The spectra of one source, as far as its metadata tell. Arrays have one row per spectrum."""

    lengths: Any
    # Up to PLACE_WIDTH integers by which `read` finds a spectrum, such as offsets or a column.
    places: Any = None
    # Equal non-zero keys promise equal m/z axes. Zero, or different keys, promise nothing.
    axes: Any = 0
    # Coordinates; a scalar stands for every spectrum. `name` defaults to the source's.
    labels: dict[str, Any] = field(default_factory=dict)
    # Whatever else `read` needs. It travels with every chunk, so it is small and picklable.
    details: Any = None
    # The source, if the content settles which of its companions counts.
    source: Source | None = None
    # Which spectra are of the instrument's reference compound, rather than of the sample.
    lock_mass: Array | None = None
    # What the user should be warned of, as phrases to follow the file's name.
    notices: list[str] = field(default_factory=list)


class Format(Protocol):
    """Errors are phrases such as "it is cut short"; the catalog puts the file's name in front."""

    def scan(self, source: Source, options: ReadOptions) -> Listing:
        """List the spectra without decoding them."""

    def read(self, source: Source, details: Any, places: Array, lengths: Array) -> Iterator[Spectrum]:
        """Decode the spectra at `places`, in that order."""


def axis_key(*definition: object) -> int:
    """A key for `Listing.axes`, the same in every process, from all that defines an axis."""
    return int.from_bytes(blake2b(repr(definition).encode(), digest_size=8).digest(), signed=True) or 1


def polarity_of(text: str | None) -> str:
    """The polarity, from the ways in which files spell it; empty if it is not stated."""
    spellings = {"+": "positive", "1": "positive", "pos": "positive"}
    spellings |= {"-": "negative", "-1": "negative", "neg": "negative"}
    return spellings.get((text or "").strip().lower()[:3], "")


def scan_names(source: Source, ids: list[str]) -> Array:
    """The file's name for its only spectrum; for several, that name and each one's id."""
    return texts([source.name] if len(ids) == 1 else [f"{source.name}:{scan}" for scan in ids])


def stated(**labels: Array) -> dict[str, Array]:
    """Those of `labels` that are not empty or NaN throughout."""
    return {key: v for key, v in labels.items() if (v != "" if v.dtype == object else ~np.isnan(v)).any()}


def texts(values: Any) -> Array:
    """Strings as an object array, in which repeats cost a pointer each."""
    return np.array(values, dtype=object)
