"""Detection on one spectrum, against R's results and planted peaks."""

import json
import tarfile

import numpy as np
import pytest

from msw_flow.kernels.detect import Settings, detect
from msw_flow.kernels.noise import quantile


def positions(y, **options):
    verdicts = detect(y, Settings(**options))
    return verdicts.position[verdicts.accepted].tolist()


@pytest.mark.filterwarnings("ignore:Scales")
@pytest.mark.parametrize("every", [False, True])
@pytest.mark.parametrize("name", ["synthetic", "real"])
def test_reference_cases(shared, name, every):
    spectra = np.load(shared / f"reference/{name}.npz")
    cases = json.loads((shared / f"reference/{name}.json").read_text())
    cases = [c for c in cases if c["function"] == "peakDetectionCWT" and "refine" not in c["options"]]
    assert cases
    for case in cases:
        found = detect(spectra[case["input"]][1], Settings(**case["options"]), every)
        keep, expect, label = found.accepted, case["expect"], f"{case['input']} {case['options']}"
        np.testing.assert_array_equal(found.position[keep], expect["index"], label)
        for column in ("center_index", "scale", "coefficient", "snr"):
            np.testing.assert_allclose(
                getattr(found, column)[keep], expect[column], 1e-7, 1e-6, err_msg=label
            )
        candidates = found.position[found.passes_ridge & found.passes_edge]
        np.testing.assert_array_equal(candidates, expect["candidates"], label)
        assert len(found.position) == expect["ridge_count"], label


def test_species(shared):
    expected = json.loads((shared / "reference/species_peaks.json").read_text())
    with tarfile.open(shared / "formats/bruker/species.tar.gz") as archive:
        fids = {m.name: archive.extractfile(m).read() for m in archive if m.name.endswith("/fid")}
    assert {name: positions(np.frombuffer(fid, "<i4")) for name, fid in fids.items()} == expected


@pytest.mark.parametrize("factor", [1e-9, 1, 1e9])
@pytest.mark.parametrize("options", [{}, {"scales": (2, 4, 8, 16, 32)}])
def test_peaks_far_along_a_long_spectrum_are_found_once(factor, options):
    x = np.arange(300_000)
    y = sum(np.exp(-0.5 * ((x - centre) / 8) ** 2) for centre in (99_999, 199_999))
    assert positions(y * factor, **options) == [99_999, 199_999]


@pytest.mark.filterwarnings("ignore:Scales")
@pytest.mark.parametrize("n", [1, 2, 10, 2000])
@pytest.mark.parametrize("level", [-3.0, 0.0, 7.0])
def test_a_constant_has_no_peaks(n, level):
    assert positions(np.full(n, level)) == []


@pytest.mark.parametrize("share", [0.5, 0.95])
def test_quantile(share):
    rng = np.random.default_rng(0)
    for n in range(1, 200):
        values = rng.integers(0, 40, n).astype(float)
        assert quantile(values, share) == pytest.approx(np.quantile(values, share))
