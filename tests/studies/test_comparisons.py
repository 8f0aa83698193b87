"""Variants, from a config to their runs and their files."""

import json
import os
import signal
import subprocess
import sys
import unicodedata
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsvar
from jsvar.runs import model as models
from jsvar.studies import comparisons
from tests.fixtures.commands import write_model
from tests.fixtures.processes import until

pytestmark = pytest.mark.filterwarnings("ignore:.*The default prior")
VARIANTS = """
[variants]
short = { data.start = "1995Q1", "model.lags" = 1 }
flat = { model.prior = "flat", without = ["model.shrinkage"] }
prior = { model.prior_only = true }
seed = { sampler.seed = 3, sampler.draws = 150, output.horizon = 5 }

[variants."1/2"]
data.variables = { gdp = "100 * log(realgdp)", prices = "100 * log(cpi)", money = "log(m1)" }
shocks.other = ["money > 0", "gdp, prices < 0"]
without = "shocks.demand"
"""
EDITS = {
    "baseline": {},
    "short": {"data.start": "1995Q1", "model.lags": 1},
    "flat": {"model.prior": "flat", "model.shrinkage": None},
    "prior": {"model.prior_only": True},
    "seed": {"sampler.seed": 3, "sampler.draws": 150, "output.horizon": 5},
    "1/2": {
        "data.variables": {
            "gdp": "100 * log(realgdp)",
            "prices": "100 * log(cpi)",
            "money": "log(m1)",
        },
        "shocks.other": ["money > 0", "gdp, prices < 0"],
        "shocks.demand": None,
    },
}


def with_variants(folder, variants=VARIANTS, draws=200):
    config = write_model(folder)
    config.write_text(config.read_text().replace("3000", str(draws)) + variants)
    return config


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    config = with_variants(tmp_path_factory.mktemp("variants"))
    with pytest.warns(UserWarning, match="The default prior"):
        return config, jsvar.compare(config, config.parent / "out")


@pytest.fixture
def ran(monkeypatch):
    """The names of the variants that are run. The page has its own tests, and is left out."""
    names, do = [], comparisons._do

    def counting(devices):
        inner = do(devices)
        return lambda variant, stop: names.append(variant.name) or inner(variant, stop)

    monkeypatch.setattr(comparisons, "_do", counting)
    monkeypatch.setattr("jsvar.results.display.comparison._pictures", lambda *_: [])
    monkeypatch.setattr("jsvar.jobs.work.can_fork", lambda: False)
    return names


def test_each_variant_is_the_run_of_its_own_config(compared):
    config, found = compared
    assert list(found.results) == list(EDITS) and found.failed == {}
    in_memory = jsvar.compare(config).results
    for name, changes in EDITS.items():
        alone, saved = jsvar.run(config, changes=changes), config.parent / "out" / name
        saved = jsvar.load(saved.parent.parent / "1%2F2" if "/" in name else saved)
        for each in (found.results[name], in_memory[name], saved):
            assert each.summary["checksum"] == alone.summary["checksum"]
            assert np.array_equal(each.irf, alone.irf) and "variants" not in each.config


def test_the_table_is_each_one_s_responses_with_its_shift(compared):
    config, found = compared
    table, labels = found.table(), ["shock", "variable", "horizon"]
    baseline = found.results["baseline"].responses(horizon=5).set_index(labels)
    for name, rows in table.groupby("variant", sort=False):
        own = found.results[name].responses()
        assert list(rows) == ["variant", *own, "shift"]
        pd.testing.assert_frame_equal(rows[list(own)].reset_index(drop=True), own)
        usual = baseline.reindex(pd.MultiIndex.from_frame(own[labels]))
        np.testing.assert_allclose(rows["shift"], (own["q50"].values - usual["q50"]) / usual["sd"])
    written = pd.read_csv(config.parent / "out" / "comparison.csv")
    pd.testing.assert_frame_equal(written, table)
    assert (config.parent / "out" / "comparison.tex").read_text() == found.to_latex()
    some = found.table(
        variables=["money", "gdp"], shocks="supply", horizons=[7, 0], quantiles=[0.3]
    )
    assert some.query("variant == '1/2'")[["variable", "horizon"]].values.tolist() == [
        [name, horizon] for name in ("money", "gdp") for horizon in (7, 0)
    ]
    assert list(some)[-2:] == ["q30", "shift"] and some["shift"].isna().sum() == 2


