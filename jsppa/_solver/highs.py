"""Linear programs, solved by HiGHS on one core.

HiGHS keeps a set of workers for each thread that calls it, whose size the first call fixes, and
which a forked child waits on for ever. So it is called only from jsppa's own threads, and never
through scipy, which cannot set that size.
"""

from typing import Any

import highspy
import numpy as np
from numpy.typing import ArrayLike

from jsppa._model.checks import Floats
from jsppa._solver.threads import in_own_thread


def new_program(**options: Any) -> highspy.Highs:
    """An empty program, to be solved by `run`."""
    program = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        program.setOptionValue(name, value)
    return program


def run(program: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve the program, and say how that ended."""
    in_own_thread(program.run)
    return program.getModelStatus()


def minimise(
    cost: Floats,
    matrix: Any,
    rows: tuple[ArrayLike, ArrayLike],
    limits: tuple[ArrayLike, ArrayLike],
    *,
    integer: bool = False,
    **options: Any,
) -> Floats | None:
    """The best x found, if any, with ``matrix @ x`` between `rows` and x between `limits`."""
    from scipy.sparse import csr_array

    program, matrix, count = new_program(**options), csr_array(matrix), len(cost)
    columns = np.arange(count)
    program.addVars(count, *(np.full(count, limit, float) for limit in limits))
    program.changeColsCost(count, columns, cost)
    program.changeColsIntegrality(count, columns, np.full(count, integer, np.uint8))
    low, high = (np.full(matrix.shape[0], end, float) for end in rows)
    program.addRows(len(low), low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    run(program)
    if program.getInfo().primal_solution_status != highspy.kSolutionStatusFeasible:
        return None
    return np.array(program.getSolution().col_value)
