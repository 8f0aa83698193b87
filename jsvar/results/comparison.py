"""The object that `compare` returns. Like a Result, it leaves the work to other modules."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from jsvar.results.analysis.answers import BANDS, QUANTILES
from jsvar.results.analysis.variants import (
    Horizons,
    Runs,
    cells_of,
    on_variants,
    read_horizons,
    table_of,
)
from jsvar.results.display import comparison, latex
from jsvar.results.display.report import write_page
from jsvar.results.draws import Names, choose
from jsvar.results.result import Result
from jsvar.results.units import AS_RUN, Cumulate, Scale
from jsvar.support.errors import InputError
from jsvar.support.files import Location, as_path, atomic, csv_bytes
from jsvar.support.jsonable import Section
from jsvar.support.wording import quoted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = TABLE, LATEX, PAGE = "comparison.csv", "comparison.tex", "comparison.html"


class Comparison:
    """A baseline and its variants, from `compare`. Printing it gives a line for each.

    Attributes:
        results: Each `Result` by its name, the baseline first.
        failed: The reason for each variant that has no result, by its name.

    Example:
        The methods' examples go on from this one.

        >>> import jsvar
        >>> config = {
        ...     "data": jsvar.simulate(0, variables=3).data,
        ...     "model": {"lags": 1, "prior": "flat"},
        ...     "shocks": {"demand": ["y1, y2 > 0"]},
        ...     "sampler": {"draws": 200},
        ...     "variants": {"two lags": {"model.lags": 2}},
        ... }
        >>> comparison = jsvar.compare(config)
        >>> list(comparison.results)
        ['baseline', 'two lags']
    """

    def __init__(self, results: Mapping[str, Result], failed: Mapping[str, str]) -> None:
        self.results, self.failed = dict(results), dict(failed)

    def _runs(self, variants: Names = None, where: str = "") -> Runs:
        """The baseline's draws, and then those of these variants."""
        names = list(self.results)
        for name in variants if isinstance(variants, list | tuple) else [variants]:
            if isinstance(name, str) and name in self.failed:
                raise InputError(f'{where}: variant "{name}" failed. {self.failed[name]}')
        chosen = [names[i] for i in choose(variants, names, "variant", where)]
        return {name: self.results[name]._draws for name in (names[0], *chosen)}

    def _summaries(self) -> dict[str, Section]:
        return {name: result.summary for name, result in self.results.items()}

    def table(
        self,
        *,
        shocks: Names = None,
        variables: Names = None,
        horizons: Horizons = None,
        variants: Names = None,
        quantiles: Sequence[float] = QUANTILES,
    ) -> pd.DataFrame:
        """Each result's `responses`, with how far its medians lie from the baseline's.

        Args:
            shocks: One name or a list, in the order wanted. By default, all that each result has.
            variables: One name or a list, in the order wanted. By default, all that each has.
            horizons: One or a list, such as [0, 4, 8]. By default, all that each has.
            variants: One name or a list, to follow the baseline. By default, all.
            quantiles: The levels of the table's quantiles: 0.05 gives the column `q05`.

        Returns:
            The column `variant`, those of `responses`, and `shift`: the median less the baseline's,
            over the baseline's s.d. It is NaN for a response that the baseline lacks.

        Example:
            >>> comparison.table(variables="y1", horizons=4)["variant"].tolist()
            ['baseline', 'two lags']
        """
        return table_of(self._runs(variants, "table"), shocks, variables, horizons, quantiles)

    def plot_irf(
        self,
        shocks: Names = None,
        variables: Names = None,
        *,
        variants: Names = None,
        horizon: int | None = None,
        cumulate: Cumulate = AS_RUN,
        scale: Scale = None,
        bands: Sequence[float] = BANDS,
    ) -> Figure:
        """A figure of the baseline's bands, with each variant's median as a line.

        A variant with `prior_only` gets a band too, if it is the only one that is shown.

        Args:
            shocks: One name or a list, in the order wanted. By default, the baseline's.
            variables: One name or a list, in the order wanted. By default, the baseline's.
            variants: One name or a list, in the order wanted. By default, all.
            horizon: The last one. By default, the baseline's.
            cumulate: True, or the variables to sum over horizons. By default, as in each result's
                [output].
            scale: Sizes shocks by a response on impact, as in {"policy": ("rate", 0.25)}. By
                default, as in each result's [output]; {} switches that off.
            bands: The probability that each of the baseline's bands holds.

        Example:
            >>> comparison.plot_irf("demand", horizon=12).savefig("robustness.pdf")
        """
        from jsvar.results.display.figures.variants import variant_chart

        runs = self._runs(variants, where := "plot_irf")
        last = next(iter(runs.values())).last_horizon(horizon, where)
        cells = cells_of(runs, shocks, variables, last, where, cumulate, scale)
        return variant_chart(runs, cells, bands).draw()

    def to_latex(
        self,
        path: Location | None = None,
        *,
        shocks: Names = None,
        variables: Names = None,
        horizons: Horizons = None,
        variants: Names = None,
    ) -> str:
        """A LaTeX table of medians and 68% bands, with a row for each result. It needs booktabs.

        It is one `tabular`, or several if it would outgrow a page.

        Args:
            path: A file to write it to. Only an earlier, unedited table is ever replaced.
            shocks: One name or a list, in the order wanted. By default, the baseline's.
            variables: One name or a list, in the order wanted. By default, the baseline's.
            horizons: One or a list. By default impact, one year, two years and the last.
            variants: One name or a list, in the order wanted. By default, all.

        Returns:
            Its text.

        Example:
            >>> comparison.to_latex(variables="y1", horizons=[0, 4]).splitlines()[1:3]
            ['\\\\begin{tabular}{lcc}', '\\\\toprule']
        """
        runs = self._runs(variants, where := "to_latex")
        usual = latex.usual_horizons(next(iter(runs.values())))
        wanted = read_horizons(usual if horizons is None else horizons, where)
        text = latex.tables(runs, cells_of(runs, shocks, variables, max(wanted), where), wanted)
        if path is not None:
            with atomic(path := as_path(path)) as temporary:
                if os.path.lexists(path) and not latex.is_unedited(path.read_bytes()):
                    raise InputError(f"{path} was edited, or not written by jsvar. Move it away.")
                temporary.write_bytes(text.encode())
        return text

    def report(self, path: Location) -> Path:
        """Write one HTML page: the findings that changed, the variants, and their figures.

        Args:
            path: A file whose name ends in .html, or a folder for comparison.html. Only an earlier,
                unedited page is ever replaced.

        Returns:
            The page's path. The page holds its own figures, so it can be sent as one file.

        Example:
            >>> comparison.report("robustness.html").name
            'robustness.html'
        """
        arguments = self._runs(), self._summaries(), warnings_of(self)
        return write_page(path, lambda: comparison.page_of(*arguments), PAGE)

    def __repr__(self) -> str:
        text = comparison.as_text(self._runs(), self._summaries(), self.table())
        return text + f"\n\nFailed: {quoted(self.failed)}" * bool(self.failed)


def on_failures(reasons: Mapping[str, str]) -> list[str]:
    return [f'Variant "{name}" failed, and is left out: {why}' for name, why in reasons.items()]


def warnings_of(found: Comparison) -> list[str]:
    """Each once. One that the baseline has too is told as the baseline's."""
    owners, first = defaultdict(list), next(iter(found.results))
    for name, result in found.results.items():
        for text in result.summary.get("warnings") or ():
            owners[text].append(name)
    own = [f"Under {quoted(names)}: " * (first not in names) + t for t, names in owners.items()]
    return [*on_failures(found.failed), *own, *on_variants(found._runs())]


def files_of(found: Comparison, processes: int) -> dict[str, bytes]:
    """Those of `jsvar compare`, by name."""
    runs, table = found._runs(), found.table()
    page = comparison.page_of(runs, found._summaries(), warnings_of(found), table, processes)
    return {TABLE: csv_bytes(table), LATEX: found.to_latex().encode(), PAGE: page}
