"""A foreign block, a list of lags, and no constant."""

import numpy as np
import pandas as pd
import pytest

import jsvar
from tests import reference
from tests.posteriors.test_priors import PAIR, summaries
from tests.samplers import support

FRAME = support.series(4, rows=60) * [1, 10, 0.1, 2] + [5, -20, 1, 0]
OPEN = jsvar.fit(FRAME, 2, foreign=["a", "b"], shrinkage=PAIR)


def test_the_foreign_block_has_the_posterior_of_its_own_var():
    whole, own = (
        p._fitted.distribution for p in (OPEN, jsvar.fit(FRAME[["a", "b"]], 2, shrinkage=PAIR))
    )
    kept = [0, 1, 4, 5, 8]  # the foreign lags, and the intercept
    np.testing.assert_allclose(whole.rate[:2], own.rate)
    np.testing.assert_allclose(whole.beta_mean[:2, kept], own.beta_mean, rtol=1e-9)
    np.testing.assert_allclose(whole.alpha_mean[:2, :2], own.alpha_mean, rtol=1e-9)
    roots = whole.beta_root[:2][..., kept], own.beta_root
    np.testing.assert_allclose(*(root.mT @ root for root in roots), rtol=1e-8)


@pytest.mark.slow
def test_the_evidence_and_the_draws_with_a_foreign_block():
    plain = reference.Asymmetric(FRAME, 2, **PAIR, foreign=2)
    assert OPEN.log_marginal_likelihood == pytest.approx(plain.evidence, abs=1e-6)
    drawn, _ = support.draw(support.build(OPEN, {"s": ["a > 0"]}, "rwz"), 8)
    assert not drawn.coefficients[:, [3, 4, 7, 8], :2].any()
    sigma, coefficients = plain.draw(np.random.default_rng(0), len(drawn))
    coefficients[:, [3, 4, 7, 8], :2] = 0
    centre = coefficients.mean(axis=0)
    support.assert_agree(
        summaries(drawn.impact @ drawn.impact.mT, drawn.coefficients, centre),
        summaries(sigma, coefficients, centre),
    )


def test_the_shrinkage_maximises_the_evidence_with_a_foreign_block():
    best = jsvar.fit(FRAME, 2, foreign=["b", "a"], random_walk="none")
    for key, factor in [("own", 0.98), ("own", 1.02), ("cross", 0.98), ("cross", 1.02)]:
        moved = best.shrinkage | {key: best.shrinkage[key] * factor}
        other = reference.Asymmetric(FRAME, 2, **moved, random_walk=[], foreign=2)
        assert other.evidence < best.log_marginal_likelihood


@pytest.mark.filterwarnings("ignore:The weight that zero")
@pytest.mark.parametrize(
    "lines", [["cholesky(c)"], ["a, b = 0 at 0..6", "longrun(a) = 0", "c > 0 at 0..1"]]
)
def test_a_domestic_shock_never_moves_the_foreign_block(lines, tmp_path):
    result = jsvar.identify(OPEN, {"home": lines}, draws=50, horizon=40)
    abroad, home = np.split(np.abs(result.irf.values), 2, axis=2)
    assert abroad.max() <= (1e-13 if len(lines) > 1 else 0) < home[:, 3].min()
    assert jsvar.load(result.save(tmp_path))._draws.sample.foreign == 2


