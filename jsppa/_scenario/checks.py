"""The checks of a Scenario: each field alone, then the fields against each other.

Checked values are plain and hashable (numbers, strings and tuples), so equal settings compare
equal however they were written.
"""

import math
import numbers
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from jsppa._model.checks import as_array, finite_array, one_of, positive_number, whole_number
from jsppa._model.network import MAX_CELLS, check_size
from jsppa._scenario.geometry import full_rings
from jsppa._scenario.problem import PROBLEM_CHECKS, check_problem
from jsppa._scenario.propagation import DELAY_PROFILES, Pairs, PathLoss
from jsppa._scenario.values import CHANNEL_CHECKS, Check, between, optional

Rates = float | tuple[tuple[float, ...], ...]


class _LeftOut(int):
    """A default that can be told from the same number passed on purpose."""


CELLS = 7
USERS_PER_CELL = 4
SUBCHANNELS: int = _LeftOut(50)
SUBCHANNEL_BANDWIDTH_HZ = 200e3
# Each tap of a delay profile is summed into every gain. At either limit a drop takes some seconds.
MAX_TAPS = 10_000
MAX_TAPS_TIMES_GAINS = 1_000_000_000


def checked_fields(given: Mapping[str, Any]) -> dict[str, Any]:
    """The clean value of every field, with the counts that other fields imply filled in."""
    fields = {name: _CHECKS[name](name, value) for name, value in given.items()}
    fields["subchannels"] = _subchannels(fields, isinstance(given["subchannels"], _LeftOut))
    fields["cells"] = _sites(fields)
    cells, users = fields["cells"] * fields["sectors"], _fullest_cell(fields)
    check_size(fields["subchannels"], cells, users)
    _check_layout(fields)
    _check_min_rate(fields)
    check_problem(fields, cells)
    if fields["delay_profile"] is not None and fields["fading"] == "none":
        raise ValueError("delay_profile is set, but fading is 'none': pass fading='rayleigh'")
    taps, gains = len(fields["delay_profile"] or ()), fields["subchannels"] * cells**2 * users
    if taps * gains > MAX_TAPS_TIMES_GAINS:
        raise ValueError(
            f"delay_profile has {taps:,} taps, past the limit of {MAX_TAPS_TIMES_GAINS // gains:,} "
            f"for {gains:,} gains: leave out the weakest"
        )
    return fields


def checked_seed(seed: Any) -> list[int]:
    """`seed`, one whole number or several, as a list of them."""
    parts = seed.tolist() if isinstance(seed, np.ndarray) else seed
    if not isinstance(parts, list | tuple | range) or not parts:
        parts = [parts]
    return [whole_number("seed", part, least=0) for part in parts]


def random_streams(seed: Any, slot: Any) -> list[np.random.Generator]:
    """Those of the positions, the fading and the shadowing. Only the fading's depends on `slot`."""
    streams = np.random.SeedSequence(checked_seed(seed)).spawn(3)
    if slot := whole_number("slot", slot, least=0):
        streams[1] = np.random.SeedSequence(streams[1].entropy, spawn_key=(1, slot))
    return list(map(np.random.default_rng, streams))


def subchannel_width_hz(fields: Mapping[str, Any]) -> float:
    """The width of one subchannel, whichever way it was given."""
    if fields["subchannel_bandwidth_hz"] is not None:
        return fields["subchannel_bandwidth_hz"]
    if fields["bandwidth_hz"] is not None:
        return fields["bandwidth_hz"] / fields["subchannels"]
    return SUBCHANNEL_BANDWIDTH_HZ


def is_by_cell(positions: Any) -> bool:
    """Whether `positions` is a list of points for each cell, rather than one list of points."""
    return len(positions[0]) == 0 or not np.isscalar(positions[0][0])


def _subchannels(fields: Mapping[str, Any], left_out: bool) -> int:
    count, width, total = (
        fields[name] for name in ("subchannels", "subchannel_bandwidth_hz", "bandwidth_hz")
    )
    if width is None or total is None:
        return count
    fit = total / width
    whole = 0.5 < fit < math.inf and math.isclose(fit, round(fit))
    if whole and (left_out or round(fit) == count):
        return round(fit)
    cure = f"pass subchannels={fit:.0f}, or leave" if whole else "leave"
    raise ValueError(
        f"bandwidth_hz is {total:g} and subchannel_bandwidth_hz is {width:g}, which makes "
        f"{fit:g} subchannels, not {count if whole else 'a whole number'}: {cure} one of the two "
        "bandwidths as None"
    )


