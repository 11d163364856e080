import ast
import importlib.metadata
import re
import sys
import tomllib
from pathlib import Path

import nbformat
import pytest
import yaml

import jsppa
from jsppa._cli.parameters import parse_cell
from jsppa._cli.run import plan_run

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
REQUIRED = PROJECT["dependencies"] + PROJECT["optional-dependencies"]["dask"]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def test_conda_environment_is_in_step_with_pyproject():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text("utf-8"))["dependencies"]
    # A conda environment has no markers: its solver takes what the platform has.
    everywhere = [requirement for requirement in REQUIRED if ";" not in requirement]
    assert sorted(conda) == sorted([*everywhere, f"python{PROJECT['requires-python']}", "pip"])
    assert pip == {"pip": ["--editable ."]}


def test_the_version_is_the_projects():
    assert jsppa.__version__ == PROJECT["version"]


def test_colabs_pins_are_the_lowest_declared_versions():
    """So pip leaves its kernel alone, and the tests at the lowest versions run on that kernel."""
    pins = "ipython>=7.34", "ipykernel>=6.17.1", "ipywidgets>=7.7.1", "jupyter_client>=7.4.9"
    assert set(pins) <= set(REQUIRED)


def test_all_that_the_package_imports_is_declared():
    def name(requirement):
        return re.match(r"[\w-]+", requirement)[0].lower().replace("_", "-")

    modules = set()
    sources = [path.read_text("utf-8") for path in (ROOT / "jsppa").rglob("*.py")]
    for path in NOTEBOOKS:
        sources += [c.source for c in nbformat.read(path, 4).cells if c.cell_type == "code"]
    for source in sources:
        for node in ast.walk(parse_cell(source)):
            if isinstance(node, ast.Import):
                modules |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                modules.add(node.module.split(".")[0])
    homes = importlib.metadata.packages_distributions()
    declared = set(map(name, REQUIRED))
    undeclared = {
        module
        for module in modules - sys.stdlib_module_names - {"jsppa"}
        if declared.isdisjoint(map(name, homes.get(module, [module])))
    }
    assert not undeclared


@each_notebook
def test_committed_notebook_is_executed_and_small(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert any("image/png" in output.get("data", {}) for cell in code for output in cell.outputs)
    assert path.stat().st_size < 1_000_000


@each_notebook
def test_committed_notebook_is_as_make_notebooks_leaves_it(path):
    notebook = nbformat.read(path, as_version=4)
    assert notebook.metadata.keys() == {"kernelspec", "language_info"}
    assert notebook.metadata.kernelspec.name == "python3"
    for cell in notebook.cells:
        assert cell.metadata.keys() <= {"tags"}
        assert "injected-parameters" not in cell.metadata.get("tags", ())
        for output in cell.get("outputs", ()):
            assert output.output_type != "error"
            assert output.get("name") != "stderr"
            shown = {kind: v for kind, v in output.get("data", {}).items() if "image" not in kind}
            text = f"{shown} {output.get('text')}"
            assert not re.search(r"jupyter\.widget|\d%\||/(home|root|tmp|Users|work)/", text)


@each_notebook
def test_notebook_checks_its_parameters_next(path):
    code = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    (index,) = (i for i, cell in enumerate(code) if "parameters" in cell.metadata.get("tags", ()))
    assert "check_parameters(" in code[index + 1].source
    assert plan_run(str(path)).parameters == {}
