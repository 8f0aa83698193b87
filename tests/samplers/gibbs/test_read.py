"""The Chebyshev test, and the Gibbs sampler's conditionally uniform posterior."""

import jax
import numpy as np
import pytest
from scipy.optimize import linprog

from jsvar.samplers.gibbs.chebyshev import chebyshev_centre
from tests import reference
from tests.samplers import support


def radius(rows):
    """Of the largest ball within {rows q >= 0} and the unit cube."""
    n = rows.shape[1]
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    left = np.column_stack([np.vstack([-unit, np.eye(n), -np.eye(n)]), np.ones(len(rows) + 2 * n)])
    right = np.concatenate([np.zeros(len(rows)), np.ones(2 * n)])
    return -linprog(-np.eye(n + 1)[n], left, right, bounds=(None, None)).fun


def test_the_chebyshev_centre_is_that_of_a_linear_programme():
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((300, 12, 6))
    rows[200:, 1] = -rows[200:, 0] + 1e-3 * rows[200:, 1]  # thin wedges
    rows *= 10.0 ** rng.uniform(-6, 6, (300, 12, 1))
    with jax.enable_x64(True):
        padded = np.pad(rows, ((0, 0), (0, 2), (0, 0)))
        centres, found = map(np.asarray, jax.jit(jax.vmap(chebyshev_centre))(padded))
    radii = np.array([radius(each) for each in rows])
    assert 50 < found.sum() < 250
    assert (found == (radii > 1e-9)).all()
    room = np.einsum("drn,dn->dr", rows, centres) / np.linalg.norm(rows, axis=2)
    reached = np.minimum(room.min(axis=1), 1 - np.abs(centres).max(axis=1))
    np.testing.assert_allclose(reached[found], radii[found], atol=1e-6)


@pytest.mark.slow
def test_every_reduced_form_with_a_cone_counts_once():
    posterior, pool = support.external(3)
    recursive = reference.Structures(pool.coefficients, np.linalg.cholesky(pool.sigma))
    signs = np.array([1, 1, -1])[:, None]
    cones = (recursive.path(3) * signs).reshape(len(recursive), -1, 3)
    occupied = np.flatnonzero([radius(rows) > 1e-9 for rows in cones])
    assert 8 < len(occupied) < len(cones) - 8

    rng, each, columns = np.random.default_rng(0), 300, []
    for rows in cones[occupied]:
        inside = np.empty((0, 3))
        while len(inside) < each:
            z = rng.standard_normal((20_000, 3))
            inside = np.vstack([inside, z[(rows @ z.T > 0).all(axis=0)]])
        columns.append(inside[:each] / np.linalg.norm(inside[:each], axis=1, keepdims=True))
    forms = recursive[occupied.repeat(each)]
    plain = np.einsum("dhij,dj->dhi", forms.path(3), np.concatenate(columns))

    sampler = support.build(posterior, {"s": ["a, b > 0 at 0..3", "c < 0 at 0..3"]}, "read")
    drawn, weights = support.draw(sampler, 4)
    paths = drawn[weights > 0].path(3)[..., :1]
    assert set(weights) == {0, 1}
    assert (paths * signs > 0).all()
    support.assert_agree(reference.estimate(weights), len(occupied) / len(cones))
    for power in (1, 2):
        support.assert_agree(
            reference.estimate(paths[..., 0] ** power), reference.estimate(plain**power)
        )


@pytest.mark.parametrize("bound", [pytest.param(1, marks=pytest.mark.slow), 0.0258])
def test_the_chain_forgets_its_start_even_in_a_thin_cone(bound):
    # With one reduced form, the conditional posterior is that of accept-reject.
    sigma = support.external(6)[1].sigma[0]
    z = np.random.default_rng(0).standard_normal((1_000_000, 6))
    plain = z / np.linalg.norm(z, axis=1, keepdims=True) @ np.linalg.cholesky(sigma).T
    plain = plain[(plain[:, 4] > 0) & (plain[:, 4] < bound * plain[:, 5])]
    sampler = support.build(support.known(sigma), {"s": ["e > 0", f"e < {bound} * f"]}, "read")
    drawn, weights = support.draw(sampler, 2)
    assert (weights == 1).all()
    for power in (1, 2):
        support.assert_agree(
            reference.estimate(drawn.impact[..., 0] ** power), reference.estimate(plain**power)
        )
