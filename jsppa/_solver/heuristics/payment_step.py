"""One step of the fit of a partition's payments and shifts.

It lowers the sum of the maxima of the clusters' archives, which is convex in the payments. The
variables are each subchannel's payments, and then each cell's change of ln shift, to first order.
"""

import numpy as np

from jsppa._model.checks import Floats, Ints
from jsppa._solver.kernels.margins import HUGE
from jsppa._solver.kernels.multistart import Archive
from jsppa._solver.kernels.refit import Model, refit
from jsppa._solver.oracles.clusters import Partition
from jsppa._solver.threads import share

# The archives are a fair model only nearby. So a payment's reach is this share of its size.
_PAYMENT_REACH = 0.5

# That size counts this share of its scale too, so that a payment of 0 can grow.
_LEAST_PAYMENT = 0.3

# The reach of ln shift is this, over the cell's charge.
_SHIFT_REACH = 5.0

# That charge counts for this much more, since it may be 0.
_LEAST_CHARGE = 0.05

# No ln shift changes by more than this at once.
_LONGEST_STEP = 0.7


def step_payments(
    partition: Partition,
    archive: Archive,
    region: tuple[Floats, Floats, Floats, Floats],
    temperature: Floats,
    threads: int,
) -> None:
    """Move the payments and the shifts in place, within a `trust_region`."""
    clusters, subchannels = partition.clusters, len(partition.subchannels)
    values = archive.value.reshape(subchannels, partition.count, -1)
    model = Model(values, *linearise(partition, archive), temperature, *region)
    x = model.centre.copy()
    share(refit, min(threads, subchannels), model, x)
    payments, shift_steps = np.hsplit(x, [-partition.cells])
    shifts = clusters.shift * np.exp(partition.spread(shift_steps))
    # A payment grows with its shift, so that its slope at the incumbent stays the same.
    incumbent = archive.power[..., 0]
    growth = (incumbent + shifts) / (incumbent + clusters.shift)
    partition.pay(payments.reshape(shifts.shape) * growth, shifts)


def linearise(partition: Partition, archive: Archive) -> tuple[Ints, Ints, Floats]:
    """The `variable`, `cluster` and `slope` of a `Model`'s terms.

    Each column of a cluster has three terms: its payment, the charge for that in the cell's own
    cluster, and its shift.
    """
    members, subchannels = partition.clusters.members, len(partition.subchannels)
    columns = members.size // subchannels
    place = np.arange(members.size).reshape(members.shape)
    own_place = partition.spread(partition.gather(place.astype(float))).astype(np.int64)
    payment_variable = np.where(partition.paid, place % columns, -1)
    shift_variable = np.where(members >= 0, columns + members, -1)
    variable = np.hstack([payment_variable, payment_variable, shift_variable])
    cluster = np.hstack([place, own_place, place]) % columns // members.shape[1]
    by_payment, by_shift = _slopes(partition, archive)
    by_charge = -by_payment.reshape(members.size, -1)[own_place]
    slope = np.hstack([by_payment, by_charge, by_shift]).reshape(subchannels, 3 * columns, -1)
    return variable.reshape(subchannels, -1), cluster.reshape(subchannels, -1), slope


def _slopes(partition: Partition, archive: Archive) -> tuple[Floats, Floats]:
    """``[cluster, column, entry]`` derivatives of μ ln(1 + p / σ) by μ, and by ln σ.

    With σ, μ grows as p⁰ + σ, where p⁰ is the incumbent's power. A term that is the same at every
    entry is added, so that the second is 0 at p⁰.
    """
    payment, shift = partition.clusters.payment[..., None], partition.clusters.shift[..., None]
    loudness = 1 + archive.power / shift
    growth = shift / (archive.power[..., :1] + shift)
    by_payment = np.log(loudness)
    return by_payment, payment * (1 / loudness + growth * (by_payment + np.log(growth) - 1))


def trust_region(
    partition: Partition, scale: Floats, shift_limits: tuple[Floats, Floats], stride: float
) -> tuple[Floats, Floats, Floats, Floats]:
    """A `Model`'s centre, reach, low and high. `scale` is that of each payment."""
    subchannels, paid = len(partition.subchannels), partition.paid
    payment, shift = partition.clusters.payment, partition.gather(partition.clusters.shift)
    charge = -partition.gather(payment)

    def variables(of_payments: Floats | float, of_shifts: Floats) -> Floats:
        return np.hstack([(of_payments * paid).reshape(subchannels, -1), of_shifts])

    payment_reach = _PAYMENT_REACH * (payment + _LEAST_PAYMENT * scale)
    reach = stride * variables(payment_reach, _SHIFT_REACH / (_LEAST_CHARGE + charge))
    low, high = (np.log(end / shift).clip(-_LONGEST_STEP, _LONGEST_STEP) for end in shift_limits)
    return variables(payment, 0 * shift), reach, variables(0.0, low), variables(HUGE, high)
