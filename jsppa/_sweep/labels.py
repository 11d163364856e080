"""The names that a sweep's networks came with, as a Dataset holds them."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jsppa._model.labels import Labels
from jsppa._model.network import Network
from jsppa._model.stack import Networks

_NONE = Labels()
_VARIABLES = {
    "subchannel": "subchannel_label",
    "cell": "cell_label",
    "user": "user_label",
    "place": "user_place",
}


def described(networks: Sequence[Network]) -> dict[str, list[Any] | None]:
    """The label variables that `networks` need, each with its values if all have the same."""
    labels, common = _labels(networks), shared(networks)
    used = [kind for kind in _VARIABLES if any(getattr(one, kind) is not None for one in labels)]
    return {_VARIABLES[kind]: common.get(kind) for kind in used}


def shared(networks: Sequence[Network]) -> dict[str, list[Any] | None]:
    """The labels of the subchannels and of the cells, where all `networks` have the same."""
    labels = _labels(networks)
    found = {axis: {getattr(one, axis) for one in labels} for axis in ("subchannel", "cell")}
    # They are all text, unless all are numbers. None stays None.
    return {axis: np.array(*s).tolist() if len(s) == 1 else None for axis, s in found.items()}


def by_sample(
    networks: Sequence[Network], names: Sequence[str]
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each network's number, and its labels of these `names` as arrays."""
    for sample, net in enumerate(networks if names else ()):
        arrays = {}
        for kind, name in _VARIABLES.items():
            if name in names and (value := getattr(net.labels or _NONE, kind)) is not None:
                if kind == "user":
                    value = [[*row, *[""] * (net.users_per_cell - len(row))] for row in value]
                arrays[name] = value if kind == "place" else np.array(value, dtype=str)
        yield sample, arrays


def _labels(networks: Sequence[Network]) -> list[Labels]:
    some = networks[:1] if isinstance(networks, Networks) else networks
    return [net.labels or _NONE for net in some]
