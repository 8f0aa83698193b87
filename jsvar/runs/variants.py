"""[variants]: the baseline's config with some keys changed, read as a model each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from jsvar.data.tables import Opened
from jsvar.runs.model import Model, check_model, read_model
from jsvar.runs.spec import SECTIONS, Settings, Spec
from jsvar.support.errors import InputError, check_names, shown

BASELINE = "baseline"
EXAMPLE = 'short = { data.start = "1984Q1" }'
_WITHOUT = "without"


class Variants(NamedTuple):
    models: dict[str, Model]  # the baseline first
    refused: dict[str, str]  # why each of the others can't be run


def changes_of(variant: object) -> dict[str, Any]:
    """By "section.key". TOML reads a dotted key as a table, and a quoted one as it stands."""
    if not isinstance(variant, Mapping):
        raise InputError(f"a variant is a table of changes, as in {EXAMPLE}, not {shown(variant)}.")
    pairs = list[tuple[str, Any]]()
    for name, value in variant.items():
        if name == _WITHOUT:
            places = value if isinstance(value, list | tuple) else [value]
            if not all(isinstance(place, str) for place in places):
                raise InputError(f'without lists keys, as in ["model.pandemic"], not {value!r}.')
            pairs += [(place, None) for place in places]
        elif isinstance(value, Mapping) and "." not in str(name):
            check_names([name], [*SECTIONS, _WITHOUT], "section", "its changes")
            pairs += [(f"{name}.{key}", each) for key, each in value.items()]
        else:
            pairs.append((str(name), value))
    places = [place for place, _ in pairs]
    for place in places:
        if places.count(place) > 1:
            raise InputError(f'"{place}" is given twice. Keep one.')
        if place.partition(".")[0] == "variants":
            raise InputError("a variant has no variants of its own. List them side by side.")
    return dict(pairs)


def _inherited(model: Model, baseline: Model, changes: Mapping[str, Any]) -> Settings:
    """Without what the baseline's [output] says of the variables and shocks that are gone."""
    old, new, settings = baseline.scheme, model.scheme, model.settings
    variables, shocks = {*old.variables} - {*new.variables}, {*old.shocks} - {*new.shocks}
    gone = {
        "labels": (variables | shocks) - {*new.variables, *new.shocks},
        "cumulate": variables,
        "scale": shocks,
    }
    kept = dict[str, Any]()
    for key, names in gone.items():
        value = getattr(settings, key)
        if f"output.{key}" in changes or not names:
            continue
        if isinstance(value, Mapping):
            kept[key] = {name: each for name, each in value.items() if name not in names}
        elif isinstance(value, str | list | tuple):
            listed = [value] if isinstance(value, str) else value
            kept[key] = [name for name in listed if name not in names]
    if "output.scale" not in changes and isinstance(settings.scale, Mapping):
        for shock, (name, _) in kept.get("scale", settings.scale).items():
            if name in variables:
                raise InputError(
                    f'it lacks "{name}", by which [output] scale sizes "{shock}". Give it an '
                    "output.scale of its own."
                )
    return replace(settings, **kept)


def _read(spec: Spec, baseline: Model, variant: object, opened: Opened) -> Model:
    changes = changes_of(variant)
    own = spec.with_changes(changes)
    if "data.path" in changes:  # it is the config's, whatever stands in for the baseline's file
        own = replace(own, data_folder=None)
    try:
        model = read_model(own, opened)
    except InputError as error:
        whole = "data.variables" in changes and "variable" in str(error)
        advice = " A variant's data.variables replaces the baseline's whole table." * whole
        raise InputError(f"{error}{advice}") from None
    check_model(model := replace(model, settings=_inherited(model, baseline, changes)))
    return model


def read_variants(spec: Spec) -> Variants:
    """One that can't be read holds up no other, unless it is the baseline."""
    opened: Opened = []
    check_model(baseline := read_model(spec, opened))
    found = Variants({BASELINE: baseline}, {})
    for name, variant in spec["variants"].items():
        if not isinstance(name, str) or name.strip().casefold() in ("", BASELINE):
            raise InputError(
                f'{spec.where}, [variants]: "{name}" can\'t name a variant. Give it a name other '
                f'than "{BASELINE}", in capitals or not, which is that of the config itself.'
            )
        try:
            found.models[name] = _read(spec, baseline, variant, opened)
        except InputError as error:
            found.refused[name] = str(error)
    return found
