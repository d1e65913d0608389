"""A newcomer's commands: shipped workflows by name, the flags of `detect`, and what `validate` refuses."""

import shutil
import threading
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pyimzml.ImzMLWriter import ImzMLWriter

import msw_flow
from msw_flow import ConfigError, MswFlowWarning
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.relaying import with_warnings
from msw_flow.workflow.shipped import shipped_files

CWT = ("--method", "cwt")


def names_in(folder):
    return {path.name for path in Path(folder).iterdir()}


def test_workflows_are_listed_and_printed_to_edit(cli):
    listing = cli("workflows")[1]
    for name in shipped_files("workflows"):
        assert f"\n  {name} " in f"\n{listing}"
        Path("copy.yaml").write_text(cli("workflows", name)[1], "utf-8")
        assert load_workflow("copy.yaml", {}) == load_workflow(name, {})
    assert "Did you mean 'cohort'?" in cli("workflows", "kohort")[1]


def test_a_shipped_workflow_takes_inputs_and_labels(cli, plate):
    for group, name in (("sick", "s00.csv"), ("well", "s01.csv")):
        Path("study", group).mkdir(parents=True)
        shutil.copy(plate / name, Path("study", group))
    Path("sheet.csv").write_text("file,age\ns00.csv,40\ns01.csv,50\n")
    Path("two-detectors").mkdir()  # A folder of that name hides nothing.
    labels = ("--folder-labels", "group", "--sample-sheet", "sheet.csv")
    status, printed = cli("run", "two-detectors", "study", *labels, "-o", "two-detectors")
    assert status == 0 and "simulated" not in printed
    table = msw_flow.open_run("two-detectors").status
    assert table[["group", "age"]].values.tolist() == [["sick", 40], ["well", 50]]


def test_a_file_comes_before_a_shipped_workflow_of_its_name(cli):
    Path("cohort").write_text("inputs: {simulate: {length: 600}}\nstages: [normalize]")
    status, printed = cli("run", "cohort", "-o", "out")
    assert status == 0 and "These spectra are simulated" in printed
    assert list(msw_flow.open_run("out").info["results"]) == ["normalize", "spectra"]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("workflows/cohort.yaml", "give its name alone: cohort"),
        ("imagin", "Did you mean 'imaging'?"),
        ("job.yaml", "No such file. Check the path."),
        (".", "Name the workflow before the inputs"),
    ],
)
def test_a_workflow_that_is_not_there(cli, name, message):
    status, printed = cli("run", name, "-o", "out")
    assert status == 2 and message in printed


def test_detect_fits_and_lists_masses(cli):
    spectrum = msw_flow.simulate_spectra(1, "reflector", peaks=5)[0]
    np.savetxt("digest.csv", np.c_[spectrum["mz"], spectrum], delimiter=",")
    flags = ("--fit", "--masses", "--set", "charges=1", "--set", "save=spectra")
    assert cli("detect", "digest.csv", *flags, "--format", "mgf", "--format", "txt", "-o", "out")[0] == 0
    run = msw_flow.open_run("out")
    assert {"fit_status", "envelope"} <= set(run.peaks)
    assert run.status["peaks"].tolist() == [len(run.peaks)]
    assert 0 < len(run["masses"]) == run.peaks["envelope"].nunique() < len(run.peaks)
    (listed,) = Path("out/masses_txt").iterdir()
    np.testing.assert_allclose(np.loadtxt(listed, ndmin=2)[:, 0], run["masses"]["monoisotopic_mz"], atol=1e-3)
    assert "BEGIN IONS" in Path("out/masses.mgf").read_text()


def test_a_mass_list_does_not_take_the_place_of_the_peaks():
    workflow = load_workflow({"inputs": "x", "stages": ["detect_peaks", "mass_list"]}, {"formats": "mgf"})
    assert workflow.saved == {"peaks": "detect_peaks", "mass_list": "mass_list"}
    assert workflow.saved_as("mgf") == ["mass_list"]


