"""Exact answers about strict linear inequalities.

A row maps columns to whole numbers, and stands for row . x > 0, or for row . x = 0 if it is a zero.
Column ONE is the constant. Nothing is rounded, so no scale of the weights can change an answer.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence

Row = dict[int, int]
ONE = 0


def conflict(rows: Sequence[Row], zeros: Sequence[Row] = ()) -> list[int] | None:
    """Positions in [*rows, *zeros] that no x meets together, or None if some x meets them all."""
    for own, equal in _cores(rows, zeros, either_sign=False):
        if (found := _Simplex(own, equal).conflict()) is not None:
            return found
    return None


def implied(rows: Sequence[Row], zeros: Sequence[Row] = ()) -> set[int]:
    """Rows that can all go because the rest imply them. The system must have a solution."""
    dropped = set()
    for own, equal in _cores(rows, zeros, either_sign=True):
        # The only row that bounds a free column from one side can't follow from the others.
        fixed = {column for zero in equal.values() for column in zero} | {ONE}
        sides = Counter((c, w > 0) for row in own.values() for c, w in row.items())
        doubtful = [
            i
            for i, row in own.items()
            if all(c in fixed or sides[c, w > 0] > 1 for c, w in row.items())
        ]
        if not doubtful:
            continue
        simplex = _Simplex(own, equal)
        for i in reversed(doubtful):
            simplex.negate(i)
            if simplex.conflict() is None:
                simplex.negate(i)
            else:
                simplex.remove(i)
                dropped.add(i)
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


def connected(items: Mapping[int, Collection[Hashable]]) -> list[list[int]]:
    """The keys of `items` in groups, such that no two groups have a member in common."""
    users = defaultdict(list)
    for i, members in items.items():
        for member in members:
            users[member].append(i)
    seen: set[int] = set()
    groups = []
    for start in items:
        if start not in seen:
            seen.add(start)
            group = [start]
            for i in group:
                for member in items[i]:
                    fresh = [k for k in users.pop(member, ()) if k not in seen]
                    seen.update(fresh)
                    group.extend(fresh)
            groups.append(sorted(group))
    return groups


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


def _cores(
    rows: Sequence[Row], zeros: Sequence[Row], either_sign: bool
) -> Iterator[tuple[dict[int, Row], dict[int, Row]]]:
    """The rows and zeros that peeling leaves, in groups that share only the constant."""
    core = _peel(dict(enumerate(rows)), zeros, either_sign)
    equal = dict(enumerate(zeros, len(rows)))
    for group in connected({i: row.keys() - {ONE} for i, row in (core | equal).items()}):
        yield {i: core[i] for i in group if i in core}, {i: equal[i] for i in group if i in equal}


class _Simplex:
    """The simplex method with Bland's rule, on row . x >= 1 with the constant as a variable >= 1.

    That system has a solution exactly when the strict one has. Row i's value is a slack variable
    in column ~i. The table holds one equation, summing to zero, for each basic slack, whose own
    weight is negative. Outside the basis a slack is 1, a zero's slack is 0, and x is 0.
    """

    def __init__(self, rows: Mapping[int, Row], zeros: Mapping[int, Row]) -> None:
        self.table = {~i: {**row, ~i: -1} for i, row in (*rows.items(), *zeros.items())}
        self.held = {~i for i in zeros}
        self.clash: list[int] | None = None  # among the zeros alone
        for slack in sorted(self.held, reverse=True):
            if (column := max(self.table[slack])) > ONE:
                self._pivot(slack, column)
            elif ONE in (equation := self.table.pop(slack)):
                self.clash = _slacks(equation)

    def conflict(self) -> list[int] | None:
        while self.clash is None:
            order = sorted(self.table, reverse=True)
            basic = next((b for b in order if sum(self._bounded(b).values()) < 0), None)
            if basic is None:
                return None
            if (column := max(self.table[basic])) <= ONE:
                raising = [c for c, weight in self._bounded(basic).items() if weight > 0]
                if not raising:
                    return _slacks(self.table[basic])
                column = max(raising)
            self._pivot(basic, column)
        return self.clash

    def negate(self, i: int) -> None:
        for equation in self.table.values():
            if ~i in equation:
                equation[~i] *= -1
        if ~i in self.table:
            self.table[~i] = negated(self.table[~i])

    def remove(self, i: int) -> None:
        """Lift the bound of a row that is part of a conflict."""
        if ~i not in self.table:
            self._pivot(next(b for b, equation in self.table.items() if ~i in equation), ~i)
        del self.table[~i]

    def _bounded(self, basic: int) -> Row:
        return {c: w for c, w in self.table[basic].items() if c <= ONE and c not in self.held}

    def _pivot(self, leaving: int, column: int) -> None:
        equation = self.table.pop(leaving)
        for basic, other in self.table.items():
            if column in other:
                self.table[basic] = _eliminate(other, equation, column)
        if column <= ONE:  # an x has no bound, so its equation is never needed again
            self.table[column] = negated(equation) if equation[column] > 0 else equation


def _slacks(equation: Row) -> list[int]:
    return sorted(~column for column in equation if column < ONE)
