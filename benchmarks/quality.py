"""How well each method finds known peaks with its defaults: `python benchmarks/quality.py [DATA]`.

Without `DATA` it scores the simulator's spectra alone. `DATA` is the folder of reference data
(as in MSW_FLOW_TEST_DATA), whose real spectra and simulated sets are then added. The real ones are also
given to pyOpenMS and MALDIquant, where those are installed.
"""

import argparse
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import msw_flow
from msw_flow.simulation.overlaps import simulate_overlaps
from msw_flow.simulation.spectra import KINDS

METHODS = ("auto", "cwt")
SETS = [kind for kind in KINDS if kind != "blank"]
VENDOR_LISTS = {  # File: how its peaks are written, and the relative distance that counts as agreement.
    "ciphergen/W924A.xml": (r'<MZ units="Da/z">([\d.]+)', 3e-3),
    "mmass/lysozyme_digest.msd": (r'<peak mz="([\d.]+)', 1e-4),
}


def matched(found, truth):
    """Row numbers of found and planted peaks, paired one to one within half a FWHM, nearest first."""
    distance = np.abs(found.mz.values[:, None] - truth.mz.values) / truth.fwhm.values
    distance[found.spectrum.values[:, None] != truth.spectrum.values] = np.inf
    pairs, taken = {}, set()
    for f, t in sorted(zip(*np.nonzero(distance <= 0.5), strict=True), key=lambda pair: distance[pair]):
        if f not in pairs and t not in taken:
            pairs[f] = t
            taken.add(t)
    return np.array(list(pairs.items()), int).reshape(-1, 2).T


def f1(found, truth):
    """Planted peaks that are not `required` neither help nor hurt."""
    hits = truth.required.values[matched(found, truth)[1]]
    return 2 * hits.sum() / (hits.sum() + len(found) - len(hits) + truth.required.sum())


def shape_errors(found, truth):
    f, t = matched(found, truth := truth[truth.required])
    found, truth = found.iloc[f].reset_index(), truth.iloc[t].reset_index()
    errors = {name: found[name] / truth[name] - 1 for name in ("height", "fwhm")}
    return (
        pd.DataFrame({"centroid / FWHM": (found.centroid - truth.mz) / truth.fwhm, **errors}).abs().median()
    )


def misses(spectra, truth):
    """How many of its errors each measure of `auto` is off, for every required peak that was found."""
    truth = truth[truth["required"]] if "required" in truth else truth
    peaks = spectra.msw.detect_peaks()
    found, planted = matched(peaks.assign(mz=peaks.centroid), truth)
    peaks = peaks.iloc[found].reset_index()
    truth = truth.iloc[planted].reset_index().rename(columns={"mz": "centroid"})
    return pd.DataFrame(
        {
            name: (peaks[name] - truth[name]) / peaks[f"{name}_error"]
            for name in ("centroid", "height", "area")
        }
    )


def coverage(shape):
    """The share of Poisson peaks, from weak to very strong, that lie within 1.96 errors of the truth."""
    return (misses(*simulate_overlaps(20, shape, spacing=20, heights=(30, 1e6))).abs() < 1.96).mean()


def varied(kind, draws=12):
    """Pairs of spectra from 0.6 to 2 times the usual width and length, and 1/4 to 4 times the noise."""
    rng = np.random.default_rng(0)
    for seed in range(draws):
        width, length = np.exp(rng.uniform(np.log(0.6), np.log(2), 2))
        options = {
            "width": width,
            "length": int(KINDS[kind].length * length),
            "noise": 4 ** rng.uniform(-1, 1),
        }
        yield msw_flow.simulate_with_truth(2, kind, seed, shared=False, **options)


def reference_set(data, name):
    with np.load(data / "truth" / f"{name}.npz") as stored:
        truth = {key.removeprefix("peak_"): stored[key] for key in stored if key.startswith("peak_")}
        spectra = xr.DataArray(stored["intensity"], {"mz": stored["mz"]}, ("spectrum", "mz"))
    return spectra, pd.DataFrame(truth)


