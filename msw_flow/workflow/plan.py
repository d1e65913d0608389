"""How a workflow runs: which steps fuse, how many passes over the spectra it takes, and in what chunks."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from msw_flow.engine.kinds import ARRAY_KINDS
from msw_flow.engine.registry import find_stage
from msw_flow.engine.rows import Ints
from msw_flow.workflow.model import INPUT, Step, Workflow

_CHAIN = ("cwt", "local_maxima", "ridges", "peaks")
POINT_BYTES = 24  # For each point of an array of spectra: its value, its m/z and a working copy.

# A small batch is still cut into some 32 chunks, to keep the workers busy. But each chunk has a fixed cost,
# and is the unit that a fault loses.
_CHUNKS_WANTED = 32
_FEWEST_SPECTRA = 12
_MOST_SPECTRA = 2048


@dataclass(frozen=True)
class Outline:
    """What is known of a step's array before any spectrum has gone through it."""

    bytes_per_point: float = POINT_BYTES  # For each point of the input spectrum.
    fixed_bytes: float = 0  # For each spectrum, however long it was: the size of a resampled one.
    # Its attributes, if its labels are just those of the input. Else only computing it tells the labels.
    attrs: dict[Hashable, Any] | None = None


@dataclass(frozen=True)
class Plan:
    """A pass goes over all chunks. A step that needs a result of the whole batch waits for a later pass."""

    steps: dict[str, Step]
    passes: dict[str, int]  # The pass, from 0, in which each id is first computed.
    saved: dict[str, str]  # Ids by the name of their files.
    peaks: str | None
    csv: bool
    outlines: dict[str, Outline] = field(default_factory=dict)

    def kind(self, name: str) -> str:
        return "spectra" if name == INPUT else self.steps[name].stage.gives

    def is_array(self, name: str) -> bool:
        return self.kind(name) in ARRAY_KINDS

    def whole(self, name: str) -> bool:
        return name != INPUT and self.steps[name].whole

    def reduces(self, name: str) -> bool:
        """Whether this step gathers the chunks into a result of the whole batch."""
        return self.whole(name) and not self.whole(self.steps[name].source)

    def surveys(self, name: str) -> bool:
        """Whether this step's table is made before the first pass, from the labels of all input spectra."""
        return name != INPUT and self.steps[name].stage.surveys and not self.whole(name)

    def stored(self, name: str) -> bool:
        """Whether its result is written: to be saved, merged or, being a table, read by a later pass."""
        if self.surveys(name):
            return False
        if name in self.saved.values() or self.reduces(name):
            return True
        users = [step.id for step in self.steps.values() if name in step.inputs]
        return not self.is_array(name) and any(self.passes[user] > self.passes[name] for user in users)

    def targets(self, number: int, whole: bool) -> list[str]:
        """What a pass stores: for each chunk, or else once for the `whole` batch."""
        names = [name for name, own in self.passes.items() if own == number and self.stored(name)]
        return [name for name in names if self.whole(name) == whole or self.reduces(name)]

    def task_name(self, number: int, whole: bool) -> str:
        """The stages that a pass begins, for Dask's dashboard. It cuts a name at its first hyphen."""
        names = [
            link.name
            for name, step in self.steps.items()
            if self.passes[name] == number and (step.whole == whole or self.reduces(name))
            for link in step.fused or (step,)
        ]
        return "+".join(dict.fromkeys(names)) or "read"

    def outline(self, name: str) -> Outline:
        return self.outlines.get(name, Outline())

    @property
    def _arrays(self) -> list[str]:
        return [name for name in self.passes if self.is_array(name) and not self.whole(name)]

    @property
    def saves_arrays(self) -> bool:
        return any(name in self.saved.values() for name in self._arrays)

    def _bytes(self) -> tuple[float, float]:
        """What a spectrum takes in all arrays, with those of reading it: for each point, and besides."""
        outlines = [self.outline(name) for name in self._arrays]
        per_point = POINT_BYTES + sum(outline.bytes_per_point for outline in outlines)
        return per_point, sum(outline.fixed_bytes for outline in outlines)

    def spectra_within(self, megabytes: float, length: int) -> int:
        """How many spectra of this length may be in memory together."""
        per_point, fixed = self._bytes()
        return max(1, int(megabytes * 1e6 / max(per_point * length + fixed, 1)))

    def chunk_bounds(self, lengths: Ints, megabytes: float) -> list[int]:
        """Where chunks start, and the last one ends."""
        per_point, fixed = self._bytes()
        if self.saves_arrays:  # Each chunk writes one whole Zarr chunk, and those are all alike.
            lengths = np.full(len(lengths), lengths.max())
        elif any(map(self.reduces, self.steps)):
            # Every chunk stores a state, which can be as long as a resampled spectrum. So chunks stay large,
            # and a task goes through its chunk in slices that fit.
            fixed = 0
        most = min(max(_FEWEST_SPECTRA, -(-len(lengths) // _CHUNKS_WANTED)), _MOST_SPECTRA)
        bounds = [0]
        while bounds[-1] < len(lengths):
            widths = np.maximum.accumulate(lengths[bounds[-1] : bounds[-1] + most])
            sizes = (widths * per_point + fixed) * np.arange(1, len(widths) + 1)
            bounds.append(bounds[-1] + max(1, int((sizes <= megabytes * 1e6).sum())))
        return bounds


def _fused(step: Step, steps: dict[str, Step], uses: Counter[str | None]) -> Step:
    """`peaks` as one `detect_peaks`, if nothing else needs the chain before it."""
    chain = [step]
    while len(chain) < len(_CHAIN) and uses[source := chain[0].source] == 1 and source in steps:
        chain.insert(0, steps[source])
    if tuple(link.name for link in chain) != _CHAIN:
        return step
    detect = find_stage("detect_peaks")
    changed = {name: value for link in reversed(chain) for name, value in link.options.changed().items()}
    if not changed.keys() <= detect.variants["cwt"].model_fields.keys():
        return step
    options = detect.parse(changed | {"method": "cwt"})
    return replace(
        step, name="detect_peaks", stage=detect, inputs=chain[0].inputs, options=options, fused=tuple(chain)
    )


def make_plan(workflow: Workflow) -> Plan:
    def needed(steps: dict[str, Step]) -> dict[str, Step]:
        names: set[str | None] = set(workflow.saved.values())
        for step in reversed(steps.values()):
            names |= set(step.inputs) if step.id in names else set()
        return {name: step for name, step in steps.items() if name in names}

    steps = needed({step.id: step for step in workflow.steps})
    uses = Counter([*workflow.saved.values(), *(source for step in steps.values() for source in step.inputs)])
    steps = needed({name: _fused(step, steps, uses) for name, step in steps.items()})
    plan = Plan(steps, {INPUT: 0}, workflow.saved, workflow.outputs.peaks, workflow.outputs.csv)
    for name, step in steps.items():
        by_chunk = not plan.whole(step.source)
        ready = [plan.passes[source] + (by_chunk and plan.whole(source)) for source in step.inputs if source]
        plan.passes[name] = 0 if plan.surveys(name) else max(ready)
    return plan
