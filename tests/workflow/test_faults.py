"""Real schedulers, real signals and real full disks. Each must end in the table that one thread gives."""

import os
import resource
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import cloudpickle
import pytest
from distributed import Client

import msw_flow
from msw_flow.workflow.passes import Passes

RESULTS = ("peaks.csv", "spectra.csv", "feature_matrix.csv")


def wait_for(condition):
    for _ in range(6000):
        if value := condition():
            return value
        time.sleep(0.02)
    raise TimeoutError


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Lab:
    """A workflow of two passes over four chunks, whose third chunk waits until the gate is opened."""

    def __init__(self, folder, plate, env, stack):
        self.folder, self.out, self.env, self.stack = folder, folder / "out", env, stack
        gate = f"gate: {{folder: '{folder}', hold: s30}}"
        detect = "detect_peaks: {method: cwt}"
        matrix = "{stage: feature_matrix, input: spectra}"
        (folder / "job.yaml").write_text(
            f"inputs: '{plate}'\nstages: [{gate}, {detect}, {{stage: group_peaks, input: spectra}}, {matrix}]"
        )

    def spawn(self, *arguments, **options):
        command = [sys.executable, "-m", *map(str, arguments)]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True} | options
        process = self.stack.enter_context(
            subprocess.Popen(command, env=self.env, start_new_session=True, **options)
        )
        self.stack.callback(self._kill, process)
        return process

    @staticmethod
    def _kill(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    def start(self, *flags, **options):
        return self.spawn("msw_flow", "run", self.folder / "job.yaml", "-o", self.out, *flags, **options)

    def run(self, *flags, **options):
        process = self.start(*flags, **options)
        printed = process.communicate(timeout=300)[0]
        assert "Traceback" not in printed
        return process.returncode, printed

    def holder(self):
        return int(wait_for(lambda: list(self.folder.glob("held-by-*")))[0].name.split("-")[-1])

    def open(self):
        (self.folder / "open").touch()

    def seen(self):
        return sorted((self.folder / "seen").read_text().split())

    def results(self):
        return [(self.out / name).read_text() for name in RESULTS]


@pytest.fixture
def lab(tmp_path, plate, plugin_env):
    with ExitStack() as stack:
        yield Lab(tmp_path, plate, plugin_env, stack)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory, plate, plugin_env):
    with ExitStack() as stack:
        lab = Lab(tmp_path_factory.mktemp("calm"), plate, plugin_env, stack)
        lab.open()
        assert lab.run("--scheduler", "sync")[0] == 0
        return lab.results()


@pytest.mark.parametrize("scheduler", ["processes", "local-cluster"])
def test_every_scheduler_gives_one_result(lab, undisturbed, scheduler):
    lab.open()
    assert lab.run("--scheduler", scheduler, "--workers", "2")[0] == 0
    assert lab.results() == undisturbed


def test_a_cluster_outlives_a_killed_worker(lab, undisturbed):
    port, quiet = free_port(), {"stdout": subprocess.DEVNULL}
    address, local = (
        f"tcp://127.0.0.1:{port}",
        ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"),
    )
    lab.spawn("dask", "scheduler", "--port", port, *local, **quiet)
    workers = [
        lab.spawn("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local, **quiet) for _ in range(2)
    ]
    with Client(address, timeout=120, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=120)
    run, victim = lab.start("--scheduler", address), lab.holder()
    assert victim in [worker.pid for worker in workers]
    os.kill(victim, signal.SIGKILL)
    lab.open()
    assert run.wait(300) == 0
    assert lab.results() == undisturbed


def test_python_uses_the_active_client(plate, tmp_path):
    options = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(**options) as client:
        run = msw_flow.run_workflow({"inputs": plate, "stages": ["detect_peaks"]}, tmp_path / "out")
        log = client.run_on_scheduler(
            lambda dask_scheduler: [entry[0] for entry in dask_scheduler.transition_log]
        )
    assert (
        len({key for key in log if key[0].startswith("detect_peaks-")}) >= run.info["counts"]["chunks"] == 4
    )


def test_an_unreachable_scheduler(cli, plate):
    status, printed = cli("detect", plate, "-o", "out", "--scheduler", f"tcp://127.0.0.1:{free_port()}")
    assert status == 2
    assert "No Dask scheduler answers at tcp://127.0.0.1:" in printed
    assert not Path("out").exists()


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_run_resumes_with_what_is_missing(lab, undisturbed, number, status):
    run = lab.start("--scheduler", "sync", preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    lab.holder()
    assert "Another run is writing there" in lab.run("--overwrite")[1]
    run.send_signal(number)
    assert run.wait(120) == status
    assert [path.name for path in lab.out.iterdir() if not path.name.startswith(".")] == []
    with pytest.raises(msw_flow.InputError, match="unfinished"):
        msw_flow.open_run(lab.out)
    assert 0 < len(lab.seen()) < 40
    lab.open()
    assert lab.run("--resume", "--set", "chunk_memory=0.5")[0] == 0
    assert lab.results() == undisturbed
    assert lab.seen() == [f"s{k:02d}" for k in range(40)]


def test_a_failed_write_resumes(lab, undisturbed):
    lab.open()
    size = len(undisturbed[0]) - 1  # Room for every part, but not for the whole table.
    status, printed = lab.run(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)))
    assert status == 3
    assert "Writing failed" in printed and "--resume" in printed
    assert not (lab.out / "run.json").exists()
    os.truncate(next(lab.out.glob(".unfinished/*/[0-9]/*.csv")), 100)  # As a power cut can.
    assert lab.run("--resume")[0] == 0
    assert lab.results() == undisturbed


