"""Exact answers about strict linear inequalities.

A row maps columns to whole numbers, and stands for row . x > 0, or for row . x = 0 if it is a zero.
Column ONE is the constant. Nothing is rounded, so no scale of the weights can change an answer.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

Row = dict[int, int]
ONE = 0


def conflict(rows: Sequence[Row], zeros: Sequence[Row] = ()) -> list[int] | None:
    """Positions in [*rows, *zeros] that no x meets together, or None if some x meets them all."""
    core = _peel(dict(enumerate(rows)), zeros, either_sign=False)
    system = core | dict(enumerate(zeros, len(rows)))
    for group in _groups(system):
        found = _simplex(
            {i: system[i] for i in group if i < len(rows)},
            {i: system[i] for i in group if i >= len(rows)},
        )
        if found is not None:
            return found
    return None


def implied(rows: Sequence[Row], zeros: Sequence[Row] = ()) -> set[int]:
    """Rows that can all go because the rest imply them. The system must have a solution."""
    core = _peel(dict(enumerate(rows)), zeros, either_sign=True)
    system = core | dict(enumerate(zeros, len(rows)))
    dropped = set()
    for group in _groups(system):
        kept = {i: system[i] for i in group if i < len(rows)}
        equal = [system[i] for i in group if i >= len(rows)]
        fixed = {column for zero in equal for column in zero} | {ONE}
        signs = Counter((c, w > 0) for row in kept.values() for c, w in row.items())
        for i in sorted(kept, reverse=True):
            row = kept[i]
            # The only row that bounds a column from one side can't follow from the others.
            if any(signs[c, w > 0] == 1 and c not in fixed for c, w in row.items()):
                continue
            others = [other for k, other in kept.items() if k != i]
            if conflict([*others, negated(row)], equal) is not None:
                dropped.add(i)
                signs.subtract((c, w > 0) for c, w in kept.pop(i).items())
    return dropped


def independent(rows: Sequence[Row]) -> list[int]:
    """Positions of the rows that aren't linear combinations of earlier ones."""
    pivots: list[tuple[int, Row]] = []
    kept = []
    for position, row in enumerate(rows):
        for column, pivot in pivots:
            if column in row:
                row = _eliminate(row, pivot, column)
        if row:
            pivots.append((max(row), row))
            kept.append(position)
    return kept


def negated(row: Row) -> Row:
    return {column: -weight for column, weight in row.items()}


def _eliminate(row: Row, pivot: Row, column: int) -> Row:
    """A positive multiple of `row`, plus the multiple of `pivot` that clears `column`."""
    keep = abs(pivot[column])
    add = -row[column] if pivot[column] > 0 else row[column]
    total = {c: keep * weight for c, weight in row.items()}
    for c, weight in pivot.items():
        total[c] = total.get(c, 0) + add * weight
    divisor = math.gcd(*total.values())
    return {c: weight // divisor for c, weight in total.items() if weight}


def _peel(rows: dict[int, Row], zeros: Iterable[Row], either_sign: bool) -> dict[int, Row]:
    """`rows` less those that a free column can always satisfy, whatever the others need.

    That is a column whose weights all have one sign. With `either_sign` it must be in one row
    only, which can then be made to fail as well.
    """
    fixed = {column for zero in zeros for column in zero} | {ONE}
    users: dict[int, tuple[set[int], set[int]]] = defaultdict(lambda: (set(), set()))
    for i, row in rows.items():
        for column, weight in row.items():
            users[column][weight > 0].add(i)
    waiting = set(users)
    while waiting:
        column = waiting.pop()
        below, above = users[column]
        if column in fixed or (below and above) or (either_sign and len(below) + len(above) > 1):
            continue
        for i in below | above:
            for other, weight in rows.pop(i).items():
                users[other][weight > 0].remove(i)
                waiting.add(other)
    return rows


def _groups(rows: Mapping[int, Row]) -> list[list[int]]:
    """The rows, parted into groups that share no column but the constant."""
    users = defaultdict(list)
    for i, row in rows.items():
        for column in row:
            if column != ONE:
                users[column].append(i)
    seen: set[int] = set()
    groups = []
    for start in rows:
        if start not in seen:
            seen.add(start)
            group = [start]
            for i in group:
                for column in rows[i]:
                    fresh = [k for k in users.pop(column, ()) if k not in seen]
                    seen.update(fresh)
                    group.extend(fresh)
            groups.append(sorted(group))
    return groups


def _simplex(rows: Mapping[int, Row], zeros: Mapping[int, Row]) -> list[int] | None:
    """The simplex method with Bland's rule, on row . x >= 1 with the constant as a variable >= 1.

    That system has a solution exactly when the strict one has. Row i's value is a slack variable
    in column ~i, and the table holds one equation, summing to zero, for each basic slack, whose
    own weight is negative. Outside the basis a slack is 1, a zero's slack is 0, and x is 0.
    """
    table = {~i: {**row, ~i: -1} for i, row in (*rows.items(), *zeros.items())}
    held = {~i for i in zeros}

    def pivot(leaving: int, column: int) -> None:
        equation = table.pop(leaving)
        for basic, other in table.items():
            if column in other:
                table[basic] = _eliminate(other, equation, column)
        if column <= ONE:  # an x is unbounded, so its equation is never needed again
            table[column] = negated(equation) if equation[column] > 0 else equation

    def bounded(equation: Row) -> Row:
        return {c: weight for c, weight in equation.items() if c <= ONE and c not in held}

    def blame(equation: Row) -> list[int]:
        return sorted(~column for column in equation if column < ONE)

    for slack in sorted(held, reverse=True):
        if (column := max(table[slack])) > ONE:
            pivot(slack, column)
        elif ONE in (equation := table.pop(slack)):
            return blame(equation)
    while True:
        short = (basic for basic in sorted(table) if sum(bounded(table[basic]).values()) < 0)
        if (basic := next(short, None)) is None:
            return None
        equation = table[basic]
        if (column := max(equation)) <= ONE:
            raising = [c for c, weight in bounded(equation).items() if weight > 0]
            if not raising:
                return blame(equation)
            column = min(raising)
        pivot(basic, column)
