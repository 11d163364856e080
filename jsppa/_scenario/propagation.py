"""What happens between a base station and a user: path loss, antenna, shadowing and fading."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jsppa._model.checks import Floats, finite_array

Pairs = tuple[tuple[float, float], ...]
PathLoss = tuple[float, float] | Callable[[Any], Any]

# A law in log(distance) has no meaning at the mast itself: anything nearer counts as this far.
NEAREST_M = 1.0
_LIGHT_M_S = 299_792_458.0

# The (delay in ns, power in dB) taps of 3GPP TS 36.104, annex B.2.
# fmt: off
DELAY_PROFILES: dict[str, Pairs] = {
    "EPA": ((0, 0), (30, -1), (70, -2), (90, -3), (110, -8), (190, -17.2), (410, -20.8)),
    "EVA": ((0, 0), (30, -1.5), (150, -1.4), (310, -3.6), (370, -0.6), (710, -9.1), (1090, -7),
            (1730, -12), (2510, -16.9)),
    "ETU": ((0, -1), (50, -1), (120, -1), (200, 0), (230, 0), (500, 0), (1600, -3), (2300, -5),
            (5000, -7)),
}
# fmt: on


def path_loss_db(law: PathLoss, distance_m: Floats) -> Floats:
    """The loss at each distance, from (dB at 1 km, dB a decade) or from a function of metres."""
    distance_m = np.maximum(distance_m, NEAREST_M)
    if not callable(law):
        return law[0] + law[1] * np.log10(distance_m / 1000)
    try:
        loss = law(distance_m)
    except (TypeError, ValueError):  # Written for one distance, with `math` or `if`.
        loss = np.vectorize(law, otypes=[float])(distance_m)
    loss = finite_array("path_loss(distance_m)", loss)
    if loss.shape not in ((), distance_m.shape):
        raise ValueError(
            f"path_loss returned shape {loss.shape} for distances of shape {distance_m.shape}: "
            "return one loss in dB for each distance in metres"
        )
    if (loss < 0).all():
        raise ValueError(
            f"path_loss returned only negative values, such as {loss.min():g}: return a loss in "
            "dB, not a gain, for a distance in metres"
        )
    return np.broadcast_to(loss, distance_m.shape)


def short_range_loss_db(distance_m: Floats, carrier_hz: float, height_m: float) -> Floats:
    """ITU-R P.1411's median loss in line of sight: 20 dB a decade to a breakpoint, and then 40."""
    wavelength_m = _LIGHT_M_S / carrier_hz
    breakpoint_m = 4 * height_m**2 / wavelength_m
    breakpoint_db = abs(20 * np.log10(wavelength_m**2 / (8 * np.pi * height_m**2)))
    slope = np.where(distance_m > breakpoint_m, 40, 20)
    return breakpoint_db + 6 + slope * np.log10(distance_m / breakpoint_m)


def sector_loss_db(off_boresight_deg: Floats, beamwidth_deg: float, limit_db: float) -> Floats:
    """The 3GPP horizontal pattern, min(12 (θ / θ_3dB)², A_m), for θ within ±180°."""
    return np.minimum(12 * (off_boresight_deg / beamwidth_deg) ** 2, limit_db)


def shadowing(rng: np.random.Generator, users: int, sites: int, correlation: float) -> Floats:
    """``[user, site]`` standard normal values, with `correlation` between any two of one user's."""
    normal = rng.standard_normal((users, 1 + sites))
    return np.sqrt(correlation) * normal[:, :1] + np.sqrt(1 - correlation) * normal[:, 1:]


def multipath_fading(
    rng: np.random.Generator, profile: str | Pairs, frequency_hz: Floats, links: tuple[int, int]
) -> Floats:
    """``[subchannel, *links]`` unit-mean power response of independent Rayleigh taps."""
    delay_ns, power_db = np.transpose(
        DELAY_PROFILES[profile] if isinstance(profile, str) else profile
    )
    power = 10 ** ((power_db - power_db.max()) / 10)
    response = np.zeros((len(frequency_hz), *links), dtype=complex)
    for delay, share in zip(delay_ns * 1e-9, power / power.sum(), strict=True):
        real, imaginary = rng.normal(scale=np.sqrt(share / 2), size=(2, *links))
        phase = np.exp(-2j * np.pi * frequency_hz * delay)
        response += np.multiply.outer(phase, real + 1j * imaginary)
    return abs(response) ** 2
