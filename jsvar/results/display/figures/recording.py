"""A figure drawn once, and its strokes played back into each format."""

import copy
import functools
from collections.abc import Callable
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axis import Axis
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.text import Text
from matplotlib.textpath import text_to_path
from matplotlib.transforms import Affine2D, Bbox, Transform
from matplotlib.typing import ColorType

from jsvar.results.display.figures.lettering import embedded
from jsvar.results.display.figures.page import NO_LAYOUT, JournalFigure, saving
from jsvar.results.display.figures.panels import POINTS

_BLANK = GraphicsContextBase()
Stroke = Callable[[RendererBase, GraphicsContextBase, Affine2D], None]


class _Recorder(RendererBase):
    """Keeps what it is asked to draw, in points from the lower left corner."""

    def __init__(self, size: tuple[float, float], fonts: str | None) -> None:
        super().__init__()
        self._size, self._fonts = size, fonts
        self.strokes: list[Callable[[RendererBase, Affine2D], None]] = []

    def new_gc(self) -> GraphicsContextBase:
        return copy.copy(_BLANK)

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self._size

    def open_group(self, s: str, gid: str | None = None) -> None:
        self.strokes.append(lambda renderer, _: renderer.open_group(s, gid))

    def close_group(self, s: str) -> None:
        self.strokes.append(lambda renderer, _: renderer.close_group(s))

    def _keep(self, gc: GraphicsContextBase, stroke: Stroke) -> None:
        kept = copy.copy(gc)  # a collection changes one context from path to path
        box = gc.get_clip_rectangle()  # no panel is clipped to any other shape
        corners = None if box is None else box.get_points().copy()

        def play(renderer: RendererBase, scale: Affine2D) -> None:
            pen = renderer.new_gc()
            pen.copy_properties(kept)
            if corners is not None:
                pen.set_clip_rectangle(Bbox(scale.transform(corners)))
            stroke(renderer, pen, scale)
            pen.restore()

        self.strokes.append(play)

    def draw_path(
        self,
        gc: GraphicsContextBase,
        path: Path,
        transform: Transform,
        rgbFace: ColorType | None = None,
    ) -> None:
        placing = transform.frozen()
        self._keep(gc, lambda to, pen, by: to.draw_path(pen, path, _then(placing, by), rgbFace))

    def draw_markers(
        self,
        gc: GraphicsContextBase,
        marker_path: Path,
        marker_trans: Transform,
        path: Path,
        trans: Transform,
        rgbFace: ColorType | None = None,
    ) -> None:
        size, placing = marker_trans.frozen(), trans.frozen()
        self._keep(
            gc,
            lambda to, pen, by: to.draw_markers(
                pen, marker_path, _then(size, by), path, _then(placing, by), rgbFace
            ),
        )

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: bool | Literal["TeX"] = False,
        mtext: Text | None = None,
    ) -> None:
        def stroke(renderer: RendererBase, pen: GraphicsContextBase, scale: Affine2D) -> None:
            if isinstance(renderer, RendererAgg) and not ismath:  # it would render each glyph anew
                pen.set_linewidth(0)
                pen.set_snap(False)
                size = prop.get_size_in_points() / text_to_path.FONT_SCALE
                placing = Affine2D().scale(size).rotate_deg(angle).translate(x, y)
                renderer.draw_path(pen, _outline(s, prop), _then(placing, scale), pen.get_rgb())
                return
            (left, up), font = scale.get_matrix().diagonal()[:2] * (x, y), prop
            if renderer.flipy():
                up = renderer.get_canvas_width_height()[1] - up
            elif self._fonts and not ismath:  # which of the three formats is PDF
                font = embedded(s, prop, self._fonts)
            renderer.draw_text(pen, left, up, s, font, angle, ismath, mtext)

        self._keep(gc, stroke)


@functools.lru_cache(maxsize=1024)
def _outline(text: str, font: FontProperties) -> Path:
    points, codes = text_to_path.get_text_path(font, text)
    return Path(np.reshape(points, (-1, 2)), codes)


def _then(first: Any, second: Affine2D) -> Affine2D:
    return Affine2D(second.get_matrix() @ first.get_matrix())


class _Playback(Artist):
    def __init__(self, recorder: _Recorder) -> None:
        super().__init__()
        self._strokes = recorder.strokes

    def draw(self, renderer: RendererBase) -> None:
        scale = Affine2D().scale(np.asarray(renderer.points_to_pixels(1)).item())
        for stroke in self._strokes:
            stroke(renderer, scale)


class _Ticks(Artist):
    """An axis drawn by moving its first tick along it. Making the others is most of its cost."""

    def __init__(self, axis: Axis) -> None:
        super().__init__()
        self._axis, self.zorder = axis, axis.get_zorder()

    def draw(self, renderer: RendererBase) -> None:
        axis: Any = self._axis
        tick, places = axis.majorTicks[0], np.asarray(axis.get_majorticklocs())
        texts = np.array(axis.get_major_formatter().format_ticks(places), object)
        low, high = sorted(axis.get_view_interval())
        shown = np.abs(places - (low + high) / 2) <= (0.5 + 1e-10) * (high - low)
        along = "xy".index(axis.axis_name)
        for marks in filter(Artist.get_visible, (tick.tick1line, tick.tick2line)):
            points = marks.get_xydata().repeat(shown.sum(), axis=0)
            points[:, along] = places[shown]
            marks.set_data(points.T)
            marks.draw(renderer)
        for first in filter(Artist.get_visible, (tick.label1, tick.label2)):
            for place, text in zip(places[shown], texts[shown], strict=True):
                label = copy.copy(first)  # SVG asks each for its anchor later
                (label.set_x, label.set_y)[along](place)
                label.set_text(text)
                label.draw(renderer)
        axis.label.draw(renderer)


def recorded(figure: Figure, fonts: str | None = None) -> Figure:
    """A figure that looks the same, and saves without placing its ticks and its text again.

    The figure that is given is used up. `fonts` is a folder for the copies that PDFs embed.
    """
    opaque = not mpl.rcParams["savefig.transparent"]
    figure.patch.set_visible(False)
    for axes in figure.axes:
        axes.patch.set_visible(opaque)
        for axis in (axes.xaxis, axes.yaxis):
            if not len(axis.get_minorticklocs()):  # a user's style may ask for them
                axis.set_visible(False)
                axes.add_artist(_Ticks(axis))
    inches = figure.get_size_inches()
    figure.set_dpi(POINTS)
    recorder = _Recorder(tuple(POINTS * inches), fonts)
    with saving():
        figure.draw(recorder)
    same = JournalFigure(tuple(inches), facecolor="white", frameon=opaque, layout=NO_LAYOUT)
    same.add_artist(_Playback(recorder))
    return same
