import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import msw_flow  # noqa: F401  (adds the accessor)


@pytest.fixture(scope="session")
def quality():
    """The measures of the benchmark."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/quality.py")))


@pytest.fixture
def detect():
    """`detect_peaks` on one vector, by default on an axis of sample numbers."""

    def run(y, mz=None, **options):
        axis = np.arange(len(y), dtype=float) if mz is None else mz
        return xr.DataArray(y, {"mz": axis}, "mz").msw.detect_peaks(**options)

    return run


@pytest.fixture
def planted():
    """Gaussians, each given as (centre, sigma, height), plus seeded white noise."""

    def make(*peaks, length=2000, noise=1.0, seed=0):
        x = np.arange(length)
        y = np.random.default_rng(seed).normal(0, noise, length)
        return y + sum(height * np.exp(-0.5 * ((x - centre) / sigma) ** 2) for centre, sigma, height in peaks)

    return make
