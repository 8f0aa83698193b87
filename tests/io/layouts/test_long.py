"""Long tables, in the shapes that statistical offices export."""

import io

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar import InputError
from jsvar.data import as_table
from tests.data.writing import delimited, xlsx

NAMES = {"variables": ["gdp", "cpi", "rate"]}
LABELS = {"gdp": "Output, real", "cpi": "Prices", "rate": "Interest rate"}


def observations(frame, areas=("AA", "BB")):
    for number, area in enumerate(areas):
        for item in frame:
            for period, value in frame[item].items():
                yield area, item, period, round(value + 50 * number, 2)


def table(frame, header, row, areas=("AA", "BB")):
    return [header.split(","), *(row(*each) for each in observations(frame, areas))]


def plain(frame, areas=("AA", "BB")):
    return table(
        frame,
        "TIME_PERIOD,geo,item,OBS_VALUE,unit",
        lambda a, i, p, v: [str(p), a, i, v, "I15"],
        areas,
    )


def dashed(p):
    return p.strftime("%Y-Q%q")


OFFICES = {
    "ECB": (
        "KEY,FREQ,REF_AREA,STO,TIME_PERIOD,OBS_VALUE,OBS_STATUS,OBS_PRE_BREAK,DECIMALS,TITLE,UNIT_MULT",
        lambda a, i, p, v: [
            f"MNA.Q.{a}.{i}",
            "Q",
            a,
            i,
            dashed(p),
            v,
            "AE"[p.year > 1998],
            None,
            2,
            LABELS[i],
            6 * (i == "gdp"),
        ],
        {"REF_AREA": "AA"},
    ),
    "Eurostat": (
        "DATAFLOW,LAST UPDATE,freq,unit,na_item,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG",
        lambda a, i, p, v: [
            "ESTAT:NAMQ(1.0)",
            "20/12/24 23:00:00",
            "Q",
            f"U{len(i)}",
            i,
            a,
            dashed(p),
            v,
            "p" * (p.year > 1998),
        ],
        {"geo": "AA"},
    ),
    "OECD": (
        "STRUCTURE,REF_AREA,Reference area,MEASURE,Measure,TIME_PERIOD,Time period,OBS_VALUE,"
        "Observation value,BASE_PER,Base period",
        lambda a, i, p, v: [
            "DATAFLOW",
            a,
            f"Land of {a}",
            i,
            LABELS[i],
            dashed(p),
            None,
            v,
            None,
            2015,
            None,
        ],
        {"Reference area": "Land of AA"},
    ),
    "OECD.Stat": (
        "LOCATION,Country,SUBJECT,Subject,TIME,Period,PowerCode Code,Value,Flag Codes",
        lambda a, i, p, v: [
            a,
            f"Land of {a}",
            i,
            LABELS[i],
            dashed(p),
            p.strftime("Q%q-%Y"),
            0,
            v,
            None,
        ],
        {"LOCATION": "AA"},
    ),
    "IMF": (
        "Country Name,Country Code,Indicator Name,Indicator Code,Time Period,Value,Status,",
        lambda a, i, p, v: [f"Land of {a}", 111 + (a == "BB"), LABELS[i], i, str(p), v, None, None],
        {"Country Code": 111},
    ),
    "BIS": (
        "FREQ:Frequency,REF_AREA:Reference area,ITEM:Item,TIME_PERIOD:Time period or range,"
        "OBS_VALUE:Observation Value",
        lambda a, i, p, v: ["Q: Quarterly", f"{a}: Land", f"{i}: {LABELS[i]}", dashed(p), v],
        {"REF_AREA": "AA"},
    ),
    "World Bank": (
        "Country Name,Country Code,Series Name,Series Code,Time,Time Code,Value",
        lambda a, i, p, v: [f"Land of {a}", a, LABELS[i], i, str(p), f"YR{p}", v],
        {"Country Code": "AA"},
    ),
    "year and quarter": (
        "id,land,name,year,period,x",
        lambda a, i, p, v: [f"{a}{i}", a, i, p.year, f"Q0{p.quarter}", v],
        {"land": "AA"},
    ),
    "numbers for dates": (
        "when,land,name,x",
        lambda a, i, p, v: [10 * p.year + p.quarter, a, i, v],
        {"land": "AA"},
    ),
}


@pytest.mark.parametrize("office", OFFICES)
@pytest.mark.parametrize("order", ["by series", "shuffled"])
def test_each_offices_export(read, follow, frame, office, order):
    header, row, where = OFFICES[office]
    head, *rows = table(frame, header, row)
    if order == "shuffled":
        rows = [rows[i] for i in np.random.default_rng(0).permutation(len(rows))]
    content = delimited([head, *rows, [], ["Source: the office"]])
    found = read(content, where=where, **NAMES)
    assert found.frame.equals(frame) and not found.warnings
    advised = follow(content, "These columns still vary", **NAMES).frame
    assert np.allclose(advised, frame) or np.allclose(advised, frame + 50)


