"""A model with its numbers, and its filter."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import Distribution, Irregular
from sktime_gas.engine.distributions.support import SUPPORTS, narrowest_support
from sktime_gas.engine.distributions.traits import domain_of, is_valid, log_density
from sktime_gas.engine.kernels.sweeps import forward
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.model.structure import Spec
from sktime_gas.engine.model.terms import Recursion, recursion_of


@dataclass(frozen=True, eq=False)
class Model:
    """A structure, its coefficients, and the opening rows' parameters on the link scale."""

    spec: Spec
    coef: Array
    initial: Array | None = None

    @cached_property
    def recursion(self) -> Recursion:
        return recursion_of(self.spec)

    def filter(self, y: Array, X: Array, first_row: int = 0, before: Array | None = None) -> Array:
        """Return the tape for these rows, led by its padding.

        To go on from `first_row`, pass as `before` the padding's worth of rows that precede it.
        """
        recursion = self.recursion
        plan, tape = recursion.plan, recursion.new_tape(X, self.initial, first_row)
        if before is not None:
            tape[: plan.pad] = before
        _, failed = forward(
            plan,
            *recursion.new_step(),
            recursion.extend(self.coef),
            np.empty(len(plan.factors)),
            np.array(y),
            first_row,
            tape,
            np.empty((1, plan.k * (1 + plan.channels))),
        )
        if failed >= 0:
            params = self.spec.to_natural(tape[plan.pad + failed, recursion.params])
            raise RowError(_describe_breakdown(self.spec, y[failed], params), first_row + failed)
        return tape

    def params(self, tape: Array) -> Array:
        """Return the natural parameters of a tape's rows, one row for each parameter."""
        return self.spec.to_natural(tape[:, self.recursion.params].T)


def _describe_breakdown(spec: Spec, y: float, params: Array) -> str:
    family = spec.family
    shown = ", ".join(f"{n}={value:.4g}" for n, value in zip(family.names, params, strict=True))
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
    impossible = ~(domain_of(family).contains(y) | np.isnan(y))
    if impossible.any():
        row = int(impossible.argmax())
        example = SUPPORTS[narrowest_support(y[~np.isnan(y)])].example
        raise RowError(
            f"y is {y[row]:.15g} at row {{row}}, outside the support of {family.name!r}, which "
            f"takes only {domain_of(family).description}. Use a family that fits these data, "
            f"such as distribution={example!r}, or set that value to NaN.",
            first_row + row,
        )
