import base64
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

import jsvar
from jsvar.results import load, write_report
from jsvar.results.display import rendering, report
from jsvar.support.errors import InputError
from tests.results.made_up import SUMMARY, build_result, ingredients, made_up

pytestmark = pytest.mark.filterwarnings("ignore:No installed font")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def blank(chart, **_):
    return dict.fromkeys(["svg", "pdf", "png"], b""), []


@pytest.fixture(scope="module")
def reported(odd, tmp_path_factory):
    folder = odd.save(tmp_path_factory.mktemp("report"))
    assert write_report(load(folder), folder) == folder / "report.html"
    return folder


def test_the_report_is_one_page_that_needs_nothing_else(reported):
    page = Page((reported / "report.html").read_text("utf-8"))
    sections = [attributes["id"] for tag, attributes in page.tags if tag == "h2"]
    assert sections[:5] == ["model", "findings", "responses", "fevd", "history"]
    assert sections[5:] == ["restrictions", "diagnostics", "provenance"]
    assert [text for text in page.texts if text.strip()][-2] == "Checksum"
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith(("data:", "#")) for link in links)
    images = [base64.b64decode(a["src"].split(",")[1]) for tag, a in page.tags if tag == "img"]
    assert len(images) == 5 and (reported / "figures" / "history.svg").read_bytes() == images[-2]
    assert {"+", "-", "-123.46", "`=1+1` > 0"} < set(page.texts)


def test_names_stay_text_in_the_page_the_notebook_and_file_names(odd, reported):
    for html in ((reported / "report.html").read_text("utf-8"), odd._repr_html_()):
        page = Page(html)
        assert "script" not in {tag for tag, _ in page.tags} and "\x1b" not in html
        assert {*odd.irf["variable"].values, '@"供給", {{7*7}}\\x1b[31m'} < set(page.texts)
    stems = ["irf-1-_-a-b", "irf-2-供給-7-7-31m", "fevd", "history", "volatility"]
    files = {f"{stem}.{kind}" for stem in stems for kind in ("svg", "pdf", "png")}
    assert {path.name for path in (reported / "figures").glob("[!.]*")} == files


def findings_in(page):
    """For each shock, each row's label and its text."""
    part = page.partition('id="findings"')[2].partition("<h2")[0]
    return {
        shock: dict(re.findall(r"<dt>(.*?)</dt><dd>(.*?)</dd>", rows))
        for shock, rows in re.findall(r"<h3>(.*?)</h3>(.*?)</dl>", part, re.DOTALL)
    }


@pytest.mark.parametrize("panels", [40, 3])
def test_the_findings_keep_assumptions_apart_and_follow_the_bands(panels, tmp_path, monkeypatch):
    monkeypatch.setattr(rendering, "_files", blank)
    monkeypatch.setattr(report, "PANELS", panels)
    factor = np.array([[1, 0, 0, 0], [0, 1, 0, 0], [-1, 1, 1, 0], [0, 1, 0, 1.0]])
    factors, first = np.tile(factor, (400, 1, 1)), np.diag([0.5, -0.5, 0.5, 0.5])
    factors[:, 3, 0] = np.linspace(-1, 3, 400)  # positive in three draws of four
    coefficients = np.tile(np.vstack([np.zeros(4), first]), (400, 1, 1))
    posterior = jsvar.from_draws(factors @ factors.mT, coefficients, variables=list("abcd"))
    shocks = {"first": ["cholesky(a)"], "second": ["cholesky(b)"]}
    units = {"cumulate": ["c"], "scale": {"second": ("d", -1)}}
    with pytest.warns(UserWarning, match="ess is"):
        result = jsvar.identify(posterior, shocks, draws=1000, horizon=3, **units)
    found = findings_in(result.report(tmp_path / "page.html").read_text("utf-8"))

    shares = result.fevd().query("horizon == 3 and shock == 'first'").set_index("variable")["mean"]
    assert found["first"] == {
        "Assumed": "<code>cholesky(a)</code> ",
        "Found": "c (cumulated) lower at horizons 0–3",
        "Partly assumed": "a higher at horizons 0–3",
        "No clear sign": "d",
        "Held at zero": "b",
        "Largest mean shares of variance, at horizon 3": (
            f"100% for a; {shares['d']:.0%} for d; 33% for c"
        ),
    }
    assert found["second"]["Its scale"].startswith("It moves d by -1 on impact, which reverses")
    assert found["second"]["Partly assumed"] == (
        "b lower at horizons 0, 2 and higher at 1, 3; d lower at horizons 0–3"
    )


