"""Whatever the spelling, a column is read rightly or refused."""

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from sktime_gas import from_table

DAYS = [
    *(
        separator.join(order)
        for separator in "-/. "
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year), (year, "%m", "%d"))
    ),
    *("%Y%m%d", "%d%m%Y", "%m%d%Y", "%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%a, %d %B %Y"),
]
MONTHS = ["%Y%m", "%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%B %Y"]
CLOCKS = [" %H:%M", "T%H:%M:%S", " %I:%M %p", " %H:%M:%S.%f"]


def read(times, values):
    try:
        return from_table(pd.DataFrame({"t": times, "y": values}), time="t", target="y")[0]
    except ValueError as error:
        assert "ambiguous" in str(error)
        return None


@st.composite
def typed_dates(draw):
    start = draw(st.dates(pd.Timestamp("1960").date(), pd.Timestamp("2015").date()))
    freq = draw(st.sampled_from(["h", "D", "B", "W", "MS", "ME", "QS"]))
    dates = pd.date_range(start, periods=draw(st.integers(3, 60)), freq=freq)
    spelling = draw(st.sampled_from(DAYS + MONTHS * (freq[-1] == "S")))
    if freq == "h":
        spelling += draw(st.sampled_from(CLOCKS))
    typed = dates.strftime(spelling)
    if spelling[2] in "-/." and "%y" not in spelling and draw(st.booleans()):
        typed = typed.str.replace(r"(?<![\d:])0(?=\d[-/.])", "", regex=True)
    return dates, typed.astype(int) if typed[0].isdigit() and draw(st.booleans()) else typed


@settings(max_examples=400)
@given(typed_dates())
def test_dates(case):
    dates, typed = case
    y = read(typed[::-1], np.arange(len(dates))[::-1])
    if y is None:
        short_year = not str(typed[0]).count(str(dates[0].year))
        assert short_year or dates.day.max() <= 12
    else:
        assert list(y.index) == list(dates) and list(y) == list(range(len(dates)))


@settings(max_examples=400)
@given(
    units=st.lists(st.integers(-(10**4), 10**4) | st.integers(0, 10**10), min_size=1, max_size=6),
    places=st.integers(0, 4),
    marks=st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", ", ",\u202f"]),
    form=st.sampled_from(["{}", " {} ", "{} €", "EUR {}", "{} kr"]),
)
def test_numbers(units, places, marks, form):
    values = np.array(units) / 10**places
    translation = str.maketrans({".": marks[0], ",": marks[1:]})
    typed = [form.format(f"{value:,.{places}f}".translate(translation)) for value in values]
    y = read(range(len(typed)), typed)
    if y is None:
        assert places in (0, 3)
    else:
        assert list(y) == list(values)
