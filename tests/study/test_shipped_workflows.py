import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from PIL import Image
from pyimzml.ImzMLParser import ImzMLParser
from pyimzml.ImzMLWriter import ImzMLWriter
from scipy.cluster.hierarchy import fcluster, linkage

import msw_flow
from msw_flow.simulation.studies import simulate_study
from msw_flow.workflow.tasks import Receipt


@pytest.fixture
def run(tmp_path):
    def run(name, folder="out", **settings):
        return msw_flow.run_workflow(name, tmp_path / folder, settings=settings)

    return run


def stored(spectra, path):
    spectra.to_netcdf(path, engine="h5netcdf")
    return str(path)


def share_with_a_neighbour_of_their_kind(matrix, kinds, spots):
    """By the cosine of the rows' square roots. Spectra of the same spot do not count as neighbours."""
    rows = np.sqrt(matrix.fillna(0).values.clip(0))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    similarity = np.where(spots[:, None] == spots, -1, rows @ rows.T)
    return np.mean(kinds[similarity.argmax(axis=1)] == kinds)


def spreads(results):
    """The median over the common peaks of their positions' standard deviation, before and after, in ppm."""
    matches = results["matches"]
    return matches.groupby("reference")[["error_ppm", "residual_ppm"]].std().median()


def test_five_stages_save_intermediates_that_lead_to_the_same_peaks(run):
    results = run("five-stages")
    peaks = results["peaks"]["index"].tolist()
    assert len(peaks) > 20
    assert (
        results["spectra"].load().msw.smooth_dwt().msw.detect_peaks(method="cwt")["index"].tolist() == peaks
    )
    assert (
        results["coefficients"].load().msw.local_maxima().msw.ridges().msw.peaks()["index"].tolist() == peaks
    )


def test_two_detectors_differ(run):
    results = run("two-detectors")
    strict, sensitive = results["peaks"], results["sensitive"]
    assert 0 < len(strict) < len(sensitive)
    assert sensitive["snr"].min() < 3 < 5 < strict["snr"].min()


def test_a_simulated_cohort_is_aligned_and_falls_into_its_groups(run):
    results = run("cohort")
    matrix, quality = results["matrix"].load(), results["quality"]
    assert share_with_a_neighbour_of_their_kind(matrix, matrix["group"].values, np.arange(len(matrix))) == 1
    assert np.ptp(quality["error_ppm"] - quality["drift_ppm"]) < 0.05 * np.ptp(quality["drift_ppm"])
    before, after = spreads(results)
    assert after < before / 4
    assert matrix.notnull().all() and not matrix["detected"].all()
    assert results["means"]["name"].values.tolist() == ["all", "group = A", "group = B"]
    truth = msw_flow.simulate_with_truth(12, length=10000, groups=2, drift_ppm=400).peaks
    planted = truth.query("marker and spectrum == 0")["mz"].to_numpy()
    markers = results["markers"].query("significant")["mz"].to_numpy()
    right = (np.abs(markers[:, None] / planted - 1) < 2e-3).any(axis=1)
    assert right.sum() >= 0.7 * len(planted)
    assert (~right).sum() <= 2


def test_faint_compounds_of_a_drifting_batch_become_features(run, tmp_path):
    study = simulate_study(48, drift_ppm=500, length=6000)
    results = run("cohort", inputs=stored(study.spectra, tmp_path / "batch.nc"))
    strong, faint, false = study.score(results["features"]["mz"])
    assert strong == 30 and faint >= 36 and false <= 2
    assert results["markers"].empty
    assert len(results["samples"]) == 48


def test_faint_compounds_of_small_discs_become_features(run, tmp_path):
    study = simulate_study((40, 30), length=2500, points_per_width=6, drift_ppm=1500)
    features = run("imaging", inputs=stored(study.spectra, tmp_path / "image.nc"))["features"]
    strong, faint, false = study.score(features["mz"])
    assert strong == 30 and faint >= 36 and false <= 2
    assert (features["found_by"] == "patch").sum() >= 25


