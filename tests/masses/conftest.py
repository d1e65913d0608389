import numpy as np
import pytest
import xarray as xr

import msw_flow  # noqa: F401


@pytest.fixture
def blank():
    """Makes spectra that serve a table of peaks for their labels alone."""

    def make(count=1, **labels):
        coords = {name: ("spectrum", values) for name, values in labels.items()}
        return xr.DataArray(np.zeros((count, 2)), {"mz": [0.0, 1.0], **coords}, ("spectrum", "mz"))

    return make
