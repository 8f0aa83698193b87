"""The chain's stored states as a posterior that candidates are drawn from, and their worth.

Given a state z, the rows of Gamma are independent. Each state has two antithetic draws of every
row, and a candidate takes one or the other, row by row. Every such choice is an exact draw of
(A, Sigma) given z, and two that share a state are uncorrelated in all that is linear in the rows.
So one sweep serves many candidates, and none needs a factorisation.
"""

from __future__ import annotations

import dataclasses
import functools
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import DTypeLike
from jsvar.backend.platforms import in_threads
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.data.observations import Latent
from jsvar.posteriors.conjugate.triangular import invert_lower
from jsvar.posteriors.contract import Chains, Distribution, ReducedForm
from jsvar.var.responses import responses

VARIANTS = 2**10
HORIZONS = [0, 1, 4, 12]  # of the responses that `ess` is measured on
_COLUMNS, _MOST_STATES, _BATCH = 8, 2000, 128


@functools.cache
def _coins(n: int) -> Int[np.ndarray, "variants n"]:
    """For each variant, the draw that each row takes. Any two rows' choices are independent."""
    masks = sorted(range(1, VARIANTS), key=int.bit_count)[:n]
    return (np.bitwise_count(np.arange(VARIANTS)[:, None] & masks) % 2).astype(np.int32)


def _reduced(inverse: Float[Either, "n n"], structural: Float[Either, "n k"]) -> ReducedForm:
    factor = invert_lower(inverse)
    return ReducedForm(factor, inverse, structural.mT @ -factor.mT)


