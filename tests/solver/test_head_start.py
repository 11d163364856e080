"""The helper that compiles beside the first solve."""

import contextlib
import subprocess
import sys
import types

import pytest
from numba.core import event

import jsppa
from jsppa._solver import head_start
from jsppa._solver.clock import Clock
from jsppa._solver.kernels import climb, depth_first


def test_it_compiles_the_very_kernels_that_a_solve_uses(monkeypatch):
    monkeypatch.setattr(head_start, "run_batch", types.SimpleNamespace(overloads={}))
    head_start.load_search(Clock(threads=2))
    head_start.climb_once()
    jsppa.capacity(jsppa.Scenario().drop())
    for kernel in depth_first.run_batch, climb.climb_within_budgets, climb.climb_subchannels:
        assert len(kernel.overloads) == 1


@pytest.mark.parametrize(
    ("compiles", "threads", "executable", "helpers"),
    [
        (True, 2, sys.executable, 1),
        (False, 2, sys.executable, 0),
        (True, 1, sys.executable, 0),
        (True, 2, "matlab", 0),
        (True, 2, "python-that-is-gone", 0),
    ],
)
def test_it_runs_only_while_the_search_compiles_and_a_stop_ends_it(
    monkeypatch, compiles, threads, executable, helpers
):
    started, start = [], subprocess.Popen

    def advance(_):
        for _ in range(2 * compiles):
            event.start_event("numba:compile")
            event.end_event("numba:compile")
        raise KeyboardInterrupt

    def popen(command, **options):
        assert command[0] != "matlab"
        started.append(start(command, **options))
        return started[-1]

    monkeypatch.setattr(head_start, "run_batch", types.SimpleNamespace(overloads={}))
    monkeypatch.setattr(head_start.WholeSearch, "advance", advance)
    monkeypatch.setattr(subprocess, "Popen", popen)
    monkeypatch.setattr(sys, "executable", executable)
    with contextlib.suppress(KeyboardInterrupt):
        head_start.load_search(Clock(threads=threads))
    assert [process.poll() is not None for process in started] == [True] * helpers
