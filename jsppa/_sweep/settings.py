"""The settings of a sweep as plain data: how they are written, compared, joined and labelled.

docs/formats.md lists their keys.
"""

import itertools
import json
import math
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from jsppa._model.words import number_of
from jsppa._scenario.problem import LEVEL_FIELDS
from jsppa._scenario.scenario import ADDED_FIELDS
from jsppa._sweep.code import fingerprint
from jsppa._sweep.methods import EFFORT_OPTIONS, SOLVERS, function_name

Settings = dict[str, Any]
# A grid point: the `key` of each value, in the alphabetical order of the fields.
Point = tuple[str, ...]

FORMAT_VERSION = 4
DIMS, RELEASED_DIMS = ("sample", "algorithm"), ("drop", "method")
MAX_RESULTS = 1_000_000
# A dataset may have that many samples itself.
MAX_DATASET_RESULTS = 10 * MAX_RESULTS
_LONGEST_LABEL = 60
_D2D = "a D2DScenario"


def dims(settings: Settings) -> tuple[str, str]:
    """What the Dataset calls its samples and its algorithms."""
    return DIMS if "dims" in settings else RELEASED_DIMS


def format_version(settings: Settings) -> int:
    """The lowest that can hold the sweep, so that a release which could have made it reads it."""
    if LEVEL_FIELDS & {*settings, *settings["over"]} or _source_kind(settings) == _D2D:
        return 4
    if settings.keys() & {"sample_names", "power_model"}:
        return 3
    added = (
        settings.keys() & {"dims", "objectives", "labels"}
        or ADDED_FIELDS.keys() & {*settings["scenario"], *settings["over"]}
        or (settings["networks"] and settings["over"])
        or any("given" in method for method in settings["methods"].values())
    )
    return 2 if added else 1


def _source_kind(settings: Settings) -> str:
    if settings["networks"] is not None:
        return "a list of networks"
    return _D2D if "links" in settings["scenario"] | settings["over"] else "a Scenario"


def plain(value: Any) -> Any:
    """`value` as JSON can hold it. Anything else is known by its name and fingerprint."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return {"name": function_name(value), "fingerprint": fingerprint(value)}


def key(value: Any) -> str:
    """What tells one plain value from another."""
    return json.dumps(value, sort_keys=True)


def points(settings: Settings) -> list[Point]:
    """The grid points, in the order of the Dataset's entries."""
    fields = list(settings["over"])
    order = [fields.index(field) for field in sorted(fields)]
    axes = [[key(value) for value in values] for values in settings["over"].values()]
    return [tuple(point[i] for i in order) for point in itertools.product(*axes)]


def check_count(grid_points: int, drops: int, methods: int, *, dataset: bool) -> None:
    """Refuse a sweep past the size limit, of a Scenario or of a `dataset`."""
    limit = MAX_DATASET_RESULTS if dataset else MAX_RESULTS
    if (count := grid_points * drops * methods) > limit:
        raise ValueError(
            f"{number_of(grid_points, 'grid point')}, {number_of(drops, 'sample')} and "
            f"{number_of(methods, 'algorithm')} make {count:,} results, past the limit of "
            f"{limit:,}: split the sweep over several files"
        )


def differences(held: Settings, asked: Settings, finished: set[str]) -> list[str]:
    """Why results with the `asked` settings cannot share a file with those `held`.

    The options of a method count only once it has `finished` something.
    """
    kinds = _source_kind(held), _source_kind(asked)
    if kinds[0] != kinds[1]:
        return [f"it is a sweep of {kinds[0]}, not of {kinds[1]}"]
    if held["over"].keys() != asked["over"].keys():
        return [f"over has the fields {list(held['over'])} there and {list(asked['over'])} here"]
    there, here = ({**ADDED_FIELDS, **s["scenario"], "seed": s["seed"]} for s in (held, asked))
    found = _unequal(there, here)
    pairs = enumerate(zip(held["networks"] or (), asked["networks"] or (), strict=False))
    found += [f"network {i} is a different one" for i, (old, new) in pairs if old != new][:3]
    if asked["keep"] and not held["keep"]:
        found.append("keep is False there and True here")
    for name in sorted(finished & asked["methods"].keys() - edited(held, asked)):
        found += _unequal(
            _nature(held["methods"][name]), _nature(asked["methods"][name]), f" of {name}"
        )
    return found


def _nature(method: dict[str, Any]) -> dict[str, Any]:
    """All of a method that must stay the same in a file."""
    free = EFFORT_OPTIONS if method["builtin"] in SOLVERS else ()
    options = {name: value for name, value in method["options"].items() if name not in free}
    return {"the method": method["builtin"] or "a function", **options}


