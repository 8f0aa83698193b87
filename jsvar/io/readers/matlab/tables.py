"""The table in a .mat file: one matrix, or vectors of one length."""

import re
from collections import defaultdict

import numpy as np
import pandas as pd

from jsvar.io.readers.contract import Format, Options, Typed, check_shape, reading, typed
from jsvar.io.readers.matlab.arrays import read_arrays, recognises
from jsvar.support.errors import InputError, suggest
from jsvar.support.wording import quoted

_NAMES = re.compile(r"(?i)name|label|var|mnem|series|head|title")
_FEWEST = 12  # rows that any model needs
_DATE = re.compile(r"(?:[^\W\d]{1,9}\W+|[QM]\d+\W+|Q\d)?\d\d.{0,22}|\d\W.{3,22}")
_DATES = {"date", "dates", "time", "datenum", "datenums", "period", "periods", "datevec"}
_DATES |= {"year", "years", "quarter", "quarters", "month", "months", "yyyymm", "calendar"}


def _read(data: bytes, name: str, options: Options) -> Typed:
    with reading(name, "MATLAB"):
        everything, damaged = read_arrays(data, name)
    arrays = {key: each for key, each in everything.items() if each is not None and each.size > 1}
    arrays = {key: _joined_dates(key, each, options) for key, each in arrays.items()}
    chosen = _choose(arrays, name, options, [k for k in everything if everything[k] is None])
    vectors = {key: each.ravel() for key, each in arrays.items() if 1 in each.shape}
    used, about = list(chosen), f"MATLAB file, {quoted(chosen)}"
    if chosen[0] in vectors:
        frame = pd.DataFrame({_title(key, chosen): vectors[key] for key in chosen})
    else:
        matrix = arrays[chosen[0]]
        check_shape(name, max(matrix.shape), min(matrix.shape))
        if _runs_across(matrix.shape, vectors, options):
            matrix, about = matrix.T, f"{about}, one series in each row"
        check_shape(name, *matrix.shape)
        lists = [k for k, each in vectors.items() if _is_names(k, each, len(matrix.T))]
        frame = pd.DataFrame(matrix, columns=[""] * len(matrix.T))
        if lists:
            frame.columns, about = vectors[lists[0]].tolist(), f'{about}, names from "{lists[0]}"'
            used += lists[:1]
    beside = [key for key in vectors if key not in used and len(vectors[key]) == len(frame)]
    for key in [key for key in beside if _is_dates(key, vectors[key], options)]:
        frame.insert(len(frame.columns), _title(key, beside), vectors[key], allow_duplicates=True)
        used.append(key)
    if others := [key for key in everything if key not in used]:
        about += f" (not read: {quoted(others)})"
    left = [key for key in beside if key not in used and not _is_text(vectors[key])]
    skipped = f"{quoted(left)} beside the matrix is not read. List the file again under path, with "
    skipped += f'sheet = "{"".join(left[:1])}", to add it'
    warnings = [skipped] if left and options.sheet is None else []
    warnings += [f"{quoted(damaged)} can't be read, and may be damaged"] if damaged else []
    if objects := [key for key in options.wanted if everything.get(key, 0) is None]:
        raise InputError(
            f"{name}: {quoted(sorted(objects))} is no plain vector or matrix, and jsvar can't read "
            "tables, timetables and other objects. Save it as a matrix, or with writetable as CSV."
        )
    if options.names and chosen[1:]:  # version 7.3 sorts them, and the others don't
        warnings.append(
            f"names goes by the order in which the vectors are stored: {quoted(chosen)}"
        )
    return typed(frame, about, warnings)


def _is_names(key: str, vector: np.ndarray, count: int) -> bool:
    titled = _NAMES.search(_field(key)) and not re.search("(?i)shock|unit", key)
    return bool(titled) and _is_text(vector) and len(vector) == count


