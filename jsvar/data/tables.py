"""A config's [data], or a user's DataFrame, to a table; and a sample back to a DataFrame."""

import codecs
import datetime as dt
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from jsvar.data.aggregation import NO_GAPS, GapRule
from jsvar.data.dataframes import for_frame
from jsvar.data.expressions import columns_in, names_in
from jsvar.data.frequencies import aggregated
from jsvar.data.joining import Joined
from jsvar.data.trimming import Table, Variable, check_width, compute, pick, trim
from jsvar.dates.periods import frequency, read_first
from jsvar.io import labelling
from jsvar.io.detect.header import text_of
from jsvar.io.detect.source import Source
from jsvar.io.layouts.calendar import seasons
from jsvar.io.layouts.frame import frame_source, refuse_long, typed_sources
from jsvar.io.opening import read_sources
from jsvar.io.readers.contract import Options, Typed
from jsvar.support.errors import InputError, check_names
from jsvar.support.jsonable import Section

_NAME = "DataFrame"


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value.strip())


def _is_count(value: object) -> bool:
    return type(value) is int and value >= 1


def _is_list(value: object, test: Callable[[object], bool]) -> bool:
    return isinstance(value, list | tuple) and all(map(test, value))


def _is_period(value: object) -> bool:
    return _is_text(value) or _is_count(value) or isinstance(value, dt.date | pd.Period)


def _is_encoding(value: Any) -> bool:
    try:
        return _is_text(value) and bool("a".encode(codecs.lookup(value).name))
    except (LookupError, ValueError):
        return False


def _is_variables(value: object) -> bool:
    return bool(value) and (isinstance(value, Mapping) or _is_list(value, _is_text))


def _is_dates(value: Any) -> bool:
    return value is False or _is_text(value) or (_is_list(value, _is_text) and len(value) in (1, 2))


def _is_label(value: object) -> bool:
    return type(value) in (str, int)


def _is_where(value: Any) -> bool:
    return isinstance(value, Mapping) and all(
        _is_text(key) and (_is_label(each) or (bool(each) and _is_list(each, _is_label)))
        for key, each in value.items()
    )


def _is_names(value: Any) -> bool:
    return bool(value) and _is_list(value, _is_text) and len(set(value)) == len(value)


class Key(NamedTuple):
    accepts: Callable[[Any], bool]
    wanted: str  # what a refusal asks for
    meaning: str  # for the manual's table, with the default


# Keys that apply to every file, or to one file in a table of its own under `path`.
FILE_KEYS = {
    "sheet": Key(
        lambda v: _is_text(v) or _is_count(v),
        "a sheet's name, or its number from 1",
        "The sheet to read, the array in a MATLAB file, or the file in a zip archive. By default "
        "it is the only one that holds a table. If the others only list its series or hold notes, "
        "it is the only one with dated figures.",
    ),
    "header": Key(
        _is_count,
        "a row number from 1",
        "The row that holds the series' names. By default it is found above the data.",
    ),
    "dates": Key(
        _is_dates,
        'a column\'s name, a pair like ["year", "quarter"], or false',
        "Where the dates are. With false the rows are numbered instead. By default the dates are "
        "found by their content.",
    ),
    "decimal": Key(
        lambda v: v in (".", ","),
        '"." or ","',
        "The decimal mark. By default it is the one that most cells call for.",
    ),
    "encoding": Key(
        _is_encoding,
        'the name of a text encoding, like "cp1251"',
        "By default a byte-order mark decides. Without one the file is read as UTF-8, or else as "
        "Windows-1252 if that gives Western text.",
    ),
    "missing": Key(
        lambda v: _is_list(v, lambda mark: type(mark) in (str, int, float)),
        'a list of marks like [-999, "n.v."]',
        "Marks for a missing value, besides the usual ones.",
    ),
    "transform": Key(
        lambda v: isinstance(v, bool),
        "true or false",
        "Whether to apply the transform codes of a FRED-MD or FRED-QD file. The default is false.",
    ),
    "events": Key(
        lambda v: isinstance(v, bool),
        "true or false",
        "Whether the file's rows are events, such as policy meetings, to be summed by period. The "
        "default is false.",
    ),
    "where": Key(
        _is_where,
        'a table of columns and their values, like { geo = "DE" }',
        'Keeps the rows that match. A list allows several values, and a cell like "DE: Germany" '
        "matches either part.",
    ),
    "series": Key(
        _is_text,
        "the title of the column that names the series",
        "For a long table. By default the column is found by its content.",
    ),
    "values": Key(
        _is_text,
        "the title of the column that holds the figures",
        "For a long table. By default the column is found by its content.",
    ),
    "names": Key(
        _is_names,
        'a list of different names, like ["gdp", "cpi"]',
        "Names the series by position, without the dates, in place of the file's own names. With "
        "several files the names run on from one to the next.",
    ),
    "first": Key(
        _is_period,
        'a period in quotes, like "1965Q1"',
        "The first row's period. It dates a file without dates, and settles where day numbers "
        "start. Any other dates must agree with it.",
    ),
}
TABLE_KEYS = {
    "path": Key(
        lambda v: True,  # each entry is checked as it is opened
        "a file's name or a list of them",
        "The data, relative to the config. It is required. Several files are joined by date.",
    ),
    "variables": Key(
        _is_variables,
        "a list of column names or a table of expressions",
        "The model's variables, in its order. By default they are all series, in the files' order.",
    ),
    "start": Key(
        _is_period,
        'a period in quotes, like "1984Q1"',
        "The first period, initial lags included. By default the sample starts once every series "
        "has begun, or with `gaps` once any has.",
    ),
    "end": Key(
        _is_period,
        'a period in quotes, like "2019Q4"',
        "The last period. By default the sample ends as soon as any series ends, or with `gaps` "
        "once all have.",
    ),
    "frequency": Key(
        lambda v: v in ("monthly", "quarterly", "annual"),
        '"monthly", "quarterly" or "annual"',
        "Finer data are averaged to this frequency. By default the files keep their own.",
    ),
}


