"""The arguments of a sweep, checked before any work and turned into its settings."""

import dataclasses
import inspect
import itertools
import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

from jsppa._model.checks import as_array, suggestion, whole_number
from jsppa._model.fields import EXTENSIONS, FIELDS, POWER_MODEL
from jsppa._model.levels import checked_levels
from jsppa._model.network import Network, changed, extensions
from jsppa._model.stack import Networks, all_changed, sample_names
from jsppa._scenario import AnyScenario, D2DScenario
from jsppa._scenario.scenario import Scenario, has_power_model, is_plain_scenario
from jsppa._sweep import labels
from jsppa._sweep.code import fingerprint
from jsppa._sweep.given import Given, is_given
from jsppa._sweep.job import environment
from jsppa._sweep.methods import (
    NEUTRAL_OPTIONS,
    PLAIN_TOL,
    SOLVERS,
    Method,
    checked_methods,
    function_name,
    named,
)
from jsppa._sweep.released import without_added
from jsppa._sweep.samples import Samples, marks, representatives
from jsppa._sweep.settings import (
    DIMS,
    MAX_DATASET_RESULTS,
    MAX_RESULTS,
    check_count,
    coordinate,
    key,
    plain,
    shown,
)

DEFAULT_DROPS = 20
MAX_KEPT_BYTES = 2_000_000_000
_NETWORK_FIELDS = [
    name for name, f in FIELDS.items() if f.neutral is not None or name in EXTENSIONS
]


class Plan:
    """What one call asks for. With `algorithms` None, that is the solvers that cover the problem.

    Attributes:
        settings: All of it as plain data, as the file holds it.
        methods: The algorithms that are to run, by name.
        given: Those that came as their results.
        networks: The user's networks; empty for a Scenario.
        sources: The samples at each grid point.
        shape: The most subchannels, cells and users a cell of any network.
    """

    def __init__(
        self,
        source: Any,
        over: Any,
        samples: Any,
        seed: Any,
        algorithms: Any,
        options: Any,
        keep: Any,
        dims: tuple[str, str],
    ) -> None:
        if keep not in (True, False):
            raise ValueError(f"keep is {keep!r:.60}: pass True or False")
        seed = whole_number("seed", seed, least=0)
        networks = [] if isinstance(source, AnyScenario) else _networks(source)
        samples = _sample_count(f"{dims[0]}s", samples, len(networks))
        asked = None if algorithms is None else named(algorithms, dims[1])
        axes = _axes(source, over)
        # The size is checked before anything of that size is made.
        points = math.prod(map(len, axes.values()))
        check_count(points, samples, len(asked or SOLVERS), dataset=bool(networks))

        self.networks = networks[:samples]
        axes = _normalised(source, axes)
        self.sources, self.shape, needs = _grid(self.networks or source, axes, seed)
        over = {field: _distinct(field, values) for field, values in axes.items()}
        as_in_paper = not (needs["objectives"] or needs["power_levels"])
        asked = asked or {name: name for name in (SOLVERS if as_in_paper else ["capacity"])}
        if keep:
            _check_kept_size(points * samples, self.shape, len(asked))

        names = sample_names(networks).tolist() or list(range(samples))
        coords = {"sample": names, **labels.shared(self.networks)}
        swept = {field: coordinate(values) for field, values in over.items()}
        self.given = {
            name: Given(name, value, swept, coords, samples, self.shape[:2])
            for name, value in asked.items()
            if is_given(value)
        }
        to_run = {name: value for name, value in asked.items() if name not in self.given}
        self.methods = checked_methods(to_run, options, dims[1])

        fixed = {} if networks else _fixed_fields(source, axes)
        every = self.methods | self.given
        self.settings: dict[str, Any] = {
            "scenario": {field: plain(value) for field, value in fixed.items()},
            "networks": marks(self.networks) or None,
            "over": over,
            "drops": samples,
            "seed": None if networks else seed,
            "methods": {name: _described(every[name], as_in_paper) for name in asked},
            "keep": bool(keep),
            "sources": _sources(self.methods, fixed, axes),
            "environment": environment(),
        }
        # The keys that came after release 0.1.0 are left out while they say nothing.
        later = {
            **needs,
            "labels": keep and labels.described(self.networks),
            "dims": dims == DIMS and list(dims),
            "sample_names": names[:samples] != list(range(samples)) and names[:samples],
            "subchannel_bandwidth_hz": _shared_width(self.networks),
        }
        self.settings |= {name: value for name, value in later.items() if value}


