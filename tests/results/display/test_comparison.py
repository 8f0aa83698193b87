"""A comparison's findings, figure, LaTeX table and page."""

import html
import re
import shutil
import subprocess

import numpy as np
import pytest
from matplotlib.colors import to_hex

import jsvar
from jsvar.results.analysis.variants import changes_in
from jsvar.results.display import latex
from tests.results.made_up import build_result

ODD = [
    r"\input{x} 50% & $a_1^2$ #~",
    "[1] <script>alert(1)</script>",
    "*a--b ``c'' \"d\" |",
    "=1+1",
    "λ ≤ Ω, é ß ą",
    "ВВП 供給 😀\x1b[31m",
]


def known(impacts, slope=0.9, seed=0, names="ab", shock="s", count=4000, **config):
    """Impacts that are normal around these with an s.d. of 1, and decay by the slope."""
    rng, n = np.random.default_rng(seed), len(impacts)
    impact = np.tile(np.eye(n), (count, 1, 1))
    impact[:, :, 0] = impacts + rng.standard_normal((count, n))
    slopes = np.vstack([np.zeros(n), np.diag(np.broadcast_to(slope, n))])
    return build_result(
        impact,
        np.tile(slopes, (count, 1, 1)),
        variables=list(names),
        shocks={shock: [f"a0(`{names[0]}`) > -1e9"]},
        lags=1,
        horizon=4,
        sample=None,
        config=config,
        summary={"ess": count},
    )


@pytest.fixture(scope="module")
def compared():
    return jsvar.compare(
        {
            "baseline": known([2, 1.02]),
            "chance": known([2, 0.98], seed=1),
            "opposite": known([-2, 1.02]),
            "weak": known([2, 0.5]),
            "turning": known([2, 1.02], slope=[-0.9, 0.9]),
            "fading": known([2, 1.02], slope=[0, 0.9]),
            "other": known([2, 3], names="ac"),
            "prior": known([0, 0], slope=3, model={"prior_only": True}),
        }
    )


def test_findings_change_sign_or_are_lost_and_chance_changes_none(compared):
    changes = changes_in(compared._runs(), dict.fromkeys(compared.results, 4000))
    assert [(c.variant, c.variable, c.kind, np.flatnonzero(c.lost).tolist()) for c in changes] == [
        ("opposite", "a", "sign", [0, 1, 2, 3, 4]),
        ("weak", "b", "whole", [0, 1, 2, 3, 4]),
        ("turning", "a", "sign", [1, 3]),
        ("fading", "a", "part", [1, 2, 3, 4]),
    ]
    assert compared.table(variables="b", horizons=0)["q16"][:2].prod() < 0  # "chance" did cross
    assert re.search(r"opposite +4,000 +1 +0 +0 +-[34]\.\d\d  a to s", str(compared))
    assert '"other" lacks the variable "b"; adds the variable "c".' in str(compared)
    back = jsvar.compare(
        {name: compared.results[name] for name in ("weak", "chance", "other")}
        | {"clear": known([2, 2])}
    )
    [gain] = changes_in(back._runs(), dict.fromkeys(back.results, 4000))
    assert (gain.variant, gain.variable, gain.kind) == ("clear", "b", "new")


def test_the_page_opens_with_what_changed_and_replaces_only_itself(compared, tmp_path):
    page = compared.report(tmp_path).read_text()
    headings = re.findall(r"<h[23][^>]*>(.*?)<", page)
    assert headings[:3] == [
        "Which findings changed sign or lost significance?",
        "Changed sign",
        "Lost significance altogether",
    ]
    cells = "<td>turning</td><td>higher at horizons 0–4</td>"
    assert cells + "<td>higher at horizons 0, 2, 4 and lower at 1, 3</td><td>1, 3</td>" in page
    assert page.count("<img") == 2 and "model.prior_only = true" in page
    (tmp_path / "comparison.html").write_text(page + "mine")
    with pytest.raises(jsvar.InputError, match="has been edited"):
        compared.report(tmp_path)


@pytest.mark.parametrize("output", [{}, {"scale": {"s": ["b", 0.25]}}])
def test_responses_in_other_units_get_no_shift_and_a_warning(output):
    scaled = known([9, 1], output={"scale": {"s": ["a", 0.25]}})
    with pytest.warns(UserWarning, match='Under "scaled".*"s" are in other units'):
        found = jsvar.compare({"baseline": known([9, 8], output=output), "scaled": scaled})
    assert found.table().groupby("variant")["shift"].count().to_dict() == {
        "baseline": 10,
        "scaled": 0,
    }
    assert found.plot_irf().legends[0].get_texts()[-1].get_text() == "scaled (other units)"
    lines = found.plot_irf(scale={"s": ("a", 2)}).axes[0].lines
    assert lines[1].get_ydata()[0] == lines[2].get_ydata()[0] == pytest.approx(2)


