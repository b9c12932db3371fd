"""One series with the models fitted to it."""

import warnings
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from sktime_gas.engine.arrays import Array
from sktime_gas.engine.estimation.fit import Fit
from sktime_gas.engine.inference.covariance import Covariance, Inference
from sktime_gas.engine.kernels.plan import LOG_DENSITY
from sktime_gas.engine.messages import Attempt, RowError, attempt, warn
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.rows import Rows

_COEFFICIENT_DRAWS = 400
# Independent random streams under one series' seed.
PATHS, COEFFICIENTS, IN_SAMPLE, RESIDUALS, BOOTSTRAP = range(5)


class Ensemble(NamedTuple):
    """Fitted models and their weights, with a record of the candidates if there was a search."""

    fits: tuple[Fit, ...]
    weights: tuple[float, ...] = (1.0,)
    candidates: tuple[dict[str, Any], ...] = ()
    limits: tuple[float, float] = (-np.inf, np.inf)  # forecasts are censored to this range

    def keeping(self, members: list[int]) -> "Ensemble":
        """Return these models alone, with their weights scaled up."""
        total = sum(self.weights[member] for member in members)
        weights = {member: self.weights[member] / total for member in members}
        # The candidates with a weight are the members, in order of their AIC.
        rows = sorted(self.candidates, key=lambda row: (not row["weight"], row.get("aic", 0)))
        rows = [row | {"weight": weights.get(member, 0.0)} for member, row in enumerate(rows)]
        fits = tuple(self.fits[member] for member in members)
        return Ensemble(fits, tuple(weights.values()), tuple(rows), self.limits)


class Timing(NamedTuple):
    """What the labels and the horizon say about a series' rows."""

    periods: tuple[float, ...] | None = None  # the calendar's seasons, in rows; None without dates
    clock: tuple[tuple[int, int], ...] = ()  # each row where the wall clock jumps, and by how many
    horizon: int | None = None  # the furthest step that fit was told of


class FitJob(NamedTuple):
    """One series to estimate on its rows before `end`, perhaps starting from earlier models."""

    regressors: tuple[str, ...]
    data: Rows  # y, then the regressors; NaN where missing
    end: int
    seed: tuple[int, ...]
    timing: Timing = Timing()
    previous: Ensemble | None = None


class Recipe(Protocol):
    """A way to get from data to fitted models."""

    def __call__(self, y: Array, X: Array, previous: Ensemble | None) -> Ensemble: ...


