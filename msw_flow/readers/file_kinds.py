"""What a file is, as far as its name tells."""

import os
import re

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
FORMAT_BY_SUFFIX = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".xy", ".asc", ".ascii", ".dat", ".prn"), "text"),
    **dict.fromkeys(WORKBOOK_SUFFIXES, "workbook"),
    **dict.fromkeys((".nc", ".nc4", ".netcdf", ".cdf"), "netcdf"),
    ".mzml": "mzml",
    ".mzxml": "mzxml",
    ".imzml": "imzml",
    ".msd": "mmass",
    ".xml": "",  # Only the content can tell.
}

_CONVERT = "Convert it to mzML or imzML in profile mode."
_UNREAD_FORMATS = {
    ".raw": "Thermo or Waters raw data",
    ".d": "Agilent or Bruker raw data",
    **dict.fromkeys((".wiff", ".wiff2", ".t2d"), "SCIEX raw data"),
    **dict.fromkeys((".baf", ".tdf", ".tsf", ".yep"), "Bruker raw data"),
    **dict.fromkeys((".lcd", ".qgd", ".imdx", ".kbd", ".run"), "Shimadzu raw data"),
    **dict.fromkeys((".slx", ".sbd", ".sl"), "a SCiLS Lab project"),
    ".mis": "a flexImaging sequence",
    ".mzmlb": "an mzMLb file",
    ".mz5": "an mz5 file",
    ".mzdb": "an mzDB file",
    ".mzdata": "an mzData file",
    ".uimf": "a UIMF file",
    ".spc": "an SPC file",
}
_UNREAD_PACKING = (".bz2", ".xz", ".zst", ".7z", ".rar")
# Nobody keeps a spectrum in these, so they are not even listed.
_NEVER_SPECTRA = re.compile(
    r"\.(jpe?g|png|gif|bmp|tiff?|svg|heic|webp|[ew]mf|eps|mp4|mov|avi"
    r"|pdf|docx?|odt|rtf|md|rst|tex|bib|html?|pptx?|odp|eml|msg"
    r"|py|pyc|ipynb|r|rmd|rproj|m|sh|bat|ps1|exe|dll|ya?ml|toml|ini|cfg|log|lock|lnk|url|md5|sha\d+)"
)
_PAPERWORK = re.compile(
    r"(read_?me|licen[cs]e|copying|change(s|log)|notes?|requirements|(md5|sha\d+|check)sums?)([-_ ].*)?", re.I
)
# Words that spectra have in their names too, so these only raise a doubt that the content must settle.
_HINT_OF_NOTES = re.compile(
    r"(?<![a-z])(read_?me|notes?|notiz(en)?|info(rmation)?|comments?|remarks?|proto[ck]oll?s?|methods?|logs?"
    r"|(lab|log|note)[-_ ]?book|description|about|todo|meta(data)?|param(eter)?s|settings|layout)(?![a-z])",
    re.I,
)
# What operating systems and file servers keep on a drive, deleted files among it.
_SYSTEM_NAMES = {"__macosx", "$recycle.bin", "recycler", "system volume information", "thumbs.db"}
_SYSTEM_NAMES |= {"lost+found", "#recycle", "@recycle", "@eadir", "#snapshot", "__pycache__"}


def split_suffix(name: str) -> tuple[str, str]:
    """A file name's stem and its lower-case suffix, looking through `.gz`."""
    stem, suffix = os.path.splitext(re.sub(r"(?i)\.gz$", "", name))  # noqa: PTH122
    return stem, suffix.lower()


def is_hidden(name: str) -> bool:
    """Whether a file or folder is the system's, or Excel's lock, rather than the user's."""
    return name.lower() in _SYSTEM_NAMES or (name.startswith((".", "~$")) and name != "..")


def is_paperwork(stem: str) -> bool:
    """Whether a name is that of a read-me file, notes or the like."""
    return _PAPERWORK.fullmatch(stem) is not None


def may_be_notes(stem: str) -> bool:
    """Whether a name has a word such as "protocol" in it."""
    return _HINT_OF_NOTES.search(stem) is not None


def is_never_spectra(suffix: str) -> bool:
    """Whether the suffix is that of photos, documents or programs."""
    return _NEVER_SPECTRA.fullmatch(suffix) is not None


def refusal(suffix: str) -> str:
    """Why files of this suffix are not read, and what to do; empty if the suffix does not tell."""
    if suffix in _UNREAD_FORMATS:
        return f"it is {_UNREAD_FORMATS[suffix]}, a format that is not read. {_CONVERT}"
    if suffix in _UNREAD_PACKING:
        return "of compressed files, only gzip, zip and tar.gz are read. Unpack it first."
    return ""
