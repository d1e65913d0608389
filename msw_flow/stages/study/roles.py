"""What the labels of a study mean: which name a sample, which are to be compared, and which mark blanks.

Users write their labels for people, so the guesses go by the words that people use, and then by how the
labels nest. Where that leaves doubt, spectra are rather merged than counted as independent samples.
"""

import re
import warnings
from collections.abc import Iterable
from itertools import takewhile

import numpy as np
import pandas as pd

from msw_flow.errors import MswFlowWarning
from msw_flow.kernels.jit import Flags
from msw_flow.support.acquisition import READER_LABELS

_NOT_OF_THE_DESIGN = READER_LABELS | {"averaged", "drift_ppm", "spectrum_id", "spectrum_label", "blank"}
_SAMPLE_WORDS = {"sample", "specimen", "isolate", "culture", "colony", "extract", "biopsy", "biorep"}
_SAMPLE_WORDS |= {
    "patient",
    "subject",
    "donor",
    "individual",
    "participant",
    "animal",
    "mouse",
    "rat",
    "plant",
}
_FACTOR_WORDS = {
    "group",
    "condition",
    "treatment",
    "class",
    "type",
    "status",
    "diagnosis",
    "disease",
    "label",
}
_FACTOR_WORDS |= {"species", "genus", "genotype", "phenotype", "tissue", "region", "sex", "age", "drug"}
_FACTOR_WORDS |= {"dose", "concentration", "conc", "dilution", "temperature", "ph", "grade", "stage"}
_FACTOR_WORDS |= {"time", "timepoint", "visit", "hour", "hours", "day", "days", "week", "weeks"}
_REPLICATE_WORDS = {"replicate", "rep", "repeat", "replica"}
_PLATE_WORDS = {"plate", "target", "chip"}
_TECHNICAL_WORDS = _REPLICATE_WORDS | {"technical", "tech", "techrep", "measurement", "acquisition", "shot"}
_TECHNICAL_WORDS |= _PLATE_WORDS | {"spot", "well", "position", "row", "column", "injection"}
_TECHNICAL_WORDS |= {"batch", "run", "order", "index", "date", "operator", "instrument", "file", "filename"}
_TECHNICAL_WORDS |= {"comment", "comments", "note", "notes", "path", "blank"}
_NUMBERING_WORDS = {"id", "name", "no", "nr", "number", "code", "label"}
_BLANK = re.compile(r"(?<![a-z])(blanks?|blk|matrix[\W_]?only)(?![a-z])", re.IGNORECASE)
_YES = {"1", "1.0", "true", "yes", "y", "x"}


def as_text(values: pd.Series) -> pd.Series:
    """Labels as people write them: 3 and not 3.0, and nothing for a missing one."""
    codes, distinct = pd.factorize(values)
    words = [f"{value:.12g}" if isinstance(value, float) else str(value) for value in distinct]
    return pd.Series(np.array([*words, ""], object)[codes], values.index, object)


def _words(label: str) -> set[str]:
    """The words of a label's name, without those that only say that it numbers something."""
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", label).lower()))
    words = {re.sub("(?<=....)(id|name)$", "", word) for word in words}
    return words - _NUMBERING_WORDS or words


def _names_samples(label: str) -> bool:
    words = _words(label)
    biological = bool(words & {"bio", "biological"}) and bool(words & _REPLICATE_WORDS)
    return biological or (bool(words) and words <= _SAMPLE_WORDS | {"id"})


def own_labels(labels: pd.DataFrame) -> list[str]:
    """The labels that the user gave, by a sheet, by folders or as coordinates."""
    return [name for name in labels if name not in _NOT_OF_THE_DESIGN]


def find_blanks(labels: pd.DataFrame) -> Flags:
    """The spectra that a label or their name calls a blank, unless all are."""
    blank = np.zeros(len(labels), bool)
    for name in labels:
        if _words(name) - {"is"} == {"blank"}:
            said = as_text(labels[name]).str.lower().isin(_YES | {"blank"}).to_numpy()
        elif name == "name" or (name not in _NOT_OF_THE_DESIGN and labels[name].dtype.kind not in "biuf"):
            said = np.array([bool(_BLANK.search(text)) for text in as_text(labels[name])], bool)
        else:
            continue
        blank |= said & ~said.all()
    return blank & ~blank.all()


def _folders(labels: pd.DataFrame) -> list[list[str]]:
    sources = as_text(labels["source"]) if "source" in labels else [""] * len(labels)
    return [re.split(r"[/\\]", source)[:-1] for source in sources]


def _is_spot(folder: str, spot: str) -> bool:
    return folder == spot or folder.endswith(f"_{spot}")  # Bruker's folder for spot A1 is 0_A1.


def spot_folders(labels: pd.DataFrame) -> pd.Series:
    """The folder that holds each spectrum's spot: that above the spot's own folder, or else the file's."""
    paths = []
    for folders, spot in zip(_folders(labels), as_text(labels["spot"]), strict=True):
        own = [depth for depth, folder in enumerate(folders) if _is_spot(folder, spot)]
        paths.append("/".join(folders[: own[-1]] if own else folders))
    return pd.Series(paths, labels.index, object)


def spot_samples(labels: pd.DataFrame) -> pd.Series:
    """Each spectrum's spot with its folder, such as 'plate2/F10'. It is empty where there is no telling."""
    spots = as_text(labels["spot"])
    folders = [folder.split("/") for folder in spot_folders(labels)]
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, zip(*folders, strict=False))))
    names = ["/".join([*folder[shared:], spot]) for folder, spot in zip(folders, spots, strict=True)]
    known = spots != ""
    if "source" in labels:  # Ciphergen's chips all have the spots A to H, and their files share a folder.
        known &= ~as_text(labels["source"]).str.lower().str.contains(r"\.xml(?:\.\w+)?$")
    return pd.Series(names, labels.index, object).where(known, "")


