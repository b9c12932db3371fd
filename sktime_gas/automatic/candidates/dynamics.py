"""The kinds of dynamics that the search tries, and the priors of their gains."""

import math
from typing import NamedTuple

from sktime_gas.automatic import defaults
from sktime_gas.automatic.penalised import Prior


class Dynamics(NamedTuple):
    """A kind of dynamics. `priors` are by coefficient, without its parameter; the others are 0."""

    name: str
    trend: str | None
    priors: dict[str, Prior]
    weight: float = 1.0
    seasonal_gain: float | None = None  # if it is fixed


def share_prior(mean: float, spread: float, lower: float = 0.0, upper: float = 0.999) -> Prior:
    """Return a prior that narrows toward 0 and 1, as a beta distribution does."""
    return Prior(mean, spread * math.sqrt(mean * (1 - mean)), lower, upper)


def location_dynamics(horizon: int, with_damped: bool = False) -> list[Dynamics]:
    """Return the dynamics of a location.

    Each is a special case of this one, where s is the scaled score::

        mu[t]          = level[t] + transient[t]
        level[t+1]     = level[t] + slope[t] + kappa_level * s[t]
        slope[t+1]     = damping * slope[t] + kappa_slope * s[t]
        transient[t+1] = B1 * transient[t] + A1 * s[t]

    A gain above 1 lets changes carry on. The likelihood suits the gains to the next step alone, so
    those of the smooth dynamics are set by the horizon instead.
    """
    spread = defaults.GAIN_SPREAD
    level = {"kappa_level": share_prior(defaults.LEVEL_GAIN, spread, upper=1.3)}
    loading = {"A1": share_prior(defaults.LOADING, spread, upper=1.3)}
    stationary = loading | {"B1": share_prior(defaults.STATIONARY_PERSISTENCE, spread)}
    smooth = {"kappa_level": Prior(defaults.SMOOTH_LEVEL_GAIN / max(horizon, 4))}
    fixed = defaults.SMOOTH_WEIGHT, defaults.SMOOTH_SEASONAL_GAIN
    dynamics = [
        Dynamics("level", "level", level),
        Dynamics("stationary", None, stationary, defaults.STATIONARY_WEIGHT),
        Dynamics("smooth level", "level", smooth, *fixed),
        Dynamics("drift", "linear", level, defaults.DRIFT_WEIGHT),
    ]
    if horizon >= defaults.LONG_HORIZON:
        memory = defaults.SMOOTH_MEMORY
        smooth = {"kappa_level": Prior(memory * defaults.SMOOTH_LEVEL_GAIN / horizon)}
        smooth |= {
            "A1": Prior(defaults.SMOOTH_LOADING),
            "B1": Prior(math.exp(-1 / (memory * horizon))),
        }
        dynamics.append(Dynamics("smooth level + transient", "level", smooth, *fixed))
    if with_damped:
        slope = {"kappa_slope": share_prior(defaults.SLOPE_GAIN, spread, upper=1.0)}
        slope["damping"] = Prior(defaults.SLOPE_DAMPING)
        dynamics.append(Dynamics("damped", "damped", level | slope, defaults.DRIFT_WEIGHT))
    return dynamics


def scale_priors() -> dict[str, Prior]:
    """Return the priors of a t's volatility. Their bounds limit what one outlier can do."""
    least, most = map(math.log, defaults.DEGREES_OF_FREEDOM_RANGE)
    return {
        "A1[sigma2]": share_prior(defaults.SCALE_LOADING, defaults.SCALE_SPREAD, upper=0.25),
        "B1[sigma2]": share_prior(defaults.SCALE_PERSISTENCE, defaults.SCALE_SPREAD, 0.5),
        "omega[nu]": Prior(math.log(defaults.DEGREES_OF_FREEDOM), (most - least) / 4, least, most),
    }


def seasonal_priors(gain: float | None) -> dict[str, Prior]:
    """Return the priors of a seasonal autoregression, whose gain may be fixed."""
    if gain is not None:
        return {"kappa": Prior(gain), "damping": Prior(defaults.SEASONAL_DAMPING)}
    return {
        "kappa": share_prior(defaults.SEASONAL_GAIN, defaults.SEASONAL_SPREAD, upper=0.8),
        "damping": share_prior(defaults.SEASONAL_DAMPING, defaults.SEASONAL_SPREAD),
    }


def count_dynamics() -> list[Dynamics]:
    """Return the dynamics of a count's rate, which stays positive while A1 is below half of B1."""
    spread = defaults.COUNT_SPREAD
    priors = {"A1": share_prior(defaults.COUNT_LOADING, spread, upper=0.39)}
    priors["B1"] = share_prior(defaults.COUNT_PERSISTENCE, spread, 0.8)
    return [Dynamics("smoother", None, priors, defaults.COUNT_WEIGHT)]


def binary_dynamics() -> list[Dynamics]:
    """Return the dynamics of a log odds. Their bounds keep a probability from rounding to 1."""
    level = {"kappa_level": Prior(defaults.ODDS_GAIN, defaults.ODDS_GAIN, 0.0, 8.0)}
    return [Dynamics("constant", None, {}), Dynamics("level", "level", level)]
