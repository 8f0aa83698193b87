import numpy as np
import pandas as pd
import pytest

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
