"""How to read one file."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The [data] keys that say how to read one file. None leaves the matter to the file."""

    sheet: str | int | None = None
    header: int | None = None
    dates: tuple[str, ...] | None = None  # empty: the rows have no dates
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str | float, ...] | None = None
    transform: bool = False
    frequency: str | None = None
