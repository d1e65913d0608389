"""Writers of small files in each format. They share no code with the readers."""

import base64
import struct
import uuid
import zipfile
import zlib

import numpy as np
import openpyxl
import pynumpress

TYPES = {"f4": "MS:1000521", "f8": "MS:1000523", "i4": "MS:1000519", "i8": "MS:1000522", "i2": "IMS:1100001"}
NUMPRESS = {"linear": "MS:1002312", "pic": "MS:1002313", "slof": "MS:1002314"}
NUMPRESS_ZLIB = {"linear": "MS:1002746", "pic": "MS:1002747", "slof": "MS:1002748"}
UUID = uuid.UUID("554a27fa-79d2-4766-9a2c-862e6d78b1f3")
ACQU = {"TD": 50, "BYTORDA": 0, "DELAY": 20000, "DW": 2, "ML1": 2.5e6, "ML2": 300, "ML3": -0.02}
ACQU |= {"ML1_raw": 1, "PDELAY": 7, "SPType": 0, "SPOTNO": "<>", "PATCHNO": "<A1>", "HPClUse": "yes"}
LIFT_TERMS = (-240, 1230, 2, -0.2, 0.004)


def spectrum(points=50, seed=0, start=1000.0):
    """Values that every number type here holds exactly."""
    return start + 0.25 * np.arange(points), np.random.default_rng(seed).integers(0, 3000, points).astype(
        float
    )


def cv(accession, value="", **more):
    return f'<cvParam accession="{accession}" value="{value}"{_attributes(more)}/>'


def _attributes(values):
    return "".join(f' {key}="{value}"' for key, value in values.items())


def _base64(data):
    return base64.b64encode(data).decode()


def _numpress(values, codec):
    values = np.ascontiguousarray(values, float)
    if codec == "pic":
        return bytes(pynumpress.encode_pic(values))
    scale = getattr(pynumpress, f"optimal_{codec}_fixed_point")(values)
    return bytes(getattr(pynumpress, f"encode_{codec}")(values, scale))


def mzml_array(kind, values, dtype="f8", deflate=False, numpress=None):
    data = _numpress(values, numpress) if numpress else np.asarray(values, "<" + dtype).tobytes()
    if numpress:
        compression = (NUMPRESS_ZLIB if deflate else NUMPRESS)[numpress]
    else:
        compression = "MS:1000574" if deflate else "MS:1000576"
    text = _base64(zlib.compress(data) if deflate else data)
    terms = cv(TYPES[dtype]) + cv(compression) + cv(kind)
    return f'<binaryDataArray encodedLength="{len(text)}">{terms}<binary>{text}</binary></binaryDataArray>'


def mzml_scan(mz, y, terms="", mz_as=None, **y_as):
    arrays = mzml_array("MS:1000514", mz, **(mz_as or y_as)) + mzml_array("MS:1000515", y, **y_as)
    return (
        f'<spectrum id="scan=?" defaultArrayLength="{len(mz)}">{terms}'
        f'<binaryDataArrayList count="2">{arrays}</binaryDataArrayList></spectrum>\n'
    )


def mzml(path, scans, head=""):
    body = "".join(scan.replace("scan=?", f"scan={number}") for number, scan in enumerate(scans, 1))
    path.write_text(
        f'<?xml version="1.0" encoding="utf-8"?>\n<mzML xmlns="http://psi.hupo.org/ms/mzml">{head}'
        f'<run id="r"><spectrumList count="{len(scans)}">\n{body}</spectrumList></run></mzML>',
        encoding="utf-8",
    )
    return path


