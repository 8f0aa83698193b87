"""Files that say what their columns are called and hold, so that they have no layout to find."""

from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from jsvar.support.errors import InputError


class Typed(NamedTuple):
    frame: pd.DataFrame
    about: str  # the kind of file, for the notes


def read_typed(load: Callable[[], pd.DataFrame], name: str, kind: str) -> Typed:
    try:
        frame = load()
    except MemoryError:
        raise
    except Exception as error:  # no reader has one class for a damaged file
        raise InputError(
            f"{name}: can't be read as a {kind} file ({error}). Save it again, or as CSV."
        ) from None
    # Stata stores single precision by default. 2.82 should stay 2.82, as it does in an export.
    for column in frame.select_dtypes("float32").columns:
        frame[column] = frame[column].to_numpy("float32").astype(str).astype(float)
    return Typed(frame, f"{kind} file")
