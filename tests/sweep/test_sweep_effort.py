"""A longer time limit or a finer tolerance redoes what falls short of it, and nothing else."""

import dataclasses

import numpy as np
import pytest
from sweep_tools import SMALL, Inline, assert_same, sweep

import jsppa
from jsppa._sweep.methods import builtins


def call(out, solver="capacity", scenario=SMALL, interrupt_after=None, **options):
    executor = Inline(interrupt_after)
    methods, options = [solver, "equal_power"], {solver: options}
    ds = sweep(scenario, drops=6, methods=methods, options=options, out=out, executor=executor)
    return ds, executor.jobs


@pytest.fixture
def slow_on_some(monkeypatch):
    """Makes `capacity` need two seconds on the odd drops, with no clock to depend on."""
    hard = [SMALL.drop((0, drop)).gain.tobytes() for drop in (1, 3, 5)]

    def capacity(net, tol=1e-4, time_limit=60, threads=None):
        bounds = jsppa.capacity(net, tol)
        if net.gain.tobytes() in hard and time_limit < 2:
            return dataclasses.replace(bounds, upper=1.1 * bounds.lower, status="time_limit")
        return bounds

    monkeypatch.setitem(builtins(), "capacity", capacity)


def test_a_longer_limit_redoes_only_what_it_stopped(slow_on_some, tmp_path):
    out = tmp_path / "s.nc"
    for limit, jobs in [(1, 12), (1, 0), (0.5, 0)]:
        with pytest.warns(jsppa.LooseBoundWarning, match="3 of 6 .* Raise time_limit"):
            assert call(out, time_limit=limit)[1] == jobs
    ds, jobs = call(out, time_limit=5)
    assert jobs == 3
    assert_same(ds, call(None, time_limit=5)[0])
    assert_same(jsppa.load_results(out), ds)


@pytest.mark.parametrize(
    ("first", "then"), [({}, {"tol": 0.01}), ({"tol": 0.01}, {"tol": 0.01, "time_limit": 99})]
)
def test_the_advice_at_a_rounding_limit_redoes_those_entries(first, then, monkeypatch, tmp_path):
    """The second case is that of a file from release 0.3.0, which gave up on a `tol` too."""

    def capacity(net, tol=None, time_limit=60, threads=None):
        bounds = jsppa.capacity(net)
        return dataclasses.replace(bounds, upper=1.1 * bounds.lower, status="rounding_limit")

    fair = dataclasses.replace(SMALL, objective="proportional_fair")
    with monkeypatch.context() as patched:
        patched.setitem(builtins(), "capacity", capacity)
        with pytest.warns(jsppa.LooseBoundWarning, match="To go on, pass a tol"):
            call(tmp_path / "s.nc", scenario=fair, **first)
    ds, jobs = call(tmp_path / "s.nc", scenario=fair, **then)
    assert jobs == 6 and (ds.status[:, 0] == "converged").all()


@pytest.mark.filterwarnings("error")
def test_a_coarser_tol_accepts_what_a_limit_stopped(slow_on_some, tmp_path):
    with pytest.warns(jsppa.LooseBoundWarning):
        call(tmp_path / "s.nc", time_limit=1)
    ds, jobs = call(tmp_path / "s.nc", time_limit=1, tol=0.2)
    assert jobs == 0 and (ds.status[:, 0] == "converged").all()


def test_a_finer_tol_redoes_the_wider_gaps_and_an_interruption_loses_no_bound(tmp_path):
    out = tmp_path / "s.nc"
    coarse = call(out, tol=0.2)[0]
    tol = float(np.median(coarse.gap[:, 0]))
    short = (coarse.gap[:, 0] > tol).values
    assert short.sum() == 3
    with pytest.raises(KeyboardInterrupt):
        call(out, tol=tol, interrupt_after=1)
    held = jsppa.load_results(out)
    assert (held.status == "outdated").sum() == 2 and held.upper[:, 0].notnull().all()
    fine, jobs = call(out, tol=tol)
    assert jobs == 2 and (fine.gap[:, 0] <= tol).all()
    assert fine.seconds[~short].equals(coarse.seconds[~short])


def test_the_papers_gap_does_not_tell_its_tolerance(tmp_path):
    jobs = [call(tmp_path / "s.nc", "paper_bounds", tol=tol)[1] for tol in (0.5, 0.4, 0.5)]
    assert jobs == [12, 6, 0]


@pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")
def test_a_stored_bracket_never_gets_wider(tmp_path, monkeypatch):
    def capacity(net, tol=1e-4, time_limit=60, threads=None):
        """Half of the budget and a loose bound under 8 s; a crash at 9 s."""
        assert time_limit != 9
        best = dataclasses.replace(jsppa.capacity(net), status="time_limit", seconds=time_limit)
        if time_limit >= 8:
            return dataclasses.replace(best, upper=best.lower + 10 / time_limit)
        half = jsppa.Allocation(best.allocation.power / 2, best.allocation.user)
        return dataclasses.replace(
            best, allocation=half, lower=jsppa.sum_rate(net, half), upper=1e4
        )

    def solve(**options):
        ds = sweep(
            methods=["capacity"],
            options={"capacity": options},
            keep=True,
            out=out,
            executor=(executor := Inline()),
        )
        assert_same(jsppa.load_results(out), ds)
        return ds, executor.jobs

    monkeypatch.setitem(builtins(), "capacity", capacity)
    out, names = tmp_path / "s.nc", ["lower", "upper", "power", "user_rate", "seconds"]
    first = solve(time_limit=8)[0]
    for limit, tol, jobs in [(0.05, 1e-4, 0), (0.1, 1e-4, 0), (0.1, 1e-5, 2), (9, 1e-5, 2)]:
        ds, count = solve(time_limit=limit, tol=tol)
        assert count == jobs and ds[names].equals(first[names])
    assert (ds.status == "outdated").all()
    assert np.allclose(solve(time_limit=10, tol=1e-5)[0].upper, first.lower + 1)
