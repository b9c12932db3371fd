"""Runs the recursion over many paths, a block of lanes at a time on one small tape."""

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.compiler.cache import bare_kernel
from sktime_gas.engine.compiler.step import KEY, Y
from sktime_gas.engine.kernels.lanes import WIDE, WIDTH, cells, pointer
from sktime_gas.engine.kernels.plan import Plan, Sheet
from sktime_gas.engine.kernels.recursion import forward


@bare_kernel
def run_paths(
    plan: Plan,
    sheet: Sheet,
    top: int,
    stop: int,
    keys: Array,
    weights: Array,
    carried: IntArray,
    before: Array,
    after: Array,
    given: Array,
    wanted: IntArray,
    out: Array,
    first_block: int,
    last_block: int,
) -> None:
    """Take the paths from row `top` to `stop`, and copy the `wanted` cells to the rows of `out`.

    `weights` and `before`, the `carried` cells of the padding, have one entry for each block, or
    one for all. `after`, unless empty, receives those cells for the next call. `given`, unless
    empty, is y in the first row.
    """
    tape, weight = cells(sheet.tape, WIDE), cells(sheet.weights, WIDE)
    carry, want, blocks = pointer(carried, 0), pointer(wanted, 0), len(keys) // WIDTH
    for block in range(first_block, last_block):
        if len(weights) > 1 or block == first_block:
            own = pointer(cells(weights, WIDE), block % len(weights) * plan.n_terms)
            for q in range(plan.n_terms):
                weight[q] = own[q]
        if len(before) > 1 or block == first_block:
            own = pointer(cells(before, WIDE), block % len(before) * len(carried))
            for i in range(len(carried)):
                tape[carry[i]] = own[i]
        if len(given):
            tape[plan.pad * plan.width + Y] = cells(given, WIDE)[block]
        cells(sheet.work, WIDE)[KEY] = cells(keys, WIDE)[block]
        forward(plan, sheet, sheet.step, top, top, stop, WIDE)
        for i in range(len(wanted)):
            cells(out, WIDE)[i * blocks + block] = tape[want[i]]
        if len(after):
            own = pointer(cells(after, WIDE), block * len(carried))
            for i in range(len(carried)):
                own[i] = tape[carry[i] + (stop - top) * plan.width]
