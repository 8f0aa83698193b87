"""A grid of panels with a legend, laid out in inches so that text keeps its size at any count."""

import contextlib
import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from numbers import Real
from typing import Any, cast

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jsvar.dates.periods import spell
from jsvar.results.display.figures.lettering import (
    CHARACTER,
    INK,
    LINE,
    SIZE,
    Style,
    fitted,
    lettering,
)
from jsvar.results.display.figures.panels import (
    LABEL_PAD,
    POINTS,
    RULE,
    TICK,
    TICK_PAD,
    TITLE_PAD,
    Panel,
    Scale,
)
from jsvar.support.errors import InputError
from jsvar.support.wording import text_width

# Okabe and Ito's colours for colour-blind readers, then indigo. Neighbours differ in lightness.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#F0E442", "#D55E00", "#56B4E9", "#332288", "#CC79A7")
GREY = "#D4D4D4"

TEXT_WIDTH, TEXT_HEIGHT = 7.2, 8.5  # inches: a journal's page
MOST_PANELS = 1_000
NO_LAYOUT: Any = "none"  # also where the user's settings ask for an automatic one
HEADER_EVERY = 7  # rows
LEFT, RIGHT, BELOW = 0.46, 0.08, 0.24  # inches around a panel's frame
SAVING: Any = {
    "pdf.fonttype": 42,  # journals refuse Matplotlib's default Type 3 fonts
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "jsvar",
    "figure.autolayout": False,  # saving would switch a user's automatic layout back on
    "figure.constrained_layout.use": False,
}


@contextlib.contextmanager
def saving() -> Iterator[None]:
    with mpl.rc_context(SAVING), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # `lettering` has said so
        yield


class JournalFigure(Figure):
    """A Figure that pyplot doesn't track, whose saved text stays text."""

    def savefig(self, *args: Any, **options: Any) -> None:
        if mpl.rcParams["savefig.dpi"] == "figure":
            options.setdefault("dpi", min(300, 6000 / max(self.get_size_inches())))
        with saving():
            super().savefig(*args, **options)

    def _repr_png_(self) -> bytes:
        """A notebook shows the figure even if pyplot was never imported."""
        stream = io.BytesIO()
        self.savefig(stream, format="png", dpi=110)
        return stream.getvalue()


def page(
    titles: Sequence[str],
    columns: int,
    *,
    heading: str,
    legend: Sequence[tuple[Artist, str]],
    x_label: str = "",
    headers: Sequence[str] = (),
    aspect: float = 0.66,
    quick: bool = False,
) -> tuple[Figure, list[Axes]]:
    """One panel a title, filled row by row. `headers` stand over the columns.

    If `quick`, a `Panel` stands in for each `Axes`, and the figure is only fit to be `recorded`.
    """
    rows = math.ceil(len(titles) / columns)
    cell = max(1.44, min(TEXT_WIDTH / columns, 3.6 if columns > 1 else 4.8))
    width, frame = cell * columns + 0.1, cell - LEFT - RIGHT
    frame_height = max(0.8, min(frame * aspect, TEXT_HEIGHT / rows - 0.5))
    font = lettering([*titles, *headers, heading, *(label for _, label in legend)])
    titles = [fitted(title, cell - 0.1) for title in titles]
    headers = [fitted(header, (cell - 0.1) * 0.85) for header in headers]
    heading = fitted(heading, width * 0.75)
    labels = [fitted(label, 2.4) for _, label in legend]
    legend_columns, legend_height = _legend_shape(labels, width)

    tops, header_tops, depth = [], [], 0.1 + 1.25 * _height([heading])  # inches from the top
    for row in range(rows):
        if headers and row % HEADER_EVERY == 0:
            header_tops.append(depth + 0.08)
            depth += 0.1 + _height(headers)
        tops.append(depth + 0.09 + _height(titles[row * columns : (row + 1) * columns]))
        depth = tops[-1] + frame_height + BELOW
    height = depth + (0.2 if x_label else 0.05) + legend_height

    figure = JournalFigure((width, height), facecolor="white", layout=NO_LAYOUT)
    if quick:
        figure.set_dpi(POINTS)
    bold: Style = font | {"weight": "bold", "va": "top", "ha": "center", "color": INK}
    figure.suptitle(heading, y=1 - 0.08 / height, **bold | {"size": SIZE + 1.5})
    for top in header_tops:
        for column, header in enumerate(headers):
            centre = (column * cell + LEFT + frame / 2) / width
            figure.text(centre, 1 - top / height, header, **bold)
    panels = []
    for i, title in enumerate(titles):
        row, column = divmod(i, columns)
        left, bottom = column * cell + LEFT, height - tops[row] - frame_height
        place, below = (left, bottom, frame, frame_height), x_label * (i + columns >= len(titles))
        panels.append((_panel if quick else _axes)(figure, place, title, below, font))
    box = figure.legend(
        [handle for handle, _ in legend],
        ["" for _ in legend],  # Matplotlib drops a label that starts with an underscore
        loc="lower center",
        ncols=legend_columns,
        frameon=False,
        fontsize=SIZE,
        columnspacing=1.4,
    )
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set(text=label, color=INK, **font)
    return figure, panels


def _axes(figure: Figure, inches: Sequence[float], title: str, x_label: str, font: Style) -> Axes:
    axes = figure.add_axes(tuple(inches / np.tile(figure.get_size_inches(), 2)))
    axes.set_title(title, y=1, pad=TITLE_PAD, color=INK, **font)  # a fixed y saves measuring it
    if x_label:
        axes.set_xlabel(x_label, size=SIZE - 1, color=INK)
    style_axes(axes, *inches[2:])
    return axes


