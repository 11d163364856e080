"""Each step of the search, against the plain formulas of docs/subchannel.md."""

import collections
import types

import numba
import numpy as np
import pytest
from brute_force import random_network
from scipy.optimize import Bounds, LinearConstraint, minimize

from jsppa._solver.kernels import box as rows
from jsppa._solver.kernels import branch, depth_first, lanes, shrink, subproblem, tables, users
from jsppa._solver.units import Scaling

# Python cannot call a kernel's steps itself.
entry = numba.njit(error_model="numpy")
WHOLE, PACK, DROP, SHRINK, BOUND, SPLIT = range(6)
AT = types.SimpleNamespace(**rows.Box.places)
AT_POINT = AT.point


def one_cluster(cells, outside, members, terms):
    return subproblem.Clusters(cells, outside, np.zeros(1, int), members[None], *terms[:, None])


@entry
def take_step(action, cluster, array, other_half, cutoff):
    """Apply one step of the search to the box in `array`. Returns three numbers that it gives."""
    gains, clusters = cluster
    capped = clusters.max_sinr.min() < np.inf
    sub = subproblem.new_subproblem(gains, clusters, capped, clusters.min_sinr.any())
    subproblem.load(sub, gains, clusters, np.int64(0))
    work, stack = rows.workspace(sub), tables.tables(2, len(array), sub.width)
    box, other = rows.as_box(stack[0]), rows.as_box(stack[1])
    rows.copy_box(sub, array, box)
    value, last, cut, switched = 0.0, 0.0, False, False
    if action == WHOLE:
        rows.whole_box(sub, box, np.zeros(sub.width))
    users.pack_candidates(sub, box)
    if action == DROP:
        value = users.evaluate(sub, box, work)
        for k in range(0, sub.cells, lanes.WIDTH):
            users.drop_dominated(sub, box, lanes.block(k))
    elif action == SHRINK:
        value = shrink.shrink_box(sub, box, work)
    elif action >= BOUND:
        value, last = depth_first.bound_box(sub, box, work, cutoff)
    if action == BOUND and value > cutoff:
        cut, switched = depth_first.cut_box(sub, box, work, last, cutoff)
    elif action == SPLIT:
        users.evaluate(sub, box, work)
        rows.copy_box(sub, box, other)
        branch.branch(sub, box, other, work, array[AT_POINT])
        rows.copy_box(sub, other, other_half)
    rows.copy_box(sub, box, array)
    return value, cut, switched


