"""Damaged files, and files past the limits: each gives an InputError that names it."""

import base64
import gzip
import re
import shutil
import tracemalloc
import zipfile
import zlib

import numpy as np
import pytest
import reader_files as write
from numpy.testing import assert_array_equal
from reader_files import edit, spectrum

from msw_flow import InputError
from msw_flow.readers import decoding, limits, open_spectra
from msw_flow.readers.catalog import discover, scan
from msw_flow.readers.options import ReadOptions
from msw_flow.readers.sources import File

MZ, Y = spectrum(12)
PLAIN = [write.mzml_scan(MZ, Y, write.cv("MS:1000511", 1)), write.mzml_scan(MZ, Y, deflate=True)]


def _numpress(folder):
    scans = [
        write.mzml_scan(MZ, Y, mz_as={"numpress": "linear"}, numpress=codec) for codec in ("pic", "slof")
    ]
    return write.mzml(folder / "f.mzML", scans)


def _packed(folder, kind):
    write.csv(write.bruker(folder.parent / "loose", Y) / "a.csv", MZ, Y)
    shutil.make_archive(folder / "f", kind, folder.parent / "loose")
    return next(folder.iterdir())


def _bytes(path, data):
    path.write_bytes(data)
    return path


def _sheet(folder):
    write.csv(folder / "a.csv", MZ, Y)
    return _bytes(folder / "f.csv", b'file;group;dose\n"a.csv";x;1,5\nb;y;2\n')


CUBE = np.arange(4 * 12).reshape(2, 2, 12)
LONG_MZ, LONG_Y = spectrum(24)
ACROSS = [["sample", "dose", *LONG_MZ], ["a", 1, *LONG_Y], ["b", 2.5, *LONG_Y[::-1]]]
LONG = [
    ["sample", "mz", "intensity"],
    *([name, *point] for point in zip(MZ, Y, strict=True) for name in "ab"),
]
PAIRS = [["a", "", "b", ""], ["mz", "i"] * 2, *np.c_[MZ, Y, MZ + 0.01, Y], [1004, 5, "", ""]]
MOBILITY = write.mzml_array("MS:1003007", MZ) + "</binaryDataArrayList>"
PRECURSOR = f"<precursorList><precursor>{write.cv('MS:1000744', 500)}</precursor></precursorList>"


def _stored_workbook(folder):
    """Without dates or a theme, so that the bytes are always the same and most of them matter."""
    packed = write.workbook(folder.parent / "f.xlsx", one=[["m/z", "i"], *zip(MZ, Y, strict=True)])
    with zipfile.ZipFile(packed) as book, zipfile.ZipFile(folder / "f.xlsx", "w") as stored:
        for name in book.namelist():
            if "theme" not in name and "docProps" not in name:
                stored.writestr(zipfile.ZipInfo(name), book.read(name))
    return folder / "f.xlsx"


