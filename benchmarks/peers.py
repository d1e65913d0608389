"""Other peak pickers as black boxes, for the benchmarks. Each gives None where it is not installed."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

MASSSPECWAVELET = "library(MassSpecWavelet); job <- function(s) peakDetectionCWT(s$y)"
MALDIQUANT = """library(MALDIquant); job <- function(s) {
  s <- transformIntensity(createMassSpectrum(s$mz, pmax(s$y, 0)), method = "sqrt")
  s <- smoothIntensity(s, method = "SavitzkyGolay", halfWindowSize = 10)
  s <- calibrateIntensity(removeBaseline(s, method = "SNIP", iterations = 100), method = "TIC")
  detectPeaks(s, method = "MAD", halfWindowSize = 20, SNR = 2)
}"""
_READ = """
spectra <- lapply(commandArgs(TRUE), function(path) {
  values <- matrix(readBin(path, "double", file.size(path) / 8), ncol = 2)
  list(mz = values[, 1], y = values[, 2])
})
"""
_TIME = "cat(min(replicate(5, sum(system.time(lapply(spectra, job))[1:2]))) / length(spectra))"
_LIST = 'for (s in spectra) cat(format(mass(job(s)), digits = 15), "\\n")'


def vectors(spectra):
    """The m/z and intensities of each spectrum, without padding."""
    for spectrum in spectra:
        real = spectrum.notnull().values
        yield spectrum.mz.values[real].astype(float), spectrum.values[real].astype(float)


def _in_r(script, spectra):
    if not shutil.which("Rscript"):
        return None
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder) / str(k) for k in range(len(spectra))]
        for path, both in zip(paths, vectors(spectra), strict=True):
            np.array(both).tofile(path)
        (file := Path(folder) / "job.R").write_text(_READ + script)
        done = subprocess.run(["Rscript", file, *paths], capture_output=True, text=True)
    return done.stdout if done.returncode == 0 else None


def seconds_in_r(job, spectra):
    """CPU time per spectrum, at best."""
    printed = _in_r(f"{job}\n{_TIME}", spectra)
    return printed and float(printed)


def _table(lists):
    tables = [pd.DataFrame({"spectrum": k, "centroid": np.array(mz, float)}) for k, mz in enumerate(lists)]
    return pd.concat(tables, ignore_index=True)


def maldiquant_peaks(spectra):
    """Those of MALDIquant's usual pipeline."""
    printed = _in_r(f"{MALDIQUANT}\n{_LIST}", spectra)
    return printed and _table(line.split() for line in printed.splitlines())


def hires_job(spectra):
    """A function that runs pyOpenMS's PeakPickerHiRes with its defaults, on spectra already converted."""
    try:
        import pyopenms
    except ImportError:
        return None
    picker = pyopenms.PeakPickerHiRes()
    profiles = [pyopenms.MSSpectrum() for _ in spectra]
    for profile, both in zip(profiles, vectors(spectra), strict=True):
        profile.set_peaks(both)

    def job():
        picked = [pyopenms.MSSpectrum() for _ in profiles]
        for profile, centroids in zip(profiles, picked, strict=True):
            picker.pick(profile, centroids)
        return picked

    return job


def hires_peaks(spectra):
    job = hires_job(spectra)
    return job and _table(picked.get_peaks()[0] for picked in job())
