"""The ways in: a model's shocks, or one statement about its draws, to a Scheme."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TypeAlias

import pandas as pd

from jsvar.data.sample import Sample
from jsvar.restrictions.language.reading import Reader, Restriction
from jsvar.restrictions.language.sign_tables import read_signs
from jsvar.restrictions.logic.checks import check_every_shock_is_restricted, checked, place
from jsvar.restrictions.logic.foreign import with_foreign_block
from jsvar.restrictions.scheme import Contribution, Inequality, Scheme, Soft, Subspace, Zero
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names

Shocks: TypeAlias = Mapping[str, str | Sequence[str]] | pd.DataFrame


def build_scheme(
    shocks: Shocks,
    variables: Sequence[str],
    sample: Sample | None = None,
    where: str = "",
    *,
    unrestricted: bool = False,
) -> Scheme:
    """Read and check a model's restrictions.

    `shocks` maps each shock's name to its strings, or is a table of signs. `sample` gives the
    dates of narrative restrictions, and `where`, such as a file's name, starts each message.
    Only if `unrestricted` may a shock have no restriction.
    """
    variables = _names(variables, "variable", where)
    skipped: list[str] = []
    if isinstance(shocks, pd.DataFrame):
        try:
            shocks, skipped = read_signs(shocks, variables=variables)
        except InputError as error:
            raise InputError(f"{where}, {error}" if where else str(error)) from None
    if not isinstance(shocks, Mapping):
        raise InputError(
            f"{place(where)}shocks must map each shock's name to its restrictions, as in "
            f'{{"demand": ["gdp, cpi > 0"]}}, or be a DataFrame of signs, not '
            f"{type(shocks).__name__}. Read a file of signs with jsvar.shocks_from_table."
        )
    if not shocks:
        raise InputError(
            f'{place(where)}there are no shocks. Name one, as in demand = ["gdp, cpi > 0"].'
        )
    if len(shocks) > len(variables):
        raise InputError(
            f"{place(where)}{len(shocks)} shocks are more than the {len(variables)} variables "
            "can identify. Remove shocks or add variables."
        )
    scheme = as_written(shocks, variables, sample, where)
    if sample is not None and sample.foreign:
        scheme = with_foreign_block(scheme, sample.foreign, where)
    if not unrestricted:
        check_every_shock_is_restricted(scheme, where)
    return replace(checked(scheme, where), skipped=tuple(skipped))


def as_written(
    shocks: Mapping[str, str | Sequence[str]],
    variables: tuple[str, ...],
    sample: Sample | None,
    where: str = "",
) -> Scheme:
    """Every restriction, before any is checked against the others or dropped."""
    names = _names(shocks, "shock", where)
    reader = Reader(variables, names, sample)
    restrictions: list[Restriction] = []
    for shock, name in enumerate(names):
        for text in _texts(shocks[name], place(where, name)):
            start = place(where, name, text)
            found = _read(reader, text, shock, start)
            if owners := {item.line.shock for item in found} - {shock}:
                raise InputError(
                    f"{start}a zero or a contribution belongs to the shock that it is about. "
                    f'List it under "{names[min(owners)]}".'
                )
            restrictions += found
    return _gather(variables, names, restrictions)


def build_statement(
    texts: str | Sequence[str],
    shock: str | None,
    variables: Sequence[str],
    shocks: Sequence[str],
    sample: Sample | None = None,
) -> Scheme:
    """Statements about the draws of a model with these `shocks`, to be passed to `holds`.

    A bare name is a response to `shock`; with None, each name needs its shock, as in demand.gdp.
    Nothing is dropped or rewritten, and the statements may contradict each other.
    """
    if shock is not None:
        check_names([shock], shocks, "shock", "statement")
    position = None if shock is None else list(shocks).index(shock)
    reader = Reader(variables, shocks, sample)
    restrictions: list[Restriction] = []
    for text in _texts(texts, place("", shock)):
        found = _read(reader, text, position, place("", shock, text))
        if isinstance(found[0], Subspace):
            raise InputError(
                f"{place('', shock, text)}{found[0].kind}(...) defines a shock, and is not a "
                "statement about the draws."
            )
        if isinstance(found[0], Soft):
            raise InputError(
                f'{place("", shock, text)}a line with "~" is neither true nor false of a draw. Ask '
                'about a range, as in "0 < gdp < 1".'
            )
        restrictions += [item._replace(line=found[0].line) for item in found]
    if not restrictions:
        raise InputError('there is no statement. Give one such as "gdp > 0 at 4".')
    return _gather(tuple(variables), tuple(shocks), restrictions)


def _names(names: Iterable[str], kind: str, where: str) -> tuple[str, ...]:
    names = tuple(names)
    if len(names) > limits.VARIABLES:
        raise InputError(
            f"{place(where)}{len(names):,} {kind}s are beyond the limit of {limits.VARIABLES}."
        )
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{place(where)}a {kind}'s name must be text, not {name!r}.")
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f'{place(where)}{count} {kind}s are called "{name}". Rename one.')
    return tuple(str(name) for name in names)


def _texts(listed: object, start: str) -> list[str]:
    """One string or a list of them, each once."""
    texts = listed if isinstance(listed, list | tuple) else [listed]
    for text in texts:
        if not isinstance(text, str):
            raise InputError(
                f'{start}restrictions are a list of strings, as in ["gdp > 0", "cpi < 0"], '
                f"not {text!r:.80}."
            )
    return list(dict.fromkeys(str(text) for text in texts))


def _read(reader: Reader, text: str, shock: int | None, start: str) -> Sequence[Restriction]:
    try:
        return reader.read(text, shock)
    except InputError as error:
        raise InputError(f"{start}{error}") from None


def _gather(
    variables: tuple[str, ...], shocks: tuple[str, ...], restrictions: Sequence[Restriction]
) -> Scheme:
    return Scheme(
        variables,
        shocks,
        tuple(dict.fromkeys(item.line for item in restrictions)),
        tuple(item for item in restrictions if isinstance(item, Inequality)),
        tuple(item for item in restrictions if isinstance(item, Zero)),
        tuple(item for item in restrictions if isinstance(item, Contribution)),
        tuple(item for item in restrictions if isinstance(item, Subspace)),
        tuple(item for item in restrictions if isinstance(item, Soft)),
    )
