"""Lines with "~", which state a density: their grammar, and the soft restrictions that they make.

soft    = (side | part) "~" density ["at" horizons | "in" dates]
density = [number comparison] family "(" number ("," number)* ")" [comparison number]
"""

import math
import operator
from fractions import Fraction
from typing import NamedTuple

from jsvar.numerics.densities import FAMILIES, Density
from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.language.algebra import Value, proportion, spell_out, to_form
from jsvar.restrictions.language.syntax import Chain, Dominance, Name, Node, Operations, Parser
from jsvar.restrictions.language.tokens import has_tilde
from jsvar.restrictions.scheme import Form
from jsvar.support.errors import InputError, suggest_spelling

EXAMPLE = "gdp / rate ~ normal(-0.5, 0.3)"
LEAST_MASS = 1e-9  # of a density, that a truncation must leave
_POSITIVE = ("sd", "scale", "df", "shape")
_SYNONYMS = dict.fromkeys(["n", "norm", "gaussian"], "normal") | {"u": "uniform", "unif": "uniform"}
_SYNONYMS |= dict.fromkeys(["student", "student_t", "studentt"], "t") | {"skew_t": "asymmetric_t"}
_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Stated(NamedTuple):
    """A density for each member of a list, or else for a contribution."""

    members: dict[str, Node]  # by their texts
    contribution: Name | None
    density: Density
    horizons: tuple[int, ...] | None
    dates: str | None

    def truncations(self) -> list[Chain | Dominance]:
        """The hard lines that its comparisons stand for."""
        ends = {">": self.density.lower, "<": self.density.upper}
        bounds = [(sign, Fraction(repr(end))) for sign, end in ends.items() if math.isfinite(end)]
        if self.contribution and bounds:
            return [Dominance(self.contribution, None, str(self.dates), tuple(bounds))]
        side = tuple(self.members.values())
        return [Chain((side, (end,)), sign, self.horizons, self.dates) for sign, end in bounds]


def number_of(node: Node) -> float:
    """The value of an expression without names."""
    if isinstance(node, Fraction):
        return float(node)
    if not isinstance(node, Operations) or any(sign not in _ARITHMETIC for sign, _ in node.rest):
        raise InputError("a density's arguments and bounds are plain numbers.")
    value = number_of(node.first)
    for sign, operand in node.rest:
        if not (other := number_of(operand)) and sign == "/":
            raise InputError("this divides by zero.")
        value = _ARITHMETIC[sign](value, other)
    if not abs(value) < 1e101:
        raise InputError("a number is beyond the limit of 1e100.")
    return value


def _checked(density: Density) -> Density:
    family, arguments, *_ = density
    names = FAMILIES[family]
    form = f"{family}({', '.join(names)})"
    if len(arguments) != len(names):
        raise InputError(f"{form} takes {len(names)} numbers, not {len(arguments)}.")
    for name, value in zip(names, arguments, strict=True):
        if (name in _POSITIVE or family == "beta") and not value > 1e-101:
            raise InputError(f"in {form}, {name} must be above zero.")
    if family == "uniform" and not arguments[0] < arguments[1]:
        raise InputError(f"in {form}, a must be below b.")
    if not density.mass() > LEAST_MASS:
        raise InputError("this leaves no room: the density has no mass there. Correct it.")
    return density


class DensityParser(Parser):
    """Reads what stands round a "~"."""

    def members(self) -> dict[str, Node]:
        """A comma list, by the text of each member."""
        found: dict[str, Node] = {}
        while not found or self.take(","):
            start, node = self.next.start, self.sum()
            if (text := self.text[start : self.tokens[self.position - 1].end]) in found:
                raise InputError(f'"{text}" is listed twice. List it once.')
            found[text] = node
        return found

    def tilde(self) -> bool:
        """Consume one, if it is next."""
        self.position += (found := has_tilde([self.next]))
        return found

    def density(self) -> Density:
        bounds, signs = dict[str, float](), set[str]()
        if self.next.kind not in ("word", "end"):
            value, sign = number_of(self.sum()), self.take("<", ">")
            if not sign:
                self.fail("a density, such as normal(0, 1),")
            bounds["lower" if sign == "<" else "upper"] = value
            signs.add(sign)
        if not (family := self.calls()):
            self.fail("a density, such as normal(0, 1),")
        if family not in FAMILIES:
            hint = suggest_spelling(family, FAMILIES, _SYNONYMS)
            raise InputError(f'no density "{family}". {hint}')
        self.position += 2
        arguments = tuple(map(number_of, self.side()))
        self.expect(")")
        if sign := self.take("<", ">"):
            bounds["upper" if sign == "<" else "lower"] = number_of(self.sum())
            signs.add(sign)
        if len(signs) > 1 or self.next[:2] in (("symbol", "<"), ("symbol", ">")):
            raise InputError('a truncation runs one way, as in "0 < t(0.4, 0.2, 5) < 1".')
        return _checked(Density(family, arguments, **bounds))

    def stated(self) -> Stated:
        members, name = dict[str, Node](), None
        if self.calls() == "contribution":
            self.position += 2
            name = self.name()
            self.expect(")")
        else:
            members = self.members()
        if not self.tilde():
            self.fail(f'"~", as in "{EXAMPLE}" or "gdp ~ normal(1, 0.5) > 0",')
        density = self.density()
        if self.expect("in") if name else self.take("in"):
            return Stated(members, name, density, None, self.dates())
        horizons = self.horizons() if self.take("at") else None
        if self.next.kind != "end":
            self.fail("nothing more")
        return Stated(members, name, density, horizons, None)


def ratio_of(value: Value, since: int, when: int, density: Density) -> tuple[Form, Form | None]:
    """The numerator and any denominator of a soft line's quantity, at one horizon or date."""
    top = spell_out(value.numerator, when, since)
    bottom = spell_out(value.denominator or {None: Fraction(1)}, when)
    if not bottom:
        raise InputError("this divides by zero.")
    if proportion(top, bottom) is not None:
        raise InputError("this is one number, whatever the responses are, so it has no density.")
    if bottom.keys() != {None}:
        return to_form(top), to_form(bottom)
    form = to_form({term: weight / bottom[None] for term, weight in top.items()})
    (quantity, weight), *others = form.terms
    if any(KINDS[each.kind].curve and each.kind != "fevd" for each, _ in form.terms):
        raise InputError(f"{quantity.kind}(...) takes bounds, and no density.")
    centre = (density.centre_and_spread()[0] - form.constant) / weight
    if not others and quantity.kind == "fevd" and not 0 <= centre <= 1:
        raise InputError(
            "a variance share lies between 0 and 1, and most of this density doesn't. Write 30% as "
            "0.3."
        )
    return form, None
