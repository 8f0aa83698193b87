"""The parts of the manual that are made from the code, and the tutorial's notebook.

A page marks such a part with <!-- generated: NAME --> and <!-- end -->. NAME is a key of PARTS.
"""

import argparse
import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

import nbformat

import jsvar
from jsvar.cli import build_parser
from jsvar.data.tables import FILE_KEYS, TABLE_KEYS, Key
from jsvar.posteriors.conjugate import structural
from jsvar.posteriors.fitting import PRIORS, model_keys
from jsvar.restrictions.language.reading import TERMS
from jsvar.restrictions.language.syntax import MAGNITUDE
from jsvar.results.analysis import history
from jsvar.runs.spec import FORECAST_KEYS, OUTPUT_KEYS, SAMPLER_KEYS, SIGN_TABLE_KEYS, Settings
from jsvar.samplers.methods import METHODS, MIXTURE, Need
from jsvar.studies.patterns import COUNTS
from jsvar.studies.plan import STUDY_KEYS
from jsvar.support import limits
from manual import DOCS, pages
from manual.examples import FENCE

_PART = re.compile(r"(<!-- generated: ([\w ]+) -->\n).*?(<!-- end -->)", re.DOTALL)
_GUIDES = {  # the page that shows a key in use
    "lags": "lags",
    "prior covariance random_walk": "prior",
    "stable": "explosive",
    "exogenous trend seasonal exclude": "regressors",
    "instruments": "instrument",
    "pandemic volatility errors": "pandemic",
    "foreign": "foreign",
    "prior_only": "prior-posterior",
    "gaps": "gaps",
    "aggregate": "mixed-frequency",
    "kappa persistence early": "structural-priors",
}
_NEEDS = {
    Need.SEVERAL_SHOCKS: "More than one shock",
    Need.BEYOND_CONES: "Magnitudes, variance shares, comparisons across shocks, contributions",
    Need.RESPONSE_PRIOR: "Soft lines, and a prior on responses",
    Need.ZEROS: "Zeros",
    Need.SUBSPACES: "`cholesky`, `instrument` and `maxshare`",
    Need.CONDITIONAL: '`rotation = "conditional"`',
}


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "".join(f"| {' | '.join(row)} |\n" for row in [header, ["---"] * len(header), *rows])


def _arguments(function: Callable[..., object]) -> dict[str, str]:
    """What a docstring says of each argument."""
    prose = (inspect.getdoc(function) or "").partition("\nReturns:")[0]
    found = re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", prose, re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in found}


def _in_toml(text: str) -> str:
    """A text with its Python values spelt as in a config, and set as code."""

    def spelt(match: re.Match[str]) -> str:
        value = match[0].strip("`")
        if value.startswith("{"):
            value = re.sub(r'"(\w+)":', r"\1 =", value[1:-1].strip())
            value = f"{{ {value.replace('(', '[').replace(')', ']')} }}"
        return f"`{value.lower() if value in ('True', 'False') else value}`"

    return re.sub(r'`[^`]*`|\{[^}]*\}|\[[^]]*\]|"[^"]*"|\b(?:[Tt]rue|[Ff]alse)\b', spelt, text)


def _keys(meanings: Mapping[str, str]) -> str:
    return _table(["Key", "Meaning"], ([f"`{k}`", _in_toml(text)] for k, text in meanings.items()))


def _data_keys(keys: Mapping[str, Key]) -> str:
    rows = (
        [f"`{name}`", _in_toml(key.wanted[0].upper() + key.wanted[1:]), _in_toml(key.meaning)]
        for name, key in keys.items()
    )
    return _table(["Key", "Value", "Meaning"], rows)


def _model_keys() -> str:
    meanings, rows = _arguments(jsvar.fit), []
    guides = {key: page for keys, page in _GUIDES.items() for key in keys.split()}
    for key in sorted(model_keys(), key=list(meanings).index):
        takers = [f"`{name}`" for name, prior in PRIORS.items() if key in prior.keys]
        others = [f"`{name}`" for name, prior in PRIORS.items() if key not in prior.keys]
        priors = f"All but {others[0]}" if len(others) == 1 else ", ".join(takers) or "All"
        priors = "Only `[equations]`" if key in structural.OWN_KEYS else priors
        name = f"[`{key}`](../how-to/{guides[key]}.md)" if key in guides else f"`{key}`"
        rows.append([name, _in_toml(meanings[key]), priors])
    return _table(["Key", "Meaning", "Priors that take it"], rows)


