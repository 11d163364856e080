"""Nothing may hide a wrong bound: neither a clamp, nor an incumbent that is already optimal."""

import numpy as np
import pytest

import jsppa
from jsppa import Scenario, polyblock
from jsppa._solver.fair.utility import Utility
from jsppa._solver.problem import Scaling
from jsppa._solver.subchannel.search import Search
from jsppa.polyblock._repaired import Polyblock

BUG = pytest.raises(RuntimeError, match="bug in jsppa")


def halve(monkeypatch, owner, name):
    function = getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *args: function(*args) / 2)


@pytest.mark.parametrize(
    "solve",
    [
        jsppa.capacity,
        jsppa.paper_bounds,
        lambda net: jsppa.dual_bound(net, 1.0 / net.pmax),
        lambda net: jsppa.score(net, jsppa.baselines.equal_power),
    ],
)
def test_a_halved_bound_on_the_sum_rate_is_an_error(solve, monkeypatch):
    halve(monkeypatch, Scaling, "upper")
    with BUG:
        solve(Scenario(cells=3, subchannels=4).drop(0))


@pytest.mark.parametrize(
    "fields",
    [{"objective": "max_min"}, {"objective": "proportional_fair"}, {"min_rate": 10}],
)
def test_a_halved_bound_on_a_fair_problem_is_an_error(fields, monkeypatch):
    under = Utility.under
    monkeypatch.setattr(Utility, "under", lambda self, w, p, total: under(self, w, p, total / 2))
    with BUG:
        jsppa.capacity(Scenario(cells=2, subchannels=8, **fields).drop(0))


def test_a_wrong_bound_on_one_subchannel_is_an_error_though_the_sum_holds(monkeypatch):
    collect = Search._collect

    def faulty(search, batch):
        batch.closed[0] -= 0.1
        batch.closed[1:] += 0.1
        collect(search, batch)

    monkeypatch.setattr(Search, "_collect", faulty)
    with BUG:
        jsppa.capacity(Scenario(cells=3, subchannels=4).drop(0))


def test_a_polyblock_that_cuts_too_much_is_an_error(monkeypatch):
    cut = Polyblock._cut
    monkeypatch.setattr(Polyblock, "_cut", lambda self, chosen, point: cut(self, chosen, point / 9))
    with BUG:
        polyblock.repaired(jsppa.Network(np.array([[90.0, 1], [1, 80]])[None, :, None]))
