import dataclasses
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar.restrictions import build_scheme, shocks_from_table, sign_table
from jsvar.support.errors import InputError

VARIABLES = ["gdp", "S&P 500", "investment"]
TABLE = pd.DataFrame(
    {"supply": ["+", 1, ""], "demand": ["+1", None, "\u22121"], "monetary": [-1.0, "-", np.nan]},
    index=["gdp", "S&P 500", "investment - gdp"],
)
SHOCKS = {
    "supply": ["gdp > 0", "`S&P 500` > 0"],
    "demand": ["gdp > 0", "investment - gdp < 0"],
    "monetary": ["gdp < 0", "`S&P 500` < 0"],
}


def test_a_frame_stands_for_its_strings():
    assert shocks_from_table(TABLE) == shocks_from_table(TABLE.reset_index()) == SHOCKS
    assert build_scheme(TABLE, VARIABLES) == build_scheme(SHOCKS, VARIABLES)


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_a_text_file(tmp_path, separator):
    TABLE.to_csv(tmp_path / "signs.csv", sep=separator, encoding="utf-8-sig")
    assert shocks_from_table(tmp_path / "signs.csv") == SHOCKS


def test_a_sheet_with_a_title_and_margins(tmp_path):
    with pd.ExcelWriter(tmp_path / "signs.xlsx", engine="openpyxl") as book:
        TABLE.T.to_excel(book, sheet_name="other")
        TABLE.to_excel(book, sheet_name="signs", startrow=3, startcol=1)
        book.sheets["signs"]["B1"] = "Table 1: restrictions"
        book.sheets["signs"]["B9"] = "Note: on impact."
    assert shocks_from_table(str(tmp_path / "signs.xlsx"), sheet="signs") == SHOCKS


def test_a_zero_needs_its_meaning():
    table = pd.DataFrame({"s": [0, 1]}, ["a", "b"])
    assert shocks_from_table(table, zero="free") == {"s": ["b > 0"]}
    assert shocks_from_table(table, zero="exact") == {"s": ["a = 0", "b > 0"]}
    with pytest.raises(InputError, match='row "a", shock "s".*zero="free" or zero="exact"'):
        build_scheme(table, ["a", "b"])
    with pytest.raises(InputError, match='"free" or "exact"'):
        shocks_from_table(table, zero="none")


@pytest.mark.parametrize(
    "label", ["a-b", "a/b", "a, b", "S&P 500", "10", "log(a)", "real.gdp", "a at 4", "x-y", "a > b"]
)
def test_a_label_that_is_a_variable_is_never_read_as_an_expression(label):
    table, variables = pd.DataFrame({"s": ["+"]}, [label]), ["a", "b", label]
    schemes = [build_scheme(table, variables)]
    if label == "a-b":
        with pytest.raises(InputError, match="pass variables="):
            build_scheme(shocks_from_table(table), variables)
    else:
        schemes.append(build_scheme(shocks_from_table(table), variables))
    for scheme in schemes:
        [inequality] = scheme.inequalities
        assert [quantity.variable for quantity, _ in inequality.form.terms] == [2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"s": [2]}, ["gdp"]), '"2" is not a sign'),
        (pd.DataFrame({"s": [0.1]}, ["gdp"]), '"0.1" is not a sign'),
        (pd.DataFrame({"s": [True]}, ["gdp"]), '"True" is not a sign'),
        (pd.DataFrame({"s": ["+/-"]}, ["gdp"]), "is not a sign"),
        (pd.DataFrame({"s": ["+"]}, ["gpd"]), 'Did you mean "gdp"'),
        (pd.DataFrame({"s": ["+"]}, ["investment/gdp"]), "A ranking is a difference"),
        (pd.DataFrame({"gdp": ["+"]}, ["s"]), "transpose"),
        (pd.DataFrame({"s": ["+", "-"]}), "the label 0"),
        (pd.DataFrame({"s": ["+", "-"]}, ["gdp", "gdp "]), "two rows"),
        (pd.DataFrame([[1, 1]], ["gdp"], ["s", "s"]), "2 columns"),
        (pd.DataFrame([[1, 1]], ["gdp"]), "name of a shock"),
        (pd.DataFrame({"s": ["+"], "t": [""]}, ["gdp"]), "nothing restricts"),
        (pd.DataFrame(), "no signs"),
    ],
)
def test_a_bad_table_is_refused(table, message):
    with pytest.raises(InputError, match=re.escape(message)):
        build_scheme(table, VARIABLES)


@pytest.mark.parametrize(
    ("text", "message"),
    [("gdp,+,-\ncpi,+,+\n", "name of a shock"), (",s,\ngdp,+,-\n", "column 2 of the signs")],
)
def test_a_file_without_the_shocks_names_is_refused(tmp_path, text, message):
    (tmp_path / "signs.csv").write_text(text)
    with pytest.raises(InputError, match=f"^signs.csv: .*{message}"):
        shocks_from_table(tmp_path / "signs.csv")


def test_sign_table_shows_horizons_rankings_and_bounds():
    shocks = {
        "s": ["a > 0 at 0..3, 6", "a < 0 at 8", "b = 0", "b < 0.5 * c", "cum(c) > 0.2 at 2"],
        "t": ["a < 0", "c < 2 * b", "a0(b) > 0", "b[4] > b", "c > s.c", "fevd(a) > 0.3 at 4"],
    }
    assert sign_table(build_scheme(shocks, list("abcd"))).T.to_dict("list") == {
        "a": ["+ at 0..3, 6; - at 8", "-"],
        "b": ["0", ""],
        "c": ["", ""],
        "d": ["", ""],
        "b - 0.5 * c": ["-", "+"],
        "cum(c)": ["> 0.2 at 2", ""],
        "a0(b)": ["", "+"],
        "b[4] - b[0]": ["", "+"],
        "c - s.c": ["", "+"],
        "fevd(a)": ["", "> 0.3 at 4"],
    }


@given(
    st.lists(
        st.sampled_from(["", "+", "-", "+ at 0..2", "- at 1; + at 3, 5"]), min_size=6, max_size=6
    )
)
def test_a_table_survives_the_round_trip(cells):
    rows = [["+", "0"], cells[:2], cells[2:4], cells[4:]]
    table = pd.DataFrame(rows, ["a", "b-c", "S&P 500", "at"], ["s", "t"])
    scheme = build_scheme(shocks_from_table(table, zero="exact"), list(table.index))
    assert sign_table(scheme).to_numpy().tolist() == rows


def test_the_examples_in_the_reference_page_are_accepted(monthly):
    page = (Path(__file__).parents[3] / "docs/reference/restrictions.md").read_text("utf-8")
    kinds = page.split("## Kinds")[1].split("\n## ")[0]
    cells = [row.split("|")[2] for row in kinds.splitlines() if row.startswith("|")]
    examples = re.findall("`([^`]+)`", " ".join(cells))
    assert len(examples) > 15
    variables = ["gdp", "cpi", "tbill", "investment"]
    sample = dataclasses.replace(
        monthly(), instruments=monthly().series[["a"]].set_axis(["surprise"], axis=1)
    )
    for text in examples:
        scheme = build_scheme({"s": text, "demand": "gdp > 0"}, variables, sample)
        assert scheme.lines[0].text == text
