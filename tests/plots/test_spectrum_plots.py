"""Labels, envelopes, overlays, mirrors and fits, and saving them without a browser."""

import sys
from itertools import combinations
from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import msw_flow
from msw_flow import ConfigError
from msw_flow.plots.peak_status import colors, verdicts
from msw_flow.plots.saving import drawn, save_figure

NAMES = ["$$a_b$$", "_hidden $x^$ {0}", "<b>&amp;</b>"]


def layers(plot, kind, **zoom):
    if zoom:
        plot.event(**zoom)
    return plot[()].traverse(lambda element: element, [kind])


def texts(plot, **zoom):
    return [text for layer in layers(plot, hv.Labels, **zoom) for text in layer["text"]]


def legend(figure):
    return [item.label.value.replace("\u200b", "") for item in figure.legend[0].items]


def made_of(centres, heights, sigma=0.03, **columns):
    """A spectrum of Gaussians, and their table."""
    mz = np.arange(min(centres) - 5, max(centres) + 5, 0.01)
    y = sum(
        height * np.exp(-0.5 * ((mz - at) / sigma) ** 2) for at, height in zip(centres, heights, strict=True)
    )
    table = {"mz": np.round(centres, 2), "centroid": centres, "height": heights, "fwhm": 2.355 * sigma}
    return xr.DataArray(y, {"mz": mz}, "mz"), pd.DataFrame(table | columns)


@pytest.fixture(scope="module")
def crowd():
    rng = np.random.default_rng(0)
    return made_of(np.sort(rng.uniform(500, 700, 150)), rng.uniform(1, 100, 150), centroid_error=0.002)


def test_a_label_is_the_centroid_with_the_digits_of_its_error():
    centres = [500.12345, 510.12345, 520.12345]
    data, peaks = made_of(centres, [3, 2, 1], centroid_error=[0.0004, 0.03, 2])
    assert texts(data.msw.plot.spectrum(peaks)) == ["500.1234", "510.12", "520"]
    by_width = peaks.drop(columns="centroid_error").assign(snr=[50, 5, 5])
    assert texts(data.msw.plot.spectrum(by_width)) == ["500.123", "510.12", "520.12"]
    assert texts(data.msw.plot.spectrum(peaks, labels=1)) == ["500.1234"]
    assert not texts(data.msw.plot.spectrum(peaks, labels=0))


def test_a_peak_at_the_end_of_the_axis_is_labelled_within_the_digits_of_its_width():
    data, peaks = made_of([500.12345, 1500], [3, 2], sigma=0.2, centroid_error=1e-6)
    assert texts(data.sel(mz=slice(499, None)).msw.plot.spectrum(peaks)) == ["500.123", "1500.000"]


def test_zooming_in_keeps_the_labels_and_adds_more(crowd):
    plot = crowd[0].msw.plot.spectrum(crowd[1], labels=1000)
    counts = []
    before = set()
    for reach in (100, 30, 5):
        shown = {text for text in texts(plot, x_range=(600 - reach, 600 + reach)) if 596 < float(text) < 604}
        assert before <= shown
        before = shown
        counts.append(len(shown))
    assert counts[0] < counts[1] < counts[2]


@pytest.mark.parametrize("width", [7, 2.5])
def test_printed_labels_touch_neither_each_other_nor_the_frame(crowd, width):
    figure = drawn(crowd[0].msw.plot.spectrum(crowd[1], labels=1000), (width, 3))
    (axes,) = figure.axes
    boxes = [text.get_window_extent() for text in axes.texts]
    assert len(boxes) > width and not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(axes.bbox.contains(*box.min) and axes.bbox.contains(*box.max) for box in boxes)
    assert axes.texts[0].get_text() == f"{crowd[1].nlargest(1, 'height')['centroid'].item():.3f}"