def test_a_run_says_what_it_left_out(cli, plate):
    spectra = msw_flow.open_spectra(plate / "s0[012].csv").load()
    spectra.assign_coords(ms_level=("spectrum", [1, 2, 2])).to_dataset().to_zarr("scans.zarr", zarr_format=2)
    assert "Left out 2 MS2 spectra" in cli("detect", "scans.zarr", *CWT, "-o", "out")[1]
    assert msw_flow.open_run("out").info["left_out"] == {"MS2": 2}


def test_a_run_names_the_files_and_sheet_rows_that_it_passes_over(cli, plate):
    Path("in").mkdir()
    shutil.copy(plate / "s00.csv", "in")
    Path("in/third.t2d").write_bytes(bytes(100))
    Path("in/book.xlsx").write_bytes(b"PK\x05\x06" + bytes(18))
    Path("sheet.csv").write_text("file,group\ns00.csv,a\nlost.csv,b\n")
    printed = cli("detect", "in", *CWT, "--sample-sheet", "sheet.csv", "-o", "out")[1]
    assert "lost.csv" in printed
    assert {Path(source).name for source in pd.read_csv("out/spectra.csv")["source"]} == names_in("in")


def test_info_sums_up_unless_details_are_asked_for(cli, plate):
    assert len(cli("info", plate)[1].splitlines()) < 15
    assert cli("info", plate, "--details")[1].count(".csv\n") == 40


def test_images_and_cells_are_written(tmp_path):
    stages = [{"id": "peaks", "stage": "detect_peaks"}, {"group_peaks": {"tolerance": "auto"}}]
    stages += [{"id": "matrix", "stage": "feature_matrix", "params": {"fill": "spectra"}}, "feature_images"]
    outputs = {"save": ["matrix", "feature_images"], "formats": ["tiff", "png", "cells"]}
    inputs = {"simulate": {"image": [3, 2], "length": 1500, "peaks": 4}}
    run = msw_flow.run_workflow({"inputs": inputs, "stages": stages, "outputs": outputs}, tmp_path)
    assert {*run.info["files"], "run.json"} == names_in(tmp_path)
    count = run["matrix"].sizes["feature"]
    assert len(list(tmp_path.glob("feature_images_png/*.png"))) == count > 0
    assert (tmp_path / "feature_images.tiff").read_bytes()[:2] in (b"II", b"MM")
    for name in ("detected", "detection_limit"):
        cells = pd.read_csv(tmp_path / f"matrix_{name}.csv").iloc[:, -count:]
        np.testing.assert_allclose(cells.to_numpy(float), run["matrix"][name])


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("stages: [mean_spectrum]", "Stage 'mean_spectrum': These spectra have different m/z axes"),
        ("stages: [resample]", "resample needs start, stop"),
        ("stages: [ion_images: {mz: 1300}]", "no numeric label 'x'"),
        ("stages: [detect_peaks, group_peaks: {where: {nam: a}}]", "no label 'nam'"),
        ("stages: [detect_peaks, match_calibrants]", "Give calibrants"),
        ("stages: [detect_peaks, group_peaks, feature_matrix: {value: hieght}]", "Did you mean 'height'"),
        ("stages: [detect_peaks]\noutputs: {formats: imzml}", "no x and y"),
        ("stages: [detect_peaks]\noutputs: {formats: tiff}", "needs images"),
        ("stages: [detect_peaks]\nread: {sample_sheet: gone.csv}", "gone.csv"),
        ("stages: [detect_peaks]\nread: {folder_labels: group}", "no file lies that deep"),
    ],
)
def test_validate_refuses_what_run_does(cli, plate, monkeypatch, rest, message):
    monkeypatch.setattr("msw_flow.workflow.runner.Passes", None)  # Neither may get as far as the work.
    Path("job.yaml").write_text(f"inputs: '{plate}/s0[01].csv'\n{rest}")
    status, printed = cli("validate", "job.yaml")
    assert status == 2 and message in printed
    status, when_run = cli("run", "job.yaml", "-o", "out")
    assert (status, when_run.strip()) == (2, printed.strip())
    assert names_in(".") == {"job.yaml"}


