import logging
import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from driving import RECORDER

import msw_flow


@pytest.fixture(autouse=True)
def no_complaints():
    """HoloViews only logs what goes wrong in a hook."""
    heard, handler = [], logging.Handler()
    handler.emit = heard.append
    logging.getLogger("param").addHandler(handler)
    yield
    logging.getLogger("param").removeHandler(handler)
    assert not [record.getMessage() for record in heard]


@pytest.fixture(scope="session")
def spectra():
    return msw_flow.simulate_spectra(4, length=6000, groups=2)


@pytest.fixture(scope="session")
def awkward_name():
    return "=</script><script>window.ran=1</script><img src=x onerror=window.ran=1>{a}$$"


@pytest.fixture(scope="session")
def write_spectra(spectra, awkward_name):
    """Writes a table of three spectra, of which the first has an awkward name and the last no peaks."""

    def write(path):
        columns = np.column_stack([spectra["mz"], spectra[0], spectra[1], np.zeros(spectra.shape[1])])
        np.savetxt(path, columns, delimiter=",", header=f"mz,{awkward_name},second,blank", comments="")
        return path

    return write


@pytest.fixture(scope="session")
def groups():
    """A label and its values, which HTML, TeX and Python's formatting would each take for their own."""
    return "<i>$kind${x}", [r"$$a_b$$ \(c\)", "<img src=x onerror=window.ran=1>", "_</script>&amp;{0}"]


@pytest.fixture(scope="session")
def study(groups, tmp_path_factory):
    """A run of `cohort` on three groups of three samples, each measured twice."""
    folder = tmp_path_factory.mktemp("study")
    label, levels = groups
    batch = msw_flow.simulate_spectra(18, length=6000, peaks=40, groups=3, drift_ppm=300)
    codes = pd.factorize(batch["group"].values)[0]
    ranks = pd.Series(codes).groupby(codes).cumcount()
    sheet = pd.DataFrame({"name": [f"<b>{k}" for k in range(18)], label: np.take(levels, codes)})
    sheet["sample"] = [f"$${code}_{rank // 2}$$" for code, rank in zip(codes, ranks, strict=True)]
    sheet.to_csv(folder / "sheet.csv", index=False)
    pd.DataFrame(batch.values.T, batch["mz"].to_index(), sheet["name"]).to_csv(folder / "plate.csv")
    settings = {"inputs": folder / "plate.csv", "read.sample_sheet": str(folder / "sheet.csv")}
    return msw_flow.run_workflow("cohort", folder / "run", settings=settings)


@pytest.fixture(scope="session")
def section(tmp_path_factory):
    """A run of `imaging`."""
    inputs = {"simulate": {"image": [10, 8], "length": 2000}}
    return msw_flow.run_workflow("imaging", tmp_path_factory.mktemp("section"), settings={"inputs": inputs})


@pytest.fixture(scope="session")
def digest(tmp_path_factory):
    """A run that fits the peaks of a reflector spectrum, and lists their masses."""
    stages = ["detect_peaks", "fit_peaks", {"id": "peaks", "stage": "deisotope"}, "mass_list"]
    workflow = {
        "inputs": {"simulate": {"count": 1, "kind": "reflector", "peaks": 40}},
        "stages": stages,
        "outputs": {"save": ["peaks", "mass_list"]},
    }
    return msw_flow.run_workflow(workflow, tmp_path_factory.mktemp("digest"))


@pytest.fixture(scope="session")
def browser():
    executable = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if executable is None:
        pytest.skip("no browser on PATH: install chromium")
    sync_api = pytest.importorskip("playwright.sync_api")

    # Playwright holds the thread's event loop while it runs, so each visit has one of its own.
    @contextmanager
    def visit(url):
        """A page that must make no error, run no user's text, and ask for nothing beyond `url`."""
        faults = []

        def refuse(route):
            faults.append(f"request to {route.request.url}")
            route.abort()

        with sync_api.sync_playwright() as playwright:
            page = playwright.chromium.launch(executable_path=executable).new_page(
                viewport={"width": 1400, "height": 1000}
            )
            page.set_default_timeout(60_000)  # Kernels may have to be compiled meanwhile.
            page.on("console", lambda message: message.type == "error" and faults.append(message.text))
            page.on("pageerror", lambda error: faults.append(str(error)))
            page.route(lambda asked: not asked.startswith(url), refuse)
            page.add_init_script(RECORDER)
            page.goto(url)
            yield page
            assert page.evaluate("window.ran") is None
        assert not faults

    return visit
