import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msw_flow
from msw_flow import ConfigError, MswFlowWarning
from msw_flow.simulation.isotopes import Ion, deamidated, peak_list, profile, random_digest, unrelated_peaks

benchmark = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/isotopes.py"))

ANGIOTENSIN = "C62H89N17O14"
FIBRINOPEPTIDE = "C66H95N19O26"
INSULIN = "C254H377N65O75S6"
UBIQUITIN = "C378H629N105O118S"
MYOGLOBIN = "C769H1212N210O218S2"


def assert_lists(masses, ions, ppm=5):
    ions = sorted(ions, key=lambda ion: ion.monoisotopic_mz)
    assert masses["charge"].tolist() == [ion.charge for ion in ions]
    assert_allclose(masses["monoisotopic_mz"], [ion.monoisotopic_mz for ion in ions], rtol=ppm * 1e-6)


@pytest.mark.parametrize("method", ["auto", "cwt"])
def test_from_a_profile_to_masses(method):
    ions = [Ion(ANGIOTENSIN, 1, 300), Ion(FIBRINOPEPTIDE, 2, 100), Ion(INSULIN, 4, 200)]
    spectra = profile(ions, 20_000)
    peaks = spectra.msw.detect_peaks(method=method, **{"scales": [1, 2, 3, 4, 6]} if method == "cwt" else {})
    labelled = spectra.msw.deisotope(peaks)
    assert_frame_equal(labelled[peaks.columns], peaks)
    masses = spectra.msw.mass_list(peaks)
    assert_lists(masses, ions)
    assert_frame_equal(masses, spectra.msw.mass_list(labelled))
    assert_allclose(masses["neutral_mass"], [1569.6696, 1295.6775, 5729.6009], rtol=5e-6)
    within = 0.06 if method == "auto" else 0.15  # cwt misses half of insulin's isotopes.
    assert_allclose(masses["intensity"], [ions[k].isotopes()[1].sum() for k in (1, 0, 2)], rtol=within)
    steps = (labelled["centroid"] - labelled["monoisotopic_mz"]) * labelled["charge"]
    assert (steps - 1.003 * labelled["isotope"]).abs().max() < 0.1


@pytest.mark.parametrize(
    "ions",
    [
        [Ion(ANGIOTENSIN, 1, 500), deamidated(Ion(ANGIOTENSIN, 1, 500), 0.8)],
        [Ion(ANGIOTENSIN, 1, 500), Ion("C62H91N17O14", 1, 400)],
        [Ion(ANGIOTENSIN, 1, 500), Ion("C124H178N34O28", 2, 400)],  # A dimer at the same m/z.
        [Ion("C124H178N34O28", 2, 300), Ion("C186H269N51O42", 3, 400)],
    ],
    ids=["deamidated", "two hydrogens", "dimer", "charges 2 and 3"],
)
def test_overlapping_patterns_share_their_peaks_out(blank, ions):
    masses = blank().msw.mass_list(peak_list(ions, 15_000)).sort_values(["charge", "mz"])
    assert masses["charge"].tolist() == [ion.charge for ion in ions]
    assert_allclose(masses["monoisotopic_mz"], [ion.monoisotopic_mz for ion in ions], rtol=10e-6)
    assert_allclose(masses["intensity"], [ion.isotopes()[1].sum() for ion in ions], rtol=0.2)


@pytest.mark.parametrize("ion", [Ion(UBIQUITIN, 7, 60), Ion(MYOGLOBIN, 17, 300)])
def test_a_monoisotopic_peak_too_weak_to_see_is_inferred(blank, ion):
    labelled = blank().msw.deisotope(peak_list([ion], 150_000))
    assert labelled["isotope"].min() > 0
    assert_lists(blank().msw.mass_list(labelled), [ion])


