"""Charts as the bytes of their files, drawn side by side since Matplotlib keeps to one core."""

import contextlib
import functools
import io
import multiprocessing
import signal
import struct
import warnings
import zlib
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from tempfile import TemporaryDirectory
from typing import Protocol, runtime_checkable

import matplotlib as mpl
import numpy as np
from jaxtyping import UInt8
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from jsvar.backend.platforms import can_fork, end_with_parent
from jsvar.results.display.figures.lettering import MissingFont
from jsvar.results.display.figures.page import saving
from jsvar.results.display.figures.panels import in_default_style
from jsvar.results.display.figures.recording import recorded

# No dates in the files: the same run gives the same bytes.
METADATA = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
DPI = 200
REPAYS_SPAWNING = 60  # panels, which take as long as a new interpreter's imports

Drawn = tuple[dict[str, bytes], list[Warning | str]]  # files by format, and warnings


class Chart(Protocol):
    def draw(self) -> Figure: ...


@runtime_checkable
class QuickChart(Protocol):
    """One of many panels, which may do without Matplotlib's `Axes`."""

    def suits_panels(self) -> bool: ...

    def draw(self, *, quick: bool) -> Figure: ...


def render(
    charts: Iterable[Chart], panels: int, processes: int, page_only: bool = False
) -> list[dict[str, bytes]]:
    """Each chart's files by format, or its SVG alone. The first are drawn while the later ones are
    computed."""
    with contextlib.ExitStack() as stack:
        fonts = None
        with contextlib.suppress(OSError):  # the copies only save time
            fonts = stack.enter_context(
                TemporaryDirectory(prefix="jsvar-", ignore_cleanup_errors=True)
            )
        if pool := _pool(panels, processes):
            stack.callback(pool.shutdown, cancel_futures=True)
        draw = functools.partial(_files, fonts=fonts, page_only=page_only)
        begun = [(chart, _submitted(pool, draw, chart)) for chart in charts]
        drawn = [_collected(draw, *each) for each in begun]
    caught = [warning for _, each in drawn for warning in each]
    missing = {c for each in caught if isinstance(each, MissingFont) for c in each.args[0]}
    merged = {str(each): each for each in caught if not isinstance(each, MissingFont)}
    for warning in [*merged.values(), *[MissingFont("".join(sorted(missing)))] * bool(missing)]:
        warnings.warn(warning, stacklevel=2)
    return [files for files, _ in drawn]


def _submitted(
    pool: ProcessPoolExecutor | None, draw: Callable[[Chart], Drawn], chart: Chart
) -> Future[Drawn] | None:
    with contextlib.suppress(BrokenExecutor, OSError):
        return pool.submit(draw, chart) if pool else None
    return None


def _collected(draw: Callable[[Chart], Drawn], chart: Chart, future: Future[Drawn] | None) -> Drawn:
    """What no other process could draw, as for want of memory, is drawn here."""
    with contextlib.suppress(BrokenExecutor):
        if future:
            return future.result()
    return draw(chart)


def _files(chart: Chart, fonts: str | None, page_only: bool) -> Drawn:
    files = {}
    with warnings.catch_warnings(record=True) as caught, mpl.rc_context({"savefig.bbox": None}):
        if isinstance(chart, QuickChart) and chart.suits_panels() and in_default_style():
            figure = recorded(chart.draw(quick=True), fonts)
        else:
            figure = chart.draw() if page_only else recorded(chart.draw(), fonts)
        for kind, metadata in [*METADATA.items()][: 1 if page_only else None]:
            figure.savefig(stream := io.BytesIO(), format=kind, metadata=metadata)
            files[kind] = stream.getvalue()
        files |= {} if page_only else {"png": _png(figure)}
    return files, [each.message for each in caught]


def _png(figure: Figure) -> bytes:
    figure.set_dpi(DPI)
    with saving():
        (canvas := FigureCanvasAgg(figure)).draw()
    return png_bytes(np.asarray(canvas.buffer_rgba()), DPI)


def png_of(chart: Chart) -> bytes:
    return _png(chart.draw())


def _pool(panels: int, processes: int) -> ProcessPoolExecutor | None:
    fork = can_fork()
    if processes > 1 and (fork or panels > REPAYS_SPAWNING):
        with contextlib.suppress(OSError, NotImplementedError):  # a system without semaphores
            context = multiprocessing.get_context("fork" if fork else "spawn")
            return ProcessPoolExecutor(processes, context, _obey_parent)
    return None


def _obey_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    end_with_parent()


def png_bytes(pixels: UInt8[np.ndarray, "height width 4"], dpi: int) -> bytes:
    height, width, _ = pixels.shape
    rows = np.pad(pixels.reshape(height, -1), ((0, 0), (1, 0)))  # each begins with its filter
    a_metre = round(dpi / 0.0254)
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0),  # 8 bits of RGBA
        b"pHYs" + struct.pack(">IIB", a_metre, a_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    ]
    return b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk))
        for chunk in chunks
    )