@dataclass(frozen=True, eq=False)
class Track:
    """A series and its models. It never changes, so a failed update cannot damage it."""

    ensemble: Ensemble
    regressors: tuple[str, ...]
    data: Rows  # y, then the regressors; NaN where missing
    filler: Array  # stands in for a regressor that is missing along with y
    end: int  # forecasts use the rows before this one
    n_estimated: int  # and the coefficients were estimated on the rows before this one
    seed: tuple[int, ...]
    known_tapes: list[Rows] = field(default_factory=list)

    @classmethod
    def fitted(
        cls,
        recipe: Recipe,
        regressors: tuple[str, ...],
        data: Rows,
        end: int,
        seed: tuple[int, ...],
        previous: Ensemble | None = None,
    ) -> "Track":
        """Estimate on the rows before `end`."""
        values = data.between(0, end)
        filler = np.empty(0)
        if regressors:
            with warnings.catch_warnings(action="ignore"):  # a column may be wholly missing
                filler = np.nan_to_num(np.nanmean(values[:, 1:], axis=0))
        ensemble = recipe(*_split(values, filler), previous)
        return cls(ensemble, regressors, data, filler, end, end, seed)

    @property
    def fit(self) -> Fit:
        """The only fit, or the one with the largest weight."""
        return self.ensemble.fits[0]

    def arrays(self, start: int = 0, stop: int | None = None) -> tuple[Array, Array]:
        """Return y and X for these rows, up to the forecast origin by default."""
        return _split(self.data.between(start, self.end if stop is None else stop), self.filler)

    def rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([*self.seed, stream])

    def tapes(self) -> list[Rows]:
        """Return each model's tape with its padding, filtering at the first call."""
        if not self.known_tapes:
            y, X = self.arrays(0, len(self.data))
            self.known_tapes[:] = [Rows(fit.model.filter(y, X)) for fit in self.ensemble.fits]
        return self.known_tapes

    def tape(self, member: int = 0, start: int = 0) -> Array:
        """Return a model's tape from row `start`, which may lie in its padding, to the origin."""
        pad = self.ensemble.fits[member].model.recursion.plan.pad
        return self.tapes()[member].between(pad + start, pad + self.end)

    @cached_property
    def loglik(self) -> float:
        return float(self.tape()[:, LOG_DENSITY].sum())

    @cached_property
    def n_obs(self) -> int:
        return int(np.isfinite(self.arrays()[0]).sum())

    def components(self) -> dict[str, Array]:
        """Split the main model's leading parameter, on the link scale, into its parts."""
        model, tape = self.fit.model, self.tape()
        spec, recursion = model.spec, model.recursion
        parts = {name: tape[:, cells].sum(axis=1) for name, cells in recursion.components.items()}
        if (beta := recursion.coefficients.of("beta", spec.lead)) and not spec.joint:
            parts["regressors"] = tape[:, recursion.regressors] @ model.coef[beta]
        if spec.largest_lag or not spec.trend or (beta and spec.joint):
            explained = sum(values for name, values in parts.items() if name != "slope")
            parts["dynamic"] = tape[:, recursion.params.start + spec.lead] - explained
        return parts

    def merge(self, start: int, values: Array) -> Rows:
        """Return the data with the rows from `start` replaced or added."""
        after = self.data.between(start + len(values))
        return self.data.ending_with(start, np.concatenate([values, after]))

    def revised(self, start: int, values: Array) -> "Track":
        """Merge these rows and forecast from the last, filtering only from the first change."""
        old = self.data.between(start, start + len(values))
        shared = values[: len(old)]
        same = ((old == shared) | (np.isnan(old) & np.isnan(shared))).all(axis=1)
        unchanged = len(old) if same.all() else int(same.argmin())
        if unchanged == len(values):
            return replace(self, end=start + len(values))
        row = start + unchanged
        data = self.merge(row, values[unchanged:])
        y, X = _split(data.between(row), self.filler)
        ensemble, tapes, errors = self.ensemble, {}, []
        for member, (fit, tape) in enumerate(zip(ensemble.fits, self.tapes(), strict=True)):
            pad = fit.model.recursion.plan.pad
            try:
                check_support(fit.model.spec.family, y, row)
                fresh = fit.model.filter(y, X, row, tape.between(row, row + pad))
                tapes[member] = tape.ending_with(row + pad, fresh[pad:])
            except RowError as error:
                errors.append(error)
        if not tapes and ensemble.candidates:
            raise RowError(
                "None of the chosen models can take the value of y at row {row}. Check that row, "
                "or choose again with update_params=True.",
                errors[0].row,
            )
        if not tapes:
            check_support(self.fit.model.spec.family, data.between()[:, 0])  # advice for all rows
            raise errors[0]
        if errors:
            warn("Some of the combined models cannot take the new values, and are dropped. Refit.")
            ensemble = ensemble.keeping(list(tapes))
        if np.any((y < ensemble.limits[0]) | (y > ensemble.limits[1])):
            ensemble = ensemble._replace(limits=(-np.inf, np.inf))
        end = start + len(values)
        return replace(self, ensemble=ensemble, data=data, end=end, known_tapes=[*tapes.values()])

    def inference(self, member: int = 0) -> Inference:
        """Return the likelihood's curvature on the rows that gave the estimates."""
        return Inference(self.ensemble.fits[member], *self.arrays(0, self.n_estimated))

    def covariance(self, kind: str) -> Covariance:
        """Return the covariance of the main model's coefficients."""
        if self.fit.n_free:
            return self.inference().covariance(kind)
        n = len(self.fit.model.coef)
        return Covariance(np.full((n, n), np.nan), ["fixed"] * n)

    @cached_property
    def plausible_coefficients(self) -> list[Array]:
        """For each model, coefficients drawn from the distribution of its estimates."""
        return [
            self.inference(member).draw(_COEFFICIENT_DRAWS, self.rng(COEFFICIENTS))
            if fit.n_free
            else fit.model.coef[None]
            for member, fit in enumerate(self.ensemble.fits)
        ]

    def refilter(self, member: int, rows: Any) -> tuple[Array, Array]:
        """Return a model's plausible coefficients, and these rows of the padded tape of each."""
        model, (y, X) = self.ensemble.fits[member].model, self.arrays()
        coefs, tapes = [], []
        for coef in self.plausible_coefficients[member]:
            try:
                tapes.append(Model(model.spec, coef, model.initial).filter(y, X)[rows].copy())
                coefs.append(coef)
            except RowError:  # rows added since the estimation have ruled this draw out
                continue
        if not coefs:
            return model.coef[None], model.filter(y, X)[rows][None]
        return np.array(coefs), np.array(tapes)


def fit_tracks(recipe: Recipe, jobs: list[FitJob]) -> list[Attempt]:
    """Estimate a batch of series. Each attempt's result is a `Track`."""
    return [attempt(Track.fitted, recipe, *job[:4], job.previous) for job in jobs]


def _split(values: Array, filler: Array) -> tuple[Array, Array]:
    X = values[:, 1:]
    return values[:, 0], np.where(np.isnan(X), filler, X)
