"""How long the dashboard takes to follow a parameter, a zoom, a click on a feature, and a drawn region.

    python benchmarks/redraw.py

It drives `msw-flow dashboard` in headless Chromium, so it needs the test extra and chromium on PATH. The
clock runs in the page: from the key or the button until every plot on view has new data and is painted.
The CPU time of server and browser together is given too, since other work on the machine changes it little.
The exit status is 1 if a median is over half a second.
"""

import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

import msw_flow

TARGET_MS = 500
ROUNDS = 10
WARM_UP = 2  # Rounds that may compile kernels, or read an image for the first time.
CHANGES = [
    ("auto", "false_peaks", ("20", "0.001")),
    ("cwt", "snr_threshold", ("2", "10")),
    ("cwt", "scales", ("1, 2, 4, 8, 12, 16, 24, 32", "")),  # Every step is computed again.
    ("dwt", "snr_threshold", ("2", "10")),
    ("mrd", "levels", ("5", "7")),
]
ON_VIEW = """[...Bokeh.index.all_views()]
    .filter(view => view.model.type == "Figure" && view.el.checkVisibility({visibilityProperty: true}))"""
# Sets `window.took` once the last `count` plots on view have changed.
START_CLOCK = f"""count => {{
    const views = {ON_VIEW}.slice(-count)
    const columns = ({{model}}) => model.renderers.flatMap(it => Object.values(it.data_source?.data ?? {{}}))
    const before = views.map(columns)
    const changed = (view, k) => columns(view).some((column, j) => column !== before[k][j])
    const frame = () => new Promise(requestAnimationFrame)
    let start
    for (const name of ["keydown", "pointerup"])
        addEventListener(name, () => start = performance.now(), {{capture: true, once: true}})
    window.took = null
    void (async () => {{
        while (!views.every(changed)) await frame()
        // Bokeh sometimes paints without keeping its promise. A timer cannot fire during the painting.
        const late = new Promise(done => setTimeout(done, 100))
        await Promise.race([Promise.all(views.map(view => view.ready)), late])
        await frame()
        window.took = performance.now() - start
    }})()
}}"""
PLACE = f"""([k, x, y]) => {{
    const view = {ON_VIEW}.at(k), box = view.canvas_view.el.getBoundingClientRect()
    const down = y == null ? view.frame.bbox.vcenter : view.frame.y_scale.compute(y)
    return [box.left + view.frame.x_scale.compute(x), box.top + down]
}}"""


@contextmanager
def dashboard(browser, source, tab=None):
    command = [sys.executable, "-m", "msw_flow", "dashboard", source, "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            page = browser.new_page(viewport={"width": 1400, "height": 900})
            page.set_default_timeout(120_000)  # Kernels may have to be compiled meanwhile.
            page.goto(server.stdout.readline().split()[-1])
            page.get_by_text("rows are in view").wait_for()
            if tab:
                page.get_by_text(tab, exact=True).click()
                page.get_by_text("Click a").last.wait_for()
            yield page
            page.close()
        finally:
            server.send_signal(signal.SIGINT)


def cpu_ms():
    """What the server and the browser have used so far."""
    return 1000 * sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children(recursive=True))


def timed(page, name, plots, action):
    """Print the times of `action(round)`, which changes so many plots. Returns their median."""
    page.wait_for_timeout(3000)
    times = []
    work = []
    for turn in range(WARM_UP + ROUNDS):
        page.evaluate(START_CLOCK, plots)
        before = cpu_ms()
        action(turn)
        times.append(page.wait_for_function("window.took").json_value())
        work.append(cpu_ms() - before)
        page.wait_for_timeout(500)
    median = np.median(times[WARM_UP:])
    print(f"{name:44}{median:10.0f}{max(times[WARM_UP:]):10.0f}{np.median(work[WARM_UP:]):10.0f}", flush=True)
    return median


def type_in(page, name, values, turn):
    page.get_by_label(name).first.fill(values[turn % 2])
    page.keyboard.press("Enter")


def click(page, plot, places, turn):
    page.mouse.click(*page.evaluate(PLACE, [plot, places[turn % len(places)], None]))


def zoom(page, turn):
    """Drag across a little less than is on view."""
    left, right = (page.evaluate(PLACE, [-1, mz, None]) for mz in (3000 + 200 * turn, 18_000 - 1000 * turn))
    page.mouse.move(*left)
    page.mouse.down()
    page.mouse.move(right[0], right[1] + 10, steps=2)
    page.mouse.up()


def draw_region(page, turn):
    corners = [page.evaluate(PLACE, [-1, x + turn, y]) for x, y in [(2, 5), (22, 5), (22, 25), (2, 25)]]
    page.mouse.move(*corners[0])
    page.mouse.down()
    for corner in corners[1:]:
        page.mouse.move(*corner, steps=3)
    page.mouse.up()


def tuning(browser, folder):
    spectrum = msw_flow.simulate_spectra(1, length=40_000)[0]
    np.savetxt(folder / "spectrum.csv", np.column_stack([spectrum["mz"], spectrum]), delimiter=",")
    with dashboard(browser, folder / "spectrum.csv") as page:
        for method, name, values in CHANGES:
            page.get_by_label("Method", exact=True).select_option(method)
            plots = 2 if method == "cwt" else 1  # With the scalogram.
            page.wait_for_function(f"{ON_VIEW}.length == {plots}")
            if name == "scales":
                page.get_by_text("more parameters").click()
            yield timed(page, f"{method}: {name}", plots, partial(type_in, page, name, values))
        yield timed(page, "a zoom", 1, partial(zoom, page))


def study(browser, folder):
    inputs = {"simulate": {"count": 48, "length": 20_000, "groups": 8}}
    run = msw_flow.run_workflow("cohort", folder / "study", settings={"inputs": inputs})
    with dashboard(browser, run.folder, "Study") as page:
        places = run["features"]["mz"][5::3].tolist()
        yield timed(page, "study: a feature, in 8 groups", 3, partial(click, page, -3, places))


def image(browser, folder):
    inputs = {"simulate": {"image": [40, 30], "length": 4000}}
    run = msw_flow.run_workflow("imaging", folder / "image", settings={"inputs": inputs})
    with dashboard(browser, run.folder, "Image") as page:
        features = run["features"]["mz"].to_numpy()[-6:]
        between = (features[1:] + features[:-1]) / 2
        yield timed(page, "image: a saved feature", 2, partial(click, page, -2, features.tolist()))
        yield timed(
            page, "image: another m/z, from 1,140 spectra", 2, partial(click, page, -2, between.tolist())
        )
        yield timed(page, "image: a region of 400 pixels", 2, partial(draw_region, page))


def main():
    print(f"{'change':44}{'median ms':>10}{'slowest':>10}{'CPU ms':>10}")
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        medians = [median for part in (tuning, study, image) for median in part(browser, Path(folder))]
    sys.exit(int(max(medians) > TARGET_MS))


if __name__ == "__main__":
    main()
