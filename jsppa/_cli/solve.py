"""`jsppa solve FILE`: the bounds of the networks in a file, and the score of an allocation."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from jsppa._files import load_allocation, load_network, load_networks, save_allocation
from jsppa._files.allocations import SUFFIXES, holds_other_data, read_allocations
from jsppa._files.saved import ARRAY_SUFFIXES, target
from jsppa._model.fields import FIELDS, OBJECTIVES
from jsppa._model.network import Network
from jsppa._model.objectives import problem_fields, utility
from jsppa._model.stack import KINDS, Networks
from jsppa._scoring.score import score
from jsppa._solver import capacity
from jsppa.polyblock._paper import paper_bounds

_FOR_LOADING = ("axes", "kind", "variable", "serving", "numbered_from", *FIELDS)
# The other unit that a field may be given in: how its flag ends, and where its value goes.
_OTHER_UNITS = {
    "noise": ("dBm", "dbm", "noise"),
    "pmax": ("dBm", "dbm", "pmax"),
    "circuit_power": ("dBm", "dbm", "circuit_power"),
    "power_levels": ("dBm", "dbm", "power_levels"),
    "min_rate": ("Mbit/s", "mbps", "min_rate_bps"),
    "max_sinr": ("dB", "db", "max_sinr"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments to its parser."""
    parser.add_argument("file", metavar="FILE", help="a .npy, .npz, .mat, netCDF, HDF5 or CSV file")

    group = parser.add_argument_group(
        "the network",
        "A saved network needs none of these. VALUES is a number, numbers with commas between "
        "them, or the name of an array in FILE.",
    )
    add = group.add_argument
    add(
        "--axes",
        type=_words,
        help="the array's order, such as rx,tx for paired links, or sample,rx,tx for a dataset "
        "(default: subchannel,cell,user,bs)",
    )
    add("--kind", choices=KINDS, default="gain", help="what the values are (default: gain)")
    add("--variable", metavar="NAME", help="the array or column that holds the gains")
    add("--serving", type=_values, metavar="VALUES", help="the cell of each user of a flat axis")

    group = parser.add_argument_group("the problem")
    for name, field in FIELDS.items():
        flag, add = f"--{name.replace('_', '-')}", group.add_mutually_exclusive_group().add_argument
        meaning = field.meaning + f", in {field.units}" * (field.units not in (None, "1"))
        meaning += f" (default: {field.default})" * (field.default is not None)
        if name == "objective":
            add(flag, choices=OBJECTIVES, help=meaning)
        else:
            add(flag, type=_values, metavar="VALUES", help=meaning)
        if name in _OTHER_UNITS:
            unit, end, dest = _OTHER_UNITS[name]
            read, meaning = partial(_converted, unit=unit), f"the same, in {unit}"
            add(f"{flag}-{end}", dest=dest, type=read, metavar=end.upper(), help=meaning)

    add = parser.add_argument_group("the solver").add_argument
    add("--tol", type=float, help="the relative gap to reach (default: 1e-4 for the sum rate)")
    add(
        "--time-limit",
        type=float,
        default=60.0,
        metavar="SECONDS",
        help="for each network (default: 60)",
    )
    add("--threads", type=int, metavar="N", help="(default: all cores)")
    add("--paper", action="store_true", help="print the paper's bounds too")

    add = parser.add_argument_group("allocations").add_argument
    add("--allocation", metavar="FILE", help="score the arrays power and user of this file")
    add(
        "--allocation-axes",
        type=_words,
        metavar="AXES",
        help="their order (default: subchannel,cell; for a dataset, sample,subchannel,cell)",
    )
    add(
        "--numbered-from",
        type=int,
        choices=(0, 1),
        help="the first user's number in --allocation, and the first cell's in --serving",
    )
    add("--save-allocation", metavar="FILE", help="write the best allocation found here")
    add("--out", metavar="FILE", help="for a dataset: write all allocations and bounds here")


