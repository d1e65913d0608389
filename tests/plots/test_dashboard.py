import io
import socket

import numpy as np
import pandas as pd
import panel as pn
import pytest
from bokeh.document import Document
from bokeh.models import Plot

import msw_flow
from msw_flow import ConfigError, InputError
from msw_flow.plots.dashboard.controls import Controls
from msw_flow.plots.dashboard.server import serve
from msw_flow.readers.catalog import Catalog

METHODS = list(msw_flow.detect_peaks.variants)


class Page:
    """A dashboard that is rendered, and worked through its widgets."""

    def __init__(self, source, **options):
        self.app = msw_flow.dashboard(source, **options)
        self.layout = pn.panel(self.app)
        self.root = self.layout.get_root(Document())

    def widget(self, label):
        return next(w for w in self.layout.select(pn.widgets.Widget) if w.label.partition(" (")[0] == label)

    def set(self, **values):
        for label, value in values.items():
            self.widget(label).value = value

    @property
    def text(self):
        return " ".join(pane.object for pane in self.layout.select(pn.pane.HTML))

    def drawn(self, column):
        """The figure with this column, and the data of its last layer that has it."""
        for figure in self.root.select({"type": Plot}):
            for layer in figure.renderers[::-1]:
                if column in layer.data_source.data:
                    return figure, layer.data_source.data

    def rerun(self, folder, number):
        (folder / "tuned.yaml").write_text(self.app.workflow, "utf-8")
        peaks = msw_flow.run_workflow(folder / "tuned.yaml", folder / "again").peaks
        columns = self.app.peaks.select_dtypes("number").columns
        assert len(self.app.peaks)
        pd.testing.assert_frame_equal(
            self.app.peaks[columns], peaks[peaks["spectrum"] == number].reset_index()[columns]
        )


@pytest.mark.parametrize("method", METHODS)
def test_untouched_widgets_say_the_defaults(method):
    kind = msw_flow.detect_peaks.variants[method]
    controls = Controls(kind, {}, print)
    assert controls.options() == kind()
    assert set(controls.widgets) == set(kind.model_fields) - {"method", "keep_rejected"}


def test_widgets_hold_any_starting_value():
    x = np.linspace(-8, 8, 9)
    given = {"wavelet": [x, msw_flow.mexh(x)], "skip_levels": [], "scales": [2.5], "peak_scale_range": [2, 9]}
    start = msw_flow.detect_peaks.parse(
        given | {"method": "cwt", "absolute_amplitude": 1e-9, "snr_threshold": 0}
    )
    assert Controls(type(start), dict(start), print).options() == start


