"""The table of signs says what the lines say, and a click changes its own cell alone."""

import random

import pytest

from jsvar import InputError
from jsvar.app.signs import Column, Names, faults_in, read_horizons, with_sign
from jsvar.restrictions.parsing import as_written

NAMES = Names(("gdp", "cpi", "S&P 500", "at", "a`b"), ("demand", "supply"), {"GDPC1": "gdp"})


def cells(lines):
    column = Column.of(lines, NAMES)
    return {name: column.cell(name)[1:] for name in column.cells}


def test_plain_signs_are_cells_and_all_else_is_not():
    others = ["gdp < 0 at 8", "gdp > cpi", "cum(at) > 0", "supply.at > 0", "at > 0.1", "gpd > 0"]
    others += ["at[2] > 0", "shock > 0 in 1990Q1", "at ~ normal(0, 1)", "0 < at < 1", "at >"]
    lines = ["GDPC1, cpi >= 0 at 0, 1..3", "S&P 500 = 0.0 at 0", *others]
    assert cells(lines) == {"gdp": ("+", "0..3"), "cpi": ("+", "0..3"), "S&P 500": ("0", "")}
    assert list(Column.of(lines, NAMES).others.values()) == others


def meaning(lines):
    """By the parser that a run uses: (variable, horizon, sign) of each plain restriction."""
    scheme = as_written({"demand": lines, "supply": []}, NAMES.variables, None)
    return {
        (NAMES.variables[quantity.variable], quantity.when, sign or "-+"[weight > 0])
        for items, sign in ((scheme.inequalities, None), (scheme.zeros, "0"))
        for item in items
        if len(item.form.terms) == 1
        for quantity, weight in item.form.terms
    }


@pytest.mark.parametrize("seed", range(4))
def test_any_clicks_leave_lines_that_mean_the_table(seed):
    generator, spans = random.Random(seed), {"": [0], "0..2": [0, 1, 2], "1, 4": [1, 4]}
    lines, table = ["gdp, cpi > 0", "gdp > cpi"], {"gdp": ("+", ""), "cpi": ("+", "")}
    for _ in range(150):
        name, sign = generator.choice(NAMES.variables), generator.choice(["+", "-", "0", ""])
        table[name] = sign, generator.choice(list(spans))
        lines = with_sign(lines, NAMES, name, *table[name])
        table = {name: cell for name, cell in table.items() if cell[0]}
        assert cells(lines) == table and "gdp > cpi" in lines
        assert meaning(lines) == {(v, h, s) for v, (s, at) in table.items() for h in spans[at]}


def test_a_whole_cycle_gives_the_lines_back():
    lines = start = ["gdp, cpi, at > 0", "`S&P 500` < 0", "gdp > cpi"]
    for sign in ("-", "0", "", "+"):
        lines = with_sign(lines, NAMES, "cpi", sign)
    assert lines == start


def test_a_later_line_on_the_variable_keeps_out_of_the_cell():
    lines = ["gdp, cpi > 0", "gdp > 0 at 8", "at < 0"]
    assert with_sign(lines, NAMES, "gdp", "-") == ["cpi > 0", "gdp < 0", "gdp > 0 at 8", "at < 0"]


def test_horizons():
    typed = ["", "0", " at 0-3", "8, 0..2, 3"]
    assert [*map(read_horizons, typed)] == ["", "", "0..3", "0..3, 8"]
    for bad, said in {"soon": "are written", "3..1": "is empty", "5000": "limit"}.items():
        with pytest.raises(InputError, match=said):
            read_horizons(bad)


@pytest.mark.parametrize(
    ("demand", "marked"),
    [
        (["gdp, at > 0", "cpi < 0", "cpi > GDPC1", "at > cpi"], {"gdp", "cpi", "cpi > GDPC1"}),
        (["gdp, cpi, at, `S&P 500`, `a``b` = 0"], {*NAMES.variables}),
        (["gdp > 0", "gpd > cpi", "at >"], {"gpd > cpi", "at >"}),
        (["gdp > 0", "gdp > cpi"], set()),
    ],
)
def test_just_the_cells_and_lines_at_fault_are_marked(demand, marked):
    faults = faults_in({"demand": demand, "supply": ["gdp > 0"]}, NAMES, None)
    assert {(f.owner, f.variable or f.line) for f in faults} == {("demand", x) for x in marked}
    assert all(fault.message for fault in faults)


def test_a_clash_across_shocks_is_marked_under_both():
    shocks = {"demand": ["gdp, cpi < 0", "gdp > supply.gdp"], "supply": ["gdp, cpi > 0"]}
    marked = {(f.owner, f.variable or f.line) for f in faults_in(shocks, NAMES, None)}
    assert marked == {("demand", "gdp"), ("demand", "gdp > supply.gdp"), ("supply", "gdp")}
