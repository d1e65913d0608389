"""Sorting the files of a folder or archive into sources, their companions, and what is passed over."""

import json
import os
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path, PurePosixPath

from msw_flow.readers import archives, limits
from msw_flow.readers.faults import FAULTS
from msw_flow.readers.file_kinds import (
    FORMAT_BY_SUFFIX,
    is_never_spectra,
    is_paperwork,
    refusal,
    split_suffix,
)
from msw_flow.readers.sources import File, Source
from msw_flow.support.run_format import RECORD, REPORT

Files = dict[str, File]  # By their paths below the input, with "/" between the parts.

ACQU = ("acqu", "acqus")
ANALYZE_SUFFIXES = (".hdr", ".img", ".t2m")
ZARR_MARKS = ("zarr.json", ".zgroup")
# Folders that are one vendor file, known by what lies at their top.
_VENDOR_FOLDER = re.compile(
    r"(.*?)(?:/_func001\.dat|(?<=\.d)/(?:acqdata/.*|analysis\.(?:baf|tdf|tsf|yep)|data\.ms|ser|"
    r"[^/]+\.m/apexacquisition\.method))",
    re.I,
)
_SPOT_LIST = re.compile(r".*_(poslog|spots|info)\.txt", re.I)  # What flexImaging writes beside a sequence.


def classify(files: Files, root: Path) -> list[Source]:
    """The sources among `files`, in order of path. Whatever else may hold spectra is a skipped source."""
    marks = ((key, _VENDOR_FOLDER.fullmatch(f"{root.name}/{key}")) for key in files)
    vendor_folders = {match[1][len(root.name) + 1 :]: key for key, match in marks if match}
    by_folder: dict[str, Files] = defaultdict(dict)
    for key, file in files.items():
        folder, _, name = key.rpartition("/")
        by_folder[folder][name] = file
    acquisitions = {folder for folder, own in by_folder.items() if {"fid", *ACQU} & set(map(str.lower, own))}
    sources = [_vendor_source(folder, key, files[key], root) for folder, key in vendor_folders.items()]
    for folder, own in by_folder.items():
        above, processed, _ = f"/{folder}/".partition("/pdata/")
        if processed and above[1:] in acquisitions:
            continue
        found = list(_in_folder(folder, own, root))
        if inside := [vendor_folders[top] for top in _ancestors(folder) if top in vendor_folders]:
            # Exports are sometimes saved inside. Waters' own files have the suffixes of text.
            is_waters = inside[0].lower().endswith(".dat")
            exports = ("mzml", "mzxml", "imzml", *(() if is_waters else ("text",)))
            found = [source for source in found if source.format in exports and not source.skipped]
        sources += found
    return sorted(sources, key=order)


def order(source: Source) -> bytes:
    """The key by which sources are sorted: the same on Windows, where `\\` would sort after the digits."""
    return os.fsencode(f"{source.file.path.replace(os.sep, '/')}/{source.file.member}".removesuffix("/"))


def results_named_in(record: File) -> list[str] | None:
    """The files that a run has written beside its record; None if that is another program's run.json."""
    try:
        content = json.loads(record.read(limits.MAX_DOCUMENT_BYTES))
        if not isinstance(content, dict) or not {"files", "workflow"} & set(content):
            return None
        return [RECORD, REPORT, *map(str, content["files"])]
    except (*FAULTS, TypeError, RecursionError):
        return [RECORD, REPORT]


def among_results(source: Source) -> Source:
    """`source`, which lies in a run's folder, and is more likely an edited result than a spectrum."""
    return replace(source, skipped="it lies among the results of a run. Name it to read it.")


def _ancestors(folder: str) -> list[str]:
    parts = folder.split("/") if folder else []
    return ["/".join(parts[:depth]) for depth in range(len(parts) + 1)]


def _vendor_source(folder: str, key: str, mark: File, root: Path) -> Source:
    """The folder as one source. `mark` is the file in it, at `key`, that gave it away."""
    inner = len(key) - len(folder) + (not folder)
    whole = File(mark.path, mark.member[:-inner]) if mark.member else File(mark.path[:-inner])
    suffix = ".raw" if key.lower().endswith(".dat") else ".d"
    return Source(whole, folder or root.name, "", skipped=refusal(suffix))


