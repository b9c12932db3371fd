"""The distributions of a whole row. In y, of shape (rows, parts), NaN took no part."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy import special, stats

from sktime_gas.engine.arrays import Array, Mask, Value
from sktime_gas.engine.messages import RowError
from sktime_gas.engine.multivariate import vector_steps

_ZERO_SHARE = 0.65 / 2  # of the rounding unit, after Martín-Fernández et al. (2003)
_SMALLEST = 1e-280  # a share below this could underflow, and counts as 0


def refuse_rows(wrong: Mask, values: Array, problem: str, first_row: int) -> None:
    """Name the first row that is wrong, with the first of its values that is."""
    if wrong.any():
        row = int(np.nonzero(wrong)[0][0])
        message = problem.replace("{value}", f"{values[wrong][0]:.12g}")
        raise RowError(f"{message} Correct that row, or set it to NaN.", first_row + row)


def _where_informative(y: Array, informative: Value) -> Array:
    several = np.isfinite(y).sum(axis=1) > 1
    return np.ascontiguousarray(np.where((informative & several)[:, None], y, np.nan))


@dataclass(frozen=True)
class VectorFamily(ABC):
    """What a family knows beyond its compiled step, which is of this `kind`."""

    name: ClassVar[str]
    kind: ClassVar[int]
    scaling: ClassVar[float]  # by default

    def for_data(self, y: Array) -> Self:
        """Return the family in the units of these rows."""
        return self

    @abstractmethod
    def check(self, y: Array, first_row: int) -> None:
        """Refuse an impossible row."""

    @abstractmethod
    def prepared(self, y: Array) -> Array:
        """Return y as the step reads it. A row that says nothing of the strengths is all NaN."""

    @abstractmethod
    def information(self, precision: Value, share: float, size: float) -> Value:
        """Return roughly the information about a part with this share, in a row of this total."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, f: Array, precision: float, sizes: Array) -> Array:
        """Draw a row for each of these rows of strengths, and any totals."""

    def constants(self, y: Array) -> Array:
        """Return what the step leaves out of the log-density of each prepared row."""
        return np.zeros(len(y))

    def as_recorded(self, drawn: Array, examples: Array) -> Array:
        """Return the draws as they would be recorded in rows such as these."""
        return drawn + 0 * examples


def _dirichlet_draws(rng: np.random.Generator, f: Array, precision: float) -> Array:
    """Write a gamma of shape a as G(a + 1) exp(-E / a), since at tiny shapes all would be 0."""
    a = np.maximum(precision * special.softmax(f, axis=1), 1e-300)
    logs = np.log(rng.standard_gamma(a + 1)) - rng.standard_exponential(a.shape) / a
    return np.asarray(special.softmax(logs, axis=1))


@dataclass(frozen=True)
class Dirichlet(VectorFamily):
    """Shares of a `total`. A share of 0 is censored: it stands for one below `least`."""

    name, kind, scaling = "dirichlet", vector_steps.DIRICHLET, 1.0
    total: float = 1.0
    least: float = 1e-300

    def for_data(self, y: Array) -> Self:
        complete = np.isfinite(y).all(axis=1)
        totals = np.nansum(y[complete] if complete.any() else y, axis=1)
        total = float(np.median(totals[totals > 0])) if (totals > 0).any() else 1.0
        round_total = 10.0 ** round(np.log10(total))
        total = round_total if abs(total / round_total - 1) < 0.025 else total
        return type(self)(total, _ZERO_SHARE * y[y > _SMALLEST].min(initial=total / 100))

    def check(self, y: Array, first_row: int) -> None:
        refuse_rows(y < 0, y, "y has the negative share {value} at row {row}.", first_row)
        totals, rounding = np.nansum(y, axis=1), 0.02 + 0.01 * np.sqrt(y.shape[1])
        excess = totals / self.total - 1
        wrong = (excess > rounding) | ((excess < -rounding) & np.isfinite(y).all(axis=1))
        problem = (
            f"The shares add up to {{value}} at row {{row}}, and not to {self.total:.12g} as "
            "usual. If y holds amounts, divide each row by its total; for counts use 'multinomial'."
        )
        refuse_rows(wrong, totals, problem, first_row)

    def prepared(self, y: Array) -> Array:
        y = _where_informative(y, np.nansum(y, axis=1) > 0)
        is_zero = y <= _SMALLEST
        filled = np.where(is_zero, self.least, y)
        return np.log(filled / np.nansum(filled, axis=1, keepdims=True)) * np.where(is_zero, -1, 1)

    def as_recorded(self, drawn: Array, examples: Array) -> Array:
        return np.where(drawn < self.least, 0.0, drawn) + 0 * examples

    def information(self, precision: Value, share: float, size: float) -> Value:
        return 1 + precision * share

    def draw(self, rng: np.random.Generator, f: Array, precision: float, sizes: Array) -> Array:
        return self.total * _dirichlet_draws(rng, f, precision)


