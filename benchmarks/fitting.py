"""Quality and time of `fit_peaks`: `python benchmarks/fitting.py [DATA]`.

Without `DATA` it scores simulated spectra alone. `DATA` is the folder of reference data (as in
MSW_FLOW_TEST_DATA), whose real spectra are then added, by its own score. All settings are the defaults.
Times are CPU seconds on one thread, the best of several rounds.
"""

import argparse
import runpy
import time
from pathlib import Path
from timeit import repeat

import numpy as np
import pandas as pd

import msw_flow
from msw_flow.simulation.overlaps import SHAPES, simulate_overlaps

SPECTRA = 20  # Of each simulated set, with 60 peaks or pairs in each.
STRONG = (2_000, 100_000)  # Heights in counts, on a background of about 50.
PAIRED = 0.25  # The share of the peaks that have a minor neighbour.
HARDER = {  # Changes to the simulated spectra.
    "lower peaks": {"heights": (500, 2_000)},
    "widths scatter by 8%": {"jitter": 0.08},
    "12 peaks": {"peaks": 12},
    "a crowd, 2 FWHM apart": {"spacing": np.repeat([14.0, 2.0], [15, 45])},
}
REPLICATES = ("maldi_flex", "maldi_serum", "maldi_glycans", "tof_sparse")
OTHER_REAL_SETS = ("digest_lysozyme", "digest_myoglobin", "ft_ltqft", "ft_elite")


def fitted(spectra):
    return spectra.msw.fit_peaks(spectra.msw.detect_peaks())


def partners(truth, peaks, reach):
    """For each true peak, the position in `peaks` of its own row within `reach` FWHM, or -1."""
    partner = np.full(len(truth), -1)
    for spectrum, own in truth.groupby("spectrum"):
        rows = np.flatnonzero(peaks["spectrum"] == spectrum)
        gap = np.abs(peaks["centroid"].to_numpy()[rows, None] - own["mz"].to_numpy()) / own["fwhm"].to_numpy()
        nearest = gap.argmin(axis=0)
        mutual = gap.argmin(axis=1)[nearest] == np.arange(len(own))
        partner[own.index] = np.where(mutual & (gap.min(axis=0) <= reach), rows[nearest], -1)
    return partner


def pair_scores(truth, peaks):
    """A minor peak is found within 0.2 FWHM. A row is invented if it is no true peak's, within 0.5 FWHM."""
    partner = partners(truth, peaks, 0.2)
    minor = (truth["role"] == "minor").to_numpy()
    found = minor & (partner >= 0)
    errors = np.abs(peaks["area"].to_numpy()[partner[found]] / truth["area"][found] - 1)
    return {
        "found": found.sum() / minor.sum(),
        "area error": errors.median(),
        "invented": 1 - (partners(truth, peaks, 0.5) >= 0).sum() / len(peaks),
    }


def pairs(shape, separation, count=SPECTRA, **options):
    """Strong 4:1 pairs among single peaks."""
    options = {"heights": STRONG, "paired": PAIRED, "separation": separation} | options
    spectra, truth = simulate_overlaps(count, shape, **options)
    detected = spectra.msw.detect_peaks()
    before = {"found by detection": pair_scores(truth, detected)["found"]}
    return before | pair_scores(truth, spectra.msw.fit_peaks(detected))


def coverage(shape, count=SPECTRA, **options):
    """The share of peaks whose true values lie within 1.96 errors: of all, and by thirds of height."""
    spectra, truth = simulate_overlaps(count, shape, **options)
    peaks = fitted(spectra)
    partner = partners(truth, peaks, 0.5)
    truth = truth[partner >= 0].rename(columns={"mz": "centroid"}).reset_index(drop=True)
    peaks = peaks.take(partner[partner >= 0]).reset_index(drop=True)
    names = ("centroid", "height", "area")
    covered = pd.DataFrame({k: (peaks[k] - truth[k]).abs() <= 1.96 * peaks[f"{k}_error"] for k in names})
    thirds = covered.groupby(pd.qcut(truth["height"], 3), observed=True).mean().to_numpy()
    return covered.mean().to_dict() | {"lowest third": thirds.min(), "highest third": thirds.max()}


def harder():
    """With Gaussian peaks, which are the hardest to part. Pairs are 0.7 FWHM apart."""
    for name, options in HARDER.items():
        covered = coverage("gaussian", **options)
        yield {"change": name} | pairs("gaussian", 0.7, **options) | {"areas covered": covered["area"]}


def seconds(job):
    return min(repeat(job, timer=time.process_time, number=1, repeat=5))


def fitting_time(spectra, peaks):
    fitting = seconds(lambda: spectra.msw.fit_peaks(peaks))
    return {
        "peaks per spectrum": len(peaks) // len(spectra),
        "ms per spectrum": 1e3 * fitting / len(spectra),
        "us per peak": 1e6 * fitting / len(peaks),
    }


def timing(spectra):
    row = fitting_time(spectra, spectra.msw.detect_peaks())
    detecting = 1e3 * seconds(spectra.msw.detect_peaks) / len(spectra)
    return row | {"times detecting": row["ms per spectrum"] / detecting}


def crowd(peak_count):
    """A spectrum whose peaks form one cluster, but for 20 that show the shape. Also its true peaks."""
    spacing = np.r_[np.full(20, 14.0), np.full(peak_count, 1.3)]
    return simulate_overlaps(peaks=len(spacing), spacing=spacing, widths=(10, 10), heights=(2e3, 6e3))


def timings():
    for kind in ("linear", "crowded", "reflector"):
        yield {"set": kind} | timing(msw_flow.simulate_spectra(SPECTRA, kind))
    yield {"set": "pairs"} | timing(simulate_overlaps(SPECTRA, heights=STRONG, paired=PAIRED).spectra)
    for peak_count in (300, 3_000, 30_000):
        yield {"set": "one crowd, from its true peaks"} | fitting_time(*crowd(peak_count))


def real_sets(folder, names):
    """Each set's name, its arrays and its spectra, and the functions that score them."""
    score = runpy.run_path(str(folder / "real/score.py"))
    for name in names:
        yield name, *score["load"](folder / f"real/{name}.npz"), score


def real(folder, names=REPLICATES + OTHER_REAL_SETS):
    """The score of each set before and after fitting."""
    for name, data, spectra, score in real_sets(folder, names):
        detected = spectra.msw.detect_peaks()
        for step, peaks in (("detected", detected), ("fitted", spectra.msw.fit_peaks(detected))):
            row = {"set": name, "step": step} | score["score"](data, peaks)
            if "group" in data:
                row |= zip(("weak", "middle", "strong"), score["error_coverage"](data, peaks), strict=True)
            if step == "fitted":
                row |= (
                    peaks["fit_status"].value_counts(normalize=True).drop("fitted", errors="ignore").items()
                )
            yield row


def show(title, rows):
    print(title, pd.DataFrame(rows).round(3).to_string(index=False, na_rep=""), "", sep="\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    folder = parser.parse_args().data
    show("Pairs", ({"shape": s, "apart": gap} | pairs(s, gap) for s in SHAPES for gap in (0.7, 1.0)))
    show("Coverage of the errors", ({"shape": shape} | coverage(shape) for shape in SHAPES))
    show("Harder spectra", harder())
    show("Time", timings())
    if folder:
        show("Real spectra", real(folder))
        sets = real_sets(folder, REPLICATES + OTHER_REAL_SETS)
        show("Time on real spectra", ({"set": name} | timing(spectra) for name, _, spectra, _ in sets))
