import base64
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import pytest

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


def blank(chart):
    return dict.fromkeys(["svg", "pdf", "png"], b""), []


@pytest.fixture(scope="module")
def reported(odd, tmp_path_factory):
    folder = odd.save(tmp_path_factory.mktemp("report"))
    assert write_report(load(folder), folder) == folder / "report.html"
    return folder


def test_the_report_is_one_page_that_needs_nothing_else(reported):
    page = Page((reported / "report.html").read_text("utf-8"))
    sections = [attributes["id"] for tag, attributes in page.tags if tag == "h2"]
    assert sections == ["model", "restrictions", "diagnostics", "responses", "fevd", "history"]
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert all(link.startswith(("data:", "#")) for link in links)
    images = [base64.b64decode(a["src"].split(",")[1]) for tag, a in page.tags if tag == "img"]
    assert len(images) == 5 and (reported / "figures" / "history.svg").read_bytes() == images[-1]
    assert {"+", "-", "-123.46", "`=1+1` > 0"} < set(page.texts)


def test_names_stay_text_in_the_page_the_notebook_and_file_names(odd, reported):
    for html in ((reported / "report.html").read_text("utf-8"), odd._repr_html_()):
        page = Page(html)
        assert "script" not in {tag for tag, _ in page.tags} and "\x1b" not in html
        assert {*odd.irf["variable"].values, '@"供給", {{7*7}}\\x1b[31m'} < set(page.texts)
    stems = ["irf-1-_-a-b", "irf-2-供給-7-7-31m", "fevd", "history", "volatility"]
    files = {f"{stem}.{kind}" for stem in stems for kind in ("svg", "pdf", "png")}
    assert {path.name for path in (reported / "figures").glob("[!.]*")} == files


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
