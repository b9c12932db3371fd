"""The dynamics worth trying, and the priors of their hyperparameters.

A hyperparameter lies within a range. Its prior is normal in the logit of its place in that range.
The priors were chosen on windows before the test windows of several public collections.
"""

from typing import NamedTuple

Prior = tuple[float, float]  # the median, and the sd of the logit; an sd of 0 fixes it


class Dynamics(NamedTuple):
    """A kind of dynamics. Hyperparameters that it leaves out are 0, or their least value."""

    name: str
    trend: str | None
    hyperparameters: dict[str, Prior]
    log_prior: float = 0.0


RANGES = {
    "level": (0.0, 1.3),
    "slope": (0.0, 0.6),
    "slope_decay": (0.0, 0.3),  # one minus the slope's damping
    "drift": (0.0, 1.5),  # the first slope, as a share of the whole past's
    "loading": (0.0, 1.4),
    "persistence": (0.0, 1.0),
    "seasonal_gain0": (0.0, 1.0),  # the gain and the damping of each seasonal autoregression
    "seasonal_damping0": (0.0, 1.0),
    "seasonal_gain1": (0.0, 1.0),
    "seasonal_damping1": (0.0, 1.0),
    "inverse_nu": (0.004, 0.3),  # one over the degrees of freedom
    "scale_loading": (0.0, 0.25),  # the loading of the log of the squared scale
    "mean_reversion": (-5.0, 5.0),  # added to the log of the rate at which the scale reverts
    "offset": (-6.0, 6.0),  # added to the starting value of a log spread, or of the log odds
    "mean": (-3.0, 3.0),  # added to the log of a count's long-run mean
    "odds_level": (0.0, 8.0),  # the gain of the level of the log odds
    "odds_loading": (0.0, 8.0),  # the score loading of the log odds
}
SEASONAL_AR = [
    {"seasonal_gain0": (0.18, 0.9), "seasonal_damping0": (0.88, 0.9)},
    {"seasonal_gain1": (0.1, 0.8), "seasonal_damping1": (0.85, 0.8)},
]
_NOISE = {
    "inverse_nu": (0.075, 0.8),
    "scale_loading": (0.045, 0.6),
    "offset": (0.0, 0.25),
    "mean_reversion": (0.0, 0.3),
}
SHARED = {*_NOISE, *SEASONAL_AR[0], *SEASONAL_AR[1]}  # tuned once for all dynamics
_LEVEL = {"level": (0.65, 1.7)}
_TRANSIENT = {"level": (0.25, 1.6), "loading": (0.35, 1.2), "persistence": (0.7, 1.1)}
_DRIFT = {"drift": (0.85, 0.4)}
_SLOPE = {
    "level": (0.7, 1.7),
    "slope": (0.04, 1.0),
    "slope_decay": (0.08, 0.6),
    "drift": (1.0, 0.0),
}
_STATIONARY = {"loading": (0.4, 1.4), "persistence": (0.85, 1.2)}
LOCATION = [
    Dynamics("level", "level", _NOISE | _LEVEL),
    Dynamics("level + transient", "level", _NOISE | _TRANSIENT, -0.6),
    Dynamics("drift", "linear", _NOISE | _DRIFT | _LEVEL, 0.6),
    Dynamics("drift + transient", "linear", _NOISE | _DRIFT | _TRANSIENT),
    Dynamics("damped", "damped", _NOISE | _SLOPE, -0.4),
    Dynamics("stationary", None, _NOISE | _STATIONARY, -1.2),
]

_DISPERSION = {"offset": (0.0, 0.4), "mean": (-0.25, 0.3)}
_SLOW = {"loading": (0.1, 0.4), "persistence": (0.98, 0.6)}
_FAST = {"loading": (0.2, 0.3), "persistence": (0.95, 0.4)}
COUNTS = [
    Dynamics("slow smoother", None, _DISPERSION | _SLOW),
    Dynamics("fast smoother", None, _DISPERSION | _FAST),
]

_LAG = {"odds_loading": (2.0, 1.2), "persistence": (0.8, 1.2), "offset": (0.0, 0.3)}
_LEVEL_AND_LAG = {"odds_level": (0.3, 1.0), "odds_loading": (1.5, 1.2), "persistence": (0.6, 1.0)}
BINARY = [
    Dynamics("constant", None, {"offset": (0.0, 0.2)}, 1.0),
    Dynamics("slow level", "level", {"odds_level": (0.15, 1.2)}),
    Dynamics("switching", "level", {"odds_level": (3.0, 1.2)}, -2.0),
    Dynamics("spells", None, _LAG, -1.0),
    Dynamics("level + spells", "level", _LEVEL_AND_LAG, -1.0),
]
