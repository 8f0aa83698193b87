"""Restriction sets generated from counts: signs, rankings, and signs one period after impact."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jsvar.studies.designs import Simulation
from jsvar.support.errors import InputError, whole_number

COUNTS = {  # with their meanings, for the manual
    "shocks": "The number of shocks, m. They are named `shock1` onwards.",
    "signs": "The number of signs on impact, spread evenly over the shocks. It must be at least "
    "m (1 + ⌈log₂ m⌉).",
    "rankings": "The number of further rankings on impact, each between two responses of the same "
    "sign.",
    "later_signs": "The number of further signs on the first shock at horizon 1.",
}


class Pattern(NamedTuple):
    """Where the restrictions lie. It is the same in every replication, and so are the kernels."""

    variables: Sequence[str]
    signs: Int[np.ndarray, "n m"]
    rankings: list[tuple[int, int, int]]  # a shock and two variables
    later: list[int]  # the variables whose response to the first shock has a sign at horizon 1

    def shocks(self, truth: Simulation | None = None) -> dict[str, list[str]]:
        """The signs as text; with `truth`, also the rankings and later signs as they are in it."""
        names = [name if name.isidentifier() else f"`{name}`" for name in self.variables]
        lines = [
            [f"{names[i]} {_relation(column[i])} 0" for i in np.flatnonzero(column)]
            for column in self.signs.T
        ]
        if truth is not None:
            impact = truth.impact
            for j, a, b in self.rankings:
                lines[j].append(f"{names[a]} {_relation(impact[a, j] - impact[b, j])} {names[b]}")
            after = impact[:, 0] @ truth.coefficients[1 : 1 + len(names)]
            lines[0] += [f"{names[i]} {_relation(after[i])} 0 at 1" for i in self.later]
        return {f"shock{j + 1}": own for j, own in enumerate(lines)}


def _relation(value: float | Float[np.ndarray, ""]) -> str:
    return ">" if value > 0 else "<"


def generate(
    seed: int,
    variables: Sequence[str],
    shocks: int,
    signs: int,
    rankings: int = 0,
    later_signs: int = 0,
) -> Pattern:
    """A pattern with these counts. Its signs don't depend on the last two."""
    n = len(variables)
    m = whole_number(shocks, f"shocks, with {n} variables,", 1, n)
    shared = 1 + (m - 1).bit_length()
    name = f"signs, to tell {m} shocks of {n} variables apart,"
    count = whole_number(signs, name, m * shared, m * n)
    table = _signs(np.random.default_rng([seed, n, m, count]), n, m, count, shared)
    pairs = _rankings(table)
    if whole_number(rankings, "rankings", 0, n * m) > len(pairs):
        raise InputError(
            f"these signs leave room for {len(pairs)} rankings, not {rankings}: each takes two "
            "responses of the same sign. Ask for more signs or fewer rankings."
        )
    signed_first = np.argsort(table[:, 0] == 0, kind="stable").tolist()
    later = signed_first[: whole_number(later_signs, "later_signs", 0, n)]
    return Pattern(variables, table, pairs[:rankings], later)


def _signs(
    generator: np.random.Generator, n: int, m: int, count: int, shared: int
) -> Int[np.ndarray, "n m"]:
    """Signs spread evenly over the shocks, under Assumption 1 of Chan, Matthes and Yu.

    Every shock raises the first variable, and its signs on the next few spell a binary code of its
    own. So any two shocks have one sign in common and one opposed.
    """
    table = np.zeros((n, m), int)
    codes = generator.choice(2 ** (shared - 1), m, replace=False)
    table[0] = 1
    table[1:shared] = 1 - 2 * (codes >> np.arange(shared - 1)[:, None] & 1)
    for j in range(m):
        extra = count // m + (j < count % m) - shared
        rows = shared + generator.choice(n - shared, extra, replace=False)
        table[rows, j] = generator.choice([-1, 1], extra)
    return table


def _rankings(table: Int[np.ndarray, "n m"]) -> list[tuple[int, int, int]]:
    """Disjoint pairs of the same sign, so that none is implied, taking the shocks in turn."""
    pairs = []
    for j, column in enumerate(table.T):
        alike = (np.flatnonzero(column == sign).tolist() for sign in (1, -1))
        pairs.append([(j, a, b) for r in alike for a, b in zip(r[::2], r[1::2], strict=False)])
    return [pair for turn in itertools.zip_longest(*pairs) for pair in turn if pair]
