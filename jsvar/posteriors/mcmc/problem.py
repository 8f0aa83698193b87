"""From a sample and the keys of [model] to the arrays that the chain runs on, and its start."""

from __future__ import annotations

import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float
from scipy import linalg

from jsvar.backend.arrays import grown
from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.posteriors.conjugate.settings import read_settings
from jsvar.posteriors.contract import ChainPrior, Estimate, Prior, RegressionPrior
from jsvar.posteriors.hyper.hyperprior import HIGHEST_COVARIANCE, LOWEST_COVARIANCE, Covariance
from jsvar.posteriors.mcmc.gaps import gaps_of
from jsvar.posteriors.mcmc.hyperparameters import Sampled
from jsvar.posteriors.mcmc.regressions import HYPERPARAMETERS, WEIGHT, Regressions
from jsvar.posteriors.mcmc.scales import Padding, Scales, constrained
from jsvar.posteriors.mcmc.sweep import ChainModel, State
from jsvar.posteriors.posterior import DUMMY_KEYS, SCALE_NAMES
from jsvar.support import limits
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section

_FIRST_FREE = np.array([2.5, -1.2, 1.5, 1.5, 1.5, 1.0, 1.0])  # rho 0.85, s.d. 0.3, nu 6.5
_SMALL = 5e5  # operations of a factorisation, up to which a sweep steps along every axis
_MOST_PADDED = 1024  # rows, beyond which a cosine transform by its matrix would be slow
_DIGITS = 1e12  # the most by which a cross-product may exceed what is new in its column


@dataclasses.dataclass(frozen=True, eq=False)
class ChainProblem:
    """A model whose posterior a Markov chain must find."""

    model: ChainModel
    start: State  # which the chains are scattered around
    sampled: dict[str, int]  # the prior's hyperparameters, and their places in a point
    sample: Sample
    # The latest chains that mixed, by what they were run for. Other restrictions use them again.
    latest: dict[object, Any] = dataclasses.field(default_factory=dict)

    @property
    def shape(self) -> tuple[int, int]:
        """That of Gamma."""
        n = len(self.sample.variables)
        return n, self.sample.regressor_count + n

    @property
    def small(self) -> bool:
        """Whether a sweep's cost lies in its many steps, not in its factorisations."""
        return _is_small(self.model.regressions)

    @property
    def parts(self) -> list[str]:
        """What is drawn beside (A, Sigma), in words."""
        names = list(self.latent(self.start).hyperparameters or ())
        return (
            names
            + ["the volatility"] * bool(self.model.scales)
            + ["the gaps"] * bool(self.model.gaps)
        )

    @property
    def numbers(self) -> int:
        """Roughly, the working numbers of one chain."""
        groups, size = _factors(self.model.regressions)
        return 4 * (groups * size**2 + self.model.data.x.size)

    def latent(self, states: State) -> Latent:
        """What draws keep of a stack of states, whose g is `compact`."""
        drawn = {name: np.exp(states.point[..., place]) for name, place in self.sampled.items()}
        filled, scale, g = states.filled if self.model.gaps else None, None, None
        if scales := self.model.scales:
            values = np.moveaxis(constrained(states.free), -1, 0)
            drawn |= {SCALE_NAMES[i]: values[i] for i in np.flatnonzero(scales.sampled)}
            initial = [(0, 0)] * (states.scale.ndim - 1) + [(self.sample.lags, 0)]
            scale = np.pad(states.scale, initial, constant_values=1)[..., : len(self.sample.used)]
            g = states.log_variance if scales.stochastic else None
        return Latent(filled, scale, drawn or None, g)

    def compact(self, states: State) -> State:
        """With only what a forecast needs of g: its last value and its mean."""
        if not (scales := self.model.scales) or not scales.stochastic:
            return states
        g = states.log_variance
        ends = [
            g[..., len(self.sample.used) - self.sample.lags - 1],
            (g * scales.used).sum(axis=-1) / scales.used.sum(),
        ]
        return states._replace(log_variance=np.stack(ends, axis=-1))


class Errors(NamedTuple):
    """The keys `volatility` and `errors`."""

    stochastic: bool
    student: bool


def _factors(regressions: Regressions) -> tuple[int, int]:
    """The number of matrices that are factored for one value of the evidence, and their order."""
    products = regressions.products
    return len(regressions.each.scale), len(
        regressions.centre if products is None else products[0, 0]
    )


def _is_small(regressions: Regressions) -> bool:
    groups, size = _factors(regressions)
    return groups * size**3 / 3 < _SMALL


def regressions_of(
    prior: ChainPrior, data: Float[np.ndarray, "T k+n"], gaps: bool, length: int = 0
) -> Regressions:
    """In the T x T form where that is the smaller, and several regressions make it worth while.

    `length` is that of the data once they are padded, if they are.
    """
    each = RegressionPrior(*map(np.stack, zip(*prior.regressions, strict=True)))
    (groups, _, q), rows = each.variances.shape, length or len(data)
    by_rows = groups > 1 and rows < q and not gaps and not len(prior.dummies)
    if 64 * groups * (rows if by_rows else q) ** 2 > limits.ARRAY_BYTES // 2:
        raise InputError(
            f"A Markov chain for {groups} equations with {q} regressors needs more than "
            f'{limits.ARRAY_BYTES >> 30} GiB. Use fewer lags, or prior = "minnesota".'
        )
    centre, products = np.zeros(q), None
    if each.variances[0, 0, 0]:
        centre[1:] = data[:, 1:q].mean(axis=0)
    if by_rows:
        changes = np.diff(grown(data[:, :q], rows), axis=0, prepend=0)
        products = np.array([[changes * v @ changes.T for v in own] for own in each.variances])
    count = np.asarray(len(data), float) if length else None
    return Regressions(each, centre, prior.dummies, prior.members, products, count)


