"""Stopping in good order on SIGTERM or Ctrl-C."""

import contextlib
import signal
import threading
from collections.abc import Iterator


@contextlib.contextmanager
def catching_signals() -> Iterator[threading.Event]:
    """Turn the first SIGTERM or Ctrl-C into a flag. A second Ctrl-C acts as usual."""
    caught = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return

    def note(number: int, _: object) -> None:
        if caught.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        caught.set()

    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
