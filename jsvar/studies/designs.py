"""Data-generating processes: the paper's, and what a study asks of any other."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jsvar.data.sample import Sample
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Scheme, holds
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, positive_number, whole_number
from jsvar.support.jsonable import Section
from jsvar.targets.subspaces import coordinates, frame_of, masks_of, shares_of

LARGEST_SPAN = 1000
ATTEMPTS = 10_000
_PERIODS = 100_000

Process = Callable[..., Any]


class Simulation(NamedTuple):
    """A data set and the system that made it."""

    data: pd.DataFrame
    impact: Float[np.ndarray, "n n"]  # B0, one column a shock
    coefficients: Float[np.ndarray, "k n"]  # A = (a_0, A_1, ..., A_p)'


def simulate(
    seed: int | np.random.Generator,
    variables: int,
    periods: int = 200,
    lags: int = 5,
    signs: Float[np.ndarray, "n m"] | None = None,
    instrument: float | None = None,
) -> Simulation:
    """Draw a system and its data as in the Monte Carlo study of Chan, Matthes and Yu.

    y_t = a_0 + A_1 y_{t-1} + ... + A_p y_{t-p} + B0 e_t, from zeros, with standard normal e_t.
    a_0 is U(-1, 1). A_1 is U(0, 0.5) on its diagonal and U(-0.2, 0.2) off it, and each later A_j
    is normal with s.d. 0.1 / j^2. B0 is U(0.5, 1.5) on its diagonal and standard normal off it.
    All is drawn again until every series spans less than 1,000.

    Args:
        seed: A whole number or a NumPy generator.
        variables: n. The series are named y1 to yn.
        periods: The rows that follow the first `lags`.
        lags: p.
        signs: 1, -1 or 0 for each variable and each of the first m shocks. Where it isn't 0, the
            entry of B0 takes that sign.
        instrument: The correlation with the first shock of a further column, z.

    Returns:
        A named tuple of `data`, a DataFrame; `impact`, B0; and `coefficients`, (1 + n p, n).

    Example:
        >>> import jsvar
        >>> truth = jsvar.simulate(0, variables=3, periods=100, lags=2)
        >>> truth.data.shape, truth.impact.shape, truth.coefficients.shape
        ((102, 3), (3, 3), (7, 3))
    """
    if not isinstance(seed, np.random.Generator):
        seed = np.random.default_rng(whole_number(seed, "seed", 0, 2**63 - 1))
    n = whole_number(variables, "variables", 1, limits.VARIABLES)
    lags = whole_number(lags, "lags", 1, limits.LAGS)
    rows = lags + whole_number(periods, "periods", 1, _PERIODS)
    wanted = _square_signs(signs, n)
    if instrument is not None and positive_number(instrument, "instrument") > 1:
        raise InputError(f"instrument is a correlation, so it can't be {instrument}.")
    for _ in range(ATTEMPTS):
        impact, coefficients = _system(seed, n, lags)
        impact = np.where(wanted == 0, impact, wanted * np.abs(impact))
        shocks = seed.standard_normal((rows, n))
        if (series := _series(coefficients, shocks @ impact.T)) is not None:
            data = pd.DataFrame(series, columns=[f"y{i + 1}" for i in range(n)])
            if instrument is not None:
                data["z"] = instrument * shocks[:, 0] + (
                    1 - instrument**2
                ) ** 0.5 * seed.standard_normal(rows)
            return Simulation(data, impact, coefficients)
    raise InputError(
        f"All {ATTEMPTS:,} systems of {n} variables exploded within {periods:,} periods. "
        "Use fewer variables, or a process of your own."
    )


def _square_signs(signs: object, n: int) -> Float[np.ndarray, "n n"]:
    given = np.zeros((n, 0)) if signs is None else np.array(signs, object)
    fits = given.ndim == 2 and given.shape[1] <= len(given) == n
    if not fits or any(entry not in (-1, 0, 1) for entry in given.flat):
        raise InputError(
            f"signs must be an array of 1, -1 and 0, with a row for each of the {n} variables and "
            f"a column for each of at most {n} shocks."
        )
    return np.pad(given.astype(float), ((0, 0), (0, n - given.shape[1])))


def _system(
    generator: np.random.Generator, n: int, lags: int
) -> tuple[Float[np.ndarray, "n n"], Float[np.ndarray, "k n"]]:
    intercept, first = generator.uniform(-1, 1, (1, n)), generator.uniform(-0.2, 0.2, (n, n))
    np.fill_diagonal(first, generator.uniform(0, 0.5, n))
    later = [generator.normal(0, 0.1 / j**2, (n, n)) for j in range(2, lags + 1)]
    impact = generator.standard_normal((n, n))
    np.fill_diagonal(impact, generator.uniform(0.5, 1.5, n))
    return impact, np.vstack([intercept, first, *later])


def _series(
    coefficients: Float[np.ndarray, "k n"], errors: Float[np.ndarray, "rows n"]
) -> Float[np.ndarray, "rows n"] | None:
    """The path from zeros, or None if it spans too much."""
    series, recent = errors + coefficients[0], np.zeros(len(coefficients) - 1)
    for row in series:
        row += recent @ coefficients[1:]
        if np.abs(row - series[0]).max() >= LARGEST_SPAN:
            return None
        recent = np.concatenate([row, recent[: -len(row)]])
    return series if np.ptp(series, axis=0).max() < LARGEST_SPAN else None


@contextlib.contextmanager
def located(where: str) -> Iterator[None]:
    """Start the message of any refusal in the block with its place in the study."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


