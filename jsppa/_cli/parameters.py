"""A notebook's parameters: the same checks inside its kernel and, before that, in `jsppa run`."""

import ast
import contextlib
import dataclasses
import itertools
import math
import numbers
import os
import re
from collections.abc import Callable, Collection, Mapping
from typing import Any

from jsppa._model.checks import one_of, positive_number, suggestion, whole_number
from jsppa._scenario import D2DScenario, Scenario

Kind = str | tuple[str, ...] | list[str]

# Stands for a default that is not a literal, and so is known only to the kernel.
COMPUTED: Any = object()

_NONE = ("", "~", "none", "null")
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def check_parameters(namespace: dict[str, Any], /, **kinds: Kind) -> None:
    """Check a notebook's parameters, and replace them with clean values.

    Call it in the first code cell after the one tagged `parameters`:

        # The cell tagged "parameters": literals only.
        powers_dbm = [30, 40, 46]
        cells = 7
        drops = 20
        seed = 0
        tol = 1e-4
        out = "results"
        scheduler = None

        # The next cell.
        jsppa.check_parameters(
            globals(),
            powers_dbm="list of Scenario.pmax_dbm",
            cells="Scenario.cells",
            drops="count",
            seed="whole",
            tol="positive",
            out="text",
            scheduler="text or None",
        )

    A name that papermill injects and the notebook lacks is refused with a suggestion. Text such
    as "1e-4" becomes a number, and one value becomes a list of one. `jsppa run` reads this call
    from the notebook and makes the same checks before it starts a kernel, so write the kinds as
    literals. Its `--out` sets the parameter `out`, the folder for the notebook's files, and
    `--scheduler` sets `scheduler`, the address of a dask scheduler.

    Args:
        namespace: The notebook's ``globals()``.
        kinds: What each parameter must be. An injected one that is left out must be like its
            default: a number, text, a flag or a list of them.

            - "number", "positive": a finite number; one above zero.
            - "whole", "count": a whole number from 0; from 1.
            - "text", "flag": a string; True or False.
            - "Scenario.FIELD": what Scenario takes there, given the other such parameters.
              Likewise "D2DScenario.FIELD".
            - "list of KIND", "KIND or None".
            - A tuple of words: one of them. A list of words: a list of some of them.

    Raises:
        ValueError: A name or a value is wrong. The message names it, and the cure.
    """
    for name in kinds.keys() - namespace.keys():
        raise ValueError(f"{name} is not set: give it a default in the `parameters` cell")
    defaults, injected = _injected(namespace.get("In", ()), kinds)
    values = {name: namespace[name] for name in [*injected, *kinds]}
    namespace.update(checked(values, dict.fromkeys(kinds) | defaults, kinds))


def checked(
    values: Mapping[str, Any], defaults: Mapping[str, Any], kinds: Mapping[str, Kind]
) -> dict[str, Any]:
    """Clean `values` for a notebook that has these defaults and has declared these kinds."""
    for name in values:
        if name not in defaults:
            raise ValueError(
                f"{name!r:.60} is not a parameter of this notebook: {suggestion(name, defaults)}"
            )
    clean = {
        name: _convert(name, value, kinds.get(name) or kind_of(defaults[name]))
        for name, value in values.items()
    }
    for recipe in Scenario, D2DScenario:
        _check_scenario(recipe, clean, kinds)
    return clean


def assignments(source: str) -> dict[str, Any]:
    """The names that a cell assigns, each with its literal value or COMPUTED."""
    values = {}
    for statement in parse_cell(source).body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value is not None:
            targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
            for target, node in ((t, node) for t in targets for node in ast.walk(t)):
                if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                    values[node.id] = literal(statement.value) if node is target else COMPUTED
    return values


def parse_cell(source: str) -> ast.Module:
    """A cell's syntax tree, without its magics. It is empty if the cell is not Python."""
    for text in (source, re.sub(r"(?m)^(\s*)[%!].*", r"\1pass", source)):
        with contextlib.suppress(SyntaxError, ValueError):
            return ast.parse(text)
    return ast.parse("")


def literal(node: ast.expr) -> Any:
    """The value of a literal, or COMPUTED."""
    try:
        return ast.literal_eval(node)
    except (ValueError, TypeError):
        return COMPUTED


def _injected(history: Collection[str], kinds: Mapping[str, Kind]) -> tuple[dict, list[str]]:
    """Find papermill's cell among those that have run: the defaults before it, and its names."""
    for before, cell in reversed(list(itertools.pairwise(history))):
        defaults = assignments(before) if cell.startswith("# Parameters\n") else {}
        # People head their own cell so too, but then the defaults do not come just before it.
        if defaults and (not kinds or defaults.keys() & kinds.keys()):
            return defaults, [n for n in assignments(cell) if not n.startswith("PAPERMILL_")]
    return {}, []


def kind_of(default: Any) -> str:
    """The widest kind that a default suggests."""
    if isinstance(default, list | tuple):
        kinds = {kind_of(item).removesuffix(" or None") for item in default}
        kind = f"list of {kinds.pop() if len(kinds) == 1 else 'anything'}"
    else:
        kind = {bool: "flag", int: "number", float: "number", str: "text"}.get(type(default), "")
    return f"{kind} or None" if kind else "anything"


