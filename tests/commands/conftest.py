import shutil
from importlib import resources

import pytest

from jsvar.cli import main, process

CONFIG = """
[data]
path = "us_macro.csv"
start = "1985Q1"

[data.variables]
gdp = "100 * log(realgdp)"
prices = "100 * log(cpi)"
tbill = "tbilrate"

[model]
lags = 2
shrinkage = { own = 0.2, cross = 0.02 }

[shocks]
supply = ["gdp > 0", "prices < 0"]
demand = ["gdp, prices, tbill > 0"]

[sampler]
method = "sequential"
draws = 3000

[output]
horizon = 3
"""


def write_model(folder):
    shutil.copy(resources.files("jsvar") / "example" / "us_macro.csv", folder)
    (folder / "model.toml").write_text(CONFIG)
    return folder / "model.toml"


@pytest.fixture
def config(tmp_path):
    return write_model(tmp_path)


@pytest.fixture(scope="module")
def common_config(tmp_path_factory):
    return write_model(tmp_path_factory.mktemp("model"))


@pytest.fixture
def command(capsys, monkeypatch):
    """The command line in this process, whose JAX is already running: (status, out, err)."""
    monkeypatch.setattr(process, "configure", lambda devices=None: None)

    def call(*arguments):
        return main([str(argument) for argument in arguments]), *capsys.readouterr()

    return call
