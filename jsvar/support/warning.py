"""Warnings that point at the user's own line."""

import sys
import warnings


def warn(message: str) -> None:
    """Python shows a warning once for each line that it points at, so that must not be ours."""
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "jsvar":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
