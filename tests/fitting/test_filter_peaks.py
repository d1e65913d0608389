"""`filter_peaks`, on a table that can be checked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pandas.testing import assert_frame_equal

import msw_flow
from msw_flow import ConfigError

SPECTRA = xr.DataArray(np.zeros((3, 4)), dims=("spectrum", "mz"))
PEAKS = pd.DataFrame(
    {
        "spectrum": [0, 0, 0, 0, 2, 2, 2],
        "mz": [100.0, 200, 300, 400, 100, 200, 300],
        "snr": [90.0, 5, 20, 8, 3, 4, 6],
        "centroid": [100.2, 199.8, 300, 400, 100, np.nan, 300],
        "height": [1000.0, 10, 100, 10, 4, np.nan, 8],
        "note": list("abcdefg"),
    }
)


@pytest.mark.parametrize(
    ("cutoffs", "kept"),
    [
        ({}, "abcdefg"),
        ({"min_snr": 6}, "acdg"),
        ({"min_height": 10}, "abcd"),
        ({"min_relative_height": 0.1}, "aceg"),
        ({"min_mz": 200, "max_mz": 300}, "cfg"),
        ({"min_mz": 150, "min_relative_height": 0.1}, "bcdg"),
        ({"top": 3}, "abceg"),
        ({"top": 1, "min_mz": 150}, "cg"),
        ({"top": 3, "min_snr": 6}, "acdg"),
        ({"min_snr": 1000, "top": 2}, ""),
    ],
)
def test_cutoffs(cutoffs, kept):
    expected = PEAKS[PEAKS.note.isin(list(kept))].reset_index(drop=True)
    assert_frame_equal(SPECTRA.msw.filter_peaks(PEAKS, **cutoffs), expected)


def test_lazy_peaks_stay_lazy_and_give_the_same_rows(no_compute):
    spectra = msw_flow.simulate_spectra(3, length=4000)
    lazy = spectra.chunk(spectrum=2)
    cutoffs = {"top": 4, "min_relative_height": 0.01}
    with no_compute():
        kept = lazy.msw.filter_peaks(lazy.msw.detect_peaks(), **cutoffs)
    expected = spectra.msw.filter_peaks(spectra.msw.detect_peaks(), **cutoffs)
    assert len(expected) == 12
    assert_frame_equal(kept.compute().reset_index(drop=True), expected)


@pytest.mark.parametrize(
    ("cutoffs", "message"),
    [
        ({"top": 3}, "top needs the column 'height'.*shape=True"),
        ({"min_relative_height": 5}, "0.01 is 1%"),
        ({"min_mz": 9, "max_mz": 2}, "Swap them"),
    ],
)
def test_wrong_calls(cutoffs, message):
    with pytest.raises(ConfigError, match=message):
        SPECTRA.msw.filter_peaks(PEAKS.drop(columns="height"), **cutoffs)