def test_run_leaves_the_variants_aside_and_check_reads_them(tmp_path, command):
    config = with_variants(tmp_path, "[variants]\ngood = {}\nbad = { model.lag = 1 }\n")
    assert command("run", config, "--out", tmp_path / "out")[0] == 0
    assert not (tmp_path / "out" / "good").exists()
    checked = command("check", config)[1]
    assert "can read\n  good\n" in checked and 'Variant "bad" would fail' in checked


@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("{ model.lag = 1 }", 'Did you mean "lags"'),
        ("{ lags = 1 }", 'such as "model.lags"'),
        ("{ modle.lags = 1 }", 'Did you mean "model"'),
        ("2", "a variant is a table of changes"),
        ("{ without = [1] }", "without lists keys"),
        ("{ without = ['shocks.deman'] }", 'Did you mean "demand"'),
        ("{ model.lags = 1, without = ['model.lags'] }", "given twice"),
        ("{ variants.other = {} }", "no variants of its own"),
        ("{ data.variables.gdp = 'realgdp' }", "replaces the baseline's whole table"),
        ("{ data.path = 'none.csv' }", "no such file"),
        ("{ model.prior = 'flat', model.lags = 30, without = 'model.shrinkage' }", "Too few rows"),
    ],
)
def test_a_variant_that_fails_is_reported_and_the_others_go_on(tmp_path, variant, message):
    config = with_variants(tmp_path, f"[variants]\nbad = {variant}\ngood = {{}}\n", 50)
    with pytest.warns(UserWarning, match=f'Variant "bad" failed.*{message}'):
        found = jsvar.compare(config)
    assert list(found.results) == ["baseline", "good"] and message in found.failed["bad"]
    with pytest.raises(jsvar.InputError, match='variant "bad" failed'):
        found.to_latex(variants=["good", "bad"])