def test_the_findings_pass_off_no_prior_and_no_order_as_found(config, monkeypatch):
    monkeypatch.setattr(rendering, "_files", blank)
    changes = {"model.prior": "asymmetric", "shocks.supply": None, "sampler.draws": 200}
    result = jsvar.run(config, changes=changes | {"shocks.demand": ["cholesky(prices)"]})
    page = result.report(config.with_name("page.html")).read_text("utf-8")
    found = findings_in(page)["demand"]
    assert found["Found"].startswith("tbill") and "gdp" not in found["Found"]
    assert "gdp = 100 * log(realgdp)" in page and "Algorithm 1" not in page

    result._draws.config["sampler"]["response_prior"] = True
    result.summary["method"] = "cmy-unweighted"
    page = result.report(config.with_name("other.html")).read_text("utf-8")
    found = findings_in(page)["demand"]
    assert "Found" not in found and "a prior on the responses" in found["Assumed"]
    assert "is not saved" in page and "Algorithm 1" in page


def test_a_new_run_takes_the_old_report_with_it_but_not_the_users_files(
    odd, result, reported, tmp_path
):
    folder = shutil.copytree(reported, tmp_path / "out")
    (folder / "figures" / "irf-mine.png").touch()
    odd.save(folder, overwrite=True)
    assert (folder / "report.html").exists()  # it is the same run
    result.save(folder, overwrite=True)
    assert not (folder / "report.html").exists()
    assert [path.name for path in (folder / "figures").iterdir()] == ["irf-mine.png"]


def test_a_report_replaces_nothing_but_an_earlier_report(result, reported, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="holds another run"):
        write_report(result, reported)
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match="not written by jsvar"):
        write_report(result, tmp_path)
    (tmp_path / "figures").mkdir()
    mine = (tmp_path / "report.html").rename(tmp_path / "figures" / "fevd.png")
    monkeypatch.setattr(rendering, "_files", blank)
    with pytest.raises(InputError, match="fevd.png is not from a report"):
        write_report(result, tmp_path)
    assert mine.read_text() == "mine"


def test_a_report_says_what_it_cannot_show(reported, tmp_path, monkeypatch):
    shutil.copytree(reported / "figures", tmp_path / "figures")
    monkeypatch.setattr(rendering, "_files", blank)
    monkeypatch.setattr(report, "PANELS", 2)
    bare = build_result(**ingredients() | {"sample": None})
    assert "This needs the data" in write_report(bare, tmp_path).read_text("utf-8")
    stems = {path.stem for path in (tmp_path / "figures").glob("*.png")}
    assert stems == {f"{s}-{i}" for s in ("irf-1-supply", "irf-2-policy", "fevd") for i in (1, 2)}
    assert "No draws" in write_report(made_up(draws=0), tmp_path).read_text("utf-8")


def test_the_printed_result(result):
    text = str(result)
    assert repr(result) == text and len(text.splitlines()) < 20
    assert "1990Q3 to 1999Q4, 38 observations" in text and "-2.500 (s.e. 0.010)" in text
    medians = result.impact.sel(variable="rate").median("draw").values
    assert text.splitlines()[-1].split() == ["rate", *(f"{median:.2f}*" for median in medians)]


def test_a_stopped_run_prints_its_warnings_and_no_missing_figures():
    summary = dict.fromkeys(SUMMARY) | {"complete": False, "warnings": ["Two shocks\nare alike."]}
    text = str(build_result(**ingredients() | {"summary": summary, "config": {}}))
    assert "STOPPED" in text and "Warning: Two shocks\nare alike." in text and "None" not in text


def test_a_name_cannot_act_on_the_terminal(odd):
    assert "\x1b" not in str(odd) and "\\x1b[31m" in str(odd)


def test_saving_and_printing_do_not_import_matplotlib(tmp_path, pytestconfig):
    script = (
        "import sys; from tests.results.made_up import made_up; result = made_up(); "
        "result.save(sys.argv[1]); str(result); print('matplotlib' in sys.modules)"
    )
    command = [sys.executable, "-c", script, tmp_path]
    assert subprocess.check_output(command, cwd=pytestconfig.rootpath, text=True) == "False\n"
