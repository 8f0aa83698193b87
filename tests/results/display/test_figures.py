import io
import itertools
from xml.etree import ElementTree

import matplotlib as mpl
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

from jsvar.support.errors import InputError
from tests.results.made_up import build_result, ingredients, made_up

pytestmark = pytest.mark.filterwarnings("ignore:No installed font")


def saved(figure, kind):
    stream = io.BytesIO()
    figure.savefig(stream, format=kind, dpi=40)
    return stream.getvalue()


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def dots(axes):
    return [x for line in axes.lines if line.get_marker() == "o" for x in line.get_xdata()]


def edges(band, x):
    vertices = band.get_paths()[0].vertices
    at = vertices[np.isclose(vertices[:, 0], x, rtol=0), 1]
    return at.min(), at.max()


def test_responses_show_the_median_the_bands_and_the_restricted_horizons(result):
    figure = result.plot_irf(shocks="policy", variables=["rate", "gdp"])
    rate, gdp = figure.axes
    assert (rate.get_title(), dots(rate), dots(gdp)) == ("rate", [0, 1, 2], [])
    irf = result.irf.sel(shock="policy", variable="gdp")
    np.testing.assert_allclose(gdp.lines[1].get_ydata(), irf.median("draw"))
    for band, levels in zip(gdp.collections, [(0.05, 0.95), (0.16, 0.84)], strict=True):
        np.testing.assert_allclose(edges(band, 3), np.quantile(irf[:, 3], levels))
    assert legend(figure) == ["median", "68% band", "90% band", "restricted horizon"]


def test_a_restriction_across_shocks_marks_both():
    result = made_up(shocks={"a": ["gdp > b.gdp at 2", "gdp > 0 at 30"], "b": ["gdp = 0"]})
    assert [dots(axes) for axes in result.plot_irf(variables="gdp").axes] == [[2], [0, 2]]


def test_overlaid_results_are_transformed_alike(result):
    other = made_up(seed=1, horizon=3)
    figure = result.plot_irf("supply", "gdp", cumulate=True, compare={"_flat": other}, label="mine")
    expected = other.responses(shocks="supply", variables="gdp", horizon=8, cumulate=True)
    np.testing.assert_allclose(figure.axes[0].lines[2].get_ydata(), expected["q50"])
    np.testing.assert_allclose(figure.axes[0].lines[3].get_ydata(), expected["q16"])
    assert figure.axes[0].get_title() == "gdp (cumulated)"
    assert {"mine: median", "_flat: median and 68% band"} < set(legend(figure))


def test_a_zero_on_impact_is_not_magnified():
    given = ingredients()
    given["impact"][:, 0, 0] *= 1e-17
    [axes] = build_result(**given).plot_irf("supply", "gdp", horizon=0).axes
    assert axes.get_ylim()[1] > 0.1 and np.ptp(axes.lines[1].get_xdata()) > 0


def test_variance_shares_stack_to_one(result):
    figure = result.plot_fevd()
    means = result.fevd(draws=True).sel(variable="cpi", horizon=0).mean("draw").values
    tops = [edges(part, -0.5)[1] for part in figure.axes[1].collections]
    np.testing.assert_allclose(tops[::-1], means.cumsum())
    assert legend(figure) == ["supply", "policy", "other shocks"]


def test_the_bars_of_the_history_add_up_to_its_line(result):
    [axes] = result.plot_history(variables="gdp", start="1995", end="1998Q2").axes
    parts = result.history(draws=True).sel(variable="gdp", date=slice("1995Q1", "1998Q2"))
    x, line = axes.lines[-1].get_data()
    assert (x[0], x[-1]) == (1995, 1998.25)
    np.testing.assert_allclose(line, parts[..., :3].sum("part").mean("draw"))
    np.testing.assert_allclose(sum(edges(axes.collections[0], 1995 - 0.125)), line[0])


def test_the_history_turns_to_medians_where_draws_explode():
    result = made_up(spread=0.2)
    figure = result.plot_history(variables="gdp")
    assert "medians" in figure.get_suptitle()
    total = result.history(draws=True).sel(variable="gdp")[..., :3].sum("part")
    np.testing.assert_allclose(figure.axes[0].lines[-1].get_ydata(), total.median("draw"))


def test_the_fan_starts_at_the_data_and_passes_through_its_conditions(result):
    options = {"conditions": {"rate": {2: 1, 4: 2}}, "variables": "rate"}
    [axes] = result.plot_forecast(6, past=4, **options).axes
    median, data = axes.lines[:2]
    assert len(data.get_xdata()) == 4 and median.get_ydata()[0] == data.get_ydata()[-1]
    np.testing.assert_allclose(median.get_ydata()[1:], result.forecast(6, **options)["q50"])
    assert dots(axes) == [2000.25, 2000.75]
    assert axes.get_xticklabels()[0].get_text() == "1999Q2"


def test_names_stay_text_in_every_format_and_matplotlib_is_left_alone(odd):
    with mpl.rc_context({"figure.autolayout": True}):
        before = dict(mpl.rcParams.copy())
        figure = odd.plot_fevd()
        texts = set(ElementTree.fromstring(saved(figure, "svg")).itertext())
        pdf = saved(figure, "pdf")
        assert figure._repr_png_().startswith(b"\x89PNG")
        assert dict(mpl.rcParams.copy()) == before and figure.get_layout_engine() is None
    assert {*odd.irf["variable"].values, "../_$a$ <b>", '@"供給", {{7*7}}\\x1b[31m'} < texts
    assert pdf.startswith(b"%PDF") and b"/Type3" not in pdf


