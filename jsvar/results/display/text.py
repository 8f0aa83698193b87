"""A result in words and short tables, for a terminal, a notebook and the report."""

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from jsvar.posteriors.posterior import describe_fit
from jsvar.results.analysis.parameters import values_of
from jsvar.results.draws import Draws
from jsvar.results.units import AS_RUN, Cumulate, Scale, summed_among, with_defaults
from jsvar.support.jsonable import Section
from jsvar.support.wording import (
    counted,
    describe_first_stage,
    devices_named,
    printable,
    text_width,
)

WIDTH = 100
NO_DRAWS = "No draws: the run stopped before it found one."

Facts = list[tuple[str, str]]
Rows = list[tuple[str, list[str]]]  # of a table: a name, and its cells


def headline(draws: Draws) -> str:
    sizes = {"variable": len(draws.variables), "lag": draws.lags, "named shock": len(draws.shocks)}
    return "Structural VAR: " + ", ".join(counted(size, noun) for noun, size in sizes.items())


def model_facts(draws: Draws, summary: Section) -> Facts:
    facts = []
    if (sample := draws.sample) is not None:
        dates = sample.series.index[draws.lags :]
        span = f"{dates[0]} to {dates[-1]}"
        text = span if isinstance(dates, pd.PeriodIndex) else f"rows {span}"
        text += f", {counted(int(sample.used.sum()), 'observation')} after the initial lags"
        if left_out := len(dates) - int(sample.used.sum()):
            text += f", {left_out:,} more left out"
        facts.append(("Sample", text))
    if draws.exogenous:
        facts.append(("Exogenous", ", ".join(draws.exogenous)))
    for name, stage in (summary.get("instruments") or {}).items():
        facts.append(("Instrument", describe_first_stage(name, stage)))
    facts += describe_fit(draws.config.get("model") or {}, summary, sample)
    if (evidence := summary.get("log_marginal_likelihood")) is not None:
        error = summary.get("log_marginal_likelihood_se")
        text = f"{evidence:.2f}" + ("" if error is None else f" (s.e. {error:.3f})")
        facts.append(("Log marginal likelihood", text))
    return facts


def _describe_chain(chain: Section | None) -> str:
    if not chain:
        return ""
    text = f"{chain['chains']}, with {chain['sweeps']:,} sweeps in all"
    if chain["r_hat"] is None:
        return text
    return (
        f"{text}; largest R-hat {chain['r_hat']:.3f}, smallest effective size {chain['ess']:,.0f}"
    )


def run_facts(draws: Draws, summary: Section) -> Facts:
    def phrase(separator: str, **templates: str) -> str:
        known = {key: text for key, text in templates.items() if summary.get(key) is not None}
        return separator.join(text.format(summary[key]) for key, text in known.items())

    found = f"{len(draws):,}" + phrase("", ess=", effective sample size {:,.0f}")
    if summary.get("complete") is False:
        found += "; STOPPED before the target"
    explosive = phrase("", explosive_share="{:.1%}")
    if explosive and (examined := summary["explosive_examined"]) < len(draws):
        explosive += f" of {examined:,} evenly spaced draws"
    elif not explosive and len(draws):
        explosive = "not counted in a model this large"
    seconds = {key: value for key, value in (summary.get("seconds") or {}).items() if value}
    used = summary.get("devices")
    stable = (draws.config.get("model") or {}).get("stable")
    facts = {
        "Method": phrase(", ", method="{}", seed="seed {}"),
        "Conditional rotation": phrase(
            "; ",
            nonempty_share="{:.1%} of the reduced forms admit it"
            + " and are stable" * bool(stable),
            inner_ess="inner ess {:.0f}",
        ),
        "Markov chains": _describe_chain(summary.get("chain")),
        "Draws": found,
        "Candidates": phrase(", ", candidates="{:,}", admissible="{:,} admissible"),
        f"log10 P(restrictions{', stable' * bool(stable)})": phrase(
            " ", log10_probability="{:.3f}", log10_probability_se="(s.e. {:.3f})"
        ),
        "Tail index of weights": phrase("", tail_index="{:.2f}"),
        "Explosive draws": explosive,
        "Devices": devices_named(used) if isinstance(used, Mapping) else "",
        "Seconds": ", ".join(f"{key} {value:,.1f}" for key, value in seconds.items()),
    }
    return [(label, text) for label, text in facts.items() if text]


def notices(draws: Draws, summary: Section) -> list[str]:
    warnings = [f"Warning: {warning}" for warning in summary.get("warnings") or []]
    return warnings if len(draws) else [NO_DRAWS, *warnings]


def variable_titles(
    draws: Draws, variables: Sequence[str], cumulate: Cumulate = AS_RUN
) -> list[str]:
    summed = summed_among(draws, variables, cumulate)
    return [draws.label(name) + " (cumulated)" * (name in summed) for name in variables]


def shock_titles(draws: Draws, shocks: Sequence[str], scale: Scale = None) -> list[str]:
    scales = with_defaults(draws, scale=scale)[1].items()
    sizes = {shock: f" ({draws.label(name)} {size:+g})" for shock, (name, size) in scales}
    return [draws.label(shock, "shock") + sizes.get(shock, "") for shock in shocks]


