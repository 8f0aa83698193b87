"""The whole sweep keeps the joint distribution of parameters and data (Geweke 2004).

Each of many replications draws both from the model, in plain NumPy. It then takes turns between
sweeps and fresh data given the parameters. If a step is wrong, some statistic drifts from where it
began. Wild data are turned down, as by a Metropolis step, which keeps the identity.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jsvar
from jsvar.backend.precision import float64
from jsvar.numerics import random
from jsvar.posteriors.mcmc import gaps, hyperparameters, regressions, scales, sweep
from tests import reference
from tests.samplers import support

N, LAGS, COUNT, CYCLES, SWEEPS = 2, 2, 6000, 3, 3
S2, INTERCEPT, WILD = np.array([0.7, 1.6]), 0.5, 300
HOLES = [(5, 1), (6, 1), (11, 1)]  # two in a row, and the ragged end
QUARTERS = [5, 8]  # the last rows of those with a figure of the first series
EVERYTHING = {"volatility": "stochastic", "errors": "t", "aggregate": {"a": "mean"}}
MODELS = {
    "glp": {"prior": "glp", "covariance": "estimated", **EVERYTHING},
    "asymmetric": {"prior": "asymmetric", "errors": "t", "pandemic": "1990-10", "gaps": "estimate"},
    "minnesota": {"prior": "minnesota", **EVERYTHING, "exclude": ["1990-04"]},
    "asymmetric, all": {"prior": "asymmetric", **EVERYTHING},
    "asymmetric, T x T": {"prior": "asymmetric", "volatility": "stochastic"},
}
slow = pytest.mark.slow
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class World(NamedTuple):
    """With an axis of replications first."""

    state: sweep.State
    equations: np.ndarray
    series: np.ndarray


def template(settings, monkeypatch):
    """jsvar's problem for some data with the model's pattern of gaps."""
    from jsvar.data import frequencies, validation

    monkeypatch.setattr(frequencies, "_FEWEST", 2)
    monkeypatch.setattr(validation, "FEWEST_FIGURES", 2)
    monkeypatch.setattr(validation, "FEWEST_ROWS", 1)
    by_rows = "gaps" not in settings and "aggregate" not in settings
    values = support.series(N, 8 if by_rows else 12).to_numpy().copy()
    if not by_rows:
        values[*zip(*HOLES, strict=True)] = np.nan
    if "aggregate" in settings:
        values[np.delete(range(12), QUARTERS), 0] = np.nan
    frame = pd.DataFrame(values, pd.period_range("1990-01", periods=len(values), freq="M"), [*"ab"])
    given = {"scale": S2, "intercept_variance": INTERCEPT, "random_walk": ["a"]}
    problem = jsvar.fit(frame, LAGS, **given, **settings)._fitted.problem
    assert (problem.model.regressions.products is not None) == by_rows
    return problem


def hyperprior(rng, problem):
    def gamma(mode, sd):
        rate = (mode + np.hypot(mode, 2 * sd)) / (2 * sd**2)
        return rng.gamma(1 + mode * rate, 1 / rate, COUNT)

    logs = [2 * np.log(gamma(0.2, 0.4)) for _ in "12"] + [np.log(gamma(1, 1)) for _ in "12"]
    logs += [rng.uniform(0, np.log(1000), COUNT), rng.uniform(*np.log([0.01, 100]), COUNT)]
    sampled = np.isin(range(6), [*problem.sampled.values()])
    return np.where(sampled, np.column_stack(logs), problem.start.point)


def scale_prior(rng, problem, settings):
    rows, used = len(problem.sample.used) - LAGS, problem.sample.used[LAGS:]
    share, sd = rng.beta(20, 1.5, COUNT), 0.5 * np.abs(rng.normal(size=COUNT))
    nu = stats.gamma(2, scale=10).isf(rng.uniform(0, stats.gamma(2, scale=10).sf(2), COUNT))
    sizes, decay = 1 / rng.uniform(size=(3, COUNT)), rng.beta(3.0357, 1.5089, COUNT)
    rho, g, scale = 2 * share - 1, np.zeros((COUNT, 0)), np.ones((COUNT, rows))
    if "volatility" in settings:
        g = sd[:, None] * rng.normal(size=(COUNT, rows))
        g[:, 0] /= np.sqrt(1 - rho**2)
        for t in range(1, rows):
            g[:, t] += rho * g[:, t - 1]
        scale *= np.exp((g - g[:, used].mean(axis=1, keepdims=True)) / 2)
    if "errors" in settings:
        scale *= np.sqrt(nu[:, None] / rng.chisquare(nu[:, None], scale.shape))
    if "pandemic" in settings:
        first = problem.sample.pandemic.first - LAGS
        scale *= [
            reference.pandemic(rows, first, *each) for each in zip(*sizes, decay, strict=True)
        ]
    free = [
        special.logit(share),
        np.log(sd),
        np.log(nu - 2),
        *np.log(sizes - 1),
        special.logit(decay),
    ]
    return np.column_stack(free), g, scale


def equations_prior(rng, problem, prior, values):
    """One draw of Gamma, by the formulas of each prior."""
    mean, lag = np.eye(1 + N * LAGS, N, -1) * [1, 0], np.repeat([1, 2], N)
    if prior == "asymmetric":
        own = np.tile(np.eye(N, dtype=bool), (LAGS, 1))
        v = np.where(own, *values[:2]) / (lag**2 * np.tile(S2, LAGS))[:, None]
        v, rows = np.vstack([[INTERCEPT] * N, v]), np.zeros((N, len(mean) + N))
        for i in range(N):
            sigma = np.sqrt(S2[i] / 2 / rng.gamma(1 + (i + 1) / 2))
            variance = v[:, i] + (v[:, :i] + mean[:, :i] ** 2 / S2[:i]).sum(axis=1)
            rows[i, : len(mean)] = -rng.normal(mean[:, i], sigma * np.sqrt(variance))
            rows[i, len(mean) :][: i + 1] = [*rng.normal(0, sigma / np.sqrt(S2[:i])), 1]
            rows[i] /= sigma
        return rows
    x = np.diag(np.r_[INTERCEPT, values[0] / (lag**2 * np.tile(S2, LAGS))] ** -0.5)
    y, freedom = x @ mean, N + 1 + values[4]
    if prior == "glp":
        level = problem.sample.interpolated().series.to_numpy()[LAGS : 2 * LAGS].mean(axis=0)
        summed, unit = level * [1, 0] / values[2], level / values[3]
        x = np.vstack([x, np.r_[0, summed, summed], np.r_[1 / values[3], unit, unit]])
        y, freedom = np.vstack([y, summed, unit]), freedom + 2
    root = np.linalg.inv(np.linalg.qr(x, mode="r"))
    centre = root @ root.T @ x.T @ y
    squares = values[4] * values[5] * np.diag(S2) + (y - x @ centre).T @ (y - x @ centre)
    factor = np.linalg.cholesky(stats.invwishart.rvs(freedom, squares, random_state=rng))
    slopes = centre + root @ rng.normal(size=centre.shape) @ factor.T
    return np.linalg.solve(factor, np.hstack([-slopes.T, np.eye(N)]))


def columns(series):
    lagged = [series[:, LAGS - lag : series.shape[1] - lag] for lag in (1, 2, 0)]
    return np.dstack([np.ones(lagged[0].shape[:2]), *lagged])


def simulated(rng, problem, equations, scale):
    sample = problem.sample
    series = np.tile(sample.series.to_numpy(), (COUNT, 1, 1))
    if sample.aggregates:
        figures = sample.series["a"].dropna()
        series[:, 0, 0] = rng.normal(figures.iloc[0], 10 * figures.std(), COUNT)
        series[:, 1, 0] = rng.normal(series[:, 0, 0], S2[0] ** 0.5)
    for t in range(LAGS, series.shape[1]):
        x = np.hstack([np.ones((COUNT, 1)), series[:, t - 1], series[:, t - 2]])
        shocks = scale[:, t - LAGS, None] * rng.normal(size=(COUNT, N))
        shocks -= (equations[..., :-N] @ x[..., None])[..., 0]
        if sample.used[t]:
            series[:, t] = np.linalg.solve(equations[..., -N:], shocks[..., None])[..., 0]
        else:
            series[:, t, 0] = rng.normal(series[:, t - 1, 0], 10 * S2[0] ** 0.5)
    return series


def published(problem, series):
    """What the data show, with each figure spread evenly over its quarter."""
    seen = np.where(problem.sample.unknown, 0, series)
    for last in QUARTERS if problem.sample.aggregates else ():
        seen[:, last - 2 : last + 1, 0] = series[:, last - 2 : last + 1, 0].mean(1, keepdims=True)
    return seen


def is_tame(problem, series):
    return np.abs(published(problem, series)).max(axis=(1, 2)) < WILD


def stepper(problem):
    """Sweeps, and then a draw of Gamma, for each replication on its own data."""
    model, sample = problem.model, problem.sample
    leapfrog = scales.Leapfrog(np.full(7, 0.7), np.asarray(0.35), np.int32(5), np.zeros(()))
    tuning = sweep.Tuning(np.full(6, 1.5), leapfrog)

    def one(model, tuning, key, state, z, start, pull, sign):
        data = dataclasses.replace(model.data, y=z[:, -N:], x=z[:, :-N])
        own = dataclasses.replace(model, data=data)
        if model.gaps:
            own = dataclasses.replace(
                own, gaps=dataclasses.replace(own.gaps, start=start, prior_pull=pull)
            )
        elif model.regressions.products is not None:
            changes, each = jax.numpy.diff(z, axis=0, prepend=0), model.regressions
            products = changes * each.each.variances[:, :, None] @ changes.T
            own = dataclasses.replace(own, regressions=dataclasses.replace(each, products=products))

        def step(number, state):
            return sweep.sweep(random.subkeys(key, number), own, tuning, number, state)[0]

        state = jax.lax.fori_loop(0, SWEEPS, step, state)
        last = jax.tree.map(
            lambda x: x[None], (random.subkeys(key, jax.numpy.int32(SWEEPS)), state)
        )
        return state, sweep.antithetic_equations(own, *last)[0, sign]

    compiled = support.quick_jit(jax.vmap(one, (None, None, 0, 0, 0, 0, 0, 0)))

    def stepped(world, cycle):
        seen, pull = published(problem, world.series), None
        if model.gaps:
            pull = np.stack([prior_pull(problem, each) for each in seen])
        keys = np.random.default_rng(cycle).integers(2**32, size=(COUNT, 2), dtype=np.uint32)
        z, signs = columns(seen)[:, sample.used[LAGS:]], np.arange(COUNT) % 2
        with float64():
            found = compiled(
                model, tuning, keys, world.state, z, seen[:, sample.unknown], pull, signs
            )
        state, equations = jax.tree.map(np.array, found)
        series = world.series.copy()
        series[:, sample.unknown] = state.filled
        return World(state, equations, series)

    return stepped


def prior_pull(problem, start):
    """The gradient of the cells' own prior at c_0, along each direction."""
    sample, layout, slope = problem.sample, problem.model.gaps, np.zeros(start.shape)
    if sample.aggregates:
        figures = sample.series["a"].dropna()
        slope[0, 0] = (figures.iloc[0] - start[0, 0]) / (100 * figures.var())
        for t in np.flatnonzero(~sample.used)[1:]:
            step = (start[t, 0] - start[t - 1, 0]) / S2[0] / (1 if t < LAGS else 100)
            slope[t - 1 : t + 1, 0] += step, -step
    places, weights = layout.terms
    terms = weights * slope[sample.unknown][:, None]
    return np.bincount(places.ravel(), terms.ravel(), layout.prior_pull.size).reshape(
        layout.prior_pull.shape
    )


