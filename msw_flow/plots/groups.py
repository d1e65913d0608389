"""Spectra sorted into groups by a label, each with its name and colour."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from msw_flow.kernels.jit import Ints
from msw_flow.plots import style
from msw_flow.stages.inputs import label

# Labels that say where a spectrum lies or how it was taken or merged, and not what the sample is.
_TECHNICAL = {"spectrum", "source", "name", "x", "y", "z", "spot", "centroided", "ms_level", "polarity"}
_TECHNICAL |= {"time", "scan_time", "replicate", "replicates", "outliers", "blank", "averaged", "sample"}
_TECHNICAL |= {"points", "peaks", "status", "error", "activation", "collision_energy", "other_precursors"}
_TECHNICAL_PREFIXES = ("native_id", "precursor_", "isolation_", "pixel_size_")


class Groups(NamedTuple):
    by: str | None
    codes: Ints  # Each spectrum's group.
    levels: list[str]
    names: list[str]  # Ready for a legend.
    colors: list[str]


def level_text(value: object) -> str:
    """A label's value as people write it: a dose of 10.0 is "10", and a missing one is empty."""
    if pd.isna(np.asarray(value, object)):
        return ""
    return f"{value:.12g}" if isinstance(value, float | np.floating) else str(value)


def in_order(texts: list[str]) -> list[str]:
    """Numbers by size, then text as a person sorts it, with "day 2" before "day 10"."""

    def key(text: str) -> tuple[float, str]:
        number = pd.to_numeric(text, errors="coerce")
        return float(np.nan_to_num(number, nan=np.inf)), re.sub(r"\d+", lambda run: run[0].zfill(20), text)

    return sorted(texts, key=key)


def groups_of(values: Any, by: str) -> Groups:
    texts = [level_text(value) for value in values]
    levels = in_order(list(dict.fromkeys(texts)))
    codes = pd.Index(levels).get_indexer(pd.Index(texts))
    return Groups(
        by, np.asarray(codes, np.int64), levels, style.legend_names(levels), style.colors_for(levels)
    )


def grouped(batch: xr.DataArray, by: str | None) -> Groups:
    if by is None:
        return Groups(None, np.zeros(batch.sizes["spectrum"], np.int64), [""], ["all"], [style.INK])
    return groups_of(label(batch, by, "by"), by)


def likely_factors(known: Mapping[str, Any]) -> list[str]:
    """The labels that look like a study's groups, coarsest first: a few values, of which some repeat."""
    levels = {
        name: len(pd.unique(pd.Series(values)))
        for name, values in known.items()
        if name not in _TECHNICAL and not name.startswith(_TECHNICAL_PREFIXES)
    }
    few = [
        name for name, count in levels.items() if 1 < count < min(len(known[name]), len(style.CATEGORIES) + 1)
    ]
    return sorted(few, key=levels.__getitem__)
