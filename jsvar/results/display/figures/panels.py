"""Panels of lines and bands that look like Matplotlib's `Axes`, and take a fraction of their time.

A report has hundreds, which nobody will edit. They have the few methods that its charts call.
"""

import copy
import functools
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.ticker import FixedFormatter, FixedLocator, Formatter, Locator
from matplotlib.transforms import Affine2D, Bbox, IdentityTransform

from jsvar.results.display.figures.lettering import INK, SIZE, Style

POINTS = 72  # an inch
RULE, TICK, TICK_PAD, TITLE_PAD = 0.5, 2, 1.5, 3  # points
LABEL_PAD = 0.17  # inches
_STYLED = ("axes.", "xtick.", "ytick.", "text.", "font.weight")


def in_default_style() -> bool:
    """Whether the user's Matplotlib settings leave an `Axes` as these panels draw it."""
    keys = (key for key in mpl.rcParamsDefault if key.startswith(_STYLED))
    return all(mpl.rcParams[key] == mpl.rcParamsDefault[key] for key in keys)


class Scale:
    """What a panel has for an `Axis`."""

    def __init__(self, locator: Locator, formatter: Formatter) -> None:
        self.locator, self.formatter = locator, formatter
        self.limits: tuple[float, float] | None = None

    def set_major_formatter(self, formatter: Any) -> None:
        self.formatter = formatter
        formatter.set_axis(self)

    def get_view_interval(self) -> tuple[float, float]:
        assert self.limits
        return self.limits

    def set_ticks(self, places: Sequence[float], labels: Sequence[str] | None = None) -> None:
        self.locator = FixedLocator(places)
        self.formatter = self.formatter if labels is None else FixedFormatter(labels)

    def ticks(self) -> list[tuple[float, str]]:
        """Those in view: how far along each stands, from 0 to 1, and its label."""
        low, high = self.get_view_interval()
        places = np.asarray(self.locator.tick_values(low, high))
        along, labels = (places - low) / (high - low), self.formatter.format_ticks([*places])
        return [pair for pair in zip(along, labels, strict=True) if -1e-10 <= pair[0] <= 1 + 1e-10]


