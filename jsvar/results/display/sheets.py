"""What the workbook holds."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd

from jsvar.results.analysis import states
from jsvar.results.analysis.exogenous import exogenous_of, own_regressors
from jsvar.results.analysis.fevd import shares_of
from jsvar.results.analysis.forecasts.rounds import round_of
from jsvar.results.analysis.history import history_of, on_explosion, stated_history
from jsvar.results.analysis.parameters import has_parameters, parameters_of
from jsvar.results.analysis.responses import responses_of
from jsvar.results.analysis.structural_shocks import shocks_of
from jsvar.results.display import rounds, text
from jsvar.results.draws import Draws, Holder
from jsvar.results.storage import folder as files
from jsvar.results.storage.derived import WORKBOOK, exported_run, record_export
from jsvar.results.storage.workbook import Sheet, write_workbook
from jsvar.results.units import units_in_words
from jsvar.support.errors import InputError, flag
from jsvar.support.files import Location, as_path, atomic
from jsvar.support.jsonable import Section
from jsvar.support.locks import clear_scratch


def to_excel(self: Holder, path: Location, overwrite: bool = False) -> Path:
    """Write one workbook: the model, diagnostics, responses, decompositions and any forecasts.

    Args:
        path: A file whose name ends in .xlsx.
        overwrite: Whether a file of that name may be replaced.

    Returns:
        Its path.

    Example:
        >>> result.to_excel("results.xlsx").name
        'results.xlsx'
    """
    path, overwrite = as_path(path), flag(overwrite, "overwrite")
    if path.suffix.lower() != ".xlsx" or os.path.isdir(path):
        raise InputError(f"{path}: a workbook is a file whose name ends in .xlsx. Name one.")

    def check() -> None:
        if os.path.lexists(path) and not overwrite:
            raise InputError(
                f"{path} exists, and may hold work of yours. Move it, or replace it with "
                "--overwrite (in Python, overwrite=True)."
            )

    files.check_writable(path.parent)
    clear_scratch(path.parent)
    check()
    with atomic(path) as temporary:
        write_workbook(temporary, _tables(self._draws, self.summary))
        check()  # writing takes a while
    return path


def export(result: Holder, folder: Location, overwrite: bool) -> Path:
    """The workbook of a run's folder. An earlier one that nobody has edited is replaced."""
    folder = as_path(folder)
    path = to_excel(result, folder / WORKBOOK, overwrite or exported_run(folder) != "")
    record_export(folder, result._draws.checksum())
    return path


def _flattened(key: str, value: object) -> Iterator[tuple[str, object]]:
    """A row for each number or text, however deep."""
    if isinstance(value, Mapping):
        for name, inner in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, inner)
    elif isinstance(value, list | tuple):
        for number, inner in enumerate(value, 1):
            yield from _flattened(f"{key} {number}", inner)
    elif value is not None:
        yield key, value


def _items(rows: list[tuple[str, object]]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=["item", "value"], dtype=object).astype({"item": "string"})


def _tables(draws: Draws, summary: Section) -> Iterator[Sheet]:
    history = stated_history(draws.config)
    model = [("Model", text.headline(draws)), *text.model_facts(draws, summary)]
    model.append(("Responses", units_in_words(draws)))
    if not len(draws) or draws.sample is None:
        lack = "The shocks and the history need the data, which this result doesn't have."
        model.append(("Left out", lack if len(draws) else text.NO_DRAWS))
    elif draws.prior_only:
        model.append(("Left out", "Draws of the prior explain no shocks, history or forecast."))
    config = {
        name: section
        for name, section in draws.config.items()
        if name not in ("shocks", "equations")
    }
    yield (
        "model",
        _items([*model, *_flattened("Variable", draws.variables), *_flattened("", config)]),
    )
    lines = [(shock, line) for shock, own in draws.assumed.items() for line in own]
    lines += [("priors", line) for line in draws.prior_lines]
    yield "restrictions", pd.DataFrame(lines, columns=["shock", "restriction"], dtype="string")
    warnings = [line for each in summary.get("warnings") or [] for line in each.splitlines()]
    if len(draws) and draws.explains_data:
        explosions = on_explosion(draws, history.get("variables"), history.get("since"))
        warnings += [f"History: {warning}" for warning in explosions]
    rest = {key: value for key, value in summary.items() if key != "warnings"}
    yield "diagnostics", _items([*(("warning", line) for line in warnings), *_flattened("", rest)])
    if not len(draws):
        return
    if has_parameters(draws):
        yield "parameters", parameters_of(draws).table()
    if draws.equations:
        yield "prior of parameters", parameters_of(draws, prior=True).table()
    yield "responses", responses_of(draws).table()
    if own_regressors(draws):
        yield "exogenous responses", exogenous_of(draws).table()
    yield "variance shares", shares_of(draws).table()
    if draws.prior_only:
        return
    if draws.sample is not None:
        yield "shocks", shocks_of(draws).table()
        yield "history", history_of(draws, **history).table()
    if gappy := states.with_gaps(draws):
        yield "filled", states.filled_of(draws, gappy).table()
    if draws.sample is not None and draws.sample.random_scale:
        yield "volatility", states.volatility_of(draws).table()
    if states.sampled(draws):
        yield "hyperparameters", states.hyperparameters_of(draws).table()
    if found := round_of(draws):
        yield from rounds.sheets(draws, found)
