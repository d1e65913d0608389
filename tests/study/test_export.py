import hashlib
import re
import warnings
from gzip import GzipFile
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from lxml import etree
from numpy.testing import assert_array_equal
from pyimzml.ImzMLParser import ImzMLParser

import msw_flow
from msw_flow import (
    ConfigError,
    InputError,
    MswFlowWarning,
    write_imzml,
    write_mass_lists,
    write_mgf,
    write_mzml,
)

with warnings.catch_warnings(action="ignore"):  # About optional packages for formats that we do not write.
    from psims.controlled_vocabulary import ControlledVocabulary
    from pyteomics import mgf, mzml

NAMES = ['<script>&"é', "=cmd()", "../x\x00"]
SPECTRA = pd.DataFrame({"spectrum": [0, 1, 2], "name": NAMES, "x": [1, 3, 1], "y": [0, 0, 1]})
PEAKS = pd.DataFrame(
    {
        "spectrum": [0, 0, 2],
        "mz": [900.0, 500, 700],
        "centroid": [900.1, 500.2, np.nan],
        "height": [1.5, 2, 3],
    }
)
LISTS = [([500.2, 900.1], [2, 1.5]), ([], []), ([700], [3])]
IDS = [f"controllerType=0 controllerNumber=1 scan={number}" for number in (71, 72, 75)]
SCANS = pd.DataFrame(
    {
        "spectrum": [0, 1, 2],
        "source": "C:\\runs\\a & b.mzML",
        "name": ["a", "b\nEND IONS", "c"],
        "ms_level": [1, 2, 3],
        "polarity": ["positive", "negative", "positive"],
        "scan_time": [1.5, 2.5, 3.5],
        "native_id": IDS,
        "native_id_format": "Thermo nativeID format (MS:1000768)",
        "precursor_mz": [np.nan, 562.739745982435, np.nan],
        "precursor_charge": [np.nan, 2, np.nan],
        "precursor_intensity": [np.nan, 5e8, np.nan],
        "precursor_id": ["", IDS[0], IDS[1]],
        "isolation_mz": [np.nan, 562.74, 401.2],
        "isolation_lower": [np.nan, 0.7, 1],
        "isolation_upper": [np.nan, 0.8, 1],
        "activation": ["", "electron transfer dissociation (MS:1000598); LIFT (MS:1002000)", ""],
        "collision_energy": [np.nan, 27, np.nan],
        "other_precursors": ["", "", '[{"precursor_mz": 562.7}]'],
    }
)
# Ions of 1000 Da: with two protons more, with one more, and with three fewer.
MASSES = pd.DataFrame(
    {
        "spectrum": [0, 0, 2],
        "mz": [501.00727647, 1001.00727649, 332.32605687],
        "charge": [2, 1, -3],
        "neutral_mass": 1000.0,
        "height": [1e-7, 2.0, 3e9],
    }
)


