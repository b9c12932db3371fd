"""The plan and the tape that CONTRIBUTING.md works out."""

from dataclasses import replace

import numpy as np
import pytest

from sktime_gas.engine.model.arguments import specify
from sktime_gas.engine.model.filter import Model
from tests.helpers import ROOT

COLUMNS = ["ones", "log-density", "y", "mu", "sigma2", "s"]
SPEC = replace(specify("normal", time_varying_params="mu"), initialization="auto")
MODEL = Model(SPEC, np.array([1.0, 0.0, 0.5, 0.8]))


def table(*header):
    """Return the cells of the table that has this header."""
    page = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    lines = page.split(f"| {' | '.join(header)} |\n")[1].split("\n\n")[0].splitlines()[1:]
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines]


def test_the_plan_is_as_shown():
    recursion, plan, found = MODEL.recursion, MODEL.recursion.plan, []
    names = [*recursion.coefficients.labels, "1", "long-run mean"]
    values = recursion.extend(MODEL.coef)
    for start, stop, first, last in plan.spans.tolist():
        rows = str(start) if stop == start + 1 else f"{start} on"
        for offset, target, coef, _, factor in plan.terms[first:last].tolist():
            back, source = divmod(offset, plan.width)
            term = [names[coef], f"{values[coef]:g}", COLUMNS[source], str(-back), str(offset)]
            found.append([rows, COLUMNS[target] if target >= 0 else "", *term])
            assert factor == 1
    assert found == table("Rows", "Target", "Coefficient", "Value", "Source", "Lag", "Offset")


def test_the_tape_is_as_shown():
    shown = np.array([row[1:] for row in table("Row", *COLUMNS)], dtype=float)
    tape = MODEL.filter(np.array([7, 4, np.nan, 5]), np.empty((4, 0)))
    assert tape == pytest.approx(shown, abs=5e-4, nan_ok=True)
