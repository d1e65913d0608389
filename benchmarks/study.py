"""What the workflows `cohort` and `imaging` find, and what they cost.

python benchmarks/study.py [faint] [noise] [cost] [growth]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scaling import write_image

import msw_flow
from msw_flow.simulation.studies import simulate_study

NOISES = {
    "counts": {},
    "few counts": {"background": 2},
    "coloured": {"noise": "coloured"},
}


def features(study, folder):
    """Those that the shipped workflow finds, with no settings."""
    study.spectra.to_netcdf(folder / "study.nc", engine="h5netcdf")
    workflow = "imaging" if "x" in study.spectra.coords else "cohort"
    settings = {"inputs": str(folder / "study.nc"), "outputs.formats": []}
    return msw_flow.run_workflow(workflow, folder / "out", settings=settings, overwrite=True)["features"]


def faint(folder, seeds=3):
    for title, count in {"48 spectra": 48, "40 x 30 pixels": (40, 30)}.items():
        for noise, options in NOISES.items():
            studies = (
                simulate_study(count, seed, drift_ppm=900, length=8000, **options) for seed in range(seeds)
            )
            scores = np.array([study.score(features(study, folder)["mz"]) for study in studies])
            print("{}, {}: of 30 strong {}, of 40 faint {}, false {}".format(title, noise, *scores.T))


def noise(folder, seeds=8):
    """Studies whose strong compounds are all that there is to find. The budget is 0.5 false features."""
    for title, count in {"48 spectra in 4 groups": 48, "20 x 20 pixels": (20, 20)}.items():
        for name, options in NOISES.items():
            studies = (simulate_study(count, seed, faint=0, groups=4, **options) for seed in range(seeds))
            false = [study.score(features(study, folder)["mz"])[2] for study in studies]
            print(f"{title}, {name}: {np.mean(false):.2f} false features in a study")


def command(*arguments, out):
    """The CPU seconds and the most megabytes that the command takes, on one thread."""
    shutil.rmtree(out, ignore_errors=True)
    call = [sys.executable, "-m", "msw_flow", *map(str, arguments), "-o", out, "--workers", "1"]
    process = subprocess.Popen(call, stdout=subprocess.DEVNULL)
    _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    assert process.returncode == 0
    return np.array([used.ru_utime + used.ru_stime, used.ru_maxrss / 1024])


def cost(folder, count=4000, rounds=3):
    command("run", "imaging", out=folder / "out")  # Compiles.
    image = write_image(folder / "image.imzML", count)
    jobs = ("detect",), ("run", "imaging")
    seconds = [[command(*job, image, out=folder / "out")[0] for job in jobs] for _ in range(rounds)]
    detect, imaging = np.median(seconds, axis=0)
    print(f"CPU: detect {detect:.1f} s, imaging {imaging:.1f} s: {imaging / detect:.2f} times")


def growth(folder):
    for workflow, count in {"imaging": 2000, "cohort": 400}.items():
        images = (write_image(folder / "image.imzML", size) for size in (count, 10 * count))
        few, many = (command("run", workflow, image, out=folder / "out") for image in images)
        print(f"{workflow}, {count:,} spectra: {few[0]:.1f} s, {few[1]:.0f} MB")
        print("  ten times the spectra: {:.1f} times the time, {:.2f} times the memory".format(*many / few))


if __name__ == "__main__":
    warnings.simplefilter("ignore", msw_flow.MswFlowWarning)
    parts = {part.__name__: part for part in (faint, noise, cost, growth)}
    for name in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch))
