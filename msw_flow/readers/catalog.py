"""The list of spectra in a set of inputs: enough to plan a run, and to load any part of it."""

import os
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from msw_flow.errors import InputError, MswFlowWarning
from msw_flow.readers import formats, limits
from msw_flow.readers.discovery import discover
from msw_flow.readers.faults import FAULTS, NotSpectraError, UnreadError, explain, naming
from msw_flow.readers.folder_labels import folder_labels, folder_notices
from msw_flow.readers.formats.base import PLACE_WIDTH, Array, Listing, Spectrum, texts
from msw_flow.readers.labels import concatenate, select, without_unstated
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.remarks import Remarks
from msw_flow.readers.sheets import SampleSheet
from msw_flow.readers.sources import Source, legible

if TYPE_CHECKING:
    import xarray as xr

__all__ = ["Catalog", "Failure", "discover", "scan"]

_CHEAP_POINTS = 4_000_000  # Axes are decoded and compared on opening only up to this many points.


class Failure(NamedTuple):
    """A source that gave no spectra. The message names the file too."""

    source: str
    message: str


class _Entry(NamedTuple):
    source: Source
    details: Any


@dataclass(eq=False, repr=False)
class Catalog:
    """Spectra by position. It holds arrays and one entry per file, and nothing that is open."""

    options: ReadOptions
    lengths: Array
    labels: dict[str, Array]
    _entries: list[_Entry]
    _files: Array  # Index into _entries.
    _places: Array
    _axes: Array
    failures: list[Failure] = field(default_factory=list)
    ignored: list[Failure] = field(default_factory=list)  # Files of other kinds, met in folders.
    remarks: Remarks = field(default_factory=Remarks)
    _shared: bool | None = None
    _reference: "Catalog | None" = None  # With layout="shared", the spectrum that all must match.

    def __len__(self) -> int:
        return len(self.lengths)

    def __repr__(self) -> str:
        return f"<Catalog: {len(self)} spectra in {len(self._entries)} files, {len(self.failures)} failures>"

    def __getitem__(self, rows: slice | Array) -> "Catalog":
        """These spectra, in the layout of the whole. Failures stay with the whole."""
        part = self._take(rows)
        part._shared = self.shared_axis
        if self.options.layout == "shared" and len(self):
            part._reference = self._reference or self._take(slice(1))
        return part

    @classmethod
    def join(cls, parts: Iterable["Catalog"]) -> "Catalog":
        """One catalog from the scans of consecutive pieces of a list of sources."""
        parts = list(parts) or [_empty(ReadOptions())]
        filled = [part for part in parts if len(part)] or parts[:1]
        firsts = np.cumsum([0, *(len(part._entries) for part in filled)])
        whole = cls(
            parts[0].options,
            _stacked([part.lengths for part in filled]),
            concatenate([part.labels for part in filled]),
            [entry for part in filled for entry in part._entries],
            _stacked([part._files + first for part, first in zip(filled, firsts, strict=False)]),
            _stacked([part._places for part in filled]),
            _stacked([part._axes for part in filled]),
            [failure for part in parts for failure in part.failures],
            [failure for part in parts for failure in part.ignored],
            Remarks.join([part.remarks for part in parts]),
        )
        # Whether a level holds numbers depends on all its folders, so each join decides anew.
        if names := whole.options.folder_labels:
            labels = folder_labels(whole.sources, names)
            whole.labels |= {key: values[whole._files] for key, values in labels.items()}
        return whole

    def review(self) -> None:
        """Warn of what concerns the batch as a whole. Call it once, when all pieces have been joined."""
        notices = [*folder_notices(self.sources, self.options.folder_labels or ())]
        for notice in [*notices, *self.remarks.warnings(self.options.sample_sheet)]:
            warnings.warn(notice, MswFlowWarning, stacklevel=4)

    @property
    def left_out(self) -> Counter[str]:
        """How many spectra the options left out, by kind: "MS2", "negative", "lock-mass"."""
        return self.remarks.left_out

    def left_out_note(self) -> str:
        """The same in a sentence; empty if none was left out."""
        return self.remarks.left_out_note()

    @property
    def sources(self) -> list[Source]:
        """The sources that have spectra here, with their formats settled."""
        return [entry.source for entry in self._entries]

    @property
    def file_numbers(self) -> Array:
        """For each spectrum, the position of its source in `sources`."""
        return self._files

    @property
    def shared_axis(self) -> bool:
        """Whether the second dimension is `mz`, rather than `sample`. Never true by guessing."""
        if self._shared is None:
            layout = self.options.layout
            self._shared = layout == "shared" or (layout == "auto" and self._axes_agree())
        return self._shared

    def fingerprint(self) -> str:
        """A digest of the files' paths, sizes and times, the options, and the spectra chosen."""
        paths = [path for source in self.sources for path in source.paths]
        paths += [failure.source for failure in self.failures]
        paths += [self.options.sample_sheet] if self.options.sample_sheet else []
        digest = sha256(repr((self.options, [str(source) for source in self.sources])).encode())
        for path in dict.fromkeys(paths):
            digest.update(repr((path, _stamps(Path(path)))).encode())
        for array in (self._files, self._places, self.lengths):
            digest.update(np.ascontiguousarray(array, np.int64).data)
        return digest.hexdigest()

    def spectra(self) -> Iterator[Spectrum]:
        """Each spectrum's m/z and intensity, as stored. The arrays must not be written to."""
        bounds = np.flatnonzero(np.diff(self._files, prepend=-1, append=-1)).tolist()
        for start, stop in pairwise(bounds):
            source, details = self._entries[self._files[start]]
            places, lengths = self._places[start:stop], self.lengths[start:stop]
            stream = formats.reader(source.format).read(source, details, places, lengths)
            for row in range(start, stop):
                with naming(_Subject(self, row)):
                    mz, intensity = next(stream)
                    if not len(mz) == len(intensity) == self.lengths[row]:
                        raise InputError(
                            f"it declares {self.lengths[row]:,} points, but has {len(mz):,} m/z values and "
                            f"{len(intensity):,} intensities. Export the file again."
                        )
                yield mz, intensity

    def arrays(self, width: int | None = None) -> tuple[Array, Array]:
        """m/z (1-D if shared) and intensity as float64. Rows end in NaN, up to `width` if given."""
        shape = (len(self), int(self.lengths.max(initial=0)) if width is None else width)
        data = np.empty(shape)
        if not self.shared_axis:
            axes = np.empty(shape)
            with np.errstate(invalid="ignore"):  # Signalling NaNs warn when widened.
                for row, (mz, intensity) in enumerate(self.spectra()):
                    axes[row, : len(mz)], data[row, : len(mz)] = mz, intensity
                    axes[row, len(mz) :] = data[row, len(mz) :] = np.nan
            return axes, data
        axis = next(self._reference.spectra())[0] if self._reference else None
        for row, (mz, intensity) in enumerate(self.spectra()):
            axis = mz if axis is None else axis
            if mz is not axis and not np.array_equal(mz, axis, equal_nan=True):
                raise InputError(
                    f"{_Subject(self, row)}: its m/z axis differs from the first spectrum's. "
                    "Set layout to 'separate'."
                )
            with np.errstate(invalid="ignore"):
                data[row] = intensity
        with np.errstate(invalid="ignore"):
            return np.array(() if axis is None else axis, np.float64), data

    def load(self, width: int | None = None) -> "xr.DataArray":
        """The spectra in memory, laid out as by `open_spectra`; without a shared axis, `width` wide."""
        return self.labelled(*self.arrays(width))

    def labelled(self, mz: Any, data: Any) -> "xr.DataArray":
        """Arrays shaped like those of `arrays`, lazy or not, with this catalog's coordinates."""
        import xarray as xr

        dims = ("spectrum", "mz" if self.shared_axis else "sample")
        # Without fastpath, xarray imports dask.array and SciPy, and has pandas inspect every string.
        indexes: dict[Any, Any] = {"mz": xr.indexes.PandasIndex(mz, "mz")} if self.shared_axis else {}
        coords = indexes["mz"].create_variables() if indexes else {"mz": xr.Variable(dims, mz, fastpath=True)}
        coords |= {key: xr.Variable("spectrum", values, fastpath=True) for key, values in self.labels.items()}
        variable = xr.Variable(dims, data, fastpath=True)
        return xr.DataArray(variable, coords, name="intensity", indexes=indexes, fastpath=True)

    def _take(self, rows: slice | Array) -> "Catalog":
        used, files = np.unique(self._files[rows], return_inverse=True)
        labels = {key: values[rows] for key, values in self.labels.items()}
        entries = [self._entries[index] for index in used]
        return Catalog(
            self.options, self.lengths[rows], labels, entries, files, self._places[rows], self._axes[rows]
        )

    def _axes_agree(self) -> bool:
        if not len(self) or (self.lengths != self.lengths[0]).any():
            return False
        distinct = self._axes == 0
        distinct[np.unique(self._axes, return_index=True)[1]] = True
        rows = np.flatnonzero(distinct)
        if len(rows) == 1:
            return True
        if len(rows) * (int(self.lengths[0]) + 2000) > _CHEAP_POINTS:  # A file costs as much as 2,000 points.
            return False
        try:
            axes = (mz for mz, _ in self._take(rows).spectra())
            first = next(axes)
            return all(np.array_equal(first, mz) for mz in axes)
        except InputError:  # Loading that spectrum will report it.
            return False


