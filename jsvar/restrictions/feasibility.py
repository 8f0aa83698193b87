"""Whether restrictions can hold together with room to spare, and which lines clash if not.

Distinct quantities count as free numbers, except that variance shares are positive and add up to
one. A clash is therefore certain; without one, the data may still leave no admissible rotation.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from jsvar.restrictions.forms import Columns, Direction, direction, opposite, single
from jsvar.restrictions.linear import conflict
from jsvar.restrictions.scheme import Form, Inequality, Line, Quantity, Zero

SIGN_TRIALS = 256  # of signs for ratios' denominators; a longer search ends with no clash found

Fact = tuple[Form, tuple[Line, ...]]  # with the lines that it follows from


def clash(inequalities: Sequence[Inequality], zeros: Sequence[Zero], n: int) -> set[Line] | None:
    """Lines that can't hold together in a model of `n` variables, or None."""
    plain = [inequality for inequality in inequalities if inequality.denominator is None]
    if (lines := _linear_clash(plain, zeros, n)) is not None:
        return lines
    groups = ratio_groups(inequalities)
    blamed: set[Line] = set()

    def trials(chosen: list[Inequality], depth: int) -> Iterator[bool]:
        """Depth first over the denominators' signs: True for a full choice that can hold."""
        if depth == len(groups):
            yield True
            return
        for sign in (1, -1):
            trial = chosen + with_sign(groups[depth], sign)
            lines = _linear_clash(trial, zeros, n)
            yield False
            if lines is None:
                yield from trials(trial, depth + 1)
            else:
                blamed.update(lines)

    search = trials(plain, 0)
    if any(islice(search, SIGN_TRIALS)) or next(search, None) is not None:
        return None
    return blamed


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


def ratio_groups(inequalities: Sequence[Inequality]) -> list[list[Inequality]]:
    """The ratios by denominator, rewritten so that it has the same sign throughout a group."""
    groups: dict[Direction, list[Inequality]] = {}
    for line, form, denominator in inequalities:
        if denominator is not None:
            if direction(opposite(denominator)) in groups:
                form, denominator = opposite(form), opposite(denominator)
            groups.setdefault(direction(denominator), []).append(
                Inequality(line, form, denominator)
            )
    return list(groups.values())


def with_sign(group: Sequence[Inequality], sign: int) -> list[Inequality]:
    """For each ratio, the sign of its denominator and then the linear inequality that follows."""
    return [
        Inequality(line, part if sign > 0 else opposite(part))
        for line, form, denominator in group
        for part in (denominator, form)
        if part is not None
    ]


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
        shares, reasons = [], []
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
