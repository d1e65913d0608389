"""What Windows does differently, imitated."""

import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
import typer.core

import msw_flow
from msw_flow.support import files
from msw_flow.workflow import schedulers
from msw_flow.workflow.passes import Passes

CWT = ("--method", "cwt", "--scheduler", "sync")


@pytest.fixture
def refusing(monkeypatch):
    """Makes renaming and deleting fail for the paths that a function picks, as if they were open."""
    monkeypatch.setattr(files, "_PAUSES", (0, 0, 0))

    def install(is_open):
        def guarded(action):
            def call(*paths, **options):
                if any(is_open(Path(path)) for path in paths):
                    raise PermissionError(13, "The process cannot access the file", str(paths[0]))
                return action(*paths, **options)

            return call

        for name in ("replace", "rename", "unlink"):
            monkeypatch.setattr(os, name, guarded(getattr(os, name)))

    return install


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_arguments_are_not_expanded_again(cli, plate, monkeypatch):
    class Windows:
        name = "nt"

        def __getattr__(self, name):
            return getattr(os, name)

    monkeypatch.setattr(typer.core, "os", Windows())
    monkeypatch.setenv("PLATE", "elsewhere")
    for name, source in (("a[1].csv", "s00.csv"), ("a1.csv", "s01.csv")):
        Path(name).write_bytes((plate / source).read_bytes())
    assert cli("detect", "a[1].csv", *CWT, "-o", "$PLATE")[0] == 0
    assert msw_flow.open_run("$PLATE").status["name"].tolist() == ["a[1]"]


def test_a_result_held_open_is_named_before_any_work(cli, plate, refusing):
    cli("detect", plate / "s00.csv", *CWT, "-o", "out")
    before = contents("out")
    refusing(lambda path: path.parts[-2:] == ("out", "spectra.csv") and ".unfinished" not in path.parts)
    status, printed = cli("detect", plate / "s01.csv", *CWT, "-o", "out", "--overwrite")
    assert status == 2 and "spectra.csv: It cannot be replaced" in printed and "Excel" in printed
    assert contents("out") == before and not Path("out/.unfinished").exists()


def test_a_result_opened_during_the_run_loses_nothing(cli, plate, refusing, monkeypatch):
    cli("detect", plate / "s00.csv", *CWT, "-o", "out", "--format", "mzml")
    before, held, run = contents("out"), [], Passes.run
    refusing(lambda path: path in held)
    monkeypatch.setattr(
        Passes, "run", lambda *given: (run(*given), held.append(Path("out/peaks.csv").absolute()))
    )
    call = ("detect", plate / "s01.csv", *CWT, "-o", "out", "--overwrite")
    status, printed = cli(*call)
    assert status == 3 and "peaks.csv: It cannot be replaced" in printed and "--resume" in printed
    assert contents("out") == before
    held.clear()
    assert cli(*call, "--resume")[0] == 0
    assert msw_flow.open_run("out").status["name"].tolist() == ["s01"]
    assert not Path("out/peaks.mzML").exists()


def test_a_scanner_that_holds_each_fresh_file_for_a_moment(cli, plate, refusing):
    seen = set()

    def first_time(path):
        fresh = path not in seen and (files.TEMPORARY in path.name or path.parent.name == "new")
        seen.add(path)
        return fresh

    refusing(first_time)
    assert cli("detect", plate / "s00.csv", *CWT, "-o", "out", "--set", "save=spectra")[0] == 0
    run = msw_flow.open_run("out")
    assert len(run.peaks) == 2 and run["spectra"].notnull().all() and len(seen) > 20


def test_working_paths_are_short(plate, tmp_path, monkeypatch):
    moved, replace = [], os.replace
    monkeypatch.setattr(os, "replace", lambda *paths: (moved.extend(map(str, paths)), replace(*paths)))
    msw_flow.run_workflow("five-stages", tmp_path, settings={"inputs": str(plate / "s00.csv")})
    added = [len(path) - len(str(tmp_path)) for path in moved if path.startswith(str(tmp_path))]
    assert any(".zarr" in path for path in moved) and max(added) <= 75


@pytest.mark.parametrize(("platform", "started"), [("win32", 61), ("linux", 128)])
def test_more_cores_than_a_pool_may_have(monkeypatch, platform, started):
    sizes, pool = [], schedulers.ProcessPoolExecutor
    monkeypatch.setattr(
        schedulers, "ProcessPoolExecutor", lambda size, *rest: (sizes.append(size), pool(1))[1]
    )
    monkeypatch.setattr(schedulers, "sys", type("sys", (), {"platform": platform}))
    with ExitStack() as stack:
        schedulers._processes(stack, 128, print)
    assert sizes == [started]


def test_processes_without_a_main_guard_are_explained(plate, tmp_path):
    job = {"inputs": str(plate / "s00.csv"), "stages": ["normalize"], "execution": {"scheduler": "processes"}}
    (tmp_path / "script.py").write_text(f"import msw_flow\nmsw_flow.run_workflow({job!r}, 'out')\n")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert 'if __name__ == "__main__":' in done.stderr.splitlines()[-1]
    assert done.stderr.count("Traceback") == 1 and not (tmp_path / "out").exists()
