"""Presets: named sets of parameters for `detect_peaks`."""

from pathlib import Path
from typing import Any

from msw_flow.engine.registry import find_stage
from msw_flow.engine.stage import Stage
from msw_flow.errors import ConfigError, suggest
from msw_flow.workflow.document import read_document
from msw_flow.workflow.shipped import shipped_files


def presets() -> dict[str, Path]:
    return shipped_files("configs")


def read_preset(name: str, base: Path, stage: Stage) -> dict[str, Any]:
    """The checked parameters of one of our presets, or of a YAML file relative to `base`."""
    path = presets().get(name.lower(), base / name)
    if not path.is_file():
        raise ConfigError(f"'{name}' is neither a preset nor a file. {suggest(name, presets())}")
    document = read_document(path)
    if not isinstance(document.value, dict):
        document.fail((), "A preset is a list of 'parameter: value' lines.")
    with document.at():
        stage.parse(document.value)
    return document.value


def load_preset(name: str) -> dict[str, Any]:
    """The parameters of a preset, for `detect_peaks(**load_preset(name))`.

    Parameters
    ----------
    name
        One of the presets that `msw-flow stages` lists, or a YAML file of parameters.

    Returns
    -------
    The checked values by name.

    Examples
    --------
    >>> load_preset("massspecwavelet")["method"]
    'cwt'
    """
    return read_preset(str(name), Path.cwd(), find_stage("detect_peaks"))
