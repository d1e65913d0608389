"""The commands and their flags."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

import msw_flow
from msw_flow.cli.terminal import complain, tell
from msw_flow.errors import ConfigError, InputError

app = typer.Typer(
    add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
)

Inputs = Annotated[list[str], typer.Argument(metavar="INPUT...", help="Files, folders, globs or archives.")]
WorkflowName = Annotated[
    str, typer.Argument(metavar="WORKFLOW", help="A YAML file, or a name from `msw-flow workflows`.")
]
OtherInputs = Annotated[
    list[str] | None,
    typer.Argument(metavar="[INPUT]...", help="Files, folders, globs or archives, in place of its own."),
]
SampleSheet = Annotated[str | None, typer.Option(metavar="FILE", help="A table of labels for the spectra.")]
FolderLabels = Annotated[
    str | None,
    typer.Option(metavar="NAMES", help="Labels from the levels of folders, such as species,isolate."),
]
Report = Annotated[bool | None, typer.Option("--report", help="Write report.html too.")]
Folder = Annotated[Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")]
OtherFolder = Annotated[
    Path | None, typer.Option("--output", "-o", metavar="DIR", help="The folder for the results.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a parameter; repeatable. See `msw-flow stages`."),
]
ReadSettings = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="An option for reading; repeatable.")
]
Scheduler = Annotated[
    str | None, typer.Option(help="threads (the default), processes, sync, local-cluster, or an address.")
]
Workers = Annotated[int | None, typer.Option(help="Threads or processes to start. By default one per core.")]
Resume = Annotated[bool, typer.Option("--resume", help="Finish an interrupted run.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results.")]


def _load(workflow: Any, settings: list[str] | None, **flags: Any) -> Any:
    """The workflow with `--set` applied, and then the other flags, given by their keys."""
    from msw_flow.workflow.loading import load_workflow
    from msw_flow.workflow.overrides import parse_settings

    flags = {key: value for key, value in flags.items() if value is not None}
    return load_workflow(workflow, parse_settings(settings or []), flags)


def _read_options(settings: list[str] | None) -> dict[str, Any]:
    from msw_flow.workflow.overrides import parse_settings

    return {key.removeprefix("read."): value for key, value in parse_settings(settings or []).items()}


def _run(workflow: Any, output: Path | None, resume: bool, overwrite: bool) -> None:
    from msw_flow.cli.running import run_in_terminal

    run_in_terminal(workflow, output, resume, overwrite)


@contextmanager
def _as_wrong_call() -> Iterator[None]:
    """What the user named is not there. That has the exit status of a wrong call."""
    try:
        yield
    except InputError as error:
        raise ConfigError(str(error)) from None


def _show_version(asked: bool) -> None:
    if asked:
        tell(f"msw-flow {msw_flow.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Find the peaks of profile mass spectra by wavelets."""


@app.command()
def detect(
    inputs: Inputs,
    output: Folder,
    method: Annotated[
        str | None, typer.Option(help="auto (the default), cwt (MassSpecWavelet), dwt or mrd.")
    ] = None,
    preset: Annotated[str | None, typer.Option(help="A preset's name, or a YAML file of parameters.")] = None,
    fit: Annotated[
        bool, typer.Option("--fit", help="Share out overlapping peaks, and add hidden ones.")
    ] = False,
    masses: Annotated[
        bool, typer.Option("--masses", help="Label isotopes, and save a list of masses.")
    ] = False,
    formats: Annotated[
        list[str] | None,
        typer.Option(
            "--format", metavar="NAME", help="Also write mzml, imzml, mgf, txt or zarr; repeatable."
        ),
    ] = None,
    sample_sheet: SampleSheet = None,
    folder_labels: FolderLabels = None,
    settings: Settings = None,
    report: Report = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Find the peaks in files of spectra."""
    # The detection keeps the id `peaks` for `--set`, whichever later stage's table is saved under that name.
    refining = ["fit_peaks"] * fit + ["deisotope"] * masses
    stages = [{"id": "peaks", "stage": "detect_peaks"}, *refining]
    if masses:
        stages.append({"id": "masses", "stage": "mass_list"})
    checked = _load(
        {"inputs": inputs, "stages": stages, "outputs": {"peaks": refining[-1] if refining else None}},
        settings,
        method=method,
        preset=preset,
        sample_sheet=sample_sheet,
        folder_labels=folder_labels,
        formats=formats or None,
        report=report,
        scheduler=scheduler,
        workers=workers,
    )
    _run(checked.also_saving(["masses"] * masses), output, resume, overwrite)


@app.command()
def run(
    workflow: WorkflowName,
    inputs: OtherInputs = None,
    output: OtherFolder = None,
    sample_sheet: SampleSheet = None,
    folder_labels: FolderLabels = None,
    settings: Settings = None,
    report: Report = None,
    scheduler: Scheduler = None,
    workers: Workers = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a workflow, such as: msw-flow run cohort plate/ --folder-labels group -o results"""
    checked = _load(
        workflow,
        settings,
        inputs=inputs or None,
        sample_sheet=sample_sheet,
        folder_labels=folder_labels,
        report=report,
        scheduler=scheduler,
        workers=workers,
    )
    _run(checked, output, resume, overwrite)


@app.command()
def workflows(name: Annotated[str | None, typer.Argument(help="The workflow to print.")] = None) -> None:
    """List the shipped workflows, or print one to edit."""
    from msw_flow.workflow.shipped import purpose, shipped_files, shipped_workflow

    if name:
        tell(shipped_workflow(name).read_text("utf-8").rstrip("\n"))
        return
    for known, path in shipped_files("workflows").items():
        tell(f"  {known:15} {purpose(path)}")
    tell("Run one:   msw-flow run NAME INPUT... -o DIR\nEdit one:  msw-flow workflows NAME > job.yaml")


@app.command()
def demo(output: Folder = Path("msw-flow-demo"), overwrite: Overwrite = False) -> None:
    """Find the peaks of simulated spectra, and write a report."""
    workflow = {
        "inputs": {"simulate": {"count": 12, "groups": 2}},
        "stages": [{"id": "peaks", "stage": "detect_peaks"}, "quality"],
    }
    _run(_load(workflow, None, report=True), output, False, overwrite)


@app.command()
def examples(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder for the files.")
    ] = Path("examples"),
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace files of the same names.")] = False,
) -> None:
    """Write simulated files to follow the manual on."""
    from msw_flow.examples.files import DESCRIPTIONS, write_examples

    write_examples(output, overwrite)
    tell(f"Simulated files in {output.absolute()}:")
    for name, description in DESCRIPTIONS.items():
        tell(f"  {name:15} {description}.")


