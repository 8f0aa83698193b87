"""What a foreign block implies: a shock that doesn't move it on impact never does."""

from dataclasses import replace

from jsvar.restrictions.logic.checks import place, refusal
from jsvar.restrictions.logic.forms import Columns
from jsvar.restrictions.logic.linear import independent
from jsvar.restrictions.scheme import Form, Line, Quantity, Scheme, Zero
from jsvar.support.errors import InputError
from jsvar.support.wording import counted

_EFFECTS = ("response", "longrun", "fevd")


def _rank(zeros: list[Zero]) -> int:
    return len(independent(Columns().rows(zero.form for zero in zeros)))


def _by_anchors(scheme: Scheme, foreign: int) -> set[int]:
    """Shocks in a domestic recursive block, or beside blocks that take all foreign variables."""
    recursive = {a.line.shock: set(a.names) for a in scheme.subspaces if a.kind == "cholesky"}
    domestic = {shock for shock, names in recursive.items() if min(names) >= foreign}
    if set(range(foreign)) <= set().union(*recursive.values()):
        domestic |= set(range(len(scheme.shocks))) - set(recursive)
    return domestic


def with_foreign_block(scheme: Scheme, foreign: int, where: str) -> Scheme:
    """Without the zeros that the block implies. Refuses what it makes impossible."""

    def abroad(quantity: Quantity) -> bool:
        return quantity.kind in _EFFECTS and quantity.variable < foreign

    def refuse(line: Line, reason: str) -> InputError:
        return refusal(place(where, scheme.shocks[line.shock], line.text) + reason, [line])

    domestic, implied = _by_anchors(scheme, foreign), set[Zero]()
    for shock in range(len(scheme.shocks)):
        own = [z for z in scheme.zeros if z.line.shock == shock]
        own = [z for z in own if all(abroad(q) for q, _ in z.form.terms)]
        first = [
            z for z in own if all(q.kind == "response" and not q.when for q, _ in z.form.terms)
        ]
        if shock in domestic:
            implied.update(own)
        elif _rank(first) == foreign:
            domestic.add(shock)
            implied.update(set(own) - set(first))
        elif _rank(own) > foreign:
            raise refuse(
                own[-1].line,
                f"a block of {counted(foreign, 'foreign variable')} bears no more zeros than "
                "that. Hold them all at zero on impact, which holds them there for good.",
            )
    never = "the shock doesn't move the foreign variables on impact, so it never does. Remove this."

    def nil(form: Form) -> bool:
        return form.constant <= 0 and all(abroad(q) and q.shock in domestic for q, _ in form.terms)

    for line, form, denominator in scheme.inequalities:
        if nil(form) or (denominator and not denominator.constant and nil(denominator)):
            raise refuse(line, never)
    for line, variable, *_, side, lower, upper in scheme.contributions:
        if variable < foreign and line.shock in domestic and (side or not lower < 0 < upper):
            raise refuse(line, never)
    for line, kind, names, *_ in scheme.subspaces:
        if kind == "maxshare" and names[0] < foreign and line.shock in domestic:
            raise refuse(line, never)
    return replace(scheme, zeros=tuple(zero for zero in scheme.zeros if zero not in implied))