class Design:
    """A process with its keywords. It is called as process(generator, **keywords)."""

    def __init__(
        self,
        process: Process,
        keywords: Section,
        where: str,
        instruments: Sequence[str] = (),
    ) -> None:
        self.process, self.keywords, self.where = process, dict(keywords), where
        self.instruments = list(instruments)  # columns of its data that are no variables
        signature = inspect.signature(process)
        parameters = list(signature.parameters.values())[1:]
        self.takes_signs = "signs" in signature.parameters
        if self.takes_signs and "signs" in keywords:
            raise InputError(f"{where}: signs come from each set of restrictions. Remove the key.")
        if all(each.kind != each.VAR_KEYWORD for each in parameters):
            check_names(keywords, (p.name for p in parameters if p.name != "signs"), "key", where)
        try:
            signature.bind(None, **self._arguments(None))
        except TypeError as error:
            raise InputError(f"{where} doesn't suit the process: {error}.") from None

        self.example, again = (self.draw(np.random.default_rng(0)) for _ in range(2))
        if not self.example.data.equals(again.data):
            raise InputError(
                f"{where}: the process gave two data sets for one seed. Draw every random number "
                "from the generator that is its first argument."
            )

    def _arguments(self, signs: Float[np.ndarray, "n m"] | None) -> dict[str, Any]:
        return self.keywords | ({"signs": signs} if self.takes_signs else {})

    @property
    def fingerprint(self) -> list[float]:
        """A few numbers that change with the process, wherever its code or settings live."""
        return [float(np.nansum(np.abs(np.asarray(part, float)))) for part in self.example]

    def draw(
        self, generator: np.random.Generator, signs: Float[np.ndarray, "n m"] | None = None
    ) -> Simulation:
        with located(self.where):
            return _checked(self.process(generator, **self._arguments(signs)), self.instruments)

    def draw_within(self, scheme: Scheme, generator: np.random.Generator) -> Simulation:
        """The first draw whose true system meets the restrictions. All of it is drawn anew."""
        signs = _impact_signs(scheme)
        passes = np.zeros(len(scheme.lines), int)
        for _ in range(ATTEMPTS):
            data, impact, coefficients = self.draw(generator, signs.copy())
            if list(data.columns) != list(self.example.data.columns):
                raise InputError(f"{self.where}: the process must always give the same columns.")
            lags = (len(coefficients) - 1) // len(impact)
            impact, used = (
                within_subspaces(scheme, impact, coefficients),
                np.arange(len(data)) >= lags,
            )
            series, apart = data.drop(columns=self.instruments), data[self.instruments]
            sample = Sample(series, data.iloc[:, :0], used, lags, instruments=apart)
            [met] = holds(scheme, impact[None], coefficients[None], lags, sample)
            if met.all():
                return Simulation(data, impact, coefficients)
            passes += met
        line = scheme.lines[passes.argmin()]
        raise InputError(
            f"{self.where}: none of {ATTEMPTS:,} simulated systems met the restrictions. The "
            f'rarest was shock "{scheme.shocks[line.shock]}", "{line.text}", met {passes.min():,} '
            "times. Loosen them, or build them into the process."
        )


