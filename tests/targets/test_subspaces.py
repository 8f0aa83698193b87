"""Recursive shocks, instruments and maximal shares, against plain NumPy and statsmodels."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import jsvar
from jsvar.runs.model import read_model
from jsvar.runs.spec import Spec
from tests import reference
from tests.samplers import support

a, b, c, d = range(4)
slow = pytest.mark.slow


@functools.cache
def instrumented():
    """Four series, and two instruments that start late, one of them with gaps."""
    frame, rng = support.series(4, 120), np.random.default_rng(5)
    x, y = reference.regression(frame, support.LAGS)
    residuals = y - x @ np.linalg.lstsq(x, y)[0]
    z = residuals @ [[1, 0], [0.5, -0.3], [0, 1], [0, 0.2]] + rng.standard_normal((len(y), 2))
    z[:20], z[40:60:3, 1] = np.nan, np.nan
    frame[["z1", "z2"]] = np.vstack([np.full((support.LAGS, 2), np.nan), 3 + z * [1, 50]])
    return frame, jsvar.fit(frame, support.LAGS, prior="flat", instruments=["z1", "z2"])


def plain_forms(count, seed=0):
    rng = np.random.default_rng(seed)
    sigma, coefficients = reference.Flat(instrumented()[0].iloc[:, :4], support.LAGS).draw(
        rng, count
    )
    return rng, reference.Structures(coefficients, np.linalg.cholesky(sigma))


def instrument_axes(rng, recursive, names, r):
    frame = instrumented()[0]
    x, y = reference.regression(frame.iloc[:, :4], support.LAGS)
    z = frame[names].to_numpy()[support.LAGS :]
    seen = np.isfinite(z).all(axis=1)
    z = z[seen] - z[seen].mean(axis=0)
    m = (y[seen] - x[seen] @ recursive.coefficients)[..., None] * z[:, None]
    xi, mean = rng.standard_normal((len(m), len(z), 1, 1)), m.mean(axis=1, keepdims=True)
    g = np.linalg.solve(recursive.impact, (mean + (m - mean) * xi).mean(axis=1))
    root = np.linalg.inv(linalg.sqrtm(np.atleast_2d(np.cov(z.T))))
    axes = np.linalg.svd(g @ root)[0][..., :r]
    return axes * np.sign(axes.mT @ g[..., :1]).mT


def uniform_within(rng, axes):
    """A uniform basis of their span, and one of its complement."""
    count, n, r = axes.shape
    rest = np.linalg.qr(axes, mode="complete")[0][..., r:]
    return axes @ reference.haar(rng, count, r), rest @ reference.haar(rng, count, n - r)


def assert_like(shocks, plain, posterior=None):
    """The named columns' responses and squared impacts."""
    sampler = support.build(posterior or instrumented()[1], shocks, "auto")
    drawn, weights = support.draw(sampler, 3)
    assert min(len(plain), support.kish(weights)) > 800
    named = (
        reference.Structures(x.coefficients, x.impact[..., : len(shocks)]) for x in (drawn, plain)
    )
    support.assert_agree(support.moments(next(named), weights), support.moments(next(named)))
    return sampler, drawn[weights > 0]


def test_a_recursive_scheme_is_the_cholesky_factor_in_every_draw():
    shocks = {name: [f"cholesky({name})"] for name in "cadb"}
    result = jsvar.identify(instrumented()[1], shocks, draws=2000, horizon=0)
    factors = np.linalg.cholesky(result.sigma.values)
    np.testing.assert_allclose(result.impact.sel(shock=list("abcd")), factors, rtol=0, atol=1e-12)
    assert result.summary["ess"] == 2000 and result.summary["log10_probability"] is None
    assert not result.summary["warnings"] and not result.summary["seconds"]["compile"] > 0.01
    support.assert_agree(
        reference.estimate(factors), reference.estimate(plain_forms(20_000)[1].impact)
    )


def test_cholesky_matches_statsmodels_at_fixed_parameters():
    from statsmodels.tsa.api import VAR

    theirs = VAR(support.series(3, 80).to_numpy()).fit(2)
    pool = jsvar.from_draws([theirs.sigma_u], [theirs.params], variables=list("abc"))
    ours = jsvar.identify(pool, {name: [f"cholesky({name})"] for name in "abc"}, draws=1, horizon=8)
    np.testing.assert_allclose(ours.irf[0], theirs.irf(8).orth_irfs, rtol=0, atol=1e-12)