def statistics(problem, world):
    """Bounded functions of the parameters, of the unknown cells, and of both with the data."""
    state, equations, series = world
    shocks = (columns(series) @ equations.mT / state.scale[..., None])[
        :, problem.sample.used[LAGS:]
    ]
    diagonal = np.log(equations[..., -N:].diagonal(0, 1, 2))
    slopes = np.linalg.solve(equations[..., -N:], equations[..., :-N]).reshape(COUNT, -1)
    parts = [state.point / 3, state.free / 3, state.log_variance / 2, np.log(state.scale), diagonal]
    parts += [slopes, equations[:, 1, -N, None], shocks.reshape(COUNT, -1) / 2]
    parts += [series[:, problem.sample.unknown] / 10, np.diff(state.log_variance)]
    values = np.tanh(np.hstack(parts))
    summed = [
        np.tanh(shocks / 2) ** 2,
        np.log(state.scale),
        np.tanh(np.diff(state.log_variance)) ** 2,
    ]
    totals = [each.reshape(COUNT, -1).sum(axis=1) for each in summed]
    return np.column_stack([values, values**2, *totals])


def largest_drift(name, monkeypatch):
    """In standard errors."""
    rng, settings = np.random.default_rng(7), MODELS[name]
    problem = template(settings, monkeypatch)
    point, (free, g, scale) = hyperprior(rng, problem), scale_prior(rng, problem, settings)
    equations = np.stack(
        [equations_prior(rng, problem, settings["prior"], v) for v in np.exp(point)]
    )
    series = simulated(rng, problem, equations, scale)
    kept, stepped = is_tame(problem, series), stepper(problem)
    world = first = World(sweep.State(point, free, g, scale, None), equations, series)
    for cycle in range(CYCLES):
        state = world.state._replace(filled=world.series[:, problem.sample.unknown])
        world = last = stepped(world._replace(state=state), cycle)
        fresh = simulated(rng, problem, world.equations, world.state.scale)
        world = world._replace(
            series=np.where(is_tame(problem, fresh)[:, None, None], fresh, world.series)
        )
    with np.errstate(all="ignore"):
        before, after = (statistics(problem, each)[kept] for each in (first, last))
    moved = np.abs(after - before).max(axis=0) > 1e-9
    sampled = [*problem.sampled.values(), *6 + np.flatnonzero(problem.model.scales.sampled)]
    assert kept.mean() > 0.7 and moved[sampled].all()
    assert (np.abs(after - before)[:, sampled] > 1e-9).mean() > 0.8  # the chain is not just stuck
    return np.abs(reference.z_scores(reference.estimate((after - before)[:, moved]), 0)).max()


