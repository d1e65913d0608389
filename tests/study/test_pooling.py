from functools import reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import msw_flow
from msw_flow.kernels.study.regrid import cell_means
from msw_flow.kernels.study.windows import Windows, integrated
from msw_flow.simulation.studies import simulate_study


def features_of(spectra, **options):
    peaks = spectra.msw.detect_peaks()
    axis = spectra.msw.common_axis(peaks)
    return spectra.msw.find_features(peaks, axis, spectra.msw.study_design(), **options)


def near(features, study, mz):
    return features[np.abs(features["mz"] / mz - 1) * study.resolving_power < 0.5]


def with_peak(spectra, rows, study, mz, height):
    values = spectra.values.copy()
    values[rows] += height * 0.5 ** ((2 * study.resolving_power * (spectra["mz"].values / mz - 1)) ** 2)
    return spectra.copy(data=values)


@pytest.mark.parametrize("seed", range(4))
def test_window_means_are_those_of_the_line_through_the_points(seed):
    rng = np.random.default_rng(seed)
    mz = np.sort(rng.uniform(0, 10, 40 + seed))
    y = rng.normal(size=len(mz))
    edges = np.sort(np.append(rng.uniform(-2, 12, 25), mz[[0, 7, -1]]))
    assert_allclose(
        Windows(edges[None]).means(integrated(mz, y))[0], cell_means(edges, mz, y, None), atol=1e-9
    )


def test_means_of_spectra_with_axes_and_ranges_of_their_own():
    axes = np.array([np.linspace(100 + shift, 200 + 3 * shift, 900) for shift in (0, 0.31, 0.67, 1)])
    values = 5 + np.array([[1], [3], [10], [20]]) * np.exp(-0.5 * (axes - 150) ** 2)
    coords = {"mz": (("spectrum", "sample"), axes), "dose": ("spectrum", [10, 10, 2, 2])}
    spectra = xr.DataArray(values, coords, ("spectrum", "sample"))
    means = spectra.msw.pool_spectra(spectra.msw.common_axis(), spectra.msw.study_design())
    assert means["name"].values.tolist() == ["all", "dose = 2", "dose = 10"]
    expected = 5 + np.array([[8.5], [15], [2]]) * np.exp(-0.5 * (means["mz"].values - 150) ** 2)
    assert_allclose(means, expected, rtol=0.003)
    assert_allclose(means["mz"][[0, -1]], [100, 203], atol=0.1)
    opposite = spectra.assign_coords(polarity=("spectrum", ["positive", "negative"] * 2))
    assert opposite.msw.pool_spectra(spectra.msw.common_axis())["averaged"].values.tolist() == [2, 2]


def test_what_a_small_group_alone_has_is_found_there():
    study = simulate_study(60, groups=10, strong=10, faint=20, faint_snr=3, length=5000)
    features = features_of(study.spectra)
    strong, faint, false = study.score(features["mz"])
    assert (strong, false) == (10, 0)
    assert faint >= 18
    in_groups = features[features["found_by"] == "group"]
    owners = np.abs(in_groups["mz"].to_numpy()[:, None] - study.faint).argmin(axis=1) % 10
    assert len(in_groups) >= 10
    assert in_groups["found_in"].tolist() == [f"group = g{owner}" for owner in owners]
    assert study.score(features_of(study.spectra.drop_vars("group"))["mz"])[1] < faint - 5


def test_a_rare_strong_peak_is_kept_and_noise_is_not():
    study = simulate_study(200, strong=5, faint=0, length=3000)
    spectra = with_peak(study.spectra, 7, study, 2030, 120)
    peaks = spectra.msw.detect_peaks(false_peaks=5)
    assert len(spectra.msw.group_peaks(peaks, tolerance="auto")) > 20
    features = spectra.msw.find_features(peaks, spectra.msw.common_axis(peaks))
    assert near(features, study, 2030)["found_by"].tolist() == ["spectra"]
    assert study.score(features["mz"]) == (5, 0, 1)


