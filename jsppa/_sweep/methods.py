"""The one way to name a method: a solver's or a baseline's name, or a function of the user's."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

from jsppa._model.checks import positive_number, suggestion, whole_number

SOLVERS = ("paper_bounds", "capacity")
# The baselines that know only the sum rate, and warn on any other problem.
SUM_RATE_ONLY = (
    "iterative_waterfilling",
    "binary_power",
    "fplinq",
    "wmmse",
    "fractional_programming",
    "scale",
)
# The defaults of these options are not stored, so that the sweeps of releases without them resume.
_UNSTORED = {("capacity", "start"), ("priced_waterfilling", "time_limit")}
# These options change how a result is reached, not the result.
NEUTRAL_OPTIONS = ("threads", "progress")
# These options of a solver say how far it goes, so a result that goes far enough stands.
EFFORT_OPTIONS = ("tol", "time_limit")
# What a `tol` of None means for the plain sum rate. For no problem does it mean less.
PLAIN_TOL = 1e-4


class Method(NamedTuple):
    """A method with its options. `function` is a name for the package's own methods."""

    function: str | Callable[..., Any]
    options: dict[str, Any]


@functools.cache
def builtins() -> dict[str, Callable[..., Any]]:
    """The solvers and the baselines, by name.

    They are imported late, so that a sweep's file opens also where the kernels do not load.
    """
    import jsppa.baselines as baselines
    from jsppa._solver import capacity
    from jsppa.polyblock._paper import paper_bounds

    solvers: dict[str, Callable[..., Any]] = {"paper_bounds": paper_bounds, "capacity": capacity}
    return solvers | {name: getattr(baselines, name) for name in baselines.__all__}


def function_name(function: Any) -> str:
    """What a function, a partial or a callable object is called."""
    if isinstance(function, functools.partial):
        return function_name(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def named(methods: Any, noun: str) -> dict[str, Any]:
    """What a sweep was given to run, by name. `noun` is what the call called one of them."""
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        methods = [methods]
    if isinstance(methods, Mapping):
        pairs = list(methods.items())
    else:
        pairs = [
            (given if isinstance(given, str) else function_name(given), given) for given in methods
        ]
    found: dict[str, Any] = {}
    for name, given in pairs:
        if not isinstance(name, str) or not name or not name.isprintable():
            raise ValueError(f"{noun}s has the name {name!r:.60}: name each {noun} with some text")
        if name in found:
            raise ValueError(
                f"two {noun}s are called {name!r}: pass a dict that names each, as in "
                f"{noun}s={{'first': f, 'second': g}}"
            )
        found[str(name)] = given
    if not found:
        raise ValueError(f"{noun}s is empty: pass at least one, such as ['capacity']")
    return found


def checked_methods(methods: Mapping[str, Any], options: Any, noun: str) -> dict[str, Method]:
    """The named `methods` of a sweep, each with its `options`."""
    options = {} if options is None else options
    if not isinstance(options, Mapping):
        raise ValueError(
            f"options is {options!r:.60}: pass a dict, {{'capacity': {{'tol': 1e-6}}}}"
        )
    for name, given in options.items():
        if name not in methods or not isinstance(given, Mapping):
            raise ValueError(
                f"options has {name!r}: {given!r:.60}. Pass a dict for each {noun} that needs one, "
                f"as in {{'capacity': {{'tol': 1e-6}}}}; those to run are {', '.join(methods)}"
            )
    return {
        name: _method(name, given, options.get(name, {}), noun) for name, given in methods.items()
    }


def _method(name: str, given: Any, options: Mapping[str, Any], noun: str) -> Method:
    if isinstance(given, functools.partial) and not given.args and _builtin_name(given.func):
        given, options = given.func, {**given.keywords, **options}
    own = _builtin_name(given)
    if own is None and not callable(given):
        raise ValueError(
            f"{noun}s has {given!r:.60}: pass a function from a Network to an Allocation, an "
            f"array of powers, or a name; {suggestion(str(given), builtins())}"
        )
    defaults = _defaults(name, given if own is None else builtins()[own], options)
    if own is None:
        return Method(given, dict(options))
    options = {key: defaults[key] for key in defaults if (own, key) not in _UNSTORED} | {**options}
    if own in SOLVERS:
        if options.pop("start", None) is not None:
            raise ValueError(f"start of {name} is for one network: leave it out of a sweep")
        if options["tol"] is not None:
            options["tol"] = positive_number(f"tol of {name}", options["tol"])
        if options["time_limit"] is not None:
            limit = options["time_limit"]
            options["time_limit"] = positive_number(f"time_limit of {name}", limit, allow_inf=True)
        if options["threads"] is not None:
            options["threads"] = whole_number(f"threads of {name}", options["threads"])
        if "progress" in options:
            options["progress"] = False
    return Method(own, options)


def _builtin_name(given: Any) -> str | None:
    name = str(given) if isinstance(given, str) else getattr(given, "__name__", None)
    if name in builtins() and (isinstance(given, str) or given is builtins()[name]):
        return name
    return None


def _defaults(name: str, function: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults of `function`, which must be callable with a network and `options`."""
    try:
        signature = inspect.signature(function, follow_wrapped=False)
    except ValueError:  # Some compiled functions have no signature.
        return {}
    later = list(signature.parameters.values())[1:]
    try:
        signature.bind(None, **options)
    except TypeError as error:
        takes = ", ".join(parameter.name for parameter in later) or "none"
        raise ValueError(
            f"{name} cannot be called with a network and the options {dict(options)!r:.80}: "
            f"{error}. The options that it takes: {takes}"
        ) from None
    return {p.name: p.default for p in later if p.default is not p.empty}