def _settings(keys: Iterable[str]) -> str:
    meanings = _arguments(jsvar.identify)
    meanings["history"] = (
        "Options of `history` for the report and the workbook: "
        + ", ".join(f"`{option}`" for option in history.OPTIONS)
        + ', as in {"change": 4, "since": "2019Q4"}.'
    )
    defaults = {key: getattr(Settings, key) for key in keys}
    return _keys(
        {
            key: meanings[key]
            + (value is not None) * f" The default is {value!r}.".replace("'", '"')
            for key, value in defaults.items()
        }
    )


def _sign_table_keys() -> str:
    meanings = _arguments(jsvar.shocks_from_table)
    meanings["path"] = "A CSV or Excel file, relative to the config."
    return _keys({key: meanings[key] for key in SIGN_TABLE_KEYS})


def _methods() -> str:
    methods = {name: method for name, method in METHODS.items() if name != MIXTURE}

    def takes(name: str, need: Need) -> str:
        return "yes" if need in METHODS[name].takes else "no"

    rows = [
        [
            "Is exact, under the joint rotation",
            *("yes" if method.exact else "no" for method in methods.values()),
        ]
    ]
    rows += [[_NEEDS[need], *(takes(name, need) for name in methods)] for need in _NEEDS]
    assert set(_NEEDS) == set(Need)
    return _table(["", *(f"`{name}`" for name in methods)], rows)


def _commands() -> str:
    def actions(parser: argparse.ArgumentParser) -> list[argparse.Action]:
        return [each for each in parser._actions if each.dest != "help"]  # noqa: SLF001

    def spelt(action: argparse.Action) -> str:
        value = action.metavar or " or ".join(action.choices or ())
        return " ".join([*action.option_strings, str(value)]).strip()

    def sentence(text: str | None) -> str:
        assert text, "every command and flag needs its help"
        return f"{text[0].upper()}{text[1:]}."

    commands = actions(build_parser())[-1].choices
    assert isinstance(commands, dict)
    parts = []
    for name, parser in commands.items():
        needed = [spelt(each) for each in actions(parser) if each.required]
        usage = " ".join([f"jsvar {name}", *needed])
        rows = [[f"`{spelt(each)}`", sentence(each.help)] for each in actions(parser)]
        parts.append(f"## jsvar {name}\n\n`{usage}`: {parser.description}.\n\n")
        parts.append(_table(["Argument", "Meaning"], rows) + "\n")
    return "".join(parts)[:-1]


def _limits() -> str:
    def many(*numbers: int) -> str:
        return "; ".join(f"{number:,}" for number in numbers)

    rows = {
        "Variables": many(limits.VARIABLES),
        "Lags": many(limits.LAGS),
        "Regressors in an equation": many(limits.REGRESSORS),
        "The last horizon": many(limits.HORIZON),
        "Draws": many(limits.DRAWS),
        "The memory for a result's draws, a posterior's factors or a chain's states": (
            f"{limits.ARRAY_BYTES >> 30} GiB"
        ),
        "A data file, and again what it unpacks to": f"{limits.FILE_BYTES >> 20} MiB",
        "Rows of a file or sheet": many(limits.ROWS),
        "Its columns, or the series of a long table after `where`": many(limits.COLUMNS),
        "Its cells": many(limits.CELLS),
        "A sample's rows, times its regressors and variables": many(limits.SAMPLE_NUMBERS),
        "The density of the gaps, as defined below": many(limits.GAP_NUMBERS),
        "A config": f"{limits.CONFIG_BYTES >> 20} MiB",
        "Characters in an expression or a restriction": many(limits.EXPRESSION_LENGTH),
        "The depth of their brackets": many(limits.EXPRESSION_DEPTH),
        "Restrictions, with lists and ranges spelt out": many(limits.RESTRICTIONS),
        "Terms in all restrictions, where `cum` at horizon h counts h + 1": many(TERMS),
        "Parameters of `[equations]`": many(limits.PARAMETERS),
        "Periods in the window of a contribution": many(limits.HORIZON + 1),
        "The size of a number or weight in a restriction, unless it is 0": (
            f"From 1e-{MAGNITUDE} to 1e{MAGNITUDE}"
        ),
    }
    return _table(["What", "At most"], rows.items())


def _calls(owner: object, prefix: str, names: Iterable[str]) -> str:
    """A heading and a summary for each. The site shows the whole docstring instead."""
    parts = []
    for name in names:
        thing = getattr(owner, name)
        summary = " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].split())
        call = f"`{name}{_signature(thing)}`: " if inspect.isfunction(thing) else ""
        parts.append(f"### {name}\n\n<!-- ::: {prefix}.{name} -->\n{call}{summary}\n")
    return "\n".join(parts)


