"""Another model's posterior, given as a finite set of draws."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import DTypeLike
from jsvar.backend.trees import Leaf, pytree
from jsvar.data import Sample, as_table, build_sample
from jsvar.posteriors.contract import Chains, Distribution, ReducedForm
from jsvar.posteriors.convergence import reduced_form_inefficiency
from jsvar.posteriors.posterior import Fitted
from jsvar.posteriors.public import Posterior
from jsvar.support import limits
from jsvar.support.errors import InputError, whole_number
from jsvar.support.wording import counted, quoted

_INTERCEPTS = ("intercept", "(intercept)", "const", "constant")


@pytree
class ExternalDraws(Distribution):
    """Each candidate takes one of the draws at random."""

    draws: ReducedForm  # stacked
    normals = 0
    in_numpy = True

    @property
    def dtype(self) -> DTypeLike:
        return self.draws.factor.dtype

    @property
    def chains(self) -> Chains:
        return Chains(1, len(self.draws.factor))

    def reduced_form(self, z: Float[Either, " 0"], state: Int[Either, ""] | None) -> ReducedForm:
        xp, latent = library(z), self.draws.latent

        def picked(stack: Leaf) -> Either:
            return xp.asarray(stack)[state]

        factor, inverse, coefficients = map(picked, self.draws[:3])
        return ReducedForm(factor, inverse, coefficients, latent and latent.map(picked))

    def _with(self, coefficients: Float[np.ndarray, "draw _ n"]) -> Self:
        return dataclasses.replace(self, draws=self.draws._replace(coefficients=coefficients))

    def first_lags(self, lags: int) -> Self:
        return self._with(self.draws.coefficients[:, : 1 + self.draws.factor.shape[1] * lags])

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        fitted, slopes = (
            x @ self.draws.coefficients,
            self.first_lags(lags).draws.coefficients[:, 1:],
        )
        return self._with(np.concatenate([fitted[:, :1], slopes, fitted[:, 1:]], axis=1)), self

    def mean(self) -> ReducedForm:
        factors, _, coefficients, latent = self.draws
        sigma = np.einsum("dij,dkj->ik", factors, factors, optimize=True)
        factor, latent = np.linalg.cholesky(sigma / len(factors)), latent and latent.mean()
        return ReducedForm(factor, np.linalg.inv(factor), coefficients.mean(axis=0), latent)


def _array(values: ArrayLike, name: str, shape: str) -> Float[np.ndarray, "draw _ n"]:
    try:
        array = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of real numbers, of shape {shape}.") from None
    if array.ndim != 3 or array.size == 0:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    bad = np.flatnonzero(~np.isfinite(array).all(axis=(1, 2)))
    if len(bad):
        raise InputError(f"{name}[{bad[0]}] holds a NaN or an infinity.")
    return array


def _factors(sigma: Float[np.ndarray, "draw n n"]) -> Float[np.ndarray, "draw n n"]:
    factors = np.empty_like(sigma)
    for draw, matrix in enumerate(sigma):
        size = np.sqrt(np.abs(np.diag(matrix)))
        if (np.abs(matrix - matrix.T) > 1e-5 * np.outer(size, size)).any():
            raise InputError(f"sigma[{draw}] is not symmetric. Give covariances, not factors.")
        try:
            factors[draw] = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            raise InputError(f"sigma[{draw}] is not positive definite.") from None
    return factors


def _names(given: Any, n: int) -> tuple[str, ...]:
    names = () if isinstance(given, str) or not np.iterable(given) else tuple(given)
    if not all(isinstance(name, str) for name in names) or not len(names) == len(set(names)) == n:
        raise InputError(f"variables must be a list of {n} different names, not {given!r}.")
    return tuple(map(str, names))


def _axes(array: Any, *names: str) -> Any:
    """A DataArray with its draws first, any chains laid end to end, and then any of these axes."""
    dims = list(getattr(array, "dims", ()))
    others = [dim for dim in dims if dim not in ("chain", "draw")]
    if "draw" not in dims or len(others) != len(names):
        return array
    others = list(names) if {*others} == {*names} else others
    if "chain" not in dims:
        return array.transpose("draw", *others)
    return array.stack(_state=("chain", "draw")).transpose("_state", *others)


def _labels(array: Any, axis: int) -> list[str] | None:
    """Those of a DataArray's axis, if they are text."""
    if len(dims := getattr(array, "dims", ())) != 3 or dims[axis] not in array.coords:
        return None
    labels = array[dims[axis]].to_numpy().tolist()
    return labels if all(isinstance(label, str) for label in labels) else None