def test_an_envelope_is_labelled_at_its_first_peak_with_its_charge():
    own = {
        "envelope": [0, 0, 0, 1, 1, None],
        "isotope": [0, 1, 2, 1, 2, None],
        "charge": [2, 2, 2, -1, -1, None],
    }
    own = {name: pd.array(values, "Int64") for name, values in own.items()}
    data, peaks = made_of([500, 500.5, 501, 600, 601, 700], [5, 9, 4, 3, 2, 1], centroid_error=0.02, **own)
    plot = data.msw.plot.spectrum(peaks.assign(compound=[None] * 5 + ["$PC$ 34:1"]))
    assert texts(plot) == ["500.00 (2+)", "600.00 (1-, M+1)", "700.00 $PC$ 34:1"]
    assert layers(plot, hv.Labels)[0]["intensity"][0] == pytest.approx(9)  # Clear of the taller isotope.
    assert {line.label: list(line["mz"]) for line in layers(plot, hv.Segments)} == {
        "2+": [500, 500.5, 501],
        "1-": [600, 601],
    }
    legend = drawn(data.msw.plot.spectrum(peaks, mz_range=(499, 502))).axes[0].get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["2+"]
    assert texts(plot, x_range=(499, 502)) == ["500.00 (2+)", "500.50", "501.00"]


def test_any_rule_of_rejection_is_named():
    rules = ["passes_snr", "passes_shape", "passes_echo", *(f"passes_rule{k}" for k in range(6))]
    table = pd.DataFrame(~np.eye(len(rules), dtype=bool), columns=rules).assign(accepted=False)
    said = verdicts(table).tolist()
    assert said[0] == "fails snr" and said[-1] == "fails rule5" and set(said) < set(colors(table))
    assert "single ion" in said[1] and "side lobe" in said[2]


def test_overlaid_spectra_keep_their_size_and_get_colours_and_a_legend(spectra):
    plot = spectra.msw.plot
    alone = hv.render(plot.spectrum())
    for both in (plot.spectrum(spectrum=0) * plot.spectrum(spectrum=2), plot.overlay(spectra=[0, 2])):
        figure = hv.render(both)
        assert legend(figure) == spectra["name"].values[[0, 2]].tolist()
        assert len({drawn.glyph.line_color for drawn in figure.renderers}) == 2
        assert (figure.height, figure.sizing_mode) == (alone.height, "stretch_width")
    for marked in (plot.spectrum() * hv.VLine(5000), hv.VLine(5000) * plot.spectrum()):
        assert hv.render(marked).height == alone.height
    first, second = spectra["group"].values[:2]
    assert legend(hv.render(plot.overlay(spectra=[0, 1, 0], by="group")))[-1].startswith(f"{first} (")
    assert second in legend(hv.render(plot.overlay(by="group")))


def test_a_mirror_scales_both_and_labels_each_side(spectra):
    peaks = spectra.msw.detect_peaks()
    plot = spectra.msw.plot.mirror(peaks, spectra=[1, 3])
    upper, lower = layers(plot, hv.Curve)
    assert (upper.range("intensity")[1], lower.range("intensity")[0]) == pytest.approx((100, -100))
    above, below = layers(plot, hv.Labels)
    assert (above["intensity"] > 0).all() and (below["intensity"] < 0).all()
    assert set(below["mz"]) <= set(peaks.query("spectrum == 3")["centroid"])


def test_a_spectrum_without_its_zeros_is_not_drawn_as_triangles():
    mz = np.concatenate([start + np.arange(9) / 100 for start in range(100, 1000)])
    data = xr.DataArray(np.tile([1.0, 2, 5, 9, 20, 9, 5, 2, 1], 900), {"mz": mz}, "mz")
    (line,) = layers(data.msw.plot.spectrum(), hv.Curve, x_range=(300, 500))
    assert np.interp(np.arange(301, 499) + 0.5, line["mz"], line["intensity"]).max() == 0


