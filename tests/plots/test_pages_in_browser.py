"""Pages with no Python behind them: the report, and saved plots."""

import json
from contextlib import contextmanager

import holoviews as hv
import numpy as np
import pytest
from bokeh.embed import json_item
from bokeh.resources import Resources
from driving import Figure

import msw_flow


@pytest.fixture
def opened(browser, tmp_path):
    """Opens a run's report. Gives the page, and a function that finds a section's plots."""

    @contextmanager
    def visit(run):
        path = msw_flow.write_report(run, tmp_path / "report.html")
        assert path.stat().st_size < 3e6
        with browser(path.as_uri()) as page:
            plots = page.locator(".plot, .tile").count()
            page.wait_for_function(f"Bokeh.documents.filter(document => document.is_idle).length == {plots}")
            assert not page.locator(".fault").all_inner_texts()

            def figure(section, number=0):
                return Figure(
                    page, number, page.get_by_role("link", name=section, exact=True).get_attribute("href")
                )

            yield page, figure

    return visit


def assert_true_shape(curve, window, mz, intensity):
    """The curve has every point of the spectrum within the window."""
    x, y = (part[(curve[0] > window[0]) & (curve[0] < window[1])] for part in curve)
    inside = (mz > window[0]) & (mz < window[1])
    assert len(x) == inside.sum() > 20
    np.testing.assert_allclose(x, mz[inside], rtol=0, atol=np.diff(mz[inside]).min() / 20)
    np.testing.assert_allclose(y, intensity[inside], rtol=0, atol=np.ptp(intensity) / 5000)


def test_a_studys_report_shows_its_groups_and_keeps_their_names_as_text(opened, study, groups):
    label, levels = groups
    means = study["means"].compute()
    with opened(study) as (page, figure):
        lanes = [figure("Mean spectra", number) for number in range(3)]
        for lane, level in zip(lanes, levels, strict=True):
            assert f"{label}: {level}" in lane.texts() and len(lane.labels()) > 5
        mz = float(lanes[0].labels()[0])
        lanes[0].zoom(mz - 300, mz + 300)
        for lane, level in zip(lanes, levels, strict=True):
            (own,) = means[means["level"] == level]
            assert_true_shape(lane.curves()[0], lanes[0].window, own["mz"].values, own.values)

        components, tree = figure("Samples", 0), figure("Samples", 1)
        assert components.legend() == tree.legend() == [label, *levels]
        assert [len(dots) for dots in components.data("Scatter", "pc1")] == [3, 3, 3]
        assert all(np.ptp(leaves) == 2 for leaves in tree.data("Scatter", "leaf"))  # Each group is a branch.
        samples = set(study["design"]["sample"])
        assert samples <= set(figure("Replicates").texts())
        assert len(figure("Replicates").data("Scatter", "agreement")[0]) == 18
        assert figure("Calibration").legend()[:2] == ["before", "after"]

        best = figure("Markers")
        column = study["samples"].swap_dims(feature="mz").sel(mz=study["markers"]["mz"][0])
        np.testing.assert_allclose(best.data("Scatter", "value")[0], column, 1e-5)
        assert {label, *levels} <= set(best.texts())
        assert page.get_by_role("heading", name=label, exact=True).count() == 1
        assert set(levels) <= set(figure("Spectra", 3).texts()) & set(figure("Feature matrix").texts())


def test_isotopes_keep_their_shapes_and_gain_labels_on_zooming(opened, digest):
    (spectrum,) = digest.open_inputs().compute()
    best = digest["mass_list"].nlargest(1, "intensity").iloc[0]
    mono = best["monoisotopic_mz"]
    with opened(digest) as (page, figure):
        plot = figure("Spectra")
        (overview,) = (text for text in plot.labels() if -0.1 < float(text.split()[0]) - mono < 4)
        assert overview.endswith(" (1+)")
        plot.zoom(mono - 100, mono + 100)
        plot.zoom(mono - 3, mono + 7)
        assert_true_shape(plot.curves()[0], plot.window, spectrum["mz"].values, spectrum.values)
        labels = plot.labels()
        assert overview in labels
        places = np.array([float(text.split()[0]) for text in labels])
        assert all(np.abs(places - mono - 1.003 * isotope).min() < 0.05 for isotope in range(3))

        listed = page.locator("section", has_text="isotope envelopes").locator("td:first-child")
        assert min(abs(float(text) - mono) for text in listed.all_inner_texts()) < 0.01
        assert {"component", "measured", "fit"} <= set(figure("Fitted peaks").legend())
        assert {"Residual", "m/z"} <= set(figure("Fitted peaks", 1).texts())


