"""`capacity` against the allocations that a user already has: equal power, and a `start`."""

import dataclasses
import itertools

import numpy as np
import pytest

import jsppa
from jsppa import Allocation, Scenario, baselines
from jsppa._solver.clock import Clock

pytestmark = pytest.mark.filterwarnings("ignore::jsppa.LooseBoundWarning")

URBAN = Scenario(
    sectors=3,
    sector_shape="hexagon",
    wrap_around=True,
    isd_m=500,
    users_per_cell=10,
    shadowing_db=8,
    objective="proportional_fair",
)
PROBLEMS = [
    {"objective": "sum_rate"},
    {"objective": "sum_rate", "min_rate": 2},
    {"objective": "proportional_fair"},
    {"objective": "max_min"},
    {"objective": "energy_efficiency"},
]


@pytest.fixture
def one_node(monkeypatch):
    """Time is up as soon as the global search has begun."""
    monkeypatch.setattr(Clock, "expired", property(lambda clock: clock.nodes > 0))


@pytest.mark.parametrize(("problem", "subchannels"), [*itertools.product(PROBLEMS, [1, 50])])
def test_a_solve_that_is_cut_short_beats_equal_power(problem, subchannels, one_node):
    sizes = {"subchannels": subchannels, "users_per_cell": min(subchannels, 10)}
    if subchannels == 1 and "min_rate" in problem:
        # Shadowing may attach two users to one sector, and then they cannot both be served.
        sizes |= {"shadowing_db": 0}
        problem = problem | {"min_rate": 1e-9}
    net = dataclasses.replace(URBAN, **sizes, **problem).drop(1)
    assert jsppa.capacity(net).lower >= jsppa.utility(net, baselines.equal_power(net))


def test_the_urban_network_gets_a_good_allocation_before_any_bound(one_node):
    net = URBAN.drop(1)
    equal = jsppa.utility(net, baselines.equal_power(net))
    assert jsppa.capacity(net).lower > 1.15 * equal


@pytest.mark.parametrize("problem", PROBLEMS)
def test_the_result_is_never_under_its_start(problem):
    net = Scenario(cells=3, subchannels=8, isd_m=500, **problem).drop(0)
    good = jsppa.capacity(net)
    hurried = jsppa.capacity(net, time_limit=1e-9, start=good.allocation)
    assert jsppa.capacity(net, time_limit=1e-9).lower < good.lower <= hurried.lower <= hurried.upper
    assert hurried.lower == jsppa.utility(net, hurried.allocation)


def test_a_start_that_is_not_feasible_is_refused():
    net = Scenario(cells=2, subchannels=4, min_rate=1).drop(0)
    with pytest.raises(ValueError, match="start is a ndarray"):
        jsppa.capacity(net, start=np.ones((4, 2)))
    with pytest.raises(ValueError, match=r"start is not feasible.*pmax"):
        jsppa.capacity(net, start=Allocation(np.tile(net.pmax, (4, 1))))
    with pytest.raises(ValueError, match=r"start is not feasible.*min_rate"):
        jsppa.capacity(net, start=Allocation(np.zeros((4, 2))))
    with pytest.raises(ValueError, match="start of capacity is for one network"):
        jsppa.sweep(Scenario(), samples=1, options={"capacity": {"start": "equal"}})


@pytest.mark.parametrize("problem", PROBLEMS[1:])
def test_priced_waterfilling_stops_at_its_time_limit(problem):
    net = Scenario(isd_m=500, **problem).drop(0)
    hurried = jsppa.user_rates(net, baselines.priced_waterfilling(net, time_limit=1e-9))
    assert not np.allclose(hurried, jsppa.user_rates(net, baselines.priced_waterfilling(net)))
    with pytest.raises(ValueError, match="time_limit"):
        baselines.priced_waterfilling(net, time_limit=0)
