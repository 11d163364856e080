"""What `jsppa run` does before it starts a kernel: gather the parameters, and check them."""

import ast
import importlib.util
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import nbformat

from jsppa._cli.parameter_file import parse_yaml, read_parameters
from jsppa._cli.parameters import (
    COMPUTED,
    Kind,
    assignments,
    checked,
    kind_of,
    literal,
    parse_cell,
)
from jsppa._cli.shipped import locate


class Run(NamedTuple):
    """A notebook, the values to inject into it, and the file for its executed copy."""

    notebook: Path
    parameters: dict[str, Any]
    output: Path


def plan_run(
    notebook: str,
    params: str | None = None,
    pairs: Iterable[tuple[str, str]] = (),
    *,
    out: str | None = None,
    scheduler: str | None = None,
) -> Run:
    """Check a run, and write nothing. `pairs` override the file; `out` and `scheduler`, both."""
    path = locate(notebook, "notebooks")
    cells = _code_cells(path)
    defaults, kinds = _tagged(cells, "parameters"), _declared_kinds(cells)
    # An executed copy keeps the values that it ran with.
    given = _literals(_tagged(cells, "injected-parameters"))
    if params is not None:
        nested = [n for n in defaults if "anything" in kinds.get(n, kind_of(defaults[n]))]
        given |= read_parameters(locate(params, "params"), nested)
    for name, value in pairs:
        given[name] = parse_yaml(value, f"-p {name}") if value.startswith(("[", "{")) else value
    if out is not None and "out" in defaults:
        given["out"] = out
    if scheduler is not None:
        if "scheduler" not in defaults:
            raise ValueError(f"{path.name} has no parameter `scheduler`: leave out --scheduler")
        given["scheduler"] = scheduler

    declared = {name: value for name, value in _literals(defaults).items() if name in kinds}
    values = checked(declared | given, defaults, kinds)
    if values.get("scheduler") and importlib.util.find_spec("distributed") is None:
        raise ValueError("a scheduler needs dask, which is not installed: pip install distributed")
    folder = _folder(out or (_literals(defaults) | values).get("out"))
    if "out" in given:
        values["out"] = str(folder)
    output = folder / f"{path.stem}.ipynb"
    if output.exists() and output.samefile(path):
        raise ValueError(f"the executed copy would replace {path}: pass another folder as --out")
    return Run(path, {name: values[name] for name in given}, output)


def _folder(out: Any) -> Path:
    folder = Path(str(out or "results")).expanduser()
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"out is {str(folder)!r}, which is a file: pass a folder")
    return folder


def _code_cells(path: Path) -> list[Any]:
    try:
        cells = nbformat.read(path, as_version=4).cells
    except (ValueError, AttributeError, nbformat.ValidationError):
        raise ValueError(
            f"{path} is not a Jupyter notebook: pass an .ipynb file first, then its parameters"
        ) from None
    return [cell for cell in cells if cell.cell_type == "code"]


def _tagged(cells: list[Any], tag: str) -> dict[str, Any]:
    """What the first cell with this tag assigns."""
    sources = (cell.source for cell in cells if tag in cell.metadata.get("tags", ()))
    return assignments(next(sources, ""))


def _declared_kinds(cells: list[Any]) -> dict[str, Kind]:
    """The keywords of the notebook's call of `check_parameters`."""
    for node in (node for cell in cells for node in ast.walk(parse_cell(cell.source))):
        if isinstance(node, ast.Call) and ast.unparse(node.func).endswith("check_parameters"):
            return _literals({word.arg: literal(word.value) for word in node.keywords if word.arg})
    return {}


def _literals(values: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not COMPUTED}
