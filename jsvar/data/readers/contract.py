"""What a format's file offers."""

from collections.abc import Callable
from typing import NamedTuple

from jsvar.data.readers.grid import Grid
from jsvar.data.readers.options import Options
from jsvar.data.readers.typed import Typed


class Format(NamedTuple):
    recognises: Callable[[bytes], bool]  # by content, whatever the file's name says
    read: Callable[[bytes, str, Options], Grid | Typed]  # the text is the file's name
    has_sheets: bool = False
