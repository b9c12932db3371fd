"""Scores candidates by the CRPS of their forecasts from past cutoffs."""

import itertools
from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.split import ExpandingWindowSplitter
from sktime.utils.validation.forecasting import check_cv

from sktime_gas.base.adapter import BaseGASForecaster
from sktime_gas.calendars.horizon import ForecastRequest
from sktime_gas.calendars.labels import LabelledArray, format_label
from sktime_gas.comparison.losses import P_VALUE, against_the_best, holds, overlap
from sktime_gas.engine.arrays import Array, IntArray
from sktime_gas.engine.forecasting.marginals.integrals import crps
from sktime_gas.engine.messages import Attempt, attempt, kind_of, listing, warn, without_model
from sktime_gas.panel.fitted_panel import FittedPanel, fit_tasks
from sktime_gas.panel.layout import Key, Layout, split, split_regressors, split_targets
from sktime_gas.panel.progress import progress
from sktime_gas.panel.series import FittedSeries, naming_rows
from sktime_gas.panel.tasks import FitTask, fit_batch
from sktime_gas.tables.regressors import read_sources

STATISTICS = ["crps", "coverage_80", "coverage_95", P_VALUE]
_ENDS = np.array([[0.1, 0.025, 0.9, 0.975]])  # of those intervals
_MOST_FOLDS, _MOST_STEPS = 20, 12  # by default
_ROWS_AT_ONCE = 500_000  # of training data, whose fits are kept for the larger models to start from
Cell = tuple[int, Key]  # a fold and a series


class _Fold(NamedTuple):
    """The training rows, the outcomes, and X from the first row to the last outcome."""

    number: int
    y: pd.DataFrame
    X: pd.DataFrame | None
    outcomes: pd.DataFrame
    future: pd.DataFrame | None  # with no X it has no columns, but tells the coming trading days


def score(
    forecaster: Any, candidates: list[Any], y: pd.DataFrame, X: pd.DataFrame | None, cv: Any
) -> list[dict[str, Any]]:
    """Return each candidate's `STATISTICS` and note."""
    times = y.index.get_level_values(-1).unique().sort_values()
    splitter = _default_splitter(len(times)) if cv is None else check_cv(cv)
    splits = [(train, test) for train, test in splitter.split(times) if len(train) and len(test)]
    if not splits:
        raise ValueError(f"cv gives no fold of y's {len(times)} rows. Use a shorter window or fh.")
    layout = forecaster._layout_of(y)
    results: list[dict[Cell, Attempt]] = [{} for _ in candidates]
    with progress(len(candidates) * len(splits), "Backtesting", "folds") as advance:
        for folds in _batches(_folds(y, X, times, splits)):
            shared = dict[Any, Any]()
            for candidate, own in zip(candidates, results, strict=True):
                candidate._shared_fits = shared
                own |= _backtest(candidate, folds, layout)
                advance(len(folds))
    cells, cutoffs = _scored_cells(results, layout), times[[train[-1] for train, _ in splits]]
    rows: list[dict[str, Any]] = [{"note": _note(own, cells, layout, cutoffs)} for own in results]
    losses = {}
    for i, own in enumerate(results):
        if cells and not any(own[cell].error for cell in cells):
            totals = np.zeros((len(splits), 4))
            np.add.at(totals, [fold for fold, _ in cells], [own[cell].result for cell in cells])
            totals = totals[totals[:, 0] > 0]
            losses[i] = totals[:, 1] / totals[:, 0]
            shares = totals[:, 2:].sum(axis=0) / totals[:, 0].sum()
            rows[i] |= dict(zip(STATISTICS, [losses[i].mean(), *shares], strict=False))
    cuts, ends = np.transpose([(train[-1], test[-1]) for train, test in splits])
    p_values = against_the_best([*losses.values()], overlap(cuts, ends))
    for i, p_value in zip(losses, p_values, strict=True):
        rows[i][P_VALUE] = p_value
    return rows