class Case:
    """A random cluster with prices and limits, as the kernels hold it and as plain arrays.

    By its seed, it has outside cells with payments, a cap on the SINR, gains of 0 and of 1e-30,
    or several of these. With `minimums`, it is a few links that have minimum SINRs.
    """

    def __init__(self, seed, minimums=False):
        self.rng = rng = np.random.default_rng(seed)
        has_outside = seed % 5 < 2 and not minimums
        has_cap = seed % 7 < 2
        has_faint_gains = seed % 4 == 1
        has_prices = seed % 3 > 0
        self.cells = int(rng.choice([2, 3, 5] if minimums else [2, 3, 5, 10]))
        self.users = 1 if minimums else int(rng.choice([1, 3, 7]))
        self.outside = int(rng.choice([1, 4, 9])) if has_outside else 0
        self.cap = 10 ** rng.uniform(0, 2) if has_cap else np.inf
        self.size = self.cells + self.outside
        net = random_network(rng, 1, self.size, self.users, weighted=seed % 2)
        problem = Scaling(net).problem
        if has_faint_gains:
            cross = ~np.eye(self.size, dtype=bool)[:, None]
            faint = cross & (rng.random(problem.gain.shape) < 0.3)
            problem.gain[faint] = rng.choice([0, 1e-30], faint.sum())
        self._set_links(problem)
        self._draw_terms(has_prices, minimums)
        self._lay_out(problem)

    def _set_links(self, problem):
        """Each user's J is noise + cross · p."""
        gain = problem.gain[0, : self.cells]
        self.noise = 1 / np.einsum("kmk->km", gain[..., : self.cells])
        self.weights = problem.weights[: self.cells]
        self.cross = gain * self.noise[..., None] * (1 - np.eye(self.cells, self.size))[:, None]

    def _draw_terms(self, has_prices, minimums):
        rng, size = self.rng, self.size
        inside = np.arange(size) < self.cells
        self.prices = rng.exponential(size=size) * inside * has_prices
        self.least = np.where(rng.random(size) < 0.2, 0.1, 0.0)
        self.most = np.where(rng.random(size) < 0.2, 0.4, 1.0)
        self.payments = rng.exponential(0.2, size) * np.where(inside, -1, 1) * (self.outside > 0)
        self.shifts = 10 ** rng.uniform(-3, 0.5, size)
        self.min_sinr = np.zeros(size)
        if minimums:
            # They are a little under the SINRs of some point, so they can be met.
            self.least, self.feasible = np.zeros(size), self.most * rng.uniform(0.05, 1, size)
            reached = np.minimum(self.served(self.feasible)[2], self.cap)
            self.min_sinr = reached * rng.uniform(0.3, 1, size) * (rng.random(size) < 0.8)

    def _lay_out(self, problem):
        first_outside = lanes.padded(self.cells)
        width = first_outside + lanes.padded(self.outside)
        self.columns = np.r_[: self.cells, first_outside + np.arange(self.outside)]
        members = np.full(width, -1)
        members[self.columns] = np.arange(self.size)
        terms = np.zeros((7, width))
        terms[4], terms[-1] = self.cap, 1  # the caps, and the shifts of the padding
        given = self.prices, self.least, self.most, self.min_sinr, self.payments, self.shifts
        terms[np.ix_([0, 1, 2, 3, 5, 6], self.columns)] = given
        gains = subproblem.Gains(problem.gain, problem.weights, self.cap)
        self.cluster = gains, one_cluster(self.cells, self.outside, members, terms)
        self.box, self.other_half = np.zeros(
            (2, rows.SHARED_ROWS + rows.SLOT_ROWS * self.users, width)
        )
        self.take(WHOLE)

    def by_slot(self, row):
        """``[slot, cell]`` one of the box's rows for each slot in use."""
        return self.box[row :: rows.SLOT_ROWS, : self.cells][: int(self.box[AT.slots])]

    def served(self, power):
        """The best user of each cell, with its J, its SINR and its rate."""
        j, cells = self.noise + self.cross @ power, np.arange(self.cells)
        sinr = np.maximum(power[cells], 1e-99)[:, None] / j
        rates = self.weights * np.log1p(np.minimum(sinr, self.cap))
        user = np.lexsort((sinr, rates))[:, -1]
        return user, j[cells, user], power[cells] / j[cells, user], rates[cells, user]

    def value(self, power):
        paid = self.payments @ np.log1p(power / self.shifts)
        return self.served(power)[3].sum() - self.prices @ power + paid

    def sample(self):
        power = 10 ** self.rng.uniform(-4, 0.3, self.size) * (self.rng.random(self.size) < 0.8)
        return power.clip(self.least, self.most)

    def local_maximum(self):
        """Let the cells water-fill in turn until nothing moves."""
        power, cost = self.sample(), np.full(self.size, 1e200)
        for _ in range(300):
            before = power.copy()
            for k in range(self.size):
                power[k], cost[k] = self._water_fill(k, power, cost)
            if np.allclose(power, before, rtol=1e-14, atol=0):
                return power
        return None

    def _water_fill(self, k, power, cost):
        """Cell k's answer to the others' powers, and its marginal cost."""
        cells = np.arange(self.cells)
        user, j, sinr, _ = self.served(power)
        weight = self.weights[cells, user]
        price = weight * sinr / (1 + sinr) / j
        # A cell at the cap answers interference with power, so it prices it at that power's cost.
        if (capped := sinr > self.cap * (1 - 1e-9)).any():
            free = power[cells] > self.least[cells]
            price[capped] = np.minimum(price, self.cap * cost[cells] * free)[capped]
        taken = self.prices[k] + price @ self.cross[cells, user, k] + 1e-300
        marginal = taken - self.payments[k] / (self.shifts[k] + power[k])
        if k < self.cells:
            wish = min(weight[k] / marginal - j[k], self.cap * j[k])
        else:
            wish = self.payments[k] / taken - self.shifts[k]
        return np.clip(wish, self.least[k], self.most[k]), marginal

    def constrained_maximum(self):
        """A local maximum among the powers that meet the minimum SINRs, by SLSQP."""
        matrix = np.eye(self.size) - self.min_sinr[:, None] * self.cross[:, 0]
        needed = self.min_sinr * self.noise[:, 0]
        limits = Bounds(self.least, self.most)
        found = minimize(
            lambda power: -self.value(power),
            self.feasible,
            method="SLSQP",
            jac="3-point",
            bounds=limits,
            constraints=LinearConstraint(matrix, needed),
            options={"ftol": 1e-15, "maxiter": 200},
        )
        # SLSQP may report success where a step in one power is still feasible, and better.
        for step in np.diag(found.x) * 1e-3, np.diag(found.x) * -1e-3:
            for moved in found.x + step:
                allowed = (matrix @ moved >= needed).all() and (moved <= self.most).all()
                if allowed and self.value(moved) > self.value(found.x) + 1e-9:
                    return None
        return np.where(found.x > 1e-12, found.x, 0.0) if found.success else None

    def around(self, centre, width, limits):
        """Random intervals around these values, of which a fifth of the ends are at the limits."""
        spread = np.exp(width * self.rng.uniform(0.1, 1, (2, len(centre))))
        ends = [centre / spread[0], (centre + 1e-9) * spread[1]]
        return np.clip(np.where(self.rng.random(spread.shape) < 0.8, ends, [[0], [1e100]]), *limits)

    def surround(self, power, widths=(1e-6, 0.1, 2, 6)):
        """Narrow the box at random around a point, with any order of users, θ and slopes."""
        rng, cells, width = self.rng, np.arange(self.cells), self.rng.choice(widths)
        low, high = self.around(power, width, (self.least, self.most))
        self.box[AT.p_lo, self.columns], self.box[AT.p_hi, self.columns] = low, high
        self.box[AT.point, self.columns] = self.sample()
        self.box[AT.tilt, cells] = rng.choice([0, 0, 0.01, 0.5, 3], self.cells)
        self.box[AT.slots] = self.users
        sinr = power[cells, None] / (self.noise + self.cross @ power)
        order = rng.random((self.users, self.cells)).argsort(axis=0)
        for m, user in enumerate(order):
            ends = self.around(
                sinr[cells, user], width, (self.min_sinr[cells] * (1 - 1e-11), 1e100)
            )
            self.by_slot(AT.s_lo)[m], self.by_slot(AT.s_hi)[m] = ends
        kept = (rng.random(order.shape) < 0.7) | (order == self.served(power)[0])
        self.by_slot(AT.candidate)[:] = np.where(kept, order, -1)
        self.by_slot(AT.theta)[:] = rng.exponential(size=order.shape) ** 3
        self.take(PACK)

    def span(self, power, k, ends):
        """Narrow the box to these powers with their users, but for cell k's: it has two ends."""
        cells, user = np.arange(self.cells), self.served(power)[0]
        corners = np.array([power, power])
        corners[:, k] = ends
        self.box[np.ix_([AT.p_lo, AT.p_hi], self.columns)] = corners
        j = self.noise[cells, user] + corners @ self.cross[cells, user].T
        self.box[AT.slots], self.box[AT.point, self.columns] = 1, power
        self.by_slot(AT.candidate)[0] = user
        self.by_slot(AT.s_lo)[0], self.by_slot(AT.s_hi)[0] = np.sort(corners[:, cells] / j, axis=0)
        self.set_least_interference()

    def set_least_interference(self):
        """As shrinking does. A cell whose candidates all have a least SINR gets a least power."""
        user, cells = self.by_slot(AT.candidate).astype(int), np.arange(self.cells)
        j_lo = (self.noise + self.cross @ self.box[AT.p_lo, self.columns])[cells, user]
        self.box[AT.j_lo], self.by_slot(AT.j_lo)[:] = 1, j_lo
        least = np.where(user >= 0, self.by_slot(AT.s_lo) * j_lo, np.inf).min(axis=0)
        self.box[AT.p_lo, cells] = np.maximum(self.box[AT.p_lo, cells], least)

    def holds(self, power, within=1e-9):
        """Whether the box holds these powers, with their best users and SINRs."""
        user, _, sinr, _ = self.served(power)
        there = (self.by_slot(AT.candidate) == user).T
        if not there.any(axis=1).all():
            return False
        low = np.r_[self.box[AT.p_lo, self.columns], self.by_slot(AT.s_lo).T[there]]
        high = np.r_[self.box[AT.p_hi, self.columns], self.by_slot(AT.s_hi).T[there]]
        values = np.r_[power, sinr]
        return ((low * (1 - within) <= values) & (values <= high * (1 + within))).all()

    def limits(self):
        """The box's candidates and intervals, as a row in which less always means more room."""
        there = self.by_slot(AT.candidate) >= 0
        powers = self.box[AT.p_lo, self.columns], -self.box[AT.p_hi, self.columns]
        sinrs = self.by_slot(AT.s_lo), -self.by_slot(AT.s_hi)
        return np.concatenate([*powers, *np.where(there, sinrs, np.inf)], axis=None)

    def take(self, action, cutoff=0.0):
        return take_step(action, self.cluster, self.box, self.other_half, cutoff)

    def shrink(self):
        return self.take(SHRINK)[0]


