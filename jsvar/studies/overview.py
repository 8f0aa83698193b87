"""A study's results as two tables, one row a cell, in Markdown and in LaTeX."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from jsvar.studies.measuring import BANDS, FEWEST_DRAWS, coverage_columns
from jsvar.studies.plan import Plan

_LATEX = {
    **{character: "\\" + character for character in "&%$#_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # options, after a row's end
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class Table(NamedTuple):
    caption: str
    labels: Sequence[str]
    methods: Sequence[str]
    figures: Sequence[str]  # the columns under each method
    rows: list[list[str]]  # the labels, then each method's figures


def tables(results: pd.DataFrame, plan: Plan) -> list[Table]:
    """The search, and the coverage. Both average over the replications that have finished."""
    keys = ["restrictions", "design", *["model"] * ("model" in results)]
    groups = dict(list(results.groupby([*keys, "method"], sort=False)))
    lines = [(*cell, model)[: len(keys)] for cell in plan.cells for model in plan.models]
    columns = list(coverage_columns(plan.horizons) or BANDS)
    search, coverage = ([list(line) for line in lines] for _ in range(2))
    for line, speeds, shares in zip(lines, search, coverage, strict=True):
        for method in plan.methods:
            rows = groups[*line, method]
            speeds += _search(rows)
            shares += [_share(rows[column].dropna()) for column in columns]
    labels = [key.capitalize() for key in keys], plan.methods
    bands = [re.sub(r"coverage(\d+)", r"\1%", name).replace("_h", " at ") for name in columns]
    return [
        Table(_search_caption(results, plan), *labels, ("admissible", "ess/s"), search),
        Table(_coverage_caption(results, plan), *labels, bands, coverage),
    ]


def _search(rows: pd.DataFrame) -> list[str]:
    finished = rows.dropna(subset="seconds")
    if finished.empty:
        return ["failed" if (rows["status"] == "failed").any() else "pending", "-"]
    rate = finished["ess"].sum() / finished["seconds"].sum()
    return [_number(finished["admissible"].mean()), _number(rate)]


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 else f"{value:.2g}"


def _share(shares: pd.Series) -> str:
    if shares.empty:
        return "-"
    if len(shares) == 1:
        return f"{100 * shares.mean():.0f}"
    return f"{100 * shares.mean():.1f} ({100 * shares.std() / math.sqrt(len(shares)):.1f})"


def _search_caption(results: pd.DataFrame, plan: Plan) -> str:
    settings, replications = plan.settings, results["replication"].max()
    limit = f"for {settings.max_seconds:,g} s" if plan.timed else f"to {settings.draws:,} draws"
    caption = f"Admissible candidates, and effective draws a second, in a search {limit}."
    if replications > 1:
        caption += f" Means over {replications:,} replications."
    for status, words in (
        ("stopped", "stopped at the time limit"),
        ("failed", "failed (left out)"),
        ("pending", "pending (left out)"),
    ):
        if count := (results["status"] == status).sum():
            caption += f" Searches {words}: {count:,} of {len(results):,}."
    return caption


def _coverage_caption(results: pd.DataFrame, plan: Plan) -> str:
    when = "at each horizon" if plan.horizons else f"to horizon {plan.settings.horizon}"
    caption = f"Percent of true responses inside each band, {when}."
    if results["replication"].max() > 1:
        caption += " Standard errors across replications are in parentheses."
    if count := (results["draws"].notna() & results["coverage68"].isna()).sum():
        caption += (
            f" Searches with fewer than {FEWEST_DRAWS} draws (left out): "
            f"{count:,} of {len(results):,}."
        )
    return caption


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _markdown_row(cells: Sequence[str]) -> str:
    escaped = (re.sub(r"[\\`*_\[\]<>|&~$@:]", r"\\\g<0>", _one_line(cell)) for cell in cells)
    return "| " + " | ".join(escaped) + " |"


def markdown(tables: Sequence[Table]) -> str:
    lines = []
    for table in tables:
        columns = [f"{method} {figure}" for method in table.methods for figure in table.figures]
        rule = "|" + " --- |" * len(table.labels) + " ---: |" * len(columns)
        lines += [table.caption, "", _markdown_row([*table.labels, *columns]), rule]
        lines += [*map(_markdown_row, table.rows), ""]
    return "\n".join(lines)


def _latex_text(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in _one_line(text))


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(map(_latex_text, cells)) + r" \\"


def latex(tables: Sequence[Table]) -> str:
    """Floats that need no package."""
    lines = []
    for table in tables:
        figures = list(table.figures) * len(table.methods)
        spans = [rf"\multicolumn{{{len(table.figures)}}}{{c}}{{{name}}}" for name in table.methods]
        lines += [
            r"\begin{table}",
            r"\centering\small",
            rf"\caption{{{_latex_text(table.caption)}}}",
            rf"\begin{{tabular}}{{{'l' * len(table.labels)}{'r' * len(figures)}}}",
            r"\hline",
            " & " * len(table.labels) + " & ".join(spans) + r" \\",
            _latex_row([*table.labels, *figures]),
            r"\hline",
            *map(_latex_row, table.rows),
            r"\hline",
            r"\end{tabular}",
            r"\end{table}",
            "",
        ]
    return "\n".join(lines)
