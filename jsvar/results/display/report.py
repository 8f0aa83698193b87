"""One self-contained HTML page about a run, and its figures as files."""

from __future__ import annotations

import base64
import itertools
import json
import os
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np

from jsvar.restrictions import build_scheme, sign_table
from jsvar.results.analysis import states
from jsvar.results.analysis.exogenous import own_regressors
from jsvar.results.analysis.fevd import shares_of
from jsvar.results.analysis.forecasts.rounds import round_of
from jsvar.results.analysis.history import on_explosion, stated_history, typical_statistic
from jsvar.results.analysis.influence import without_soft_lines
from jsvar.results.analysis.parameters import has_parameters, values_of, varying
from jsvar.results.display import rounds, text
from jsvar.results.display.findings import Finding, findings
from jsvar.results.display.rounds import PANELS, Planned
from jsvar.results.draws import Draws, Holder, choose
from jsvar.results.storage import derived
from jsvar.results.storage.derived import FIGURES, REPORT
from jsvar.results.storage.folder import SUMMARY, check_writable
from jsvar.results.units import units_in_words
from jsvar.support.errors import InputError, warn
from jsvar.support.files import Location, as_path, atomic, slug
from jsvar.support.jsonable import Section
from jsvar.support.locks import clear_scratch
from jsvar.support.version import __version__
from jsvar.support.wording import printable, quoted

if TYPE_CHECKING:
    from jsvar.results.display.figures.bands import ResponseChart
    from jsvar.results.display.rendering import Chart

FILLED, PARAMETERS = 10, 24  # panels a figure
JOINT = 0.68  # of whole paths, in the band that the figures of responses add
_OTHER_FORMATS = (".pdf", ".docx", ".xlsx", ".md", ".tex", ".txt", ".png")  # meant as files


class Picture(NamedTuple):
    section: str
    title: str
    stem: str
    files: dict[str, bytes]  # by format
    chart: Chart | None = None  # its numbers

    @property
    def source(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.files["svg"]).decode()


def report(self: Holder, path: Location) -> Path:
    """Write the report: one HTML page with the findings, their figures and the diagnostics.

    Args:
        path: A folder, for report.html and figures/ as `jsvar report` writes them. Or a file whose
            name ends in .html, for the page alone. Only an earlier report is ever replaced.

    Returns:
        The page's path. The page holds its own figures, so it can be sent as one file.

    Example:
        >>> result.report("model.html").name
        'model.html'
    """
    if _is_folder(path := as_path(path)):
        return write_report(self, path)
    return write_page(path, lambda: _made(self, self._draws.checksum(), 1)[0], REPORT)


def _is_folder(path: Path) -> bool:
    if path.suffix.lower() in _OTHER_FORMATS and not os.path.isdir(path):
        raise InputError(f"{path}: a report is an HTML page. Name a .html file, or a folder.")
    return path.suffix.lower() not in (".html", ".htm") or os.path.isdir(path)


def write_page(location: Location, make: Callable[[], bytes], name: str) -> Path:
    """To that file, or under this name in that folder. Only an unedited page is replaced."""
    path = path / name if _is_folder(path := as_path(location)) else path
    _check_page(path)
    page = make()
    with atomic(path) as temporary:
        temporary.write_bytes(page)
        _check_page(path)  # drawing takes a while
    return path


def _made(result: Holder, checksum: str, processes: int) -> tuple[bytes, list[Picture]]:
    draws = result._draws
    summary = result.summary | {"checksum": checksum}
    shares = shares_of(draws).means() if len(draws) else None
    since = stated_history(draws.config).get("since") if draws and draws.explains_data else None
    statistic = typical_statistic(result, since, "report")
    pictures = [] if shares is None else _pictures(result, shares, statistic, processes)
    return derived.sealed(_page(draws, summary, pictures, shares, statistic).encode()), pictures


def write_report(result: Holder, folder: Location, processes: int = 1) -> Path:
    """Write folder/report.html, and each of its figures to folder/figures as SVG, PDF and PNG.

    Several `processes` need a main module that can be imported without running it.
    """
    folder, checksum = as_path(folder), result._draws.checksum()
    _check_folder(folder, checksum)
    clear_scratch(folder)
    page, pictures = _made(result, checksum, processes)
    files = {f"{p.stem}.{kind}": content for p in pictures for kind, content in p.files.items()}

    _check_folder(folder, checksum)  # drawing takes a while, and a new run may have been saved
    figures, ours = folder / FIGURES, derived.listed_figures(folder)
    for name in files:
        if name not in ours and os.path.lexists(figures / name):
            raise InputError(f"{figures / name} is not from a report. Move or rename it.")
    edited = sorted(name for name, digest in ours.items() if not digest)
    files = {name: content for name, content in files.items() if name not in edited}
    if files:  # the list comes first, so that a later run can remove whatever gets written
        derived.list_figures(folder, ours, files)
    for name, content in files.items():
        with atomic(figures / name) as temporary:
            temporary.write_bytes(content)
    with atomic(folder / REPORT) as temporary:
        temporary.write_bytes(page)
        for name in set(ours) - {*files, *edited}:
            (figures / name).unlink()
    if edited:
        warn(
            f"Edited figures stay in {figures} as they are, and may show earlier draws: "
            f"{quoted(edited)}. To have one drawn again, move it away."
        )
    return folder / REPORT


