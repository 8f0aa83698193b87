"""A config's text, changed as little as will make it say something else.

tomlkit edits values in place. It can't rename or move a key, and it drops the comment of whatever
it removes, so those three are done on the text. The outcome is always read back and compared.
"""

from __future__ import annotations

import contextlib
import difflib
import functools
import json
import re
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import tomlkit
from tomlkit.exceptions import TOMLKitError
from tomlkit.items import InlineTable

from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section

Place = tuple[str, ...]  # the keys that lead to a table
ORDERED: tuple[Place, ...] = ("shocks",), ("scenarios",), ("data", "variables")

_TOKEN = re.compile(
    r'''"""(?:\\.|[^\\])*?"{3,5}|"(?:\\.|[^"\\\n])*"'''
    r"""|'''.*?'{3,5}|'[^'\n]*'|#[^\n]*|[A-Za-z0-9_-]+""",
    re.DOTALL,
)


def rewritten(text: str, config: Section) -> str:
    """The text that reads as `config`, with the comments, order and layout of this one."""
    new = text
    for place, key, name in [*_renamings(tomllib.loads(text), config)]:
        new = _with_key_renamed(new, place, key, name)
    with contextlib.suppress(TOMLKitError, tomllib.TOMLDecodeError):
        document = tomlkit.parse(new)
        _update(document, tomllib.loads(new), config)
        new = _with_comments(_in_order(document.as_string(), config), text)
        found = tomllib.loads(new)
        in_order = all(list(_at(found, place)) == list(_at(config, place)) for place in ORDERED)
        if in_order and _spelt(found) == _spelt(config):
            return new
    raise InputError("This change doesn't fit the way that the config is written. Make it in Text.")


def _spelt(value: object) -> str:
    """To compare by. It tells 1 from 1.0 and from true, and NaN is equal to itself."""
    return json.dumps(value, sort_keys=True, default=repr)


def _at(config: Any, place: Place) -> dict[str, Any]:
    """The table there, or an empty one."""
    for key in place:
        config = config.get(key) if isinstance(config, dict) else None
    return config if isinstance(config, dict) else {}


def _renamings(old: Any, new: Any, place: Place = ()) -> Iterator[tuple[Place, str, str]]:
    """The keys that have given their position to a new one."""
    if not (isinstance(old, Mapping) and isinstance(new, Mapping)):
        return
    for key, name in zip(old, new, strict=False) if len(old) == len(new) else ():
        if key not in new and name not in old:
            yield place, key, name
    for key in old.keys() & new.keys():
        yield from _renamings(old[key], new[key], (*place, key))


def _with_key_renamed(text: str, place: Place, key: str, name: str) -> str:
    """Tries each word that might be the key. If none is, `_update` removes it and adds the name."""
    for token in _TOKEN.finditer(text):
        with contextlib.suppress(tomllib.TOMLDecodeError):
            might = key in token[0] or "\\" in token[0]
            if might and tomllib.loads(f"{token[0]} = 0") == {key: 0}:
                trial = text[: token.start()] + tomlkit.key(name).as_string() + text[token.end() :]
                if name in (table := _at(tomllib.loads(trial), place)) and key not in table:
                    return trial
    return text


def _update(table: Any, old: Section, new: Section) -> None:
    for key in old.keys() - new.keys():
        del table[key]
    for key, value in new.items():
        before = old.get(key)
        if isinstance(before, dict) and isinstance(value, dict):
            if isinstance(table[key], InlineTable) and list(before) != list(value):
                table[key] = inline(value)
            elif repr(before) != repr(value):
                _update(table[key], before, value)
        elif isinstance(before, list) and isinstance(value, list):
            _update_list(table[key], before, value)
        elif key not in old or _spelt(before) != _spelt(value):
            own_heading = isinstance(table, tomlkit.TOMLDocument) or key == "variables"
            plain = not isinstance(value, dict) or (own_heading and key not in old)
            table[key] = value if plain else inline(value)


def literal(value: Any) -> str:
    return tomlkit.item(value).as_string()


def inline(value: Section) -> InlineTable:
    (table := tomlkit.inline_table()).update(value)
    return table


def _update_list(array: Any, old: list[Any], new: list[Any]) -> None:
    matcher = difflib.SequenceMatcher(None, [*map(_spelt, old)], [*map(_spelt, new)], False)
    for kind, first, end, low, high in reversed(matcher.get_opcodes()):
        if kind != "equal":
            kept = min(end - first, high - low)
            for position in reversed(range(first + kept, end)):
                del array[position]
            for offset, value in enumerate(new[low:high]):
                (array.__setitem__ if offset < kept else array.insert)(first + offset, value)


def _in_order(text: str, config: Section) -> str:
    """Entries of one line each change places, and take their comments along."""

    @functools.cache
    def entries(line: str) -> list[str]:
        """A dotted key gives one for each of its parts."""
        found: list[str] = []
        with contextlib.suppress(tomllib.TOMLDecodeError):
            entry = tomllib.loads(line)
            while isinstance(entry, dict) and len(entry) == 1:
                found.append(_spelt(entry))
                [entry] = entry.values()
        return found

    for place in ORDERED:
        have, wanted = _at(tomllib.loads(text), place), _at(config, place)
        if list(have) != list(wanted) and have.keys() == wanted.keys():
            lines, rows = text.split("\n"), dict[str, int]()
            for key, value in have.items():
                later = range(max(rows.values(), default=-1) + 1, len(lines))
                rows[key] = next(
                    (r for r in later if _spelt({key: value}) in entries(lines[r])), -1
                )
            if -1 not in rows.values():
                moved = dict(zip(rows.values(), (lines[rows[key]] for key in wanted), strict=True))
                text = "\n".join(moved.get(row, line) for row, line in enumerate(lines))
    return text


def _comments(text: str) -> dict[int, str]:
    """By their line, from 0."""
    tokens = (token for token in _TOKEN.finditer(text) if token[0].startswith("#"))
    return {text.count("\n", 0, token.start()): token[0] for token in tokens}


def _with_comments(new: str, old: str) -> str:
    """A comment whose line has gone stays where that was, on a line of its own."""
    comments = _comments(old)
    if not (lost := Counter(comments.values()) - Counter(_comments(new).values())):
        return new
    before, lines = old.split("\n"), new.split("\n")
    changes = difflib.SequenceMatcher(None, before, lines, False).get_opcodes()
    for kind, first, end, _, high in reversed(changes):
        for row in reversed(range(first, end)) if kind != "equal" else ():
            if lost[comment := comments.get(row, "")] > 0:
                lost[comment] -= 1
                indent = len(before[row]) - len(before[row].lstrip())
                lines.insert(high, before[row][:indent] + comment)
    return "\n".join(lines)
