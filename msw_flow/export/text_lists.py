"""Lists for search engines, as text: plain mass lists, and the Mascot generic format (MGF)."""

import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError, MswFlowWarning
from msw_flow.export.lists import Peaks, Tables, creating, labelled, peak_lists, spectrum_table
from msw_flow.support import acquisition
from msw_flow.support.files import atomic, remove

_OWN_LINE = re.compile(rb"(-?\d+\.\d{6}\t\S+\n)?")
_OWN_NAME = re.compile(r"\d{4,}(_.*)?\.txt")
_LONGEST_NAME = 40  # Characters of a spectrum's name in that of its file. Windows allows a path 260.


def _lines(peaks: Peaks, separator: str) -> str:
    """A line for each peak. Neither format has room for charges, so all ions are given as singly charged."""
    mz = peaks.mz
    if peaks.charge is not None:
        from msw_flow.kernels.isotopes.formulas import PROTON_MASS

        extra = peaks.charge - np.sign(peaks.charge)
        mz = mz + np.abs(extra) * mz - extra * PROTON_MASS
    order = np.argsort(mz, kind="stable")
    order = order[np.isfinite(mz + peaks.intensity)[order]]
    pairs = zip(mz[order].tolist(), peaks.intensity[order].tolist(), strict=True)
    return "".join(f"{position:.6f}{separator}{height:.8g}\n" for position, height in pairs)


def _file_name(labels: Mapping[str, object], digits: int) -> str:
    """The number keeps the files apart and in order, whatever is left of the name."""
    name = re.sub(r"[^\w.-]+", "_", str(labels.get("name", "")))
    if len(name) > _LONGEST_NAME:  # The end tells spots and scans apart.
        name = f"{name[: _LONGEST_NAME // 2]}~{name[1 - _LONGEST_NAME // 2 :]}"
    return f"{labels['spectrum']:0{digits}}_{name}".rstrip("_.") + ".txt"


def _is_a_list(path: Path) -> bool:
    """Whether a file is named, and begins, as ours do. `2024_notes.txt` is only named so."""
    if not (_OWN_NAME.fullmatch(path.name) and path.is_file()):
        return False
    with path.open("rb") as file:
        return _OWN_LINE.fullmatch(file.readline(100)) is not None


def _check_folder(folder: Path, overwrite: bool) -> None:
    if not folder.exists():
        return
    if not folder.is_dir() or not all(map(_is_a_list, folder.iterdir())):
        raise ConfigError(f"{folder} exists, and is not a folder of mass lists alone. Choose another name.")
    if not overwrite and any(folder.iterdir()):
        raise ConfigError(f"{folder} exists. Choose another name or, to replace it, pass overwrite=True.")


def write_mass_lists(
    tables: Tables,
    spectra: pd.DataFrame | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    intensity: str = "height",
    overwrite: bool = False,
) -> Path:
    """Write a folder with a text file for each spectrum: m/z and intensity, for a fingerprint search.

    The files are named by the spectrum's number and name, such as `0003_A4.txt`, and have no header.
    The ions of a `mass_list` are written as singly charged: [M+H]+, or [M-H]- for negative ones.

    Parameters
    ----------
    tables, spectra, intensity, overwrite
        As for `write_mzml`.
    path
        The folder to write. One that holds other files is never replaced.

    Returns
    -------
    The path that was written.

    Examples
    --------
    >>> import tempfile
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2)
    >>> peaks = spectra.msw.detect_peaks()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     len(list(msw_flow.write_mass_lists(peaks, spectra, f"{folder}/lists").iterdir()))
    2
    """
    rows = spectrum_table(spectra)
    folder = Path(path).resolve()
    _check_folder(folder, overwrite)
    digits = max(4, len(str(max(rows["spectrum"], default=0))))
    with atomic(folder) as draft:
        try:
            draft.mkdir(parents=True)
        except OSError as error:
            raise ConfigError(f"Cannot write {folder}: {error.strerror}. Choose another folder.") from None
        for labels, peaks in zip(labelled(rows), peak_lists(tables, rows, intensity), strict=True):
            (draft / _file_name(labels, digits)).write_bytes(_lines(peaks, "\t").encode())
        remove(folder)
    return Path(path)


def _precursor_lines(labels: Mapping[str, object]) -> list[str]:
    """MGF has room for one precursor. Without a selected ion, the middle of the window stands for it."""
    for precursor in acquisition.precursors(labels):
        if mz := precursor.precursor_mz or precursor.isolation_mz:
            lines = [f"PEPMASS={mz} {precursor.precursor_intensity or ''}".rstrip()]
            if charge := int(precursor.precursor_charge or 0):
                negative = charge < 0 or labels.get("polarity") == "negative"
                lines.append(f"CHARGE={abs(charge)}{'-' if negative else '+'}")
            return lines
    return []


def _heading(labels: Mapping[str, object]) -> list[str]:
    native_id = str(labels.get("native_id", ""))
    title = str(labels.get("name", f"spectrum {labels['spectrum']}"))
    title = title if native_id in title else f"{title} {native_id}"
    lines = ["TITLE=" + "".join(letter if letter.isprintable() else " " for letter in title)]
    lines += _precursor_lines(labels)
    if "scan_time" in labels:
        lines.append(f"RTINSECONDS={labels['scan_time']}")
    if scan := re.search(r"\bscan(?:Id)?=(\d+)", native_id):
        lines.append(f"SCANS={scan[1]}")
    return lines


def write_mgf(
    tables: Tables,
    spectra: pd.DataFrame | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    intensity: str = "height",
    overwrite: bool = False,
) -> Path:
    """Write peaks in the Mascot generic format, with each spectrum's title, precursor, time and scan number.

    Search engines refuse an entry with no precursor. So if some spectra have one, the others are left out,
    with a warning. The ions of a `mass_list` are written as singly charged.

    Parameters
    ----------
    tables, spectra, intensity, overwrite
        As for `write_mzml`.
    path
        The file to write.

    Returns
    -------
    The path that was written.

    Examples
    --------
    >>> import tempfile
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_spectra(2)
    >>> peaks = spectra.msw.detect_peaks()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     msw_flow.write_mgf(peaks, spectra, f"{folder}/peaks.mgf").read_text().count("BEGIN IONS")
    2
    """
    rows = spectrum_table(spectra)
    tandem = [bool(_precursor_lines(labels)) for labels in labelled(rows)]
    wanted = tandem if any(tandem) else [True] * len(rows)
    with creating(Path(path), overwrite=overwrite) as (file,):
        for labels, peaks, kept in zip(
            labelled(rows), peak_lists(tables, rows, intensity), wanted, strict=True
        ):
            if kept:
                heading = "\n".join(_heading(labels))
                file.write(f"BEGIN IONS\n{heading}\n{_lines(peaks, ' ')}END IONS\n\n".encode())
    if not all(wanted):
        message = (
            f"{Path(path).name} leaves out the {wanted.count(False):,} of {len(rows):,} spectra that have no "
            "precursor. Write mzML to keep them."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=2)
    return Path(path)
