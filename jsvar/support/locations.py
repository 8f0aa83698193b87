"""Where users say that a file or folder is."""

import os
import re
from pathlib import Path

from jsvar.support.errors import InputError

Location = str | os.PathLike[str]


def as_path(folder: Location) -> Path:
    if not isinstance(folder, str | os.PathLike) or not (text := os.fspath(folder)) or "\0" in text:
        raise InputError(f'A folder is given by its path, such as "out", not {folder!r}.')
    return Path(os.path.expanduser(folder))


def stem(name: str) -> str:
    """A file's name without its extension, or without both of one like .csv.gz."""
    return Path(re.sub(r"(?i)(?<=.)\.(?:gz|bz2|xz|zip)$", "", name)).stem
