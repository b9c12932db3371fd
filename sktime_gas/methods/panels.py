"""The series of a panel, one by one."""

from typing import Any, TypeVar

from sktime_gas.adapters.forecaster import Adapter
from sktime_gas.engine.messages import listing

Forecaster = TypeVar("Forecaster", bound=Adapter)


def get_series(self: Forecaster, *label: Any) -> Forecaster:
    """Return the fitted forecaster of one series of a panel, hierarchy or wide frame.

    Parameters
    ----------
    *label
        The series' labels on the index levels, then its column if y has several.

    Returns
    -------
    forecaster
        It forecasts as this one does for that series, and has `summary` and the plots.
    """
    layout = self._panel.layout
    key = next(
        (key for key in self._panel.series if layout.label(key) in (label, *label[:1])), None
    )
    if key is None:
        known = listing(map(layout.label, self._panel.series))
        raise KeyError(f"No fitted series has the labels {label}. Choose from: {known}.")
    return self._narrowed_to(key)


def failures(self: Adapter) -> dict[Any, str]:
    """The error of each series that ``on_error="skip"`` passed over in `fit` or `update`."""
    labels = map(self._panel.layout.label, self._panel.failures)
    pairs = zip(labels, self._panel.failures.values(), strict=True)
    return {label if len(label) > 1 else label[0]: reason for label, reason in pairs}
