"""Terms of the PSI-MS, unit and imaging vocabularies, as XML."""

import re
from functools import lru_cache
from xml.sax.saxutils import quoteattr

MZ = ("MS:1000040", "m/z")
COUNTS = ("MS:1000131", "number of detector counts")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def quoted(value: object) -> str:
    """A value as an attribute's, with its quotes."""
    return quoteattr(_NOT_XML.sub("\ufffd", str(value)))


@lru_cache(maxsize=256, typed=True)  # Most terms recur in every spectrum.
def term(accession: str, name: str, value: object = "", unit: tuple[str, str] | None = None) -> str:
    """One cvParam."""
    units = (
        f' unitCvRef="{unit[0].split(":")[0]}" unitAccession="{unit[0]}" unitName="{unit[1]}"' if unit else ""
    )
    vocabulary = accession.split(":")[0]
    return (
        f'<cvParam cvRef="{vocabulary}" accession="{accession}" name={quoted(name)} value={quoted(value)}'
        f"{units}/>\n"
    )
