"""`study_design`: each spectrum's part in the study, from the labels of the whole batch."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from msw_flow.engine.rows import labels as labels_of
from msw_flow.engine.stage import stage
from msw_flow.errors import ConfigError
from msw_flow.kernels.jit import Flags, Ints
from msw_flow.parameters import Options, or_just_one, param
from msw_flow.stages.inputs import KEPT_APART, label, labelled_as, require
from msw_flow.stages.study import roles
from msw_flow.stages.study.roles import as_text

FACTOR = "factor_"  # The prefix of the columns that are compared,
GROUP = "group_"  # and of those that say in which group's mean a spectrum is.
# Patches as (size, offset), in units of the option `patch`. A spot that the first grid's corners quarter lies
# inside a patch of the second, and the third is for a compound that is fainter and more widely spread.
TILINGS = {"patch": (1, 0.0), "offset_patch": (1, 0.5), "wide_patch": (3, 0.0)}
_MOST_GROUPS = 256  # Of one label, which get a mean spectrum. Those of a number such as age say little,
_MOST_NUMERIC_GROUPS = 24  # so there are fewer.

Names = Literal["auto"] | Annotated[tuple[str, ...], or_just_one(str)] | None


class DesignOptions(Options):
    sample: Names = param(
        "auto",
        "The labels that name a sample. Spectra that agree in them, and in those compared, are technical "
        "replicates. 'auto' goes by the labels' names and nesting, or else by the spot. With none, every "
        "spectrum is a sample.",
    )
    compare: Names = param(
        "auto", "The labels to find markers for. 'auto' takes those that describe samples, not measurements."
    )
    blank: Literal["auto"] | dict[str, str | int | float] | None = param(
        "auto", "The labels of blanks, such as {type: solvent}. 'auto' looks for 'blank' in labels and names."
    )
    patch: int = param(
        5, "The side of the squares of an image in which evidence is pooled, or 0.", unit="pixels", ge=0
    )


def _named(spectra: xr.DataArray, names: tuple[str, ...] | None, key: str) -> list[str]:
    """Labels that an option names. Readers give the label `sample` another name."""
    found = []
    for name in names or ():
        aliases = [other for other in (name, f"{name}_name", f"{name}_label") if other in spectra.coords]
        found.append(aliases[0] if aliases else name)
        label(spectra, found[-1], key)
    return found


def _blanks(spectra: xr.DataArray, labels: pd.DataFrame, options: DesignOptions) -> Flags:
    if options.blank == "auto":
        return roles.find_blanks(labels)
    if not options.blank:
        return np.zeros(len(labels), bool)
    blank = labelled_as(spectra, options.blank, "blank")
    if len(blank) and not blank.any():
        raise ConfigError(f"No spectrum has the labels {options.blank}.", key="blank")
    return blank


def _joined(columns: list[pd.Series]) -> pd.Series:
    return pd.Series(["/".join(filter(None, row)) for row in zip(*columns, strict=True)], dtype=object)


def _own_names(labels: pd.DataFrame) -> pd.Series:
    """A name for each spectrum that no other has."""
    for key in ("name", "source"):
        if key in labels and (names := as_text(labels[key])).is_unique and names.all():
            return names
    digits = len(str(len(labels)))
    return pd.Series([f"spectrum {number:0{digits}}" for number in range(len(labels))], dtype=object)


def _samples(labels: pd.DataFrame, keys: list[pd.Series], splits: list[pd.Series]) -> pd.Series:
    """The name of each spectrum's sample. It has the `splits` in it that part spectra of the same `keys`."""
    if not keys:
        return _own_names(labels)
    names = _joined(keys)
    known = names != ""
    for split in splits:
        if _joined([split, names])[known].nunique() > names[known].nunique():
            names = _joined([split, names])
    return names.where(known, _own_names(labels))


def _ions(labels: pd.DataFrame) -> pd.Series:
    """What sets apart spectra that must not be summed, such as 'negative'. It is empty if nothing does."""
    stated = {name: as_text(labels[name]) for name in KEPT_APART if name in labels}
    prefixes = {"ms_level": "MS"}
    parts = [prefixes.get(name, "") + text for name, text in stated.items() if len(set(text) - {""}) > 1]
    return _joined(parts) if parts else pd.Series("", labels.index, object)


def _factor_columns(labels: pd.DataFrame, factors: list[str], blank: Flags) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for name in factors:
        text = as_text(labels[name]).where(~blank, "")
        numeric = roles.is_numeric(text)
        columns[FACTOR + name] = pd.to_numeric(text, errors="coerce").astype(float) if numeric else text
        sizes = text[text != ""].value_counts().sort_index().sort_values(ascending=False, kind="stable")
        pooled = sizes[sizes > 1].index[: _MOST_NUMERIC_GROUPS if numeric else _MOST_GROUPS]
        columns[GROUP + name] = text.where(text.isin(pooled), "")
    return columns


