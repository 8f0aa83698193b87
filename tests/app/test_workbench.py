"""The loop from an edit to its numbers, without a browser."""

import io
import threading

import numpy as np
import pandas as pd
import pytest

import jsvar
from jsvar.engine.workers import Workers
from tests.app.support import workbench

ROUND = """
[forecast]
steps = 4

[scenarios]
tight = ["tbill = baseline + 1 in 2010Q1 by demand"]
"""


@pytest.fixture
def config(config):
    config.write_text(config.read_text().replace("3000", "300") + ROUND)
    return config


@pytest.fixture
def client(config):
    with workbench(config) as client:
        client.settled()
        yield client


def test_every_view_has_the_numbers_of_the_saved_config(client, config, tmp_path):
    client.edit("sign", shock="supply", variable="tbill", sign="0", horizons="")
    client.edit("key", place="model.lags", text="1, 3")
    client.edit("key", place="forecast.change", text="4")  # which keeps the draws
    client.edit("save", replacing="")
    with pytest.warns(UserWarning) as caught:
        result = jsvar.run(config, tmp_path / "out")
    assert client.settled()["warnings"] == [str(each.message) for each in caught]

    def download(view, **query):
        return client.get("download", view=view, format="csv", **query)

    assert download("responses") == (tmp_path / "out" / "irf.csv").read_bytes()
    assert download("forecasts") == (tmp_path / "out" / "forecast.csv").read_bytes()
    for view, table in {"shares": result.fevd(), "history": result.history()}.items():
        np.testing.assert_allclose(pd.read_csv(io.BytesIO(download(view)))["q16"], table["q16"])
    data = pd.read_csv(io.BytesIO(download("data")), index_col="date")
    np.testing.assert_allclose(data, result.data)

    def same(layer, expected):
        np.testing.assert_allclose(layer.squeeze(), expected, rtol=1e-6, atol=1e-7)

    bands = np.quantile(result.irf, [0.16, 0.84], axis=0).transpose(0, 2, 3, 1)
    same(client.layers("responses")["68% band"], bands)
    same(client.layers("responses", shock="demand")["68% band"], bands[:, :, 1])
    shares = result.fevd(draws=True).mean("draw").sel(shock="demand")
    same(client.layers("shares")["demand"], shares.T)
    parts = result.history(draws=True).sel(part="supply")
    heading = client.get("chart", view="history")["heading"]
    centre = parts.mean("draw") if "means" in heading else parts.median("draw")
    same(client.layers("history")["supply"], centre.T)
    effect = result.forecast(scenario="tight", minus_baseline=True, draws=True).median("draw")
    same(client.layers("forecasts", scenario="tight", effect="yes")["median"], effect.T)
    for view, start in {"forecasts": b"%PDF", "data": b"<?xml"}.items():
        kind = "pdf" if start == b"%PDF" else "svg"
        assert client.get("download", view=view, format=kind).startswith(start)


def test_the_previous_responses_lie_behind_by_name_and_only_in_the_same_units(client):
    before = client.layers("responses")["median"]
    client.edit("move_up", name="tbill")
    np.testing.assert_array_equal(
        client.layers("responses")["previous median"], before[:, [0, 2, 1]]
    )
    client.replace("horizon = 3", 'horizon = 5\ncumulate = ["gdp"]')
    missing = np.isnan(client.layers("responses")["previous median"][0])
    assert missing[0].all() and missing[:, :, 4:].all() and not missing[1:, :, :4].any()
    client.edit("expression", name="prices", text="log(cpi)")
    missing = np.isnan(client.layers("responses")["previous median"][0]).all(axis=(1, 2))
    assert missing.tolist() == [False, False, True]


