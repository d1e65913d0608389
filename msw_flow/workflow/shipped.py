"""The YAML files that come with the package: workflows, and presets of parameters."""

from os import PathLike
from pathlib import Path

from msw_flow.errors import ConfigError, suggest

_PACKAGE = Path(__file__).parents[1]


def shipped_files(folder: str) -> dict[str, Path]:
    """The files of `configs` or `workflows`, by name."""
    # A wheel carries the folder inside the package; a checkout has it at the top.
    home = _PACKAGE if (_PACKAGE / folder).is_dir() else _PACKAGE.parent
    return {path.stem: path for path in sorted((home / folder).glob("*.yaml"))}


def shipped_workflow(name: str) -> Path:
    workflows = shipped_files("workflows")
    if name.lower() not in workflows:
        raise ConfigError(f"No shipped workflow is called '{name}'. {suggest(name, workflows)}")
    return workflows[name.lower()]


def find_workflow(given: str | PathLike[str]) -> tuple[Path, Path]:
    """The file that `given` names, and the folder that its paths start from.

    The user's own file comes first. A folder does not count: results are often named after their workflow.
    """
    path = Path(given)
    if path.exists() and not path.is_dir():
        return path, path.absolute().parent
    workflows = shipped_files("workflows")
    if str(path).lower() in workflows:
        return shipped_workflow(str(path)), Path.cwd()
    if path.stem.lower() in workflows:
        remedy = f"For the shipped workflow, give its name alone: {path.stem.lower()}"
    elif path.is_dir():
        remedy = f"Name the workflow before the inputs: a YAML file, or one of {', '.join(workflows)}."
    elif path.suffix:
        remedy = "Check the path."
    else:
        remedy = f"Nor is it a shipped workflow. {suggest(path.name, workflows)}"
    problem = "It is a folder" if path.is_dir() else "No such file"
    raise ConfigError(f"{path}: {problem}. {remedy}")


def purpose(path: Path) -> str:
    """The first sentence of the comment that a shipped file opens with."""
    opening = path.read_text("utf-8").partition("\n#\n")[0]
    text = " ".join(line.removeprefix("#").strip() for line in opening.splitlines() if line.startswith("#"))
    return text.partition(". ")[0].rstrip(".") + "."
