import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msw_flow
from msw_flow import ConfigError
from msw_flow.simulation.isotopes import Ion, peak_list
from msw_flow.stages.masses import compounds

GLUCOSE = "C6H12O6"
# Glucose with H (2 ppm high), with Na, and less H; choline; and nothing.
PEAKS = pd.DataFrame({"spectrum": 0, "mz": [181.071026, 203.05261, 179.05611, 104.10699, 300], "fwhm": 0.002})
TABLE = "name,formula,mass\nglucose,C6H12O6,180.16\ncholine,C5H14NO+,\n"


def names(table, column="compound"):
    return table[column].fillna("").tolist()


def test_adducts_and_errors(blank):
    found = blank().msw.annotate_peaks(PEAKS, compounds={"glucose": GLUCOSE}, adducts=["[M+H]+", "[M+Na]+"])
    assert_frame_equal(found[PEAKS.columns], PEAKS)
    assert names(found, "adduct") == ["[M+H]+", "[M+Na]+", "", "", ""]
    assert found["error_ppm"][:2].tolist() == pytest.approx([2, 0], abs=0.02)
    assert found["expected_mz"][0] == pytest.approx(181.070665, abs=1e-6)
    assert not any(names(blank().msw.annotate_peaks(PEAKS, compounds={"glucose": GLUCOSE}, tolerance=1.9)))


def test_the_polarity_chooses_among_adducts(blank):
    spectra = blank(2, polarity=["positive", "negative"])
    peaks = pd.concat([PEAKS, PEAKS.assign(spectrum=1)])
    for adducts in (None, ["[M+H]+", "[M-H]-"]):
        found = spectra.msw.annotate_peaks(peaks, compounds={"glucose": 180.06339}, adducts=adducts)
        assert found.dropna(subset="adduct")[["spectrum", "adduct"]].values.tolist() == [
            [0, "[M+H]+"],
            [1, "[M-H]-"],
        ]


def test_the_nearest_match_is_given_and_the_others_are_named(blank):
    known = {"near": 180.0640, "glucose": GLUCOSE} | {f"isomer {k}": GLUCOSE for k in range(6)}
    row = blank().msw.annotate_peaks(PEAKS, compounds=known).iloc[0]
    assert row["compound"] == "near"
    assert row["other_matches"].startswith("glucose [M+H]+ (+2.0 ppm); isomer 0")
    assert row["other_matches"].endswith("; 2 more")


def test_envelopes_are_matched_by_monoisotopic_mass_and_charge(blank):
    ion = Ion("C66H95N19O26", 2, 1000)
    peaks = peak_list([ion], 30_000)
    known = {
        "peptide": ion.formula,
        "at its isotope": 2 * peaks["mz"][1] - 2.0146,
        "at half": peaks["mz"][0] - 1.0073,
    }
    labelled = blank().msw.deisotope(peaks)
    for table in (labelled, blank().msw.mass_list(labelled)):
        found = blank().msw.annotate_peaks(table, compounds=known)
        assert set(zip(found["compound"], found["adduct"], strict=True)) == {("peptide", "[M+2H]2+")}
        assert found["other_matches"].isna().all()


def test_a_broad_peak_is_matched_by_average_mass(blank):
    peaks = pd.DataFrame({"spectrum": 0, "mz": [8560.6, 8565.8], "fwhm": 4.0})
    found = blank().msw.annotate_peaks(peaks, compounds={"ubiquitin": "C378H629N105O118S"})
    assert names(found) == ["", "ubiquitin"]


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        TABLE.replace("\n", "\r\n").encode("utf-16"),
        b"My standards\n\nCompound;Exact mass (Da);m/z;\nglucose;180,06339;;\n;;;\ncholine;;104,10699;\n",
        b'"","Name","m/z","Adduct"\n"1","glucose",181.0707,"[M+H]+"\n"2","choline",104.107,NA\n',
        b"what\tmz\tz\n# sugars\nglucose\t181.0707\t1+\ncholine\t104.107\t\n",
    ],
)
def test_tables_as_people_save_them(blank, tmp_path, content):
    (tmp_path / "known.csv").write_bytes(content)
    found = blank().msw.annotate_peaks(PEAKS, compounds=tmp_path / "known.csv")
    assert names(found) == ["glucose", "", "", "choline", ""]


def test_a_data_frame_and_a_workbook(blank, tmp_path):
    frame = pd.DataFrame(
        {"Name": ["glucose", "choline"], "Formula": [GLUCOSE, None], "mz": [np.nan, 104.107]}
    )
    frame.to_excel(tmp_path / "known.xlsx")
    for known in (frame, frame.set_index("Name"), str(tmp_path / "known.xlsx")):
        assert names(blank().msw.annotate_peaks(PEAKS, compounds=known)) == ["glucose", "", "", "choline", ""]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,colour\na,red\n", "column called formula, mass or mz"),
        ("name,mass\n", "no compounds"),
        ("name,mass\na,12\nb,#REF!\n", "line 3: '#REF!' is not a mass"),
        ("name,formula\na,C6H12Q\n", "line 2: 'C6H12Q' is not a formula"),
        ("name,mass\n1,2-diol,76.05\n", "line 2: it has more cells"),
        ("name,mass\na,\n", "'a' has no formula, mass or mz"),
        ("name,mass\n" + "a,1\n" * 4, "limit of 3"),
    ],
)
def test_a_faulty_table_is_named_with_its_line(blank, tmp_path, monkeypatch, text, message):
    monkeypatch.setattr(compounds, "MOST_COMPOUNDS", 3)
    (tmp_path / "known.csv").write_text(text)
    with pytest.raises(ConfigError, match=f"known.csv.*{message}"):
        blank().msw.annotate_peaks(PEAKS, compounds=tmp_path / "known.csv")


def test_a_damaged_table_is_read_or_refused_in_words(tmp_path):
    rng = np.random.default_rng(0)
    refused = 0
    for _ in range(200):
        content = np.frombuffer(TABLE.encode(), np.uint8).copy()
        content[rng.integers(len(content), size=2)] = rng.choice(list(b'\n\0,;"([-+.9e '), 2)
        (tmp_path / "known.csv").write_bytes(content.tobytes())
        try:
            assert all((own.mass or own.mz) > 0 for own in compounds.as_compounds(tmp_path / "known.csv"))
        except msw_flow.InputError as error:
            refused += "known.csv" in str(error)
    assert 50 < refused < 200


def test_a_workflow_finds_the_table_beside_it_and_records_it(tmp_path):
    (tmp_path / "known.csv").write_text(TABLE + "protein,,5000\n")
    (tmp_path / "job.yaml").write_text(
        "inputs: {simulate: {count: 1, length: 3000}}\n"
        "stages: [detect_peaks, {annotate_peaks: {compounds: known.csv, tolerance: 2000, unit: Da}}]\n"
    )
    run = msw_flow.run_workflow(tmp_path / "job.yaml", tmp_path / "out")
    assert "protein" in names(run.peaks)
    (tmp_path / "known.csv").unlink()
    assert_frame_equal(msw_flow.run_workflow(run.info["workflow"], tmp_path / "again").peaks, run.peaks)