def _sites(fields: Mapping[str, Any]) -> int:
    sites, given = fields["cells"], fields["bs_xy_m"]
    if given is not None:
        if sites not in (CELLS, len(given)):
            raise ValueError(
                f"cells is {sites}, but bs_xy_m has {len(given)} sites: pass cells={len(given)}"
            )
        sites = len(given)
    if fields["sectors"] > 1 and sites * fields["sectors"] > MAX_CELLS:
        raise ValueError(
            f"cells is {sites} and sectors is 3, which makes {3 * sites} cells, past the limit of "
            f"{MAX_CELLS}. With sectors, `cells` counts the sites: cells=19 gives 57 sectors"
        )
    return sites


def _fullest_cell(fields: Mapping[str, Any]) -> int:
    """The least that the user axis can be. Attachment may lengthen it; `drop` checks again."""
    count, given = fields["users_per_cell"], fields["user_xy_m"]
    if given is None:
        return count
    cells = fields["cells"] * fields["sectors"]
    if is_by_cell(given) and len(given) != cells:
        raise ValueError(
            f"user_xy_m has lists for {len(given)} cells, but the network has {cells}: pass one "
            "list for each cell, or a single list of (x, y)"
        )
    fullest = max(map(len, given)) if is_by_cell(given) else math.ceil(len(given) / cells)
    if count not in (USERS_PER_CELL, fullest):
        raise ValueError(
            f"users_per_cell is {count}, but user_xy_m lists the users: leave users_per_cell out"
        )
    return fullest


def _check_layout(fields: Mapping[str, Any]) -> None:
    ring, given = fields["user_distance_m"], fields["user_xy_m"]
    if ring is not None and given is not None:
        raise ValueError(f"user_distance_m is {ring:g}, but user_xy_m is set too: pass only one")
    if ring is None and given is None and fields["min_distance_m"] >= fields["isd_m"] / 2:
        raise ValueError(
            f"isd_m is {fields['isd_m']:g}, which leaves no room for users min_distance_m = "
            f"{fields['min_distance_m']:g} from their site: pass isd_m in metres, and more than "
            "twice min_distance_m"
        )
    if fields["attach_to_strongest"] is False and given is not None and not is_by_cell(given):
        raise ValueError(
            "attach_to_strongest is False, but user_xy_m does not say which cell serves whom: "
            "pass one list of (x, y) for each cell"
        )
    if fields["wrap_around"] and fields["bs_xy_m"] is not None:
        raise ValueError("wrap_around is True, which needs the hexagonal layout: leave bs_xy_m out")
    if fields["wrap_around"] and not full_rings(fields["cells"]):
        raise ValueError(
            f"wrap_around is True, but cells is {fields['cells']}: only complete rings tile the "
            "plane, so pass cells=7 or cells=19 (with sectors, `cells` counts the sites)"
        )


def _check_min_rate(fields: Mapping[str, Any]) -> None:
    given = [name for name in ("min_rate", "min_rate_mbps") if fields[name] is not None]
    if len(given) > 1:
        raise ValueError("min_rate and min_rate_mbps are both set: leave one of them as None")
    if not given or isinstance(fields[name := given[0]], float):
        return
    if fields["user_xy_m"] is not None and not is_by_cell(fields["user_xy_m"]):
        raise ValueError(
            f"{name} is [cell, user], but user_xy_m does not say which cell a user is in: pass "
            "one rate, or one list of (x, y) for each cell"
        )
    wanted = (fields["cells"] * fields["sectors"], _fullest_cell(fields))
    if np.shape(fields[name]) != wanted:
        raise ValueError(
            f"{name} has shape {np.shape(fields[name])}: pass one value, or [cell, user] = {wanted}"
        )


def _flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Real | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} is {value!r:.60}: pass True or False")
    return bool(value)