def imzml(path, spectra, continuous=False, dtype="f4", deflate=False, columns=2):
    data, scans, places = bytearray(UUID.bytes), [], {}
    for row, (mz, y) in enumerate(spectra):
        for group, values, kind in (("mz", mz, "f8"), ("y", y, dtype)):
            if not (continuous and row and group == "mz"):
                stored = np.asarray(values, "<" + kind).tobytes()
                stored = zlib.compress(stored) if deflate else stored
                places[group] = cv("IMS:1000102", len(data)) + cv("IMS:1000103", len(values))
                places[group] += cv("IMS:1000104", len(stored))
                data += stored
        arrays = "".join(
            f'<binaryDataArray><referenceableParamGroupRef ref="{group}"/>{place}<binary/></binaryDataArray>'
            for group, place in places.items()
        )
        position = cv("IMS:1000050", row % columns + 1) + cv("IMS:1000051", row // columns + 1)
        scans.append(
            f'<spectrum id="scan=?" defaultArrayLength="0">{cv("MS:1000511", 0)}<scanList><scan>{position}'
            f"</scan></scanList><binaryDataArrayList>{arrays}</binaryDataArrayList></spectrum>\n"
        )
    packing = cv("MS:1000574" if deflate else "MS:1000576")
    head = f"<fileDescription><fileContent>{cv('IMS:1000080', f'{{{str(UUID).upper()}}}')}</fileContent>"
    head += "</fileDescription>" + param_group("mz", cv("MS:1000514") + cv(TYPES["f8"]) + packing)
    head += param_group("y", cv("MS:1000515") + cv(TYPES[dtype]) + packing)
    path.with_suffix(".ibd").write_bytes(data)
    return mzml(path, scans, head)


def param_group(name, terms):
    return f'<referenceableParamGroup id="{name}">{terms}</referenceableParamGroup>'


def mzxml_scan(mz, y, precision=32, deflate=False, inner="", **attributes):
    data = np.column_stack([mz, y]).astype(f">f{precision // 8}").tobytes()
    data = zlib.compress(data) if deflate else data
    packing = f' compressionType="zlib" compressedLen="{len(data)}"' if deflate else ""
    return (
        f'<scan peaksCount="{len(mz)}"{_attributes(attributes)}><peaks precision="{precision}" '
        f'byteOrder="network" pairOrder="m/z-int"{packing}>{_base64(data)}</peaks>{inner}</scan>\n'
    )


def mzxml(path, scans, head=""):
    path.write_text(f'<?xml version="1.0"?>\n<mzXML><msRun>{head}{"".join(scans)}</msRun></mzXML>')
    return path


def mmass(path, mz, y, precision=32, endian="little", stated=True):
    dtype = f"{'<' if endian == 'little' else '>'}f{precision // 8}"
    arrays = "".join(
        f'<{tag} precision="{precision}" compression="zlib" endian="{endian}">'
        f"{_base64(zlib.compress(np.asarray(values, dtype).tobytes()))}</{tag}>"
        for tag, values in (("mzArray", mz), ("intArray", y))
    )
    points = f' points="{len(mz)}"' if stated else ""
    path.write_text(f'<mSD version="2.2"><spectrum{points} polarity="-1">{arrays}</spectrum></mSD>')
    return path


def ciphergen(path, counts, **changes):
    fields = {"digitizerRate": "2.5e+008", "massCalibrationEquation": "Quadratic", "massCalibrationA": 2.5e8}
    fields |= {"massCalibrationB": 0.001, "massCalibrationT0": "4e-008", "massCalibrationU": 20000}
    fields |= {"tofDataNumSamples": len(counts), "tofDataTimeZero": 0, "ionPolarity": "Positive"}
    fields |= {"tofDataSamples": "\n".join(f"{count:.0f}" for count in counts)} | changes
    path.write_text("<spectrum>" + "".join(f"<{k}>{v}</{k}>\n" for k, v in fields.items()) + "</spectrum>")
    return path


def bruker(folder, counts, **changes):
    acqu = ACQU | {"TD": len(counts)} | changes
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "acqu").write_text("##TITLE= x\n" + "".join(f"##${k}= {v}\n" for k, v in acqu.items()))
    (folder / "fid").write_bytes(np.asarray(counts, ">i4" if acqu["BYTORDA"] else "<i4").tobytes())
    return folder


def cubic_record(cube=0.0011):
    """The second record is not in force."""
    marker = "V1.0CTOF2CalibrationConstants"
    return (
        f"<V3.0CCalibrator 12 {marker} 20000.4 0.2 363 318000 -0.2 {cube} 0.19 2 {marker} 1 1 1 1 1 1 1 2 >"
    )