def _places(labels: list[str] | None, names: Sequence[str]) -> list[int]:
    """Where each name is on an axis. Other labels than these names are taken in their order."""
    if labels and sorted(labels) == sorted(names):
        return [labels.index(name) for name in names]
    return list(range(len(names)))


def _spellings(labels: list[str], name: str) -> Iterator[tuple[str, ...]]:
    """Each way to read a label as the first lag of `name`, as in gdp(-1), L1.gdp or gdp_lag1: the
    text before, between and after the two, and "name" or "lag" for which comes first."""
    for label in labels:
        for first, parts in (("name", (re.escape(name), "1")), ("lag", ("1", re.escape(name)))):
            if found := re.fullmatch("(.*?){}(.*?){}(.*)".format(*parts), label):
                yield *found.groups(), first


def _labelled_rows(labels: list[str] | None, names: Sequence[str]) -> tuple[list[int], int] | None:
    """The rows in jsvar's order, and the lags; or None unless the labels name every first lag."""
    places = {label: row for row, label in enumerate(labels or ())}
    for before, between, after, first in _spellings(labels or [], names[0]):
        rows = [
            [places.get(f"{before}{a}{between}{b}{after}") for a, b in pairs]
            for lag in range(1, limits.LAGS + 1)
            for pairs in [[(name, lag) if first == "name" else (lag, name) for name in names]]
        ]
        lags = next((lag for lag, block in enumerate(rows) if None in block), len(rows))
        if not labels or not lags:
            continue
        if later := [row for block in rows[lags:] for row in block if row is not None]:
            raise InputError(
                f'coefficients has "{labels[later[0]]}", but not lag {lags + 1} of every variable. '
                "Give every lag up to the last, with zeros for those that the model leaves out."
            )
        order = [row for block in rows[:lags] for row in block if row is not None]
        rest = [row for row in range(len(labels)) if row not in order]
        found = [row for row in rest if labels[row].casefold() in _INTERCEPTS]
        if not found and 0 not in rest:
            raise InputError(
                'coefficients has no row for the intercept. Label it "intercept", with zeros if '
                "the model has none."
            )
        [intercept, *_] = found or [0]
        return [intercept, *order, *(row for row in rest if row != intercept)], lags
    return None


def _lags(rows: int, n: int, given: int | None, labelled: int | None) -> int:
    if given is not None:
        given = whole_number(given, "lags", 1, limits.LAGS)
        if labelled and labelled != given:
            raise InputError(
                f"lags is {given}, but the labels of coefficients name {labelled}. Leave lags out."
            )
    lags = labelled or given or (rows - 1) // n
    if lags < 1 or rows < 1 + n * lags or (rows > 1 + n * lags and not (labelled or given)):
        raise InputError(
            f"coefficients must have shape (draw, 1 + {n} * lags, {n}), with the intercept in the "
            f"first row, and it has {rows} rows. "
            + ("Check lags." if given else "If rows for regressors follow the lags, give lags.")
        )
    return whole_number(lags, "The number of lags", 1, limits.LAGS)


def _sample(
    data: pd.DataFrame, names: tuple[str, ...], lags: int, count: int, labels: list[str] | None
) -> Sample:
    """With `count` regressors. Their `labels` may name jsvar's own trend and seasonal dummies."""
    table = as_table(data, [*names, *(labels or ())])
    others = [name for name in table.frame if name not in names]
    own = [name for name in labels if name in others] if labels else []
    own = own if len(own) == len(others) else others
    built = set(labels or ()) - set(others)
    trend, seasonal = "trend" in built, bool(built & {"quarter_2", "month_2"})
    sample = build_sample(table, lags, exogenous=own[:count], trend=trend, seasonal=seasonal)
    found = list(sample.exogenous.columns)
    fits = len(found) == count and (not labels or found == labels or not {*found} & {*labels})
    if sample.variables != names or not fits:
        wanted = quoted(labels) if labels else counted(count, "regressor")
        then = f", and then those of {wanted}" * bool(count)
        raise InputError(f"data must have the columns {list(names)}, in that order{then}.")
    return sample