def places_on_plates(labels: pd.DataFrame) -> list[pd.Series]:
    """What tells one spot or well from all others: its plate, if a label names that, and its own name."""
    wells = [name for name in labels if _words(name) == {"well"}]
    if "spot" not in labels and not wells:
        return []
    places = spot_samples(labels if "spot" in labels else labels.assign(spot=labels[wells[0]]))
    plates = [name for name in _varying(labels) if _words(name) and _words(name) <= _PLATE_WORDS]
    return [*(as_text(labels[name]).where(places != "", "") for name in plates), places]


def warn_of_recurring_spots(spots: pd.DataFrame, remedy: str) -> None:
    """Warn if a `group` is one `spot` name from more than one `folder`."""
    kinds = spots[spots["spot"] != ""].groupby("group")[["spot", "folder"]].nunique()
    mixed = kinds.index[(kinds["spot"] == 1) & (kinds["folder"] > 1)]
    if len(mixed):
        first = spots[spots["group"] == mixed[0]]
        folders = sorted(first["folder"].unique())
        warnings.warn(
            f"The spot name {first['spot'].iloc[0]} recurs in {folders[0]} and {folders[1]}, and their "
            f"spectra are averaged, though they may be of different samples. So are those of "
            f"{len(mixed) - 1} more spots. {remedy}",
            MswFlowWarning,
            stacklevel=2,
        )


def _folder_depth(labels: pd.DataFrame, name: str) -> int | None:
    """How deep the folders lie that give a label its values, if folders do."""
    _, examples = np.unique(as_text(labels[name]).to_numpy(str), return_index=True)
    rows = labels.iloc[examples]
    depth = None
    for folders, value in zip(_folders(rows), as_text(rows[name]), strict=True):
        spellings = [re.sub(r"^0+(?=\d)", "", folder) for folder in folders]
        if value not in folders and value not in spellings:
            return None
        depth = max(k for k, pair in enumerate(zip(folders, spellings, strict=True)) if value in pair)
    return depth


def determines(labels: pd.DataFrame, keys: Iterable[str], other: str) -> bool:
    """Whether spectra that agree in `keys` agree in the `other` label."""
    keys = list(keys)
    return len(labels[list({*keys, other})].drop_duplicates()) == len(labels[keys].drop_duplicates())


def _varying(labels: pd.DataFrame) -> list[str]:
    return [name for name in own_labels(labels) if len(set(as_text(labels[name])) - {""}) > 1]


def is_numeric(values: pd.Series) -> bool:
    text = as_text(values)
    return bool(np.isfinite(pd.to_numeric(text[text != ""], errors="coerce").to_numpy(float)).all())


def _is_numbering(values: pd.Series) -> bool:
    """Whether numbers run in steps of one, as those that only name things do."""
    numbers = np.unique(pd.to_numeric(as_text(values), errors="coerce").dropna())
    return bool((np.diff(numbers) == 1).all())


def find_sample_label(labels: pd.DataFrame) -> str | None:
    """The label whose values name samples, given the labels of the spectra that are not blanks."""
    varying = _varying(labels)
    if named := [name for name in varying if _names_samples(name)]:
        return min(named, key=lambda name: labels[name].nunique())  # Two biopsies are still one patient.
    if named := [name for name in own_labels(labels) if _names_samples(name) and as_text(labels[name]).any()]:
        return named[0]
    depths = {name: depth for name in varying if (depth := _folder_depth(labels, name)) is not None}
    innermost = max(depths, key=lambda name: depths[name]) if len(depths) > 1 else None
    if innermost and _words(innermost) & _REPLICATE_WORDS and not _words(innermost) - _REPLICATE_WORDS:
        return innermost
    unknown = [name for name in varying if not _words(name) & (_FACTOR_WORDS | _TECHNICAL_WORDS)]
    if innermost in unknown and not is_numeric(labels[innermost]):
        return innermost
    unknown = [name for name in unknown if not is_numeric(labels[name]) or _is_numbering(labels[name])]
    for name in sorted(unknown, key=lambda name: -labels[name].nunique()):
        levels = labels[name].nunique()
        parents = [other for other in varying if 2 * labels[other].nunique() <= levels]
        if levels < len(labels) and any(determines(labels, [name], other) for other in parents):
            return name
    return None


def find_factors(labels: pd.DataFrame, sample: list[str]) -> list[str]:
    """The labels to compare, given the labels of the spectra that are not blanks, and the samples' own."""
    factors = []
    for name in _varying(labels):
        known = _words(name) & _FACTOR_WORDS
        if name in sample:
            factors += [name] if known else []
        elif not (_names_samples(name) or (_words(name) & _TECHNICAL_WORDS and not known)):
            repeats = as_text(labels[name]).loc[lambda text: text != ""].duplicated().any()
            factors += [name] if repeats or is_numeric(labels[name]) else []
    if not sample:
        return factors
    # Sample names that never recur between groups are unique in the study. Then a label that varies within a
    # sample describes the measurement, unless its name says that it is a condition.
    constant = [name for name in factors if determines(labels, sample, name)]
    conditions = [name for name in factors if _words(name) & _FACTOR_WORDS]
    if constant or conditions:
        return [name for name in factors if name in constant or name in conditions]
    return [name for name in factors if labels[name].nunique() <= len(labels) / 2]
