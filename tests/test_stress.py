"""A slice of the sweep in benchmarks/stress.py."""

import pytest

from benchmarks.stress import outcome


@pytest.mark.parametrize("seed", range(0, 180, 7))
def test_a_random_model_on_awkward_data_works_or_says_why_not(seed):
    assert outcome(seed).partition(":")[0] in ("ok", "warned", "refused"), outcome(seed)