Opened = list[tuple[tuple[Path, Options], list[Source]]]


def read_table(
    section: Section,
    base: Path,
    extra: Sequence[str] = (),
    where: str = "[data]",
    instruments: Sequence[str] = (),
    mentioned: Iterable[str] = (),
    gaps: GapRule = NO_GAPS,
    opened: Opened | None = None,
) -> Table:
    """Read what a config's [data] table describes.

    A path is relative to `base`, and a DataFrame may stand in for one.
    The names in `extra` that aren't variables are appended from the
    files' columns. The `instruments` are set apart. `mentioned` are the config's other words.
    `opened` keeps what the files hold, for other tables that read them in the same way.
    """
    if not isinstance(section, Mapping):
        raise InputError(f'{where} must be a table with a key like path = "data.csv".')
    _check(section, TABLE_KEYS | FILE_KEYS, where)
    warnings: list[str] = []
    if isinstance(frame := section["path"], pd.DataFrame):
        section, warnings = for_frame(section, frame, FILE_KEYS, where)
    extra = [extra] if isinstance(extra, str) else extra
    if not _is_list(extra, _is_text):
        raise InputError(f'exogenous must be a list like ["oil"], not {extra!r}.')
    if list(section) == ["path"] and isinstance(frame := section["path"], pd.DataFrame):
        return as_table(frame, extra, instruments, gaps)
    paths = section["path"] if isinstance(section["path"], list | tuple) else [section["path"]]
    if not paths:
        raise InputError(f"{where}: path is an empty list. Name at least one file.")
    if section.get("events") and paths[1:]:
        raise InputError(
            f"{where}: events = true would sum every file. Put it in the entry of the one that has "
            'events, as in path = ["macro.csv", { path = "meetings.csv", events = true }].'
        )
    listed = section.get("variables")
    texts = listed.values() if isinstance(listed, Mapping) else ()
    wanted = {
        *extra,
        *instruments,
        *(name for text in texts if _is_text(text) for name in names_in(text)),
    }
    wanted |= set() if isinstance(listed, Mapping) else set(listed or ())
    shared = {key: section[key] for key in (*FILE_KEYS, "frequency") if key in section}
    shared |= {"wanted": frozenset(wanted), "takes_all": listed is None}
    shared["mentioned"] = frozenset([*mentioned, *wanted])
    made = [listed.get(name, name) if isinstance(listed, Mapping) else name for name in instruments]
    shared["gappy"] = frozenset(
        n for text in made if _is_text(text) for n in (text, *names_in(text))
    )
    names = shared.pop("names", None) if paths[1:] else None  # these run on from file to file
    opened = [] if opened is None else opened
    sources = [each for entry in paths for each in _open(entry, shared, Path(base), where, opened)]
    sources = labelling.named(sources, names) if names else sources
    spelt = listed if isinstance(listed, Mapping) else {}

    def columns(names: Iterable[str]) -> set[str]:
        texts = [text for name in names if _is_text(text := spelt.get(name, name))]
        return {column for text in texts for column in (text, *columns_in(text))}

    fine = columns(name for name in [*(listed or ()), *extra] if name not in gaps.aggregate)
    joined = Joined(sources, section.get("frequency"), columns(gaps.aggregate), fine)
    variables = _variables(joined, listed, where, gaps, instruments)
    variables |= {name: pick(joined, name, "exogenous") for name in extra if name not in variables}
    start, end = (str(section[key]) if key in section else None for key in ("start", "end"))
    joined.warnings += warnings
    return trim(joined, variables, start, end, where, instruments, gaps)


def data_keys() -> list[str]:
    """The path, the keys that choose the sample, and those that say how to read a file."""
    return [*TABLE_KEYS, *FILE_KEYS]


def _check(table: Section, rules: Mapping[str, Key], where: str) -> None:
    check_names(table, dict.fromkeys(["path", *rules]), "key", where)
    if "path" not in table:
        raise InputError(f'{where}: path is missing. Name the data file, like path = "data.csv".')
    for key, (accepts, wanted, _) in rules.items():
        if key in table and not accepts(table[key]):
            raise InputError(f"{where}: {key} must be {wanted}, not {table[key]!r}.")


