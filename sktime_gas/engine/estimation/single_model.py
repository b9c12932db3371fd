"""Fits the one model that a user has described."""

import copy
import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sktime_gas.engine.estimation.checks import idle_coefficients
from sktime_gas.engine.estimation.initialization import (
    checked_initialization,
    choose_initialization,
)
from sktime_gas.engine.estimation.maximum_likelihood import Fit, estimate
from sktime_gas.engine.estimation.options import Options, check_options
from sktime_gas.engine.estimation.samples import TrainingData
from sktime_gas.engine.limits import MAX_COEFFICIENTS
from sktime_gas.engine.messages import Attempt, attempt, listing, naming_model
from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model, check_support
from sktime_gas.engine.model.specification import Spec, coefficients_of

_MOST_PAIRS = 4  # of a score lag and an AR lag, up to which the two lists are shortened in turn
_MOST_LAGS = 13  # that are dropped one by one; more are halved, so that the time stays in bounds
_Lags = tuple[int, ...]


def nested_specs(spec: Spec, by_parameter: bool) -> list[Spec]:
    """Return the next smaller models, which lack the last lags. Each list keeps its first.

    The parameters lose their lags together, or else one at a time. Two long lists would then have
    too many combinations, so those are still shortened together.
    """
    lags = {i: spec.equations[i][:2] for i in spec.varying}
    long = tuple(i for i, (score, ar) in lags.items() if len(score) * len(ar) > _MOST_PAIRS)
    groups = [long, *((i,) for i in lags if i not in long)] if by_parameter else [spec.varying]
    smaller = []
    for group in groups:
        for shorter in itertools.zip_longest(*(_shortened(*lags[i]) for i in group)):
            equations = list(spec.equations)
            for i, own in zip(group, shorter, strict=True):
                score, ar = own or lags[i]
                equations[i] = equations[i]._replace(score_lags=score, ar_lags=ar)
            smaller.append(replace(spec, equations=tuple(equations)))
    return smaller


