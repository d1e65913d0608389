"""`smooth_dwt`, `mrd_detail` and the methods `dwt` and `mrd`, as users call them, on awkward input too."""

import jsonschema
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from msw_flow import ConfigError, InputError
from msw_flow.stages.detection.detect_peaks import METHODS

CENTRES = [500, 1000, 1500]
# msPeakMRD estimates no noise, so it needs to be told a threshold.
OPTIONS = {"dwt": {"method": "dwt"}, "mrd": {"method": "mrd", "levels": 5, "snr_threshold": 3}}
both_methods = pytest.mark.parametrize("options", OPTIONS.values(), ids=OPTIONS)
both_filters = pytest.mark.parametrize("name", ["smooth_dwt", "mrd_detail"])


def spectrum(centres=CENTRES, heights=100, sigmas=6, n=2000, noise=1.0, base=20.0, seed=0):
    x = np.arange(n)
    y = (heights * np.exp(-0.5 * ((x[:, None] - np.array(centres)) / sigmas) ** 2)).sum(axis=1)
    y += base + noise * np.random.default_rng(seed).normal(size=n)
    return xr.DataArray(y, {"mz": 1000 + 0.5 * x})


def batch(count=5):
    return xr.concat([spectrum(seed=seed) for seed in range(count)], "spectrum")


def assert_near(peaks, centres, within=2):
    assert len(peaks) == len(centres), list(peaks["index"])
    assert_allclose(peaks["index"], centres, atol=within)


@pytest.mark.parametrize("wavelet", ["la8", "haar", "db6", "coif2", "dmey"])
@pytest.mark.parametrize("transform", ["dwt", "modwt"])
def test_smoothing_lowers_the_noise(wavelet, transform):
    noisy, clean = spectrum(noise=3, sigmas=40), spectrum(noise=0, sigmas=40)
    smooth = noisy.msw.smooth_dwt(wavelet=wavelet, transform=transform, levels=4)
    assert (smooth - clean).std() < 0.6 * (noisy - clean).std()


def test_the_wavelet_is_honoured():
    assert abs(spectrum().msw.smooth_dwt(wavelet="haar") - spectrum().msw.smooth_dwt()).max() > 1


@both_filters
def test_filters_are_lazy_and_keep_any_layout(name, no_compute):
    spectra = batch(6).coarsen(spectrum=3).construct(spectrum=("y", "x")).transpose("x", "mz", "y")
    before = spectra.copy()
    with no_compute():
        lazy = getattr(spectra.chunk(x=2, mz=700).msw, name)()
    assert lazy.dims == spectra.dims and name in lazy.attrs["history"]
    assert_array_equal(lazy[1, :, 1], getattr(spectrum(seed=4).msw, name)())
    xr.testing.assert_identical(spectra, before)


@both_filters
def test_filters_take_short_rows_and_descending_axes(name):
    short = spectrum()[:1700]
    y, mz = np.full((2, 2, 2000), np.nan)
    y[0], mz[0], y[1, :1700], mz[1, :1700] = spectrum(), spectrum().mz, short[::-1], short.mz[::-1]
    ragged = xr.DataArray(y, {"mz": (("spectrum", "sample"), mz)}, ("spectrum", "sample"))
    result = getattr(ragged.msw, name)()
    assert_array_equal(result[1, :1700][::-1], getattr(short.msw, name)())
    assert result[1, 1700:].isnull().all()


@pytest.mark.parametrize("n", [0, 1, 2, 10])
def test_tiny_spectra(n):
    tiny = spectrum(n=n)
    assert np.isfinite(tiny.msw.smooth_dwt()).sum() == n
    for two_sections in (False, True):
        assert tiny.msw.detect_peaks(method="dwt", two_sections=two_sections).empty
    for call in (tiny.msw.mrd_detail, lambda: tiny.msw.detect_peaks(method="mrd")):
        if n == 0:
            assert len(call()) == 0
        else:
            with pytest.raises(InputError, match=f"only {n} points"):
                call()


@both_methods
def test_peaks_are_found_and_measured(options):
    peaks = spectrum().msw.detect_peaks(**options)
    assert_near(peaks, CENTRES)
    assert_allclose(peaks["height"], 100, rtol=0.05)
    assert_allclose(peaks["fwhm"], 2.355 * 6 * 0.5, rtol=0.1)


@both_methods
@pytest.mark.parametrize("level", [0, 7.3, 1e6])
def test_a_flat_spectrum_gives_an_empty_table_with_every_column(options, level):
    peaks = spectrum(heights=0, noise=0, base=level).msw.detect_peaks(method=options["method"])
    assert peaks.empty
    assert peaks.dtypes.equals(spectrum().msw.detect_peaks(**options).dtypes)


@both_methods
def test_nothing_above_the_threshold(options):
    assert spectrum().msw.detect_peaks(**options | {"snr_threshold": 1e4}).empty
    assert spectrum(heights=0).msw.detect_peaks(**options).empty


