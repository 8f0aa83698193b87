"""What every kernel of the analysis promises. Their values are tested through the Result."""

from functools import partial

import jax
import numpy as np
import pytest

from jsvar.var import decompositions, holding, paths
from tests.results.made_up import parameters

rng = np.random.default_rng(0)
A, B0 = parameters(rng, 3, 2, exogenous=1)
Y, X, RECENT = rng.normal(size=(5, 3)), rng.normal(size=(5, 8)), rng.normal(size=(6, 6))
FUTURE = (Y, RECENT[0], X[:, :1], np.linspace(3, 1, 5)[:, None])
CELLS = np.array([-1, 1, 2, 4]), np.array([0, 2, 4, 0])
CONDITIONS = (FUTURE[3], rng.normal(size=(3, 4)), *CELLS, rng.random((5, 3)) < 0.8)
KERNELS = {
    "shocks": (partial(decompositions.structural_shocks, named=2), (Y, X)),
    "fevd": (
        partial(decompositions.variance_shares, horizon=4, lags=2, named=2),
        (np.eye(3), np.array([True, False, True])),
    ),
    "history": (
        lambda a, b, *rest: decompositions.historical_parts(
            a, b[..., :2], decompositions.unmixing(b, 2), *rest
        ),
        (RECENT.T, Y, X),
    ),
    "forecast": (paths.forecast, FUTURE),
    "effects": (partial(paths.factored_effects, lags=2, rank=2), CONDITIONS),
    "variances": (partial(paths.error_variances, lags=2), (FUTURE[3], Y[:2])),
    **{
        kernel.__name__: (lambda a, b, k=kernel: k(a, b, b[..., 1:2], np.array([2]), 4, 2), ())
        for kernel in (holding.held_responses, holding.holding_shocks)
    },
}


@pytest.mark.parametrize("name", KERNELS)
def test_kernels_map_over_draws_in_float32_and_lower_for_cuda(name):
    kernel, rest = KERNELS[name]
    batched = jax.jit(jax.vmap(lambda a, b: kernel(a, b, *rest)))
    draws = np.stack([A, A / 2]).astype("f4"), np.stack([B0, -B0]).astype("f4")
    assert "callback" not in jax.export.export(batched, platforms=["cuda"])(*draws).mlir_module()
    shapes = jax.tree.leaves(jax.eval_shape(batched, *draws))
    assert {(leaf.shape[0], str(leaf.dtype)) for leaf in shapes} == {(2, "float32")}


@pytest.mark.parametrize("name", KERNELS)
def test_a_stack_of_draws_in_numpy_is_the_kernel_on_each(name):
    kernel, rest = KERNELS[name]
    draws = np.stack([A, A / 2]), np.stack([B0, -B0])
    with jax.enable_x64(True):
        expected = jax.jit(jax.vmap(lambda a, b: kernel(a, b, *rest)))(*draws)
    if name == "forecast":
        rest = np.stack([Y, Y]), *rest[1:]  # each draw has its own shocks
    found = kernel(*draws, *rest)
    for ours, theirs in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        assert type(ours) is np.ndarray
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11)


@pytest.mark.parametrize("array", [np.asarray, jax.numpy.asarray])
def test_paths_continue_where_they_stopped(array):
    with jax.enable_x64(True):
        _, whole = paths.propagate(array(A), RECENT[:1], Y[:4, None], 2)
        recent, first = paths.propagate(array(A), RECENT[:1], Y[:2, None], 2)
        _, second = paths.propagate(array(A), recent, Y[2:4, None], 2)
    np.testing.assert_allclose(np.vstack([first, second]), whole, atol=1e-14)
    np.testing.assert_allclose(np.asarray(whole)[0, 0], RECENT[0] @ A[1:7] + Y[0], atol=1e-14)
