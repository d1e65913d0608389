"""All that precedes the first pass of a run. `validate` and `build_workflow` stop after it."""

from dataclasses import dataclass

import pandas as pd

from msw_flow.readers.sources import Source
from msw_flow.support.stamps import Stamp
from msw_flow.workflow.inputs import AnyCatalog, list_spectra
from msw_flow.workflow.model import Workflow
from msw_flow.workflow.outputs import check_exports
from msw_flow.workflow.plan import Plan
from msw_flow.workflow.progress import Progress
from msw_flow.workflow.rehearsal import rehearse
from msw_flow.workflow.schedulers import Scheduler


@dataclass(frozen=True)
class Batch:
    """A workflow's spectra, and its plan as fitted to them."""

    catalog: AnyCatalog
    stamps: dict[str, Stamp]  # Of the input files by path, from before they were listed.
    plan: Plan
    surveys: dict[str, pd.DataFrame]  # By the id of their step.


def prepare(
    workflow: Workflow, plan: Plan, sources: list[Source], scheduler: Scheduler, progress: Progress
) -> Batch:
    """List the spectra, and refuse whatever can be refused without going through them."""
    catalog, stamps = list_spectra(workflow, sources, scheduler, progress)
    check_exports(workflow, catalog)
    return Batch(catalog, stamps, *rehearse(plan, catalog))
