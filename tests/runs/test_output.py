"""`cumulate` and `scale` under [output]."""

import pandas as pd
import pytest

import jsvar
from tests.samplers import support

UNITS = 'cumulate = ["gdp"]\nscale = { demand = ["tbill", 0.25] }\n'
OPTIONS = {"cumulate": ["gdp"], "scale": {"demand": ("tbill", 0.25)}}

pytestmark = pytest.mark.filterwarnings("ignore:.*near zero")


def test_the_files_the_figures_and_the_report_take_the_units(config, command, tmp_path):
    plain = jsvar.run(config, out := tmp_path / "out", draws=200)
    config.write_text(config.read_text() + UNITS)
    result = jsvar.run(config, out, draws=200)  # the same run, whose files are written again
    assert result.irf.equals(plain.irf) and result.summary["run"] == plain.summary["run"]
    assert any("near zero" in text for text in result.summary["warnings"])
    assert command("report", out)[0] == command("export", out)[0] == 0
    expected, loaded = plain.responses(**OPTIONS), jsvar.load(out)
    for table in (
        loaded.responses(),
        pd.read_csv(out / "irf.csv"),
        pd.read_excel(out / "results.xlsx", "responses", engine="calamine"),
    ):
        pd.testing.assert_frame_equal(table, expected, check_dtype=False)
    assert loaded.responses(cumulate=False, scale={}).equals(plain.responses())
    assert loaded.median_target().equals(plain.median_target())
    figure = (out / "figures/irf-2-demand.svg").read_text()
    assert "gdp (cumulated)" in figure and "(tbill +0.25)" in figure and "68% joint band" in figure
    assert "demand moves tbill by 0.25 on impact" in (out / "report.html").read_text()
    assert loaded.plot_irf().axes[0].get_title() == "gdp (cumulated)"
    assert jsvar.run(config, out, draws=200).summary["seconds"] == loaded.summary["seconds"]


def test_they_are_keywords_of_identify():
    posterior, shocks = support.external(2)[0], {"s": ["a > 0"]}
    options = {"cumulate": True, "scale": {"s": ("a", 2)}}
    with pytest.warns(UserWarning):  # of the few external draws
        plain, own = (
            jsvar.identify(posterior, shocks, draws=100, **each) for each in ({}, options)
        )
    assert own.responses().equals(plain.responses(**options))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('cumulate = ["gpd"]', 'cumulate: no variable "gpd"'),
        ("cumulate = 1", "no variable"),
        ("cumulate = { gdp = false }", "not a table"),
        ("scale = 0.25", 'in a config { monetary = ["tbill", 0.25] }'),
        ('scale = { demnd = ["tbill", 1] }', 'Did you mean "demand"'),
        ('scale = { supply = ["tbill", 1] }', 'doesn\'t move "tbill" on impact'),
    ],
)
def test_bad_units_are_refused_before_the_search(config, command, tmp_path, line, message):
    config.write_text(
        config.read_text().replace('"prices < 0"', '"prices < 0", "tbill = 0"') + line
    )
    for arguments in (["check", config], ["run", config, "--out", tmp_path / "out"]):
        status, _, printed = command(*arguments)
        assert status == 2 and message in printed and not (tmp_path / "out").exists()


@pytest.mark.parametrize("line", ["cumulate = true", 'scale = { demand = ["tbill", 1] }'])
def test_units_under_the_model_are_sent_to_the_output(config, command, line):
    config.write_text(config.read_text().replace("[model]", f"[model]\n{line}"))
    status, _, printed = command("check", config)
    assert status == 2 and "Move it to [output]" in printed
