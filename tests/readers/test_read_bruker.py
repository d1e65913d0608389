"""Bruker flex."""

import numpy as np
import pytest
import reader_files as write
from numpy.testing import assert_allclose, assert_array_equal

from msw_flow import InputError
from msw_flow.readers import open_spectra
from msw_flow.readers.catalog import discover, scan

COUNTS = np.arange(50) * 40_000_000 - 7


@pytest.mark.parametrize("changes", [{}, {"BYTORDA": 1}, {"ML3": 0}, {"ML3": "1.5e-008", "DW": 0.8}])
def test_the_axis_gives_back_the_flight_times(tmp_path, changes):
    found = open_spectra(write.bruker(tmp_path / "0_A1/1/1SLin", COUNTS, **changes))
    acqu, mz = write.ACQU | changes, found.mz.values
    times = acqu["ML2"] + np.sqrt(1e12 / acqu["ML1"] * mz) + float(acqu["ML3"]) * mz
    assert_allclose(times, acqu["DELAY"] + acqu["DW"] * np.arange(50), rtol=1e-13)
    assert_array_equal(found[0], COUNTS)
    assert found.spot == "A1"


def test_hpc_is_subtracted_within_its_limits(tmp_path):
    plain = open_spectra(write.bruker(tmp_path / "plain", COUNTS)).mz.values
    hpc = {"HPCStr": "<V1.0CHPCData Order 1 vCoeff V1.0VectorDouble 2 0.01 1e-005 c2 5 c0 9>"}
    hpc |= {"HPClBLo": plain[10] - 0.01, "HPClBHi": plain[19] + 0.01}
    expected = plain.copy()
    expected[10:20] -= 0.01 + 1e-5 * plain[10:20]
    assert_allclose(open_spectra(write.bruker(tmp_path / "on", COUNTS, **hpc)).mz, expected, rtol=1e-14)
    assert_array_equal(open_spectra(write.bruker(tmp_path / "off", COUNTS, **hpc, HPClUse="no")).mz, plain)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"NTBCal": "<V1.0CTOF2CalibrationConstants 1 2 3>"}, "NTBCal.* is damaged"),
        ({"NTBCal": "<V1.0CTOF3CalibrationConstants 1 2 3>"}, "CTOF3CalibrationConstants"),
        ({"NTBCal": write.cubic_record(cube=-40)}, "gives no m/z axis"),
        ({"SPType": 2}, "no LIFT calibration"),
        ({"NTBCal": write.lift_record()[:250] + ">"}, "cut short"),
        ({"ML1": 0}, "gives no m/z axis"),
        ({"DELAY": 1e308, "ML3": 1}, "gives no m/z axis"),
        ({"DW": "x"}, "no number for DW"),
        ({"TD": 51}, "holds 50 points, and acqu declares TD= 51"),
        ({"TD": 10**12}, "limit"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, changes, cause):
    with pytest.raises(InputError, match=f"fid: .*{cause}"):
        open_spectra(write.bruker(tmp_path, COUNTS, **changes), ms_level="all").compute()


@pytest.mark.parametrize(("lost", "cause"), [("acqu", "no acqu or acqus"), ("fid", "no fid")])
def test_half_a_spectrum(tmp_path, lost, cause):
    (write.bruker(tmp_path, COUNTS) / lost).unlink()
    with pytest.raises(InputError, match=cause):
        open_spectra(tmp_path)


def test_each_spot_keeps_its_own_calibration(tmp_path):
    folders = [write.bruker(tmp_path / f"0_A{n}/1/1SLin", COUNTS, ML2=300 + n) for n in (1, 2)]
    found = open_spectra(tmp_path)
    assert found["name"].values.tolist() == ["0_A1/1/1SLin", "0_A2/1/1SLin"]
    assert_array_equal(found.mz, [open_spectra(folder / "fid").mz for folder in folders])
    assert (found.mz[0] != found.mz[1]).all()


def test_the_cubic_axis_gives_back_the_flight_times_of_its_own_record(tmp_path):
    found = open_spectra(write.bruker(tmp_path, COUNTS, NTBCal=write.cubic_record()))
    u = np.sqrt(found.mz.values + 0.19)
    times = 363 + np.sqrt(1e12 / 318000) * u - 0.2 * u**2 + 0.0011 * u**3
    assert_allclose(times, 20000.4 + 0.2 * np.arange(50), rtol=1e-13)


def test_the_quadratic_takes_the_fraction_of_its_delay_from_the_record(tmp_path):
    record = "<V3.0CTOFCalibrationConstants 20000.4 2 300 2.5e6 -0.02 2 V1.0CTOF2CalibrationConstants 1>"
    found = open_spectra(write.bruker(tmp_path / "rounded", COUNTS, NTBCal=record))
    assert_array_equal(found.mz, open_spectra(write.bruker(tmp_path / "exact", COUNTS, DELAY=20000.4)).mz)


@pytest.mark.parametrize("calibrants", [0, 1, 8])
def test_lift_follows_its_curve_and_beyond_its_limits_the_tangent(tmp_path, calibrants):
    folder = write.bruker(tmp_path, COUNTS, SPType=2, ML1=0, NTBCal=write.lift_record(calibrants))
    found = open_spectra(folder, ms_level=2)
    curve = np.polynomial.Polynomial(write.LIFT_TERMS)
    u = np.sqrt(found.mz.values)
    inside = np.clip(u, 8, 30)
    assert u[0] < 8 and u[-1] > 30
    times = 18000 + curve(inside) + curve.deriv()(inside) * (u - inside)
    assert_allclose(times, 25000 + 700 * np.arange(50), rtol=1e-12)
    assert (found.ms_level.item(), found.precursor_mz.item()) == (2, 900.5)


def test_a_plate_opens_as_the_level_that_is_asked_for(tmp_path):
    write.bruker(tmp_path / "0_A1/1/1SRef", COUNTS, Lift1="", SPType="")
    write.bruker(tmp_path / "0_A1/1/900.LIFT/1SRef", COUNTS, SPType=2, NTBCal=write.lift_record())
    assert open_spectra(tmp_path, ms_level="all").ms_level.values.tolist() == [1, 2]
    assert open_spectra(tmp_path, ms_level=2)["name"].item() == "0_A1/1/900.LIFT/1SRef"
    write.bruker(tmp_path / "0_A1/1/PSD/1SRef", COUNTS, SPType=1)  # Its calibration does not matter here.
    catalog = scan(discover(tmp_path))
    assert (len(catalog), catalog.left_out, catalog.failures) == (1, {"MS2": 2}, [])


@pytest.mark.parametrize(
    ("spot", "keys"),
    [("0_A1", {"PATCHNO": "<R00X012Y034>"}), ("0_A1", {"SPOTNO": "<R01X12Y34>"}), ("0_R00X012Y034", {})],
)
def test_imaging_positions(tmp_path, spot, keys):
    found = open_spectra(write.bruker(tmp_path / spot / "1/1SLin", COUNTS, **keys))
    assert (found.x.item(), found.y.item()) == (12, 34)
