"""Filters candidates, one a lane, and forecasts with each from many past origins on the way."""

from typing import NamedTuple

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.cache import bare_kernel
from sktime_gas.engine.compiler.step import PARAMS
from sktime_gas.engine.kernels.lanes import WIDE, WIDTH, cells, pointer
from sktime_gas.engine.kernels.plan import Plan, Sheet
from sktime_gas.engine.kernels.recursion import forward, weigh


class Course(NamedTuple):
    """Where to forecast from. Each fold has its own regressors and coefficients."""

    origins: IntArray  # rising, and followed by the number of rows
    folds: IntArray  # where each fold's origins start, and where the last ends
    steps: IntArray


@bare_kernel
def run_trials(
    plan: Plan, sheet: Sheet, course: Course, designs: Array, coefs: Array, out: Array, logs: Array
) -> None:
    """Fill `out` by parameter, origin, step and lane, and `logs` with log-likelihoods by lane.

    The first of those is of the rows before the first origin, and the rest of those after each.
    `designs` is by fold, row and regressor, and `coefs` by fold, coefficient and lane.
    """
    tape, coef, blocks = cells(sheet.tape, WIDE), cells(sheet.coef, WIDE), coefs.shape[2] // WIDTH
    origins, steps = pointer(course.origins, 0), pointer(course.steps, 0)
    _, n, columns = designs.shape
    n_origins, n_steps, top = out.shape[1], out.shape[2], n - n
    for fold in range(len(designs)):
        for cell in range(n * columns):
            row = (plan.pad + cell // columns) * plan.width + PARAMS + plan.k + plan.channels
            for lane in range(WIDTH):
                value = pointer(designs, fold * n * columns)[cell]
                pointer(sheet.tape, (row + cell % columns) * WIDTH)[lane] = value
        first, last = pointer(course.folds, fold)[0], pointer(course.folds, fold)[1]
        for block in range(blocks):
            for c in range(len(sheet.coef)):
                coef[c] = cells(coefs, WIDE)[(fold * len(sheet.coef) + c) * blocks + block]
            weigh(plan, sheet, n > 0, WIDE)
            forward(plan, sheet, sheet.step, top, top, origins[first], WIDE)
            if fold == 0:
                cells(logs, WIDE)[block] = cells(sheet.loglik, WIDE)[0]
            for o in range(first, last):
                # Look ahead with no step, so with no shocks; the filter then overwrites those rows.
                stop = origins[o] + steps[n_steps - 1]
                forward(plan, sheet, top, top, origins[o], stop if stop < n else n, WIDE)
                for s in range(n_steps):
                    t = origins[o] + steps[s] - 1
                    row = (plan.pad + (t if t < n else n - 1)) * plan.width + PARAMS
                    for j in range(len(out)):
                        place = ((j * n_origins + o) * n_steps + s) * blocks + block
                        cells(out, WIDE)[place] = tape[row + j]
                forward(plan, sheet, sheet.step, top, origins[o], origins[o + 1], WIDE)
                cells(logs, WIDE)[(o + 1) * blocks + block] = cells(sheet.loglik, WIDE)[0]
