import subprocess
import sys

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from bokeh.document import Document
from bokeh.models import LogScale, Plot

import msw_flow
from msw_flow import ConfigError


def layers(plot, kind, **zoom):
    if zoom:
        plot.event(**zoom)
    return plot[()].traverse(lambda element: element, [kind])


def cell(image, x, y):
    return image.data[image.sheet2matrixidx(x, y)]


def test_a_script_needs_no_extension_and_pays_for_holoviews_only_when_it_plots():
    code = """
import sys, msw_flow
plots = msw_flow.simulate_spectra(1, length=500).msw.plot
assert "spectrum" in dir(plots) and "holoviews" not in sys.modules
plot = plots.spectrum().opts(title="mine")
assert sys.modules["holoviews"].render(plot).title.text == "mine"
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_spike_in_a_million_points_shows_and_zooming_brings_every_point():
    y = np.random.default_rng(0).random(1_000_000)
    y[654_321] = 9
    data = xr.DataArray(y, {"mz": np.arange(1e6)}, "mz")
    plot = data.msw.plot.spectrum()
    (whole,) = layers(plot, hv.Curve)
    assert len(whole) < 4000 and whole[654_321.0] == 9
    (near,) = layers(plot, hv.Curve, x_range=(654_000, 654_500))
    np.testing.assert_array_equal(near[654_000:654_500]["intensity"], y[654_000:654_500])
    assert cell(data.msw.plot.gel()[()], 654_321, 0) == 1


@pytest.mark.parametrize("layout", ["batch", "lazy", "named", "single", "descending", "cube"])
def test_marks_stand_on_the_chosen_spectrums_peaks(spectra, layout):
    data = {"lazy": spectra.chunk(spectrum=2), "descending": spectra[:, ::-1]}.get(layout, spectra)
    if layout == "cube":
        data = xr.DataArray(spectra.values.reshape(2, 2, -1), {"mz": spectra["mz"]}, ("a", "b", "mz"))
    peaks, own = data.msw.detect_peaks(), spectra[2].msw.detect_peaks()
    which = {"named": spectra["name"].item(2), "single": 0}.get(layout, 2)
    (marks,) = layers(
        (data[2] if layout == "single" else data).msw.plot.spectrum(peaks, spectrum=which), hv.Scatter
    )
    marks = marks.sort("mz")
    np.testing.assert_array_equal(marks["mz"], own["mz"])
    np.testing.assert_array_equal(marks["intensity"], spectra.values[2, own["index"]])
    np.testing.assert_allclose(marks["fwhm"], own["fwhm"])


def test_the_options_of_plotpeak(spectra):
    plot = spectra.msw.plot.spectrum(
        [10, 20], marks="lines", log="xy", mz_range=(3000, 4000), title="$${a}$$"
    )
    np.testing.assert_array_equal(layers(plot, hv.Segments)[0]["mz"], spectra["mz"][[10, 20]])
    figure, shown = hv.render(plot), spectra[0].sel(mz=slice(3000, 4000))
    assert isinstance(figure.x_scale, LogScale) and isinstance(figure.y_scale, LogScale)
    assert (figure.x_range.start, figure.x_range.end) == (3000, 4000)
    assert 0 < figure.y_range.start < shown.min() and shown.max() < figure.y_range.end < 1.5 * shown.max()
    assert figure.title.text.replace("\u200b", "") == "$${a}$$"


def test_plots_compose_share_their_axis_and_can_be_shown_twice(spectra):
    plots = spectra.msw.plot
    layout = (
        plots.spectrum()
        + plots.scalogram() * plots.ridges()
        + plots.maxima()
        + plots.smoothing()
        + plots.gel()
    )
    for _ in range(2):
        Document().add_root(grid := hv.render(layout))
    figures = list(grid.select({"type": Plot}))
    assert len(figures) == 5 and len({figure.x_range for figure in figures}) == 1
    assert {figure.xaxis[0].axis_label for figure in figures} == {"m/z"}


def test_another_axis_keeps_its_name(spectra):
    signal = spectra.rename(mz="time")
    signal["time"].attrs["units"] = "s"
    for plot in (signal.msw.plot.spectrum(dim="time"), signal.msw.cwt(dim="time").msw.plot.ridges()):
        assert hv.render(plot).xaxis[0].axis_label == "time (s)"


def test_wavelet_plots_show_the_stages_results(spectra):
    coefficients = spectra.msw.cwt(scales=[1, 4, 8, 16])
    maxima, mz = coefficients.msw.local_maxima(), spectra["mz"].values
    (image,) = layers(coefficients.msw.plot.scalogram(spectrum=1), hv.Image, x_range=(mz[100], mz[200]))
    for scale in (4, 16):
        assert cell(image, mz[150], scale) == pytest.approx(coefficients[1].sel(scale=scale).item(150), 1e-6)
    dots = spectra.msw.plot.maxima(spectrum=1, scales=[1, 4, 8, 16])[()]
    level, index = np.nonzero(maxima.values[1])
    assert set(zip(dots["mz"], dots["scale"], strict=True)) == set(
        zip(mz[index], maxima["scale"].values[level], strict=True)
    )


@pytest.mark.parametrize("step", [1, -1])
def test_each_ridge_gets_its_own_verdict(spectra, step):
    ridges = spectra[0, ::step].msw.cwt().msw.local_maxima().msw.ridges()
    table = ridges.msw.peaks(keep_rejected=True)
    feet = ridges.msw.plot.ridges(table)[()].dframe().sort_values("scale").groupby("ridge").first()
    assert sorted(feet["mz"][feet["verdict"] == "peak"]) == sorted(table["mz"][table["accepted"]])
    assert (feet["verdict"] == "fails snr").sum() == (table["passes_ridge"] & ~table["passes_snr"]).sum() > 0


def test_smoothing_shows_both_curves(spectra):
    one = spectra[1, :2000]
    before, after = layers(one.msw.plot.smoothing(levels=3), hv.Curve)
    np.testing.assert_array_equal(before["intensity"], one)
    np.testing.assert_array_equal(after["intensity"], one.msw.smooth_dwt(levels=3))


@pytest.mark.parametrize("lazy", [False, True])
def test_a_gel_of_a_ragged_batch_loses_no_band(lazy, monkeypatch):
    monkeypatch.setattr("msw_flow.plots.maps._BLOCK_POINTS", 100_000)
    mz = np.arange(1000.0) + np.arange(900)[:, None] / 10
    y = np.zeros(mz.shape)
    y[800, 300], y[:5, 900:], mz[:5, 900:] = 7, np.nan, np.nan
    group, dims = np.where(np.arange(900) == 800, "a", "b"), ("spectrum", "sample")
    data = xr.DataArray(y, {"mz": (dims, mz), "group": ("spectrum", group)}, dims)
    data = data.chunk(spectrum=128) if lazy else data
    plot = data.msw.plot.gel(relative=False)
    assert cell(plot[()], 380, 800) == 7 == np.nansum(plot[()].data) and len(plot[()].data) < 900
    assert len(layers(plot, hv.Image, y_range=(795, 804))[0].data) == 10
    assert cell(data.msw.plot.gel(by="group")[()], 380, 0) == 1


def test_matrix_and_images_put_each_value_in_its_cell():
    pixels = msw_flow.simulate_image(8, 6, length=2000)
    peaks = pixels.msw.detect_peaks()
    matrix = pixels.msw.feature_matrix(peaks, pixels.msw.group_peaks(peaks, tolerance=3000))
    np.testing.assert_allclose(matrix.msw.plot.matrix()[()].data[::-1], matrix, 1e-6)
    Document().add_root(hv.render(matrix.msw.plot.matrix(by="region", log=False)))
    marker = pixels.attrs["disc_mz"][0]
    images = pixels.msw.ion_images(mz=[3000, marker], tolerance=5000)
    for plot in (pixels.msw.plot.image(marker, tolerance=5000), images.msw.plot.image(marker + 1)):
        np.testing.assert_allclose(plot[()].data[::-1], images.sel(mz=marker), 1e-6)
    assert len(images.msw.plot.image()) == 2


@pytest.mark.filterwarnings("ignore::msw_flow.MswFlowWarning")
@pytest.mark.parametrize("y", [[], [1.0], [0.0] * 50, [1, np.nan, 3, np.inf, -2]])
@pytest.mark.parametrize("name", ["spectrum", "gel", "scalogram", "maxima", "ridges"])
def test_odd_spectra_are_drawn(name, y):
    data = xr.DataArray(np.array(y, float), {"mz": np.arange(len(y)) - 1.0}, "mz")
    if name == "gel" and not y:
        with pytest.raises(ConfigError, match="no points"):
            data.msw.plot.gel()
    elif name in ("spectrum", "gel") or np.isfinite(y).all():
        hv.render(getattr(data.msw.plot, name)(**({"log": "xy"} if name == "spectrum" else {})))
    else:
        with pytest.raises(msw_flow.InputError, match="position 1"):
            getattr(data.msw.plot, name)()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.msw.plot.spectrum(spectrum=4), "there are 4"),
        (lambda s: s.msw.plot.spectrum(spectrum="nobody"), "No spectrum is named"),
        (lambda s: s.msw.plot.spectrum([6000]), "0 to 5999"),
        (lambda s: s.msw.plot.spectrum(mz_range=(2, 1)), "mz_range"),
        (lambda s: s.msw.plot.spectrum(marks="p"), "points"),
        (lambda s: s[1:].msw.plot.spectrum(s.msw.detect_peaks()), "another batch"),
        (lambda s: s.msw.cwt().msw.plot.spectrum(), "these are coefficients"),
        (lambda s: s.msw.plot.scalogram(scale=3), "Did you mean 'scales'"),
        (lambda s: s.msw.plot.matrix(), "feature_matrix"),
        (lambda s: s.msw.plot.gel(by="grop"), "Did you mean 'group'"),
        (lambda s: s.msw.plot.image(3000), "no numeric label 'x'"),
    ],
)
def test_wrong_calls_say_why(spectra, call, message):
    with pytest.raises(ConfigError, match=message):
        call(spectra)


def test_pixels_that_share_a_name_are_told_apart():
    pixels = msw_flow.simulate_image(3, 2, length=500, missing=0)
    assert hv.render(pixels.msw.plot.spectrum(spectrum=4)).title.text == "x2_y2"
    alike = pixels.assign_coords(name=("spectrum", ["section"] * 6))
    assert hv.render(alike.msw.plot.spectrum(spectrum=4)).title.text == "section x2_y2"
