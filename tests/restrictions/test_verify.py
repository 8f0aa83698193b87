import numpy as np
import pytest

from jsvar.restrictions import build_statement, holds, verify
from jsvar.support.errors import InputError

N, LAGS, DRAWS = 4, 2, 150


@pytest.fixture(scope="module")
def draws():
    random = np.random.default_rng(3)
    return random.normal(size=(DRAWS, N, N)), 0.15 * random.normal(size=(DRAWS, 2 + N * LAGS, N))


def statement(texts, sample=None):
    return build_statement(texts, "s", "abcd", ["s", "t"], sample)


def by_definition(impact, coefficients, sample):
    """Each statement's truth in one draw, from the companion matrix and by simulation."""
    companion = np.eye(N * LAGS, k=-N)
    companion[:N] = coefficients[1:-1].T
    f = np.array([np.linalg.matrix_power(companion, h)[:N, :N] @ impact for h in range(6)])
    longrun = np.linalg.inv(np.eye(N * LAGS) - companion)[:N, :N] @ impact
    share = (f[:5, 1] ** 2).sum(axis=0) / (f[:5, 1] ** 2).sum()
    a0, y, trend = np.linalg.inv(impact), sample.series.to_numpy(), sample.exogenous.to_numpy()
    shocks = [
        a0 @ (y[t] - np.r_[1, y[t - 1], y[t - 2], trend[t]] @ coefficients) for t in (21, 22, 23)
    ]
    state = np.zeros((N * LAGS, N))
    for shock in shocks:
        state = companion @ state
        state[:N] += impact * shock
    sizes = np.abs(state[2])
    return {
        "a, b > 0": min(f[0, :2, 0]) > 0,
        "c < 0 at 3..5": max(f[3:, 2, 0]) < 0,
        "a[4] > 0.1 * t.b[1]": f[4, 0, 0] > 0.1 * f[1, 1, 1],
        "-0.5 < d < 1": -0.5 < f[0, 3, 0] < 1,
        "0 < a / b < 2 at 1": 0 < f[1, 0, 0] / f[1, 1, 0] < 2,
        "a0(c) > a0(t.d)": a0[0, 2] > a0[1, 3],
        "cum(b) > 0.2 at 3": f[:4, 1, 0].sum() > 0.2,
        "longrun(t.c) > t.c": longrun[2, 1] > f[0, 2, 1],
        "fevd(b) > fevd(t.b) + 0.1 at 4": share[0] > share[1] + 0.1,
        "t.shock > 0 in 1979-10..1979-11": min(shocks[0][1], shocks[1][1]) > 0,
        "contribution(c) is largest in 1979Q4": sizes.argmax() == 0,
        "contribution(t.c) is overwhelming in 1979Q4": 2 * sizes[1] > sizes.sum(),
    }


def test_every_kind_agrees_with_its_definition(draws, monthly, monkeypatch):
    sample = monthly(LAGS)
    truths = [by_definition(*draw, sample) for draw in zip(*draws, strict=True)]
    texts, expected = list(truths[0]), np.array([list(truth.values()) for truth in truths])
    assert expected.any(axis=0).all() and not expected.all(axis=0).any()
    alone = [holds(statement(text, sample), *draws, LAGS, sample) for text in texts]
    np.testing.assert_array_equal(np.hstack(alone), expected)
    monkeypatch.setattr(verify, "CHUNK_BYTES", 20_000)
    np.testing.assert_array_equal(holds(statement(texts, sample), *draws, LAGS, sample), expected)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_zeros_have_a_relative_tolerance_and_inequalities_none(scale):
    impact = np.tile(np.eye(N)[::-1], (3, 1, 1))
    impact[:, 0, 0] = [0.0, -1e-11, 1e-9]
    impact[:, 0] *= scale
    result = holds(statement(["1e6 * a = 0", "a > 0"]), impact, np.zeros((3, 1, N)), 0)
    assert result.tolist() == [[True, True], [True, False], [False, True]]


def test_undefined_quantities_fail_only_their_own_draw():
    impact = np.array([np.eye(N), np.zeros((N, N)), np.full((N, N), np.nan)])
    result = holds(statement(["a0(a) > 0", "b / a < 1"]), impact, np.zeros((3, 1, N)), 0)
    assert result.tolist() == [[True, True], [False, False], [False, False]]


def test_no_draws_give_no_rows(draws):
    assert holds(statement("a > 0"), draws[0][:0], draws[1][:0], LAGS).shape == (0, 1)


def test_arrays_that_do_not_fit_are_refused(draws, monthly):
    impact, coefficients = draws
    with pytest.raises(InputError, match="impact must"):
        holds(statement("a > 0"), impact[:, :, :2], coefficients, LAGS)
    with pytest.raises(InputError, match="coefficients must"):
        holds(statement("a > 0"), impact, coefficients, LAGS + 1)
    narrative = statement("shock > 0 in 1979-10", monthly())
    with pytest.raises(InputError, match="without the sample"):
        holds(narrative, impact, coefficients, LAGS)
    with pytest.raises(InputError, match="not those of the coefficients"):
        holds(narrative, impact, coefficients[:, :-1], LAGS, monthly())
