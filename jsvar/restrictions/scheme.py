"""Checked restrictions, with every name, range and date spelt out as positions."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

from jsvar.restrictions.kinds import KINDS

if TYPE_CHECKING:
    from jsvar.numerics.densities import Density
    from jsvar.restrictions.formulas import Equations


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


class Product(NamedTuple):
    """weight * sum(a * b) over pairs of one shock's linear quantities."""

    weight: float
    pairs: tuple[tuple[Quantity, Quantity], ...]
    is_share: bool  # it is then over the sum of that for all n shocks


class Soft(NamedTuple):
    """The density of form / denominator, or of a contribution, multiplies the target."""

    line: Line
    label: str  # the quantity, with its horizon or dates
    density: "Density"
    form: Form = Form(())
    denominator: Form | None = None
    contribution: Contribution | None = None

    def products(self) -> list[Product]:
        """Its variance shares or its contribution, in terms of responses and dated shocks."""

        def path(shock: int, variable: int, last: int) -> list[Quantity]:
            return [Quantity("response", shock, variable, h) for h in range(last + 1)]

        if self.contribution:
            (shock, _), variable, first, last, *_ = self.contribution
            responses = path(shock, variable, last - first)
            pairs = ((q, Quantity("shock", shock, 0, last - q.when)) for q in responses)
            return [Product(1.0, tuple(pairs), False)]
        shares = [(each, weight) for each, weight in self.form.terms if each.kind == "fevd"]
        return [Product(w, tuple((q, q) for q in path(*each[1:])), True) for each, w in shares]

    def quantities(self) -> list[Quantity]:
        """The linear ones that it is computed from."""
        terms = (*self.form.terms, *(self.denominator.terms if self.denominator else ()))
        paired = [q for product in self.products() for pair in product.pairs for q in pair]
        return [quantity for quantity, _ in terms if not KINDS[quantity.kind].curve] + paired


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
    soft: tuple[Soft, ...] = ()
    equations: "Equations | None" = None  # which stand in place of all restrictions
    skipped: tuple[str, ...] = field(default=(), compare=False)  # warnings from a table of signs
