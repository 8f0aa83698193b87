"""Whether restrictions can hold together with room to spare, and which lines clash if not.

Distinct quantities count as free numbers, except that variance shares are positive and add up to
one. A clash is therefore certain; without one, the data may still leave no admissible rotation.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from jsvar.restrictions.logic.forms import (
    Columns,
    Direction,
    direction,
    opposite,
    quantities,
    single,
)
from jsvar.restrictions.logic.linear import conflict, connected
from jsvar.restrictions.scheme import Form, Inequality, Line, Quantity, Zero

SIGN_TRIALS = 256  # of signs for ratios' denominators; a longer search ends with no clash found

Fact = tuple[Form, tuple[Line, ...]]  # with the lines that it follows from
Ratios = list[Inequality]  # whose denominators are positive multiples of each other


def clash(inequalities: Sequence[Inequality], zeros: Sequence[Zero], n: int) -> set[Line] | None:
    """Lines that can't hold together in a model of `n` variables, or None."""
    plain = [inequality for inequality in inequalities if inequality.denominator is None]
    if (lines := _linear_clash(plain, zeros, n)) is not None:
        return lines
    for system in _ratio_systems(inequalities, zeros):
        if (lines := _ratio_clash(*system, n)) is not None:
            return lines
    return None


def minimal_clash(
    lines: set[Line], inequalities: Sequence[Inequality], zeros: Sequence[Zero], n: int
) -> set[Line]:
    """Those of the clashing `lines` that still clash, and no longer do if any one is removed."""
    for line in sorted(lines, reverse=True):
        if line in lines:
            rest = lines - {line}
            inequalities = [item for item in inequalities if item.line in lines]
            kept = [item for item in inequalities if item.line in rest]
            lines = clash(kept, [zero for zero in zeros if zero.line in rest], n) or lines
    return lines


def without_ratios(
    inequalities: Sequence[Inequality], zeros: Sequence[Zero], n: int
) -> list[Inequality]:
    """The same set, with each ratio made linear whose denominator can have only one sign."""
    result = [inequality for inequality in inequalities if inequality.denominator is None]
    for plain, groups, equal in _ratio_systems(inequalities, zeros):
        given = len(plain)
        while groups and any(_linear_clash(plain + _signed(groups, s), equal, n) for s in (1, -1)):
            stated = {direction(inequality.form) for inequality in plain}
            undecided = []
            for group in groups:
                linear = _made_linear(group, plain, stated, equal, n)
                plain += linear
                undecided += [] if linear else [group]
            if len(undecided) == len(groups):
                break
            groups = undecided
        result += plain[given:] + [inequality for group in groups for inequality in group]
    return result


def vanishes(
    zeros: Sequence[Zero], shock: int, variable: int, horizon: int
) -> tuple[Line, ...] | None:
    """The lines that hold a response at zero from impact to `horizon`, if any do."""
    own = [zero for zero in zeros if zero.line.shock == shock]
    if len(own) <= horizon:
        return None
    columns = Columns()
    equal = columns.rows(zero.form for zero in own)
    lines: list[Line] = []
    for h in range(horizon + 1):
        found = conflict(columns.rows([single(Quantity("response", shock, variable, h))]), equal)
        if found is None:
            return None
        lines += [own[position - 1].line for position in found if position]
    return tuple(lines)


def _ratio_systems(
    inequalities: Sequence[Inequality], zeros: Sequence[Zero]
) -> Iterator[tuple[list[Inequality], list[Ratios], list[Zero]]]:
    """Sets of ratios, each with the linear inequalities and the zeros that can bear on it."""
    if all(inequality.denominator is None for inequality in inequalities):
        return
    members = [quantities(inequality) for inequality in inequalities]
    members += [[quantity for quantity, _ in zero.form.terms] for zero in zeros]
    for part in connected(dict(enumerate(members))):
        plain = []
        groups: dict[Direction, Ratios] = {}
        for line, form, below in (inequalities[i] for i in part if i < len(inequalities)):
            if below is None:
                plain.append(Inequality(line, form))
                continue
            if direction(opposite(below)) in groups:
                form, below = opposite(form), opposite(below)
            groups.setdefault(direction(below), []).append(Inequality(line, form, below))
        if groups:
            equal = [zeros[i - len(inequalities)] for i in part if i >= len(inequalities)]
            yield plain, list(groups.values()), equal