@pytest.mark.parametrize(
    "name", [n if n == "asymmetric" else pytest.param(n, marks=slow) for n in MODELS]
)
def test_the_sweep_keeps_the_joint_distribution(name, monkeypatch):
    assert largest_drift(name, monkeypatch) < support.LIMIT


def altered(module, name, change):
    """A fault: the function's result goes through `change`, which also gets its arguments."""
    real = getattr(module, name)
    return module, name, lambda *given, **named: change(real(*given, **named), *given)


FAULTS = {
    "the hyperprior has no Jacobian": altered(
        hyperparameters, "log_prior", lambda value, point, axis: value - point[axis] / 2
    ),
    "the dummies' own evidence is left in": (regressions, "_alone", lambda *_: (0.0, 0.0)),
    "Sigma has a degree of freedom too many": altered(
        regressions, "gamma", lambda value, _, shape, sign: value * (shape + 0.5) / shape
    ),
    "the coefficients have too little noise": (
        sweep,
        "draw_equations",
        lambda key, given, sign=1.0, real=sweep.draw_equations: real(
            key, given._replace(noise=0.8 * given.noise), sign
        ),
    ),
    "nu has no Jacobian": altered(
        scales, "log_prior", lambda value, free: value.at[2].add(-free[2])
    ),
    "lambda is a fifth too small": altered(scales, "gamma", lambda value, *_: 1.2 * value),
    "g doesn't start from its stationary distribution": altered(
        scales,
        "log_autoregression",
        lambda value, model, g, rho, sd: value - jax.numpy.log1p(-(rho**2)) / 2,
    ),
    "the gaps have too little noise": (
        gaps,
        "_banded_normal",
        lambda blocks, pull, z, real=gaps._banded_normal: real(blocks, pull, 0.8 * z),
    ),
}


@slow
@pytest.mark.parametrize("fault", FAULTS)
def test_it_fails_when_one_step_is_broken(fault, monkeypatch):
    monkeypatch.setattr(*FAULTS[fault])
    assert largest_drift("glp", monkeypatch) > 1.5 * support.LIMIT
