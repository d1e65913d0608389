import dask
import numpy as np
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

from msw_flow import ConfigError, InputError


@pytest.fixture
def spectra():
    x = np.arange(2000)
    rows = [100 * np.exp(-0.5 * ((x - centre) / 8) ** 2) for centre in (500, 900, 1300)]
    return xr.DataArray(rows, {"mz": 1000.0 + x, "name": ("spectrum", list("abc"))}, ("spectrum", "mz"))


def refuse(*args, **kwargs):
    raise AssertionError("building the graph computed something")


@pytest.mark.parametrize("chunks", [{"spectrum": 1}, {"spectrum": 2, "mz": 300}])
def test_lazy_equals_eager_and_computes_nothing(spectra, chunks):
    eager = spectra.msw.detect_peaks(method="cwt")
    assert eager[["name", "mz"]].values.tolist() == [["a", 1500], ["b", 1900], ["c", 2300]]
    with dask.config.set(scheduler=refuse):
        lazy = spectra.T.chunk(chunks).msw.detect_peaks(method="cwt")
    assert_frame_equal(lazy.compute().reset_index(drop=True), eager)


def test_descending_axis(spectra):
    assert spectra[0, ::-1].msw.detect_peaks(method="cwt")["mz"].tolist() == [1500]


def test_each_spectrum_has_its_own_axis_and_length(spectra):
    mz = spectra.mz.values + np.arange(3)[:, None]
    ragged = xr.DataArray(spectra.values, {"mz": (("spectrum", "sample"), mz)}, ("spectrum", "sample"))
    ragged[0, 1500:] = np.nan
    assert ragged.chunk(spectrum=2).msw.detect_peaks(method="cwt").compute().mz.tolist() == [1500, 1901, 2302]


def test_nan_is_named(spectra):
    spectra[1, 7] = np.nan
    with pytest.raises(InputError, match="Spectrum 1 has nan at position 7"):
        spectra.msw.detect_peaks(method="cwt")


@pytest.mark.parametrize(
    ("options", "message"), [({"snr_treshold": 1}, "mean 'snr_threshold'"), ({"max_gap": -1}, "max_gap=-1")]
)
def test_wrong_options(spectra, options, message):
    with pytest.raises(ConfigError, match=message):
        spectra.msw.detect_peaks(method="cwt", **options)
