"""A model's structure: everything about it but its numbers."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.links import Link
from sktime_gas.engine.values import value_key

Clock = tuple[tuple[int, int], ...]  # each row where the wall clock jumps, and by how many rows


def wall_time(clock: Clock, rows: IntArray) -> IntArray:
    """Return the rows' places on the wall clock, which seasons follow."""
    if not clock:
        return rows
    at, by = np.array(clock).T
    return rows + np.cumsum([0, *by])[np.searchsorted(at, rows, "right")]


class Season(NamedTuple):
    """A seasonal component: trigonometric with these harmonics, or dummy if there are none."""

    period: float
    harmonics: tuple[int, ...] = ()
    passing: bool = False  # a fading echo of deviations one period back, which starts at zero

    @property
    def name(self) -> str:
        return f"season{self.period:g}"

    @property
    def state_names(self) -> list[str]:
        """Name the free initial states. The dummies sum to zero, so the last is not among them."""
        if not self.harmonics:
            return [f"{self.name}_{j}" for j in range(1, 0 if self.passing else int(self.period))]
        return [f"{self.name}_{wave}{j}" for j in self.harmonics for wave in self.waves(j)]

    def waves(self, harmonic: int) -> tuple[str, ...]:
        return ("cos",) if 2 * harmonic == self.period else ("cos", "sin")

    def basis(self, t: IntArray) -> Array:
        """Return what each initial state adds at these times if no shock comes."""
        if not self.harmonics:
            m = int(self.period)
            return np.vstack([np.eye(m - 1), -np.ones(m - 1)])[t % m]
        angle = 2 * np.pi * (t + 1) / self.period
        columns = [getattr(np, w)(j * angle) for j in self.harmonics for w in self.waves(j)]
        return np.column_stack(columns)


@dataclass(frozen=True, eq=False)
class Spec:
    """Everything about a model but its numbers. Parameters are referred to by position."""

    family: Distribution
    links: tuple[Link, ...]
    varying: tuple[int, ...] = ()
    score_lags: tuple[int, ...] = ()
    ar_lags: tuple[int, ...] = ()
    scaling: float = 0.0
    fisher: str = "varying"
    initialization: str = "unconditional"  # or "static", "seasonal", "given"
    leverage: bool = False
    trend: str | None = None
    seasons: tuple[Season, ...] = ()
    regressors: tuple[str, ...] = ()
    exog_params: tuple[int, ...] = ()
    joint: bool = False
    offsets: tuple[tuple[int, tuple[float, ...]], ...] = ()  # a known cycle to add to a parameter
    clock: Clock = ()

    @cached_property
    def _key(self) -> tuple[Any, ...]:
        """Compare by value, whatever a user's family or link does with its own equality."""
        family, links = self.family, map(value_key, self.links)
        rest = (getattr(self, field.name) for field in fields(self)[2:])
        return value_key(family), tuple(family.parameters), family.support, *links, *rest

    @cached_property
    def _hash(self) -> int:
        return hash(self._key)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Spec) and self._key == other._key

    def __hash__(self) -> int:
        return self._hash

    def __reduce__(self) -> Any:
        return Spec, tuple(getattr(self, field.name) for field in fields(self))

    @property
    def largest_lag(self) -> int:
        return max(self.score_lags + self.ar_lags, default=0) if self.varying else 0

    @property
    def lead(self) -> int:
        """The first time-varying parameter, which the components drive."""
        return self.varying[0] if self.varying else 0

    @property
    def has_components(self) -> bool:
        return bool(self.trend or self.seasons)

    @property
    def block(self) -> tuple[int, ...]:
        """The parameters whose information scales the score."""
        everything = self.fisher == "full" and self.scaling and self.varying
        return tuple(range(len(self.links))) if everything else self.varying

    @cached_property
    def constant(self) -> "Spec":
        """The model with no dynamics, and one regressor for the leading parameter."""
        return Spec(self.family, self.links, regressors=("offset",), exog_params=(self.lead,))

    def to_natural(self, f: Array) -> Array:
        """Map parameters, on the first axis, from the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.inverse(row) for link, row in zip(self.links, f, strict=True)])

    def to_link(self, params: Array) -> Array:
        """Map parameters, on the first axis, to the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.forward(p) for link, p in zip(self.links, params, strict=True)])
