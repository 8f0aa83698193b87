"""Checked structural equations: A and all else that they name, as functions of the parameters."""

from __future__ import annotations

import operator
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.arrays import Either, library
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.numerics.densities import Density

OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
FUNCTIONS = ("abs", "exp", "log", "sqrt")


class Evaluated(NamedTuple):
    """At one value of the parameters. In NumPy, at a stack of them."""

    values: Float[Either, " values"]  # the parameters, and then the result of each step
    matrix: Float[Either, "n n"]  # A, with a row for each equation
    log_determinant: Float[Either, ""]  # log |det A|

    @property
    def regular(self) -> Float[Either, "n n"]:
        """A, or the identity where that is singular and so has no weight."""
        xp = library(self.matrix)
        identity = np.eye(self.matrix.shape[-1], dtype=self.matrix.dtype)
        return xp.where(xp.isfinite(self.log_determinant)[..., None, None], self.matrix, identity)


@pytree
class Formulas:
    """A list of steps, each an operation on earlier values. The numbers in them are data."""

    numbers: Float[Leaf, " numbers"]
    steps: tuple[tuple[str, tuple[int, ...]], ...] = static()
    matrix: tuple[int, ...] = static()  # the places of A's entries among the values, row by row

    def at(self, parameters: Float[Either, " d"]) -> Evaluated:
        """The steps that A needs come first, so that later ones can use det A and A^-1."""
        xp, n = library(parameters), round(len(self.matrix) ** 0.5)
        values = [parameters[..., i] for i in range(parameters.shape[-1])]
        zero, inverse = xp.zeros(parameters.shape[:-1], parameters.dtype), None
        for name, places in self.steps:
            if name == "number":
                values.append(zero + self.numbers[places[0]])
            elif name == "det":
                matrix = xp.stack([values[i] for i in self.matrix], -1).reshape(*zero.shape, n, n)
                sign, log_determinant = xp.linalg.slogdet(matrix)
                found = Evaluated(zero, matrix, log_determinant)
                values.append(sign * xp.exp(log_determinant))
            elif name == "impact":
                inverse = xp.linalg.inv(found.regular) if inverse is None else inverse
                values.append(inverse[..., places[0], places[1]])
            else:
                function = OPERATORS.get(name) or getattr(xp, name)
                values.append(function(*(values[i] for i in places)))
        return found._replace(values=xp.stack(values, axis=-1))


class Factor(NamedTuple):
    """A density or an indicator of one value, which multiplies the prior."""

    text: str
    value: int
    density: Density


class Lag(NamedTuple):
    """A value that concerns one variable's lag in one equation."""

    text: str
    value: int
    equation: int
    variable: int
    lag: int  # from 1, or 0 for the sum of them all
    variance: float = 0.0  # V, if it is the mean of a belief; a term of the equation has none


class Equations(NamedTuple):
    """A y = B x + u, and the prior on A (Baumeister and Hamilton 2015)."""

    where: str  # starts each message
    texts: tuple[str, ...]  # of the equations
    formulas: Formulas
    declared: tuple[Factor, ...]  # each parameter's own line, within any other bounds on it alone
    factors: tuple[Factor, ...]  # all other lines on the parameters
    lags: tuple[Lag, ...]
    reported: tuple[tuple[str, int], ...]  # names and values: the parameters first, and det last
    definitions: tuple[tuple[str, int], ...]  # the text and the value of each line with "="

    def values_at(
        self, reported: Float[np.ndarray, "draw reported"]
    ) -> Float[np.ndarray, "draw values"]:
        """All of the formulas' values, from a result's draws."""
        with np.errstate(all="ignore"):
            return self.formulas.at(reported[:, : len(self.declared)]).values

    def holds(
        self, text: str, reported: Float[np.ndarray, "draw reported"]
    ) -> Bool[np.ndarray, " draw"] | None:
        """Whether a line holds in each draw, if it is a comparison."""
        own, values = [each for each in self.factors if each.text == text], self.values_at(reported)
        if not own or own[0].density.family:
            return None
        return np.all(
            [(d.lower < values[:, at]) & (values[:, at] < d.upper) for _, at, d in own], 0
        )

    def optional(self) -> list[str]:
        """The lines of `priors` that the others can do without."""
        beliefs = [each.text for each in self.lags if each.variance]
        texts = dict.fromkeys([*(each.text for each in self.factors), *beliefs])
        return [text for text in texts if all(text != each.text for each in self.declared)]
