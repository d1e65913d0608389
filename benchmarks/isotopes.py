"""Quality and time of `deisotope` beside ms_deisotope and pyOpenMS: `python benchmarks/isotopes.py [DATA]`.

Without `DATA` it scores simulated ions alone. `DATA` is the folder of reference data (as in
MSW_FLOW_TEST_DATA), whose real spectra are then added, by its own score. Peers that are not installed
are left out. Every program gets the same peaks. We run with our defaults, and each peer with the best of
a few settings for each set. Times are CPU seconds.
"""

import argparse
import runpy
import time
import warnings
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import msw_flow  # noqa: F401  (adds the accessor)
from msw_flow.simulation.isotopes import deamidated, peak_list, random_digest, unrelated_peaks

SIMULATED = {  # Ions in a spectrum, their charges, the m/z range, and the resolving power.
    "reflector MALDI": (100, [1], (800, 3500), 15_000),
    "barely resolved": (100, [1], (800, 2500), 4_000),
    "electrospray": (300, [1, 2, 3, 4], (400, 1200), 60_000),
    "intact proteins": (30, range(8, 25), (700, 1300), 120_000),
}
FT_SETS = ("ft_ltqft", "ft_ltq_orbitrap", "ft_elite", "ft_lumos_ms2")
SPECTRA = 5  # Of each simulated set.


def blank_spectra(peaks):
    """The stages need spectra for their labels alone."""
    count = peaks["spectrum"].max() + 1
    return xr.DataArray(np.zeros((count, 2)), {"mz": [0.0, 1.0]}, ("spectrum", "mz"))


def ours(peaks, highest_charge):
    """Each peak's charge, and the ions. Unlike the peers, we are not told which charges there are."""
    spectra = blank_spectra(peaks)
    labelled = spectra.msw.deisotope(peaks)
    return labelled["charge"].where(labelled["envelope"].notna()), spectra.msw.mass_list(labelled)


def by_spectrum(deisotope_one):
    """A peer's function of one spectrum's m/z, heights and widths, as one like `ours`."""

    def run(peaks, highest_charge, **settings):
        charges = pd.Series(np.nan, peaks.index)
        ions = []
        for spectrum, own in peaks[(peaks["height"] > 0) & (peaks["fwhm"] > 0)].groupby("spectrum"):
            own = own.sort_values("centroid")
            mz = own["centroid"].to_numpy()
            # Their thresholds are in units of intensity, so the lowest peak is set to the same height.
            heights = own["height"].to_numpy() * (100 / own["height"].min())
            for monoisotopic_mz, charge, members in deisotope_one(mz, heights, highest_charge, **settings):
                ions.append((spectrum, monoisotopic_mz, charge))
                nearest = np.searchsorted((mz[1:] + mz[:-1]) / 2, members)
                charges[own.index[nearest[np.abs(mz[nearest] / members - 1) < settings["ppm"] * 1e-6]]] = (
                    charge
                )
        return charges, pd.DataFrame(ions, columns=["spectrum", "monoisotopic_mz", "charge"])

    return run


@by_spectrum
def with_ms_deisotope(mz, heights, highest_charge, ppm, threshold):
    import ms_deisotope

    started = time.process_time()
    result = ms_deisotope.deconvolute_peaks(
        list(zip(mz, heights, strict=True)),
        averagine=ms_deisotope.peptide,
        scorer=ms_deisotope.PenalizedMSDeconVFitter(threshold, 1.0),
        charge_range=(1, highest_charge),
        error_tolerance=ppm * 1e-6,
    )
    PEER_SECONDS.append(time.process_time() - started)
    ions = sorted(result.peak_set, key=lambda ion: ion.intensity)  # The strongest labels a shared peak.
    return [(ion.mz, ion.charge, np.array([peak.mz for peak in ion.envelope])) for ion in ions]


@by_spectrum
def with_pyopenms(mz, heights, highest_charge, ppm, least_peaks):
    import pyopenms

    spectrum = pyopenms.MSSpectrum()
    spectrum.set_peaks((mz.copy(), heights.astype(np.float32)))
    started = time.process_time()
    pyopenms.Deisotoper.deisotopeAndSingleCharge(
        spectrum,
        float(ppm),
        True,
        max_charge=highest_charge,
        keep_only_deisotoped=True,
        min_isopeaks=least_peaks,
        max_isopeaks=30,
        make_single_charged=False,
        annotate_charge=True,
        annotate_iso_peak_count=True,
        use_decreasing_model=False,
    )
    PEER_SECONDS.append(time.process_time() - started)
    charges, counts = (array.get_data() for array in spectrum.getIntegerDataArrays())
    ions = zip(spectrum.get_peaks()[0], charges, counts, strict=True)
    return [(first, charge, first + np.arange(count) * 1.00335 / charge) for first, charge, count in ions]


PEER_SECONDS = []  # Of the peers' own calls, without our conversions.
PROGRAMS = {
    "msw-flow": [ours],
    "ms_deisotope": [partial(with_ms_deisotope, ppm=p, threshold=t) for p in (8, 30) for t in (5, 20, 60)],
    "pyopenms": [partial(with_pyopenms, ppm=p, least_peaks=n) for p in (8, 30) for n in (2, 3)],
}


def compare(programs, name, peaks, highest_charge, measure):
    """A row for each program. `measure` gives figures by name, and the first picks a peer's settings."""
    rows = []
    for program in programs:
        trials = []
        for run in PROGRAMS[program]:
            PEER_SECONDS.clear()
            started = time.process_time()
            result = run(peaks, highest_charge)
            seconds = sum(PEER_SECONDS) or time.process_time() - started
            trials.append(measure(*result) | {"seconds": seconds})
        best = max(trials, key=lambda trial: next(iter(trial.values())))
        rows.append({"set": name, "program": program} | best)
    return rows


