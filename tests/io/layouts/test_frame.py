import numpy as np
import pandas as pd
import pytest

from jsvar.data import as_table
from jsvar.support.errors import InputError

FORMS = {
    "periods": lambda f: f,
    "first days": lambda f: f.to_timestamp(),
    "last days": lambda f: f.to_timestamp(how="end"),
    "time zone": lambda f: f.to_timestamp().tz_localize("Asia/Tokyo"),
    "strings": lambda f: f.set_axis(f.index.astype(str)),
    "period column": lambda f: f.reset_index(),
    "date column": lambda f: f.assign(when=f.index.to_timestamp().date).reset_index(drop=True),
    "year and quarter": lambda f: f.assign(
        year=f.index.year * 1.0, quarter=f.index.quarter * 1.0
    ).reset_index(drop=True),
    "year beside periods": lambda f: f.assign(year=f.index.year, quarter=f.index.quarter),
    "two levels": lambda f: f.set_index([f.index.year, f.index.quarter]),
    "newest first": lambda f: f[::-1],
    "shuffled": lambda f: f.reset_index().sample(frac=1, random_state=0),
    "nullable": lambda f: f.convert_dtypes(),
    "text": lambda f: f.astype(str),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_table(frame, form):
    given = FORMS[form](frame)
    before = given.copy()
    pd.testing.assert_frame_equal(as_table(given).frame, frame, check_exact=True)
    assert given.equals(before)


def test_years_fiscal_quarters_and_no_dates(frame):
    assert str(as_table(frame.set_axis(range(1960, 2000))).frame.index[0]) == "1960"
    fiscal = pd.period_range("1990Q1", periods=40, freq="Q-MAR")
    assert as_table(frame.set_axis(fiscal)).frame.index.equals(fiscal)
    plain = as_table(pd.DataFrame(frame.to_numpy())).frame
    assert list(plain) == ["0", "1", "2"]
    assert list(plain.index) == list(range(1, 41))


def test_short_names_are_series(frame):
    frame.columns = ["y", "m", "q"]
    assert as_table(frame).frame.equals(frame)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.to_numpy(), "must be a pandas DataFrame"),
        (lambda f: f[:0], "no rows"),
        (lambda f: f[[]], "no series"),
        (lambda f: f.assign(area="US"), '"area" is "US" in 1990Q1'),
        (lambda f: f.assign(cpi=np.inf), '"cpi" is "inf" in 1990Q1'),
        (lambda f: f.assign(cpi=1j), "not a finite number"),
        (lambda f: f.assign(cpi=f["cpi"].where(f.index != "1994Q2")), '"cpi" is empty in 1994Q2'),
        (lambda f: f.drop(f.index[5]), "no row for 1991Q2"),
        (lambda f: pd.concat([f, f[5:6]]), "1991Q2 is repeated"),
        (lambda f: f.set_axis(["a", "b", "a"], axis=1), '2 columns are named "a"'),
        (lambda f: f.reset_index(drop=True).drop(7), "jumps from 6 to 8"),
        (lambda f: f.set_axis([f"wave {i}" for i in range(40)]), 'can\'t read "wave 0"'),
        (lambda f: f.set_axis(f.index.where(f.index != "1990Q3")), "row 3: can't read"),
    ],
)
def test_refusals(frame, change, message):
    with pytest.raises(InputError, match=message):
        as_table(change(frame))