def _convert(name: str, value: Any, kind: Kind) -> Any:
    if isinstance(value, str):
        value = value.strip()
    if isinstance(kind, tuple):
        return one_of(name, value, kind)
    if isinstance(kind, list):
        return _list(name, value, tuple(kind))
    if kind.endswith(" or None"):
        return None if _is_none(value) else _convert(name, value, kind.removesuffix(" or None"))
    if kind.startswith("list of "):
        return _list(name, value, kind.removeprefix("list of "))
    if kind.startswith(("Scenario.", "D2DScenario.")):
        return _anything(name, _unquoted(value))
    if kind not in _KINDS:
        raise ValueError(f"the kind of {name} is {kind!r}: {suggestion(kind, _KINDS)}")
    return _KINDS[kind](name, value)


def _list(name: str, value: Any, kind: Kind) -> list[Any]:
    # papermill injects tuples, arrays and the lists of its -p option as text.
    if isinstance(value, str) and (inside := re.fullmatch(r"[\[(]([^\[\]()]*)[\])]", value)):
        words = inside[1].split("," if "," in inside[1] else None)
        value = [word.strip().strip("'\"") for word in words if word.strip()]
    elif hasattr(value, "tolist"):
        value = value.tolist()
    items = list(value) if isinstance(value, list | tuple | range) else [value]
    if not items or _is_none(value):
        raise ValueError(f"{name} is empty: pass at least one value")
    return [_convert(name, item, kind) for item in items]


def _unquoted(value: Any) -> Any:
    """The tuple or list that papermill injected as text; all else as it is."""
    if isinstance(value, str) and value.startswith(("(", "[")):
        with contextlib.suppress(SyntaxError, ValueError, TypeError):
            return ast.literal_eval(value)
    return value


def _is_none(value: Any) -> bool:
    return value is None or (isinstance(value, str) and value.lower() in _NONE)


def _as_number(name: str, value: Any) -> Any:
    """The number that text spells, or else `value` itself."""
    if not isinstance(value, str):
        return value
    text = value.replace("\N{MINUS SIGN}", "-")
    text = re.sub(r"(?i)^([-+]?)\.inf$", r"\1inf", text)  # As YAML spells infinity.
    for read in (int, float):
        with contextlib.suppress(ValueError):
            return read(text)
    if re.fullmatch(r"[-+\d.eE]+([,;\s]+[-+\d.eE]+)+", text):
        raise ValueError(
            f"{name} is {value!r:.60}: write a number as 1500.5, with a point and no commas or "
            "spaces, and a list in brackets, as [30, 40]"
        )
    return value


def _number(name: str, value: Any) -> Any:
    number = _as_number(name, value)
    real = isinstance(number, numbers.Real) and not isinstance(number, bool)
    if not real or not -math.inf < number < math.inf:
        raise ValueError(f"{name} is {value!r:.60}: pass one finite number, without a unit")
    return number


def _text(name: str, value: Any) -> str:
    if isinstance(value, bool) or value == "" or not isinstance(value, str | int | os.PathLike):
        raise ValueError(f"{name} is {value!r:.60}: pass text, in quotes")
    return str(value)


def _flag(name: str, value: Any) -> bool:
    flag = (_FLAGS | {"1": True, "0": False}).get(str(value).lower())
    if flag is None:
        raise ValueError(f"{name} is {value!r:.60}: pass true or false")
    return flag


def _anything(name: str, value: Any) -> Any:
    """Read the numbers, flags and Nones that are still text, at any depth."""
    if isinstance(value, dict):
        return {key: _anything(name, item) for key, item in value.items()}
    if isinstance(value, list):
        return [_anything(name, item) for item in value]
    if not isinstance(value, str) or re.fullmatch(r"0\d+", value):  # "007" is a name.
        return value
    return None if _is_none(value) else _FLAGS.get(value.lower(), _as_number(name, value))


_KINDS: dict[str, Callable[[str, Any], Any]] = {
    "number": _number,
    "positive": lambda name, value: positive_number(name, _as_number(name, value)),
    "whole": lambda name, value: whole_number(name, _as_number(name, value), least=0),
    "count": lambda name, value: whole_number(name, _as_number(name, value)),
    "text": _text,
    "flag": _flag,
    "anything": _anything,
}


def _check_scenario(recipe: Any, values: dict[str, Any], kinds: Mapping[str, Kind]) -> None:
    """Have a class of scenario judge its values together, then each item of a list among them."""
    fields = {
        name: match[1]
        for name in values
        if (match := re.search(rf"\b{recipe.__name__}\.(\w+)", str(kinds.get(name))))
        and not (values[name] is None and str(kinds[name]).endswith(" or None"))
    }
    if not fields:
        return
    known = [field.name for field in dataclasses.fields(recipe)]
    for field in set(fields.values()).difference(known):
        raise ValueError(f"{recipe.__name__} has no field {field}: {suggestion(field, known)}")
    lists = [name for name in fields if str(kinds[name]).startswith("list of ")]
    base = recipe(**{f: values[name] for name, f in fields.items() if name not in lists})

    def judged(name: str, value: Any) -> Any:
        try:
            return getattr(dataclasses.replace(base, **{fields[name]: value}), fields[name])
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from None

    for name, field in fields.items():
        if name not in lists:
            values[name] = getattr(base, field)
            continue
        values[name] = [judged(name, value) for value in values[name]]
        for value in (value for value in values[name] if values[name].count(value) > 1):
            raise ValueError(f"{name} has {value!r:.60} twice: pass each value once")
