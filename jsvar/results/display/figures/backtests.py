"""A backtest's errors and coverage, by step."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from matplotlib.artist import Artist
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import COLOURS, INK, page

_LINE: Style = {"linewidth": 1.2, "markersize": 2.6, "clip_on": False}
ERRORS: Style = _LINE | {"color": INK, "marker": "o"}
COVERAGE: dict[float, Style] = {
    0.68: _LINE | {"color": COLOURS[0], "marker": "s"},
    0.9: _LINE | {"color": COLOURS[4], "marker": "^"},
}
AIM: Style = {"linewidth": 0.6, "linestyle": (0, (4, 1.5))}
_HEADERS = ["RMSE over an autoregression's", "Outcomes within the bands"]


class BacktestChart(NamedTuple):
    """Two panels for each variable."""

    variables: list[str]
    figures: Float[np.ndarray, "variable step 3"]  # the RMSE ratio, and the two coverages
    dates: str  # that were forecast

    def draw(self) -> Figure:
        legend: list[tuple[Artist, str]] = [(Line2D([], [], **ERRORS), "below 1, the model wins")]
        legend += [
            (Line2D([], [], **style), f"{band:.0%} band") for band, style in COVERAGE.items()
        ]
        pairs = 1 if len(self.variables) < 7 else 2
        figure, panels = page(
            [name for name in self.variables for _ in _HEADERS],
            2 * pairs,
            heading=f"Backtest of {self.dates}",
            legend=legend,
            x_label="step",
            headers=_HEADERS * pairs,
            aspect=0.4 * pairs,
        )
        x = np.arange(1, self.figures.shape[1] + 1)
        for own, errors, coverage in zip(self.figures, panels[::2], panels[1::2], strict=True):
            errors.axhline(1, color=INK, **AIM)
            errors.plot(x, own[:, 0], **ERRORS)
            low, high = errors.get_ylim()
            errors.set(xlim=(0.5, x[-1] + 0.5), ylim=(min(low, 0.8), max(high, 1.2)))
            for (band, style), shares in zip(COVERAGE.items(), own.T[1:], strict=True):
                coverage.axhline(band, color=style["color"], **AIM)
                coverage.plot(x, shares, **style)
            lowest = np.nan_to_num(own[:, 1], nan=1).min()
            coverage.set(xlim=errors.get_xlim(), ylim=(max(min(lowest - 0.05, 0.4), 0), 1))
            coverage.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return figure
