"""What files hold, in words."""

import os
import re
from collections import Counter
from itertools import zip_longest
from typing import Any

import numpy as np

from msw_flow.errors import InputError
from msw_flow.kernels.centroid_check import looks_centroided
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.discovery import Inputs
from msw_flow.readers.formats import TITLES
from msw_flow.readers.formats.base import Array
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.remarks import some
from msw_flow.readers.sources import Source
from msw_flow.support.acquisition import READER_LABELS

_PROBES = 8  # Spectra decoded in each file, or of each format in a summary.
_FEW = 3
_MOST_LABELS = 8


def describe(inputs: Inputs, **options: Any) -> list[dict[str, str]]:
    """Facts about each file. One that cannot be read has `error`, or `skipped` if it is of another kind.

    Every MS level is listed unless `ms_level` is given. Counts cover the whole file; the m/z range
    and the kind of data come from a few spectra spread through it.
    """
    settings = _settings(options | {"folder_labels": None})
    return [_of_file(source, scan([source], settings)) for source in discover(inputs)]


def summarize(inputs: Inputs, **options: Any) -> list[dict[str, str]]:
    """The same in a few entries, however many files there are.

    Up to three files are described each. More are summed up by format, followed by the first few that
    failed or were skipped. Every file is opened, but only a few spectra of each format are decoded.
    """
    settings = _settings(options)
    sources = discover(inputs)
    if len(sources) <= _FEW and not settings.folder_labels:
        return [_of_file(source, scan([source], settings)) for source in sources]
    catalog = scan(sources, settings)
    formats = np.array([source.format for source in catalog.sources], object)[catalog.file_numbers]
    entries = [_of_many(catalog[np.flatnonzero(formats == name)]) for name in dict.fromkeys(formats)]
    if remarks := [*filter(None, [catalog.left_out_note()]), *catalog.remarks.notices]:
        entries.append({"file": "All inputs", "note": some(remarks, " ")})
    unread = set(catalog.remarks.unread)
    skipped = sorted(catalog.ignored, key=lambda fault: fault.message not in unread)  # Likely spectra first.
    for key, verb, faults in (("error", "failed", catalog.failures), ("skipped", "were skipped", skipped)):
        for source, message in faults[:_FEW]:
            entries.append({"file": source, key: message.removeprefix(source).lstrip(":, ")})
        if len(faults) > _FEW:
            entries.append({"file": f"{len(faults) - _FEW:,} more {verb}", key: "--details lists them."})
    return entries


def _settings(options: dict[str, Any]) -> ReadOptions:
    settings: dict[str, Any] = {"ms_level": "all", **options, "sample_sheet": None, "layout": "separate"}
    return ReadOptions(**settings)


def _of_file(source: Source, catalog: Catalog) -> dict[str, str]:
    facts = {"file": str(source)}
    try:
        if catalog.failures:
            raise InputError(catalog.failures[0].message)
        if catalog.ignored:
            return facts | {"skipped": catalog.ignored[0].message.removeprefix(f"{source}: ")}
        facts |= _listed(catalog)
        facts |= _decoded(catalog)
    except InputError as error:
        facts["error"] = str(error).removeprefix(str(source)).lstrip(":, ")
    notices = [notice.removeprefix(f"{source}: ") for notice in catalog.remarks.notices]
    if remarks := " ".join(filter(None, [catalog.left_out_note(), *notices])):
        facts["note"] = remarks
    return facts


def _of_many(catalog: Catalog) -> dict[str, str]:
    """Facts about files of one format."""
    paths = [str(source) for source in catalog.sources]
    shared = re.sub(r"[/\\][^/\\]*$", "", os.path.commonprefix(paths))  # noqa: RUF071  (cut to a folder)
    facts = {"file": paths[0] if len(paths) == 1 else f"{shared or 'The inputs'}: {len(paths):,} files"}
    facts |= _listed(catalog)
    levels = zip_longest(*(source.folders for source in catalog.sources))
    varied = [{name for name in level if name} for level in levels]
    if not catalog.options.folder_labels and any(len(names) > 1 for names in varied):
        facts["folders"] = " / ".join(_examples(sorted(names)) for names in varied)
    try:
        return facts | _decoded(catalog)
    except InputError as error:
        return facts | {"error": str(error)}


