"""Tables of every shape give the same spectra, as text in any dialect and as workbooks."""

import gzip
from itertools import zip_longest

import numpy as np
import pytest
import reader_files as write
from numpy.testing import assert_array_equal

from msw_flow import InputError, MswFlowWarning
from msw_flow.readers import decoding, open_spectra
from msw_flow.readers.catalog import discover, scan

MZ = (np.linspace(1000**0.5, 1010**0.5, 120) ** 2).round(4)
YS = np.random.default_rng(0).uniform(10, 3000, (4, 120)).round(2)
NAMES = ["wt1", "wt2", "ko1", "ko2"]
GROUPS = ["wt", "wt", "ko", "ko"]
DOSES = [0.5, 0.5, 10.0, 10.0]
SHARED = [(MZ, y) for y in YS]
OWN = [((MZ[: 120 - 30 * (k % 3)] + 0.013 * k).round(4), y[: 120 - 30 * (k % 3)]) for k, y in enumerate(YS)]
APART = [((MZ * (k + 1)).round(4), y) for k, y in enumerate(YS)]
FALLING = [(mz[::-1], y[::-1]) for mz, y in OWN]
WEIGHTS = [20.5, 31.25, 18.75, 25.5]
NAMED = {"name": NAMES}
GROUPED = {"name": NAMES, "group": GROUPS}
PIXELS = {"x": [1, 2, 1, 2], "y": [1, 1, 2, 2]}


def across(corner, *labels, top=MZ):
    return [[*corner, *top], *([*lead, *y] for *lead, y in zip(*labels, YS, strict=True))]


def down(*header, spectra=SHARED):
    return [*header, *zip(spectra[0][0], *(y for _, y in spectra), strict=True)]


def pairs(*header, spectra=OWN, gap=0):
    columns = [column for pair in spectra for column in (*pair, *[[]] * gap)]
    return [*header, *zip_longest(*columns, fillvalue="")]


def long(header, *labels, spectra=SHARED, order="sample", units=()):
    rows = [
        [*lead, *point]
        for *lead, pair in zip(*labels, spectra, strict=True)
        for point in zip(*pair, strict=True)
    ]
    if order == "mz":
        rows.sort(key=lambda row: row[-2])
    if order == "random":
        np.random.default_rng(1).shuffle(rows)
    return [*filter(None, [header, units]), *rows]


def once(rows):
    """With each label only in its first row."""
    return [
        ["" if a and row[0] == a[0] else row[0], *row[1:]] for a, row in zip([[], *rows], rows, strict=False)
    ]


