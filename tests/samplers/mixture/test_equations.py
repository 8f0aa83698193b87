"""The posterior of structural equations, against quadrature and an independent sampler."""

import functools
import json
import types

import jax
import numpy as np
import pytest
from scipy import special, stats

import jsvar
from jsvar.backend.precision import float64
from jsvar.engine import stages
from jsvar.samplers.mixture import tuning
from tests import reference
from tests.samplers import support

FRAME = support.series(2, 70, seed=3)
LAGS, KAPPA, SHRINKAGE, INTERCEPT, PERSISTENCE, EARLY, WEIGHT = 2, 1.5, 0.3, 20, 0.4, 22, 0.35
MODEL = {
    "kappa": KAPPA,
    "shrinkage": SHRINKAGE,
    "intercept_variance": INTERCEPT,
    "persistence": PERSISTENCE,
    "random_walk": ["b"],
    "early": {"until": str(FRAME.index[LAGS + EARLY - 1]), "weight": WEIGHT},
}
# No line fixes a sign, so det A = p - q takes both.
EQUATIONS = {
    "s": "b = q * a + 0.3 * lag(a) - q * lag(b, 2) / 2",
    "t": "b + lag(a, 2) / 5 = p * a",
    "priors": [
        "q ~ t(-0.2, 0.8, 5)",
        "p ~ normal(0.4, 0.9) < 2.5",
        "ratio = impact(s.b) / impact(s.a)",
        "p + q ~ asymmetric_t(0, 2, 4, 1)",
        "lags(t.a) ~ conjugate(-p / 2, 0.05)",
        "lag(s.b, 2) ~ conjugate(0.2, 0.3)",
    ],
}


def solved(weights, p, q):
    """log g(A) at each (p, q), and the means of B and of sqrt(d), from the normal equations."""
    values, one = FRAME.to_numpy(), np.ones_like(p)
    y, x = values[2:], np.column_stack([np.ones(len(values) - 2), values[1:-1], values[:-2]])
    own = [x[:EARLY][:, [0, 1 + i, 3 + i]] for i in range(2)]
    errors = [y[:EARLY, i] - z @ np.linalg.lstsq(z, y[:EARLY, i])[0] for i, z in enumerate(own)]
    s = np.array(errors) @ np.array(errors).T / EARLY
    m = np.r_[INTERCEPT, SHRINKAGE / np.diag(s), SHRINKAGE / 4 / np.diag(s)]
    rows = [np.column_stack([-q, one]), np.column_stack([-p, one])]
    means = [
        np.column_stack([0 * p, 0.3 * one, PERSISTENCE * one, 0 * p, -q / 2]),
        np.column_stack([0 * p, 0 * p, PERSISTENCE * one, -0.2 * one, 0 * p]),
    ]
    beliefs = [
        (np.array([0, 0, 0, 0, 1]), 0.2 * one, 0.3),
        (np.array([0, 1, 0, 1, 0]), -p / 2, 0.05),
    ]
    periods = weights.sum()
    logs, lags, sizes = periods * (np.log(np.abs(p - q)) - np.log(2 * np.pi)), [], []
    for a, mean, (pick, r, v) in zip(rows, means, beliefs, strict=True):
        k = x.T * weights @ x + np.diag(1 / m) + np.outer(pick, pick) / v
        right = a @ (y.T * weights @ x) + mean / m + np.outer(r, pick) / v
        lags.append(np.linalg.solve(k, right.T).T)
        zeta = (a @ (y.T * weights @ y) * a).sum(1) + (mean**2 / m).sum(1) + r**2 / v
        tau, shape = KAPPA * (a @ s * a).sum(1), KAPPA + periods / 2
        rate = tau + (zeta - (lags[-1] * right).sum(1)) / 2
        logs += (
            KAPPA * np.log(tau) - shape * np.log(rate) - np.linalg.slogdet(m[:, None] * k)[1] / 2
        )
        logs += special.gammaln(shape) - special.gammaln(KAPPA)
        sizes.append(np.sqrt(rate) * np.exp(special.gammaln(shape - 0.5) - special.gammaln(shape)))
    return logs, np.stack(rows, 1), np.stack(lags, 1), np.stack(sizes, 1)


