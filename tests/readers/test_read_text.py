"""Text tables and sample sheets, as people save them."""

import gzip
import re

import numpy as np
import pytest
import reader_files as write
from numpy.testing import assert_array_equal

from msw_flow import InputError, MswFlowWarning
from msw_flow.readers import decoding, open_spectra

MZ = np.round(998 + 0.1375 * np.arange(60), 4)
Y = np.round(np.random.default_rng(0).uniform(-50, 3000, 60), 2)
ROWS = "".join(f"{a},{b}\n" for a, b in zip(MZ, Y, strict=True))
CLEAN = "mz,intensity\n" + ROWS
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def numbered(style, first):
    return "".join(f"{style.format(number)}{row}\n" for number, row in enumerate(ROWS.split(), first))


SAVED = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{f"end {end!r}": CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", "\n\n", ",,\n", "\n,\n")},
    **{f"between {mark!r}": CLEAN.replace(",", mark) for mark in ("\t", ";", "|", " ", "  \t", ", ", " ; ")},
    "cp1252": ("Probe Müller, 5 µl\nMasse,Intensität\n" + ROWS).encode("cp1252"),
    "shift_jis": ("# 試料\n質量,強度\n" + ROWS).encode("shift_jis"),
    "gzip": gzip.compress(CLEAN.encode()),
    "no last line end": CLEAN.rstrip(),
    "no header": ROWS,
    "bom, no header": ROWS.encode("utf-8-sig"),
    "decimal commas": EUROPEAN,
    "decimal commas, tab": EUROPEAN.replace(";", "\t"),
    "decimal commas, space": EUROPEAN.replace(";", " "),
    "decimal commas, quoted": re.sub(r"[^;\n]+", r'"\g<0>"', EUROPEAN).replace(";", ","),
    "thousands": re.sub(r"\b(\d)(\d{3}),", r"\1.\2,", EUROPEAN),
    "quoted": re.sub(r"[^,\n]+", r'"\g<0>"', CLEAN),
    "excel hint": "sep=;\n" + EUROPEAN,
    "titles": "Sample 12, plate 3\nPoints,60\n\n# by hand\nM/Z,INTENSITY\n" + ROWS,
    "numbers in the title": "Plate\n2024,5\n" + CLEAN,
    "units row": "Mass,Intensity\nDa,counts\n" + ROWS,
    "header behind a mark": "#M/Z,Intensity\n" + ROWS,
    "comment inside, footer": CLEAN.replace("\n1000.", "\n# note\n1000.") + "End of data\n",
    "indented": re.sub(r"(?m)^(?=.)", "   ", CLEAN.replace(",", "    ")),
    "swapped": re.sub(r"(.+),(.+)", r"\2,\1", CLEAN),
    "row numbers": '"","mz","intensity"\n' + numbered('"{}",', 1),
    "notes beside": "m/z (Da),Intensity,S/N,remark\n" + ROWS.replace("\n", ",3,ok\n"),
    "R, rows left from a subset": '"","mass","intensity"\n' + numbered('"{}",', 101),
    "R, write.table": '"mass" "intensity"\n' + numbered('"{}",', 101).replace(",", " "),
    "R, a bare matrix": '"","V1","V2"\n' + numbered('"{}",', 1),
    "R, a named vector": '"","x"\n' + ROWS,
    "pandas, unnamed columns": "0,1\n" + ROWS,
    "channels": "Channel,Mass (u),Intensity\n" + numbered("{},", 7000),
    "absolute and relative": "m/z,Absolute Intensity,Relative Intensity\n" + ROWS.replace("\n", ",9\n"),
    "units below three names": "m/z,Intensity,Relative\nDa,counts,%\n" + ROWS.replace("\n", ",9\n"),
    "sums beside the top": "mz,i,,,\n" + ROWS.replace("\n", ",,,\n").replace(",,,", ",,max,3000", 1),
    "sums below": CLEAN + ",\nMax,2999\nAverage,1500\n",
    "a remark far down": "mz,i,\n" + ROWS.replace("\n", ",\n")[:-1] + "insulin\n",
    "a column of remarks": "mz,i,comment\n" + ROWS.replace("\n", ",\n")[:-1] + "insulin\n",
    "minus sign": CLEAN.replace("-", "\u2212"),
}


