"""Further restrictions that reject nearly all draws of a point-identified shock."""

import re

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.restrictions import build_scheme
from jsvar.runs.rejections import on_rejections

IMPACT = np.array([[1, 0, 0], [0.8, 1, 0], [-0.8, 0.8, 1]])
SHOCKS = np.random.default_rng(0).standard_normal((300, 4))
FRAME = pd.DataFrame(SHOCKS[:, :3] @ IMPACT.T, columns=[*"abc"]).assign(z=SHOCKS[:, ::3].sum(1))


def told(**shocks):
    fitted = jsvar.fit(FRAME, 1, prior="flat", instruments=["z"])._fitted
    return on_rejections(fitted, build_scheme(shocks, fitted.variables, fitted.sample))


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"s": ["instrument(z)", "a < 0"]}, "opposite sign, 200 would.*negate the instrument"),
        ({"s": ["instrument(z)", "a > 0", "b < 0"]}, '"b < 0" fails most.*data contradict'),
        ({"s": ["cholesky(b)", "c < 0"]}, r'"cholesky\(b\)" fixes that sign'),
        ({"s": ["maxshare(a) at 0..2", "a, c > 0"]}, "data contradict"),
        ({"s": ["a, b = 0", "c > 0"], "t": ["a = 0", "b > 0", "c < 0"]}, '"t" is point-identified'),
        ({"s": ["cholesky(a)"], "t": ["cholesky(b)"], "u": ["c > 3"]}, '"u".*"c > 3"'),
        ({"s": ["cholesky(a)"], "t": ["cholesky(b)", "c < s.c"]}, '"t".*"c < s.c"'),
        ({"s": ["cholesky(a)", "contribution(a) > 9 in 100"]}, "contribution"),
    ],
)
def test_a_warning_names_the_line_and_the_sign(shocks, message):
    [warning] = told(**shocks)
    assert re.search(message, warning)


@pytest.mark.parametrize(
    "shocks",
    [
        {"s": ["instrument(z)", "a, b > 0", "a > 0 at 1"], "t": ["b > 0", "c < 0"]},
        {"s": ["maxshare(a) at 0..2", "a, b < 0"]},
        {"s": ["a, b = 0", "c < 0"], "t": ["a = 0", "b, c < 0"]},
        {"s": ["cholesky(a)"], "t": ["cholesky(b)", "c > s.c"]},
        {"s": ["cholesky(b, c)", "b > 0", "c < 0"]},
    ],
)
def test_it_is_quiet_where_all_is_well(shocks):
    assert told(**shocks) == []


def test_the_surprises_of_gertler_and_karadi_with_the_other_sign(shared):
    frame = pd.read_csv(shared / "data/clean/gertler_karadi_2015.csv", index_col=0)
    model = {"lags": 12, "prior": "flat", "instruments": ["surprise"]}
    config = {"model": model, "shocks": {"policy": ["instrument(surprise)", "treasury_1y > 0"]}}
    negated = frame.assign(surprise=-frame["surprise"])
    assert "instrument's sign" in str(jsvar.check(config, data=negated))
    with pytest.warns(UserWarning, match="instrument's sign"):
        jsvar.run(config, data=negated, draws=5)
    assert jsvar.run(config, data=frame, draws=50).summary["warnings"] == []