@dataclass(frozen=True)
class Multinomial(VectorFamily):
    """Counts, whose probabilities are drawn in each row from a Dirichlet."""

    name, kind, scaling = "multinomial", vector_steps.MULTINOMIAL, 1.0

    def check(self, y: Array, first_row: int) -> None:
        problem = "y has {value} at row {row}, which is no count. For shares use 'dirichlet'."
        refuse_rows((y < 0) | (y % 1 > 0), y, problem, first_row)

    def prepared(self, y: Array) -> Array:
        return _where_informative(y, np.nansum(y, axis=1) > 0)

    def constants(self, y: Array) -> Array:
        return special.gammaln(np.nansum(y, axis=1) + 1) - np.nansum(special.gammaln(y + 1), axis=1)

    def information(self, precision: Value, share: float, size: float) -> Value:
        return share * size * (precision + 1) / (precision + size) + vector_steps.LEAST_INFORMATION

    def draw(self, rng: np.random.Generator, f: Array, precision: float, sizes: Array) -> Array:
        chances = _dirichlet_draws(rng, f, precision)
        return rng.multinomial(sizes.astype(np.int64), chances).astype(float)


def _ranks(values: Array, ties: str) -> Array:
    """Rank each row from its least value, and keep NaN."""
    ranks = stats.rankdata(np.where(np.isnan(values), np.inf, values), ties, axis=1)
    return np.where(np.isnan(values), np.nan, ranks)


@dataclass(frozen=True)
class PlackettLuce(VectorFamily):
    """Ranks, of which only the order counts. Those tied for last are unranked."""

    name, kind, scaling = "plackett_luce", vector_steps.PLACKETT_LUCE, 0.0

    def check(self, y: Array, first_row: int) -> None:
        ranked = y < np.fmax.reduce(y, axis=1, keepdims=True)
        problem = "y has {value} at row {row}, which is no rank. Ranks count from 1, the best."
        refuse_rows((y < 1) | (ranked & (y % 1 > 0)), y, problem, first_row)
        problem = "y has a tie for rank {value} at row {row}, but only the last rank may be shared."
        refuse_rows(ranked & (_ranks(y, "min") < _ranks(y, "max")), y, problem, first_row)

    def prepared(self, y: Array) -> Array:
        places = _ranks(y, "min") - 1
        return _where_informative(places, (places > 0).any(axis=1))

    def information(self, precision: Value, share: float, size: float) -> Value:
        return 0.5

    def draw(self, rng: np.random.Generator, f: Array, precision: float, sizes: Array) -> Array:
        """Rank the parts by exponential waiting times, whose rates are their strengths."""
        return _ranks(np.log(rng.standard_exponential(f.shape)) - f, "ordinal")

    def as_recorded(self, drawn: Array, examples: Array) -> Array:
        last = np.fmax.reduce(_ranks(examples, "min"), axis=1, keepdims=True)
        return np.minimum(_ranks(drawn + 0 * examples, "min"), last)


VECTOR_FAMILIES: dict[str, type[VectorFamily]] = {
    family.name: family for family in (Dirichlet, Multinomial, PlackettLuce)
}
