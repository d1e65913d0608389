"""`looks_centroided` on made-up profiles and peak lists."""

import numpy as np
import pytest

from msw_flow.kernels.centroid_check import looks_centroided

TOF = np.linspace(20, 60, 40_000) ** 2


def peaks(mz, width=0.3):
    return sum(100 * np.exp(-0.5 * ((mz - at) / width) ** 2) for at in np.linspace(mz[0], mz[-1], 20))


def bell(count, sigma):
    return 100 * np.exp(-0.5 * ((np.arange(count) - count // 2) / sigma) ** 2)


def without_zeros(rng, background):
    counts = rng.poisson(peaks(TOF) + background).astype(float)
    return TOF[counts > 0], counts[counts > 0]


def noise_on(mz, rng):
    return mz, rng.normal(size=len(mz))


def isotopes(rng, size):
    mz = (np.sort(rng.uniform(800, 4000, 60))[:, None] + 1.003 * np.arange(size)).ravel()
    y = (rng.lognormal(5, 1, (60, 1)) * 0.6 ** np.arange(size)).ravel()
    return np.sort(mz + rng.normal(0, 3e-4, len(mz))), y


PROFILES = {
    "noise": lambda rng: noise_on(TOF, rng),
    "five points": lambda rng: noise_on(np.arange(5.0), rng),
    "steps of one neutron": lambda rng: noise_on(1000 + 1.003 * np.arange(80), rng),
    "logarithmic": lambda rng: noise_on(np.geomspace(100, 1000, 60), rng),
    "rounded": lambda rng: noise_on(np.round(500 + 0.015 * np.arange(5000), 2), rng),
    "rounded to repeats": lambda rng: noise_on(np.round(500 + 0.007 * np.arange(5000), 2), rng),
    "float32": lambda rng: noise_on((1500 + 4e-4 * np.arange(5000)).astype("f4").astype(float), rng),
    "jittered": lambda rng: noise_on(np.arange(2000) + rng.uniform(-0.4, 0.4, 2000), rng),
    "islands": lambda rng: noise_on(
        np.sort(TOF[rng.integers(0, 2000, (40, 1)) * 20 + np.arange(15)], None), rng
    ),
    "few counts": lambda rng: without_zeros(rng, 0.02),
    "more counts": lambda rng: without_zeros(rng, 0.5),
    "smooth at random times": lambda rng: (mz := np.sort(rng.uniform(0, 60, 2000)), peaks(mz)),
    "ten points about a gap": lambda rng: noise_on(np.r_[1000:1005, 1050:1055].astype(float), rng),
    "blank at random times": lambda rng: (np.sort(rng.uniform(0, 60, 30)), np.zeros(30)),
    "signed noise at random times": lambda rng: noise_on(np.sort(rng.uniform(0, 60, 500)), rng),
    "short, noiseless, uneven": lambda rng: (np.sort(rng.uniform(1000, 2000, 30)), bell(30, 3)),
    "one narrow peak, uneven": lambda rng: (
        np.sort(rng.uniform(1000, 2000, 500)),
        bell(500, 1.2) + rng.normal(20, 1, 500),
    ),
}
LISTS = {
    "falling with m/z": lambda rng: (
        mz := np.sort(rng.uniform(800, 4000, 40)),
        rng.lognormal(5, 0.3, 40) * np.exp(-mz / 700),
    ),
    "a protein's isotopes": lambda rng: (
        np.r_[np.sort(rng.uniform(300, 1100, 60)), 1200 + 0.2006 * np.arange(9) + rng.normal(0, 5e-4, 9)],
        np.r_[rng.uniform(1, 5, 60), bell(9, 2)],
    ),
    "8 peaks": lambda rng: (np.sort(rng.uniform(100, 2000, 8)), rng.lognormal(5, 1, 8)),
    "200 peaks": lambda rng: (np.sort(rng.uniform(100, 2000, 200)), rng.lognormal(5, 1, 200)),
    "20,000 peaks": lambda rng: (np.sort(rng.uniform(100, 2000, 20_000)), rng.lognormal(5, 1, 20_000)),
    "short clusters": lambda rng: isotopes(rng, 3),
    "long clusters": lambda rng: isotopes(rng, 9),
}


@pytest.mark.parametrize("kind", PROFILES | LISTS)
def test_undeclared(kind):
    for seed in range(5):
        assert looks_centroided(*(PROFILES | LISTS)[kind](np.random.default_rng(seed)), False) == (
            kind in LISTS
        )


def test_a_claim_of_centroids_stands_unless_the_data_refute_it():
    nominal = np.arange(50.0, 650)
    assert looks_centroided(nominal, np.random.default_rng(0).lognormal(5, 1, 600), True)
    assert looks_centroided(nominal[:2], np.ones(2), True)
    for scale in (1e-9, 1, 1e9):
        assert not looks_centroided(TOF, scale * peaks(TOF), True)
    assert not looks_centroided(TOF, np.zeros(len(TOF)), True)  # A blank pixel in a mislabelled image.