def _first_point(first: Estimate, sampled: dict[str, int]) -> Float[np.ndarray, " 6"]:
    """Those that are sampled start off their bounds, and rounded, so as on any other machine."""
    shrinkage = first.shrinkage
    pair = list(shrinkage.values()) if isinstance(shrinkage, dict) else [shrinkage, 1]
    dummies = [first.dummies.get(key, 1) for key in DUMMY_KEYS]
    point = np.log([*pair, *dummies, *Covariance(**first.covariance or {})])
    low = np.r_[np.log([1e-4] * WEIGHT), np.log(LOWEST_COVARIANCE) + 1]
    high = np.r_[[0] * WEIGHT, np.log(HIGHEST_COVARIANCE) - 1]
    moving = np.isin(range(HYPERPARAMETERS), list(sampled.values()))
    return np.where(moving, point.clip(low, high).round(1), point)


def _check_digits(
    regressions: Regressions, data: Float[np.ndarray, "T k+n"], point: Float[np.ndarray, " 6"]
) -> None:
    """A sweep works with cross-products, which have half the digits of the data."""
    values, centre = np.exp(point), regressions.centre
    sd = np.sqrt(np.append(1, values[:2]) @ regressions.each.variances[-1])
    rows = np.vstack([data, regressions.dummies / (regressions.members @ values[2:4])[:, None]])
    stacked = np.vstack([(rows[:, : len(sd)] - rows[:, :1] * centre) * sd, np.eye(len(sd))])
    new = np.diag(linalg.qr(stacked, mode="r")[0]) ** 2
    if (np.square(stacked).sum(axis=0) > _DIGITS * new).any():
        raise InputError(
            "A series is too large beside its own surprises for the Markov chain, which would lose "
            "its digits. Enter trending series in logs or as differences, loosen a very tight "
            "dummy prior, or check that scale is in the data's units."
        )


def _padded(model: ChainModel, used: Bool[np.ndarray, " T"], length: int) -> ChainModel:
    """For so many periods after the initial lags. Rows of zeros take the places of those unused."""
    periods, scales = np.argsort(~grown(used, length), kind="stable"), model.scales
    if scales:
        from scipy import fft

        cosines = grown(fft.dct(np.eye(len(used)), norm="ortho", axis=0), length, length)
        scales = dataclasses.replace(
            scales,
            used=grown(scales.used, length),
            ages=None if scales.ages is None else grown(scales.ages, length, fill=-1),
            padding=Padding(np.asarray(len(used), np.uint32), cosines),
        )
    return dataclasses.replace(
        model, data=model.data.padded(length), periods=periods, scales=scales
    )


def chain_problem(
    sample: Sample, settings: Section, prior: Prior, errors: Errors, first: Estimate, room: int = 0
) -> ChainProblem | None:
    """None if there is nothing to sample. `first` is a fit to the interpolated sample.

    Without gaps, the arrays are padded to those of a sample with `room` rows.
    """
    assert prior.for_chain is not None
    variances, whole = read_settings(sample, settings).scale, sample.interpolated()
    stated = prior.for_chain(whole, {**settings, "scale": variances})
    gaps = gaps_of(sample, variances) if sample.unknown.any() else None
    scaled = any(errors) or sample.pandemic is not None
    if not (stated.sampled or gaps or scaled):
        return None
    y, x, _ = whole.likelihood().at(None)
    length = (room - sample.lags) * (gaps is None and len(sample.used) <= room <= _MOST_PADDED)
    regressions = regressions_of(stated, data := np.hstack([x, y]), gaps is not None, length)
    _check_digits(regressions, data, point := _first_point(first, stated.sampled))

    count, used = len(stated.sampled), sample.used[sample.lags :]
    # A step costs a factorisation, and the hyperparameters may mix more slowly than the rest.
    period = 1 if _is_small(regressions) else 2 if len(stated.regressions) == 1 else 4
    axes = grown(np.array([*stated.sampled.values()], np.int32), HYPERPARAMETERS)
    sampled = Sampled(axes, np.asarray(count, np.int32), np.asarray(period, np.int32))
    ages = sample.pandemic and np.arange(sample.lags, len(sample.used)) - sample.pandemic.first
    n = np.asarray(len(variances), float)
    scales = Scales(used.astype(float), ages, n, *errors) if scaled else None
    model = ChainModel(
        sample.likelihood(), np.flatnonzero(used), regressions, sampled, scales, gaps
    )
    model, length = _padded(model, used, length) if length else model, length or len(used)
    g, scale = np.zeros(length * errors.stochastic), np.ones(length * scaled)
    start = State(point, _FIRST_FREE, g, scale, gaps.start if gaps else np.zeros(0))
    return ChainProblem(model, start, stated.sampled, sample)
