"""Profile spectra as plain mzML and continuous imzML. The exporters write only lists of peaks."""

import hashlib
from base64 import b64encode
from collections.abc import Sequence
from uuid import UUID

import xarray as xr

from msw_flow.export.psi_xml import DECLARATION, FOOTER, INTENSITY_ARRAY, MZ_ARRAY, NAMESPACES
from msw_flow.export.terms import term

_BYTES = 8  # Of one value, as MZ_ARRAY and INTENSITY_ARRAY declare.
_SECONDS_PER_SCAN = 1.5
_VOCABULARIES = {
    "MS": "HUPO-PSI/psi-ms-CV/master/psi-ms.obo",
    "UO": "bio-ontology-research-group/unit-ontology/master/unit.obo",
    "IMS": "imzML/imzML/master/imagingMS.obo",
}
_KIND = term("MS:1000579", "MS1 spectrum") + term("MS:1000128", "profile spectrum")
_SPECTRUM = _KIND + term("MS:1000511", "ms level", 1) + term("MS:1000130", "positive scan")
_UNCOMPRESSED = term("MS:1000576", "no compression")


def _element(tag: str, content: str, **attributes: object) -> str:
    shown = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{tag}{shown}>\n{content}</{tag}>\n"


def _list(tag: str, items: Sequence[str]) -> str:
    return _element(f"{tag}List", "".join(items), count=len(items))


def _document(spectra: Sequence[str], content: str = "", groups: str = "", settings: str = "") -> bytes:
    """`content`, `groups` and `settings` are imzML's additions."""
    vocabularies = [
        f'<cv id="{key}" fullName="{key}" URI="https://raw.githubusercontent.com/{place}"/>\n'
        for key, place in _VOCABULARIES.items()
    ]
    software = term("MS:1000799", "custom unreleased software tool", "msw-flow")
    instrument = _element("instrumentConfiguration", term("MS:1000031", "instrument model"), id="simulator")
    conversion = term("MS:1000544", "Conversion to mzML")
    method = _element("processingMethod", conversion, order=1, softwareRef="msw-flow")
    parts = [
        f'{DECLARATION}<mzML {NAMESPACES} version="1.1.0">\n',
        _list("cv", vocabularies),
        _element("fileDescription", _element("fileContent", _KIND + content)),
        groups,
        _list("software", [_element("software", software, id="msw-flow", version="example")]),
        settings,
        _list("instrumentConfiguration", [instrument]),
        _list("dataProcessing", [_element("dataProcessing", method, id="simulation")]),
        '<run id="example" defaultInstrumentConfigurationRef="simulator">\n',
        f'<spectrumList count="{len(spectra)}" defaultDataProcessingRef="simulation">\n',
        *spectra,
        FOOTER,
    ]
    return "".join(parts).encode()


def _spectrum(index: int, length: int, scan: str, arrays: Sequence[str]) -> str:
    scans = _element("scanList", term("MS:1000795", "no combination") + _element("scan", scan), count=1)
    content = _SPECTRUM + scans + _list("binaryDataArray", arrays)
    return _element("spectrum", content, index=index, id=f"scan={index + 1}", defaultArrayLength=length)


def _binary(values: xr.DataArray) -> bytes:
    return values.values.astype("<f8").tobytes()


def _inline_array(terms: str, values: xr.DataArray) -> str:
    text = b64encode(_binary(values)).decode()
    content = f"{terms}{_UNCOMPRESSED}<binary>{text}</binary>\n"
    return _element("binaryDataArray", content, encodedLength=len(text))


def mzml(scans: Sequence[xr.DataArray]) -> bytes:
    spectra = []
    for index, scan in enumerate(scans):
        time = term("MS:1000016", "scan start time", _SECONDS_PER_SCAN * index, ("UO:0000010", "second"))
        arrays = [_inline_array(MZ_ARRAY, scan["mz"]), _inline_array(INTENSITY_ARRAY, scan)]
        spectra.append(_spectrum(index, len(scan), time, arrays))
    return _document(spectra)


def _external_array(group: str, offset: int, length: int) -> str:
    content = f'<referenceableParamGroupRef ref="{group}"/>\n'
    content += term("IMS:1000102", "external offset", offset)
    content += term("IMS:1000103", "external array length", length)
    content += term("IMS:1000104", "external encoded length", _BYTES * length)
    return _element("binaryDataArray", f"{content}<binary/>\n", encodedLength=0)


def imzml(image: xr.DataArray) -> tuple[bytes, bytes]:
    """The .imzML file and its .ibd file, which holds an identifier, the axis, and then each pixel."""
    values = _binary(image["mz"]) + _binary(image)
    identifier = UUID(bytes=hashlib.sha256(values).digest()[:16], version=4)
    data = identifier.bytes + values
    length = image.sizes["mz"]
    axis_offset = len(identifier.bytes)

    spectra = []
    for index, (x, y) in enumerate(zip(image["x"].values, image["y"].values, strict=True)):
        position = term("IMS:1000050", "position x", x) + term("IMS:1000051", "position y", y)
        arrays = [
            _external_array("mzArray", axis_offset, length),
            _external_array("intensityArray", axis_offset + (index + 1) * _BYTES * length, length),
        ]
        spectra.append(_spectrum(index, length, position, arrays))

    content = term("IMS:1000080", "universally unique identifier", f"{{{identifier}}}")
    content += term("IMS:1000091", "ibd SHA-1", hashlib.sha1(data, usedforsecurity=False).hexdigest())
    content += term("IMS:1000030", "continuous")
    storage = _UNCOMPRESSED + term("IMS:1000101", "external data", "true")
    groups = [
        _element("referenceableParamGroup", MZ_ARRAY + storage, id="mzArray"),
        _element("referenceableParamGroup", INTENSITY_ARRAY + storage, id="intensityArray"),
    ]
    size = term("IMS:1000042", "max count of pixels x", int(image["x"].max()))
    size += term("IMS:1000043", "max count of pixels y", int(image["y"].max()))
    settings = _list("scanSettings", [_element("scanSettings", size, id="image")])
    return _document(spectra, content, _list("referenceableParamGroup", groups), settings), data
