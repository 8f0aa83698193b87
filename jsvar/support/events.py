"""What long work tells its caller, and the signal that asks it to stop.

Work reports events to an observer, and prints nothing. The progress bar is one such observer.
"""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Literal, NamedTuple


class Stage(NamedTuple):
    """A run has come to this part of its work. By "chain" or "compile" input has been accepted."""

    name: Literal["fit", "chain", "tune", "compile", "search", "rebuild"]


class Progress(NamedTuple):
    """So much of the present work is done."""

    done: int
    total: int | None  # None for work that only the clock ends
    unit: str  # such as "draws"
    note: str = ""


Event = Stage | Progress
Observer = Callable[[Event], None]


def ignore(event: Event) -> None:
    """The observer of work that nobody watches."""


def shows_progress(progress: bool | None) -> bool:
    """By default, in a terminal and in a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress


@contextlib.contextmanager
def progress_bar(shown: bool, delay: float = 0) -> Iterator[Observer]:
    """An observer that draws a bar on standard error, from a first `Progress` to the next `Stage`.

    In a log file it writes a line only every ten seconds. It stays hidden for `delay` seconds.
    """
    if not shown:
        yield ignore
        return
    from tqdm import tqdm

    class Bar(tqdm):
        monitor_interval = 0  # its thread would stay for good, and so rule out forking

    bars: list[tqdm] = []

    def observe(event: Event) -> None:
        if isinstance(event, Stage):
            while bars:
                bars.pop().close()
        elif bars:
            bars[0].total = event.total
            bars[0].set_postfix_str(event.note, refresh=False)
            bars[0].update(event.done - bars[0].n)
        else:
            pace = {
                "mininterval": 0.1 if sys.stderr.isatty() else 10,
                "smoothing": 0,
                "miniters": 0,
            }
            unit = f" {event.unit}"
            bars.append(Bar(initial=event.done, total=event.total, unit=unit, delay=delay, **pace))

    try:
        yield observe
    finally:
        for bar in bars:
            bar.close()


@contextlib.contextmanager
def catching_signals(stop: threading.Event) -> Iterator[None]:
    """Let the first SIGTERM or Ctrl-C only set `stop`. A second Ctrl-C acts as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def note(number: int, _: object) -> None:
        if stop.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
