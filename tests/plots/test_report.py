import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from pyimzml.ImzMLWriter import ImzMLWriter

import msw_flow
from msw_flow import ConfigError
from msw_flow.plots.report.excerpts import Excerpts
from msw_flow.plots.report.spectra import means as means_section


def report(run, path):
    """The text of a run's report, and the titles of its plots."""
    page = msw_flow.write_report(run, path, overwrite=True).read_text("utf-8")
    text, _, rest = page.partition("</style>")[2].partition('<script type="application/json" id="plots">')
    figures = [item["doc"]["roots"][0]["attributes"] for item in json.loads(rest.partition("</script>")[0])]
    return re.sub("<[^>]*>", " ", text), [figure["title"]["attributes"].get("text", "") for figure in figures]


@pytest.fixture
def run(write_spectra, tmp_path):
    (tmp_path / "in").mkdir()
    write_spectra(tmp_path / "in/good.csv")
    (tmp_path / "in/cut.mzML").write_text("<mzML><run")
    return msw_flow.run_workflow({"inputs": tmp_path / "in", "stages": ["detect_peaks"]}, tmp_path / "run")


def test_it_tells_of_peaks_failures_and_quality(run, tmp_path):
    text, titles = report(run.folder, tmp_path / "new/report.html")
    assert re.search(rf"{len(run.peaks)}\s+peaks", text) and re.search(r"failed\s+\S*cut.mzML", text)
    assert re.search(r"2\s+blank\s+flat no_peaks", text) and "false_peaks" in text
    assert "cannot be shown" not in text and str(run.folder) not in text
    assert "blank, 0 peaks" in titles and "All 3 spectra" in titles


@pytest.mark.parametrize("lost", ["in", "in/good.csv", "run/peaks.parquet"])
def test_it_says_what_is_gone_and_shows_the_rest(run, tmp_path, lost):
    shutil.move(tmp_path / lost, tmp_path / "moved")
    text, titles = report(run, tmp_path / "report.html")
    assert ("peaks.parquet is missing" if "peaks" in lost else "cannot be read again") in text
    assert "false_peaks" in text and ("Peaks in each spectrum" in titles) == ("peaks" not in lost)


@pytest.mark.parametrize(
    ("simulate", "stages", "said"),
    [
        ({"count": 1}, ["smooth_dwt"], "Files: smooth_dwt.zarr"),
        ({}, ["mean_spectrum", "detect_peaks"], "detect_peaks.parquet"),
        (
            {},
            [{"detect_peaks": {"method": "cwt", "snr_threshold": 1e9, "keep_rejected": True}}],
            "No peaks were",
        ),
        ({}, [{"detect_peaks": {"method": "mrd", "shape": False}}, "quality"], "greatest peaks by snr"),
        (
            {"image": [4, 3]},
            ["detect_peaks", "group_peaks", "feature_matrix", "feature_images"],
            "4 by 3 pixels",
        ),
        ({"count": 3}, ["detect_peaks", "group_peaks", "feature_matrix"], "3 spectra by"),
    ],
)
def test_any_kind_of_run(simulate, stages, said, tmp_path):
    workflow = {"inputs": {"simulate": {"count": 2, "length": 2000} | simulate}, "stages": stages}
    text, _ = report(msw_flow.run_workflow(workflow, tmp_path / "run"), tmp_path / "report.html")
    assert said in text and "cannot be shown" not in text


def test_groups_get_labelled_means_even_if_the_run_saved_none(tmp_path):
    workflow = {"inputs": {"simulate": {"count": 4, "length": 2000, "groups": 2}}, "stages": ["detect_peaks"]}
    run = msw_flow.run_workflow(workflow, tmp_path / "run")
    _, means = means_section(Excerpts(run))
    assert [trace.name for trace in means.traces] == sorted(set(run.status["group"]))
    for trace in means.traces:
        tallest = run.peaks[run.peaks["group"] == trace.name].nlargest(1, "height").iloc[0]
        assert (trace.peaks["centroid"] - tallest["centroid"]).abs().min() < tallest["fwhm"] / 2


def test_quality_is_measured_on_pixels_that_share_their_files_name(tmp_path):
    with ImzMLWriter(str(tmp_path / "section.imzML"), spec_type="profile") as writer:
        for pixel in msw_flow.simulate_image(3, 2, length=1000, missing=0):
            writer.addSpectrum(pixel["mz"].values, pixel.values, (int(pixel["x"]), int(pixel["y"]), 1))
    workflow = {"inputs": tmp_path / "section.imzML", "stages": ["detect_peaks"]}
    text, _ = report(msw_flow.run_workflow(workflow, tmp_path / "run"), tmp_path / "report.html")
    assert "All 6 spectra, as measured" in text and "section x3_y2" in text and "cannot be shown" not in text


def test_it_stays_small_for_20000_spectra(run, tmp_path, monkeypatch):
    count, names = 20_000, [f"sample {k}" for k in range(20_000)]
    status = pd.DataFrame(
        {"spectrum": range(count), "name": names, "points": 500, "peaks": 20, "status": "ok", "error": ""}
    )
    status.loc[1::4, ["status", "error"]] = "failed", "It broke. " * 500
    status.to_parquet(run.folder / "spectra.parquet")
    (run.folder / "peaks.parquet").unlink()
    (run.folder / "peaks.parquet").mkdir()
    rng = np.random.default_rng(0)
    peaks = pd.DataFrame({"spectrum": np.arange(count).repeat(20), "index": rng.integers(0, 500, 20 * count)})
    for k, part in peaks.assign(mz=peaks["index"] * 1.0, snr=rng.random(len(peaks))).groupby(
        peaks.index // 100_000
    ):
        part.to_parquet(run.folder / f"peaks.parquet/{k}.parquet", index=False)
    spectra = msw_flow.simulate_spectra(1, length=500)[np.zeros(count, int)].assign_coords(
        name=("spectrum", names)
    )
    monkeypatch.setattr(type(run), "__contains__", lambda _, name: name in ("peaks", "spectra"))
    monkeypatch.setattr(
        type(run), "__getitem__", lambda _, name: {"spectra": spectra}[name]
    )  # Never all peaks.
    text, titles = report(run.folder, tmp_path / "report.html")
    assert "cannot be shown" not in text and "200 of 5,000" in text
    assert "100 of the 15,000 spectra, evenly spaced" in titles
    assert (tmp_path / "report.html").stat().st_size < 3e6


def test_it_replaces_nothing_unasked(run, tmp_path):
    (tmp_path / "mine.html").write_text("mine")
    for path, overwrite in (
        (tmp_path / "mine.html", False),
        (run.folder / "peaks.csv", True),
        (run.folder, True),
    ):
        with pytest.raises(ConfigError, match="another name"):
            msw_flow.write_report(run, path, overwrite=overwrite)
    assert (tmp_path / "mine.html").read_text() == "mine"
