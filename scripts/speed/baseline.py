"""The benchmark's baseline: the paper's algorithms in batched float64 NumPy.

Each candidate has a posterior draw of Sigma and a Haar rotation by QR. Lag coefficients are drawn
only for candidates that pass on impact, and only if later horizons are restricted. It takes the
fitted posterior's matrices from jsvar, and none of jsvar's sampling code.
"""

import time
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jsvar.posteriors.conjugate.asymmetric import Asymmetric
from jsvar.posteriors.posterior import Fitted
from jsvar.restrictions import Scheme

Batch = Float[np.ndarray, "b n n"]


def _weights(scheme: Scheme) -> list[Float[np.ndarray, "r horizons n"]]:
    """Each shock's signs and rankings, as weights on its responses."""
    last = max(q.when for each in scheme.inequalities for q, _ in each.form.terms)
    rows: list[list[np.ndarray]] = [[] for _ in scheme.shocks]
    for each in scheme.inequalities:
        row = np.zeros((last + 1, len(scheme.variables)))
        for quantity, weight in each.form.terms:
            row[quantity.when, quantity.variable] = weight
        rows[each.line.shock].append(row)
    return [np.array(own) for own in rows]


class Baseline:
    """Algorithm 1, or with `any_column` false, accept-reject with flips."""

    def __init__(self, fitted: Fitted, scheme: Scheme, any_column: bool) -> None:
        self.law: Any = fitted.distribution
        self.n, self.any_column = len(scheme.variables), any_column
        self.weights = _weights(scheme)
        on_impact = [own[~own[:, 1:].any(axis=(1, 2)), 0] for own in self.weights]
        self.on_impact = np.concatenate(on_impact)
        self.ends = np.cumsum([len(own) for own in on_impact])[:-1]
        self.horizons = self.weights[0].shape[1]
        self.random = np.random.default_rng(0)

    def inverse_factors(self, size: int) -> Batch:
        """L^-1, lower triangular."""
        n, law = self.n, self.law
        below = np.tril_indices(n, -1)
        if isinstance(law, Asymmetric):
            z = np.zeros((n, n, size))
            z[below] = self.random.standard_normal((len(below[0]), size))
            precision = np.sqrt(self.random.standard_gamma(law.shape, (size, n)) / law.rate)
            return precision[..., None] * law.alpha_mean + (law.alpha_root @ z).transpose(2, 0, 1)
        bartlett = np.zeros((size, n, n))
        bartlett[:, *below] = self.random.standard_normal((size, len(below[0])))
        freedom = law.freedom - n + np.arange(1, n + 1)
        bartlett[:, range(n), range(n)] = np.sqrt(self.random.chisquare(freedom, (size, n)))
        return bartlett @ law.whitener

    def admissible(self, size: int) -> int:
        """How many of `size` new candidates are admissible."""
        inverse = self.inverse_factors(size)
        # The signs of Q's columns don't matter, since both are tried.
        impact = np.linalg.qr(self.random.standard_normal((size, self.n, self.n)))[0]
        for i in range(self.n):  # forward substitution, which is quicker than a batched solve
            impact[:, i] -= (inverse[:, i, None, :i] @ impact[:, :i])[:, 0]
            impact[:, i] /= inverse[:, i, i, None]
        columns = impact if self.any_column else impact[:, :, : len(self.weights)]
        positive = np.split(self.on_impact @ columns > 0, self.ends, axis=1)
        table = np.stack([own.all(1).astype(np.int8) - ~own.any(1) for own in positive], axis=1)
        if not self.any_column:
            table *= np.eye(len(self.weights), dtype=np.int8)
        passed = table.any(axis=2).all(axis=1)
        table, impact = table[passed], impact[passed]
        chosen = (self.random.random(table.shape) * np.abs(table)).argmax(axis=2)[:, None]
        signs = np.take_along_axis(table.transpose(0, 2, 1), chosen, axis=1)
        named = np.take_along_axis(impact, chosen, axis=2) * signs
        return len(named) if self.horizons == 1 else int(self.hold_later(impact, named).sum())

    def hold_later(
        self, impact: Batch, named: Float[np.ndarray, "b n m"]
    ) -> Bool[np.ndarray, " b"]:
        """For a normal-inverse-Wishart posterior. Any square root of Sigma serves to draw A."""
        n, law = self.n, self.law
        z = self.random.standard_normal((len(impact), *law.centre.shape))
        slopes = (law.centre + law.root @ z @ impact.transpose(0, 2, 1))[:, : law.slopes]
        responses = [named]
        for _ in range(1, self.horizons):
            recent = np.concatenate(responses[::-1], axis=1)[:, : law.slopes]
            responses.append(slopes[:, : recent.shape[1]].transpose(0, 2, 1) @ recent)
        stacked = np.stack(responses, axis=1).reshape(len(named), self.horizons * n, named.shape[2])
        values = [stacked[..., j] @ w.reshape(len(w), -1).T for j, w in enumerate(self.weights)]
        return (np.concatenate(values, axis=1) >= 0).all(axis=1)

    def _rates(self, size: int, seconds: float) -> dict[str, float]:
        candidates, found, started = 0, 0, time.perf_counter()
        while (elapsed := time.perf_counter() - started) < seconds:
            candidates, found = candidates + size, found + self.admissible(size)
        return {"candidates/s": candidates / elapsed, "admissible/s": found / elapsed}

    def measure(self, seconds: float) -> dict[str, float]:
        """The rates at the quickest of three batch sizes."""
        sizes = [max(numbers // self.n**2, 1) for numbers in (2**15, 2**17, 2**19)]
        best = max(sizes, key=lambda size: self._rates(size, 0.2)["candidates/s"])
        return self._rates(best, seconds)
