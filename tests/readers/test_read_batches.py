"""Finding inputs, the catalog, stores, and the ways of opening."""

import os
import pickle
import shutil
import subprocess
import sys
import zipfile

import dask
import numpy as np
import pytest
import reader_files as write
import xarray as xr
from numpy.testing import assert_array_equal
from reader_files import spectrum
from typer.testing import CliRunner

from msw_flow import ConfigError, InputError, MswFlowWarning
from msw_flow.cli.commands import app
from msw_flow.readers import catalog as catalogs
from msw_flow.readers import open_spectra
from msw_flow.readers.catalog import Catalog, discover, scan
from msw_flow.readers.info import describe

MZ, Y = spectrum()
NAMES = ["a", "b:scan=1", "b:scan=2", "c", "c", "d/0_A1/1/1SLin", "e", "f", "g"]
pytestmark = pytest.mark.filterwarnings("ignore:.*Zarr (format 3|V3) specification")


@pytest.fixture
def folder(tmp_path):
    data = tmp_path / "data"
    write.csv(data / "a.csv", MZ, Y)
    write.mzml(data / "b.mzML", [write.mzml_scan(*spectrum(n, n), deflate=True) for n in (30, 70)])
    write.imzml(data / "c.imzML", [spectrum(20, 1), spectrum(25, 2)])
    write.bruker(data / "d/0_A1/1/1SLin", Y)
    write.mmass(data / "e.msd", MZ, Y)
    write.ciphergen(data / "f.xml", Y)
    xr.DataArray(Y, {"mz": MZ}).to_netcdf(data / "g.nc", engine="h5netcdf")
    return data


def names(inputs, **options):
    return open_spectra(inputs, **options)["name"].values.tolist()


def test_a_mixed_folder(folder):
    found = open_spectra(folder)
    assert found.dims == ("spectrum", "sample")
    assert found["name"].values.tolist() == NAMES
    assert np.isfinite(found).sum("sample").values.tolist() == [50, 30, 70, 20, 25, 50, 50, 50, 50]
    assert_array_equal(np.isnan(found), np.isnan(found.mz))
    assert_array_equal(found.x[2:5], [np.nan, 1, 2])


@pytest.mark.parametrize("kind", ["zip", "tar", "gztar"])
def test_an_archive_equals_its_folder_and_nothing_is_unpacked(folder, tmp_path, kind):
    archive = shutil.make_archive(tmp_path / "packed", kind, folder)
    before = set(tmp_path.rglob("*"))
    found = open_spectra(archive, chunks=2).compute()
    xr.testing.assert_equal(found.drop_vars("source"), open_spectra(folder).drop_vars("source").compute())
    assert set(tmp_path.rglob("*")) == before