@pytest.mark.parametrize("method", METHODS)
def test_the_workflow_reproduces_what_is_drawn(method, write_spectra, tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    monkeypatch.chdir(write_spectra(tmp_path / "in/1e3").parent)
    page = Page("1e3", read={"intensity_columns": [2, 3]})
    page.set(Method=method, Spectrum=1)
    assert bool(page.drawn("next_scale")) == (method == "cwt")
    page.set(Scalogram=True)
    before = len(page.app.peaks)
    page.set(**{"false_peaks": "300"} if method == "auto" else {"snr_threshold": "20"})
    assert len(page.app.peaks) != before and f">{len(page.app.peaks)} peaks<" in page.text
    assert sorted(page.drawn("snr")[1]["mz"]) == page.app.peaks["mz"].tolist()
    assert page.drawn("snr")[0].renderers[2].glyph.fill_color.field == "color"  # Also if all are alike.
    assert "peak" in page.drawn("next_scale")[1]["verdict"]
    page.rerun(tmp_path, 1)


@pytest.mark.parametrize(
    "detection",
    [
        [{"detect_peaks": {"method": "cwt", "snr_threshold": 5}}],
        ["cwt", "local_maxima", "ridges", {"peaks": {"snr_threshold": 5}}],
    ],
)
def test_a_run_brings_its_stages_and_settings(detection, tmp_path):
    again = {"id": "again", "stage": "smooth_savgol"}
    stages = [
        {"crop": {"start": 3000}},
        "smooth_savgol",
        again,
        *detection,
        "group_peaks",
        {"id": "last", "stage": "assign_peaks"},
    ]
    workflow = {
        "inputs": {"simulate": {"count": 2, "length": 4000}},
        "stages": stages,
        "outputs": {"peaks": "last"},
    }
    run = msw_flow.run_workflow(workflow, tmp_path / "run")
    page = Page(tmp_path / "run", spectrum=1)
    assert page.app.options == {"method": "cwt", "snr_threshold": 5}
    assert page.app.peaks["mz"].tolist() == run.peaks.query("spectrum == 1")["mz"].tolist()
    assert "Left out of the run's workflow: assign_peaks" in page.app.workflow
    page.rerun(tmp_path, 1)


def test_an_opened_array_knows_its_files(write_spectra, tmp_path):
    Page(msw_flow.open_spectra(write_spectra(tmp_path / "a.csv")), spectrum="second").rerun(tmp_path, 1)


def test_only_the_spectrum_on_view_is_read(write_spectra, tmp_path, monkeypatch):
    read, load = [], Catalog.load
    monkeypatch.setattr(Catalog, "load", lambda self: read.extend(self.labels["name"]) or load(self))
    page = Page(write_spectra(tmp_path / "a.csv"), spectrum=1)
    page.set(false_peaks="1", Method="cwt", Spectrum=2)
    assert read == ["second", "blank"]


def test_rejected_ridges_name_their_rule_and_a_row_zooms(spectra):
    page = Page(spectra, method="cwt")
    page.set(**{"Mark and list the rejected": True})
    table, every = (
        page.layout.select(pn.widgets.DataFrame)[0],
        spectra[0].msw.detect_peaks(method="cwt", keep_rejected=True),
    )
    weak = every["mz"][every["passes_ridge"] & ~every["passes_snr"]].tolist()
    assert table.value.query("verdict == 'fails snr'")["mz"].tolist() == pytest.approx(weak)
    assert f"fails snr ({len(weak)})" in page.text and "fails snr" in page.drawn("next_scale")[1]["verdict"]
    mz = table.value["mz"][len(table.value) // 2]
    table.selection = [len(table.value) // 2]
    zoom = page.drawn("next_scale")[0].x_range
    assert mz - 1000 < zoom.start < mz < zoom.end < mz + 1000
    assert table.value["mz"].tolist() == pytest.approx(every["mz"][every["mz"].between(zoom.start, zoom.end)])
    assert table.value.columns[0] == "centroid"
    page.set(Spectrum=1)
    assert mz - 1000 < zoom.start


def test_a_wrong_value_is_explained_and_changes_nothing(spectra):
    page = Page(spectra, method="cwt", snr_threshold=5)
    for text in ("-1", "<b>", "3,5", "NaN", "1" * 400):
        page.set(snr_threshold=text)
        assert "snr_threshold cannot be" in page.text and "<b>" not in page.text
        assert page.app.options["snr_threshold"] == 5
    page.set(snr_threshold="")
    assert "cannot be" not in page.text and page.app.options == {"method": "cwt"}


def test_bad_spectra_are_explained_and_the_others_still_work(spectra, write_spectra, tmp_path):
    holed = spectra.copy()
    holed[0, 70], holed[1], holed[2, 2:] = np.nan, np.nan, np.nan
    page = Page(holed)
    assert "position 70" in page.text
    for number in (1, 2):
        for method in METHODS:
            page.set(Spectrum=number, Method=method)
            assert page.app.peaks.empty
    page.set(Spectrum=3)
    assert len(page.app.peaks) and "fault" not in page.text
    path = write_spectra(tmp_path / "a.csv")
    page = Page(path)
    path.unlink()
    page.set(Spectrum=1)
    assert "a.csv" in page.text and page.app.peaks.empty


def test_the_downloaded_peaks_keep_names_from_running(write_spectra, awkward_name, tmp_path):
    page = Page(write_spectra(tmp_path / "a.csv"))
    table = pd.read_csv(io.BytesIO(page.widget("Download peaks.csv").callback().read()))
    assert set(table["name"]) == {f"'{awkward_name}"}
    np.testing.assert_allclose(table["centroid"], page.app.peaks["centroid"])


def test_an_image_is_coloured_by_the_range_on_view():
    pixels = msw_flow.simulate_image(5, 4, length=1000, missing=0)
    page = Page(pixels)
    page.widget("Map the m/z range on view").clicks += 1
    images = [
        layer.data_source.data.get("image", [[]])[0]
        for figure in page.root.select({"type": Plot})
        for layer in figure.renderers
    ]
    (shown,) = (image for image in images if np.shape(image) == (4, 5))
    np.testing.assert_allclose(shown.ravel(), pixels.max("mz"), 1e-6)


def test_serving_refuses_a_taken_port_and_bad_inputs(write_spectra, tmp_path):
    path = str(write_spectra(tmp_path / "a.csv"))
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(ConfigError, match="another --port"):
        serve([path], {}, "127.0.0.1", taken.getsockname()[1], False, pytest.fail)
    (tmp_path / "bad.mzML").write_text("<mzML><run")
    for name in ("bad.mzML", "missing.csv"):
        with pytest.raises(InputError, match=name):
            serve([str(tmp_path / name)], {}, "127.0.0.1", 0, False, pytest.fail)
    with pytest.raises(ConfigError, match="ms_level"):
        serve([path], {"mslevel": 2}, "127.0.0.1", 0, False, pytest.fail)
