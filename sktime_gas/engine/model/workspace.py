"""Sets up the arrays on which the kernels run a model."""

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.plan import Workspace, aligned
from sktime_gas.engine.jit.step import LIMITED_STEP, ONES, WORK_CELLS, Step
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.model.terms import Recursion

MOST_WIDE_CELLS = 1_000_000  # of a tape with all the lanes, which is then 128 MB


def new_workspace(
    recursion: Recursion, rows: int, lanes: int, slopes: bool = False, step: Step | None = None
) -> Workspace:
    """Return zeroed arrays for this many rows, with the filtering step unless another is given."""
    plan, n_slopes = recursion.plan, recursion.plan.k * (1 + recursion.plan.channels)
    size = (plan.pad + rows) * plan.width * lanes
    check_limit("Rows times states", size, MAX_STORED_VALUES, "Use fewer rows or harmonics.")
    arrays = aligned(
        (plan.pad + rows, plan.width, lanes),
        (rows * slopes, n_slopes, lanes),
        (recursion.n_extended, lanes),
        (len(plan.terms), lanes),
        (WORK_CELLS, lanes),
        (lanes,),
    )
    step = step or recursion.step(lanes)
    workspace = Workspace(step.address, *arrays)
    workspace.work[LIMITED_STEP] = step.limited_address
    return workspace


def fill_inputs(
    recursion: Recursion, workspace: Workspace, X: Array, initial: Array | None, first_row: int
) -> None:
    """Write the ones, the regressors and any given opening parameters into every lane."""
    rows = workspace.tape[recursion.plan.pad :][: len(X)]
    rows[:, ONES] = 1.0
    if X.size:
        rows[:, recursion.regressors] = X[..., None]
    if initial is not None:
        given = initial[first_row : first_row + len(X)]
        rows[: len(given), recursion.params] = given[..., None]