@dataclass(frozen=True, slots=True)
class _Subject:
    """Names a spectrum in a message; the text is made only if there is one."""

    catalog: Catalog
    row: int

    def __str__(self) -> str:
        labels = {key: values[self.row] for key, values in self.catalog.labels.items()}
        source = self.catalog._entries[self.catalog._files[self.row]].source
        if source.format in ("imzml", "analyze"):
            return f"{source}, pixel x={labels['x']:g}, y={labels['y']:g}"
        return str(source) if labels["name"] == source.name else f"{source}, spectrum {labels['name']!r}"


def scan(sources: Sequence[Source], options: ReadOptions | None = None) -> Catalog:
    """List the spectra of `sources` from their metadata. A bad file is recorded, not raised.

    A sample sheet that cannot be used does raise, since it concerns the whole batch.
    """
    options = options or ReadOptions()
    sheet = SampleSheet(options.sample_sheet, options.encoding) if options.sample_sheet else None
    rest = _empty(options)
    parts = [rest]
    for source in sources:
        is_sheet = sheet is not None and str(source) == legible(sheet.path)
        if is_sheet and source.format != "workbook":  # That may have spectra on its other worksheets.
            continue
        try:
            if source.fault and not source.skipped:
                raise InputError(source.fault)
            source = replace(source, format=formats.identify(source))
            parts.append(_listed(source, formats.reader(source.format).scan(source, options), options))
        except FAULTS as error:
            if not (is_sheet and isinstance(error, NotSpectraError)):
                _record(rest, source, error)
    catalog = Catalog.join(parts)
    if sheet:
        catalog.labels |= sheet.labels_for(catalog.labels, options.folder_labels or ())
        catalog.remarks.notices += sheet.notices
        catalog.remarks.unused_rows = sheet.rows_without(catalog.labels, catalog.failures + catalog.ignored)
    return catalog


