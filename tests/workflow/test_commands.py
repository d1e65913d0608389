"""The commands, from files to the run folder."""

import csv
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal
from pyimzml.ImzMLWriter import ImzMLWriter

import msw_flow
from msw_flow.workflow import tables

CWT = ("--method", "cwt")


def test_detect_equals_the_workflow_the_library_and_its_own_record(cli, plate, tmp_path):
    assert cli("detect", plate, *CWT, "-o", "a")[0] == 0
    peaks = pd.read_parquet("a/peaks.parquet")
    planted = np.ravel([(300, 600 + 10 * k) for k in range(40)])
    np.testing.assert_allclose(peaks["index"], planted, atol=2)
    np.testing.assert_allclose(peaks.mz, 1000 + peaks["index"] + peaks.spectrum / 100)
    assert_frame_equal(pd.read_csv("a/peaks.csv"), peaks, check_dtype=False)
    assert_frame_equal(msw_flow.open_spectra(plate).load().msw.detect_peaks(method="cwt"), peaks)
    (tmp_path / "chain.yaml").write_text(f"inputs: '{plate}'\nstages: [cwt, local_maxima, ridges, peaks]")
    (tmp_path / "record.yaml").write_text(json.dumps(msw_flow.open_run("a").info["workflow"]))
    for name in ("chain", "record"):
        assert cli("run", f"{name}.yaml", "-o", name, "--set", "chunk_memory=0.3")[0] == 0
        assert (tmp_path / name / "peaks.csv").read_bytes() == (tmp_path / "a/peaks.csv").read_bytes()


def test_public_spectra(cli, shared):
    assert cli("detect", shared / "reference/camda.csv", *CWT, "-o", "camda")[1].startswith("42 peaks")
    assert (
        cli("detect", shared / "formats/bruker/species.tar.gz", "--preset", "massspecwavelet", "-o", "out")[0]
        == 0
    )
    found = msw_flow.open_run("out").peaks.groupby("name")["index"].agg(list)
    expected = json.loads((shared / "reference/species_peaks.json").read_text())
    assert {f"{name}/fid": index for name, index in found.items()} == expected


@pytest.fixture
def mixed(tmp_path, spectrum_file):
    folder = tmp_path / "mixed"
    folder.mkdir()
    (folder / "0-cut.mzML").write_text('<?xml version="1.0"?><mzML><run><spectrumList><spectrum ')
    spectrum_file(folder / "1-flat.csv", [])
    lines = spectrum_file(folder / "2-hole.csv", [400]).read_text().splitlines()
    (folder / "2-hole.csv").write_text("\n".join([*lines[:8], "1007,inf", *lines[9:]]))
    spectrum_file(folder / "=cmd().csv", [500])
    return folder


def test_bad_inputs_do_not_stop_the_others(cli, mixed):
    status, printed = cli("detect", mixed, *CWT, "-o", "out", "--set", "save=spectra")
    assert status == 1
    assert "0-cut.mzML" in printed and "2-hole.csv) has inf at position 7" in printed
    run = msw_flow.open_run("out")
    assert run.status["status"].tolist() == ["no peaks", "failed", "ok", "failed"]
    assert run.peaks[["spectrum", "name"]].values.tolist() == [[2, "=cmd()"]]
    assert run["spectra"].isnull().all("mz").values.tolist() == [False, True, False]
    for table in ("peaks", "spectra"):
        rows = list(csv.DictReader((run.folder / f"{table}.csv").read_text().splitlines()))
        assert "'=cmd()" in [row["name"] for row in rows]


def test_later_passes_leave_failed_spectra_out(mixed, tmp_path):
    stages = [{"detect_peaks": {"method": "cwt"}}, "group_peaks", "feature_matrix"]
    run = msw_flow.run_workflow({"inputs": mixed, "stages": stages}, tmp_path / "out")
    assert run["feature_matrix"].notnull().values.tolist() == [[False], [False], [True]]
    assert pd.read_parquet(run.folder / "feature_matrix.parquet").spectrum.tolist() == [0, 2]
    assert run.open_inputs()["name"].values.tolist() == ["1-flat", "2-hole", "=cmd()"]


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["gone.csv"], 2, "gone.csv: no such file"),
        (["mixed/0-cut.mzML"], 1, "0-cut.mzML"),
        (["mixed/2-hole.csv"], 1, "nothing was written"),
        (["mixed", "--method", "cwtt"], 2, "--method: Unknown method 'cwtt'. Did you mean 'cwt'?"),
        (["mixed", *CWT, "--set", "snr_threshold=-1"], 2, "snr_threshold cannot be -1"),
        (["mixed", "--scheduler", "thread"], 2, "--scheduler: scheduler cannot be 'thread'"),
        (["mixed", "--sample-sheet", "gone.csv"], 2, "gone.csv"),
        (["mixed", "--set", "formats=imzml"], 2, "no x and y"),
    ],
)
def test_a_fault_gets_a_message_and_leaves_nothing(cli, mixed, tmp_path, arguments, status, message):
    code, printed = cli("detect", *arguments, "-o", "deep/out")
    assert code == status
    assert message in printed
    assert not (tmp_path / "deep").exists()