def test_without_any_peak_in_a_spectrum_the_batch_still_shows_its_compounds():
    study = simulate_study(48, strong=0, faint=10, faint_snr=2, length=4000)
    peaks = study.spectra.msw.detect_peaks().iloc[:0]
    features = study.spectra.msw.find_features(peaks, study.spectra.msw.common_axis(peaks))
    assert study.score(features["mz"]) == (0, 10, 0)
    assert set(features["found_by"]) == {"batch"}


def test_features_that_blanks_have_are_flagged():
    study = simulate_study(12, strong=6, faint=0, length=3000)
    blanks = simulate_study(3, seed=1, strong=0, faint=0, length=3000).spectra
    blanks = with_peak(blanks, slice(None), study, study.strong[2], 300)
    spectra = xr.concat([study.spectra, blanks.assign_coords(name=("spectrum", ["blank"] * 3))], "spectrum")
    features = features_of(spectra)
    assert_allclose(features.loc[features["in_blank"], "mz"], study.strong[[2]], rtol=5e-4)
    assert len(features) == 6


def test_bins_and_frequency_apply_as_in_grouping():
    study = simulate_study(16, strong=6, faint=6, length=3000)
    assert study.score(features_of(study.spectra, min_frequency=0.8)["mz"]) == (6, 0, 0)
    fixed = features_of(study.spectra, bins=[study.strong[0], 1000])
    assert fixed[["found_by", "spectra"]].values.tolist() == [["bins", 0], ["bins", 16]]


@pytest.fixture(scope="module")
def image():
    study = simulate_study((12, 30), strong=6, faint=8, length=2000, points_per_width=8)
    spectra = study.spectra[np.arange(360) % 17 > 0]
    peaks = spectra.msw.detect_peaks()
    return spectra, peaks, spectra.msw.common_axis(peaks)


def test_patches_give_the_same_features_in_any_order_and_chunking(image):
    spectra, peaks, axis = image
    expected = spectra.msw.find_features(peaks, axis, spectra.msw.study_design())
    assert "patch" in set(expected["found_by"])
    shuffled = spectra[np.random.default_rng(0).permutation(len(spectra))]
    shuffled = shuffled.copy(data=shuffled.chunk(spectrum=37).data)
    again = shuffled.msw.find_features(peaks, shuffled.msw.common_axis(peaks), shuffled.msw.study_design())
    pd.testing.assert_frame_equal(again.compute(), expected, check_exact=True)


def test_finished_patches_are_let_go_though_pixels_are_missing(image):
    spectra, peaks, axis = image
    stage = msw_flow.find_features
    design = spectra.msw.study_design()
    held = []

    def part(start):
        tables = [table[table["spectrum"].between(start, start + 29)] for table in (peaks, design)]
        own_peaks, own_design = (table.assign(spectrum=table["spectrum"] - start) for table in tables)
        return stage.function(spectra[start : start + 30], own_peaks, axis, own_design, stage.parse({}))

    def merge(first, second):
        state = stage.reduction.merge(first, second)
        held.append(len(state["pools"]))
        return state

    reduce(merge, map(part, range(0, len(spectra), 30)))
    assert max(held) <= 8 < design["patches"][0] / 4
    assert held[-1] == 1


def test_a_complete_matrix_measures_faint_cells_and_knows_its_limits():
    study = simulate_study(24, strong=10, faint=30, faint_snr=4.8, noise="white", tailing=0, length=6000)
    peaks = study.spectra.msw.detect_peaks()
    features = study.spectra.msw.group_peaks(peaks, bins=study.faint, tolerance="auto")
    features["fwhm"] = features["mz"] / study.resolving_power
    matrix = study.spectra.msw.feature_matrix(peaks, features, fill="spectra")
    sparse = study.spectra.msw.feature_matrix(peaks, features)
    assert (matrix["detected"] == sparse.notnull()).all()
    assert (matrix == sparse).sum() == sparse.count()
    height = 4.8 * np.sqrt(200 / (10 * np.sqrt(np.pi / np.log(256))))
    measured = study.spectra.msw.feature_matrix(peaks.iloc[:0], features, fill="spectra")
    assert measured.mean() == pytest.approx(height, rel=0.05)
    # Peaks about as tall as the limit are detected about half of the time.
    assert matrix["detection_limit"].median() == pytest.approx(height, rel=0.15)
    assert 0.25 < matrix["detected"].mean() < 0.8