def saved(folder, content, name="a.csv"):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder / name


@pytest.mark.parametrize("block", [256, 1 << 21])
@pytest.mark.parametrize("way", SAVED)
def test_equals_the_clean_file(tmp_path, monkeypatch, way, block):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", block)
    found = open_spectra(saved(tmp_path, SAVED[way]))
    assert_array_equal(found.mz, MZ)
    assert_array_equal(found, [Y])


@pytest.mark.parametrize(("title", "mark"), [("counts", "."), ("counts", ","), ('"x"', ".")])
def test_intensity_alone(tmp_path, title, mark):
    path = saved(tmp_path, f"{title}\n" + "\n".join(map(str, Y)).replace(".", mark))
    found = open_spectra(path, **({"decimal": ","} if mark == "," else {}))
    assert_array_equal(found, [Y])
    assert_array_equal(found.mz, np.arange(60))


@pytest.mark.parametrize(
    "header", ["m/z,left,right", "mz,1,2", "mz,signal,blank", "mz,DA1,TH2", ",left,right"]
)
def test_many_spectra_on_one_axis(tmp_path, header):
    path = saved(tmp_path, header + "\n" + ROWS.replace("\n", ",7\n"))
    found = open_spectra(path, chunks=1)
    assert found["name"].values.tolist() == header.split(",")[1:]
    assert_array_equal(found, [Y, np.full(60, 7)])
    assert_array_equal(open_spectra(path, intensity_columns=3), [np.full(60, 7)])


def test_columns_of_one_name_are_told_apart(tmp_path):
    found = open_spectra(saved(tmp_path, "mz,wt,wt\n" + ROWS.replace("\n", ",7\n")))
    assert found["name"].values.tolist() == ["wt:2", "wt:3"]


def across(*rows):
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def test_columns_that_only_resemble_other_shapes(tmp_path):
    scaled = np.outer(np.abs(Y), np.arange(1, 31))
    assert_array_equal(open_spectra(saved(tmp_path, across(*np.c_[MZ, scaled]))), scaled.T)
    overlapping = np.r_[MZ[:45], MZ[30:]]
    assert_array_equal(
        open_spectra(saved(tmp_path, across(*np.c_[overlapping, overlapping]))).mz, overlapping
    )
    assert_array_equal(open_spectra(saved(tmp_path, "0,1\n1,5\n2,3\n3,4\n")), [[1, 5, 3, 4]])


