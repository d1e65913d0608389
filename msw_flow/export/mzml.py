"""Indexed mzML 1.1."""

import hashlib
import os
import zlib
from base64 import b64encode
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.export import psi_xml
from msw_flow.export.lists import Tables, creating, labelled, peak_lists, spectrum_table
from msw_flow.export.provenance import Provenance
from msw_flow.export.terms import quoted, term

_ZLIB = term("MS:1000574", "zlib compression")
_CHARGE_ARRAY = term("MS:1000516", "charge array") + term("MS:1000519", "32-bit integer")


def _array(terms: str, values: NDArray[np.generic]) -> str:
    text = b64encode(zlib.compress(values.tobytes())).decode()
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{terms}{_ZLIB}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )


def write_mzml(
    tables: Tables,
    spectra: pd.DataFrame | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    intensity: str = "height",
    overwrite: bool = False,
) -> Path:
    """Write peaks as centroid spectra in indexed mzML. The file appears only when it is complete.

    Spectra keep their native ids and precursors, and the ions of a `mass_list` their charges.

    Parameters
    ----------
    tables
        A table of peaks, from pandas or Dask, or an iterable of tables in order of spectrum. Only a few
        parts are in memory at a time. Each peak is written at its `centroid`, or else its `mz`.
    spectra
        The spectra's DataArray, or a table of `spectrum` and labels. Each is written, with peaks or none.
    path
        The file to write.
    intensity
        The column to write as intensities.
    overwrite
        Whether to replace a file that is there.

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
    ...     msw_flow.write_mzml(peaks, spectra, f"{folder}/peaks.mzML").name
    'peaks.mzML'
    """
    rows = spectrum_table(spectra)
    origin = Provenance(rows)
    digest = hashlib.sha1(usedforsecurity=False)
    offsets = []
    with creating(Path(path), overwrite=overwrite) as (file,):

        def write(text: str) -> None:
            digest.update(data := text.encode())
            file.write(data)

        write(f"{psi_xml.DECLARATION}<indexedmzML {psi_xml.NAMESPACES}>\n{psi_xml.header(rows, origin)}")
        lists = zip(labelled(rows), peak_lists(tables, rows, intensity), strict=True)
        for index, (labels, (mz, values, charge)) in enumerate(lists):
            offsets.append(file.tell())
            arrays = [_array(psi_xml.MZ_ARRAY, mz), _array(psi_xml.INTENSITY_ARRAY, values)]
            if charge is not None:
                arrays.append(_array(_CHARGE_ARRAY, charge.astype("<i4")))
            write(psi_xml.spectrum(origin, index, labels, len(mz), values.sum(), "", arrays))
        write(psi_xml.FOOTER)
        start = file.tell()
        write('<indexList count="1">\n<index name="spectrum">\n')
        for name, offset in zip(origin.ids, offsets, strict=True):
            write(f"<offset idRef={quoted(name)}>{offset}</offset>\n")
        write(f"</index>\n</indexList>\n<indexListOffset>{start}</indexListOffset>\n<fileChecksum>")
        write(f"{digest.hexdigest()}</fileChecksum>\n</indexedmzML>\n")
    return Path(path)
