"""Signs that what was read is valid, but not what its file meant. Each gives warnings' texts."""

import itertools
import re
from collections.abc import Callable, Container, Iterable, Iterator, Sequence

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._model.network import Network, snr

_USUAL_NAMES = {
    "noise": ("noise", "noise_power", "sigma2"),
    "pmax": ("pmax", "p_max"),
    "weights": ("weights", "weight"),
    "amplifier_efficiency": ("amplifier_efficiency",),
    "serving": ("serving", "serving_cell"),
}
_SAMPLES_JUDGED = 7
_SHUFFLES = 100
_MOST_USERS = 8
# Gains that are scaled by the noise seldom are all above this, and linear losses seldom below.
_LEAST_LINEAR_LOSS = 1e5
# No link that is worth listing loses 300 dB.
_LEAST_GAIN = 1e-30


def of_name(name: str, units: str, kind: str) -> Iterator[str]:
    """The array's name or units say dB, and `kind` does not."""
    if not kind.endswith("_db") and re.search(r"(?<![a-z])db\b", f"{name} {units}".lower()):
        yield (
            f"{name!r} is marked as dB, but was read with kind={kind!r}: pass kind='gain_db' or "
            "kind='loss_db'"
        )


def of_unread(names: Iterable[str], given: Container[str], cure: str) -> Iterator[str]:
    """The file holds what looks like a value for an argument that was left at its default."""
    for name, (argument, usual) in itertools.product(names, _USUAL_NAMES.items()):
        if re.split("[./]", name.lower())[-1] in usual and argument not in given:
            yield f"the file's {name!r} was not read: {cure.format(argument, name)}"


def of_zeros(silent: Ints, samples: Sequence[object]) -> Iterator[str]:
    """These samples hold nothing but zeros, as when an array was made and never filled."""
    if len(silent) == len(samples):
        yield "the array of gains is all zeros: is it the right one, and was it filled?"
    elif len(silent):
        yield (
            f"the gains are all zeros in {len(silent):,} of {len(samples):,} samples, first in "
            f"sample {samples[silent[0]]}: was the array filled to its end?"
        )


def of_pairing(cell: Ints, cells: int) -> Iterator[str]:
    """A square matrix, whose users ``cell[sample, user]`` attaches off its diagonal."""
    if cell.shape[1] == cells and (moved := np.argwhere(cell != np.arange(cells))).size:
        sample, user = moved[0]
        yield (
            "the matrix is square, and each user has joined its strongest base station, such as "
            f"user {user} bs {cell[sample, user]}{f' in sample {sample}' * (len(cell) > 1)}. If "
            "these are paired links, each on the diagonal, name the axes 'rx' and 'tx' in place "
            "of 'user' and 'bs'; if not, pass serving= to say who serves whom"
        )


def of_other_labels(name: str, theirs: Iterable[object], ours: Iterable[object]) -> str:
    """An allocation and its network both have labels, and they differ."""
    found, wanted = (", ".join(map(str, labels)) for labels in (theirs, ours))
    return (
        f"{name} is labelled {found:.100} in the allocation, and {wanted:.100} in the network, so "
        "they were matched in this order: is the allocation for this network?"
    )


def of_most(nets: Sequence[Network], doubt: Callable[[Network], Iterable[str]]) -> list[str]:
    """A doubt that most of the first samples raise: among many, one will look odd by chance."""
    raised = [list(doubt(net)) for net in nets[:_SAMPLES_JUDGED]]
    return max(raised, key=len) if 2 * sum(map(bool, raised)) > len(raised) else []


