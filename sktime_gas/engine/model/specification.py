"""A model's structure, and the coefficients that it has."""

from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import Distribution, scale_index
from sktime_gas.engine.links import Link, default_link
from sktime_gas.engine.model.timeline import Clock, Timeline, Timetable, clock_of, clock_time
from sktime_gas.engine.values import value_key


class Season(NamedTuple):
    """A seasonal component: trigonometric with these harmonics, or dummy if there are none."""

    period: float
    harmonics: tuple[int, ...] = ()
    autoregressive: bool = False  # in the deviations one period back; it starts at zero
    timetable: Timetable | None = None  # if a row's place follows from its date
    clock: Clock = ()  # the places that this makes the rows skip

    @property
    def name(self) -> str:
        return f"season{self.period:g}"

    @property
    def state_names(self) -> list[str]:
        """Name the free initial states. The dummies sum to zero, so the last is not among them."""
        if not self.harmonics:
            count = 0 if self.autoregressive else int(self.period) - 1
            return [f"{self.name}_{j + 1}" for j in range(count)]
        return [f"{self.name}_{wave}{j}" for j in self.harmonics for wave in self.waves(j)]

    def waves(self, harmonic: int) -> tuple[str, ...]:
        return ("cos",) if 2 * harmonic == self.period else ("cos", "sin")

    def basis(self, rows: IntArray) -> Array:
        """Return what each initial state adds in these rows if no shock comes, as (rows, states).

        A dummy adds 1 at its own place and -1 at the last. Harmonic j has the cosine and the sine
        of 2 pi j (t + 1) / period, where t is the row's time on the season's clock.
        """
        t = clock_time(self.clock, rows)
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
    initialization: str = "unconditional"  # or "auto", "static", "seasonal", "given"
    leverage: bool = False
    trend: str | None = None
    seasons: tuple[Season, ...] = ()
    regressors: tuple[str, ...] = ()
    exog_params: tuple[int, ...] = ()
    joint: bool = False
    limited: bool = False  # whether large steps are damped, and parameters held in range
    # Under "auto", these parameters start at a coefficient of their own and not at their long-run
    # mean. They keep it up to the first observed row.
    fitted_starts: tuple[int, ...] = ()
    first_observed: int = 0
    long_gap: int = 0  # an observation restarts the level after this many missing rows, unless 0
    restarts: tuple[int, ...] = ()  # the rows at which that has happened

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
    def opening_rows(self) -> int:
        """The number of first rows that take starting values, and not the recursion's."""
        return min(self.largest_lag, 1) if self.initialization == "auto" else self.largest_lag

    @property
    def primary(self) -> int:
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
    def description(self) -> str:
        """The model as a call of `GASForecaster`, with the arguments that a search may vary."""
        names = self.family.names
        links = zip(self.family.parameters, self.links, strict=True)
        arguments: dict[str, Any] = {
            "score_lags": _short(self.score_lags),
            "ar_lags": _short(self.ar_lags),
            "scaling": self.scaling,
            "time_varying_params": [names[i] for i in self.varying],
        }
        optional = {
            "links": {p.name: link for p, link in links if link != default_link(p.lower, p.upper)},
            "fisher": self.fisher != "varying" and self.fisher,
            "exog_mode": self.joint and "joint",
            "leverage": self.leverage,
            "trend": self.trend,
            "sp": [season.period for season in self.seasons],
        }
        arguments |= {name: value for name, value in optional.items() if value}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"GASForecaster({self.family.name!r}, {listed})"

    @cached_property
    def constant(self) -> "Spec":
        """The model with no dynamics, and one regressor for the primary parameter."""
        return Spec(self.family, self.links, regressors=("offset",), exog_params=(self.primary,))

    def on_timeline(self, timeline: Timeline | None) -> "Spec":
        """Return the model whose seasons follow these dates."""
        if timeline is None or not self.seasons:
            return self
        seasons = (s._replace(timetable=timeline.timetable(s.period)) for s in self.seasons)
        seasons = (season._replace(clock=()) for season in seasons)
        return replace(self, seasons=tuple(seasons)).extended(timeline, 1, len(timeline))

    def extended(self, timeline: Timeline, start: int, stop: int) -> "Spec":
        """Add the rows from `start` to `stop` to the clocks of seasons that have a timetable."""
        seasons = tuple(
            s._replace(clock=s.clock + clock_of(s.timetable, s.period, timeline, start, stop))
            if s.timetable
            else s
            for s in self.seasons
        )
        return self if seasons == self.seasons else replace(self, seasons=seasons)

    def with_restarts(self, y: Array) -> "Spec":
        """Return the model that restarts after each long gap of y, which is the whole series."""
        rows = np.flatnonzero(~np.isnan(y)) if self.long_gap else np.empty(0, dtype=int)
        restarts = tuple(rows[1:][np.diff(rows) > self.long_gap].tolist())
        return self if restarts == self.restarts else replace(self, restarts=restarts)

    def to_natural(self, f: Array) -> Array:
        """Map parameters, on the first axis, from the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.inverse(row) for link, row in zip(self.links, f, strict=True)])

    def to_link(self, params: Array) -> Array:
        """Map parameters, on the first axis, to the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.forward(p) for link, p in zip(self.links, params, strict=True)])


