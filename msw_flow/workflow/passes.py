"""Taking all chunks through the passes of a plan, leaving out those that are done."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from msw_flow.reopening import paths_of
from msw_flow.workflow.chunk import Chunk, Job
from msw_flow.workflow.folder import Workspace
from msw_flow.workflow.inputs import nothing_worked
from msw_flow.workflow.preparation import Batch
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.schedulers import Scheduler
from msw_flow.workflow.tasks import Receipt, finish_pass, run_chunk


class Passes:
    """Runs each pass in turn, and keeps what the chunks' receipts say."""

    def __init__(
        self, batch: Batch, space: Workspace, bounds: list[int], megabytes: float, progress: Progress
    ) -> None:
        width = int(batch.catalog.lengths.max()) if batch.plan.saves_arrays else None
        self.job = Job(batch.plan, space, len(batch.catalog), bounds[1], width, megabytes)
        self.batch = batch
        self.bounds = bounds
        self.progress = progress
        self.failed: dict[int, str] = {}  # Messages by the spectrum's number.
        self.peaks: dict[int, int] = {}  # Counts by the spectrum's number.
        self.written: list[list[int]] = []  # For each pass, the chunks that have parts.
        self.reused = 0

    def run(self, scheduler: Scheduler) -> None:
        plan, catalog = self.batch.plan, self.batch.catalog
        count = max(plan.passes.values()) + 1
        for number in range(count):
            self.progress.begin("Processing" if count == 1 else f"Pass {number + 1} of {count}", len(catalog))
            self.written.append([])
            self._chunks(number, scheduler)
            if not self.written[-1]:
                sources = catalog.labels["source"]
                spectra = [(sources[k], self.failed[k]) for k in sorted(self.failed)]
                raise nothing_worked([*catalog.failures, *spectra])
            self.written[-1].sort()
            if plan.targets(number, whole=True):
                task = partial(finish_pass, self.job, number, self.written)
                scheduler(plan.task_name(number, whole=True), [task], lambda *_: None)

    def tasks(self, number: int, chunks: Iterable[int]) -> list[Callable[[], Receipt]]:
        """A task for each of these chunks, without the spectra that have failed."""
        alive = np.ones(len(self.batch.catalog), bool)
        alive[list(self.failed)] = False
        return [partial(run_chunk, self.job, number, self._chunk(index, alive)) for index in chunks]

    def _chunk(self, index: int, alive: np.ndarray) -> Chunk:
        start, stop = self.bounds[index : index + 2]
        numbers = start + np.flatnonzero(alive[start:stop])
        catalog, stamps = self.batch.catalog[numbers], self.batch.stamps
        own_stamps = {path: stamps[path] for path in paths_of(catalog.sources) if path in stamps}
        surveys = {name: table.iloc[start:stop] for name, table in self.batch.surveys.items()}
        return Chunk(index, numbers, catalog, own_stamps, surveys)

    def _chunks(self, number: int, scheduler: Scheduler) -> None:
        receipts = [Receipt.read(self.job, number, chunk) for chunk in range(len(self.bounds) - 1)]
        missing = [chunk for chunk, receipt in enumerate(receipts) if receipt is None]
        for chunk, receipt in enumerate(receipts):
            if receipt:
                self.reused += 1
                self._note(chunk, receipt)
        name = self.batch.plan.task_name(number, whole=False)
        scheduler(name, self.tasks(number, missing), lambda k, receipt: self._note(missing[k], receipt))

    def _note(self, chunk: int, receipt: Receipt) -> None:
        self.failed |= receipt.failed
        self.peaks |= receipt.peaks
        self.written[-1] += [chunk] if receipt.written else []
        self.progress.advance(self.bounds[chunk + 1] - self.bounds[chunk])
