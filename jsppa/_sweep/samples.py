"""The networks at one point of a grid: a Scenario's drops, or the user's own."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._model.fields import FIELDS
from jsppa._model.network import Network, arrays_of, changed, extensions
from jsppa._model.stack import BLOCK_GAINS, Block, Networks, blocks
from jsppa._scenario import AnyScenario


@dataclass(frozen=True)
class Samples:
    """Networks by their number.

    Attributes:
        source: A Scenario, or the networks from number `first` on.
        seed: The sweep's, for a Scenario.
        changes: Fields to set in each network of a list.
    """

    source: AnyScenario | Sequence[Network]
    seed: int = 0
    changes: Mapping[str, Any] = field(default_factory=dict)
    first: int = 0

    def network(self, sample: int) -> Network:
        """The network that every algorithm gets."""
        if isinstance(self.source, AnyScenario):
            return self.source.drop(seed=(self.seed, sample))
        net = self.source[sample - self.first]
        return changed(net, **self.changes) if self.changes else net

    def part(self, start: int, stop: int) -> "Samples":
        """No more than it takes to make the samples from `start` to before `stop`."""
        if isinstance(self.source, AnyScenario):
            return self
        return replace(
            self, source=self.source[start - self.first : stop - self.first], first=start
        )

    def blocks(self, samples: Ints) -> Iterator[tuple[Ints, Block]]:
        """These samples as arrays: blocks of about a megabyte, each with its samples' numbers."""
        if not isinstance(self.source, Networks):
            yield from as_blocks((sample, self.network(sample)) for sample in samples.tolist())
            return
        step = 2**14  # Indexing copies the source's arrays.
        for some in (samples[i : i + step] for i in range(0, len(samples), step)):
            for start, block in blocks(self.source[some - self.first]):
                yield some[start : start + len(block.gain)], block


def as_blocks(numbered: Iterable[tuple[int, Network]]) -> Iterator[tuple[Ints, Block]]:
    """Gather networks of the same shape and problem into blocks, each with their numbers."""
    groups: dict[Any, dict[int, Network]] = defaultdict(dict)
    for number, net in numbered:
        kind = net.gain.shape, _problem(net)
        groups[kind][number] = net
        if len(groups[kind]) * net.gain.size >= BLOCK_GAINS:
            yield _block(groups.pop(kind))
    yield from map(_block, groups.values())


def _problem(net: Network) -> tuple[tuple[str, Any], ...]:
    """Each of the network's `extensions` with its value, or with None if that is an array."""
    return tuple((name, None if FIELDS[name].axes else vars(net)[name]) for name in extensions(net))


def _block(group: dict[int, Network]) -> tuple[Ints, Block]:
    nets, block = list(group.values()), object.__new__(Block)
    arrays = {name: np.array([getattr(net, name) for net in nets]) for name in arrays_of(nets[0])}
    vars(block).update(vars(nets[0]) | arrays)
    return np.array(list(group)), block


def representatives(networks: Sequence[Network]) -> list[Network]:
    """One network for each shape and problem among `networks`."""
    if isinstance(networks, Networks):
        return [networks[0]]
    return list({(net.gain.shape, _problem(net)): net for net in networks}.values())


def marks(networks: Sequence[Network]) -> list[str]:
    """A hash of each network. Files hold them, so the recipe never changes.

    For the plain sum rate it is ``fingerprint([[(a.shape, a.tobytes()) for a in arrays], width])``,
    spelt out here because that would take longer than to solve a small network.
    """
    if isinstance(networks, Networks):
        widths = [repr(networks[0].subchannel_bandwidth_hz)] * len(networks)
    else:
        widths = [repr(net.subchannel_bandwidth_hz) for net in networks]
    found = [""] * len(networks)
    for samples, block in Samples(networks).blocks(np.arange(len(networks))):
        columns = [_row_hashes(array) for array in arrays_of(block).values()]
        later = [item for item in _problem(block) if FIELDS[item[0]].version > 2]
        if (problem := (block.objective, block.max_sinr, *later)) != ("sum_rate", None):
            columns.append([_hash(repr(problem))] * len(samples))
        for sample, row in zip(samples.tolist(), zip(*columns, strict=True), strict=True):
            content = _hash("['list', '" + "', '".join(row) + "']")
            found[sample] = _hash(f"['list', '{content}', '{widths[sample]}']")[:16]
    return found


def _row_hashes(array: Floats) -> list[str]:
    if len(array) > 1 and (array == array[0]).all():
        return _row_hashes(array[:1]) * len(array)
    shape = _hash(repr(["tuple", *map(repr, array.shape[1:])]))
    data, size = array.tobytes(), array[0].nbytes
    rows = (hashlib.sha256(data[i : i + size]).hexdigest() for i in range(0, len(data), size))
    return [_hash(f"['tuple', '{shape}', '{row}']") for row in rows]


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
