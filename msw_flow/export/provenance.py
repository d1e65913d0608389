"""Where each exported spectrum came from, as mzML says it: source files, ids and precursors."""

from collections.abc import Mapping
from pathlib import PurePosixPath
from urllib.parse import quote

import pandas as pd

from msw_flow.export.terms import COUNTS, MZ, quoted, term
from msw_flow.support import acquisition

_NO_FORMAT = ("MS:1000824", "no nativeID format")
_ELECTRONVOLT = ("UO:0000266", "electronvolt")


def _texts(spectra: pd.DataFrame, name: str) -> list[str]:
    return spectra[name].astype("string").fillna("").tolist() if name in spectra else [""] * len(spectra)


def _stated(*entries: tuple[str, str, object, tuple[str, str] | None]) -> str:
    """The terms (accession, name, value, unit) that have a value."""
    return "".join(term(*entry) for entry in entries if entry[2] is not None)


class Provenance:
    """The ids of a table of spectra, and the XML that ties them to their files and parents.

    Search engines report hits by native id, so each spectrum keeps its own. But ids must differ within
    a file: where those of several sources clash, all get `file=N` in front.
    """

    def __init__(self, spectra: pd.DataFrame) -> None:
        native = _texts(spectra, "native_id")
        self._sources = _texts(spectra, "source")
        formats = zip(self._sources, _texts(spectra, "native_id_format"), strict=True)
        self._formats = dict(formats) if any(native) else {}
        self._files = {source: k + 1 for k, source in enumerate(dict.fromkeys(self._sources))}

        ids = [own or f"scan={number + 1}" for own, number in zip(native, spectra["spectrum"], strict=True)]
        by_file = [
            f"file={self._files[source]} {own}" for source, own in zip(self._sources, ids, strict=True)
        ]
        by_place = [f"spectrum={k + 1} {own}" for k, own in enumerate(ids)]  # One scan is there twice.
        self.ids = next(option for option in (ids, by_file, by_place) if len(set(option)) == len(ids))
        self._written = dict(zip(zip(self._sources, native, strict=True), self.ids, strict=True))

    def source_files(self) -> str:
        """`<sourceFileList>`, if the spectra have native ids, whose format it names."""
        entries = []
        for source, id_format in self._formats.items():
            path = PurePosixPath(source.replace("\\", "/"))
            location = "file:///" + quote(str(path.parent).lstrip("/"), "/:", errors="replace")
            entries.append(
                f'<sourceFile id="file{self._files[source]}" name={quoted(path.name)}'
                f' location="{location}">\n'
                f"{term(*(acquisition.terms(id_format) or [_NO_FORMAT])[0])}</sourceFile>\n"
            )
        return f'<sourceFileList count="{len(entries)}">\n{"".join(entries)}</sourceFileList>\n' * bool(
            entries
        )

    def attributes(self, index: int) -> str:
        """Those of `<spectrum>` that say which it is."""
        return f'index="{index}" id={quoted(self.ids[index])}{self._file_reference(index)}'

    def precursor_list(self, index: int, labels: Mapping[str, object]) -> str:
        found = acquisition.precursors(labels)
        entries = "".join(self._precursor(index, precursor) for precursor in found)
        return f'<precursorList count="{len(found)}">\n{entries}</precursorList>\n' if found else ""

    def _file_reference(self, index: int) -> str:
        return f' sourceFileRef="file{self._files[self._sources[index]]}"' if self._formats else ""

    def _parent(self, index: int, native_id: str | None) -> str:
        """A parent scan that was left out is named as a spectrum of the source file."""
        if native_id is None:
            return ""
        if written := self._written.get((self._sources[index], native_id)):
            return f" spectrumRef={quoted(written)}"
        return f"{self._file_reference(index)} externalSpectrumID={quoted(native_id)}"

    def _precursor(self, index: int, precursor: acquisition.Precursor) -> str:
        window = _stated(
            ("MS:1000827", "isolation window target m/z", precursor.isolation_mz, MZ),
            ("MS:1000828", "isolation window lower offset", precursor.isolation_lower, MZ),
            ("MS:1000829", "isolation window upper offset", precursor.isolation_upper, MZ),
        )
        ion = _stated(
            ("MS:1000744", "selected ion m/z", precursor.precursor_mz, MZ),
            ("MS:1000041", "charge state", int(precursor.precursor_charge or 0) or None, None),
            ("MS:1000042", "peak intensity", precursor.precursor_intensity, COUNTS),
        )
        activation = "".join(term(*method) for method in acquisition.terms(precursor.activation))
        activation += _stated(("MS:1000045", "collision energy", precursor.collision_energy, _ELECTRONVOLT))
        if window:
            window = f"<isolationWindow>\n{window}</isolationWindow>\n"
        if ion:
            ion = f'<selectedIonList count="1">\n<selectedIon>\n{ion}</selectedIon>\n</selectedIonList>\n'
        return (
            f"<precursor{self._parent(index, precursor.precursor_id)}>\n{window}{ion}"
            f"<activation>\n{activation}</activation>\n</precursor>\n"
        )
