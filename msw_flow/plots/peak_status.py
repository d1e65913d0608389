"""What became of each candidate peak, in words and colours."""

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from msw_flow.plots import style

PEAK, _OTHER = "peak", "no peak"
_RULE_COLORS = ("#e69f00", "#009e73", "#9467bd", "#8c6d31", "#cc79a7")
# What a rule's name alone does not say. Any other `passes_*` column is shown by its name.
_MEANINGS = {
    "passes_shape": "too narrow: a single ion or ripple",
    "passes_echo": "a side lobe or ringing",
}


def _rules(table: pd.DataFrame) -> dict[str, str]:
    """The verdict of failing each rule, by its column."""
    return {
        name: name.replace("passes_", "fails ", 1) + (f" ({_MEANINGS[name]})" if name in _MEANINGS else "")
        for name in table.columns
        if str(name).startswith("passes_")
    }


def verdicts(table: pd.DataFrame) -> Any:
    """For each row, "peak", or the first rule that it fails."""
    out = np.full(len(table), PEAK, object)
    if "accepted" in table:
        rejected = ~table["accepted"].to_numpy(bool)
        out[rejected] = _OTHER
        for column, verdict in reversed(_rules(table).items()):
            out[rejected & ~table[column].to_numpy(bool, na_value=True)] = verdict
    return out


def ridge_verdicts(feet: Any, table: pd.DataFrame) -> Any:
    """The verdicts of ridges, given where each ends. That is its row's `index`; ties go by their order."""

    def keys(index: Any) -> pd.MultiIndex:
        index = np.asarray(index, np.int64)
        return pd.MultiIndex.from_arrays([index, pd.Series(index).groupby(index).cumcount()])

    return np.append(verdicts(table), _OTHER)[keys(table["index"]).get_indexer(keys(feet))]


def colors(table: pd.DataFrame) -> dict[str, str]:
    return {PEAK: style.PEAK, _OTHER: style.FAINT, **dict(zip(_rules(table).values(), cycle(_RULE_COLORS)))}


# For plots that are often redrawn. HoloViews checks a column of colours one by one, and numbers not at all.
_PALETTE = [style.PEAK, style.FAINT, *_RULE_COLORS]
BY_SHADE: dict[str, Any] = {"color": "shade", "cmap": _PALETTE, "clim": (-0.5, len(_PALETTE) - 0.5)}


def shades(verdict: Any, table: pd.DataFrame) -> Any:
    """The column that `BY_SHADE` colours by. HoloViews would take integers for colours themselves."""
    known = {name: _PALETTE.index(color) for name, color in colors(table).items()}
    return np.array([known[name] for name in verdict], np.float32)