def _signed(groups: Sequence[Ratios], sign: int) -> list[Inequality]:
    """For each ratio, that sign of its denominator and then the linear inequality that follows."""
    return [
        Inequality(line, part if sign > 0 else opposite(part))
        for group in groups
        for line, form, denominator in group
        for part in (denominator, form)
        if part is not None
    ]


def _made_linear(
    group: Ratios, plain: list[Inequality], stated: set[Direction], zeros: list[Zero], n: int
) -> list[Inequality]:
    """What takes the place of `group` beside `plain`; nothing if both signs are possible."""
    cases = [_signed([group], sign) for sign in (1, -1)]
    for case in cases:
        if direction(case[0].form) in stated:
            return case[1::2]
    for case, contrary in (cases, cases[::-1]):
        if _linear_clash(plain + contrary, zeros, n):
            # If it takes the ratios to rule out the other sign, this one has to be stated.
            return case[1::2] if _linear_clash(plain + contrary[:1], zeros, n) else case
    return []


def _ratio_clash(
    plain: list[Inequality], groups: list[Ratios], zeros: list[Zero], n: int
) -> set[Line] | None:
    """A depth-first search for signs of the denominators with which everything can hold."""
    if any(_linear_clash(plain + _signed(groups, sign), zeros, n) is None for sign in (1, -1)):
        return None
    # A denominator with no possible sign ends the search at once, however late it would come.
    for group in groups:
        above, below = (_linear_clash(plain + _signed([group], s), zeros, n) for s in (1, -1))
        if above and below:
            return above | below
    blamed: set[Line] = set()
    waiting = [(plain, 0)]
    for _ in range(2 * len(groups) + SIGN_TRIALS):
        if not waiting:
            return blamed
        chosen, depth = waiting.pop()
        if lines := _linear_clash(chosen, zeros, n):
            blamed |= lines
        elif depth == len(groups):
            break
        else:
            waiting += [(chosen + _signed([groups[depth]], sign), depth + 1) for sign in (-1, 1)]
    return None


def _linear_clash(
    inequalities: Sequence[Inequality], zeros: Sequence[Zero], n: int
) -> set[Line] | None:
    positive, equal = _share_facts(inequalities, zeros, n)
    positive += [(inequality.form, (inequality.line,)) for inequality in inequalities]
    equal += [(zero.form, (zero.line,)) for zero in zeros]
    columns = Columns()
    found = conflict(columns.rows(f for f, _ in positive), columns.rows(f for f, _ in equal))
    facts = positive + equal
    return None if found is None else {line for position in found for line in facts[position][1]}


def _share_facts(
    inequalities: Sequence[Inequality], zeros: Sequence[Zero], n: int
) -> tuple[list[Fact], list[Fact]]:
    """What is positive and what is zero about the variance shares that are restricted."""
    restricted = defaultdict(set)
    for inequality in inequalities:
        for quantity, _ in inequality.form.terms:
            if quantity.kind == "fevd":
                restricted[quantity.variable, quantity.when].add(quantity.shock)
    positive: list[Fact] = []
    equal: list[Fact] = []
    with_zeros = {zero.line.shock for zero in zeros}
    for (variable, horizon), shocks in restricted.items():
        shares = []
        reasons: list[Line] = []
        for shock in sorted(shocks | with_zeros):
            share = Quantity("fevd", shock, variable, horizon)
            if lines := vanishes(zeros, shock, variable, horizon):
                equal.append((single(share), lines))
                reasons += lines
            elif shock in shocks:
                positive.append((single(share), ()))
            else:
                continue
            shares.append((share, -1.0))
        remainder = Form(tuple(shares), 1.0)
        if len(shares) == n:
            equal.append((remainder, tuple(reasons)))
        else:
            positive.append((remainder, ()))
    return positive, equal
