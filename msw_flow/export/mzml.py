"""Indexed mzML 1.1."""

import hashlib
import os
import zlib
from base64 import b64encode
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from msw_flow.engine.rows import Floats
from msw_flow.export import psi_xml
from msw_flow.export.lists import creating, peak_lists, spectrum_table

_ZLIB = psi_xml.term("MS:1000574", "zlib compression")


def _array(terms: str, values: Floats) -> str:
    text = b64encode(zlib.compress(values.tobytes())).decode()
    return (
        f'<binaryDataArray encodedLength="{len(text)}">\n{terms}{_ZLIB}'
        f"<binary>{text}</binary>\n</binaryDataArray>\n"
    )


def write_mzml(
    tables: Any,
    spectra: pd.DataFrame | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    intensity: str = "height",
    overwrite: bool = False,
) -> None:
    """Write peaks as centroid spectra in indexed mzML. The file appears only when it is complete.

    Parameters
    ----------
    tables
        A table of peaks, from pandas or Dask, or an iterable of tables in order of spectrum. Only a few
        parts are in memory at a time. Each peak is written at its `centroid`, or else its `mz`.
    spectra
        The spectra's DataArray, or a table of `spectrum` and labels. Each is written, with peaks or none.
    intensity
        The column to write as intensities.
    overwrite
        Whether to replace a file that is there.
    """
    rows, digest, offsets = spectrum_table(spectra), hashlib.sha1(usedforsecurity=False), []
    with creating(Path(path), overwrite=overwrite) as (file,):

        def write(text: str) -> None:
            digest.update(data := text.encode())
            file.write(data)

        write(f"{psi_xml.DECLARATION}<indexedmzML {psi_xml.NAMESPACES}>\n{psi_xml.header(rows)}")
        lists = zip(psi_xml.labelled(rows), peak_lists(tables, rows, intensity), strict=True)
        for index, (labels, (mz, values)) in enumerate(lists):
            offsets.append((psi_xml.identifier(labels), file.tell()))
            arrays = _array(psi_xml.MZ_ARRAY, mz) + _array(psi_xml.INTENSITY_ARRAY, values)
            write(psi_xml.spectrum(index, labels, len(mz), values.sum(), "", arrays))
        write(psi_xml.FOOTER)
        start = file.tell()
        write('<indexList count="1">\n<index name="spectrum">\n')
        for name, offset in offsets:
            write(f'<offset idRef="{name}">{offset}</offset>\n')
        write(f"</index>\n</indexList>\n<indexListOffset>{start}</indexListOffset>\n<fileChecksum>")
        write(f"{digest.hexdigest()}</fileChecksum>\n</indexedmzML>\n")
