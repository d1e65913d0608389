"""What we promise of the package as a whole."""

from pathlib import Path

import msw_flow
from msw_flow.engine.registry import stage_names
from msw_flow.engine.stage import Stage

PACKAGE = Path(msw_flow.__file__).parent


def test_every_public_stage_is_registered():
    public = [name for name in msw_flow.__all__ if isinstance(getattr(msw_flow, name), Stage)]
    assert "detect_peaks" in public
    assert set(public) <= set(stage_names())
