"""For the function inside a stage. The stage itself is declared with `msw_flow.stage`.

`each` gives a chunk's spectra one by one, as a `Spectrum` without padding and in ascending order. `table`
makes a table that has their labels. Raising `SpectrumError` fails one spectrum of a run, by name. A `State`
is what the function of a `Reduction` gives, and a `Stage` what the decorator does.
"""

from msw_flow.engine.rows import Spectrum, SpectrumError, each, table
from msw_flow.engine.stage import Stage, State

__all__ = ["Spectrum", "SpectrumError", "Stage", "State", "each", "table"]
