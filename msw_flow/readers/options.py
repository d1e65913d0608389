"""The options of `open_spectra`."""

import codecs
import os
import re
from typing import Annotated, Any, Literal

from pydantic import field_validator

from msw_flow.parameters import Options, or_just_one, param
from msw_flow.support import acquisition

_DELIMITER_NAMES = {"\t": "tab", "\\t": "tab", " ": "space", "comma": ",", "semicolon": ";"}
SKIPPED_LEVEL = "_"
# Dimensions, the readers' own coordinates and the peak table's columns keep their meaning.
TAKEN_NAMES = {
    "spectrum",
    "mz",
    "source",
    "name",
    "centroided",
    "ms_level",
    "polarity",
    "scan_time",
    "intensity",
}
TAKEN_NAMES |= {"index", "snr", "noise", "center_index", "scale", "coefficient", "centroid", "height", "fwhm"}
TAKEN_NAMES |= {"area", "mz_left", "mz_right", "status", "message", "peaks", "point", "feature"}
TAKEN_NAMES |= acquisition.COORDINATES


class ReadOptions(Options):
    """Which spectra to read, and what a file cannot say about itself."""

    ms_level: int | Literal["all"] = param(
        1, "MS level to read, or 'all'. A spectrum that states no level counts as level 1."
    )
    polarity: Literal["positive", "negative"] | None = param(
        None, "Read only this polarity. Spectra that state none are kept."
    )
    sample_sheet: str | None = param(
        None, "CSV file whose rows name files or spectra; its other columns become coordinates."
    )
    layout: Literal["auto", "shared", "separate"] = param(
        "auto",
        "'shared' gives one m/z axis and checks each spectrum against it as it is read; 'separate' "
        "gives each spectrum its own; 'auto' shares the axis where that is cheap to prove.",
    )
    delimiter: Literal[",", ";", "|", "tab", "space"] | None = param(
        None, "Text: what separates the columns. Detected by default."
    )
    decimal: Literal[".", ","] | None = param(None, "Text: the decimal mark. Detected by default.")
    encoding: str | None = param(
        None, "Text and sample sheet: the code page of files that are not Unicode, such as 'cp1251'."
    )
    mz_column: int | str | None = param(
        None, "Text: header or number (from 1) of the m/z column; 0 if there is none. Detected by default."
    )
    intensity_columns: tuple[int | str, ...] | None = param(
        None, "Text: headers or numbers (from 1) of the columns that are spectra. Detected by default."
    )
    variable: str | None = param(None, "Zarr and netCDF: the variable to read, if there are several.")
    folder_labels: Annotated[tuple[str, ...], or_just_one(str)] | None = param(
        None,
        "Names for the levels of folders below the input, such as [species, isolate]. The folders' "
        "names become coordinates; '_' passes over a level.",
    )

    lock_mass: bool = param(
        False, "Read the lock-mass (calibration) scans of a run instead of the sample's scans."
    )
    table_shape: Literal["auto", "columns", "rows", "long", "pairs"] = param(
        "auto",
        "Tables: whether each spectrum is a column, a row, a set of rows (long form), or a pair of "
        "columns with its own m/z. Detected by default.",
    )

    @field_validator("folder_labels")
    @classmethod
    def _usable_names(cls, value: tuple[str, ...] | None) -> tuple[str, ...] | None:
        names = [name.strip() for item in value or () for name in item.split(",")]
        for name in names:
            if not re.fullmatch(r"[^/\\]+", name):
                raise ValueError("each level needs a name without slashes, or '_'")
            if name in TAKEN_NAMES | {"x", "y", "z"}:
                raise ValueError(f"{name!r} has a meaning already; call it '{name}_folder'")
        # `sample` is the second dimension of spectra whose axes differ. Sample sheets do the same.
        names = ["sample_name" if name == "sample" else name for name in names]
        labels = [name for name in names if name != SKIPPED_LEVEL]
        if len(set(labels)) < len(labels):
            raise ValueError("two levels have the same name")
        return tuple(names) or None

    @field_validator("ms_level")
    @classmethod
    def _level_from_one(cls, value: int | str) -> int | str:
        if isinstance(value, int) and value < 1:
            raise ValueError("MS levels start at 1")
        return value

    @field_validator("sample_sheet", mode="before")
    @classmethod
    def _path_as_text(cls, value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    @field_validator("delimiter", mode="before")
    @classmethod
    def _delimiter_by_name(cls, value: Any) -> Any:
        return _DELIMITER_NAMES.get(value, value) if isinstance(value, str) else value

    @field_validator("intensity_columns", mode="before")
    @classmethod
    def _one_or_several(cls, value: Any) -> Any:
        if isinstance(value, int | str):
            return (value,)
        return tuple(value) if isinstance(value, list) else value

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, value: str | None) -> str | None:
        try:
            return value and "".encode(value).decode(value) + codecs.lookup(value).name
        except (LookupError, UnicodeError):
            raise ValueError("not the name of a text encoding; try 'cp1252' or 'shift_jis'") from None