@slow
def test_a_block_and_a_filtered_line_beside_a_free_shock():
    shocks = {
        "s": ["cholesky(b, c)", "b > 0", "d > 0 at 1"],
        "t": ["cholesky(a)", "d > 0"],
        "u": ["d > 0"],
    }
    rng, recursive = plain_forms(60_000)
    q = np.zeros((len(recursive), 4, 4))
    q[:, 1:3, [0, 3]], q[:, a, 1], q[:, d, 2] = reference.haar(rng, len(q), 2), 1, 1
    x = reference.Structures(recursive.coefficients, recursive.impact @ q)
    passed = x[(x.impact[:, b, 0] > 0) & (x.at(1)[:, d, 0] > 0) & (x.impact[:, d, 1] > 0)]
    sampler, drawn = assert_like(shocks, passed)
    assert (
        np.abs(drawn.impact[:, a, [0, 2, 3]]).max() < 1e-12
    )  # the unnamed shock is the block's other
    assert not support.assert_same_candidates(sampler).kernels


def test_an_instrument_beside_a_sign_shock():
    shocks = {"t": ["b > 0", "c < 0 at 0..1"], "s": ["instrument(z1)", "d > 0"]}
    rng, recursive = plain_forms(40_000)
    axes = instrument_axes(rng, recursive, ["z1"], 1)
    rest = uniform_within(rng, axes)[1]
    x = reference.Structures(
        recursive.coefficients, recursive.impact @ np.dstack([rest[..., :1], axes])
    )
    signs = (
        (x.impact[:, b, 0] > 0) & (x.path(1)[:, :, c, 0] < 0).all(axis=1) & (x.impact[:, d, 1] > 0)
    )
    sampler, _ = assert_like(shocks, x[signs])
    assert not support.assert_same_candidates(sampler).kernels


@slow
@pytest.mark.parametrize("r", [1, 2])
def test_several_instruments_with_correlations(r):
    shocks = {"s": ["instrument(z1, z2)", "corr(z1) > 0.2", "corr(z1) > corr(t.z1)"]}
    shocks |= {"t": ["instrument(z2, z1)", "corr(z2) > 0"]}
    rng, recursive = plain_forms(30_000)
    axes = instrument_axes(rng, recursive, ["z1", "z2"], r)
    if r == 1:
        plain = reference.Structures(recursive.coefficients, recursive.impact @ axes)
        assert_like({"s": ["instrument(z1, z2)"]}, plain)
        return
    x = reference.Structures(
        recursive.coefficients, recursive.impact @ np.dstack(uniform_within(rng, axes))
    )
    frame = instrumented()[0]
    values = x.shocks(frame.iloc[:, :4], np.arange(support.LAGS, len(frame)))

    def corr(name):
        z = frame[name].to_numpy()[support.LAGS :]
        return np.nanmean(values.mT * (z - np.nanmean(z)), axis=2) / np.nanstd(z)

    one, two = corr("z1"), corr("z2")
    assert_like(shocks, x[(one[:, 0] > 0.2) & (one[:, 0] > one[:, 1]) & (two[:, 1] > 0)])


def best_share(recursive, variable, horizons, held):
    """One draw's leading eigenvector, within the null space of `held`."""
    rows = recursive.path(max(horizons))[0, :, variable]
    m = sum(rows[: h + 1].T @ rows[: h + 1] / (rows[: h + 1] ** 2).sum() for h in horizons)
    free = linalg.null_space(held)
    q = free @ np.linalg.eigh(free.T @ m @ free)[1][:, -1]
    return q * np.sign(rows[-1] @ q)


@pytest.mark.parametrize("zero", ["d = 0", pytest.param("longrun(d) = 0", marks=slow)])
def test_each_maxshare_is_within_its_zeros_and_off_earlier_subspaces(zero):
    shocks = {"first": ["maxshare(c) at 2..5", zero], "fixed": ["cholesky(a)"]}
    shocks["second"] = ["maxshare(b) at 3", "b < 0"]
    result = jsvar.identify(instrumented()[1], shocks, draws=30, horizon=0)
    for coefficients, sigma, impact in zip(
        *(x.values for x in (result.coefficients, result.sigma, result.impact)), strict=True
    ):
        recursive = reference.Structures(coefficients[None], np.linalg.cholesky(sigma)[None])
        row = (recursive.impact if zero == "d = 0" else recursive.longrun())[0, d]
        first = best_share(recursive, c, range(2, 6), [np.eye(4)[a], row])
        second = best_share(recursive, b, [3], [np.eye(4)[a], first])
        second *= -np.sign(recursive.impact[0, b] @ second)
        expected = recursive.impact[0] @ np.column_stack([first, np.eye(4)[a], second])
        np.testing.assert_allclose(impact, expected, rtol=0, atol=1e-8)
    assert result.summary["candidates"] < 64  # so no subspace carries a weight