def _joined_dates(key: str, array: np.ndarray, options: Options) -> np.ndarray:
    """A matrix of years and quarters or months, or of `datevec`, as one vector of text."""
    titled = _field(key).casefold() in _DATES or _field(key) in (options.dates or ())
    if not titled or _is_text(array) or array.shape[1] not in (2, 3, 6) or len(array) < 2:
        return array
    return np.array([["-".join(f"{part:g}" for part in row[:3])] for row in array.tolist()])


def _choose(
    arrays: dict[str, np.ndarray], name: str, options: Options, unread: list[str]
) -> list[str]:
    """One matrix, or the vectors that are the series."""
    series = {
        key: each
        for key, each in arrays.items()
        if not _is_text(each) and not (1 in each.shape and _is_dates(key, each, options))
    }
    if not series:
        objects = " jsvar can't read tables, timetables and other objects." if unread else ""
        raise InputError(
            f"{name}: the file holds no matrix or vector of numbers.{objects} Save the series as "
            "a matrix, or with writetable as CSV."
        )
    if (sheet := options.sheet) is not None:
        keys = list(series)
        sheet = keys[sheet - 1] if isinstance(sheet, int) and sheet <= len(keys) else sheet
        series = {key: series[key] for key in keys if f"{key}.".startswith(f"{sheet}.")}
        if not series:
            raise InputError(f'{name}, sheet: no matrix "{sheet}". {suggest(sheet, keys)}')
    long = {key: each for key, each in series.items() if max(each.shape) >= _FEWEST} or series
    groups: dict[object, list[str]] = defaultdict(list)
    for key, each in long.items():
        groups[each.size if 1 in each.shape else key].append(key)
    tables = list(groups.values())
    named = [t for t in tables if 1 in long[t[0]].shape and options.wanted & {*map(_field, t), *t}]
    matrices = [t for t in tables if 1 not in long[t[0]].shape]
    # Vectors as long as the only matrix are taken for its companions.
    if not named and len(matrices) == 1 and len(tables) == 2:
        (vectors,) = (table for table in tables if table not in matrices)
        if len(vectors) == 1 and long[vectors[0]].size in long[matrices[0][0]].shape:
            return matrices[0]
    if len(named or tables) == 1:
        return (named or tables)[0]
    listed = ", ".join(f'"{key}" ({"x".join(map(str, long[key].shape))})' for key in [*long][:12])
    if not matrices:
        raise InputError(
            f"{name}: the vectors differ in length: {listed}. List some of one length under "
            "variables, or give each its own entry of path with sheet and first."
        )
    raise InputError(
        f"{name}: several arrays could be the data: {listed}. Say which to read, like "
        f'sheet = "{matrices[0][0]}".'
    )


def _runs_across(shape: tuple[int, ...], vectors: dict[str, np.ndarray], options: Options) -> bool:
    rows, columns = shape
    dates = {len(each) for key, each in vectors.items() if _is_dates(key, each, options)}
    if dates & {rows, columns}:
        return rows not in dates
    return rows < columns and (rows < _FEWEST or len(options.names or ()) == rows)


def _field(key: str) -> str:
    return key.rpartition(".")[2]


def _title(key: str, keys: list[str]) -> str:
    """A struct's field goes by its own name, unless another has that too."""
    return _field(key) if [*map(_field, keys)].count(_field(key)) == 1 else key


def _is_text(array: np.ndarray) -> bool:
    return array.dtype.kind == "U"


def _is_dates(key: str, vector: np.ndarray, options: Options) -> bool:
    if _field(key).casefold() in _DATES or _field(key) in (options.dates or ()):
        return True
    if _is_text(vector):
        return vector.size >= _FEWEST and all(_DATE.fullmatch(text) for text in vector.flat)
    values = vector.ravel().astype(float)
    steps = np.abs(np.diff(values))
    years = (values >= 1500) & (values < 2300)
    even = any(np.allclose(steps, step, atol=0.011) for step in (1, 1 / 4, 1 / 12))
    days = (values > 6e5) & (values < 8e5) & (values % 1 == 0)
    return bool((years.all() and even) or (days.all() and 0 < steps.min() <= steps.max() <= 366))


FORMAT = Format(recognises, _read, has_sheets=True)
