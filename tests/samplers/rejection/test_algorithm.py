"""The steps of the paper's Algorithm 1, its examples, and the weight that it needs."""

import itertools
import math
from collections import Counter

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

import jsvar
from jsvar.samplers.rejection.assignment import assign_in_groups
from tests import reference
from tests.samplers import support

assign = jax.jit(jax.vmap(jsvar.assign_columns, (0, None)))
assign_apart = jax.jit(jax.vmap(lambda key, table: assign_in_groups(key, table, []), (0, None)))
KEYS = support.keys(20_000)
TABLES = arrays(np.int8, (3, 4), elements=st.sampled_from([0, 1, -1, 2]), fill=st.nothing())


def example(second, third):
    """The paper's R, whose examples differ in two entries of the first row."""
    rest = [[0.3, 0.2, -0.4, 0.7], [0.1, -1.1, 1.2, -0.4], [1.2, 0.5, 0.5, -1.2]]
    return np.array([[0.2, second, third, 0.8], *rest])


def table(impact, *signs):
    restrictions = np.array([np.diag(each) for each in signs], float)
    return np.asarray(jax.jit(jsvar.admissibility_table)(impact, restrictions))


def enumerate_assignments(table):
    """Every (columns, signs) that the table allows."""
    m, n = table.shape
    return [
        (*columns, *signs)
        for columns in itertools.permutations(range(n), m)
        for signs in itertools.product((1, -1), repeat=m)
        if all(table[j, columns[j]] in (signs[j], 2) for j in range(m))
    ]


def assert_uniform(outcomes, allowed):
    seen = Counter(map(tuple, outcomes.tolist()))
    assert set(seen) == set(allowed)
    assert len(seen) == 1 or stats.chisquare(list(seen.values())).pvalue > 1e-6


def named(assignment, m):
    return np.hstack([assignment.columns[:, :m], assignment.signs[:, :m]])


def test_example_2():
    signs = [1, 1, 0, 0], [1, -1, 0, 0]
    first, second = table(example(0.1, -0.3), *signs), table(example(-0.1, -0.3), *signs)
    assert first.tolist() == [[1, 1, -1, 1], [0, 0, 0, 0]]
    assert second.tolist() == [[1, 0, -1, 1], [0, -1, 0, 0]]
    assert (assign(KEYS, first).log_count == -np.inf).all()
    drawn = assign(KEYS, second)
    np.testing.assert_allclose(np.exp(drawn.log_count), 3, rtol=1e-5)
    assert_uniform(named(drawn, 2), [(0, 1, 1, -1), (2, 1, -1, -1), (3, 1, 1, -1)])


def test_example_4():
    both = table(example(-0.1, 0.3), [1, 1, 0, 0], [1, 1, 0, 0])
    assert both.tolist() == [[1, 0, 0, 1], [1, 0, 0, 1]]
    drawn = assign(KEYS, both)
    np.testing.assert_allclose(np.exp(drawn.log_count), 2, rtol=1e-5)
    assert_uniform(named(drawn, 2), [(0, 3, 1, 1), (3, 0, 1, 1)])


def test_a_shock_with_no_restrictions_takes_either_sign_of_every_column():
    assert table(example(0.1, 0.3), [0, 0, 0, 0], [1, 0, 0, 0]).tolist() == [[2] * 4, [1] * 4]


def test_step_4b_orders_and_signs_the_other_columns_at_random():
    drawn = assign(KEYS, np.array([[0, 0, -1, 0], [1, 0, 0, 1]], np.int8))
    allowed = [
        (2, *columns, -1, 1, *signs)
        for columns in itertools.permutations([0, 1, 3])
        for signs in itertools.product((1, -1), repeat=2)
        if columns[0] != 1
    ]
    assert_uniform(named(drawn, 4), allowed)


@settings(max_examples=40)
@given(TABLES)
def test_assignments_are_counted_and_uniform(table):
    allowed, drawn = enumerate_assignments(table), assign(KEYS, table)
    np.testing.assert_allclose(np.exp(drawn.log_count), len(allowed), rtol=1e-5)
    if allowed:
        assert_uniform(named(drawn, 3), allowed)
        assert (np.sort(drawn.columns, axis=1) == np.arange(4)).all()


@settings(max_examples=40)
@given(TABLES)
def test_shocks_assigned_apart_are_right_once_collisions_weigh_nothing(table):
    allowed, drawn = enumerate_assignments(table), assign_apart(KEYS, table)
    weights = np.exp(np.asarray(drawn.log_count, float))
    count = reference.estimate(weights)
    assert abs(count.mean - len(allowed)) <= support.LIMIT * count.error + 1e-5 * len(allowed)
    if allowed:
        assert np.ptp(weights[weights > 0]) == 0
        assert_uniform(named(drawn, 3)[weights > 0], allowed)