def test_a_plate_with_a_sheet_is_the_same_on_any_scheduler_and_in_any_order(run, tmp_path):
    spectra = msw_flow.simulate_spectra(8, length=3000, groups=2)
    rng = np.random.default_rng(0)
    rows = [(f"{k}_{again}.txt", f"s{k}", "AB"[k % 2], spectra.values[k]) for k in range(8) for again in "ab"]
    rows.append(("solvent.txt", "none", "blank", np.full(3000, 200)))
    for file, *_, values in rows:
        np.savetxt(tmp_path / file, np.column_stack([spectra["mz"], rng.normal(values, 10)]))
    pd.DataFrame([row[:3] for row in rows], columns=["file", "sample", "group"]).to_csv(
        tmp_path / "sheet.csv", index=False
    )
    files = [str(tmp_path / row[0]) for row in rows]
    sheet = str(tmp_path / "sheet.csv")
    first = run("cohort", inputs=files, sample_sheet=sheet, scheduler="sync")
    second = run("cohort", "other", inputs=files[::-1], sample_sheet=sheet, chunk_memory=2)
    assert first["samples"]["replicates"].values.tolist() == [1] + [2] * 8
    assert set(first["markers"]["samples"]) == {8}
    for name in ("features", "markers", "mean_peaks"):
        pd.testing.assert_frame_equal(first[name], second[name], check_exact=True)
    for name in ("samples", "means"):
        xr.testing.assert_equal(first[name].load(), second[name].load())


def test_an_image_stopped_amid_its_patches_resumes_to_the_same_results(run, tmp_path, monkeypatch):
    study = simulate_study((16, 12), strong=5, faint=8, length=1500, points_per_width=6)
    settings = {"inputs": stored(study.spectra, tmp_path / "image.nc"), "scheduler": "sync"}
    expected = run("imaging", **settings)
    write = Receipt.write

    def stop_in_the_second_pass(receipt, job, number, chunk):
        if (number, chunk) == (1, 2):
            raise KeyboardInterrupt
        write(receipt, job, number, chunk)

    settings["chunk_memory"] = 3
    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(Receipt, "write", stop_in_the_second_pass)
        run("imaging", "other", **settings)
    resumed = msw_flow.run_workflow("imaging", tmp_path / "other", settings=settings, resume=True)
    assert "patch" in set(expected["features"]["found_by"])
    pd.testing.assert_frame_equal(resumed["features"], expected["features"], check_exact=True)
    for name in ("images", "means"):
        xr.testing.assert_equal(resumed[name].load(), expected[name].load())


def test_planning_a_study_does_not_lay_out_the_axes_of_all_its_spectra(cli, tmp_path):
    spectra = xr.DataArray(np.ones((1000, 10000), np.int8), {"mz": np.arange(10000.0)}, ("spectrum", "mz"))
    arguments = "validate", "cohort", stored(spectra.rename("intensity"), tmp_path / "batch.nc")
    assert cli(*arguments)[0] == 0  # Imports and compiles.
    tracemalloc.start()
    cli(*arguments)
    _, most = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert most < 8 * spectra.size / 2


def test_settings_keep_their_keys(run):
    small = {"inputs.simulate.count": 3, "inputs.simulate.length": 2000}
    keys = {"features.tolerance": 3000, "common.min_frequency": 0.5, "false_peaks": 1, "fill": "none"}
    assert_allclose(run("cohort", **small, **keys)["features"]["tolerance_ppm"], 3000)
    keys = {"tolerance": 10, "unit": "Da", "min_frequency": 0.5, "pool": True, "false_peaks": 1}
    features = run("imaging", "other", **{"inputs.simulate.image": [3, 2]}, **keys)["features"]
    assert features["frequency"].min() >= 0.5


def test_a_value_that_only_peaks_have_leaves_the_other_cells_empty(run):
    with pytest.warns(msw_flow.MswFlowWarning, match="but not 'snr'"):
        results = run("cohort", **{"inputs.simulate.count": 4, "inputs.simulate.length": 2000}, value="snr")
    matrix = results["matrix"].load()
    assert (matrix.notnull() == matrix["detected"]).all()
    assert matrix.max() == results["peaks"]["snr"].max()


def test_binned_gives_what_maldiquant_does(run, tmp_path):
    """By MALDIquant 1.22: sqrt, SavitzkyGolay (halfWindowSize 10), SNIP (20 iterations), TIC and trim."""
    reference = np.load(Path(__file__).parents[1] / "data/binned_by_maldiquant.npz")
    mz = np.linspace(np.sqrt(1900), np.sqrt(20200), 12000) ** 2
    np.savetxt(tmp_path / "spectrum.txt", np.column_stack([mz, reference["intensity"]]))
    matrix = run("binned", inputs=str(tmp_path / "spectrum.txt"))["matrix"].load()
    assert_allclose(matrix[0], reference["bins"], rtol=1e-6, atol=1e-12)
    assert matrix["mz"].values[[0, -1]].tolist() == [2001.5, 19998.5]


