"""Every executor gives the same dataset, also when a worker dies."""

import dataclasses
import functools
import itertools
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from unittest import mock

import numpy as np
import psutil
import pytest
import xarray as xr
from sweep_tools import SMALL, assert_same, half_power, sweep

import jsppa
from jsppa._sweep import executors as _executors
from jsppa._sweep import job
from jsppa._sweep.job import Jobs, Toolkit, environment, run_batch
from jsppa._sweep.methods import checked_methods
from jsppa._sweep.samples import Samples

# Workers elsewhere cannot import this file, so its functions are as a notebook's are.
study = functools.partial(
    sweep,
    over={"pmax_dbm": [30, 46], "path_loss": [(128, 37.6), lambda d: 20 + 35 * np.log10(d)]},
    drops=6,
    methods=["paper_bounds", "capacity", "random", half_power],
    keep=True,
)


@pytest.fixture(scope="module")
def local():
    children = psutil.Process().children()
    ds = study(executor=None)
    assert psutil.Process().children() == children
    assert ds.lower.notnull().all()
    return ds


def test_thread_and_process_pools_equal_the_default(local):
    spawn = multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(3), ProcessPoolExecutor(2, spawn)):
        with executor:
            assert_same(study(executor=executor), local)
            assert executor.submit(abs, -1).result() == 1


@pytest.mark.parametrize(
    ("limits", "sends", "processes"),
    [
        ({"_WORTH_WORKERS": np.inf, "_SHORT_JOB": np.inf}, [0], 0),
        ({"_WORTH_WORKERS": 0, "_SHORT_JOB": np.inf, "_JUDGING_SECONDS": 0}, range(4, 12), 1),
        ({"_SHORT_JOB": 1e-9}, [12], 2),
    ],
)
def test_workers_start_only_where_they_pay_and_change_no_result(
    monkeypatch, limits, sends, processes
):
    pool = _executors.ProcessPool
    monkeypatch.setattr(pool, "submit", mock.create_autospec(pool.submit, side_effect=pool.submit))
    monkeypatch.setattr(pool, "_start", mock.create_autospec(pool._start, side_effect=pool._start))
    monkeypatch.setattr(_executors, "usable_cores", lambda: 2)
    for name, value in limits.items():
        monkeypatch.setattr(_executors, name, value)
    run = functools.partial(sweep, drops=6, methods=["capacity", "wmmse"], keep=True)
    children = psutil.Process().children()
    assert_same(run(executor=None), run())
    assert pool.submit.call_count in sends
    assert pool._start.call_count == processes
    assert psutil.Process().children() == children


@pytest.mark.parametrize("error", [SystemExit, TimeoutError])
@pytest.mark.parametrize("method", ["capacity", "wmmse"])
def test_a_signal_handlers_error_stops_a_sweep_in_this_process(monkeypatch, method, error):
    def interrupted(net, **options):
        raise error

    monkeypatch.setattr(job, "builtins", lambda: {method: interrupted})
    monkeypatch.setattr(job, "_warm_baseline", lambda name: interrupted)
    with pytest.raises(error):
        sweep(methods=[method], executor=None)


def test_the_default_is_one_single_threaded_process_a_core(tmp_path, monkeypatch):
    def meet(net):
        print("a print does not disturb the pipe")
        (tmp_path / str(os.getpid())).write_text(os.environ["OPENBLAS_NUM_THREADS"])
        deadline = time.monotonic() + 60
        while len(list(tmp_path.iterdir())) < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        return half_power(net)

    monkeypatch.setattr(_executors, "usable_cores", lambda: 2)
    assert sweep([SMALL.drop()] * 6, methods=[meet], executor=None).lower.count() == 6
    assert [path.read_text() for path in tmp_path.iterdir()] == ["1", "1"]


@pytest.mark.parametrize(
    ("jobs", "threads", "expected"), [(99, None, (8, 1)), (2, None, (2, 4)), (99, 4, (2, 4))]
)
def test_processes_times_threads_fill_the_cores(jobs, threads, expected):
    methods = checked_methods({"a": "capacity", "b": "wmmse"}, {"a": {"threads": threads}}, "")
    assert _executors._share_cores(Toolkit(methods, False, {}), jobs, 8) == expected


def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    for text, cores in [("max 100000", 64), ("250000 100000", 3)]:
        monkeypatch.setattr("jsppa._solver.threads._CPU_QUOTA", quota := tmp_path / f"{cores}.max")
        quota.write_text(text)
        assert _executors.usable_cores() == cores


