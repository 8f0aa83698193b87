"""Each step at fixed values of the rest, against a reference that shares no code with it."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import fft, stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import jsvar
from jsvar.backend.precision import float64
from jsvar.data.observations import Latent
from jsvar.numerics.gamma import gamma
from jsvar.posteriors import convergence
from jsvar.posteriors.mcmc import gaps, mixing, regressions, scales, sweep, warmup
from jsvar.posteriors.mcmc.states import VARIANTS, stored_states
from jsvar.support import limits
from tests import reference
from tests.samplers import support

N, LAGS, ROWS = 3, 2, 72
S2 = np.array([0.5, 1.0, 2.0])
WEIGHTS = {
    ("mean", 3): np.ones(3) / 3,
    ("sum", 12): np.ones(12),
    ("last", 3): np.ones(1),
    ("growth", 3): np.array([1, 2, 3, 2, 1]) / 3,
    ("growth", 12): np.r_[1:13, 11:0:-1] / 12,
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def keys(count):
    return np.random.default_rng(0).integers(2**32, size=(count, 2), dtype=np.uint32)


def monthly(rows=ROWS):
    return support.series(N, rows).set_axis(pd.period_range("1990-01", periods=rows, freq="M"))


def smoothed(frame, weights, used, slopes, sigma, scale):
    """The mean and covariance of the last periods at each date, by statsmodels' Kalman smoother.

    `weights` make each series' figures. The state holds enough periods for those and the lags.
    """
    values, periods = frame.to_numpy().copy(), max(LAGS, *map(len, weights))
    size, design = N * periods, np.zeros((N, N * periods))
    for i, own in enumerate(weights):
        design[i, i : N * len(own) : N], values[: len(own) - 1, i] = own[::-1], np.nan
    transition = np.repeat(np.eye(size, k=-N)[..., None], len(values), axis=2)
    constant, noise = np.zeros((size, len(values))), np.zeros((N, N, len(values)))
    for t in range(1, len(values)):
        known = np.isfinite(values[t]) & [len(own) == 1 for own in weights]
        if used[t]:
            transition[:N, : N * LAGS, t - 1], constant[:N, t - 1] = slopes[1:].T, slopes[0]
            noise[..., t - 1] = scale[t] ** 2 * sigma
        else:  # a figure of an excluded period says nothing of the periods before
            transition[:N, :N, t - 1] = np.diag(~known | (t < LAGS))
            noise[..., t - 1] = np.diag(S2 * (1 if t < LAGS else 100))
    model = KalmanSmoother(N, size, N, design=design, selection=np.eye(size, N), tolerance=0)
    model.bind(np.ascontiguousarray(values))
    model["transition"], model["state_intercept"], model["state_cov"] = transition, constant, noise
    figures = [pd.Series(values[:, i]).dropna() / own.sum() for i, own in enumerate(weights)]
    first, spread = [each.iloc[0] for each in figures], [100 * each.var() for each in figures]
    model.initialize_known(np.pad(first, (0, size - N)), np.diag(np.pad(spread, (0, size - N))))
    found = model.smooth()
    return found.smoothed_state.T, found.smoothed_state_cov.transpose(2, 0, 1)


@pytest.mark.parametrize("aggregate", [None, *WEIGHTS])
def test_the_gaps_have_a_kalman_smoother_s_moments(aggregate, monkeypatch):
    frame, weights, rng = monthly(), [np.ones(1)] * N, np.random.default_rng(1)
    frame.iloc[:7, 1] = frame.iloc[[20, 21, 31, -2, -1], 2] = frame.iloc[40] = np.nan
    frame.iloc[1, 2] = np.nan
    if aggregate:
        weights[0], periods = WEIGHTS[aggregate], aggregate[1]
        frame.iloc[(np.arange(ROWS) % periods != periods - 1) | (np.arange(ROWS) == 47), 0] = np.nan
    monkeypatch.setattr(gaps, "_LEAST_BLOCK", 1)
    given = {"aggregate": {"a": aggregate[0]}} if aggregate else {"gaps": "estimate"}
    problem = jsvar.fit(
        frame, LAGS, scale=S2, exclude=["1992-07..1992-10"], **given
    )._fitted.problem
    model, sample = problem.model, problem.sample
    assert len(model.gaps.places) > 1
    slopes, factor = 0.3 * rng.normal(size=(1 + N * LAGS, N)), np.tril(rng.normal(size=(N, N)))
    factor[np.diag_indices(N)], scale = 1, np.exp(0.5 * rng.normal(size=ROWS))
    equations = np.linalg.solve(factor, np.hstack([-slopes.T, np.eye(N)]))

    def draw(key):
        shocks = model.columns(jax.numpy.asarray(model.gaps.start)) @ equations.T
        return gaps.draw_gaps(
            key, *jax.device_put((model.gaps, equations)), shocks, scale[sample.used]
        )

    series = np.tile(frame.to_numpy(), (6000, 1, 1))
    with float64():
        series[:, sample.unknown] = support.quick_jit(jax.vmap(draw))(keys(len(series)))
    mean, covariance = smoothed(frame, weights, sample.used, slopes, factor @ factor.T, scale)
    errors = np.dstack([series[:, 1:], series[:, :-1]]) - mean[1:, : 2 * N]
    for found, expected in [
        (errors, 0),
        (errors[..., :N, None] * errors[..., None, :], covariance[1:, :N, : 2 * N]),
    ]:
        estimate = reference.estimate(found)
        support.assert_agree(estimate._replace(error=estimate.error + 1e-7), expected)
    for last in np.flatnonzero(frame["a"].notna() & (np.arange(ROWS) >= len(weights[0]) - 1)):
        figures = series[:, last + 1 - len(weights[0]) : last + 1, 0] @ weights[0]
        np.testing.assert_allclose(figures, frame["a"].iloc[last], atol=1e-11)


def test_gaps_that_are_too_dense_are_refused(monkeypatch):
    frame = monthly()
    frame.iloc[:40, :2] = np.nan
    monkeypatch.setattr(limits, "GAP_NUMBERS", 1000)
    with pytest.raises(jsvar.InputError, match="80 values are unknown.*the limit is 1,000"):
        jsvar.fit(frame, LAGS, gaps="estimate")


CONJUGATE = {
    "glp": (30, {"prior": "glp", "covariance": "estimated", "random_walk": ["a", "c"]}),
    "asymmetric": (30, {"prior": "asymmetric", "foreign": ["a"]}),
    "asymmetric, T x T": (12, {"prior": "asymmetric", "random_walk": ["a", "c"]}),
}


def plain(name, frame, values, scale):
    lags, walks = 4, {"random_walk": None if name == "asymmetric" else [0, 2]}
    if name == "glp":
        names = ("sum_of_coefficients", "single_unit_root", "weight", "size")
        more = dict(zip(names, values[2:], strict=True))
        return reference.Minnesota(frame, lags, values[0], scale=S2, sd=scale, **walks, **more)
    foreign = int(name == "asymmetric")
    return reference.Asymmetric(
        frame, lags, *values[:2], scale=S2, sd=scale, foreign=foreign, **walks
    )


@pytest.mark.parametrize("name", CONJUGATE)
def test_the_evidence_and_the_stored_draws_given_a_state(name):
    (rows, settings), rng = CONJUGATE[name], np.random.default_rng(2)
    frame, scale = monthly(rows) + 1000, np.exp(0.5 * rng.normal(size=rows - 4))
    problem = jsvar.fit(frame, 4, scale=S2, errors="t", **settings)._fitted.problem
    assert (problem.model.regressions.products is not None) == name.endswith("T x T")
    points = rng.normal(size=(4, 6)) + [-2, -3, 0, 0, 2, 0]
    points[:, 4:] *= name == "glp"

    @support.quick_jit
    def evaluate(model, keys):
        data = model.columns(np.zeros(0))
        conditional = regressions.conditional_on(model.regressions, data, scale, keys[0])
        state = problem.start._replace(point=points[0], scale=scale)
        states = jax.tree.map(lambda x: jax.numpy.tile(x, (len(keys), 1)), state)
        drawn = sweep.antithetic_equations(model, keys, states)
        return jax.vmap(conditional)(points).log_evidence, drawn

    with float64():
        evidence, equations = jax.tree.map(np.asarray, evaluate(problem.model, keys(4000)))
    expected = [plain(name, frame, np.exp(point), scale) for point in points]
    np.testing.assert_allclose(
        np.diff(evidence), np.diff([e.evidence for e in expected]), atol=1e-6
    )

    def features(sigma, slopes):
        centred = slopes[:, 1:7].reshape(len(slopes), -1) - 0.2
        fitted = np.r_[1, np.full(4 * N, 1000.0)] @ slopes - 1000
        parts = [
            np.linalg.inv(sigma),
            np.log(sigma.diagonal(0, 1, 2)),
            np.tanh(fitted),
            np.tanh(fitted) ** 2,
        ]
        parts.append(np.tanh(centred[:, :, None] * centred[:, None] * 10))
        return reference.estimate(np.hstack([part.reshape(len(sigma), -1) for part in parts]))

    stored = stored_states(equations, problem.latent(warmup.first_states(problem, 4000, 0)), 4)
    first, other = (
        stored.reduced_form(
            np.zeros(0), np.arange(4000) * VARIANTS + rng.integers(VARIANTS, size=4000)
        )
        for _ in "12"
    )
    found = features(first.factor @ first.factor.mT, first.coefficients)
    found = found._replace(error=found.error + 1e-9)
    support.assert_agree(found, features(*expected[0].draw(rng, 20_000)))
    # Two candidates that share a state are all but uncorrelated.
    for one, two in [(first.coefficients, other.coefficients), (first.inverse, other.inverse)]:
        assert abs(np.corrcoef(one[:, 2, 2], two[:, 2, 2])[0, 1]) < 0.15


def test_data_that_would_lose_their_digits_are_refused():
    frame = monthly()
    frame["a"] += 1e9 * np.arange(ROWS)
    with pytest.raises(jsvar.InputError, match="too large beside its own surprises"):
        jsvar.fit(frame, LAGS, prior="minnesota", shrinkage=0.1, scale=S2, errors="t")


def test_gamma_variates_by_rejection():
    shapes = np.array([[1.0], [1.7], [40.0]]) * np.ones(20_000)
    with float64():
        both = jax.vmap(lambda sign: gamma(keys(1)[0], jax.numpy.asarray(shapes), sign))
        one, twin = np.asarray(support.quick_jit(both)(np.array([1.0, -1.0])))
    for shape, values, mirrored in zip(shapes[:, 0], one, twin, strict=True):
        assert (
            min(stats.kstest(v, stats.gamma(shape).cdf).pvalue for v in (values, mirrored)) > 1e-3
        )
        assert np.corrcoef(values, mirrored)[0, 1] < -0.4


def test_the_cosine_transform():
    values = np.random.default_rng(3).normal(size=13)
    model = scales.Scales(np.ones(13), None, np.ones(()), True, False)
    with float64():
        both = support.quick_jit(lambda x: [scales._cosines(model, x, b) for b in (False, True)])(
            values
        )
    np.testing.assert_allclose(
        both, [f(values, norm="ortho") for f in (fft.dct, fft.idct)], atol=1e-13
    )


def test_r_hat_is_that_of_vehtari_and_others():
    def plain_r_hat(halves):
        ranks = stats.rankdata(halves).reshape(halves.shape)
        z, m = stats.norm.ppf((ranks - 3 / 8) / (ranks.size + 1 / 4)), halves.shape[1]
        within = z.var(axis=1, ddof=1).mean()
        return np.sqrt(((m - 1) / m * within + z.mean(axis=1).var(ddof=1)) / within)

    values = np.random.default_rng(4).normal(size=(4, 4, 200))
    values[1, 0] += 1  # a chain apart, one that is wider, and a drift in all
    values[2, 0] *= 3
    values[3] += np.linspace(0, 2, 200)
    expected = [
        max(plain_r_hat(halves), plain_r_hat(np.abs(halves - np.median(halves))))
        for halves in values.reshape(4, 8, 100)
    ]
    found, _ = convergence.split_r_hat(values.reshape(4, -1), 4)
    np.testing.assert_allclose(found, expected, atol=5e-4)
    assert found[0] < 1.01 and (found[1:] > 1.05).all()


def test_ties_are_no_sign_that_chains_disagree():
    """Long after a volatility break, s_t is 1 to the last digit in most draws."""
    sample, rng = jsvar.fit(monthly(), LAGS)._fitted.sample, np.random.default_rng(5)
    scale = 1 + 9 * rng.beta(3, 1.5, (4000, 1)) ** np.arange(0, 5 * ROWS, 5)
    assert (scale[:, -1] == 1).mean() > 0.8
    assert mixing.of_states(Latent(scale=scale), sample, 4).r_hat < 1.01
    scale[:1000, 3] += 5
    assert mixing.of_states(Latent(scale=scale), sample, 4).what == "the volatility in 1990-04"
