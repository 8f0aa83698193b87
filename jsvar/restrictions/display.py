"""A scheme as a table of signs, for reading."""

from collections import defaultdict
from collections.abc import Iterable

import pandas as pd

from jsvar.restrictions.kinds import KINDS
from jsvar.restrictions.language.algebra import Term
from jsvar.restrictions.language.tokens import quote
from jsvar.restrictions.scheme import Form, Scheme

Weights = dict[Term, float]
RowKey = frozenset[tuple[Term, str]]

_OWN = -1  # in place of the shock whose column a cell is in


def sign_table(scheme: Scheme) -> pd.DataFrame:
    """Every variable, then every other restricted expression, down; the shocks across.

    A cell is "+", "-", "0", "" or a bound such as "> 0.25", with its horizons unless it is about
    impact only, as in "+ at 0..3; - at 8". Subspaces, correlations and narrative restrictions are
    left out, as are ratios whose denominator may have either sign.
    """
    rows: dict[RowKey, str] = {}
    for variable, name in enumerate(scheme.variables):
        rows[_key({Term("response", _OWN, variable, None): 1.0}, 1.0)] = name
    cells: dict[tuple[RowKey, int], dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    restrictions = [(line, form, False) for line, form, below in scheme.inequalities if not below]
    restrictions += [(line, form, True) for line, form in scheme.zeros]
    for line, form, is_zero in restrictions:
        if KINDS[form.terms[0][0].kind].clock == "date":
            continue
        weights, horizon = _fold(form, line.shock)
        # "gdp > investment" joins the row of an earlier "investment > gdp".
        scales = list(dict.fromkeys(weights.values()))
        scale = next((s for s in scales if _key(weights, s) in rows), scales[0])
        key = _key(weights, scale)
        if key not in rows:
            rows[key] = _label({term: weight / scale for term, weight in weights.items()}, scheme)
        mark = "0" if is_zero else "+" if scale > 0 else "-"
        if form.constant:
            mark = f"{'>' if scale > 0 else '<'} {-form.constant / scale:.12g}"
        cells[key, line.shock][mark].add(horizon)
    return pd.DataFrame(
        [[_cell(cells[key, shock]) for shock in range(len(scheme.shocks))] for key in rows],
        index=pd.Index(list(rows.values()), name="variable"),
        columns=pd.Index(scheme.shocks, name="shock"),
    )


def _key(weights: Weights, scale: float) -> RowKey:
    return frozenset((term, f"{weight / scale:.12g}") for term, weight in weights.items())


def _fold(form: Form, own: int) -> tuple[Weights, int]:
    """The terms with sums from impact as cum, and with their horizon taken out if they share it."""
    paths: dict[tuple[str, int, int], dict[int, float]] = defaultdict(dict)
    for (kind, shock, variable, when), weight in form.terms:
        paths[kind, _OWN if shock == own else shock, variable][when] = weight
    weights: Weights = {}
    for (name, shock, variable), path in paths.items():
        last = max(path)
        if name == "response" and 0 < last == len(path) - 1 and len(set(path.values())) == 1:
            weights[Term("cum", shock, variable, last)] = path[last]
        else:
            timeless = KINDS[name].clock is None
            for when, weight in path.items():
                weights[Term(name, shock, variable, None if timeless else when)] = weight
    horizons = {term.when for term in weights if term.when is not None}
    if len(horizons) != 1:
        return weights, 0
    return {term._replace(when=None): weight for term, weight in weights.items()}, horizons.pop()


def _label(weights: Weights, scheme: Scheme) -> str:
    text = ""
    for (kind, shock, variable, when), weight in weights.items():
        name = quote(scheme.variables[variable])
        name = name if shock == _OWN else f"{quote(scheme.shocks[shock])}.{name}"
        name = name if kind == "response" else f"{kind}({name})"
        name = name if when is None else f"{name}[{when}]"
        size = f"{abs(weight):.12g}"
        text += f" {'+' if weight > 0 else '-'} " + (name if size == "1" else f"{size} * {name}")
    return text.removeprefix(" + ")


def _cell(marks: dict[str, set[int]]) -> str:
    ordered = sorted(marks.items(), key=lambda item: min(item[1]))
    if all(horizons == {0} for _, horizons in ordered):
        return "; ".join(marks)
    return "; ".join(f"{mark} at {ranges_of(horizons)}" for mark, horizons in ordered)


def ranges_of(horizons: Iterable[int]) -> str:
    """As they follow "at", such as "0..3, 8"."""
    runs: list[list[int]] = []
    for horizon in sorted(horizons):
        if runs and runs[-1][1] == horizon - 1:
            runs[-1][1] = horizon
        else:
            runs.append([horizon, horizon])
    return ", ".join(str(first) if first == last else f"{first}..{last}" for first, last in runs)
