"""A model's TOML file, read and checked without drawing anything."""

import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from jsvar.data import Table, read_table
from jsvar.data.sample import Sample
from jsvar.posteriors.fitting import named_columns, sample_of
from jsvar.restrictions import Scheme, build_scheme
from jsvar.restrictions.language.sign_tables import read_signs
from jsvar.runs.settings import OUTPUT_KEYS, SAMPLER_KEYS, Settings
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names
from jsvar.support.locations import Location

_SECTIONS = ("data", "model", "shocks", "sampler", "output")
_LONG_NUMBER = re.compile(r"[=\[,]\s*+[+-]?(?:[0-9_]{301}|0[xob][0-9a-fA-F_]{250})")


@dataclass(frozen=True)
class Model:
    data: dict[str, Any]  # the two sections as written
    model: dict[str, Any]
    table: Table
    sample: Sample
    scheme: Scheme
    settings: Settings


def read_toml(path: Location) -> dict[str, Any]:
    try:
        with Path(path).open("rb") as stream:
            raw = stream.read(limits.CONFIG_BYTES + 1)
        if len(raw) > limits.CONFIG_BYTES:
            raise InputError(
                f"{path} has more than the limit of {limits.CONFIG_BYTES >> 20} MiB for a config. "
                "Name the TOML file, not the data."
            )
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        if long := _LONG_NUMBER.search(text):
            line = text.count("\n", 0, long.end()) + 1
            raise InputError(
                f"{path}, line {line}: a number has more than the limit of 300 digits. Correct it."
            )
        return tomllib.loads(text)
    except OSError as error:
        raise InputError(f"{path}: can't be read ({error.strerror}).") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the config as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = (
            " Write paths with / or in 'single quotes'."
            if "\\" in str(error) or "hex" in str(error)
            else ""
        )
        raise InputError(f"{path} is not valid TOML: {error}.{hint}") from None


def section(config: Mapping[str, Any], name: str, where: str) -> dict[str, Any]:
    value = config.get(name, {})
    if not isinstance(value, Mapping):
        raise InputError(f"{where}: {name} must be a table, [{name}].")
    return dict(value)


def _shocks(
    listed: dict[str, Any], folder: Path, sample: Sample, where: str
) -> tuple[dict[str, Any], list[str]]:
    """The lists of [shocks], after those of its table of signs; and warnings on that."""
    if not isinstance(listed.get("table"), Mapping):
        return listed, []
    options = dict(listed.pop("table"))
    check_names(options, ("path", "zero", "sheet"), "key", f"{where}, [shocks] table")
    if not isinstance(options.get("path"), str):
        raise InputError(f'{where}, [shocks] table needs a path, such as path = "signs.csv".')
    path = folder / os.path.expanduser(options.pop("path"))
    tabled, skipped = read_signs(path, variables=sample.variables, **options)
    for name, lines in listed.items():
        tabled[name] = tabled.get(name, []) + (lines if isinstance(lines, list) else [lines])
    return tabled, skipped


def read_model(path: Location, data_file: Location | None = None, **overrides: Any) -> Model:
    """`data_file` and the overrides that aren't None replace what the file says."""
    config, where, folder = read_toml(path), str(path), Path(path).parent
    check_names(config, _SECTIONS, "section", where)
    data, model, shocks, sampler, output = (section(config, name, where) for name in _SECTIONS)
    for key, value in model.items():
        if key in OUTPUT_KEYS and (key != "scale" or isinstance(value, Mapping)):
            raise InputError(f"{where}, [model]: this {key} is of responses. Move it to [output].")
    check_names(sampler, SAMPLER_KEYS, "key", f"{where}, [sampler]")
    check_names(output, OUTPUT_KEYS, "key", f"{where}, [output]")
    given = {key: value for key, value in overrides.items() if value is not None}
    settings = Settings(**(sampler | output | given))

    if data_file is not None:
        data["path"] = os.fspath(data_file)
    extra = named_columns(model, "exogenous")
    base = folder if data_file is None else Path()
    table = read_table(data, base, extra, f"{where}, [data]", named_columns(model, "instruments"))
    sample = sample_of(table, model, f"{where}, [model]")
    lists, skipped = _shocks(shocks, folder, sample, where)
    scheme = replace(build_scheme(lists, sample.variables, sample, where), skipped=tuple(skipped))
    return Model(data, model, table, sample, scheme, settings)
