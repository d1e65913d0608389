"""Files that are rewritten, added or removed, during a run or after it."""

import json
import os
import shutil

import pytest
import xarray as xr

import msw_flow
from msw_flow import InputError, MswFlowWarning
from msw_flow.workflow.passes import Passes

DETECT = {"detect_peaks": {"method": "cwt"}}


@pytest.fixture
def folder(plate, tmp_path):
    (tmp_path / "in").mkdir()
    for k in range(3):
        shutil.copy(plate / f"s{k:02d}.csv", tmp_path / "in")
    return tmp_path / "in"


def run(folder, *stages, **settings):
    job = {"inputs": folder, "stages": [DETECT, *stages], "execution": {"scheduler": "sync"}}
    return msw_flow.run_workflow(job, folder.parent / "out", settings=settings)


def change_one_digit(path, keep_time=False):
    status = path.stat()
    path.write_text(path.read_text().replace("\n1700.", "\n1701.", 1))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns + (0 if keep_time else 10**9)))


def after_first_pass(monkeypatch, action):
    chunks = Passes._chunks

    def then_act(self, number, scheduler):
        chunks(self, number, scheduler)
        if number == 0:
            action()

    monkeypatch.setattr(Passes, "_chunks", then_act)


@pytest.mark.parametrize("change", [change_one_digit, lambda path: path.write_text("mz,y\n1,2\n")])
def test_a_file_rewritten_between_passes_fails_alone(folder, monkeypatch, change):
    after_first_pass(monkeypatch, lambda: change(folder / "s01.csv"))
    with pytest.warns(MswFlowWarning, match="s01.csv changed during the run"):
        done = run(folder, {"group_peaks": {"tolerance": "auto"}}, {"feature_matrix": {"fill": "spectra"}})
    assert done.status["status"].tolist() == ["ok", "failed", "ok"]
    assert "s01.csv: It changed during the run" in done.status["error"][1]
    assert done["feature_matrix"].isnull().all("feature").values.tolist() == [False, True, False]


def test_a_file_rewritten_after_its_last_reading_is_warned_of(folder, monkeypatch):
    after_first_pass(monkeypatch, lambda: change_one_digit(folder / "s01.csv"))
    with pytest.warns(MswFlowWarning, match="s01.csv changed during the run"):
        run(folder)


@pytest.mark.filterwarnings("error::msw_flow.MswFlowWarning")
def test_a_file_that_is_only_touched_is_the_same_file(folder, monkeypatch):
    after_first_pass(monkeypatch, lambda: os.utime(folder / "s01.csv", (0, 0)))
    done = run(folder, {"group_peaks": {"tolerance": "auto"}}, {"feature_matrix": {"fill": "spectra"}})
    assert set(done.status["status"]) == {"ok"} and len(done.open_inputs()) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [(lambda path: change_one_digit(path, keep_time=True), "It has changed"), (os.remove, "is gone")],
)
def test_a_change_after_the_run_is_noticed(folder, change, message):
    done = run(folder)
    change(folder / "s01.csv")
    with pytest.raises(InputError, match=f"s01.csv: .*{message}"):
        done.open_inputs()


def test_the_report_draws_no_old_peaks_on_a_new_spectrum(folder):
    done = run(folder)
    change_one_digit(folder / "s00.csv")
    page = msw_flow.write_report(done, folder.parent / "report.html").read_text("utf-8")
    assert "s00.csv: It has changed since the run" in page


def test_a_file_too_large_to_compare_is_warned_of_if_its_time_differs(folder, monkeypatch):
    monkeypatch.setattr("msw_flow.support.stamps._BLOCK_BYTES", 16)
    done = run(folder)
    os.utime(folder / "s01.csv", (0, 0))
    with pytest.warns(MswFlowWarning, match="s01.csv may have changed"):
        assert len(done.open_inputs()) == 3


def test_a_run_opens_as_it_was_after_files_and_sheet_rows_are_added(folder, plate):
    sheet = folder.parent / "sheet.csv"
    sheet.write_text("file,group,dose,day\ns00.csv,a,0.5,1\ns01.csv,b,,2\ns02.csv,b,2,3\n")
    (folder / "cut.mzML").write_text('<?xml version="1.0"?><mzML><run><spectrumList><spectrum ')
    done = run(folder, sample_sheet=sheet)
    with pytest.warns(MswFlowWarning, match="cut.mzML"):
        before = msw_flow.open_spectra(folder, sample_sheet=sheet, errors="skip").load()
    shutil.copy(plate / "s30.csv", folder / "a-first.csv")
    sheet.write_text("file,other\na-first.csv,x\n")
    xr.testing.assert_identical(done.open_inputs().load(), before)


def test_a_run_without_stamps_still_notices_other_spectra(folder):
    record = run(folder).folder / "run.json"
    info = json.loads(record.read_text())
    del info["stamps"]
    record.write_text(json.dumps(info))
    assert len(msw_flow.open_run(record.parent).open_inputs()) == 3
    with (folder / "s02.csv").open("a") as file:
        file.write("3000,0\n")
    with pytest.raises(InputError, match=r"s02.csv: It has changed since the run"):
        msw_flow.open_run(record.parent).open_inputs()
