"""Follows the manual's pages as a reader would: each command and each piece of Python, in order.

Run as a script in an empty folder, it follows the four jobs with the installed `msw-flow`. That tries a
wheel, and leaves the pictures that docs/pictures keeps.
"""

import re
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

DOCS = Path(__file__).parent.parent / "docs"
JOBS = [DOCS / f"{name}.md" for name in ("centroid", "fingerprint", "plate", "image")]

_EXCERPT = re.compile(r"^Some rows and columns of `(.+)`, rounded:\n\n((?:\|.*\n)+)", re.M)
_MZ_TOLERANCE = 5e-4  # Relative. A twentieth of the widest examples' peak width.
_VALUE_TOLERANCE = (
    0.25  # Relative. The excerpts are there to be recognised, and hold no method to its digits.
)


def follow(page, run_command):
    """Do what the page says, in the current folder. `run_command` gets the arguments of each `msw-flow`."""
    names = {"__name__": "example"}
    for language, code in re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
            continue
        for line in code.splitlines():
            if line.startswith("msw-flow "):
                run_command(shlex.split(line, comments=True)[1:])


def _cells(line):
    return [cell.strip() for cell in line.strip("|").split("|")]


def check_results(page):
    """The pictures and the rows that a job's page shows are among what following it has made."""
    text = page.read_text("utf-8")
    pictures = re.findall(r"\]\(pictures/(.+)\)", text)
    excerpts = _EXCERPT.findall(text)
    assert pictures and excerpts, f"{page.name} must show a picture and a table"
    for name in pictures:
        assert Path(name).read_bytes().startswith(b"\x89PNG")
    for path, excerpt in excerpts:
        header, _, *rows = map(_cells, excerpt.splitlines())
        table = pd.read_csv(path)[header]
        for row in rows:
            _check_row(table, row, f"{page.name} shows {row}")


def _check_row(table, row, claim):
    """The first column is the m/z by which the row is found."""
    mz = float(row[0])
    nearest = table.loc[table.iloc[:, 0].sub(mz).abs().idxmin()]
    assert np.isclose(nearest.iloc[0], mz, rtol=_MZ_TOLERANCE), f"{claim}, but {nearest.tolist()} is nearest"
    for shown, value in zip(row[1:], nearest.iloc[1:], strict=True):
        if re.fullmatch(r"[\d.]+", shown):
            last_digit = 10.0 ** -len(shown.partition(".")[2])
            agrees = np.isclose(value, float(shown), rtol=_VALUE_TOLERANCE, atol=last_digit / 2)
        else:
            agrees = str(value) == shown
        assert agrees, f"{claim}, but the file has {nearest.tolist()}"


if __name__ == "__main__":
    for job in JOBS:
        follow(job, lambda arguments: subprocess.run(["msw-flow", *arguments], check=True))
        check_results(job)