def _networks(source: Any) -> Sequence[Network]:
    if isinstance(source, Networks) and source:
        return source
    many = isinstance(source, Iterable) and not isinstance(source, str | Mapping)
    networks = list(itertools.islice(source, MAX_DATASET_RESULTS + 1)) if many else [source]
    strays = [type(net).__name__ for net in networks if not isinstance(net, Network)]
    if strays or not networks:
        found = f"a {strays[0]}" if strays else "an empty list"
        raise ValueError(
            f"sweep was given {found}: pass jsppa.Scenario(), a list of Networks, or what "
            "jsppa.load_networks returns"
        )
    return networks


def _shared_width(networks: Sequence[Network]) -> float | None:
    """The width of a subchannel, if all of the networks have the same."""
    some = networks[:1] if isinstance(networks, Networks) else networks
    widths = {net.subchannel_bandwidth_hz for net in some}
    return widths.pop() if len(widths) == 1 else None


def _sample_count(name: str, value: Any, networks: int) -> int:
    count = (networks or DEFAULT_DROPS) if value is None else whole_number(name, value)
    if count > networks > 0:
        raise ValueError(f"{name} is {count}, but there are {networks} networks: leave it out")
    return count


def _check_kept_size(networks: int, shape: tuple[int, int, int], algorithms: int) -> None:
    subchannels, cells, users = shape
    size = 8 * networks * subchannels * cells * (users * (cells + 1) + 2 * algorithms)
    if size > MAX_KEPT_BYTES:
        raise ValueError(
            f"keep is True, which would hold {size / 1e9:,.1f} GB of gains and allocations, "
            f"past the limit of {MAX_KEPT_BYTES / 1e9:g} GB: use several files, each with its "
            "own seed or its own slice of the networks"
        )


def _grid(
    source: Any, axes: dict[str, list[Any]], seed: int
) -> tuple[list[Samples], tuple[int, int, int], dict[str, Any]]:
    """The samples at each point, their greatest shape, and the settings that say what they pose."""
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    if isinstance(source, Scenario):
        problems = [_at(dataclasses.replace, source, point) for point in points]
        sources = [Samples(scenario, seed) for scenario in problems]
        shapes = [(s.subchannels, s.cells * s.sectors, s.users_per_cell) for s in problems]
        all_plain = all(map(is_plain_scenario, problems))
        power_model = any(map(has_power_model, problems))
        levels = any(s.power_levels or s.power_levels_dbm for s in problems)
    else:
        sources, problems = _sources_and_examples(source, points, seed)
        shapes = [net.gain.shape[:3] for net in problems]
        fields = {name for net in problems for name in extensions(net)}
        all_plain = fields <= {*POWER_MODEL, "power_levels"}
        power_model, levels = bool(fields & POWER_MODEL), "power_levels" in fields
    subchannels, cells, users = map(max, zip(*shapes, strict=True))
    objectives = [] if all_plain else sorted({problem.objective for problem in problems})
    return (
        sources,
        (subchannels, cells, users),
        {"objectives": objectives, "power_model": power_model, "power_levels": levels},
    )


def _sources_and_examples(
    source: Any, points: list[dict[str, Any]], seed: int
) -> tuple[list[Samples], list[Any]]:
    """The samples at each point, and a network for each shape and problem among them."""
    if isinstance(source, D2DScenario):
        sources = [Samples(_at(dataclasses.replace, source, point), seed) for point in points]
        return sources, [each.network(0) for each in sources]
    examples = [_at(changed, net, point) for net in representatives(source) for point in points]
    if isinstance(source, Networks):
        return [Samples(_at(all_changed, source, point)) for point in points], examples
    return [Samples(source, changes=point) for point in points], examples


