"""How long the command takes on one file, beside importing the libraries that it stands on.

python benchmarks/startup.py [FILE]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import msw_flow

ROUNDS = 5
FIRST_ROUNDS = 3


def seconds(*arguments, cache):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    start = time.perf_counter()
    subprocess.run([sys.executable, *map(str, arguments)], check=True, capture_output=True, env=environment)
    return time.perf_counter() - start


def main(folder, path=None):
    if path is None:
        path = folder / "spectrum.csv"
        spectrum = msw_flow.simulate_spectra(1, length=37_656)[0]
        np.savetxt(path, np.c_[spectrum.mz, spectrum], delimiter=",")
    imports = ("-c", "import xarray, dask.array, numba, pyarrow")
    detect = ("-m", "msw_flow", "detect", path, "-o", folder / "out", "--overwrite", "--method")
    times = {}

    def measure(name, command, cache):
        times.setdefault(name, []).append(seconds(*command, cache=folder / cache))

    # The commands take turns, so that a busy moment hits all alike. An empty cache is a new installation.
    for turn in range(ROUNDS):
        measure("imports", imports, "imports")
        for method in ("auto", "cwt"):
            if turn < FIRST_ROUNDS:
                measure(f"first detect, {method}", (*detect, method), f"{method}{turn}")
            measure(f"detect, {method}", (*detect, method), f"{method}0")
        measure("--help", ("-m", "msw_flow", "--help"), "auto0")
    for name, taken in times.items():
        print(f"{name}: {min(taken):.2f} s, {min(taken) / min(times['imports']):.2f} times the imports")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
