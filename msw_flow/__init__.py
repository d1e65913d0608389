"""Wavelet peak detection for profile mass spectra. Importing it adds the `.msw` accessor to xarray.

`public` lists the names that it offers. Each one's module is imported when the name is first used.
"""

from importlib.metadata import version
from typing import Any

import xarray

from msw_flow.accessor import SpectraAccessor
from msw_flow.public import MODULES, resolve

__all__ = sorted(MODULES)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return version("msw-flow")
    if name not in MODULES:
        raise AttributeError(f"module 'msw_flow' has no attribute '{name}'")
    return resolve(name)


def __dir__() -> list[str]:
    return __all__


xarray.register_dataarray_accessor("msw")(SpectraAccessor)
xarray.register_dataset_accessor("msw")(SpectraAccessor)
