"""The formulas that keep a filter in proportion to its shocks, and its parameters in range.

Most rows need none of them. The textbook step tests for those that do, and hands them to
a second compiled step, which has `Limiter.outputs`. docs/model.md states the rules for users.
"""

import math
from typing import NamedTuple

import numpy as np

from sktime_gas.engine.arrays import Value
from sktime_gas.engine.jit.expression import ONE, ZERO, derivative, in_order, symbol, where, wrap
from sktime_gas.engine.jit.formulas import HAS_Y, LARGEST, LIVE, Formulas
from sktime_gas.engine.links import Link

LARGEST_STEP = math.log(4)  # that is not damped
_ROUNDING = 0.1
_TINY, _HUGE = 1e-300, 1e300
MARGINS = ("lower_margin", "upper_margin")
USUAL, _SMALL_ROW = "known_usual", 0.1  # a size's recent average, and a small share of it


def damped(size: Value) -> Value:
    """Return the step that is taken for one of this size, which is above log 4.

    With the excess x = size - log 4, it is log(4 + x + 3x / (1 - 2x/3 + 4x^2)), so its exponential
    tends to 4 + x. The last term lets it join the textbook step with two equal derivatives, which
    the constraint of invertibility needs to be smooth.
    """
    excess = size - LARGEST_STEP
    return np.log(4 + excess + 3 * excess / (1 - 2 / 3 * excess + 4 * excess**2))


def _smooth_maximum(a: Value, b: Value) -> Value:
    """Return max(a, b) + r * max(1 - |a - b| / 6r, 0)^3, for r = `_ROUNDING`. It has no corner."""
    closeness = np.maximum(1 - abs(a - b) / (6 * _ROUNDING), 0.0)
    return np.maximum(a, b) + _ROUNDING * closeness**3


class LinkRange(NamedTuple):
    """The values of a parameter, on the link scale, at which its family can be computed.

    An end is *exposed* if the link does not keep the parameter from it, as the identity does not
    keep a variance from 0. The other ends are where floating point runs out.
    """

    lower: float
    upper: float
    exposed: tuple[bool, bool]

    @classmethod
    def of(cls, link: Link, lower: float, upper: float) -> "LinkRange":
        """Return the range of a parameter that lies strictly between these natural values."""
        with np.errstate(all="ignore"):
            reached = np.array(link.inverse(np.array([-np.inf, np.inf])), dtype=float)
            ends = np.array([np.fmax(lower, reached[0]), np.fmin(upper, reached[1])])
            ends = np.clip(ends, -_HUGE, _HUGE)
            inside = ends + np.array([1, -1]) * np.maximum(1e-12 * np.abs(ends), _TINY)
            low, high = np.array(link.forward(inside), dtype=float)
        exposed = bool(lower > reached[0]), bool(upper < reached[1])
        return cls(float(np.fmax(low, -_HUGE)), float(np.fmin(high, _HUGE)), exposed)

    def is_clear(self, f: Value, margins: list[Value]) -> Value:
        """Tell whether `hold` leaves f as it is."""
        low, high = (abs(m) if own else 0.0 for m, own in zip(margins, self.exposed, strict=True))
        return (f >= self.lower + low) & (f <= self.upper - high)

    def hold(self, f: Value, margins: list[Value]) -> Value:
        """Return f within the range, for arrays or symbols, given a margin for each exposed end.

        Where f lies u < 1 margins inside such an end, it is moved to 3/4 + max(u - 1/2, 0)^2
        margins.
        """
        for side, inward in ((0, 1), (1, -1)):
            if self.exposed[side]:
                margin = abs(margins[side]) + _TINY
                share = inward * (f - self[side]) / margin
                levelled = 0.75 + np.maximum(share - 0.5, 0.0) ** 2
                f = np.where(share < 1, self[side] + inward * margin * levelled, f)
        return np.minimum(np.maximum(f, self.lower), self.upper)


def can_overreact(formulas: Formulas, i: int) -> bool:
    """Tell whether a parameter acts through an exponential or a regressor, or by other scores."""
    name = formulas.names[i]
    if any(i == beta.coefficient for beta in formulas.signature.moving_betas):
        return True
    if derivative(formulas.params[i], name) is not ONE or formulas.borrowed_shock(i) is not ZERO:
        return True
    return any(e.op in ("exp", "expm1") and name in e.symbols for e in in_order([formulas.logpdf]))


class StepLimits(NamedTuple):
    """What a model's limited step depends on, beyond its `StepSignature`."""

    ranges: tuple[tuple[int, LinkRange], ...]  # of each parameter that moves
    damped: tuple[int, ...]  # the parameters whose large steps are damped
    logits: tuple[int, ...]  # those whose link is exponential in the odds
    restarts: bool  # whether any row follows a long gap
    sizes: tuple[int, ...] = ()  # the trials or exposures by which a small row's shocks are reduced

    @property
    def inputs(self) -> list[tuple[str, int]]:
        """List what the step reads after the parameters, each with its parameter."""
        ends = ((i, side) for i, own in self.ranges for side in (0, 1) if own.exposed[side])
        margins = [(MARGINS[side], i) for i, side in ends]
        loadings, usual = [("loading", i) for i in self.damped], [(USUAL, i) for i in self.sizes]
        return margins + loadings + usual + [("restart", 0)] * self.restarts

    @property
    def corrected(self) -> list[int]:
        """List the parameters with an exposed end. The step writes what holding adds to each."""
        return [i for i, own in self.ranges if any(own.exposed)]


