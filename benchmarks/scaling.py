"""Memory and time of the command as its input grows. It needs 2 GB of scratch space and some minutes.

python benchmarks/scaling.py [image] [files] [long] [graph]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import xarray as xr
from pyimzml.ImzMLWriter import ImzMLWriter

import msw_flow
from msw_flow.readers.catalog import discover, scan
from msw_flow.workflow.folder import Workspace
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.passes import Passes
from msw_flow.workflow.plan import make_plan
from msw_flow.workflow.preparation import Batch
from msw_flow.workflow.progress import Progress

POINTS = 20_000


def detect(title, path, *flags):
    """Seconds, and the most megabytes resident in all of the command's processes together."""
    out = path.with_name("out")
    command = [sys.executable, "-m", "msw_flow", "detect", path, "-o", out, *flags]
    shutil.rmtree(out, ignore_errors=True)
    os.sync()  # Or this run would pay for writing out the files of the last.
    start, most = time.perf_counter(), 0
    process = psutil.Popen(command, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            # Listing children reads the whole process table, on a core that the command could use.
            family = process.children(recursive=True) if "processes" in flags else []
            most = max(most, sum(p.memory_info().rss for p in (process, *family)))
        time.sleep(0.05)
    seconds = time.perf_counter() - start
    counts, disk = (
        msw_flow.open_run(out).info["counts"],
        sum(p.stat().st_size for p in out.rglob("*.parquet")),
    )
    assert process.returncode == 0
    found = f"{counts['peaks']:,} peaks, {disk / 1e6:.0f} MB of Parquet"
    print(f"{title}: {seconds:.1f} s, {most / 1e6:.0f} MB; {found}")
    return np.array([seconds, most])


def write_image(path, count):
    spectra = msw_flow.simulate_spectra(100, length=POINTS)
    mz, rows = spectra.mz.values, spectra.values
    with ImzMLWriter(str(path), mode="continuous", spec_type="profile") as writer:
        for k in range(count):
            writer.addSpectrum(mz, rows[k % len(rows)], (k % 200 + 1, k // 200 + 1))
    return path


def image(folder):
    small, large = (write_image(folder / f"{count}.imzML", count) for count in (2000, 20_000))
    detect("warming up", small)
    few = detect("2,000 spectra, 2 threads", small, "--workers", "2")
    rounds = [
        [detect(f"20,000 spectra, threads: {n}", large, "--workers", n) for n in "12"] for _ in range(3)
    ]
    one, two = np.median(rounds, axis=0)
    apart = detect("20,000 spectra, 2 processes", large, "--workers", "2", "--scheduler", "processes")
    print("  ten times the spectra: {:.1f} times the time, {:.2f} times the memory".format(*two / few))
    print(
        f"  speed over one thread: two threads {one[0] / two[0]:.2f}, two processes {one[0] / apart[0]:.2f}"
    )


def files(folder):
    spectra, results = msw_flow.simulate_spectra(100, length=2000, peaks=15), []
    for count in (1000, 10_000):
        (inputs := folder / f"{count}-files").mkdir()
        for k, spectrum in enumerate(spectra):
            np.savetxt(first := inputs / f"{k}.csv", np.c_[spectrum.mz, spectrum], "%.4f", ",")
            for copy in range(k + len(spectra), count, len(spectra)):
                (inputs / f"{copy}.csv").write_bytes(first.read_bytes())
        results.append(detect(f"{count:,} text files of 2,000 points", inputs))
    print(
        "  ten times the files: {:.1f} times the time, {:.2f} times the memory".format(
            *results[1] / results[0]
        )
    )


def long(folder):
    y = msw_flow.simulate_spectra(4_000_000 // POINTS, length=POINTS).values
    y[1::2] = y[1::2, ::-1]  # So that the pieces join without a step.
    np.savetxt(path := folder / "long.csv", np.c_[1000 + np.arange(y.size) / 100, y.ravel()], "%.2f", ",")
    for method in ("auto", "cwt"):
        detect(f"one spectrum of 4 million points, {method}", path, "--method", method)


def graph(folder, count=1_000_000):
    data = da.zeros((count, POINTS), chunks=(50, -1))
    spectra = xr.DataArray(
        data, {"mz": np.arange(POINTS), "x": ("spectrum", np.arange(count))}, ("spectrum", "mz")
    )
    start = time.perf_counter()
    table = spectra.msw.detect_peaks()
    print(f"graph of {table.npartitions:,} chunks from the accessor: {time.perf_counter() - start:.1f} s")
    workflow = load_workflow(
        {"inputs": write_image(folder / "few.imzML", 100), "stages": ["detect_peaks"]}, {}
    )
    catalog = scan(discover(workflow.inputs))[np.arange(count) % 100]
    start, plan = time.perf_counter(), make_plan(workflow)
    bounds = plan.chunk_bounds(catalog.lengths, workflow.execution.chunk_memory)
    passes = Passes(
        Batch(catalog, {}, plan, {}), Workspace(folder, tuple(plan.passes)), bounds, 128, Progress()
    )
    tasks = passes.tasks(0, range(len(bounds) - 1))
    print(f"{len(tasks):,} tasks of a workflow: {time.perf_counter() - start:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (image, files, long, graph)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