def test_results_are_replaced_only_when_asked(cli, plate, tmp_path):
    one, out = plate / "s00.csv", tmp_path / "out"
    out.mkdir()
    (out / "notes.txt").write_text("mine")
    assert cli("detect", one, *CWT, "-o", out, "--set", "save=spectra")[0] == 0
    before = (out / "peaks.csv").read_bytes()
    assert cli("detect", plate / "s01.csv", *CWT, "-o", out)[0] == 2
    (tmp_path / "bad.csv").write_text("mz,intensity\n")
    assert cli("detect", "bad.csv", "-o", out, "--overwrite")[0] == 1
    assert (out / "peaks.csv").read_bytes() == before
    assert cli("detect", plate / "s01.csv", *CWT, "-o", out, "--overwrite")[0] == 0
    assert (out / "peaks.csv").read_bytes() != before
    names = ["notes.txt", "peaks.csv", "peaks.parquet", "run.json", "spectra.csv", "spectra.parquet"]
    assert sorted(path.name for path in out.iterdir()) == names


def test_an_input_is_never_overwritten(cli, plate, tmp_path):
    shutil.copy(plate / "s00.csv", "spectra.csv")
    assert "It is an input" in cli("detect", "spectra.csv", "-o", ".", "--overwrite")[1]
    assert (tmp_path / "spectra.csv").read_bytes() == (plate / "s00.csv").read_bytes()


def test_an_input_inside_a_folder_of_results_is_never_removed(cli, plate, tmp_path):
    (tmp_path / "out/peaks_txt").mkdir(parents=True)
    mine = shutil.copy(plate / "s00.csv", "out/peaks_txt")
    assert "It is an input" in cli("detect", mine, "-o", "out", "--format", "txt", "--overwrite")[1]
    assert (tmp_path / mine).exists()


def test_saved_arrays_equal_those_of_the_library(plate, tmp_path):
    stages = [{"cwt": {"scales": [2, 8, 24]}}, "local_maxima", "ridges", "peaks"]
    outputs = {"save": ["cwt", "local_maxima", "ridges"], "formats": ["zarr"]}
    run = msw_flow.run_workflow({"inputs": plate, "stages": stages, "outputs": outputs}, tmp_path / "out")
    coefficients = msw_flow.open_spectra(plate).load().msw.cwt(scales=[2, 8, 24])
    xr.testing.assert_equal(run["cwt"], coefficients)
    assert run["cwt"].history == coefficients.history
    xr.testing.assert_equal(run["ridges"], coefficients.msw.local_maxima().msw.ridges())
    assert_frame_equal(
        run["local_maxima"].msw.ridges().msw.peaks().compute().reset_index(drop=True),
        run.peaks,
        check_like=True,
    )
    assert xr.open_zarr(run.folder / "peaks.zarr").centroid.values.tolist() == run.peaks.centroid.tolist()


def test_a_large_table_is_a_folder_of_parts(cli, plate, tmp_path, monkeypatch):
    cli("detect", plate, *CWT, "-o", "small")
    monkeypatch.setattr(tables, "_ONE_FILE_BYTES", 0)
    cli("detect", plate, *CWT, "-o", "large")
    assert (tmp_path / "small/peaks.parquet").is_file() and (tmp_path / "large/peaks.parquet").is_dir()
    assert_frame_equal(pd.read_parquet("large/peaks.parquet"), pd.read_parquet("small/peaks.parquet"))


def test_demo(cli, tmp_path):
    status, printed = cli("demo", "-o", "demo")
    assert status == 0
    assert f"Report: {tmp_path / 'demo/report.html'}" in printed
    assert msw_flow.open_run("demo").peaks.groupby("spectrum").size().min() > 50
    assert cli("report", "demo", "-o", "again.html")[0] == 0
    assert cli("report", "demo", "-o", "again.html")[0] == 2