@pytest.fixture(scope="module")
def maxima():
    """Seeds, each with a point that meets the optimality conditions."""
    points = [(seed, Case(seed).local_maximum()) for seed in range(175)]
    points = [(seed, power) for seed, power in points if power is not None]
    assert len(points) > 120
    return points


def boxes_around(maxima):
    for seed, power in maxima:
        case = Case(seed)
        for _ in range(12):
            case.surround(power)
            yield case, power


def test_the_best_user_is_never_dropped():
    dropped = 0
    for seed in range(600):
        case = Case(seed)
        power = case.sample()
        case.surround(power)
        before, point = (
            (case.by_slot(AT.candidate) >= 0).sum(),
            case.box[AT.point, case.columns],
        )
        value = case.take(DROP)[0]
        if case.box[AT.slots] == case.noise.shape[1]:
            assert value == pytest.approx(case.value(point))
        assert value <= case.value(point) + 1e-9
        assert case.holds(power)
        dropped += before - (case.by_slot(AT.candidate) >= 0).sum()
    assert dropped > 300


def test_shrinking_keeps_every_local_maximum(maxima):
    for case, power in boxes_around(maxima):
        assert case.shrink()
        assert case.holds(power)


@pytest.mark.parametrize("row", ["p_lo", "p_hi", "s_lo", "s_hi"])
def test_a_limit_that_is_nan_cuts_nothing(maxima, row):
    for case, power in boxes_around(maxima[:30]):
        case.box[getattr(AT, row), case.rng.integers(case.cells)] = np.nan
        assert case.shrink()
        assert case.holds(power)


