"""A model's structure, and the coefficients that it has."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions.base import Distribution, Parameter, scale_index
from sktime_gas.engine.links import Link, MovingBeta, default_link, natural_parameters
from sktime_gas.engine.model.timeline import Clock, Timeline, Timetable, clock_of, clock_time
from sktime_gas.engine.values import value_key

# The kinds of coefficient that say how a parameter moves, as opposed to where it lies.
DYNAMIC_KINDS = ("A", "B", "kappa_level", "kappa_slope", "kappa_season", "damping")


class Season(NamedTuple):
    """A seasonal component: trigonometric with these harmonics, or dummy if there are none."""

    period: float
    harmonics: tuple[int, ...] = ()
    autoregressive: bool = False  # in the deviations one period back; it starts at zero
    timetable: Timetable | None = None  # if a row's place follows from its date
    clock: Clock = ()  # the places that this makes the rows skip
    owner: int = 0  # the parameter that has it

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


class Equation(NamedTuple):
    """What moves one parameter, apart from its seasons. A known quantity is its one column of X."""

    score_lags: tuple[int, ...] = ()
    ar_lags: tuple[int, ...] = ()
    trend: str | None = None
    columns: tuple[int, ...] = ()  # of X

    @property
    def largest_lag(self) -> int:
        return max(self.score_lags + self.ar_lags, default=0)

    def describe_lags(self) -> str:
        """Return the score lags, then the autoregressive ones, as a summary shows them."""
        return f"{list(self.score_lags)}, {list(self.ar_lags)}"


@dataclass(frozen=True, eq=False)
class Spec:
    """Everything about a model but its numbers. It refers to its `parameters` by position."""

    family: Distribution
    links: tuple[Link, ...]  # one for each parameter
    equations: tuple[Equation, ...]  # likewise
    varying: tuple[int, ...] = ()
    scaling: float = 0.0
    fisher: str = "varying"
    initialization: str = "unconditional"  # or "auto", "before", "static", "seasonal", "given"
    leverage: bool | str = False
    seasons: tuple[Season, ...] = ()
    regressors: tuple[str, ...] = ()
    moving_betas: tuple[MovingBeta, ...] = ()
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

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        """The family's parameters, then each moving coefficient and its regressor."""
        parameters = list(self.family.parameters)
        for beta in self.moving_betas:
            column = self.regressors[self.equations[beta.regressor].columns[0]]
            parameters.append(
                Parameter(beta_label(parameters[beta.owner].name, column), role="spread")
            )
            parameters.append(Parameter(column, role="known"))
        return tuple(parameters)

    @cached_property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def known(self) -> dict[int, int]:
        """The parameters that are read from X, each with its column."""
        known = (i for i, parameter in enumerate(self.parameters) if parameter.role == "known")
        return {i: self.equations[i].columns[0] for i in known}

    @property
    def known_to_family(self) -> dict[int, int]:
        """The family's own known quantities, without the regressors of moving coefficients."""
        return {i: j for i, j in self.known.items() if i < len(self.family.parameters)}

    @cached_property
    def unknown(self) -> list[int]:
        """The parameters that are not read from X, and so are estimated and shown."""
        return [i for i in range(len(self.links)) if i not in self.known]

    @cached_property
    def exog_params(self) -> tuple[int, ...]:
        """The parameters that regressors move."""
        return tuple(i for i in self.unknown if self.equations[i].columns)

    @cached_property
    def largest_lag(self) -> int:
        return max(equation.largest_lag for equation in self.equations)

    @property
    def opening_rows(self) -> int:
        """The number of first rows that take starting values, and not the recursion's."""
        if self.initialization == "before":  # the recursion runs from a state before the first row
            return 0
        return min(self.largest_lag, 1) if self.initialization == "auto" else self.largest_lag

    @property
    def primary(self) -> int:
        """The first time-varying parameter, which has the components by default."""
        return self.varying[0] if self.varying else 0

    @cached_property
    def with_components(self) -> list[int]:
        """The parameters that have a trend or a season."""
        trending = (i for i, equation in enumerate(self.equations) if equation.trend)
        return sorted({*trending, *(season.owner for season in self.seasons)})

    @cached_property
    def moving(self) -> list[int]:
        """The unknown parameters that differ from row to row."""
        lagged = (i for i in self.varying if self.equations[i].largest_lag)
        owners = (beta.owner for beta in self.moving_betas)
        return sorted({*lagged, *owners, *self.with_components, *self.exog_params})

    def seasons_of(self, i: int) -> list[Season]:
        """Return one parameter's seasons."""
        return [season for season in self.seasons if season.owner == i]

    def describe_components(self, i: int) -> str:
        """Return one parameter's trend and seasons in words, or "" if it has none."""
        trend = self.equations[i].trend
        seasons = [season.name for season in self.seasons_of(i)]
        return ", ".join([f"{trend} trend", *seasons] if trend else seasons)

    @property
    def block(self) -> tuple[int, ...]:
        """The parameters whose information scales the score."""
        everything = self.fisher == "full" and self.scaling and self.varying
        return tuple(self.unknown) if everything else self.varying

    @cached_property
    def description(self) -> str:
        """The model as a call of `GASForecaster`, with the arguments that a search may vary."""
        names, varying, equations = self.names, self.varying, self.equations
        pairs = zip(self.family.parameters, self.links, strict=False)
        links = ((p, link) for p, link in pairs if p.role != "known")

        def by_parameter(values: dict[int, Any], usual: Sequence[int]) -> Any:
            """Return the one value that just the `usual` parameters have, or else a dict."""
            first = next(iter(values.values()), 0)
            shared = not values or values == dict.fromkeys(usual, first)
            return first if shared else {names[i]: value for i, value in values.items()}

        trends = {i: equations[i].trend for i in varying if equations[i].trend}
        periods = {s.owner: [own.period for own in self.seasons_of(s.owner)] for s in self.seasons}
        arguments: dict[str, Any] = {
            "score_lags": by_parameter(
                {i: _short(equations[i].score_lags) for i in varying}, varying
            ),
            "ar_lags": by_parameter({i: _short(equations[i].ar_lags) for i in varying}, varying),
            "scaling": self.scaling,
            "time_varying_params": [names[i] for i in varying],
        }
        optional = {
            "links": {p.name: link for p, link in links if link != default_link(p.lower, p.upper)},
            "fisher": self.fisher != "varying" and self.fisher,
            "exog_mode": self.joint and "joint",
            "known": {names[i]: self.regressors[j] for i, j in self.known_to_family.items()},
            "leverage": self.leverage,
            "trend": by_parameter(trends, varying[:1]),
            "sp": by_parameter(periods, varying[:1]),
        }
        arguments |= {name: value for name, value in optional.items() if value}
        listed = ", ".join(f"{name}={value!r}" for name, value in arguments.items())
        return f"GASForecaster({self.family.name!r}, {listed})"

    @cached_property
    def constant(self) -> "Spec":
        """The model with no dynamics. Its X has the known columns, then the primary's offset."""
        columns = {i: (j,) for j, i in enumerate([*self.known, self.primary])}
        return Spec(
            self.family,
            self.links,
            tuple(Equation(columns=columns.get(i, ())) for i in range(len(self.links))),
            regressors=(*(self.regressors[j] for j in self.known.values()), "offset"),
            moving_betas=self.moving_betas,
        )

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
            return np.array(natural_parameters(self.links, self.moving_betas, list(f)))

    def family_params(self, f: Array) -> Array:
        """Return those of `to_natural` that the family's methods take."""
        return self.to_natural(f)[: len(self.family.parameters)]

    def with_known(self, f: Array, X: Array) -> Array:
        """Repeat linked parameters for each row of X, with that row's known quantities."""
        rows = np.repeat(f[:, None], len(X), axis=1)
        for i, column in self.known.items():
            rows[i] = X[:, column]
        return rows

    def to_link(self, params: Array) -> Array:
        """Map parameters, on the first axis, to the link scale."""
        with np.errstate(all="ignore"):
            return np.array([link.forward(p) for link, p in zip(self.links, params, strict=True)])


