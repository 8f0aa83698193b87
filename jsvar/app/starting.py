"""The config that the workbench opens with: the user's, the example, or one for a data file."""

from __future__ import annotations

import contextlib
import itertools
import os
import re
from importlib import resources
from pathlib import Path

import tomlkit

from jsvar.app.document import Document
from jsvar.app.reading import series_in
from jsvar.app.rewriting import literal
from jsvar.data.tables import Opened
from jsvar.dates.periods import frequency
from jsvar.restrictions.language.tokens import quote
from jsvar.runs.model import read_sample
from jsvar.runs.spec import SECTIONS, Spec, read_toml
from jsvar.support.errors import InputError
from jsvar.support.files import stem

ALL_UP_TO, FIRST_FEW = 12, 6  # series of a data file
_TEMPLATE = """\
[data]
path = {path}

[data.variables]  # in model order, each with an expression such as "100 * log(GDPC1)"
{variables}
[model]
lags = {lags}
prior = "minnesota"
covariance = "estimated"

[shocks]
{shocks}
[output]
horizon = {horizon}
"""


def first_document(given: str | None) -> Document:
    """A config that is made here goes to the working folder, and only once it is saved."""
    if given is None:
        return _example()
    path = Path(os.path.expanduser(given))
    if not os.path.lexists(path):
        raise InputError(
            f"{path}: no such file. Name a config or a data file, or nothing for the example."
        )
    return Document(path) if _is_config(path) else _for_data(path)


def _is_config(path: Path) -> bool:
    if path.suffix.lower() == ".toml" or path.is_dir():
        return True
    try:
        return any(name in SECTIONS for name in read_toml(path))
    except InputError:
        return False


def _free(name: str) -> Path:
    paths = (Path(f"{name}{f'-{k}' * (k > 1)}.toml") for k in itertools.count(1))
    return next(path for path in paths if not os.path.lexists(path))


def _example() -> Document:
    folder, path = resources.files("jsvar") / "example", _free("model")
    text = (folder / "model.toml").read_text("utf-8").replace("model.toml", path.name)
    line = f"path = {literal(Path(str(folder), 'us_macro.csv').as_posix())}"
    return Document(path, re.sub(r"(?m)^path = .*", lambda _: line, text, count=1))


def _for_data(path: Path) -> Document:
    """If the file can't be read as it is, the page says why, and its text takes the keys needed."""
    opened: Opened = []
    spelt = path.as_posix()
    with contextlib.suppress(InputError):
        read_sample(Spec.of({"data": {"path": spelt}, "model": {"lags": 1}}), opened)
    series = series_in(opened)
    names = series if len(series) <= ALL_UP_TO else series[:FIRST_FEW]
    monthly = bool(opened) and frequency(opened[0][1][0].index) == "monthly"
    text = _TEMPLATE.format(
        path=literal(spelt),
        variables=tomlkit.dumps({name: name for name in names}),
        lags=12 if monthly else 4,
        shocks=tomlkit.dumps({"shock1": [f"{quote(names[0])} > 0"]} if names else {}),
        horizon=36 if monthly else 20,
    )
    if not names:
        text = re.sub(r"\[data\.variables\].*\n\n", "", text)
    hint = (
        f"It takes {len(names)} of the {len(series):,} series as they stand, and one sign to begin "
        "with. Choose the variables, and take logarithms, under Data and model."
    )
    return Document(_free(stem(path.name)), text, hint if names else "")
