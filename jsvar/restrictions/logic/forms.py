"""Forms as exact rows for `linear`, and the few ways in which checks transform them."""

import math
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.logic.linear import ONE, Row
from jsvar.restrictions.scheme import Form, Inequality, Quantity

Direction = frozenset[tuple[Quantity | None, int]]


class Columns:
    """Numbers the quantities of one system in the order that they turn up."""

    def __init__(self) -> None:
        self._numbers: dict[Quantity | None, int] = {None: ONE}

    def rows(self, forms: Iterable[Form]) -> list[Row]:
        numbers = self._numbers
        return [
            {numbers.setdefault(quantity, len(numbers)): w for quantity, w in _whole(form)}
            for form in forms
        ]


def direction(form: Form) -> Direction:
    """A key that two forms share exactly when one is a positive multiple of the other."""
    return frozenset(_whole(form))


def opposite(form: Form) -> Form:
    return Form(tuple((quantity, -weight) for quantity, weight in form.terms), 0.0 - form.constant)


def single(quantity: Quantity) -> Form:
    return Form(((quantity, 1.0),))


def quantities(inequality: Inequality) -> list[Quantity]:
    below = inequality.denominator.terms if inequality.denominator else ()
    return [quantity for quantity, _ in (*inequality.form.terms, *below)]


def moved(form: Form, move: Callable[[int], tuple[int, int]]) -> Form:
    """`form` with shock j's column replaced by sign times shock k's, where move(j) = (k, sign)."""
    terms = []
    for quantity, weight in form.terms:
        shock, sign = move(quantity.shock)
        sign = 1 if KINDS[quantity.kind].curve else sign
        terms.append((quantity._replace(shock=shock), sign * weight))
    return Form(tuple(terms), form.constant)


def _whole(form: Form) -> list[tuple[Quantity | None, int]]:
    """The positive multiple of `form` whose weights are whole numbers with no common factor."""
    terms = [*form.terms, (None, form.constant)] if form.constant else form.terms
    ratios = [(quantity, *_ratio(weight)) for quantity, weight in terms]
    multiple = math.lcm(*(bottom for _, _, bottom in ratios))
    divisor = math.gcd(*(top for _, top, _ in ratios))
    return [(quantity, top // divisor * (multiple // bottom)) for quantity, top, bottom in ratios]


@lru_cache(maxsize=4096)
def _ratio(weight: float) -> tuple[int, int]:
    """The fraction that was rounded to `weight`, so that 10 * 0.1 and 3 * (1 / 3) are exactly 1."""
    short = f"{weight:.12g}"
    if float(short) == weight:
        return Decimal(short).as_integer_ratio()
    # The first convergent of the continued fraction that rounds to the same float.
    rest, (top, bottom), before = Fraction(weight), (1, 0), (0, 1)
    while True:
        whole = math.floor(rest)
        before, (top, bottom) = (top, bottom), (whole * top + before[0], whole * bottom + before[1])
        if top / bottom == weight:
            return top, bottom
        rest = 1 / (rest - whole)