def test_a_newer_change_cancels_the_search_and_so_does_stop(client, monkeypatch):
    real, begun, go_on, calls = Workers.weigh, threading.Event(), threading.Event(), []

    def weigh(self, indices):
        """With seed 1, a search is held up, and would then need many more rounds."""
        if self.seed != 1:
            return real(self, indices)
        calls.append(begun.set())
        go_on.wait(60)
        return real(self, indices[:0])

    monkeypatch.setattr(Workers, "weigh", weigh)
    assert client.attempt("key", place="sampler.seed", text="1")[0] == 200 and begun.wait(60)
    assert not client.edit("stop")["current"] and client.get("state")["stopped"]
    assert client.request("GET", "/api/download?view=responses&format=csv")[0] == 400
    begun.clear()
    assert client.attempt("resume")[0] == 200 and begun.wait(60)
    assert client.edit("key", place="sampler.seed", text="2")["current"]  # while both are held up
    answer = client.get("chart", view="responses")
    go_on.set()
    client.edit("text", old=(text := client.get("state")["text"]), new=text + "# a comment\n")
    assert client.get("chart", view="responses") == answer and len(calls) == 2


def test_faults_stand_beside_their_lines_and_the_last_answer_is_not_current(client):
    state = client.edit("line", section="scenarios", name="tight", old="", new="tbil = 1 in 2010")
    faults = [line["fault"] for line in state["controls"]["scenarios"][0]["lines"]]
    assert faults[0] == "" and 'Did you mean "tbill"?' in faults[1] and not state["current"]
    client.edit("undo")
    state = client.edit("expression", name="gdp", text="log(realgpd)")
    assert "realgdp" in state["error"] and not state["dataCurrent"]
    assert state["controls"]["variables"] == ["gdp", "prices", "tbill"]
    state = client.replace("[model]", "[model")
    assert not state["isToml"] and "line 11" in state["error"]
    assert "not valid TOML" in client.attempt("add", kind="shock", name="")[1]


def test_text_from_an_older_version_is_refused(client):
    old = client.get("state")["text"]
    client.edit("key", place="sampler.seed", text="3")
    assert "another window" in client.attempt("text", old=old, new=old + "# late")[1]


def test_it_follows_the_data_file_and_tells_of_a_changed_config(client, config):
    before, data = client.get("state"), config.with_name("us_macro.csv")
    config.write_text(config.read_text() + "# theirs\n")
    (shorter := data.with_name("shorter")).write_text(
        "".join(data.read_text().splitlines(True)[:-1])
    )
    shorter.replace(data)
    state = client.until(lambda s: s["readings"] > before["readings"] and not s["busy"])
    assert state["changedOnDisk"] and state["text"] == before["text"] and state["current"]
    assert client.get("chart", view="data")["xNames"][-1] == "2009Q2"


def test_the_controls_go_by_the_names_that_the_config_gives(config):
    config.with_name("bare.csv").write_text(
        pd.read_csv(config.with_name("us_macro.csv")).iloc[:, [0, 8, 9]].to_csv(index=False)
    )
    config.write_text('[data]\npath = "bare.csv"\nnames = ["a", "b"]\n[model]\nlags = 1\n')
    with workbench(config) as client:
        client.settled()
        assert client.edit("move_up", name="b")["controls"]["variables"] == ["b", "a"]


def test_a_warning_on_the_data_goes_with_its_cause(config):
    data = pd.read_csv(path := config.with_name("us_macro.csv"))
    data.loc[len(data) - 1, "cpi"] = None
    data.to_csv(path, index=False)
    with workbench(config) as client:
        assert "trimmed 2009Q3" in str(client.settled()["warnings"])
        assert "trimmed" not in str(client.edit("key", place="data.end", text="2009Q2")["warnings"])
        state = client.edit(
            "key", place="data.end", text="2009Q3"
        )  # the hole is refused, and shown
        assert "is empty in 2009Q3" in state["error"] and state["dataCurrent"]
        assert np.isnan(client.layers("data")["data"][0, :, 0, -1]).tolist() == [False, True, False]
