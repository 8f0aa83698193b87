"""The warnings that jaxlib prints whenever it loads stored code, however well that fits."""

import contextlib
import os
import re
import tempfile
import threading
from collections.abc import Iterator

# The cache's key holds both things that these doubt: XLA's version, and the processor.
_FALSE = re.compile(rb"Assume version compatibility|machine feature\s+\+prefer-no-(gather|scatter)")
_lock = threading.Lock()


@contextlib.contextmanager
def without_false_alarms() -> Iterator[None]:
    """Hold standard error back, and then pass on every other line.

    jaxlib's own switch is global, and can't be read in order to be set back.
    """
    with _lock, contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):  # with no place to hold them, the lines are printed
            real = stack.enter_context(open(os.dup(2), "wb"))
            held = stack.enter_context(tempfile.TemporaryFile())

            @stack.callback
            def pass_on() -> None:
                os.dup2(real.fileno(), 2)
                held.seek(0)
                real.writelines(line for line in held if not _FALSE.search(line))

            os.dup2(held.fileno(), 2)
        yield
