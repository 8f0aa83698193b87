"""What each control of the page does to a config's sections. No edit is checked here but in form:
a model that can't be run is a state like any other, whose fault the page then shows."""

from __future__ import annotations

import copy
import inspect
import itertools
import tomllib
from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

from jsvar.app.renaming import Renaming
from jsvar.app.rewriting import inline, literal
from jsvar.app.signs import COMPARISONS, Column, Names, read_horizons, with_sign
from jsvar.posteriors.fitting import PRIORS, named_columns, with_prior
from jsvar.restrictions.language.tokens import names_in
from jsvar.runs.model import with_tabled
from jsvar.runs.spec import Settings
from jsvar.support.errors import InputError, check_names
from jsvar.support.jsonable import Section

Config = dict[str, Any]


class Field(NamedTuple):
    """A key that has a control of its own. Left empty, it is taken out of the config."""

    group: str
    label: str
    kind: Literal["text", "value", "values"]  # a value is typed as in TOML
    default: str
    choices: tuple[str, ...] = ()


FIELDS = {
    "data.start": Field("Sample", "Start", "text", "the first period"),
    "data.end": Field("Sample", "End", "text", "the last period"),
    "model.lags": Field("Model", "Lags", "values", "4, or 1, 2, 4"),
    "model.prior": Field("Model", "Prior", "text", with_prior({})["prior"], tuple(PRIORS)),
    "model.covariance": Field("Model", "Covariance", "text", "fixed", ("fixed", "estimated")),
    "model.shrinkage": Field("Model", "Shrinkage", "value", "estimated"),
    "model.gaps": Field("Model", "Gaps", "text", "refuse", ("refuse", "estimate")),
    "model.pandemic": Field("Model", "Pandemic from", "text", "none"),
    "model.volatility": Field(
        "Model", "Volatility", "text", "constant", ("constant", "stochastic")
    ),
    "model.errors": Field("Model", "Errors", "text", "normal", ("normal", "t")),
    "model.stable": Field("Model", "Stable draws only", "value", "false", ("false", "true")),
    "output.horizon": Field("Draws", "Last horizon", "value", str(Settings.horizon)),
    "sampler.draws": Field("Draws", "Draws", "value", str(Settings.draws)),
    "sampler.seed": Field("Draws", "Seed", "value", str(Settings.seed)),
    "forecast.steps": Field("Forecast", "Steps", "value", "automatic"),
    "forecast.change": Field("Forecast", "Change over", "value", "none; 4 is a year of quarters"),
}


def table_in(config: Section, name: str) -> Config:
    """That section, or an empty one if the config has no such table."""
    return value if isinstance(value := config.get(name), dict) else {}


def listed(value: Any) -> list[Any]:
    """A config may give one text in place of a list."""
    return list(value) if isinstance(value, list) else [value]


def as_typed(value: object) -> str:
    """A value, as its control shows it."""
    if isinstance(value, dict):
        return inline(value).as_string()
    if isinstance(value, list):
        return ", ".join(map(as_typed, value))
    return "" if value is None else value if isinstance(value, str) else literal(value)


def _read(field: Field, text: str) -> object:
    if field.kind == "text":
        return text
    for form in (text, f"[{text}]") if field.kind == "values" else (text,):
        try:
            return tomllib.loads(f"value = {form}")["value"]
        except (ValueError, RecursionError):
            continue
    raise InputError(f'{field.label}: "{text}" is not a number. Write it as in 2000 or 0.04.')


class Context(NamedTuple):
    """What the files said when they were last read."""

    variables: tuple[str, ...] = ()  # without regressors and instruments
    codes: Mapping[str, str] = {}
    tabled: Mapping[str, list[str]] = {}  # the lines from a file of signs
    series: tuple[str, ...] = ()  # all that the data files hold
    next_period: str = ""  # after the sample
    left_out: tuple[str, ...] = ()  # notes on rows and columns, which nobody asked to leave out

    def shocks(self, config: Section) -> dict[str, list[str]]:
        given = table_in(config, "shocks")
        tabled = self.tabled if isinstance(given.get("table"), dict) else {}
        return {name: [*map(as_typed, own)] for name, own in with_tabled(given, tabled).items()}

    def names(self, config: Section) -> Names:
        return Names(self.variables, tuple(self.shocks(config)), self.codes)

    def in_file(self, config: Section, shock: str) -> list[str] | None:
        """Its lines in a file of signs, or None if it has no column there."""
        named = isinstance(table_in(config, "shocks").get("table"), dict)
        return self.tabled.get(shock) if named else None

    def expressions(self, config: Section) -> dict[str, str]:
        """Of all that [data] makes, by name."""
        given = table_in(config, "data").get("variables")
        if isinstance(given, dict):
            return {name: as_typed(text) for name, text in given.items()}
        names = map(as_typed, given) if isinstance(given, list) else self.series
        return {name: name for name in names}

    def regressors(self, config: Section) -> list[str]:
        """With the instruments: all that gets no equation."""
        return named_columns(table_in(config, "model"), "exogenous", "instruments")

    def walks(self, config: Section) -> dict[str, bool]:
        """Whether the prior takes each variable for a random walk, by the config as it stands."""
        given = table_in(config, "model").get("random_walk", "all")
        names = (name for name in self.expressions(config) if name not in self.regressors(config))
        return {name: given == "all" or name in listed(given) for name in names}


