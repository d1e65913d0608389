"""imzML 1.1 in the processed layout, where each pixel has its own m/z."""

import hashlib
import os
from pathlib import Path
from uuid import uuid4

import pandas as pd
import xarray as xr

from msw_flow.errors import ConfigError
from msw_flow.export import psi_xml
from msw_flow.export.lists import Tables, creating, labelled, peak_lists, spectrum_table
from msw_flow.export.pixels import Pixels, check_pixels, scan_terms
from msw_flow.export.provenance import Provenance
from msw_flow.export.terms import term

_POSITIONS = {"x": "IMS:1000050", "y": "IMS:1000051", "z": "IMS:1000052"}
_COUNTS = {"x": "IMS:1000042", "y": "IMS:1000043"}
_EXTENTS = {"x": "IMS:1000044", "y": "IMS:1000045"}
_SIZES = {"x": ("IMS:1000046", "pixel size (x)"), "y": ("IMS:1000047", "pixel size y")}
_MICROMETRE = ("UO:0000017", "micrometer")
_GROUPS = {"mzArray": psi_xml.MZ_ARRAY, "intensityArray": psi_xml.INTENSITY_ARRAY}


def _scan_settings(pixels: Pixels) -> str:
    x, y = (pixels.places[axis].to_numpy() for axis in "xy")
    counts = {"x": x.max(initial=0), "y": y.max(initial=0)}
    terms = [term(*entry) for entry in scan_terms(x, y)]
    terms += [term(_COUNTS[axis], f"max count of pixels {axis}", count) for axis, count in counts.items()]
    for axis, size in pixels.size.items():
        terms.append(term(_EXTENTS[axis], f"max dimension {axis}", round(size * counts[axis]), _MICROMETRE))
        terms.append(term(*_SIZES[axis], size, _MICROMETRE))
    return (
        f'<scanSettingsList count="1">\n<scanSettings id="image">\n{"".join(terms)}'
        "</scanSettings>\n</scanSettingsList>\n"
    )


def _header(rows: pd.DataFrame, origin: Provenance, pixels: Pixels, uuid: str, sha1: str) -> str:
    content = term("IMS:1000080", "universally unique identifier", uuid)
    content += term("IMS:1000091", "ibd SHA-1", sha1) + term("IMS:1000031", "processed")
    storage = term("MS:1000576", "no compression") + term("IMS:1000101", "external data", "true")
    groups = "".join(
        f'<referenceableParamGroup id="{name}">\n{terms}{storage}</referenceableParamGroup>\n'
        for name, terms in _GROUPS.items()
    )
    groups = f'<referenceableParamGroupList count="2">\n{groups}</referenceableParamGroupList>\n'
    return psi_xml.DECLARATION + psi_xml.header(rows, origin, content, groups, _scan_settings(pixels))


def _array(group: str, offset: int, length: int) -> str:
    return (
        f'<binaryDataArray encodedLength="0">\n<referenceableParamGroupRef ref="{group}"/>\n'
        + term("IMS:1000102", "external offset", offset)
        + term("IMS:1000103", "external array length", length)
        + term("IMS:1000104", "external encoded length", 8 * length)
        + "<binary/>\n</binaryDataArray>\n"
    )


def write_imzml(
    tables: Tables,
    spectra: pd.DataFrame | xr.DataArray,
    path: str | os.PathLike[str],
    *,
    intensity: str = "height",
    overwrite: bool = False,
) -> Path:
    """Write peaks as centroid spectra in an imzML file and the `.ibd` file beside it.

    The spectra need the labels `x` and `y`. Pixel numbers that start below 1 are moved to start there, and
    distances on an even grid become pixel numbers.

    Parameters
    ----------
    tables, spectra, intensity, overwrite
        As for `write_mzml`.
    path
        The file to write, ending in `.imzML`.

    Returns
    -------
    The path that was written.

    Examples
    --------
    >>> import tempfile
    >>> import msw_flow
    >>> spectra = msw_flow.simulate_image(3, 2)
    >>> peaks = spectra.msw.detect_peaks()
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     msw_flow.write_imzml(peaks, spectra, f"{folder}/peaks.imzML").with_suffix(".ibd").exists()
    True
    """
    path = Path(path)
    if path.suffix.lower() != ".imzml":
        raise ConfigError(f"{path}: the name must end in .imzML, so that readers find its .ibd file.")
    rows = spectrum_table(spectra)
    pixels = check_pixels(rows)
    origin = Provenance(rows)
    uuid = uuid4()
    digest = hashlib.sha1(uuid.bytes, usedforsecurity=False)
    written = []
    with creating(path.with_suffix(".ibd"), path, overwrite=overwrite) as (binary, text):
        binary.write(uuid.bytes)
        for mz, values, _ in peak_lists(tables, rows, intensity):
            written.append((binary.tell(), len(mz), values.sum()))
            digest.update(data := mz.tobytes() + values.tobytes())
            binary.write(data)
        text.write(_header(rows, origin, pixels, f"{{{uuid}}}", digest.hexdigest()).encode())
        others = labelled(rows if pixels.renumbered else rows.drop(columns=pixels.places.columns))
        for index, (labels, pixel, (offset, length, total)) in enumerate(
            zip(others, labelled(pixels.places), written, strict=True)
        ):
            scan = "".join(term(_POSITIONS[name], f"position {name}", at) for name, at in pixel.items())
            arrays = [
                _array("mzArray", offset, length),
                _array("intensityArray", offset + 8 * length, length),
            ]
            text.write(psi_xml.spectrum(origin, index, labels, length, total, scan, arrays).encode())
        text.write(psi_xml.FOOTER.encode())
    return path