def test_without_where_the_message_names_what_varies(read, frame):
    with pytest.raises(InputError) as caught:
        read(delimited(plain(frame)))
    assert '"geo" ("AA", "BB"), "item" ("gdp", "cpi", "rate")' in str(caught.value)
    assert 'where = { geo = "AA" }' in str(caught.value) and "unit" not in str(caught.value)
    assert read(delimited(plain(frame, ["AA"]))).frame.equals(frame)


def test_any_format_may_hold_a_long_table(read, frame):
    head, *rows = plain(frame)
    typed = pd.DataFrame(rows, columns=head)
    typed.to_stata(stata := io.BytesIO(), write_index=False)
    european = delimited([head, *rows], ";").replace(".", ",")
    for content in (
        xlsx([["Title"], [], head, *rows]),
        typed.to_parquet(),
        stata.getvalue(),
        european,
    ):
        assert read(content, where={"geo": "AA"}).frame.equals(frame)


def test_series_and_values_say_which_columns(read, follow, frame):
    rows = table(frame, "date,geo,item,first,final", lambda a, i, p, v: [str(p), a, i, v + 1, v])
    keys = {"where": {"geo": "AA"}, "series": "item"}
    assert np.allclose(
        follow(delimited(rows), "several columns hold figures", **keys).frame, frame + 1
    )
    found = read(delimited(rows), values="final", **keys)
    assert found.frame.equals(frame) and '"first" are not read' in found.warnings[0]
    countries = read(delimited(rows), where={"item": "cpi"}, values="final").frame
    assert list(countries) == ["AA", "BB"] and countries["AA"].equals(frame["cpi"])


def test_one_series_and_one_file_twice(read, frame):
    content = delimited(plain(frame))
    assert read(content, where={"geo": "AA", "item": "cpi"}).frame.equals(frame[["cpi"]])
    paths = [{"path": "d.csv", "where": {"geo": geo, "item": "gdp"}} for geo in ("AA", "BB")]
    found = read(content, path=paths, names=["home", "abroad"]).frame
    assert np.allclose(found["abroad"] - found["home"], 50)
    header, row, _ = OFFICES["ECB"]
    alone = delimited(table(frame[["gdp"]], header, row, ["AA"]))
    assert list(read(alone).frame) == ["OBS_VALUE"]
    assert read(alone, variables=["gdp"]).frame.equals(frame[["gdp"]])


def test_a_panel_with_a_column_for_each_series(follow, frame):
    frame["crisis"] = (frame.index.year == 1998) * 1.0
    panel = pd.concat({"AA": frame, "BB": frame + 1}, names=["country", "date"])
    assert follow(panel.to_csv(), '"country" ."AA", "BB"').frame.equals(frame)


def test_series_of_several_frequencies(read, follow, frame):
    months = pd.period_range("1990-01", "1999-12", freq="M")
    for spell in (str, lambda p: str(p.start_time.date())):
        rows = [["date", "name", "value"], *([spell(p), "gdp", v] for p, v in frame["gdp"].items())]
        rows += [[spell(p), "rate", p.month + 0.5] for p in months]
        found = follow(delimited(rows), "quarterly and .* monthly").frame
        assert found["gdp"].equals(frame["gdp"]) and list(found["rate"][:2]) == [2.5, 5.5]
        assert len(read(delimited(rows), variables=["rate"]).frame) == 120
    rows = plain(frame, ["AA"]) + [[year, "AA", "gdp", 1.5, "I15"] for year in range(1990, 2000)]
    assert follow(delimited(rows), "several frequencies").frame.equals(frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda rows: rows.insert(9, rows[8][:3] + [1.5, "I15"]),
            "rows 9 and 10: the date 1991Q4 is repeated",
        ),
        (lambda rows: rows.pop(8), '"gdp" is empty in 1991Q4'),
        (lambda rows: rows[8].pop(1), "row 9: 4 cells instead of 5"),
        (lambda rows: rows[8].__setitem__(0, "199l"), 'row 9: can.t read "199l" as a date'),
        (lambda rows: rows[8].__setitem__(3, "1O"), 'row 9: "gdp" is "1O" in 1991Q4'),
        (lambda rows: rows[8].__setitem__(3, -999), "row 9: .* mark for a missing value"),
        (
            lambda rows: [r.__setitem__(4, "I20") for r in rows[21:41]],
            'row 22: "unit" changes from "I15" to "I20" in 1995Q1',
        ),
    ],
)
def test_flaws_in_a_long_table(read, frame, change, message):
    change(rows := plain(frame))
    with pytest.raises(InputError, match=message):
        read(delimited(rows), where={"geo": "AA"})
    if "cells" not in message:
        assert np.allclose(read(delimited(rows), where={"geo": "BB"}).frame, frame + 50)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"where": {"goe": "AA"}}, 'where: no column "goe"'),
        ({"where": {"geo": "aa"}}, '"geo" is never "aa". Did you mean "AA"'),
        ({"where": "AA"}, "where must be a table"),
        ({"where": {"geo": []}}, "where must be a table"),
        ({"series": "item"}, 'share a date and a name.*where = { geo = "AA" }'),
        ({"where": {"geo": "AA"}, "values": "amount"}, 'values: no column "amount"'),
    ],
)
def test_bad_keys(read, frame, keys, message):
    with pytest.raises(InputError, match=message):
        read(delimited(plain(frame)), **keys)


