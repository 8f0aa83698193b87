"""From restrictions as they were read to a model: refuse what can't hold, drop what is repeated."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from typing import NoReturn

from jsvar.restrictions.logic.blocks import blocks_of, fault_in
from jsvar.restrictions.logic.feasibility import clash, minimal_clash, vanishes, without_ratios
from jsvar.restrictions.logic.forms import Columns, direction, opposite, quantities
from jsvar.restrictions.logic.linear import independent
from jsvar.restrictions.scheme import Contribution, Inequality, Line, Scheme, Soft, Zero
from jsvar.support.errors import InputError
from jsvar.support.wording import counted


def place(where: str, shock: str | None = None, text: str | None = None) -> str:
    """The start of a message, such as: model.toml, shock "demand", "gpd > 0": ."""
    parts = [where] if where else []
    if shock is not None:
        parts.append(f'shock "{shock}"')
    if text is not None:
        parts.append(f'"{text}"' if len(text) <= 200 else f'"{text[:160]}..."')
    return ", ".join(parts) + ": " if parts else ""


def refusal(message: str, lines: Iterable[Line]) -> InputError:
    """An error that keeps the lines that it is about, for `blamed`."""
    vars(error := InputError(message))["_lines"] = tuple(lines)
    return error


def blamed(error: InputError) -> tuple[Line, ...]:
    return vars(error).get("_lines", ())


def checked(scheme: Scheme, where: str) -> Scheme:
    """The same set of draws, described without repeats and with as few ratios as possible."""
    if fault := fault_in(scheme):
        subspaces = [each.line for each in fault[0][:4]]
        start = _naming(scheme, subspaces, where)
        raise refusal(f"{start} can't hold here. {fault[1]}", subspaces)
    _check_shares_bind(scheme, where)
    _check_soft_lines_differ(scheme, where)
    scheme = replace(scheme, zeros=_independent_zeros(scheme, where))
    _check_contributions(scheme, where)
    system = (scheme.inequalities, scheme.zeros, len(scheme.variables))
    if lines := clash(*system):
        lines = minimal_clash(lines, *system)
        shares = any(
            quantity.kind == "fevd"
            for inequality in scheme.inequalities
            if inequality.line in lines
            for quantity in quantities(inequality)
        )
        reason = "A variable's variance shares lie between 0 and 1, and add up to 1. "
        if not shares:
            with_zero = any(zero.line in lines for zero in scheme.zeros)
            reason = "What is held at zero can't also have a sign there. " if with_zero else ""
        _refuse(scheme, lines, where, reason)
    contributions: dict[tuple[object, ...], Contribution] = {}
    for contribution in scheme.contributions:
        contributions.setdefault((contribution.line.shock, *contribution[1:]), contribution)
    order = {line: position for position, line in enumerate(scheme.lines)}
    return replace(
        scheme,
        inequalities=_distinct(sorted(without_ratios(*system), key=lambda item: order[item.line])),
        contributions=tuple(contributions.values()),
    )


def _refuse(scheme: Scheme, lines: Collection[Line], where: str, reason: str = "") -> NoReturn:
    ordered = [line for line in scheme.lines if line in lines]
    if len(ordered) == 1:
        start = place(where, scheme.shocks[ordered[0].shock], ordered[0].text)
        raise refusal(
            f"{start}this can't hold, or leaves no room. {reason}Correct or remove it.", ordered
        )
    raise refusal(
        f"{_naming(scheme, ordered, where)} contradict each other. "
        f"{reason}Change or remove one of them.",
        ordered,
    )


def _naming(scheme: Scheme, lines: Sequence[Line], where: str) -> str:
    if len({line.shock for line in lines}) == 1:
        start = place(where, scheme.shocks[lines[0].shock])
        names = [f'"{line.text}"' for line in lines]
    else:
        start = place(where)
        names = [f'"{line.text}" (shock "{scheme.shocks[line.shock]}")' for line in lines]
    return start + " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def check_every_shock_is_restricted(scheme: Scheme, where: str) -> None:
    restricted = {q.shock for inequality in scheme.inequalities for q in quantities(inequality)}
    restricted |= {zero.line.shock for zero in scheme.zeros}
    restricted |= {contribution.line.shock for contribution in scheme.contributions}
    restricted |= {subspace.line.shock for subspace in scheme.subspaces}
    restricted |= {quantity.shock for soft in scheme.soft for quantity in soft.quantities()}
    for shock, name in enumerate(scheme.shocks):
        if shock not in restricted:
            raise InputError(
                f"{place(where, name)}nothing restricts this shock. Give it a restriction such as "
                '"gdp > 0", or remove it: shocks without restrictions need no name.'
            )


def _check_soft_lines_differ(scheme: Scheme, where: str) -> None:
    """A repeat would square its density, where a repeated hard line does nothing."""
    seen: dict[object, Soft] = {}
    for soft in scheme.soft:
        window = soft.contribution and (soft.contribution.line.shock, *soft.contribution[1:])
        first = seen.setdefault((soft.form, soft.denominator, window, soft.density), soft)
        if first is not soft:
            raise refusal(
                f"{_naming(scheme, [*dict.fromkeys([first.line, soft.line])], where)} give "
                f"{soft.label} the same density twice. State it once, and narrow it if need be.",
                [first.line, soft.line],
            )


def _check_shares_bind(scheme: Scheme, where: str) -> None:
    """Refuse a line that says only what is true of all variance shares."""
    binds: dict[Line, bool] = {}
    for line, form, _ in scheme.inequalities:
        if not binds.get(line):
            denial = [Inequality(line, opposite(form))]
            share = form.terms[0][0].kind == "fevd"
            binds[line] = not share or clash(denial, (), len(scheme.variables)) is None
    for line, binding in binds.items():
        if not binding:
            raise refusal(
                f"{place(where, scheme.shocks[line.shock], line.text)}this is always true, since "
                "a variable's variance shares lie between 0 and 1 and add up to 1. "
                "Tighten or remove it.",
                [line],
            )


def _independent_zeros(scheme: Scheme, where: str) -> tuple[Zero, ...]:
    """The zeros that earlier ones don't imply, if a rotation can bear that many."""
    n = len(scheme.variables)
    positions: list[list[int]] = [[] for _ in scheme.shocks]
    for position, zero in enumerate(scheme.zeros):
        positions[zero.line.shock].append(position)
    for own in positions:
        own[:] = [own[i] for i in independent(Columns().rows(scheme.zeros[p].form for p in own))]
    room = n
    for block in blocks_of(scheme):
        # A maxshare is sought within its zeros, among all that earlier subspaces have left.
        sought = block.subspace is not None and block.subspace.kind == "maxshare"
        counts = {shock: len(positions[shock]) for shock in block.shocks}
        _check_room(scheme, counts, room if sought else block.size, where)
        room -= block.size
    return tuple(scheme.zeros[p] for p in sorted(p for own in positions for p in own))


