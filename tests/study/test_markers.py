import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from msw_flow import MswFlowWarning
from msw_flow.kernels.study.statistics import compare_groups, follow_trend


def matrix_of(values, **labels):
    """A matrix, and its design."""
    coords = {name: ("spectrum", np.asarray(column)) for name, column in labels.items()}
    coords["name"] = ("spectrum", [f"s{k:03d}" for k in range(len(values))])
    design = xr.DataArray(np.ones((len(values), 2)), coords, ("spectrum", "mz")).msw.study_design()
    features = np.arange(values.shape[1])
    coords |= {"feature": features, "mz": ("feature", 1000.0 + features)}
    return xr.DataArray(values, coords, ("spectrum", "feature")), design


def replicated(rng, samples=12, features=200):
    """Samples that differ by 40%, each measured three times to 3%."""
    levels = np.geomspace(10, 1000, features) * rng.lognormal(0, 0.4, (samples, features))
    return levels.repeat(3, axis=0) * rng.lognormal(0, 0.03, (3 * samples, features))


SAMPLE = np.arange(12).repeat(3)
GROUP = np.array(["a", "b"]).repeat(18)


def test_the_tests_are_scipys():
    values = np.random.default_rng(0).normal(size=(14, 30)) * np.linspace(1, 3, 14)[:, None]
    level = np.repeat([0, 1], [5, 9])
    both = [stats.ttest_ind(values[:5], values[5:], equal_var=equal).pvalue for equal in (True, False)]
    assert_allclose(compare_groups(values, level).p_value, np.maximum(*both))
    level = np.arange(14) // 3
    expected = np.array([stats.spearmanr(column, level) for column in values.T])
    tested = follow_trend(values, level)
    assert_allclose([tested.effect_size, tested.p_value], expected.T, atol=1e-12)
    assert follow_trend(np.arange(4.0)[:, None], np.arange(4)).p_value == pytest.approx(2 / 24)


def test_an_outlier_is_flagged_and_left_out_of_its_sample():
    values = replicated(np.random.default_rng(0))
    values[4] = values[4, ::-1]
    values[9] = np.nan
    matrix, design = matrix_of(values, isolate=SAMPLE, group=GROUP)
    assert matrix.msw.replicate_agreement(design).query("outlier")["spectrum"].tolist() == [4, 9]
    samples = matrix.msw.merge_replicates(design)
    assert len(samples) == 12
    assert_allclose(samples[samples["isolate"] == 1][0], values[[3, 5]].mean(axis=0))
    assert samples["group"].values.tolist() == np.where(samples["isolate"] < 6, "a", "b").tolist()


def test_markers_are_ranked_with_their_size_and_direction():
    values = replicated(np.random.default_rng(1))
    dose = np.tile([0, 1, 3, 10, 30, 100], 2).repeat(3)
    values[GROUP == "b", 150] *= 16
    values[:, 160] *= 100 / (1 + dose)
    values *= np.where(GROUP == "a", 1, 2)[:, None]  # As normalising to a sum that a marker dominates does.
    matrix, design = matrix_of(values, isolate=SAMPLE, group=GROUP, dose=dose)
    markers = matrix.msw.find_markers(design).query("significant").set_index("label")
    columns = ["feature", "test", "highest_in", "lowest_in", "samples"]
    assert markers.loc["group", columns].tolist() == [150, "groups", "b", "a", 12]
    assert markers.loc["dose", columns].tolist() == [160, "trend", "0", "100", 12]
    assert markers.loc["group", "log2_fold_change"] == pytest.approx(4, abs=0.8)
    assert markers.loc["dose", "effect_size"] < -0.9
    assert len(matrix.msw.find_markers(design, rescale=False).query("significant")) > 20


def test_shuffled_labels_give_no_markers_unless_replicates_pass_for_samples():
    rng = np.random.default_rng(2)
    values = replicated(rng)
    values[:, ::4] *= (rng.random((12, 50)) < 0.8).repeat(3, axis=0)  # Some compounds are there or not.
    alarms = 0
    for _ in range(40):
        matrix, design = matrix_of(values, isolate=SAMPLE, group=rng.permutation(GROUP[::3]).repeat(3))
        alarms += matrix.msw.find_markers(design)["significant"].any()
    assert alarms <= 4
    assert matrix.msw.find_markers(design.assign(sample=design["name"]))["significant"].sum() > 10


def test_blanks_and_unlabelled_samples_take_no_part():
    values = replicated(np.random.default_rng(3))[::3]
    matrix, design = matrix_of(values, group=[*"aaaabbbb", "c", "", "blank", "blank"])
    assert set(matrix.msw.find_markers(design)["samples"]) == {8}


def test_too_few_samples_are_explained():
    matrix, design = matrix_of(
        replicated(np.random.default_rng(4), 2), isolate=SAMPLE[:6], group=GROUP[15:21]
    )
    with pytest.warns(MswFlowWarning, match="too few samples.*'group'"):
        assert matrix.msw.find_markers(design).empty


def test_any_order_and_chunking_gives_the_same_samples_and_markers(no_compute):
    matrix, design = matrix_of(replicated(np.random.default_rng(5)), isolate=SAMPLE, group=GROUP)
    shuffled = matrix[np.random.default_rng(0).permutation(36)]
    with no_compute():
        lazy = shuffled.copy(data=shuffled.chunk(spectrum=5).data)
        samples, markers = lazy.msw.merge_replicates(design), lazy.msw.find_markers(design)
    xr.testing.assert_equal(samples.compute(), matrix.msw.merge_replicates(design))
    pd.testing.assert_frame_equal(markers.compute(), matrix.msw.find_markers(design), check_exact=True)
