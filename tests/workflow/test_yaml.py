"""Workflow files: their forms, their errors, and `--set`."""

import json
import re

import jsonschema
import pytest
import yaml

from msw_flow import ConfigError
from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.overrides import parse_settings
from msw_flow.workflow.plan import make_plan
from msw_flow.workflow.presets import presets
from msw_flow.workflow.schema import workflow_schema

GOOD = """\
# Réglages
inputs: données/*.csv
stages:
  - smooth_dwt
  - id: peaks
    stage: detect_peaks
    params:
      method: cwt
      relative_amplitude: 1e-3
outputs:
  folder: out
"""


@pytest.fixture
def load(tmp_path):
    def call(text, *settings):
        path = tmp_path / "job.yaml"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_workflow(path, parse_settings(list(settings)))

    return call


def test_paths_are_relative_to_the_file_and_a_list_is_a_chain(load, tmp_path):
    workflow = load(GOOD)
    assert workflow.inputs == (str(tmp_path / "données/*.csv"),)
    assert workflow.outputs.folder == str(tmp_path / "out")
    assert [step.inputs for step in workflow.steps] == [("spectra",), ("smooth_dwt",)]
    assert workflow.steps[1].options.relative_amplitude == 0.001


@pytest.mark.parametrize(
    "saved",
    [
        *(GOOD.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(GOOD.replace("\n", end) for end in ("\r\n", "\r", " \t\n", "\n\n")),
        f"---\n{GOOD}---\n",
        GOOD.replace(" ", "\xa0"),
        GOOD.replace("données/", "données\\"),
        GOOD.rstrip(),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not Unicode")
def test_a_file_as_people_save_it_equals_the_clean_one(load, saved):
    assert load(saved) == load(GOOD)


def test_the_filled_in_workflow_is_the_same_workflow_and_fits_the_schema(load):
    workflow, schema = load(GOOD), workflow_schema()
    assert load(json.dumps(workflow.as_dict())) == workflow
    jsonschema.validate(workflow.as_dict(), schema)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(yaml.safe_load(GOOD.replace("relative_", "relatve_")), schema)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("outputs", "ouputs", "line 10: Unknown key 'ouputs'. Did you mean 'outputs'?"),
        ("folder", "foldr", "line 11: Unknown parameter 'foldr'. Did you mean 'folder'?"),
        ("relative_amplitude", "relative_amplitud", "line 9: Unknown parameter 'relative_amplitud'. Did you"),
        ("1e-3", "7", "line 9: relative_amplitude cannot be 7"),
        ("1e-3", "0,01", "line 9: relative_amplitude cannot be '0,01'"),
        ("smooth_dwt", "smoth_dwt", "line 4: Unknown stage 'smoth_dwt'. Did you mean 'smooth_dwt'?"),
        ("smooth_dwt", "smooth_dwt:\n      levls: 3", "line 5: Unknown parameter 'levls'"),
        ("smooth_dwt", "smooth_dwt:\n    levels: 3", "line 4: Indent the parameters of smooth_dwt"),
        (
            "relative_amplitude: 1e-3",
            "scales: 1:64",
            "line 9: scales cannot be '1:64': it should be a valid number",
        ),
        ("id: peaks", "preset: seldi", "line 5: The preset is for method 'auto'"),
        ("smooth_dwt", "ridges", "line 4: ridges needs maxima"),
        ("id: peaks", "id: ../x", "line 5: The id '../x' must be a word"),
        ("id: peaks", "id: smooth_dwt", "line 5: The id 'smooth_dwt' is taken"),
        ("id: peaks", "input: smooth", "line 5: No earlier stage has the id 'smooth'. Did you mean"),
        (
            "id: peaks",
            "preset: seldy",
            "line 5: 'seldy' is neither a preset nor a file. Did you mean 'seldi'?",
        ),
        ("folder: out", "save: [peak]", "line 11: No stage has the id 'peak'"),
        ("relative_amplitude: 1e-3", "method: dwt", "line 9: 'method' is given twice"),
        ("1e-3", "", "line 9: relative_amplitude has no value"),
        (GOOD, f"```yaml\n{GOOD}```", "Remove the backticks"),
        ("  folder", "\tfolder", "Indent with spaces"),
        ("out\n", "!!python/object/apply:os.getcwd []\n", "line 11: The tag 'python/object/apply:os.getcwd'"),
        ("inputs: données/*.csv", "", "needs 'inputs'"),
        (GOOD, "", "needs 'stages'"),
        (GOOD, "&a [*a]", "expands to more than"),
    ],
)
def test_an_error_gives_the_file_the_line_and_the_remedy(load, old, new, message):
    with pytest.raises(ConfigError, match=f"job.yaml.*{re.escape(message)}"):
        load(GOOD.replace(old, new))


def test_merged_parameters_give_way_to_earlier_ones_and_to_their_own(load):
    merged = "{<<: [{start: 1, stop: 2}, {stop: 3, step: 4}], start: 0.5}"
    (step,) = load(f"inputs: plate\nstages:\n  - resample: {merged}").steps
    assert (step.options.start, step.options.stop, step.options.step) == (0.5, 2, 4)


def test_aliases_cannot_blow_a_file_up(load):
    levels = [f"k{k}: &k{k} [{', '.join([f'*k{k - 1}'] * 10)}]" for k in range(1, 12)]
    with pytest.raises(ConfigError, match="expands to more than"):
        load("\n".join(["k0: &k0 x", *levels]))


@pytest.mark.parametrize("key", ["max_gap", "peaks.max_gap", "stages.peaks.params.max_gap"])
def test_set_reaches_a_parameter(load, key):
    assert load(GOOD, f"{key}=7").steps[1].options.max_gap == 7


def test_set_takes_paths_from_the_current_folder(load, tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    inputs = load(GOOD, "inputs=*.txt", "inputs=a: #1.csv").inputs
    assert inputs == (str(tmp_path / "here/*.txt"), str(tmp_path / "here/a: #1.csv"))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("max_gap", "key=value"),
        ("max_gap=-1", "--set max_gap: max_gap cannot be -1"),
        ("peak.max_gap=1", "Did you mean 'peaks'"),
        ("wavelet=haar", "smooth_dwt.wavelet or peaks.wavelet"),
    ],
)
def test_a_wrong_setting(load, setting, message):
    with pytest.raises(ConfigError, match=message):
        load(GOOD, setting)


@pytest.mark.parametrize("name", presets())
def test_a_preset_gives_way_to_params(load, name):
    options = (
        load(f"inputs: x\nstages: [{{stage: detect_peaks, preset: {name}, params: {{shape: false}}}}]")
        .steps[0]
        .options
    )
    assert (
        options.model_dump(mode="json").items()
        >= (yaml.safe_load(presets()[name].read_text()) | {"shape": False}).items()
    )


@pytest.mark.parametrize(
    ("ridges", "more", "steps"),
    [
        ("{max_gap: 2}", "", ["detect_peaks"]),
        ("{max_gap: 2}", "outputs: {save: [cwt]}", ["cwt", "local_maxima", "ridges", "peaks"]),
        ("{max_gap: 2, level_step: 2}", "", ["cwt", "local_maxima", "ridges", "peaks"]),
    ],
)
def test_the_chain_fuses_unless_an_intermediate_is_needed(load, ridges, more, steps):
    plan = make_plan(load(f"inputs: x\nstages: [cwt, local_maxima, ridges: {ridges}, peaks]\n{more}"))
    assert [step.name for step in plan.steps.values()] == steps
    assert [dict(step.options).get("max_gap") for step in plan.steps.values()].count(2) == 1