def _default_splitter(n_rows: int) -> ExpandingWindowSplitter:
    if n_rows < 4:
        raise ValueError(f"y has {n_rows} rows, too few for a backtest. Give at least 4.")
    horizon = int(np.clip(n_rows // 40, 1, _MOST_STEPS))
    step = max(horizon, n_rows // 2 // _MOST_FOLDS)
    count = min(_MOST_FOLDS, (n_rows // 2 - horizon) // step + 1)
    first = n_rows - horizon - (count - 1) * step
    return ExpandingWindowSplitter(np.arange(1, horizon + 1), first, step)


def _folds(
    y: pd.DataFrame,
    X: pd.DataFrame | None,
    times: pd.Index,
    splits: list[tuple[IntArray, IntArray]],
) -> Iterator[_Fold]:
    """Cut by date and not by position, so that no series is fitted on another's test dates."""
    future = y.iloc[:, :0] if X is None else X

    def between(frame: pd.DataFrame | None, first: int, last: int) -> pd.DataFrame | None:
        if frame is None:
            return None
        own = frame.index.get_level_values(-1)
        rows = (times[first] <= own) & (own <= times[last])
        return frame[rows] if rows.any() else None

    positions = times.get_indexer(y.index.get_level_values(-1))
    for number, (train, test) in enumerate(splits):
        past, coming = between(X, train[0], train[-1]), between(future, train[0], test[-1])
        if X is not None and past is None:
            raise ValueError(
                f"X has no row up to the cutoff {format_label(times[train[-1]])}. Give X the "
                "same labels as y."
            )
        yield _Fold(number, y[np.isin(positions, train)], past, y[np.isin(positions, test)], coming)


def _batches(folds: Iterator[_Fold]) -> Iterator[list[_Fold]]:
    """Group neighbouring folds whose regressors have the same words, to be fitted side by side."""
    for _, alike in itertools.groupby(folds, lambda f: f.X is None or read_sources(f.X, f.y)):
        batch, rows = [], 0
        for fold in alike:
            batch.append(fold)
            if (rows := rows + fold.y.size) > _ROWS_AT_ONCE:
                yield batch
                batch, rows = [], 0
        yield from [batch] if batch else []


def _backtest(
    candidate: BaseGASForecaster, folds: list[_Fold], layout: Layout
) -> dict[Cell, Attempt]:
    """Return `_totals` for each series that has training rows and outcomes in each fold."""
    fitted, fits, results = attempt(_fit, candidate, folds), dict[Cell, Attempt](), {}
    if fitted.result:
        layout, fits = fitted.result
    for fold in folds:
        future = attempt(split_regressors, fold.future, layout)
        messages, trained = fitted.messages + future.messages, split(fold.y.index, fold.y.values)
        for key, outcomes in split_targets(fold.outcomes, layout).items():
            seen = ~np.isnan(outcomes.values.reshape(len(outcomes.time), -1)[:, 0])
            if key[0] not in trained or not seen.any():
                continue
            fit = fits.get((fold.number, key), fitted)
            if error := fit.error or future.error:
                results[fold.number, key] = Attempt(None, error, [])
                continue
            labels, X = outcomes.time[seen].to_index(), future.result.get(key[0])
            request = candidate._request(labels, relative=False)
            scored = attempt(_totals, fit.result, request, X, outcomes.values[seen])
            all_messages = messages + fit.messages + scored.messages
            results[fold.number, key] = scored._replace(messages=all_messages)
    return results


def _fit(candidate: BaseGASForecaster, folds: list[_Fold]) -> tuple[Layout, dict[Cell, Attempt]]:
    """Fit each series in each fold as the candidate's own `fit` would, given the fold's steps."""
    fitter, executor, _ = candidate._prepare_fit(folds[0].y, folds[0].X, None)
    layout, entropy = executor.layout, candidate._entropy()
    tasks, fits = dict[Cell, FitTask](), dict[Cell, Attempt]()
    for fold in folds:
        labels = fold.outcomes.index.get_level_values(-1).unique().sort_values()
        request = ForecastRequest(labels, False, 1, False)
        own = fit_tasks(fold.y, fold.X, request, entropy, layout)
        if (pools := candidate._pools(layout)) is None:
            tasks |= {(fold.number, key): task for key, task in own.items()}
            continue
        lenient = executor._replace(skip_failures=True)
        pooled = attempt(FittedPanel.fit, fold.y, fold.X, request, fitter, entropy, lenient, pools)
        for key in own:
            failure = pooled.result and pooled.result.failures.get(key)
            series = pooled.result and pooled.result.series.get(key)
            error = ValueError(failure) if failure else pooled.error
            fits[fold.number, key] = Attempt(series, error, pooled.messages)
    rows = sum(fold.y.size for fold in folds)
    return layout, fits | executor.attempts(partial(fit_batch, fitter), tasks, rows)


def _totals(
    series: FittedSeries, request: ForecastRequest, X: LabelledArray | None, outcomes: Array
) -> Array:
    """Return the number of outcomes, the sum of their CRPS, and how many each interval holds."""
    totals = np.zeros(4)
    with naming_rows(series.calendar):
        forecast = series.forecast(request, X)[1]
        for marginal, x in forecast.marginals_with(outcomes, densities=False):
            totals[:2] += len(x), crps(marginal, x).sum()
            lower, upper = np.hsplit(marginal.ppf(_ENDS), 2)
            totals[2:] += holds(lower, x[:, None], upper).sum(axis=0)
    if not np.isfinite(totals).all():
        raise ValueError("The forecast's CRPS is not finite.")
    return totals


def _scored_cells(results: list[dict[Cell, Attempt]], layout: Layout) -> list[Cell]:
    """List the cells that count. A panel's young series may be too short for every candidate."""
    cells = list(results[0]) if results else []
    hopeless = {cell for cell in cells if all(own[cell].error for own in results)}
    if layout.is_single or len(hopeless) in (0, len(cells)):
        return cells
    first = next(cell for cell in cells if cell in hopeless)
    names = listing(dict.fromkeys(layout.describe(cell[1]) for cell in cells if cell in hopeless))
    warn(
        f"No candidate can forecast the series {names} in some folds, which are left out for those "
        f"series. The first says: {results[0][first].error}"
    )
    return [cell for cell in cells if cell not in hopeless]


def _note(
    results: dict[Cell, Attempt], cells: list[Cell], layout: Layout, cutoffs: pd.Index
) -> str:
    """Describe a candidate's first failure, or else each kind of its warnings once."""
    if not cells:
        return "No fold has an observed outcome."
    if failed := [cell for cell in cells if results[cell].error]:
        (fold, key), count = failed[0], len({fold for fold, _ in failed})
        series = "" if layout.is_single else f" for the series {layout.describe(key)}"
        return (
            f"Fails in {count} of {len(cutoffs)} folds, first at the cutoff "
            f"{format_label(cutoffs[fold])}{series}: {results[failed[0]].error}"
        )
    examples, counts = dict[str, str](), Counter[str]()
    for cell in cells:
        own = {kind_of(m): m for m in map(without_model, results[cell].messages)}
        examples = own | examples
        counts.update(own.keys())
    return " ".join(f"In {n} of {len(cells)} fits: {examples[kind]}" for kind, n in counts.items())
