"""One string to the restrictions that it stands for, with lists, ranges and dates spelt out."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise, product

from jsvar.data.sample import Sample
from jsvar.data.validation import check_instruments
from jsvar.dates.periods import label, locate
from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.language.algebra import (
    Scope,
    Term,
    Value,
    evaluate,
    operate,
    proportion,
    spell_out,
    to_form,
)
from jsvar.restrictions.language.soft import DensityParser, Stated, ratio_of
from jsvar.restrictions.language.syntax import Anchoring, Chain, Dominance, tokens_of
from jsvar.restrictions.language.tokens import check_lists, has_tilde, quote
from jsvar.restrictions.scheme import Contribution, Inequality, Line, Soft, Subspace, Zero
from jsvar.support import limits
from jsvar.support.errors import InputError

Restriction = Inequality | Zero | Contribution | Subspace | Soft

TERMS = 10 * limits.RESTRICTIONS  # in all restrictions together; cum at h counts h + 1


class Reader:
    """Reads the strings of one scheme, and keeps count of them against the limits."""

    def __init__(
        self, variables: Sequence[str], shocks: Sequence[str], sample: Sample | None
    ) -> None:
        self.variables = {name: position for position, name in enumerate(variables)}
        self.shocks = {name: position for position, name in enumerate(shocks)}
        self.sample = sample
        self.restrictions = self.terms = 0

    def read(self, text: str, shock: int | None) -> Sequence[Restriction]:
        """At least one restriction. A bare name is a response to `shock`.

        A zero or contribution gets a line of the shock that it is about, whichever lists it.
        """
        if not text.strip():
            raise InputError('the restriction is empty. Write one such as "gdp > 0", or remove it.')
        parser = DensityParser(text, tokens_of(text, self.variables, self.shocks))
        statement = parser.stated() if has_tilde(parser.tokens) else parser.statement()
        instruments = self.sample.instrument_names if self.sample else ()
        scope = Scope(self.variables, self.shocks, shock, instruments=instruments)
        if isinstance(statement, Anchoring):
            return [self._anchor(statement, text, scope)]
        if isinstance(statement, Stated):
            soft, hard = self._soft(statement, text, scope), statement.truncations()
            return [*soft, *(item for each in hard for item in self._hard(each, text, scope))]
        return self._hard(statement, text, scope)

    def _hard(self, statement: Chain | Dominance, text: str, scope: Scope) -> Sequence[Restriction]:
        if isinstance(statement, Dominance):
            return self._contributions(statement, text, scope)
        return self._comparisons(statement, text, replace(scope, dated=bool(statement.dates)))

    def _soft(self, stated: Stated, text: str, scope: Scope) -> list[Soft]:
        """A factor for each member of the list, at each horizon or date."""
        density, found = stated.density, []
        if name := stated.contribution:
            parts = self._contributions(Dominance(name, None, str(stated.dates)), text, scope)
            start = f"contribution({quote(name.word)})"
            return [
                Soft(each.line, start + self._dates(*each[2:4]), density, contribution=each)
                for each in parts
            ]
        windows = self._windows(stated.dates) if stated.dates else []
        times = _rows_in(windows) or stated.horizons or (0,)
        self._count(len(times) * len(stated.members))
        for member, node in stated.members.items():
            value = evaluate(node, replace(scope, dated=bool(windows)))
            self._check(value, value.terms, "~", stated.horizons, times)
            for since, when in _spans([value], windows, times):
                form, below = ratio_of(value, since, when, density)
                place = f" at {when}" * bool(stated.horizons)
                place = self._dates(since or when, when) if windows else place
                line = Line(value.terms[0].shock if scope.shock is None else scope.shock, text)
                found.append(Soft(line, member + place, density, form, below))
        return found

    def _dates(self, first: int, last: int) -> str:
        assert self.sample is not None
        ends = [label(self.sample.series.index, row) for row in sorted({first, last})]
        return " in " + "..".join(ends)

    def _count(self, restrictions: int, terms: int = 0) -> None:
        self.restrictions += restrictions
        self.terms += terms
        for count, limit, what in (
            (self.restrictions, limits.RESTRICTIONS, "restrictions"),
            (self.terms, TERMS, "terms"),
        ):
            if count > limit:
                raise InputError(
                    f"with lists and ranges spelt out, this brings the model to {count:,} {what}, "
                    f"beyond the limit of {limit:,}. Restrict fewer variables or horizons."
                )

    def _comparisons(self, chain: Chain, text: str, scope: Scope) -> list[Restriction]:
        windows = self._windows(chain.dates) if chain.dates else []
        times = _rows_in(windows) or chain.horizons or (0,)
        self._count(len(times) * sum(len(a) * len(b) for a, b in pairwise(chain.sides)))
        sides = [[evaluate(node, scope) for node in side] for side in chain.sides]
        check_lists([[bool(value.terms) for value in side] for side in sides], "gdp, cpi")
        pairs = [pair for left, right in pairwise(sides) for pair in product(left, right)]
        gaps = []
        for left, right in pairs:
            gaps.append(operate(left, "-", right))
            self._check(gaps[-1], left.terms + right.terms, chain.comparison, chain.horizons, times)
        spans = _spans([value for side in sides for value in side], windows, times)
        return [_restriction(gap, span, chain, text, scope) for gap in gaps for span in spans]

    def _check(
        self,
        value: Value,
        terms: list[Term],
        comparison: str,
        horizons: Sequence[int] | None,
        times: Sequence[int],
    ) -> None:
        """For a value that was written with these terms, and is spelt out at these times."""
        if horizons and terms and all(term.when is not None for term in terms):
            timeless = " and ".join(name for name, kind in KINDS.items() if not kind.clock)
            timeless = "correlations" if terms[0].kind == "corr" else timeless
            raise InputError(
                f'"at" has nothing to apply to: {timeless} have no horizon, and square '
                'brackets fix one. Remove "at", or give that part its own string.'
            )
        open_sums = sum(term.kind == "cum" and term.when is None for term in terms)
        fixed_sums = sum(term.when or 0 for term in terms if term.kind == "cum")
        self._count(0, len(times) * (len(terms) + fixed_sums) + open_sums * sum(times))
        _check_kinds(value, comparison)

    def _anchor(self, statement: Anchoring, text: str, scope: Scope) -> Subspace:
        kind, names, horizons, cumulated = statement
        if scope.shock is None or any(name.shock is not None for name in names):
            raise InputError(f"{kind}(...) belongs to the shock that lists it, and names no shock.")
        places = tuple(
            map(scope.instrument_of if kind == "instrument" else scope.variable_of, names)
        )
        if len(set(places)) < len(places):
            raise InputError("a name is listed twice. List each once.")
        if kind == "instrument" and self.sample and self.sample.instruments is not None:
            check_instruments(self.sample.instruments.iloc[:, list(places)], self.sample.used, "")
        return Subspace(Line(scope.shock, text), kind, places, horizons, cumulated)

    def _contributions(self, statement: Dominance, text: str, scope: Scope) -> list[Contribution]:
        variable = scope.variable_of(statement.name)
        line = Line(scope.shock_of(statement.name), text)
        if len(self.variables) == 1 and statement.rank:
            raise InputError("this is always true: one variable has only one shock. Remove it.")
        windows = self._windows(statement.dates)
        self._count(len(windows))
        if max(last - first for first, last in windows) > limits.HORIZON:
            raise InputError(f"the window is beyond the limit of {limits.HORIZON + 1:,} periods.")
        summed = statement.rank in ("overwhelming", "negligible")
        side = (
            0 if not statement.rank else 1 if statement.rank in ("largest", "overwhelming") else -1
        )
        test = summed, side, *_bounds(statement, scope)
        return [Contribution(line, variable, first, last, *test) for first, last in windows]

    def _windows(self, dates: str) -> list[tuple[int, int]]:
        """The first and last row of each date or range of dates in a list."""
        sample = self.sample
        if sample is None:
            raise InputError(
                "a narrative restriction needs the data, and this posterior has none. "
                "Estimate it with jsvar.fit."
            )
        index, windows = sample.series.index, []
        for window in dates.split(","):
            ends = [end.strip() for end in window.split("..")]
            if len(ends) > 2 or not all(ends) or ends[-1].startswith("."):
                raise InputError(
                    f'"{window.strip()}" is not a date, or a range such as "1979-10..1979-12".'
                )
            first, last = (locate(index, ends[side], len(ends) > 1)[side] for side in (0, -1))
            if last < first:
                raise InputError(f'the range is empty. Write "{ends[-1]}..{ends[0]}".')
            if first < sample.lags:
                raise InputError(
                    f"{index[first]} is among the {sample.lags} initial lags, which have no "
                    f"shocks. Use a date from {index[sample.lags]}, or start the sample earlier."
                )
            if not (used := sample.used[first : last + 1]).all():
                raise InputError(
                    f"{index[first + int(used.argmin())]} is excluded from the sample, so it has "
                    "no shocks. Use another date, or keep that period in."
                )
            windows.append((int(first), int(last)))
        return windows


def _rows_in(windows: Sequence[tuple[int, int]]) -> tuple[int, ...]:
    return tuple(sorted({row for first, last in windows for row in range(first, last + 1)}))


def _spans(
    values: Sequence[Value], windows: list[tuple[int, int]], times: Sequence[int]
) -> list[tuple[int, int]]:
    """Where each of a line's restrictions begins and ends. Only a sum of shocks has a beginning."""
    kinds = {term.kind for value in values for term in value.terms}
    if kinds >= {"sum", "shock"}:
        raise InputError("this mixes a sum of shocks with single ones. Put sum(...) round each.")
    return windows if "sum" in kinds else [(0, when) for when in times]


