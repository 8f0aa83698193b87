"""A row for each restriction, and a panel for each figure of its influence."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from jsvar.results.display.figures.lettering import CHARACTER, LINE, SIZE, Style, fitted, lettering
from jsvar.results.display.figures.page import (
    COLOURS,
    INK,
    NO_LAYOUT,
    TEXT_WIDTH,
    JournalFigure,
    style_axes,
)
from jsvar.results.draws import Draws
from jsvar.support.wording import text_width

_TOP, _BOTTOM, _GAP, _WIDEST = 0.95, 0.5, 0.3, 2.5  # inches
_ROW = LINE + 0.025


class _Panel(NamedTuple):
    column: str
    title: str
    idle: float  # its value for a restriction that does nothing
    least: float  # that the axis reaches from there


_PANELS = (
    _Panel("probability", "Chance that it holds,\ngiven the others", 1, 0),
    _Panel("shift", "Largest shift in s.d.\nwithout it", 0, 0.5),
    _Panel("widening", "Bands' relative width\nwithout it", 1, 1.25),
)


def influence_chart(draws: Draws, table: pd.DataFrame) -> Figure:
    """Each stem starts where an idle restriction lies, so a long one marks one that matters."""
    texts, rows, depth = list[tuple[str, float, bool]](), [], 0.0  # in inches from the frame's top
    for shock, own in table.groupby("shock", sort=False):
        names = [(draws.label(str(shock), "shock"), True)]
        for name, is_shock in [*names, *((text, False) for text in own["restriction"])]:
            name = fitted(name, _WIDEST * (0.85 if is_shock else 1))
            height = _ROW + LINE * name.count("\n")
            texts.append((name, depth + 0.06 * is_shock + height / 2, is_shock))
            rows += [] if is_shock else [texts[-1][1]]
            depth += height + 0.06 * is_shock
    widest = max(text_width(line) * (1 + 0.15 * b) for t, _, b in texts for line in t.split("\n"))
    left, height = 0.35 + CHARACTER * widest, _TOP + (depth := depth + 0.06) + _BOTTOM
    frame, font = (TEXT_WIDTH - left) / len(_PANELS) - _GAP, lettering(text for text, *_ in texts)
    font |= {"color": INK}

    figure = JournalFigure((TEXT_WIDTH, height), facecolor="white", layout=NO_LAYOUT)
    bold: Style = font | {"weight": "bold"}
    figure.suptitle(
        "What each restriction does", y=1 - 0.08 / height, va="top", **bold | {"size": SIZE + 1.5}
    )
    note = (
        "Each bar starts where an idle restriction would lie. Whiskers are two Monte Carlo errors."
    )
    figure.text(0.5, 0.1 / height, note, ha="center", **font)
    for text, y, is_shock in texts:
        place = (0.08 if is_shock else 0.2) / TEXT_WIDTH, 1 - (_TOP + y) / height
        figure.text(*place, text, va="center", **(bold if is_shock else font))
    for i, (column, title, idle, least) in enumerate(_PANELS):
        box = left + i * (frame + _GAP), _BOTTOM, frame, depth
        x0, y0, across, down = np.divide(box, (TEXT_WIDTH, height) * 2)
        style_axes(axes := figure.add_axes((x0, y0, across, down)), frame, depth)
        values, errors = table[column].abs().to_numpy(), 2 * table[f"{column}_se"].to_numpy()
        axes.hlines(rows, 0, 1, "#EEEEEE", linewidth=0.6, transform=axes.get_yaxis_transform())
        axes.hlines(rows, idle, values, "#A6CEE4", linewidth=3.5)
        axes.hlines(rows, values - errors, values + errors, INK, linewidth=0.7)
        axes.plot(values, rows, "o", color=COLOURS[0], markersize=3.2, clip_on=False, zorder=4)
        axes.axvline(idle, color=INK, linewidth=0.5, clip_on=False)
        ends = np.r_[idle, least, (values - errors).clip(0), values + errors]
        axes.set(xlim=(np.nanmin(ends), np.nanmax(ends)), ylim=(depth, 0), yticks=[])
        axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 2.5, 5, 10]))
        axes.spines["left"].set_visible(False)
        axes.spines["top"].set_visible(True)
        axes.tick_params(top=True, labeltop=True)
        axes.set_title(title, y=1, pad=16, **font)
        if column == "probability":
            axes.set(xlim=(0, 1), xticks=[0, 0.5, 1])
            axes.xaxis.set_major_formatter(PercentFormatter(1))
    return figure
