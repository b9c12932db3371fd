"""The coefficients that a structure has, and their labels."""

from functools import lru_cache
from typing import NamedTuple

from sktime_gas.engine.distributions.traits import scale_index
from sktime_gas.engine.model.structure import Spec


class Coefficient(NamedTuple):
    """One coefficient. `detail` is its lag, its regressor's position or its season's."""

    label: str
    kind: str
    owner: int
    detail: int = 0


class Coefficients:
    """A model's coefficients in order, with look-ups by kind."""

    def __init__(self, spec: Spec) -> None:
        names, lead = spec.family.names, spec.lead
        self.all: list[Coefficient] = []
        self._positions: dict[tuple[str, int], list[int]] = {}

        def add(stem: str, kind: str, owner: int, detail: int = 0, suffix: str = "") -> None:
            self._positions.setdefault((kind, owner), []).append(len(self.all))
            self.all.append(Coefficient(f"{stem}[{names[owner]}{suffix}]", kind, owner, detail))

        for i in range(len(names)):
            if not (spec.trend and i == lead):  # the level takes the place of an intercept
                add("omega", "omega", i)
        levered = [i for i in spec.varying if spec.leverage and i == scale_index(spec.family)]
        for kind, lags, owners in (
            ("A", spec.score_lags, spec.varying),
            ("B", spec.ar_lags, spec.varying),
            ("leverage", spec.score_lags, levered),
        ):
            for lag in lags:
                for i in owners:
                    add(f"{kind}{lag}", kind, i, lag)
        for i in spec.exog_params:
            for j, column in enumerate(spec.regressors):
                add("beta", "beta", i, j, f",{column}")
        for kind in _TREND_COEFFICIENTS[spec.trend]:
            add(kind, kind, lead)
        for j, season in enumerate(spec.seasons):
            add(f"kappa_{season.name}", "kappa_season", lead, j)
            if season.passing:
                add(f"damping_{season.name}", "damping_season", lead, j)
        for j, season in enumerate(spec.seasons):
            for stem in season.state_names:
                add(stem, "season0", lead, j)
        self.labels = [c.label for c in self.all]
        self.position = {label: c for c, label in enumerate(self.labels)}

    def __len__(self) -> int:
        return len(self.all)

    def of(self, kind: str, owner: int) -> list[int]:
        """Return the positions of one parameter's coefficients of one kind."""
        return self._positions.get((kind, owner), [])


_TREND_COEFFICIENTS: dict[str | None, tuple[str, ...]] = {
    None: (),
    "level": ("kappa_level", "level0"),
    "damped": ("kappa_level", "kappa_slope", "damping", "level0", "slope0"),
    "linear": ("kappa_level", "kappa_slope", "level0", "slope0"),
}

coefficients_of = lru_cache(maxsize=512)(Coefficients)