@app.command()
def validate(
    workflow: WorkflowName,
    inputs: OtherInputs = None,
    output: OtherFolder = None,
    sample_sheet: SampleSheet = None,
    folder_labels: FolderLabels = None,
    settings: Settings = None,
) -> None:
    """Check a workflow against its inputs, without running it."""
    from msw_flow.workflow.outputs import file_names
    from msw_flow.workflow.runner import check

    checked = _load(
        workflow, settings, inputs=inputs or None, sample_sheet=sample_sheet, folder_labels=folder_labels
    )
    batch = check(checked, output)
    catalog = batch.catalog
    tell(f"{workflow} is valid.\nInputs: {len(catalog.sources) or 'simulated'}\nSpectra: {len(catalog):,}")
    if note := catalog.left_out_note():
        tell(note)
    for step in checked.steps:
        tell(f"  {step.id} = {step.name}({', '.join(filter(None, step.inputs))})")
    tell(f"Writes: {', '.join(file_names(checked, batch.plan))}")
    if failures := catalog.failures:
        complain(f"Warning: {len(failures):,} of the files would fail. The first: {failures[0].message}")


@app.command()
def info(
    inputs: Inputs,
    details: Annotated[
        bool, typer.Option("--details", help="Describe each file, in place of a summary.")
    ] = False,
    settings: ReadSettings = None,
) -> None:
    """Say what files hold."""
    from msw_flow.readers.info import describe, summarize

    with _as_wrong_call():
        files = (describe if details else summarize)(inputs, **_read_options(settings))
    for facts in files:
        show = complain if "error" in facts else tell
        show(
            "\n".join(
                [facts["file"], *(f"  {key}: {value}" for key, value in facts.items() if key != "file")]
            )
        )
    raise typer.Exit(1 if any("error" in facts for facts in files) else 0)


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="RUN", help="The folder of a finished run.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", help="By default RUN/report.html.")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Write one HTML file about a run."""
    with _as_wrong_call():
        opened, path = msw_flow.open_run(folder), output or folder / "report.html"
    # The run's own report is made from the run alone, so writing it again loses nothing.
    msw_flow.write_report(opened, path, overwrite=overwrite or output is None)
    tell(f"Report: {path.absolute()}")


@app.command()
def dashboard(
    inputs: Annotated[
        list[str], typer.Argument(metavar="INPUT_OR_RUN...", help="Spectra, or a run's folder.")
    ],
    settings: ReadSettings = None,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 0,
    address: Annotated[
        str, typer.Option(help="Where to listen. Whoever reaches it sees the data.")
    ] = "127.0.0.1",
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Tune the detection in a browser."""
    from msw_flow.cli.running import announce_compiling
    from msw_flow.plots.dashboard.server import serve

    read = _read_options(settings)
    announce_compiling()
    serve(inputs, read, address, port, browser, lambda url: tell(f"Dashboard: {url}\nCtrl-C stops it."))


@app.command()
def stages(
    name: Annotated[str | None, typer.Argument(help="A stage, or read, outputs or execution.")] = None,
) -> None:
    """List the stages and presets, or the parameters of one stage."""
    from msw_flow.workflow.reference import describe_all, describe_one

    tell(describe_one(name) if name else describe_all())


@app.command()
def schema() -> None:
    """Print the JSON Schema of workflow files."""
    from msw_flow.workflow.schema import workflow_schema

    tell(json.dumps(workflow_schema(), indent=1))