def _panel(figure: Figure, inches: Sequence[float], title: str, x_label: str, font: Style) -> Axes:
    x, y = (Scale(locator, FuncFormatter(_tick)) for locator in _locators(inches[2]))
    panel = Panel(figure, inches, x, y, font)
    panel.title, panel.x_label = title, x_label
    return cast(Axes, panel)


def check_panels(count: int, where: str) -> None:
    if count > MOST_PANELS:
        raise InputError(
            f"{where}: {count:,} panels don't fit one figure, which takes {MOST_PANELS:,}. "
            "Choose shocks or variables by name."
        )


def wrapped_columns(panels: int, most: int = 5) -> int:
    """Columns for a near-square grid."""
    return panels if panels <= min(3, most) else min(most, math.ceil(math.sqrt(panels)))


def _height(texts: Iterable[str]) -> float:
    return LINE * max(text.count("\n") + 1 for text in texts)


def _legend_shape(labels: Sequence[str], width: float) -> tuple[int, float]:
    """The most columns that fit, and the height in inches that they then need."""
    widths = np.array([max(map(text_width, label.split("\n"))) for label in labels])
    heights = np.array([_height([label]) + 0.05 for label in labels])
    for columns in range(len(labels), 0, -1):
        if sum(0.47 + 0.9 * CHARACTER * w.max() for w in np.array_split(widths, columns)) <= width:
            break
    columns = math.ceil(len(labels) / math.ceil(len(labels) / columns))  # evens out the rows
    return columns, 0.12 + max(part.sum() for part in np.array_split(heights, columns))


def style_axes(axes: Axes, width: float, height: float) -> None:
    axes.set_facecolor("white")
    axes.grid(False)
    for side, spine in axes.spines.items():
        spine.set(visible=side in ("left", "bottom"), linewidth=RULE, color=INK)
    axes.tick_params(labelsize=SIZE - 1, length=TICK, width=RULE, pad=TICK_PAD, colors=INK)
    axes.yaxis.label.set_fontsize(SIZE - 1)
    # Labels at fixed places save Matplotlib from measuring every tick on each save.
    axes.xaxis.set_label_coords(0.5, -LABEL_PAD / height)
    axes.yaxis.set_label_coords(-0.32 / width, 0.5)
    # Every tick carries its whole value: an offset in the corner is easily missed.
    for axis, locator in zip((axes.xaxis, axes.yaxis), _locators(width), strict=True):
        axis.set_major_locator(locator)
        axis.set_major_formatter(FuncFormatter(_tick))


def _locators(width: float) -> tuple[MaxNLocator, MaxNLocator]:
    return (
        MaxNLocator(4 if width < 2.2 else 6, integer=True, steps=[1, 2, 4, 5, 10], min_n_ticks=1),
        MaxNLocator(4, steps=[1, 2, 2.5, 5, 10], min_n_ticks=3),
    )


def _tick(value: float, _: int | None) -> str:
    if value and not 1e-3 <= abs(value) < 1e6:
        mantissa, exponent = f"{value:.6e}".split("e")
        text = f"{float(mantissa):g}e{int(exponent)}"
    else:
        text = f"{value:z.10g}"
    return text.replace("-", "\u2212")


def positions(dates: pd.Index) -> np.ndarray:
    """Years with a fraction (2008Q3 is 2008.5), or row numbers."""
    if not isinstance(dates, pd.PeriodIndex):
        return dates.to_numpy(float)
    day = dates.asfreq("D", "start")
    return np.asarray(day.year + (day.month - 1 + (day.day - 1) / day.days_in_month) / 12)


def label_dates(axes: Axes, dates: pd.Index) -> None:
    """Name the periods themselves where there are too few years to mark."""
    x = positions(dates)
    if isinstance(dates, pd.PeriodIndex) and x[-1] - x[0] < 3:
        inches = axes.bbox.width / axes.figure.dpi
        room = int(inches / (CHARACTER * (len(spell(dates, 0)) + 1)))
        every = math.ceil(len(dates) / np.clip(room, 1, 4))
        rows = range(every // 2, len(dates), every)
        axes.set_xticks(x[rows], [spell(dates, row) for row in rows])


def band_edges(bands: Any, where: str) -> tuple[list[float], list[float]]:
    """The bands, widest first, and the quantiles of their edges and the median, ascending."""
    given = list(bands) if isinstance(bands, Iterable) else [bands]
    if not all(isinstance(band, Real) and 1e-3 < float(band) < 1 for band in given):
        raise InputError(
            f"{where}: bands must be probabilities between 0 and 1, such as [0.68, 0.9], "
            f"not {bands!r}."
        )
    widths = sorted({round(float(band), 6) for band in given}, reverse=True)
    return widths, [*(0.5 - w / 2 for w in widths), 0.5, *(0.5 + w / 2 for w in widths[::-1])]


def shades(count: int, pale: bool = False) -> list[Any]:
    """Opaque tints of the first colour for nested bands, widest first. EPS has no transparency."""
    colour = np.array(mpl.colors.to_rgb(COLOURS[0]))
    shares = np.linspace(0.42, 0.18, count)[::-1] * (0.55 if pale else 1)
    return [tuple(1 - (1 - colour) * share) for share in shares]
