"""The sequential sampler's candidates under signs and rankings. See `ghk`, which defines them.

Within a cone the candidates lie along the last axis, so that each step is one long operation.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, UInt32

from jsvar.numerics import random_numpy
from jsvar.numerics.random import Stream
from jsvar.posteriors.contract import shifted_draws
from jsvar.samplers.contract import Proposal
from jsvar.samplers.sequential.ghk import TILT_SCALES
from jsvar.targets.target import Target

if TYPE_CHECKING:
    from jsvar.samplers.sequential.proposal import Sequential


def covers(target: Target) -> bool:
    """Whether this file has all that the target needs."""
    further = target.zeros or target.predicates or target.weights or target.rows.bounded
    both = target.distribution.in_numpy and target.basis.plain
    return both and not (further or target.conditional)


def _factor(
    gram: Float[np.ndarray, "p+c p b"], squares: Float[np.ndarray, "p b"]
) -> tuple[Float[np.ndarray, "p+c p b"], Bool[np.ndarray, " b"]]:
    """U above the other vectors' coordinates on E, and where the pivots could be factored."""
    p = len(squares)
    factor = np.zeros(gram.shape)
    for i in range(p):
        column = gram[i:, i] - np.einsum("rjb,jb->rb", factor[i:, :i], factor[i, :i])
        np.divide(column, np.sqrt(column[0]), out=factor[i:, i])
    sound = (np.finfo(float).eps ** 0.8 * squares < factor.diagonal().T ** 2).all(axis=0)
    factor[..., ~sound] = np.eye(len(gram), p)[..., None]
    return factor, sound


def _tilt(
    psi: Float[np.ndarray, " p"],
    ceilings: Float[np.ndarray, " scales"],
    unit: Float[np.ndarray, "p p b"],
    lower: Float[np.ndarray, "p b"],
) -> Float[np.ndarray, "p b"]:
    """mu = c (U' - I) psi, with the scale c whose bound on the log weight is least."""
    pulled, scales = np.tensordot(psi, unit, 1), TILT_SCALES[:, None]
    bounds = scales**2 * ((pulled**2).sum(axis=0) - psi @ psi) / 2 - scales * (psi @ lower)
    return TILT_SCALES[(bounds + ceilings[:, None]).argmin(axis=0)] * (pulled - psi[:, None])


def _particles(
    unit: Float[np.ndarray, "p p b"],
    lower: Float[np.ndarray, "p b"],
    tilt: Float[np.ndarray, "p b"],
    u: Float[np.ndarray, "p k b"],
    loadings: Float[np.ndarray, "s p b"],
    values: Float[np.ndarray, "s b"],
) -> tuple[Float[np.ndarray, "p k b"], Float[np.ndarray, "k b"]]:
    """e_i = mu_i + x_i, for x_i normal above lower_i - mu_i - sum_{j<i} U_ij e_j.

    The log weight is sum_i log P(x_i's range) - mu'e + |mu|^2 / 2 (Botev 2017).
    """
    e, log_weights = np.empty(u.shape), np.zeros(u.shape[1:])
    for i in range(len(u)):
        bound = lower[i] - tilt[i] - np.einsum("jb,jkb->kb", unit[i, :i], e[:i])
        if i < len(u) - 1 or not len(values):
            x, log_mass = random_numpy.normal_above(u[i], bound)
        else:  # the last coordinate has no tilt, and takes bounds from the other rows too
            slopes = loadings[:, i, None]
            roots = values[:, None] + np.einsum("sjb,jkb->skb", loadings[:, :i], e[:i])
            roots *= -1 / slopes
            low = np.where(slopes > 0, roots, -np.inf).max(axis=0)
            high = np.where(slopes < 0, roots, np.inf).min(axis=0)
            x, log_mass = random_numpy.normal_between(u[i], np.maximum(low, bound), high)
        np.add(x, tilt[i], out=e[i])
        log_weights += log_mass
    return e, log_weights - np.einsum("pb,pkb->kb", tilt, e) + (tilt**2).sum(axis=0) / 2


def _project(
    vectors: Float[np.ndarray, "b v n"], taken: Float[np.ndarray, "b t n"]
) -> Float[np.ndarray, "b v n"]:
    return vectors - vectors @ taken.mT @ taken if taken.shape[1] else vectors


