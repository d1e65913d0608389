from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted(Path(__file__).parents[2].glob("notebooks/*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_is_stored_bare_and_runs_with_its_plots(path, tmp_path):
    notebook = nbformat.read(path, 4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for cell in code:
        assert not [output.text for output in cell.outputs if output.get("name") == "stderr"]
        if ".plot." in cell.source:  # Without the extension, a plot would come out as text.
            assert any(
                "application/vnd.holoviews_exec.v0+json" in output.get("data", ()) for output in cell.outputs
            )