def test_a_crash_costs_one_point_and_not_its_batch():
    fatal = dataclasses.replace(SMALL, pmax_dbm=46).drop(seed=(0, 70)).gain

    def crash(net):
        if net.pmax[0] > 20 and np.array_equal(net.gain, fatal):
            os._exit(3)
        return half_power(net)

    call = functools.partial(sweep, over={"pmax_dbm": [30, 46, 40]}, drops=100)
    with pytest.warns(RuntimeWarning, match="crash failed on 1 of 300 .*drop=70.* exit code 3"):
        ds = call(methods=[crash], executor=None)
    expected = call(methods=[half_power]).lower.values
    expected[1, 70] = np.nan
    np.testing.assert_array_equal(ds.lower, expected)


def test_a_batch_comes_back_when_its_time_is_up():
    methods = checked_methods({"slow": lambda net: time.sleep(0.11) or half_power(net)}, None, "")
    batch = [Jobs(Samples(SMALL), [(drop, "slow") for drop in range(3)])] * 2
    [[record]] = run_batch(Toolkit(methods, False, environment()), batch)
    assert record.samples.tolist() == [0]


def test_a_worker_with_another_release_is_refused():
    with pytest.raises(RuntimeError, match="same releases"):
        run_batch(Toolkit({}, False, {**environment(), "jsppa": "0.0.1"}), [])


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two worker processes on loopback, each worker in a folder of its own."""
    distributed = pytest.importorskip("distributed")
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    workers = []
    with (
        # A client that is closed inside its `with` block leaves this setting behind.
        pytest.importorskip("dask").config.set(scheduler=None),
        distributed.LocalCluster(
            n_workers=0,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as scheduler,
        distributed.Client(scheduler) as client,
    ):
        try:
            for name in ("a", "b"):
                (folder := tmp_path / name).mkdir()
                command = [sys.executable, "-m", "distributed.cli.dask_worker", *loopback]
                options = ["--nthreads", "1", "--no-nanny", "--local-directory", str(folder)]
                address = scheduler.scheduler_address
                workers.append(subprocess.Popen([*command, *options, address], cwd=folder))
            client.wait_for_workers(2, timeout=120)
            yield client, workers
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.skipif(sys.platform == "win32", reason="needs SIGKILL")
def test_dask_equals_the_default_also_when_a_worker_is_killed(
    cluster, local, tmp_path, monkeypatch
):
    client, workers = cluster
    monkeypatch.setattr(_executors, "_SHORT_SWEEP", 0)  # Send batches, as a long sweep does.
    assert_same(study(executor=client, out=tmp_path / "whole.nc"), local)

    victim = workers[0].pid

    def fatal(net):
        if os.getpid() == victim:
            os.kill(victim, signal.SIGKILL)
        return half_power(net)

    methods = {name: name for name in local.method.values} | {"half_power": fatal}
    ds = study(methods=methods, executor=client, out=tmp_path / "killed.nc")
    assert workers[0].wait(10) == -signal.SIGKILL
    assert_same(ds.assign_attrs(local.attrs), local)
    assert_same(jsppa.load_results(tmp_path / "killed.nc"), ds)

    # The cluster goes away in the middle of a sweep.
    submit, submitted = client.submit, itertools.count()

    def submit_until_closed(*args, **keywords):
        if next(submitted) == 30:
            client.close()
        return submit(*args, **keywords)

    monkeypatch.setattr(client, "submit", submit_until_closed)
    with pytest.raises(Exception, match="closed"):
        study(executor=client, out=tmp_path / "cut.nc")
    assert 0 < xr.load_dataset(tmp_path / "cut.nc", engine="h5netcdf").lower.count() < 96
    assert_same(study(out=tmp_path / "cut.nc"), local)


def test_workers_limits_the_cores(monkeypatch):
    def pool(toolkit, workers, threads):
        raise RuntimeError(f"{workers} processes of {threads} threads")

    monkeypatch.setattr(_executors, "ProcessPool", pool)
    monkeypatch.setattr(_executors, "usable_cores", lambda: 8)
    for workers, expected in (None, "8 processes of 1"), (3, "3 processes of 1"):
        with pytest.raises(RuntimeError, match=expected):
            sweep(drops=20, executor=None, workers=workers)
    with pytest.raises(ValueError, match="workers is 0"):
        sweep(executor=None, workers=0)
    with pytest.raises(ValueError, match="workers is 2, but an executor"):
        sweep(workers=2)