def test_shrinking_empties_most_boxes_around_other_points():
    emptied = 0
    for seed in range(200):
        case = Case(seed)
        case.surround(case.sample())
        emptied += not case.shrink()
    assert emptied > 100


@pytest.mark.parametrize(("cross", "kept"), [(0.4, False), (0.01, True)])
def test_a_stationary_point_goes_if_it_is_a_minimum(cross, kept):
    """Link 0 is priced to be stationary at half power, beside link 1 at full power."""
    gain, power = np.array([[0.5, 0], [cross * 10, 20]]), np.array([0.5, 1])

    def rate(p):
        return np.log1p(np.diag(gain) * p / (1 + gain @ p - np.diag(gain) * p))

    nudge = np.array([1e-4, 0])
    slope = (rate(power + nudge) - rate(power - nudge)) / 2e-4
    weights = np.array([1, -slope[0] / slope[1]])
    bend = weights @ (rate(power + nudge) + rate(power - nudge) - 2 * rate(power))
    assert (bend < 0) == kept
    gains = subproblem.Gains(gain[None, :, None].copy(), weights[:, None].copy(), np.inf)
    terms, box = np.zeros((7, 8)), np.zeros((rows.SHARED_ROWS + rows.SLOT_ROWS, 8))
    terms[2, :2], terms[4], terms[-1] = 1, np.inf, 1  # the greatest powers, caps and shifts
    cluster = gains, one_cluster(2, 0, np.array([0, 1, *[-1] * 6]), terms)
    take_step(WHOLE, cluster, box, box, 0.0)
    box[AT.p_lo, :2], box[AT.p_hi, 0] = [0.499, 1], 0.501
    assert take_step(SHRINK, cluster, box, box, 0.0)[0] == kept


