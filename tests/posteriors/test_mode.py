"""The pandemic's scale and the hierarchical prior: their mode, and what follows from it."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import jsvar
from jsvar.runs.model import fit_model, read_model
from jsvar.runs.spec import Spec
from tests import reference
from tests.posteriors import pandemics
from tests.posteriors.pandemics import DATE, estimated
from tests.samplers import support

FRAME = pandemics.series()[0]
SCALE = reference.ar_variances(FRAME[:120], 2)
DUMMIES = {"sum_of_coefficients": 2, "single_unit_root": 0.5}


@pytest.mark.parametrize("name", ["glp", "pandemic"])
def test_the_published_modes(shared, name):
    expected = json.loads((shared / f"reference/{name}.json").read_text())
    found = fit_model(read_model(Spec.of(shared / f"reference/{name}.toml"))).estimates()
    evidence, _ = expected.pop("log_marginal_likelihood"), expected.pop("log_objective")
    assert found["log_marginal_likelihood"] == pytest.approx(evidence, abs=1e-3)
    for key, value in (expected.pop("pandemic", None) or {}).items():
        assert found["pandemic"][key] == pytest.approx(value, rel=1e-4)
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-4)


def log_gamma_density(x, mode, sd):
    shape = optimize.brentq(lambda k: (k - 1) * sd / k**0.5 - mode, 1, 100)
    return stats.gamma.logpdf(x, shape, scale=sd / shape**0.5)


def plain_objective(prior, hyper, pandemic):
    """The evidence and the log hyperprior, from the reference."""
    sd = reference.pandemic(len(FRAME), 120, *pandemic)[2:]
    model = reference.Asymmetric if prior == "asymmetric" else reference.Minnesota
    density = stats.beta.logpdf(pandemic[3], 3.0357, 1.5089) - 2 * np.log(pandemic[:3]).sum()
    if prior == "glp":
        density += log_gamma_density(hyper["shrinkage"] ** 0.5, 0.2, 0.4)
        density += sum(log_gamma_density(hyper[key], 1, 1) for key in DUMMIES)
    return model(FRAME, 2, **hyper, scale=SCALE, sd=sd).evidence, density


@pytest.mark.parametrize(
    ("prior", "given", "sought"),
    [
        ("asymmetric", {}, ["own", "cross"]),
        ("asymmetric", {"own": 0.3, "cross": 0.05}, []),
        pytest.param("minnesota", {}, ["shrinkage"], marks=pytest.mark.slow),
        pytest.param("minnesota", DUMMIES, ["shrinkage"], marks=pytest.mark.slow),
        pytest.param(
            "minnesota", {"shrinkage": 0.2, "single_unit_root": 3}, [], marks=pytest.mark.slow
        ),
        ("glp", {}, ["shrinkage", *DUMMIES]),
        pytest.param(
            "glp",
            {"shrinkage": 0.2, "single_unit_root": 3},
            ["sum_of_coefficients"],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_the_mode_is_that_of_a_search_without_gradients(prior, given, sought):
    settings = {"shrinkage": given or None} if prior == "asymmetric" else given
    posterior = jsvar.fit(FRAME, 2, prior=prior, pandemic=DATE, **settings)
    found = posterior._fitted.estimates()
    found = found["shrinkage"] if prior == "asymmetric" else found
    assert {key: found[key] for key in given} == given

    def objective(point):
        hyper = given | dict(zip(sought, np.exp(point[4:]), strict=True))
        return plain_objective(prior, hyper, [*np.exp(point[:3]), special.expit(point[3])])

    start = np.r_[2, 2, 2, 1, [-1] * len(sought)]
    best = optimize.minimize(lambda p: -sum(objective(p)), start, method="Powell", tol=1e-10).x
    expected = [*np.exp(best[:3]), special.expit(best[3]), *np.exp(best[4:])]
    np.testing.assert_allclose([*estimated(posterior), *map(found.get, sought)], expected, 2e-3)
    assert posterior.log_marginal_likelihood == pytest.approx(objective(best)[0], abs=2e-3)


def test_glp_is_minnesota_at_its_mode():
    frame = FRAME[:120].cumsum()
    hierarchical = jsvar.fit(frame, 2, prior="glp")._fitted
    settings = {"shrinkage": hierarchical.shrinkage, **hierarchical.dummies}
    for prior in ("minnesota", "glp"):
        fixed = jsvar.fit(frame, 2, prior=prior, **settings)._fitted
        np.testing.assert_array_equal(fixed.distribution.root, hierarchical.distribution.root)
        assert fixed.estimates() == hierarchical.estimates()


@pytest.mark.parametrize("prior", ["asymmetric", "minnesota", "glp"])
def test_with_the_scale_at_one_the_evidence_is_the_plain_one(prior):
    calm = pandemics.series(truth=(0.1, 0.1, 0.1, 0.9), after=12)[0]
    with pytest.warns(UserWarning, match="scale is estimated at 1"):
        posterior = jsvar.fit(calm, 2, prior=prior, pandemic=DATE, scale=SCALE)
    assert estimated(posterior) == pytest.approx([1, 1, 1, 0.8], abs=1e-4)
    plain = jsvar.fit(calm, 2, prior=prior, scale=SCALE)
    assert posterior.log_marginal_likelihood == pytest.approx(plain.log_marginal_likelihood, 1e-8)


@pytest.mark.filterwarnings("ignore:Outliers")
def test_a_better_mode_is_found_far_from_the_first(shared):
    frame = pd.read_csv(shared / "data/clean/lenza_primiceri_2022.csv", index_col=0)
    frame = frame[["unemployment", "pce", "core_price"]]
    found = estimated(jsvar.fit(frame, 2, prior="minnesota", pandemic="2008-09"))
    assert found == pytest.approx([1.09, 1.19, 2.42, 1], abs=0.01)  # and not 1, 1, 1 and 0.8


@pytest.mark.slow
def test_a_known_break_is_recovered_among_many_series():
    n, logs = 20, []
    for seed in range(20):
        frame = pandemics.series(seed, 200, slopes=0.5 * np.eye(n), impact=np.eye(n))[0]
        posterior = jsvar.fit(frame, 1, prior="minnesota", pandemic=DATE, random_walk="none")
        logs.append(np.log(np.divide(estimated(posterior), pandemics.TRUTH)))
    # One period's n errors give its scale to 1 / sqrt(2 n); the prior takes a little off.
    assert (np.std(logs, axis=0) < 1.5 / (2 * n) ** 0.5).all()
    assert (np.abs(np.mean(logs, axis=0)) < 1.5 / n + 3 * np.std(logs, axis=0) / 20**0.5).all()


def coverage(replications, **model):
    shocks = {name: [f"cholesky({name})"] for name in "abc"}
    truth = np.stack(
        [np.linalg.matrix_power(pandemics.SLOPES, h) @ pandemics.IMPACT for h in range(5)]
    )
    shares = []
    for seed in range(replications):
        frame = pandemics.series(seed, 240)[0]
        posterior = jsvar.fit(frame, 1, prior="minnesota", shrinkage=1, random_walk="none", **model)
        irf = jsvar.identify(posterior, shocks, draws=300, horizon=4, seed=seed).irf.values
        low, high = np.quantile(irf, [[0.16, 0.05], [0.84, 0.95]], axis=0)
        shares.append(((low <= truth) & (truth <= high))[:, truth != 0].mean(axis=1))
    return reference.estimate(np.array(shares))


@pytest.mark.filterwarnings("ignore:Outliers")
@pytest.mark.slow
@pytest.mark.parametrize("replications", [60, 400])
def test_the_bands_cover_the_responses_of_normal_times(replications):
    support.assert_agree(coverage(replications, pandemic=DATE), np.array([0.68, 0.9]))
    assert (coverage(10).mean < 0.5).all()


@pytest.mark.parametrize(("after", "held"), [(1, [1, 1, 0.8]), (2, [1, 0.8]), (3, [0.8])])
def test_a_short_break_gets_what_can_be_estimated(after, held):
    with pytest.warns(UserWarning, match=f"has {after} period.* from 2020Q1 on.*decay at 0.8"):
        found = estimated(
            jsvar.fit(pandemics.series(truth=(30, 30, 300, 0))[0][: 120 + after], 2, pandemic=DATE)
        )
    assert min(found[:after]) > 3 and found[after:] == pytest.approx(held, abs=1e-4)


def test_an_excluded_period_of_the_break_has_no_scale():
    with pytest.warns(UserWarning, match="holds the second scale at 1\\."):
        found = estimated(jsvar.fit(FRAME, 2, pandemic=DATE, exclude=["2020Q2"]))
    assert found[1] == 1 and found[2] > 3


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore")
def test_the_search_settles_whatever_the_units_and_the_break(seed):
    rng = np.random.default_rng(seed)
    truth = *np.exp(rng.uniform(-1, 6, 3)), rng.uniform(0, 0.99)
    frame = pandemics.series(seed, 120, int(rng.integers(4, 25)), truth)[0]
    frame = frame.cumsum() if seed % 2 else frame
    model = {"prior": ["minnesota", "glp"][seed % 3 > 0], "pandemic": DATE}
    first, second = (
        jsvar.fit(frame * unit, 2, **model) for unit in (1, 10.0 ** rng.integers(-6, 7, 3))
    )
    np.testing.assert_allclose(estimated(first), estimated(second), rtol=1e-3)


@pytest.mark.parametrize(
    "date", ["2020-03", "2020/03/15", pd.Period(DATE), pd.Timestamp(2020, 2, 1)]
)
def test_the_date_may_be_spelt_in_any_way(date):
    assert jsvar.fit(FRAME, 2, pandemic=date)._fitted.sample.pandemic.first == 120


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            'pandemic = "2031Q1"',
            'pandemic: "2031Q1" is outside the data, which cover 1990Q1-2025Q4',
        ),
        ("pandemic = 2020", "covers several periods"),
        ('pandemic = "2020-03-01/2020-05-31"', "is not a period"),
        ("pandemic = true", "must be the period in which volatility jumps"),
        ('pandemic = "covid"', "is not a period"),
        ('pandemic = "1991Q3"', "leaves 2 periods of normal times"),
        ('pandemic = "2020Q1"\nexclude = ["2020..2025"]', "no break to estimate"),
        ('pandemic = "2020Q1"\nprior = "flat"', 'the "flat" prior takes no pandemic'),
        ('prior = "glp"\nshrinkage = { own = 1, cross = 1 }', "shrinkage of the glp prior"),
    ],
)
def test_bad_settings_get_one_message(settings, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.fit(FRAME, 2, **tomllib.loads(settings))


def test_an_edited_sample_compiles_nothing_and_a_plain_model_never(own_cache, work):
    jsvar.fit(FRAME[:120], [1, 2], constant=False, foreign=["a"])
    assert not work
    jsvar.fit(FRAME, 2, pandemic=DATE)
    work.clear()
    jsvar.fit(FRAME[7:-1], 3, pandemic=DATE)
    assert not work
