import datetime as dt

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar.data import as_table
from jsvar.dates.periods import locate
from jsvar.dates.spellings import read_stamp
from jsvar.support.errors import InputError

ROMAN = ["I", "II", "III", "IV"]
GERMAN = "Jan Feb März Apr Mai Juni Juli Aug Sept Okt Nov Dez"
QUARTERS = [
    *(
        lambda p, form=form: p.strftime(form)
        for form in [
            *("%YQ%q", "%Y:Q%q", "%Y-Q%q", "%Y q%q", "Q%q %Y", "Q%q-%y", "%qQ%y", "%yQ%q"),
            *("%Y:%q", "%Y.%q", "%Y:0%q", "%Y%q", "%Y-T%q", "%q. Quartal %Y", "%YQ%q (p)"),
            *("%Y-%m-%d", "%m/%d/%Y", "%d/%m/%Y", "%b-%y", "%Y-%m", "%Y,Q%q"),
        ]
    ),
    lambda p: f"{p.year} {ROMAN[p.quarter - 1]}",
    lambda p: f"{p.year + (p.quarter - 1) / 4:g}",
    lambda p: f"{p.start_time:%d/%m/%Y}",
    lambda p: f"{p.start_time:%m/%d/%y}",
    lambda p: f"{p.start_time + pd.Timedelta(days=45):%Y-%m-%d}",
]
MONTHS = [
    *(
        lambda p, form=form: p.strftime(form)
        for form in [
            *("%Y-%m", "%YM%m", "%Y:%m", "%Y.%m", "%Y%m", "%Y%m%d", "%m/%Y", "%m.%Y", "%b %Y"),
            *("%Y %b", "%B %d, %Y", "%d-%b-%y", "%d%b%Y", "%d.%m.%Y", "%Y-%m-%dT00:00:00Z"),
            *("%m/01/%Y 12:00 AM", "01/%m/%Y", "%y/%m/%d"),
        ]
    ),
    lambda p: f"{p.year}m{p.month}",
    lambda p: f"{p.year}.{p.month}",
    lambda p: f"{p.year + p.month / 100:g}",
    lambda p: f"{p.year + (p.month - 1) / 12:.2f}",
    lambda p: f"{GERMAN.split()[p.month - 1]} {p.year}",
    lambda p: f"{p.year}年{p.month}月",
    lambda p: (p.start_time.date() - dt.date(1899, 12, 30)).days,
    lambda p: p.start_time.toordinal() + 366,
    lambda p: f"{pd.offsets.BMonthEnd().rollforward(p.start_time):%Y-%m-%d}",
]
YEARS = [str, lambda p: f"{p.year}.0", lambda p: f"1/7/{p.year}", lambda p: f"{p.year}-12-31"]


def table(dates, title="when"):
    return f"{title},x\n" + "".join(f'"{date}",{row}.5\n' for row, date in enumerate(dates))


@pytest.mark.parametrize(
    ("freq", "spell"),
    [(f, spell) for f, forms in (("Q", QUARTERS), ("M", MONTHS), ("Y", YEARS)) for spell in forms],
)
def test_each_spelling_gives_the_same_periods(read, freq, spell):
    index = pd.period_range("1998-04", periods=30, freq=freq)
    frame = read(table(map(spell, index))).frame
    assert frame.index.equals(index)
    assert frame["x"].tolist() == [row + 0.5 for row in range(30)]


@given(
    st.sampled_from([("Q", s) for s in QUARTERS] + [("M", s) for s in MONTHS]),
    st.dates(dt.date(1945, 1, 1), dt.date(2015, 1, 1)),
    st.integers(13, 60),
    st.booleans(),
)
def test_any_start_length_and_direction(form, start, rows, newest_first):
    index = pd.period_range(start, periods=rows, freq=form[0])
    frame = pd.DataFrame({"date": list(map(form[1], index)), "x": np.arange(rows) + 0.5})
    found = as_table(frame[::-1] if newest_first else frame).frame
    assert found.index.equals(index)
    assert found["x"].is_monotonic_increasing


@given(st.text("0123456789QMqm-/:. TWJan年²", max_size=12))
def test_any_text_is_located_or_refused(text):
    try:
        first, last = locate(pd.period_range("1000", "2999", freq="Y"), text)
    except InputError as error:
        assert text.strip() in str(error)
    else:
        assert first == last == read_stamp(text).year - 1000


@pytest.mark.parametrize("part", [str, "Q{}".format, lambda quarter: ROMAN[quarter - 1]])
@pytest.mark.parametrize("every_year", [True, False])
def test_year_and_quarter_in_two_columns(read, frame, part, every_year):
    rows = [
        f"{p.year if every_year or p.quarter == 1 else ''},{part(p.quarter)},{value}"
        for p, value in frame["cpi"].items()
    ]
    assert read("\n".join(["Jahr,Quartal,cpi", *rows])).frame.equals(frame[["cpi"]])


def test_month_then_year_in_two_columns(read):
    index = pd.period_range("2001-11", periods=20, freq="M")
    rows = [f"{p.strftime('%B')},{p.year},{p.ordinal}.5" for p in index]
    assert read("\n".join(["month,year,x", *rows])).frame.index.equals(index)


