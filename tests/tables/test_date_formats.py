"""Whatever the spelling, a column is read rightly or refused."""

import re

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.spellings import typed_dates, typed_numbers
from sktime_gas import from_table

GENERATORS = st.integers(0, 2**32).map(np.random.default_rng)


def read(times, values):
    try:
        return from_table(pd.DataFrame({"t": times, "y": values}), time="t", target="y")[0]
    except ValueError as error:
        assert "ambiguous" in str(error)
        return None


@settings(max_examples=400)
@given(GENERATORS.map(typed_dates))
def test_dates(case):
    dates, typed = case
    y = read(typed[::-1], np.arange(len(dates))[::-1])
    if y is None:
        short_year = not str(typed[0]).count(str(dates[0].year))
        assert short_year or dates.day.max() <= 12
    else:
        assert list(y.index) == list(dates) and list(y) == list(range(len(dates)))


@settings(max_examples=400)
@given(GENERATORS.map(typed_numbers))
def test_numbers(case):
    values, typed = case
    y = read(range(len(typed)), typed)
    if y is None:
        assert {len(digits) for digits in re.findall(r"[.,](\d+)", ";".join(typed))} == {3}
    else:
        assert list(y) == list(values)


@pytest.mark.parametrize(
    "typed",
    [
        ["11.01.01", "12.01.01", "13.01.01"],
        ["01/09/12", "01/10/12", "01/01/13", "01/02/13", "01/03/13", "01/06/13", "01/08/13"],
        ["13-Nov-30", "13-Dec-31", "14-Feb-28", "14-Jul-31", "14-Sep-30", "14-Oct-31"],
    ],
)
def test_a_short_year_at_either_end_is_refused_if_one_order_gives_month_edges(typed):
    assert read(typed, 1.0) is None


@pytest.mark.parametrize("language", ["en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb"])
@pytest.mark.parametrize("spelling", ["d MMM y", "EEEE d. MMMM y"])
def test_months_and_weekdays_by_name(language, spelling):
    days = pd.date_range("2024-01-15", periods=13, freq="29D")
    typed = [format_date(day, spelling, language) for day in days]
    assert list(read(typed, 1.0).index) == list(days)
