"""`run.plot`, the plots of a matrix, and each of them in print."""

from xml.etree import ElementTree

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from PIL import Image
from sklearn.decomposition import PCA

import msw_flow
from msw_flow import ConfigError, save_figure
from msw_flow.plots.saving import drawn


def printed(plot, path):
    """The texts of a plot that is saved as SVG."""
    svg = ElementTree.parse(save_figure(plot, path))
    return {node.text.replace("\u200b", "") for node in svg.iterfind(".//{*}text") if node.text}


@pytest.mark.parametrize(
    ("name", "options"),
    [("means", {}), ("pca", {}), ("dendrogram", {}), ("markers", {"top": 2}), ("feature", {"mz": 5000})],
)
def test_a_study_is_printed_with_its_groups_as_text(study, groups, name, options, tmp_path):
    label, levels = groups
    assert {label, *levels} <= printed(getattr(study.plot, name)(**options), tmp_path / "a.svg")


def test_the_checks_and_pairs_of_a_study_are_printed(study, groups, tmp_path):
    plot = study.plot
    assert set(study["design"]["sample"]) <= printed(plot.replicates(), tmp_path / "a.svg")
    assert {"before", "after", "Mass error (ppm)"} <= printed(plot.calibration(), tmp_path / "b.svg")
    assert {"<b>0", "<b>1", "100"} <= printed(plot.mirror(), tmp_path / "c.svg")
    assert {"<b>2", "<b>5"} <= printed(plot.overlay(["<b>2", 5]), tmp_path / "d.svg")


def test_low_lanes_hold_their_labels_and_tell_their_scale(study):
    lanes = drawn(study.plot.means(stack=True), (7, 3.5)).axes
    assert len(lanes) == 3
    for axes in lanes:
        assert axes.texts and max(text.get_window_extent().y1 for text in axes.texts) <= axes.bbox.y1
        power = int(axes.get_ylabel().partition("10")[2].translate(str.maketrans("⁻²³⁴⁵", "-2345", ")")))
        written = [float(text.get_text().replace("\N{MINUS SIGN}", "-")) for text in axes.get_yticklabels()]
        np.testing.assert_allclose(np.array(written) * 10.0**power, axes.get_yticks(), atol=1e-12)


def test_a_printed_fit_has_its_own_colours_and_axis(digest):
    mz = digest.peaks.nlargest(1, "height")["mz"].item()
    upper, lower = drawn(digest.plot.fit(mz_range=(mz - 2, mz + 4))).axes
    assert upper.get_xlim() == lower.get_xlim() and lower.get_xlabel() == "m/z"
    np.testing.assert_allclose(upper.collections[0].get_facecolor()[0], [0, 0.447, 0.698, 0.25], atol=0.01)


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_ion_images_are_saved_in_each_format(section, suffix, start, tmp_path):
    path = save_figure(section.plot.image(5000), tmp_path / f"ion.{suffix}", dpi=60)
    assert path.read_bytes().startswith(start)
    if suffix == "png":
        with Image.open(path) as image:
            assert len(image.getcolors(1 << 16)) > 100


def test_an_ion_image_tells_the_size_of_its_pixels_and_keeps_their_shape():
    pixels = msw_flow.simulate_image(4, 4, length=300, missing=0)
    pixels = pixels.assign_coords(
        pixel_size_x=("spectrum", [20.0] * 16), pixel_size_y=("spectrum", [40.0] * 16)
    )
    (axes,) = drawn(pixels.msw.plot.image(5000, tolerance=20_000)).axes
    assert axes.get_xlabel() == "x (20 µm per pixel)"
    assert axes.bbox.height == pytest.approx(2 * axes.bbox.width)


def test_the_first_images_have_different_patterns_or_else_are_the_most_intense():
    def shown(values):
        coords = {name: np.arange(size) for name, size in zip(("mz", "y", "x"), values.shape, strict=True)}
        plots = xr.DataArray(values, coords | {"mz": coords["mz"] + 100.0}).msw.plot.image()
        return {round(float(hv.render(plot).title.text.removeprefix("m/z "))) - 100 for plot in plots}

    rng = np.random.default_rng(0)
    large = rng.random((30, 20, 20))
    large[:8, :10] += 5  # Isotopes and adducts of one compound.
    large[20, :, :10] += 1
    large[21:25, :10] += 0.6  # Faint ones.
    large[25] *= 1000
    assert 20 in shown(large) and max(shown(large)) == 20
    tiny = rng.random((200, 3, 3))
    tiny[50:56] += 10
    assert shown(tiny) == set(range(50, 56))


def test_the_components_are_those_of_scikit_learn(study):
    matrix = study["samples"].compute()
    reference = PCA(2)
    scores = reference.fit_transform(np.sqrt(matrix.clip(0) / matrix.clip(0).sum("feature")).values)
    (dots,) = matrix.msw.plot.pca()
    np.testing.assert_allclose(np.abs(dots.array(["pc1", "pc2"])), np.abs(scores), atol=1e-6)
    assert dots.kdims[0].label == f"PC 1 ({reference.explained_variance_ratio_[0]:.0%})"


def test_doses_stand_in_the_order_of_their_numbers(study):
    matrix = study["samples"].assign_coords(dose=("spectrum", ["10", "0", "2.5"] * 3))
    plot = matrix.msw.plot.feature(5000, by="dose")
    assert [text.get_text() for text in drawn(plot).axes[0].get_xticklabels()] == ["0", "2.5", "10"]
    rows = drawn(matrix.msw.plot.matrix(by="dose")).axes[0].get_yticklabels()
    assert [text.get_text() for text in rows] == ["0", "2.5", "10"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda plot: plot.means(), "no result of mean_spectrum"),
        (lambda plot: plot.pca(), "no feature matrix"),
        (lambda plot: plot.markers(), "no result of find_markers"),
        (lambda plot: plot.calibration(), "no result of match_calibrants"),
        (lambda plot: plot.image(), "Give mz"),
        (lambda plot: plot.spectrum(3), "there are 1"),
    ],
)
def test_a_plot_of_what_the_run_lacks_says_what_to_add(digest, call, message):
    with pytest.raises(ConfigError, match=message):
        call(digest.plot)
