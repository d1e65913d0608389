"""A Python call, a lazy call and a run give the same, and none does more work than it must."""

import tracemalloc
import warnings
from collections import Counter

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client

import msw_flow
from msw_flow.engine.chunks import merged
from msw_flow.engine.stage import Stage
from msw_flow.readers.catalog import Catalog
from msw_flow.stages import BUILT_IN
from msw_flow.workflow.loading import load_workflow

pytestmark = pytest.mark.filterwarnings("ignore::msw_flow.MswFlowWarning")

SYNC = {"scheduler": "sync"}
DETECT = {"id": "peaks", "stage": "detect_peaks", "params": {"method": "cwt"}}

# The stages that others take their inputs from, and those that need parameters. The rest get their defaults.
FIRST = [
    {"id": "normalized", "stage": "normalize"},
    {"cwt": {"scales": [1, 2, 4, 8, 16, 32]}},
    "local_maxima",
    "ridges",
    {"id": "from_ridges", "stage": "peaks"},
    {"id": "classic", "stage": "detect_peaks", "params": {"method": "cwt"}},
    {"stage": "refine"},
    {"id": "peaks", "stage": "detect_peaks"},
    "fit_peaks",
    "fitted_curves",
    "study_design",
    "common_axis",
    "group_peaks",
    "match_calibrants",
    {"feature_matrix": {"fill": "spectra"}},
    "feature_images",
]
PARAMETERS = {
    "annotate_peaks": {"compounds": {"insulin": 5733.5}},
    "ion_images": {"mz": [3000, 9000]},
    "mean_spectrum": {"by": "region"},
    "resample": {"step": 20},
}


def every_stage():
    first = [entry for entry in FIRST if not isinstance(entry, str) or entry in BUILT_IN]
    workflow = {"inputs": {"simulate": {"image": [4, 3], "length": 1500, "peaks": 6}}, "stages": first}
    steps = load_workflow(workflow, {}).steps
    latest = {step.stage.gives: step.id for step in steps} | {"peaks": "peaks"}
    for name in sorted(BUILT_IN.keys() - {step.name for step in steps}):
        inputs = {role: latest[kind] for role, kind in getattr(msw_flow, name).takes.items()}
        first.append({"stage": name, "input": inputs, "params": PARAMETERS.get(name, {})})
    ids = [step.id for step in load_workflow(workflow, {}).steps]
    return workflow | {"outputs": {"save": ids}, "execution": SYNC | {"chunk_memory": 4}}


def assert_same(found, expected):
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, rtol=1e-9)
    else:
        xr.testing.assert_allclose(found, expected, rtol=1e-9)
        assert isinstance(expected, xr.Dataset) or found.name == expected.name
    np.testing.assert_equal(found.attrs, expected.attrs)


@pytest.fixture(scope="module")
def three_ways(tmp_path_factory):
    workflow = every_stage()
    with warnings.catch_warnings(), dask.config.set(SYNC):
        warnings.simplefilter("ignore", msw_flow.MswFlowWarning)
        run = msw_flow.run_workflow(workflow, tmp_path_factory.mktemp("every"))
        image = msw_flow.simulate_image(4, 3, length=1500, peaks=6)
        eager = {None: None, "spectra": image.assign_coords(source=("spectrum", ["simulated"] * len(image)))}
        steps = load_workflow(workflow, {}).steps
        for step in steps:
            eager[step.id] = step.stage(*map(eager.get, step.inputs), **dict(step.options))
        return steps, eager, run, msw_flow.build_workflow(workflow)


@pytest.mark.parametrize("name", BUILT_IN)
def test_every_stage_gives_the_same_values_and_attributes_in_every_way(three_ways, name):
    steps, eager, run, lazy = three_ways
    step = next(step for step in steps if step.name == name)
    assert run.info["counts"]["chunks"] >= 4
    assert f": {name}(" in eager[step.id].attrs["history"].splitlines()[-1]
    assert_same(run[step.id], eager[step.id])
    assert dask.is_dask_collection(lazy[step.id])
    assert_same(lazy[step.id].compute(scheduler="sync"), eager[step.id])