class Panel(Artist):
    """Its numbers must be finite, and its figure be drawn at a dot a point."""

    def __init__(
        self, figure: Figure, inches: Sequence[float], xaxis: Scale, yaxis: Scale, font: Style
    ) -> None:
        """`inches` are its left, bottom, width and height. `font` is that of its title."""
        super().__init__()
        figure.add_artist(self)
        self.xaxis, self.yaxis = xaxis, yaxis
        self._font = FontProperties(family=font["family"], size=font["size"])
        self.set_xticks, self.set_yticks = xaxis.set_ticks, yaxis.set_ticks
        self.bbox = Bbox.from_bounds(*POINTS * np.asarray(inches))
        self._parts: list[Artist] = []
        self._level: list[Line2D] = []
        self._range = np.inf, -np.inf
        self.title = self.x_label = ""

    @property
    def dataLim(self) -> Bbox:
        return Bbox.from_extents(0, self._range[0], 1, self._range[1])

    def set_xlim(self, low: float, high: float) -> None:
        self.xaxis.limits = low, high

    def set_ylim(self, low: float, high: float) -> None:
        self.yaxis.limits = low, high

    def _add(self, part: Artist, y: Any) -> None:
        self._parts.append(part)
        self._range = min(self._range[0], np.nanmin(y)), max(self._range[1], np.nanmax(y))

    def plot(self, x: Any, y: Any, **style: Any) -> None:
        self._add(Line2D(x, y, **style), y)

    def axhline(self, y: float, **style: Any) -> None:
        self._level.append(line := Line2D([0, 1], [y, y], **style))
        self._add(line, y)

    def fill_between(self, x: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
        corners = np.array([np.concatenate([a, b[::-1], a[:1]]) for a, b in ((x, x), (low, high))])
        self._add(PathPatch(Path(corners.T, closed=True), **style), corners[1])

    def draw(self, renderer: RendererBase) -> None:
        if not self.yaxis.limits:
            low, high = self.yaxis.locator.nonsingular(*self._range)
            margin = (high - low) * mpl.rcParams["axes.ymargin"]
            self.set_ylim(low - margin, high + margin)
        (x0, x1), (y0, y1) = self.xaxis.get_view_interval(), self.yaxis.get_view_interval()
        left, bottom, width, height = self.bbox.bounds
        across, up = width / (x1 - x0), height / (y1 - y0)
        placing = Affine2D.from_values(across, 0, 0, up, left - across * x0, bottom - up * y0)
        for line in self._level:
            line.set_xdata([x0, x1])
        parts = sorted(self._parts, key=Artist.get_zorder)
        for part in parts:
            part.set_transform(placing)
            part.set_clip_box(self.bbox)
        renderer.open_group("axes")
        for part in parts:
            if part.get_clip_on():
                part.draw(renderer)
        self._draw_frame(renderer)
        for part in parts:
            if not part.get_clip_on():  # marks, which may lie on the frame
                part.draw(renderer)
        renderer.close_group("axes")

    def _draw_frame(self, renderer: RendererBase) -> None:
        """The two rules with their ticks, and all text."""
        (left, bottom), (right, top) = self.bbox.get_points()
        pen, away = renderer.new_gc(), TICK + TICK_PAD
        pen.set_foreground(INK)
        pen.set_linewidth(RULE)
        write = functools.partial(_write, renderer, pen)
        small, ticks = FontProperties(size=SIZE - 1), []
        for along, label in self.xaxis.ticks():
            ticks += [(x := left + along * (right - left), bottom), (x, bottom - TICK)]
            write(x, bottom - away, label, small, "center", "top")
        for along, label in self.yaxis.ticks():
            ticks += [(left, y := bottom + along * (top - bottom)), (left - TICK, y)]
            write(left - away, y, label, small, "right", "center_baseline")
        middle = (left + right) / 2
        write(middle, bottom - POINTS * LABEL_PAD, self.x_label, small, "center", "top")
        write(middle, top + TITLE_PAD, self.title, self._font, "center", "baseline")
        rules = [(left, bottom), (left, top), (left, bottom), (right, bottom)]
        for ends, cap in ((ticks, "butt"), (rules, "projecting")):
            pen.set_capstyle(cap)  # type: ignore[arg-type]
            strokes = Path(np.reshape(ends, (-1, 2)), [Path.MOVETO, Path.LINETO] * (len(ends) // 2))
            renderer.draw_path(pen, strokes, IdentityTransform())


def _write(
    renderer: RendererBase, pen: GraphicsContextBase, x: float, y: float, *text: Any
) -> None:
    for dx, dy, *line, anchored in _laid_out(*text):
        if anchored := copy.copy(anchored):  # SVG asks it for its anchor later
            anchored.set_position((x, y))
        renderer.draw_text(pen, x + dx, y + dy, *line, mtext=anchored)  # type: ignore[misc]


class _Lines(RendererBase):
    """Keeps each line of text that it is asked to draw."""

    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[Any, ...]] = []

    def flipy(self) -> bool:
        return False

    def draw_text(self, gc: GraphicsContextBase, *line: Any, **options: Any) -> None:  # type: ignore[override]
        self.lines.append((*line, options["mtext"]))


@functools.cache
def _sheet() -> Figure:
    return Figure(dpi=POINTS)


@functools.lru_cache(maxsize=1024)
def _laid_out(text: str, font: FontProperties, ha: str, va: str) -> list[tuple[Any, ...]]:
    """Its lines about the origin. Panels repeat their labels, and figures their titles."""
    keywords: Style = {"ha": ha, "va": va, "figure": _sheet(), "parse_math": False}
    Text(0, 0, text, fontproperties=font, **keywords).draw(kept := _Lines())
    return kept.lines
