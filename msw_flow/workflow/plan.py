"""How a workflow runs: which steps fuse, how many passes over the spectra it takes, and in what chunks."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from msw_flow.engine.registry import find_stage
from msw_flow.engine.stage import ARRAY_KINDS
from msw_flow.workflow.model import INPUT, Step, Workflow

_CHAIN = ("peaks", "ridges", "local_maxima", "cwt")
# Bytes for each point of a spectrum: as such, and for each scale of a cube.
_SPECTRUM_BYTES = 24
_SCALE_BYTES = {"coefficients": 8, "maxima": 9, "ridges": 4}


@dataclass(frozen=True)
class Plan:
    """A pass goes over all chunks. A step that needs a result of the whole batch waits for a later pass."""

    steps: dict[str, Step]
    passes: dict[str, int]  # The pass, from 0, in which each id is first computed.
    saved: dict[str, str]  # Ids by the name of their files.
    peaks: str | None
    csv: bool

    def kind(self, name: str) -> str:
        return "spectra" if name == INPUT else self.steps[name].stage.gives

    def whole(self, name: str) -> bool:
        return name != INPUT and self.steps[name].whole

    def reduces(self, name: str) -> bool:
        """Whether this step gathers the chunks into a result of the whole batch."""
        return self.whole(name) and not self.whole(str(self.steps[name].inputs[0]))

    def stored(self, name: str) -> bool:
        """Whether its result is written: to be saved, merged or, being a table, read by a later pass."""
        if name in self.saved.values() or self.reduces(name):
            return True
        users = [step.id for step in self.steps.values() if name in step.inputs]
        return self.kind(name) not in ARRAY_KINDS and any(
            self.passes[user] > self.passes[name] for user in users
        )

    def targets(self, number: int, whole: bool) -> list[str]:
        """What a pass stores: for each chunk, or else once for the `whole` batch."""
        names = [name for name, own in self.passes.items() if own == number and self.stored(name)]
        return [name for name in names if self.whole(name) == whole or self.reduces(name)]

    @property
    def saves_arrays(self) -> bool:
        return any(self.kind(name) in ARRAY_KINDS and not self.whole(name) for name in self.saved.values())

    def chunk_bounds(self, lengths: NDArray[np.int64], megabytes: float) -> list[int]:
        """Where chunks start, and the last one ends. A small batch still gets several."""
        scales = max(
            (len(dict(s.options).get("scales", ())) for s in self.steps.values() if s.name == "cwt"),
            default=0,
        )
        kinds = [self.kind(name) for name in self.passes if self.kind(name) in ARRAY_KINDS]
        cost = _SPECTRUM_BYTES + sum(
            _SPECTRUM_BYTES + _SCALE_BYTES.get(kind, 0) * (scales + 1) for kind in kinds
        )
        points, most = megabytes * 1e6 / cost, min(max(12, -(-len(lengths) // 32)), 2048)
        if self.saves_arrays:  # Each chunk writes one whole Zarr chunk, and those are all alike.
            lengths = np.full(len(lengths), lengths.max())
        bounds = [0]
        while bounds[-1] < len(lengths):
            widths = np.maximum.accumulate(lengths[bounds[-1] : bounds[-1] + most])
            bounds.append(bounds[-1] + max(1, int((widths * np.arange(1, len(widths) + 1) <= points).sum())))
        return bounds


def _fused(step: Step, steps: dict[str, Step], uses: Counter[str | None]) -> Step:
    """`peaks` as one `detect_peaks`, if nothing else needs the chain before it."""
    chain = [step]
    while len(chain) < len(_CHAIN) and uses[source := chain[-1].inputs[0]] == 1 and source in steps:
        chain.append(steps[str(source)])
    if tuple(link.name for link in chain) != _CHAIN:
        return step
    detect = find_stage("detect_peaks")
    changed = {name: value for link in chain for name, value in link.options.changed().items()}
    if not changed.keys() <= detect.variants["cwt"].model_fields.keys():
        return step
    options = detect.parse(changed | {"method": "cwt"})
    return replace(step, name="detect_peaks", stage=detect, inputs=chain[-1].inputs, options=options)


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
        by_chunk = not plan.whole(str(step.inputs[0]))
        plan.passes[name] = max(plan.passes[s] + (by_chunk and plan.whole(s)) for s in step.inputs if s)
    return plan
