"""Wavelet peak detection for profile mass spectra. Importing it adds the `.msw` accessor to xarray."""

from . import accessor as accessor
from .errors import ConfigError, InputError, MswFlowError, MswFlowWarning

__all__ = ["ConfigError", "InputError", "MswFlowError", "MswFlowWarning"]