@both_methods
def test_a_long_spectrum(options):
    assert_near(spectrum([99_999, 199_999], n=300_000).msw.detect_peaks(**options), [99_999, 199_999])


@both_methods
def test_a_high_offset(options):
    assert_near(spectrum(base=1e6).msw.detect_peaks(**options), CENTRES)


@pytest.mark.parametrize(
    "options", [{"method": "dwt"}, {"method": "mrd"}, {"method": "mrd", "levels": [4, 5]}]
)
@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_unit_of_intensity_does_not_matter(options, factor):
    found = [(spectrum() * times).msw.detect_peaks(**options)["index"] for times in (1, factor)]
    assert_array_equal(*found)


@both_methods
def test_a_tailing_peak(options):
    tailing = spectrum([1000], sigmas=np.where(np.arange(2000) < 1000, 10, 40)[:, None], noise=0.5)
    peaks = tailing.msw.detect_peaks(**options)
    assert_near(peaks, [1000], within=8)
    assert peaks["area"][0] == pytest.approx(100 * 25 * np.sqrt(2 * np.pi) * 0.5, rel=0.05)
    assert peaks["mz_right"][0] > 1500 + 2 * 40 * 0.5


@pytest.mark.parametrize(
    "options", [{"method": "dwt"}, {"method": "mrd"}, {"method": "mrd", "wavelet": "s8"}]
)
@pytest.mark.parametrize("level", [0, 20, 23.5])
def test_no_peak_in_a_blank_stretch(options, level):
    holed = spectrum([300, 3700], n=4000)
    holed[600:3400] = level
    peaks = holed.msw.detect_peaks(**options)
    assert not peaks["index"].between(600, 3399).any()
    if options["method"] == "dwt":
        assert_near(peaks, [300, 3700])
        assert_allclose(peaks["noise"], 1, rtol=0.3)


@both_methods
def test_a_saturated_top_is_not_blank(options):
    peaks = spectrum([1000], heights=3000, sigmas=8).clip(max=300).msw.detect_peaks(**options)
    assert peaks["index"].between(980, 1020).any()


@both_methods
def test_gaps_and_repeats_in_the_axis(options):
    counts = spectrum(noise=0, base=0).round()
    sparse = counts[counts.rolling(mz=3, center=True, min_periods=1).max() > 0]
    peaks = sparse.msw.detect_peaks(**options | {"levels": 4})
    assert_allclose(peaks["mz"], counts.mz[CENTRES], atol=1)
    repeated = spectrum().assign_coords(mz=np.r_[-5, np.arange(-5, 1994)])
    assert_near(repeated.msw.detect_peaks(**options), CENTRES)


@both_methods
def test_a_descending_axis(options):
    rising, falling = (spectrum()[::step].msw.detect_peaks(**options) for step in (1, -1))
    positions = [name for name in rising if name.endswith("index")]
    falling[positions] = 1999 - falling[positions]
    pd.testing.assert_frame_equal(falling[::-1].reset_index(drop=True), rising)


@both_methods
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_hole_is_named(options, value):
    spectra = batch(3)
    spectra[2, 77] = value
    for call in (spectra.msw.smooth_dwt, spectra.msw.mrd_detail, lambda: spectra.msw.detect_peaks(**options)):
        with pytest.raises(InputError, match=r"Spectrum 2 .* position 77"):
            call()


@both_methods
def test_centroid_data_is_refused(options):
    rng = np.random.default_rng(0)
    sticks = xr.DataArray(rng.lognormal(5, 1, 300), {"mz": np.sort(rng.uniform(100, 2000, 300))})
    with pytest.raises(InputError, match="profile data"):
        sticks.msw.detect_peaks(**options)
    assert "index" in sticks.msw.detect_peaks(**options, allow_centroided=True)


@both_methods
@pytest.mark.parametrize("chunks", [{"spectrum": 1}, {"spectrum": 3, "mz": 512}])
def test_chunking_does_not_matter(options, chunks, no_compute):
    with no_compute():
        lazy = batch().chunk(chunks).msw.detect_peaks(**options)
    pd.testing.assert_frame_equal(lazy.compute().reset_index(drop=True), batch().msw.detect_peaks(**options))


@pytest.mark.parametrize("method", OPTIONS)
def test_defaults_written_out(method):
    written = METHODS[method].options().model_dump(mode="json")
    pd.testing.assert_frame_equal(
        spectrum().msw.detect_peaks(**written), spectrum().msw.detect_peaks(method=method)
    )


@pytest.mark.parametrize("levels", [5, [4, 5]])
def test_mrd_chained_is_mrd_in_one_call(levels):
    options = {"method": "mrd", "levels": levels, "shape": False}
    chained = batch().msw.mrd_detail(levels=levels).msw.detect_peaks(input_is_detail=True, **options)
    pd.testing.assert_frame_equal(chained, batch().msw.detect_peaks(**options))
    assert_near(chained.query("spectrum == 0 and snr > 5"), CENTRES)


