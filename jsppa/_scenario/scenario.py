"""A recipe for random networks: the paper's Section IV, and the usual extensions of it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._model.fields import EFFICIENCY
from jsppa._model.network import Layout, Network, check_size
from jsppa._scenario import display, geometry, propagation
from jsppa._scenario.checks import (
    CELLS,
    SUBCHANNELS,
    USERS_PER_CELL,
    Rates,
    checked_fields,
    is_by_cell,
    random_streams,
    subchannel_width_hz,
)
from jsppa._scenario.geometry import Points
from jsppa._scenario.problem import POWER_FIELDS, problem_arguments, watts
from jsppa._scenario.propagation import Pairs, PathLoss


@dataclass(frozen=True, kw_only=True, repr=False)
class Scenario:
    """A cellular downlink, from which `drop` draws networks. The defaults are the paper's Table I.

    Args:
        cells: Hexagons, each with a site at its centre, spiralling out from the origin.
        users_per_cell: Users dropped in each cell; with `sectors`, in each sector.
        subchannels: The paper's L. Left out, it follows from both bandwidths if both are given.
        pmax_dbm: Power budget of each base station; with `sectors`, of each sector.
        isd_m: Distance between neighbouring sites.
        user_distance_m: Put users on a ring of this radius around their site, at random angles.
            None spreads them uniformly over their hexagon.
        min_distance_m: How near to their site uniform users may come.
        subchannel_bandwidth_hz: Width of a subchannel. None is `bandwidth_hz` / `subchannels`,
            or 200 kHz if that is None too.
        bandwidth_hz: Width of all subchannels together. None is their sum: 10 MHz by default.
        noise_density_dbm_hz: Thermal noise.
        noise_figure_db: The receivers' noise figure.
        path_loss: (A, B) for a loss of A + B log10(distance in km) dB, or a function from
            distances in metres to losses in dB.
        fading: "rayleigh" or "none".
        delay_profile: Correlates the fading across subchannels: "EPA", "EVA", "ETU", or taps as
            (delay in ns, power in dB) pairs. With None, subchannels fade independently.
        shadowing_db: Standard deviation of log-normal shadowing; 8 is usual.
        shadowing_correlation: Between the shadowing from two sites to one user.
        attach_to_strongest: Whether each user moves to the cell that it hears best before
            fading, which leaves cells with different numbers of users. None is yes with
            shadowing, unless `user_xy_m` names the cells, and otherwise no.
        wrap_around: Tile the plane with the layout, so that no cell is at an edge. For complete
            rings: 7, 19, 37... `cells`.
        sectors: 1, or 3 to split each hexagon into three cells of the network. So
            ``cells=7, sectors=3`` is 7 sites and 21 cells, and ``cells=19, sectors=3`` is 57.
        sector_shape: Where a sector's users stand. "wedge" is the third of the site's hexagon in
            front of it. "hexagon" is 3GPP's layout: a hexagon of its own, of radius `isd_m` / 3,
            with the site at a corner.
        beamwidth_deg: Of a sector's antenna, between its 3 dB points.
        front_to_back_db: The most that a sector's antenna attenuates.
        bs_xy_m: (x, y) of each site, in place of the hexagonal layout. It sets `cells`.
        user_xy_m: Users' positions, in place of random ones: a list of (x, y), each served by its
            strongest cell, or one such list for each cell.
        objective: What to maximise: "sum_rate", "proportional_fair", "max_min" or
            "energy_efficiency".
        min_rate: The rate that each user must get, in bit/s/Hz summed over subchannels: one value,
            or ``[cell, user]`` for the users as dropped, who keep theirs if they change cell.
        min_rate_mbps: The same in Mbit/s, in place of `min_rate`.
        max_sinr_db: The greatest SINR that counts towards a rate; 30 is usual.
        circuit_power_w, amplifier_efficiency: As for Network, in watts: one value or ``[cell]``.
            The defaults are those of one 20 W macro transceiver in the EARTH power model. A drop
            for another objective than energy efficiency has them only if one was changed.
        power_levels: "on_off" for none or an L-th of the budget on each subchannel. None is
            continuous power.
        power_levels_dbm: In its place, the powers that a cell may use on one subchannel, beside
            none. The budget still holds.
    """

    cells: int = CELLS
    users_per_cell: int = USERS_PER_CELL
    subchannels: int = SUBCHANNELS
    pmax_dbm: float = 46.0
    isd_m: float = 1500.0
    user_distance_m: float | None = None
    min_distance_m: float = 35.0
    subchannel_bandwidth_hz: float | None = None
    bandwidth_hz: float | None = None
    noise_density_dbm_hz: float = -174.0
    noise_figure_db: float = 10.0
    path_loss: PathLoss = (128.0, 37.6)
    fading: str = "rayleigh"
    delay_profile: str | Pairs | None = None
    shadowing_db: float = 0.0
    shadowing_correlation: float = 0.5
    attach_to_strongest: bool | None = None
    wrap_around: bool = False
    sectors: int = 1
    beamwidth_deg: float = 70.0
    front_to_back_db: float = 20.0
    bs_xy_m: Pairs | None = None
    user_xy_m: Pairs | tuple[Pairs, ...] | None = None
    sector_shape: str = "wedge"
    objective: str = "sum_rate"
    min_rate: Rates | None = None
    min_rate_mbps: Rates | None = None
    max_sinr_db: float | None = None
    circuit_power_w: float | tuple[float, ...] = 130.0
    amplifier_efficiency: float | tuple[float, ...] = 1 / 4.7
    power_levels: str | None = None
    power_levels_dbm: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        for name, value in checked_fields(vars(self)).items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        own = ", ".join(f"{name}={value!r}" for name, value in self._changed().items())
        return f"{type(self).__name__}({own})"

    def _repr_html_(self) -> str:
        return display.as_html(vars(self), self._changed())

    def _changed(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if value != _DEFAULTS.get(name)}

    def drop(self, seed: int | Sequence[int] = 0, slot: int = 0) -> Network:
        """Draw one network, with power and noise in watts.

        Positions, fading and shadowing each have their own random stream of `seed`. So changing
        the power, the noise, the path loss or the shadowing leaves the other draws as they were.

        Each time `slot` has the same positions, shadowing and attachment, under fading of its own.
        Slot 0 is the drop itself.
        """
        placing, fading, shadowing = random_streams(seed, slot)
        sites = self._sites()
        users, home = self._users(sites, placing)
        shadow = propagation.shadowing(
            shadowing, len(users), len(sites), self.shadowing_correlation
        )
        loss_db = self._loss_db(users, sites, self.shadowing_db * shadow)
        cell = loss_db.argmin(axis=1) if home is None or self._attaches() else home
        cells, place = loss_db.shape[1], _places(cell)
        shape = (self.subchannels, cells, int(place.max()) + 1)
        check_size(*shape)

        gain = np.zeros((*shape, cells))
        gain[:, cell, place] = 10 ** (-loss_db / 10) * self._fading(len(users), cells, fading)
        user_xy_m = np.full((*shape[1:], 2), np.nan)
        user_xy_m[cell, place] = geometry.as_xy(users)
        layout = Layout(
            bs_xy_m=geometry.as_xy(sites.repeat(self.sectors)),
            user_xy_m=user_xy_m,
            isd_m=self.isd_m if self.bs_xy_m is None else None,
            boresight_deg=self._boresight_deg() if self.sectors > 1 else None,
            sector_shape=self.sector_shape if self.sectors > 1 else "wedge",
        )
        width_hz = subchannel_width_hz(vars(self))
        min_rate = self._min_rate(width_hz)
        if home is not None and min_rate is not None and min_rate.ndim:
            as_dropped, min_rate = min_rate, np.zeros(shape[1:])
            min_rate[cell, place] = as_dropped[home, _places(home)]
        power_model = {field: getattr(self, name) for field, name in POWER_FIELDS.items()}
        return Network(
            gain,
            noise=watts(self.noise_density_dbm_hz + self.noise_figure_db) * width_hz,
            min_rate=min_rate,
            subchannel_bandwidth_hz=width_hz,
            layout=layout,
            **problem_arguments(self),
            **(power_model if has_power_model(self) else {}),
        )

    def _min_rate(self, width_hz: float) -> Floats | None:
        if self.min_rate_mbps is not None:
            return np.asarray(np.array(self.min_rate_mbps) * 1e6 / width_hz)
        return None if self.min_rate is None else np.array(self.min_rate)

    def _sites(self) -> Points:
        if self.bs_xy_m is not None:
            return geometry.as_points(self.bs_xy_m)
        return self.isd_m * geometry.hexagonal_sites(self.cells)

    def _boresight_deg(self) -> Floats:
        """``[cell]`` antenna directions. Each points at a neighbouring site, as in 3GPP."""
        return np.tile(np.arange(self.sectors) * 360 / self.sectors, self.cells)

    def _users(self, sites: Points, rng: np.random.Generator) -> tuple[Points, Ints | None]:
        """``[user]`` positions, and the cells that they are dropped in, if any."""
        cells = np.arange(self.cells * self.sectors)
        if self.user_xy_m is not None:
            if not is_by_cell(self.user_xy_m):
                return geometry.as_points(self.user_xy_m), None
            groups = [geometry.as_points(group) for group in self.user_xy_m]
            return np.concatenate(groups), cells.repeat([len(group) for group in groups])
        cell = cells.repeat(self.users_per_cell)
        hole = self.min_distance_m / self.isd_m
        if self.user_distance_m is not None:
            around = self.user_distance_m * np.exp(2j * np.pi * rng.random(len(cell)))
        elif self.sectors > 1 and self.sector_shape == "hexagon":
            around = self.isd_m * geometry.uniform_in_sector_hexagon(rng, len(cell), hole)
        else:
            around = self.isd_m * geometry.uniform_in_hexagon(rng, len(cell), hole)
        boresight = np.radians(self._boresight_deg())[cell]
        around = geometry.turn_into_sector(around, boresight, self.sectors)
        return sites[cell // self.sectors] + around, cell

    def _loss_db(self, users: Points, sites: Points, shadow_db: Floats | float) -> Floats:
        """``[user, bs]`` loss before fading. The sectors of a site share its path and shadowing."""
        rings = geometry.full_rings(self.cells) if self.wrap_around else None
        shifts = self.isd_m * geometry.wrap_shifts(rings) if rings else np.empty(0, dtype=complex)
        offset = geometry.offsets(users, sites, shifts)
        loss_db = propagation.path_loss_db(self.path_loss, np.abs(offset)) + shadow_db
        if self.sectors == 1:
            return loss_db
        bearing = np.degrees(np.angle(offset)).repeat(self.sectors, axis=1)
        off_boresight = (bearing - self._boresight_deg() + 180) % 360 - 180
        return loss_db.repeat(self.sectors, axis=1) + propagation.sector_loss_db(
            off_boresight, self.beamwidth_deg, self.front_to_back_db
        )

    def _attaches(self) -> bool:
        if self.attach_to_strongest is None:
            return self.shadowing_db > 0 and self.user_xy_m is None
        return self.attach_to_strongest

    def _fading(self, users: int, cells: int, rng: np.random.Generator) -> Floats | float:
        """``[subchannel, user, bs]`` power gains of mean 1."""
        if self.fading == "none":
            return 1.0
        if self.delay_profile is None:
            return rng.standard_exponential((self.subchannels, users, cells))
        frequency_hz = subchannel_width_hz(vars(self)) * np.arange(self.subchannels, dtype=float)
        return propagation.multipath_fading(rng, self.delay_profile, frequency_hz, (users, cells))


_DEFAULTS = {field.name: field.default for field in fields(Scenario)}
# The fields that a Scenario of release 0.1.0 lacked, and the values that it stood for.
ADDED_FIELDS = dict(list(_DEFAULTS.items())[list(_DEFAULTS).index("sector_shape") :])


def is_plain_scenario(scenario: Scenario) -> bool:
    """Whether its drops maximise the sum rate, with no minimum rate or cap."""
    names = "objective", "min_rate", "min_rate_mbps", "max_sinr_db"
    return all(getattr(scenario, name) == _DEFAULTS[name] for name in names)


def has_power_model(scenario: Scenario) -> bool:
    """Whether its drops have a circuit power and an amplifier efficiency."""
    changed = any(getattr(scenario, name) != _DEFAULTS[name] for name in POWER_FIELDS.values())
    return changed or scenario.objective == EFFICIENCY


def unshadowed_gain(scenario: Scenario, places: Points) -> Floats:
    """``[place, bs]`` linear gain from path loss and antennas alone."""
    return 10 ** (-scenario._loss_db(places, scenario._sites(), shadow_db=0.0) / 10)


def _places(cell: Ints) -> Ints:
    """Each user's index within its cell, in the order given."""
    order = np.argsort(cell, kind="stable")
    place = np.empty_like(cell)
    place[order] = np.arange(len(cell)) - np.searchsorted(cell[order], cell[order])
    return place
