"""The report's files show what Matplotlib itself would have saved."""

import io
import multiprocessing
import os
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from jsvar.results import write_report
from jsvar.results.analysis.fevd import shares_of
from jsvar.results.display import rendering
from jsvar.results.display.figures import page
from jsvar.results.display.figures.bands import response_chart
from jsvar.results.display.figures.stacks import ShareChart, history_chart
from tests.results.made_up import made_up

STYLE = {"xtick.top": True, "ytick.minor.visible": True, "savefig.bbox": "tight"}
STYLE["savefig.transparent"] = True
CHARTS = {
    "responses": lambda draws: response_chart(draws, "policy"),
    "joint": lambda draws: response_chart(draws, joint=0.68),
    "impact": lambda draws: response_chart(draws, "policy", horizon=0),
    "since": lambda draws: history_chart(draws, since="1998Q1"),
    "dates": lambda draws: history_chart(draws, "gdp", "1998", "1999"),
    "hatches": lambda _: ShareChart(
        ["a"], list("abcdefghij"), 10, range(10), np.full((3, 1, 10), 0.1)
    ),
    "shares": lambda d: ShareChart(d.variables, d.parts, 2, [0, 1, 2], shares_of(d).means()),
}


def placed_texts(svg):
    nodes = ElementTree.fromstring(svg).iter("{http://www.w3.org/2000/svg}text")
    found = sorted((n.text, n.get("style"), float(n.get("x")), float(n.get("y"))) for n in nodes)
    return [each[:2] for each in found], [each[2:] for each in found]


@pytest.mark.parametrize(("name", "style"), [*((name, {}) for name in CHARTS), ("dates", STYLE)])
def test_a_recording_has_the_figure_s_pixels_and_its_texts_in_their_places(result, name, style):
    chart, png, svg = CHARTS[name](result._draws), io.BytesIO(), io.BytesIO()
    with mpl.rc_context(style):
        [files] = rendering.render([chart], 1, 1)
    with mpl.rc_context(style | {"savefig.bbox": None}):
        figure = chart.draw()
        figure.savefig(svg, format="svg")
        figure.savefig(png, format="png", dpi=rendering.DPI)
    texts, places = zip(placed_texts(files["svg"]), placed_texts(svg.getvalue()), strict=True)
    assert texts[0] == texts[1]
    np.testing.assert_allclose(*places, rtol=0, atol=0.25)  # points
    assert files["pdf"].startswith(b"%PDF") and b"/Type3" not in files["pdf"]

    ours = Image.open(io.BytesIO(files["png"]))
    assert round(ours.info["dpi"][0]) == rendering.DPI
    differs = np.abs(np.asarray(ours, float) - np.asarray(Image.open(png))).max(axis=2) > 8
    figure.set_dpi(rendering.DPI)
    for axes in figure.axes:
        left, low, right, high = axes.bbox.padded(3).extents.astype(int)
        assert differs[::-1][low:high, left:right].mean() < 3e-3
    # Hinting moves the letters by a pixel or two, so the whole page is compared out of focus.
    inks = [
        ndimage.uniform_filter(np.asarray(image, float)[..., 3 if style else 0], 24)
        for image in (ours, Image.open(png))
    ]
    assert np.abs(inks[0] - inks[1]).max() < 45


def test_panels_take_the_place_of_axes_unless_they_would_look_different(result, monkeypatch):
    chart, made, real = CHARTS["responses"](result._draws), [], page.Panel
    monkeypatch.setattr(page, "Panel", lambda *given: made.append(real(*given)) or made[-1])
    with mpl.rc_context({"axes.ymargin": 0.3}):
        rendering.render([chart], 1, 1)
    rendering.render([chart._replace(own=np.where(chart.own > 0.5, np.inf, chart.own))], 1, 1)
    assert not made
    rendering.render([chart], 1, 1)
    assert len(made) == len(chart.variables)


def test_other_processes_give_the_same_bytes_and_pass_their_warnings_on():
    draws = made_up(shocks={"s": ["gdp > 0"], "\U0010fffd": ["rate > 0"]})._draws
    charts = [response_chart(draws, shock, "gdp") for shock in draws.shocks]
    found = []
    for processes in (1, 2):
        with pytest.warns(UserWarning, match="No installed font"):
            found.append(rendering.render(charts, 1000, processes))
    assert found[0] == found[1] and not multiprocessing.active_children()


class Fatal(ShareChart):
    def __reduce__(self):
        return os._exit, (1,)  # in the process that receives it


def test_a_figure_whose_process_dies_is_drawn_by_the_parent():
    chart = CHARTS["hatches"](None)
    assert rendering.render([Fatal(*chart)], 1000, 2) == rendering.render([chart], 1, 1)


def test_a_report_warns_once_of_all_missing_characters(tmp_path):
    result = made_up(shocks={"\U0010fffc": ["gdp > 0"], "\U0010fffd": ["rate > 0"]})
    with pytest.warns(UserWarning) as caught:
        write_report(result, tmp_path)
    (warning,) = caught
    assert "\U0010fffc \U0010fffd" in str(warning.message)