def _short(lags: tuple[int, ...]) -> int | list[int]:
    return len(lags) if max(lags, default=0) == len(lags) else list(lags)


class Coefficient(NamedTuple):
    """One coefficient. `detail` is its lag, its regressor's position or its season's."""

    label: str
    kind: str
    owner: int
    detail: int = 0

    @property
    def impact(self) -> int:
        """When it passes a shock on to its parameter: 1 in the next row, 2 later, and 0 never."""
        if self.kind in ("kappa_level", "kappa_slope") or (self.kind, self.detail) == ("A", 1):
            return 1
        return 2 if self.kind in ("A", "kappa_season") else 0


class CoefficientTable:
    """A model's coefficients in order, with look-ups by kind.

    Fitted starts come last. They depend on the data, so users see only the `shown` labels.
    """

    def __init__(self, spec: Spec) -> None:
        names, primary = spec.family.names, spec.primary
        self.all: list[Coefficient] = []
        self._positions: dict[tuple[str, int], list[int]] = {}

        def add(stem: str, kind: str, owner: int, detail: int = 0, suffix: str = "") -> None:
            self._positions.setdefault((kind, owner), []).append(len(self.all))
            self.all.append(Coefficient(f"{stem}[{names[owner]}{suffix}]", kind, owner, detail))

        for i in range(len(names)):
            if not (spec.trend and i == primary):  # the level takes the place of an intercept
                add("omega", "omega", i)
        levered = [i for i in spec.varying if spec.leverage and i == scale_index(spec.family)]
        for kind, lags, owners in (
            ("A", spec.score_lags, spec.varying),
            ("B", spec.ar_lags, spec.varying),
            ("leverage", spec.score_lags, levered),
        ):
            for lag in lags:
                for i in owners:
                    add(f"{kind}{lag}", kind, i, lag)
        for i in spec.exog_params:
            for j, column in enumerate(spec.regressors):
                add("beta", "beta", i, j, f",{column}")
        for kind in _TREND_COEFFICIENTS[spec.trend]:
            add(kind, kind, primary)
        for j, season in enumerate(spec.seasons):
            add(f"kappa_{season.name}", "kappa_season", primary, j)
            if season.autoregressive:
                add(f"damping_{season.name}", "damping_season", primary, j)
        for j, season in enumerate(spec.seasons):
            for stem in season.state_names:
                add(stem, "season0", primary, j)
        self.shown = [c.label for c in self.all]
        for i in spec.fitted_starts:
            add("start", "start", i)
        self.labels = [c.label for c in self.all]
        self.position = {label: c for c, label in enumerate(self.labels)}

    def __len__(self) -> int:
        return len(self.all)

    def of(self, kind: str, owner: int) -> list[int]:
        """Return the positions of one parameter's coefficients of one kind."""
        return self._positions.get((kind, owner), [])


_TREND_COEFFICIENTS: dict[str | None, tuple[str, ...]] = {
    None: (),
    "level": ("kappa_level", "level0"),
    "damped": ("kappa_level", "kappa_slope", "damping", "level0", "slope0"),
    "linear": ("kappa_level", "kappa_slope", "level0", "slope0"),
}

coefficients_of = lru_cache(maxsize=512)(CoefficientTable)
