"""Nothing vanishes: what a folder, a workbook or a sample sheet holds is read, or else mentioned."""

import datetime
import os
import shutil
import warnings
import zipfile
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
import reader_files as write
from numpy.testing import assert_array_equal

from msw_flow import InputError, MswFlowWarning
from msw_flow.readers import classify, open_spectra
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.info import summarize
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import File

MZ, Y = write.spectrum(120)
POINTS = list(zip(MZ, Y, strict=True))
TABLE = "".join(f"{a} {b}\n" for a, b in POINTS)


@pytest.fixture
def plate(tmp_path):
    for name in ("a", "b"):
        write.csv(tmp_path / f"plate/{name}.csv", MZ, Y)
    return tmp_path / "plate"


def put(folder, name, content):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)


def opened(inputs, **options):
    """The names of the spectra, and all warnings."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always", MswFlowWarning)
        names = open_spectra(inputs, **options)["name"].values.tolist()
    return names, "\n".join(str(item.message) for item in heard if item.category is MswFlowWarning)


def ways(plate):
    return plate, plate / "*", shutil.make_archive(plate.with_name("packed"), "zip", plate)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("c.t2d", bytes(99), "c.t2d: it is SCIEX raw data"),
        ("c.RAW", bytes(99), "c.RAW: it is Thermo"),
        ("c.mzMLb", bytes(99), "c.mzMLb: it is an mzMLb file"),
        ("c.d/AcqData/MSScan.bin", bytes(99), "c.d: it is Agilent or Bruker"),
        ("c.d/analysis.baf", bytes(99), "c.d: it is Agilent or Bruker"),
        ("c.7z", bytes(99), "c.7z: of compressed files"),
        ("c.ibd", bytes(99), "c.ibd: its .imzML file"),
        ("c.hdr", bytes(99), "c.hdr: an Analyze"),
        ("c.npy", bytes(99), "c.npy: its name"),
        ("c.001", TABLE, "c.001: its name"),
        ("c", TABLE, "c: its name"),
        ("notes_2.txt", TABLE, "notes_2.txt: its name"),
        ("c.jdx", "##TITLE= c\n##JCAMP-DX= 5", "c.jdx: it is JCAMP-DX"),
        ("c.xml", "<mzData/>", "c.xml: it is XML of a kind"),
        ("c.xlsx", b"PK\x03\x04" + bytes(99), "c.xlsx: it is no workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_a_file_that_may_be_a_spectrum_is_named_and_fails_nothing(plate, name, content, said):
    put(plate, name, content)
    for inputs in ways(plate):
        names, told = opened(inputs)
        assert names == ["a", "b"]
        assert said in told
        assert len(scan(discover(inputs)).ignored) == 1


def test_notes_photos_and_system_files_get_no_warning(plate):
    for name in ("plate.JPG", "protocol.pdf", "Thumbs.db", "~$book.xlsx", "$RECYCLE.BIN/S-1/$R1.csv"):
        put(plate, name, bytes(99))
    for name in ("notes.txt", "README", "info.json", "MALDI protocol.txt", "lab_book_2.txt"):
        put(plate, name, "Spotted on 3 May, 2 µl each.\n")
    write.table(plate / "mice.csv", [["id", "age", "g"], *([k, 9 - k % 2, 20.5] for k in range(1, 9))])
    write.workbook(plate / "layout.xlsx", wells=[["file", "dose"], ["a", 1], ["b", 2]], notes=[["Day", 3]])
    for inputs in ways(plate):
        assert opened(inputs) == (["a", "b"], "")


def test_a_spectrum_may_have_a_word_of_notes_in_its_name(plate):
    put(plate, "log_phase.txt", TABLE)
    assert opened(plate) == (["a", "b", "log_phase"], "")


def test_a_skipped_file_is_read_when_it_is_named_too(plate):
    put(plate, "c.001", TABLE)
    assert opened([plate, plate / "c.001"]) == (["a", "b", "c"], "")


def test_another_programs_run_json_hides_no_folder(plate):
    write.csv(plate / "day2/c.csv", MZ, Y)
    put(plate, "day2/run.json", '{"operator": "x"}')
    assert opened(plate)[0] == ["a", "b", "day2/c"]
    put(plate, "day2/run.json", '{"files": ["peaks.csv"]}')
    put(plate, "day2/peaks.csv", TABLE)
    for inputs in ways(plate):
        names, told = opened(inputs)
        assert names == ["a", "b"]
        assert "c.csv: it lies among the results" in told
        assert "peaks.csv" not in told


def test_the_order_is_the_same_with_backslashes(tmp_path, monkeypatch):
    for name in ("A1/x", "A10/x", "A1.5/x", "a1/y", "A1_/x"):
        write.csv(tmp_path / f"{name}.csv", MZ, Y)
    sources = discover(tmp_path)
    assert [source.name for source in sources] == sorted(source.name for source in sources)
    on_windows = [replace(source, file=File(source.file.path.replace("/", "\\"))) for source in sources]
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        ordered = sorted(on_windows[2:] + on_windows[:2], key=classify.order)
    assert ordered == on_windows


def test_a_workbook_is_known_by_its_content(plate):
    write.workbook(plate / "c.xlsx", one=[[], ["", "m/z", "intensity"], *(["", *point] for point in POINTS)])
    shutil.copy(plate / "c.xlsx", plate / "d.csv")
    put(plate, "e.xls", TABLE)
    for inputs in ways(plate):
        found = open_spectra(inputs)
        assert found["name"].values.tolist() == list("abcde")
        assert_array_equal(found, [Y] * 5)


def test_each_worksheet_of_spectra_is_read(tmp_path):
    wide = [["m/z", "p", "q"], *zip(MZ, Y + 1, Y + 2, strict=True)]
    peaks = [["m/z", "Intens.", "SN", "Area"], [1000.5, 9, 3, 20], [1020.5, 8, 3, 20]]
    labels = [["name", "dose"], ["book:one", 1], ["p", 2], ["q", 3]]
    path = write.workbook(
        tmp_path / "book.xlsx", about=[["Day", 3]], one=POINTS, two=wide, peaks=peaks, labels=labels
    )
    with pytest.warns(MswFlowWarning, match="passed over worksheet 'peaks'"):
        found = open_spectra(path, sample_sheet=path, chunks=2)
    assert_array_equal(found, [Y, Y + 1, Y + 2])
    assert found.worksheet.values.tolist() == ["one", "two", "two"]
    assert found.dose.values.tolist() == [1, 2, 3]


def test_a_workbook_of_other_numbers_is_no_spectrum(plate):
    write.workbook(plate / "weights.xlsx", one=[["mouse", "g"], *zip(range(1, 121), Y, strict=True)])
    names, told = opened(plate)
    assert names == ["a", "b"]
    assert "weights.xlsx" in told


def test_an_error_cell_in_a_worksheet_is_named_by_its_row(tmp_path):
    path = write.workbook(tmp_path / "a.xlsx", one=[["m/z", "I"], *POINTS[:70], [2000, "#DIV/0!"]])
    with pytest.raises(InputError, match="line 72, column 2: '#DIV/0!'"):
        open_spectra(path).compute()


def test_a_stray_cell_far_away_is_refused_before_memory_is_set_aside(tmp_path):
    path = write.workbook(tmp_path / "a.xlsx", one=POINTS)
    with zipfile.ZipFile(path) as book, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as copy:
        for name in book.namelist():
            copy.writestr(name, book.read(name).replace(b'r="B120"', b'r="XFD1048576"'))
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns, past the limit"):
        open_spectra(tmp_path / "b.xlsx")


@pytest.mark.parametrize("kind", ["ods", "xlsb"])
def test_other_kinds_of_workbook_and_their_stray_cells(tmp_path, kind):
    writer = getattr(write, kind)
    assert_array_equal(open_spectra(writer(tmp_path / f"a.{kind}", POINTS)), [Y])
    with pytest.raises(InputError, match="1,000,120 rows by 61 columns, past the limit"):
        open_spectra(writer(tmp_path / f"b.{kind}", [*POINTS[:-1], [1]], gap=(1_000_000, 60)))


def test_a_sample_sheet_in_a_workbook(plate):
    rows = [["Study 4"], [], ["File", "dose", "code", "day", "note"]]
    rows += [["b.csv", 1e-5, "007", datetime.date(2024, 2, 1), 'a "b"\nc'], ["a", 2, "010"]]
    sheet = write.workbook(plate / "samples.xlsx", about=[["By", "hand"]], samples=rows)
    found = open_spectra(plate, sample_sheet=sheet)
    assert found.dose.values.tolist() == [2, 1e-5]
    assert found.code.values.tolist() == ["010", "007"]
    assert (found.day[1].item()[:10], found.note[1].item()) == ("2024-02-01", 'a "b" c')


def test_a_label_merged_over_rows_holds_for_each(plate):
    path = write.workbook(plate.with_name("s.xlsx"), s=[["file", "group"], ["a", "wt"], ["b"]])
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("B2:B3")
    book.save(path)
    assert open_spectra(plate, sample_sheet=path).group.values.tolist() == ["wt", "wt"]


@pytest.mark.parametrize("error", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#¡VALOR!", "Err:502", "####"])
def test_an_error_cell_among_numbers(plate, error):
    rows = [["dose", "file"], [1.5, "a"], [error, "b"]]
    for sheet in (
        write.table(plate.with_name("s.csv"), rows),
        write.workbook(plate.with_name("s.xlsx"), s=rows),
    ):
        with pytest.warns(MswFlowWarning, match="'dose' has .* taken as missing"):
            assert_array_equal(open_spectra(plate, sample_sheet=sheet).dose, [1.5, np.nan])


def test_rows_of_a_sheet_without_a_file_are_found_over_all_pieces(plate):
    put(plate, "bad.mzML", "<")
    rows = [["file", "group"], ["a", 1], ["b.csv", 1], ["bad", 2], ["lost.csv", 2], ["plate", 3]]
    options = ReadOptions(sample_sheet=write.table(plate.with_name("s.csv"), rows))
    catalog = Catalog.join(scan([source], options) for source in discover(plate))
    with pytest.warns(MswFlowWarning, match=r"s\.csv: no file was found for 'lost\.csv'\.$"):
        catalog.review()


def test_a_plate_is_summed_up_in_a_few_entries(tmp_path):
    for number in range(12):
        write.bruker(tmp_path / f"strain{number % 2}/0_A{number}/1/1SLin", Y, PATCHNO=f"<A{number}>")
    for number in range(5):
        put(tmp_path, f"bad{number}.mzML", "<")
    whole, *faults = summarize(tmp_path, folder_labels="strain")
    assert whole["file"] == f"{tmp_path}: 12 files"
    assert (whole["spectra"], whole["spot"]) == ("12", "12 different")
    assert whole["label strain"] == "strain0 (6), strain1 (6)"
    assert [fault["file"] for fault in faults[2:]] == [str(tmp_path / "bad2.mzML"), "2 more failed"]
    assert all("error" in fault for fault in faults)