def scores(sets, method):
    """Mean F1 of each kind, and false peaks per blank. `sets(kind)` gives spectra with their truth."""
    row = {kind: np.mean([f1(s.msw.detect_peaks(method=method), t) for s, t in sets(kind)]) for kind in SETS}
    blanks = [len(s.msw.detect_peaks(method=method)) / len(s) for s, _ in sets("blank")]
    return {**row, "mean": np.mean(list(row.values())), "false per blank": np.mean(blanks)}


def false_peaks_in_noise(count=200):
    """What `false_peaks` delivers in blanks of 3,000 peak widths."""
    rows = {}
    for correlation in (0, 0.8):
        blanks = msw_flow.simulate_spectra(count, "blank", length=36000, correlation=correlation)
        blanks = blanks.assign_coords(mz=np.arange(36000.0))
        rows[f"correlation {correlation}"] = {
            asked: len(blanks.msw.detect_peaks(fwhm=12, false_peaks=asked)) / count for asked in (0.1, 1, 10)
        }
    return rows


def replicates(data, method):
    spectra = msw_flow.open_spectra(data / "formats/bruker/species.tar.gz").compute()
    found = spectra.msw.detect_peaks(method=method)
    lists = [found.mz[found.spectrum == k].to_numpy() for k in range(len(spectra))]
    agreement = runpy.run_path(str(data / "truth/score.py"))["replicate_agreement"]
    return agreement([lists[k : k + 3] for k in range(0, len(lists), 3)])


def vendor_agreement(data, name):
    pattern, tolerance = VENDOR_LISTS[name]
    path = data / "formats" / name
    listed = np.array(re.findall(pattern, path.read_text("latin-1")), float)
    found = msw_flow.open_spectra(path).compute().msw.detect_peaks().mz.to_numpy()
    agreed = (np.abs(listed[:, None] - found).min(1) <= tolerance * listed).sum()
    return {"listed": len(listed), "of those found": agreed, "ours": (found > 0.99 * listed.min()).sum()}


def real_sets(data):
    """The scores of each picker on each real set, and the coverage of our errors among replicates."""
    import peers

    scorer = runpy.run_path(str(data / "real/score.py"))
    pickers = {
        "auto": msw_flow.detect_peaks,
        "PeakPickerHiRes": peers.hires_peaks,
        "MALDIquant": peers.maldiquant_peaks,
    }
    rows, covered = {}, {}
    for path in sorted(data.glob("real/*.npz")):
        stored, spectra = scorer["load"](path)
        for picker, pick in pickers.items():
            if (peaks := pick(spectra)) is not None:
                rows[path.stem, picker] = scorer["score"](stored, peaks)
        if path.stem in ("maldi_flex", "maldi_serum"):
            thirds = scorer["error_coverage"](stored, spectra.msw.detect_peaks())
            covered[path.stem] = dict(zip(("weak", "middle", "strong"), thirds, strict=True))
    return rows, covered


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).T.round(3).to_string(na_rep='')}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    data = parser.parse_args().data
    show("F1 on varied simulations", {method: scores(varied, method) for method in METHODS})
    show("False peaks per blank, by false_peaks", false_peaks_in_noise())
    shapes = ("gaussian", "exponential", "two-sided", "lorentzian")
    show("Coverage of the errors, by peak shape", {shape: coverage(shape) for shape in shapes})
    if data:
        rows, covered = real_sets(data)
        show("Real spectra", rows)
        show("Coverage of centroid_error among replicates", covered)
        rows = {method: scores(lambda kind: [reference_set(data, kind)], method) for method in METHODS}
        show("F1 on the reference sets", rows)
        spectra, truth = reference_set(data, "linear")
        show("Median errors of shape", {"auto": shape_errors(spectra.msw.detect_peaks(), truth)})
        show("Technical replicates", {method: replicates(data, method) for method in METHODS})
        show("Vendors' peak lists", {name: vendor_agreement(data, name) for name in VENDOR_LISTS})


if __name__ == "__main__":
    main()
