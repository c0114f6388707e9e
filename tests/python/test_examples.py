"""Runs the manual's Python code and the example notebook."""

import re

import nbclient
import nbformat
import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/python.md"])
def test_the_manuals_code_prints_what_it_shows(repository, capsys, page):
    pattern = r"```python\n(.*?)```\n(?:```text\n(.*?)```)?"
    blocks = re.findall(pattern, (repository / page).read_text(), re.DOTALL)
    assert blocks
    names = {}
    for code, shown in blocks:
        exec(code, names)  # noqa: S102
        assert capsys.readouterr().out == shown


def test_the_notebook_shows_tables_and_a_picture(repository):
    notebook = nbformat.read(repository / "examples/ranks.ipynb", as_version=4)
    nbclient.execute(notebook, timeout=900)
    outputs = [it for cell in notebook.cells for it in cell.get("outputs", [])]
    shown = {kind: data for output in outputs for kind, data in output.get("data", {}).items()}
    assert "<table" in shown["text/html"]
    assert "predicted rank" in shown["image/svg+xml"]
    [score] = re.findall(r"MCC ([\d.]+)", "".join(output.get("text", "") for output in outputs))
    assert float(score) > 0.9
