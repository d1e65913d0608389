"""Peak tables and mass lists in the open formats that other programs read."""

from msw_flow.export.imzml import write_imzml
from msw_flow.export.mzml import write_mzml
from msw_flow.export.text_lists import write_mass_lists, write_mgf

__all__ = ["write_imzml", "write_mass_lists", "write_mgf", "write_mzml"]
