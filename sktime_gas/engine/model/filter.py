"""A model with its numbers, and its filter."""

from dataclasses import dataclass
from functools import cached_property
from typing import NoReturn

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray, Mask
from sktime_gas.engine.distributions.base import (
    Distribution,
    Irregular,
    is_valid,
    log_density,
    support_of,
)
from sktime_gas.engine.distributions.support import SUPPORTS, narrowest_support
from sktime_gas.engine.jit.lanes import NARROW, WIDE
from sktime_gas.engine.jit.plan import SPAN, Workspace
from sktime_gas.engine.jit.recursion import run_filter
from sktime_gas.engine.jit.step import LOG_DENSITY, Y
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.model.specification import Spec
from sktime_gas.engine.model.terms import Recursion, recursion_of
from sktime_gas.engine.model.workspace import MOST_WIDE_CELLS, fill_inputs, new_workspace

_FAR_ROW = 2**50  # after the opening rows and every jump of the clock


@dataclass(frozen=True, eq=False)
class Model:
    """A structure, its coefficients, and the opening rows' parameters on the link scale."""

    spec: Spec
    coef: Array
    initial: Array | None = None

    @cached_property
    def recursion(self) -> Recursion:
        return recursion_of(self.spec)

    def _workspace(self, y: Array, X: Array, first_row: int, lanes: int) -> Workspace:
        workspace = new_workspace(self.recursion, len(y), lanes)
        fill_inputs(self.recursion, workspace, X, self.initial, first_row)
        workspace.tape[self.recursion.plan.pad :, Y] = y[:, None]
        return workspace

    def filter(self, y: Array, X: Array, first_row: int = 0, before: Array | None = None) -> Array:
        """Return the tape (pad + rows, width), for y (rows,) and X (rows, regressors).

        To go on from `first_row`, pass as `before` the padding's worth of rows that precede it.
        """
        recursion, workspace = self.recursion, self._workspace(y, X, first_row, 1)
        plan, tape = recursion.plan, workspace.tape[..., 0]
        if before is not None:
            tape[: plan.pad] = before
        workspace.coef[:, 0] = recursion.extend(self.coef)
        run_filter(plan, workspace, first_row, NARROW)
        if np.isnan(workspace.loglik[0]):
            self._refuse(tape[plan.pad :], np.isnan(tape[plan.pad :, LOG_DENSITY]), first_row)
        return tape

    def check_likelihood(self, y: Array, X: Array) -> None:
        """Refuse data with a row that has no likelihood, even if the filter can pass over it."""
        rows = self.filter(y, X)[-len(y) :]
        if (impossible := np.isinf(rows[:, LOG_DENSITY])).any():
            self._refuse(rows, impossible, 0)

    def _refuse(self, rows: Array, failed: Mask, first_row: int) -> NoReturn:
        row = int(failed.argmax())
        message = _describe_breakdown(self.spec, rows[row, Y], self.params(rows[row]))
        raise RowError(message, first_row + row)

    def limited_rows(self, rows: Array) -> Mask:
        """Tell in which of a tape's rows a step was damped, or a parameter held in its range."""
        recursion, workspace = self.recursion, new_workspace(self.recursion, len(rows), 1)
        # Run the step alone on the same rows. With no loading, no step is large.
        plan = recursion.plan._replace(spans=np.array([(0, len(rows), 0, 0)], SPAN))
        undamped = workspace.tape[plan.pad :, :, 0]
        undamped[:] = rows
        undamped[:, recursion.loading_columns] = 0.0
        run_filter(plan, workspace, 0, NARROW)
        damped = ~np.isclose(undamped[:, recursion.shocks], rows[:, recursion.shocks], 1e-9, 0)
        held = recursion.linked(rows) != rows[:, recursion.params]
        return np.asarray(damped.any(axis=1) | held.any(axis=1))

    def filter_variants(
        self, coefs: Array, y: Array, X: Array, rows: IntArray | slice
    ) -> tuple[Array, Array]:
        """Filter under each row of `coefs`; return log-likelihoods, and these rows of each tape.

        The results are (variants,) and (variants, rows, width). A variant that breaks down has a
        log-likelihood of NaN.
        """
        wide = len(coefs) > 2 and len(y) * self.recursion.plan.width <= MOST_WIDE_CELLS
        lanes = WIDE if wide else NARROW
        workspace, extended = self._workspace(y, X, 0, len(lanes)), self.recursion.extend(coefs.T)
        logliks, tapes = [], []
        for start in range(0, len(coefs), len(lanes)):
            workspace.coef[:] = extended[:, np.arange(start, start + len(lanes)) % len(coefs)]
            run_filter(self.recursion.plan, workspace, 0, lanes)
            tapes.append(workspace.tape[rows][..., : len(coefs) - start].transpose(2, 0, 1).copy())
            logliks.append(workspace.loglik[: len(coefs) - start].copy())
        return np.concatenate(logliks), np.concatenate(tapes)

    def impulse_response(self, count: int) -> Array:
        """Return what a unit shock adds to the primary parameter in its own row and those after."""
        recursion, workspace = self.recursion, new_workspace(self.recursion, count - 1, 1)
        workspace.coef[:, 0] = recursion.extend(self.coef)
        workspace.tape[recursion.plan.pad - 1, recursion.shocks.start] = 1.0
        run_filter(recursion.plan, workspace, _FAR_ROW, NARROW)  # with no ones, nothing else enters
        return workspace.tape[-count:, recursion.params.start + self.spec.primary, 0]

    def params(self, tape: Array) -> Array:
        """Return the natural parameters of a tape's rows, one row for each parameter."""
        return self.spec.to_natural(self.recursion.linked(tape).T)


def _describe_breakdown(spec: Spec, y: float, params: Array) -> str:
    family = spec.family
    shown = ", ".join(f"{n}={value:.4g}" for n, value in zip(spec.names, params, strict=True))
    params = params[: len(family.parameters)]
    if not is_valid(family, *params):
        cause = "the parameters are outside their range"
    elif not np.isfinite(log_density(family, y, *params)):
        cause = f"y={y:g} is impossible under the parameters"
    else:
        note = family.information_note if isinstance(family, Irregular) else ""
        cause = f"the scaled score is not finite.{note} The parameters are"
    return (
        f"The filter breaks down at row {{row}}, where {cause} ({shown}). Check that row and the "
        "one before it, then estimate the coefficients again, or try a family with heavier tails, "
        "the default links or fewer time-varying parameters."
    )


def check_support(family: Distribution, y: Array, first_row: int = 0) -> None:
    """Refuse a value that the family cannot take, naming a family that can."""
    impossible = ~(support_of(family).contains(y) | np.isnan(y))
    if impossible.any():
        row = int(impossible.argmax())
        example = SUPPORTS[narrowest_support(y[~np.isnan(y)])].example
        raise RowError(
            f"y is {y[row]:.15g} at row {{row}}, outside the support of {family.name!r}, which "
            f"takes only {support_of(family).description}. Use a family that fits these data, "
            f"such as distribution={example!r}, or set that value to NaN.",
            first_row + row,
        )