def test_the_figure_has_each_variant_s_median_where_it_has_one(compared):
    figure = compared.plot_irf(variables=["b", "c"], variants=["weak", "other"], cumulate="b")
    for axes, name in zip(figure.axes, "bc", strict=True):
        drawn = [line.get_ydata() for line in axes.lines[1:]]
        for values, variant in zip(drawn, ["baseline", "weak", "other"], strict=True):
            result, expected = compared.results[variant], np.full(5, np.nan)
            if name in result.variables:
                expected = result.responses(variables=name, cumulate=name == "b")["q50"]
            np.testing.assert_allclose(values, expected)


def test_a_prior_by_itself_gets_a_band_that_is_cut_off(compared):
    baseline, prior = (compared.results[name] for name in ("baseline", "prior"))
    for figure in compared.plot_irf(variants="prior"), baseline.plot_irf(compare={"prior": prior}):
        assert "prior: 68% band" in [text.get_text() for text in figure.legends[0].get_texts()]
        assert "the prior is cut off" in figure.get_suptitle() and figure.axes[0].get_ylim()[1] < 12
        edges = prior.responses(variables="a")[["q16", "q84"]].to_numpy().T
        np.testing.assert_allclose([line.get_ydata() for line in figure.axes[0].lines[3:5]], edges)


def test_twenty_lines_differ_and_those_that_leave_the_band_are_numbered():
    others = {f"v{k}": known([2 + 3 * (k == 17), 1], seed=k, count=200) for k in range(1, 21)}
    baseline = known([2, 1])
    for figure in (
        jsvar.compare({"b": baseline} | others).plot_irf(),
        baseline.plot_irf(compare=others),
    ):
        lines = figure.axes[0].lines[2:22]
        assert len({(to_hex(x.get_color()), str(x._unscaled_dash_pattern)) for x in lines}) == 20
        assert [[text.get_text() for text in axes.texts] for axes in figure.axes] == [["17"], []]
        figure.draw_without_rendering()
        box = figure.legends[0].get_window_extent()
        assert "20. v20" in [text.get_text() for text in figure.legends[0].get_texts()]
        assert box.x0 > 0 and box.y1 < min(axes.get_tightbbox().y0 for axes in figure.axes)


def test_the_latex_table_has_the_medians_and_bands(compared, tmp_path):
    text = compared.to_latex(
        tmp_path / "t.tex", variables="b", horizons=[0, 4], variants=["weak", "other"]
    )
    rows = compared.table(variables="b", horizons=[0, 4]).query("variant in ['baseline', 'weak']")
    expected = [
        value
        for _, own in rows.groupby("variant")
        for value in (*own["q50"], *own[["q16", "q84"]].values.ravel())
    ]
    np.testing.assert_allclose([*map(float, re.findall(r"\$(.*?)\$", text))], expected, atol=0.005)
    assert "other" not in text and text.count(r"\begin{tabular}") == 1
    assert compared.to_latex(tmp_path / "t.tex") == (tmp_path / "t.tex").read_text() != text
    (tmp_path / "t.tex").write_text(text + "% mine")
    with pytest.raises(jsvar.InputError, match="was edited"):
        compared.to_latex(tmp_path / "t.tex")


@pytest.fixture(scope="module")
def odd_names():
    results = {name: known([2, 1e7], names=ODD[:2], shock=ODD[5], count=60) for name in ODD}
    return jsvar.compare(results | {f"v{k}": results[ODD[0]] for k in range(20)})


@pytest.mark.filterwarnings("ignore:No installed font")
def test_names_stay_text(odd_names, tmp_path):
    jsvar.compare(dict([*odd_names.results.items()][:6]), tmp_path / "out")
    assert len([*tmp_path.rglob("draws.nc")]) == len([*tmp_path.glob("out/*/draws.nc")]) == 6
    page, table, text = (
        (tmp_path / f"out/comparison.{k}").read_text() for k in ("html", "csv", "tex")
    )
    assert "<script>" not in page and html.escape(ODD[1]) in page and "\x1b" not in page + text
    assert "\n'=1+1," in table and "\n=" not in table
    assert "\\input" not in text and "\n[" not in text and "\n*" not in text
    assert latex.escaped("a-b, c_1 5%") == r"a-b, c\_1 5\%"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "preamble"),
    [("pdflatex", ""), ("pdflatex", r"\usepackage[T1]{fontenc}"), ("lualatex", "")],
)
def test_the_table_compiles_and_fits_its_pages(odd_names, tmp_path, program, preamble):
    if not (shutil.which(program) and shutil.which("pdftotext")):
        pytest.skip(f"{program} and pdftotext aren't installed")
    letters = latex._GREEK + latex._ALWAYS + latex._ACCENTED + latex._ACCENTED.upper()
    odd_names.to_latex(tmp_path / "table.tex", horizons=range(6))
    (tmp_path / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs}}{preamble}\begin{{document}}"
        rf"\input{{table.tex}}\par {latex.escaped(' '.join(letters))}\end{{document}}"
    )
    line = [program, "-interaction=nonstopmode", "-no-shell-escape", "paper.tex"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0 and r"Overfull \vbox" not in done.stdout, done.stdout[-2000:]
    text = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=tmp_path, text=True)
    assert "50% & $a" in text and "[1] <script>alert(1)</script>" in text and "*a--b" in text
