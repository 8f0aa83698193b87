"""The truncated multivariate normal, where plain rejection would find nothing."""

import numpy as np
import pytest
from scipy import special, stats

from jsvar.numerics import truncated
from tests import reference
from tests.samplers import support


@pytest.mark.parametrize(("low", "high"), [(-1, 2), (3, np.inf), (-np.inf, -30), (20, 20.1)])
def test_an_interval_is_scipy_s(low, high):
    interval, z = truncated.Interval.of(np.array(low), np.array(high)), np.linspace(-4, 4, 9)
    law = stats.truncnorm(low, high)
    np.testing.assert_allclose(interval.quantile(z), law.ppf(special.ndtr(z)), rtol=1e-9)
    np.testing.assert_allclose(interval.moments(), law.stats(), rtol=1e-4)


@pytest.mark.parametrize("newton_steps", [60, 2])
def test_an_unlikely_orthant_has_its_moments_even_if_the_tilt_is_poor(newton_steps, monkeypatch):
    """x_i = (f + e_i) / sqrt(2) > 2 for 12 values of i, by quadrature over the common factor."""
    monkeypatch.setattr(truncated, "_NEWTON_STEPS", newton_steps)
    m, count, rng = 12, 4000, np.random.default_rng(0)
    f = np.linspace(-2, 10, 4001)
    edge = 2 * 2**0.5 - f
    density = stats.norm.pdf(f) * stats.norm.sf(edge) ** m
    mean = np.average(f + stats.norm.pdf(edge) / stats.norm.sf(edge), weights=density) / 2**0.5
    factor = np.linalg.cholesky((np.eye(m) + 1) / 2)
    region = truncated.region(
        np.tile(factor, (count, 1, 1)), np.full((count, m), 2.0), np.full((count, m), np.inf)
    )
    z, found = truncated.draw(region, rng.normal(size=(count, m)), rng)
    assert found.all() and (z @ factor.T > 2).all()
    support.assert_agree(reference.estimate(z @ factor.T), np.full(m, mean))
    one = region.take(np.arange(1))
    assert (one.propose(rng.normal(size=(1, 50_000, m)))[1] <= one.ceiling + 1e-9).all()
    masses = np.exp([truncated.mean_and_mass(one, rng)[1] for _ in range(30)])
    support.assert_agree(reference.estimate(masses * 1e5), 1e5 * np.trapezoid(density, f))
