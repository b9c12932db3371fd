"""Figures. matplotlib is optional, so it is imported only when one is drawn."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special, stats

from sktime_gas.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BLUE, _INK, _RED, _GREY = "#2a6fb0", "#222222", "#c8402f", "#777777"


def _figure(height: float, mosaic: list[Any], **options: Any) -> tuple["Figure", Any]:
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplot_mosaic(
        mosaic, figsize=(9, height), layout="constrained", **options
    )
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.values())


def _time(ax: Any, index: pd.Index) -> Any:
    """Return an index's labels as matplotlib wants them, and give the axis short date ticks."""
    from matplotlib import dates

    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator()
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        index = index.tz_localize(None)
    return index.to_numpy()


def fan_chart(
    history: pd.Series,
    fan: pd.DataFrame,
    widths: Sequence[float],
    outcomes: pd.Series | None,
    scenarios: pd.DataFrame | None,
) -> "Figure":
    """Draw a forecast. `fan` has the median, then each interval's two ends, widest first."""
    figure, [ax] = _figure(4, [["fan"]])
    ax.plot(_time(ax, history.index), history.to_numpy(), color=_INK, linewidth=1, label="History")
    ahead, values = _time(ax, fan.index), fan.to_numpy()
    for rank, width in enumerate(widths):
        strength = 0.15 + 0.4 * rank / max(len(widths) - 1, 1)
        style = {"color": _tint(strength), "label": f"{100 * width:g}%", "zorder": 1}
        ends = values[:, 1 + 2 * rank], values[:, 2 + 2 * rank]
        if len(ahead) > 1:
            ax.fill_between(ahead, *ends, linewidth=0, **style)
        else:
            ax.vlines(ahead, *ends, linewidth=8, **style)
    if scenarios is not None:
        lines = ax.plot(ahead, scenarios.to_numpy(), color=_GREY, linewidth=0.5, alpha=0.5)
        lines[0].set_label("Scenarios")
    ax.plot(ahead, values[:, 0], "-" if len(ahead) > 1 else "_", color="#123f6b", label="Median")
    if outcomes is not None:
        when = _time(ax, outcomes.index) if hasattr(outcomes, "to_numpy") else ahead
        ax.plot(when, np.asarray(outcomes, dtype=float), ".", color=_RED, label="Outcomes")
    ax.set_ylabel("y" if history.name == 0 else str(history.name), parse_math=False)
    figure.legend(loc="outside upper center", ncols=8, frameon=False)
    return figure


def _tint(strength: float) -> tuple[float, ...]:
    from matplotlib.colors import to_rgb

    return tuple(1 - strength * (1 - channel) for channel in to_rgb(_BLUE))


def stacked_paths(paths: pd.DataFrame, title: str, bands: pd.DataFrame | None = None) -> "Figure":
    """Draw each column in a panel of its own."""
    mosaic = [[str(i)] for i in range(paths.shape[1])]
    figure, axes = _figure(1.2 + 1.8 * len(mosaic), mosaic, sharex=True)
    for ax, (name, path) in zip(axes, paths.items(), strict=True):
        time = _time(ax, paths.index)
        if bands is not None:
            ax.fill_between(time, *bands[name].to_numpy().T, color=_tint(0.35), linewidth=0)
        ax.plot(time, path.to_numpy(), color="#123f6b", linewidth=0.9)
        ax.set_ylabel(str(name), parse_math=False)
    figure.suptitle(title, parse_math=False)
    figure.align_ylabels()
    return figure


def diagnostics_panel(residuals: pd.Series) -> "Figure":
    """Draw quantile residuals over time, their distribution and their autocorrelations."""
    from statsmodels.tsa.stattools import acf

    mosaic = [["path", "path"], ["pit", "normal"], ["levels", "squares"]]
    figure, (path, pit, normal, *correlograms) = _figure(8, mosaic)
    z = residuals.dropna().to_numpy()
    path.plot(_time(path, residuals.index), residuals.to_numpy(), color=_BLUE, linewidth=0.7)
    path.axhline(0, color=_GREY, linewidth=0.8)
    path.set_title("Quantile residuals")

    bins = int(np.clip(len(z) // 25, 5, 20))
    edges = np.linspace(0, 1, bins + 1)
    pit.hist(special.ndtr(z), edges, density=True, color=_tint(0.6), edgecolor="white")
    for limit in stats.binom.interval(0.95, len(z), 1 / bins):
        pit.axhline(limit * bins / len(z), color=_RED, linestyle="--", linewidth=0.8)
    pit.set(title="PIT, with 95% limits if uniform", ylabel="Density", xlim=(0, 1))

    normal.plot(*stats.probplot(z, fit=False), ".", color=_BLUE, markersize=4)
    normal.axline((0, 0), slope=1, color=_RED, linestyle="--", linewidth=0.8)
    normal.set(title="Normal plot", xlabel="Normal quantile", ylabel="Residual")

    lags = max(1, min(24, len(z) // 4))
    for ax, values, name in zip(correlograms, (z, z**2), ("residuals", "squares"), strict=True):
        if np.ptp(values) > 0:
            ax.bar(np.arange(1, lags + 1), acf(values, nlags=lags)[1:], 0.5, color=_BLUE)
        ax.axhline(0, color=_GREY, linewidth=0.8)
        for side in (-1, 1):
            ax.axhline(side * 1.96 / np.sqrt(len(z)), color=_RED, linestyle="--", linewidth=0.8)
        ax.set(title=f"Autocorrelation of {name}", xlabel="Lag")
        ax.xaxis.get_major_locator().set_params(integer=True)
    return figure
