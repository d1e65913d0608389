"""What files hold, in words."""

from collections import Counter
from typing import Any

import numpy as np

from msw_flow.errors import InputError
from msw_flow.kernels.centroid_check import looks_centroided
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.discovery import Inputs
from msw_flow.readers.formats import TITLES
from msw_flow.readers.formats.base import Array
from msw_flow.readers.options import ReadOptions

_PROBES = 8  # Spectra decoded in each file.


def describe(inputs: Inputs, **options: Any) -> list[dict[str, str]]:
    """Facts about each file. One that cannot be read has `error`, or `skipped` if it is of another kind.

    Every MS level is listed unless `ms_level` is given. Counts cover the whole file; the m/z range
    and the kind of data come from a few spectra spread through it.
    """
    settings = ReadOptions(**({"ms_level": "all"} | options | {"sample_sheet": None, "layout": "separate"}))
    files = []
    for source in discover(inputs):
        catalog = scan([source], settings)
        facts = {"file": str(source)}
        try:
            if catalog.failures:
                raise InputError(catalog.failures[0].message)
            if catalog.ignored:
                facts["skipped"] = catalog.ignored[0].message.removeprefix(f"{source}: ")
            else:
                facts |= _listed(catalog)
                facts |= _decoded(catalog)
        except InputError as error:
            facts["error"] = str(error).removeprefix(str(source)).lstrip(":, ")
        files.append(facts)
    return files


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
    if "scan_time" in labels and np.isfinite(labels["scan_time"]).any():
        facts["scan time"] = f"{_span(labels['scan_time'], '.2f')} s"
    if all(key in labels and labels[key].dtype.kind in "iu" for key in "xy"):
        facts["pixels"] = ", ".join(f"{key} {_span(labels[key], 'd')}" for key in "xy")
    return facts


def _decoded(catalog: Catalog) -> dict[str, str]:
    rows = np.flatnonzero(catalog.lengths)
    if not len(rows):
        return {}
    # MS1 scans may be few among the fragments, and are the ones that the detectors get.
    first_level = rows[catalog.labels["ms_level"][rows] == 1] if "ms_level" in catalog.labels else rows
    rows = first_level if len(first_level) else rows
    probes = catalog[np.unique(rows[np.linspace(0, len(rows) - 1, _PROBES).astype(int)])]
    claims = probes.labels.get("centroided", np.zeros(len(probes), bool))
    ends, kinds = [], set()
    for (mz, intensity), claim in zip(probes.spectra(), claims, strict=True):
        order = np.argsort(mz, kind="stable")
        order = order[np.isfinite(mz[order]) & np.isfinite(intensity[order])]
        mz, intensity = mz[order].astype(float), intensity[order].astype(float)
        ends += [*mz[:1], *mz[-1:]]
        kinds.add("centroid" if looks_centroided(mz, intensity, bool(claim)) else "profile")
    kind = " and ".join(sorted(kinds))
    if "centroided" in probes.labels and claims.any() != ("centroid" in kinds):
        kind += ", though declared centroid" if claims.any() else ", though not declared so"
    return {"m/z": _span(np.array(ends or [np.nan]), ".4f"), "data": kind}


def _span(values: Array, style: str) -> str:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    return f"{low:{style}}" if low == high else f"{low:{style}} to {high:{style}}"


def _tally(values: list[str]) -> str:
    counts = Counter(values)
    if len(counts) > 4:
        return f"{len(counts):,} different"
    return ", ".join(f"{key} ({n:,})" if len(counts) > 1 else key for key, n in sorted(counts.items()))
