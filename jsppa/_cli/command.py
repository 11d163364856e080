"""The `jsppa` command. A mistake gets one line on standard error, and a non-zero exit status."""

import argparse
import importlib.metadata
import io
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from jsppa._cli.shipped import copy_out, shipped
from jsppa._model.checks import suggestion


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    argv = sys.argv[1:] if argv is None else argv
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A ξ must not end a long run where the terminal's encoding has none.
        sys.stdout.reconfigure(errors="backslashreplace")
    command = next((word for word in argv if not word.startswith("-")), "")
    try:
        args = _parse(argv, command)
        return args.handler(args)
    except ValueError as error:
        return _fail(command, str(error), 2)
    except ImportError as error:
        return _fail(command, str(error))
    except OSError as error:
        named = error.filename and error.strerror
        return _fail(command, f"{error.filename}: {error.strerror}" if named else str(error))
    except KeyboardInterrupt:
        resumes = command == "run" or any(word.startswith("--out") for word in argv)
        resume = ". The same command resumes its sweeps" if resumes else ""
        print(file=sys.stderr)
        return _fail(command, f"interrupted{resume}", 130)


def _run(args: argparse.Namespace) -> int:
    # Jupyter is slow to import, and only this command needs it.
    from jsppa._cli.run import plan_run

    run = plan_run(args.notebook, args.params, args.pairs, out=args.out, scheduler=args.scheduler)

    from jsppa._cli.execute import NotebookError, execute

    print(f"Running {run.notebook}", file=sys.stderr)
    try:
        execute(*run)
    except NotebookError as error:
        return _fail("run", str(error))
    print(f"Wrote {run.output}", file=sys.stderr)
    return 0


def _init(args: argparse.Namespace) -> int:
    for path, written in copy_out(Path(args.dir).expanduser()).items():
        print(f"Wrote {path}" if written else f"Kept  {path}, which was there already")
    return 0


def _fail(command: str, message: str, status: int = 1) -> int:
    print(f"jsppa {command}:", *message.split(), file=sys.stderr)
    return status


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _parse(argv: Sequence[str], chosen: str) -> argparse.Namespace:
    parser = _Parser(prog="jsppa", description="Proved bounds on multi-cell OFDMA capacity.")
    parser.add_argument("--version", action="version", version=importlib.metadata.version("jsppa"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary, define in [
        ("run", "execute a notebook, with checked parameters", _define_run),
        ("init", "copy out the shipped notebooks, parameter files and manual", _define_init),
        ("solve", "bound the capacity of a network in a file", _define_solve),
    ]:
        command = commands.add_parser(name, help=summary, description=f"{summary.capitalize()}.")
        # Python 3.11's argparse takes a value such as -1e-4 for an option.
        command._negative_number_matcher = re.compile(r"-\.?\d")
        if name == chosen:
            define(command)

    args, extra = parser.parse_known_args(argv)
    # Python 3.11's argparse overlooks a PARAMS that comes after an option.
    if args.command == "run" and args.params is None and extra and not extra[0].startswith("-"):
        args.params = extra.pop(0)
    if extra:
        command = commands.choices[args.command]
        options = re.findall(r"(?<![\w-])-[\w-]+", command.format_usage().replace("[-h]", "--help"))
        cure = suggestion(extra[0], options) if extra[0].startswith("-") else "leave it out"
        command.error(f"{extra[0]} is not expected here: {cure}")
    return args


def _define_run(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_run)
    parser.add_argument(
        "notebook", metavar="NOTEBOOK", help=f"a path, or one of: {', '.join(shipped('notebooks'))}"
    )
    parser.add_argument(
        "params",
        metavar="PARAMS",
        nargs="?",
        help=f"a YAML file, or one of: {', '.join(shipped('params'))}",
    )
    parser.add_argument(
        "--out",
        metavar="DIR",
        help="the folder for the executed notebook and its files (default: results)",
    )
    parser.add_argument(
        "-p",
        dest="pairs",
        metavar=("NAME", "VALUE"),
        nargs=2,
        action="append",
        default=[],
        help='set one parameter, over the file: -p drops 50, -p powers_dbm "[30, 40]"',
    )
    parser.add_argument(
        "--scheduler", metavar="ADDRESS", help="run the sweeps on this dask scheduler"
    )


def _define_solve(parser: argparse.ArgumentParser) -> None:
    # Only this command loads the solver.
    from jsppa._cli import solve

    parser.set_defaults(handler=solve.run)
    solve.add_arguments(parser)


def _define_init(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(handler=_init)
    parser.add_argument("dir", metavar="DIR", help="where to; no file there is written over")
