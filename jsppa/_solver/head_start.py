"""The first solve on a machine compiles on two cores.

This process compiles the search. A helper meanwhile compiles the local search, which takes half as
long, into the cache. Should the helper fail, this process compiles that too.
"""

import contextlib
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

from jsppa._model.network import Network
from jsppa._solver.clock import Clock
from jsppa._solver.heuristics.local_search import climb, flip_cells
from jsppa._solver.kernels.depth_first import run_batch
from jsppa._solver.oracles.continuous import WholeSearch
from jsppa._solver.problem import Domain, Problem
from jsppa._solver.units import Scaling

_HELPER = "from jsppa._solver.head_start import climb_once; climb_once()"


class _Helper(event.Listener):
    """Starts with the first compilation, and so never where the cache has the search."""

    process: "subprocess.Popen[bytes] | None" = None

    def on_start(self, _: Any) -> None:
        if self.process is None:
            with contextlib.suppress(OSError):
                self.process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _HELPER],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=python_environment(),
                )

    def on_end(self, _: Any) -> None:
        pass

    def close(self) -> None:
        if self.process is not None:
            self.process.kill()
            self.process.wait()


def load_search(clock: Clock) -> None:
    """Load or compile the search, with a helper if the solve may use a second core."""
    # In an application that embeds Python, the executable is that application.
    if getattr(run_batch, "overloads", True) or clock.threads < 2 or not _is_python(sys.executable):
        return
    one = np.ones((1, 1))
    problem = Problem(one[None, None], one, Domain(0 * one, one))
    search = WholeSearch(problem, one[0], one, 1.0, np.ones(1, np.int64), Clock())
    with (
        global_compiler_lock,  # Of several first solves at once, one gets a helper.
        contextlib.closing(_Helper()) as helper,
        event.install_listener("numba:compile", helper),
    ):
        search.advance()


def climb_once() -> None:
    """The helper's work."""
    problem, one = Scaling(Network(np.ones((1, 1, 1, 1)))).problem, np.ones(1)
    climb(problem, one, problem.domain.most, one, 1.0, Clock())
    flip_cells(problem, problem.domain.most, one, Clock())


def python_environment() -> dict[str, str]:
    """The variables with which a new process finds the same packages as this one."""
    paths = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return {**os.environ, "PYTHONPATH": paths}


def _is_python(executable: str | None) -> bool:
    return Path(executable or "").name.startswith("python")
