"""Checked restrictions, with every name, range and date spelt out as positions."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from jsvar.restrictions.kinds import KINDS


class Line(NamedTuple):
    """One string as the user wrote it, under the shock that lists it."""

    shock: int
    text: str


class Quantity(NamedTuple):
    """One number of a structural draw."""

    kind: str  # a key of KINDS
    shock: int
    variable: int = 0  # 0 for "shock"
    when: int = 0  # the horizon; for a dated kind the row of `Sample.observations`; else 0


class Form(NamedTuple):
    """sum(weight * quantity) + constant, with each quantity once and no weight of zero."""

    terms: tuple[tuple[Quantity, float], ...]
    constant: float = 0.0


class Inequality(NamedTuple):
    """form >= 0; or form / denominator >= 0 where no restriction fixes the denominator's sign."""

    line: Line
    form: Form
    denominator: Form | None = None

    @property
    def column(self) -> int | None:
        """The shock in whose column this is linear, or None if it needs a finished draw."""
        shocks = {quantity.shock for quantity, _ in self.form.terms}
        curved = any(KINDS[quantity.kind].curve for quantity, _ in self.form.terms)
        return None if curved or self.denominator or len(shocks) != 1 else shocks.pop()


class Zero(NamedTuple):
    """form = 0, linear in the column of the line's shock, with no constant."""

    line: Line
    form: Form


class Contribution(NamedTuple):
    """The line's shock's part H of a variable's surprise over a window."""

    line: Line
    variable: int
    first: int  # rows of the sample, initial lags included
    last: int
    overwhelming: bool  # |H| is compared with the sum of the n - 1 others, not with each of them
    side: int = 1  # 1 if it exceeds that, -1 if it is below, and 0 if it isn't compared
    lower: float = -math.inf  # the bounds on H itself
    upper: float = math.inf


class Subspace(NamedTuple):
    """The line's shock lies in a subspace that the reduced form fixes."""

    line: Line
    kind: str  # "cholesky", "instrument" or "maxshare"
    names: tuple[int, ...]  # variables, or instruments, as listed
    horizons: tuple[int, ...] = ()
    cumulated: bool = False  # a maxshare is of the sum of the variable's responses

    @property
    def span(self) -> tuple[object, ...]:
        """Equal for the restrictions that share one subspace."""
        return self.kind, frozenset(self.names), self.horizons, self.cumulated


@dataclass(frozen=True)
class Scheme:
    """All restrictions of one model."""

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    lines: tuple[Line, ...]
    inequalities: tuple[Inequality, ...]
    zeros: tuple[Zero, ...] = ()
    contributions: tuple[Contribution, ...] = ()
    subspaces: tuple[Subspace, ...] = ()
    skipped: tuple[str, ...] = field(default=(), compare=False)  # warnings from a table of signs
