"""Kernels are compiled once, are never stale, and survive a numba or an installation that allows less."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import msw_flow
from msw_flow.kernels.auto.usual_kernels import USUAL_KERNELS
from msw_flow.kernels.compile_ahead import declared_signature

PACKAGE = Path(msw_flow.__file__).parent
COUNT_COMPILING = """
from msw_flow.kernels.jit import before_compiling
before_compiling(lambda cached: print("compiling"))
"""
# This kernel lives in one file, and takes the size of a gap from another.
GAPS = """
import numpy as np
from msw_flow.kernels.auto.census import take_census
print(take_census(np.r_[0:10, 19:30] * 1.0, np.ones(21)).gap_length)
"""


def start(code, folder, **variables):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")} | variables
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, text=True, **pipes)


def printed(process):
    out, errors = process.communicate()
    assert process.returncode == 0, errors
    return out, errors


@pytest.fixture
def copy(tmp_path):
    """A folder with a copy of the package, which Python imports when it is started there."""
    shutil.copytree(PACKAGE, tmp_path / "msw_flow", ignore=shutil.ignore_patterns("__pycache__"))
    return tmp_path


def test_a_change_in_another_file_compiles_a_kernel_again(copy):
    code = COUNT_COMPILING + GAPS
    assert printed(start(code, copy))[0] == "compiling\n10.0\n"
    assert printed(start(code, copy))[0] == "10.0\n"
    source = copy / "msw_flow/kernels/auto/gaps.py"
    source.write_text(source.read_text("utf-8").replace("GAP = 2.5", "GAP = 25.0"), "utf-8")
    assert printed(start(code, copy))[0] == "compiling\n0.0\n"


def test_the_workers_of_a_machine_compile_a_kernel_once(tmp_path):
    code = GAPS + "print(sum(take_census.stats.cache_misses.values()))"
    workers = [start(code, tmp_path) for _ in range(2)]
    assert sorted(printed(worker)[0] for worker in workers) == ["10.0\n0\n", "10.0\n1\n"]


def test_helpers_know_the_types_that_a_job_will_use():
    msw_flow.simulate_spectra(1, "crowded").msw.detect_peaks()
    assert [kernel for kernel in USUAL_KERNELS if declared_signature(kernel) not in kernel.signatures] == []


def test_a_helper_leaves_its_kernels_for_the_job(tmp_path):
    code = """
from msw_flow.kernels import compile_ahead, disk_cache
from msw_flow.kernels.auto.gaps import missing_samples
compile_ahead._run_helpers(missing_samples, ["msw_flow.kernels.auto.gaps:missing_samples"], 1)
signature = compile_ahead.declared_signature(missing_samples)
print(missing_samples.signatures, disk_cache.is_compiled(missing_samples, signature))
"""
    assert printed(start(code, tmp_path))[0] == "[] True\n"


def test_without_llvm_vectors_the_results_are_the_same(tmp_path):
    transform = "import msw_flow; print(msw_flow.simulate_spectra(1, length=3000).msw.cwt().values.tolist())"
    out, errors = printed(
        start("import numba, llvmlite.ir; del llvmlite.ir.VectorType\n" + transform, tmp_path)
    )
    assert errors.count("Results are the same, but take longer") == 1
    assert out == f"{msw_flow.simulate_spectra(1, length=3000).msw.cwt().values.tolist()}\n"


def test_kernels_still_run_if_numba_changes_its_cache(tmp_path):
    out, errors = printed(start("import numba.core.caching as c; del c.Cache._index_key" + GAPS, tmp_path))
    assert out == "10.0\n"
    assert errors.count("compiled in every run") == 1


def test_kernels_compile_with_a_notice_where_no_cache_can_be_written(copy):
    # Files stand where the cache folders would be made, which stops root too.
    for source in (copy / "msw_flow/kernels").rglob("__init__.py"):
        source.with_name("__pycache__").touch()
    (copy / "home").touch()
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(copy / "home"))
    code = "from msw_flow.cli.running import announce_compiling as a; a(); import msw_flow as m; "
    code += "print(m.__file__, m.maximum_window_sizes([0, 1, 0]))"
    out, errors = printed(start(code, copy, **homes))
    assert out == f"{copy / 'msw_flow/__init__.py'} [0 3 0]\n"
    assert errors.count("Compiling") == errors.count("NUMBA_CACHE_DIR") == 1