def _check_room(scheme: Scheme, counts: dict[int, int], size: int, where: str) -> None:
    """For the zeros of shocks that share a subspace of this size."""
    order = sorted(counts, key=lambda shock: -counts[shock])
    for rank, shock in enumerate(order, 1):
        if (count := counts[shock]) > size - rank:
            lines = [zero.line for zero in scheme.zeros if zero.line.shock == shock]
            if size == 1 < len(scheme.variables):
                raise refusal(
                    f"{place(where, scheme.shocks[shock])}the subspace restrictions fix this "
                    "shock, so it can have no zero. Remove its zeros.",
                    lines,
                )
            others = ", ".join(f'"{scheme.shocks[k]}"' for k in order[: rank - 1])
            after = f" after {others}" if others else ""
            room = f"{size} variables"
            if size < len(scheme.variables):
                room = f"the {counted(size, 'dimension')} that the subspace restrictions leave it,"
            raise refusal(
                f"{place(where, scheme.shocks[shock])}{count} independent "
                f"{'zero is' if count == 1 else 'zeros are'} more than a rotation can bear. With "
                f"{room} this shock can have at most {size - rank}{after}: sorted by their "
                f"number of zeros, the j-th shock bears {size} - j. Remove {count - size + rank}.",
                lines,
            )


def _check_contributions(scheme: Scheme, where: str) -> None:
    windows: dict[tuple[int, int, int], list[Contribution]] = defaultdict(list)
    for each in scheme.contributions:
        for other in windows[each.variable, each.first, each.last]:
            if reason := _rivalry(other, each):
                _refuse(scheme, {other.line, each.line}, where, reason)
        windows[each.variable, each.first, each.last].append(each)
        must_move = each.side > 0 or not each.lower < 0 < each.upper
        cell = each.variable, each.last - each.first
        if not (lines := vanishes(scheme.zeros, each.line.shock, *cell)):
            continue
        if must_move:
            reason = "A shock contributes nothing to a variable that it doesn't move. "
            _refuse(scheme, {each.line, *lines}, where, reason)
        rivals = {*range(len(scheme.shocks))} - {each.line.shock}
        for rival in sorted(rivals) if each.side < 0 and not each.overwhelming else ():
            if tied := vanishes(scheme.zeros, rival, *cell):
                reason = "Both shocks contribute nothing, so neither contributes the least. "
                _refuse(scheme, {each.line, *lines, *tied}, where, reason)


def _rivalry(first: Contribution, second: Contribution) -> str | None:
    """Why two statements on one window can't both hold."""
    if first.line.shock != second.line.shock:
        if first.side == second.side == 1:
            return "Only one shock can contribute the most. "
        least = first.side == second.side == -1 and not (first.overwhelming or second.overwhelming)
        return "Only one shock can contribute the least. " if least else None
    leading, trailing = sorted([first, second], key=lambda each: -each.side)
    # The largest may yet be below the sum of the others.
    if leading.side > 0 > trailing.side and (leading.overwhelming or not trailing.overwhelming):
        return "A contribution can't be both above and below the others. "
    empty = max(first.lower, second.lower) >= min(first.upper, second.upper)
    return "The bounds leave no room. " if empty else None


def _distinct(inequalities: Iterable[Inequality]) -> tuple[Inequality, ...]:
    first: dict[Sequence[object], Inequality] = {}
    for item in inequalities:
        key = (direction(item.form), item.denominator and direction(item.denominator))
        first.setdefault(key, item)
    return tuple(first.values())