def run(args: argparse.Namespace) -> int:
    """Run the command. A mistake raises ValueError or OSError, before the solver starts."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = _show_warning
        many = "sample" in (args.axes or ()) or args.out is not None
        return _solve_many(args) if many else _solve_one(args)


def _solve_one(args: argparse.Namespace) -> int:
    net = _loaded(load_network, args)
    options = _solver_options(args, net)
    allocation = None
    if args.allocation is not None:
        axes = args.allocation_axes or ("subchannel", "cell")
        with _cure_on_the_command_line("pass axes=", "--allocation-axes"):
            allocation = load_allocation(
                args.allocation, net, axes=axes, numbered_from=args.numbered_from
            )
        utility(net, allocation)  # It refuses one that misses a minimum rate.
    if args.save_allocation is not None:
        _output("--save-allocation", args.save_allocation, SUFFIXES, args)

    bounds = capacity(net, **options)
    print(_title(args.file, net))
    print(bounds, flush=True)
    if args.paper:
        print(paper_bounds(net, **options))
    if allocation is not None:
        print(score(net, allocation, bounds=bounds))
    if args.save_allocation is None:
        return 0
    if bounds.allocation is None:
        print(
            f"jsppa solve: there is no allocation to write to {args.save_allocation}",
            file=sys.stderr,
        )
        return 1
    save_allocation(bounds.allocation, args.save_allocation)
    print(f"Wrote {args.save_allocation}", file=sys.stderr)
    return 0


def _solve_many(args: argparse.Namespace) -> int:
    from jsppa._cli.dataset import label, summary

    if args.save_allocation is not None:
        raise ValueError("--save-allocation is for one network: for a dataset, pass only --out")
    out = None if args.out is None else _output("--out", args.out, ARRAY_SUFFIXES, args)
    nets = _loaded(load_networks, args)
    options = _solver_options(args, nets[0])
    algorithms: dict[str, Any] = {"capacity": "capacity"}
    if args.paper:
        algorithms["paper_bounds"] = "paper_bounds"
    if args.allocation is not None:
        algorithms["allocation"] = _given_results(args, nets)

    ds = label(nets, algorithms, options, out)
    print(_title(args.file, nets), summary(ds, nets[0]), sep="\n")
    if out is not None:
        print(f"Wrote {args.out}", file=sys.stderr)
    return 0


def _loaded(load: Callable[..., Any], args: argparse.Namespace) -> Any:
    arguments = {name: getattr(args, name) for name in _FOR_LOADING}
    with _cure_on_the_command_line("load_networks", "--axes with sample"):
        if args.min_rate_bps is not None:
            with warnings.catch_warnings(action="ignore"):  # The file may hold the bandwidth.
                first = load(args.file, **arguments)
            width_hz = (first[0] if isinstance(first, Networks) else first).subchannel_bandwidth_hz
            if width_hz is None:
                raise ValueError("--min-rate-mbps needs a bandwidth: add --subchannel-bandwidth-hz")
            arguments["min_rate"] = np.divide(args.min_rate_bps, width_hz)
        return load(args.file, **arguments)


def _given_results(args: argparse.Namespace, nets: Networks) -> Any:
    """The file of --allocation, as an algorithm of a sweep."""
    doubts: list[str] = []
    axes = args.allocation_axes
    with _cure_on_the_command_line("pass axes=", "--allocation-axes"):
        power, user = read_allocations(args.allocation, nets, axes, args.numbered_from, doubts)
    if axes is None and 1 < len(power) == power.shape[2] and "sample" in (args.axes or ())[1:]:
        doubts.append(
            "there are as many samples as cells, and the gains do not have the samples first: if "
            "the allocation does not either, pass --allocation-axes"
        )
    for doubt in doubts:
        _show_warning(doubt)
    return power if user is None else (power, user)


@contextmanager
def _cure_on_the_command_line(in_python: str, option: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        if in_python not in str(error):
            raise
        raise ValueError(f"{error}. On the command line, that is {option}") from None


def _solver_options(args: argparse.Namespace, net: Network) -> dict[str, Any]:
    if args.paper and problem_fields(net):
        raise ValueError(
            "--paper is for the sum rate with no minimum rate, no cap on the SINR and no power "
            "levels: leave it out"
        )
    options = {"tol": args.tol, "time_limit": args.time_limit, "threads": args.threads}
    return {name: value for name, value in options.items() if value is not None}


def _title(file: str, nets: Any) -> str:
    return f"{file}: {repr(nets).partition(': ')[2].removesuffix('>')}"


def _output(option: str, path: str, suffixes: tuple[str, ...], args: argparse.Namespace) -> Path:
    output, inputs = target(path, suffixes), (args.file, args.allocation)
    if output.exists() and any(n and output.samefile(Path(n).expanduser()) for n in inputs):
        raise ValueError(f"{option} would write over the input {output}: name a new file")
    is_sweep = (option, output.suffix.lower()) == ("--out", ".nc")  # It looks after its own file.
    if not is_sweep and holds_other_data(output, many=option == "--out"):
        raise ValueError(f"{option} did not write {output}: name a new file, or delete that one")
    return output


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    print("jsppa solve: warning:", *str(message).split(), file=sys.stderr)


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.replace(",", " ").split())


def _values(text: str) -> float | list[float] | str:
    try:
        numbers = [float(word) for word in _words(text)]
    except ValueError:
        return text
    return numbers[0] if len(numbers) == 1 else numbers


def _converted(text: str, unit: str) -> float | list[float]:
    """Numbers in dB as ratios, in dBm as watts, or in Mbit/s as bit/s."""
    try:
        numbers = map(float, _words(text))
        if unit == "Mbit/s":
            values = [number * 1e6 for number in numbers]
        else:
            values = [10 ** ((number - 30 * (unit == "dBm")) / 10) for number in numbers]
    except (ValueError, OverflowError):
        raise argparse.ArgumentTypeError(f"{text!r} is not in {unit}: pass a number") from None
    return values[0] if len(values) == 1 else values