def _in_folder(folder: str, files: Files, root: Path) -> Iterator[Source]:
    """`files` are those of one folder, by name."""
    by_lower = {name.lower(): file for name, file in files.items()}
    acqu = next((by_lower[name] for name in ACQU if name in by_lower), None)
    data_files = tuple(file for name, file in files.items() if name.lower().endswith(".ibd"))
    images = {split_suffix(name)[0] for name in by_lower if split_suffix(name)[1] == ".imzml"}
    unpaired_images = any(f"{stem}.ibd" not in by_lower for stem in images)
    has_sequence = any(name.endswith(".mis") for name in by_lower)
    prefix = f"{folder}/" if folder else ""

    def beside(name: str) -> File | None:
        return files.get(name) or by_lower.get(name.lower())

    for base, file in files.items():
        stem, suffix = split_suffix(base)
        found = partial(Source, file, folders=tuple(folder.split("/")) if folder else ())
        name = prefix + stem
        if base.lower() == "fid":
            fault = "" if acqu else "there is no acqu or acqus file beside it, so it has no calibration."
            yield found(_bruker_name(folder, root), "bruker", acqu, fault=fault)
        elif file is acqu and "fid" not in by_lower:
            yield found(folder or root.name, "bruker", fault="there is no fid beside it.")
        elif suffix == ".imzml":
            yield found(name, "imzml", beside(f"{stem}.ibd"), extras=data_files)
        elif suffix == ".ibd":
            if stem.lower() not in images and not unpaired_images:  # Such an image may name this file.
                yield found(name, "imzml", skipped="its .imzML file is not beside it.")
        elif suffix in ANALYZE_SUFFIXES:
            parts = [beside(stem + part) or beside(f"{stem}{part}.gz") for part in ANALYZE_SUFFIXES]
            if file is next(filter(None, parts)):
                yield _analyze_source(found(name, "analyze"), parts)
        elif is_never_spectra(suffix) or (has_sequence and (suffix == ".mis" or _SPOT_LIST.fullmatch(base))):
            continue
        elif FORMAT_BY_SUFFIX.get(suffix) in ("text", "workbook") and is_paperwork(stem):
            yield found(name, "", doubtful=True)
        elif acqu and base.lower() == "analysisparameter.xml":  # flexAnalysis leaves one with each spectrum.
            continue
        elif suffix in FORMAT_BY_SUFFIX:
            yield found(name, FORMAT_BY_SUFFIX[suffix])
        elif base.lower().endswith(archives.SUFFIXES):
            yield found(name, "", skipped="it is an archive within an archive. Unpack the outer one first.")
        elif reason := refusal(suffix):
            yield found(name, "", skipped=reason)
        elif not acqu and not is_paperwork(stem) and base.lower() != f"{stem.lower()}.scan":
            yield found(name, "", doubtful=True)


def _analyze_source(source: Source, parts: list[File | None]) -> Source:
    header, image, masses = parts
    if header and image and masses:
        return replace(source, companion=image, extras=(masses,))
    missing = " and ".join(suffix for suffix, part in zip(ANALYZE_SUFFIXES, parts, strict=True) if not part)
    reason = f"an Analyze 7.5 image is three files of one name, and it lacks {missing}. Put them together."
    # Without an m/z axis it is more likely a scanner's picture.
    return replace(source, fault=reason) if masses else replace(source, skipped=reason)


def _bruker_name(folder: str, root: Path) -> str:
    """The folder of a fid, taken far enough up to include the spot: `1SLin` alone names nothing."""
    if folder.count("/") >= 2:
        return folder
    whole = (PurePosixPath(root.as_posix()) / folder).parts[1:]
    standard = bool(whole) and re.fullmatch(r"1S(Lin|Ref)", whole[-1], re.I)
    return "/".join(whole[-max(len(PurePosixPath(folder).parts), 4 if standard else 1) :])