# Each writes an input into a folder and returns the file to damage.
FILES = {
    "mzml": lambda d: write.mzml(d / "f.mzML", PLAIN),
    "gzip": lambda d: _bytes(
        d / "f.mzML.gz", gzip.compress(write.mzml(d.parent / "f", PLAIN).read_bytes(), mtime=0)
    ),
    "numpress": _numpress,
    "mzxml": lambda d: write.mzxml(
        d / "f.mzXML", [write.mzxml_scan(MZ, Y, deflate=on, msLevel=1) for on in (0, 1)]
    ),
    "imzml": lambda d: write.imzml(d / "f.imzML", [(MZ, Y)] * 2),
    "ibd": lambda d: write.imzml(d / "f.imzML", [(MZ, Y)] * 2, deflate=True).with_suffix(".ibd"),
    "mmass": lambda d: write.mmass(d / "f.msd", MZ, Y),
    "ciphergen": lambda d: write.ciphergen(d / "f.xml", Y),
    "fid": lambda d: write.bruker(d, Y) / "fid",
    "acqu": lambda d: (
        write.bruker(d, Y, HPClBLo=0, HPClBHi=9999, HPCStr="<V1.0VectorDouble 2 0.1 0>") / "acqu"
    ),
    "text": lambda d: write.csv(d / "f.csv", MZ, Y),
    "wide text": lambda d: _bytes(
        d / "f.txt", b'# t\n"m/z"\ta\tb\r\n1,5\t2\t3\r\n2,5\t4\t1e3\r\n3,5\t-1\t0\r\n'
    ),
    "sheet": _sheet,
    "zip": lambda d: _packed(d, "zip"),
    "gztar": lambda d: _packed(d, "gztar"),
    "tar": lambda d: _packed(d, "tar"),
    "cubic acqu": lambda d: write.bruker(d, Y, NTBCal=write.cubic_record()) / "acqu",
    "lift acqu": lambda d: write.bruker(d, Y, SPType=2, NTBCal=write.lift_record()) / "acqu",
    "hdr": lambda d: write.analyze(d / "f.hdr", MZ, CUBE, size=348),
    "img": lambda d: write.analyze(d / "f.hdr", MZ, CUBE).with_suffix(".img"),
    "t2m": lambda d: write.analyze(d / "f.hdr", MZ, CUBE).with_suffix(".t2m"),
    "frame": lambda d: write.mzml(
        d / "f.mzML", [write.mzml_scan(MZ // 1, Y, PRECURSOR).replace("</binaryDataArrayList>", MOBILITY)]
    ),
    "rows text": lambda d: write.table(d / "f.csv", ACROSS),
    "long text": lambda d: write.table(d / "f.csv", LONG, ";", ","),
    "pairs text": lambda d: write.table(d / "f.csv", PAIRS),
    "workbook": _stored_workbook,
}
NUMBERS = [b"", b"0", b"-1", b"1e308", b"1e-320", b"nan", b"99999", b"2147483648", b"9" * 19, b"9" * 400]
MARKS = [bytes([mark]) for mark in b'<>"&/,;\t\n #=\0\xff']


def mutated(data, rng):
    at, way = int(rng.integers(len(data.rstrip(b"\0")) or 1)), rng.integers(6)
    end = at + int(rng.integers(1, 60))
    numbers = list(re.finditer(rb"(?<![\w:+/])\d+(?![\w+/])", data))
    if way < 2 and numbers:
        start, stop = numbers[rng.integers(len(numbers))].span()
        return data[:start] + NUMBERS[rng.integers(len(NUMBERS))] + data[stop:]
    if way == 2:
        return data[:at] + data[end:]
    if way == 3:
        return data[:end] + data[at:]
    new = (
        MARKS[rng.integers(len(MARKS))]
        if way == 4
        else bytes([sum(data[at : at + 1]) ^ 1 << rng.integers(7)])
    )
    return data[:at] + new + data[at + 1 :]


def outcome(folder, options=None):
    """The arrays, or the message."""
    try:
        catalog = scan(discover(folder), options)
        faults = catalog.failures + catalog.ignored
        return faults[0].message if faults else catalog.arrays()
    except InputError as error:
        return str(error)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    return tmp_path / "in"


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::msw_flow.errors.MswFlowWarning")
@pytest.mark.parametrize("kind", FILES)
def test_mutations_are_read_or_named(folder, kind):
    path = FILES[kind](folder)
    options = ReadOptions(sample_sheet=path if kind == "sheet" else None, ms_level="all")
    original, clean = path.read_bytes(), outcome(folder, options)
    assert not isinstance(clean, str)
    rng, refused = np.random.default_rng(list(FILES).index(kind)), 0
    for _ in range(250):
        path.write_bytes(mutated(original, rng))
        result = outcome(folder, options)
        if isinstance(result, str):
            assert str(folder) in result
            refused += 1
        elif kind in ("gzip", "gztar", "ibd"):  # Checksums cover all of these.
            assert_array_equal(result[1], clean[1])
    assert refused


OTHER_WORKBOOKS = {"content.xml": "ods", "sheet1.bin": "xlsb"}


@pytest.mark.parametrize(
    "part", ["worksheets/sheet1.xml", "workbook.xml", "workbook.xml.rels", *OTHER_WORKBOOKS]
)
def test_mutations_inside_a_workbook_are_read_or_named(folder, part):
    if kind := OTHER_WORKBOOKS.get(part):
        path = getattr(write, kind)(folder / f"f.{kind}", np.transpose(spectrum(110)))
    else:
        path = _stored_workbook(folder)
    with zipfile.ZipFile(path) as book:
        members = {name: book.read(name) for name in book.namelist()}
    rng = np.random.default_rng(len(part))
    outcomes = []
    for _ in range(100):
        with zipfile.ZipFile(path, "w") as book:
            for name, data in members.items():
                book.writestr(name, mutated(data, rng) if name.endswith(part) else data)
        outcomes.append(outcome(folder))
    messages = [result for result in outcomes if isinstance(result, str)]
    assert 0 < len(messages) < len(outcomes)
    assert all(str(folder) in message for message in messages)


@pytest.mark.parametrize("kind", [kind for kind in FILES if not kind.endswith(("text", "sheet", "acqu"))])
def test_truncation_is_never_silent(folder, kind):
    path = FILES[kind](folder)
    data = path.read_bytes()
    for size in np.linspace(0, len(data.rstrip(b"\0")) - 1, 25).astype(int):
        path.write_bytes(data[:size])
        assert str(folder) in outcome(folder), size


@pytest.mark.parametrize("kind", ["mzml", "mzxml", "imzml", "mmass", "ciphergen"])
@pytest.mark.parametrize("entity", ['"many"', 'SYSTEM "other.txt"'])
def test_entities_are_refused(folder, kind, entity):
    path = FILES[kind](folder)
    body = path.read_text().rpartition("?>")[2]
    path.write_text(f"<!DOCTYPE x [<!ENTITY e {entity}>]>" + body.replace(">", ">&e;", 1))
    with pytest.raises(InputError, match="entities"):
        open_spectra(path)


def _array_that_expands(folder):
    text = base64.b64encode(zlib.compress(bytes(40 * limits.MIB), 1)).decode()
    return write.mzml(folder / "f.mzML", [re.sub("<binary>[^<]*", f"<binary>{text}", PLAIN[1])])


def _zip_that_expands(folder):
    with zipfile.ZipFile(folder / "f.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"1,1\n" * 2 * limits.MIB)
    return folder / "f.zip"


def _store_that_declares_too_much(folder):
    import zarr

    group = zarr.open_group(folder / "f.zarr", mode="w")
    group.create_array("mz", shape=(10**10,), dtype="f8", chunks=(1000,), dimension_names=["mz"])
    group.create_array("intensity", shape=(10**10,), dtype="f8", chunks=(1000,), dimension_names=["mz"])
    return folder / "f.zarr"


TOO_LARGE = {
    "points": lambda d: edit(FILES["mzml"](d), 'Length="12"', 'Length="4000000000"'),
    "points in few bytes": lambda d: edit(FILES["mzml"](d), 'Length="12"', 'Length="30000000"'),
    "peaksCount": lambda d: edit(FILES["mzxml"](d), 'Count="12"', 'Count="30000000"'),
    "imzml length": lambda d: edit(FILES["imzml"](d), 'value="12"', 'value="4000000000"', -1),
    "array": _array_that_expands,
    "gzip": lambda d: _bytes(d / "f.mzML.gz", gzip.compress(b"<mzML>" + b" " * 8 * limits.MIB)),
    "zip": _zip_that_expands,
    "tag": lambda d: _bytes(d / "f.mzML", b'<mzML id="' + b"x" * 8 * limits.MIB),
    "line": lambda d: _bytes(d / "f.csv", b"1" * 8 * limits.MIB),
    "depth": lambda d: _bytes(d / "f.mzML", b"<mzML>" + b"<a>" * 10_000),
    "store": _store_that_declares_too_much,
}


@pytest.mark.parametrize("kind", TOO_LARGE)
def test_sizes_past_the_limits_are_refused_in_bounded_memory(folder, monkeypatch, kind):
    monkeypatch.setattr(limits, "EXPANSION_ALLOWANCE", limits.MIB)
    monkeypatch.setattr(limits, "MAX_METADATA_BYTES", limits.MIB)
    TOO_LARGE[kind](folder)
    outcome(folder)  # Imports are not what is measured.
    tracemalloc.start()
    try:
        message = outcome(folder)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert re.search(r"f\.\w+.*(limit|too short)", message)
    assert peak < 20 * limits.MIB


def _line(folder, size):
    return _bytes(folder / "f.csv", b"mz,i\r\n1,5\r\n#" + b"x" * (size - 1) + b"\r\n2,6\r\n")


def _tag(folder, size):
    return edit(FILES["mzml"](folder), '<run id="r">', f'<run id="{"r" * (size - 11)}">')


def _rows(folder, count):
    return _bytes(folder / "f.csv", b"".join(b"%d,5\n" % (row + 5) for row in range(count)) + b"The end\n")


def _members(folder, count):
    with zipfile.ZipFile(folder / "f.zip", "w") as archive:
        for number in range(count):
            archive.writestr(f"{number}.csv", "1,5\n2,6\n")


def _expanding(folder, size, kind):
    """All that compresses well is at the start."""
    data = (b"#" * 99 + b"\n") * (size // 100 - 1) + b"1,5\n2,6\n".ljust(100 + size % 100, b"\n")
    if kind == "gzip":
        return _bytes(folder / "f.csv.gz", gzip.compress(data))
    with zipfile.ZipFile(folder / "f.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", data[100:])
        archive.writestr("b.csv", data[-100 - size % 100 :][:100])


# The limit, the value that it is set to, and what writes an input of a given size.
AT_THE_LIMIT = {
    "line": ("MAX_METADATA_BYTES", 50_000, _line),
    "tag": ("MAX_METADATA_BYTES", 50_000, _tag),
    "rows": ("MAX_POINTS", 100, _rows),
    "cells": ("MAX_TABLE_CELLS", 100, lambda d, n: _rows(d, -(-n // 2))),
    "points in a row": ("MAX_POINTS", 100, lambda d, n: write.table(d / "f.csv", spectrum(n))),
    "points": ("MAX_POINTS", 100, lambda d, n: write.mzml(d / "f.mzML", [write.mzml_scan(*spectrum(n))])),
    "t2m": ("MAX_POINTS", 100, lambda d, n: write.analyze(d / "f.hdr", spectrum(n)[0], np.ones((1, 1, n)))),
    "spectra": ("MAX_SPECTRA", 5, lambda d, n: write.mzml(d / "f.mzML", PLAIN[:1] * n)),
    "columns": ("MAX_SPECTRA", 5, lambda d, n: write.table(d / "f.csv", np.c_[MZ, np.tile(Y, (n, 1)).T])),
    "width": ("MAX_COLUMNS", 5, lambda d, n: write.table(d / "f.csv", np.c_[MZ, np.tile(Y, (n - 1, 1)).T])),
    "spectra in rows": (
        "MAX_SPECTRA",
        5,
        lambda d, n: write.table(d / "f.csv", ACROSS[:1] + ACROSS[1:2] * n),
    ),
    "members": ("MAX_MEMBERS", 5, _members),
    "depth": (
        "MAX_DEPTH",
        20,
        lambda d, n: write.mzml(d / "f.mzML", PLAIN, "<a>" * (n - 1) + "</a>" * (n - 1)),
    ),
    "gzip": ("EXPANSION_ALLOWANCE", 50_000, lambda d, n: _expanding(d, n, "gzip")),
    "zip": ("EXPANSION_ALLOWANCE", 50_000, lambda d, n: _expanding(d, n, "zip")),
    "worksheet": (
        "MAX_WORKSHEET_CELLS",
        24,
        lambda d, n: write.workbook(d / "f.xlsx", a=[["mz", "i"], *np.c_[MZ, Y].tolist()][: -(-n // 2)]),
    ),
}


@pytest.mark.parametrize("kind", AT_THE_LIMIT)
def test_the_limits_hold_exactly(folder, monkeypatch, kind):
    name, limit, make = AT_THE_LIMIT[kind]
    monkeypatch.setattr(limits, name, limit)
    monkeypatch.setattr(limits, "MAX_EXPANSION", 0)
    if kind == "line":  # Blocks are shorter than the real limit too.
        monkeypatch.setattr(decoding, "_BLOCK_BYTES", 4096)
    make(folder, limit)
    assert not isinstance(outcome(folder), str)
    make(folder, limit + 1)
    assert "limit" in outcome(folder)


def test_random_access_to_gzip_of_several_members(tmp_path):
    rng = np.random.default_rng(0)
    data = rng.integers(0, 16, 3_000_000, np.uint8).tobytes()
    path = _bytes(tmp_path / "f.gz", gzip.compress(data[:1_000_001], 1) + gzip.compress(data[1_000_001:], 1))
    for _ in range(10):
        with File(str(path)).open() as stream:
            for start, size in rng.integers(0, [3_100_000, 400_000], (4, 2)).tolist():
                stream.seek(start)
                assert stream.read(size) == data[start : start + size]
