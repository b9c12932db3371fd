"""Each part's forecast, as a view of one joint simulation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.distributions import FAMILIES
from sktime_gas.engine.forecasting.components import Components
from sktime_gas.engine.forecasting.forecast import Forecast
from sktime_gas.engine.forecasting.history import IN_SAMPLE, PATHS
from sktime_gas.engine.forecasting.marginals.empirical import Empirical
from sktime_gas.engine.forecasting.marginals.interface import Marginal
from sktime_gas.engine.forecasting.marginals.parametric import Parametric
from sktime_gas.engine.multivariate.fitted_vectors import FittedVectors
from sktime_gas.engine.multivariate.vector_families import Dirichlet, PlackettLuce, refuse_rows
from sktime_gas.engine.multivariate.vector_paths import (
    draw_row,
    expected_row,
    simulate_rows,
)

_IN_SAMPLE_DRAWS = 2000


class LazyDraws(Empirical):
    """Known means, with draws that are made only if they are needed."""

    def __init__(self, means: Array, draw: Callable[[], Array], discrete: bool) -> None:
        self._means, self._draw, self.discrete = means, draw, discrete
        self._infinite_tails = np.zeros((len(means), 2), dtype=bool)

    def __len__(self) -> int:
        return len(self._means)

    @cached_property
    def draws(self) -> Array:  # type: ignore[override]
        return self._draw()

    def __reduce__(self) -> Any:
        return LazyDraws, (self._means, partial(np.asarray, self.draws), self.discrete)

    def take(self, rows: IntArray) -> "LazyDraws":
        return LazyDraws(self._means[rows], lambda: self.draws[rows], self.discrete)

    def path_means(self) -> Array:
        return self._means[:, None]

    def mean(self) -> Array:
        return self._means


class PartBlock(NamedTuple):
    """A few steps of one part's paths."""

    draws: Array
    distribution: Marginal
    n_exploded: int = 0

    def marginal(self) -> Marginal:
        return self.distribution


