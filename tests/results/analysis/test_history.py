"""Histories of changes, with groups, and from a chosen date."""

import numpy as np
import pandas as pd
import pytest

from jsvar import InputError
from jsvar.results.analysis import batches
from tests.results.made_up import build_result, ingredients, recursion

GIVEN = ingredients(exogenous=["oil"], trend=True)
RESULT, SAMPLE = build_result(**GIVEN), GIVEN["sample"]
SHOCKS = ["supply", "policy", "other shocks"]


@pytest.mark.parametrize("small_blocks", [False, True])
@pytest.mark.parametrize("since", [None, "1990Q3", "1991Q1", "1997Q2", "1999Q4"])
@pytest.mark.parametrize("change", [None, 1, 4, 11])
def test_parts_add_up_to_the_change_in_every_draw(monkeypatch, change, since, small_blocks):
    if small_blocks:
        monkeypatch.setattr(batches, "BLOCK_BYTES", 20_000)
    options = {"change": change, "since": since, "groups": {"named": ["policy", "supply"]}}
    parts = RESULT.history(variables=["rate", "gdp"], draws=True, **options)
    data = SAMPLE.series[["rate", "gdp"]]
    data = (data[0 if since else 2 :].diff(change) if change else data[2:]).dropna().loc[since:]
    assert list(parts["date"].values) == list(data.index)
    assert np.abs(parts.sum("part").values - data.values).max() < 1e-10


def test_a_change_is_the_difference_of_each_part():
    levels = RESULT.history(draws=True).values
    np.testing.assert_allclose(RESULT.history(change=4, draws=True), levels[:, 4:] - levels[:, :-4])


def test_groups_are_summed_in_each_draw_before_the_quantiles():
    each = RESULT.history(draws=True)
    table = RESULT.history(groups={"rest": ["other shocks", "supply"], "policy": "policy"})
    others = ["initial conditions", "intercept", "oil", "trend"]
    assert list(table["part"].unique()) == ["rest", "policy", *others]
    summed = each.sel(part=["supply", "other shocks"], variable="cpi").sum("part")
    found = table.query("part == 'rest' and variable == 'cpi'")
    np.testing.assert_allclose(found["q16"], summed.quantile(0.16, "draw"), atol=1e-12)


def test_the_other_parts_form_groups_too():
    options, rest = {"change": 4, "since": "1997Q1", "draws": True}, ["trend", "initial conditions"]
    each, found = RESULT.history(**options), RESULT.history(groups={"path": rest}, **options)
    assert list(found["part"].values) == [*SHOCKS, "path", "intercept", "oil"]
    np.testing.assert_allclose(found.sel(part="path"), each.sel(part=rest).sum("part"), atol=1e-10)


@pytest.mark.parametrize("since", ["1997Q1", 1997, pd.Period("1997Q1"), pd.Timestamp("1997-02-01")])
def test_since_splits_the_gap_to_the_path_expected_then(since):
    parts, y = RESULT.history(since=since, draws=True), SAMPLE.series.values
    expected, z = parts.drop_sel(part=SHOCKS).sum("part").values, SAMPLE.exogenous.values[28:]
    shocks = RESULT.structural_shocks(draws=True).values[:, 26:]
    irf = RESULT.responses(horizon=11, draws=True).values
    for draw, coefficients in enumerate(GIVEN["coefficients"]):
        np.testing.assert_allclose(
            expected[draw], recursion(coefficients, 2, y[26:28], z, 0 * y[28:])
        )
        effects = [(irf[draw, t::-1] * shocks[draw, : t + 1, None]).sum(axis=0) for t in range(12)]
        np.testing.assert_allclose(parts.values[draw, ..., :2], effects, atol=1e-10)


def test_since_the_first_period_is_the_whole_history():
    assert RESULT.history(since="1990Q3").equals(RESULT.history())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": 0}, "change must be a whole number from 1 to 37"),
        ({"change": 38}, "from 1 to 37"),
        ({"change": True}, "whole number"),
        ({"since": "1990Q2"}, 'has no shocks. They run from "1990Q3"'),
        ({"since": "2030"}, "outside the data"),
        ({"since": ["1995Q1"]}, "is not a period"),
        ({"groups": ["supply"]}, "groups names lists of shocks"),
        ({"groups": {"a": []}}, "has no shocks"),
        ({"groups": {1: "supply"}}, "must be text"),
        ({"groups": {"a": "suply"}}, 'Did you mean "supply"'),
        ({"groups": {"a": "supply", "b": ["supply"]}}, 'is in "a" too'),
        ({"groups": {"policy": "supply"}}, "has the name of a part outside it"),
        ({"groups": {"a": ["supply", "oil"]}}, '"oil" is no shock'),
    ],
)
def test_bad_options_get_one_message(options, message):
    with pytest.raises(InputError, match=message):
        RESULT.history(**options)