def test_dwt_removes_the_baseline_and_measures_noise_locally():
    noise = np.where(np.arange(8000) < 4000, 1, 5)
    sloping = spectrum([2000, 6000], n=8000, noise=noise, base=np.linspace(200, 0, 8000))
    peaks = sloping.msw.detect_peaks(method="dwt")
    assert_near(peaks, [2000, 6000])
    assert_allclose(peaks["amplitude"], 100, rtol=0.1)
    assert_allclose(peaks["noise"], [1, 5], rtol=0.25)
    assert peaks["snr"][0] > peaks["global_snr"][0] and peaks["snr"][1] < peaks["global_snr"][1]


@pytest.mark.parametrize("base", [0, 20])
@pytest.mark.parametrize("sigma", [2, 6, 20])
def test_dwt_without_noise(base, sigma):
    clean = spectrum(heights=np.array([100, 30, 60]), sigmas=sigma, noise=0, base=base)
    assert_near(clean.msw.detect_peaks(method="dwt"), CENTRES)


@pytest.mark.parametrize("background", [0.005, 0.05, 0.5])
def test_dwt_takes_no_single_count_for_a_peak(background):
    rate = spectrum(heights=30, noise=0, base=background)
    counts = rate.copy(data=np.random.default_rng(0).poisson(rate))
    peaks = counts.msw.detect_peaks(method="dwt")
    distance = abs(peaks["index"].to_numpy()[:, None] - CENTRES)
    assert distance.min(axis=0).max() <= 5 and distance.min(axis=1).max() <= 12


def test_dwt_says_why_a_maximum_was_dropped():
    uneven = spectrum(heights=np.array([1000, 30, 300]))
    options = {"method": "dwt", "relative_amplitude": 0.1, "relative_noise_floor": 0, "shape": False}
    every, peaks = (uneven.msw.detect_peaks(keep_rejected=keep, **options) for keep in (True, False))
    assert_near(peaks, [500, 1500])
    pd.testing.assert_frame_equal(every.loc[every["accepted"], peaks.columns].reset_index(drop=True), peaks)
    assert_near(every.query("passes_snr and passes_prominence and not passes_amplitude"), [1000])
    assert_array_equal(every["passes_snr"], every["snr"] > 3)


def test_dwt_thresholds_of_zero_turn_the_rules_off():
    off = {"snr_threshold": 0, "relative_amplitude": 0, "min_prominence": 0}
    every = spectrum().msw.detect_peaks(method="dwt", keep_rejected=True, **off)
    assert len(every) > 20 and every["accepted"].all()


@pytest.mark.parametrize("value", [1, [1, 1]])
def test_the_schema_takes_one_value_or_a_list(value):
    for method, name in {"dwt": "global_quantiles", "mrd": "levels"}.items():
        jsonschema.validate({name: value}, METHODS[method].options.model_json_schema())


def test_dwt_noise_floor():
    peaks = spectrum().msw.detect_peaks(method="dwt", relative_noise_floor=0.1)
    assert peaks["snr"].max() == pytest.approx(10)


def test_two_sections_find_narrow_and_wide_peaks():
    mixed = spectrum([1000, 1040, 6000], np.array([100, 100, 12]), np.array([5, 5, 200]), n=8000)
    assert_near(mixed.msw.detect_peaks(method="dwt").query("index < 4000"), [1000, 1040])
    assert mixed.msw.detect_peaks(method="dwt").query("amplitude > 8 and index > 4000").empty
    peaks = mixed.msw.detect_peaks(method="dwt", two_sections=True)
    assert_near(peaks, [1000, 1040, 6000], within=40)
    assert peaks["amplitude"][2] == pytest.approx(12, rel=0.15)


@pytest.mark.parametrize("boundary", [-1, *np.arange(1497, 1504), 1e6])
def test_a_peak_on_the_section_boundary_is_found_once(boundary):
    peaks = spectrum([1000], sigmas=15).msw.detect_peaks(
        method="dwt", two_sections=True, section_boundary=boundary
    )
    assert_near(peaks, [1000])


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("smooth_dwt", {"wavelet": "la88"}, "Did you mean 'la8'"),
        ("smooth_dwt", {"wavelet": "bior2.2"}, "not orthogonal"),
        ("smooth_dwt", {"wavelet": "mexh"}, "no discrete wavelet"),
        ("smooth_dwt", {"levels": 0}, "levels cannot be 0"),
        ("smooth_dwt", {"local_quantiles": [0.5, 2]}, "local_quantiles"),
        ("smooth_dwt", {"global_quantiles": []}, "global_quantiles"),
        ("mrd_detail", {"levels": []}, "levels"),
        ("mrd_detail", {"keep_details": False}, "keep_smooth"),
        ("detect_peaks", {"method": "mrd", "concavity_threshold": -1}, "concavity_threshold"),
        ("detect_peaks", {"method": "mrd", "two_sections": True}, "Set method to 'dwt'"),
    ],
)
def test_wrong_options_are_refused_before_any_work(name, options, message):
    with pytest.raises(ConfigError, match=message):
        getattr(batch().chunk().msw, name)(**options)