def summed_up(p, q, impact, coefficients):
    """Quantities with light tails: the side of det A = 0, the parameters, B0 and the VAR."""
    parts = [p > q, np.arctan(p), np.arctan(q), impact.reshape(-1, 4), coefficients.reshape(-1, 10)]
    return np.column_stack(parts)


@functools.cache
def quadrature():
    """By the midpoint rule on 500 by 601 points, with q = tan(angle)."""
    angles = (np.arange(601) + 0.5) / 601 * np.pi - np.pi / 2
    p, q = (x.ravel() for x in np.meshgrid(2.5 - (np.arange(500) + 0.5) * 0.015, np.tan(angles)))
    lines = stats.t.logpdf(q, 5, -0.2, 0.8) + np.log1p(q**2) + stats.norm.logpdf(p, 0.4, 0.9)
    lines += stats.t.logpdf(p + q, 4, 0, 2) + stats.norm.logcdf((p + q) / 2)
    early = np.arange(len(FRAME) - LAGS) < EARLY
    prior, before = (lines + solved(w, p, q)[0] for w in (0.0 * early, WEIGHT * early))
    logs, a, lags, sizes = solved(np.where(early, WEIGHT, 1), p, q)
    impact, coefficients = np.linalg.inv(a) * sizes[:, None], np.linalg.solve(a, lags).mT
    return types.SimpleNamespace(
        evidence=special.logsumexp(lines + logs) - special.logsumexp(before),
        means=special.softmax(lines + logs) @ summed_up(p, q, impact, coefficients),
        prior=special.softmax(prior) @ np.column_stack([p > q, p, np.arctan(q)]),
    )


def posterior():
    return jsvar.fit(FRAME, LAGS, equations=EQUATIONS, **MODEL)


@pytest.fixture
def annealed(monkeypatch):
    """A proposal that is far too wide, and so must be annealed."""
    fit = tuning.fitted_mixture

    def wide(points, components, generator):
        return fit(points + generator.standard_normal(points.shape) / 2, 4, generator)

    for name, value in {"fitted_mixture": wide, "EVEN": 2, "POOR": 2, "_STEPS": (24,)}.items():
        monkeypatch.setattr(tuning, name, value)
    monkeypatch.setattr(tuning, "_FITS", ((4, 1, 1),))


def estimate(values, ess):
    found = reference.estimate(values)
    return found._replace(error=found.error * (len(values) / ess) ** 0.5)


def assert_is_the_quadrature_s(draws):
    with pytest.warns(UserWarning, match="both sides of det A = 0"):
        result = jsvar.identify(posterior(), draws=draws, horizon=1)
    exact, summary = quadrature(), result.summary
    q, p, ratio, det = result.parameters(draws=True).values.T
    np.testing.assert_allclose([ratio, det], [p, p - q], atol=1e-9)
    assert 0.1 < exact.means[0] < 0.9 and p.max() < 2.5
    values = summed_up(p, q, result.impact.values, result.coefficients.values)
    support.assert_agree(estimate(values, summary["ess"] / 1.5), exact.means)
    evidence = summary["log_marginal_likelihood"], summary["log_marginal_likelihood_se"]
    assert evidence[1] < 0.05
    support.assert_agree(reference.Estimate(*evidence), exact.evidence)
    q, p, _, det = result.parameters(prior=True, draws=True).values.T
    prior = np.column_stack([det > 0, p, np.arctan(q)])
    support.assert_agree(estimate(prior, len(p) / 1.5), exact.prior)


def test_early_rows_lag_terms_and_two_modes_agree_with_quadrature():
    assert_is_the_quadrature_s(20_000)


@pytest.mark.usefixtures("annealed", "never_tuned")
def test_annealed_draws_agree_with_quadrature():
    assert_is_the_quadrature_s(4000)