def _listed(catalog: Catalog) -> dict[str, str]:
    labels = catalog.labels
    facts = {
        "format": TITLES[catalog.sources[0].format],
        "spectra": f"{len(catalog):,}",
        "points": _span(catalog.lengths, ",d"),
    }
    if "ms_level" in labels:
        facts["MS levels"] = _tally([f"MS{level}" for level in labels["ms_level"]])
    for key in ("polarity", "spot"):
        if key in labels and any(labels[key]):
            facts[key] = _tally([str(value) or "not stated" for value in labels[key]])
    for key, title, style in (("scan_time", "scan time", "{} s"), ("precursor_mz", "precursors", "m/z {}")):
        if _has_numbers(labels, key):
            facts[title] = style.format(_span(labels[key], ".2f"))
    if _has_numbers(labels, "x") and _has_numbers(labels, "y"):
        facts["pixels"] = ", ".join(f"{key} {_span(labels[key], '.10g')}" for key in "xy")
    for key in [key for key in labels if key not in READER_LABELS][:_MOST_LABELS]:
        stated = [str(value) for value in labels[key].tolist() if value == value and value != ""]
        if stated:
            facts[f"label {key}"] = _tally(stated)
    return facts


def _has_numbers(labels: dict[str, Array], key: str) -> bool:
    return key in labels and labels[key].dtype.kind in "iuf" and bool(np.isfinite(labels[key]).any())


def _decoded(catalog: Catalog) -> dict[str, str]:
    rows = np.flatnonzero(catalog.lengths)
    if not len(rows):
        return {}
    # MS1 scans may be few among the fragments, and are the ones that the detectors get.
    first_level = rows[catalog.labels["ms_level"][rows] == 1] if "ms_level" in catalog.labels else rows
    rows = first_level if len(first_level) else rows
    probes = catalog[np.unique(rows[np.linspace(0, len(rows) - 1, _PROBES).astype(int)])]
    claims = probes.labels.get("centroided", np.zeros(len(probes), bool))
    ends = []
    kinds = set()
    for (mz, intensity), claim in zip(probes.spectra(), claims, strict=True):
        order = np.argsort(mz, kind="stable")
        order = order[np.isfinite(mz[order]) & np.isfinite(intensity[order])]
        mz, intensity = mz[order].astype(float), intensity[order].astype(float)
        ends += [*mz[:1], *mz[-1:]]
        kinds.add("centroid" if looks_centroided(mz, intensity, bool(claim)) else "profile")
    kind = " and ".join(sorted(kinds))
    declares = catalog.sources[0].format in ("mzml", "mzxml", "imzml")
    if declares and claims.any() != ("centroid" in kinds):
        kind += ", though declared centroid" if claims.any() else ", though not declared so"
    span = _span(np.array(ends or [np.nan]), ".4f")
    if len(probes) < len(rows) and np.ptp(catalog.lengths[rows]):
        span += f", in {len(probes)} spectra of them"
    return {"m/z": span, "data": kind}


def _span(values: Array, style: str) -> str:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return f"{low:{style}}" if low == high else f"{low:{style}} to {high:{style}}"


def _tally(values: list[str]) -> str:
    counts = Counter(values)
    if len(counts) > 4:
        return f"{len(counts):,} different"
    return ", ".join(f"{key} ({n:,})" if len(counts) > 1 else key for key, n in sorted(counts.items()))


def _examples(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= _FEW else f"{names[0]} ... {names[-1]} ({len(names):,})"
