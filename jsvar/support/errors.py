"""Exceptions, the checks that phrase those for bad input, and warnings."""

import difflib
import sys
import warnings
from collections.abc import Iterable, Mapping
from numbers import Integral, Real

from jsvar.support.wording import quoted


class InputError(ValueError):
    """The data, config or arguments can't be used. The message says where, why and what to do."""

    __module__ = "jsvar"  # tracebacks show the name that users can catch it by


class LostCluster(ConnectionError):
    """Dask's scheduler, or process 0, has ended or can't be reached."""


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the names if none is near."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f'Did you mean "{folded[close[0]]}"?'
    if not names:
        return "There are none."
    return f"Known: {quoted(names)}."


def suggest_spelling(name: str, known: Iterable[str], synonyms: Mapping[str, str] = {}) -> str:
    """Like `suggest`, for words whose near neighbours mean something else, as sum and cum do."""
    names, word = list(known), name.casefold()
    same = [each for each in names if synonyms.get(word) == each or {*each} == {*word}]
    return f'Did you mean "{same[0]}"?' if same else f"Known: {quoted(names)}."


def shown(value: object) -> str:
    """A value as Python spells it, cut short if it is long."""
    try:
        text = repr(value)
    except ValueError:  # Python won't spell an integer of thousands of digits
        return "a number that large"
    return text if len(text) <= 200 else f"{text[:200]}..."


def check_names(
    given: Iterable[object],
    known: Iterable[str],
    kind: str,
    where: str,
    synonyms: Mapping[str, str] = {},
) -> None:
    """Refuse the first of `given` that isn't `known`; `kind` is a word such as "key"."""
    names = list(known)
    for name in given:
        if not isinstance(name, str) or name not in names:
            meant = synonyms.get(str(name), name)
            raise InputError(f'{where}: no {kind} "{name}". {suggest(meant, names)}')


def whole_number(value: object, name: str, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, not {shown(value)}."
        )
    return int(value)


def positive_number(value: object, name: str) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < 1e308:  # type: ignore[operator]
        raise InputError(f"{name} must be a number above zero, not {shown(value)}.")
    return float(value)


def flag(value: object, name: str) -> bool:
    """`value` as a bool. NumPy's counts too."""
    if type(value).__name__ != "bool":
        raise InputError(f"{name} must be true or false, not {shown(value)}.")
    return bool(value)


def warn(message: str) -> None:
    """A warning that points at the user's own line.

    Python shows a warning once for each line that it points at, so that line must not be ours.
    """
    frame, level = sys._getframe(), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "jsvar":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
