"""The estimated covariance, the dummy priors' rows, and the checks of a prior's order and size."""

import re
import tomllib
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import jsvar
from jsvar.posteriors import prior_checks
from jsvar.posteriors.fitting import fit_sample
from jsvar.runs.model import fit_model, read_model
from jsvar.runs.spec import Spec
from tests import reference
from tests.posteriors import pandemics
from tests.posteriors.test_mode import log_gamma_density
from tests.samplers import support

FRAME = support.series(4, rows=80) * [1, 10, 0.1, 1] + [5, -20, 1, 0]
ESTIMATED = {"prior": "minnesota", "covariance": "estimated"}
LOOSE = {"prior": "minnesota", "shrinkage": 50}
DUMMIES = ("sum_of_coefficients", "single_unit_root")


def fitted(frame, lags=2, **model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return jsvar.fit(frame, lags, **model)._fitted


def autoregressions(n, rows, slope=0.6, seed=0):
    values = np.random.default_rng(seed).standard_normal((rows + 50, n))
    for t in range(1, len(values)):
        values[t] += slope * values[t - 1]
    return pd.DataFrame(values[50:], columns=[f"x{i}" for i in range(n)])


def advice(text):
    return tomllib.loads("\n".join(re.findall(r'\w+ = "\w+"', text.partition("To keep")[0])))


def variance(found):
    return np.median(np.diag(found.distribution.mean_sigma()))


@pytest.mark.parametrize(
    ("prior", "given"),
    [
        ("minnesota", {}),
        ("minnesota", {"shrinkage": 0.3, "sum_of_coefficients": 2}),
        ("glp", {}),
        ("glp", {"sum_of_coefficients": False}),
    ],
)
def test_the_estimated_covariance_is_at_the_mode_and_compiles_nothing(prior, given, work):
    found = fitted(FRAME, prior=prior, covariance="estimated", **given)
    assert not work
    values = {"shrinkage": found.shrinkage, **found.dummies, **found.covariance}
    sought = [key for key in values if key not in given]

    def objective(logs):
        hyper = values | dict(zip(sought, np.exp(logs), strict=True))
        density = log_gamma_density(hyper["shrinkage"] ** 0.5, 0.2, 0.4)
        density += sum(log_gamma_density(hyper[key], 1, 1) for key in found.dummies)
        return reference.Minnesota(FRAME, 2, **hyper).evidence + density * (prior == "glp")

    bounds = [(0, np.log(1000)) if key == "weight" else (-8, 4) for key in sought]
    best = optimize.minimize(lambda x: -objective(x), np.zeros(len(sought)), bounds=bounds)
    assert objective(np.log([values[key] for key in sought])) == pytest.approx(-best.fun, abs=1e-5)
    evidence = reference.Minnesota(FRAME, 2, **values).evidence
    assert found.log_marginal_likelihood == pytest.approx(evidence, abs=1e-7)
    assert found.shock_size is None and (prior == "glp") == ("single_unit_root" in values)


@pytest.mark.parametrize("prior", ["minnesota", pytest.param("glp", marks=pytest.mark.slow)])
def test_beside_a_break_the_covariance_is_at_the_mode_too(prior):
    frame = pandemics.series()[0]
    found = fitted(frame, prior=prior, covariance="estimated", pandemic=pandemics.DATE)
    sd = reference.pandemic(len(frame), 120, *found.sample.pandemic[1], found.sample.pandemic[2])
    known = {"scale": reference.ar_variances(frame[:120], 2), "sd": sd[2:], **found.dummies}

    def evidence(logs):
        covariance = dict(zip(found.covariance, np.exp(logs), strict=True))
        return reference.Minnesota(frame, 2, found.shrinkage, **known, **covariance).evidence

    best = optimize.minimize(lambda x: -evidence(x), [1, 0], bounds=[(0, np.log(1000)), (-4, 4)])
    assert found.log_marginal_likelihood == pytest.approx(-best.fun, abs=1e-5)


def test_the_papers_35_variables(shared):
    spec = Spec.of(shared / "reference/us35.toml")
    paper, fixed, estimated = (
        fit_model(read_model(spec.with_changes({f"model.{k}": v for k, v in changes.items()})))
        for changes in ({}, {"prior": "minnesota"}, ESTIMATED)
    )
    assert fixed.log_marginal_likelihood == pytest.approx(-6300.4, abs=0.05)
    assert estimated.log_marginal_likelihood == pytest.approx(-5884.9, abs=0.05)
    assert estimated.covariance == pytest.approx({"weight": 4.54, "size": 1.76}, abs=0.005)
    assert paper.shock_size == pytest.approx(0.73, abs=0.005)
    assert len(paper.warnings) == 1 and not estimated.warnings


ORDER_FREE = [
    {"prior": "minnesota"},
    ESTIMATED,
    ESTIMATED | {"sum_of_coefficients": 1, "single_unit_root": 2},
    {"prior": "glp", "covariance": "estimated"},
    {"prior": "glp"},
]


@pytest.mark.parametrize("seed", [0, *(pytest.param(s, marks=pytest.mark.slow) for s in (1, 2, 3))])
@pytest.mark.parametrize("model", ORDER_FREE)
def test_an_order_free_prior_has_one_evidence_under_any_permutation(model, seed):
    rng = np.random.default_rng(seed)
    frame = support.series(5, 60, seed).cumsum() * 10.0 ** rng.integers(-2, 3, 5)
    model = model | {"random_walk": list(rng.choice(frame.columns, 3, replace=False))}
    first, second = (fitted(each, **model) for each in (frame, frame.iloc[:, rng.permutation(5)]))
    assert first.log_marginal_likelihood == pytest.approx(second.log_marginal_likelihood, abs=1e-4)
    order = [second.variables.index(name) for name in first.variables]
    sigma = second.distribution.mean_sigma()[np.ix_(order, order)]
    np.testing.assert_allclose(sigma, first.distribution.mean_sigma(), rtol=1e-3)


@pytest.mark.parametrize("model", [{"prior": "asymmetric"}, *ORDER_FREE[:4]])
def test_rescaling_a_variable_changes_nothing(model):
    units = np.array([1e3, 1, 1e-2, 7])
    first, second = fitted(FRAME, **model), fitted(FRAME * units, **model)
    evidence = second.log_marginal_likelihood + 78 * np.log(units).sum()
    assert first.log_marginal_likelihood == pytest.approx(evidence, abs=1e-4)
    sigma = second.distribution.mean_sigma() / np.outer(units, units)
    np.testing.assert_allclose(sigma, first.distribution.mean_sigma(), rtol=1e-3)


def test_the_mean_of_sigma_under_the_asymmetric_prior():
    pair = {"own": 0.5, "cross": 0.2}
    sigma, _ = reference.Asymmetric(FRAME[:20], 2, **pair).draw(np.random.default_rng(0), 40_000)
    mean = fitted(FRAME[:20], shrinkage=pair).distribution.mean_sigma()
    support.assert_agree(reference.estimate(sigma.reshape(len(sigma), -1)), mean.ravel())


def test_the_measure_of_the_order_is_the_references():
    frame, pair, found = FRAME.cumsum(), {"own": 0.2, "cross": 0.001}, []
    for order in (slice(None), slice(None, None, -1)):
        sigma, slopes = reference.Asymmetric(frame.iloc[:, order], 2, **pair).draw(
            np.random.default_rng(0), 4000
        )
        sigma, slopes = (np.vstack([each.mean(0)[None], each]) for each in (sigma, slopes))
        paths = [0 * sigma, sigma / np.sqrt(sigma.diagonal(0, 1, 2))[:, None]]
        for _ in range(20):
            paths.append(slopes[:, 1:5].mT @ paths[-1] + slopes[:, 5:].mT @ paths[-2])
        paths = np.stack(paths[1:], axis=1)[:, :, order, order]
        found.append((paths[0], paths[1:].std(axis=0)))
    shifts = np.abs(found[0][0] - found[1][0]) / np.maximum(found[0][1], found[1][1])
    effect = prior_checks.order_effect(fitted(frame, shrinkage=pair))
    assert effect.largest == pytest.approx(shifts.max(), rel=0.15)
    assert effect.typical == pytest.approx(np.mean(shifts**2) ** 0.5, rel=0.15)


def test_the_order_is_told_where_it_matters():
    config = {"data": FRAME, "shocks": {"s": ["a > 0"]}, "sampler": {"draws": 20}}
    with pytest.warns(UserWarning, match="default prior depends on the order") as caught:
        result = jsvar.run(config | {"model": {"lags": 2}})
    assert "it depends on the order" in " ".join(str(result).split())
    assert not fitted(FRAME, **advice(str(caught[0].message))).warnings
    assert not fitted(FRAME, prior="asymmetric").warnings
    assert not fitted(FRAME[["a"]]).warnings
    assert "reversing the variables" in str(jsvar.check(config | {"model": {"lags": 2}}))
    assert "order" not in str(jsvar.check(config | {"model": {"lags": 2, **ESTIMATED}}))
    abroad = fitted(FRAME, foreign=["a", "b"], scale=[1, 100, 0.01, 1])
    assert 0 < prior_checks.order_effect(abroad).largest < 5


def test_a_triangular_lag_matrix_warns_even_if_the_prior_is_named(shared):
    frame = pd.read_csv(shared / "data/clean/fred_qd_5var.csv", index_col=0, parse_dates=True)
    [warning] = fitted(frame.loc["1984":"2019"], 4, prior="asymmetric").warnings
    assert "order" in warning and "turned triangular" in warning
    [warning] = fitted(frame.loc["1979":"2019"], 4).warnings
    assert "order" in warning and "triangular" in warning


@pytest.mark.parametrize(("n", "rows", "lags"), [(35, 148, 5), (20, 80, [1, 2, 4, 8])])
def test_shocks_that_are_too_small_warn_and_the_advice_mends_them(n, rows, lags):
    frame = autoregressions(n, rows)
    default = fitted(frame, lags)
    assert variance(default) < 0.35 and default.shock_size < 0.6
    keys = advice(default.warnings[-1])
    assert keys == ESTIMATED | {"random_walk": "none"}
    mended = fitted(frame, lags, **keys)
    assert not mended.warnings and variance(mended) > 0.7
    assert variance(fitted(frame, lags, **ESTIMATED)) == pytest.approx(1, abs=0.1)


def test_the_size_names_no_random_walk_that_is_one():
    found = fitted(autoregressions(12, 40, 1.0).assign(z=autoregressions(1, 40, 0, 1)), 4, **LOOSE)
    assert found.shock_size < 0.8 and "remove shrinkage" in found.warnings[-1]
    assert '"z"' in found.warnings[-1] and '"none"' not in found.warnings[-1]


@pytest.mark.parametrize("model", [{"prior": "glp"}, {"prior": "minnesota", DUMMIES[0]: 1}])
def test_the_sum_of_coefficients_leaves_a_stationary_index_alone(model):
    frame = 100 + autoregressions(2, 150, 1.0)
    frame["index"] = 50 + autoregressions(1, 150, 0.5, 1)
    found = fitted(frame, 4, random_walk=["x0", "x1"], **model)
    earlier = fit_sample(found.sample, found.settings, walks_only=False)
    now, before = (
        each.distribution.mean().coefficients[3::3, 2].sum() for each in (found, earlier)
    )
    x, y = reference.regression(frame[["index"]], 1)
    assert now == pytest.approx(np.linalg.lstsq(x, y)[0][1, 0], abs=0.1) and before > now + 0.15


def test_a_dummy_prior_can_be_switched_off():
    off = fitted(FRAME, prior="glp", **dict.fromkeys(DUMMIES, False))
    plain = fitted(FRAME, prior="minnesota", shrinkage=off.shrinkage)
    assert not off.dummies and off.log_marginal_likelihood == plain.log_marginal_likelihood
    assert list(fitted(FRAME, prior="glp", random_walk="none").dummies) == ["single_unit_root"]
    [warning] = fitted(FRAME, prior="minnesota", random_walk="none", **{DUMMIES[0]: 1}).warnings
    assert "no effect" in warning


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (
            {"covariance": "estimated"},
            'the default, takes no covariance. Remove it, or use "minnesota"',
        ),
        ({"prior": "glp", "covariance": True}, 'must be "fixed" or "estimated"'),
        ({"prior": "glp", "covariance": {"weight": 2}}, 'must be "fixed" or "estimated"'),
        ({"prior": "glp", "single_unit_root": True}, "unless it is false"),
        ({"prior": "glp", "known_covariance": {}}, "no key"),
    ],
)
def test_bad_keys_get_one_message(model, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.fit(FRAME, 2, **model)


def test_a_scale_in_other_units_warns():
    [warning] = fitted(FRAME, **ESTIMATED, scale=np.array([1, 100, 0.01, 1]) * 1e5).warnings
    assert "ended on its bound" in warning