def _steps(places: NDArray[Any]) -> Ints:
    """Pixels counted from the image's edge. Integers count pixels, and other numbers are positions."""
    if places.dtype.kind == "f":
        return np.unique(places, return_inverse=True)[1]
    return places.astype(np.int64) - int(places.min())


def _patch_columns(labels: pd.DataFrame, ions: pd.Series, side: int) -> dict[str, Any]:
    """For each tiling, the name of each pixel's patch and how many pixels that has."""
    if side < 2 or not len(labels) or not all(k in labels and labels[k].dtype.kind in "iuf" for k in "xy"):
        return {}
    placed = labels[["x", "y"]].notna().all(axis=1)
    layers = [ions] + ([as_text(labels["z"])] if "z" in labels else [])
    columns: dict[str, Any] = {}
    patches = 0
    for name, (scale, offset) in TILINGS.items():
        tiles = [(_steps(labels[k].to_numpy()) + int(offset * side)) // (scale * side) for k in "xy"]
        groups = labels[["x", "y"]].groupby([*tiles, *layers, placed])
        extents = groups.agg(["min", "max"]).to_numpy()
        number = groups.ngroup().to_numpy()
        sizes = np.bincount(number)
        titles = np.array(["x {:g}-{:g}, y {:g}-{:g}".format(*row) for row in extents], object)[number]
        if "z" in labels:
            titles = titles + ", z " + layers[-1].to_numpy()
        pooled = placed.to_numpy() & (sizes[number] > 1)
        columns[name] = pd.Series(np.where(pooled, titles, ""), dtype=object)
        columns[f"{name}_size"] = sizes[number]
        patches += len(np.unique(number[pooled]))
    return columns | {"patches": np.full(len(labels), patches)}


def design_of(spectra: xr.DataArray, options: DesignOptions) -> pd.DataFrame:
    labels = pd.DataFrame(labels_of(spectra), index=pd.RangeIndex(len(spectra)))
    blank = _blanks(spectra, labels, options)
    ions = _ions(labels)
    if options.sample == "auto":
        sample = list(filter(None, [roles.find_sample_label(labels[~blank])]))
    else:
        sample = _named(spectra, options.sample, "sample")
    if options.compare == "auto":
        factors = roles.find_factors(labels[~blank], sample)
    else:
        factors = _named(spectra, options.compare, "compare")
    keys = [as_text(labels[name]) for name in sample]
    if not keys and options.sample == "auto":
        keys = roles.places_on_plates(labels)
    splits = [*(as_text(labels[name]) for name in factors), ions, pd.Series(np.where(blank, "blank", ""))]
    samples = _samples(labels, keys, splits)
    if "spot" in labels:
        spots = {"group": samples, "spot": as_text(labels["spot"]), "folder": roles.spot_folders(labels)}
        remedy = "Label the folders with folder_labels, and name those labels in sample too."
        roles.warn_of_recurring_spots(pd.DataFrame(spots), remedy)
    table = pd.DataFrame(
        {
            "spectrum": np.arange(len(labels)),
            **{name: labels[name] for name in ("source", "name", "x", "y", "z") if name in labels},
            "position": np.arange(len(labels)),  # Stays as it is when a chunk counts its spectra from 0.
            "sample": samples,
            "blank": blank,
            "ions": ions,
            **_factor_columns(labels, factors, blank),
            **_patch_columns(labels, ions, options.patch),
        }
    )
    return table.astype({name: "string" for name, kind in table.dtypes.items() if kind.kind in "OSUT"})


@stage(DesignOptions, gives="design", reads_data=False, surveys=True)
def study_design(spectra: xr.DataArray, options: DesignOptions) -> pd.DataFrame:
    """Work out from the labels which spectra are replicates, which are blanks, and what is to be compared.

    Returns
    -------
    One row per spectrum: its `sample`, whether it is a `blank`, its value of each label that is compared
    (`factor_...`), and the groups (`group_...`) and patches of pixels in which its evidence is pooled.

    Examples
    --------
    >>> import msw_flow
    >>> design = msw_flow.simulate_spectra(4, length=1000, groups=2).msw.study_design()
    >>> design["factor_group"].tolist()
    ['A', 'B', 'A', 'B']
    """
    return design_of(spectra, options)


def own_design(design: pd.DataFrame, count: int) -> pd.DataFrame:
    """The rows of a design for a chunk of `count` spectra, in their order."""
    require(design, "design", "study_design", "spectrum", "position", "sample", "blank", "ions")
    design = design.sort_values("spectrum").reset_index(drop=True)
    if not np.array_equal(design["spectrum"], np.arange(count)):
        raise ConfigError("The design is not of these spectra. Make it from them, with study_design.")
    return design


def prefixed(design: pd.DataFrame, prefix: str) -> dict[str, pd.Series]:
    """A design's columns of one kind, by the name of their label."""
    return {name.removeprefix(prefix): design[name] for name in design if name.startswith(prefix)}
