"""imzML 1.1 in the processed layout, where each pixel has its own m/z."""

import hashlib
import os
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError, InputError
from msw_flow.export import psi_xml
from msw_flow.export.lists import creating, peak_lists, spectrum_table
from msw_flow.export.psi_xml import term

_POSITIONS = {"x": "IMS:1000050", "y": "IMS:1000051", "z": "IMS:1000052"}
_GROUPS = {"mzArray": psi_xml.MZ_ARRAY, "intensityArray": psi_xml.INTENSITY_ARRAY}


def _pixels(rows: pd.DataFrame) -> pd.DataFrame:
    """Each spectrum's place, counted from 1 as the format asks."""
    if not {"x", "y"} <= set(rows):
        raise ConfigError("imzML needs the labels x and y, and these spectra lack them. Write mzML instead.")
    pixels = rows[[name for name in _POSITIONS if name in rows]].apply(pd.to_numeric, errors="coerce")
    pixels = pixels.astype(float).fillna({"z": 1})
    if not (pixels % 1 == 0).all(axis=None):
        raise InputError("imzML needs a whole number as x and y of every spectrum. Number the pixels first.")
    if pixels.duplicated().any():
        x, y = pixels[pixels.duplicated()].iloc[0][["x", "y"]]
        raise InputError(f"Several spectra are at x={x:g}, y={y:g}. Write each image to its own file.")
    return (pixels + (1 - pixels.min()).clip(lower=0)).astype(np.int64)


def _header(rows: pd.DataFrame, pixels: pd.DataFrame, uuid: str, sha1: str) -> str:
    content = term("IMS:1000080", "universally unique identifier", uuid)
    content += term("IMS:1000091", "ibd SHA-1", sha1) + term("IMS:1000031", "processed")
    storage = term("MS:1000576", "no compression") + term("IMS:1000101", "external data", "true")
    groups = "".join(
        f'<referenceableParamGroup id="{name}">\n{terms}{storage}</referenceableParamGroup>\n'
        for name, terms in _GROUPS.items()
    )
    size = term("IMS:1000042", "max count of pixels x", max(pixels["x"], default=0))
    size += term("IMS:1000043", "max count of pixels y", max(pixels["y"], default=0))
    return psi_xml.DECLARATION + psi_xml.header(
        rows,
        content,
        f'<referenceableParamGroupList count="2">\n{groups}</referenceableParamGroupList>\n',
        f'<scanSettingsList count="1">\n<scanSettings id="image">\n{size}'
        "</scanSettings>\n</scanSettingsList>\n",
    )


def _array(group: str, offset: int, length: int) -> str:
    return (
        f'<binaryDataArray encodedLength="0">\n<referenceableParamGroupRef ref="{group}"/>\n'
        + term("IMS:1000102", "external offset", offset)
        + term("IMS:1000103", "external array length", length)
        + term("IMS:1000104", "external encoded length", 8 * length)
        + "<binary/>\n</binaryDataArray>\n"
    )


def write_imzml(
    tables: Any,
    spectra: pd.DataFrame | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    intensity: str = "height",
    overwrite: bool = False,
) -> None:
    """Write peaks as centroid spectra in an imzML file and the `.ibd` file beside it.

    The parameters are those of `write_mzml`. The spectra need the labels `x` and `y`. If either starts
    below 1, it is moved to start there.
    """
    path, rows, uuid = Path(path), spectrum_table(spectra), uuid4()
    if path.suffix.lower() != ".imzml":
        raise ConfigError(f"{path}: the name must end in .imzML, so that readers find its .ibd file.")
    pixels, digest, written = _pixels(rows), hashlib.sha1(uuid.bytes, usedforsecurity=False), []
    with creating(path.with_suffix(".ibd"), path, overwrite=overwrite) as (binary, text):
        binary.write(uuid.bytes)
        for mz, values in peak_lists(tables, rows, intensity):
            written.append((binary.tell(), len(mz), values.sum()))
            digest.update(data := mz.tobytes() + values.tobytes())
            binary.write(data)
        text.write(_header(rows, pixels, f"{{{uuid}}}", digest.hexdigest()).encode())
        others = psi_xml.labelled(rows.drop(columns=pixels.columns))
        for index, (labels, pixel, (offset, length, total)) in enumerate(
            zip(others, psi_xml.labelled(pixels), written, strict=True)
        ):
            scan = "".join(term(_POSITIONS[name], f"position {name}", at) for name, at in pixel.items())
            arrays = _array("mzArray", offset, length) + _array("intensityArray", offset + 8 * length, length)
            text.write(psi_xml.spectrum(index, labels, length, total, scan, arrays).encode())
        text.write(psi_xml.FOOTER.encode())
