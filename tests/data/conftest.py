import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from jsvar import InputError
from jsvar.data import read_table


@pytest.fixture
def read(tmp_path):
    """Write text or bytes to d.csv, and read it with these [data] keys."""

    def read(content, extra=(), **keys):
        (tmp_path / "d.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table({"path": "d.csv", **keys}, tmp_path, extra)

    return read


@pytest.fixture
def frame():
    """Ten years of three made-up quarterly series."""
    values = np.random.default_rng(0).normal(size=(40, 3)) * [900, 5, 1] + [15000, 100, 0]
    index = pd.period_range("1990Q1", periods=40, freq="Q")
    return pd.DataFrame(values.round(2), index, ["gdp", "cpi", "rate"])


@pytest.fixture
def text(frame):
    """`frame` as a clean CSV file."""
    return frame.to_csv(index_label="date", lineterminator="\n")


@pytest.fixture
def smooth():
    """Three years of three persistent monthly series."""
    steps = np.random.default_rng(1).normal(size=(36, 3)) * [0.8, 0.5, 0.2]
    index = pd.period_range("2010-01", periods=36, freq="M")
    return pd.DataFrame((steps.cumsum(0) + [100, 60, 8]).round(2), index, ["gdp", "cpi", "rate"])


@pytest.fixture
def follow(read):
    """Read a file that is refused, and then with the keys that the message proposes."""

    def follow(content, match, **keys):
        with pytest.raises(InputError, match=match) as caught:
            read(content, **keys)
        advice = re.findall(r'\b\w+ = (?:\{.*\}|\[.*?\]|"[^"]*"|false)', str(caught.value))
        return read(content, **keys | tomllib.loads(advice[0]))

    return follow
