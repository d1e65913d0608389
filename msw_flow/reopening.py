"""Finding the spectra of a finished run again, and noticing if their files have changed."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from msw_flow.errors import InputError, MswFlowWarning
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import Source
from msw_flow.support.stamps import Stamp, take_stamp

_REMEDY = "Restore it, or repeat the run with --overwrite."


def paths_of(sources: Iterable[Source]) -> list[str]:
    """The files on disk that these sources are read from."""
    return list(dict.fromkeys(path for source in sources for path in source.paths))


def _check_unchanged(stamps: Mapping[str, Stamp]) -> None:
    doubtful = []
    for path, stamp in stamps.items():
        current = take_stamp(path)
        if current is None:
            raise InputError(f"{path}: This input of the run is gone. {_REMEDY}")
        if not current.has_content_of(stamp):
            raise InputError(f"{path}: It has changed since the run, so the results are not of it. {_REMEDY}")
        if current.modified != stamp.modified and not stamp.covers_content:
            doubtful.append(path)
    if doubtful:
        others = f" (and {len(doubtful) - 1:,} more)" if len(doubtful) > 1 else ""
        message = (
            f"{doubtful[0]}{others} may have changed since the run: its time differs, and it is too large "
            "to compare whole. If it was only copied, all is well."
        )
        warnings.warn(message, MswFlowWarning, stacklevel=4)


def _recorded_labels(listed: pd.DataFrame) -> dict[str, Any]:
    """The labels in a run's table of spectra, where they stand between `spectrum` and `points`."""
    names = list(listed.columns)
    labels = {}
    for name in names[1 : names.index("points")]:
        column = listed[name]
        original = name.removesuffix("_label") if name.removesuffix("_label") in names else name
        if column.dtype.kind not in "biuf":
            labels[original] = column.to_numpy(object, na_value="")
        elif column.hasnans:
            labels[original] = column.to_numpy(float, na_value=np.nan)
        else:
            labels[original] = column.to_numpy(getattr(column.dtype, "numpy_dtype", column.dtype))
    return labels


def recorded_catalog(record: Mapping[str, Any], status: pd.DataFrame) -> Catalog:
    """The spectra that a run lists, in its order, whatever has joined their folders since.

    They have the labels that they had in the run, so the sample sheet may have changed or gone too.
    """
    _check_unchanged({path: Stamp(*stamp) for path, stamp in record.get("stamps", {}).items()})
    listed = status.dropna(subset="spectrum")
    found = {str(source): source for source in discover(record["workflow"]["inputs"])}
    wanted = listed["source"].unique().tolist()
    if lost := [source for source in wanted if source not in found]:
        raise InputError(f"{lost[0]}: This input of the run is gone. {_REMEDY}")
    options = ReadOptions(**record["workflow"]["read"] | {"sample_sheet": None, "folder_labels": None})
    catalog = scan([found[source] for source in wanted], options)

    def lengths(sources: Any, points: Any) -> dict[str, list[int]]:
        return (
            pd.Series(np.asarray(points, np.int64)).groupby(np.asarray(sources, object)).agg(list).to_dict()
        )

    if not np.array_equal(catalog.lengths, listed["points"]) or catalog.failures:
        then, now = (
            lengths(listed["source"], listed["points"]),
            lengths(catalog.labels["source"], catalog.lengths),
        )
        changed = next(source for source in wanted if then[source] != now.get(source))
        raise InputError(f"{changed}: It has changed since the run, and holds other spectra. {_REMEDY}")
    catalog.labels |= _recorded_labels(listed)
    return catalog
