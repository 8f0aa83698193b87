"""A config as a value: its sections, which can be made, changed and sent on without a file."""

from __future__ import annotations

import codecs
import dataclasses
import math
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar.data.dataframes import from_result
from jsvar.data.tables import data_keys
from jsvar.posteriors.fitting import model_keys
from jsvar.samplers.methods import AUTO, method_names
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, positive_number, shown, whole_number
from jsvar.support.files import Location
from jsvar.support.jsonable import Section, plain

OUTPUTS = ("output", "forecast", "scenarios")  # a change of which keeps the draws
SECTIONS = ("data", "model", "shocks", "equations", "sampler", *OUTPUTS, "variants")
_NAMED = (
    "shocks",
    "equations",
    "scenarios",
    "variants",
)  # sections whose keys are the user's own names
SAMPLER_KEYS = ("method", "draws", "seed", "max_seconds", "rotation")
OUTPUT_KEYS = ("horizon", "cumulate", "scale", "labels", "history")
FORECAST_KEYS = {  # with their meanings, for the manual's table
    "steps": "The number of periods after the sample. By default, up to the scenarios' last date.",
    "change": "Gives the change over so many periods, such as 4 for year on year; or by variable, "
    'as in {"cpi": 4}. By default the variables are as in the model.',
    "cumulate": "True, or the variables in differences to sum into levels, before any change.",
    "exogenous": "The regressors' future values, if the model has any: a list from the first step, "
    'or one number for all, as in {"oil": [70, 72], "war": 0}.',
}
SIGN_TABLE_KEYS = ("path", "zero", "sheet")
_LONG_NUMBER = re.compile(r"[=\[,]\s*+[+-]?(?:[0-9_]{301}|0[xob][0-9a-fA-F_]{250})")


@dataclasses.dataclass(frozen=True, eq=False)
class Spec:
    """The sections of a config, unchecked. It shares no mutable part with what it was made from."""

    _sections: Section
    where: str = "config"  # what messages call it
    folder: Path = Path()  # that its paths are relative to
    data_folder: Path | None = None  # that those of [data] are, if it is another

    def __post_init__(self) -> None:
        object.__setattr__(self, "_sections", _copied(self._sections))

    @classmethod
    def of(cls, config: Location | Section) -> Spec:
        """From a TOML file, or from a dict whose paths are relative to the working folder."""
        sections, where = read_config(config)
        check_names(sections, SECTIONS, "section", where)
        sections = {name: value for name, value in sections.items() if value is not None}
        if isinstance(frame := sections.get("data"), pd.DataFrame):
            sections["data"] = {"path": frame}
        for name in sections:
            if name != "shocks":
                given = section(sections, name, where)
                sections[name] = {key: value for key, value in given.items() if value is not None}
        return cls(sections, where, Path() if isinstance(config, Mapping) else Path(config).parent)

    def __getitem__(self, name: str) -> Any:
        """A copy of a section, which is empty if it is absent. Shocks may be a table of signs."""
        return _copied(self._sections.get(name, {}))

    def with_changes(self, changes: Section | None) -> Spec:
        """With the value at each "section.key" replaced whole, or removed if it is None."""
        if changes is not None and not isinstance(changes, Mapping):
            raise InputError(
                f'changes must be a dict like {{"model.lags": 2}}, not {shown(changes)}.'
            )
        sections = dict(self._sections)
        for place, value in (changes or {}).items():
            name, _, key = str(place).partition(".")
            if not key and value is None and name in ("shocks", "equations"):
                sections.pop(name, None)  # so that the other can take its place
                continue
            if not key:
                _refuse_without_key(name)
            check_names([name], SECTIONS, "section", f'changes, "{place}"')
            if isinstance(sections.get(name), pd.DataFrame):
                raise InputError(
                    f'changes, "{place}": the shocks are a DataFrame. Change that instead.'
                )
            sections[name] = table = section(sections, name, self.where)
            if (outer := key.partition(".")[0]) != key and outer in _keys(name):
                raise InputError(
                    f'changes, "{place}": a change replaces "{name}.{outer}" whole. Give all of it.'
                )
            if name not in _NAMED or value is None:
                check_names([key], {*table, *_keys(name)}, "key", f'changes, "{place}"')
            cut = name == "data" and key in ("start", "end") and key in table
            if cut and value is None and from_result(table.get("path")):
                raise InputError(
                    f'changes, "{place}": a result holds only its own sample. To reach beyond it, '
                    "give the original file or DataFrame as data=."
                )
            table[key] = value
            if value is None:
                del table[key]
        return dataclasses.replace(self, _sections=sections)

    def with_data(self, data: Location | pd.DataFrame | None) -> Spec:
        """With a DataFrame, or a file of the working folder, in place of the path of [data]."""
        if data is None:
            return self
        if not isinstance(data, str | os.PathLike | pd.DataFrame):
            raise InputError(
                f"data must be a file's path or a DataFrame, not {type(data).__name__}."
            )
        path = data if isinstance(data, pd.DataFrame) else os.fspath(data)
        return dataclasses.replace(self.with_changes({"data.path": path}), data_folder=Path())


def _keys(name: str) -> list[str]:
    known = {
        "data": data_keys(),
        "model": model_keys(),
        "sampler": SAMPLER_KEYS,
        "output": OUTPUT_KEYS,
        "forecast": FORECAST_KEYS,
    }
    return list(known.get(name, ()))