def against_ions(truth, charges, masses):
    """An ion is found if its charge is right, and its mass within 0.1 Da."""
    found = 0
    for spectrum, ions in enumerate(truth):
        own = masses[masses["spectrum"] == spectrum]
        charge = own["charge"].to_numpy(float)[:, None]
        error = own["monoisotopic_mz"].to_numpy(float)[:, None] - [ion.monoisotopic_mz for ion in ions]
        found += ((np.abs(error * charge) < 0.1) & (charge == [ion.charge for ion in ions])).any(axis=0).sum()
    return {"F1": 2 * found / (len(masses) + sum(map(len, truth)))}


def joined(tables):
    peaks = pd.concat([table.assign(spectrum=k) for k, table in enumerate(tables)], ignore_index=True)
    return peaks.assign(centroid=peaks["mz"])


def simulated(programs):
    sets = {
        name: ([random_digest(count, charges, mz, seed) for seed in range(SPECTRA)], resolving_power)
        for name, (count, charges, mz, resolving_power) in SIMULATED.items()
    }
    digests = [random_digest(40, seed=seed) for seed in range(SPECTRA)]
    sets["deamidated"] = ([ions + [deamidated(ion, 0.6) for ion in ions[:20]] for ions in digests], 15_000)
    for name, (truth, resolving_power) in sets.items():
        peaks = joined(peak_list(ions, resolving_power, seed) for seed, ions in enumerate(truth))
        highest = max(4, *(ion.charge for ions in truth for ion in ions))
        yield from compare(programs, name, peaks, highest, partial(against_ions, truth))


def false_rates():
    """Envelopes for each 100 peaks that have nothing to do with each other."""
    for resolving_power in (5_000, 20_000, 200_000):
        for count in (30, 300, 3_000):
            peaks = joined(unrelated_peaks(count, resolving_power, seed) for seed in range(9_000 // count))
            rate = 100 * len(ours(peaks, None)[1]) / len(peaks)
            yield {"resolving power": resolving_power, "peaks in 1,000 m/z": count, "envelopes per 100": rate}


def blanks():
    """Envelopes in counting noise on a reflector's axis, with the detector's default and far too lenient."""
    mz = np.linspace(800**0.5, 3000**0.5, 100_000) ** 2
    counts = np.random.default_rng(0).poisson(20, (50, len(mz)))
    spectra = xr.DataArray(counts.astype(float), {"mz": mz}, ("spectrum", "mz"))
    for false_peaks in (0.1, 100):
        peaks = spectra.msw.detect_peaks(false_peaks=false_peaks)
        counted = {"peaks": len(peaks), "envelopes": len(spectra.msw.mass_list(peaks))}
        yield {"blank spectra": len(spectra), "false_peaks": false_peaks} | counted


def linear_mode(folder):
    """Moving all peaks by one distance breaks the ratios of their m/z, so what is marked then is chance."""
    load = runpy.run_path(str(folder / "real/score.py"))["load"]
    for name in ("maldi_flex", "maldi_serum"):
        spectra = load(folder / f"real/{name}.npz")[1]
        peaks = spectra.msw.detect_peaks()
        labelled, *moved = (
            spectra.msw.deisotope(peaks.assign(centroid=peaks["centroid"] + distance))
            for distance in (0, -350, -150, 170, 410)
        )
        yield {
            "set": name,
            "peaks": len(peaks),
            "envelopes": len(spectra.msw.mass_list(labelled)),
            "multiply charged": labelled["parent_mz"].count(),
            "by chance": np.mean([table["parent_mz"].count() for table in moved]),
        }


def real(programs, folder):
    score = runpy.run_path(str(folder / "real/score.py"))
    for name in ("digest_lysozyme", "digest_myoglobin", "overlapping_patterns", *FT_SETS):
        data, spectra = score["load"](folder / f"real/{name}.npz")
        peaks = spectra.msw.detect_peaks()

        def measure(charges, masses, name=name, data=data, peaks=peaks):
            if name in FT_SETS:
                listed, same, other = score["charges"](data, peaks.assign(charge=charges))
                return {"net": same - other, "listed": listed, "same": same, "other": other}
            if name == "overlapping_patterns":
                return {"F1": score["pattern_f1"](data, masses)}
            shares = score["monoisotopic"](data, masses)
            return {"net": shares["found"] - shares["mistaken"]} | shares

        yield from compare(programs, name, peaks, 4, measure)


def show(rows):
    print(pd.DataFrame(rows).round(3).to_string(index=False, na_rep=""), end="\n\n", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    folder = parser.parse_args().data
    warnings.simplefilter("ignore", UserWarning)
    programs = [name for name in PROGRAMS if name == "msw-flow" or find_spec(name)]
    for program in programs:  # Imports and compilation are not timed.
        PROGRAMS[program][0](joined([peak_list(random_digest(20), 15_000)]), 4)
    show(simulated(programs))
    show(false_rates())
    show(blanks())
    if folder:
        show(linear_mode(folder))
        table = pd.DataFrame(real(programs, folder)).drop(columns="net")
        show(table)
        total = table[table["set"].isin(FT_SETS)].groupby("program", sort=False).sum(numeric_only=True)
        shares = total[["same", "other"]].div(total["listed"], axis=0)
        show(shares.assign(seconds=total["seconds"]).reset_index(names="all FT sets"))