def test_a_script_without_a_font_warns():
    with pytest.warns(UserWarning, match="No installed font has \U0010fffd"):
        made_up().plot_irf("supply", "gdp", label="\U0010fffd", compare={"b": made_up()})


def test_35_long_names_fit_a_page_and_do_not_collide():
    names = ["gdp", *(f"nonresidential_fixed_investment_{i}" for i in range(34))]
    shocks = {f"a shock with a long name {j}": ["gdp > 0"] for j in range(8)}
    result = made_up(variables=names, shocks=shocks, draws=4, lags=1)
    figure = result.plot_irf(shocks=list(shocks)[3])
    assert figure.get_figwidth() < 7.5 and len(figure.axes) == 35
    renderer = FigureCanvasAgg(figure).get_renderer()
    artists = [*figure.texts, *figure.legends, *figure.axes, *(a.title for a in figure.axes)]
    boxes = [artist.get_window_extent(renderer) for artist in artists]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert min(axes.title.get_size() for axes in figure.axes) >= 8
    lines = str(result).splitlines()
    assert max(map(len, lines)) <= 100 and all(shock in str(result) for shock in shocks)


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        ("plot_irf", {"shocks": "suply"}, 'Did you mean "supply"'),
        ("plot_irf", {"bands": [68]}, "between 0 and 1"),
        ("plot_irf", {"compare": ["x"]}, "compare names other results"),
        ("plot_history", {"start": "1990Q1"}, "after the initial lags"),
        ("plot_history", {"start": "1998", "end": "1995"}, "start comes after end"),
        ("plot_history", {"statistic": "mode"}, 'no statistic "mode"'),
    ],
)
def test_bad_options_are_named(result, method, options, message):
    with pytest.raises(InputError, match=message):
        getattr(result, method)(**options)


def test_an_overlay_that_lacks_a_shock_is_named(result, odd):
    with pytest.raises(InputError, match='compare, "odd": no shock "supply"'):
        result.plot_irf(compare={"odd": odd})


def test_a_history_since_a_date_leads_from_the_expected_path_to_the_data(result):
    options = {"variables": "cpi", "change": 4, "since": "1997Q1", "groups": {"p": "policy"}}
    figure = result.plot_history(statistic="mean", end="1998Q4", **options)
    expected, data = (line.get_ydata() for line in figure.axes[0].lines)
    parts = result.history(draws=True, **options).mean("draw")[:8, 0]
    np.testing.assert_allclose(data, parts.sum("part"))
    np.testing.assert_allclose(expected, parts[:, 3:].sum("part"))
    legend = [text.get_text() for text in figure.legends[0].get_texts()]
    assert legend == ["p", "supply", "other shocks", "data", "expected in 1996Q4"]
    first, usual = (each.legends[0].get_patches() for each in (figure, result.plot_history()))
    assert first[0].get_facecolor() == usual[1].get_facecolor()


@pytest.mark.filterwarnings("ignore:.*without bound")
def test_a_counterfactual_has_its_joint_band_and_the_usual_responses(result):
    options = {"variables": "gdp", "hold": {"rate": "policy"}, "joint": 0.9}
    [axes] = result.plot_irf(bands=[], **options).axes
    table, usual = result.responses(shocks="supply", **options), result.responses(variables="gdp")
    _, median, unheld, band = (line.get_ydata() for line in axes.lines)
    np.testing.assert_allclose(median, table["q50"])
    np.testing.assert_allclose(unheld, usual["q50"][:9])
    np.testing.assert_allclose(band, [*table["lower"], np.nan, *table["upper"]])


def test_each_overlaid_result_keeps_its_own_cumulation(result):
    given = ingredients(seed=1)
    growth = build_result(**given | {"config": given["config"] | {"output": {"cumulate": "gdp"}}})
    for one, other, note in ((growth, result, "not cumulated"), (result, growth, "cumulated")):
        figure = one.plot_irf("supply", "gdp", compare={"b": other})
        expected = other.responses(shocks="supply", variables="gdp")["q50"]
        np.testing.assert_allclose(figure.axes[0].lines[2].get_ydata(), expected)
        assert any(text.startswith(f"b (gdp {note})") for text in legend(figure))


def test_an_expected_path_says_that_it_knows_the_regressors():
    figure = made_up(exogenous=["oil"]).plot_history(since="1997Q1", groups={"x": "oil"})
    assert "given the regressors" in " ".join(legend(figure)[-1].split())


@pytest.mark.filterwarnings("ignore:.*without bound")
def test_bands_that_would_hide_a_counterfactual_are_cut_off_and_said_to_be():
    given = ingredients()
    given["impact"][:8, 2, 1] = 0.01
    result, options = build_result(**given), {"variables": "gdp", "hold": {"rate": "policy"}}
    table, figure = result.responses(shocks="supply", **options), result.plot_irf(**options)
    low, high = figure.axes[0].get_ylim()
    assert low < table["q50"].min() < table["q50"].max() < high
    assert high - low < (table["q95"].max() - table["q05"].min()) / 10
    assert "cut off" in " ".join(figure.get_suptitle().split())