@dataclass(frozen=True)
class PartForecast(Forecast):
    """The forecast of one `part`. All parts' forecasts keep their common simulation in `joint`."""

    fitted: FittedVectors
    part: int = 0
    joint: dict[Any, Any] = field(default_factory=dict)

    def each_part(self) -> list["PartForecast"]:
        """Return the forecasts of all the parts."""
        return [replace(self, part=k) for k in range(len(self.fitted.model.design.parts))]

    @property
    def discrete(self) -> bool:
        model = self.fitted.model
        return isinstance(model.family, PlackettLuce) or model.design.total is not None

    @property
    def _has_formula(self) -> bool:
        model = self.fitted.model
        return isinstance(model.family, Dirichlet) or model.design.total is not None

    @property
    def _last_known(self) -> int:
        return int(self._has_formula)

    def _shared(self, compute: Callable[..., Any], *arguments: Any) -> Any:
        key = compute.__name__, *(np.asarray(own).tobytes() for own in arguments)
        if key not in self.joint:
            self.joint[key] = compute(*arguments)
        return self.joint[key]

    def _check_future(self, X: Array) -> None:
        if (total := self.fitted.model.design.total) is not None:
            sizes = self.X[:, total]
            problem = "X has the total {value} at row {row}, which is no count."
            refuse_rows((sizes < 0) | (sizes % 1 > 0), sizes, problem, self.fitted.end)
        if X.size and not self.part:
            low, high = self._trusted_range()
            X = np.where(np.arange(len(low)) == total, low, X)
            self._check_regressors(X, low, high, "is extrapolated, and may be absurd")

    def _filtered(self, steps: IntArray) -> tuple[Array, Array, Array]:
        """Return the strengths, X and the means at steps up to 1, with a row for each."""
        fitted, future = self.fitted, self.future[: int(steps[-1] > 0)]
        rows = steps + fitted.end - 1
        f, X = fitted.strengths(future)[rows], np.vstack([fitted.arrays()[1], future])[rows]
        means = [
            expected_row(fitted.model, own[None], x, None) for own, x in zip(f, X, strict=True)
        ]
        return f, X, np.array(means)

    def _past_draws(self, steps: IntArray, count: int) -> Array:
        """Return (steps, parts, count) draws of past rows, each with any total of its own."""
        fitted, (f, X, _) = self.fitted, self._shared(self._filtered, steps)
        self.check_storage(f.shape[1] * count / self.n_paths)
        recent, y, draws = fitted.recent_rows, fitted.targets(), np.empty((*f.shape, count))
        for j, row in enumerate((steps + fitted.end - 1).tolist()):
            rng = np.random.default_rng([*fitted.seed, IN_SAMPLE, row])
            own = y[row : row + 1] if np.nansum(y[row]) > 0 else recent
            examples = own[rng.integers(len(own), size=count)]
            draws[j] = draw_row(fitted.model, rng, f[j], X[j], examples)[0].T
        return draws

    def _marginal(self, p: Array, X: Array, means: Array, draw: Callable[[], Array]) -> Marginal:
        """Return a part's distribution, from its probabilities p of shape (steps, paths or 1)."""
        model, ones, p = self.fitted.model, np.ones((len(p), 1)), p.clip(1e-100, 1 - 1e-15)
        if isinstance(model.family, Dirichlet):
            shapes = [model.precision * p, model.precision * (1 - p)]
            return Parametric(
                FAMILIES["beta_location_scale"], [0 * ones, model.family.total * ones, *shapes]
            )
        if self._has_formula:
            return Parametric(
                FAMILIES["beta_binomial"], [p, model.precision * ones, X[:, [model.design.total]]]
            )
        return LazyDraws(means, draw, self.discrete)

    def _exact(self, steps: IntArray) -> Marginal:
        f, X, means = self._shared(self._filtered, steps)
        count = min(self.n_paths, _IN_SAMPLE_DRAWS)

        def draw() -> Array:
            return np.asarray(self._shared(self._past_draws, steps, count)[:, self.part])

        p = special.softmax(f, axis=1)[:, [self.part]]
        return self._marginal(p, X, means[:, self.part], draw)

    def _paths(self, steps: IntArray) -> tuple[Array, Array, Array]:
        """Return the probabilities and the draws as (steps, parts, paths), and the means."""
        fitted, X = self.fitted, self.future[: steps[-1]]
        parts = len(fitted.model.design.parts)
        states = len(fitted.model.structure.recursion.carried)
        self.check_storage(parts * (2 + states / len(self.steps)))
        p, draws = np.empty((2, len(steps), parts, self.n_paths))
        means = np.empty((len(steps), parts))
        wanted = {step: j for j, step in enumerate(steps.tolist())}
        rows = simulate_rows(fitted, X, self.n_paths, fitted.rng(PATHS))
        for step, (f, drawn) in enumerate(rows, 1):
            if (j := wanted.get(step)) is not None:
                p[j], draws[j] = special.softmax(f, axis=1).T, drawn.T
                means[j] = expected_row(fitted.model, f, X[step - 1], drawn)
        return p, draws, means

    def _run(self, chunks: list[IntArray], with_params: bool) -> Iterator[PartBlock]:
        joint = self._shared(self._paths, steps := np.concatenate(chunks))
        for chunk in chunks:
            p, draws, means = (own[np.searchsorted(steps, chunk), self.part] for own in joint)
            yield PartBlock(
                draws, self._marginal(p, self.future[chunk - 1], means, partial(np.asarray, draws))
            )

    def scenarios(self) -> Iterator[Array]:
        if len(past := self.steps[self.steps <= 0]):
            yield self._shared(self._past_draws, past, self.n_paths)[:, self.part]
        yield from self._future_scenarios(self.steps[self.steps > 0])

    def components(self, centre: Array) -> Components:
        raise NotImplementedError("The forecast of a part is not split into components.")

    def aligned(self, outcomes: Array) -> Array:
        """Return the parts of rows that start with their totals, in the forecast's own units."""
        return outcomes[:, 1:] / (1.0 if self.discrete or self._has_formula else outcomes[:, :1])

    def marginals_with(
        self, outcomes: Array, densities: bool = True
    ) -> Iterator[tuple[Marginal, Array]]:
        """Yield for each future step the draws of the parts that were observed, and their values.

        Ranks are drawn among those who took part, and are cut off where the outcome's are.
        """
        family, draws = self.fitted.model.family, self._shared(self._paths, self.steps)[1]
        for own, y in zip(draws, self.aligned(outcomes)[:, None], strict=True):
            observed = np.isfinite(y[0])
            marginal = Empirical(family.as_recorded(own.T, y).T[observed], self.discrete)
            yield marginal, family.as_recorded(y, y)[0, observed]
