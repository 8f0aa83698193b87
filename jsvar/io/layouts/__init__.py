"""A grid to dated columns, with one file for each layout, and the rules that they share."""

from collections.abc import Callable

from jsvar.io.detect.source import Source
from jsvar.io.layouts import across, down, long, undated
from jsvar.io.readers.contract import Grid, Options

# Tried in turn. Each but the last gives nothing for a grid that isn't laid out its way.
LAYOUTS: list[Callable[[Grid, Options], list[Source]]] = [
    long.read,
    down.read,
    across.read,
    undated.read,
]