def test_a_cumulated_maxshare_is_that_of_the_same_var_in_levels():
    """With b the level, y = D(L) levels, so the levels' lag polynomial is A(L) D(L)."""
    shocks = {"s": ["maxshare(cum(b)) at 2..6"], "t": ["maxshare(b) at 2..6"]}
    result = jsvar.identify(instrumented()[1], shocks, draws=1, horizon=6)
    slopes = result.coefficients.values[0, 1:].reshape(support.LAGS, 4, 4)
    polynomial, only = np.stack([-np.eye(4), *slopes, np.zeros((4, 4))]), np.diag([0, 1, 0, 0])
    rows = np.vstack([np.zeros(4), *(polynomial[1:] - only @ polynomial[:-1])])
    levels = jsvar.from_draws(result.sigma.values, [rows], variables=list("abcd"))
    expected = jsvar.identify(levels, {"s": ["maxshare(b) at 2..6"]}, draws=1, horizon=6).irf
    found = result.responses(shocks="s", cumulate="b", draws=True)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    plain = jsvar.identify(instrumented()[1], {"s": shocks["t"]}, draws=1).impact
    assert np.abs(plain.values - expected.values[:, 0]).max() > 0.01


@slow
def test_other_zeros_have_their_weight_without_the_jacobian():
    rng, recursive = plain_forms(20_000)
    row = recursive.at(1)[:, b, 1:]
    free = np.linalg.qr(row[..., None], mode="complete")[0][..., 1:] @ reference.haar(
        rng, len(row), 2
    )
    columns = recursive.impact[..., 1:] @ free[..., :1]
    plain = np.dstack([recursive.impact[..., :1], columns * np.sign(columns[:, None, d])])
    shocks = {"s": ["cholesky(a)"], "t": ["b = 0 at 1", "d > 0"]}
    drawn, weights = support.draw(support.build(instrumented()[1], shocks, "auto"), 3)
    expected = reference.estimate(plain[:, 1:], 1 / np.linalg.norm(row, axis=1))
    support.assert_agree(reference.estimate(drawn.impact[:, 1:, :2], weights), expected)


@slow
def test_the_smc_sampler_keeps_to_the_subspaces():
    shocks = {
        "s": ["instrument(z1)", "contribution(a) is largest in 1999Q1"],
        "t": ["b > 0", "fevd(b) > 0.3 at 1"],
    }
    rng, recursive = plain_forms(40_000)
    axes = instrument_axes(rng, recursive, ["z1"], 1)
    x = reference.Structures(
        recursive.coefficients, recursive.impact @ np.dstack([axes, uniform_within(rng, axes)[1]])
    )

    def story(x, values):
        return reference.is_largest(x.contributions(values), a, 0)

    x = x[(x.impact[:, b, 1] > 0) & (x.fevd(1)[:, b, 1] > 0.3)]
    x = x[story(x, x.shocks(instrumented()[0].iloc[:, :4], [36]))][:4000]
    omega = reference.omega(rng, x, story, periods=1, trials=1500)
    drawn, weights = support.draw(support.build(instrumented()[1], shocks, "auto"), 3)
    assert len(x) > 500
    support.assert_agree(support.moments(drawn, weights), support.moments(x, 1 / omega))


def test_turned_posteriors_lower_for_cuda():
    shocks = {"s": ["instrument(z1, z2)"], "t": ["maxshare(b) at 4", "c = 0"], "u": ["a > 0"]}
    support.assert_lowers(
        support.full, support.build(instrumented()[1], shocks, "auto"), support.keys(64)
    )


