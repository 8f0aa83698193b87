"""The three priors against the reference: evidence, its maximiser, and the draws."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jsvar
from jsvar.posteriors import regression
from jsvar.posteriors.conjugate import asymmetric
from tests import reference
from tests.samplers import support

# Levels far from zero and unequal units, so that no term of a prior is negligible.
FRAME = support.series(3, rows=25) * [1, 10, 0.1] + [5, -20, 1]
SCALE = [0.5, 120, 0.02]


def both(prior, lags=2, frame=FRAME, **settings):
    """The same model in jsvar and in the reference."""
    posterior = jsvar.fit(frame, lags, prior=prior, **settings)
    if "random_walk" in settings:
        walks = [] if settings["random_walk"] == "none" else settings["random_walk"]
        settings["random_walk"] = [frame.columns.get_loc(name) for name in walks]
    if "intercept_variance" in settings:
        settings["intercept"] = settings.pop("intercept_variance")
    if prior == "flat":
        return posterior, reference.Flat(frame, lags)
    settings.pop("shrinkage", None)
    if settings.pop("covariance", None):
        settings |= posterior._fitted.covariance
    if prior == "minnesota":
        return posterior, reference.Minnesota(frame, lags, posterior.shrinkage, **settings)
    return posterior, reference.Asymmetric(frame, lags, **posterior.shrinkage, **settings)


PAIR = {"own": 0.2, "cross": 0.02}
MODELS = [
    ("asymmetric", {"shrinkage": PAIR}),
    ("asymmetric", {"shrinkage": PAIR, "random_walk": ["b"], "intercept_variance": 3}),
    ("asymmetric", {"shrinkage": PAIR, "random_walk": "none", "scale": SCALE}),
    ("minnesota", {"shrinkage": 0.1}),
    ("minnesota", {"shrinkage": 0.1, "random_walk": ["a", "c"], "scale": SCALE}),
    ("minnesota", {"shrinkage": 0.1, "sum_of_coefficients": 2, "single_unit_root": 0.5}),
    ("minnesota", {"shrinkage": 0.1, "sum_of_coefficients": 2, "random_walk": ["a", "c"]}),
    ("minnesota", {"shrinkage": 0.1, "covariance": "estimated", "single_unit_root": 2}),
]


@pytest.mark.parametrize("lags", [1, 2, 6])
@pytest.mark.parametrize(("prior", "settings"), MODELS)
def test_evidence(prior, settings, lags):
    posterior, plain = both(prior, lags, **settings)
    assert posterior.log_marginal_likelihood == pytest.approx(plain.evidence, abs=1e-8)


@pytest.mark.parametrize(("prior", "settings"), [MODELS[0], MODELS[3]])
def test_evidence_of_one_series(prior, settings):
    posterior, plain = both(prior, frame=FRAME[["b"]], **settings)
    assert posterior.log_marginal_likelihood == pytest.approx(plain.evidence, abs=1e-8)


def summaries(sigma, coefficients, centre):
    """Sigma, its inverse, and the coefficients with all their cross-products."""
    gaps = (coefficients - centre).reshape(len(sigma), -1)
    rows, columns = np.triu_indices(gaps.shape[1])
    parts = [sigma, np.linalg.inv(sigma), np.log(sigma.diagonal(0, 1, 2)) ** 2, gaps]
    parts.append(gaps[:, rows] * gaps[:, columns])
    return reference.estimate(np.hstack([part.reshape(len(sigma), -1) for part in parts]))


@pytest.mark.parametrize(
    ("prior", "settings"),
    [
        MODELS[1],
        pytest.param(*MODELS[4], marks=pytest.mark.slow),
        MODELS[5],
        MODELS[7],
        pytest.param("flat", {}, marks=pytest.mark.slow),
    ],
)
def test_moments_of_the_draws(prior, settings):
    posterior, plain = both(prior, **settings)
    drawn, weights = support.draw(support.build(posterior, {"s": ["a > 0"]}, "rwz"), 15)
    assert (weights == 0.5).all()
    sigma, coefficients = plain.draw(np.random.default_rng(0), len(weights))
    centre = coefficients.mean(axis=0)
    support.assert_agree(
        summaries(drawn.impact @ drawn.impact.mT, drawn.coefficients, centre),
        summaries(sigma, coefficients, centre),
    )


@pytest.mark.parametrize(
    ("prior", "settings"),
    [
        ("asymmetric", {}),
        pytest.param("minnesota", {}, marks=pytest.mark.slow),
        ("minnesota", {"sum_of_coefficients": 1, "single_unit_root": 1}),
    ],
)
def test_the_shrinkage_maximises_the_evidence(prior, settings):
    frame = support.series(4, rows=120)
    posterior = jsvar.fit(frame, 2, prior=prior, **settings)
    model = reference.Asymmetric if prior == "asymmetric" else reference.Minnesota
    best = optimize.minimize(
        lambda logs: -model(frame, 2, *np.exp(logs), **settings).evidence,
        np.log([0.05] * (2 if prior == "asymmetric" else 1)),
        method="Nelder-Mead",
        options={"xatol": 1e-6, "fatol": 1e-10},
    )
    found = posterior.shrinkage
    found = [found["own"], found["cross"]] if prior == "asymmetric" else [found]
    np.testing.assert_allclose(found, np.exp(best.x), rtol=1e-3)
    assert posterior.log_marginal_likelihood == pytest.approx(-best.fun, abs=1e-6)


def test_minnesota_evidence_is_that_of_the_r_package_bvar(shared):
    frame = pd.read_csv(shared / "data/clean/fred_qd_3var.csv", index_col=0)
    errors = []
    for _, row in pd.read_csv(shared / "reference/minnesota_evidence.csv").iterrows():
        settings = row.dropna().to_dict()
        lags, expected = int(settings.pop("lags")), settings.pop("log_marginal_likelihood")
        posterior, plain = both("minnesota", lags, frame, scale=[0.25, 0.03, 0.15], **settings)
        errors.append([posterior.log_marginal_likelihood - expected, plain.evidence - expected])
    assert len(errors) == 16
    assert np.abs(errors).max() < 1e-5


def levels():
    """35 series near 900 that share three trends, as 100 times the logs of aggregates do."""
    rng = np.random.default_rng(0)
    trends = (0.5 + rng.standard_normal((260, 3))).cumsum(axis=0) @ rng.uniform(0, 0.5, (3, 35))
    values = 900 + trends + 0.05 * rng.standard_normal((260, 35)).cumsum(axis=0)
    return pd.DataFrame(values, columns=[f"x{i}" for i in range(35)])


@pytest.mark.parametrize(("prior", "settings"), [MODELS[0], MODELS[3], MODELS[5]])
def test_evidence_of_35_series_in_levels(prior, settings):
    posterior, plain = both(prior, 4, levels(), **settings)
    assert posterior.log_marginal_likelihood == pytest.approx(plain.evidence, abs=1e-5)


@pytest.mark.parametrize(("prior", "settings"), [MODELS[0], ("flat", {})])
@pytest.mark.slow
def test_draws_for_35_series_in_levels(prior, settings):
    posterior, plain = both(prior, 2, levels(), **settings)
    drawn, _ = support.draw(support.build(posterior, {"s": ["x0 > 0"]}, "rwz"), 1)
    sigma, coefficients = plain.draw(np.random.default_rng(0), 1500)
    last = reference.regression(levels(), 2)[0][-1]

    def summary(sigma, coefficients):
        # Fitted values cancel nearly all of the coefficients' variance, so they show lost digits.
        variances = np.linalg.cholesky(sigma).diagonal(0, 1, 2) ** 2
        residuals = levels().values[-1] - last @ coefficients
        return reference.estimate(np.hstack([variances, residuals, residuals**2]))

    support.assert_agree(
        summary(drawn.impact @ drawn.impact.mT, drawn.coefficients), summary(sigma, coefficients)
    )


@pytest.mark.parametrize(
    "settings", [{}, {"trend": True, "random_walk": ["b"]}, {"foreign": ["a"]}], ids=str
)
def test_one_decomposition_finds_the_shrinkage_that_each_equation_s_own_does(settings, monkeypatch):
    frame, found, taken = support.series(5, 260).cumsum() + 50, [], []
    shared = asymmetric._shared_evidence
    monkeypatch.setattr(
        asymmetric, "_shared_evidence", lambda *a: taken.append(shared(*a)) or taken[-1]
    )
    for rows in (20, np.inf):
        monkeypatch.setattr(asymmetric, "_MANY_ROWS", rows)
        found.append(jsvar.fit(frame, 12, prior="asymmetric", **settings))
    assert taken[0] and not taken[-1]
    assert found[0].shrinkage == pytest.approx(found[1].shrinkage, rel=1e-7)


@pytest.mark.parametrize("rows", [0, 3, 30])
@pytest.mark.parametrize("triangular", [False, True])
def test_ridge_solves_the_normal_equations(rows, triangular):
    rng = np.random.default_rng(rows)
    x, y, mean = rng.normal(size=(rows, 6)), rng.normal(size=(rows, 2)), rng.normal(size=(6, 2))
    x, variance = np.triu(x)[:, ::-1] if triangular else x, np.exp(rng.normal(size=6))
    solved, precision = regression.ridge(y, x, mean, variance), np.diag(1 / variance) + x.T @ x
    centre = np.linalg.solve(precision, mean / variance[:, None] + x.T @ y)
    np.testing.assert_allclose(solved.mean, centre, atol=1e-12)
    np.testing.assert_allclose(solved.root @ solved.root.T @ precision, np.eye(6), atol=1e-12)