def test_negative_ions_by_label_or_by_request(blank):
    ion = Ion(FIBRINOPEPTIDE, -2)
    peaks = peak_list([ion], 30_000)
    for masses in (
        blank(polarity=["negative"]).msw.mass_list(peaks),
        blank(polarity=["positive"]).msw.mass_list(peaks, ion_mode="negative"),
        blank().msw.mass_list(peaks, charges=[-1, -2]),
    ):
        assert_lists(masses, [ion])
        assert masses["neutral_mass"].item() == pytest.approx(1569.6696, abs=0.005)


def test_only_the_charges_given_or_resolved_are_tried(blank):
    ions = [Ion(ANGIOTENSIN, 1), Ion(INSULIN, 3)]
    peaks = peak_list(ions, 20_000)
    assert_lists(blank().msw.mass_list(peaks, charges=3), ions[1:])
    assert 3 not in blank().msw.mass_list(peaks.assign(fwhm=0.3))["charge"].tolist()


@pytest.mark.parametrize(
    ("composition", "formula"),
    [
        ("glycans", "C84H138N6O62"),
        ("lipid", "C44H84NO8P"),
        ("Small molecules", "C10H16N5O13P3"),
        ("C2H4O", "C200H402O101"),
        ("C12H6Cl4", "C12H6Cl4"),
        ("C34H32FeN4O4", "C34H32FeN4O4"),
    ],
)
def test_other_compositions(blank, composition, formula):
    ion = Ion(formula, 1, 1000)
    labelled = blank().msw.deisotope(peak_list([ion], 30_000), composition=composition)
    assert labelled["envelope"].notna().all()
    assert_lists(blank().msw.mass_list(labelled), [ion])


def test_isotopes_drawn_together_in_a_trap_stay_one_envelope(blank):
    peaks = peak_list([Ion(FIBRINOPEPTIDE, 2, 5000)], 60_000)
    peaks["mz"] -= 0.0018 * np.arange(len(peaks))
    assert blank().msw.deisotope(peaks)["isotope"].tolist() == list(range(len(peaks)))


def test_fragments_lack_the_isotopes_that_isolation_cut_off(blank):
    ions = [ion._replace(height=5_000) for ion in random_digest(30, [1], (600, 1200))]
    mz = np.array([ion.monoisotopic_mz for ion in ions])
    first_two = peak_list(ions, 50_000).loc[
        lambda peaks: np.abs(peaks["mz"].values[:, None] - mz - 0.5).min(1) < 0.6
    ]
    window = {"precursor_mz": [700.0], "precursor_charge": [2.0], "isolation_mz": [700.0]}
    assert_lists(blank(**window, isolation_upper=[0.7]).msw.mass_list(first_two), ions)
    assert len(blank(**window, isolation_upper=[5.0]).msw.mass_list(first_two)) < len(ions) / 2


def test_the_tallest_peaks_of_real_orbitrap_scans_are_in_envelopes(shared):
    """The trap has drawn the base peak's isotopes together, and the fragments' were isolated narrowly."""
    spectra = msw_flow.open_spectra(
        shared / "formats/mzml/orbitrap_three_scans.mzML.gz", ms_level="all"
    ).load()
    labelled = spectra.msw.deisotope(spectra.msw.detect_peaks()).sort_values("height", ascending=False)
    assert labelled[["charge", "isotope"]].iloc[0].tolist() == [2, 0]
    assert labelled.groupby("spectrum").head(20)["envelope"].notna().mean() > 0.75