def edited(held: Settings, asked: Settings) -> set[str]:
    """The names whose function of the user's, or whose given results, are not what they were."""
    pairs = ((name, held["methods"].get(name), new) for name, new in asked["methods"].items())
    return {
        name
        for name, old, new in pairs
        if old
        and not (old["builtin"] or new["builtin"])
        and old["fingerprint"] != new["fingerprint"]
    }


def joined(held: Settings, asked: Settings) -> Settings:
    """The smallest sweep that covers both. It is `asked` itself, where that covers `held`."""
    over = {field: _union(held["over"][field], values) for field, values in asked["over"].items()}
    methods = {**held["methods"], **asked["methods"]}
    # A file keeps its dimensions, and the labels of all its networks.
    longer = asked if asked["keep"] and asked["drops"] >= held["drops"] else held
    covering = asked if asked["drops"] >= held["drops"] else held
    added = {
        "objectives": sorted({*_objectives(held), *_objectives(asked)})
        if "objectives" in held or "objectives" in asked
        else None,
        "power_model": "power_model" in held | asked,
        "power_levels": "power_levels" in held | asked,
        "labels": longer.get("labels"),
        "dims": held.get("dims"),
        "sample_names": _sample_names(held, asked),
        "subchannel_bandwidth_hz": covering.get("subchannel_bandwidth_hz"),
    }
    union = {
        **{name: value for name, value in asked.items() if name not in added},
        "over": over,
        "drops": max(held["drops"], asked["drops"]),
        "networks": max(held["networks"] or [], asked["networks"] or [], key=len) or None,
        "methods": {n: methods[n] for n in _union(list(held["methods"]), list(asked["methods"]))},
        "keep": held["keep"],
        "environment": held["environment"],
        **{name: value for name, value in added.items() if value},
    }
    sources, used = {**held["sources"], **asked["sources"]}, key({**union, "sources": None})
    union["sources"] = {mark: text for mark, text in sources.items() if mark in used}
    grid_points = math.prod(map(len, over.values()))
    check_count(grid_points, union["drops"], len(methods), dataset=bool(union["networks"]))
    return union


def _sample_names(held: Settings, asked: Settings) -> list[Any]:
    """Those that were `asked` for, or else those `held`. A sample with neither has its number."""
    names = asked.get("sample_names", [])
    names = [*names, *held.get("sample_names", [])[len(names) :]]
    return names and [*names, *range(len(names), max(held["drops"], asked["drops"]))]


def _objectives(settings: Settings) -> list[str]:
    return list(settings.get("objectives", ["sum_rate"]))


def coordinate(values: list[Any]) -> NDArray[Any]:
    """The labels of an axis: numbers (NaN for None) and flags as they are, the rest as text."""
    if all(isinstance(value, bool) for value in values):
        return np.array(values)
    if all(value is None or _is_number(value) for value in values):
        return np.array([np.nan if value is None else value for value in values])
    texts = [shown(value) for value in values]
    count = Counter(texts)
    unique = [
        text if count[text] == 1 and len(text) <= _LONGEST_LABEL else _marked(text, value)
        for text, value in zip(texts, values, strict=True)
    ]
    return np.array(unique, dtype=object)


def shown(value: Any) -> str:
    """A plain value as Python would write it; a function by its name."""
    if isinstance(value, list):
        return f"({', '.join(map(shown, value))})"
    return value["name"] if isinstance(value, dict) else str(value)


def _marked(text: str, value: Any) -> str:
    mark = value["fingerprint"] if isinstance(value, dict) else fingerprint([key(value)])
    return f"{text[:_LONGEST_LABEL]}@{mark[:8]}"


def _unequal(old: dict[str, Any], new: dict[str, Any], suffix: str = "") -> list[str]:
    found = []
    for name in {**old, **new}:
        pair = [side.get(name, "not set") for side in (old, new)]
        if pair[0] != pair[1] and key(pair[0]) != key(pair[1]):
            there, here = (shown(value)[:_LONGEST_LABEL] for value in pair)
            change = "has changed" if there == here else f"is {there} there and {here} here"
            found.append(f"{name}{suffix} {change}")
    return found


def _union(old: list[Any], new: list[Any]) -> list[Any]:
    if _covers(new, old):
        return new
    if _covers(old, new):
        return old
    both = list({key(value): value for value in old + new}.values())
    return sorted(both) if all(map(_is_number, both)) else both


def _covers(larger: Any, smaller: Any) -> bool:
    return set(map(key, smaller)) <= set(map(key, larger))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
