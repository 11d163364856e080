"""Execute notebooks with their defaults, and save them in place, fit to commit.

    python scripts/refresh_notebooks.py [NOTEBOOK ...]

With no names it does them all. A notebook that fails is left as it was.
"""

import contextlib
import sys
import tempfile
from pathlib import Path

import nbformat

from jsppa._cli.execute import NotebookError, execute
from jsppa._cli.shipped import locate, shipped

WIDGET = "application/vnd.jupyter.widget-view+json"
METADATA = {
    "kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"},
    "language_info": {"name": "python", "pygments_lexer": "ipython3"},
}


def refresh(path: Path) -> None:
    """Execute one notebook in an empty folder, so that it resumes nothing and leaves nothing."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        executed = Path(folder, "executed.ipynb")
        execute(path, {}, executed)
        notebook = nbformat.read(executed, as_version=4)
    notebook.metadata = nbformat.from_dict(METADATA)
    for cell in notebook.cells:
        tags = cell.metadata.get("tags")
        cell.metadata = nbformat.from_dict({"tags": tags} if tags else {})
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if is_lasting(output)]
            for output in cell.outputs:
                if "image/png" in output.get("data", {}):  # A widget's picture is there twice.
                    output.data.pop("text/html", None)
    nbformat.write(notebook, path)


def is_lasting(output: nbformat.NotebookNode) -> bool:
    """Of a widget, only a picture lasts. Standard error has progress bars, and warnings' paths."""
    return WIDGET not in output.get("data", {}) and output.get("name") != "stderr"


if __name__ == "__main__":
    for name in sys.argv[1:] or shipped("notebooks"):
        try:
            refresh(locate(name, "notebooks").resolve())
        except (NotebookError, ValueError) as error:
            sys.exit(f"{name}: {error}")
