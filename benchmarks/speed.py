"""CPU time per spectrum on one thread, beside the peers that are installed.

    python benchmarks/speed.py [DATA]

`DATA` is the folder of reference data (as in MSW_FLOW_TEST_DATA). Without it, the spectra are simulated.
Each time is the best of several rounds, with the data in memory.
"""

import runpy
import sys
import time
from pathlib import Path
from statistics import geometric_mean
from timeit import timeit

import peers
from scipy.signal import find_peaks_cwt

import msw_flow
from msw_flow.simulation.fourier import simulate_fourier_scan

COPIES = 100


def best(*jobs, rounds=5):
    """The least CPU time of each job. They take turns, so that a busy moment hits all alike."""
    times = [[timeit(job, timer=time.process_time, number=1) for job in jobs] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def show(title, ours, others):
    print(f"{title}: {ours * 1e3:.2f} ms")
    for name, seconds in others.items():
        result = f"{seconds * 1e3:.1f} ms, {seconds / ours:.2f} times ours" if seconds else "not run"
        print(f"  {name}: {result}")


def time_cwt(one):
    copies = one[[0] * COPIES]
    scales = one.msw.cwt().scale.values
    ours, scipy = best(
        lambda: copies.msw.detect_peaks(method="cwt", shape=False),
        lambda: find_peaks_cwt(one.values[0], scales, min_snr=3),
    )
    in_r = peers.seconds_in_r(peers.MASSSPECWAVELET, copies[:3])
    show("cwt, no shapes", ours / COPIES, {"SciPy": scipy, "MassSpecWavelet": in_r})


def time_auto(many):
    auto, cwt = best(many.msw.detect_peaks, lambda: many.msw.detect_peaks(method="cwt"))
    others = {"MALDIquant": peers.seconds_in_r(peers.MALDIQUANT, many), "cwt with shapes": cwt / len(many)}
    show("auto with shapes and errors", auto / len(many), others)


def time_beside_hires(title, sets):
    ratios = []
    for name, spectra in sets.items():
        if not (hires := peers.hires_job(spectra)):
            print("PeakPickerHiRes: not run")
            return
        ours, theirs = best(spectra.msw.detect_peaks, hires, rounds=20)
        ratios.append(ours / theirs)
        print(f"  {name}: {ours / len(spectra) * 1e3:.2f} ms, {ours / theirs:.2f} times PeakPickerHiRes")
    print(f"{title}: geometric mean {geometric_mean(ratios):.2f}")


def main(data=None):
    if data is None:
        one = msw_flow.simulate_spectra(1, length=37_656)
        many = msw_flow.simulate_spectra(48)
        groups = {
            "ft": {"simulated": simulate_fourier_scan(peaks=2000).spectra},
            "maldi": {"simulated": many},
        }
    else:
        one = msw_flow.open_spectra(data / "reference/camda.csv").load()
        many = msw_flow.open_spectra(data / "formats/bruker/species.tar.gz").load()
        load = runpy.run_path(str(data / "real/score.py"))["load"]
        groups = {
            kind: {path.stem: load(path)[1] for path in sorted(data.glob(f"real/{kind}_*.npz"))}
            for kind in ("ft", "maldi")
        }
    for kind, sets in groups.items():
        time_beside_hires(f"auto on the {kind} sets", sets)
    time_cwt(one)
    time_auto(many)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