def _open(entry: object, shared: Section, base: Path, where: str, opened: Opened) -> list[Source]:
    keys = dict(shared)
    if isinstance(entry, Mapping):
        _check(entry, FILE_KEYS, f"{where} path")
        keys |= entry
        entry = keys.pop("path")
    named = isinstance(entry, str | Path) and str(entry).strip()
    if not named and not isinstance(entry, pd.DataFrame):
        raise InputError(f"{where}: path must be a file's name or a list of them, not {entry!r}.")
    if named and "://" in str(entry):
        raise InputError(f'{where}: "{entry}" is an address. Download the file and give its path.')
    if "dates" in keys:
        dates = keys["dates"] or ()
        keys["dates"] = (dates,) if isinstance(dates, str) else tuple(dates)
    keys |= {key: tuple(keys[key]) for key in ("missing", "names") if key in keys}
    if "first" in keys:
        keys["first"] = read_first(str(keys["first"]), where)
    if "where" in keys:
        lists = {k: [v] if _is_label(v) else v for k, v in keys["where"].items()}
        keys["where"] = {key: tuple(map(text_of, each)) for key, each in lists.items()}
    options = Options(**keys, listed=str(entry) if named else "")
    if isinstance(entry, pd.DataFrame):
        sources = typed_sources(Typed(entry, "given in Python"), _NAME, options)
    else:
        text = str(entry)
        path = Path.home() / text[2:] if text.startswith("~/") else base / text
        known = (found for asked, found in opened if asked == (path, options))
        if not (sources := next(known, [])):
            opened.append(((path, options), sources := read_sources(path, options)))
    sources = sources if options.first is None else labelling.dated(sources, options.first)
    return labelling.named(sources, options.names) if options.names else sources


def _variables(
    joined: Joined, listed: Any, where: str, gaps: GapRule, instruments: Sequence[str]
) -> dict[str, Variable]:
    texts, where = _expressions(joined, listed, where), where + " variables" * (listed is not None)
    own = [name for name in texts if name not in instruments]
    check_names(gaps.aggregate, own, "variable", "aggregate")
    if gaps.aggregate and {*own} <= {*gaps.aggregate, *gaps.regressors}:
        raise InputError(
            "aggregate lists every variable, so none shows what happens within their periods. "
            "Add a series of the finer frequency, or remove aggregate."
        )

    def variable(name: str, text: str) -> Variable:
        place = f"{where}, {name}" if isinstance(listed, Mapping) else where
        if not isinstance(listed, Mapping):
            joined.find(name, place)  # so that it isn't taken for an expression
        if name in gaps.aggregate:
            return aggregated(joined, name, text, gaps.aggregate[name], place)
        return compute(joined, text, place)

    return {name: variable(name, text) for name, text in texts.items()}


def _expressions(joined: Joined, listed: Any, where: str) -> Mapping[str, str]:
    """Each variable's, which is its own name if it is a column as it stands."""
    if listed is None:
        names = joined.series_names()
        check_width(len(names), joined.name, joined.options.in_python)
        return {name: name for name in names}
    where = f"{where} variables"
    check_width(len(listed), where)
    if not isinstance(listed, Mapping):
        for name, count in Counter(listed).items():
            if count > 1:
                raise InputError(f'{where}: "{name}" is listed twice. Remove one.')
        return {name: name for name in listed}
    for name, text in listed.items():
        if not _is_text(name) or not _is_text(text):
            raise InputError(
                f'{where}: "{name}" = {text!r} must be a name and an expression in quotes, like '
                'gdp = "100 * log(GDPC1)". The other keys of [data] go above [data.variables].'
            )
    return listed


def as_table(
    frame: pd.DataFrame,
    named: Iterable[str] = (),
    instruments: Sequence[str] = (),
    gaps: GapRule = NO_GAPS,
) -> Table:
    """Check a DataFrame, and trim the rows at either end where some series has no value.

    The `named` columns are series whatever they look like. The `instruments` are set apart.
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(
            f"The data must be a pandas DataFrame with one column for each series, not "
            f"{type(frame).__name__}. Wrap an array as pandas.DataFrame(array, columns=names)."
        )
    check_width(frame.shape[1], _NAME, in_python=True)
    refuse_long(frame, _NAME)
    source = frame_source(
        frame,
        _NAME,
        Options(
            wanted=frozenset([*named, *instruments, *gaps.aggregate]),
            gappy=frozenset(instruments),
            in_python=True,
        ),
    )
    if frequency(source.index) == "annual" and (parts := [*seasons(source, "")]):
        warning = (
            f'{_NAME}: "{parts[0].name}" to "{parts[-1].name}" are taken as {len(parts)} annual '
            "series. If they are the periods of one series, give it one row for each"
        )
        source = replace(source, warnings=[*source.warnings, warning])
    joined = Joined([source], coarse=gaps.aggregate)
    variables = _variables(joined, None, _NAME, gaps, instruments)
    return trim(joined, variables, instruments=instruments, gaps=gaps)