def _check_page(page: Path) -> None:
    check_writable(page.parent)
    if os.path.lexists(page) and not derived.is_unedited_report(page):
        why = "has been edited" if derived.is_report(page) else "was not written by jsvar"
        raise InputError(f"{page} {why}. Move or rename it.")


def _check_folder(folder: Path, checksum: str) -> None:
    check_writable(folder / FIGURES)
    _check_page(folder / REPORT)
    try:
        saved = json.loads((folder / SUMMARY).read_bytes())["checksum"]
    except (OSError, ValueError, TypeError, KeyError):
        return
    if saved != checksum:
        raise InputError(f"{folder} holds another run. Write this report to its own run's folder.")


def _parameter_charts(result: Holder) -> list[Planned]:
    """Any search comes now, before a process is started to draw."""
    from jsvar.results.display.figures.parameters import parameter_chart

    draws, without = result._draws, None
    if not draws.equations:
        try:
            without = without_soft_lines(result, "report")
        except InputError as error:
            warn(f"The report can't show the posterior without the soft lines. {error}")
    names = varying(values_of(draws, False, "report"))
    groups = [names[first : first + PARAMETERS] for first in range(0, len(names), PARAMETERS)]
    return [
        (
            "parameters",
            "Priors and posteriors",
            "parameters" + f"-{i}" * (len(groups) > 1),
            partial(parameter_chart, draws, own, without),
        )
        for i, own in enumerate(groups, 1)
    ]


def _pictures(result: Holder, shares: np.ndarray, statistic: str, processes: int) -> list[Picture]:
    from jsvar.results.display.figures.bands import exogenous_chart, response_chart
    from jsvar.results.display.figures.stacks import history_chart, share_chart
    from jsvar.results.display.figures.states import filled_chart, scale_chart, trace_chart
    from jsvar.results.display.figures.volatility import volatility_chart
    from jsvar.results.display.rendering import render

    draws = result._draws
    names, named = draws.variables, len(draws.shocks)
    groups = [slice(first, first + PANELS) for first in range(0, len(names), PANELS)]
    pages = [(f"-{i}" if len(groups) > 1 else "", rows) for i, rows in enumerate(groups, 1)]
    plan = _parameter_charts(result) if has_parameters(draws) else []
    chart: Callable[[], Chart]
    causes: list[tuple[str, str, Sequence[str], Callable[..., Chart]]] = [
        ("responses", "irf", draws.shocks, response_chart),
        ("exogenous", "exogenous", own_regressors(draws), exogenous_chart),
    ]
    for section, prefix, listed, maker in causes:
        for (number, cause), (suffix, rows) in itertools.product(enumerate(listed, 1), pages):
            stem = slug(prefix, number, cause)
            chart = partial(maker, draws, cause, names[rows], joint=JOINT)
            plan.append((section, f"Responses to {cause}", stem + suffix, chart))
    for suffix, rows in pages:
        chart = partial(share_chart, draws, names[rows], shares[:, rows])
        plan.append(("fevd", "Variance decomposition", "fevd" + suffix, chart))
    options = stated_history(draws.config)
    chosen = [names[i] for i in choose(options.pop("variables", None), names, "variable", "report")]
    for suffix, rows in pages if draws.explains_data else []:
        chart = partial(history_chart, draws, chosen[rows], statistic=statistic, **options)
        plan += [("history", "Historical decomposition", "history" + suffix, chart)] * bool(
            chosen[rows]
        )
    if found := round_of(draws):
        plan += rounds.charts(draws, found)
    if draws.explains_data:
        chart = partial(volatility_chart, draws)
        plan.append(("volatility", "Size of the residuals", "volatility", chart))
    if draws.sample is not None and draws.sample.random_scale:
        plan.append(("scale", "Volatility", "scale", partial(scale_chart, draws)))
    gappy = states.with_gaps(draws) if draws.explains_data else []
    for number, first in enumerate(range(0, len(gappy), FILLED), 1):
        chart = partial(filled_chart, draws, gappy[first : first + FILLED])
        plan.append(
            ("filled", "Filled series", "filled" + f"-{number}" * (len(gappy) > FILLED), chart)
        )
    if states.sampled(draws):
        plan.append(
            ("traces", "Traces of the hyperparameters", "traces", partial(trace_chart, draws))
        )
    # The history takes longest to compute and to draw, so at the end it would keep all waiting.
    order = sorted(range(len(plan)), key=lambda place: plan[place][0] != "history")
    charts, kept = itertools.tee(plan[place][-1]() for place in order)
    files = render(charts, len(names) * (named + 2), min(processes, len(plan)))
    made = dict(zip(order, zip(files, kept, strict=True), strict=True))
    return [Picture(*entry[:3], *made[place]) for place, entry in enumerate(plan)]