TIDY = ["sample", "mz", "intensity"]
SORTED = ["a", "b", "s2", "s10"]
# The rows, the spectra in them, and some of their coordinates.
SHAPES = {
    "rows: bare": (across([]), SHARED, {}),
    **{
        f"rows: corner {corner!r}": (across([corner], NAMES), SHARED, NAMED)
        for corner in ("", "m/z", "sample", "Sample \\ m/z", "Probe", "name", 0)
    },
    "rows: counted below m/z": (across(["m/z"], range(1, 5)), SHARED, {}),
    "rows: numbered below 0": (across([0], range(101, 105)), SHARED, {"name": ["101", "102", "103", "104"]}),
    "rows: no corner": (across([], NAMES), SHARED, NAMED),
    "rows: R's names": (across([""], NAMES, top=[f"X{mz}" for mz in MZ]), SHARED, NAMED),
    "rows: mz_ names": (across(["id"], NAMES, top=[f"mz_{mz}" for mz in MZ]), SHARED, NAMED),
    "rows: Intensity () names": (
        across(["id"], NAMES, top=[f"Intensity ({mz})" for mz in MZ]),
        SHARED,
        NAMED,
    ),
    "rows: doses below m/z": (across(["m/z"], [0.5, 1.5, 2.5, 3.5]), SHARED, {}),
    "rows: rising weights": (across(["m/z", "weight"], range(101, 105), [7.1, 8.2, 9.3, 11]), SHARED, {}),
    "rows: all numbered by pandas": ([["", *range(120)], *across([0], range(1, 5))], SHARED, {}),
    "rows: labels": (
        across(["", "sample", "group", "dose"], range(4), NAMES, GROUPS, DOSES),
        SHARED,
        GROUPED | {"dose": DOSES},
    ),
    "rows: pixels": (across(["Spot index", "x", "y"], range(7, 11), *PIXELS.values()), SHARED, PIXELS),
    "rows: times": (across(["time"], [0.5, 1.0, 1.5, 2.0]), SHARED, {"time": [0.5, 1.0, 1.5, 2.0]}),
    "rows: labels last": (
        [[*row, label] for row, label in zip(across(["sample"], NAMES), ["group", *GROUPS], strict=True)],
        SHARED,
        GROUPED,
    ),
    "rows: titled": ([["Plate 3"], [], *across(["sample"], NAMES)], SHARED, NAMED),
    "rows: transposed by pandas": ([["", *range(120)], *across(["mz"], NAMES)], SHARED, NAMED),
    "rows: transposed by R": (
        [["", *(f"V{k}" for k in range(120))], *across(["mass"], NAMES)],
        SHARED,
        NAMED,
    ),
    "rows: index names below": (
        [["", "", *MZ], ["sample", "group", *[""] * 120], *across(["", ""], NAMES, GROUPS)[1:]],
        SHARED,
        GROUPED,
    ),
    "rows: # names": (
        across(["sample"], ["#1", "#2", "#3", "#4"]),
        SHARED,
        {"name": ["#1", "#2", "#3", "#4"]},
    ),
    "rows: one": ([["m/z", *MZ], ["intensity", *YS[0]]], SHARED[:1], {"name": ["a"]}),
    "rows: falling": (
        [[row[0], *row[:0:-1]] for row in across([""], NAMES)],
        [(MZ[::-1], y[::-1]) for y in YS],
        NAMED,
    ),
    "header: MetaboAnalyst": (
        down(["Sample", *NAMES], ["Label", *GROUPS]),
        SHARED,
        NAMED | {"label": GROUPS},
    ),
    "header: numbers": (down(["Sample", *NAMES], ["dose", *DOSES]), SHARED, NAMED | {"dose": DOSES}),
    "header: groups above": (down(["group", *GROUPS], ["m/z", *NAMES]), SHARED, GROUPED),
    "header: groups below": (down(["m/z", *NAMES], ["", *GROUPS]), SHARED, NAMED | {"label": GROUPS}),
    "header: merged": (down(["group", "wt", "", "ko", ""], ["m/z", *NAMES]), SHARED, GROUPED),
    "header: like roles": (down(["Sample", *NAMES], ["group", "I", "I", "Th", "Z"]), SHARED, NAMED),
    "header: above roles": (down(["", *NAMES], ["m/z", *["Intensity"] * 4]), SHARED, NAMED),
    "header: above units": (down(["m/z", *NAMES], ["Da", *["counts"] * 4]), SHARED, NAMED),
    "header: Origin": (
        down(["Mass", *["Intensity"] * 4], ["Da", *["a.u."] * 4], ["", *NAMES]),
        SHARED,
        NAMED,
    ),
    "header: pandas": (down(["sample", *NAMES], ["group", *GROUPS], ["mz", *[""] * 4]), SHARED, GROUPED),
    "header: replicates": (
        down(["sample", *GROUPS], ["replicate", 1, 2, 1, 2]),
        SHARED,
        {"name": ["wt:1", "wt:2", "ko:1", "ko:2"]},
    ),
    "pairs: bare": (pairs(), OWN, {}),
    "pairs: falling": (pairs(spectra=FALLING), FALLING, {}),
    "pairs: short first": (pairs(spectra=OWN[2:]), OWN[2:], {}),
    "pairs: far apart": (pairs(spectra=APART), APART, {}),
    "pairs: same axis": (pairs(["m/z", "Intensity"] * 4, spectra=SHARED), SHARED, {}),
    "pairs: suffixes": (pairs([text for n in NAMES for text in (f"{n}_mz", n)]), OWN, NAMED),
    "pairs: both named": (pairs([text for n in NAMES for text in (f"mz_{n}", f"int_{n}")]), OWN, NAMED),
    "pairs: X and Y": (pairs([f"{axis}{k}" for k in range(4) for axis in "XY"], spectra=APART), APART, {}),
    "pairs: names above": (
        pairs([text for n in NAMES for text in (n, "")], ["m/z", "Intensity"] * 4),
        OWN,
        NAMED,
    ),
    "pairs: names twice": (pairs([n for n in NAMES for _ in "xy"], ["mass", "counts"] * 4), OWN, NAMED),
    "pairs: spaced": (pairs([text for n in NAMES for text in ("m/z", n, "")], gap=1), OWN, NAMED),
    "pairs: swapped": (
        [row[::-1] for row in pairs([text for n in NAMES for text in ("m/z", n)])],
        OWN[::-1],
        {},
    ),
    "pairs: numbered rows": (
        [[k or "", *row] for k, row in enumerate(pairs([text for n in NAMES for text in ("m/z", n)]))],
        OWN,
        NAMED,
    ),
    **{
        f"long: {axes} axes by {order}": (
            long(TIDY, SORTED, spectra=spectra, order=order),
            spectra,
            {"name": SORTED},
        )
        for order in ("sample", "mz", "random")
        for axes, spectra in (("shared", SHARED), ("own", OWN), ("apart", APART))
    },
    "long: labels": (
        long(["group", "dose", *TIDY], GROUPS, DOSES, NAMES, order="mz"),
        SHARED,
        GROUPED | {"dose": DOSES},
    ),
    "long: two keys": (
        long(["sample", "day", *TIDY[1:]], GROUPS, [1, 2, 1, 2], spectra=OWN),
        OWN,
        {"day": [1, 2, 1, 2]},
    ),
    "long: pixels": (long(["x", "y", "m/z", "value"], *PIXELS.values()), SHARED, PIXELS),
    "long: scans": (
        long(["scan", "rt", "mz", "i"], range(4), [0.5, 0.6, 0.7, 0.8], spectra=OWN),
        OWN,
        {"scan": [0, 1, 2, 3]},
    ),
    "long: unknown words": (
        long(["Probe", "Masse", "Wert"], SORTED, spectra=OWN, order="mz"),
        OWN,
        {"name": SORTED},
    ),
    "long: unknown numbers": (
        long(["Tier", *TIDY[1:]], range(11, 15), order="mz"),
        SHARED,
        {"tier": [11, 12, 13, 14]},
    ),
    "long: unknown numbers, own axes": (
        long(["Tier", *TIDY[1:]], range(11, 15), spectra=OWN, order="mz"),
        OWN,
        {"tier": [11, 12, 13, 14]},
    ),
    "long: a weight last": (
        [[*row[1:], row[0]] for row in long(["weight", "sample", "mz", "Wert"], WEIGHTS, NAMES)],
        SHARED,
        NAMED | {"weight": WEIGHTS},
    ),
    "long: intensity first": ([row[::-1] for row in long(["group", *TIDY], GROUPS, NAMES)], SHARED, GROUPED),
    "long: R's table": (
        [[k or "", *row] for k, row in enumerate(long(["Var1", "Var2", "Freq"], NAMES, order="mz"))],
        SHARED,
        NAMED,
    ),
    "long: joined by pandas": (
        [["", "", *TIDY[1:]], *([row[0], k % 120, *row[1:]] for k, row in enumerate(long([], NAMES)))],
        SHARED,
        NAMED,
    ),
    "long: no header": (long([], NAMES), SHARED, NAMED),
    "long: no header, numbers": (long([], range(11, 15), spectra=OWN), OWN, {}),
    "long: key last": ([[*row[1:], row[0]] for row in long(TIDY, NAMES, order="mz")], SHARED, NAMED),
    "long: melted": ([[b, a, c] for a, b, c in long(["variable", "mz", "value"], NAMES)], SHARED, NAMED),
    "long: numbered rows": ([[k or "", *row] for k, row in enumerate(long(TIDY, NAMES))], SHARED, NAMED),
    "long: shuffled with their numbers": (
        [
            [int(row[-1] * 7) % 480 if k else "", *row]
            for k, row in enumerate(long(TIDY, SORTED, order="random"))
        ],
        SHARED,
        {"name": SORTED},
    ),
    "long: named once": (once(long(TIDY, NAMES)), SHARED, NAMED),
    "long: like a summary": (long(TIDY, ["Ann", "Bo", "Cy", "Max"]), SHARED, {}),
    "long: a total below": ([*long(TIDY, NAMES), ["Total", 9e5, 9e5]], SHARED, NAMED),
    "long: units": (long(["dose", *TIDY], DOSES, NAMES, units=["mg", "", "Da", "counts"]), SHARED, NAMED),
    "long: no dose at first": (long(["dose", *TIDY], ["", 1, 2, 3], NAMES), SHARED, NAMED),
    "long: a word among doses": (long(["dose", *TIDY], ["none", 1, 2, 3], NAMES), SHARED, NAMED),
    "long: Raman": (long(["sample", "wavenumber", "signal"], NAMES), SHARED, NAMED),
    "long: one sample": (
        long(["dose", *TIDY[1:]], [5], spectra=SHARED[:1]),
        SHARED[:1],
        {"name": ["a"], "dose": [5]},
    ),
    # Tables that only resemble those.
    "one: percentages": ([["m/z", "I", "I %"], *zip(MZ, YS[0], YS[1], strict=True)], SHARED[:1], {}),
    **{
        f"one: {second}": ([["m/z", first, second], *zip(MZ, YS[0], YS[1], strict=True)], SHARED[:1], {})
        for first, second in (("Abs. Int.", "Rel. Int."), ("a.i.", "r.i."), ("Intensity", "Intensity_norm"))
    },
    "columns: flight times": (
        [[20000 + k, *row] if k else ["time (ns)", *row] for k, row in enumerate(down(["mz", *NAMES]))],
        SHARED,
        NAMED,
    ),
    "one: share of base": (
        [["Mass", "Height", "% Base"], *zip(MZ, YS[0], YS[1], strict=True)],
        SHARED[:1],
        {},
    ),
    "one: flags": (
        [
            ["mz", "intensity", "label"],
            *([*p, "peak" if p[1] > 2700 else "noise"] for p in zip(MZ, YS[0], strict=True)),
        ],
        SHARED[:1],
        {},
    ),
    "one: a few names": (
        [
            ["mz", "intensity", "name"],
            *([*p, "PC" if p[1] > 2700 else ""] for p in zip(MZ, YS[0], strict=True)),
        ],
        SHARED[:1],
        {},
    ),
    "columns: percent in names": (down(["mz", "5% acid", "10%", "0 %", "blank"]), SHARED, {}),
    "columns: a corner for the names, and remarks": (
        [[*row, "" if k % 7 else "seen"] for k, row in enumerate(down(["sample", *NAMES]))],
        SHARED,
        NAMED,
    ),
    "columns: called like labels": (
        [[*row, "a1" if k else "file"] for k, row in enumerate(down(["mz", "raw", "treatment", "b", "c"]))],
        SHARED,
        {},
    ),
    "columns: few counts": (
        down(["mz", *NAMES], spectra=[(MZ, y // 1000) for y in YS]),
        [(MZ, y // 1000) for y in YS],
        NAMED,
    ),
}


def assert_holds(found, spectra, labels):
    found = found.compute()
    assert len(found) == len(spectra)
    for one, (mz, y) in zip(found, spectra, strict=True):
        assert_array_equal(one.mz[np.isfinite(one.mz)], mz)
        assert_array_equal(one[: len(y)], y)
    assert {key: found[key].values.tolist() for key in labels} == labels


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("shape", SHAPES)
def test_shape(tmp_path, shape):
    rows, spectra, labels = SHAPES[shape]
    ways = [
        write.table(tmp_path / "a.csv", rows),
        write.table(tmp_path / "a.txt", rows, ";", ","),
        write.workbook(tmp_path / "a.xlsx", data=rows),
    ]
    if not any(cell == "" for row in rows for cell in row) and "#" not in shape:
        ways.append(write.table(tmp_path / "a.dat", rows, " "))
    for path in ways:
        assert_holds(open_spectra(path), spectra, labels)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "gzip"])
@pytest.mark.parametrize("shape", ["rows: labels", "long: own axes by random", "pairs: names above"])
def test_any_spectra_can_be_read_from_a_file_of_many_blocks(tmp_path, monkeypatch, shape, encoding):
    monkeypatch.setattr(decoding, "_BLOCK_BYTES", 700)
    rows, spectra, _ = SHAPES[shape]
    path = write.table(tmp_path / "a.tsv", rows, "\t")
    text = path.read_text().replace("\n", "\r\n")
    path.write_bytes(gzip.compress(text.encode()) if encoding == "gzip" else text.encode(encoding))
    for wanted in ([0, 1, 2, 3], [3, 1, 1, 2, 0]):
        assert_holds(scan(discover(path))[np.array(wanted)].load(), [spectra[k] for k in wanted], {})


def square(corner, top, side):
    values = np.random.default_rng(2).uniform(0, 99, (len(side), len(top))).round(1)
    return [[corner, *top], *([lead, *row] for lead, row in zip(side, values, strict=True))], values


@pytest.mark.parametrize(
    ("corner", "top", "side", "shape"),
    [
        ("Spot", MZ, range(101, 161), "rows"),
        ("", MZ, range(1, 500), "rows"),
        ("id", range(2000, 2600, 3), range(101, 141), "rows"),
        ("m/z", range(101, 161), MZ, "columns"),
        ("", range(101, 161), MZ, "columns"),
        ("Sample", range(1, 41), MZ, "columns"),
        ("m/z", np.arange(1, 300) / 4, range(50, 110), "columns"),
        ("m/z", (MZ - 1100).round(4), range(1, 26), "rows"),
        ("Sample", range(101, 126), MZ[:60], "columns"),
        ("", range(130), MZ[:4], "columns"),
        ("", np.arange(1, 30) / 2, MZ[:8], "columns"),
        ("", MZ, MZ[:60] / 2, None),
        ("m/z", MZ, range(101, 126), None),
    ],
)
def test_numbers_in_order_both_ways(tmp_path, corner, top, side, shape):
    rows, values = square(corner, top, side)
    path = write.table(tmp_path / "a.csv", rows)
    expected = {"rows": values, "columns": values.T}
    if shape:
        assert_array_equal(open_spectra(path), expected[shape])
    else:
        with pytest.raises(InputError, match=r"either could be m/z\. Set table_shape"):
            open_spectra(path)
    for insisted in expected:
        assert_array_equal(open_spectra(path, table_shape=insisted), expected[insisted])


@pytest.mark.parametrize("order", ["sample", "mz", "random"])
@pytest.mark.parametrize("key", ["sample", "Tier"])
def test_numeric_labels_of_many_samples_are_no_spectra(tmp_path, key, order):
    """The first rows show each label only once or twice, so they look like intensities there."""
    rng = np.random.default_rng(3)
    spectra = [(MZ, y) for y in rng.uniform(0, 99, (30, 120)).round(2)]
    weights = rng.uniform(15, 40, 30).round(3).tolist()
    rows = long([key, "weight", *TIDY[1:]], range(101, 131), weights, spectra=spectra, order=order)
    assert_holds(open_spectra(write.table(tmp_path / "a.csv", rows)), spectra, {"weight": weights})


def test_rows_below_a_long_title_and_beside_many_labels(tmp_path):
    titled = [*[["# setting"]] * 900, *across([""], range(101, 105))]
    labelled = across([f"q{k}" for k in range(200)], *[GROUPS] * 200)
    for rows in (titled, labelled):
        assert_holds(open_spectra(write.table(tmp_path / "a.csv", rows)), SHARED, {})


def test_rows_without_an_axis(tmp_path):
    path = write.table(tmp_path / "a.csv", YS)
    with pytest.raises(InputError, match="table_shape"):
        open_spectra(path)
    assert_array_equal(open_spectra(path, table_shape="rows", mz_column=0), YS)


def test_one_pair_can_be_chosen(tmp_path):
    path = write.table(tmp_path / "a.csv", SHAPES["pairs: suffixes"][0])
    assert_holds(open_spectra(path, intensity_columns="ko1"), OWN[2:3], {})
    assert_holds(open_spectra(path, mz_column="ko1_mz", intensity_columns="ko1"), OWN[2:3], {})


def test_levels_in_a_table_are_not_mixed(tmp_path):
    path = write.table(tmp_path / "a.csv", long(["scan", "MS level", *TIDY[1:]], range(4), [1, 2, 2, 1]))
    assert_holds(open_spectra(path), SHARED[::3], {"scan": [0, 3]})


def test_an_error_cell_among_labels_is_missing_and_warned_of(tmp_path):
    path = write.table(tmp_path / "a.csv", across(["sample", "dose"], NAMES, [1, "#REF!", 2, 3]))
    with pytest.warns(MswFlowWarning, match="'dose' has #REF!"):
        assert_array_equal(open_spectra(path).dose, [1, np.nan, 2, 3])


def test_a_row_without_numbers_is_warned_of(tmp_path):
    top, *rows = across(["sample"], NAMES)
    path = write.table(tmp_path / "a.csv", [top, ["lost", *[""] * 120], *rows, ["End"]])
    with pytest.warns(MswFlowWarning, match=r"line 2 .'lost,.* has no numbers") as heard:
        assert_holds(open_spectra(path), SHARED, NAMED)
    assert len(heard) == 1


def changed(rows, line, column, cell):
    rows = [list(row) for row in rows]
    rows[line - 1][column - 1 : column] = [] if cell is None else [cell]
    return rows


def test_sums_below_rows_of_spectra_are_no_spectra(tmp_path):
    rows = [*across(["sample"], NAMES), ["Mean", *YS.mean(0)], ["Max", *YS.max(0)]]
    with pytest.warns(MswFlowWarning, match=r"\(Mean, Max\) sum up the others"):
        assert_holds(open_spectra(write.table(tmp_path / "a.csv", rows)), SHARED, NAMED)
    assert len(open_spectra(write.table(tmp_path / "b.csv", across([""], ["Ann", "Bo", "Cy", "Max"])))) == 4


def test_a_label_in_long_form_that_is_spelt_otherwise_once(tmp_path):
    rows = long(TIDY, ["a 1", "a 2", "b 1", "b 2"], order="mz")
    assert_holds(open_spectra(write.table(tmp_path / "a.csv", changed(rows, 6, 1, "a\xa01"))), SHARED, {})
    with pytest.warns(MswFlowWarning, match="'A 1' has only 1 of its rows"):
        open_spectra(write.table(tmp_path / "b.csv", changed(rows, 6, 1, "A 1")))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (changed(across([""], NAMES), 3, 70, "abc"), "line 3, column 70: 'abc'"),
        (changed(across([""], NAMES), 3, 70, None), "line 3 has 120 cells"),
        (changed(across([""], NAMES), 3, 122, 5), "line 3 has 122 cells"),
        (changed(across([""], NAMES), 1, 70, "abc"), "line 1, column 70"),
        ([*across([""], NAMES), ["", *MZ + 0.01], ["b", *YS[0]]], "line 6 is a second row of m/z"),
        (changed(across(["sample"], NAMES), 1, 2, "#REF!"), "line 1, column 2"),
        (changed(across(["sample"], NAMES), 1, 2, "inf"), "line 1, column 2"),
        (changed(across(["sample"], NAMES), 1, 2, ""), "line 1, column 2"),
        (changed(across(["sample"], NAMES), 1, 121, "1010.O5 1010.0"), "line 1, column 121"),
        (changed(across(["sample"], NAMES), 1, 121, ""), "line 2 has 121 cells"),
        (across(["id"], NAMES, top=[f"q{mz}" for mz in MZ]), "4 rows and no m/z axis along the top"),
        ([[0.1, "+", "ESI", "ms1", "-", "profile", "1000 5", "1001 6"]], "Bruker DataAnalysis"),
        (changed(pairs(), 50, 3, ""), "column 4 has intensities beside empty m/z"),
        (changed(long(TIDY, NAMES), 200, 2, ""), "line 200, column 2"),
        (long(TIDY, GROUPS, order="mz"), "cannot be told apart"),
        (long(TIDY, GROUPS, spectra=SHARED), "one below the other"),
        ([row[1:] for row in long(TIDY, NAMES)], "4 spectra, one below the other"),
        ([["mz", "mass", "intensity"], *zip(MZ, 2 * MZ, YS[0], strict=True)], "both 'mz' and 'mass'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_faults_are_named(tmp_path, rows, cause):
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}"):
        open_spectra(write.table(tmp_path / "a.csv", rows)).compute()


def jcamp(form, rows, factor=1):
    head = f"##TITLE= t\n##JCAMP-DX= 5.00\n##XFACTOR= {factor}\n##XYDATA= {form}\n"
    return head + "".join(" ".join(map(str, row)) + "\n" for row in rows) + "##END=\n"


POINTS = list(zip(MZ, YS[0], strict=True))


@pytest.mark.parametrize(
    "text",
    [
        jcamp("(X++(Y..Y))", np.c_[MZ[::4], YS[0].reshape(-1, 4)]),
        jcamp("(X++(Y..Y))", [["1000@JK%Lj"]] * 30),
        jcamp("(XY..XY)", np.reshape(POINTS, (-1, 4))),
        jcamp("(XY..XY)", POINTS, factor=0.25),
        jcamp("(XY..XY)", POINTS[:60]) + jcamp("(XY..XY)", POINTS[60:]),
    ],
    ids=["packed", "squeezed", "two pairs a line", "scaled", "two blocks"],
)
def test_jcamp_is_refused_by_name_unless_it_is_a_plain_table(tmp_path, text):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match="JCAMP-DX"):
        open_spectra(tmp_path / "a.txt")
    (tmp_path / "a.jdx").write_text(jcamp("(XY..XY)", POINTS))
    assert_holds(open_spectra(tmp_path / "a.jdx"), SHARED[:1], {})
