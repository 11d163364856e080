"""The program that wrote files_v3/ and the sweep_v3* files, under release 0.3.0 and Python 3.11.

It was run as a notebook is. `kill -9` ended `killed` once five results were in its journal.
"""

import numpy as np
import xarray as xr

import jsppa

CELLS = ["west", "east"]
GAINS = xr.DataArray(
    (1 + np.arange(48).reshape(3, 2, 2, 2, 2) / 64) * (1 + 15 * np.eye(2)[:, None]),
    {"sample": ["c", "a", "b"], "cell": CELLS, "bs": CELLS},
    ("sample", "subchannel", "cell", "user", "bs"),
)
PROBLEM = {"circuit_power": [1, 2], "amplifier_efficiency": [0.5, 0.25]}
NETWORKS = jsppa.load_networks(GAINS, pmax=[2, 3], objective="energy_efficiency", **PROBLEM)
POWER = np.array([[0.5, 1.0], [1.5, 0.75]])
ALLOCATION = jsppa.Allocation(POWER, [[0, 1], [1, 0]], labels=NETWORKS[0].labels)
SCENARIO = jsppa.Scenario(
    cells=2, users_per_cell=2, subchannels=2, objective="energy_efficiency", circuit_power_w=20
)


def solved(net):
    """A function that returns Bounds, of which this release kept only the allocation."""
    return jsppa.capacity(net)


def files(folder):
    for suffix in (".npz", ".mat", ".nc"):
        jsppa.save_network(NETWORKS[0], f"{folder}/network{suffix}")
    for suffix in (".npz", ".mat", ".nc", ".csv"):
        jsppa.save_allocation(ALLOCATION, f"{folder}/allocation{suffix}")


def dataset(out, samples=2, **more):
    algorithms = {"best": "capacity", "solved": solved, "given": np.tile(POWER, (3, 1, 1))}
    return jsppa.sweep(NETWORKS, samples=samples, algorithms=algorithms, out=out, keep=True, **more)


def killed(out, **more):
    algorithms = ["capacity", "equal_power"]
    return jsppa.sweep(SCENARIO, samples=4, algorithms=algorithms, out=out, keep=True, **more)
