"""A random table in a random dress reads back equal. With one flaw, it does or it is refused."""

import calendar
import gzip

import numpy as np
import pandas as pd
import pytest

from jsvar import InputError
from tests.data.writing import WORKBOOKS, aligned, delimited, zipped

DATES = {
    "Y": ["%Y", "%Y-12-31", "%Y [YR%Y]", "01.01.%Y"],
    "Q": ["%YQ%q", "%Y-Q%q", "Q%q %Y", "%Y:%q", "%Y%q", "%Y-%m-%d", "%m/%d/%Y"],
    "M": ["%Y-%m", "%YM%m", "%b %Y", "%Y%m", "%d.%m.%Y", "%d%b%Y"],
    "D": ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d", "%b %d, %Y"],
}
LAYOUTS = ["down", "across", "long", "blocks", "packed", "calendar", "undated"]
NAMES = ["gdp", "cpi", "rate", "Löhne", "oil_price", "M2"]


def pick(rng, options):
    return options[rng.integers(len(options))]


def random_table(rng, layout):
    freq = pick(rng, {"calendar": "QM", "undated": "YQM"}.get(layout, "YQMD"))
    rows, start = int(rng.integers(25, 60)), f"{rng.integers(1950, 1975)}-{rng.integers(1, 13)}"
    index = pd.period_range(start, periods=rows, freq=freq)
    if freq == "D":
        index = pd.bdate_range(start, periods=rows + 1).delete(9).to_period("D")
    names = ["d"] if layout == "calendar" else list(rng.permutation(NAMES)[: rng.integers(2, 5)])
    levels = 10.0 ** rng.integers(0, 5, len(names)) * rng.choice([-3, 2, 7], len(names))
    values = levels * (1 + 0.02 * rng.normal(size=(rows, len(names))).cumsum(axis=0))
    return pd.DataFrame(values.round(2), index, map(str, names))


def lay_out(rng, layout, frame, cells):
    """The rows of the file, and the keys that it needs."""
    form = pick(rng, DATES[frame.index.freqstr[0]])
    dates, names = list(frame.index.strftime(form)), list(frame)
    if rng.random() < 0.3 and layout in ("down", "blocks"):
        dates[-1] += pick(rng, [" (prelim.)", "*", " (est)"])
    order = list(range(len(frame)))[:: pick(rng, [1, -1])]
    down = [["date", *names], *([dates[row], *cells[row]] for row in order)]
    if layout == "undated":
        return [names, *cells], {"first": str(frame.index[0])}
    if layout == "across":
        return [list(row) for row in zip(*down, strict=True)], {}
    if layout == "packed":
        head, *rest = zip(*down, strict=True)
        rows = [[f"{row[0]},{geo}", *row[1:]] for row in rest for geo in ("AA", "BB")]
        return [["item,geo\\TIME_PERIOD", *head[1:]], *rows], {"where": {"geo": "BB"}}
    if layout == "blocks":
        right = [["date", *names[1:]], *([dates[row], *cells[row][1:]] for row in order[::-1])]
        return [[*a[:2], *b] for a, b in zip(down, right, strict=True)], {}
    if layout == "long":
        rows = [
            [dates[row], geo, name, cells[row][column] if geo == "BB" else cells[0][column]]
            for row in order
            for column, name in enumerate(names)
            for geo in ("AA", "BB")
        ]
        turn = rng.permutation(4)
        rows = [["TIME_PERIOD", "geo", "item", "OBS_VALUE"], *rows]
        return [[row[place] for place in turn] for row in rows], {"where": {"geo": "BB"}}
    if layout == "calendar":
        monthly = frame.index.freqstr == "M"
        parts = list(calendar.month_abbr)[1:] if monthly else ["Q1", "Q2", "Q3", "Q4"]
        years = {year: [None] * len(parts) for year in frame.index.year}
        for period, (cell,) in zip(frame.index, cells, strict=True):
            years[period.year][(period.month if monthly else period.quarter) - 1] = cell
        return [["Year", *parts], *([year, *row] for year, row in years.items())], {}
    return down, {}


