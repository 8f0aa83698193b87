"""The size of the residuals over time, beside the scale that the model gives them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from jsvar.data.sample import residual_sizes
from jsvar.results.display.figures.lettering import Style
from jsvar.results.display.figures.page import COLOURS, INK, label_dates, page, positions
from jsvar.results.draws import Draws

SIZES: Style = {"color": COLOURS[0], "linewidth": 0.8}
SCALE: Style = {"color": COLOURS[4], "linewidth": 1.2, "linestyle": (0, (4, 1.5))}
LEFT_OUT: Style = {"color": INK, "linestyle": "none", "marker": "x", "markersize": 3}
WIDE = 6  # a largest size beyond which the axis is logarithmic
_FILLINGS = 20  # draws


def logarithmic(axes: Axes, low: float, high: float) -> None:
    axes.set(yscale="log", ylim=(low, high))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


class VolatilityChart(NamedTuple):
    dates: pd.Index
    sizes: Float[np.ndarray, " date"]
    scale: Float[np.ndarray, " date"]
    used: Bool[np.ndarray, " date"]

    def draw(self) -> Figure:
        legend: list[tuple[Artist, str]] = [
            (Line2D([], [], **SIZES), "residuals"),
            (Line2D([], [], **SCALE), "the model's scale"),
        ]
        if not self.used.all():
            legend.append((Line2D([], [], **LEFT_OUT), "excluded"))
        title = "root mean square, over that of normal times"
        figure, [axes] = page(
            [title], 1, heading="Size of the residuals", legend=legend, aspect=0.45
        )
        x = positions(self.dates)
        axes.plot(x, self.sizes, **SIZES)
        axes.plot(x, self.scale, **SCALE)
        axes.plot(x[~self.used], self.sizes[~self.used], **LEFT_OUT)
        if (largest := self.sizes.max()) > WIDE:
            logarithmic(axes, max(0.8 * self.sizes.min(), 0.1), 1.3 * largest)
        else:
            axes.set_ylim(bottom=0)
        axes.set_xlim(x[0], x[-1])
        label_dates(axes, self.dates)
        return figure


def volatility_chart(draws: Draws) -> VolatilityChart:
    """At the draws' mean coefficients and covariance. Filled cells are taken draw by draw, since
    their mean is smoother than the series."""
    sample, later = draws.require_sample("report"), slice(draws.lags, None)
    factor = np.linalg.cholesky(draws.sigma.mean(axis=0))
    latent = draws.latent and draws.latent.mean()
    each, coefficients = [latent], draws.coefficients.mean(axis=0)
    if latent and draws.latent and draws.latent.filled is not None:
        some = draws.latent.filled[:: -(-len(draws) // _FILLINGS)]
        each = [latent._replace(filled=filled) for filled in some]
    found = [residual_sizes(sample, coefficients, factor, own) for own in each]
    sizes = np.sqrt(np.square(found).mean(axis=0))
    dates = sample.series.index[later]
    return VolatilityChart(dates, sizes[0], sizes[1], sample.used[later])
