"""A figure drawn once, and its strokes played back into each format."""

from collections.abc import Callable
from typing import Any

from matplotlib.artist import Artist
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D, Bbox, TransformedPath

from jsvar.results.display.figures.page import NO_LAYOUT, JournalFigure, saving

POINTS = 72  # an inch


class _Recorder(RendererBase):
    """Keeps what it is asked to draw, in points from the lower left corner."""

    def __init__(self, size: Any) -> None:
        super().__init__()
        self._size = size
        self.strokes: list[Callable[[Any, Affine2D], None]] = []

    def flipy(self) -> bool:
        return False

    def get_canvas_width_height(self) -> Any:
        return self._size

    def open_group(self, s: str, gid: Any = None) -> None:
        self.strokes.append(lambda renderer, _: renderer.open_group(s, gid))

    def close_group(self, s: str) -> None:
        self.strokes.append(lambda renderer, _: renderer.close_group(s))

    def _keep(self, gc: GraphicsContextBase, stroke: Callable[[Any, Any, Affine2D], None]) -> None:
        kept = GraphicsContextBase()
        kept.copy_properties(gc)  # a collection changes one context from path to path
        box, (outline, placing) = gc.get_clip_rectangle(), gc.get_clip_path()
        corners = None if box is None else box.get_points().copy()

        def play(renderer: Any, scale: Affine2D) -> None:
            pen = renderer.new_gc()
            pen.copy_properties(kept)
            if corners is not None:
                pen.set_clip_rectangle(Bbox(scale.transform(corners)))
            if outline is not None:
                pen.set_clip_path(TransformedPath(outline, placing + scale))
            stroke(renderer, pen, scale)
            pen.restore()

        self.strokes.append(play)

    def draw_path(self, gc: Any, path: Any, transform: Any, rgbFace: Any = None) -> None:
        placing = transform.frozen()
        self._keep(gc, lambda to, pen, by: to.draw_path(pen, path, _then(placing, by), rgbFace))

    def draw_markers(
        self,
        gc: Any,
        marker_path: Any,
        marker_trans: Any,
        path: Any,
        trans: Any,
        rgbFace: Any = None,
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
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: Any,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        def stroke(renderer: Any, pen: Any, scale: Affine2D) -> None:
            left, up = scale.transform((x, y))
            if renderer.flipy():
                up = renderer.get_canvas_width_height()[1] - up
            renderer.draw_text(pen, left, up, s, prop, angle, ismath, mtext)

        self._keep(gc, stroke)


def _then(first: Any, second: Affine2D) -> Affine2D:
    return Affine2D(second.get_matrix() @ first.get_matrix())


class _Playback(Artist):
    def __init__(self, recorder: _Recorder) -> None:
        super().__init__()
        self._strokes = recorder.strokes

    def draw(self, renderer: Any) -> None:
        scale = Affine2D().scale(renderer.points_to_pixels(1))
        for stroke in self._strokes:
            stroke(renderer, scale)


def recorded(figure: Figure) -> Figure:
    """A figure that looks the same, and saves without placing its ticks and its text again."""
    inches = figure.get_size_inches()
    figure.set_dpi(POINTS)
    recorder = _Recorder(POINTS * inches)
    with saving():
        figure.draw(recorder)
    copy = JournalFigure(inches, facecolor="white", layout=NO_LAYOUT)
    copy.add_artist(_Playback(recorder))
    return copy
