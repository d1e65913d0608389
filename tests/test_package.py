"""What we promise of the package as a whole."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msw_flow
from msw_flow.engine.registry import stage_names
from msw_flow.engine.stage import Stage
from msw_flow.workflow.loading import load_workflow

PACKAGE, DATA = Path(msw_flow.__file__).parent, Path(__file__).parent / "data"


def test_every_public_stage_is_registered():
    public = [name for name in msw_flow.__all__ if isinstance(getattr(msw_flow, name), Stage)]
    assert "detect_peaks" in public
    assert set(public) <= set(stage_names())


def test_a_stored_run_of_format_1_opens_whole():
    run = msw_flow.open_run(DATA / "run-format-1")
    assert len(run.peaks) == run.info["counts"]["peaks"] > 0
    assert_frame_equal(run.peaks, pd.read_csv(run.folder / "peaks.csv"), check_dtype=False)
    assert run.status["status"].tolist() == ["ok", "ok"]
    heights = run["feature_matrix"].sum("feature").values
    assert heights == pytest.approx(run.peaks.groupby("spectrum").height.sum().values)
    spectra = run.open_inputs()
    assert spectra.chunks and not spectra["name"].chunks
    assert spectra.mz.values[run.peaks["index"]].tolist() == run.peaks.mz.tolist()
    again = spectra.msw.detect_peaks(**run.info["workflow"]["stages"][0]["params"]).compute()
    assert again["index"].tolist() == run.peaks["index"].tolist()
    assert [step.id for step in load_workflow(run.info["workflow"], {}).steps][-1] == "feature_matrix"


def test_a_later_format_is_refused(tmp_path):
    info = json.loads((DATA / "run-format-1/run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(info | {"format": 99}))
    with pytest.raises(msw_flow.InputError, match="Upgrade"):
        msw_flow.open_run(tmp_path)


def test_kernels_compile_with_a_notice_where_no_cache_can_be_written(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "msw_flow", ignore=shutil.ignore_patterns("__pycache__"))
    # Files stand where the cache folders would be made, which stops root too.
    (tmp_path / "msw_flow/kernels/cwt/__pycache__").touch()
    (tmp_path / "home").touch()
    env = os.environ | dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    code = "from msw_flow.cli.running import announce_compiling as a; a(); import msw_flow as m; "
    code += "print(m.__file__, m.maximum_window_sizes([0, 1, 0]))"
    done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.stdout == f"{tmp_path / 'msw_flow/__init__.py'} [0 3 0]\n"
    assert done.stderr.count("Compiling") == done.stderr.count("NUMBA_CACHE_DIR") == 1
