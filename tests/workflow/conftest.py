import os
import subprocess
import sys
import zipfile

import numpy as np
import pytest

# `gate` notes each spectrum that it sees, and holds one back until a file appears. `fussy` has a bug.
PLUGIN = """
import os, time
from pathlib import Path
import msw_flow

class GateOptions(msw_flow.Options):
    folder: str = msw_flow.param(..., "Where to keep notes.")
    hold: str = msw_flow.param("", "The spectrum to hold back.")
    factor: float = msw_flow.param(1, "Multiplies the intensities.", gt=0)

@msw_flow.stage(GateOptions)
def gate(spectra, options):
    folder, names = Path(options.folder), spectra["name"].values.tolist()
    if options.hold in names and not (folder / "open").exists():
        (folder / f"held-by-{os.getpid()}").touch()
        while not (folder / "open").exists():
            time.sleep(0.02)
    with open(folder / "seen", "a") as notes:
        notes.write("".join(f"{name}\\n" for name in names))
    return spectra * options.factor

@msw_flow.stage()
def fussy(spectra, options):
    if "s01" in spectra["name"].values:
        raise ZeroDivisionError("oops")
    return spectra
"""


def write_spectrum(path, centres, shift=0.0, seed=0):
    x = np.arange(1500)
    y = sum((100 * np.exp(-0.5 * ((x - centre) / 8) ** 2) for centre in centres), np.zeros(len(x)))
    y += np.random.default_rng(seed).normal(0, 0.5 if centres else 0, len(x))
    np.savetxt(path, np.c_[1000 + shift + x, y], "%.4f", ",", header="mz,intensity", comments="")
    return path


@pytest.fixture(scope="session")
def spectrum_file():
    return write_spectrum


@pytest.fixture(scope="session")
def plate(tmp_path_factory):
    """Forty spectra with their own axes. Spectrum k has peaks at points 300 and 600 + 10 k."""
    folder = tmp_path_factory.mktemp("plate")
    for k in range(40):
        write_spectrum(folder / f"s{k:02d}.csv", [300, 600 + 10 * k], shift=k / 100, seed=k)
    return folder


@pytest.fixture(scope="session")
def plugin_env(tmp_path_factory):
    """The environment of a process that has an outside package of stages installed."""
    folder = tmp_path_factory.mktemp("plugin")
    wheel, info = folder / "outside-1.0-py3-none-any.whl", "outside-1.0.dist-info"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("outside.py", PLUGIN)
        archive.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: outside\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        entries = "[msw_flow.stages]\ngate = outside:gate\nfussy = outside:fussy\ncwt = outside:fussy\n"
        archive.writestr(f"{info}/entry_points.txt", entries)
        archive.writestr(f"{info}/RECORD", "")
    install = [sys.executable, "-m", "pip", "install", "-q", "--no-index", "--disable-pip-version-check"]
    subprocess.run([*install, "--target", folder / "site", wheel], check=True)
    return os.environ | {"PYTHONPATH": str(folder / "site")}
