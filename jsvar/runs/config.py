"""A model's TOML file, read and checked without drawing anything."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from jsvar.data import Table, read_table
from jsvar.data.sample import Sample
from jsvar.posteriors.fitting import sample_of
from jsvar.restrictions import Scheme, build_scheme, shocks_from_table
from jsvar.runs.settings import OUTPUT_KEYS, SAMPLER_KEYS, Settings
from jsvar.support.errors import InputError, check_names
from jsvar.support.locations import Location

_SECTIONS = ("data", "model", "shocks", "sampler", "output")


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
        raw = Path(path).read_bytes()
        return tomllib.loads(
            raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        )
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


def _shocks(listed: dict[str, Any], folder: Path, sample: Sample, where: str) -> dict[str, Any]:
    """The lists of [shocks], after those of its table of signs."""
    if not isinstance(listed.get("table"), Mapping):
        return listed
    options = dict(listed.pop("table"))
    check_names(options, ("path", "zero", "sheet"), "key", f"{where}, [shocks] table")
    if not isinstance(options.get("path"), str):
        raise InputError(f'{where}, [shocks] table needs a path, such as path = "signs.csv".')
    path = folder / os.path.expanduser(options.pop("path"))
    tabled = shocks_from_table(path, variables=sample.variables, **options)
    for name, lines in listed.items():
        tabled[name] = tabled.get(name, []) + (lines if isinstance(lines, list) else [lines])
    return tabled


def read_model(path: Location, data_file: Location | None = None, **overrides: Any) -> Model:
    """`data_file` and the overrides that aren't None replace what the file says."""
    config, where, folder = read_toml(path), str(path), Path(path).parent
    check_names(config, _SECTIONS, "section", where)
    data, model, shocks, sampler, output = (section(config, name, where) for name in _SECTIONS)
    check_names(sampler, SAMPLER_KEYS, "key", f"{where}, [sampler]")
    check_names(output, OUTPUT_KEYS, "key", f"{where}, [output]")
    given = {key: value for key, value in overrides.items() if value is not None}
    settings = Settings(**(sampler | output | given))

    if data_file is not None:
        data["path"] = os.fspath(data_file)
    exogenous = model.get("exogenous", [])
    extra = [x for x in exogenous if isinstance(x, str)] if isinstance(exogenous, list) else []
    base = folder if data_file is None else Path()
    table = read_table(data, base, extra, f"{where}, [data]")
    sample = sample_of(table, model, f"{where}, [model]")
    scheme = build_scheme(_shocks(shocks, folder, sample, where), sample.variables, sample, where)
    return Model(data, model, table, sample, scheme, settings)
