"""Sets up the compiled step and the arrays on which the kernels run a model."""

from functools import lru_cache
from typing import Any, NamedTuple

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.jit.formulas import Formulas, StepSignature
from sktime_gas.engine.jit.plan import Workspace, aligned
from sktime_gas.engine.jit.step import ONES, WORK_CELLS, compile_step
from sktime_gas.engine.limits import MAX_STORED_VALUES, check_limit
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import Recursion
from sktime_gas.engine.values import is_built_in

MOST_WIDE_CELLS = 1_000_000  # of a tape with all the lanes, which is then 128 MB


class Step(NamedTuple):
    """A compiled step."""

    library: Any
    address: int  # 0 if its draws cannot be compiled
    has_series: bool = False  # which one lane sums as fast as each of many


def step_of(spec: Spec, lanes: int, drawing: bool = False) -> Step:
    """Compile or load the step of a model."""
    # A user's formulas may read constants from anywhere, so they are traced anew each time.
    return (_remembered if _is_ours(spec) else _traced)(spec, lanes, drawing)


@lru_cache(maxsize=512)
def _is_ours(spec: Spec) -> bool:
    return all(map(is_built_in, (spec.family, *spec.links)))


def _traced(spec: Spec, lanes: int, drawing: bool) -> Step:
    moving = tuple(sorted({*spec.varying, *spec.exog_params, *dict(spec.offsets)}))
    diagonal = spec.fisher == "diagonal" or len(spec.block) < 2
    signature = StepSignature(
        moving, spec.varying, spec.block, spec.scaling, diagonal, spec.leverage
    )
    formulas = (_formulas if _is_ours(spec) else Formulas)(spec.family, spec.links, signature)
    if drawing and formulas.draw is None:
        return Step(None, 0)
    return Step(*compile_step(formulas, lanes, drawing), formulas.has_series)


_formulas = lru_cache(maxsize=512)(Formulas)
_remembered = lru_cache(maxsize=2048)(_traced)


def new_workspace(
    recursion: Recursion, rows: int, lanes: int, slopes: bool = False, step: int | None = None
) -> Workspace:
    """Return zeroed arrays for this many rows, with the filtering step unless another is given."""
    plan, n_slopes = recursion.plan, recursion.plan.k * (1 + recursion.plan.channels)
    size = (plan.pad + rows) * plan.width * lanes
    check_limit("Rows times states", size, MAX_STORED_VALUES, "Use fewer rows or harmonics.")
    arrays = aligned(
        (plan.pad + rows, plan.width, lanes),
        (rows * slopes, n_slopes, lanes),
        (len(recursion.coefficients) + 1 + plan.k, lanes),
        (plan.n_terms, lanes),
        (WORK_CELLS, lanes),
        (lanes,),
    )
    return Workspace(step_of(recursion.spec, lanes).address if step is None else step, *arrays)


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