def test_the_bound_covers_the_box_and_its_cuts_keep_what_beats_the_cutoff(maxima):
    tight, cuts = np.zeros(2), np.zeros(2)
    for case, power in boxes_around(maxima):
        value = case.value(power)
        case.shrink()
        before = case.limits()
        bound, cut, switched = case.take(BOUND, value - case.rng.choice([1e-6, 0.5]))
        assert cut or (case.limits() == before).all()
        dropped = not switched and np.isinf(case.limits()).sum() > np.isinf(before).sum()
        assert bound >= value - 1e-10
        tight[int(case.size > case.cells)] += bound < value + 1e-3
        cuts += switched, dropped
        assert case.holds(power)
    assert (tight > 100).all()
    assert (cuts > 0).all()


def test_the_bound_covers_any_point_for_any_slopes_and_theta():
    with_envelope = 0
    for seed in range(1500):
        case = Case(seed)
        power = case.sample()
        case.surround(power)
        case.set_least_interference()
        value = case.value(power)
        assert value - 1e-9 <= case.take(BOUND, value - 1e-3)[0] < 1e4
        assert case.holds(power)
        with_envelope += case.box[AT.envelope] > 0
    assert with_envelope > 500


def test_the_harm_of_a_cell_that_may_be_off_is_priced_exactly_at_its_top_power():
    exact = 0
    for seed in range(600):
        case = Case(seed)
        power = case.sample()
        k = power[: case.cells].argmax()
        case.span(power, k, (0, power[k]))
        value = case.value(power)
        bound = case.take(BOUND, value - 1e-7)[0]
        assert bound >= value - 1e-9
        assert case.holds(power)
        exact += bound < value + 1e-7
    assert exact > 100


def test_a_power_is_tightened_up_to_a_point_that_just_beats_the_cutoff():
    close = collections.Counter()
    for seed in range(600):
        case = Case(seed)
        power = case.sample()
        k = power[: case.cells].argmax()
        case.span(power, k, (0.999 * power[k], 1.001 * power[k]))
        case.take(BOUND, case.value(power) - 1e-9)
        assert case.holds(power)
        for row in AT.p_lo, AT.p_hi:
            close[row] += case.box[row, k] == pytest.approx(power[k], rel=1e-4)
    assert min(close.values()) > 50


def test_minimum_sinrs_are_kept_by_shrinking_and_covered_by_the_bound():
    binding = 0
    for seed in range(150):
        case = Case(seed, minimums=True)
        if case.cap < np.inf or (power := case.constrained_maximum()) is None:
            continue
        binding += np.isclose(case.served(power)[2], case.min_sinr)[case.min_sinr > 0].any()
        for _ in range(6):
            case.surround(power, widths=(0.1, 2, 6))
            assert case.shrink()
            assert case.holds(power, within=1e-3)
            assert case.take(BOUND, case.value(power) - 1e-3)[0] >= case.value(power) - 1e-6
            assert case.holds(power, within=1e-3)
    assert binding > 40