def test_where_is_never_ignored(read, text, frame):
    with pytest.raises(InputError, match='where: no column "geo"'):
        read(text, where={"geo": "AA"})
    with pytest.raises(InputError, match="where, series and values need"):
        read(frame.to_csv(index=False), where={"gdp": "1"})


def across(frame, labels):
    return [
        [*labels(area, item), *(frame[item] + 50 * (area == "BB")).round(2)]
        for area in ("AA", "BB")
        for item in frame
    ]


@pytest.mark.parametrize(("corner", "step"), [("TIME_PERIOD", 1), ("time", -1)])
def test_eurostats_packed_first_column(read, follow, frame, corner, step):
    rows = [[f"freq,na_item,unit,geo\\{corner}", *(f"{dashed(p)} " for p in frame.index[::step])]]
    for label, *values in across(frame[::step], lambda a, i: [f"Q,{i},U{len(i)},{a}"]):
        rows.append([label, *(f"{v} {'p' * (n % 7 == 0)}" for n, v in enumerate(values))])
    rows.append(["Q,gdp,U3,CC", *[": c"] * 40])
    content = delimited(rows, "\t")
    assert read(content, where={"geo": "AA"}).frame.equals(frame)
    assert follow(
        content, '"na_item" ."gdp", "cpi", "rate".*"geo" ."AA", "BB"', **NAMES
    ).frame.equals(frame)
    assert list(read(content, where={"na_item": "cpi"}).frame) == ["AA", "BB"]


@pytest.mark.parametrize("spell", [str, lambda p: f"{p} [YR{p}]"])
def test_the_world_banks_years_across(read, follow, frame, spell):
    annual = frame.set_axis(pd.period_range("1980", periods=40, freq="Y"))
    head = [
        "Country Name",
        "Country Code",
        "Indicator Name",
        "Indicator Code",
        *map(spell, annual.index),
    ]
    rows = [["Data Source", "WDI"], [], ["Last Updated Date", "2024-12-16"], [], head]
    rows += across(annual, lambda a, i: [f"Land of {a}", a, LABELS[i], i])
    content = delimited([[*row, None] if row else row for row in rows])
    assert read(content, where={"Country Code": "AA"}, **NAMES).frame.equals(annual)
    assert follow(content, "still vary", **NAMES).frame.equals(annual)
    assert read(content, where={"Country Code": "AA"}, variables=["Prices"]).frame.shape == (40, 1)


LONG_FRAMES = {
    "columns": lambda long: long,
    "one country": lambda long: long[long["geo"] == "AA"],
    "dates in the index": lambda long: long.set_index("TIME_PERIOD"),
    "labels in the index": lambda long: long.set_index(["geo", "item", "TIME_PERIOD"]),
    "stacked": lambda long: (
        long.set_index(["geo", "item", "TIME_PERIOD"])["OBS_VALUE"].rename(0).to_frame()
    ),
    "categories": lambda long: long.astype({"geo": "category", "item": "category"}),
    "timestamps": lambda long: long.assign(
        TIME_PERIOD=pd.PeriodIndex(long["TIME_PERIOD"], freq="Q").to_timestamp()
    ),
    "a panel": lambda long: long.pivot(
        index=["geo", "TIME_PERIOD"], columns="item", values="OBS_VALUE"
    ),
}


@pytest.mark.parametrize("form", LONG_FRAMES)
def test_the_advice_for_a_long_dataframe_runs(frame, form):
    head, *rows = plain(frame)
    names = {"frame": LONG_FRAMES[form](pd.DataFrame(rows, columns=head))}
    with pytest.raises(InputError, match="long table") as caught:
        jsvar.fit(names["frame"], 1)
    assert "[data]" not in str(caught.value)
    exec("\n".join(line.strip() for line in str(caught.value).splitlines()[1:]), names)
    assert as_table(names["frame"]).frame[list(frame)].equals(frame)


def test_remarks_and_totals_in_a_long_table(read, frame):
    rows = plain(frame, ["AA"])
    for row in rows[40::40]:
        row[0] += " (year-end estimate)"
    found = read(delimited([*rows, ["1999 total", "AA", "gdp", 1.5, "I15"]]))
    assert found.frame.equals(frame) and '"1999 total" (rows 122)' in found.warnings[0]


def test_one_series_whose_unit_changes(follow, frame):
    rows = [[str(p), v, "bn" if p.year > 1994 else "mn"] for p, v in frame["gdp"].items()]
    found = follow(delimited([["TIME_PERIOD", "OBS_VALUE", "UNIT"], *rows]), '"mn" to "bn"')
    assert list(found.frame.iloc[:, 0]) == list(frame["gdp"]["1995":])