@pytest.mark.parametrize(
    ("content", "option", "value", "first"),
    [
        ("mz\ti\n1,100\t5\n1,200\t6\n", "decimal", ",", (1.1, 5)),
        ("mz\ti\n1,100\t5\n1,200\t6\n", "decimal", ".", (1100, 5)),
        ("7,5\n2,25\n9,5\n1,5\n", "decimal", ",", (0, 7.5)),
        ("9.5 100.1\n2.5 100.2\n7.5 100.3\n1.5 100.4\n", "mz_column", 2, (100.1, 9.5)),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, content, option, value, first):
    path = saved(tmp_path, content)
    with pytest.raises(InputError, match=rf"a\.csv: .*{option}"):
        open_spectra(path)
    found = open_spectra(path, **{option: value})[0, 0]
    assert (found.mz, found) == first


@pytest.mark.parametrize("line", [2, 30, 61])
@pytest.mark.parametrize("row", ["1000.5,abc", ",5", "#DIV/0!,5", "about 1000.5,5", "1000.5,5,6,7"])
def test_a_bad_row_is_named_and_never_dropped(tmp_path, line, row):
    lines = CLEAN.split("\n")
    lines[line - 1] = row
    with pytest.raises(InputError, match=rf"a\.csv.*line {line}\b"):
        open_spectra(saved(tmp_path, "\n".join(lines))).compute()


def test_a_column_of_bracketed_negatives_is_not_dropped(tmp_path):
    with pytest.raises(InputError, match=r"line 2, column 3: '\(1.5\)'"):
        open_spectra(saved(tmp_path, "mz,a,b\n" + ROWS.replace("\n", ",(1.5)\n"))).compute()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("mz,intensity\n1000,5,7,25\n1002,1,9,5\n", "decimals as well as columns"),
        ("mz,intensity\n", "no rows"),
        (b"PK\x03\x04..", "workbook"),
        (b"\1\0\0\0\0\0\7\7", "binary"),
    ],
)
def test_files_without_usable_numbers(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        open_spectra(saved(tmp_path, content))


@pytest.fixture
def batch(tmp_path):
    for name in ("a", "b"):
        write.csv(tmp_path / f"{name}.csv", MZ, Y)
    return tmp_path


SHEET = "file,group,dose,code\nb.csv,traité,12.5,010\na.csv,control,0.5,007\n"
SHEETS = {
    "clean": SHEET,
    "excel": SHEET.replace(",", ";").replace(".5", ",5").replace("\n", ";;\r\n").encode("utf-8-sig"),
    "unicode text": SHEET.replace(",", "\t").encode("utf-16"),
    "titled": "Study 4\n\n" + SHEET.replace("file,group", " File Name , GROUP") + ",,,\n",
    "write.table": SHEET.replace("\nb", "\n1,b").replace("\na", "\n2,a").replace(",", " "),
    "row names": SHEET.replace("file", '""'),
    "unheaded remarks": SHEET.replace("code", "code,").replace("010", "010,redo").replace("007", "007,ok"),
    "vendor files": SHEET.replace("file", "Raw file").replace("a.csv", "a.RAW").replace("b.csv", "b.d"),
    "stems and paths": SHEET.replace("b.csv", "B").replace("a.csv", ".\\a.csv"),
}


@pytest.mark.parametrize("way", SHEETS)
def test_sample_sheet(batch, way):
    found = open_spectra(batch, sample_sheet=saved(batch, SHEETS[way], "sheet.csv"))
    assert found.group.values.tolist() == ["control", "traité"]
    assert found.dose.values.tolist() == [0.5, 12.5]
    assert found.code.values.tolist() == ["007", "010"]


def test_a_guessed_code_page_is_announced(batch):
    sheet = saved(batch, SHEET.replace("traité", "опыт").encode("cp1251"), "sheet.csv")
    with pytest.warns(MswFlowWarning, match="Windows-1252"):
        open_spectra(batch, sample_sheet=sheet)
    assert open_spectra(batch, sample_sheet=sheet, encoding="cp1251").group[1] == "опыт"


def test_a_sheet_can_name_folders_or_spots_and_replaces_no_coordinate(tmp_path):
    for spot in ("A1", "A2"):
        write.bruker(tmp_path / f"data/mouse{spot[1]}/0_{spot}/1/1SLin", [1, 2], PATCHNO=f"<{spot}>")
    for content in ("spot,height\nA2,9\nA1,8\n", "sample,height\nmouse2,9\nmouse1,8\n"):
        found = open_spectra(tmp_path / "data", sample_sheet=saved(tmp_path, content))
        assert found.sheet_height.values.tolist() == [8, 9]
    image = write.imzml(tmp_path / "image.imzML", [(MZ, Y)] * 2)
    found = open_spectra(image, sample_sheet=saved(tmp_path, "file,x\nimage,40\n"))
    assert (found.x.values.tolist(), found.sheet_x.values.tolist()) == ([1, 2], [40, 40])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("file,group\na,x\n", "no row names the spectrum 'b'"),
        ("file,group\na,x\nb,y\na,z\n", "lines 2 and 4"),
        ("file,group\na,x\nb,y,z\n", "line 3 has 3 cells"),
        (",group\n1,x\n2,y\n", "needs a header"),
        ("name,sample\nJo,a\nAl,b\n", "under 'name'.*call that one 'file'"),
        ("what,group\na,x\nb,y\n", "needs a header"),
    ],
)
def test_sheet_faults(batch, content, cause):
    with pytest.raises(InputError, match=rf"sheet\.csv: .*{cause}"):
        open_spectra(batch, sample_sheet=saved(batch, content, "sheet.csv"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_read_text(tmp_path, encoding):
    assert decoding.read_text(saved(tmp_path, "a: é\r\nb: 2\rc\n".encode(encoding))) == "a: é\nb: 2\nc\n"