def overlay_title(
    name: str, draws: Draws, other: Draws, variables: Sequence[str], cumulate: Cumulate
) -> str:
    """One model may hold in levels what the other holds in growth rates."""
    common = [each for each in variables if each in draws.variables and each in other.variables]
    ours, theirs = (summed_among(each, common, cumulate) for each in (draws, other))
    return name + "".join(
        f" ({draws.label(variable)} {'not ' * (variable in ours)}cumulated)"
        for variable in common
        if (variable in ours) != (variable in theirs)
    )


def impact_title(draws: Draws) -> str:
    size = " to shocks of one s.d." if with_defaults(draws)[1] else ""
    if draws.sample is not None and draws.sample.random_scale:
        size = " to a shock of normal times"
    return f"Median responses{size} on impact (* if the 68% band excludes zero)"


def impact_cells(draws: Draws) -> list[list[str]]:
    """Variables down, shocks across, each row with three digits of its residual s.d."""
    named = draws.impact[:, :, : len(draws.shocks)]
    low, median, high = np.quantile(named, [0.16, 0.5, 0.84], axis=0)
    units = np.median(np.sqrt(np.einsum("dij,dij->di", draws.impact, draws.impact)), axis=0)
    rows = []
    for i, unit in enumerate(units):
        digits = max(0, 2 - int(np.floor(np.log10(unit))))
        style = f"z.{digits}f" if 1e-5 < unit < 1e8 else "z.2e"
        clear = (low[i] > 1e-9 * unit) | (high[i] < -1e-9 * unit)
        rows.append([f"{x:{style}}{'*' * int(c)}" for x, c in zip(median[i], clear, strict=True)])
    return rows


def parameter_columns(draws: Draws) -> list[str]:
    own = ["16%", "median", "84%"]
    prior = [f"prior {each}" for each in own] * bool(draws.equations or draws.prior_only)
    return prior if draws.prior_only else prior + own


def parameter_rows(draws: Draws) -> Rows:
    """The 68% band and the median of each, after those of any prior."""
    frames = [None if draws.prior_only else draws.prior, values_of(draws, False, "report")]
    found = pd.concat([each.quantile([0.16, 0.5, 0.84]) for each in frames if each is not None])
    return [(str(name), [f"{x:z#.3g}".rstrip(".") for x in own]) for name, own in found.items()]


def impact_rows(draws: Draws) -> Rows:
    return list(zip(draws.variables, impact_cells(draws), strict=True))


def _tables(draws: Draws) -> Iterator[tuple[str, Sequence[str], Rows]]:
    """Those of a printed result: each one's title, columns and rows."""
    if not len(draws):
        return
    if draws.equations:
        yield "Parameters of the equations", parameter_columns(draws), parameter_rows(draws)
    yield impact_title(draws), draws.shocks, impact_rows(draws)


def as_text(draws: Draws, summary: Section) -> str:
    facts = model_facts(draws, summary) + run_facts(draws, summary)
    margin = max(len(label) for label, _ in facts) + 2
    lines = [headline(draws), ""]
    lines += [_wrapped(text, label.ljust(margin), " " * margin) for label, text in facts]
    for title, columns, rows in _tables(draws):
        lines += ["", title, *_table_lines(columns, rows)]
    for notice in notices(draws, summary):
        lines += ["", *(_wrapped(line, "", "  ") for line in notice.splitlines())]
    return "\n".join(lines)


def _wrapped(text: str, first: str, rest: str) -> str:
    return textwrap.fill(printable(text), WIDTH, initial_indent=first, subsequent_indent=rest)


def _table_lines(columns: Sequence[str], rows: Rows) -> list[str]:
    """The table, continued below itself where its columns don't fit one line."""
    names = ["", *(printable(name) for name, _ in rows)]
    margin = max(map(text_width, names))
    stub = [name + " " * (margin - text_width(name)) for name in names]
    parts = [stub]
    for title, *cells in zip(columns, *(cells for _, cells in rows), strict=True):
        column = [printable(title) + " ", *(c if c.endswith("*") else c + " " for c in cells)]
        width = max(map(text_width, column)) + 1
        if parts[-1] is not stub and text_width(parts[-1][0]) + width > WIDTH:
            parts.append(stub)
        padded = [" " * (width - text_width(cell)) + cell for cell in column]
        parts[-1] = [line + cell for line, cell in zip(parts[-1], padded, strict=True)]
    return [line.rstrip() for part in parts for line in ["", *part]][1:]


def as_html(draws: Draws, summary: Section) -> str:
    def tag(name: str, text: str, style: str = "") -> str:
        return f'<{name} style="{style}">{html.escape(printable(text))}</{name}>'

    left = "text-align:left"
    facts = model_facts(draws, summary) + run_facts(draws, summary)
    rows = [f"<tr>{tag('th', label, left)}{tag('td', text, left)}</tr>" for label, text in facts]
    parts = [f"<p>{tag('strong', headline(draws))}</p><table>", *rows, "</table>"]
    for title, columns, body in _tables(draws):
        parts += [tag("p", title), "<table><tr><th></th>"]
        parts += [*(tag("th", column) for column in columns), "</tr>"]
        for name, cells in body:
            parts += ["<tr>", tag("th", name, left), *(tag("td", cell) for cell in cells), "</tr>"]
        parts.append("</table>")
    parts += [tag("p", line) for text in notices(draws, summary) for line in text.splitlines()]
    # The classes keep a notebook from reading $...$ in a name as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
