"""What all figures share. matplotlib is optional, so it is imported only when one is drawn."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from sktime_gas.extras import import_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, INK, RED, GREY = "#2a6fb0", "#222222", "#c8402f", "#777777"
NAVY, ORANGE = "#123f6b", "#e08a00"


def blank_figure(height: float) -> "Figure":
    """Return a figure of the usual width."""
    pyplot = import_extra("matplotlib.pyplot", "plot")
    return pyplot.figure(figsize=(9, height), layout="constrained")


def mosaic_figure(height: float, mosaic: list[Any], **options: Any) -> tuple["Figure", Any]:
    """Return a figure and its panels, laid out as by ``subplot_mosaic``."""
    figure = blank_figure(height)
    axes = figure.subplot_mosaic(mosaic, **options)
    for ax in axes.values():
        ax.spines[["top", "right"]].set_visible(False)
    return figure, list(axes.values())


def time_axis(ax: Any, index: pd.Index) -> Any:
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


def tint(strength: float) -> tuple[float, ...]:
    """Return a shade between white, at 0, and blue."""
    from matplotlib.colors import to_rgb

    return tuple(1 - strength * (1 - channel) for channel in to_rgb(BLUE))


def name_axis(ax: Any, y: pd.Series) -> None:
    """Label the vertical axis with a series' name, as plain text."""
    ax.set_ylabel("y" if y.name in (0, None) else str(y.name), parse_math=False)


def legend_above(figure: "Figure") -> None:
    """Put one legend for all panels on top."""
    figure.legend(loc="outside upper center", ncols=8, frameon=False, columnspacing=1.2)
