"""Every view, on public instrument files."""

import holoviews as hv
import numpy as np
import panel as pn
import pytest
from bokeh.document import Document

import msw_flow
from msw_flow.plots.saving import drawn

pytestmark = pytest.mark.filterwarnings("ignore::msw_flow.MswFlowWarning")


def assert_shown(run, *sections):
    """The report has these sections and no fault, and each tab of the dashboard draws."""
    page = msw_flow.write_report(run, run.folder / "report.html").read_text("utf-8")
    assert len(page) < 4e6 and "<p class=fault>" not in page
    assert all(f"<h2>{section}</h2>" in page for section in (*sections, "Spectra", "Quality"))
    layout = pn.panel(msw_flow.dashboard(run))
    layout.get_root(Document())
    for tabs in layout.select(pn.Tabs):
        tabs.active = 1
        assert len(tabs[1].select(pn.pane.HoloViews)) >= 2


def labels(plot):
    return [text.get_text() for text in drawn(plot).axes[0].texts]


def test_species(shared, tmp_path):
    settings = {"inputs": shared / "formats/bruker/species.tar.gz", "read.folder_labels": ["species"]}
    run = msw_flow.run_workflow("cohort", tmp_path, settings=settings)
    assert_shown(run, "Mean spectra", "Samples", "Markers", "Calibration", "Replicates")
    leaves = run.plot.dendrogram().traverse(lambda dots: dots["leaf"], [hv.Points])
    assert [np.ptp(own) for own in leaves] == [7] * 4  # Each species is a branch of 8 spots.


def test_dose_series(shared, tmp_path):
    settings = {"inputs": shared / "real/dose_series.zip", "read.folder_labels": ["assay", "dose"]}
    run = msw_flow.run_workflow("cohort", tmp_path, settings=settings)
    assert_shown(run, "Mean spectra", "Samples", "Markers")
    assert float(labels(run.plot.means(mz_range=(759, 762)))[0]) == pytest.approx(760.665, abs=0.01)


@pytest.mark.parametrize(
    ("name", "mz", "charge"),
    [("mmass/lysozyme_digest.msd", 993.40, "(1+)"), ("mzml/orbitrap_three_scans.mzML.gz", 562.74, "(2+)")],
)
def test_isotopes(shared, name, mz, charge, tmp_path):
    run = msw_flow.run_workflow("fingerprint", tmp_path, settings={"inputs": shared / "formats" / name})
    assert_shown(run, "Mass lists")
    strongest = labels(run.plot.spectrum())[0].split()
    assert (float(strongest[0]), strongest[1]) == (pytest.approx(mz, abs=0.01), charge)


@pytest.mark.parametrize(
    "name",
    [
        "Example_Continuous.imzML",
        "Example_Processed.imzML",
        "sciex_processed.imzML",
        "maldiquant_float64.imzml",
    ],
)
def test_images(shared, name, tmp_path):
    settings = {"inputs": shared / "formats/imzml" / name, "outputs.formats": []}
    assert_shown(msw_flow.run_workflow("imaging", tmp_path, settings=settings), "Mean spectra", "Images")