def test_validate_looks_at_the_output_folder(cli):
    Path("taken").mkdir()
    Path("taken/peaks.csv").touch()
    status, printed = cli("validate", "two-detectors", "-o", "taken")
    assert status == 0 and "It already has peaks.csv" in printed
    status, printed = cli("validate", "two-detectors", "-o", "taken/peaks.csv/out")
    assert status == 2 and "peaks.csv is a file" in printed


def test_a_stray_pixel_is_refused_before_any_work(tmp_path, monkeypatch):
    monkeypatch.setattr("msw_flow.workflow.runner.Passes", None)
    with ImzMLWriter(str(tmp_path / "a.imzML"), mode="continuous", spec_type="profile") as writer:
        for pixel in [(1, y) for y in range(1, 41)] + [(2_000_000, 1)]:
            writer.addSpectrum(np.arange(100.0, 200), np.ones(100), pixel)
    job = {
        "inputs": tmp_path / "a.imzML",
        "stages": ["detect_peaks", "group_peaks", "feature_matrix", "feature_images"],
    }
    with pytest.raises(msw_flow.InputError, match="x=2,000,000"):
        msw_flow.run_workflow(job, tmp_path / "out")


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        (["ridges"], "ridges needs maxima, and no earlier stage gives that. Put local_maxima before it."),
        (
            ["detect_peaks", {"id": "bins", "stage": "group_peaks", "input": "detect_peaks"}],
            "group_peaks (id 'bins') needs spectra, and 'detect_peaks' gives peaks. "
            "For its peaks, write input: {peaks: detect_peaks}.",
        ),
        (
            ["detect_peaks", "normalize", "mean_spectrum", "group_peaks"],
            "group_peaks would take its spectra from 'mean_spectrum', which is of what mean_spectrum made of "
            "the whole batch, but its peaks from 'detect_peaks', which is of each input spectrum. "
            "To make them agree, write input: {spectra: normalize}; or put detect_peaks",
        ),
    ],
)
def test_an_error_about_inputs_names_the_stages_and_the_change(stages, message):
    with pytest.raises(ConfigError) as raised:
        load_workflow({"inputs": "x", "stages": stages}, {})
    assert message in str(raised.value)


def test_pooled_spectra_do_not_capture_inputs_or_settings():
    stages = [
        "detect_peaks",
        "mean_spectrum",
        {"id": "pooled", "stage": "detect_peaks", "input": "mean_spectrum"},
    ]
    stages += [{"stage": "group_peaks", "input": "spectra"}]
    steps = load_workflow({"inputs": "x", "stages": stages}, {"false_peaks": 3}).steps
    assert steps[-1].inputs == ("spectra", "detect_peaks")
    assert steps[0].options.false_peaks == 3 != steps[2].options.false_peaks


def test_the_warnings_of_a_worker_process_reach_the_caller(tmp_path):
    job = {"inputs": {"simulate": {"count": 2, "length": 600}}, "stages": [{"cwt": {"scales": [2, 64]}}]}
    with pytest.warns(MswFlowWarning, match="64"):
        msw_flow.run_workflow(job, tmp_path, settings={"scheduler": "processes", "workers": 1})


def test_each_thread_of_a_worker_keeps_its_own_warnings():
    together, outcomes, filters = threading.Barrier(2), {}, list(warnings.filters)

    def task(name):
        together.wait()
        warnings.warn(name, MswFlowWarning, stacklevel=1)
        together.wait()

    def work(name):
        outcomes[name] = with_warnings(lambda: task(name), ("another process", 0))[1]

    threads = [threading.Thread(target=work, args=(name,)) for name in "ab"]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert outcomes == {"a": ["a"], "b": ["b"]} and warnings.filters == filters
