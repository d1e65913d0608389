"""How well `fit_peaks` does, by the measures of benchmarks/fitting.py."""

import numpy as np
import pandas as pd
import pytest

import msw_flow
from msw_flow.simulation.overlaps import SHAPES, simulate_overlaps


@pytest.mark.parametrize("separation", [0.7, 1.0])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_minor_peaks_of_close_pairs_are_found(benchmark, shape, separation):
    scores = benchmark.pairs(shape, separation, count=5, seed=1)
    assert scores["found by detection"] < 0.5
    assert scores["found"] >= 0.9
    assert scores["area error"] <= 0.03
    assert scores["invented"] <= 0.01


@pytest.mark.parametrize("shape", ["gaussian", "two-sided", "exponential", "lorentzian"])
def test_errors_cover_the_truth_from_weak_to_very_strong(benchmark, shape):
    covered = benchmark.coverage(shape, seed=1)
    for name in ("centroid", "height", "area"):
        assert 0.9 <= covered[name] <= 0.985, covered
    assert covered["lowest third"] >= 0.88


@pytest.mark.parametrize(
    "options",
    [{"heights": (1e5, 1e7)}, {"jitter": 0.1}, {"widths": (3, 4)}, {"background": 0.2, "heights": (5, 500)}],
    ids=["very strong", "uneven widths", "few samples", "few ions"],
)
@pytest.mark.parametrize("shape", ["gaussian", "pedestal"])
def test_single_peaks_are_not_split(benchmark, shape, options):
    peaks = benchmark.fitted(simulate_overlaps(5, shape, **options).spectra)
    assert (peaks["fit_status"] == "fitted").mean() > 0.9
    assert (peaks["fit_status"] == "added").mean() <= 0.01


def test_saturated_peaks_are_not_split_and_get_their_true_height(benchmark):
    spectra, truth = simulate_overlaps(3, heights=(500, 30_000))
    peaks = benchmark.fitted(spectra.clip(max=15_000))
    assert set(peaks["fit_status"][peaks["height"] > 1_000]) == {"fitted"}
    clipped = truth[truth["height"] > 20_000].reset_index()
    heights = peaks["height"].to_numpy()[benchmark.partners(clipped, peaks, 0.2)]
    assert np.median(np.abs(heights / clipped["height"] - 1)) < 0.05


def test_one_long_crowd_is_one_cluster_whose_areas_are_shared_out(benchmark):
    spectra, truth = benchmark.crowd(300)
    peaks = spectra.msw.fit_peaks(truth[["spectrum", "mz"]])
    assert len(peaks) == len(truth)
    assert peaks["cluster"].value_counts().max() >= 300
    assert (peaks["area"] / truth["area"] - 1).abs().median() < 0.03


def test_the_baseline_does_not_sink_under_broad_humps(benchmark, shared):
    spectra = msw_flow.open_spectra(shared / "formats/bruker/cell_assay.zip").load()
    curves = spectra.msw.fitted_curves(benchmark.fitted(spectra))
    assert curves["baseline"].min() >= spectra.min()


def test_replicates_of_real_spectra_agree_as_well_after_fitting(benchmark, shared):
    table = pd.DataFrame(benchmark.real(shared, ["maldi_flex", "maldi_serum"])).set_index(["step", "set"])
    before, after = table.loc["detected"], table.loc["fitted"]
    assert after.loc["maldi_flex", "confirmed"] >= before.loc["maldi_flex", "confirmed"]
    assert (after["share"] >= before["share"] - 0.03).all()
    assert after[["weak", "middle", "strong"]].stack().between(0.85, 0.99).all()
    assert not after[["twins", "empty"]].any(axis=None)
