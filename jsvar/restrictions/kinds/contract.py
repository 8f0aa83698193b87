"""What a kind's file offers: its numbers for the samplers, and again for the final check.

The two are written apart, so that a fault in one shows. Nothing in this package imports JAX.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    from jaxtyping import Array

    from jsvar.data.observations import Data
    from jsvar.posteriors.contract import ReducedForm

Values: TypeAlias = Float[np.ndarray, "draw when variable shock"]


class Recursive(Protocol):
    """A candidate under the recursive shocks, which its rotation then mixes."""

    @property
    def lags(self) -> int: ...

    def responses(self, reduced: ReducedForm) -> Float[Array, "horizon+1 n n"]: ...

    def shocks(self, reduced: ReducedForm) -> Float[Array, "dates n"]: ...


@dataclass(frozen=True, eq=False)
class Finished:
    """Some finished draws, in float64 NumPy."""

    impact: Float[np.ndarray, "draw n n"]
    coefficients: Float[np.ndarray, "draw k n"]
    lags: int
    horizon: int  # the last that is needed
    width: int  # how many of the shocks are needed
    data: Data | None  # at the dates that are needed
    _known: dict[Kind, Values] = field(default_factory=dict)

    def values(self, kind: Kind) -> Values:
        """All quantities of this kind, worked out once."""
        if kind not in self._known:
            self._known[kind] = kind.values(self)
        return self._known[kind]


class Curve(NamedTuple):
    """A quantity that isn't linear in its shock's column, and doesn't change when that flips.

    It takes one variable and combines only with its own kind. It filters finished candidates,
    and with `factors` it steers the sequential sampler too.
    """

    at: Callable[
        [Recursive, ReducedForm, Float[Array, "n m"]], Float[Array, "when variable shock"]
    ]  # given the named columns
    one: str  # what messages call it, as in "a variance share"
    several: str  # and in the plural
    check_bound: Callable[[float], None] = lambda bound: None
    # For the given times and variables R, if the quantity is |R q|^2 and at most 1.
    factors: Callable[[Recursive, ReducedForm, Array, Array], Float[Array, "c terms n"]] | None = (
        None
    )


class Kind(NamedTuple):
    """It has either `rows` or a `curve`.

    Candidates have the lags that their restricted horizons need, or with `all_lags` all of them,
    and no other coefficient.
    """

    clock: Literal["horizon", "date"] | None  # what `when` counts; only `shock` takes "in"
    values: Callable[[Finished], Values]
    # The quantity is its row times the shock's column.
    rows: Callable[[Recursive, ReducedForm], Float[Array, "*when_and_variable n"]] | None = None
    curve: Curve | None = None
    is_function: bool = True  # written name(variable)
    all_lags: bool = False
    in_numpy: bool = False  # whether its rows or its curve take a stack of draws in NumPy too


def solve(
    a: Float[np.ndarray, "draw n n"], b: Float[np.ndarray, "draw n m"]
) -> Float[np.ndarray, "draw n m"]:
    """a^-1 b, with NaN for a draw whose `a` is singular."""
    with suppress(np.linalg.LinAlgError):
        return np.linalg.solve(a, b)
    result = np.full(b.shape, np.nan)
    for draw in range(len(a)):
        with suppress(np.linalg.LinAlgError):
            result[draw] = np.linalg.solve(a[draw], b[draw])
    return result