class Limiter:
    """A row's equations within its limits.

    The recursion gives each parameter as ``raw<i>``. The family's formulas see `held` instead.
    """

    def __init__(self, formulas: Formulas, limits: StepLimits) -> None:
        self._formulas, self._limits = formulas, limits
        self.inputs = [f"{kind}{i}" for kind, i in limits.inputs]
        self._restart = symbol("restart0") if limits.restarts else ZERO
        self.held = {i: own.hold(*self._unheld(i)) for i, own in limits.ranges}
        self.n_corrections = len(limits.corrected)
        # The inverse information would give a tiny row as much say as any other.
        self._weight: Value = ONE
        for i in limits.sizes:
            size, small = formulas.params[i], _SMALL_ROW * symbol(f"{USUAL}{i}")
            self._weight *= where(size < small, size / small, 1)

    def _unheld(self, i: int) -> tuple[Value, list[Value]]:
        return symbol(f"raw{i}"), [symbol(f"{margin}{i}") for margin in MARGINS]

    def _sizes(self, shocks: list[Value]) -> dict[int, list[Value]]:
        """Return the size of each damped shock's step, and its overshoot, by its place in `shocks`.

        For a shock s, its parameter f and the inverse link h::

            size      = loading * |s * h''(f) / h'(f)|
            overshoot = loading * |ds / df| - 1

        The size is thus the step itself under a log link, as it is taken to be under a logit. The
        identity has no curvature, so there it is the part that other scores add: a location must
        not follow a squared error. Two levels multiply the mean together, so each takes the sum of
        their sizes. The overshoot is the larger where the score is a power or an exponential of the
        error.
        """
        formulas, steps, overshoots = self._formulas, {}, {}
        place = {i: c for c, i in enumerate(formulas.signature.varying)}
        for i in self._limits.damped:
            name, loading, shock = formulas.names[i], symbol(f"loading{i}"), shocks[place[i]]
            curvature = self._curvature(i)
            size = formulas.borrowed_shock(i) if curvature is ZERO else shock * curvature
            steps[i] = ZERO if size is ZERO else loading * abs(size)
            overshoots[i] = loading * abs(derivative(shock, name)) - 1
        levels = [i for i in formulas.levels if i in steps]
        steps |= dict.fromkeys(levels, sum((steps[i] for i in levels), ZERO))
        return {place[i]: [steps[i], overshoots[i]] for i in steps}

    def _curvature(self, i: int) -> Value:
        """Return h''(f) / h'(f). A moving coefficient has its owner's, times its regressor."""
        formulas = self._formulas
        for owner, coefficient, regressor in formulas.signature.moving_betas:
            if i == coefficient:
                return self._curvature(owner) * formulas.params[regressor]
        slope = derivative(formulas.params[i], name := formulas.names[i])
        return ONE if i in self._limits.logits else derivative(slope, name) / slope

    def is_clear(self) -> Value:
        """Tell whether the row is no restart and not tiny, and its parameters need no holding."""
        clear = where(self._restart, 0, ONE if self._weight is ONE else self._weight >= 1)
        for i, own in self._limits.ranges:
            clear &= own.is_clear(*self._unheld(i))
        return clear

    def is_small(self, shocks: list[Value]) -> Value:
        """Tell whether none of these textbook shocks needs damping."""
        small = ONE
        for sizes in self._sizes(shocks).values():
            for size in sizes:
                small &= ONE if size is ZERO else size <= LARGEST_STEP - _ROUNDING
        return small

    def outputs(self) -> tuple[list[Value], Value, list[Value]]:
        """Return the limited shocks and the corrections, the log-density, and the slopes of all.

        Each shock is multiplied by damped(m) / m where m, the larger of its `_sizes`, exceeds log
        4. A correction is held - raw. A row whose score overflows has no shocks, and a log-density
        of minus infinity.
        """
        formulas = self._formulas
        shocks, usable = formulas.shocks()
        if self._limits.restarts:
            pairs = zip(formulas.shocks_after_a_gap(), shocks, strict=True)
            shocks = [where(self._restart, *pair) for pair in pairs]
        shocks = [shock * self._weight for shock in shocks]
        for c, sizes in self._sizes(shocks).items():
            size = _smooth_maximum(*sizes)
            shocks[c] *= where(size <= LARGEST_STEP, 1, damped(size) / size)
        logpdf = where(self._restart, 0, formulas.logpdf)
        usable &= abs(where(self._restart, 0, formulas.scored)) < LARGEST
        for shock in shocks:
            usable &= abs(shock) < _HUGE
        observed = LIVE & HAS_Y
        log_density = where(observed, where(usable, logpdf, -math.inf), 0)
        log_density = where(formulas.valid, log_density, where(LIVE, math.nan, 0))
        slopes = [slope for value in (logpdf, *shocks) for slope in self._slopes(value)]
        shocks, slopes = ([where(observed & usable, s, 0) for s in own] for own in (shocks, slopes))
        for i in self._limits.corrected:
            shocks.append(symbol(formulas.names[i]) - symbol(f"raw{i}"))
            slopes += self._slopes(shocks[-1])
        return shocks, log_density, slopes

    def _slopes(self, value: Value) -> list[Value]:
        """Differentiate by each cell that the step reads, through the held parameters."""
        names = self._formulas.names
        cells = [f"raw{i}" if i in self.held else name for i, name in enumerate(names)]
        slopes = [derivative(value, cell) for cell in cells + self.inputs]
        for i, held in self.held.items():
            for j, cell in enumerate(cells + self.inputs):
                slopes[j] += derivative(value, names[i]) * derivative(wrap(held), cell)
        return slopes
