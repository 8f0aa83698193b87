"""What each shock's restrictions come to, and whether they tell the shocks apart."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations, product

from jsvar.restrictions.logic.blocks import blocks_of
from jsvar.restrictions.logic.feasibility import clash, without_ratios
from jsvar.restrictions.logic.forms import Columns, direction, moved, opposite, quantities
from jsvar.restrictions.logic.linear import ONE, Row, conflict, implied, independent, negated
from jsvar.restrictions.scheme import Form, Inequality, Scheme


def essential(scheme: Scheme, shock: int) -> tuple[Inequality, ...]:
    """The inequalities in `shock`'s column, less those that the others and its zeros imply."""
    own = [inequality for inequality in scheme.inequalities if inequality.column == shock]
    columns = Columns()
    dropped = implied(
        columns.rows(inequality.form for inequality in own),
        columns.rows(zero.form for zero in scheme.zeros if zero.line.shock == shock),
    )
    return tuple(inequality for i, inequality in enumerate(own) if i not in dropped)


def overlaps(scheme: Scheme) -> list[tuple[int, int]]:
    """Pairs j < k whose single-column inequalities one column can meet, with either sign for each.

    For every other pair that has probability zero. Zeros and the other inequalities play no part.
    """
    columns = Columns()
    rows = [columns.rows(forms) for forms in _column_forms(scheme)]
    flipped = [[_flip(row) for row in own] for own in rows]

    def keys(own: list[Row]) -> set[frozenset[tuple[int, int]]]:
        return {frozenset(row.items()) for row in own}

    denied = [keys([negated(row) for row in own]) for own in rows]
    versions = [[(own, keys(own)) for own in both] for both in zip(rows, flipped, strict=True)]
    return [
        (j, k)
        for j, k in combinations(range(len(rows)), 2)
        if any(
            denied[j].isdisjoint(stated) and conflict(rows[j] + own) is None
            for own, stated in versions[k]
        )
    ]


def unseparated(scheme: Scheme) -> list[tuple[int, int]]:
    """Pairs j < k that fail Assumptions 1 and 2 of Chan, Matthes and Yu.

    A pair passes with one impact sign in common and one opposed (Condition 1), or with opposed
    rankings of the same two impacts (Condition 2). Condition 2 alone leaves room for a column that
    fits one shock to fit the other once flipped, so samplers must go by `overlaps`.
    """
    signs: list[list[Form]] = []
    rankings: list[list[Form]] = []
    for forms in _column_forms(scheme):
        impact = [
            form
            for form in forms
            if not form.constant and all(q.kind == "response" and not q.when for q, _ in form.terms)
        ]
        signs.append([form for form in impact if len(form.terms) == 1])
        rankings.append([f for f in impact if sorted(w > 0 for _, w in f.terms) == [False, True]])
    sign, ranking = ([set(map(direction, own)) for own in kind] for kind in (signs, rankings))
    other_sign, other_ranking = (
        [{direction(opposite(form)) for form in own} for own in kind] for kind in (signs, rankings)
    )
    return [
        (j, k)
        for j, k in sorted(
            pair for block in blocks_of(scheme) for pair in combinations(block.shocks, 2)
        )
        if not ((sign[j] & sign[k] and sign[j] & other_sign[k]) or ranking[j] & other_ranking[k])
    ]


def scheme_warnings(scheme: Scheme) -> list[str]:
    """Sentences on shocks that could trade places, or change sign, with all restrictions met."""
    if scheme.equations:
        return list(scheme.skipped)
    names, scheme = scheme.shocks, _with_soft_ranges(scheme)
    symmetries, blocks = _Symmetries(scheme), blocks_of(scheme)
    block_of = {shock: place for place, block in enumerate(blocks) for shock in block.shocks}
    lines = {
        shock for block in blocks if block.subspace and block.size == 1 for shock in block.shocks
    }
    warnings = [
        f'The restrictions can\'t tell shocks "{names[j]}" and "{names[k]}" apart: in some draws '
        "either could take the other's place. Restrict one variable to the same sign under both, "
        "and another to opposite signs."
        for j, k in overlaps(scheme)
        if block_of[j] == block_of[k] and symmetries.can_swap(j, k)
    ]
    return [*scheme.skipped, *warnings] + [
        f'The restrictions don\'t fix the sign of shock "{name}", so its responses mix the shock '
        "with its opposite. Restrict the sign of one of its responses."
        for shock, name in enumerate(names)
        if shock not in lines and symmetries.can_flip(shock)
    ]


