"""What the specifications of mzML, mzXML, imzML and Analyze 7.5 allow, and what their writers get wrong."""

import re
import shutil
import sys

import h5py
import numpy as np
import pytest
import reader_files as write
from numpy.testing import assert_array_equal
from reader_files import cv, edit, spectrum

from msw_flow import InputError, MswFlowWarning
from msw_flow.readers import open_spectra
from msw_flow.readers.catalog import discover, scan

MZ, Y = spectrum()
LEVEL_1 = cv("MS:1000511", 1)


def test_lock_mass_scans_are_kept_apart(tmp_path):
    lock = write.mzml_scan(MZ, 2 * Y, LEVEL_1 + cv("MS:1000928"))
    files = [
        write.mzml(tmp_path / "a.mzML", [write.mzml_scan(MZ, Y, LEVEL_1), lock]),
        write.mzxml(
            tmp_path / "a.mzXML",
            [write.mzxml_scan(MZ, Y), write.mzxml_scan(MZ, 2 * Y, scanType="calibration")],
        ),
    ]
    assert_array_equal(open_spectra(files, ms_level="all"), [Y, Y])
    assert_array_equal(open_spectra(files, lock_mass=True), [2 * Y, 2 * Y])
    assert scan(discover(files)).left_out == {"lock-mass": 2}
    assert_array_equal(open_spectra(write.mzml(tmp_path / "calibrant.mzML", [lock])), [2 * Y])


@pytest.mark.parametrize(
    ("terms", "level"),
    [
        *((cv(f"MS:1000{number}"), 2) for number in (325, 326, 341, 343, 580, 581, 583, 790)),
        ("<precursorList><precursor/></precursorList>", 2),
        ("<precursorList><precursor/><precursor/></precursorList>", 3),
        (cv("MS:1000582") + "<precursorList><precursor/></precursorList>", 1),
        (cv("MS:1000583") + cv("MS:1000511", 0), 2),
        (cv("MS:1000580") + cv("MS:1000511", 0) + "<precursorList><precursor/></precursorList>", 2),
        (cv("MS:1000511", "3.0"), 3),
        ("", 1),
    ],
)
def test_the_level_of_a_scan_that_states_none(tmp_path, terms, level):
    path = write.mzml(tmp_path / "a.mzML", [write.mzml_scan(MZ, Y, terms)])
    assert open_spectra(path, ms_level="all").ms_level.item() == level


def test_mzxml_scans_that_state_no_level(tmp_path):
    with_precursor = write.mzxml_scan(MZ, Y).replace("<peaks", "<precursorMz>500</precursorMz><peaks")
    scans = [write.mzxml_scan(MZ, Y), with_precursor, write.mzxml_scan(MZ, Y, scanType="SRM")]
    found = open_spectra(write.mzxml(tmp_path / "a.mzXML", scans), ms_level="all")
    assert found.ms_level.values.tolist() == [1, 2, 2]


# Three drift times, which have different stretches of the axis.
FRAME = np.r_[MZ[10:], MZ, MZ[:30]], np.r_[Y[10:], 2 * Y, Y[:30]]
SUMMED = Y * np.r_[[3] * 10, [4] * 20, [3] * 20]


@pytest.mark.parametrize("term", [cv("MS:1003007"), cv("MS:1002477"), cv("MS:1000786", "Ion Mobility")])
def test_mobility_frames_are_summed(tmp_path, term):
    third = write.mzml_array("?", FRAME[0]).replace(cv("?"), term)
    frame = write.mzml_scan(*FRAME, deflate=True).replace(
        "</binaryDataArrayList>", f"{third}</binaryDataArrayList>"
    )
    found = open_spectra(write.mzml(tmp_path / "a.mzML", [frame, write.mzml_scan(MZ, Y)]))
    assert_array_equal(found.mz, MZ)
    assert_array_equal(found, [SUMMED, Y])
    third = f"<binaryDataArray>{term}<binary/></binaryDataArray></binaryDataArrayList>"
    image = edit(write.imzml(tmp_path / "a.imzML", [FRAME, (MZ, Y)]), "</binaryDataArrayList>", third)
    assert_array_equal(open_spectra(image), [SUMMED, Y])