@pytree
class StoredStates(Distribution):
    inverse: Float[Leaf, "state 2 n n"]  # the last columns of Gamma: L^-1
    structural: Float[Leaf, "state 2 n k"]  # and the first: -L^-1 A'
    latent: Latent
    typical: ReducedForm
    count: int = static()  # of chains
    normals = 0
    in_numpy = True

    @property
    def dtype(self) -> DTypeLike:
        return self.inverse.dtype

    @property
    def chains(self) -> Chains:
        return Chains(self.count, len(self.inverse) // self.count, VARIANTS)

    def reduced_form(self, z: Float[Either, " 0"], state: Int[Either, ""] | None) -> ReducedForm:
        """L^-1 and A = -(L Gamma_x)', for one variant of one state."""
        assert state is not None
        xp, n, own = library(z), self.inverse.shape[2], state // VARIANTS
        rows = own[..., None], xp.asarray(_coins(n))[state % VARIANTS], np.arange(n)
        reduced = _reduced(xp.asarray(self.inverse)[rows], xp.asarray(self.structural)[rows])
        return reduced._replace(latent=self.latent.map(lambda array: xp.asarray(array)[own]))

    def first_lags(self, lags: int) -> Self:
        k = 1 + self.inverse.shape[2] * lags
        typical = self.typical._replace(coefficients=self.typical.coefficients[:k])
        return dataclasses.replace(self, structural=self.structural[..., :k], typical=typical)

    def mean(self) -> ReducedForm:
        return self.typical


def stored_states(
    equations: Float[np.ndarray, "state 2 n k+n"], latent: Latent, chains: int
) -> StoredStates:
    """From the chains' states, laid end to end."""
    count, _, n, _ = equations.shape
    inverse, structural = equations[..., -n:], equations[..., :-n]

    def sums(first: int) -> Float[np.ndarray, "n+k n"]:
        own = slice(first, first + _BATCH)
        factor, _, coefficients, _ = _reduced(inverse[own], structural[own])
        return np.vstack([(factor @ factor.mT).sum(axis=(0, 1)), coefficients.sum(axis=(0, 1))])

    means = np.sum(in_threads(sums, range(0, count, _BATCH)), axis=0) / (2 * count)
    factor = np.linalg.cholesky(means[:n])
    typical = ReducedForm(factor, invert_lower(factor), means[n:], latent.mean())
    return StoredStates(inverse, structural, latent, typical, chains)


class Worth(NamedTuple):
    """N / ess, in three parts."""

    repeats: float  # of candidates
    shared: float  # from candidates that share a state
    neighbours: float  # from the chain's autocorrelation


def _autocovariances(
    states: StoredStates, lags: int, columns: Float[np.ndarray, "n c"]
) -> Float[np.ndarray, "lag horizon n c"]:
    """Along the chains, of the responses to L q at each state's mean of Gamma."""

    def at(first: int) -> Float[np.ndarray, "b horizon n c"]:
        both = (
            each[first : first + _BATCH].mean(axis=1)
            for each in (states.inverse, states.structural)
        )
        factor, _, coefficients, _ = _reduced(*both)
        with np.errstate(all="ignore"):
            return responses(coefficients, factor @ columns, HORIZONS[-1], lags)[:, HORIZONS]

    values = np.concatenate(in_threads(at, range(0, len(states.inverse), _BATCH)))
    values -= values.mean(axis=0)
    values = values.reshape(states.count, -1, *values.shape[1:])
    length = values.shape[1]

    def of(horizon: int) -> Float[np.ndarray, "lag n c"]:
        chains = (np.ascontiguousarray(each[:, horizon].T) for each in values)
        power = sum(np.square(np.abs(np.fft.rfft(series, 2 * length))) for series in chains)
        return np.fft.irfft(power)[..., :length].T / (states.count * length)

    return np.stack(in_threads(of, range(len(HORIZONS))), axis=1)


def _alike(
    errors: Float[np.ndarray, "c horizon n m"],
    taken: Int[np.ndarray, " c"],
    counts: Int[np.ndarray, " c"],
) -> Float[np.ndarray, "horizon n"]:
    """gamma_0 pairs_0 / N as the draws show it, less 1.5 standard errors.

    Restrictions that select a tail of the reduced form keep one of a row's two draws, and then the
    candidates that share a state are near copies. `errors` are the responses in s.d. from their
    mean, over the root of the number of shocks. The candidates are in the order of their states.
    """
    terms = errors * counts[:, None, None, None]
    starts = np.flatnonzero(np.diff(taken, prepend=-1))
    crossed = (np.add.reduceat(terms, starts) ** 2 - np.add.reduceat(terms**2, starts)).sum(axis=3)
    return (crossed.sum(axis=0) - 1.5 * np.linalg.norm(crossed, axis=0)) / counts.sum()


def worth(
    states: StoredStates,
    lags: int,
    taken: Int[np.ndarray, " c"],
    counts: Int[np.ndarray, " c"],
    named: int,
    impact: Float[np.ndarray, "draw n n"],
    coefficients: Float[np.ndarray, "draw k n"],
) -> Worth:
    """For the variable and horizon that the chain costs most, on average over the shocks.

    N^2 / ess = sum c_i^2 + sum_k gamma_k pairs_k. pairs_k counts the pairs of draws from different
    candidates whose states are k apart in one chain, and gamma_k is their responses' correlation.
    That is the autocovariance of what the state fixes of a response, at some of the draws' own
    rotations, over the response's variance. It is made positive and monotone as Geyer (1992) does.
    gamma_0 is at least what the draws show. The candidates have `taken` these states.
    """
    (total, n, _), (chains, length, _) = impact.shape, states.chains
    # Of many draws, those of every so many states serve.
    order, (distinct, rank) = taken.argsort(kind="stable"), np.unique(taken, return_inverse=True)
    some = order[rank[order] % -(-len(distinct) // _MOST_STATES) == 0]
    rows = (counts.cumsum() - counts)[some]

    def paths(first: int) -> Float[np.ndarray, "b horizon n m"]:
        own = rows[first : first + _BATCH]
        with np.errstate(all="ignore"):
            every = responses(coefficients[own], impact[own, :, :named], HORIZONS[-1], lags)
        return every[:, HORIZONS]

    errors = np.concatenate(in_threads(paths, range(0, len(rows), _BATCH)))
    errors -= np.average(errors, 0, counts[some])
    variances = np.average(errors**2, 0, counts[some])
    few = np.linspace(0, total - 1, max(2, _COLUMNS // named)).astype(int)
    factors = np.linalg.cholesky(impact[few] @ impact[few].mT)
    columns = np.linalg.solve(factors, impact[few, :, :named]).transpose(1, 2, 0).reshape(n, -1)
    fixed = _autocovariances(states, lags, columns).reshape(length, *variances.shape, -1).mean(-1)
    free = variances > 1e-16 * variances.max(axis=2, keepdims=True)  # not held at zero
    gamma = np.nan_to_num(fixed / np.maximum(variances, fixed[0]).clip(1e-300)) * free
    shocks = free.sum(axis=2, keepdims=True).clip(1)
    gamma = (gamma / shocks).sum(axis=3).reshape(length // 2, 2, -1)
    sums = gamma.sum(axis=1, keepdims=True).clip(1e-300)
    gamma = (gamma * (np.minimum.accumulate(sums) - 1e-300) / sums).reshape(length, -1)

    each = np.bincount(taken, counts, chains * length).reshape(chains, length)
    pairs = np.fft.irfft(np.square(np.abs(np.fft.rfft(each, 2 * length))).sum(axis=0)).round()
    repeats = np.square(counts, dtype=float).sum()
    errors = np.nan_to_num(errors * free / np.sqrt(variances * shocks).clip(1e-150))
    shown = _alike(errors, taken[some], counts[some]).ravel()
    shared = np.maximum((pairs[0] - repeats) * gamma[0] / total, shown)
    parts = np.stack([shared, 2 * pairs[1 : len(gamma)] @ gamma[1:] / total])
    return Worth(float(repeats) / total, *parts[:, parts.sum(axis=0).argmax()].clip(0).tolist())