def _record(catalog: Catalog, source: Source, error: BaseException) -> None:
    """A file of another kind is a failure only if it was asked for by name."""
    failure = Failure(str(source), f"{source}: {explain(error)}")
    if source.named or not isinstance(error, NotSpectraError):
        catalog.failures.append(failure)
        return
    catalog.ignored.append(failure)
    if isinstance(error, UnreadError):
        catalog.remarks.unread.append(failure.message)


def _listed(source: Source, listing: Listing, options: ReadOptions) -> Catalog:
    lengths = np.asarray(listing.lengths, np.int64)
    count = limits.checked_spectra(len(lengths))
    if not count:
        raise InputError("it holds no spectra.")
    labels = {
        key: np.repeat(texts([value]) if isinstance(value, str) else value, count)
        if np.ndim(value) == 0
        else _plain(np.asarray(value))
        for key, value in ({"source": str(source), "name": source.name} | listing.labels).items()
    }
    places = np.asarray(np.empty((count, 0)) if listing.places is None else listing.places, np.int64)
    if places.shape[1] < PLACE_WIDTH:
        places = np.hstack([places, np.zeros((count, PLACE_WIDTH - places.shape[1]), np.int64)])
    axes = np.full(count, listing.axes, np.int64)
    entries = [_Entry(listing.source or source, listing.details)]
    whole = Catalog(options, lengths, labels, entries, np.zeros(count, np.int64), places, axes)
    whole.remarks.notices = [f"{source}: {notice}" for notice in listing.notices]
    keep, left_out, refusal = select(labels, listing.lock_mass, options)
    if keep.all():
        return whole
    # A Bruker folder is one scan of a plate, so it is left out as a scan of an mzML file is.
    if refusal and source.format != "bruker":
        raise InputError(refusal)
    part = whole._take(keep) if keep.any() else _empty(options)
    part.labels = without_unstated(part.labels)
    part.remarks = replace(whole.remarks, left_out=left_out)
    if refusal:
        part.ignored.append(Failure(str(source), f"{source}: {refusal}"))
    return part


def _plain(values: Array) -> Array:
    """From array.array come integers of C's `long long`, a twin of int64 that Zarr does not know."""
    return values.astype(np.int64) if values.dtype.char == "q" else values


def _empty(options: ReadOptions) -> Catalog:
    none = np.empty(0, np.int64)
    labels = {"source": texts([]), "name": texts([])}
    return Catalog(options, none, labels, [], none, none.reshape(0, PLACE_WIDTH), none)


def _stacked(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _stamps(path: Path) -> list[tuple[int, int]]:
    """Size and time of a file, or of every file in a store."""
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        return [(status.st_size, status.st_mtime_ns) for status in map(os.stat, files)]
    except OSError:
        return []
