"""The XML that mzML and imzML have in common. Terms are those of the PSI-MS and imaging vocabularies."""

from importlib.metadata import version
from typing import Any

import pandas as pd

from msw_flow.export.provenance import Provenance
from msw_flow.export.terms import COUNTS, MZ, quoted, term
from msw_flow.support import acquisition

DECLARATION = '<?xml version="1.0" encoding="utf-8"?>\n'
NAMESPACES = 'xmlns="http://psi.hupo.org/ms/mzml" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
FOOTER = "</spectrumList>\n</run>\n</mzML>\n"
_VOCABULARIES = {
    "MS": ("PSI Mass Spectrometry Ontology", "HUPO-PSI/psi-ms-CV/master/psi-ms.obo"),
    "UO": ("Unit Ontology", "bio-ontology-research-group/unit-ontology/master/unit.obo"),
    "IMS": ("Mass Spectrometry Imaging Ontology", "imzML/imzML/master/imagingMS.obo"),
}
_POLARITIES = {"positive": "MS:1000130", "negative": "MS:1000129"}
_OWN_TERMS = ("spectrum", "name", "ms_level", "polarity", "scan_time", "centroided", *acquisition.COORDINATES)

CENTROID = term("MS:1000127", "centroid spectrum")
MZ_ARRAY = term("MS:1000514", "m/z array", unit=MZ) + term("MS:1000523", "64-bit float")
INTENSITY_ARRAY = term("MS:1000515", "intensity array", unit=COUNTS) + term("MS:1000523", "64-bit float")


def _kind(level: float) -> str:
    return term("MS:1000580", "MSn spectrum") if level > 1 else term("MS:1000579", "MS1 spectrum")


def header(
    spectra: pd.DataFrame, origin: Provenance, content: str = "", groups: str = "", settings: str = ""
) -> str:
    """From `<mzML>` to the first spectrum. `content`, `groups` and `settings` are imzML's additions."""
    used = {key: entry for key, entry in _VOCABULARIES.items() if key != "IMS" or content}
    vocabularies = "".join(
        f'<cv id="{key}" fullName="{name}" URI="https://raw.githubusercontent.com/{place}"/>\n'
        for key, (name, place) in used.items()
    )
    kinds = "".join(sorted({_kind(level) for level in set(spectra.get("ms_level", [1]))}))
    return (
        f'<mzML {NAMESPACES} version="1.1.0"'
        ' xsi:schemaLocation="http://psi.hupo.org/ms/mzml'
        ' http://psidev.info/files/ms/mzML/xsd/mzML1.1.0.xsd">\n'
        f'<cvList count="{len(used)}">\n{vocabularies}</cvList>\n'
        f"<fileDescription>\n<fileContent>\n{kinds}{CENTROID}{content}</fileContent>\n"
        f"{origin.source_files()}</fileDescription>\n"
        f'{groups}<softwareList count="1">\n<software id="msw-flow" version="{version("msw-flow")}">\n'
        f"{term('MS:1000799', 'custom unreleased software tool', 'msw-flow')}</software>\n</softwareList>\n"
        f'{settings}<instrumentConfigurationList count="1">\n<instrumentConfiguration id="instrument">\n'
        f"{term('MS:1000031', 'instrument model')}</instrumentConfiguration>\n"
        "</instrumentConfigurationList>\n"
        '<dataProcessingList count="1">\n<dataProcessing id="detection">\n'
        f'<processingMethod order="1" softwareRef="msw-flow">\n{term("MS:1000035", "peak picking")}'
        "</processingMethod>\n</dataProcessing>\n</dataProcessingList>\n"
        '<run id="peaks" defaultInstrumentConfigurationRef="instrument">\n'
        f'<spectrumList count="{len(spectra)}" defaultDataProcessingRef="detection">\n'
    )


def spectrum(
    origin: Provenance,
    index: int,
    labels: dict[str, Any],
    length: int,
    total: float,
    scan: str,
    arrays: list[str],
) -> str:
    """One `<spectrum>`. Labels that have no term become userParams."""
    level = max(int(labels.get("ms_level", 1)), 1)
    terms = _kind(level) + term("MS:1000511", "ms level", level) + CENTROID
    terms += term("MS:1000285", "total ion current", total)
    if labels.get("polarity") in _POLARITIES:
        terms += term(_POLARITIES[labels["polarity"]], f"{labels['polarity']} scan")
    if "name" in labels:
        terms += term("MS:1000796", "spectrum title", labels["name"])
    if "scan_time" in labels:
        scan += term("MS:1000016", "scan start time", labels["scan_time"], ("UO:0000010", "second"))
    for name, value in labels.items():
        if name not in _OWN_TERMS:
            terms += f"<userParam name={quoted(name)} value={quoted(value)}/>\n"
    spot = f" spotID={quoted(labels['spot'])}" if "spot" in labels else ""
    return (
        f'<spectrum {origin.attributes(index)}{spot} defaultArrayLength="{length}">\n{terms}'
        f'<scanList count="1">\n{term("MS:1000795", "no combination")}<scan>\n{scan}</scan>\n</scanList>\n'
        f"{origin.precursor_list(index, labels)}"
        f'<binaryDataArrayList count="{len(arrays)}">\n{"".join(arrays)}</binaryDataArrayList>\n</spectrum>\n'
    )
