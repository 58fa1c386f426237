import nbformat
import pymc as pm
from nbclient import NotebookClient

import bafta_pymc as bp

CELLS = [
    "import warnings; import bafta_pymc; from bafta_pymc.errors import warn",
    "with warnings.catch_warnings(record=True) as caught:\n    warn('caught')\nprint(len(caught))",
    "warnings.simplefilter('always'); warn('<b>x</b>'); warn('<b>x</b>')",
    "warn('<b>x</b>'); warnings.warn('from elsewhere')",
]


def test_notes_show_once_a_cell_as_text_and_can_still_be_caught():
    notebook = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, CELLS)])
    NotebookClient(notebook, timeout=120).execute()
    _, [caught], [note], [again, other] = (cell.outputs for cell in notebook.cells)
    assert caught.text == "1\n"
    assert note.data["text/plain"] == again.data["text/plain"] == "Note: <b>x</b>"
    assert "&lt;b&gt;x" in note.data["text/html"]
    assert "UserWarning: from elsewhere" in other.text


def test_without_graphvizs_program_the_graph_is_text(monkeypatch):
    with pm.Model(coords={"<i>": [1, 2]}) as model:
        pm.Poisson("y", pm.Deterministic("twice", 2 * pm.Exponential("rate", 1)), observed=[1, 2], dims="<i>")
    monkeypatch.setenv("PATH", "")
    shown = bp.graph(model)._repr_mimebundle_()
    assert set(shown["text/plain"].splitlines()) == {
        "rate ~ Exponential",
        "twice = f(rate)",
        "y[<i>] ~ Poisson (observed), given twice",
    }
    assert "y[&lt;i&gt;]" in shown["text/html"]
