"""A DataFrame in place of a config's files, such that no series is transformed twice."""

import json
from collections.abc import Container, Iterable, Mapping

import pandas as pd

from jsvar.data.expressions import columns_in
from jsvar.data.sample import Sample
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section
from jsvar.support.wording import quoted

_MADE = "jsvar"  # in a DataFrame's attrs: the expressions that its columns are the values of


def as_frame(sample: Sample, section: Section) -> pd.DataFrame:
    """The series, the user's regressors and the instruments, as [data] `section` made them.

    The frame remembers that, so the same section takes it back as it is.
    """
    parts = [sample.series, sample.exogenous.iloc[:, : sample.own_regressors], sample.instruments]
    frame = pd.concat([part for part in parts if part is not None], axis=1).copy()
    listed = section.get("variables")
    frame.attrs = {_MADE: dict(listed) if isinstance(listed, Mapping) else {}}
    return frame


def from_result(path: object) -> bool:
    """Whether this `path` of [data] is a DataFrame that `as_frame` made."""
    return isinstance(path, pd.DataFrame) and _MADE in path.attrs


def for_frame(
    section: Section, frame: pd.DataFrame, file_keys: Container[str], where: str
) -> tuple[Section, list[str]]:
    """The section for a DataFrame in place of its files, and a warning if that takes a guess.

    The frame goes through `variables`, unless it came from `as_frame`, or has all those variables
    and lacks what they are made from. The `file_keys` then don't apply either.
    """
    made, listed, warnings = frame.attrs.get(_MADE), section.get("variables"), []
    texts = (
        {k: v for k, v in listed.items() if isinstance(v, str)}
        if isinstance(listed, Mapping)
        else {}
    )
    if isinstance(made, Mapping):
        _refuse_twice(texts, made, frame, where)
    elif (lacking := _lacking(texts.values(), frame)) and all(name in frame for name in texts):
        made = texts
        warnings.append(
            f"The DataFrame has every variable, and not {quoted(lacking)}, so it is taken as "
            "already transformed, and no expression of [data.variables] is applied. If that is "
            'right, say so with changes={"data.variables": '
            + json.dumps(list(texts), ensure_ascii=False)
            + "}."
        )
    else:
        return section, []
    kept = {key: value for key, value in section.items() if key not in file_keys}
    if isinstance(listed, Mapping):
        kept["variables"] = {k: k if made.get(k) == text else text for k, text in listed.items()}
    rows = frame.index
    if _MADE in frame.attrs and pd.api.types.is_integer_dtype(rows) and len(rows) and rows[0] > 1:
        # Rows are numbered from 1, and dates in restrictions must keep their meaning.
        kept = {"start": int(rows[0])} | kept | {"path": frame.reindex([*range(1, rows[0]), *rows])}
    return kept, warnings


def _lacking(texts: Iterable[str], frame: pd.DataFrame) -> list[str]:
    """The columns that these expressions need, and the frame doesn't have."""
    needed = {name for text in texts if text not in frame for name in columns_in(text)}
    return sorted(needed - {*frame.columns})


def _refuse_twice(
    texts: Mapping[str, str], made: Mapping[str, str], frame: pd.DataFrame, where: str
) -> None:
    """A new expression can't start from a file's column that a result holds only transformed."""
    raw = {name for text in made.values() for name in (text, *columns_in(text))}
    lost = {name for name in raw if name not in frame or made.get(name, name) != name}
    for name, text in texts.items():
        if made.get(name) != text and (needed := lost & {text, *columns_in(text)}):
            raise InputError(
                f'{where} variables, {name}: "{text}" needs the original {quoted(sorted(needed))}, '
                "and a result holds only the transformed series. Give the original file or "
                "DataFrame as data=."
            )
