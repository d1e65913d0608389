"""The example files, and what each holds."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr
from molmass import Formula

from msw_flow.errors import ConfigError
from msw_flow.examples.profile_xml import imzml, mzml
from msw_flow.simulation.isotopes import Ion, profile, random_digest
from msw_flow.simulation.spectra import simulate_image, simulate_spectra
from msw_flow.support.files import atomic

DESCRIPTIONS = {
    "scans.mzML": "Three profile scans of peptides",
    "digest.txt": "A reflector MALDI spectrum of a tryptic digest of lysozyme",
    "peptides.csv": "The formulas of that digest's peptides",
    "plate": "Linear MALDI spectra of five healthy and five sick patients, with two spots of each",
    "section.imzML": "An image of a disc on a background, with its data in section.ibd",
}

# Tryptic peptides of hen lysozyme. Their heights over the noise are made up.
_PEPTIDES = {
    "CELAAAMK": 15,
    "HGLDNYR": 160,
    "WWCNDGR": 110,
    "GTDVQAWIR": 420,
    "GYSLGNWVCAAK": 30,
    "FESNFNTQATNR": 300,
    "IVSDGNGMNAWVAWR": 240,
    "NTDGSTDYGILQINSR": 600,
    "KIVSDGNGMNAWVAWR": 70,
}
_COUNTS_PER_NOISE = 25  # `profile` has a noise of 1, which whole counts would round away.
_GROUPS = ("healthy", "sick")
_PATIENTS = 10
_SPOTS = 2
_LOADING_SCATTER = 0.2  # Of the amount on a spot, as a logarithm.
_SPOT_DRIFT = 300e-6  # Of a spot's calibration, as a standard deviation.


def _formula(sequence: str) -> str:
    return str(Formula(f"peptide({sequence})").formula)


def _two_columns(mz: np.ndarray, counts: np.ndarray) -> bytes:
    rows = (f"{position:.4f}\t{count:.0f}\n" for position, count in zip(mz, counts, strict=True))
    return "".join(["m/z\tintensity\n", *rows]).encode()


def _scans() -> list[xr.DataArray]:
    ions = random_digest(25, charges=(1, 2, 2, 3), mz=(450, 900))
    return [(_COUNTS_PER_NOISE * profile(ions, 15_000, seed)[0]).round() for seed in range(3)]


def _digest() -> bytes:
    ions = [Ion(_formula(sequence), 1, height) for sequence, height in _PEPTIDES.items()]
    spectrum = profile(ions, 10_000)[0]
    return _two_columns(spectrum["mz"].values, _COUNTS_PER_NOISE * spectrum.values)


def _plate() -> Iterator[tuple[str, bytes]]:
    """A patient's spots hold the same mixture, and differ in loading, calibration and noise."""
    rng = np.random.default_rng(0)
    mixtures = simulate_spectra(_PATIENTS, length=8000, noise=0, groups=len(_GROUPS), effect=3)
    for patient, mixture in enumerate(mixtures):
        folder = f"plate/{_GROUPS[patient % len(_GROUPS)]}/patient{patient + 1:02d}"
        for spot in range(_SPOTS):
            counts = rng.poisson(mixture.values * rng.lognormal(0, _LOADING_SCATTER))
            mz = mixture["mz"].values * rng.normal(1, _SPOT_DRIFT)
            yield f"{folder}/spot{spot + 1}.txt", _two_columns(mz, counts)


def _contents() -> Iterator[tuple[str, bytes]]:
    yield "scans.mzML", mzml(_scans())
    yield "digest.txt", _digest()
    formulas = (f"{sequence},{_formula(sequence)}\n" for sequence in _PEPTIDES)
    yield "peptides.csv", "".join(["name,formula\n", *formulas]).encode()
    yield from _plate()
    index, data = imzml(simulate_image(24, 18, missing=0))
    yield "section.ibd", data
    yield "section.imzML", index


def write_examples(folder: Path, overwrite: bool) -> None:
    """Write what `DESCRIPTIONS` lists. Files that are there with the right content are left alone."""
    contents = {folder / name: content for name, content in _contents()}
    try:
        due = [path for path in contents if not path.is_file() or path.read_bytes() != contents[path]]
        if not overwrite and (taken := [path for path in due if path.exists()]):
            raise ConfigError(
                f"{taken[0]}: It holds something else. Choose another folder, or add --overwrite."
            )
        for path in due:
            path.parent.mkdir(parents=True, exist_ok=True)
            with atomic(path, durable=False) as temporary:
                temporary.write_bytes(contents[path])
    except OSError as error:
        cause = error.strerror or error
        raise ConfigError(f"{folder}: Cannot write there ({cause}). Choose another folder.") from None