def written(seed, flaw=None):
    """A file, its keys, and the table that it stands for."""
    rng = np.random.default_rng(seed)
    frame = random_table(rng, layout := LAYOUTS[seed % len(LAYOUTS)])
    kind = pick(rng, [",", ";", "\t", "|", "aligned", "workbook"])
    comma = kind in (";", "\t") and rng.random() < 0.5
    style = "{:,.2f}" if rng.random() < 0.3 and kind != "aligned" else "{:.2f}"
    flags = kind != "aligned" and rng.random() < 0.3

    def cell(value):
        if kind == "workbook" and not flags:
            return value
        text = style.format(value).translate(str.maketrans(",.", ".,") if comma else {})
        return text + (pick(rng, [" p", " bp", " e"]) if flags and rng.random() < 0.2 else "")

    cells = [[cell(value) for value in row] for row in frame.to_numpy().tolist()]
    at = int(rng.integers(2, len(frame) - 2)), int(rng.integers(frame.shape[1]))
    if flaw in CELL_FLAWS:
        cells[at[0]][at[1]] = CELL_FLAWS[flaw](frame.iat[at], comma)
    rows, keys = lay_out(rng, layout, frame, cells)
    # Nothing shows a repeated row without dates, and only separated text has cells to shift.
    visible = kind not in ("aligned", "workbook") if "cell" in str(flaw) else layout != "undated"
    if flaw in ROW_FLAWS and visible:
        ROW_FLAWS[flaw](rows, int(rng.integers(2, max(len(rows) - 1, 3))), rng)
    if kind == "aligned" and any(" " in str(cell) for row in rows for cell in row):
        kind = "\t"
    if kind == "workbook":
        content = pick(rng, WORKBOOKS)([["Table 1"], [], *rows] if rng.random() < 0.5 else rows)
    else:
        text = aligned(rows, pick(rng, "<>")) if kind == "aligned" else delimited(rows, kind)
        text = ("Table 1\n\n" + text + "\nSource: the office\n") if rng.random() < 0.3 else text
        encoding = pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        content = text.replace("\n", pick(rng, ["\n", "\r\n"])).encode(encoding)
    pack = pick(rng, [bytes, bytes, gzip.compress, lambda data: zipped(**{"x.dat": data})])
    return pack(content), keys | {"variables": list(frame)}, frame


CELL_FLAWS = {
    "empty": lambda value, comma: None,
    "letter": lambda value, comma: f"{value:.0f}"[:-1] + "O1",
    "code": lambda value, comma: 123456789,
    "usual code": lambda value, comma: -999999,
    "unit": lambda value, comma: f"{value / 1000:.0f}k",
    "percent": lambda value, comma: f"{100 * value:.0f}%",
    "error": lambda value, comma: "#VALUE!",
}
ROW_FLAWS = {
    "repeated row": lambda rows, at, rng: rows.insert(at, list(rows[at])),
    "lost cell": lambda rows, at, rng: rows[at].pop(rng.integers(len(rows[at]))),
    "extra cell": lambda rows, at, rng: rows[at].insert(rng.integers(len(rows[at])), "17"),
    "bad label": lambda rows, at, rng: rows[at].__setitem__(0, "l" + str(rows[at][0])[1:] + "O"),
}


@pytest.mark.parametrize("first", range(0, 280, 70))
def test_a_table_reads_back_equal(read, first):
    for seed in range(first, first + 70):
        content, keys, frame = written(seed)
        pd.testing.assert_frame_equal(read(content, **keys).frame, frame, obj=f"seed {seed}")


@pytest.mark.parametrize("flaw", [*CELL_FLAWS, *ROW_FLAWS])
def test_a_flawed_table_never_reads_back_different(read, flaw):
    refused = 0
    for seed in range(1000, 1056):
        content, keys, frame = written(seed, flaw)
        try:
            found = (table := read(content, **keys)).frame
        except InputError:
            refused += 1
        else:
            if flaw == "empty" and frame.index.freqstr == "D" and table.warnings:
                frame = frame.loc[found.index]  # one block's holiday, which the warning names
            pd.testing.assert_frame_equal(found, frame, obj=f"seed {seed}")
    assert refused > 15