def beta_label(parameter: str, column: str) -> str:
    """Return the label of a regressor's coefficient, which is also its name if it moves."""
    return f"beta[{parameter},{column}]"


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
        names, equations = spec.names, spec.equations
        self.all: list[Coefficient] = []
        self._positions: dict[tuple[str, int], list[int]] = {}

        def add(stem: str, kind: str, owner: int, detail: int = 0, suffix: str = "") -> None:
            self._positions.setdefault((kind, owner), []).append(len(self.all))
            self.all.append(Coefficient(f"{stem}[{names[owner]}{suffix}]", kind, owner, detail))

        for i in spec.unknown:
            if not equations[i].trend:  # the level takes the place of an intercept
                add("omega", "omega", i)
        levered = [i for i in spec.varying if spec.leverage and i == scale_index(spec.family)]
        for kind, lagged in (
            ("A", [(lag, i) for i in spec.varying for lag in equations[i].score_lags]),
            ("B", [(lag, i) for i in spec.varying for lag in equations[i].ar_lags]),
            ("leverage", [(lag, i) for i in levered for lag in equations[i].score_lags]),
        ):
            for lag, i in sorted(lagged):
                add(f"{kind}{lag}", kind, i, lag)
        for i in spec.exog_params:
            for j in equations[i].columns:
                add("beta", "beta", i, j, f",{spec.regressors[j]}")
        for i in spec.varying:
            for kind in _TREND_COEFFICIENTS[equations[i].trend]:
                add(kind, kind, i)
        for j, season in enumerate(spec.seasons):
            add(f"kappa_{season.name}", "kappa_season", season.owner, j)
            if season.autoregressive:
                add(f"damping_{season.name}", "damping_season", season.owner, j)
        for j, season in enumerate(spec.seasons):
            for stem in season.state_names:
                add(stem, "season0", season.owner, j)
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

    def is_alone(self, c: Coefficient) -> bool:
        """Tell whether a coefficient is its parameter's only one of its kind."""
        return len(self.of(c.kind, c.owner)) == 1


_TREND_COEFFICIENTS: dict[str | None, tuple[str, ...]] = {
    None: (),
    "level": ("kappa_level", "level0"),
    "damped": ("kappa_level", "kappa_slope", "damping", "level0", "slope0"),
    "linear": ("kappa_level", "kappa_slope", "level0", "slope0"),
}

coefficients_of = lru_cache(maxsize=512)(CoefficientTable)