def test_the_halves_of_a_split_cover_their_box_and_each_is_smaller(maxima):
    kinds = collections.Counter()
    for seed, centre in maxima:
        case = Case(seed)
        for _ in range(6):
            case.surround(centre, widths=(0.1, 2, 6))
            case.shrink()
            whole = case.limits()
            nearby = centre * np.exp(case.rng.normal(0, 0.03, (12, case.size)))
            held = [power for power in (centre, *nearby, case.sample()) if case.holds(power, 0)]
            bound = case.take(SPLIT, case.value(centre))[0]
            covered = np.zeros(len(held), bool)
            for half in case.box, case.other_half.copy():
                case.box = half
                covered |= np.array([case.holds(power) for power in held], bool)
                assert (case.limits() >= whole).all()
                # The search does not split a box whose bound is exact.
                assert (case.limits() > whole).any() or bound < case.value(centre) + 1e-9
            assert covered.all()
            narrower = np.flatnonzero(case.limits() > whole)
            if narrower.size:
                on_users = np.isinf(case.limits()[narrower]).any()
                kinds[
                    "power" if narrower[0] < 2 * case.size else "users" if on_users else "rate"
                ] += 1
    assert min(kinds["power"], kinds["users"], kinds["rate"]) > 5


def test_the_manuals_inequality_holds_for_any_slope_and_shares():
    rng, closest = np.random.default_rng(0), np.inf
    for _ in range(3000):
        # Source 0 is the noise. In logarithms, no gain is under 1e-20 of that.
        gain = 10 ** rng.uniform(-3, 3, (3, 4))
        gain[:, 1:] *= rng.choice([0, 1e-30, 1, 1, 1], (3, 3))
        own, source = 10 ** rng.uniform(-3, 0), np.r_[1, 10 ** rng.uniform(-3, 0, 3)]
        weight, sinr = rng.uniform(0.1, 1, 3), own / (gain @ source)
        ends = sinr * np.exp(rng.exponential(0.3, (2, 3)) * [[-1], [1]])
        slope, shares = rng.exponential(0.3), rng.dirichlet(np.ones(4))
        logs = np.log(np.maximum(gain, 1e-20 * gain[:, :1]) / shares)
        offsets = (weight * np.log1p(ends) - slope * np.log(ends)).max(
            axis=0
        ) - slope * logs @ shares
        lines = slope * (np.log(own) - shares @ np.log(source)) + offsets
        closest = min(closest, (lines - weight * np.log1p(sinr)).min())
    assert 0 <= closest < 1e-2


@entry
def apply_in_lanes(values, out):
    for k in range(0, len(values), lanes.WIDTH):
        ks = lanes.block(k)
        out[0, ks], out[1, ks] = lanes.log(values[ks]), lanes.log1p(values[ks])
        out[2, ks] = lanes.expm1(min(values[ks], 80.0))
        out[3, ks] = lanes.exp(min(3.0 * values[ks], 480.0) - 240.0)


def test_the_vector_functions_are_as_accurate_as_the_margin_assumes():
    rng = np.random.default_rng(0)
    values = np.concatenate(
        [10 ** rng.uniform(-290, 290, 8000), rng.uniform(0, 3, 8000), rng.uniform(0, 80, 8000)]
    )
    out = np.empty((4, len(values)))
    apply_in_lanes(values, out)
    np.testing.assert_allclose(out[:2], [np.log(values), np.log1p(values)], rtol=1e-15)
    np.testing.assert_allclose(out[2], np.expm1(np.minimum(values, 80)), rtol=1e-13)
    np.testing.assert_allclose(out[3], np.exp(np.minimum(3 * values, 480) - 240), rtol=1e-13)