def _bounds(statement: Dominance, scope: Scope) -> tuple[float, float]:
    found = {">": -math.inf, "<": math.inf}
    if len({comparison for comparison, _ in statement.bounds}) < len(statement.bounds):
        raise InputError(
            'a chain of comparisons must run one way, as in "0 < contribution(gdp) < 1".'
        )
    for comparison, node in statement.bounds:
        if (value := evaluate(node, scope)).terms:
            raise InputError("a contribution is compared with a number, in its variable's units.")
        found[comparison] = float(value.numerator.get(None, 0))
    if found[">"] >= found["<"]:
        raise InputError("this can't hold, or leaves no room. Correct or remove it.")
    return found[">"], found["<"]


def _check_kinds(gap: Value, comparison: str) -> None:
    kinds = {term.kind for term in gap.terms}
    for curve in (kind.curve for name, kind in KINDS.items() if kind.curve and name in kinds):
        if len(kinds) > 1 or gap.denominator:
            raise InputError(
                f"{curve.one} combines only with other {curve.several} and numbers, in a "
                "weighted sum."
            )
        if comparison == "=":
            raise InputError(f'{curve.one} can\'t be fixed exactly. Bound it with "<" or ">".')
    if "corr" in kinds and (comparison == "=" or len(kinds) > 1):
        raise InputError(
            'a correlation takes "<" or ">", and combines only with others and with numbers. For '
            "one that is zero for every other shock, write instrument(...)."
        )
    if kinds & {"shock", "sum"} and (comparison == "=" or gap.denominator):
        raise InputError('a dated shock takes "<" or ">", and no ratio: "shock > 0 in 1979-10".')


