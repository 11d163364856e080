"""The compiled part of the solver. Kernels take checked arrays, and know nothing of networks."""

import importlib

# `lanes` and `tables` are built on numba's internals. Only what needs a kernel imports them.
try:
    importlib.import_module(f"{__name__}.tables")
except Exception as error:
    raise ImportError(
        f"jsppa's solvers and baselines cannot load with this numba ({error!r}). Install jsppa "
        "again with pip, which picks a numba that it was tested with. Networks, rates and channel "
        "files work meanwhile"
    ) from error