def test_instruments_are_stored_and_their_strength_is_statsmodels_s(tmp_path):
    import statsmodels.api as sm

    frame, posterior = instrumented()
    jsvar.identify(posterior, {"s": ["instrument(z2)"]}, draws=200).save(tmp_path)
    result = jsvar.load(tmp_path)
    pd.testing.assert_frame_equal(result._draws.sample.instruments, frame[["z1", "z2"]])
    assert list(result.probability(["corr(z2) > 0.2", "corr(z2) > 0.99"])["probability"][:2]) == [
        1,
        0,
    ]
    x, y = reference.regression(frame.iloc[:, :4], support.LAGS)
    residual, z = (y - x @ np.linalg.lstsq(x, y)[0])[:, c], frame["z2"].to_numpy()[support.LAGS :]
    stage = sm.OLS(residual, sm.add_constant(z), missing="drop")
    figures = {"f": stage.fit().fvalue, "robust_f": stage.fit(cov_type="HC1").fvalue}
    expected = {"periods": stage.nobs, "variable": "c", **figures}
    assert result.summary["instruments"]["z2"] == pytest.approx(expected)
    assert "robust F" in repr(result)


def test_a_weak_instrument_warns():
    truth = jsvar.simulate(0, 3, lags=1, instrument=0.02)
    with pytest.warns(UserWarning, match='"z" is weak'):
        jsvar.identify(
            jsvar.fit(truth.data, 1, instruments=["z"]), {"s": ["instrument(z)"]}, draws=50
        )


def test_an_instrument_in_its_own_file_cuts_nothing_and_its_run_resumes(config, command):
    dates, rng = pd.period_range("1995Q1", "2012Q4", freq="Q")[::2], np.random.default_rng(0)
    pd.DataFrame({"date": dates, "z": rng.normal(size=len(dates))}).to_csv(
        config.with_name("z.csv"), index=False
    )
    text = config.read_text().replace('"us_macro.csv"', '["us_macro.csv", "z.csv"]')
    text = text.replace("[model]", '[model]\nprior = "asymmetric"\ninstruments = ["z"]').replace(
        '["gdp > 0", "prices < 0"]', '["instrument(z)"]'
    )
    config.write_text(text)
    status, printed, _ = command("check", config)
    assert status == 0 and "1985Q3 to 2009Q3" in printed and "instrument z: 30 periods" in printed
    with pytest.warns(UserWarning, match="weak"):
        jsvar.run(config, config.parent / "out", draws=50)
        resumed, fresh = (
            jsvar.run(config, config.parent / "out", draws=300),
            jsvar.run(config, draws=300),
        )
    np.testing.assert_array_equal(resumed.irf, fresh.irf)
    assert len(resumed.summary["warnings"]) == 1
    assert command("report", config.parent / "out")[0] == 0
    assert "robust F" in (config.parent / "out" / "report.html").read_text()


@pytest.mark.parametrize(
    ("shocks", "said"),
    [
        ({"s": ["instrument(z1)"], "t": ["instrument(z2)"]}, "List the instruments together"),
        ({"s": ["instrument(z1)"], "t": ["cholesky(a)"]}, "in zeros, or use corr"),
        ({"s": ["cholesky(a, b)"], "t": ["cholesky(b)"]}, "share no variable"),
        ({"s": ["cholesky(a)", "maxshare(a) at 3"]}, "at most one of cholesky"),
        (dict.fromkeys("stu", ["cholesky(a, b)"]), "3 shocks are more than this block of 2"),
        (dict.fromkeys("st", ["instrument(z1)"]), "more than this block of 1"),
        (dict.fromkeys("st", ["maxshare(a) at 1"]), "its own variable or horizons"),
        ({"s": ["cholesky(a, b, c, d)"], "t": ["a > 0"]}, "take 4 of the 4 dimensions"),
        ({"s": ["cholesky(b)", "a = 0"]}, "the subspace restrictions fix this shock"),
        ({"s": ["cholesky(b)", "a > 0"]}, "subspace restrictions force to zero"),
        ({"s": ["cholesky(a)"], "t": ["a = 0", "b > 0"]}, "already imply"),
        ({"s": ["cholesky(a)"], "t": ["maxshare(a) at 0"]}, "no share to maximise"),
        ({"s": ["maxshare(a) at 0..2", "a = 0 at 2"]}, "can't fix the shock's sign"),
        ({"s": ["maxshare(a)"]}, "its horizons"),
        ({"s": ["maxshare(longrun(a)) at 4"]}, "or the level of one in differences"),
        ({"s": ["cholesky(a) > 0"]}, "stands alone"),
        ({"s": ["cholesky(a, a)"]}, "listed twice"),
        ({"s": ["chol(a)"]}, 'Did you mean "cholesky"'),
        ({"s": ["instrument(a)"]}, "is not an instrument"),
        ({"s": ["instrument(z)"]}, 'no instrument "z"'),
        ({"s": ["z1 > 0"]}, "has no response"),
        ({"s": ["corr(z1) > 10"]}, "between -1 and 1"),
        ({"s": ["corr(z1) = 0"]}, "a correlation takes"),
        ({"s": ["corr(z1) > 0 at 2"]}, "correlations have no horizon"),
    ],
)
def test_a_bad_scheme_gets_one_message(shocks, said):
    with pytest.raises(jsvar.InputError, match=said):
        jsvar.identify(instrumented()[1], shocks, draws=10)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (np.full(120, 2.0), "is constant"),
        (np.r_[np.arange(7.0), [np.nan] * 113], "in 5 periods"),
        (np.full(120, np.nan), "in 0 periods"),
    ],
)
def test_a_useless_instrument_is_refused(values, said):
    with pytest.raises(jsvar.InputError, match=said):
        jsvar.fit(support.series(4, 120).assign(z=values), 2, instruments=["z"])


