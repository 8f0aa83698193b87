"""The baseline's bands, with a line for each variant."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from jsvar.results.analysis.variants import OTHER_UNITS, Cells, Runs, apart
from jsvar.results.display.figures.bands import ResponseChart, restricted_horizons, with_overlays
from jsvar.results.display.figures.page import band_edges, check_panels
from jsvar.results.display.text import overlay_title, shock_titles, variable_titles
from jsvar.results.units import with_defaults


def variant_chart(runs: Runs, cells: Cells, bands: Sequence[float]) -> ResponseChart:
    """A line is missing where its variant lacks the variable or the shock."""
    where, ((label, baseline), *others) = "plot_irf", runs.items()
    widths, levels = band_edges(bands, where)
    check_panels(len(cells.variables) * len(cells.shocks), where)
    restricted, scaled = (
        restricted_horizons(baseline),
        with_defaults(baseline, scale=cells.scale)[1],
    )
    units = dict(zip(baseline.variables, np.linalg.norm(baseline.impact[0], axis=1), strict=True))
    chart = ResponseChart(
        variables=variable_titles(baseline, cells.variables, cells.cumulate),
        shocks=shock_titles(baseline, cells.shocks, cells.scale),
        label=label,
        widths=widths,
        own=cells.quantiles(baseline, levels, where),
        others={},
        marks=[
            [h for h in restricted[shock, variable] if h <= cells.horizon]
            for variable in cells.variables
            for shock in cells.shocks
        ],
        units=[0 if scaled else units.get(name, 0) for name in cells.variables],
        note=" (prior)" * baseline.prior_only,
        edges=False,
    )
    overlays = {
        overlay_title(name, baseline, draws, cells.variables, cells.cumulate)
        + OTHER_UNITS * bool(apart(baseline, draws, cells).any()): (
            cells.quantiles(draws, levels, f'{where}, "{name}"'),
            draws.prior_only and not baseline.prior_only,
        )
        for name, draws in others
    }
    return with_overlays(chart, overlays)
