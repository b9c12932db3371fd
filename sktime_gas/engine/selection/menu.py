"""The dynamics worth trying, and what is believed of their gains before any trial.

A *dial* is a gain within a range. Its prior is normal in the logit of its place in that range.
The priors were chosen on windows before the test windows of several public collections.
"""

from typing import NamedTuple

Prior = tuple[float, float]  # a dial's typical value, and the sd of its logit; 0 holds it


class Shape(NamedTuple):
    """A kind of dynamics. Dials that it leaves out stay at the low end of their range."""

    name: str
    trend: str | None
    dials: dict[str, Prior]
    log_prior: float = 0.0


RANGES = {
    "level": (0.0, 1.3),
    "slope": (0.0, 0.6),
    "fading": (0.0, 0.3),  # one minus the slope's damping
    "drift": (0.0, 1.5),  # the first slope, as a share of the whole past's
    "loading": (0.0, 1.4),
    "persistence": (0.0, 1.0),
    "echo0": (0.0, 1.0),  # the gain and the damping of each passing season
    "lasting0": (0.0, 1.0),
    "echo1": (0.0, 1.0),
    "lasting1": (0.0, 1.0),
    "tails": (0.004, 0.3),  # one over the degrees of freedom
    "alertness": (0.0, 0.25),  # the loading of the log of the squared scale
    "calming": (-5.0, 5.0),  # added to the log of the rate at which the scale reverts
    "size": (
        -6.0,
        6.0,
    ),  # added to the log of a first guess at the spread, or the logit of a chance
    "mean": (-3.0, 3.0),  # added to the log of a count's long-run mean
    "switch": (0.0, 8.0),  # the gain of a chance's level
    "spell": (0.0, 8.0),  # the loading of a chance
}
SHARED = ("calming", "tails", "alertness", "size", "echo0", "lasting0", "echo1", "lasting1")
ECHOES = [
    {"echo0": (0.18, 0.9), "lasting0": (0.88, 0.9)},
    {"echo1": (0.1, 0.8), "lasting1": (0.85, 0.8)},
]


_NOISE = {
    "tails": (0.075, 0.8),
    "alertness": (0.045, 0.6),
    "size": (0.0, 0.25),
    "calming": (0.0, 0.3),
}
_LEVEL = {"level": (0.65, 1.7)}
_PASSING = {"level": (0.25, 1.6), "loading": (0.35, 1.2), "persistence": (0.7, 1.1)}
_DRIFT = {"drift": (0.85, 0.4)}
_SLOPE = {"level": (0.7, 1.7), "slope": (0.04, 1.0), "fading": (0.08, 0.6), "drift": (1.0, 0.0)}
LOCATION = [
    Shape("level", "level", _NOISE | _LEVEL),
    Shape("level + transient", "level", _NOISE | _PASSING, -0.6),
    Shape("drift", "linear", _NOISE | _DRIFT | _LEVEL, 0.6),
    Shape("drift + transient", "linear", _NOISE | _DRIFT | _PASSING),
    Shape("damped", "damped", _NOISE | _SLOPE, -0.4),
    Shape("stationary", None, _NOISE | {"loading": (0.4, 1.4), "persistence": (0.85, 1.2)}, -1.2),
]

_DISPERSION = {"size": (0.0, 0.4), "mean": (-0.25, 0.3)}
COUNTS = [
    Shape("slow smoother", None, _DISPERSION | {"loading": (0.1, 0.4), "persistence": (0.98, 0.6)}),
    Shape("fast smoother", None, _DISPERSION | {"loading": (0.2, 0.3), "persistence": (0.95, 0.4)}),
]

CHANCE = [
    Shape("constant", None, {"size": (0.0, 0.2)}, 1.0),
    Shape("slow level", "level", {"switch": (0.15, 1.2)}),
    Shape("switching", "level", {"switch": (3.0, 1.2)}, -2.0),
    Shape(
        "spells", None, {"spell": (2.0, 1.2), "persistence": (0.8, 1.2), "size": (0.0, 0.3)}, -1.0
    ),
    Shape(
        "level + spells",
        "level",
        {"switch": (0.3, 1.0), "spell": (1.5, 1.2), "persistence": (0.6, 1.0)},
        -1.0,
    ),
]
