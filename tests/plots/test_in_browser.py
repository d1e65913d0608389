import signal
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pandas as pd

import msw_flow

COMMAND = [sys.executable, "-m", "msw_flow"]
# The views of all figures on the page, by the label of their vertical axis.
FIGURES = """Object.fromEntries([...Bokeh.index.all_views()].filter(view => view.model.type == "Figure")
    .map(view => [view.model.left[0].axis_label ?? "", view]))"""


@contextmanager
def serving(*inputs):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "dashboard", *inputs, "--no-browser"], **pipes) as server:
        try:
            line = server.stdout.readline()
            assert line.startswith("Dashboard: http://127.0.0.1:"), server.stderr.read()
            yield line.split()[-1]
            server.send_signal(signal.SIGINT)
            complaints = [
                line for line in server.communicate(timeout=60)[1].splitlines() if "Compiling" not in line
            ]
            assert (server.returncode, complaints) == (0, [])
        finally:
            server.kill()


def point(page, label, x, y=None):
    """Where on the page these data coordinates are."""
    page.wait_for_function(f"{FIGURES}['{label}']?.has_finished()")
    return page.evaluate(
        f"""([x, y]) => {{ const view = {FIGURES}['{label}']
        const box = view.canvas_view.el.getBoundingClientRect()
        const down = y == null ? view.frame.bbox.vcenter : view.frame.y_scale.compute(y)
        return [box.left + view.frame.x_scale.compute(x), box.top + down] }}""",
        [x, y],
    )


def drag(page, label, low, high):
    page.mouse.move(*point(page, label, low))
    page.mouse.down()
    x, y = point(page, label, high)
    page.mouse.move(x, y + 10, steps=5)
    page.mouse.up()


def test_tune_and_download_a_workflow_that_finds_the_same_peaks(
    browser, spectra, write_spectra, awkward_name, tmp_path
):
    loose, strict = (spectra[0].msw.detect_peaks(method="cwt", snr_threshold=snr) for snr in (3, 12))
    assert len(loose) > len(strict) > 1
    with serving(write_spectra(tmp_path / "a.csv")) as url, browser(url) as page:
        page.get_by_text(awkward_name, exact=True).wait_for()
        page.get_by_label("Method", exact=True).select_option("cwt")
        page.get_by_text(f"{len(loose)} peaks", exact=True).wait_for()
        page.get_by_label("snr_threshold").fill("12")
        page.keyboard.press("Enter")
        page.get_by_text(f"{len(strict)} peaks", exact=True).wait_for()
        shown = f"{FIGURES}.Intensity.model"
        page.wait_for_function(f"{shown}.renderers[2].data_source.data.mz.length == {len(strict)}")
        for name in ("workflow.yaml", "peaks.csv"):
            with page.expect_download() as download:
                page.get_by_text(f"Download {name}").click()
            download.value.save_as(tmp_path / name)

        first = strict["mz"][len(strict) // 2]
        low, high = first - 400, first + 400
        drag(page, "Scale (points)", low - 50, high + 50)  # The spectrum follows, and gets every point there.
        inside = int(((spectra["mz"] > low) & (spectra["mz"] < high)).sum())
        points = f"{shown}.renderers[0].data_source.data.mz.filter(x => x > {low} && x < {high})"
        page.wait_for_function(f"{points}.length == {inside}")
        listed = strict[strict["mz"].between(*page.evaluate(f"[{shown}.x_range.start, {shown}.x_range.end]"))]
        page.get_by_text(f"{len(listed)} of {len(strict)} rows are in view").wait_for()  # So does the table.
        assert page.locator(".slick-row").count() == len(listed) < len(strict)
        first = listed["mz"].iloc[0]
        page.locator(".slick-row").first.click()
        page.wait_for_function(f"Math.abs({shown}.x_range.start + {shown}.x_range.end - {2 * first}) < 0.01")
        page.get_by_role("slider").first.press("ArrowLeft")
        page.wait_for_function(
            "box => box.value != '12'", arg=page.get_by_label("snr_threshold").element_handle()
        )

    subprocess.run([*COMMAND, "run", tmp_path / "workflow.yaml", "-o", tmp_path / "run"], check=True)
    again, downloaded = (
        pd.read_csv(tmp_path / "run/peaks.csv").query("spectrum == 0"),
        pd.read_csv(tmp_path / "peaks.csv"),
    )
    pd.testing.assert_frame_equal(again, downloaded, check_dtype=False)
    np.testing.assert_array_equal(again["index"], strict["index"])


def test_a_click_on_a_pixel_shows_its_spectrum(browser, tmp_path):
    msw_flow.run_workflow({"inputs": {"simulate": {"image": [4, 3]}}, "stages": ["detect_peaks"]}, tmp_path)
    with serving(tmp_path) as url, browser(url) as page:
        page.get_by_text("x1_y1", exact=True).wait_for()
        page.mouse.click(*point(page, "", 3, 2))
        page.get_by_text("x3_y2", exact=True).wait_for()


def test_the_report_opens_offline_and_keeps_names_as_text(browser, write_spectra, awkward_name, tmp_path):
    stages = ["detect_peaks", "quality", "group_peaks", "feature_matrix"]
    (tmp_path / "<script>.mzML").write_text("<mzML><run")
    inputs = [write_spectra(tmp_path / "a.csv"), tmp_path / "<script>.mzML"]
    msw_flow.run_workflow({"inputs": inputs, "stages": stages, "outputs": {"report": True}}, tmp_path / "run")
    with browser((tmp_path / "run/report.html").as_uri()) as page:
        plots = page.locator(".plot").count()
        page.wait_for_function(f"Bokeh.documents.filter(document => document.is_idle).length == {plots}")
        assert plots == 7 and not page.locator(".fault").count()
        assert page.get_by_role("cell", name=awkward_name).count()
        assert page.get_by_role("cell", name="<script>.mzML").count()
        # The first lane of the gel.
        page.locator(".plot").nth(3).hover(position={"x": 600, "y": 50})
        page.locator(".bk-tooltip-row-value", has_text=awkward_name).wait_for(timeout=10_000)
