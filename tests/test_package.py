"""What we promise of the package as a whole."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import msw_flow
from msw_flow.engine.registry import stage_names
from msw_flow.engine.stage import Stage

PACKAGE = Path(msw_flow.__file__).parent


def test_every_public_stage_is_registered():
    public = [name for name in msw_flow.__all__ if isinstance(getattr(msw_flow, name), Stage)]
    assert "detect_peaks" in public
    assert set(public) <= set(stage_names())


def test_kernels_compile_with_a_notice_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "msw_flow", ignore=shutil.ignore_patterns("__pycache__"))
    # Files stand where the cache folders would be made, which stops root too.
    for module in list((tmp_path / "msw_flow/kernels").rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    (tmp_path / "home").touch()
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    code = "from msw_flow.cli.running import announce_compiling as a; a(); import msw_flow as m; "
    code += "print(m.__file__, m.maximum_window_sizes([0, 1, 0]))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout == f"{tmp_path / 'msw_flow/__init__.py'} [0 3 0]\n"
    assert done.stderr.count("Compiling") == done.stderr.count("NUMBA_CACHE_DIR") == 1