def test_a_fit_shows_components_that_add_up_and_the_residual():
    centres = [*range(500, 560, 5), 560, 560.12]
    data, _ = made_of(centres, [1000] * 13 + [400], sigma=0.05)
    data = data + np.random.default_rng(0).normal(50, 3, len(data))
    fitted = data.msw.fit_peaks(data.msw.detect_peaks())
    upper, lower = data.msw.plot.fit(fitted, mz_range=(559, 561)).values()
    measured, total = (line[559.8:560.3] for line in layers(upper, hv.Curve))
    residual = layers(lower, hv.Curve)[0][559.8:560.3]
    np.testing.assert_allclose(measured["intensity"] - total["intensity"], residual["intensity"], atol=1e-6)
    tops = [shape.range("intensity")[1] for layer in layers(upper, hv.Polygons) for shape in layer.split()]
    assert sorted(tops) == pytest.approx([450, 1050], rel=0.05)
    assert len(drawn(upper + lower).axes) == 2
    with pytest.raises(ConfigError, match="not fitted"):
        data.msw.plot.fit(fitted.drop(columns="fit_status"))


def test_figures_are_saved_at_their_size_with_names_as_text(spectra, tmp_path):
    named = spectra[:3].assign_coords(name=("spectrum", NAMES))
    plot = named.msw.plot.overlay(title=NAMES[1])
    assert legend(hv.render(plot)) == NAMES
    with Image.open(save_figure(plot, tmp_path / "a.png", size=(4, 2), dpi=50)) as image:
        assert image.size == (200, 100)
    assert save_figure(plot, tmp_path / "new/a.PDF").read_bytes().startswith(b"%PDF")
    svg = ElementTree.parse(save_figure((plot + named.msw.plot.gel()).cols(1), tmp_path / "a.svg"))
    written = [node.text.replace("\u200b", "") for node in svg.iterfind(".//{*}text")]
    assert [written.count(name) for name in NAMES] == [2, 3, 2]  # In the legend, at the gel, and as a title.


def test_a_figure_follows_the_zoom_and_the_users_options(crowd):
    plot = crowd[0].msw.plot.spectrum(crowd[1], mz_range=(600, 610))
    (axes,) = drawn(plot.opts(hv.opts.Curve(color="#00ff00"), hv.opts.Overlay(ylim=(0, 7)))).axes
    assert (
        axes.get_xlim() == (600, 610) and axes.get_ylim() == (0, 7) and axes.lines[0].get_color() == "#00ff00"
    )
    direct = hv.render(crowd[0].msw.plot.spectrum(crowd[1]), backend="matplotlib")
    assert direct.axes[0].texts[0].get_rotation() == 90
    assert hv.Store.current_backend == "bokeh"


@pytest.mark.parametrize("name", ["scalogram", "maxima", "ridges", "smoothing"])
def test_the_other_plots_can_be_printed(spectra, name):
    axes = drawn(getattr(spectra[0, :1100].msw.plot, name)()).axes[0]
    assert axes.get_xlabel() == "m/z" and (axes.images or axes.collections or axes.lines)


def test_saving_refuses_what_it_cannot_do_and_loses_nothing(spectra, tmp_path, monkeypatch):
    plot = spectra.msw.plot.spectrum()
    (tmp_path / "mine.png").write_text("mine")
    for given, name, options, message in [
        (plot, "mine.png", {}, "overwrite=True"),
        (plot, "a.jpeg", {}, ".png, .svg or .pdf"),
        (plot, "a.png", {"size": (1200, 800)}, "inches, not pixels"),
        (plot, "a.png", {"size": 7}, "width, height"),
        (spectra, "a.png", {}, "got a DataArray"),
    ]:
        with pytest.raises(ConfigError, match=message):
            save_figure(given, tmp_path / name, **options)
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ConfigError, match=r"msw-flow\[figures\]"):
        save_figure(plot, tmp_path / "a.png")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plot: plot.mirror(spectra=[0]), "Give two"),
        (lambda plot: plot.overlay(spectra=[]), "holds 1 to"),
        (lambda plot: plot.overlay(by="grop"), "Did you mean 'group'"),
        (lambda plot: plot.spectrum(labels="all"), "most to show"),
    ],
)
def test_wrong_calls_say_why(call, message):
    with pytest.raises(ConfigError, match=message):
        call(msw_flow.simulate_spectra(2, length=200, groups=2).msw.plot)