def test_an_images_report_has_large_ion_images_and_its_quality(opened, section):
    with opened(section) as (page, figure):
        assert figure("Mean spectra").labels()
        image = figure("Images")
        assert image.ask("view.frame.bbox.width") > 350 and "Intensity" in image.texts()
        mz = float(image.ask("view.model.title.text").removeprefix("m/z "))
        drawn = image.ask("Array.from(view.model.renderers[0].data_source.data.image[0])")
        np.testing.assert_allclose(drawn, section["images"].sel(mz=mz, method="nearest").values.ravel(), 0.01)
        assert page.locator("section", has_text="as measured for this report").locator(
            "tbody tr"
        ).count() == len(section.status)


def test_the_names_of_spectra_and_failed_files_stay_text(opened, write_spectra, awkward_name, tmp_path):
    (tmp_path / "<script>.mzML").write_text("<mzML><run")
    inputs = [write_spectra(tmp_path / "a.csv"), tmp_path / "<script>.mzML"]
    run = msw_flow.run_workflow({"inputs": inputs, "stages": ["detect_peaks", "quality"]}, tmp_path / "run")
    with opened(run) as (page, figure):
        assert page.get_by_role("cell", name=awkward_name).count()
        assert page.get_by_role("cell", name="<script>.mzML").count()
        assert any(text.startswith(awkward_name) for text in figure("Spectra").texts())
        page.mouse.move(*figure("Spectra", 3).place(9000, 0))  # The first lane of the gel.
        page.locator(".bk-tooltip-row-value", has_text=awkward_name).wait_for(timeout=10_000)


def test_overlays_and_mirrors_have_colours_legends_and_labels(browser, spectra, groups, tmp_path):
    label, levels = groups
    named = spectra[:3].assign_coords({label: ("spectrum", levels)})
    peaks = named.msw.detect_peaks()
    peaks["compound"] = peaks["spectrum"].map({0: "$$x^$$", 1: "<b>PC</b>"})
    plots = named.msw.plot
    product = plots.spectrum(title=levels[0]) * plots.spectrum(spectrum=1, title=levels[1])
    layout = plots.overlay(by=label) + plots.mirror(peaks, by=label) + product
    figures = hv.render(layout.cols(1).opts(sizing_mode="stretch_width"))
    item = json.dumps(json_item(figures, "plots")).replace("<", r"\u003c")
    scripts = f"{Resources('inline', components=['bokeh']).js_raw[0]}\nBokeh.embed.embed_item({item})"
    page = f"<!DOCTYPE html><meta charset=utf-8><div id=plots></div><script>{scripts}</script>"
    (tmp_path / "plots.html").write_text(page, "utf-8")
    with browser((tmp_path / "plots.html").as_uri()) as page:
        overlay, mirror, both = (Figure(page, number) for number in range(3))
        assert overlay.legend() == [label, *levels]
        assert mirror.legend() == [label, *levels[:2]] and both.legend() == levels[:2]
        for figure, count in ((overlay, 3), (both, 2)):
            assert (
                len(set(figure.ask("view.model.renderers.map(layer => layer.glyph.line_color.value)")))
                == count
            )
            assert figure.ask("view.frame.bbox.width") > 900
        assert {text.split()[1].replace("\u200b", "") for text in mirror.labels()} == {"$$x^$$", "<b>PC</b>"}
        assert mirror.texts().count("100") == 2  # The lower half counts upwards too.
        page.locator(".bk-label", has_text=levels[1]).first.click()
        overlay.until("view.model.renderers[1].muted")
