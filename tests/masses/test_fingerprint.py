import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import msw_flow
from msw_flow.simulation.isotopes import Ion, profile

IONS = [Ion("C50H71N13O12", 1, 300), Ion("C62H89N17O14", 1, 100), Ion("C112H165N27O36", 2, 200)]


@pytest.fixture(scope="module")
def spectra():
    plate = xr.concat([profile(IONS, 15_000, seed) for seed in range(3)], "spectrum")
    return plate.assign_coords(name=("spectrum", ["A1", "A2", "A3"]))


def test_lazy_stages_give_the_same_tables(spectra, no_compute):
    def chain(data):
        labelled = data.msw.deisotope(data.msw.detect_peaks())
        masses = data.msw.mass_list(labelled)
        return labelled, masses, data.msw.annotate_peaks(masses, compounds={"angiotensin I": IONS[1].formula})

    with no_compute():
        lazy = chain(spectra.chunk(spectrum=2))
    for table, expected in zip(lazy, chain(spectra), strict=True):
        assert table.dtypes.equals(expected.dtypes)
        assert_frame_equal(table.compute().reset_index(drop=True), expected)


def test_a_mass_list_goes_into_a_matrix(spectra):
    masses = spectra.msw.mass_list(spectra.msw.detect_peaks())
    features = spectra.msw.group_peaks(masses, tolerance="auto")
    assert_allclose(features["mz"], sorted(ion.monoisotopic_mz for ion in IONS), rtol=3e-6)
    matrix = spectra.msw.feature_matrix(masses, features)
    assert_allclose(matrix.values.ravel(), masses["intensity"])


def test_the_workflow_goes_from_files_to_lists(spectra, tmp_path):
    for spectrum in spectra[:2]:
        np.savetxt(tmp_path / f"{spectrum['name'].item()}.txt", np.c_[spectrum["mz"], spectrum])
    run = msw_flow.run_workflow(
        "fingerprint", tmp_path / "out", settings={"inputs": str(tmp_path / "A*.txt")}
    )
    assert run["masses"]["charge"].tolist() == [1, 2, 1] * 2
    assert run.peaks["envelope"].nunique() == 3
    singly_charged = [ion._replace(charge=1).monoisotopic_mz for ion in IONS]
    assert_allclose(np.loadtxt(tmp_path / "out/masses_txt/0001_A2.txt")[:, 0], singly_charged, rtol=3e-6)
