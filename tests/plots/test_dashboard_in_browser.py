import numpy as np
import pandas as pd
import pytest
from driving import Figure, downloaded, serving

import msw_flow


def test_tune_zoom_and_download_a_workflow_that_finds_the_same_peaks(
    browser, spectra, write_spectra, awkward_name, tmp_path
):
    found = spectra[0].msw.detect_peaks()
    loose, strict = (spectra[0].msw.detect_peaks(method="cwt", snr_threshold=snr) for snr in (3, 12))
    assert len(loose) > len(strict) > 1
    with serving(write_spectra(tmp_path / "a.csv")) as url, browser(url) as page:
        page.get_by_text(awkward_name, exact=True).wait_for()
        plot = Figure(page)
        assert page.locator(".bk-Figure").count() == 1  # The scalogram is for cwt.
        overview = plot.labels()

        # A zoom brings every point and more labels, and the table follows it.
        middle = strict["mz"][len(strict) // 2]
        plot.zoom(middle - 1500, middle + 1500)
        low, high = plot.window
        listed = found[found["mz"].between(low, high)]
        page.get_by_text(f"{len(listed)} of {len(found)} rows are in view").wait_for()
        inside = int(((spectra["mz"] > low) & (spectra["mz"] < high)).sum())
        every_point = f"view.model.renderers[0].data_source.data.mz.filter(x => x > {low} && x < {high})"
        plot.until(f"{every_point}.length == {inside}")
        assert {text for text in overview if low < float(text) < high} < set(plot.labels())
        assert page.locator(".slick-header-column").first.inner_text() == "centroid"
        assert float(page.locator(".slick-cell").first.inner_text()) == pytest.approx(
            listed["centroid"].iloc[0], abs=listed["centroid_error"].iloc[0] + 0.5
        )

        # The zoom outlasts a change of method, which brings the scalogram.
        page.get_by_label("Method", exact=True).select_option("cwt")
        page.get_by_text(
            f"{loose['mz'].between(low, high).sum()} of {len(loose)} rows are in view"
        ).wait_for()
        scalogram = Figure(page, 1)
        assert scalogram.window == pytest.approx([low, high])
        assert plot.ask(f"{every_point}.length") == inside
        page.get_by_label("snr_threshold").fill("12")
        page.keyboard.press("Enter")
        page.get_by_text(f"{len(strict)} peaks", exact=True).wait_for()
        workflow, peaks = (downloaded(page, name, tmp_path) for name in ("workflow.yaml", "peaks.csv"))

        scalogram.zoom(middle - 450, middle + 450)
        listed = strict[strict["mz"].between(*plot.window)]
        page.get_by_text(f"{len(listed)} of {len(strict)} rows are in view").wait_for()
        assert page.locator(".slick-row").count() == len(listed)
        page.locator(".slick-row").first.click()
        plot.until(
            f"Math.abs(view.model.x_range.start + view.model.x_range.end - {2 * listed['mz'].iloc[0]}) < 0.01"
        )
        page.get_by_role("slider").first.press("ArrowLeft")
        box = page.get_by_label("snr_threshold").element_handle()
        page.wait_for_function("box => box.value != '12'", arg=box)

    msw_flow.run_workflow(workflow, tmp_path / "run")
    again = pd.read_csv(tmp_path / "run/peaks.csv").query("spectrum == 0")
    pd.testing.assert_frame_equal(again, pd.read_csv(peaks), check_dtype=False)
    np.testing.assert_array_equal(again["index"], strict["index"])


def test_a_click_on_a_feature_shows_it_in_every_group(browser, study, groups):
    label, levels = groups
    samples = study["samples"].compute()
    with serving(study.folder) as url, browser(url) as page:
        page.get_by_text("Study", exact=True).click()
        page.get_by_text("Click a feature").wait_for()
        mean, shapes, values = (Figure(page, number) for number in range(3))

        def shown(text):
            page.get_by_text(f"m/z {text}", exact=True).wait_for()
            column = samples[:, int(np.abs(samples["mz"].values - float(text)).argmin())]
            shapes.until(f"Math.abs((view.model.x_range.start + view.model.x_range.end) / 2 - {text}) < 1")
            values.until(
                f"Math.abs(view.model.renderers[1].data_source.data.value[0] / {column.item(0)} - 1) < 1e-5"
            )
            np.testing.assert_allclose(values.data("Scatter", "value")[0], column, 1e-5)
            assert sorted(shapes.data("MultiLine", "group")[0]) == sorted(levels)

        marker = page.locator(".bk-DataTable").last.locator(".slick-row").first
        first = page.locator("b.count", has_text="m/z").inner_text().removeprefix("m/z ")
        assert float(first) == pytest.approx(study["markers"]["mz"][0], abs=0.5)
        text = next(text for text in mean.labels() if float(text) != float(first))
        mean.click(float(text))
        shown(text)
        marker.click()
        shown(first)

        assert {label, *levels} <= set(values.texts())
        assert set(levels) <= {key[2:] for key in page.locator(".key").all_inner_texts()}
        assert set(marker.locator(".slick-cell").all_inner_texts()) & set(levels)


def test_an_image_shows_pixels_ions_and_regions(browser, section, tmp_path):
    images = section["images"].compute()
    pixels = section.open_inputs().msw.normalize(method="rms").compute()
    with serving(section.folder) as url, browser(url) as page:
        page.get_by_text("x1_y1, after normalize").wait_for()
        Figure(page).click(3, 2)
        page.get_by_text("x3_y2, after normalize").wait_for()

        page.get_by_text("Image", exact=True).click()
        page.get_by_text("Click a peak").wait_for()
        mean, ion = Figure(page, 0), Figure(page, 1)
        assert ion.ask("view.frame.bbox.width") >= 500 and "Intensity" in ion.texts()

        def after_click(mz):
            before = ion.ask("view.model.title.text")
            mean.click(mz)
            ion.until(f'view.model.title.text != "{before}"')
            drawn = ion.ask("Array.from(view.model.renderers[0].data_source.data.image[0])")
            return ion.ask("view.model.title.text"), np.array(drawn, float).reshape(images.shape[1:])

        mz = float(mean.labels()[1])
        title, drawn = after_click(mz)
        assert float(title.split()[1]) == pytest.approx(mz, abs=1)
        np.testing.assert_allclose(drawn, images.sel(mz=mz, method="nearest"), 1e-5)
        bar = "view.model.right.find(part => part.type == 'ColorBar').color_mapper.high"
        assert ion.ask(bar) == pytest.approx(np.nanmax(drawn), 0.1)

        # Where the run has no feature, the image is summed from the spectra.
        gaps = np.diff(images["mz"])
        title, drawn = after_click(images["mz"].item(gaps.argmax()) + gaps.max() / 2)
        _, centre, _, reach = title.split()
        summed = pixels.sel(mz=slice(float(centre) - float(reach), float(centre) + float(reach))).sum("mz")
        assert np.corrcoef(drawn[pixels["y"] - 1, pixels["x"] - 1], summed)[0, 1] > 0.9

        ion.draw(*(ion.place(*corner) for corner in [(1.5, 1.5), (4.5, 1.5), (4.5, 3.5), (1.5, 3.5)]))
        inside = pixels[pixels["x"].isin([2, 3, 4]) & pixels["y"].isin([2, 3])]
        page.get_by_text(f"mean of the region's {len(inside)} pixels").wait_for()
        expected = inside.mean("spectrum")
        mean.until("view.model.renderers[1].data_source.data.mz.length > 0")
        x, y = mean.curves()[1]
        np.testing.assert_allclose(-y, np.interp(x, expected["mz"], expected), 1e-4)  # It is drawn downwards.
        region = pd.read_csv(downloaded(page, "region.csv", tmp_path))
        np.testing.assert_allclose(
            region["intensity"], np.interp(region["mz"], expected["mz"], expected), 1e-4
        )
