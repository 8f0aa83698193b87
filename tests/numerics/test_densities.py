"""Each family that a user can state, against SciPy."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

from jsvar.backend.precision import float64
from jsvar.numerics.densities import Densities, Density


def skewed(k):
    return lambda x: stats.t.pdf(x, 3, 0.6, 1.6) * stats.norm.cdf(k * x / 1.6)


CASES = {
    Density("normal", (0.3, 2)): stats.norm(0.3, 2).pdf,
    Density("t", (-0.6, 0.6, 3), upper=0): lambda x: stats.t.pdf(x, 3, -0.6, 0.6) * (x < 0),
    Density("asymmetric_t", (0.6, 1.6, 3, 2)): skewed(2),
    Density("asymmetric_t", (0.6, 1.6, 3, 0)): skewed(0),
    Density("beta", (2.6, 1.2), lower=0.2): lambda x: stats.beta.pdf(x, 2.6, 1.2) * (x > 0.2),
    Density("gamma", (2, 0.7)): stats.gamma(2, scale=0.7).pdf,
    Density("uniform", (-1, 2)): stats.uniform(-1, 3).pdf,
}


def test_one_formula_gives_them_all_in_either_library():
    x = np.random.default_rng(0).normal(0.3, 1.5, (400, len(CASES)))
    expected = np.column_stack([pdf(x[:, 0]) for pdf in CASES.values()])
    densities, x = Densities.of([*CASES]).padded(len(CASES)), x[:, :1] + 0 * x
    np.testing.assert_allclose(np.exp(densities.log_density(x)), expected, rtol=1e-10)
    with float64():
        compiled = jax.jit(Densities.log_density)(densities, x)
    np.testing.assert_allclose(np.exp(compiled), expected, rtol=1e-7)
    assert np.isnan(densities.log_density(np.nan * x[0])).all()


@pytest.mark.parametrize("density", CASES, ids=lambda each: each.family)
def test_the_mass_and_the_quantiles(density):
    pdf, (low, high) = CASES[density], density.support
    assert density.mass() == pytest.approx(integrate.quad(pdf, low, high)[0], rel=1e-4)
    for level, x in zip(levels := [0.05, 0.5, 0.9], density.quantiles(levels), strict=True):
        assert integrate.quad(pdf, low, x)[0] / density.mass() == pytest.approx(level, abs=1e-3)
