"""A model's structure: everything about it but its numbers."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.distributions.base import Distribution
from sktime_gas.engine.links import Link


class Season(NamedTuple):
    """A seasonal component: trigonometric with these harmonics, or dummy if there are none."""

    period: float
    harmonics: tuple[int, ...] = ()

    @property
    def name(self) -> str:
        return f"season{self.period:g}"

    @property
    def state_names(self) -> list[str]:
        """Name the free initial states. The dummies sum to zero, so the last is not among them."""
        if not self.harmonics:
            return [f"{self.name}_{j}" for j in range(1, int(self.period))]
        return [f"{self.name}_{wave}{j}" for j in self.harmonics for wave in self.waves(j)]

    def waves(self, harmonic: int) -> tuple[str, ...]:
        return ("cos",) if 2 * harmonic == self.period else ("cos", "sin")

    def basis(self, n: int) -> Array:
        """Return what each initial state adds to rows 0 to n - 1 if no shock comes."""
        t = np.arange(n)
        if not self.harmonics:
            m = int(self.period)
            return np.vstack([np.eye(m - 1), -np.ones(m - 1)])[t % m]
        angle = 2 * np.pi * (t + 1) / self.period
        columns = [getattr(np, w)(j * angle) for j in self.harmonics for w in self.waves(j)]
        return np.column_stack(columns)


@dataclass(frozen=True)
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

    def constant(self, offset_for: int | None = None) -> "Spec":
        """Return the model with no dynamics, and perhaps one regressor for one parameter."""
        plain = Spec(self.family, self.links)
        if offset_for is None:
            return plain
        return replace(plain, regressors=("offset",), exog_params=(offset_for,))

    def to_natural(self, f: Array) -> Array:
        """Map parameters, on the first axis, from the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.inverse(row) for link, row in zip(self.links, f, strict=True)])

    def to_link(self, params: Array) -> Array:
        """Map parameters, on the first axis, to the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.forward(p) for link, p in zip(self.links, params, strict=True)])
