"""Whether the chains have mixed, by the R-hat of all that they draw; and if not, what hasn't."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jsvar.backend.platforms import in_threads
from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.dates.periods import label
from jsvar.posteriors.conjugate.triangular import invert_lower
from jsvar.posteriors.convergence import autocorrelations, inefficiency, split_r_hat

STRICT, LOOSE = 1.01, 1.05  # for Sigma and the coefficients, and for all else
_NUMBERS = 2**18  # that are ranked at a time
_SLOWEST = 4  # of those, whose effective size is worked out


class Mixing(NamedTuple):
    """Of some quantities."""

    r_hat: float  # the largest
    ess: float  # the smallest
    excess: float  # the largest share of its limit that an R-hat - 1 takes
    what: str  # that quantity
    its_r_hat: float
    its_limit: float

    @property
    def met(self) -> bool:
        return self.excess < 1

    def with_others(self, other: Mixing) -> Mixing:
        worse = max(self, other, key=lambda each: each.excess)
        return worse._replace(r_hat=max(self.r_hat, other.r_hat), ess=min(self.ess, other.ess))


_NOTHING = Mixing(1.0, np.inf, 0.0, "", 1.0, LOOSE)


class _Group(NamedTuple):
    values: Callable[[], Float[np.ndarray, "state q"]]
    name: Callable[[int], str]
    limit: float


def _mixing(group: _Group, chains: int) -> Mixing:
    """The effective size is the bulk one, among the quantities that move least in one step."""
    values, found = np.ascontiguousarray(group.values().T), _NOTHING
    rounding = 1e-12 * np.abs(values).max(axis=1)
    varying = np.flatnonzero(~(np.ptp(values, axis=1) <= rounding))
    # Ties would be ranked chain by chain, as where a volatility break has died away in most draws.
    jitter = np.random.RandomState(0).uniform(size=values.shape[1])
    step = max(1, _NUMBERS // values.shape[1])
    for rows in (varying[first : first + step] for first in range(0, len(varying), step)):
        r_hats, halves = split_r_hat(values[rows] + rounding[rows, None] * jitter, chains)
        r_hats[~np.isfinite(values[rows]).all(axis=1)] = np.inf
        slowest = np.einsum("qcd,qcd->q", halves[..., 1:], halves[..., :-1]).argsort()[-_SLOWEST:]
        correlations = autocorrelations(halves[[*slowest, r_hats.argmax()]].transpose(1, 2, 0))
        ess, worst = values.shape[1] / max(map(inefficiency, correlations.T)), float(r_hats.max())
        name, excess = group.name(int(rows[r_hats.argmax()])), (worst - 1) / (group.limit - 1)
        found = found.with_others(Mixing(worst, ess, excess, name, worst, group.limit))
    return found


def _over(groups: Iterator[_Group], chains: int) -> Mixing:
    found = _NOTHING
    for each in in_threads(lambda group: _mixing(group, chains), groups):
        found = found.with_others(each)
    return found


def of_states(latent: Latent, sample: Sample, chains: int) -> Mixing:
    """The hyperparameters, the scales and the filled cells, with the chains laid end to end."""
    index, cells = sample.series.index, np.argwhere(sample.unknown)
    drawn = latent.hyperparameters or {}

    def cell(place: int) -> str:
        row, variable = cells[place]
        return f'the value of "{sample.variables[variable]}" in {label(index, row)}'

    def groups() -> Iterator[_Group]:
        if drawn:
            yield _Group(lambda: np.column_stack([*drawn.values()]), [*drawn].__getitem__, LOOSE)
        if (scale := latent.scale) is not None:
            yield _Group(lambda: scale, lambda row: f"the volatility in {label(index, row)}", LOOSE)
        if (filled := latent.filled) is not None:
            yield _Group(lambda: filled, cell, LOOSE)

    return _over(groups(), chains)


def of_reduced_forms(
    equations: Float[np.ndarray, "state n k+n"], variables: tuple[str, ...], chains: int
) -> Mixing:
    """Sigma and the coefficients, from one draw of Gamma for each state."""
    n = len(variables)
    factor = invert_lower(equations[..., -n:])

    def groups(i: int) -> Iterator[_Group]:
        def covariance(j: int) -> str:
            both = f'covariance of "{variables[j]}" and' if j < i else "variance of"
            return f'the errors\' {both} "{variables[i]}"'

        row = factor[:, i : i + 1, : i + 1]
        yield _Group(lambda: (row @ factor[:, : i + 1, : i + 1].mT)[:, 0], covariance, STRICT)
        name = f'a coefficient in the equation of "{variables[i]}"'
        yield _Group(lambda: (row @ equations[:, : i + 1, :-n])[:, 0], lambda _: name, STRICT)

    return _over((group for i in range(n) for group in groups(i)), chains)