def test_member_names_are_only_text(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../x.csv", "1,5\n2,6\n")
    assert names(tmp_path / "a.zip") == ["../x"]
    assert not (tmp_path.parent / "x.csv").exists()


def test_lists_keep_their_order_and_globs_are_sorted(folder):
    assert names([folder / "e.msd", f"{folder}/*.[cm]s[vd]", folder / "f.xml"]) == ["e", "a", "f"]


@pytest.mark.filterwarnings("ignore:Skipped")
@pytest.mark.parametrize("mark", ["run.json", ".unfinished/part"])
def test_results_and_paperwork_in_a_folder_are_passed_over(folder, tmp_path, mark):
    for name in (f"out/{mark}", "out/peaks.csv", "._a.csv", "README.txt"):
        write.csv(folder / name, MZ, Y)
    (folder / "samples.csv").write_text("file,group\na,x\n")
    (folder / "method.xml").write_text("<method/>")
    assert names(folder) == names(shutil.make_archive(tmp_path / "all", "zip", folder)) == NAMES
    assert names(f"{folder}/**/*.csv") == ["a"]
    assert names(folder / "out/peaks.csv") == ["peaks"]


def test_nothing_to_read(tmp_path):
    for inputs, cause in (
        ("a.csv", "no such file"),
        ("*.csv", "no file matches"),
        ("", "no spectra were found"),
    ):
        with pytest.raises(InputError, match=cause):
            open_spectra(tmp_path / inputs)
    with pytest.raises(ConfigError, match="ms_level"):
        open_spectra(tmp_path, mslevel=1)


def test_one_bad_file_does_not_stop_a_batch(folder):
    (folder / "bad.mzML").write_text("<mzML><run>")
    (folder / "bad.zip").write_text("PK")
    assert [f.source for f in scan(discover(folder)).failures] == [
        str(folder / "bad.mzML"),
        str(folder / "bad.zip"),
    ]
    with pytest.raises(InputError, match=r"(?s)bad\.mzML.*bad\.zip.*errors='skip'"):
        open_spectra(folder)
    with pytest.warns(MswFlowWarning, match=r"bad\.mzML"):
        assert names(folder, errors="skip") == NAMES


def test_catalogs_join_slice_and_pickle(folder):
    sources = discover(folder)
    whole = scan(sources)
    joined = pickle.loads(pickle.dumps(Catalog.join([scan(sources[:2]), scan([]), scan(sources[2:])])))
    before = whole.fingerprint()
    assert joined.fingerprint() == before
    rows = np.array([8, 5, 5, 2, 1, 4, 0])
    xr.testing.assert_identical(joined[rows].load(70), whole.load()[rows])
    write.csv(folder / "a.csv", MZ, Y + 1000)
    assert scan(sources).fingerprint() != before


def test_the_axis_is_shared_only_when_it_is_the_same(tmp_path, monkeypatch):
    monkeypatch.setattr(catalogs, "_CHEAP_POINTS", 0)  # As in a batch of any size.
    for seed in range(3):
        write.csv(tmp_path / f"{seed}.csv", *spectrum(50, seed))
    assert open_spectra(tmp_path).dims == ("spectrum", "mz")
    assert open_spectra(tmp_path, layout="separate").dims == ("spectrum", "sample")
    write.csv(tmp_path / "3.csv", np.append(MZ[:-1], 1013), Y)
    assert open_spectra(tmp_path).dims == ("spectrum", "sample")
    with pytest.raises(InputError, match=r"3\.csv: its m/z axis differs"):
        open_spectra(tmp_path, layout="shared", chunks=1).compute()


def test_opening_computes_nothing_and_other_processes_can_read(folder, tmp_path):
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        found = open_spectra(shutil.make_archive(tmp_path / "packed", "gztar", folder), chunks=4)
    assert found.chunks == found.mz.chunks == ((4, 4, 1), (70,))
    xr.testing.assert_identical(found.compute(scheduler="processes", num_workers=1), found.compute())


def test_loading_a_csv_imports_no_heavy_library(folder):
    code = (
        "import sys; from msw_flow.readers.catalog import discover, scan; scan(discover(sys.argv[1])).load();"
        "print({'scipy', 'zarr', 'h5py', 'dask.array'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, folder / "a.csv"], text=True).strip() == "set()"
    )


@pytest.mark.parametrize("name", ["", "a.csv", "b.mzML"])
def test_the_xarray_engine(folder, name):
    expected = open_spectra(folder / name).compute()
    for key in ((), (0, 3), (slice(None, None, -1), [5, 2, 2]), ([0, 0], slice(3, 9)), (slice(0),)):
        xr.testing.assert_equal(xr.open_dataarray(folder / name, engine="msw")[key], expected[key])
    chunked = xr.open_dataarray(folder / name, engine="msw", chunks={}, ms_level="all")
    assert chunked.chunks is not None
    xr.testing.assert_equal(chunked.compute(), expected)


def test_xarray_recognises_mzml(folder):
    assert xr.open_dataarray(folder / "b.mzML").shape == (2, 70)


STORES = {
    "s.zarr": lambda data, path: data.to_zarr(path),
    "v2.zarr": lambda data, path: data.to_zarr(path, zarr_format=2),
    "s.nc": lambda data, path: data.to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda data, path: data.to_netcdf(path, engine="scipy"),
}


@pytest.mark.parametrize("store", STORES)
@pytest.mark.parametrize("name", ["", "a.csv"])
def test_stores_give_back_either_layout_with_its_labels(folder, tmp_path, store, name):
    original = open_spectra(folder / name).compute()
    original = original.assign_coords(group=("spectrum", list("ABéABCABC")[: len(original)]))
    STORES[store](original, tmp_path / store)
    xr.testing.assert_equal(open_spectra(tmp_path / store, chunks=4).compute(), original)
    assert_array_equal(scan(discover(tmp_path / store)).lengths, scan(discover(folder / name)).lengths)


def test_a_stored_cube_is_flattened_and_read_anew_when_rewritten(tmp_path):
    for seed in (0, 1):
        values = np.random.default_rng(seed).integers(0, 99, (2, 50, 3), np.uint16)
        cube = xr.DataArray(values, {"m_z": MZ, "x": [5, 6, 7]}, ("y", "m_z", "x"))
        cube.to_zarr(tmp_path / "cube.zarr", mode="w")
        found = open_spectra(tmp_path, chunks=4)
        assert_array_equal(found, values.transpose(0, 2, 1).reshape(6, 50))
    assert_array_equal(found.mz, MZ)
    assert (found.y.values.tolist(), found.x.values.tolist()) == ([0, 0, 0, 1, 1, 1], [5, 6, 7] * 2)


def test_choosing_a_stored_variable(tmp_path):
    pair = {"raw": (("sample", "mz"), [Y, Y]), "smooth": (("sample", "mz"), [Y / 2, Y / 4])}
    xr.Dataset(pair, {"mz": MZ, "sample": ["p", "q"]}).to_zarr(tmp_path / "s.zarr")
    with pytest.raises(InputError, match="Set variable"):
        open_spectra(tmp_path / "s.zarr")
    found = open_spectra(tmp_path / "s.zarr", variable="smooth")
    assert_array_equal(found, [Y / 2, Y / 4])
    assert found["name"].values.tolist() == ["p", "q"]
    (tmp_path / "s.zarr/smooth/c/0/0").write_bytes(b"damaged")
    with pytest.raises(InputError, match=r"s\.zarr.*damaged"):
        found.compute()


def test_describe(folder):
    write.csv(folder / "peaks.csv", 1000 + np.cumsum(Y), Y)
    (folder / "z.mzML").write_text("<mzML>")
    facts = {os.path.relpath(item.pop("file"), folder): item for item in describe(folder)}
    assert facts["c.imzML"] == {
        "format": "imzML",
        "spectra": "2",
        "points": "20 to 25",
        "pixels": "x 1 to 2, y 1",
        "m/z": "1000.0000 to 1006.0000",
        "data": "profile",
    }
    assert facts["peaks.csv"]["data"] == "centroid"
    assert "cut short" in facts["z.mzML"]["error"]


def test_a_glob_below_a_folder_with_brackets(tmp_path, monkeypatch):
    monkeypatch.chdir(write.csv(tmp_path / "run [1]/a.csv", MZ, Y).parent)
    assert names("*.csv") == names(tmp_path / "run [1]/[ab].csv") == ["a"]


def test_waters_folders_are_passed_over(folder):
    (folder / "h.raw").mkdir()
    (folder / "h.raw/_FUNC001.DAT").write_bytes(bytes(range(99)))
    with pytest.warns(MswFlowWarning, match=r"h\.raw: it is Thermo or Waters"):
        assert names(folder) == NAMES
    with pytest.raises(InputError, match="Convert other vendor formats"):
        open_spectra(folder / "h.raw")


def test_the_backend_can_choose_its_own_chunks(folder):
    found = xr.open_dataarray(folder, engine="msw", chunks="auto")
    xr.testing.assert_equal(found.compute(), open_spectra(folder).compute())


def detect(inputs, output):
    return CliRunner().invoke(app, ["detect", str(inputs), "--method", "cwt", "-o", str(output)])


def test_results_beside_the_inputs_are_not_inputs(tmp_path):
    write.csv(tmp_path / "a.csv", *spectrum(2000))
    assert detect(tmp_path, tmp_path).exit_code == 0
    assert (tmp_path / "peaks.csv").exists()
    assert [source.name for inputs in ("", "*.csv") for source in discover(tmp_path / inputs)] == ["a", "a"]


@pytest.mark.skipif(sys.platform != "linux", reason="Other systems allow only Unicode names.")
def test_file_names_that_are_not_unicode(tmp_path):
    write.csv(tmp_path / os.fsdecode(b"in/caf\xe9.csv"), *spectrum(2000))
    (tmp_path / os.fsdecode(b"in/th\xe9.t2m")).touch()
    detect(tmp_path / "in", tmp_path / "out")
    status = (tmp_path / "out/spectra.csv").read_text()
    assert '"caf%E9"' in status
    assert "th%E9.t2m: an Analyze 7.5 image is three files" in status