class Editor:
    """Each public method is an edit, with the arguments that the page sends: all are text."""

    def __init__(self, config: Section, context: Context) -> None:
        self._config, self._context = copy.deepcopy(dict(config)), context
        self._note = ""

    def _section(self, name: str) -> Config:
        if not isinstance(table := self._config.setdefault(name, {}), dict):
            raise InputError(f"{name} must be a table, [{name}]. Correct that in Text.")
        return table

    def _lines(self, section: str, name: str) -> list[str]:
        known = self._context.shocks(self._config) if section == "shocks" else None
        check_names([name], known or self._section(section), section[:-1], "The config")
        lines = listed(self._section(section).get(name, []))
        if not all(isinstance(line, str) for line in lines):
            raise InputError(f'The lines of "{name}" must be in quotes. Correct that in Text.')
        return lines

    def sign(self, shock: str, variable: str, sign: str, horizons: str) -> None:
        names, lines = self._context.names(self._config), self._lines("shocks", shock)
        check_names([variable], names.variables, "variable", "The config")
        check_names([sign], ["", *COMPARISONS], "sign", "The table")
        tabled = self._context.in_file(self._config, shock) or []
        if variable in Column.of(tabled, names).cells:
            raise InputError(_IN_FILE.format("This sign"))
        cell = variable, sign, read_horizons(horizons)
        changed = with_sign([*tabled, *lines], names, *cell, len(tabled))[len(tabled) :]
        if changed != lines:
            self._section("shocks")[shock] = list(dict.fromkeys(changed))

    def line(self, section: str, name: str, old: str, new: str) -> None:
        """Without `old` it adds lines, and without `new` it removes one."""
        check_names([section], ["shocks", "scenarios"], "section", "The config")
        lines = self._lines(section, name)
        if old and old not in lines:
            raise InputError(f'"{old}" has been changed meanwhile, so "{new}" was not taken.')
        first = lines.index(old) if old else len(lines)
        lines[first : first + 1] = [each.strip() for each in new.splitlines() if each.strip()]
        self._section(section)[name] = list(dict.fromkeys(lines))

    def copy_signs(self) -> None:
        """From a file of signs into the config, which then no longer names that."""
        if not self._context.tabled:
            raise InputError("The file of signs has not been read, so there is nothing to copy.")
        self._config["shocks"] = self._context.shocks(self._config)
        if "shocks" in repr(self._config.get("variants", "")):
            self._note = (
                "A variant's lines now replace the copied signs too. Look them over in Text."
            )

    def _taken(self, kind: str) -> Config:
        check_names([kind], ["shock", "scenario", "variable"], "kind", "The config")
        if kind == "scenario":
            return table_in(self._config, "scenarios")
        if kind == "shock":
            return self._context.shocks(self._config)
        return self._context.expressions(self._config)

    def _free(self, kind: str, name: str) -> str:
        if not (name := name.strip()):
            raise InputError(f"A {kind} needs a name.")
        if name in self._taken(kind) or name in table_in(self._config, f"{kind}s"):
            raise InputError(f'There is a {kind} called "{name}" already. Choose another name.')
        return name

    def add(self, kind: str, name: str) -> None:
        """A variable is named after its series. Anything else gets a number if it has no name."""
        if kind == "variable":
            self._set_variables(self._taken(kind) | {self._free(kind, name): name.strip()})
            return
        taken = self._taken(kind)
        numbered = (f"{kind}{k}" for k in itertools.count(len(taken) + 1))
        name = name or next(each for each in numbered if each not in taken)
        self._section(f"{kind}s")[self._free(kind, name)] = []

    def rename(self, kind: str, name: str, new: str) -> None:
        if new.strip() == name:
            return
        others = *self._context.regressors(self._config), *self._context.codes
        if (new := self._free(kind, new)) in others and kind == "variable":
            raise InputError(f'The model has a series called "{new}" already. Choose another name.')
        self._rename(kind, name, new)

    def remove(self, kind: str, name: str) -> None:
        if kind == "variable":
            self._check_order_is_free()
            names = self._context.names(self._config)
            for shock in names.shocks:
                while name in Column.of(self._taken("shock")[shock], names).cells:
                    self.sign(shock, name, "", "")
        self._rename(kind, name, None)
        self._note = f'Removed the {kind} "{name}". Undo brings it back.'
        if kind != "scenario" and name in repr(self._config.get("variants", "")):
            self._note += " [variants] may still mention it, so look them over in Text."

    def _check_order_is_free(self) -> None:
        for each in (self._config, *table_in(self._config, "variants").values()):
            if isinstance(each, dict) and (
                "scale" in table_in(each, "model") or "model.scale" in each
            ):
                raise InputError(
                    "[model] scale lists its numbers in the variables' order. Change both in Text."
                )

    def _rename(self, kind: str, old: str, new: str | None) -> None:
        check_names([old], taken := self._taken(kind), kind, "The config")
        if kind == "scenario":
            pairs = ((new if name == old else name, lines) for name, lines in taken.items())
            self._config["scenarios"] = {name: lines for name, lines in pairs if name}
            return
        if kind == "shock" and self._context.in_file(self._config, old) is not None:
            raise InputError(_IN_FILE.format("This shock"))
        if kind == "variable":
            shocks = self._taken("shock")
            tabled = [line for s in shocks for line in self._context.in_file(self._config, s) or ()]
            if any(token.text == old for line in tabled for token in names_in(line)):
                raise InputError(_IN_FILE.format("This variable"))
            self._set_variables(taken)
        names = self._context.names(self._config)
        which: Literal["shock", "variable"] = "shock" if kind == "shock" else "variable"
        self._config = Renaming(which, old, new, names.variables, names.shocks).of(self._config)

    def _set_variables(self, expressions: Mapping[str, str]) -> None:
        data = self._section("data")
        as_table = isinstance(data.get("variables"), dict)
        as_table |= any(name != text for name, text in expressions.items())
        data["variables"] = dict(expressions) if as_table else list(expressions)

    def expression(self, name: str, text: str) -> None:
        check_names([name], expressions := self._taken("variable"), "variable", "The config")
        self._set_variables(expressions | {name: text.strip()})

    def move_up(self, name: str) -> None:
        check_names([name], expressions := self._taken("variable"), "variable", "The config")
        self._check_order_is_free()
        names = list(expressions)
        names.insert(max(names.index(name) - 1, 0), names.pop(names.index(name)))
        self._set_variables({each: expressions[each] for each in names})

    def random_walk(self, name: str, on: str) -> None:
        check_names([name], walks := self._context.walks(self._config), "variable", "The config")
        chosen = [each for each, walk in (walks | {name: bool(on)}).items() if walk]
        value = "all" if len(chosen) == len(walks) else chosen or "none"
        self._section("model")["random_walk"] = value

    def key(self, place: str, text: str) -> None:
        check_names([place], FIELDS, "key", "The page")
        name, key = place.split(".")
        if text.strip():
            self._section(name)[key] = _read(FIELDS[place], text.strip())
        else:
            table_in(self._config, name).pop(key, None)
        if place == "model.prior":
            self._drop_keys_of_other_priors()

    def _drop_keys_of_other_priors(self) -> None:
        """But for those that change what the data are taken to be, which are the user's to drop."""
        model = self._section("model")
        if prior := PRIORS.get(name := with_prior(model)["prior"]):
            gone = [key for key in _OF_THE_PRIOR if key in model and key not in prior.keys]
            for key in gone:
                del model[key]
            if gone:
                self._note = f'Removed {", ".join(gone)}, which the "{name}" prior doesn\'t take.'


_OF_THE_PRIOR = (
    *("covariance", "random_walk", "shrinkage", "scale", "intercept_variance"),
    *("sum_of_coefficients", "single_unit_root"),
)
_IN_FILE = "{} is in a file of signs, which the workbench never writes. Copy the signs first."


def checked_call(method: Callable[..., None], arguments: Section) -> None:
    """With what the page has sent."""
    wanted = inspect.signature(method).parameters
    if wanted.keys() != arguments.keys() or not all(isinstance(x, str) for x in arguments.values()):
        raise InputError(f"This edit takes a text for each of: {', '.join(wanted) or 'nothing'}.")
    method(**arguments)


def edited(config: Section, context: Context, edit: str, arguments: Section) -> tuple[Config, str]:
    """The config after it, and a note on anything that it changed besides."""
    check_names([edit], [name for name in vars(Editor) if name[0] != "_"], "edit", "The page")
    checked_call(getattr(editor := Editor(config, context), edit), arguments)
    return editor._config, editor._note  # noqa: SLF001
