"""The plots of a fitted forecaster."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.arrays import Array
from sktime_gas.engine.forecasting import summaries
from sktime_gas.engine.forecasting.predictive import Predictive
from sktime_gas.engine.forecasting.track import Track
from sktime_gas.engine.messages import check_levels
from sktime_gas.methods.checks import residuals
from sktime_gas.methods.parameters import components, filtered_bands, filtered_params
from sktime_gas.methods.reasons import regressor_sources
from sktime_gas.methods.scenarios import simulate
from sktime_gas.reports import plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_forecast(
    self: Adapter,
    fh: Any = None,
    X: Any = None,
    y_true: pd.Series | None = None,
    coverage: Sequence[float] = (0.5, 0.8, 0.95),
    n_scenarios: int = 0,
    n_history: int | None = None,
) -> "Figure":
    """Draw a fan chart of the forecast after the recent history.

    Small counts are drawn count by count. They, and data with many zeros, show the mean too.

    Parameters
    ----------
    fh : int, list or ForecastingHorizon
        The steps to show.
    X : DataFrame, optional
        The regressors at every step up to the last.
    y_true : Series, optional
        Outcomes to show against the forecast.
    coverage : sequence of float, default=(0.5, 0.8, 0.95)
        The central intervals to shade.
    n_scenarios : int, default=0
        How many simulated paths to draw.
    n_history : int, optional
        How many past rows to show. By default four horizons, or two for small counts.

    Returns
    -------
    matplotlib.figure.Figure
    """
    self._only("plot_forecast")
    widths = sorted(check_levels(coverage, "coverage"), reverse=True)
    levels = [0.5, *(0.5 + side * width / 2 for width in widths for side in (-1, 1))]
    fan = self._tabulate(partial(summaries.quantiles, levels=levels), fh, X, levels)
    history = self._panel.observations().iloc[:, 0]
    scenarios = simulate(self, fh, X, n_scenarios) if n_scenarios else None

    def mean() -> Array:
        return self._tabulate(summaries.means, fh, X).to_numpy()

    return plots.fan_chart(history, fan, widths, y_true, scenarios, mean, n_history)


def _observed(self: Adapter) -> pd.DataFrame:
    """Return y beside its one-step medians."""

    def read(track: Track) -> Array:
        medians = summaries.quantiles(Predictive.in_sample(track), [0.5])
        return np.column_stack([track.arrays()[0], medians])

    return self._panel.beside_history(read, [self._panel.layout.columns[0], "One-step median"])


def plot_diagnostics(self: Adapter) -> "Figure":
    """Draw the quantile residuals, their normal plot, the PIT and the autocorrelations.

    Returns
    -------
    matplotlib.figure.Figure
    """
    self._only("plot_diagnostics")
    return plots.diagnostics_panel(residuals(self, "quantile"))


def plot_params(self: Adapter, coverage: float | None = 0.95) -> "Figure":
    """Draw the observations, and below them each filtered parameter that moves, with its band.

    Parameters
    ----------
    coverage : float or None, default=0.95
        The level of `filtered_bands`, or None for no bands.

    Returns
    -------
    matplotlib.figure.Figure
    """
    spec = self._only("plot_params").track.fit.model.spec
    moving = [spec.family.names[i] for i in sorted({*spec.varying, *spec.exog_params})]
    bands = None if coverage is None else filtered_bands(self, coverage)
    title = "Filtered parameters" + (f" with {100 * coverage:g}% bands" if coverage else "")
    paths = filtered_params(self)[moving or spec.family.names]
    return plots.stacked_paths(paths, title, bands, _observed(self))


def plot_components(self: Adapter) -> "Figure":
    """Draw each column of `components_`, and each season over its latest cycle.

    Returns
    -------
    matplotlib.figure.Figure
    """
    spec = self._only("plot_components").track.fit.model.spec
    scale = type(spec.links[spec.lead]).__name__.lower()
    title = f"Components of {spec.family.names[spec.lead]} ({scale} link)"
    periods = {season.name: season.period for season in spec.seasons}
    return plots.stacked_paths(components(self), title, periods=periods)


def plot_mixture_components(self: Adapter) -> "Figure":
    """Draw the observations, the level, each season over its latest cycle, and each regressor.

    Returns
    -------
    matplotlib.figure.Figure
    """
    track = self._only("plot_components").track
    parts, centre, multiplicative = summaries.components(
        Predictive.in_sample(track), self._margins.point
    )
    sources, combine = regressor_sources(self), np.multiply if multiplicative else np.add
    y = self._panel.observations()
    paths = pd.DataFrame(index=y.index)
    for name, part in parts.items():
        label = sources.get(name, name)
        paths[label] = combine(paths[label], part) if label in paths else part
    seasons = [name for name in parts if name.startswith("season") and name not in sources]
    periods = {name: float(name.removeprefix("season")) for name in seasons}
    rest = "times the factors" if multiplicative else "plus the effects"
    title = f"The forecast is the level {rest} below it" if paths.shape[1] > 1 else "The level"
    observed = pd.concat([y, pd.Series(centre, y.index, name="One-step forecast")], axis=1)
    return plots.stacked_paths(paths, title, None, observed, periods)