def _shortened(score: _Lags, ar: _Lags) -> list[tuple[_Lags, _Lags]]:
    if len(score) * len(ar) <= _MOST_PAIRS and len(score) + len(ar) <= _MOST_LAGS:
        pairs = [(score[:-1] or score, ar), (score, ar[:-1] or ar)]
    else:
        lags = sorted({*score[1:], *ar[1:]})
        dropped = lags[len(lags) // 2 :] if len(lags) >= _MOST_LAGS else lags[-1:]
        pairs = [(_without(score, dropped), _without(ar, dropped))]
    return [pair for pair in pairs if pair != (score, ar)]


def _without(lags: _Lags, dropped: list[int]) -> _Lags:
    return lags[:1] + tuple(lag for lag in lags[1:] if lag < dropped[0])


def _kept(data: TrainingData, options: Options, error: Exception) -> Fit | None:
    """Return the earlier model of a series whose refit has failed, if that can filter it."""
    if data.previous is None or data.timeline is None:
        return None
    spec = data.previous.spec.on_timeline(data.timeline).with_restarts(data.y)
    check_support(spec.family, data.y)
    (model := replace(data.previous, spec=spec)).filter(data.y, data.X)
    warning = f"The coefficients could not be estimated again, so they stay as they were. {error}"
    return Fit(model, options, False, (warning,))


class SingleModelFitter:
    """Checks the arguments of `specify` and `check_options` once, for any number of series."""

    def __init__(
        self,
        structure: dict[str, Any],
        settings: dict[str, Any],
        initialization: Any,
        regressors: tuple[str, ...],
        shared: dict[Any, Any] | None = None,
    ) -> None:
        stable = settings["enforce_stability"]
        self.spec = specify(**structure, enforce_stability=stable, regressors=regressors)
        self.options = check_options(self.spec, **settings)
        lags = structure["score_lags"], structure["ar_lags"]
        self._lags_by_parameter = any(isinstance(own, Mapping) for own in lags)
        self.initialization = checked_initialization(self.spec, initialization)
        self.shared = shared  # the fits that several fitters have made, so that none is made twice

    def fit(self, batch: Sequence[TrainingData]) -> list[Attempt]:
        """Fit each series, after the models with fewer lags, whose estimates it starts from."""
        if self.shared is None:
            return self._fit_upwards(batch, {})
        data = tuple((one.y.tobytes(), one.X.tobytes()) for one in batch)
        return self._fit_upwards(batch, self.shared.setdefault(data, {}))

    def _fit_upwards(
        self, batch: Sequence[TrainingData], known: dict[Any, list[Attempt]]
    ) -> list[Attempt]:
        key = self.spec, self._lags_by_parameter, repr(self.options), repr(self.initialization)
        if key not in known:
            refitting = all(data.previous for data in batch)
            n_free = len(coefficients_of(self.spec)) - len(self.options.fixed)
            searching = 0 < n_free <= MAX_COEFFICIENTS and not refitting  # too many are refused
            nested = nested_specs(self.spec, self._lags_by_parameter) if searching else []
            fits = [self._narrowed(spec)._fit_upwards(batch, known) for spec in nested]
            starting = [
                data._replace(nested=tuple(fit.result.model for fit in own if fit.result))
                for data, *own in zip(batch, *fits, strict=True)
            ]
            known[key] = self._fit_alone(starting)
        return known[key]

    def _narrowed(self, spec: Spec) -> "SingleModelFitter":
        """Return a quiet fitter of a model that has fewer lags."""
        labels, smaller = coefficients_of(spec).position, copy.copy(self)
        kept: dict[str, Any] = {
            name: {k: v for k, v in getattr(self.options, name).items() if k in labels}
            for name in ("fixed", "bounds", "start")
        }
        smaller.spec = spec
        smaller.options = replace(self.options, **kept, verbose=0)
        if not isinstance(self.initialization, str):
            smaller.initialization = self.initialization[: spec.largest_lag]
        return smaller

    def _fit_alone(self, batch: Sequence[TrainingData]) -> list[Attempt]:
        """Estimate together the series whose models turn out alike."""
        results = [attempt(self._specify, data) for data in batch]
        groups: dict[tuple[Spec, tuple[str, ...]], list[int]] = {}
        for i, specified in enumerate(results):
            if specified.error is None:
                groups.setdefault(specified.result[:2], []).append(i)
        for (spec, held), group in groups.items():
            options = replace(self.options, fixed=self.options.fixed | dict.fromkeys(held, 0.0))
            fits = estimate(spec, options, [results[i].result[2] for i in group])
            for i, (fit, error, _) in zip(group, fits, strict=True):
                if error and (kept := attempt(_kept, batch[i], options, error).result):
                    fit, error = kept, None
                warnings = fit.warnings if fit else ()
                messages = [naming_model(warning, spec.description) for warning in warnings]
                results[i] = Attempt(fit, error, results[i].messages + messages)
        return results

    def _specify(self, data: TrainingData) -> tuple[Spec, tuple[str, ...], TrainingData]:
        """Return the series' own model, the coefficients that it holds at zero, and its data."""
        y, X = data.y, data.X
        spec = self.spec.on_timeline(data.timeline)
        spec, given = choose_initialization(spec, self.options, self.initialization, y, X)
        if data.previous and data.previous.spec.fitted_starts != spec.fitted_starts:
            data = data._replace(previous=None)  # its coefficients are those of another model
        held = idle_coefficients(spec, self.options, X[~np.isnan(y)]) if spec.regressors else []
        return spec, tuple(c.label for c in held), data._replace(initial=given)

    def without_data(self) -> Model:
        """Return the model whose every coefficient is fixed."""
        spec, options = self.spec, self.options
        labels = coefficients_of(spec).labels
        if missing := [label for label in labels if label not in options.fixed]:
            raise ValueError(
                f"With no data, every coefficient must be in fixed. Add {listing(missing, 20)}, "
                "or call fit first."
            )
        no_data = np.empty(0), np.empty((0, len(spec.regressors)))
        spec, given = choose_initialization(spec, options, self.initialization, *no_data)
        if spec.initialization in ("static", "seasonal") or spec.fitted_starts:
            raise ValueError(
                "This model starts from a fit, which needs data. "
                "Give initialization as an array of parameters, or as 'unconditional'."
            )
        return Model(spec, np.array([options.fixed[label] for label in labels]), given)