def _checked(returned: Any, instruments: list[str]) -> Simulation:
    usage = "the process must return (data, impact, coefficients): a DataFrame and two arrays"
    try:
        data, *arrays = returned
        impact, coefficients = (np.array(array, float) for array in arrays)
    except (TypeError, ValueError):
        raise InputError(f"{usage}.") from None
    if not isinstance(data, pd.DataFrame) or data.empty:
        raise InputError(f"{usage}.")
    if not all(pd.api.types.is_numeric_dtype(kind) for kind in data.dtypes):
        raise InputError("the process's data must hold the series alone. Put dates in the index.")
    check_names(instruments, map(str, data.columns), "column", "[model] instruments")
    series = data.drop(columns=instruments)
    n, k = series.shape[1], len(np.atleast_1d(coefficients))
    if impact.shape != (n, n) or coefficients.shape != (k, n) or k <= n or (k - 1) % n:
        raise InputError(
            f"for {n} variables the process must give impact as ({n}, {n}) and coefficients as "
            f"(1 + {n} * lags, {n}), not {impact.shape} and {coefficients.shape}."
        )
    if not all(np.isfinite(part).all() for part in (series.to_numpy(float), impact, coefficients)):
        raise InputError("the process gave NaN or infinity. Have it draw again when it does.")
    return Simulation(data, impact, coefficients)


def _impact_signs(scheme: Scheme) -> Float[np.ndarray, "n m"]:
    """1 or -1 where one restriction alone fixes the sign of an impact response, else 0."""
    signs = np.zeros((len(scheme.variables), len(scheme.shocks)))
    for each in scheme.inequalities:
        if each.column is not None and len(each.form.terms) == 1 and each.form.constant <= 0:
            [(quantity, weight)] = each.form.terms
            if quantity.kind == "response" and quantity.when == 0:
                signs[quantity.variable, quantity.shock] = np.sign(weight)
    return signs


def within_subspaces(
    scheme: Scheme, impact: Float[np.ndarray, "n n"], coefficients: Float[np.ndarray, "k n"]
) -> Float[np.ndarray, "n n"]:
    """The near B0 with the same Sigma whose shocks lie in the subspaces that the scheme gives them.

    A process that meets them already is unchanged. So is an instrument's shock, which only the
    process knows.
    """
    if not (masks := masks_of(scheme)):
        return impact
    factor, lags = np.linalg.cholesky(impact @ impact.T), (len(coefficients) - 1) // len(impact)
    reduced = ReducedForm(factor, np.linalg.inv(factor), coefficients)
    rotation, (shares, zeros) = np.linalg.solve(factor, impact), shares_of(scheme, lags, reduced)
    picked = [
        (b.shocks, at)
        for b, at in coordinates(scheme)
        if b.subspace and b.subspace.kind == "instrument"
    ]
    shocks, places = picked[0] if picked else ((), ())
    frame = frame_of(
        rotation[:, list(shocks)], places, [share for _, share in shares], reduced, zeros
    )
    q, r = np.linalg.qr(np.where(masks.fixed, 1, frame.T @ rotation) * masks.allowed.T)
    return factor @ frame @ (q * np.sign(np.diag(r)))