def _sectors(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value not in (1, 3):
        raise ValueError(f"{name} is {value!r:.60}: pass 1 or 3")
    return whole_number(name, value)


def _rates(name: str, value: Any) -> Rates:
    wanted = "pass one rate of zero or more, or [cell, user] of them"
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} is {value}: {wanted}")
    rates = finite_array(name, value)
    if rates.ndim not in (0, 2) or (rates < 0).any():
        raise ValueError(f"{name} is {value!r:.60}: {wanted}")
    return tuple(map(tuple, rates.tolist())) if rates.ndim else float(rates)


def _path_loss(name: str, value: Any) -> PathLoss:
    if callable(value):
        return value
    law = finite_array(name, value) if _is_list(value) else np.empty(0)
    if law.shape != (2,) or (law < 0).any():
        raise ValueError(
            f"{name} is {value!r:.60}: pass (loss at 1 km, loss per decade of distance) in dB, "
            "such as (128, 37.6), or a function from metres to dB"
        )
    return float(law[0]), float(law[1])


def _delay_profile(name: str, value: Any) -> str | Pairs:
    if isinstance(value, str) and value.upper() in DELAY_PROFILES:
        return value.upper()
    if _is_list(value) and len(value) > MAX_TAPS:
        raise ValueError(
            f"{name} has {len(value):,} taps, past the limit of {MAX_TAPS:,}: leave out the weakest"
        )
    names = ", ".join(map(repr, DELAY_PROFILES))
    taps = _pairs(name, value, f"{names}, or a list of (delay in ns, power in dB)")
    delays = [delay for delay, _ in taps]
    if min(delays) < 0 or 0 < max(delays) < 0.01:
        raise ValueError(
            f"{name} has delays from {min(delays):g} to {max(delays):g}: pass each tap as (delay, "
            "power in dB), with a delay of zero or more in nanoseconds, not seconds"
        )
    return taps


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or np.ndim(value) > 0


def _pairs(name: str, value: Any, wanted: str = "a list of (x, y) in metres") -> Pairs:
    array = finite_array(name, value) if _is_list(value) else np.empty(0)
    if array.ndim != 2 or array.shape[1] != 2 or not len(array):
        raise ValueError(f"{name} is {value!r:.60}: pass {wanted}")
    return tuple((first, second) for first, second in array.tolist())


def _user_positions(name: str, value: Any) -> Pairs | tuple[Pairs, ...]:
    wanted = "a list of (x, y) in metres, or one such list for each cell"
    value = value if isinstance(value, list | tuple) or not _is_list(value) else np.asarray(value)
    if not (_is_list(value) and len(value) and all(map(_is_list, value)) and is_by_cell(value)):
        return _pairs(name, value, wanted)
    groups = []
    for cell, group in enumerate(value):
        # A Layout pads its cells with NaN.
        points = [point for point in group if not np.isnan(as_array(name, point)).all()]
        groups.append(_pairs(f"{name}[{cell}]", points) if points else ())
    if not any(groups):
        raise ValueError(f"{name} has no users: pass {wanted}")
    return tuple(groups)


_CHECKS: dict[str, Check] = {
    "cells": whole_number,
    "users_per_cell": whole_number,
    "subchannels": whole_number,
    "isd_m": positive_number,
    "user_distance_m": optional(positive_number),
    "min_distance_m": between(0, 1e9),
    "subchannel_bandwidth_hz": optional(positive_number),
    "bandwidth_hz": optional(positive_number),
    "noise_figure_db": between(0, 100),
    "path_loss": _path_loss,
    "delay_profile": optional(_delay_profile),
    "shadowing_correlation": between(0, 1),
    "attach_to_strongest": optional(_flag),
    "wrap_around": _flag,
    "sectors": _sectors,
    "beamwidth_deg": between(1, 360),
    "front_to_back_db": between(0, 200),
    "bs_xy_m": optional(_pairs),
    "user_xy_m": optional(_user_positions),
    "sector_shape": partial(one_of, words=("wedge", "hexagon")),
    "min_rate": optional(_rates),
    "min_rate_mbps": optional(_rates),
    **CHANNEL_CHECKS,
    **PROBLEM_CHECKS,
}