def _signature(function: Callable[..., object]) -> inspect.Signature:
    """Without types and `self`, as a user would write the call."""

    class Spelt(str):
        __repr__ = str.__str__

    parameters = []
    for each in inspect.signature(function).parameters.values():
        if inspect.isfunction(each.default):
            each = each.replace(default=Spelt(f"jsvar.{each.default.__name__}"))
        elif repr(each.default).startswith("<as"):
            each = each.replace(default=Spelt("..."))
        parameters += [each.replace(annotation=each.empty)] * (each.name != "self")
    return inspect.Signature(parameters)


_FIRST = ("run", "check", "load", "fit", "identify", "Posterior", "InputError")
_JAX = (
    "build_sampler",
    "haar_rotation",
    "admissibility_table",
    "assign_columns",
    "impulse_responses",
)
_MEMBERS = {name: each for name, each in vars(jsvar.Result).items() if not name.startswith("_")}
_FORECASTS = ("forecast", "plot_forecast")
_SAVING = ("save", "report", "to_excel")
_PROPERTIES = [name for name, each in _MEMBERS.items() if isinstance(each, property)]
_PLOTS = [name for name in _MEMBERS if name.startswith("plot_")]
_ANALYSES = [name for name in _MEMBERS if name not in (*_SAVING, *_PROPERTIES, *_PLOTS)]
_COMPARING = ("table", "plot_irf", "to_latex", "report")
_OTHERS = [name for name in jsvar.__all__ if name not in (*_FIRST, *_JAX, "Result", "Comparison")]

PARTS: dict[str, Callable[[], str]] = {
    "data keys": lambda: _data_keys(TABLE_KEYS),
    "file keys": lambda: _data_keys(FILE_KEYS),
    "model keys": _model_keys,
    "sign table keys": _sign_table_keys,
    "sampler keys": lambda: _settings(SAMPLER_KEYS),
    "output keys": lambda: _settings(OUTPUT_KEYS),
    "forecast keys": lambda: _keys(FORECAST_KEYS),
    "study keys": lambda: _keys(STUDY_KEYS),
    "counts": lambda: _keys(COUNTS),
    "methods": _methods,
    "commands": _commands,
    "limits": _limits,
    "main calls": lambda: _calls(jsvar, "jsvar", _FIRST),
    "posterior calls": lambda: _calls(jsvar.Posterior, "jsvar.Posterior", _FORECASTS),
    "other calls": lambda: _calls(jsvar, "jsvar", _OTHERS),
    "jax calls": lambda: _calls(jsvar, "jsvar", _JAX),
    "result": lambda: _calls(jsvar, "jsvar", ["Result"]),
    "comparison": lambda: (
        _calls(jsvar, "jsvar", ["Comparison"])
        + "\n"
        + _calls(jsvar.Comparison, "jsvar.Comparison", _COMPARING)
    ),
    "attributes": lambda: _calls(jsvar.Result, "jsvar.Result", _PROPERTIES),
    "analyses": lambda: _calls(jsvar.Result, "jsvar.Result", _ANALYSES),
    "plots": lambda: _calls(jsvar.Result, "jsvar.Result", _PLOTS),
    "saving": lambda: _calls(jsvar.Result, "jsvar.Result", _SAVING),
}


def notebook(page: str) -> str:
    """The page with a cell for each block. A cell shows its own figure, in place of the page's."""
    cells, pieces = [], FENCE.split(page)
    for at in range(0, len(pieces), 4):
        prose = re.sub(r"^(!\[.*|<!--.*-->)\n", "", pieces[at], flags=re.MULTILINE).strip()
        cells += [nbformat.v4.new_markdown_cell(prose)] * bool(prose)
        if at + 1 == len(pieces):
            break
        language, title, code, after = pieces[at + 1 : at + 5]
        if language == "sh":
            code = "import sys\n\n" + re.sub(r"(?m)^jsvar", '!"{sys.executable}" -m jsvar', code)
        elif title:
            code = f"%%writefile {title}\n{code}"
        elif after.lstrip().startswith("!["):
            code += "figure"
        cells += [nbformat.v4.new_code_cell(code.strip())] * (language != "text")
    for number, cell in enumerate(cells):
        cell["id"] = f"cell-{number}"
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}))


def files() -> dict[Path, str]:
    """What each file with a generated part should hold."""
    texts = {page: page.read_text("utf-8") for page in pages() if page.parent.name == "reference"}
    filled = {
        page: _PART.sub(lambda part: f"{part[1]}\n{PARTS[part[2]]()}\n{part[3]}", text)
        for page, text in texts.items()
    }
    return filled | {
        DOCS / "tutorial.ipynb": notebook((DOCS / "tutorial.md").read_text("utf-8")) + "\n"
    }
