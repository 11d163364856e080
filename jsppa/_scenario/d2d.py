"""A recipe for random device-to-device links: the usual setting of link scheduling."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jsppa._model.checks import finite_array, positive_number, whole_number
from jsppa._model.levels import ON_OFF
from jsppa._model.network import MAX_CELLS, Layout, Network, per_cell
from jsppa._scenario import display
from jsppa._scenario.checks import random_streams
from jsppa._scenario.geometry import Points, as_points, as_xy
from jsppa._scenario.problem import PROBLEM_CHECKS, check_problem, problem_arguments, watts
from jsppa._scenario.propagation import NEAREST_M, short_range_loss_db
from jsppa._scenario.values import CHANNEL_CHECKS, Check, between, by_cell, optional

# A receiver that finds no place in this many draws has next to none.
_MOST_DRAWS = 1000


@dataclass(frozen=True, kw_only=True, repr=False)
class D2DScenario:
    """Transmitter-receiver pairs in a square, on one band, from which `drop` draws networks.

    Each link is a cell of one user. The defaults are those of Cui, Shen and Yu, "Spatial deep
    learning for wireless scheduling", with the short-range path loss of ITU-R P.1411.

    Args:
        links: How many pairs. The transmitters are uniform in the square.
        side_m: The side of the square.
        length_m: (shortest, longest) of a link, or one length for all. Each receiver has a uniform
            length and angle, drawn again until it is in the square and 1 m from every transmitter.
        power_levels: "on_off", or None for continuous power or for `power_levels_dbm`.
        power_levels_dbm: The powers that a transmitter may use, beside none.
        pmax_dbm: The greatest power of a transmitter.
        carrier_hz, antenna_height_m: They set the path loss. Both ends have that height.
        bandwidth_hz: Width of the band.
        noise_density_dbm_hz: Noise, with the receivers' noise figure in it.
        antenna_gain_db: Raises the direct gains only.
        snr_gap_db: The gap to Shannon's capacity. It lowers the direct gains, and so each SINR.
        shadowing_db: Standard deviation of log-normal shadowing, independent from path to path.
        fading: "none" or "rayleigh".
        objective, max_sinr_db: As for Scenario.
        min_rate, circuit_power_w, amplifier_efficiency: Likewise: one value or ``[link]``.
    """

    links: int = 50
    side_m: float = 1000.0
    length_m: tuple[float, float] = (2.0, 65.0)
    power_levels: str | None = ON_OFF
    power_levels_dbm: tuple[float, ...] | None = None
    pmax_dbm: float = 40.0
    carrier_hz: float = 2.4e9
    antenna_height_m: float = 1.5
    bandwidth_hz: float = 5e6
    noise_density_dbm_hz: float = -169.0
    antenna_gain_db: float = 2.5
    snr_gap_db: float = 6.0
    shadowing_db: float = 0.0
    fading: str = "none"
    objective: str = "sum_rate"
    max_sinr_db: float | None = None
    min_rate: float | tuple[float, ...] | None = None
    circuit_power_w: float | tuple[float, ...] = 0.0
    amplifier_efficiency: float | tuple[float, ...] = 1.0

    def __post_init__(self) -> None:
        vars(self).update({name: _CHECKS[name](name, v) for name, v in vars(self).items()})
        if self.links > MAX_CELLS:
            raise ValueError(f"links is {self.links:,}: pass at most {MAX_CELLS:,}")
        shortest, longest = self.length_m
        if self.side_m < max(2 * shortest, longest):
            raise ValueError(
                f"side_m is {self.side_m:g}, too small for length_m = ({shortest:g}, {longest:g}): "
                "pass at least the longest length, and twice the shortest"
            )
        per_cell("min_rate", self.min_rate or 0, self.links)
        check_problem(vars(self), self.links)

    def __repr__(self) -> str:
        own = ", ".join(f"{name}={value!r}" for name, value in self._changed().items())
        return f"{type(self).__name__}({own})"

    def _repr_html_(self) -> str:
        return display.d2d_as_html(vars(self), self._changed())

    def _changed(self) -> dict[str, object]:
        return {name: v for name, v in vars(self).items() if v != vars(D2DScenario).get(name)}

    def drop(self, seed: int | Sequence[int] = 0, slot: int = 0) -> Network:
        """Draw one network, with power and noise in watts. `seed` and `slot` are as for Scenario.

        ``net.gain[0, :, 0]`` is the matrix ``[receiver, transmitter]``.
        """
        placing, fading, shadowing = random_streams(seed, slot)
        transmitters = as_points(placing.uniform(0, self.side_m, (self.links, 2)))
        receivers = self._receivers(transmitters, placing)
        distance_m = np.abs(receivers[:, None] - transmitters)
        loss_db = short_range_loss_db(distance_m, self.carrier_hz, self.antenna_height_m)
        loss_db += self.shadowing_db * shadowing.standard_normal(loss_db.shape)
        loss_db += (self.snr_gap_db - self.antenna_gain_db) * np.eye(self.links)
        gain = 10 ** (-loss_db / 10)
        if self.fading == "rayleigh":
            gain *= fading.standard_exponential(gain.shape)
        return Network(
            gain[None, :, None],
            noise=watts(self.noise_density_dbm_hz) * self.bandwidth_hz,
            min_rate=self.min_rate,
            circuit_power=self.circuit_power_w or None,
            amplifier_efficiency=self.amplifier_efficiency,
            subchannel_bandwidth_hz=self.bandwidth_hz,
            layout=Layout(as_xy(transmitters), as_xy(receivers)[:, None], side_m=self.side_m),
            **problem_arguments(self),
        )

    def _receivers(self, transmitters: Points, rng: np.random.Generator) -> Points:
        receivers, left = np.empty_like(transmitters), np.arange(self.links)
        for _ in range(_MOST_DRAWS):
            length_m = rng.uniform(*self.length_m, len(left))
            tried = transmitters[left] + length_m * np.exp(2j * np.pi * rng.random(len(left)))
            inside = (abs(as_xy(tried) - self.side_m / 2) <= self.side_m / 2).all(axis=1)
            clear = abs(tried[:, None] - transmitters).min(axis=1) >= NEAREST_M
            receivers[left] = tried
            left = left[~(inside & clear)]
            if not len(left):
                return receivers
        raise ValueError(
            f"links is {self.links} and side_m is {self.side_m:g}, which leaves a receiver no room "
            f"{NEAREST_M:g} m from every transmitter: pass fewer links, or a longer side_m"
        )


def _lengths(name: str, value: Any) -> tuple[float, float]:
    ends = finite_array(name, value).ravel().tolist()
    if len(ends) not in (1, 2) or not NEAREST_M <= ends[0] <= ends[-1]:
        raise ValueError(
            f"{name} is {value!r:.60}: pass (shortest, longest) or one length, in metres, of "
            f"{NEAREST_M:g} or more"
        )
    return ends[0], ends[-1]


def _link_rates(name: str, value: Any) -> float | tuple[float, ...]:
    if isinstance(value, bool) or np.ndim(rates := by_cell(name, value)) > 1:
        raise ValueError(f"{name} is {value!r:.60}: pass one rate, or one for each link")
    return rates


_CHECKS: dict[str, Check] = {
    "links": whole_number,
    "side_m": positive_number,
    "length_m": _lengths,
    "carrier_hz": between(1e6, 1e12),
    "antenna_height_m": positive_number,
    "bandwidth_hz": positive_number,
    "antenna_gain_db": between(-100, 100),
    "snr_gap_db": between(0, 100),
    "min_rate": optional(_link_rates),
    **CHANNEL_CHECKS,
    **PROBLEM_CHECKS,
}