@pytest.mark.parametrize(
    ("variants", "message"),
    [
        ("", r"has no \[variants\]"),
        ("[variants]\nBaseline = {}", "can't name a variant"),
        ("[forecast]\nstep = 1\n[variants]\na = {}", 'no key "step"'),
    ],
)
def test_what_leaves_nothing_to_compare_is_refused_and_writes_nothing(tmp_path, variants, message):
    with pytest.raises(jsvar.InputError, match=message):
        jsvar.compare(with_variants(tmp_path, variants), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.filterwarnings("ignore:The impact of shock")
def test_a_variant_inherits_no_output_of_what_it_lacks(compared):
    output = {"labels": {"tbill": "Bills", "gdp": "GDP"}, "cumulate": ["tbill", "gdp"]}
    output["scale"] = {"demand": ["gdp", 1]}
    config = jsvar.run(compared[0]).config | {"output": output, "variants": {"v": EDITS["1/2"]}}
    found = jsvar.compare(config, data=compared[0].with_name("us_macro.csv"))
    assert found.results["v"].config["output"] == {
        "horizon": 36,
        "cumulate": ["gdp"],
        "labels": {"gdp": "GDP"},
    }
    with pytest.warns(UserWarning, match='lacks "tbill".*an output.scale of its own'):
        changes = {"output.scale": {"supply": ["tbill", 1]}}
        jsvar.compare(config, data=compared[0].with_name("us_macro.csv"), changes=changes)


@pytest.mark.filterwarnings("ignore:.*can't tell shocks")
@pytest.mark.parametrize(
    ("variant", "message"),
    [
        ("shocks.demnad = ['tbill < 0']", 'adds the shock "demnad", and leaves "demand"'),
        (
            "data.variables.gdp = 'unemp', shocks.supply = ['gdp > 0'], without = 'shocks.demand'",
            'a model of "gdp" alone',
        ),
        ("output.cumulate = ['gdp']", "only one of them cumulates that series"),
        ("data.frequency = 'annual', data.start = '1960'", "its data are annual"),
    ],
)
def test_a_change_that_would_mislead_is_warned_of(tmp_path, variant, message):
    with pytest.warns(UserWarning, match=message):
        found = jsvar.compare(with_variants(tmp_path, f"[variants]\nv = {{ {variant} }}", 50))
    marked = r"v (other units) &" in found.to_latex(variables="gdp")
    shifts = found.table(shocks="supply", variables="gdp").query("variant == 'v'")["shift"]
    assert marked == shifts.isna().all() == ("cumulate" in variant or "annual" in variant)


def test_a_growth_rate_that_is_cumulated_compares_with_the_level(tmp_path):
    config = with_variants(
        tmp_path,
        "[variants.v]\noutput.cumulate = ['gdp']\nmodel.random_walk = ['prices', 'tbill']\n"
        "[variants.v.data.variables]\ngdp = '100 * diff(log(realgdp))'\n"
        "prices = '100 * log(cpi)'\ntbill = 'tbilrate'",
    )
    with pytest.warns(UserWarning) as caught:
        found = jsvar.compare(config)
    assert not any("other units" in str(each.message) for each in caught)
    assert found.table()["shift"].abs().max(skipna=False) < 1


@pytest.mark.filterwarnings("ignore:.*The impact of shock")
def test_the_few_draws_that_inflate_a_scaled_shock_s_sd_hide_no_shift(tmp_path):
    """A ratio whose divisor can be near zero has no variance, so the s.d. can't be the unit."""
    variants = "scale = { supply = ['gdp', 1] }\n[variants.v]\n"
    variants += "shocks.supply = ['gdp, prices > 0', 'tbill < 0']"
    found = jsvar.compare(with_variants(tmp_path, variants, 2000))
    usual, row = (
        each for _, each in found.table(shocks="supply", variables="prices", horizons=0).iterrows()
    )
    assert 0 < (gap := row["q50"] - usual["q50"]) < 0.2 * usual["sd"]
    assert (
        row["shift"] == pytest.approx(gap / (usual["q84"] - usual["q16"]) * 2)
        and row["shift"] > 0.5
    )
    assert (found.table(shocks="supply", variables="gdp", horizons=0)["shift"] == 0).all()
    assert found.results["baseline"].influence(shocks="supply")["shift"].abs().min() > 0.3


def test_variants_share_a_fit_and_the_file_is_read_once(tmp_path, monkeypatch):
    fits, reads, fit, read = [], [], models.fit_sample, jsvar.data.tables.read_sources
    monkeypatch.setattr(models, "fit_sample", lambda *a, **k: fits.append(1) or fit(*a, **k))
    monkeypatch.setattr("jsvar.data.tables.read_sources", lambda *a: reads.append(1) or read(*a))
    variants = "[variants]\na = { model.lags = 1 }\nb = { output.horizon = 1 }\n"
    jsvar.compare(with_variants(tmp_path, variants + "c = { sampler.seed = 1 }", 50))
    assert (len(fits), len(reads)) == (2, 1)


def test_only_what_is_new_is_run_and_nothing_is_lost(tmp_path, command, ran):
    config, out = with_variants(tmp_path, "[variants]\na = { model.lags = 1 }\n"), tmp_path / "out"

    def again(*flags, edit=("", ""), more=""):
        config.write_text(config.read_text().replace(*edit) + more)
        ran.clear()
        status, printed, said = command("compare", config, "--out", out, *flags)
        assert status == 2 or "A structural VAR and" in printed
        return status, [*ran], said

    assert again()[:2] == (0, ["baseline", "a"]) and again()[:2] == (0, [])
    first = (out / "a" / "draws.nc").read_bytes()
    table = (out / "comparison.csv").read_bytes()
    status, names, said = again(edit=("lags = 1 }", "lags = 3 }"), more="b = {}\n")
    assert (status, names) == (2, []) and "differs in model" in said and "replaces only" in said
    assert (out / "a" / "draws.nc").read_bytes() == first
    assert (out / "comparison.csv").read_bytes() == table
    assert again("--overwrite")[:2] == (0, ["a", "b"])
    assert jsvar.load(out / "a").summary["lags"] == 3

    (out / "b" / "summary.json").unlink()
    (out / "comparison.tex").write_text("mine")
    status, names, said = again()
    assert (status, names) == (0, ["b"]) and "comparison.tex was edited" in said
    assert again(edit=("draws = 200", "draws = 250"))[:2] == (0, ["baseline", "a", "b"])
    assert (out / "comparison.tex").read_text() == "mine"
    assert again(edit=("lags = 2", "lags = 4"))[:2] == (2, [])
    assert json.loads((out / "comparison.json").read_text()) == {"format_version": 1}


def test_a_variant_that_runs_out_of_time_goes_on_at_the_next_call(tmp_path, command, ran):
    variants = "[variants]\nslow = { sampler.draws = 20000, sampler.max_seconds = 1e-9 }\n"
    config, out = with_variants(tmp_path, variants), tmp_path / "out"
    status, _, said = command("compare", config, "--out", out)
    assert status == 3 and "Stopped at max_seconds" in said
    config.write_text(config.read_text().replace("1e-9", "60"))
    assert command("compare", config, "--out", out)[0] == 0 and ran == ["baseline", "slow", "slow"]
    alone = jsvar.run(config, draws=20000)
    assert np.array_equal(jsvar.load(out / "slow").irf, alone.irf)


def test_results_are_lined_up_with_the_baseline_first(compared, tmp_path, ran):
    results = compared[1].results
    given = {"flat": results["flat"], "baseline": results["baseline"]}
    for _ in range(2):
        found = jsvar.compare(given, tmp_path)
    expected = compared[1].table().query("variant in ['baseline', 'flat']").reset_index(drop=True)
    pd.testing.assert_frame_equal(found.table(), expected)
    assert np.array_equal(jsvar.load(tmp_path / "flat").irf, results["flat"].irf)
    with pytest.raises(jsvar.InputError, match="already holds results"):
        jsvar.compare(given | {"flat": results["short"]}, tmp_path)
    for bad, message in [
        ({"one": results["flat"]}, "at least one other"),
        (given | {"model": {"lags": 1}}, "is no named result"),
    ]:
        with pytest.raises(jsvar.InputError, match=message):
            jsvar.compare(bad)


@given(
    st.lists(
        st.text(min_size=1) | st.sampled_from(["..", "A", "a", "records", "NUL.x", "é" * 200]),
        unique=True,
    )
)
def test_every_name_gets_one_folder_of_its_own(names):
    found = comparisons.folder_names(names)
    folded = {unicodedata.normalize("NFC", text).casefold() for text in found.values()}
    assert len(folded - {"records", "comparison.csv"}) == len(names)
    for text in found.values():
        assert Path("out", text).parent == Path("out") and len(os.fsencode(text)) < 255
        assert text[0] not in ". " and text[-1] not in ". " and not {*text} & {*'\\:*?"<>|\0\n'}


def test_a_plain_name_is_its_folder_s():
    names = ["short", "Since 1984", "λ = 0.2", "p=2, flat", "短"]
    assert comparisons.folder_names(names) == {name: name for name in names}


@pytest.mark.slow
def test_commands_share_a_folder_and_resume_after_a_signal(tmp_path):
    variants = "".join(f"v{seed} = {{ sampler.seed = {seed} }}\n" for seed in range(1, 13))
    config, out = with_variants(tmp_path, "[variants]\n" + variants, 5000), tmp_path / "out"

    def start():
        line = [sys.executable, "-m", "jsvar", "compare", config, "--out", out]
        return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)

    first = start()
    until(lambda: (out / "v1" / "summary.json").exists(), first)
    first.send_signal(signal.SIGTERM)
    assert "interrupted" in first.communicate(timeout=60)[1] and first.returncode == 3
    assert not (out / "comparison.csv").exists()
    both = [start(), start()]
    printed = [each.communicate(timeout=120)[0] for each in both]
    assert [each.returncode for each in both] == [0, 0] and printed[0] == printed[1]
    written = pd.read_csv(out / "comparison.csv")
    pd.testing.assert_frame_equal(written, jsvar.compare(config).table())
    assert "None did." in (out / "comparison.html").read_text()


@pytest.mark.slow
def test_variants_of_a_model_with_chains_run_them_once(tmp_path, monkeypatch):
    from jsvar.runs import mcmc

    runs, until_mixed = [], mcmc.Runner.until_mixed
    config = with_variants(tmp_path, "[variants]\none = { without = 'shocks.demand' }\n")
    changes = {"model.prior": "minnesota", "model.shrinkage": None, "model.errors": "t"}
    alone = jsvar.run(config, changes=changes | {"shocks.demand": None})
    monkeypatch.setattr(
        mcmc.Runner, "until_mixed", lambda s, h: runs.append(h.sweeps) or until_mixed(s, h)
    )
    found = jsvar.compare(config, changes=changes)
    assert runs.count(0) == 1 and np.array_equal(found.results["one"].irf, alone.irf)