def _axes(source: Any, over: Any) -> dict[str, Any]:
    """The values of each swept field. A long range stays a range until its size is checked."""
    if over is None:
        return {}
    if not isinstance(over, Mapping):
        raise ValueError(f"over is {over!r:.60}: pass a dict, such as {{'pmax_dbm': [30, 40, 46]}}")
    axes = {}
    for field, values in over.items():
        if not isinstance(source, AnyScenario):
            if field not in _NETWORK_FIELDS:
                raise ValueError(
                    f"over has {field!r}, which cannot be set on given networks: leave it out, or "
                    f"choose from {', '.join(_NETWORK_FIELDS)}, in the networks' linear units"
                )
        elif field not in (known := [f.name for f in dataclasses.fields(source)]):
            raise ValueError(
                f"over has {field!r}, which {type(source).__name__} lacks: "
                f"{suggestion(str(field), known)}"
            )
        if isinstance(values, set | frozenset):
            values = sorted(
                values, key=lambda v: (0, v) if isinstance(v, int | float) else (1, str(v))
            )
        if (
            isinstance(values, str)
            or not isinstance(values, Iterable)
            or getattr(values, "ndim", 1) == 0
        ):
            values = [values]
        if not isinstance(values, Sized):
            values = list(itertools.islice(values, MAX_RESULTS + 1))
        if not len(values):
            raise ValueError(f"over has no values for {field}: pass at least one")
        axes[field] = values
    return axes


def _normalised(source: Any, axes: dict[str, Any]) -> dict[str, list[Any]]:
    """The values as a Scenario holds them, or as floats, so that 46 and 46.0 are the same point."""
    axes = {field: [_unwrapped(value) for value in values] for field, values in axes.items()}
    if not isinstance(source, AnyScenario):
        return {field: [_floats(field, v) for v in values] for field, values in axes.items()}
    first = {field: values[0] for field, values in axes.items()}
    return {
        field: [
            getattr(_at(dataclasses.replace, source, {**first, field: v}), field) for v in values
        ]
        for field, values in axes.items()
    }


def _floats(field: str, value: Any) -> Any:
    if value is None or field == "objective":
        return value
    if field == "power_levels":
        return checked_levels(value)
    array = as_array(f"{field} in over", value).astype(float)
    return array.item() if array.size == 1 else array.tolist()


def _unwrapped(value: Any) -> Any:
    """The number in an array with no axes, which is what a Dataset's coordinate yields."""
    return value.item() if getattr(value, "ndim", None) == 0 else value


def _at(change: Any, source: Any, point: dict[str, Any]) -> Any:
    try:
        return change(source, **point)
    except ValueError as error:
        where = ", ".join(f"{field}={value!r:.40}" for field, value in point.items())
        raise ValueError(f"{error} (in over, at {where})") from None


def _distinct(field: str, values: list[Any]) -> list[Any]:
    written = [plain(value) for value in values]
    count = Counter(map(key, written))
    for value in written:
        if count[key(value)] > 1:
            raise ValueError(f"over has {field} = {shown(value):.60} twice: pass each value once")
    return written


def _fixed_fields(scenario: AnyScenario, axes: Mapping[str, Any]) -> dict[str, Any]:
    names = [field.name for field in dataclasses.fields(scenario) if field.name not in axes]
    fixed = {name: getattr(scenario, name) for name in names}
    subclass = {} if type(scenario) in (Scenario, D2DScenario) else {"class": type(scenario)}
    return (without_added(fixed) if isinstance(scenario, Scenario) else fixed) | subclass


def _described(method: Method | Given, plain_sum_rate: bool) -> dict[str, Any]:
    if isinstance(method, Given):
        return {"builtin": None, "fingerprint": method.fingerprint, "options": {}, "given": True}
    own = isinstance(method.function, str)
    neutral = NEUTRAL_OPTIONS if own else ()
    options = {k: plain(v) for k, v in method.options.items() if k not in neutral}
    if own and method.function in SOLVERS and plain_sum_rate:
        options["tol"] = options["tol"] or PLAIN_TOL
    return {
        "builtin": method.function if own else None,
        "fingerprint": None if own else fingerprint(method.function),
        "options": options,
    }


def _sources(
    methods: Mapping[str, Method], fixed: Mapping[str, Any], axes: Mapping[str, list[Any]]
) -> dict[str, str]:
    """The text of each of the user's functions in a sweep, by its fingerprint."""
    functions = (method.function for method in methods.values())
    values = itertools.chain(functions, fixed.values(), *axes.values())
    return {fingerprint(value): _source(value) for value in values if callable(value)}


def _source(function: Any) -> str:
    """The text of a function, for the reader of the file. It is never run."""
    try:
        return inspect.getsource(function)
    except (OSError, TypeError, SyntaxError):
        return f"# The source of {function_name(function)} was not available."
