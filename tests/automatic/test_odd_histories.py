"""AutoGASForecaster against the truth, on seeded histories that mislead simpler rules."""

import numpy as np
import pandas as pd
import pytest

from sktime_gas import AutoGASForecaster
from tests import histories

LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def pinball(quantiles, outcomes):
    error = outcomes[:, None] - quantiles
    return (error * (LEVELS - (error < 0))).mean()


@pytest.mark.filterwarnings("ignore:X is")
@pytest.mark.parametrize("kind", histories.KINDS, ids=lambda kind: kind.__name__)
def test_forecasts_are_near_the_truth(kind):
    """The loss is set against that of the true distribution, which no forecaster can know."""
    ratios, misses = [], []
    for seed in range(100, 112):
        y, truth, step, sp, X = kind(np.random.default_rng(seed))
        model = AutoGASForecaster(sp, n_paths=2000, random_state=0).fit(pd.Series(y), X)
        quantiles = model.predict_quantiles([step], X, list(LEVELS)).to_numpy()[0]
        size, ideal = np.abs(truth).mean() or np.abs(y).max(), np.quantile(truth, LEVELS)
        ratios.append(
            (pinball(quantiles, truth) + size / 100) / (pinball(ideal, truth) + size / 100)
        )
        misses.append(abs(quantiles[2] - ideal[2]) / (size + 2 * truth.std()))
    assert np.median(ratios) < (2 if kind is histories.shifted_level else 1.4)
    assert max(misses) < 0.35
