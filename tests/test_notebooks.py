"""Every notebook runs from top to bottom, in a Jupyter kernel of its own."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NBS = Path(__file__).parents[1] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def markdown_outputs(notebook):
    outputs = (output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", []))
    return [data["text/markdown"] for data in outputs if "text/markdown" in data]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.relative_to(NBS).with_suffix("").as_posix())
def test_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    stored = markdown_outputs(notebook)
    resources = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, timeout=600, resources=resources, shutdown_kernel="immediate").execute()
    if path.stem in ("index", "api"):  # their text is made from the code and the tables
        assert markdown_outputs(notebook) == stored, "run `make outputs`"
