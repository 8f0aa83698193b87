"""Columns that say which series a row belongs to, such as a country, an item and a unit."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int

from jsvar.io.detect.date_cells import Cells
from jsvar.io.detect.header import text_of
from jsvar.io.readers.contract import Options
from jsvar.support.errors import InputError, suggest
from jsvar.support.wording import quoted

Codes = Int[np.ndarray, " rows"]

_VALUES = {"obs_value", "obs value", "observation value", "value", "values", "val"}
_VALUES |= {"wert", "valeur", "valor", "valore", "waarde"}
_SERIES = re.compile(
    r"series|item|indicator|variable|subject|transaction|measure|concept|^key$|^name$|mnemonic",
    re.IGNORECASE,
)
_UNITS = re.compile(r"(?i)^(?:units?|unit_\w+|uom|scalar_factor|base_per\w*|powercode)\b")
# What offices say about one observation, which sets no series apart.
_ATTRIBUTE = re.compile(
    r"status|flag|comment|footnote|\bnotes?\b|remark|confid|obs_conf|obs_com|pre_break|pre-break"
    r"|decimal|symbol|terminated|update|quality",
    re.IGNORECASE,
)


def spellings(text: str) -> list[str]:
    """A label, and its parts if it is a code with its meaning, like "DE: Germany"."""
    parts = re.fullmatch(r"([\w.@$-]+): ?(\S.*)", text)
    return [parts[1], text, parts[2]] if parts else [text] * bool(text)


def is_exported_value(title: str) -> bool:
    return any(name.casefold() == "obs_value" for name in spellings(title))


def is_value_title(title: str) -> bool:
    return bool(_VALUES & {*map(str.casefold, spellings(title))})


def is_unit_title(title: str) -> bool:
    return bool(_UNITS.search(title))


def is_attribute(title: str) -> bool:
    return bool(_ATTRIBUTE.search(title))


class Dimension(NamedTuple):
    title: str
    codes: Codes
    levels: list[str]

    @classmethod
    def of(cls, title: str, cells: Cells) -> Dimension:
        codes, found = factorise(cells)
        texts = [*map(text_of, found)]  # an accent may be composed in some rows only
        merged, _ = pd.factorize(np.array([unicodedata.normalize("NFC", t) for t in texts], object))
        firsts = np.unique(merged, return_index=True)[1]
        return cls(title, merged[codes], [texts[first] for first in firsts])

    def at(self, rows: np.ndarray) -> Dimension:
        codes, kept = pd.factorize(self.codes[rows])
        return Dimension(self.title, codes, [self.levels[level] for level in kept])

    def label(self, row: int) -> str:
        return self.levels[self.codes[row]]

    def matching(self, wanted: Sequence[str], where: str) -> Bool[np.ndarray, " rows"]:
        names = [spellings(level) or [""] for level in self.levels]
        for value in wanted:
            if not any(value in each for each in names):
                known = dict.fromkeys(each[0] for each in names)
                raise InputError(
                    f'{where}: "{self.title}" is never "{value}". {suggest(value, known)}'
                )
        return np.array([bool({*each} & {*wanted}) for each in names], bool)[self.codes]


def factorise(cells: Cells) -> tuple[Codes, list[object]]:
    """Each cell's place among the different ones, in order of appearance."""
    array = np.fromiter(cells, object, len(cells))
    try:
        codes, found = pd.factorize(array, use_na_sentinel=False)
    except TypeError:  # lists, in a DataFrame
        codes, found = pd.factorize(np.array([*map(str, cells)], object))
    return codes, found.tolist()


def combined(first: Codes, *others: Codes) -> Codes:
    """One code for each combination that occurs."""
    for other in others:
        first = pd.factorize(first * (other.max(initial=0) + 1) + other)[0]
    return first


def distinct(first: Codes, *others: Codes) -> int:
    return len(pd.unique(combined(first, *others)))


def find_title(titles: Sequence[str], name: str, where: str) -> int:
    for fold in (str, str.casefold):
        for place, title in enumerate(titles):
            if fold(name) in map(fold, spellings(title)):
                return place
    raise InputError(f'{where}: no column "{name}". {suggest(name, filter(None, titles))}')


def rows_where(
    dimensions: Sequence[Dimension], options: Options, name: str
) -> Bool[np.ndarray, " rows"]:
    """The rows that match; `dimensions` has one entry for each key of `where`."""
    kept = np.ones(len(dimensions[0].codes), bool)
    for dimension, values in zip(dimensions, (options.where or {}).values(), strict=True):
        narrower = kept & dimension.matching(values, f"{name}, where")
        if not narrower.any():
            raise InputError(
                f"{name}, where: no row matches all of it. In the rows that match the keys before "
                f'it, "{dimension.title}" is {quoted(dimension.at(kept).levels)}.'
            )
        kept = narrower
    return kept