@pytest.mark.parametrize("moves", [0, 1, 3, 5])
def test_a_run_stopped_in_its_final_move_resumes_only_as_itself(cli, plate, monkeypatch, moves):
    shutil.copytree(plate, "in")
    call, rename, done = ("detect", "in", "--method", "cwt", "-o", "out"), Path.replace, []

    def failing(source, target):
        if "new" in (source.parent.name, target.name):
            if len(done) == moves:
                raise OSError(28, "No space left on device")
            done.append(source)
        rename(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", failing)
        assert cli(*call)[0] == 3
    assert not Path("out/run.json").exists()
    assert "unfinished" in cli(*call)[1]
    assert "its parameters or outputs changed" in cli(*call, "--resume", "--set", "max_gap=1")[1]
    assert cli(*call, "--resume")[0] == cli(*call, "--resume")[0] == 0
    assert len(msw_flow.open_run("out").peaks) == 80
    with Path("in/s07.csv").open("a") as file:
        file.write("3000,0\n")
    assert "its input files changed" in cli(*call, "--resume")[1]


def test_the_accessor_on_a_cluster_of_processes(plate):
    def study(spectra):
        peaks = spectra.msw.cwt().msw.local_maxima().msw.ridges().msw.peaks()
        return spectra.msw.feature_matrix(peaks, spectra.msw.group_peaks(peaks)).compute()

    spectra = msw_flow.open_spectra(plate, chunks=7)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"):
        remote = study(spectra)
    assert remote.notnull().sum() == 80
    assert remote.identical(study(spectra.load()))
    assert len(cloudpickle.dumps(msw_flow.ridges)) < 200  # By name, so that workers use their cached kernels.


def test_inputs_that_vanish_stop_the_run_and_lost_chunks_are_made_again(cli, plate, monkeypatch):
    shutil.copytree(plate, "in")
    call = ("detect", "in", "--method", "cwt", "-o", "out", "--scheduler", "sync", "--set", "save=spectra")
    assert cli(*call)[0] == cli("report", "out")[0] == 0
    expected, note = msw_flow.open_run("out")["spectra"].load(), Passes._note

    def note_and_unplug(*arguments):
        note(*arguments)
        Path("in").rename("away")

    with monkeypatch.context() as patch:
        patch.setattr(Passes, "_note", note_and_unplug)
        status, printed = cli(*call, "--overwrite")
    assert status == 3 and "is gone" in printed
    Path("away").rename("in")
    next(Path("out").glob(".unfinished/*/out/spectra.zarr/intensity/*.0")).unlink()
    assert cli(*call, "--overwrite", "--resume")[0] == 0
    assert msw_flow.open_run("out")["spectra"].equals(expected)
    assert not Path("out/report.html").exists()
    Path("out/peaks.csv").unlink()
    assert "has no peaks.csv" in cli(*call, "--resume")[1]