def _restriction(
    gap: Value, span: tuple[int, int], chain: Chain, text: str, scope: Scope
) -> Restriction:
    """`gap`, the left side less the right, compared with zero at the end of `span`."""
    since, when = span
    top = spell_out(gap.numerator, when, since)
    bottom = spell_out(gap.denominator or {None: Fraction(1)}, when)
    place = f"at horizon {when} " if chain.horizons and len(chain.horizons) > 1 else ""
    if not bottom:
        raise InputError(f"{place}this divides by zero.")
    sign = -1 if chain.comparison == "<" else 1
    number = proportion(top, bottom)
    equality = chain.comparison == "="
    if number is not None:
        verdict = "true" if number == 0 or (sign * number > 0 and not equality) else "false"
        raise InputError(
            f"{place}this is always {verdict}, whatever the responses are. Correct or remove it."
        )
    shocks = [term.shock for term in (*top, *bottom) if term is not None]
    if equality:
        if None in top:
            raise InputError(
                'only zero can be imposed exactly, as in "gdp = 0" or "gdp = 2 * cpi". '
                'For a size, give an interval such as "0.2 < gdp < 0.3".'
            )
        if len(set(shocks)) > 1:
            raise InputError('an equality can\'t span shocks. Use "<" or ">".')
        return Zero(Line(shocks[0], text), to_form(top))
    line = Line(shocks[0] if scope.shock is None else scope.shock, text)
    for constant, other in ((bottom, top), (top, bottom)):
        if constant.keys() == {None}:
            form = to_form(other, sign if constant[None] > 0 else -sign)
            if len(form.terms) == 1 and (curve := KINDS[form.terms[0][0].kind].curve):
                curve.check_bound(-form.constant / form.terms[0][1])
            if [q.kind for q, _ in form.terms] == ["corr"] and abs(form.constant) >= abs(
                form.terms[0][1]
            ):
                raise InputError("a correlation lies between -1 and 1. Write 10% as 0.1.")
            return Inequality(line, form)
    return Inequality(line, to_form(top, sign), to_form(bottom))