@pytest.mark.parametrize("method", ["rwz", "cmy", "read"])
def test_other_methods_refuse_subspace_restrictions(method):
    with pytest.raises(jsvar.InputError, match="can't take cholesky, instrument or maxshare"):
        jsvar.identify(instrumented()[1], {"s": ["cholesky(a)"]}, method=method)


def test_a_zero_that_an_earlier_maxshare_implies_changes_nothing():
    first = {"t": ["maxshare(b) at 0"]}
    plain, spelt = (
        jsvar.identify(instrumented()[1], first | {"s": ["maxshare(b) at 3", *zero]}, draws=20).irf
        for zero in ([], ["b = 0"])
    )
    np.testing.assert_allclose(spelt, plain, rtol=0, atol=1e-9)


def test_a_maxshare_whose_last_response_has_no_steady_sign_warns():
    posterior = jsvar.fit(jsvar.simulate(1, 3, lags=2).data, 2, prior="asymmetric")
    with pytest.warns(UserWarning, match="points the opposite way"):
        jsvar.identify(posterior, {"s": ["maxshare(y1) at 0..40"]}, draws=300)
    signed = jsvar.identify(posterior, {"s": ["maxshare(y1) at 0..40", "y1 > 0"]}, draws=300)
    assert not signed.summary["warnings"]


def test_check_refuses_a_sign_that_a_subspace_holds_at_zero(config, command):
    config.write_text(config.read_text().replace('"prices < 0"', '"cholesky(prices)"'))
    status, _, error = command("check", config)
    assert status == 2 and "subspace restrictions force to zero" in error


def test_figures_of_an_instrument_that_can_t_be_averaged_are_counted(config, command):
    months = pd.period_range("1990-01", "1999-12", freq="M")
    values = np.where(np.arange(120) % 6, np.random.default_rng(0).normal(size=120), np.nan)
    pd.DataFrame({"date": months, "z": values}).to_csv(config.with_name("z.csv"), index=False)
    text = config.read_text().replace(
        '"us_macro.csv"', '["us_macro.csv", "z.csv"]\nfrequency = "quarterly"'
    )
    config.write_text(text.replace("[model]", '[model]\ninstruments = ["z"]'))
    assert "not observed in 20 of the 40 periods" in command("check", config)[1]


def test_a_daily_instrument_s_gaps_are_no_holidays(config):
    days, rng = pd.bdate_range("2020-01-01", periods=200), np.random.default_rng(0)
    pd.DataFrame(rng.normal(size=(200, 2)), days, ["a", "b"]).to_csv(
        config.with_name("x.csv"), index_label="date"
    )
    sparse = pd.Series(rng.normal(size=200), days).drop(days[3::17])
    sparse.to_frame("z").to_csv(config.with_name("z.csv"), index_label="date")
    config.write_text(
        'data.path = ["x.csv", "z.csv"]\nmodel = { lags = 1, instruments = ["z"] }\n'
        'shocks.s = ["a > 0"]'
    )
    sample = read_model(Spec.of(config)).sample
    assert len(sample.series) == 200 and sample.instruments["z"].count() == len(sparse)


@pytest.mark.parametrize("lines", [["b = 0", "c > 0"], ["b = 0 at 3", "c > 0"]])
def test_rounding_does_not_turn_the_other_shocks_coordinates(lines):
    """A zero on the first variable, or at the last horizon, leaves a sign to be taken from 0."""
    frame = instrumented()[0][["b", "a", "c", "d"]]
    shocks = {"s": ["maxshare(b) at 0..3", *lines], "t": ["d > 0"]}
    support.assert_same_candidates(support.build(jsvar.fit(frame, 2, prior="flat"), shocks, "auto"))