def near_misses(dimensions: Sequence[Dimension], options: Options) -> list[str]:
    """A warning for each label that `where` leaves out only for its case or its punctuation."""

    def plain(text: str) -> str:
        return unicodedata.normalize("NFKC", text).casefold().strip(" .")

    return [
        f'where leaves out the rows in which "{each.title}" is "{level}". If that is "{value}" '
        "too, list both"
        for each, values in zip(dimensions, (options.where or {}).values(), strict=True)
        for value in values
        for level in each.levels
        if level not in values and plain(level) == plain(value)
    ]


def is_code(name: str) -> bool:
    """Whether a name is like 1.2, CP01 or v41690973."""
    return any(map(str.isdigit, name)) and sum(map(str.isalpha, name)) <= 2


def in_words(series: Dimension, dimensions: Sequence[Dimension], options: Options) -> Dimension:
    """For series that are named by codes, a column that tells them apart by words.

    A config that uses the codes, or only codes, keeps them as the names.
    """
    codes = [(spellings(level) or [""])[0] for level in series.levels]
    if options.series or not all(map(is_code, codes)) or options.mentioned & {*codes}:
        return series
    worded = [
        each
        for each in dimensions
        if distinct(series.codes, each.codes) == len(series.levels) == len(each.levels)
        and not is_unit_title(each.title)
        and all(re.search(r"[^\W\d]{3}", (spellings(level) or [""])[0]) for level in each.levels)
    ]
    used = [each for each in worded if options.mentioned & {*each.levels}]
    if not used and (len(codes) == 1 or any(map(is_code, options.mentioned))):
        return series  # every label of a lone series is its own
    return likeliest(used or worded, options) if worded else series


def likeliest(dimensions: Sequence[Dimension], options: Options) -> Dimension:
    """The one whose labels are best taken for the series' names."""

    def rank(each: Dimension) -> tuple[object, ...]:
        named = options.wanted & {name for level in each.levels for name in spellings(level)}
        length = np.mean([len(level) or 99 for level in each.levels])
        return -len(named), not _SERIES.search(each.title), -len(each.levels), length

    return min(dimensions, key=rank)


def naming(dimensions: Sequence[Dimension], dates: Codes, options: Options) -> Dimension | None:
    """The dimension that tells apart all rows of a date that any do, if there is one."""
    most = distinct(dates, *(each.codes for each in dimensions))
    enough = [each for each in dimensions if distinct(dates, each.codes) == most]
    fewest = min((len(each.levels) for each in enough), default=0)
    return likeliest([e for e in enough if len(e.levels) == fewest], options) if enough else None


def aliases(series: Dimension, dimensions: Sequence[Dimension]) -> list[tuple[str, ...]]:
    """For each series, its labels in every dimension in which it has only one."""
    firsts = np.unique(series.codes, return_index=True)[1]
    fixed = [d for d in dimensions if distinct(series.codes, d.codes) == len(series.levels)]
    return [
        tuple(dict.fromkeys(name for d in (series, *fixed) for name in spellings(d.label(row))))
        for row in firsts.tolist()
    ]


def narrowing(
    dimensions: Sequence[Dimension], series: Dimension | None, options: Options
) -> dict[str, str]:
    """A value for as few dimensions as leave one series for each name."""
    rows = np.arange(len(dimensions[0].codes))
    names = series.codes if series else 0 * rows
    if series and options.wanted:
        asked = np.array([bool(options.wanted & {*spellings(level)}) for level in series.levels])
        rows = rows[asked[names]] if asked.any() else rows
    found = {}
    for each in sorted(dimensions, key=lambda each: len(each.levels)):
        codes = each.codes[rows]
        if each is not series and distinct(names[rows], codes) > distinct(names[rows]):
            # The value that keeps most series.
            pairs = np.unique(combined(names[rows], codes), return_index=True)[1]
            level = int(np.bincount(codes[pairs]).argmax())
            found[each.title], rows = each.levels[level], rows[codes == level]
    return found


def listing(dimensions: Sequence[Dimension]) -> str:
    return ", ".join(f'"{each.title}" ({quoted(each.levels, 6)})' for each in dimensions[:12])


def still_varying(
    dimensions: Sequence[Dimension], series: Dimension | None, options: Options
) -> str:
    """Which columns tell apart rows with one name, and a `where` that settles them."""
    chosen: dict[str, object] = {
        k: v[0] if len(v) == 1 else v for k, v in (options.where or {}).items()
    }
    more = narrowing(dimensions, series, options)
    if not more:
        return ""
    chosen = {key: value for key, value in chosen.items() if not _among(key, more)}
    chosen |= {(spellings(k) or [k])[0]: (spellings(v) or [v])[0] for k, v in more.items()}
    entries = (f"{_key(k)} = {json.dumps(v, ensure_ascii=False)}" for k, v in chosen.items())
    return (
        f"These columns still vary: {listing(dimensions)}. Choose among them in [data], like "
        f"where = {{ {', '.join(entries)} }}."
    )


def _among(key: str, titles: dict[str, str]) -> bool:
    return any(key.casefold() in map(str.casefold, spellings(title)) for title in titles)


def _key(title: str) -> str:
    return (
        title if re.fullmatch(r"[A-Za-z0-9_-]+", title) else json.dumps(title, ensure_ascii=False)
    )