def test_fine_structure_belongs_to_its_ion(blank):
    ion = Ion(ANGIOTENSIN, 1, 10_000)
    main = peak_list([ion], 500_000)
    sulfur = main[:3].assign(mz=main["mz"] + 1.9958, height=0.09 * main["height"], snr=0.09 * main["snr"])
    labelled = blank().msw.deisotope(pd.concat([sulfur, main]))
    assert labelled["isotope"][:3].tolist() == [2, 3, 4]
    assert_lists(blank().msw.mass_list(labelled), [ion], ppm=0.2)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_intensity_and_the_order_of_rows_change_nothing(blank, factor):
    peaks = peak_list(random_digest(60, [1, 2, 3], (500, 900)), 30_000)
    expected = blank().msw.mass_list(peaks)
    masses = blank().msw.mass_list(peaks.assign(height=peaks["height"] * factor)[::-1])
    assert len(expected) > 50
    for name in ("monoisotopic_mz", "charge", "score"):
        assert_allclose(masses[name], expected[name], rtol=1e-6)
    assert_allclose(masses["intensity"], expected["intensity"] * factor, rtol=1e-6)


def test_min_score_is_a_floor_on_the_scores(blank):
    peaks = peak_list(random_digest(60), 15_000)
    labelled = blank().msw.deisotope(peaks)
    strict = blank().msw.mass_list(labelled, min_score=12)
    assert 0 <= labelled["envelope_score"].min() < 12 <= strict["score"].min()


def test_simulated_sets_are_listed_well():
    scores = {row["set"]: row["F1"] for row in benchmark["simulated"](["msw-flow"])}
    assert min(scores.values()) > 0.9, scores


@pytest.mark.parametrize(("count", "resolving_power"), [(300, 5_000), (3_000, 20_000), (1_000, 200_000)])
def test_unrelated_peaks_give_under_one_envelope_in_a_hundred(blank, count, resolving_power):
    peaks = benchmark["joined"](unrelated_peaks(count, resolving_power, seed) for seed in range(10, 13))
    assert len(blank(3).msw.mass_list(peaks)) < 0.01 * len(peaks)


@pytest.mark.parametrize("kind", ["linear", "crowded", "blank"])
def test_linear_mode_gives_no_envelopes_and_says_why(kind):
    spectra = msw_flow.simulate_spectra(2, kind)
    peaks = spectra.msw.detect_peaks(false_peaks=20)
    with pytest.warns(MswFlowWarning, match="not resolved"):
        labelled = spectra.msw.deisotope(peaks)
    assert not labelled["isotopes_resolved"].any()
    assert labelled[["envelope", "isotope", "monoisotopic_mz"]].isna().all(axis=None)
    with pytest.warns(MswFlowWarning, match="not resolved"):
        assert spectra.msw.mass_list(labelled).empty


@pytest.mark.filterwarnings("ignore:Isotopes are not resolved")
@pytest.mark.parametrize("sign", [1, -1])
def test_multiply_charged_ions_of_a_taller_peak_are_marked(blank, sign):
    rows = [  # Mass, charge, height.
        (12_000, 1, 100),
        (12_000, 2, 40),
        (12_000, 3, 10),
        (12_000, 4, 5),  # Not the doubly charged ion of the doubly charged ion.
        (15_000, 1, 10),
        (15_000, 2, 50),  # Taller than its parent would be.
        (12_030, 2, 20),  # With no parent.
    ]
    mass, charge, height = np.transpose(rows)
    peaks = pd.DataFrame({"spectrum": 0, "mz": mass / charge + sign * 1.007, "height": height, "fwhm": 1.0})
    labelled = blank().msw.deisotope(peaks, ion_mode="positive" if sign > 0 else "negative")
    assert labelled["charge"].fillna(0).tolist() == [0, 2 * sign, 3 * sign, 0, 0, 0, 0]
    assert labelled["parent_mz"].dropna().tolist() == [peaks["mz"][0]] * 2


