import jax
import numpy as np
import pytest
from statsmodels.tsa.vector_ar.var_model import VARProcess

from jsvar.var.responses import impulse_responses
from tests.results.made_up import parameters


def companion_responses(coefficients, impact, horizon, lags):
    n = len(impact)
    companion = np.vstack([coefficients[1 : 1 + n * lags].T, np.eye(n * lags - n, n * lags)])
    powers = [np.linalg.matrix_power(companion, h) for h in range(horizon + 1)]
    return np.array([power[:n, :n] @ impact for power in powers])


@pytest.mark.parametrize(
    ("n", "lags", "exogenous", "horizon"),
    [(1, 1, 0, 5), (3, 2, 1, 12), (3, 2, 3, 12), (2, 6, 0, 3), (4, 2, 0, 0)],
)
def test_responses_equal_powers_of_the_companion_matrix(n, lags, exogenous, horizon):
    coefficients, factor = parameters(np.random.default_rng(0), n, lags, exogenous)
    with jax.enable_x64(True):
        found = impulse_responses(coefficients, factor[:, :2], horizon, lags)
    expected = companion_responses(coefficients, factor[:, :2], horizon, lags)
    np.testing.assert_allclose(found, expected, atol=1e-13)


def test_responses_agree_with_statsmodels_in_float32_under_jit_and_vmap():
    models = [parameters(np.random.default_rng(seed), 3, 4) for seed in range(2)]
    function = jax.jit(jax.vmap(lambda a, b: impulse_responses(a, b, 20)))
    found = function(*map(np.array, zip(*models, strict=True)))
    assert found.dtype == np.float32
    for responses, (coefficients, factor) in zip(found, models, strict=True):
        process = VARProcess(coefficients[1:].reshape(4, 3, 3).mT, None, factor @ factor.T)
        np.testing.assert_allclose(responses, process.orth_ma_rep(20), atol=1e-5)


def test_rows_that_are_not_whole_lags_are_refused():
    with pytest.raises(ValueError, match="8 rows"):
        impulse_responses(np.zeros((8, 3)), np.eye(3), 4)
