"""Programs, workflows and run folders of version 0.1.0 keep working. New things may only be added."""

import json
import shutil
from importlib.metadata import EntryPoint
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from public_surface import REQUIRED, declared, stored

import msw_flow
from msw_flow.workflow.loading import load_workflow

DATA = Path(__file__).parent / "data"
RELEASED = json.loads((DATA / "surface-0.1.0.json").read_text("utf-8"))
SHIPPED = [name for name, workflow in RELEASED["workflows"].items() if "settings" in workflow]


@pytest.fixture(scope="module")
def today():
    return json.loads(json.dumps(declared()))


def assert_kept(released, current):
    """Every name is still there, and in the same order."""
    assert [name for name in current if name in released] == released


@pytest.mark.parametrize("name", RELEASED["functions"])
def test_a_function_takes_the_same_calls(today, name):
    old = RELEASED["functions"][name]
    new = today["functions"][name]
    assert new["positional"][: len(old["positional"])] == old["positional"]
    for argument, default in old["defaults"].items():
        assert new["defaults"][argument] == default or default == REQUIRED
    added = {argument: new["defaults"][argument] for argument in new["defaults"].keys() - old["defaults"]}
    assert REQUIRED not in added.values()


def test_classes_methods_and_presets(today):
    for name, bases in RELEASED["classes"].items():
        assert_kept(bases, today["classes"][name])
    assert_kept(RELEASED["accessor"], today["accessor"])
    assert RELEASED["presets"].items() <= today["presets"].items()


def test_entry_points_still_load():
    for name, target in RELEASED["entry_points"].items():
        assert callable(EntryPoint(name, target, "").load())


def test_commands_take_the_same_arguments_and_flags(today):
    for name, old in RELEASED["commands"].items():
        new = today["commands"][name]
        assert new["positional"][: len(old["positional"])] == old["positional"]
        assert_kept(old["flags"], new["flags"])
        assert set(new["required"]) <= set(old["required"])


@pytest.mark.parametrize("part", RELEASED["yaml_keys"])
def test_yaml_keys_have_their_defaults_and_take_their_values(today, part):
    old = RELEASED["yaml_keys"][part]
    new = today["yaml_keys"][part]
    for key in old:
        assert old[key]["default"] in (new[key]["default"], REQUIRED), key
        assert_kept(old[key]["accepts"], new[key]["accepts"])
    assert REQUIRED not in [new[key]["default"] for key in new.keys() - old]


def assert_stores_as_released(name, workflow, folder):
    old = RELEASED["workflows"][name]["stored"]
    new = stored(workflow, folder)
    for part in ("stage_ids", "files", "record"):
        assert_kept(old[part], new[part])
    for result, names in old["results"].items():
        assert_kept(names, new["results"][result])


@pytest.mark.filterwarnings("ignore:The tolerance is")
@pytest.mark.parametrize("name", RELEASED["workflows"])
def test_a_copy_of_a_released_workflow_stores_the_same_names(name, tmp_path):
    copy = tmp_path / "copy.yaml"
    copy.write_text(RELEASED["workflows"][name]["text"], "utf-8")
    assert_stores_as_released(name, copy, tmp_path / "out")


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_workflow_keeps_its_ids_results_and_settings(name, tmp_path):
    assert_stores_as_released(name, name, tmp_path)
    for key, value in RELEASED["workflows"][name]["settings"].items():
        assert load_workflow(name, {key: value}).steps


@pytest.mark.parametrize(("name", "formats"), [("cohort", ()), ("imaging", ("imzml",))])
def test_saving_less_of_a_shipped_workflow_drops_the_formats_of_the_rest(name, formats):
    assert load_workflow(name, {"save": ["features"]}).outputs.formats == formats
    with pytest.raises(msw_flow.ConfigError, match="needs images"):
        load_workflow(name, {"save": ["features"], "formats": ["png"]})


def test_a_stored_run_of_format_1_opens_whole():
    run = msw_flow.open_run(DATA / "run-format-1")
    assert len(run.peaks) == run.info["counts"]["peaks"] > 0
    assert_frame_equal(run.peaks, pd.read_csv(run.folder / "peaks.csv"), check_dtype=False)
    assert run.status["status"].tolist() == ["ok", "ok"]
    heights = run["feature_matrix"].sum("feature").values
    assert heights == pytest.approx(run.peaks.groupby("spectrum").height.sum().values)
    spectra = run.open_inputs()
    assert spectra.chunks and not spectra["name"].chunks
    assert spectra.mz.values[run.peaks["index"]].tolist() == run.peaks.mz.tolist()
    again = spectra.msw.detect_peaks(**run.info["workflow"]["stages"][0]["params"]).compute()
    assert again["index"].tolist() == run.peaks["index"].tolist()
    assert [step.id for step in load_workflow(run.info["workflow"], {}).steps][-1] == "feature_matrix"


def test_a_stored_run_of_format_1_is_reported_and_explored(cli):
    folder = shutil.copytree(DATA / "run-format-1", Path("run"))
    assert cli("report", folder)[0] == 0
    text = (folder / "report.html").read_text("utf-8").split("<script")[0]
    run = msw_flow.open_run(folder)
    assert "class=fault" not in text
    assert all(name in text for name in run.status["name"])
    first = run.peaks.query("spectrum == 0")
    assert msw_flow.dashboard(run).peaks["index"].tolist() == first["index"].tolist()


def test_a_later_format_is_refused(tmp_path):
    info = json.loads((DATA / "run-format-1/run.json").read_text())
    (tmp_path / "run.json").write_text(json.dumps(info | {"format": 99}))
    with pytest.raises(msw_flow.InputError, match="Upgrade"):
        msw_flow.open_run(tmp_path)
