"""A posterior whose draws each have their own data, from the search to the files, against NumPy."""

import dataclasses
import functools

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jsvar
from jsvar.backend.arrays import library
from jsvar.backend.precision import float64
from jsvar.backend.trees import pytree, static
from jsvar.data import as_table, build_sample
from jsvar.data.observations import Latent
from jsvar.engine import stages
from jsvar.posteriors.contract import Chains, Distribution, ReducedForm
from jsvar.posteriors.posterior import Fitted
from jsvar.posteriors.public import Posterior
from jsvar.results.analysis import batches
from tests import reference
from tests.samplers import support

N, LAGS, ROWS, STATES = 3, 2, 30, 4
GAPS = [(1, 0), (11, 2), (12, 0), (12, 1), (13, 0), (29, 1)]  # in a lag, at 1993Q1, at the end
RNG = np.random.default_rng(0)
FRAME = support.series(N, ROWS)
SERIES = np.tile(FRAME.to_numpy(), (STATES, 1, 1))
SERIES[:, *zip(*GAPS, strict=True)] += 1.5 * RNG.normal(size=(STATES, len(GAPS)))
SCALES = np.exp(0.6 * RNG.normal(size=(STATES, ROWS)))
FACTORS = np.eye(N) + np.tril(0.3 * RNG.normal(size=(STATES, N, N)))
SLOPES = np.vstack([np.zeros((1, N)), 0.5 * np.eye(N), np.zeros((N, N))])
SLOPES = SLOPES + 0.1 * RNG.normal(size=(STATES, *SLOPES.shape))
X = np.dstack([np.ones((STATES, ROWS - LAGS, 1)), SERIES[:, 1:-1], SERIES[:, :-2]])
RESIDUALS = np.pad(SERIES[:, LAGS:] - X @ SLOPES, ((0, 0), (LAGS, 0), (0, 0)))
INSTRUMENT = np.where(np.arange(ROWS) < 6, np.nan, RESIDUALS[0, :, 0] + RNG.normal(size=ROWS))
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytree
class Chain(Distribution):
    """Two short chains. Each state has its own filled gaps, scales and number."""

    factor: np.ndarray
    coefficients: np.ndarray
    latent: Latent
    in_numpy: bool = static(default=True)
    normals, chains = 0, Chains(2, STATES // 2)

    @property
    def dtype(self):
        return self.factor.dtype

    def reduced_form(self, z, state):
        xp = library(z)
        factor, latent = (
            xp.asarray(self.factor)[state],
            self.latent.map(lambda x: xp.asarray(x)[state]),
        )
        return ReducedForm(
            factor, xp.linalg.inv(factor), xp.asarray(self.coefficients)[state], latent
        )

    def mean(self):
        factor = self.factor.mean(axis=0)
        return ReducedForm(
            factor, np.linalg.inv(factor), self.coefficients.mean(0), self.latent.mean()
        )


def posterior(in_numpy=True):
    sample = build_sample(as_table(FRAME.assign(z=INSTRUMENT), (), ["z"]), LAGS, instruments=["z"])
    series = FRAME.copy()
    for cell in GAPS:
        series.iloc[cell] = np.nan
    sample = dataclasses.replace(sample, series=series)
    filled = SERIES[:, *zip(*GAPS, strict=True)]
    chain = Chain(FACTORS, SLOPES, Latent(filled, SCALES, {"number": np.arange(4.0)}), in_numpy)
    return Posterior(Fitted(sample.variables, LAGS, chain, sample, {"lags": LAGS}))


def states(result):
    return result._draws.latent.hyperparameters["number"].astype(int)


@functools.cache
def signed(in_numpy=True):
    shocks = {"s": ["a > 0"], "t": ["a < 0", "b > 0"]}
    return jsvar.identify(posterior(in_numpy), shocks, draws=60, horizon=3)


def candidates(count):
    """States and impact matrices with no restriction, and the structural shocks that they imply."""
    rng = np.random.default_rng(1)
    state = rng.integers(STATES, size=count)
    impact = FACTORS[state] @ stats.ortho_group.rvs(N, count, rng)
    return state, impact, RESIDUALS[state] @ np.linalg.inv(impact).mT


def assert_same_posterior(result, state, impact, weights=None):
    """In the shares of the states, and in the first shock's impacts."""

    def features(state, impact):
        return np.hstack([np.eye(STATES)[state], impact[:, :, 0]])

    found = reference.estimate(features(states(result), result.impact.values))
    found = found._replace(error=found.error / 0.9**0.5)  # for the candidates drawn twice
    support.assert_agree(found, reference.estimate(features(state, impact), weights))


@pytest.mark.parametrize("in_numpy", [True, pytest.param(False, marks=slow)])
def test_each_delivered_draw_keeps_its_own_state(in_numpy):
    result = signed(in_numpy)
    state, latent = states(result), result._draws.latent
    assert set(state) == set(range(STATES))
    np.testing.assert_array_equal(latent.scale, SCALES[state])
    np.testing.assert_array_equal(result.coefficients, SLOPES[state])
    np.testing.assert_allclose(result.irf, signed().irf, atol=1e-9)
    assert result.summary["ess"] == pytest.approx(60**2 / (np.bincount(state) ** 2).sum())


@pytest.mark.parametrize("method", ["rwz", pytest.param("sequential", marks=slow)])
def test_a_bound_on_a_shock_in_a_gap_is_weighed_by_the_draw_s_own_scale(method):
    state, impact, shocks = candidates(200_000)
    kept = (impact[:, 0, 0] > 0) & (shocks[:, 12, 0] > 0.8)
    omega = stats.norm.sf(0.8 / SCALES[state, 12])
    lines = {"s": ["a > 0", "shock > 0.8 in 1993Q1"]}
    result = jsvar.identify(posterior(), lines, method=method, draws=6000, horizon=0)
    assert_same_posterior(result, state[kept], impact[kept], 1 / omega[kept])
    with pytest.raises(AssertionError):
        assert_same_posterior(result, state[kept], impact[kept])


@slow
@pytest.mark.parametrize("method", support.EXACT)
def test_contributions_in_a_gap_against_plain_accept_reject(method):
    def story(impact, state, shocks):
        """`shocks` are those of rows 12, 13, 20 and 21, with an axis of trials."""
        later = (SLOPES[state, 1 : 1 + N].mT @ impact)[:, None, 0]
        parts = np.abs(later * shocks[:, :, 0] + impact[:, None, 0] * shocks[:, :, 1])
        summed = shocks[:, :, 2:, 0].sum(axis=2) > 0.2
        return (parts.argmax(axis=2) == 0) & (shocks[:, :, 0, 0] > 0.3) & summed

    (state, impact, shocks), dates = candidates(120_000), [12, 13, 20, 21]
    kept = (impact[:, 0, 0] > 0.5) & story(impact, state, shocks[:, None, dates])[:, 0]
    state, impact = state[kept][:1500], impact[kept][:1500]
    fresh = np.random.default_rng(2).normal(size=(len(state), 2000, 4, N))
    omega = story(impact, state, fresh * SCALES[state][:, None, dates, None]).mean(axis=1)
    lines = ["a > 0.5", "shock > 0.3 in 1993Q1", "contribution(a) is largest in 1993Q1..1993Q2"]
    lines.append("sum(shock) > 0.2 in 1995Q1..1995Q2")
    result = jsvar.identify(posterior(), {"s": lines}, method=method, draws=3000, horizon=1)
    assert len(state) > 500
    assert_same_posterior(result, state, impact, 1 / omega)


def moments(state):
    """m_t = u_t (z_t - mean z) / s_t, over the periods with an instrument."""
    z = INSTRUMENT[6:] - INSTRUMENT[6:].mean()
    return RESIDUALS[state, 6:] * (z / SCALES[state, 6:])[..., None]


@pytest.mark.parametrize("in_numpy", [True, pytest.param(False, marks=slow)])
def test_an_instrument_takes_each_draw_s_own_residuals(in_numpy):
    rng = np.random.default_rng(3)
    state, z = rng.integers(STATES, size=50_000), INSTRUMENT[6:] - INSTRUMENT[6:].mean()
    u = (RESIDUALS / SCALES[..., None])[state, 6:]
    w = ((SERIES.mean(0)[LAGS:] - X.mean(0) @ SLOPES) / SCALES[:, LAGS:, None])[state, 6 - LAGS :]
    m, sigma = w * z[:, None], (FACTORS @ FACTORS.mT)[state]
    xi = rng.normal(size=(*m.shape[:2], 1))
    g = m.mean(axis=1) + ((m - m.mean(axis=1, keepdims=True)) * xi).mean(axis=1)
    g = ((u.mT @ u + sigma) @ np.linalg.solve(w.mT @ u + sigma, g[..., None]))[..., 0]
    impact = (
        g[..., None]
        / np.linalg.norm(np.linalg.solve(FACTORS[state], g[..., None]), axis=1)[:, None]
    )
    result = jsvar.identify(posterior(in_numpy), {"s": ["instrument(z)"]}, draws=6000, horizon=0)
    for each in range(STATES):
        found = reference.estimate(result.impact.values[states(result) == each])
        support.assert_agree(found, reference.estimate(impact[state == each]))


def test_a_correlation_in_the_search_and_in_a_statement():
    def correlation(state, impact):
        mean = moments(state).mean(axis=1) / INSTRUMENT[6:].std()
        return np.linalg.solve(impact, mean[..., None])[:, 0, 0]

    state, impact, shocks = candidates(100_000)
    kept = (correlation(state, impact) > 0.3) & (shocks[:, 13, 0] > 0)
    lines = {"s": ["corr(z) > 0.3", "shock > 0 in 1993Q2"]}
    result = jsvar.identify(posterior(), lines, method="rwz", draws=5000, horizon=0)
    assert_same_posterior(result, state[kept], impact[kept])
    held = result.probability("corr(z) > 0.5", draws=True).values[:, 0]
    assert (held == (correlation(states(result), result._draws.impact) > 0.5)).all()
    assert 0.05 < held.mean() < 0.95


def path(coefficients, past, inputs):
    rows = list(past)
    for each in inputs:
        rows.append(np.concatenate([rows[-1], rows[-2]]) @ coefficients[1:] + each)
    return np.array(rows[LAGS:])


@pytest.mark.parametrize("on_cpu", [True, pytest.param(False, marks=slow)])
def test_shocks_and_history_against_each_draw_s_own_data(on_cpu, monkeypatch):
    result = signed()
    monkeypatch.setattr(batches, "BLOCK_BYTES", 120_000)  # so the dates come in several blocks
    monkeypatch.setattr(batches, "on_cpu", lambda: on_cpu)
    state, impact = states(result), result._draws.impact
    shocks = RESIDUALS[state, LAGS:] @ np.linalg.inv(impact).mT
    np.testing.assert_allclose(result.structural_shocks(draws=True), shocks[..., :2], atol=1e-10)
    history = result.history(draws=True)
    np.testing.assert_allclose(history.sum("part"), SERIES[state, LAGS:], atol=1e-10)
    for d, own in enumerate(state):
        first = path(SLOPES[own], np.zeros((LAGS, N)), np.outer(shocks[d, :, 0], impact[d, :, 0]))
        start = path(SLOPES[own], SERIES[own, :LAGS], np.zeros((ROWS - LAGS, N)))
        np.testing.assert_allclose(history[d].sel(part="s"), first, atol=1e-10)
        np.testing.assert_allclose(history[d].sel(part="initial conditions"), start, atol=1e-10)
    changes = result.history(change=2, since="1993Q3", draws=True).sum("part")
    np.testing.assert_allclose(changes, SERIES[state, 14:] - SERIES[state, 12:-2], atol=1e-10)


def test_forecasts_start_from_each_draw_s_own_last_rows():
    result = signed()
    state, impact = states(result), result._draws.impact
    shocks = np.random.default_rng(5).standard_normal((3, len(state), N)).swapaxes(0, 1)
    plain = result.forecast(3, seed=5, draws=True).values
    held = result.forecast(3, seed=5, conditions={"b": [1.0]}, draws=True).values
    for d, own in enumerate(state):
        inputs = SLOPES[own, 0] + shocks[d] @ impact[d].T
        np.testing.assert_allclose(
            plain[d], path(SLOPES[own], SERIES[own, -2:], inputs), atol=1e-10
        )
        sigma = impact[d] @ impact[d].T
        inputs[0] += sigma[1] / sigma[1, 1] * (1 - plain[d, 0, 1])
        np.testing.assert_allclose(held[d], path(SLOPES[own], SERIES[own, -2:], inputs), atol=1e-10)


def test_it_is_saved_and_loaded_whole(tmp_path):
    result, loaded = signed(), jsvar.load(signed().save(tmp_path))
    assert loaded.summary["format_version"] == 2 and loaded._draws.sample.random_scale
    np.testing.assert_equal(loaded._draws.latent, result._draws.latent)
    pd.testing.assert_frame_equal(loaded.data, result.data)
    assert loaded.data[["a", "b", "c"]].isna().sum().sum() == len(GAPS)
    for name, options in {"history": {}, "forecast": {"steps": 2}, "structural_shocks": {}}.items():
        pd.testing.assert_frame_equal(
            getattr(loaded, name)(**options), getattr(result, name)(**options)
        )
    with h5py.File(tmp_path / "draws.nc", "r+") as file:
        np.testing.assert_array_equal(file["latent_scale"], SCALES[states(result)])
        file["latent_filled"][0, 0] += 1
    with pytest.raises(jsvar.InputError, match="checksum"):
        jsvar.load(tmp_path)


def test_a_fan_starts_from_the_draws_in_a_gap():
    result = signed()
    median, data = result.plot_forecast(2, "b", past=1).axes[0].lines[-2:]
    assert np.isnan(data.get_ydata()).all()
    np.testing.assert_allclose(median.get_ydata()[0], np.median(SERIES[states(result), -1, 1]))


@slow
def test_the_report_and_robust_bounds(tmp_path):
    lines = {"s": ["a > 0", "shock > 0 in 1993Q1"]}
    result = jsvar.identify(posterior(), lines, method="read", draws=30, horizon=1)
    assert "Size of the residuals" in result.report(tmp_path / "page.html").read_text()
    state, impact, shocks = candidates(200_000)
    kept = (impact[:, 0, 0] > 0) & (shocks[:, 12, 0] > 0)
    largest = np.array([impact[kept & (state == each), 1, 0].max() for each in range(STATES)])
    upper = result.bounds(variables="b", horizon=0, draws=True).sel(end="upper").values.ravel()
    np.testing.assert_allclose(upper, largest[states(result)], atol=0.03)


@slow
def test_its_kernels_lower_for_cuda_and_padding_changes_no_candidate():
    lines = {"s": ["a > 0", "corr(z) > 0", "contribution(a) is largest in 1993Q1..1993Q2"]}
    built = support.build(posterior(), lines, "sequential", support.smc(apart=True))
    support.assert_same_candidates(built)
    with float64():
        support.assert_lowers(stages.propose_batch, support.inner(built), support.keys(64))
