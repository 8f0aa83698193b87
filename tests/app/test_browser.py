"""The page in Chromium, as a user works it."""

import contextlib
import os
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from tests.app.support import workbench

expect.set_options(timeout=60_000)
# What Bokeh has been given to paint: for each plot, its solid and its dashed medians.
PAINTED = """() => Bokeh.documents.map((each) => each.roots()[0].renderers).map(
  ([, dashed, solid]) => [solid, dashed].map((lines) => lines.data_source.data).map(
    ({ ys, line_width }) => ys.filter((_, k) => line_width[k] > 1)))"""


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("JSVAR_REQUIRE_CHROMIUM") else pytest.skip)("no Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def config(config):
    text = config.read_text().replace("3000", "300  # few").replace("[shocks]", "[shocks]  # two")
    config.write_text(text)
    return config


@contextlib.contextmanager
def opened(browser, given):
    """On leaving, nothing may have failed, or been asked of any other address."""
    faults = []
    with (
        workbench(given) as client,
        browser.new_context(viewport={"width": 1366, "height": 700}) as own,
    ):
        page, origin = own.new_page(), f"http://127.0.0.1:{client.port}/"
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        page.on(
            "console", lambda said: "Content Security" in said.text and faults.append(said.text)
        )
        page.on("request", lambda sent: sent.url.startswith(origin) or faults.append(sent.url))
        page.goto(client.address)
        expect(page.locator("#results")).to_have_attribute("aria-busy", "false")
        yield page
    assert faults == []


@pytest.fixture
def page(browser, config):
    with opened(browser, config) as page:
        yield page


def redrawn(page, act):
    """Waits for the final answer that follows."""
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")
    before = page.locator("#chart").get_attribute("data-answers")
    act()
    expect(page.locator("#chart")).not_to_have_attribute("data-answers", before)
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")
    expect(page.locator("#worth")).to_contain_text("Final")


def medians(page, dashed=False):
    """(variable, shock, horizon)."""
    return np.array([lines[dashed] for lines in page.evaluate(PAINTED)])


def enter(page, selector, text):
    page.locator(selector).fill(text)
    page.keyboard.press("Enter")


def downloaded(page, kind):
    with page.expect_download() as download:
        page.click(f"#download-{kind}")
    return download.value


def test_click_redraw_undo_save_and_the_command_gives_the_pages_numbers(page, config, command):
    original, first, cell = config.read_text(), medians(page), page.locator("#cell-2-0")
    page.evaluate(
        """() => new MutationObserver(() => (window.seen ??= []).push(worth.textContent))
        .observe(legend, { subtree: true, characterData: true })"""
    )
    redrawn(page, cell.click)
    expect(cell).to_have_text("+")
    assert medians(page)[2, 0, 0] > 0 > first[2, 0, 0] - medians(page)[2, 0, 0]
    np.testing.assert_array_equal(medians(page, dashed=True), first)
    seen = page.evaluate("seen")
    assert all(" ess " in each for each in seen) and seen[-1].endswith("of 300 draws")
    redrawn(page, cell.click)
    expect(cell).to_have_text("\u2212")
    assert medians(page)[2, 0, 0] < 0
    redrawn(page, cell.click)
    assert medians(page)[2, 0, 0] == 0
    redrawn(page, lambda: page.click("#undo"))
    expect(cell).to_have_text("\u2212")
    cell.click(button="right")
    redrawn(page, lambda: enter(page, "#horizons", "0-2"))
    assert (medians(page)[2, 0, :3] < 0).all() and config.read_text() == original

    page.click("#save")
    expect(page.locator("#saved")).to_have_text("Saved")
    lines = '"gdp > 0", "prices < 0", "tbill < 0 at 0..2"'
    assert config.read_text().replace(lines, '"gdp > 0", "prices < 0"') == original
    assert command("run", config, "--out", out := config.parent / "out")[0] == 0
    assert downloaded(page, "csv").path().read_bytes() == (out / "irf.csv").read_bytes()
    table = pd.read_csv(out / "irf.csv")
    expected = table["q50"].to_numpy().reshape(2, 3, 4).swapaxes(0, 1)
    np.testing.assert_allclose(medians(page), expected, rtol=1e-6)
    plot = page.locator(".host").nth(1)
    plot.hover(position={"x": plot.bounding_box()["width"] - 12, "y": 30})
    expect(page.locator("#values")).to_contain_text("prices to demand, horizon 3")
    shown = page.locator("#values td").first.inner_text().replace("\u2212", "-")
    assert float(shown) == pytest.approx(expected[1, 1, 3], rel=1e-3)
    assert downloaded(page, "png").path().read_bytes().startswith(b"\x89PNG")


def test_a_rough_answer_comes_first_and_never_passes_for_the_final_one(page, monkeypatch):
    monkeypatch.setattr("jsvar.app.workbench.PAINT_SECONDS", 300)  # the search waits after it
    page.click("#cell-2-0")
    expect(page.locator("#worth")).to_have_text(re.compile(r"Rough ess \d+ of 100 draws"))
    expect(page.locator("#download-csv")).to_be_disabled()
    page.click("#stop")
    assert re.fullmatch(r"responses-rough-ess-\d+\.csv", downloaded(page, "csv").suggested_filename)


def test_a_clash_is_marked_and_a_reload_loses_nothing(page):
    enter(page, "#shock-0-new", "prices > gdp")
    marked = page.locator("[aria-invalid]")
    expect(marked).to_have_count(3)
    ids = ["cell-0-0", "cell-1-0", "shock-0-line-0"]
    assert marked.evaluate_all("(all) => all.map((each) => each.id)") == ids
    expect(page.locator("#shock-0-fault-0")).to_contain_text("contradict each other")
    expect(page.locator("#worth")).to_contain_text("Out of date")
    expect(page.locator("#download-csv")).to_be_disabled()
    expect(page.locator(".notice.warning")).to_contain_text("order")

    page.click("#tab-history")
    page.fill("#shock-1-new", "half a li")
    page.reload()
    assert "token" not in page.url
    expect(marked).to_have_count(3)
    expect(page.locator("#shock-1-new")).to_have_value("half a li")
    expect(page.locator("#heading")).to_contain_text("Historical decomposition")
    page.keyboard.press("Escape")
    redrawn(page, lambda: page.click("#undo"))
    expect(marked).to_have_count(0)
    expect(page.locator("#saved")).to_have_text("Saved")


def test_slow_answers_lose_no_line_and_hide_no_refusal(page, config):
    for line in ("gdp < 0 at 3", "tbill < 4", "tbill < 5", "tbill < 6"):
        enter(page, "#shock-0-new", line)
        expect(page.locator(".line input").last).to_have_value(line)
    for glyph in ("\u2212", "0", "+"):  # never free, which would lose the later line
        page.click("#cell-0-0")
        expect(page.locator("#cell-0-0")).to_have_text(glyph)
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")
    held = []
    page.route("**/api/line", lambda route: held.append(route), times=1)
    page.fill("#shock-0-line-1", "")
    page.fill("#shock-0-line-2", "tbill < 5.5")
    while not held:
        page.wait_for_timeout(10)
    held[0].continue_()
    expect(page.locator(".box .line")).to_have_count(3)
    page.keyboard.press("Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    lines = ["gdp < 0 at 3", "tbill < 5.5", "tbill < 6"]
    assert tomllib.loads(config.read_text())["shocks"]["supply"][-3:] == lines
    page.click("#tab-model")
    page.fill("[id='model.shrinkage']", "0,2")
    page.click("#save")
    expect(page.locator("#toast")).to_contain_text("not a number")
    expect(page.locator("input:invalid")).to_have_value("0,2")


def test_a_click_counts_although_it_ends_the_typing_in_a_field(page):
    page.fill("#shock-0-name", "aggregate supply")
    page.click("#cell-2-0")
    expect(page.get_by_label("tbill to aggregate supply: positive")).to_be_visible()
    page.fill("#shock-0-new", "gdp > tbill")
    page.get_by_label("Remove demand").click(delay=300)
    expect(page.locator("#signs thead th")).to_have_text(["aggregate supply"])
    expect(page.locator("#shock-0-line-0")).to_have_value("gdp > tbill")


def test_saving_asks_if_the_file_has_changed(page, config):
    page.click("#cell-2-0")
    config.write_text(theirs := config.read_text() + "# theirs\n")
    page.click("#save")
    expect(page.locator("#conflict pre")).to_have_text("+# theirs")
    page.keyboard.press("Enter")  # the safe answer has the focus
    expect(page.locator("#conflict")).to_be_hidden()
    assert config.read_text() == theirs
    page.click("#save")
    page.click("#replace")
    expect(page.locator("#saved")).to_have_text("Saved")
    assert "gdp, tbill > 0" in config.read_text() and "theirs" not in config.read_text()


def test_by_keyboard_alone(page, config):
    def press(*keys):
        for key in keys:
            page.keyboard.press(key)

    press("Tab", *["Tab"] * 4)
    expect(page.locator("#add-shock")).to_be_focused()
    press("Enter")
    expect(page.locator("#cell-0-2")).to_be_focused()
    expect(page.locator(".notice.error")).to_contain_text("nothing restricts this shock")
    redrawn(
        page, lambda: press("-", "ArrowDown", "Space", "Space", "ArrowDown", "+", "h", "1", "Enter")
    )
    expect(page.locator("#cell-2-2")).to_be_focused()
    press("Delete", "Control+z", "Control+s")
    expect(page.locator("#saved")).to_have_text("Saved")
    assert tomllib.loads(config.read_text())["shocks"]["shock3"] == [
        "gdp < 0",
        "prices < 0",
        "tbill > 0 at 1",
    ]
    expect(page.locator("#results")).to_have_attribute("aria-busy", "false")
    page.focus("#download-pdf")
    press("Tab", "ArrowRight", "ArrowRight", "ArrowDown", "Shift+ArrowRight")
    expect(page.locator("#values")).to_contain_text("prices to demand, horizon 1")
    page.focus("#tab-responses")
    press("ArrowRight")
    expect(page.locator("#heading")).to_contain_text("Shares of forecast-error variance")


def test_the_data_the_model_scenarios_and_text_from_a_data_file(browser, config, monkeypatch):
    monkeypatch.chdir(config.parent)
    data = pd.read_csv("us_macro.csv", index_col=0)
    data[["realgdp", "tbilrate", "pop", "unemp"]].to_csv("mine.csv")
    with opened(browser, "mine.csv") as page:
        page.click("#tab-model")
        page.dblclick("#variable-2-remove", delay=150)
        expect(page.locator("#plots h3")).to_have_count(3)
        enter(page, "#variable-0-text", "100 * log(realgdp)")
        enter(page, "#variable-0-name", "gdp")
        enter(page, "[id='data.start']", "1984Q1")
        page.select_option("[id='model.prior']", "glp")
        expect(page.locator("#heading")).to_contain_text("1984Q1 to 2009Q3")
        expect(page.locator("#plots h3").first).to_have_text("gdp")

        page.click("#tab-forecasts")
        page.click("#add-scenario")
        enter(page, "#scenario-0-new", "tbilrate = 2 in 2010Q1")
        expect(page.locator("#heading")).to_contain_text("Scenario: scenario1")
        enter(page, "#scenario-0-name", "hike")
        expect(page.locator("#heading")).to_contain_text("Scenario: hike")
        expect(page.locator("#which-scenario")).to_have_value("hike")
        expect(page.locator("#legend")).to_contain_text("condition")

        page.click("#tab-text")
        text = page.locator("#text").input_value()
        page.fill("#text", text.replace("horizon = 20", "horizon = 6  # short"))
        page.keyboard.press("Control+s")
        expect(page.locator("#saved")).to_have_text("Saved")
    saved = tomllib.loads((config.parent / "mine.toml").read_text())
    assert saved["data"]["variables"] == {
        "gdp": "100 * log(realgdp)",
        "tbilrate": "tbilrate",
        "unemp": "unemp",
    }
    assert (saved["model"]["prior"], saved["output"]["horizon"]) == ("glp", 6)
    assert saved["shocks"] == {"shock1": ["gdp > 0"]}


HOSTILE = ['<img src=x onerror="alert(1)">', "</script>$$\\x$$ @y `z`", "=1+1", "__proto__", "7"]


def test_hostile_names_stay_text(browser, config):
    image, script, formula, proto, digit = HOSTILE
    made = tomllib.loads(config.read_text())
    made["data"]["variables"] = dict(
        zip(HOSTILE[:3], made["data"]["variables"].values(), strict=True)
    )
    made["shocks"] = {proto: [f"`{image}` > 0"], digit: [f"`{formula}` > 0"]}
    made["scenarios"] = {script: [f"`{formula}` = 1 in 2010Q1"]}
    (path := config.with_name("<b onclick=x>.toml")).write_text(tomli_w.dumps(made))
    with opened(browser, path) as page:
        expect(page.locator("#signs th")).to_have_text([proto, digit, *HOSTILE[:3]])
        redrawn(page, lambda: page.click("#cell-1-0"))
        redrawn(page, lambda: enter(page, "#shock-1-name", image))
        expect(page.locator("#columns span")).to_have_text([proto, image])
        page.locator(".host").nth(1).hover()
        expect(page.locator("#values")).to_contain_text(script)
        assert b"\n__proto__,'=1+1," in downloaded(page, "csv").path().read_bytes()
        figure = downloaded(page, "svg")
        assert (
            figure.suggested_filename == "responses.svg"
            and b"<img" not in figure.path().read_bytes()
        )
        for view, tab in {"shares": "shares", "forecasts": "forecasts", "data": "model"}.items():
            page.click(f"#tab-{tab}")
            expect(page.locator("#chart")).to_have_attribute("data-view", view)
            expect(page.locator("#plots h3")).to_have_text(HOSTILE[:3])
        enter(page, "#variable-0-text", image)
        expect(page.locator(".notice.error")).to_contain_text(image)
        expect(page.locator("body img, body script, [onerror], [onclick]")).to_have_count(0)
        page.click("#save")
        expect(page.locator("#saved")).to_have_text("Saved")
    assert list(tomllib.loads(path.read_text())["shocks"]) == [proto, image]
