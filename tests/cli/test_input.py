"""`init`, `check`, and what the command line says to bad input."""

import re
import subprocess
import sys

import pytest

ROW = r"1994Q2,[^\n]*\n"


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("us_macro.csv", r"1994Q2,[\d.]+", "1994Q2,", "1994Q2"),
        ("us_macro.csv", ROW, "", "1994Q2"),
        ("us_macro.csv", f"({ROW})", r"\1\1", "1994Q2"),
        ("model.toml", '"tbilrate"', '"0 * tbilrate + 1"', "constant"),
        ("model.toml", '"tbilrate"', '"100 * log(cpi)"', '"tbill"'),
        ("model.toml", "1985Q1", "2008Q1", "rows"),
        ("model.toml", "us_macro", "us_makro", "us_makro.csv"),
        ("model.toml", "realgdp", "realgpd", 'Did you mean "realgdp"'),
        ("model.toml", "lags", "lag", 'no key "lag". Did you mean "lags"'),
        ("model.toml", "lags = 2", "", "needs lags"),
        ("model.toml", "draws", "draw", 'Did you mean "draws"'),
        ("model.toml", r"\[output\]", "[outputs]", 'Did you mean "output"'),
        ("model.toml", "sequential", "sequentail", 'Did you mean "sequential"'),
        ("model.toml", "sequential", "read", 'more than one shock. Use "sequential"'),
        ("model.toml", '"gdp > 0"', '"gpd > 0"', 'shock "supply", "gpd > 0": no variable "gpd"'),
        ("model.toml", '"gdp > 0"', '"gdp > 0", "gdp < 0"', '"gdp < 0"'),
        ("model.toml", '"gdp > 0"', '"output rises"', '"output rises"'),
        ("model.toml", "gdp > 0", "(" * 99 + "gdp" + ")" * 99 + " > 0", "50"),
        ("model.toml", "lags = 2", "lags = 100000", "120"),
        ("model.toml", "lags = 2", "lags = 2.5", "whole number"),
        ("model.toml", "horizon = 3", "horizon = 1000000", "1,000"),
        ("model.toml", "3000", "1000000000000", "10,000,000"),
        ("model.toml", r"(?s)3000(.*)= 3", r"9000000\1= 900", "GiB"),
        ("model.toml", "draws = 3000", "seed = -1", "seed"),
        ("model.toml", "draws = 3000", "max_seconds = nan", "max_seconds"),
        ("model.toml", "own = 0.2", "own = -1", "shrinkage own"),
        ("model.toml", "lags = 2", "lags = = 2", "not valid TOML"),
    ],
)
@pytest.mark.parametrize("name", ["run", "check"])
def test_bad_input_gets_one_message_and_writes_nothing(
    config, command, name, file, old, new, message
):
    path, out = config.parent / file, config.parent / "out"
    text, count = re.subn(old, new, path.read_text(), count=1)
    assert count == 1
    path.write_text(text)
    status, printed, error = command(name, config, *["--out", out] * (name == "run"))
    assert (status, printed, error.count("\n")) == (2, "", 1)
    assert message in error and not out.exists()


def test_half_a_cluster_is_refused(config, command):
    status, _, error = command("run", config, "--out", "unused", "--num-processes", 2)
    assert status == 2 and "--coordinator" in error


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_check_shows_what_was_read(config, command, encoding):
    config.write_text(config.read_text(), encoding)
    status, printed, _ = command("check", config)
    assert status == 0 and "1985Q1-2009Q3, quarterly" in printed
    assert "supply: 2 restrictions; its set is not empty" in printed
    assert "separates every pair" in printed


def test_check_names_empty_sets_and_shocks_that_are_not_separated(config, command):
    # At the posterior mean the rate is persistent, so it can't turn round by itself.
    lines = '"gdp, prices = 0", "tbill > 0", "tbill < 0 at 1"'
    config.write_text(config.read_text().replace('"gdp > 0", "prices < 0"', lines))
    printed = command("check", config)[1]
    assert re.search("supply: .* EMPTY", printed) and "\n  supply and demand\n" in printed


def test_init_never_replaces_a_users_file(command, tmp_path):
    assert command("init", tmp_path)[0] == command("init", tmp_path)[0] == 0
    (tmp_path / "model.toml").write_text("mine")
    assert command("init", tmp_path)[0] == 2
    assert (tmp_path / "model.toml").read_text() == "mine"


def test_import_and_help_load_nothing_heavy_and_use_changes_nothing_global():
    script = """
import contextlib, os, sys, warnings
import jsvar, jsvar.cli
with contextlib.suppress(SystemExit):
    jsvar.cli.main(["--help"])
assert not {"jax", "numpy", "pandas", "matplotlib"} & set(sys.modules)
import jax
before = dict(jax.config.values), dict(os.environ)
for name in jsvar.__all__:
    getattr(jsvar, name)
assert before[0].items() <= jax.config.values.items() and before[1] == dict(os.environ)
assert "matplotlib" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "usage: jsvar" in done.stdout
