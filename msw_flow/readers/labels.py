"""Coordinates along `spectrum`: choosing spectra by them, and joining those of different files."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from msw_flow.readers.formats.base import Array, stated, texts
from msw_flow.readers.options import ReadOptions
from msw_flow.support import acquisition

_UNSTATED = {"centroided": False, "ms_level": 1}


class Selection(NamedTuple):
    """Which of a file's spectra are wanted."""

    keep: Array
    left_out: Counter[str]  # The others, by kind: "MS2", "negative", "lock-mass".
    refusal: str  # Why none is wanted, if none is.


def select(labels: dict[str, Array], lock_mass: Array | None, options: ReadOptions) -> Selection:
    """The spectra that have the level and polarity asked for."""
    count = len(labels["source"])
    keep = np.ones(count, bool)
    left_out: Counter[str] = Counter()
    refusal = ""
    is_reference = np.zeros(count, bool) if lock_mass is None else lock_mass
    if options.lock_mass:
        keep &= is_reference
        left_out.update(["sample"] * np.count_nonzero(~keep))
        if not keep.any():
            refusal = "it has no lock-mass scans. Unset lock_mass."
    elif not is_reference.all():  # A file of nothing but calibration spectra was given for their sake.
        keep &= ~is_reference
        left_out.update(["lock-mass"] * np.count_nonzero(~keep))
    if options.ms_level != "all" and keep.any():
        levels = labels.get("ms_level", np.ones(count, int))
        other = keep & (levels != options.ms_level)
        keep &= ~other
        left_out.update(f"MS{level}" for level in levels[other].tolist())
        if not keep.any():
            present = " and ".join(map(str, np.unique(levels[other])))
            refusal = f"it has no spectra of MS level {options.ms_level}, only {present}. Set ms_level."
    if options.polarity and "polarity" in labels and keep.any():
        opposite = keep & (labels["polarity"] != options.polarity) & (labels["polarity"] != "")
        keep &= ~opposite
        left_out.update(labels["polarity"][opposite].tolist())
        if not keep.any():
            refusal = f"it has no {options.polarity} spectra at this MS level. Change or unset polarity."
    return Selection(keep, left_out, refusal)


def without_unstated(labels: dict[str, Array]) -> dict[str, Array]:
    """`labels` without facts of acquisition that no spectrum has, such as precursors among MS1 scans."""
    kept = stated(**{key: values for key, values in labels.items() if key in acquisition.COORDINATES})
    return {
        key: values for key, values in labels.items() if key in kept or key not in acquisition.COORDINATES
    }


def concatenate(parts: list[dict[str, Array]]) -> dict[str, Array]:
    """Join the labels of several files. Where a file lacks one, text is empty and numbers are NaN."""
    if len(parts) == 1:
        return dict(parts[0])
    joined = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        kinds = {part[key].dtype.kind for part in parts if key in part}
        worded = not kinds <= set("biuf")
        blank = texts([""]) if worded else np.array([_UNSTATED.get(key, np.nan)])
        pieces = [part[key] if key in part else blank.repeat(len(part["name"])) for part in parts]
        if worded:
            pieces = [
                piece if piece.dtype == object else piece.astype(str).astype(object) for piece in pieces
            ]
        joined[key] = np.concatenate(pieces)
    return joined
