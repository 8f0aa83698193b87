"""Progress bars, on standard error."""

import sys
from typing import Any

from tqdm import tqdm


def shows_progress(progress: bool | None) -> bool:
    """By default, in a terminal and in a notebook."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules if progress is None else progress


def progress_bar(shown: bool, **options: Any) -> tqdm:
    """In a log file it writes a line only every ten seconds."""
    return tqdm(disable=not shown, mininterval=0.1 if sys.stderr.isatty() else 10, **options)
