"""The kernels against their definitions and against R's results."""

import json
from itertools import pairwise

import numpy as np
import pytest

from msw_flow.kernels.maxima import block_maxima, window_sizes
from msw_flow.kernels.ridges import Walk, pack, track
from msw_flow.kernels.wavelets import Wavelets


@pytest.mark.parametrize("mirror", [True, False])
@pytest.mark.parametrize("n", [20, 777, 4096, 30001])
def test_transform_is_the_circular_sum(n, mirror):
    y = np.random.default_rng(n).normal(size=n)
    wavelets = Wavelets((1.0, 3.3, 20.0, 64.0), mirror=mirror)
    scales = wavelets.fitting(n, warn=False)
    padded = np.pad(y, (0, wavelets.period(n) - n), "symmetric" if mirror else "edge")
    for scale, row in zip(scales, wavelets.transform(y, scales), strict=True):
        taps = wavelets.mother.daughter(scale)
        wrapped = np.pad(padded, (len(taps) // 2, len(taps)), "wrap")
        np.testing.assert_allclose(row, np.correlate(wrapped, taps)[:n], atol=1e-11)


@pytest.mark.parametrize("window", [4.0, 5.0, 7.6, 31.0])
def test_block_maxima_equal_their_definition(window):
    rng, width = np.random.default_rng(0), int(window)
    for _ in range(200):
        y = rng.integers(0, 30, rng.integers(1, 150)).astype(float)
        found = set()
        for start in [*range(0, len(y), width), *range(-(width // 2), len(y), width)]:
            block = np.clip(np.arange(start, start + width), 0, len(y) - 1)
            if y[block].max() > max(y[block[0]], y[block[-1]]):
                found.add(block[y[block].argmax()])
        marks = sorted(found)
        for a, b in pairwise(marks):
            if b - a < window:
                found.discard(a if y[a] <= y[b] else b)
        assert block_maxima(y, window, 20.0).tolist() == sorted(i for i in found if y[i] >= 20)


def test_window_sizes():
    sizes = window_sizes(np.array([0, 9, 0, 5, 0, 3, 0, 1, 0, 0, 0, 0.0]))
    assert sizes[sizes > 0].tolist() == [12, 10, 8, 6]


def test_ridges_equal_those_of_r(shared):
    spectra = np.load(shared / "reference/synthetic.npz")
    cases = json.loads((shared / "reference/synthetic.json").read_text())
    cases = [case for case in cases if case["function"] == "getRidge"]
    assert cases
    for case in cases:
        args, y = case["r_args"], spectra[case["input"]][1].copy()
        scales = np.array(args["scales"], float)
        rows = Wavelets(tuple(scales)).transform(y, tuple(scales))
        marks = [block_maxima(row, max(2 * s + 1, 5.0), 0.0) for s, row in zip(scales, rows, strict=True)]
        reach = scales // 2 if args.get("scaleToWinSize") == "halve" else 2 * scales + 1
        reach = np.maximum(reach, args.get("minWinSize", 5)).astype(np.int64)
        levels = np.arange(len(scales))[::-1].copy()
        walk = Walk(levels, scales, reach, np.zeros(len(scales), bool), args.get("gapTh", 3))
        paths = track(*pack(marks), len(y), walk)
        assert [path[path >= 0].tolist() for path in paths] == [
            np.atleast_1d(ridge).tolist() for ridge in case["expect"]["index"]
        ]