def _refuse_without_key(name: str) -> None:
    """A whole section could be meant to replace the old one, or to add to it."""
    places = [f"{each}.{name}" for each in SECTIONS if name in _keys(each)]
    if name in SECTIONS:
        places = [f"{name}.{[*_keys(name), 'demand'][0]}"]
    example = " or ".join(f'"{each}"' for each in places or ["model.lags"])
    raise InputError(
        f'changes: "{name}" must name a section and one of its keys, such as {example}.'
    )


def _copied(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _copied(item) for key, item in value.items()}
    if isinstance(value, list | tuple | Iterator):
        return (tuple if isinstance(value, tuple) else list)(map(_copied, value))
    return value.copy() if isinstance(value, pd.DataFrame | pd.Series | np.ndarray) else value


def read_config(config: Location | Section) -> tuple[dict[str, Any], str]:
    """The sections of a TOML file or of a dict, and what messages call it."""
    if isinstance(config, str | os.PathLike):
        return read_toml(config), str(config)
    if not isinstance(config, Mapping):
        advice = " For a result's model, give result.config." * (type(config).__name__ == "Result")
        raise InputError(
            f"config must be a TOML file's path or a dict, not {shown(config)}.{advice}"
        )
    return dict(config), "config"


def read_toml(path: Location) -> dict[str, Any]:
    return parse_toml(decoded(config_bytes(path), path), path)


def config_bytes(path: Location) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            raw = stream.read(limits.CONFIG_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: can't be read ({error.strerror}).") from None
    if len(raw) > limits.CONFIG_BYTES:
        raise InputError(
            f"{path} has more than the limit of {limits.CONFIG_BYTES >> 20} MiB for a config. "
            "Name the TOML file, not the data."
        )
    return raw


def encoding_of(raw: bytes) -> str:
    """The codec that reads a config, and writes it back with any byte-order mark."""
    if raw[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    return "utf-8-sig" if raw.startswith(codecs.BOM_UTF8) else "utf-8"


def decoded(raw: bytes, path: Location) -> str:
    try:
        return raw.decode(encoding_of(raw))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the config as UTF-8.") from None


def parse_toml(text: str, path: Location) -> dict[str, Any]:
    if long := _LONG_NUMBER.search(text):
        line = text.count("\n", 0, long.end()) + 1
        raise InputError(
            f"{path}, line {line}: a number has more than the limit of 300 digits. Correct it."
        )
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            " Write paths with / or in 'single quotes'."
            if "\\" in str(error) or "hex" in str(error)
            else ""
        )
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def files_named(config: Section) -> list[str]:
    """All that reading its model may open, as it spells them: the data, and any table of signs."""

    def at(value: object, key: str) -> object:
        return value.get(key) if isinstance(value, Mapping) else None

    listed = at(config.get("data"), "path")
    entries = listed if isinstance(listed, list | tuple) else [listed]
    paths = [at(entry, "path") or entry for entry in entries]
    paths.append(at(at(config.get("shocks"), "table"), "path"))
    return [path for path in paths if isinstance(path, str)]


def section(config: Section, name: str, where: str) -> dict[str, Any]:
    value = config.get(name, {})
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: {name} must be a table, [{name}].")
    return dict(value)


@dataclasses.dataclass(frozen=True)
class Settings:
    """The keys of [sampler] and [output], checked; and the sections of a forecast round."""

    method: str = AUTO
    draws: int = 1000
    seed: int = 0
    max_seconds: float = 3600
    horizon: int = 36
    rotation: str | None = None  # "joint", unless the method implies the other
    cumulate: Any = False  # the rest name variables and shocks, so `check_output` reads them
    scale: Any = None
    labels: Any = None
    history: Any = None
    forecast: Section | None = None
    scenarios: Section | None = None

    @property
    def outputs(self) -> dict[str, Any]:
        """The sections that say what is made of the draws, as a result stores them."""
        given = {key: plain(getattr(self, key)) for key in OUTPUT_KEYS}
        output = {"horizon": self.horizon} | {key: value for key, value in given.items() if value}
        sections = {"output": output, "forecast": self.forecast, "scenarios": self.scenarios}
        return {name: plain(each) for name, each in sections.items() if each}

    @property
    def conditional(self) -> bool:
        return self.rotation == "conditional" or self.method == "read"

    def __post_init__(self) -> None:
        check_names([self.method], method_names(), "method", "[sampler]")
        if self.rotation is not None:
            check_names([self.rotation], ("joint", "conditional"), "rotation", "[sampler]")
        if self.conditional and self.rotation == "joint":
            raise InputError(
                'Method "read" draws the conditional rotation. For the joint one, use "sequential".'
            )
        unlimited = isinstance(self.max_seconds, float) and self.max_seconds == math.inf
        checked = {
            "draws": whole_number(self.draws, "draws", 1, limits.DRAWS),
            "seed": whole_number(self.seed, "seed", 0, 2**63 - 1),
            "max_seconds": math.inf
            if unlimited
            else positive_number(self.max_seconds, "max_seconds"),
            "horizon": whole_number(self.horizon, "horizon", 0, limits.HORIZON),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
