"""The program that wrote files_v2/ and the sweep_v2* files, under release 0.2.0 and Python 3.11.

It was run as a notebook is. `kill -9` ended `killed` once five results were in its journal.
"""

import numpy as np
import xarray as xr

import jsppa

CELLS = ["west", "=east"]
GAINS = xr.DataArray(
    (1 + np.arange(48).reshape(3, 2, 2, 2, 2) / 64) * (1 + 15 * np.eye(2)[:, None]),
    {"subchannel": [12, 10], "cell": CELLS, "user": ["far", "'near"], "bs": CELLS},
    ("sample", "subchannel", "cell", "user", "bs"),
).assign_coords(sample=["c", "a", "b"])
PROBLEM = {"objective": "max_min", "min_rate": [[0.1, 0], [0.2, 0.3]], "max_sinr": 100}
NETWORKS = jsppa.load_networks(GAINS, pmax=[2, 3], subchannel_bandwidth_hz=2e5, **PROBLEM)
POWER, USER = np.array([[0.5, 1.0], [1.5, 0.75]]), np.array([[0, 1], [1, 0]])
SCENARIO = jsppa.Scenario(cells=2, users_per_cell=2, subchannels=2, min_rate_mbps=0.1)


def mine(net):
    """A fixed allocation, by way of a dataset and a network of the package."""
    return jsppa.Allocation(POWER * net.pmax / NETWORKS[0].pmax, USER)


def files(folder):
    allocation = jsppa.Allocation(POWER, USER, labels=NETWORKS[0].labels)
    for suffix in (".npz", ".mat", ".nc"):
        jsppa.save_network(NETWORKS[0], f"{folder}/network{suffix}")
    for suffix in (".npz", ".mat", ".nc", ".csv"):
        jsppa.save_allocation(allocation, f"{folder}/allocation{suffix}")


def dataset(out, samples=2, **more):
    given = np.tile(POWER, (3, 1, 1)), np.tile(USER, (3, 1, 1))
    algorithms = {"best": "capacity", "mine": mine, "given": given}
    grid = {"pmax": [2, 4]}
    return jsppa.sweep(
        NETWORKS, grid, samples=samples, algorithms=algorithms, out=out, keep=True, **more
    )


def killed(out, **more):
    algorithms = ["capacity", "equal_power"]
    return jsppa.sweep(SCENARIO, samples=4, algorithms=algorithms, out=out, keep=True, **more)
