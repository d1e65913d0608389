"""The discrete transforms and their users, against definitions written as plain loops."""

import numpy as np
import pytest
import pywt
from numpy.testing import assert_allclose, assert_array_equal

from msw_flow.kernels.dwt.denoise import Shrinkage, denoise
from msw_flow.kernels.dwt.filters import filters
from msw_flow.kernels.dwt.mrd import bounded, extrema_by_derivatives, extrema_by_neighbours, partial_sum
from msw_flow.kernels.dwt.transform import decompose, reconstruct

NAMES = ["haar", "d4", "la8", "c6", "sym5", "db7"]
ORTHOGONAL = [name for name in pywt.wavelist(kind="discrete") if pywt.Wavelet(name).orthogonal]
both_transforms = pytest.mark.parametrize("decimated", [True, False])


def level_matrix(taps, n, level, decimated):
    matrix = np.zeros((n // 2 if decimated else n, n))
    for t in range(len(matrix)):
        for k, tap in enumerate(taps):
            if decimated:
                matrix[t, (2 * t + 1 - k) % n] += tap
            else:
                matrix[t, (t - k * 2 ** (level - 1)) % n] += tap / np.sqrt(2)
    return matrix


def matrices(name, n, levels, decimated):
    """The matrices that give each level's coefficients, and the last scaling coefficients."""
    g = filters(name).scaling
    h = [(-1) ** k * g[len(g) - 1 - k] for k in range(len(g))]
    found, coarse = [], np.eye(n)
    for level in range(1, levels + 1):
        found.append(level_matrix(h, len(coarse), level, decimated) @ coarse)
        coarse = level_matrix(g, len(coarse), level, decimated) @ coarse
    return found, coarse


@both_transforms
@pytest.mark.parametrize("name", NAMES)
def test_transform_is_its_definition_even_where_the_filter_outgrows_the_signal(name, decimated):
    rng = np.random.default_rng(1)
    for _ in range(10):
        levels = int(rng.integers(1, 5))
        y = rng.normal(size=int(rng.integers(1, 6)) * 2**levels if decimated else rng.integers(1, 70))
        details, coarse = decompose(y, filters(name), levels, decimated)
        high, low = matrices(name, len(y), levels, decimated)
        for ours, matrix in zip([*details, coarse], [*high, low], strict=True):
            assert_allclose(ours, matrix @ y, atol=1e-12)


@both_transforms
def test_every_orthogonal_wavelet_keeps_energy_and_inverts(decimated):
    y = np.random.default_rng(2).normal(size=96)
    for name in ORTHOGONAL:
        tolerance = 0.05 if name == "dmey" else 1e-9  # The discrete Meyer filter is a truncated one.
        details, coarse = decompose(y, filters(name), 3, decimated)
        assert sum(part @ part for part in [*details, coarse]) == pytest.approx(y @ y, rel=tolerance), name
        assert_allclose(
            reconstruct(details, coarse, filters(name), decimated), y, atol=tolerance, err_msg=name
        )


def test_names_and_orientation():
    for theirs, ours in {
        "la8": "sym4",
        "s8": "sym4",
        "LA16": "sym8",
        "d4": "db2",
        "d2": "haar",
        "c6": "coif1",
    }.items():
        assert_array_equal(filters(theirs).scaling, filters(ours).scaling)
    assert_allclose(
        filters("d4").scaling * 4 * 2**0.5, np.array([1, 3, 3, 1]) + 3**0.5 * np.array([1, 1, -1, -1])
    )
    for length in range(4, 21, 2):  # Extremal phase: the energy comes as early as it can.
        energy = filters(f"d{length}").scaling ** 2
        assert energy[: length // 2].sum() > 0.9


@both_transforms
@pytest.mark.parametrize("seed", range(12))
def test_denoising_is_its_definition(seed, decimated):
    rng = np.random.default_rng(seed)
    # Not Haar: on a mirrored signal its magnitudes come in pairs, and rounding would break those ties.
    name, soft, window = NAMES[1 + seed % 5], seed % 2 == 0, int(rng.integers(2, 40))
    y = rng.normal(50, 5, int(rng.integers(8, 12)) * 8 - seed % 3)
    quantiles = [(rng.choice([0, 1, 0.37, 0.71]), rng.choice([0.23, 0.59])) for _ in range(3)]
    padded = [*y, *[y[-1]] * (-len(y) % 8)]
    padded = np.array(padded + padded[::-1])
    high, low = matrices(name, len(padded), 3, decimated)
    detail = np.zeros(len(padded))
    for matrix, (local, overall) in zip(high, quantiles, strict=True):
        d = matrix @ padded
        size, kept = [*abs(d), *[abs(d[-1])] * window], np.zeros(len(d))
        for t in range(len(d)):
            limit = np.quantile(size[t - t % window :][:window], local)
            if local < 1 and size[t] > max(limit, np.quantile(abs(d), overall)):
                kept[t] = np.sign(d[t]) * (size[t] - limit * soft)
        detail += matrix.T @ kept
    how = Shrinkage(filters(name), decimated, quantiles, window, soft)
    assert_allclose(denoise(y, how, "detail"), detail[: len(y)], atol=1e-8)
    assert_allclose(denoise(y, how), (detail + low.T @ low @ padded)[: len(y)], atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_detail_sum_is_its_definition(name):
    rng = np.random.default_rng(3)
    for _ in range(6):
        y, levels = rng.normal(9, 1, rng.integers(16, 80)), {int(level) for level in rng.integers(1, 5, 2)}
        m = min((2 ** max(levels) - 1) * (len(filters(name).scaling) - 1) + 1, len(y) - 1)
        padded = np.array([*(y[m - 1 - k] for k in range(m)), *y, *(y[-2 - k] for k in range(m))])
        high, _ = matrices(name, len(padded), max(levels), False)
        expected = sum(high[level - 1].T @ high[level - 1] @ padded for level in levels)[m:-m]
        ours = partial_sum(
            y, filters(name), levels, details=True, smooth=False, reflect=True, decimated=False
        )
        assert_allclose(ours, expected, atol=1e-9)


@both_transforms
@pytest.mark.parametrize("reflect", [True, False])
def test_all_details_and_the_smooth_add_up_to_the_signal(reflect, decimated):
    y = np.random.default_rng(4).normal(100, 1, 101)

    def part(levels, details, smooth):
        how = {"details": details, "smooth": smooth, "reflect": reflect, "decimated": decimated}
        return partial_sum(y, filters("s8"), levels, **how)

    assert_allclose(part([1, 2, 3], True, True), y)
    assert_allclose(part([1, 3], True, False) + part([2], True, False) + part([3], False, True), y)


@pytest.mark.parametrize("level", [1, 2, 3, 4])
def test_extrema_of_one_level_are_their_definition(level):
    y, half = np.random.default_rng(level).normal(size=300), 2 ** (level - 1)
    d1 = np.roll(matrices("haar", 300, level, False)[0][-1] @ y, -half)
    d2 = np.roll(matrices("d4", 300, level, False)[0][-1] @ y, -(3 * half - 1))
    maxima, minima = [], []
    for i in range(299):
        at = i if abs(d1[i]) <= abs(d1[i + 1]) else i + 1
        if d1[i] > 0 > d1[i + 1] and d2[at] > 0.05:
            maxima.append(at)
        if d1[i] < 0 < d1[i + 1] and d2[at] < 0:
            minima.append(at)
    assert maxima
    assert [list(found) for found in extrema_by_derivatives(y, level, 0.05)] == [maxima, minima]


def test_extrema_of_several_levels_and_their_bounds_are_their_definition():
    rng = np.random.default_rng(5)
    for _ in range(200):
        y = rng.integers(0, 4, rng.integers(1, 30)).astype(float)
        varied = [i for i in range(1, len(y) - 1) if np.ptp(y[i - 1 : i + 2])]
        maxima = [i for i in varied if y[i] == y[i - 1 : i + 2].max()]
        minima = [i for i in varied if y[i] == y[i - 1 : i + 2].min()]
        found = extrema_by_neighbours(y)
        assert [list(part) for part in found] == [maxima, minima]
        peaks = {}
        for i in maxima:
            left = max((j for j in minima if j <= i), default=0)
            peaks.setdefault(left, (i, left, min((j for j in minima if j >= i), default=len(y) - 1)))
        assert list(zip(*bounded(*found, len(y)), strict=True)) == list(peaks.values())
