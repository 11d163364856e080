"""What poses a problem beside the gains, declared once.

Networks, datasets, loaders, saved files, sweeps and the command all read `FIELDS`. So a new field
is a row here, and an attribute and an argument of `Network`.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

AXES = ("subchannel", "cell", "user", "bs")
EFFICIENCY = "energy_efficiency"


class Objective(NamedTuple):
    """What can be maximised. objectives.py has its value, and the solver's `Utility` its bound.

    Attributes:
        title, quantity: For a menu, and for an axis.
        fair: Whether it is 0 unless every user that counts is served.
        unit: Where "W" stands for the unit of `pmax`.
    """

    title: str
    quantity: str
    fair: bool = False
    unit: str = "bit/s/Hz"


OBJECTIVES = {
    "sum_rate": Objective("Sum rate", "Sum rate"),
    "proportional_fair": Objective("Proportional fair", "Geometric mean of the rates", fair=True),
    "max_min": Objective("Max-min", "Least rate / weight", fair=True),
    EFFICIENCY: Objective("Energy efficiency", "Energy efficiency", unit="bit/s/Hz per W"),
}


class Field(NamedTuple):
    """An argument of Network.

    Attributes:
        meaning: For the command's help.
        axes: Those of its array, from AXES; none for a single value.
        default: What it is when left out. Only where that is None may it be None.
        neutral: The value that changes nothing: it stands for None, and pads an array to a larger
            network. None for a field that has no such value.
        units: Where "W" stands for the unit of `pmax`.
        version: The format version of saved networks that brought it in. 1 is the paper's problem.
    """

    meaning: str
    axes: tuple[str, ...] = ()
    default: Any = None
    neutral: Any = None
    units: str | None = None
    version: int = 1


# Stored hashes follow this order, so a new field comes last.
FIELDS = {
    "noise": Field("noise power on a subchannel", AXES[:3], 1.0, 1.0, "W"),
    "pmax": Field("each cell's budget", ("cell",), 1.0, 0.0, "W"),
    "weights": Field("the users' weights", ("cell", "user"), 1.0, 1.0, "1"),
    "objective": Field("what to maximise", (), "sum_rate", "sum_rate", version=2),
    "min_rate": Field("what each user must get", ("cell", "user"), None, 0.0, "bit/s/Hz", 2),
    "max_sinr": Field("the greatest SINR that counts", (), None, math.inf, "1", 2),
    "subchannel_bandwidth_hz": Field("a subchannel's width, to show Mbit/s too", units="Hz"),
    "circuit_power": Field("what each cell draws when silent", ("cell",), None, 0.0, "W", 3),
    "amplifier_efficiency": Field("power sent over power drawn", ("cell",), 1.0, 1.0, "1", 3),
    "power_levels": Field("on_off, or the powers allowed on one subchannel", units="W", version=4),
}
# The fields that go beyond the paper's problem.
EXTENSIONS = tuple(name for name, field in FIELDS.items() if field.version > 1)
# Those of them that only energy efficiency reads.
POWER_MODEL = {"circuit_power", "amplifier_efficiency"}


@lru_cache
def field_shape(name: str, gain_shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of a field's array, for gains of this shape. An axis of samples stays in front."""
    *samples, subchannels, cells, users, _ = gain_shape
    size = {"subchannel": subchannels, "cell": cells, "user": users}
    return (*samples, *(size[axis] for axis in FIELDS[name].axes))