def test_a_peakless_file_keeps_its_empty_row(run, tmp_path):
    spectra = msw_flow.simulate_spectra(4, length=4000)
    for k, values in enumerate(spectra.values * [[1], [0], [1], [1]]):
        np.savetxt(tmp_path / f"{k}.txt", np.column_stack([spectra["mz"], values]))
    results = run("cohort", inputs=str(tmp_path / "*.txt"))
    assert results["matrix"].load().isnull().all("feature").values.tolist() == [False, True, False, False]
    assert results["quality"]["flags"].tolist() == ["", "flat no_peaks uncalibrated", "", ""]


@pytest.mark.parametrize("from_file", [False, True])
def test_imaging_gives_the_pattern_and_a_centroided_copy(run, tmp_path, from_file):
    section = msw_flow.simulate_image(16, 12)
    pixels = list(zip(section["x"].values.tolist(), section["y"].values.tolist(), strict=True))
    if from_file:
        with ImzMLWriter(str(tmp_path / "section.imzML"), spec_type="profile") as writer:
            for values, pixel in zip(section.values, pixels, strict=True):
                writer.addSpectrum(section["mz"].values, values, pixel)
    results = run("imaging", **({"inputs": str(tmp_path / "section.imzML")} if from_file else {}))
    image = results["images"].load().sel(mz=section.attrs["disc_mz"][0], method="nearest")
    assert image.count() == len(section) < image.size
    values, disc = image.sel(x=section["x"], y=section["y"]).values, section["region"].values == "disc"
    assert values[disc].min() > values[~disc].max()
    with ImzMLParser(str(tmp_path / "out/peaks.imzML")) as reader:
        assert [place[:2] for place in reader.coordinates] == pixels
        assert sum(reader.mzLengths) == len(results["peaks"])
    with Image.open(tmp_path / "out/images.tiff") as tiff:
        assert tiff.n_frames == len(results["features"]) == len(list(tmp_path.glob("out/images_png/*.png")))
    assert np.abs(results["mean_peaks"]["centroid"] / section.attrs["disc_mz"][0] - 1).min() < 1e-3


def test_features_of_mean_spectra_and_ion_images_in_a_workflow(tmp_path):
    stages = [
        {"ion_images": {"mz": [3000, 9000]}},
        {"id": "own", "stage": "detect_peaks"},
        {"mean_spectrum": {"by": "region"}},
        "detect_peaks",
        "group_peaks",
        {"stage": "feature_matrix", "input": {"spectra": "spectra", "peaks": "own"}},
    ]
    results = msw_flow.run_workflow({"inputs": {"simulate": {"image": [6, 5]}}, "stages": stages}, tmp_path)
    section = msw_flow.simulate_image(6, 5)
    means = section.msw.mean_spectrum(by="region")
    features = means.msw.group_peaks(means.msw.detect_peaks())
    matrix = section.msw.feature_matrix(section.msw.detect_peaks(), features)
    np.testing.assert_array_equal(results["feature_matrix"], matrix)
    np.testing.assert_array_equal(results["ion_images"], section.msw.ion_images(mz=[3000, 9000]))


def test_species_are_told_apart_and_aligned(run, shared):
    archive = str(shared / "formats/bruker/species.tar.gz")
    results = run("cohort", inputs=archive, folder_labels=["species", "isolate"])
    matrix = results["matrix"].load()
    folders = [name.split("/") for name in matrix["name"].values.tolist()]
    species, spots = (np.array(["/".join(path[:depth]) for path in folders]) for depth in (1, 2))
    before, after = spreads(results)
    print(f"{len(results['common'])} common peaks: {before:.0f} to {after:.0f} ppm; matrix {matrix.shape}")
    assert len(matrix) == 96
    assert share_with_a_neighbour_of_their_kind(matrix, species, spots) == 1
    assert after < 0.6 * before
    samples = results["samples"].load()
    clusters = fcluster(linkage(np.sqrt(samples), "average", "cosine"), 4, "maxclust")
    assert len(samples) == 32
    assert len(set(zip(clusters, samples["species"].values, strict=True))) == len(set(clusters)) == 4
    assert results["markers"]["significant"].sum() > 50


def test_a_dose_series_gives_its_lipid_and_its_trends(run, shared):
    results = run("cohort", inputs=str(shared / "real/dose_series.zip"), folder_labels="dose")
    error = 1e6 * np.abs(results["features"]["mz"] / 760.665 - 1).min()
    markers = results["markers"]
    print(f"{error:.1f} ppm; {markers['significant'].sum()} of {len(markers)} features follow the dose")
    assert error < 15
    assert markers["p_value"].is_monotonic_increasing
    assert markers.loc[0, ["label", "test", "significant"]].tolist() == ["dose", "trend", True]