def of_scale(net: Network, kind: str, given: Container[str]) -> Iterator[str]:
    """Gains in physical units beside a noise of 1, or values of another `kind`."""
    strongest = snr(net).max()
    if "noise" not in given and 0 < strongest < 1e-3:
        yield (
            f"noise was left at 1, so the best link has an SNR of {10 * np.log10(strongest):.0f} "
            "dB: pass noise and pmax, in one linear unit such as watts"
        )
    links = net.gain[net.gain > 0]
    if kind.endswith("_db") and links.size and links.min() > 1e3:
        other = "loss_db" if kind == "gain_db" else "gain_db"
        yield f"with kind={kind!r}, every link amplifies by 30 dB or more: is it kind={other!r}?"
    elif kind in ("gain", "loss") and links.size and links.min() >= _LEAST_LINEAR_LOSS:
        other = "loss" if kind == "gain" else "gain"
        yield f"with kind={kind!r}, every link amplifies by 50 dB or more: is it kind={other!r}?"
    elif kind == "loss_db" and net.gain.max() < _LEAST_GAIN:
        yield "with kind='loss_db', every link loses 300 dB or more: is it the linear kind='loss'?"


def of_orientation(gain: Floats, receiver: str, transmitter: str) -> Iterator[str]:
    """Axes of equal length are in the wrong order, which no check of shapes can see."""
    mean = gain.mean(axis=0)
    cells, users, _ = mean.shape
    swapped = mean.transpose(2, 1, 0)
    if _better_attached(swapped, mean) or _more_alike(swapped, mean):
        yield (
            f"the gains look as if {receiver} and {transmitter} were swapped: they fit a cellular "
            f"network far better that way round. {receiver!r} is the receiver's side and "
            f"{transmitter!r} the transmitter's; if so, exchange the two in axes (or in a table's "
            "header)"
        )
    elif users == cells and any(
        _better_attached(mean.transpose(order), mean) for order in ((1, 0, 2), (0, 2, 1))
    ):
        yield (
            "the gains look as if user were swapped with cell or bs: in another order, nearly "
            "every user hears its own base station best. Check axes"
        )


def _better_attached(other: Floats, mean: Floats) -> bool:
    """Whether users hear their own base station best in `other`, and clearly not in `mean`.

    Both are ``[cell, user, bs]``.
    """
    own, other_own = np.einsum("kmk->km", mean), np.einsum("kmk->km", other)
    best, other_best = mean.max(axis=2), other.max(axis=2)
    # Read the wrong way round, an absent user hears every base station but its own.
    if (best[own == 0] > 0).any() and not other_best[other_own == 0].any():
        return True
    stray = (best > 2 * own) & (own > 0)
    many = stray.sum() >= max(2, own.size / 4, 8 * (other_best > other_own).sum())
    lost_db = 10 * (np.log10(best[stray]) - np.log10(own[stray])).sum()
    return bool(many and lost_db >= 15)


def _more_alike(other: Floats, mean: Floats) -> bool:
    """Whether the rows of `other` share a position, as one user's gains do, and `mean`'s do not.

    Swapping cell and bs keeps each user's own gain, so most users still hear their own base
    station best. But a user's gains all follow from two coordinates: over the users of a cell,
    they lie near a plane. Shuffling the users of each pair of cell and bs shows what chance does.
    """
    if mean.shape[1] < 3 or len(mean) < 3 or not (mean[:, :_MOST_USERS] > 0).all():
        return False
    given, swapped = _deviations(mean), _deviations(other)
    rng = np.random.default_rng(0)
    chance = [_flatness(rng.permuted(swapped, axis=1)) for _ in range(_SHUFFLES)]
    spread, flatness = np.std(chance) + 1e-6, _flatness(swapped)
    return bool(flatness > max(np.mean(chance) + 3.5 * spread, _flatness(given) + 3 * spread))


def _deviations(mean: Floats) -> Floats:
    """Log gains, centred and scaled over the users of each cell."""
    level = np.log(mean[:, :_MOST_USERS])
    level -= level.mean(axis=1, keepdims=True)
    return np.asarray(level / (np.linalg.norm(level, axis=1, keepdims=True) + 1e-6))


def _flatness(deviations: Floats) -> float:
    """Minus the log of the volume that each cell's users span, summed over the cells."""
    cells, users, _ = deviations.shape
    gram = deviations @ deviations.transpose(0, 2, 1) / cells
    return -float(np.linalg.slogdet(gram + 0.02 / users * np.eye(users))[1].sum())
