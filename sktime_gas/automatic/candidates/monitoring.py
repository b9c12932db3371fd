"""Sets each series' monitor by its own past errors, so that only the unprecedented stands out."""

from dataclasses import replace

import numpy as np
from scipy import special

from sktime_gas.automatic import defaults
from sktime_gas.automatic.averages import known_mean
from sktime_gas.automatic.candidates.fitting import WITHOUT_LONG_SEASON
from sktime_gas.automatic.candidates.model_classes import LocationModel
from sktime_gas.automatic.effects.decomposition import best_gains
from sktime_gas.automatic.forecasting.monitor import Monitor, Monitored, error_sizes
from sktime_gas.automatic.forecasting.transforms import Transform
from sktime_gas.automatic.series.groups import SeriesGroup
from sktime_gas.engine.arrays import Array


def monitored(group: SeriesGroup, transforms: list[Transform]) -> SeriesGroup:
    """Return the group with its outliers drawn in, and its shifts in level taken out.

    The monitors need the effects, which outliers spoil. So where the cleaning removes more than the
    errors that it leaves, the effects are estimated once more on its result.
    """
    # What was seen only once is no season, so such a season must not excuse it.
    without = WITHOUT_LONG_SEASON if group.setting.has_unrepeated_cycle else ""
    model, raw = LocationModel(group, transforms, without), group.y
    result = _with_monitors(group, raw, model)
    removed = np.nan_to_num(model.target - LocationModel.targets(result, transforms)) ** 2
    limits = np.array([monitor.limit if monitor else np.inf for monitor in result.monitors])
    noise = (limits / defaults.OUTLIER_LIMIT) ** 2 * np.isfinite(model.target).sum(axis=1)
    if not (spoiled := removed.sum(axis=1) > noise / 4).any():
        return result
    y = np.where(spoiled[:, None], result.y, raw)
    group = replace(group, monitored=Monitored.as_it_is(y), decompositions={})
    return _with_monitors(group, raw, LocationModel(group, transforms, without))


def _with_monitors(group: SeriesGroup, raw: Array, model: LocationModel) -> SeriesGroup:
    effects = model.designs[:, -1, :, 0]
    gains, errors = best_gains(model.target - effects, True, defaults.MONITOR_GAIN)
    monitors, runs, horizon = [], [], int(group.splits.steps[-1])
    for s, transform in enumerate(model.transforms):
        y, first_row = raw[s], max(int(group.rows[s, 0]), 0)
        run = Monitored.as_it_is(y)
        if monitor := _monitor(transform, first_row, gains[s], errors[s], y):
            z = (model.target[s] - effects[s])[group.splits.first :]
            changes = np.abs(z[horizon:] - z[:-horizon] - horizon * monitor.drift)
            usual = known_mean(np.minimum(changes, np.sqrt(horizon) * monitor.limit))[0]
            monitor = monitor._replace(horizon=horizon, usual_change=float(usual) or np.nan)
            run = monitor.run(y, effects[s])
            if run.shifts[-1]:
                monitor = monitor._replace(first_shift=-float(run.shifts[-1]))
                run = monitor.run(y, effects[s])
        monitors.append(monitor)
        runs.append(run)
    return replace(group, monitors=monitors, monitored=Monitored(*np.stack(runs, axis=1)))


def _monitor(
    transform: Transform, row: int, gain: float, errors: Array, y: Array
) -> Monitor | None:
    """Return the monitor that suits these one-step errors, or None if they are too few.

    Their sd is that of a normal which has the same quantile at the level of the `USUAL_RANK`-th
    largest error. So heavy tails raise it, and a few outliers do not. The limit is `OUTLIER_LIMIT`
    such sds, and more on few rows, as by Student's t. Whole numbers vary at least as a Poisson
    does. Errors that keep their sign anyway, as on a smooth curve, get a larger allowance.
    """
    errors = errors[~np.isnan(errors)][1:]
    if (n := len(errors)) < 3:
        return None
    bias, rank = np.median(errors), min(defaults.USUAL_RANK, (n + 1) // 2)
    sizes = np.sort(error_sizes(errors - bias, transform.scale))
    sd = sizes[-rank] / special.ndtri(1 - rank / (2 * n + 2))
    if is_count := transform.scale == "log" and not np.any(y % 1 > 0):
        typical = np.median(y[y > 0])
        sd = max(sd, typical**-0.5) if typical < defaults.LARGEST_COUNT else sd
    if not sd > 1e-9:
        return None
    limit = -sd * special.stdtrit(n / 2, special.ndtr(-defaults.OUTLIER_LIMIT))
    signs, drift = np.sign(errors - bias), gain * bias * (abs(bias) > 2 * sd / np.sqrt(n))
    allowance = defaults.ALLOWANCE + (1 - defaults.ALLOWANCE) * max(signs[1:] @ signs[:-1] / n, 0)
    transform = replace(transform, support="count") if is_count else transform
    return Monitor(transform, row, float(gain), float(drift), float(limit), float(allowance))
