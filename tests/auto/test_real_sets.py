"""What method auto is held to on instruments' spectra with an independent truth."""

import runpy
from types import SimpleNamespace

import pytest

import msw_flow

FOURIER = {"least": {"recall": 0.98}, "most": {"unlisted": 0.01, "ppm95": 1}}
DIGEST = {"least": {"recall": 1}, "most": {"extra": 0.05}}
HELD_TO = {
    "ft_ltqft": FOURIER,
    "ft_ltq_orbitrap": FOURIER,
    "ft_lumos_ms2": FOURIER,
    "ft_elite": FOURIER | {"most": {"unlisted": 0.01, "ppm95": 1.6}},
    "tof_sparse": {"least": {"recall": 1, "confirmed": 90, "share": 0.55}},
    "maldi_serum": {"least": {"confirmed": 131, "share": 0.73}},
    "maldi_flex": {"least": {"recall": 0.91, "confirmed": 148, "share": 0.8}},
    "maldi_glycans": {"least": {"confirmed": 200, "share": 0.66}},
    "digest_lysozyme": DIGEST,
    "digest_myoglobin": DIGEST,
    # Its envelopes hold isotopes of two species that the truth leaves out, and these count as extra.
    "polymer_side_lobes": {"least": {"recall": 1}, "most": {"extra": 0.45}},
    "native_protein": {"most": {"peaks": 70}},
    "overlapping_patterns": {},
}


@pytest.fixture(scope="module")
def scorer(shared):
    return SimpleNamespace(**runpy.run_path(str(shared / "real/score.py")))


@pytest.mark.parametrize("name", HELD_TO)
def test_peaks(shared, scorer, name):
    data, spectra = scorer.load(shared / f"real/{name}.npz")
    result = scorer.score(data, spectra.msw.detect_peaks())
    assert result["twins"] == result["empty"] == 0
    for measure, least in HELD_TO[name].get("least", {}).items():
        assert result[measure] >= least, measure
    for measure, most in HELD_TO[name].get("most", {}).items():
        assert result[measure] <= most, measure


@pytest.mark.parametrize("name", ["maldi_flex", "maldi_serum"])
def test_replicates_agree_within_their_errors(shared, scorer, name):
    data, spectra = scorer.load(shared / f"real/{name}.npz")
    assert all(0.85 <= third <= 0.99 for third in scorer.error_coverage(data, spectra.msw.detect_peaks()))


@pytest.mark.parametrize(
    "name",
    [
        "bruker/reflector_hpc",
        "bruker/flat_hpc_flag_only",
        "ciphergen/W924A.xml",
        "imzml/Example_Continuous.imzML",
        "mzml/sciex_param_groups.mzML",
        "mzxml/qexactive_zlib32.mzXML",
    ],
)
def test_no_twins_and_no_empty_rows(shared, scorer, name):
    peaks = msw_flow.open_spectra(shared / "formats" / name).compute().msw.detect_peaks()
    assert len(peaks)
    assert scorer.nonsense(peaks) == {"twins": 0, "empty": 0}