def test_more_shocks_than_one_group_holds_get_an_unbiased_count():
    # Twelve shocks that all fit each of 24 columns, so each is as likely to get any of them.
    drawn = assign(KEYS[:1500], np.ones((12, 24), np.int8))
    weights = np.exp(np.asarray(drawn.log_count, float)) / math.perm(24, 12)
    assert 0 < (weights > 0).mean() < 1
    support.assert_agree(reference.estimate(weights), 1)
    taken = np.asarray(drawn.columns)[weights > 0]
    assert (np.sort(taken, axis=1) == np.arange(24)).all()
    support.assert_agree(reference.estimate(taken[:, :12]), 11.5)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_haar_moments_in_float32(n):
    draw = support.quick_jit(jax.vmap(lambda key: jsvar.haar_rotation(key, n)))
    q = draw(jax.random.split(jax.random.key(0), 40_000))
    assert q.dtype == np.float32
    q = np.asarray(q, float)
    assert np.abs(q.mT @ q - np.eye(n)).max() < 1e-5
    trace = np.trace(q, axis1=1, axis2=2)
    for values, mean in [(q, 0), (np.linalg.det(q), 0), (trace, 0)]:
        support.assert_agree(reference.estimate(values), mean)
    if n > 1:
        pair = (q[:, 0, 0] * q[:, 1, 1]) ** 2
        support.assert_agree(reference.estimate(q**2), 1 / n)
        support.assert_agree(reference.estimate(q**4), 3 / (n * (n + 2)))
        support.assert_agree(reference.estimate(trace**2), 1)
        support.assert_agree(reference.estimate(pair), (n + 1) / ((n - 1) * n * (n + 2)))


def test_the_public_steps_make_algorithm_1_under_jit_and_vmap():
    rows = np.array([np.diag([1, 1, 0]), np.diag([1, -1, 0])], np.float32)
    pool = support.external(3)[1]
    sigma, coefficients = pool.draw(np.random.default_rng(0), len(KEYS))

    def algorithm(key, factor, coefficients):
        candidate = factor @ jsvar.haar_rotation(key, 3)
        columns, signs, count = jsvar.assign_columns(
            key, jsvar.admissibility_table(candidate, rows)
        )
        return jsvar.impulse_responses(coefficients, candidate[:, columns] * signs, 2), count

    paths, counts = support.quick_jit(jax.vmap(algorithm))(
        KEYS, np.linalg.cholesky(sigma), coefficients
    )
    assert paths.dtype == np.float32
    drawn = reference.Structures(coefficients, np.asarray(paths[:, 0], float))
    np.testing.assert_allclose(paths, drawn.path(2), atol=1e-5)
    support.assert_matches_accept_reject(
        drawn,
        np.exp(np.asarray(counts, float)) / (math.perm(3, 2) * 2**2),
        lambda x: (x.impact[:, :2, :2] * [[1, 1], [1, -1]] > 0).all(axis=(1, 2)),
    )


@pytest.mark.parametrize(
    ("method", "share"),
    [
        ("cmy", 1 / 2),
        ("cmy-unweighted", 2 / 3),
        *(pytest.param(m, 1 / 2, marks=pytest.mark.slow) for m in ("sequential", "rwz")),
    ],
)
def test_the_closed_form_in_float32(method, share):
    # The admissible angles are (-30, 90) degrees. On the outer two arcs both columns of a rotation
    # fit, which the algorithm as printed doesn't count.
    sigma = np.array([[1, 0.5], [0.5, 1]])
    sampler = support.build(support.known(sigma), {"s": ["a, b > 0"]}, method)
    batch = support.quick_jit(jax.vmap(sampler))(jax.random.split(jax.random.key(0), 30_000))
    assert batch.impact.shape == (30_000, 2, 1)
    assert batch.impact.dtype == batch.log_weight.dtype == np.float32
    weights = np.exp(np.asarray(batch.log_weight, float))
    cosine, sine = np.linalg.solve(np.linalg.cholesky(sigma), np.asarray(batch.impact)[..., 0].T)
    angle = np.degrees(np.arctan2(sine, cosine))
    support.assert_agree(reference.estimate((angle > 0) & (angle < 60), weights), share)
    if method != "cmy-unweighted":
        support.assert_agree(reference.estimate(weights), 1 / 3)
