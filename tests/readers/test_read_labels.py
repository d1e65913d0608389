"""Labels from folders, and what scans say of their acquisition."""

import shutil

import numpy as np
import pytest
import reader_files as write
from numpy.testing import assert_array_equal
from reader_files import cv, spectrum

from msw_flow import ConfigError, MswFlowWarning
from msw_flow.readers import open_spectra
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.options import ReadOptions
from msw_flow.support import acquisition
from msw_flow.support.acquisition import Precursor

MZ, Y = spectrum()


@pytest.fixture
def study(tmp_path):
    for name in ("ko/0.5/a", "ko/10/b", "wt/0.5/c"):
        write.csv(tmp_path / f"study/{name}.csv", MZ, Y)
    return tmp_path / "study"


def labels(inputs, names):
    found = open_spectra(inputs, folder_labels=names)
    return {key: found[key].values.tolist() for key in found.coords if key not in ("mz", "source", "name")}


EXPECTED = {"strain": ["ko", "ko", "wt"], "dose": [0.5, 10.0, 0.5]}


@pytest.mark.parametrize("pattern", ["", "*", "*/*", "**/*.csv"])
def test_levels_count_from_the_folder_or_from_where_a_glob_starts(study, pattern):
    assert labels(study / pattern, ["strain", "dose"]) == EXPECTED
    assert labels(study / pattern, "_, dose") == {"dose": EXPECTED["dose"]}


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_the_folder_that_wraps_an_archive_is_a_level_only_if_it_is_named(study, tmp_path, kind):
    bare = shutil.make_archive(tmp_path / "bare", kind, study)
    wrapped = shutil.make_archive(tmp_path / "wrapped", kind, tmp_path, "study")
    assert labels(bare, ["strain", "dose"]) == labels(wrapped, ["strain", "dose"]) == EXPECTED
    assert labels(wrapped, "strain") == labels(wrapped, ["_", "strain"]) == {"strain": EXPECTED["strain"]}
    assert labels(wrapped, ["project", "strain", "dose"]) == {"project": ["study"] * 3} | EXPECTED


def test_an_archive_in_a_folder_is_one_level(study, tmp_path):
    packed = [shutil.make_archive(tmp_path / "packed" / name, "zip", study, name) for name in ("ko", "wt")]
    for inputs in (tmp_path / "packed", tmp_path / "packed/*.zip", packed):
        assert labels(inputs, ["strain", "dose"]) == EXPECTED


def test_a_level_has_one_type_however_the_files_are_shared_out(study):
    write.csv(study / "wt/control/d.csv", MZ, Y)
    options = ReadOptions(folder_labels=["strain", "dose"])
    joined = Catalog.join(scan([source], options) for source in discover(study))
    assert joined.labels["dose"].tolist() == ["0.5", "10", "0.5", "control"]


def test_files_above_a_level(study):
    write.csv(study / "wt/blank.csv", MZ, Y)
    with pytest.warns(MswFlowWarning, match=r"no folder for 'dose'.*blank\.csv"):
        assert_array_equal(labels(study, ["strain", "dose"])["dose"], [0.5, 10, 0.5, np.nan])
    with pytest.raises(ConfigError, match="'day', but no file lies that deep"):
        labels(study, ["strain", "_", "day"])


@pytest.mark.parametrize("names", [["a", "a"], ["height"], ["a/b"], [""]])
def test_names_that_cannot_be_labels(study, names):
    with pytest.raises(ConfigError, match="folder_labels"):
        labels(study, names)


def precursor(mz, parent="scan=1"):
    window = cv("MS:1000827", mz) + cv("MS:1000828", 0.5) + cv("MS:1000829", 1.5)
    ion = cv("MS:1000744", mz + 0.25) + cv("MS:1000041", 2) + cv("MS:1000042", 900)
    activation = cv("MS:1000598", name="ETD") + cv("MS:1002678", name="more") + cv("MS:1000045", 27)
    return (
        f'<precursor spectrumRef="{parent}"><isolationWindow>{window}</isolationWindow><selectedIonList>'
        f"<selectedIon>{ion}</selectedIon></selectedIonList><activation>{activation}</activation></precursor>"
    )


def precursors_of(spectra):
    rows = ({key: value.item() for key, value in one.coords.items() if not value.ndim} for one in spectra)
    return [acquisition.precursors(row) for row in rows]


@pytest.fixture
def tandem(tmp_path):
    lists = ["", precursor(500), precursor(300, "scan=2") + precursor(500)]
    scans = [
        write.mzml_scan(MZ, Y, cv("MS:1000511", level) + f"<precursorList>{found}</precursorList>")
        for level, found in enumerate(lists, 1)
    ]
    head = f'<sourceFile id="f">{cv("MS:1000569", "sum")}{cv("MS:1000772", name="BAF")}</sourceFile>'
    return write.mzml(tmp_path / "a.mzML", scans, head)


def test_mzml_precursors_and_native_ids(tandem):
    found = open_spectra(tandem, ms_level="all")
    first = Precursor(500.25, 2, 900, "scan=1", 500, 0.5, 1.5, "ETD (MS:1000598); more (MS:1002678)", 27)
    second = first._replace(precursor_mz=300.25, isolation_mz=300, precursor_id="scan=2")
    assert precursors_of(found) == [[], [first], [second, first]]
    assert found.native_id.values.tolist() == ["scan=1", "scan=2", "scan=3"]
    assert acquisition.terms(found.native_id_format[0].item()) == [("MS:1000772", "BAF")]


def test_other_levels_are_counted_and_leave_no_coordinates(tandem):
    catalog = Catalog.join([scan(discover(tandem))] * 2)
    assert catalog.left_out == {"MS2": 2, "MS3": 2}
    assert catalog.left_out_note().startswith("Left out 2 MS2 and 2 MS3 spectra.")
    assert acquisition.COORDINATES & set(catalog.labels) == {"native_id", "native_id_format"}


def test_mzxml_precursors_nested_or_referred_to(tmp_path):
    def fragments(number, attributes):
        scan = write.mzxml_scan(MZ, Y, num=number, msLevel=2, collisionEnergy=35)
        return scan.replace("<peaks", f"<precursorMz {attributes}>\n445.5 </precursorMz><peaks")

    nested = fragments(8, 'precursorCharge="3" activationMethod="HCD" windowWideness="2"')
    scans = [write.mzxml_scan(MZ, Y, num=7, inner=nested), fragments(9, 'precursorScanNum="7"')]
    found = open_spectra(write.mzxml(tmp_path / "a.mzXML", scans), ms_level=2)
    plain = Precursor(445.5, precursor_id="scan=7", collision_energy=35)
    hcd = "beam-type collision-induced dissociation (MS:1000422)"
    assert precursors_of(found) == [[Precursor(445.5, 3, None, "scan=7", 445.5, 1, 1, hcd, 35)], [plain]]
    assert "MS:1000776" in found.native_id_format[0].item()


def test_imzml_pixel_size(tmp_path):
    size = cv("IMS:1000046", 35, unitAccession="UO:0000015", unitName="micrometer")
    path = write.imzml(tmp_path / "a.imzML", [(MZ, Y)])
    found = open_spectra(write.edit(path, "<run ", f"<scanSettings>{size}</scanSettings><run "))
    assert (found.pixel_size_x.item(), found.pixel_size_y.item()) == (35, 35)
