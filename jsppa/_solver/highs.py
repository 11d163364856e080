"""Linear programs, solved by HiGHS's serial simplex method, with no threads of its own.

HiGHS keeps a set of workers for each thread that calls it. The first call fixes their number, which
is half of the machine's cores unless it says otherwise. scipy cannot say, so it is not used.
"""

from typing import Any

import highspy
import numpy as np

from jsppa._model.checks import Floats


def new_program(**options: Any) -> highspy.Highs:
    """An empty program, to be solved by `run`."""
    program = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        program.setOptionValue(name, value)
    return program


def run(program: highspy.Highs) -> highspy.HighsModelStatus:
    """Solve the program, and say how that ended."""
    if program.run() == highspy.HighsStatus.kError:
        # The user's own program has started workers. They may stay, since nothing waits for them.
        program.setOptionValue("threads", 0)
        program.run()
        program.setOptionValue("threads", 1)
    else:
        # The user's next program may want more than one.
        highspy.Highs.resetGlobalScheduler(True)
    return program.getModelStatus()


def minimise(cost: Floats, matrix: Floats, most: Floats, low: Floats, high: Floats) -> Floats:
    """The best x with ``matrix @ x <= most``, between `low` and `high`. There must be one."""
    program, (rows, count) = new_program(), matrix.shape
    program.addVars(count, low, high)
    program.changeColsCost(count, np.arange(count), cost)
    starts, columns = count * np.arange(rows), np.tile(np.arange(count), rows)
    program.addRows(
        rows, np.full(rows, -np.inf), most, matrix.size, starts, columns, matrix.ravel()
    )
    run(program)
    return np.array(program.getSolution().col_value)
