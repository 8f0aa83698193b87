"""The one exception for bad input, and the checks that phrase it."""

import difflib
import math
from collections.abc import Iterable
from numbers import Integral, Real


class InputError(ValueError):
    """The data, config or arguments can't be used. The message says where, why and what to do."""

    __module__ = "jsvar"  # tracebacks show the name that users can catch it by


def suggest(name: object, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists the names if none is near."""
    names = list(known)
    folded = {option.casefold(): option for option in names}
    close = difflib.get_close_matches(str(name).casefold(), folded, n=1)
    if close:
        return f'Did you mean "{folded[close[0]]}"?'
    if not names:
        return "There are none."
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return "Known: " + ", ".join(f'"{option}"' for option in names[:12]) + more + "."


def check_names(given: Iterable[object], known: Iterable[str], kind: str, where: str) -> None:
    """Refuse the first of `given` that isn't `known`; `kind` is a word such as "key"."""
    names = list(known)
    for name in given:
        if not isinstance(name, str) or name not in names:
            raise InputError(f'{where}: no {kind} "{name}". {suggest(name, names)}')


def whole_number(value: object, name: str, low: int, high: int) -> int:
    """`value` as an int from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}.")
    return int(value)


def positive_number(value: object, name: str) -> float:
    """`value` as a finite float above zero."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a number above zero, not {value!r}.")
    return float(value)