def _column(
    sampler: Sequential,
    step: int,
    basis: Float[np.ndarray, "b f n"],
    normals: Float[np.ndarray, "b n"],
    uniforms: Float[np.ndarray, "1+slots b"],
    taken: Float[np.ndarray, "b t n"],
) -> tuple[Float[np.ndarray, "b n"], Float[np.ndarray, " b"]]:
    """The shock's unit column, and its log weight."""
    cones, slots = sampler.cones, len(sampler.strata)
    real = cones.weights[step].any(axis=1)
    p = int(real[:slots].sum())
    # The pivots, the mean, the normals, then the other rows.
    vectors = np.insert(cones.weights[step, real], [p, p], 0, axis=0) @ basis
    vectors[:, p], vectors[:, p + 1] = cones.mean[step], normals
    if masks := sampler.target.masks:
        vectors *= masks.allowed[sampler.order[step]]
    squares = np.einsum("bpn,bpn->pb", vectors[:, :p], vectors[:, :p])
    vectors = _project(vectors, taken)
    gram = np.moveaxis(vectors @ vectors[:, : p + 2].mT, 0, 2).copy()
    factor, sound = _factor(gram[:, :p], squares)

    centre, along, loadings = factor[p], factor[p + 1], factor[p + 2 :]
    across = gram[p + 2 :, p + 1] - np.einsum("spb,pb->sb", loadings, along)
    values = gram[p + 2 :, p] + across * (cones.free[step] > p)
    diagonal = factor.diagonal().T
    unit, lower = factor[:p] / diagonal[:, None], -gram[:p, p] / diagonal
    tilt = _tilt(cones.multipliers[step, slots - p :], cones.ceilings[step], unit, lower)
    u = uniforms[1 + slots - p :, None] + sampler.strata[slots - p :, :, None]
    u -= u >= 1
    e, log_weights = _particles(unit, lower, tilt, u, loadings, values)
    log_weights[:, ~sound] = 0

    top = log_weights.max(axis=0)
    weights = np.exp(log_weights - np.where(top == -np.inf, 0, top))
    running = weights.cumsum(axis=0)
    kept = ((running >= uniforms[0] * running[-1]) & (weights > 0)).argmax(axis=0)
    move = np.where(sound & (top > -np.inf), e[:, kept, np.arange(len(kept))] - along, 0)
    shifted = gram[p, p] / 2 + gram[p, p + 1] + (centre * move).sum(axis=0)
    mix = np.ones((p + 2, len(kept)))
    for i in reversed(range(p)):
        later = np.einsum("jb,jb->b", factor[i + 1 : p, i], mix[i + 1 : p])
        mix[i] = (move[i] - later) / diagonal[i]
    # The vectors are projected already. Once more removes what rounding left.
    z = _project(mix.T.copy()[:, None] @ vectors[:, : p + 2], taken)[:, 0]
    column = z / np.sqrt(np.einsum("bn,bn->b", z, z))[:, None]
    return column, top + np.log(running[-1] / len(running)) - shifted


def propose(sampler: Sequential, keys: UInt32[np.ndarray, "b 2"]) -> Proposal:
    """`Sequential.propose` for each key."""
    target, (m, n) = sampler.target, sampler.cones.mean.shape
    with np.errstate(all="ignore"):  # a NaN reaches the weight, and is counted there
        reduced, log_weights = shifted_draws(target.distribution, target.shift, keys)
        basis = target.basis.matrix(reduced)
        columns, first = np.empty((len(keys), m, n)), 0
        if target.masks:
            first = int(target.masks.fixed.sum())
            columns[:, :first] = target.masks.allowed[sampler.order[:first]]
        normals = random_numpy.normal(keys, Stream.ROTATION, np.arange(m * n).reshape(m, n)[first:])
        uniforms = random_numpy.uniform(keys, Stream.CHOICE, sampler.positions[first:])
        uniforms = np.moveaxis(uniforms, 0, 2).copy()
        for i, step in enumerate(range(first, m)):
            columns[:, step], log_mass = _column(
                sampler, step, basis, normals[:, i], uniforms[i], columns[:, first:step]
            )
            log_weights += log_mass
        columns = columns[:, np.argsort(sampler.order)]
        values = target.rows.weights @ np.moveaxis(columns @ basis.mT, 0, 2)
    log_weights[~(values >= 0).all(axis=(0, 1))] = -np.inf
    log_weights[np.isnan(values).any(axis=(0, 1)) | np.isnan(columns).any(axis=(1, 2))] = np.nan
    return Proposal(columns.mT, log_weights)