def test_a_frame_whose_scans_have_their_own_axes_is_not_summed_into_a_comb(tmp_path):
    mz = np.r_[MZ, MZ + 0.01]
    third = write.mzml_array("MS:1003007", mz) + "</binaryDataArrayList>"
    frame = write.mzml_scan(mz, np.r_[Y, 2 * Y]).replace("</binaryDataArrayList>", third)
    with pytest.raises(InputError, match="ion mobility frame have m/z axes of their own"):
        open_spectra(write.mzml(tmp_path / "a.mzML", [frame]))


@pytest.mark.parametrize(
    ("accession", "name"), [("MS:1003826", "grid"), ("MS:1003780", "zstd"), ("MS:1003089", "prediction")]
)
def test_other_ways_of_storing_arrays_are_refused_by_name(tmp_path, accession, name):
    path = edit(write.mzml(tmp_path / "a.mzML", [write.mzml_scan(MZ, Y)]), "MS:1000576", accession)
    with pytest.raises(InputError, match=name):
        open_spectra(path)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["a.mzMLb", "a.h5", "a.nc"])
def test_mzmlb_is_refused_by_name(tmp_path, name):
    with h5py.File(tmp_path / name, "w") as file:
        file["mzML"] = np.frombuffer(b"<mzML/>", "i1")
        file["spectrum_MS_1000514_double"] = MZ
    with pytest.raises(InputError, match=r"mzMLb file.* Convert"):
        open_spectra(tmp_path / name)


@pytest.mark.parametrize(
    ("declared", "used", "spot"),
    [
        ("windows-1251", "cp1251", "опыт"),
        ("Shift_JIS", "shift_jis", "表示"),
        ("GB2312", "gb2312", "样品"),
        ("windows-1252", "cp1252", "œuf"),
        ("ISO-8859-1", "utf-8", "été"),
        ("utf-8", "latin-1", "été"),
        ("no-such-page", "utf-8", "été"),
    ],
)
def test_the_declared_encoding(tmp_path, declared, used, spot):
    path = write.mzml(tmp_path / "a.mzML", [write.mzml_scan(MZ, Y)])
    text = path.read_text().replace("utf-8", declared).replace("<spectrum ", f'<spectrum spotID="{spot}" ')
    path.write_bytes(text.encode(used))
    assert open_spectra(path).spot.item() == spot


def test_mzxml_durations(tmp_path):
    seconds = {
        "P0DT0H1M30S": 90,
        "-PT1.5S": -1.5,
        "P0Y0M1DT2H": 93600,
        "PT2M": 120,
        "7.5": 7.5,
        "P1Y": np.nan,
    }
    path = write.mzxml(
        tmp_path / "a.mzXML", [write.mzxml_scan(MZ, Y, retentionTime=text) for text in seconds]
    )
    assert_array_equal(open_spectra(path).scan_time, list(seconds.values()))


@pytest.mark.parametrize("uri", ["my data.ibd", "file:///C:/export/my%20data.ibd", "..\\MY DATA.IBD"])
def test_imzml_finds_the_data_file_that_it_names_beside_it(tmp_path, uri):
    (folder := tmp_path / "in").mkdir()
    path = edit(
        write.imzml(folder / "a.imzML", [(MZ, Y)]),
        "</fileContent>",
        cv("IMS:1000070", uri) + "</fileContent>",
    )
    assert_array_equal(open_spectra(path), [Y])  # Both files may have been renamed since.
    (folder / "a.ibd").rename(folder / "my data.ibd")
    for inputs in (path, folder, shutil.make_archive(tmp_path / "packed", "zip", folder)):
        catalog = scan(discover(inputs))
        assert_array_equal(catalog.arrays()[1], [Y])
        assert not catalog.ignored
    (folder / "my data.ibd").rename(tmp_path / "my data.ibd")
    with pytest.raises(InputError, match=r"(?i)my data\.ibd is missing"):
        open_spectra(path)