def test_the_public_sampler_is_exact_in_float32_and_lowers_for_cuda():
    built = jsvar.build_sampler(posterior())
    drawn, keys = support.full(built, support.keys(2**15)), support.keys(64)
    assert drawn.impact.dtype == np.float32
    impact, weights = np.asarray(drawn.impact, float), special.softmax(np.float64(drawn.log_weight))
    found = reference.estimate(impact[weights > 0].reshape(-1, 4), weights[weights > 0])
    support.assert_agree(found, quadrature().means[3:7])
    assert jax.eval_shape(built, keys[0]).impact.shape == (2, 2)
    support.assert_lowers(support.full, built, keys)


@pytest.mark.usefixtures("annealed")
def test_numpy_and_compiled_code_give_the_same_candidates():
    built = jsvar.build_sampler(posterior())
    assert len(support.inner(built).structural.annealing.temperatures) == 24
    assert not support.assert_same_candidates(built).kernels
    with float64():
        support.assert_lowers(stages.propose_batch, support.inner(built), support.keys(64))


def test_with_no_parameter_the_evidence_and_the_variance_are_closed_forms():
    """One variable, which makes it the natural conjugate prior."""
    y, x = FRAME["a"].to_numpy()[1:], np.column_stack([np.ones(69), FRAME["a"][:-1]])
    s = np.var(y - x @ np.linalg.lstsq(x, y)[0])
    result = jsvar.identify(jsvar.fit(FRAME[["a"]], 1, equations={"s": "a = 0"}), draws=4000)
    shape = s * (np.eye(69) + x * [100, 0.04 / s] @ x.T)
    evidence = stats.multivariate_t(x[:, 1], shape, df=4).logpdf(y)
    assert result.summary["log_marginal_likelihood"] == pytest.approx(evidence, abs=1e-8)
    rate = 2 * s + s * (y - x[:, 1]) @ np.linalg.solve(shape, y - x[:, 1]) / 2
    support.assert_agree(reference.estimate(result.sigma.values.ravel()), rate / (2 + 34.5 - 1))


@pytest.mark.parametrize("name", ["labour", "monetary"])
def test_a_published_model_agrees_with_the_reference(shared, name):
    expected = json.loads((shared / "reference" / f"{name}.json").read_text())
    result = jsvar.run(shared / "reference" / f"{name}.toml", draws=10_000)
    summary, pairs = result.summary, []
    assert not summary["warnings"] and summary["ess"] >= 9000
    error = np.hypot(summary["log_marginal_likelihood_se"], expected["log_evidence_se"])
    assert abs(summary["log_marginal_likelihood"] - expected["log_evidence"]) < 3.5 * error < 0.05
    for key in ("parameters", "prior"):
        drawn = result.parameters(key == "prior", draws=True)
        assert set(drawn["parameter"].values) == set(expected[key])
        pairs += [(drawn.sel(parameter=each).values, own) for each, own in expected[key].items()]
    for shock, by_variable in expected["responses"].items():
        for variable, path in by_variable.items():
            drawn = result.irf.sel(shock=shock, variable=variable).values
            pairs += [(drawn[:, int(horizon)], own) for horizon, own in path.items()]
    scores = []
    for values, own in pairs:
        for level, key in ((0.16, "q16"), (0.5, "q50"), (0.84, "q84")):
            low, found, high = np.quantile(values, level + np.array([-0.03, 0, 0.03]))
            ours = (high - low) / 0.06 * np.sqrt(level * (1 - level) / summary["ess"])
            scores.append((found - own[key]) / np.hypot(ours, own[f"{key}_se"]))
    assert np.abs(scores).max() < support.LIMIT and np.mean(np.square(scores)) < 1.6**2


@pytest.mark.slow
@pytest.mark.parametrize("name", ["labour", "monetary"])
def test_quantiles_vary_over_twenty_seeds_as_ess_says(shared, name):
    results = [jsvar.run(shared / "reference" / f"{name}.toml", seed=seed) for seed in range(20)]
    arrays = [
        np.hstack([each.parameters(draws=True), each.irf[:, [0, 4]].values.reshape(1000, -1)])
        for each in results
    ]
    assert 0.75 < support.spread_over_ess(arrays, results) < 1.3
    evidence, errors = np.transpose(
        [[each.summary[f"log_marginal_likelihood{end}"] for end in ("", "_se")] for each in results]
    )
    assert 0.6 < evidence.std(ddof=1) / errors.mean() < 1.5
