"""A seeded fuzz of `from_table`: each column of dates or numbers is read rightly or refused.

Usage: python -m benchmarks.spellings [count].
"""

import collections
import sys
import warnings

import numpy as np
import pandas as pd

from benchmarks.awkward import pick
from sktime_gas import from_table

DAYS = [
    *(
        separator.join(order)
        for separator in "-/. "
        for year in ("%Y", "%y")
        for order in (("%d", "%m", year), ("%m", "%d", year), (year, "%m", "%d"))
    ),
    *(
        "%Y%m%d",
        "%d%m%Y",
        "%m%d%Y",
        "%d %b %Y",
        "%d-%b-%y",
        "%y-%b-%d",
        "%d%b%Y",
    ),
    *("%B %d, %Y", "%b %d '%y", "%a, %d %B %Y", "%G-W%V-%u"),
]
MONTHS = ["%Y%m", "%Y-%m", "%m/%Y", "%m.%Y", "%b %Y", "%b-%y", "%y-%b", "%YM%m", "%B %Y"]
CLOCKS = [" %H:%M", "T%H:%M:%S", " %I:%M %p", " %H:%M:%S.%f", ", %I%p"]
MARKS = [".", ".,", ". ", ".'", ",", ",.", ", ", ",\u202f", ",\u00a0"]  # decimal, then thousands
FORMS = ["{}", "{}", " {} ", "{} €", "EUR {}", "{} kr", "R$ {}", "{}%"]


def typed_dates(rng):
    """Return dates, perhaps with many absent, and their text."""
    start = pd.Timestamp("1965") + pd.Timedelta(days=rng.integers(18_000))
    step = pick(rng, "h", "D", "D", "B", "W", "2W", "MS", "ME", "QS", "YS")
    dates = pd.date_range(start, periods=pick(rng, 3, 6, 12, 25, 60, 200), freq=step)
    dates = dates[(rng.random(len(dates)) < pick(rng, 1, 1, 0.8, 0.4)) & (dates.year < 2036)]
    if len(dates) < 2:
        return typed_dates(rng)
    spelling = pick(rng, *DAYS, *MONTHS * (step[-1] == "S"))
    typed = dates.strftime(spelling + pick(rng, *CLOCKS) * (step == "h"))
    if spelling[2] in "-/." and "%Y" in spelling and rng.random() < 0.3:
        typed = typed.str.replace(r"(?<![\d:])0(?=\d[-/.])", "", regex=True)
    typed = pick(rng, typed, typed, typed.str.upper(), " " + typed)
    return dates, typed.astype(int) if typed[0].isdigit() and rng.random() < 0.5 else typed


def typed_numbers(rng):
    """Return numbers of mixed sizes, and their text under one locale."""
    places, marks, form = rng.integers(5), pick(rng, *MARKS), pick(rng, *FORMS)
    sizes = 10 ** rng.uniform(0, pick(rng, 3, 4, 5, 11), pick(rng, 1, 3, 10, 40))
    values = np.rint(sizes * rng.choice([1, pick(rng, 1, -1)], len(sizes))) / 10.0**places
    translation = str.maketrans({".": marks[0], ",": marks[1:] * (form != "{}%")})
    trimmed, minus = places and rng.random() < 0.3, pick(rng, "-{}", "\u2212{}", "({})", "{}-")

    def spell(value):
        digits = f"{abs(value):,.{places}f}"
        digits = digits.rstrip("0").rstrip(".") if trimmed else digits
        text = form.format(digits.translate(translation))
        return minus.format(text.strip()) if value < 0 else text

    return values, list(map(spell, values))


def outcome(seed):
    """Return what became of a column of dates, for an even seed, or else of numbers."""
    rng, kind = np.random.default_rng(seed), ("dates", "numbers")[seed % 2]
    truth, typed = (typed_numbers if seed % 2 else typed_dates)(rng)
    table = pd.DataFrame({"t": range(len(typed)), "y": 1.0}).assign(**{"ty"[seed % 2]: list(typed)})
    try:
        y = from_table(table.sample(frac=1, random_state=0), time="t", target="y")[0]
    except ValueError as error:
        return f"{kind}: refused" if "ambiguous" in str(error) else f"{kind}: FAILED, {error}"
    right = list(y if seed % 2 else y.index) == list(truth)
    return f"{kind}: read" if right else f"{kind}: FAILED, misread {list(typed[:6])}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    outcomes = collections.Counter(
        map(outcome, range(int(sys.argv[1]) if sys.argv[1:] else 20_000))
    )
    for name, count in sorted(outcomes.items()):
        print(f"{count:6} {name}")
