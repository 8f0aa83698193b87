"""Files that say what their columns are called and hold, so that they have no layout to find."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from jsvar.support.errors import InputError


class Typed(NamedTuple):
    frame: pd.DataFrame
    about: str  # the kind of file, for the notes
    skipped: Sequence[str] = ()  # warnings, such as on figures that the frame leaves out


@contextlib.contextmanager
def reading(name: str, kind: str) -> Iterator[None]:
    """No reader has one class of errors for a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"{name}: can't be read as a {kind} file ({error}). Save it again, or as CSV."
        ) from None


def typed(frame: pd.DataFrame, about: str, skipped: Sequence[str] = ()) -> Typed:
    # Stata stores single precision by default. 2.82 should stay 2.82, as it does in an export.
    for column in frame.select_dtypes("float32").columns:
        frame[column] = frame[column].to_numpy("float32").astype(str).astype(float)
    return Typed(frame, about, skipped)
