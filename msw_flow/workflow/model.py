"""A checked workflow, and the options of its sections."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import field_validator

from msw_flow.engine.kinds import ARRAY_KINDS
from msw_flow.engine.stage import Stage
from msw_flow.parameters import Options, or_just_one, param
from msw_flow.readers.options import ReadOptions

INPUT = "spectra"  # The id of what the inputs hold.
Format = Literal["zarr", "mzml", "imzml", "mgf", "txt", "tiff", "png", "cells"]
SCHEDULERS = ("threads", "processes", "sync", "local-cluster")


class Simulation(Options):
    kind: Literal["linear", "crowded", "broad", "reflector", "lowcount", "coloured", "blank"] = param(
        "linear", "The kind of instrument and sample."
    )
    count: int = param(8, "How many spectra.", ge=1, le=2000)
    image: tuple[int, int] | None = param(None, "Columns and rows of an image, in place of count.")
    length: int | None = param(None, "Length of each spectrum.", unit="points", ge=500, le=200_000)
    peaks: int | None = param(None, "Peaks in each spectrum.", ge=0, le=10_000)
    groups: int = param(1, "Groups of spectra that differ in some peaks.", ge=1, le=100)
    drift_ppm: float = param(0, "Largest error of a spectrum's calibration.", unit="ppm", ge=0, le=10_000)
    seed: int = param(0, "Seed of the random numbers.", ge=0)

    @field_validator("image")
    @classmethod
    def _small(cls, value: tuple[int, int] | None) -> tuple[int, int] | None:
        if value and not (min(value) > 0 and value[0] * value[1] <= 10_000):
            raise ValueError("a simulated image has 1 to 10,000 pixels")
        return value


class Outputs(Options):
    folder: str | None = param(None, "Where the results go, unless -o says otherwise.")
    peaks: str | None = param(
        None, "The stage whose table is saved as 'peaks'. By default the one with that id, or the last."
    )
    save: Annotated[tuple[str, ...], or_just_one(str)] | None = param(
        None, "Other stages to save, each under its id; 'spectra' is the input. By default those unused."
    )
    formats: Annotated[tuple[Format, ...], or_just_one(Format)] = param(
        (),
        "Further formats: zarr for all tables; mzml and imzml for the peaks; mgf and txt for mass lists, or "
        "else for the peaks; tiff and png for images; cells for a matrix's `detected` and `detection_limit`.",
    )
    csv: bool = param(True, "Write tables as CSV beside Parquet. The table of spectra always is.")
    report: bool = param(False, "Write report.html.")


class Execution(Options):
    scheduler: str | None = param(
        None,
        f"{', '.join(SCHEDULERS)}, or a Dask scheduler's address. By default the active client, or threads.",
    )
    workers: int | None = param(
        None, "Threads or processes to start. By default one per core.", ge=1, le=1024
    )
    chunk_memory: float = param(128, "Memory for the arrays of one chunk.", unit="MB", gt=0)

    @field_validator("scheduler")
    @classmethod
    def _name_or_address(cls, value: str | None) -> str | None:
        if value is not None and value not in SCHEDULERS and not re.fullmatch(r"(\w+://)?\S+:\d+/?", value):
            raise ValueError("it is neither a known name nor an address such as tcp://127.0.0.1:8786")
        return value


@dataclass(frozen=True)
class Step:
    """One use of a stage."""

    id: str
    name: str  # The stage's name in the registry.
    stage: Stage
    inputs: tuple[str | None, ...]  # Ids, in the order of `stage.takes`.
    options: Options
    whole: bool  # Whether its result is of the whole batch, rather than of each spectrum.
    fused: tuple["Step", ...] = ()  # The chain of steps that it stands for, if it does.

    @property
    def source(self) -> str:
        """The id of its first input, the array whose spectra it is about."""
        return str(self.inputs[0])


def mass_lists(steps: Iterable[Step]) -> list[str]:
    """The ids of the tables whose rows are masses. They pass for peaks, but are not a spectrum's own."""
    ids: list[str] = []
    for step in steps:
        if step.name == "mass_list" or (step.stage.gives == "peaks" and set(step.inputs) & set(ids)):
            ids.append(step.id)
    return ids


@dataclass(frozen=True)
class Workflow:
    """Paths are absolute, and `outputs` has its defaults worked out."""

    inputs: tuple[str, ...] | Simulation
    read: ReadOptions
    steps: tuple[Step, ...]
    outputs: Outputs
    execution: Execution

    @property
    def saved(self) -> dict[str, str]:
        """The id of each result, by the name of its files."""
        main = {"peaks": self.outputs.peaks} if self.outputs.peaks else {}
        return main | {name: name for name in self.outputs.save or ()}

    def also_saving(self, ids: Iterable[str]) -> Self:
        save = tuple(dict.fromkeys([*(self.outputs.save or ()), *ids]))
        return replace(self, outputs=self.outputs.model_copy(update={"save": save}))

    def saved_as(self, form: str) -> list[str]:
        """The names of the results that are written in one of the further formats."""
        steps = {step.id: step for step in self.steps}
        saved = {name: steps[key] for name, key in self.saved.items() if key != INPUT}
        if form == "zarr":
            return [name for name, step in saved.items() if step.stage.gives not in ARRAY_KINDS]
        if form in ("tiff", "png", "cells"):
            kind = "matrix" if form == "cells" else "images"
            return [name for name, step in saved.items() if step.stage.gives == kind]
        masses = [
            name for name, step in saved.items() if step.id in mass_lists(self.steps) and not step.whole
        ]
        if masses and form in ("mgf", "txt"):
            return masses
        return ["peaks"] if self.outputs.peaks else []

    def as_dict(self) -> dict[str, Any]:
        """Plain values with every default filled in. As a YAML file, they are the same workflow."""

        def plain(options: Options) -> dict[str, Any]:
            return options.model_dump(mode="json")

        stages = [
            {
                "id": step.id,
                "stage": step.name,
                "input": dict(zip(step.stage.takes, step.inputs, strict=True)),
                "params": plain(step.options),
            }
            for step in self.steps
        ]
        return {
            "inputs": {"simulate": plain(self.inputs)}
            if isinstance(self.inputs, Simulation)
            else [*self.inputs],
            "read": plain(self.read),
            "stages": stages,
            "outputs": plain(self.outputs),
            "execution": plain(self.execution),
        }


def absolute(path: str, base: Path) -> str:
    """`path` from `base`. A path written on Windows works elsewhere, unless a file has that very name."""
    if "\\" in path and not (base / path).exists():
        path = path.replace("\\", "/")
    return os.path.normpath(base / os.path.expanduser(path))  # noqa: PTH111 (an unknown ~user is a name)