def from_draws(
    sigma: ArrayLike,
    coefficients: ArrayLike,
    *,
    variables: Sequence[str] | None = None,
    data: pd.DataFrame | None = None,
    lags: int | None = None,
    chains: int | None = None,
) -> Posterior:
    """Take the posterior draws of any other reduced-form model.

    The labels of xarray DataArrays are used, such as those of a result's `sigma` and
    `coefficients`. The draws are taken to be in the order in which they were made.

    Args:
        sigma: The error covariances, of shape (draw, n, n).
        coefficients: A = (a_0, A_1, ..., A_p)', of shape (draw, 1 + n p, n): one column an
            equation, and in the rows the intercept, then lag 1 of every variable, and so on.
            Rows for exogenous regressors may follow.
        variables: The n names. By default, the arrays' labels.
        data: The series, initial lags included, and then any regressors. Narrative restrictions,
            histories and forecasts need them.
        lags: p. Give it if rows for regressors follow the lags and have no labels, since they
            could otherwise pass for further lags.
        chains: The number of Markov chains of equal length that lie end to end. By default one,
            or the length of a DataArray's axis "chain".

    Returns:
        A posterior for `identify`. Each candidate takes one of the draws at random, so `ess`
        can't exceed their number, less what their autocorrelation costs.

    Example:
        >>> import numpy as np, jsvar
        >>> sigma, coefficients = np.tile(np.eye(2), (500, 1, 1)), np.zeros((500, 3, 2))
        >>> jsvar.from_draws(sigma, coefficients, variables=["gdp", "cpi"])
        <Posterior: 2 variables, 1 lags, draws>
    """
    chains = getattr(sigma, "sizes", {}).get("chain", 1) if chains is None else chains
    sigma = _axes(sigma, "variable", "variable2")
    coefficients = _axes(coefficients, "regressor", "variable")
    covariances = _array(sigma, "sigma", "(draw, n, n)")
    slopes = _array(coefficients, "coefficients", "(draw, 1 + n * lags, n)")
    draws, n = covariances.shape[:2]
    whole_number(n, "The number of variables", 1, limits.VARIABLES)
    if covariances.shape[2] != n:
        raise InputError(f"sigma must have shape (draw, n, n), not {covariances.shape}.")
    if slopes.shape[::2] != (draws, n):
        raise InputError(
            f"coefficients must have shape ({draws}, 1 + {n} * lags, {n}), with the intercept in "
            f"the first row, not {slopes.shape}."
        )
    if draws % (chains := whole_number(chains, "chains", 1, draws)):
        raise InputError(f"{draws:,} draws can't be {chains} chains of equal length. Check chains.")
    own = _labels(sigma, 1) or _labels(coefficients, 2)
    names = _names(own if variables is None else variables, n)
    turned = own and own != list(names) and sorted(own) == sorted(names)
    own = list(names) if not own or sorted(own) == sorted(names) else own  # else they are renamed
    rows, columns = (_places(_labels(sigma, axis), own) for axis in (1, 2))
    covariances = covariances[:, rows][:, :, columns]
    labels = _labels(coefficients, 1)
    order, labelled = _labelled_rows(labels, own) or (list(range(slopes.shape[1])), None)
    axes = _labels(sigma, 1), _labels(sigma, 2), _labels(coefficients, 2)
    if turned and not (labelled and all(sorted(each or ()) == sorted(names) for each in axes)):
        raise InputError(
            "variables has another order than the arrays' labels, and not every axis has labels to "
            "follow it by. Leave variables out."
        )
    lags = _lags(len(order), n, lags, labelled)
    slopes = slopes[:, np.array(order)[:, None], _places(_labels(coefficients, 2), own)]
    others, sample = order[1 + n * lags :], None
    if data is not None:
        sample = _sample(data, names, lags, len(others), labels and [labels[i] for i in others])
    factors = _factors(covariances)
    given = ReducedForm(factors, np.tril(np.linalg.inv(factors)), np.ascontiguousarray(slopes))
    fitted = Fitted(
        names,
        lags,
        ExternalDraws(given),
        sample,
        {"lags": lags},
        warnings=sample.warnings if sample else (),
        inefficiency=reduced_form_inefficiency(covariances, slopes, chains),
    )
    return Posterior(fitted)
