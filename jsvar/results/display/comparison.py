"""A comparison in words: its page, and what the command prints."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jsvar.dates.periods import span
from jsvar.posteriors.posterior import describe_fit
from jsvar.results.analysis.answers import BANDS
from jsvar.results.analysis.variants import Change, Runs, cells_of, changes_in, table_of
from jsvar.results.display.findings import path_in_words, spans_in_words
from jsvar.results.display.report import Picture, filled_in
from jsvar.results.display.rounds import PANELS
from jsvar.results.display.text import variable_titles
from jsvar.results.draws import Draws
from jsvar.results.storage.derived import sealed
from jsvar.results.units import units_in_words
from jsvar.support.jsonable import Section, digest
from jsvar.support.wording import counted, printable, quoted, text_width

_LONGEST = 240  # characters of a changed value
_NO_PART = ("sampler", "max_seconds")  # of what a complete run finds


class Row(NamedTuple):
    """One result."""

    name: str
    differences: list[str]  # from the baseline's config
    sample: str
    draws: str
    prior: str
    names: str  # the variables and shocks that it lacks or adds
    shift: str = ""  # the largest
    where: str = ""
    reversed: str = ""  # how many findings
    lost: str = ""
    gained: str = ""


def _differences(baseline: Draws, other: Draws) -> list[str]:
    ours, theirs = (
        {(name, key): value for name, own in d.config.items() for key, value in own.items()}
        for d in (baseline, other)
    )
    texts = [
        f"{'.'.join(place)} = {json.dumps(theirs[place], ensure_ascii=False)}"
        if place in theirs
        else f"without {'.'.join(place)}"
        for place in {**theirs, **ours}
        if ours.get(place) != theirs.get(place) and place != _NO_PART
    ]
    return [text if len(text) <= _LONGEST else f"{text[:_LONGEST]}..." for text in texts]


def _names(baseline: Draws, other: Draws) -> str:
    parts = []
    for kind in ("variables", "shocks"):
        ours, theirs = getattr(baseline, kind), getattr(other, kind)
        for verb, one, two in (("lacks", ours, theirs), ("adds", theirs, ours)):
            if names := [name for name in one if name not in two]:
                parts.append(f"{verb} the {kind if names[1:] else kind[:-1]} {quoted(names)}")
    return "; ".join(parts)


def _rows(
    runs: Runs, summaries: Mapping[str, Section], table: pd.DataFrame, changes: list[Change]
) -> list[Row]:
    baseline, rows = next(iter(runs.values())), list[Row]()
    shifts = dict(list(table.dropna(subset="shift").groupby("variant")))
    for name, draws in runs.items():
        sample = span(draws.sample.series.index, draws.lags) if draws.sample is not None else ""
        prior = dict(describe_fit(draws.config.get("model", {}), summaries[name], None)).get(
            "Prior", ""
        )
        row = Row(
            name,
            _differences(baseline, draws),
            sample,
            f"{len(draws):,}",
            prior,
            _names(baseline, draws),
        )
        if rows and name in shifts and draws.prior_only == baseline.prior_only:
            top = shifts[name].loc[shifts[name]["shift"].abs().idxmax()]
            kinds = [change.kind for change in changes if change.variant == name]
            row = row._replace(
                shift=f"{top['shift']:+z.2f}",
                where=f"{top['variable']} to {top['shock']}, at {top['horizon']}"
                * bool(top["shift"]),
                reversed=str(kinds.count("sign")),
                lost=str(kinds.count("whole") + kinds.count("part")),
                gained=str(kinds.count("new")),
            )
        rows.append(row)
    return rows


def _ess(runs: Runs, summaries: Mapping[str, Section]) -> dict[str, float]:
    return {name: summaries[name].get("ess") or len(draws) for name, draws in runs.items()}


def headline(runs: Runs) -> str:
    return f"A structural VAR and {counted(len(runs) - 1, 'variant')}"


def as_text(runs: Runs, summaries: Mapping[str, Section], table: pd.DataFrame) -> str:
    """A line for each result."""
    header = ["", "Draws", "Changed sign", "Lost significance", "Gained", "Largest shift, s.d.", ""]
    rows = _rows(runs, summaries, table, changes_in(runs, _ess(runs, summaries)))
    lines = [
        header,
        *([r.name, r.draws, r.reversed, r.lost, r.gained, r.shift, r.where] for r in rows),
    ]
    lines = [[*map(printable, line)] for line in lines]
    widths = [max(map(text_width, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, text: str) -> str:
        blank = " " * (widths[column] - text_width(text))
        return blank + text if 0 < column < len(header) - 1 else text + blank

    body = ["  ".join(map(padded, range(len(header)), line)).rstrip() for line in lines]
    notes = [printable(f'"{row.name}" {row.names}.') for row in rows if row.names]
    return "\n".join([headline(runs), "", *body, *[""] * bool(notes), *notes])


def _in_words(baseline: Draws, change: Change) -> list[str]:
    """The response, the variant, the two findings, and the horizons that differ."""
    differing = change.reversed, change.lost, change.gained
    [variable] = variable_titles(baseline, [change.variable])
    return [
        f"{variable} to {baseline.label(change.shock, 'shock')}",
        change.variant,
        *(
            path_in_words(each) if each.any() else "no clear sign"
            for each in (change.before, change.after)
        ),
        spans_in_words(np.flatnonzero(next(each for each in differing if each.any()))),
    ]


def _pictures(runs: Runs, processes: int) -> list[Picture]:
    """For each shock the variants, and then each prior by itself."""
    from jsvar.results.display.figures.variants import variant_chart
    from jsvar.results.display.rendering import render

    (first, baseline), *others = runs.items()
    priors = {name: each for name, each in others if each.prior_only and not baseline.prior_only}
    sets = [("variants", {name: each for name, each in runs.items() if name not in priors})]
    sets = sets[: len(sets[0][1]) > 1] + [
        ("prior", {first: baseline, k: v}) for k, v in priors.items()
    ]
    names, plan = baseline.variables, []
    for section, own in sets:
        for shock in baseline.shocks:
            if any(shock in each.shocks for each in [*own.values()][1:]):
                for start in range(0, len(names), PANELS):
                    cells = cells_of(own, shock, names[start:][:PANELS], baseline.horizon, "report")
                    plan.append((section, f"Responses to {shock}", own, cells))
    charts = (variant_chart(own, cells, BANDS) for *_, own, cells in plan)
    panels = sum(len(cells.variables) for *_, cells in plan)
    files = render(charts, panels, min(processes, len(plan)), page_only=True)
    return [Picture(*entry[:2], "", own) for entry, own in zip(plan, files, strict=True)]


def page_of(
    runs: Runs,
    summaries: Mapping[str, Section],
    warnings: list[str],
    table: pd.DataFrame | None = None,
    processes: int = 1,
) -> bytes:
    """One self-contained HTML page, which opens with the findings that changed."""
    (first, baseline), *_ = runs.items()
    changes = changes_in(runs, _ess(runs, summaries))
    order = {name: place for place, name in enumerate((*baseline.shocks, *baseline.variables))}
    listed: dict[str, list[list[str]]] = {"sign": [], "whole": [], "part": [], "new": []}
    for change in sorted(changes, key=lambda each: (order[each.shock], order[each.variable])):
        listed[change.kind].append(_in_words(baseline, change))
    values: dict[str, Any] = {
        "checksum": digest([[name, each.get("checksum")] for name, each in summaries.items()]),
        "headline": headline(runs),
        "baseline": first,
        "changes": listed,
        "rows": _rows(runs, summaries, table_of(runs) if table is None else table, changes),
        "units": units_in_words(baseline),
        "horizon": baseline.horizon,
        "warnings": warnings,
        "pictures": _pictures(runs, processes),
    }
    return sealed(filled_in("comparison.html", **values).encode())