def lift_record(calibrants=1):
    def curve(terms, *limits):
        return f"V1.0CCalibPolynomial V1.0VectorDouble {len(terms)} {' '.join(map(str, (*terms, *limits)))} "

    unused = curve([0, 1200, 0], 1600, 8, 40) * (calibrants + 1) + "V1.0VectorDouble 3 0 1 0"
    return (
        f"<V1.0CLift2CalibrationConstants V3.0CTOFCalibrationConstants 25000 700 0 0 0 2 {calibrants} "
        f"{unused} 0 0 18000 18000 900.5 {curve(LIFT_TERMS, 900.5, 8, 30)} {curve([0, 1], 9, 1, 9)} 0 0 1>"
    )


def analyze(path, mz, cube, dtype="<i2", size=384):
    """`cube` is over y, x and m/z."""
    order = dtype[0]
    header = bytearray(size)
    struct.pack_into(f"{order}i", header, 0, size)
    struct.pack_into(f"{order}5h", header, 40, 4, 77, cube.shape[1], cube.shape[0], 1)
    struct.pack_into(f"{order}h", header, 70, {"i2": 4, "i4": 8, "f4": 16, "f8": 64}[dtype[1:]])
    path.write_bytes(header)
    path.with_suffix(".t2m").write_bytes(np.asarray(mz, f"{order}f4").tobytes())
    path.with_suffix(".img").write_bytes(np.asarray(cube, dtype).tobytes())
    return path


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append([None if cell == "" else cell for cell in row])
    path.parent.mkdir(parents=True, exist_ok=True)
    book.save(path)
    return path


def ods(path, rows, gap=(0, 0)):
    """Rows of numbers. `gap` is the empty rows and columns before the last of them."""

    def row(values, empty=0):
        cells = f'<table:table-cell table:number-columns-repeated="{empty}"/>' * bool(empty)
        cells += "".join(f'<table:table-cell office:value-type="float" office:value="{v}"/>' for v in values)
        # LibreOffice fills every row up to the last column.
        cells += '<table:table-cell table:number-columns-repeated="999"/>'
        return f"<table:table-row>{cells}</table:table-row>"

    *first, last = rows
    blank = f'<table:table-row table:number-rows-repeated="{gap[0]}"><table:table-cell/></table:table-row>'
    body = "".join(map(row, first)) + blank * bool(gap[0]) + row(last, gap[1])
    sheet = f'<table:table table:name="a">{body}</table:table>'
    members = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": f"<office:spreadsheet>{sheet}</office:spreadsheet>",
    }
    return _zipped(path, members)


def xlsb(path, rows, gap=(0, 0)):
    """The same in the binary records of [MS-XLSB]."""

    def record(kind, data=b""):
        return bytes([kind] if kind < 128 else [kind & 127 | 128, kind >> 7]) + bytes([len(data)]) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    sheet = record(0x81) + record(0x94, bytes(16)) + record(0x91)
    for number, values in enumerate(rows):
        down, along = gap if number == len(rows) - 1 else (0, 0)
        sheet += record(0, struct.pack("<I", number + down) + bytes(13))
        sheet += b"".join(record(5, struct.pack("<IId", k, 0, v)) for k, v in enumerate(values, along))
    book = record(0x9C, bytes(8) + text("r1") + text("a")) + record(0x90) + record(0x84)
    members = {
        "xl/workbook.bin": book,
        "xl/_rels/workbook.bin.rels": '<Relationships><Relationship Id="r1" Target="worksheets/sheet1.bin"/>'
        "</Relationships>",
        "xl/worksheets/sheet1.bin": sheet + record(0x92),
    }
    return _zipped(path, members)


def _zipped(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return path


def table(path, rows, delimiter=",", decimal="."):
    def spelt(cell):
        if isinstance(cell, str):
            return f'"{cell}"' if delimiter in cell else cell
        return str(cell).replace(".", decimal)

    path.write_text("".join(delimiter.join(map(spelt, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def csv(path, mz, y):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mz,intensity\n" + "".join(f"{a},{b}\n" for a, b in zip(mz, y, strict=True)))
    return path


def edit(path, old, new, count=1):
    """Replace text in a file, in which it must occur."""
    data = path.read_bytes()
    assert old.encode() in data
    path.write_bytes(data.replace(old.encode(), new.encode(), count))
    return path
