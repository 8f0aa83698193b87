"""Remarks beside dates, day numbers, working days, and rows that run back in time."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import InputError
from jsvar.data import as_table
from tests.data.writing import delimited, rows_of, xlsx

ZEROS = {
    "Excel": dt.date(1899, 12, 30),
    "Stata": dt.date(1960, 1, 1),
    "R": dt.date(1970, 1, 1),
    "Mac": dt.date(1904, 1, 1),
}
DAYS = pd.bdate_range("2021-01-04", periods=38).drop(["2021-01-18", "2021-02-08"])


def counted(frame, program, how="start", corner="date"):
    def days(period):
        return (period.to_timestamp(how=how).date() - ZEROS[program]).days

    return delimited(rows_of(frame, days, corner))


@pytest.mark.parametrize("row", [1, 20, 36])
@pytest.mark.parametrize(
    "form",
    ["{} (prelim.)", "{} preliminary", "{} [est]", "{}†", "{}¹", "{} 1/", "{} (1)", "prov. {}"],
)
@pytest.mark.parametrize(
    "spell", [str, lambda p: p.strftime("%Y%m"), lambda p: p.strftime("%b %Y")]
)
def test_a_remark_beside_a_date_is_ignored(read, smooth, row, form, spell):
    rows = rows_of(smooth, spell)
    rows[row][0] = form.format(rows[row][0])
    table = read(delimited(rows, ";"))
    assert table.frame.equals(smooth) and not table.warnings


def test_a_remark_beside_a_quarter_in_its_own_column(read, frame):
    rows = [
        ["year", "quarter", *frame],
        *([p.year, f"Q{p.quarter}", *r] for p, r in frame.iterrows()),
    ]
    rows[-1][1] += " (prelim.)"
    assert read(delimited(rows)).frame.equals(frame)


def test_totals_and_titles_are_not_dates_with_remarks(read, frame):
    annual = frame.set_axis(pd.period_range("1980", periods=40, freq="Y"))
    rows = [*rows_of(annual, corner="2020 prices"), ["2020 average", 1, 2, 3]]
    table = read(delimited(rows))
    assert table.frame.equals(annual) and "2020 average" in table.warnings[0]


@pytest.mark.parametrize("spell", [lambda p: f"{p} [YR{p}]", lambda p: f"{p} (actual)"])
def test_years_with_codes(read, frame, spell):
    annual = frame.set_axis(pd.period_range("1980", periods=40, freq="Y"))
    rows = rows_of(annual, spell, "Series Name")
    assert read(delimited(rows)).frame.equals(annual)
    assert read(delimited(zip(*rows, strict=True))).frame.equals(annual)


def test_brackets_may_hold_the_quarter(read, frame):
    assert read(delimited(rows_of(frame, lambda p: f"{p.year}({p.quarter})"))).frame.equals(frame)


@pytest.mark.parametrize("program", ZEROS)
@pytest.mark.parametrize("how", ["start", "end"])
@pytest.mark.parametrize("start", ["2010-01", "1955Q1", "1972"])
def test_first_settles_the_origin_of_day_numbers(read, smooth, program, how, start):
    frame = smooth.set_axis(pd.period_range(pd.Period(start), periods=36))
    for ordered in (frame, frame[::-1]):
        table = read(counted(ordered, program, how), first=start)
        assert table.frame.equals(frame) and not table.warnings


@pytest.mark.parametrize("corner", ["date", "stamp"])
@pytest.mark.parametrize(("program", "how"), [("Excel", "start"), ("R", "start"), ("R", "end")])
def test_one_origin_puts_the_dates_on_the_edges_of_periods(read, smooth, program, how, corner):
    table = read(counted(smooth, program, how, corner))
    assert table.frame.equals(smooth) and not table.warnings


def test_a_tie_keeps_excels_origin_and_warns(read, smooth):
    table = read(counted(smooth, "Stata"))
    assert str(table.frame.index[0]) == "1949-12"
    assert 'Set first = "2010-01-01"' in table.warnings[0]
    assert read(counted(smooth, "Stata"), first="2010-01-01").frame.equals(smooth)
    with pytest.raises(InputError, match='first = "2011-01", but the file.s own dates begin'):
        read(counted(smooth, "Stata"), first="2011-01")


def test_dates_before_1900_in_a_workbook(read, frame):
    old = frame.set_axis(pd.period_range("1870", periods=40, freq="Y"))
    assert read(xlsx(rows_of(old, lambda p: dt.date(p.year, 7, 1)))).frame.equals(old)


@pytest.mark.parametrize("first", ["1990Q1", "1990-03", "1990m3", 1990])
def test_first_dates_an_undated_file(read, frame, first):
    found = read(frame.to_csv(index=False), first=first).frame
    assert found.index.equals(
        pd.period_range(
            str(first).replace("m", "-"),
            periods=40,
            freq=pd.Period(str(first).replace("m", "-")).freq,
        )
    )


@pytest.mark.parametrize("first", ["1990:1", "1990-01-01", "soon", "03/04/1990"])
def test_first_must_show_the_frequency(read, frame, first):
    with pytest.raises(InputError, match="Write it like"):
        read(frame.to_csv(index=False), first=first)


@pytest.mark.parametrize(
    "spell",
    [
        *(lambda d, f=f: d.strftime(f) for f in ["%m/%d/%Y", "%d.%m.%y", "%Y%m%d", "%d%b%Y"]),
        *(lambda d, f=f: d.strftime(f) for f in ["%a %d %b", "day %j of %Y"]),
        lambda d: (d.date() - ZEROS["Excel"]).days,
        lambda d: int(d.timestamp()),
    ],
)
@pytest.mark.parametrize("corner", ["date", "when"])
def test_numbered_rows_never_run_back_in_time(read, smooth, spell, corner):
    daily, keys = smooth.set_axis(DAYS), {"dates": False, "variables": list(smooth)}
    found = read(delimited(rows_of(daily, spell, corner)), **keys).frame
    assert (found.to_numpy() == smooth.to_numpy()).all()
    with pytest.raises(InputError, match="newest"):
        read(delimited(rows_of(daily[::-1], spell, corner)), **keys)


def test_a_counter_that_runs_down(read, smooth):
    backwards = smooth.set_axis(range(1, 37))[::-1]
    with pytest.raises(InputError, match='"t" counts down'):
        read(backwards.to_csv(index_label="t"))
    pairs = smooth.assign(year=smooth.index.year, month=smooth.index.month)[::-1]
    with pytest.raises(InputError, match="newest first"):
        read(pairs.to_csv(index=False), dates=False)


@pytest.mark.parametrize("shift", [0, -1], ids=["Monday to Friday", "Sunday to Thursday"])
def test_weekends_and_holidays_are_not_gaps(read, smooth, shift):
    stamped = smooth.set_axis(DAYS + pd.Timedelta(days=shift))
    expected = stamped.to_period("D")
    every_day = stamped.asfreq("D")
    for content in (stamped.to_csv(), stamped[::-1].to_csv(), every_day.to_csv(na_rep=".")):
        table = read(content)
        assert table.frame.equals(expected) and not table.warnings
    for given in (stamped, expected, every_day, stamped.reset_index()):
        assert as_table(given).frame.equals(expected)
    changes = read(stamped.to_csv(), variables={"x": "diff(gdp)"}).frame["x"]
    assert changes.equals(expected["gdp"].diff()[1:])


def test_what_is_still_a_gap_in_daily_data(read, follow, smooth):
    stamped = smooth.set_axis(DAYS)
    assert len(follow(stamped.drop(DAYS[4:14]).to_csv(), "no row for 2021-01-08").frame) == 22
    with pytest.raises(InputError, match='"cpi" is empty in 2021-01-11'):
        read(stamped.assign(cpi=stamped["cpi"].drop(DAYS[5])).to_csv())
    all_week = smooth.set_axis(pd.date_range("2021-01-01", periods=36))
    with pytest.raises(InputError, match="no row for 2021-01-09"):
        read(all_week.drop("2021-01-09").to_csv())
    assert "long break" in read(stamped.drop(DAYS[19:24]).to_csv()).warnings[0]


def test_files_with_other_holidays_share_their_days(read, tmp_path, smooth):
    stamped = smooth.set_axis(DAYS)
    stamped[["rate"]].drop(DAYS[7]).to_csv(tmp_path / "e.csv")
    table = read(stamped[["gdp", "cpi"]].to_csv(), path=["d.csv", "e.csv"], start="2021-01-02")
    assert table.frame.equals(stamped.drop(DAYS[7]).to_period("D"))
    assert "2021-01-13" in table.warnings[0]


@pytest.mark.filterwarnings("ignore:The evidence")
def test_working_days_keep_their_dates_through_a_result(tmp_path, smooth):
    daily = smooth.set_axis(DAYS)
    posterior = jsvar.fit(daily, 1, exogenous=["rate"], exclude=["2021-01-16..2021-01-19"])
    assert posterior._fitted.sample.used.sum() == 34
    jsvar.identify(posterior, {"s": ["gdp, cpi > 0"]}, draws=50).save(tmp_path)
    result = jsvar.load(tmp_path)
    assert set(result.structural_shocks()["date"]) <= set(DAYS.to_period("D"))
    assert result._draws.sample.series.index.equals(DAYS.to_period("D"))
    ahead = pd.bdate_range("2021-02-25", periods=4)
    future = pd.DataFrame({"rate": np.arange(4.0)}, ahead)
    found = result.forecast(
        4, variables="gdp", exogenous=future, conditions={"gdp": {"2021-03-01": 99}}
    )
    assert list(found["date"]) == list(ahead.to_period("D")) and found["mean"][2] == 99
    with pytest.raises(InputError, match='"2021-02-08" is not a working day.*2021-02-09'):
        jsvar.identify(posterior, {"s": ["shock > 0 in 2021-02-08"]})


@pytest.mark.parametrize(
    "spell", [lambda p: p.ordinal + 40, lambda p: p.year + p.quarter / 4 - 0.125]
)
def test_other_numbers_that_run_back(read, frame, spell):
    with pytest.raises(InputError, match='"yq" counts down'):
        read(delimited(rows_of(frame[::-1], spell, "yq")), variables=list(frame))


def test_day_numbers_that_cross_their_origin(read, smooth):
    frame = smooth.set_axis(pd.period_range("1959-01", periods=36, freq="M"))
    assert read(counted(frame, "Stata")).frame.equals(frame)


def test_midnights_converted_to_utc_warn(frame):
    stamped = frame.to_timestamp().tz_localize("Europe/Berlin").tz_convert("UTC")
    assert "tz_convert" in as_table(stamped).warnings[0]
