"""The manual is true: its examples run, its links lead somewhere, and its reference is current."""

import re
import shlex
from pathlib import Path

import pytest
from manual import JOBS, check_results, follow

from msw_flow.workflow.loading import load_workflow
from msw_flow.workflow.reference import reference_page

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def having(find):
    return pytest.mark.parametrize("page", [page for page in PAGES if find(page)], ids=lambda page: page.name)


def workflows(page):
    return [text for text in blocks(page, "yaml") if re.search("^stages:", text, re.M)]


def links(page):
    return re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))


@pytest.fixture
def succeed(cli):
    def run(arguments):
        status, printed = cli(*arguments)
        assert status == 0, printed
        assert "Warning" not in printed

    return run


@pytest.mark.parametrize("page", JOBS, ids=lambda page: page.name)
def test_a_job_gives_what_its_page_shows(page, succeed):
    follow(page, succeed)
    check_results(page)


@pytest.mark.parametrize("page", JOBS, ids=lambda page: page.name)
def test_the_flags_that_a_job_suggests_are_accepted(page, succeed, monkeypatch):
    started = []
    monkeypatch.setattr("msw_flow.cli.running.run_in_terminal", lambda *call: started.append(call))
    text = page.read_text("utf-8")
    (command,) = re.findall(r"^msw-flow (.* -o .*)", text, re.M)
    suggestions = re.findall(r"`(--.+?)`", text.partition("## If that is not")[2])
    for flags in suggestions:
        succeed(shlex.split(f"{command} {flags}"))
    assert len(started) == len(set(map(repr, started))) == len(suggestions) > 0


def test_the_commands_after_installing(succeed):
    follow(ROOT / "docs/install.md", succeed)
    assert Path("demo/report.html").exists()
    assert Path("examples/scans.mzML").exists()


@having(lambda page: page not in JOBS and blocks(page, "python"))
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(page, "python")), page.name, "exec"), {"__name__": "example"})


@having(workflows)
def test_workflow_examples_are_valid(page, tmp_path):
    for text in workflows(page):
        (tmp_path / "job.yaml").write_text(text)
        assert load_workflow(tmp_path / "job.yaml", {"inputs": "spectra"}).steps


@having(links)
def test_links(page):
    for path, anchor in links(page):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles]


def test_the_reference_page_is_current():
    assert (ROOT / "docs/reference.md").read_text("utf-8") == reference_page()