def test_validate_and_info(cli, mixed, tmp_path):
    (tmp_path / "job.yaml").write_text("inputs: mixed\nstages: [smooth_dwt, detect_peaks]")
    assert "detect_peaks = detect_peaks(smooth_dwt)" in cli("validate", "job.yaml")[1]
    assert cli("validate", "job.yaml", "--set", "inputs=gone")[0] == 2
    status, printed = cli("info", mixed)
    assert status == 1
    assert "1,500" in printed and "error:" in printed


def test_stages_and_schema(cli):
    assert "snr_threshold = 3" in cli("stages", "peaks")[1]
    assert "massspecwavelet" in cli("stages")[1]
    assert "detect_peaks" in json.loads(cli("schema")[1])["$defs"]


def test_importing_adds_the_accessor_and_loads_neither_kernels_nor_plots():
    code = "import sys, msw_flow.cli.commands, xarray; xarray.DataArray.msw"
    code += "; assert not {'numba', 'holoviews', 'zarr'} & sys.modules.keys()"
    code += "; assert not [hook for hook in sys.meta_path if 'msw_flow' in type(hook).__module__]"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_an_outside_package_adds_stages(plugin_env, plate, tmp_path):
    stages = f"[gate: {{folder: '{tmp_path}', factor: 3}}, fussy, cwt, local_maxima, ridges, peaks]"
    (tmp_path / "job.yaml").write_text(
        f"inputs: '{plate}/s0[012].csv'\nstages: {stages}\noutputs: {{folder: out}}"
    )
    command = [sys.executable, "-m", "msw_flow", "run", tmp_path / "job.yaml"]
    done = subprocess.run(command, env=plugin_env, capture_output=True, text=True)
    assert done.returncode == 1
    assert "s01.csv) broke a stage: ZeroDivisionError" in done.stderr
    peaks = msw_flow.open_run(tmp_path / "out").peaks
    assert peaks.spectrum.tolist() == [0, 0, 2, 2]
    np.testing.assert_allclose(peaks.height, 300, rtol=0.05)


def test_peaks_and_matrix_of_mean_spectra_are_saved(tmp_path):
    stages = [{"mean_spectrum": {"by": "group"}}, "detect_peaks", "group_peaks", "feature_matrix"]
    workflow = {
        "inputs": {"simulate": {"groups": 2, "length": 3000}},
        "stages": stages,
        "outputs": {"report": True},
    }
    run = msw_flow.run_workflow(workflow, tmp_path / "out")
    matrix = pd.read_csv(run.folder / "feature_matrix.csv")
    assert matrix["group"].tolist() == run["detect_peaks"]["group"].unique().tolist()
    np.testing.assert_allclose(matrix.iloc[:, -5:], run["feature_matrix"][:, -5:])


def test_likely_mistakes_in_a_study_are_warned_of():
    spectra = msw_flow.simulate_spectra(2, length=3000)
    peaks = spectra.msw.detect_peaks()
    with pytest.warns(msw_flow.MswFlowWarning, match="is 2000 ppm"):
        spectra.msw.group_peaks(peaks, tolerance=0.002)
    with pytest.warns(msw_flow.MswFlowWarning, match="stay uncalibrated"):
        spectra.msw.match_calibrants(peaks, calibrants=[99_000])


def test_the_labels_of_an_imzml_file_are_saved_with_an_array(tmp_path):
    image = msw_flow.simulate_image(3, 2, missing=0)
    with ImzMLWriter(str(tmp_path / "a.imzML"), mode="continuous", spec_type="profile") as writer:
        for pixel in image:
            writer.addSpectrum(image.mz.values, pixel.values, (int(pixel.x), int(pixel.y)))
    run = msw_flow.run_workflow({"inputs": tmp_path / "a.imzML", "stages": ["normalize"]}, tmp_path / "out")
    assert run["normalize"].x.values.tolist() == image.x.values.tolist()


def test_a_file_whose_spectra_all_fail_is_explained_once(cli):
    rows = [f"{1000 + k},inf,inf,inf" for k in range(100)]
    Path("bad.csv").write_text("\n".join(["mz,a,b,c", "999,1,1,1", *rows]))
    status, printed = cli("detect", "bad.csv", "-o", "out")
    assert status == 1
    assert printed.count("bad.csv") == 1
    assert "2 more failed in that file" in printed
