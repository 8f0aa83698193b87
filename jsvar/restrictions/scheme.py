"""Checked restrictions, with every name, range and date spelt out as positions."""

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
    when: int = 0  # the horizon; for "shock" the sample's row, initial lags included; else 0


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
    """The line's shock outweighs the other n - 1 in a variable's surprise over a window."""

    line: Line
    variable: int
    first: int  # rows of the sample, initial lags included
    last: int
    overwhelming: bool  # exceeds the sum of the others, not only each of them


@dataclass(frozen=True)
class Scheme:
    """All restrictions of one model."""

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    lines: tuple[Line, ...]
    inequalities: tuple[Inequality, ...]
    zeros: tuple[Zero, ...] = ()
    contributions: tuple[Contribution, ...] = ()
    skipped: tuple[str, ...] = field(default=(), compare=False)  # warnings from a table of signs
