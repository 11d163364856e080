"""What a solve does to the threads of the libraries under it, and theirs to it."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from jsppa._solver.threads import serial_blas

# HiGHS sizes its workers by the machine's cores, unless an earlier call has. So a user's program
# with 8 threads stands in for a large machine, and one with 5 fails if jsppa has fixed the size.
PRELUDE = """
import os, signal, highspy, numpy as np, jsppa
from jsppa._solver import highs

def users_program(threads):
    program = highspy.Highs()
    program.setOptionValue("output_flag", False)
    program.setOptionValue("threads", threads)
    program.addVar(0, 1)
    return program.run() == highspy.HighsStatus.kOk

def knapsack():
    size, worth = np.random.default_rng(0).uniform(1, 9, (2, 5, 30))
    return worth[0] @ highs.minimise(-worth[0], size, np.full(5, 50.0), np.zeros(30), np.ones(30))
"""


def run(code):
    return subprocess.check_output([sys.executable, "-c", PRELUDE + code], text=True).split()


def test_the_user_can_still_choose_the_threads_of_highs():
    assert run("print(knapsack() > 0, users_program(5))") == ["True", "True"]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_solves_after_its_parent_ran_highs_on_many_threads():
    code = """
assert users_program(8)
value = knapsack()
if os.fork() == 0:
    signal.alarm(60)
    os._exit(int(knapsack() != value))
print(os.wait()[1])
"""
    assert run(code) == ["0"]


def test_every_program_asks_for_one_thread(monkeypatch):
    import highspy

    from jsppa import Scenario, capacity, polyblock

    seen, solve = [], highspy.Highs.run

    def spy(program):
        seen.append(program.getOptionValue("threads")[1])
        return solve(program)

    monkeypatch.setattr(highspy.Highs, "run", spy)
    capacity(Scenario(cells=2, objective="max_min").drop(0))
    solves = len(seen)
    polyblock.project(Scenario(cells=2, subchannels=1).drop(0), [9, 9])
    assert 0 < solves < len(seen)
    assert set(seen) == {1}


def blas_threads():
    return {each["num_threads"] for each in threadpool_info() if "numpy" in each["filepath"]}


@pytest.fixture
def other_thread():
    with threadpool_limits(1):
        pass
    if blas_threads() in ({1}, set()):
        pytest.skip("this numpy's BLAS has no threads to limit")
    with ThreadPoolExecutor(1) as pool:
        yield lambda function, *args: pool.submit(function, *args).result()


def test_another_thread_can_limit_blas_after_a_solve(other_thread):
    def limited():
        with threadpool_limits(1):
            return blas_threads()

    with serial_blas():
        pass
    assert other_thread(limited) == {1}


def test_the_last_of_two_overlapping_solves_gives_blas_its_threads_back(other_thread):
    before, second = blas_threads(), serial_blas()
    with serial_blas():
        other_thread(second.__enter__)
    assert blas_threads() == {1}
    other_thread(second.__exit__, None, None, None)
    assert blas_threads() == before