def test_single_ions_do_not_become_features_in_the_mean():
    """The peaks are those of a detector that knows single ions: ten ions have an S/N of 10."""
    rng = np.random.default_rng(0)
    mz = np.linspace(500, 600, 10000)
    ions = rng.poisson(0.004, (3, len(mz))) * rng.gamma(8, 1 / 8, (3, len(mz)))
    ions[:, 1000::2000] = 10
    ions[:, 4000] = 4
    pulses = np.exp(-0.5 * (np.arange(-8, 9) / 2.5) ** 2)
    spectra = xr.DataArray([np.convolve(row, pulses, "same") for row in ions], {"mz": mz}, ("spectrum", "mz"))
    listed = {"spectrum": np.repeat(range(3), 5), "mz": np.tile(mz[1000::2000], 3)}
    peaks = pd.DataFrame(listed).assign(height=10.0, snr=10.0, fwhm=0.06)
    features = spectra.msw.find_features(peaks, spectra.msw.common_axis(peaks))
    assert len(features) <= 6
    assert (features["found_by"] == "spectra").sum() == 5


def test_spikes_that_passed_an_instruments_cut_off_do_not_become_features_in_the_mean():
    rng = np.random.default_rng(0)
    mz = np.linspace(500, 600, 20000)
    amounts = (rng.random((6, len(mz))) < 0.003) * rng.uniform(1, 1.3, (6, len(mz)))
    amounts[:, 4000] = 1
    pulses = np.exp(-0.5 * (np.arange(-6, 7) / 2) ** 2)
    spectra = xr.DataArray(
        [np.convolve(row, pulses, "same") for row in amounts], {"mz": mz}, ("spectrum", "mz")
    )
    no_peaks = pd.DataFrame({"spectrum": [0], "mz": [550.0]}).iloc[:0]
    features = spectra.msw.find_features(no_peaks, spectra.msw.common_axis())
    assert_allclose(features["mz"], [520], atol=0.01)


def drifting_peaks(listed, drift):
    """Ten compounds of unit width in 2,000 spectra. `drift` is their calibration's standard deviation."""
    shifts = np.random.default_rng(0).normal(0, drift, (2000, 1))
    return listed(*(1000 + 20 * np.arange(10) + shifts), fwhm=1.0, snr=50.0)


@pytest.mark.parametrize("snr", [8.5, 50])
def test_the_tails_of_a_drift_are_no_features_but_a_rare_neighbour_is(listed, snr):
    spectra, peaks = drifting_peaks(listed, 0.3)
    rare = peaks.iloc[[0, 10]].assign(mz=lambda rows: rows["mz"] + 1.8)
    features = spectra.msw.find_features(pd.concat([peaks.assign(snr=snr), rare]), spectra.msw.common_axis())
    assert_allclose(features["mz"], [1000, 1001.8, *(1020 + 20 * np.arange(9))], atol=0.1)


@pytest.mark.parametrize(("tail", "kept"), [(0.2, [7.2, 12]), (0.5, [12])])
def test_a_lone_peak_must_stand_out_from_the_tail_that_the_strays_show(listed, tail, kept):
    snr = np.append(4.3 - tail * np.log(np.linspace(0.01, 1, 100)), [7.2, 12])
    lists = [[1000 + 50 * k] for k in range(len(snr))]
    spectra, peaks = listed(*lists, fwhm=1.0, snr=snr)
    assert spectra.msw.find_features(peaks, spectra.msw.common_axis())["snr"].tolist() == kept


def test_a_drift_that_blurs_the_means_gets_a_warning(listed):
    spectra, peaks = drifting_peaks(listed, 0.8)
    with pytest.warns(msw_flow.MswFlowWarning, match="Align the spectra first"):
        features = spectra.msw.find_features(peaks, spectra.msw.common_axis())
    assert len(features) == 10