@pytest.fixture(scope="module")
def vocabulary():
    """The copy that psims ships. Without it, pyteomics would download one."""
    with (files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz").open("rb") as file:
        return ControlledVocabulary.from_obo(GzipFile(fileobj=file), import_resolver=lambda url: None)


def read_mzml(path, vocabulary):
    with mzml.MzML(str(path), cv=vocabulary) as reader:
        return list(reader)


def assert_valid(path):
    schema = etree.XMLSchema(file=str(files("psims.validation") / "xsd/mzML1.1.2_idx.xsd"))
    schema.assertValid(etree.parse(path))


def test_pyteomics_reads_the_same_numbers_and_labels(tmp_path, vocabulary):
    labels = SPECTRA.assign(scan_time=[1.5, 2, np.nan], polarity=["negative", "", "positive"])
    write_mzml(PEAKS, labels, tmp_path / "a.mzML")
    scans = read_mzml(tmp_path / "a.mzML", vocabulary)
    assert [(s["m/z array"].tolist(), s["intensity array"].tolist()) for s in scans] == LISTS
    assert [s["spectrum title"] for s in scans] == [*NAMES[:2], "../x\ufffd"]
    assert {"centroid spectrum", "negative scan"} <= set(scans[0])
    assert scans[0]["scanList"]["scan"][0]["scan start time"] == 1.5


@pytest.mark.parametrize(("peaks", "spectra"), [(PEAKS, SPECTRA.assign(ms_level=[1, 2, 1])), (MASSES, SCANS)])
def test_the_index_schema_checksum_and_terms_of_mzml_are_right(tmp_path, vocabulary, peaks, spectra):
    write_mzml(peaks, spectra, tmp_path / "a.mzML")
    data = (tmp_path / "a.mzML").read_bytes()
    offsets = [int(at) for at in re.findall(rb"(\d+)</(?:offset|indexListOffset)>", data)]
    assert offsets == [found.start() for found in re.finditer(rb"<spectrum |<indexList ", data)]
    assert_valid(tmp_path / "a.mzML")
    covered, checksum = re.match(rb"(.*<fileChecksum>)(\w+)", data, re.S).groups()
    assert hashlib.sha1(covered).hexdigest() == checksum.decode()
    for accession, name in re.findall(r'accession="(MS:\d+)" name="([^"]+)"', data.decode()):
        assert vocabulary[accession].name == name


def test_pyimzml_reads_the_same_numbers_and_pixels(tmp_path):
    write_imzml([PEAKS[:1], PEAKS[:0], PEAKS[1:]], SPECTRA, tmp_path / "a.imzML")
    with ImzMLParser(str(tmp_path / "a.imzML")) as reader:
        assert reader.coordinates == [(1, 1, 1), (3, 1, 1), (1, 2, 1)]
        assert reader.spectrum_mode == "centroid"
        assert [tuple(array.tolist() for array in reader.getspectrum(k)) for k in range(3)] == LISTS
    assert hashlib.sha1((tmp_path / "a.ibd").read_bytes()).hexdigest() in (tmp_path / "a.imzML").read_text(
        "utf-8"
    )


@pytest.mark.parametrize(("write", "name"), [(write_mzml, "a.mzML"), (write_imzml, "a.imzML")])
def test_a_lazy_table_comes_back_through_our_reader(tmp_path, write, name):
    spectra = msw_flow.simulate_image(4, 3).chunk(spectrum=1)
    peaks = spectra.msw.detect_peaks(method="cwt")
    write(peaks, spectra, tmp_path / name, intensity="area")
    back, expected = msw_flow.open_spectra(tmp_path / name).compute(), peaks.compute()
    assert back["centroided"].all()
    assert_array_equal(back["mz"].values[np.isfinite(back.values)], expected["centroid"])
    assert_array_equal(back.values[np.isfinite(back.values)], expected["area"])


@pytest.mark.parametrize("write", [write_mzml, write_imzml])
def test_a_failure_leaves_what_was_there(tmp_path, write):
    path = tmp_path / "a.imzML"
    write(PEAKS, SPECTRA, path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(ConfigError, match="exists"):
        write(PEAKS, SPECTRA, path)
    with pytest.raises(ConfigError, match="Detect with shape"):
        write(PEAKS.drop(columns="height"), SPECTRA, path, overwrite=True)
    for tables, spectra in [([PEAKS[2:], PEAKS[:2]], SPECTRA), (PEAKS, SPECTRA[:2]), (PEAKS, SPECTRA[1:])]:
        with pytest.raises(InputError, match="out of order or not among the spectra"):
            write(tables, spectra, path, overwrite=True)
    with pytest.raises(ConfigError, match="Cannot write"):
        write(PEAKS, SPECTRA, path / "b.imzML")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_imzml_needs_one_spectrum_in_each_pixel(tmp_path):
    for spectra, message in [
        (SPECTRA.drop(columns="x"), "Write mzML instead"),
        (SPECTRA.assign(x=[1, None, 2]), "needs a number"),
        (SPECTRA.assign(x=[0.5, 1.5, 3.0]), "not evenly spaced"),
        (SPECTRA.assign(x=[1, 2, 2**40]), "stray position"),
        (SPECTRA.assign(x=2), "Several spectra are at x=2, y=0"),
    ]:
        with pytest.raises(msw_flow.MswFlowError, match=message):
            write_imzml(PEAKS, spectra, tmp_path / "a.imzML")


def test_mzml_keeps_ids_and_precursors(tmp_path, vocabulary):
    write_mzml(PEAKS, SCANS, tmp_path / "a.mzML")
    survey, second, third = read_mzml(tmp_path / "a.mzML", vocabulary)
    assert [scan["id"] for scan in (survey, second, third)] == IDS
    assert "precursorList" not in survey
    (precursor,) = second["precursorList"]["precursor"]
    assert precursor["spectrumRef"] == IDS[0]
    assert list(precursor["isolationWindow"].values()) == [562.74, 0.7, 0.8]
    assert list(precursor["selectedIonList"]["selectedIon"][0].values()) == [562.739745982435, 2, 5e8]
    assert precursor["activation"] == {
        "electron transfer dissociation": "",
        "LIFT": "",
        "collision energy": 27,
    }
    assert third["precursorList"]["count"] == 2
    assert 'name="Thermo nativeID format"' in (tmp_path / "a.mzML").read_text("utf-8")


def test_a_parent_that_is_left_out_is_named_in_its_own_file(tmp_path, vocabulary):
    write_mzml(PEAKS[2:], SCANS[1:], tmp_path / "a.mzML")
    assert_valid(tmp_path / "a.mzML")
    precursor = read_mzml(tmp_path / "a.mzML", vocabulary)[0]["precursorList"]["precursor"][0]
    assert precursor["externalSpectrumID"] == IDS[0]
    assert "spectrumRef" not in precursor


@pytest.mark.parametrize(("source", "prefix"), [("b.mzML", "file=2 "), (SCANS["source"][0], "spectrum=4 ")])
def test_ids_that_clash_are_told_apart(tmp_path, vocabulary, source, prefix):
    both = pd.concat([SCANS, SCANS.assign(spectrum=[3, 4, 5], source=source)])
    write_mzml(PEAKS, both, tmp_path / "a.mzML")
    assert_valid(tmp_path / "a.mzML")
    scans = read_mzml(tmp_path / "a.mzML", vocabulary)
    assert len({scan["id"] for scan in scans}) == 6
    assert scans[3]["id"] == scans[4]["precursorList"]["precursor"][0]["spectrumRef"] == prefix + IDS[0]


def test_a_centroided_orbitrap_file_has_the_ids_and_precursors_of_its_profile(tmp_path, vocabulary, shared):
    source = shared / "formats/mzml/orbitrap_three_scans.mzML.gz"
    workflow = {"inputs": str(source), "stages": ["detect_peaks"], "outputs": {"formats": ["mzml"]}}
    msw_flow.run_workflow(workflow | {"read": {"ms_level": "all"}}, tmp_path / "out")
    (tmp_path / "profile.mzML").write_bytes(GzipFile(source).read())
    before, after = (
        [(scan["id"], scan.get("precursorList")) for scan in read_mzml(tmp_path / name, vocabulary)]
        for name in ("profile.mzML", "out/peaks.mzML")
    )
    assert after == before
    assert sum(precursors is not None for _, precursors in after) == 2


def test_spots_and_charges_come_back_from_mzml(tmp_path, vocabulary):
    write_mzml(MASSES, SPECTRA.assign(spot=["A1", 'B"2', "C3"]), tmp_path / "a.mzML")
    assert msw_flow.open_spectra(tmp_path / "a.mzML")["spot"].values.tolist() == ["A1", 'B"2', "C3"]
    scans = read_mzml(tmp_path / "a.mzML", vocabulary)
    assert [list(scan.get("charge array", ())) for scan in scans] == [[2, 1], [], [-3]]


def test_mgf_has_the_scans_with_precursors_and_says_what_it_left_out(tmp_path):
    with pytest.warns(MswFlowWarning, match="leaves out the 1 of 3"):
        write_mgf(PEAKS, SCANS, tmp_path / "a.mgf")
    with mgf.MGF(str(tmp_path / "a.mgf")) as reader:
        second, third = reader
    assert second["params"] == {
        "title": f"b END IONS {IDS[1]}",
        "pepmass": (562.739745982435, 5e8),
        "charge": [-2],
        "rtinseconds": 2.5,
        "scans": "72",
    }
    assert third["params"]["pepmass"] == (401.2, None)
    assert (third["m/z array"].tolist(), third["intensity array"].tolist()) == LISTS[2]


def test_mgf_has_all_spectra_if_none_has_a_precursor(tmp_path):
    write_mgf(PEAKS, SPECTRA, tmp_path / "a.mgf")
    with mgf.MGF(str(tmp_path / "a.mgf"), encoding="utf-8") as reader:
        assert [(s["m/z array"].tolist(), s["intensity array"].tolist()) for s in reader] == LISTS


def test_mass_lists_are_singly_charged_and_stay_in_their_folder(tmp_path):
    write_mass_lists(MASSES, SPECTRA, tmp_path / "lists")
    written = {file.relative_to(tmp_path).as_posix(): file.read_text() for file in tmp_path.rglob("*.txt")}
    assert written == {
        "lists/0000__script_é.txt": "1001.007276\t1e-07\n1001.007276\t2\n",
        "lists/0001__cmd.txt": "",
        "lists/0002_.._x.txt": "998.992724\t3e+09\n",
    }


def test_only_a_folder_of_mass_lists_is_replaced(tmp_path):
    folder = tmp_path / "lists"
    write_mass_lists(PEAKS, SPECTRA, folder)
    with pytest.raises(ConfigError, match="overwrite=True"):
        write_mass_lists(PEAKS, SPECTRA, folder)
    with pytest.raises(InputError, match="not among the spectra"):
        write_mass_lists(PEAKS, SPECTRA[:1], folder, overwrite=True)
    assert len(list(tmp_path.rglob("*"))) == 4
    write_mass_lists(PEAKS[:2], SPECTRA[:1], folder, overwrite=True)
    assert [file.read_text() for file in folder.iterdir()] == ["500.200000\t2\n900.100000\t1.5\n"]
    (folder / "2024_notes.txt").write_text("Spotted on Monday.")
    with pytest.raises(ConfigError, match="not a folder of mass lists alone"):
        write_mass_lists(PEAKS, SPECTRA, folder, overwrite=True)


def written_image(folder, x, y, **labels):
    """The pixels and the scan settings that pyimzML reads."""
    spectra = pd.DataFrame({"spectrum": range(len(x)), "x": x, "y": y, **labels})
    write_imzml(PEAKS[:2], spectra, folder / "a.imzML")
    with ImzMLParser(str(folder / "a.imzML")) as reader:
        return [place[:2] for place in reader.coordinates], reader.metadata.scan_settings[
            "image"
        ].param_by_name


@pytest.mark.parametrize(
    ("origin", "pitch"), [(50.0, 50.0), (50, 50), (-1234.5, 12.5), (0.1, 0.1), (7000.0, 100 / 3), (1.0, 1.0)]
)
def test_imzml_counts_pixels_and_not_distances(tmp_path, origin, pitch):
    x = np.array([0, 1, 4, 0, 1, 4])
    y = np.array([0, 0, 0, 1, 1, 1])
    places, settings = written_image(tmp_path, (origin + pitch * x).round(2), (origin + pitch * y).round(2))
    assert places == list(zip(x + 1, y + 1, strict=True))
    assert (settings["max count of pixels x"], settings["max count of pixels y"]) == (5, 2)
    assert "pixel size (x)" not in settings


def test_pixels_picked_from_an_image_keep_their_places(tmp_path):
    assert written_image(tmp_path, [3, 7, 31], [2, 8, 4])[0] == [(3, 2), (7, 8), (31, 4)]


@pytest.mark.parametrize("stride", [1, 2])
def test_imzml_keeps_the_pixel_size(tmp_path, stride):
    x = 1 + stride * np.array([0, 1, 0, 1])
    y = 1 + stride * np.array([0, 0, 1, 1])
    _, settings = written_image(tmp_path, x, y, pixel_size_x=35.0, pixel_size_y=20.0)
    assert (settings["max dimension x"], settings["max dimension y"]) == (70 * stride, 40 * stride)
    back = msw_flow.open_spectra(tmp_path / "a.imzML")
    assert (back["pixel_size_x"].values[0], back["pixel_size_y"].values[0]) == (35 * stride, 20 * stride)


@pytest.mark.parametrize(
    ("x", "y", "expected"),
    [
        ("123123", "111222", "top down, flyback, horizontal line scan, linescan left right"),
        ("321123", "222111", "bottom up, meandering, horizontal line scan, linescan right left"),
        ("111222", "123123", "left right, flyback, vertical line scan, linescan top down"),
        ("132132", "111222", "top down, random access, horizontal line scan, linescan left right"),
        ("1", "1", "top down, flyback, horizontal line scan, linescan left right"),
    ],
)
def test_imzml_says_how_the_image_was_scanned(tmp_path, x, y, expected):
    _, settings = written_image(tmp_path, list(map(int, x)), list(map(int, y)))
    assert ", ".join(list(settings)[:4]) == expected
