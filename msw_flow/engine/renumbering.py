"""Keeping a table's rows with their own spectra, when the user has since dropped or reordered some."""

from typing import Any

import numpy as np
import pandas as pd

from msw_flow.engine.layout import Labelled
from msw_flow.errors import ConfigError

# Lazy tables are indexed by spectrum under this name, so that later stages can find a chunk's rows.
INDEX = "spectrum_number"
_IDENTITY = ("source", "name")
_MISMATCH = (
    "The table is not of these spectra, or not in their order. Make it from these spectra. If it is in "
    "memory, and so are the spectra's labels, labels that differ are enough to match them."
)


def _identities(table: pd.DataFrame, spectra: Labelled) -> tuple[pd.Index, pd.Index] | None:
    """What tells the spectra apart, and the same for the table's rows: names if they do, else all labels."""
    ours = pd.DataFrame(
        {
            key: coord.values
            for key, coord in spectra.coords.items()
            if coord.dims == ("spectrum",)
            and not coord.chunks
            and key in table
            and f"{key}_label" not in table
        }
    )
    keys = [key for key in _IDENTITY if key in ours]
    if "name" in keys and not ours.duplicated(keys).any():
        ours = ours[keys]
    if not (keys := list(ours)):
        return None
    ours, theirs = (
        pd.MultiIndex.from_frame(frame.astype("string").fillna("")) for frame in (ours, table[keys])
    )
    return ours, theirs


def renumbered(table: Any, spectra: Labelled) -> Any:
    """`table` with `spectrum` counting these spectra, and without the rows of others."""
    if "spectrum" not in table.columns:
        return table
    if not isinstance(table, pd.DataFrame):
        last = table.divisions[-1] if table.index.name == INDEX else None
        if last is not None and last != max(spectra.sizes["spectrum"] - 1, 0):
            raise ConfigError(_MISMATCH)
        return table
    names = _identities(table, spectra)
    if names is None or not names[0].is_unique:
        return table
    rows = names[0].get_indexer(names[1])
    if np.array_equal(rows, table["spectrum"]) or (rows < 0).all():  # Then `own_rows` has the last word.
        return table
    return table.assign(spectrum=rows)[rows >= 0].sort_values("spectrum", kind="stable")


def own_rows(table: pd.DataFrame, chunk: Labelled, first: int) -> pd.DataFrame:
    """The rows of a chunk that starts at spectrum `first`, counted from 0."""
    own = table[table["spectrum"].between(first, first + chunk.sizes["spectrum"] - 1)]
    own = own.assign(spectrum=own["spectrum"] - first).reset_index(drop=True)
    sample = own.drop_duplicates("spectrum")
    names = _identities(sample, chunk) if len(sample) else None
    if names and not names[0][sample["spectrum"].to_numpy(int)].equals(names[1]):
        raise ConfigError(_MISMATCH)
    return own