def _with_soft_ranges(scheme: Scheme) -> Scheme:
    """With each soft line as the central 90% of its density, which tells shocks apart as well."""
    ranges = []
    for line, _, density, form, below, contribution in scheme.soft:
        for sign, end in zip((1, -1), density.quantiles([0.05, 0.95]), strict=True):
            terms, whole = dict(form.terms), below or Form((), 1.0)
            for quantity, weight in whole.terms:
                terms[quantity] = terms.get(quantity, 0) - float(end) * weight
            kept = tuple((quantity, weight) for quantity, weight in terms.items() if weight)
            gap = Form(kept, form.constant - float(end) * whole.constant)
            if kept and not contribution:
                ranges.append(Inequality(line, gap if sign > 0 else opposite(gap), below))
    if not ranges:
        return scheme
    system = (*scheme.inequalities, *ranges), scheme.zeros, len(scheme.variables)
    if clash(*system):  # such densities meet in their tails, and still tell the shocks apart
        return replace(scheme, inequalities=system[0])
    return replace(scheme, inequalities=tuple(without_ratios(*system)))


def signed(scheme: Scheme, shock: int) -> bool:
    """Whether its restrictions hold for one sign of the shock at most."""
    return not _Symmetries(scheme).can_flip(shock)


class _Symmetries:
    """Whether a draw can meet the restrictions as it is, and with columns swapped or flipped."""

    def __init__(self, scheme: Scheme) -> None:
        self.scheme = scheme
        self.involved = [{q.shock for q in quantities(item)} for item in scheme.inequalities]
        self.links = [shocks for shocks in self.involved if len(shocks) > 1]
        ranked = [
            each
            for each in scheme.contributions
            if each.side > 0 or (each.side and not each.overwhelming)
        ]
        self.narrated = {contribution.line.shock for contribution in ranked}
        self.beyond_columns = {zero.line.shock for zero in scheme.zeros}
        for item, shocks in zip(scheme.inequalities, self.involved, strict=True):
            if item.column is None:
                self.beyond_columns |= shocks

    def can_flip(self, shock: int) -> bool:
        return self._holds_moved({shock: (shock, -1)})

    def can_swap(self, j: int, k: int) -> bool:
        """For a pair that overlaps."""
        if self.narrated & {j, k}:  # after the swap, the other shock would hold that rank
            return False
        if not self.beyond_columns & {j, k}:
            return True
        columns = Columns()
        first, second = (
            columns.rows(_shared(z.form) for z in self.scheme.zeros if z.line.shock == shock)
            for shock in (j, k)
        )
        # A column meets a zero that isn't imposed on it with probability zero.
        if not len(first) == len(second) == len(independent(first + second)):
            return False
        return any(self._holds_moved({j: (k, a), k: (j, b)}) for a, b in product((1, -1), repeat=2))

    def _holds_moved(self, moves: dict[int, tuple[int, int]]) -> bool:
        linked = set(moves).union(*self.links) if self.beyond_columns & set(moves) else set(moves)
        system: list[Inequality] = []
        for item, shocks in zip(self.scheme.inequalities, self.involved, strict=True):
            if shocks <= linked:
                system.append(item)
                if not shocks.isdisjoint(moves):
                    system.append(_moved(item, lambda shock: moves.get(shock, (shock, 1))))
        zeros = [zero for zero in self.scheme.zeros if zero.line.shock in linked]
        return clash(system, zeros, len(self.scheme.variables)) is None


def _moved(item: Inequality, move: Callable[[int], tuple[int, int]]) -> Inequality:
    denominator = item.denominator and moved(item.denominator, move)
    return Inequality(item.line, moved(item.form, move), denominator)


def _shared(form: Form) -> Form:
    """`form` as a function of any one column."""
    return moved(form, lambda _: (0, 1))


def _column_forms(scheme: Scheme) -> list[list[Form]]:
    forms: list[list[Form]] = [[] for _ in scheme.shocks]
    for inequality in scheme.inequalities:
        if (shock := inequality.column) is not None:
            forms[shock].append(_shared(inequality.form))
    return forms


def _flip(row: Row) -> Row:
    return {column: weight if column == ONE else -weight for column, weight in row.items()}