def filled_in(template: str, **values: object) -> str:
    """One of this package's pages. All values are escaped."""
    import jinja2

    folder = resources.files(__package__)
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: folder.joinpath(name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if hasattr(value, "__html__") else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template(template).render(version=__version__, **values)


def _page(
    draws: Draws,
    summary: Section,
    pictures: list[Picture],
    shares: np.ndarray | None,
    statistic: str,
) -> str:
    scheme = build_scheme(draws.restrictions, draws.variables, draws.sample, unrestricted=True)
    facts = text.run_facts(draws, summary)
    setup = [fact for fact in facts if fact[0] in ("Method", "Devices", "Seconds")]
    stamps = {key.capitalize(): summary.get(key) for key in ("rotation", "versions", "checksum")}
    made = (draws.config.get("data") or {}).get("variables")
    made = made if isinstance(made, Mapping) else {}
    variables = [v if made.get(v, v) == v else f"{v} = {made[v]}" for v in draws.variables]
    history, found = stated_history(draws.config), round_of(draws)
    asked = history.get("variables"), history.get("since"), statistic
    return filled_in(
        "report.html",
        checksum=summary["checksum"],
        draws=draws,
        headline=text.headline(draws),
        variables=variables,
        method=summary.get("method"),
        response_prior=draws.config.get("sampler", {}).get("response_prior"),
        notices=text.notices(draws, summary),
        model=text.model_facts(draws, summary),
        findings=[] if shares is None else _findings(draws, pictures, shares),
        diagnostics=[fact for fact in facts if fact not in setup],
        setup=setup + [(label, _in_words(value)) for label, value in stamps.items() if value],
        signs=[(name, cells) for name, *cells in sign_table(scheme).itertuples()],
        parameters=text.parameter_rows(draws) if draws and has_parameters(draws) else [],
        parameter_columns=text.parameter_columns(draws),
        impact_title=text.impact_title(draws),
        units=units_in_words(draws),
        regressors=own_regressors(draws),
        impact=text.impact_rows(draws) if draws else [],
        shares=None if shares is None else _share_table(draws, shares),
        pictures=pictures,
        sections={picture.section for picture in pictures},
        hyperparameters=_hyperparameter_rows(draws) if draws else [],
        statistic=statistic,
        history=history,
        assumed=draws.config.get("forecast", {}).get("exogenous", {}),
        cases=rounds.sections(draws, found) if found else [],
        explosions=on_explosion(draws, *asked) if draws and draws.explains_data else [],
        config=json.dumps(draws.config, indent=2, ensure_ascii=False).split("\n"),
    )


def _findings(draws: Draws, pictures: list[Picture], shares: np.ndarray) -> list[Finding]:
    """They are read off the 68% bands of the page's own figures."""
    charts = [cast("ResponseChart", p.chart) for p in pictures if p.section == "responses"]
    if not charts:
        return []
    pages, outer = len(charts) // len(draws.shocks), charts[0].widths.index(0.68)
    edges = np.concatenate([chart.own[[outer, -1 - outer], :, :, 0] for chart in charts], axis=2)
    band = edges.reshape(2, -1, len(draws.shocks), len(draws.variables)).swapaxes(2, 3)
    labels = [label for chart in charts[:pages] for label in chart.variables]
    return findings(draws, labels, band, shares[-1])


def _share_table(draws: Draws, shares: np.ndarray) -> Section:
    """Mean shares at the last horizon, in percent."""
    cells = [[f"{100 * share:.1f}" for share in row] for row in shares[-1]]
    return {"columns": draws.parts, "rows": list(zip(draws.variables, cells, strict=True))}


def _hyperparameter_rows(draws: Draws) -> list[tuple[str, list[str]]]:
    return [
        (name, [f"{value:.4g}" for value in np.quantile(values, [0.5, 0.05, 0.95])])
        for name, values in states.sampled(draws).items()
    ]


def _in_words(value: object) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{key} {_in_words(item)}" for key, item in value.items())
    return ", ".join(map(_in_words, value)) if isinstance(value, list) else str(value)
