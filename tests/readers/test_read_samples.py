"""Files from real instruments and converters, against the figures of other readers."""

import json

import numpy as np
import pytest

from msw_flow import InputError, MswFlowWarning, detect_peaks
from msw_flow.kernels.centroid_check import looks_centroided
from msw_flow.readers import open_spectra


@pytest.mark.parametrize("folder", ["bruker", "ciphergen", "imzml", "mmass", "mzml", "mzxml", "text"])
def test_samples_read_to_their_figures(shared, folder):
    samples = json.loads((shared / "formats/expected.json").read_text())
    samples = [sample for sample in samples if sample["path"].startswith(f"{folder}/")]
    assert samples
    for sample in samples:
        path = shared / "formats" / sample["path"]
        if not sample["n_spectra"]:
            with pytest.raises(InputError, match="no spectra"):
                open_spectra(path)
            continue
        found = open_spectra(path).compute()
        axes = np.broadcast_to(found.mz, found.shape)
        spectra = [(mz[~np.isnan(mz)], y[~np.isnan(mz)]) for mz, y in zip(axes, found.values, strict=True)]
        assert len(open_spectra(path, ms_level="all")) == sample["n_spectra"], path
        assert (len(found), found.count()) == (sample["n_ms1"], sample["n_ms1_points"]), path
        for (mz, y), figures in ((spectra[0], sample["first_ms1"]), (spectra[-1], sample["last_ms1"])):
            expected = [figures[key] for key in ("mz_first", "mz_last", "mz_at_max")]
            assert [mz[0], mz[-1], mz[y.argmax()]] == pytest.approx(expected, rel=1e-7), path
            assert y.sum() == pytest.approx(figures["intensity_sum"], rel=1e-6), path
        if "pixels" in sample:
            assert np.column_stack([found.x, found.y]).tolist() == [p[:2] for p in sample["pixels"]], path
        if sample["ms1_kind"] == "profile":
            assert len(detect_peaks(found[:2], method="cwt")), path
        else:
            with pytest.raises(InputError, match="profile data"):
                detect_peaks(found, method="cwt")
        claims = np.broadcast_to(found.coords.get("centroided", False), len(found))
        verdicts = {
            looks_centroided(np.sort(mz), y[np.argsort(mz)], bool(claim))
            for (mz, y), claim in zip(spectra, claims, strict=True)
            if len(mz)
        }
        assert verdicts == {sample["ms1_kind"] == "centroid"}, path


@pytest.mark.parametrize(
    ("raw", "export", "ppm"),
    [
        ("bruker_cubic", "bruker_cubic_export.mzXML", 0.1),
        ("bruker_lift/100 fmol BSA", "bruker_lift/100 fmol BSA.mzML", 0.3),
    ],
)
def test_bruker_calibrations_agree_with_brukers_export(shared, raw, export, ppm):
    found, expected = (
        open_spectra(shared / "more-formats" / name, ms_level="all", layout="separate").compute()
        for name in (raw, export)
    )
    found, expected = (one.sortby(one.sum("sample")) for one in (found, expected))
    np.testing.assert_array_equal(found, expected)
    np.testing.assert_allclose(found.mz, expected.mz, rtol=ppm * 1e-6)
    if "lift" in raw:
        np.testing.assert_array_equal(found.ms_level, expected.ms_level)
        np.testing.assert_allclose(found.precursor_mz, expected.precursor_mz, atol=2e-4)


@pytest.mark.parametrize(
    ("raw", "export"),
    [("linear_two_spots/0_A1", "compassxport_linear"), ("reflector_hpc", "compassxport_reflector_hpc")],
)
def test_quadratic_calibrations_agree_with_brukers_export(shared, raw, export):
    found = open_spectra(shared / "formats/bruker" / raw).mz.values
    expected = open_spectra(shared / f"formats/mzxml/{export}.mzXML").mz.values  # Without the zeros.
    nearest = found[np.interp(expected, found, np.arange(len(found))).round().astype(int)]
    ppm = 1e6 * np.abs(nearest / expected - 1)
    fading_in = (expected > 734) & (expected < 736.6)
    assert ppm[~fading_in].max() < 0.1
    assert ppm.max() < 41


def test_an_analyze_image_and_a_mass_list(shared):
    with pytest.warns(MswFlowWarning, match="steps back"):
        image = open_spectra(shared / "more-formats/analyze75")
    assert image.shape == (9, 44538)
    assert image.mz.values[[0, -1]] == pytest.approx([928.635925, 3010.869873])
    assert image.sum("mz").values[[0, -1]].tolist() == [408892, 347721]
    masses = open_spectra(shared / "more-formats/dataanalysis_masslist.ascii")
    assert (masses.shape, masses.values.sum()) == ((1, 21507), 173_779_946_789)
