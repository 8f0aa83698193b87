import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsvar.io.readers.numbers import read_number
from jsvar.support.errors import InputError


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_digit_survives(value):
    assert read_number(repr(value)) == value
    assert read_number(repr(value).replace(".", ","), ",") == value


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "\u202f,", "'.", "’."]))
def test_thousands_marks(cents, marks):
    written = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(written, marks[1]) == cents / 100


@pytest.mark.parametrize(
    "cell",
    ["−1.5", "(1.5)", "1.5-", "-$1.50", "$-1.5", "-1.5 %", "-1.5 p", "-1.5*", "-15D-1", '="-1.5"'],
)
def test_signs_units_and_flags(cell):
    assert read_number(cell) == -1.5


@pytest.mark.parametrize(
    "cell",
    ["1,5", "1.2.3", "12,34.5", "0,123", "1_000", "inf", "1e999", "--1", "5 bn", "1²", "<1", "1 2"],
)
def test_what_is_not_a_number(cell):
    assert read_number(cell) is None


@pytest.mark.parametrize("cell", ["", " ", ".", "NA", "n/a", "#N/A", "..", ":", "—", "NaN", None])
def test_marks_for_a_missing_value(cell):
    assert math.isnan(read_number(cell))


def test_an_open_mark_is_settled_by_another_cell_or_the_key(read):
    content = "date;x;y\n2000;1.234;{}\n2001;2.345;7\n2002;3.456;8\n"
    assert read(content.format("6,5")).frame["x"].iloc[0] == 1234
    assert read(content.format("6.5")).frame["x"].iloc[0] == 1.234
    with pytest.raises(InputError, match='"1.234" may have .* decimal = ","'):
        read(content.format("6"))
    assert read(content.format("6"), decimal=",").frame["x"].iloc[0] == 1234


def test_one_stray_comma_does_not_turn_decimals_into_thousands(read):
    with pytest.raises(
        InputError, match='row 3: "x" is "2,5" in 2001, but the decimal mark is "."'
    ):
        read('date,x\n2000,1.234\n2001,"2,5"\n2002,3.456\n')


def test_a_number_that_may_mark_a_missing_value(read, text, frame):
    content = text.replace(str(frame["gdp"].iloc[0]), "-999")
    with pytest.raises(InputError, match=r"missing = \[-999\] if it is one"):
        read(content)
    assert read(content, missing=[-999]).frame.equals(frame[1:])
    assert read(content, missing=[]).frame["gdp"].iloc[0] == -999
    assert read(content.replace("-999", "k.A."), missing=["k.a."]).frame.equals(frame[1:])
