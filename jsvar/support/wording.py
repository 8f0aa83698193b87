"""Users' names and counts, as messages and pages spell them."""

import unicodedata
from collections import Counter
from collections.abc import Iterable

from jsvar.support.jsonable import Section

_DIRECTION_MARKS = {chr(code) for code in (*range(0x202A, 0x202F), *range(0x2066, 0x206A))}


def printable(text: object) -> str:
    """Text with control characters spelt out, so that none can act on a terminal or a file."""
    if str(text).isprintable():
        return str(text)
    return "".join(
        ascii(c)[1:-1]
        if unicodedata.category(c) in ("Cc", "Cs") or c in _DIRECTION_MARKS or c in "\ufffe\uffff"
        else c
        for c in str(text)
    )


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def quoted(names: Iterable[object], most: int = 12) -> str:
    """The first of these in quotes, and the number of the rest."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(f'"{str(name)[:80]}"' for name in names[:most]) + more


def devices_named(facts: Section) -> str:
    """From the `devices` of a summary, such as "4 x NVIDIA A100" or "CPU, 8 threads"."""
    if others := facts.get("each_process"):
        kinds = Counter(map(devices_named, others))
        return "; ".join(f"{n} process{'es' * (n > 1)} on {kind}" for kind, n in kinds.items())
    if facts.get("platform") == "cpu":
        return f"CPU, {counted(facts.get('threads') or 1, 'thread')}"
    return f"{facts.get('count')} x {facts.get('kind')}"


def describe_first_stage(name: str, stage: Section) -> str:
    """From an entry of a summary's `instruments`."""
    figures = [
        f"{stage[key]:.1f}" if stage[key] is not None else "inf" for key in ("f", "robust_f")
    ]
    return (
        f"{name}: {counted(stage['periods'], 'period')}; F {figures[0]} and robust F {figures[1]}, "
        f"for the residual of {stage['variable']}"
    )


def text_width(text: str) -> int:
    """Columns on a terminal: two for a wide East Asian character, none for an accent."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(unicodedata.combining(c) > 0 for c in text)