def test_a_built_workflow_is_lazy_and_has_the_peaks_of_the_run(no_compute, plate, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = {"inputs": str(plate / "s0*.csv"), "chunk_memory": 4}
    with no_compute():
        built = dict(msw_flow.build_workflow("five-stages", settings))
    assert list(built) == ["smoothed", "coefficients", "maxima", "ridges", "peaks"]
    assert all(map(dask.is_dask_collection, built.values())) and not list(tmp_path.iterdir())
    assert built["peaks"].npartitions == len(built["coefficients"].chunks[0]) > 1
    fused = msw_flow.run_workflow("five-stages", "out", settings=settings | {"save": []})
    assert_same(built["peaks"].compute(), fused.peaks)


def test_history_survives_a_mean(tmp_path):
    job = {"inputs": {"simulate": {"length": 600}}, "stages": ["smooth_dwt", "mean_spectrum"]}
    history = msw_flow.run_workflow(job, tmp_path)["mean_spectrum"].history
    assert [line.split(": ")[1] for line in history.splitlines()][-2:] == ["smooth_dwt()", "mean_spectrum()"]


@pytest.mark.parametrize("megabytes", [128, 0.001], ids=["among others", "alone in its chunk"])
def test_a_failed_spectrum_has_no_ridges(spectrum_file, tmp_path, megabytes):
    for k in range(3):
        spectrum_file(tmp_path / f"s{k}.csv", [500], seed=k)
    with (tmp_path / "s1.csv").open("a") as file:
        file.write("2501,inf\n2502,1\n")
    job = {"inputs": tmp_path / "*.csv", "stages": ["cwt", "local_maxima", "ridges"]}
    ridges = msw_flow.run_workflow(job, tmp_path / "out", settings={"chunk_memory": megabytes})["ridges"]
    assert set(ridges.load().msw.ridge_table()["spectrum"]) == {0, 2}
    assert ridges["ridge_count"][1] == 0 and ridges["coefficient"][1].isnull().all()


def test_growing_states_are_copied_a_few_times_and_kept_in_order():
    copied = []

    def join(earlier, later):
        copied.append(len(earlier["rows"]) + len(later["rows"]))
        return {"rows": np.concatenate([earlier["rows"], later["rows"]])}

    chunks = np.split(np.arange(5000), np.sort(np.random.default_rng(0).integers(0, 5000, 999)))
    state = merged(msw_flow.Reduction(join, None, None), ({"rows": rows} for rows in chunks))
    assert state["rows"].tolist() == list(range(5000))
    assert sum(copied) < 15 * 5000  # One by one, it would be 500 times.


def test_states_of_one_size_do_not_pile_up():
    merges = []

    def add(earlier, later):
        merges.append(1)
        return {"sum": earlier["sum"] + later["sum"]}

    def states():
        for k in range(50):
            assert len(merges) >= k - 1
            yield {"sum": np.ones(4)}

    assert merged(msw_flow.Reduction(add, None, None), states())["sum"].tolist() == [50] * 4


@pytest.fixture
def applied(monkeypatch):
    """How many spectra each stage was given, the "most" at a time, and how many were read ("load")."""
    counts, apply, load = Counter(), Stage.apply, Catalog.load

    def counted(self, inputs, options):
        counts[self.name] += inputs[0].sizes["spectrum"]
        counts["most"] = max(counts["most"], inputs[0].sizes["spectrum"])
        return apply(self, inputs, options)

    def loaded(self, width=None):
        counts["load"] += len(self)
        return load(self, width)

    monkeypatch.setattr(Stage, "apply", counted)
    monkeypatch.setattr(Catalog, "load", loaded)
    return counts


@pytest.mark.parametrize("last", ["mean_spectrum", "quality"])
def test_resampling_keeps_to_the_budget(plate, tmp_path, applied, last):
    stages = [{"resample": {"start": 1000, "stop": 2500, "step": 0.015}}, last]  # 0.8 MB for each spectrum.
    job = {"inputs": plate, "stages": stages, "execution": SYNC | {"chunk_memory": 6}}
    msw_flow.run_workflow(job, tmp_path / "warm", settings={"inputs": str(plate / "s0[01].csv")})
    tracemalloc.start()
    run = msw_flow.run_workflow(job, tmp_path / "out")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert applied["most"] == 2 and peak < 20e6
    if last == "mean_spectrum":
        assert run[last]["averaged"].values.tolist() == [40]
        assert run.info["counts"]["chunks"] == 4  # Not 20, each with a state as long as the axis.


def test_a_pass_that_needs_only_tables_reads_no_spectra(plate, tmp_path, applied):
    stages = ["normalize", DETECT, "group_peaks", "match_calibrants", "recalibrate", "recalibrate_peaks"]
    stages += [{"id": "features", "stage": "group_peaks"}, "assign_peaks", "feature_matrix"]
    run = msw_flow.run_workflow({"inputs": plate, "stages": stages, "execution": SYNC}, tmp_path)
    assert run["feature_matrix"].notnull().sum() == 80
    assert applied["load"] == applied["normalize"] == applied["detect_peaks"] == 40
    assert applied["recalibrate"] == 0


def test_a_lazy_export_detects_at_most_twice(plate, tmp_path, applied):
    spectra = msw_flow.open_spectra(plate, chunks=1)
    peaks = spectra.msw.detect_peaks(method="cwt")
    features = spectra.msw.group_peaks(peaks)
    assigned = spectra.msw.assign_peaks(peaks, features[features["frequency"] > 0.5])
    with dask.config.set(SYNC):
        msw_flow.write_mzml(assigned, spectra, tmp_path / "peaks.mzML")
    assert applied["detect_peaks"] == 2 * 40
    assert (tmp_path / "peaks.mzML").read_text().count('defaultArrayLength="2"') == 40


def test_a_wide_matrix_is_compact_and_whole(plate, tmp_path, monkeypatch):
    bins = np.linspace(1000, 2500, 2000).tolist()
    stages = [
        DETECT,
        {"group_peaks": {"bins": bins}},
        {"feature_matrix": {"fill": "spectra", "value": "intensity"}},
    ]
    run = msw_flow.run_workflow({"inputs": plate, "stages": stages}, tmp_path / "a")
    assert (run.folder / "feature_matrix.parquet").stat().st_size < 2 * 40 * 2000 * 8
    table = pd.read_parquet(run.folder / "feature_matrix.parquet")
    np.testing.assert_array_equal(table.iloc[:, -2000:], run["feature_matrix"])
    pd.testing.assert_frame_equal(pd.read_csv(run.folder / "feature_matrix.csv"), table, check_dtype=False)
    monkeypatch.setattr("msw_flow.workflow.matrices._ROW_GROUP_CELLS", 30_000)
    msw_flow.run_workflow({"inputs": plate, "stages": stages}, tmp_path / "b")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "b/feature_matrix.parquet"), table)


def test_tasks_bear_the_names_of_their_stages(plate, tmp_path):
    job = {
        "inputs": plate / "s0[01].csv",
        "stages": ["cwt", "local_maxima", "ridges", "peaks", "group_peaks"],
    }
    with Client(processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
        msw_flow.run_workflow(job, tmp_path)
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert set(names) == {"list_spectra", "cwt+local_maxima+ridges+peaks+group_peaks", "group_peaks"}
