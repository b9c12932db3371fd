"""A slice of the sweep in benchmarks/stress.py."""

import pytest

from benchmarks.stress import outcome

REFUSED = {
    81: "no observations",  # one row, which is missing
    855: "too few rows",  # no observation after the first 12 rows, with a lag of 12
}


@pytest.mark.parametrize("seed", range(0, 180, 7))
def test_a_random_model_on_awkward_data_is_fitted_and_forecast(seed):
    found = outcome(seed)
    assert found.partition(":")[0] in ("ok", "warned"), found


@pytest.mark.parametrize("seed", REFUSED)
def test_data_that_cannot_be_fitted_are_refused_for_that_reason(seed):
    assert outcome(seed) == f"refused: {REFUSED[seed]}"