@pytest.mark.skipif(sys.platform == "win32", reason="Its files are not sparse by default.")
@pytest.mark.parametrize("gigabytes", [(0, 2, 3), (0, 3, 5, 7), (3, 0, 2)])
def test_imzml_offsets_that_wrapped_round(tmp_path, gigabytes):
    path = write.imzml(tmp_path / "a.imzML", [(MZ, Y)] * len(gigabytes), continuous=True)
    offsets = [(size << 30) + 4096 for size in gigabytes]
    with path.with_suffix(".ibd").open("r+b") as data:
        for row, offset in enumerate(offsets):
            data.seek(offset)
            data.write((Y + row).astype("<f4").tobytes())
    signed = iter(np.array(offsets).astype(np.int32))
    intensities = r'(ref="y"/><cvParam accession="IMS:1000102" value=")\d+'
    path.write_text(re.sub(intensities, lambda match: f"{match[1]}{next(signed)}", path.read_text()))
    try:
        assert_array_equal(open_spectra(path), [Y + row for row in range(len(offsets))])
    finally:
        path.with_suffix(".ibd").unlink()


@pytest.mark.parametrize(
    ("dtype", "name", "wrong"),
    [("f4", "32-bit float", "f8"), ("f8", "64-bit float", "f4"), ("i4", "32-bit integer", "i8")],
)
def test_imzml_whose_type_has_the_accession_of_another(tmp_path, dtype, name, wrong):
    path = write.imzml(tmp_path / "a.imzML", [(MZ, Y)], dtype=dtype)
    edit(
        path, cv("MS:1000515") + cv(write.TYPES[dtype]), cv("MS:1000515") + cv(write.TYPES[wrong], name=name)
    )
    assert_array_equal(open_spectra(path), [Y])
    with pytest.raises(InputError, match="do not take"):
        open_spectra(edit(path, name, ""))


CUBE = np.arange(2 * 3 * 50).reshape(2, 3, 50) - 7


@pytest.mark.parametrize(
    ("dtype", "size"), [("<i2", 384), (">i2", 348), ("<i4", 348), (">f4", 384), ("<f8", 348)]
)
def test_analyze(tmp_path, dtype, size):
    (folder := tmp_path / "in").mkdir()
    path = write.analyze(folder / "a.hdr", MZ, CUBE, dtype, size)
    packed = shutil.make_archive(tmp_path / "packed", "gztar", folder)
    for inputs in (path, path.with_suffix(".img"), folder, folder / "*", packed):
        found = open_spectra(inputs, chunks=4)
        assert_array_equal(found.mz, MZ)
        assert_array_equal(found, CUBE[found.y - 1, found.x - 1])
        assert len(found) == 6


@pytest.mark.parametrize("suffix", [".hdr", ".img", ".t2m"])
def test_analyze_with_a_file_missing(tmp_path, suffix):
    write.analyze(tmp_path / "a.hdr", MZ, CUBE).with_suffix(suffix).unlink()
    with pytest.raises(InputError, match=f"lacks {suffix}"):
        open_spectra(next(tmp_path.iterdir()))


def test_an_analyze_axis_of_two_ranges_is_put_in_order(tmp_path):
    path = write.analyze(tmp_path / "a.hdr", np.roll(MZ, 9), np.roll(CUBE, 9, axis=2))
    with pytest.warns(MswFlowWarning, match="steps back from 1012.25 to 1000.00"):
        found = open_spectra(path)
    assert_array_equal(found.mz, MZ)
    assert_array_equal(found, CUBE.reshape(6, -1))
