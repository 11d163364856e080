"""What the tests of sweeps share."""

import subprocess
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np
import xarray as xr

import jsppa

SMALL = jsppa.Scenario(cells=3, users_per_cell=2, subchannels=4)


def half_power(net, share=0.5):
    return jsppa.Allocation(np.tile(share * net.pmax / net.subchannels, (net.subchannels, 1)))


class Inline(ThreadPoolExecutor):
    """Runs each job at once in this thread, counts them, and can press Ctrl-C after some."""

    def __init__(self, interrupt_after=None):
        super().__init__(1)
        self.jobs, self.interrupt_after = 0, interrupt_after

    def submit(self, function, *args):
        if self.jobs == self.interrupt_after:
            raise KeyboardInterrupt
        self.jobs += 1
        future = Future()
        future.set_result(function(*args))
        return future


def sweep(scenario=SMALL, **arguments):
    """A small, quiet sweep in this process."""
    defaults = {"methods": ["equal_power"], "executor": Inline(), "progress": False}
    if isinstance(scenario, jsppa.Scenario):
        defaults["drops"] = 2
    return jsppa.sweep(scenario, **{**defaults, **arguments})


def assert_same(first, second):
    """Identical in every value, label and attribute, but for the run times."""
    xr.testing.assert_identical(first.drop_vars("seconds"), second.drop_vars("seconds"))
    xr.testing.assert_equal(first.seconds.isnull(), second.seconds.isnull())


def run_python(folder, code):
    """Start a script with no guard for __main__."""
    (folder / "script.py").write_text(code)
    return subprocess.Popen(
        [sys.executable, "script.py"],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
