"""Run a notebook under plain papermill, and fetch what it computed."""

import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import nbformat

FOLDER = Path(__file__).parents[1] / "notebooks"


def papermill(source, folder, parameters):
    options = [str(word) for name, value in parameters.items() for word in ("-p", name, value)]
    return subprocess.run(
        [sys.executable, "-m", "papermill", str(source), "out.ipynb", *options],
        cwd=folder,
        # An empty data folder, so that "python3" is this environment's kernel.
        env=os.environ | {"JUPYTER_DATA_DIR": str(folder)},
        capture_output=True,
        text=True,
        timeout=600,
    )


def with_answers(name, folder, then=""):
    """Copy a notebook, with a last cell that runs `then` and checks its exercises' answers."""
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    find = f"import sys\nsys.path.append({str(Path(__file__).parent)!r})"
    check = f"import answers\nanswers.check({name!r}, globals())"
    notebook.cells.append(nbformat.v4.new_code_cell(f"{then}\n{find}\n{check}"))
    nbformat.write(notebook, folder / "in.ipynb")
    return folder / "in.ipynb"


def run(name, folder, expressions, then="", **parameters):
    """Execute a notebook. Return the `expressions` as they are at its end, its text and images.

    The code `then` runs in its kernel before they are taken. A wrong answer fails the run.
    """
    values = ", ".join(f"{word.split('.')[-1]}={word}" for word in expressions.split())
    save = f"import pickle\nwith open('values', 'wb') as f: pickle.dump(dict({values}), f)"
    done = papermill(with_answers(name, folder, f"{then}\n{save}"), folder, parameters)
    assert done.returncode == 0, done.stderr
    outputs = outputs_of(nbformat.read(folder / "out.ipynb", as_version=4))
    text = "\n".join(o.get("text") or o.get("data", {}).get("text/markdown", "") for o in outputs)
    assert "Warning" not in text
    found = pickle.loads((folder / "values").read_bytes())
    return SimpleNamespace(**found, text=text, images=count_images(outputs))


def outputs_of(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def count_images(outputs):
    return sum("image/png" in output.get("data", {}) for output in outputs)