@pytest.mark.parametrize(
    ("shocks", "message"),
    [
        ({"s": ["cholesky(c)", "a > 0 at 2"]}, "so it never does"),
        ({"s": ["a, b = 0", "fevd(b) > 0.1 at 4"]}, "so it never does"),
        ({"s": ["a, b = 0", "contribution(a) is largest in 1995Q1..1995Q3"]}, "so it never does"),
        ({"f": ["cholesky(a, b)", "a > 0"], "s": ["c > 0", "b < 0 at 1"]}, "so it never does"),
        ({"s": ["a, b = 0", "c > 0", "c / a > 1 at 2"]}, "so it never does"),
        ({"s": ["a, b = 0", "maxshare(a) at 0..4"]}, "so it never does"),
        ({"s": ["a = 0 at 0..2", "c > 0"]}, "2 foreign variables bears no more zeros"),
    ],
)
def test_what_a_foreign_block_rules_out_is_refused(shocks, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.identify(OPEN, shocks)


def second_order(seed, rows=300):
    rng, y = np.random.default_rng(seed), [np.zeros(3), np.zeros(3)]
    for _ in range(rows):
        y.append(0.5 + 0.9 * y[-1] - 0.4 * y[-2] + 0.1 * y[-2][::-1] + rng.standard_normal(3))
    return pd.DataFrame(y[2:], pd.period_range("1950Q1", periods=rows, freq="Q"), list("abc"))


@pytest.mark.parametrize("prior", ["asymmetric", "minnesota", "glp"])
@pytest.mark.parametrize("units", [1e-4, 1, 1e4, [1e3, 1, 1e-3]])
def test_a_list_of_lags_finds_a_var_of_order_two_in_any_units(prior, units):
    assert jsvar.fit(second_order(0) * units, [1, 2, 4, 12], prior=prior).lags == 2


def test_lags_are_compared_on_one_sample_and_the_winner_takes_all_its_rows():
    frame, settings = second_order(1), {"exclude": ["1951Q1", "1980"], "shrinkage": PAIR}
    chosen, alone = (jsvar.fit(frame, lags, **settings)._fitted for lags in ([8, 2, 1], 2))
    np.testing.assert_array_equal(chosen.sample.used, alone.sample.used)
    assert chosen.log_marginal_likelihood == alone.log_marginal_likelihood
    by_lags, scale = (
        jsvar.fit(frame, range(1, 7), shrinkage=PAIR)._fitted.evidence_by_lags,
        reference.ar_variances(frame, 6),
    )
    plain = {
        str(p): reference.Asymmetric(frame[6 - p :], p, **PAIR, scale=scale).evidence
        for p in range(1, 7)
    }
    assert by_lags == pytest.approx(plain, abs=1e-8)


@pytest.mark.parametrize(
    ("prior", "settings"),
    [
        ("asymmetric", PAIR),
        ("minnesota", {"shrinkage": 0.1, "sum_of_coefficients": 2, "single_unit_root": 0.5}),
    ],
)
def test_no_constant_is_the_limit_of_a_tight_intercept(prior, settings):
    given = {"shrinkage": PAIR} if prior == "asymmetric" else settings
    posterior = jsvar.fit(FRAME, 2, prior=prior, constant=False, **given)
    plain = getattr(reference, prior.title())(FRAME, 2, **settings, intercept=1e-22)
    assert posterior.log_marginal_likelihood == pytest.approx(plain.evidence, abs=1e-6)
    result = jsvar.identify(posterior, {"s": ["a > 0"]}, draws=4000)
    assert not result.coefficients.sel(regressor="intercept").any()
    expected = reference.estimate(plain.draw(np.random.default_rng(0), 20_000)[1][:, 1:])
    support.assert_agree(reference.estimate(result.coefficients.values[:, 1:]), expected)


def test_the_flat_prior_without_a_constant_is_least_squares_through_the_origin():
    x, y = reference.regression(FRAME, 2)
    mean = jsvar.fit(FRAME, 2, prior="flat", constant=False)._fitted.distribution.mean()
    np.testing.assert_allclose(mean.coefficients[1:], np.linalg.lstsq(x[:, 1:], y)[0], atol=1e-9)
    assert not mean.coefficients[0].any()


def test_without_a_constant_a_regressor_may_be_one():
    model = {"shrinkage": PAIR, "exogenous": ["one"], "constant": False}
    found, usual = jsvar.fit(FRAME.assign(one=1.0), 2, **model), jsvar.fit(FRAME, 2, shrinkage=PAIR)
    assert found.log_marginal_likelihood == pytest.approx(usual.log_marginal_likelihood)
    with pytest.warns(UserWarning, match="first season has no intercept"):
        jsvar.fit(FRAME, 2, shrinkage=PAIR, seasonal=True, constant=False)


@pytest.mark.parametrize(
    ("lags", "settings", "message"),
    [
        (2, {"foreign": ["a", "c"]}, 'must come first, but "c" comes after "b"'),
        (2, {"foreign": list("abcd")}, "lists every variable"),
        (2, {"foreign": ["a", "a"]}, "twice"),
        (2, {"foreign": ["z"]}, 'no variable "z"'),
        (2, {"foreign": 2}, "must be a list"),
        (2, {"foreign": ["a"], "prior": "glp"}, 'takes no foreign. Remove it, or use "asymmetric"'),
        (2, {"constant": "no"}, "constant must be true or false"),
        (2, {"stable": 1}, "stable must be true or false"),
        ([], {}, "empty list"),
        ([1, 2.5], {}, "Each of lags must be a whole number"),
        ([[1], [2, 3]], {}, "Each of lags must be a whole number"),
        ([1, 58], {}, "too few rows"),
        ([1, 2], {"prior": "flat"}, "no evidence to choose the lags by"),
    ],
)
def test_bad_settings_get_one_message(lags, settings, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.fit(FRAME, lags, **settings)