def test_inferences_are_noted(read):
    months = pd.period_range("1998-01", periods=30, freq="M")
    notes = "\n".join(read(table(months.strftime("01/%m/%y")[::-1])).notes)
    for words in ("day/month/year", "two-digit years read as 1998 to 2000", "newest first"):
        assert words in notes


def test_weeks_and_days(read):
    weeks = pd.date_range("2020-01-03", periods=20, freq="7D")
    assert read(table(weeks.date)).frame.index.equals(weeks.to_period("W-FRI"))
    days = pd.bdate_range("2020-01-01", periods=30).date
    assert list(read(table(days), dates=False).frame) == ["x"]
    with pytest.raises(InputError, match="newest first"):
        read(table(days[::-1]), dates=False)


@pytest.mark.parametrize("date", ["1990Q1", "1994Q2", "1999Q4"])
@pytest.mark.parametrize("wrong", ["199OQ1", "1994Q5", ""])
def test_a_bad_date_never_drops_its_row(read, text, date, wrong):
    with pytest.raises(InputError, match=r"d.csv, row \d+: .*date.* holds figures"):
        read(text.replace(date, wrong))


def test_dates_that_cannot_be_read_are_not_taken_for_no_dates(read):
    content = table(f"spring {year}" for year in range(1990, 2010))
    with pytest.raises(InputError, match='"spring 1990".*dates = false'):
        read(content)
    assert len(read(content, dates=False, variables=["x"]).frame) == 20


def test_open_or_impossible_day_order(read):
    with pytest.raises(InputError, match="may be month/day/year or day/month/year"):
        read(table(["03/04/2020"]))
    with pytest.raises(InputError, match="but 31/2/2020 can't be"):
        read(table(["31/12/2019", "31/01/2020", "31/02/2020"]))


def test_two_date_columns_that_differ(read, frame):
    content = frame.assign(released=frame.index + 1).to_csv(index_label="date")
    with pytest.raises(InputError, match="columns 1 and 5 hold different dates"):
        read(content)
    assert read(content, dates="date").frame.equals(frame)
    assert read(content, dates="released").frame.index.equals(frame.index + 1)
    with pytest.raises(InputError, match='Did you mean "released"'):
        read(content, dates="release")


def test_stacked_frequencies(read, text, frame):
    head, body = text.split("\n", 1)
    content = head + "\n" + "".join(f"{year},1,2,{year}\n" for year in range(1990, 2000)) + body
    with pytest.raises(InputError, match="row 2: this date is annual.*frequency"):
        read(content)
    assert read(content, frequency="quarterly").frame.equals(frame)
    assert read(content, frequency="annual").frame["rate"].tolist() == list(range(1990, 2000))


@pytest.mark.parametrize(("start", "step"), [(1990, 0.37), (30000, 91.3), (195001, 700.0)])
def test_a_rising_series_is_not_taken_for_dates(start, step):
    frame = pd.DataFrame({"x": start + step * np.arange(40), "y": np.sin(np.arange(40))})
    assert list(as_table(frame).frame) == ["x", "y"]


@pytest.mark.parametrize(
    ("freq", "text", "rows"),
    [
        ("M", "1979-10", (21, 21)),
        ("M", "1979m10", (21, 21)),
        ("M", "Oct 1979", (21, 21)),
        ("M", "1979-10-06", (21, 21)),
        ("M", "1979Q4", (21, 23)),
        ("M", "1979", (12, 23)),
        ("M", "1980", (24, 29)),
        ("Q", "1979-10", (7, 7)),
        ("Q", "1979-04", (5, 5)),
        ("Q", "1979:4", (7, 7)),
        ("Q", "1979", (4, 7)),
        ("Q-MAR", "1979Q1", (1, 1)),
        ("Y", "1979Q4", (1, 1)),
    ],
)
def test_locate(freq, text, rows):
    assert locate(pd.period_range("1978-01", periods=30, freq=freq), text) == rows


def test_locate_refusals(frame):
    assert locate(pd.RangeIndex(5, 20), "7") == (2, 2)
    for index, text, message in [
        (frame.index, "1989Q4", "outside the data, which cover 1990Q1-1999Q4"),
        (frame.index, "2000", "outside"),
        (frame.index, "1994Q5", 'not a period. Write it like "1990Q1"'),
        (frame.index, "03/04/1994", "not a period"),
        (frame.index, "1994:04", "a quarter or a month"),
        (pd.RangeIndex(1, 20), "1994Q1", "no dates"),
        (pd.RangeIndex(1, 20), "0", "outside"),
    ]:
        with pytest.raises(InputError, match=message):
            locate(index, text)


def test_midnight_written_in_utc_is_not_read_a_month_early(read):
    eves = pd.date_range("1990-01-01", periods=20, freq="MS") - pd.Timedelta(hours=1)
    with pytest.raises(InputError, match='can\'t read "1989-12-31T23:00:00Z"'):
        read(table(eves.strftime("%Y-%m-%dT%H:%M:%SZ")))