@pytest.mark.filterwarnings("ignore:Isotopes are not resolved")
def test_doubly_charged_ions_are_told_from_strangers_on_a_bent_axis(blank):
    """As on a real linear axis, the ions lie from a FWHM too low to a little too high."""
    rng = np.random.default_rng(0)
    mz = np.exp(rng.uniform(np.log(2_000), np.log(12_000), 200))
    height = 10 * (1 + rng.pareto(1, len(mz)))
    parents = np.flatnonzero((mz > 4_200) & (height > 30))
    offset = 0.9 - 8_000 / mz[parents] + rng.normal(0, 0.05, len(parents))
    mz = np.r_[mz, (mz[parents] + 1.007) / 2 * (1 + offset / 800)]
    height = np.r_[height, height[parents] / 3]
    peaks = pd.DataFrame({"spectrum": 0, "mz": mz, "height": height, "fwhm": mz / 800, "snr": height})
    parent_mz = blank().msw.deisotope(peaks)["parent_mz"]
    assert (parent_mz[200:] == mz[parents]).mean() >= 0.9
    assert parent_mz[:200].notna().mean() <= 0.03


ODD = st.sampled_from([np.nan, np.inf, -1.0, 0.0, 1e-3, 0.05, 1.0, 30.0, 1e12])
PLACES = st.sampled_from([np.nan, -5.0, 0.0, 0.5, 1000.0, 1000.5, 1001.003, 1002.006, 3e5])


@pytest.mark.filterwarnings("ignore:Isotopes are not resolved", "error::RuntimeWarning")
@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(st.tuples(PLACES, ODD, ODD, ODD), max_size=12))
def test_any_table_keeps_its_rows(rows):
    spectra = xr.DataArray(np.zeros((2, 2)), {"mz": [0.0, 1.0]}, ("spectrum", "mz"))
    peaks = pd.DataFrame(rows, columns=["mz", "height", "fwhm", "snr"], dtype=float).assign(spectrum=1)
    labelled = spectra.msw.deisotope(peaks)
    assert_frame_equal(labelled[peaks.columns], peaks)
    masses = spectra.msw.mass_list(labelled)
    assert masses["envelope"].tolist() == sorted(labelled["envelope"].dropna().unique())
    assert np.isfinite(masses[["neutral_mass", "intensity", "score"]]).all(axis=None)


def test_a_label_called_charge_is_kept(blank):
    peaks = peak_list([Ion(ANGIOTENSIN)], 20_000).assign(charge="lot 7")
    spectra = blank(charge=["lot 7"])
    labelled = spectra.msw.deisotope(peaks)
    assert_frame_equal(spectra.msw.deisotope(labelled), labelled)
    for table in (labelled, spectra.msw.mass_list(labelled)):
        assert table.loc[0, ["charge", "charge_label"]].tolist() == [1, "lot 7"]


def test_wrong_calls_name_the_remedy(blank):
    peaks = peak_list([Ion(ANGIOTENSIN)], 20_000)
    for table, options, message in [
        (peaks.drop(columns="fwhm"), {}, "Detect with shape"),
        (blank().msw.mass_list(peaks), {}, "mass list already"),
        (peaks, {"composition": "peptid"}, "Did you mean 'peptide'"),
        (peaks, {"charges": [1, -1]}, "all positive or all negative"),
        (peaks, {"charges": -1, "ion_mode": "positive"}, "Change one of them"),
    ]:
        with pytest.raises(ConfigError, match=message):
            blank().msw.deisotope(table, **options)


@pytest.mark.filterwarnings("ignore:Isotopes are not resolved")
def test_real_linear_spectra_have_no_envelopes_and_more_charged_ions_than_chance(shared):
    for row in benchmark["linear_mode"](shared):
        assert row["envelopes"] == 0
        assert row["multiply charged"] > 4 * row["by chance"]


def test_real_spectra(shared):
    table = pd.DataFrame(benchmark["real"](["msw-flow"], shared)).set_index("set")
    digests = table.filter(like="digest", axis=0)
    assert digests["found"].min() >= 0.94
    assert digests["mistaken"].max() <= 0.02
    assert table.loc["overlapping_patterns", "F1"] >= 0.9
    assert table["same"].sum() >= 0.82 * table["listed"].sum()
    assert table["other"].sum() <= 0.04 * table["listed"].sum()
