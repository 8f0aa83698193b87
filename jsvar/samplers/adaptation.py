"""Shift the sequential sampler's noise towards the target, where its weights are uneven.

If z is standard normal and has weight w(z), the target's mean of z equals its mean of
grad log w (Stein's identity). So a few rounds of averaged gradients move the proposal for the
reduced form, and the mean of each column, to where the weight is. The weights make up for any
shift exactly.
"""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import stop_gradient
from jaxtyping import Array, Float, PRNGKeyArray

from jsvar.numerics import compiling
from jsvar.numerics.precision import float64
from jsvar.numerics.trees import Leaf
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.planning import plan
from jsvar.samplers.sequential import Sequential

_BATCH = 8
_ROUNDS = (2, 2, 2, 2, 4, 4, 8)  # batches in each
_STEP = 0.6
# Adapting costs a compilation. It pays when the search would cost this much without, in units of
# n^2 m exp(variance of log weights); the 35-variable model is at a tenth of it.
_WORTHWHILE = 6e5


def _shifted(
    sampler: Sequential, shift: Float[Leaf, " size"] | None, means: Float[Leaf, "m n"]
) -> Sequential:
    return dataclasses.replace(
        sampler,
        target=dataclasses.replace(sampler.target, shift=shift),
        cones=dataclasses.replace(sampler.cones, mean=means),
    )


@compiling.kernel
def _gradients(sampler: Sequential, keys: PRNGKeyArray) -> tuple[Array, tuple[Array, Array]]:
    def log_weight(shift: Array, nudge: Array, key: PRNGKeyArray) -> Array:
        shifted = _shifted(sampler, shift, sampler.cones.mean)
        # The weight that makes up for the shift is no part of w, so it gives no gradient.
        correction = shifted.target.reduced_form(key)[1]
        return shifted.propose(key, nudge).log_weight - correction + stop_gradient(correction)

    gradient = jax.vmap(jax.value_and_grad(log_weight, (0, 1)), (None, None, 0))
    return gradient(sampler.target.shift, jnp.zeros_like(sampler.cones.mean), keys)


def _typical(gradients: Float[np.ndarray, "b *s"]) -> Float[np.ndarray, "*s"]:
    """The mean, with rare huge gradients cut down to three times the median length."""
    lengths = np.linalg.norm(gradients.reshape(len(gradients), -1), axis=1)
    shrink = np.minimum(1, 3 * np.median(lengths) / np.maximum(lengths, 1e-300))
    return np.tensordot(shrink, gradients, 1) / len(gradients)


def adapt(sampler: Sequential, pilot: Pilot) -> Sequential:
    """The sampler with its shifts, or as it was if they lower the typical log weight."""
    size = jax.eval_shape(sampler.target.distribution.noise, pilot.keys(0, 1)[0])
    shift = np.zeros(size.shape) if jnp.issubdtype(size.dtype, jnp.floating) else None
    means = np.zeros(sampler.cones.mean.shape)
    current = jax.device_put(_shifted(sampler, shift, means))
    kernel = pilot.compiled(_gradients, current, pilot.keys(0, _BATCH))

    def run(batch: int) -> tuple:
        with float64():
            return jax.device_get(kernel(current, pilot.keys(_BATCH * batch, _BATCH)))

    medians, first = [], 4
    with ThreadPoolExecutor(2) as pool:
        for batches in _ROUNDS:
            parts = pool.map(run, range(first, first := first + batches))
            log_weights, gradients = jax.tree.map(lambda *each: np.concatenate(each), *parts)
            sound = np.isfinite(log_weights)
            for leaf in jax.tree.leaves(gradients):
                sound &= np.isfinite(leaf.reshape(len(leaf), -1)).all(axis=1)
            if sound.sum() < 4:
                return sampler
            medians.append(np.median(log_weights[sound]))
            if shift is not None:
                shift = np.clip(shift + _STEP * (_typical(gradients[0][sound]) - shift), -2.5, 2.5)
            if not sampler.cones.bounded:
                means = means + _STEP * (_typical(gradients[1][sound]) - means)
            current = _shifted(current, *jax.device_put((shift, means)))
    return _shifted(sampler, shift, means) if medians[-1] > medians[0] - 0.5 else sampler


def build(pilot: Pilot) -> Sequential:
    sampler, variance = plan(pilot)
    m, n = sampler.cones.mean.shape
    return (
        adapt(sampler, pilot) if variance > max(0.5, np.log(_WORTHWHILE / (n * n * m))) else sampler
    )
