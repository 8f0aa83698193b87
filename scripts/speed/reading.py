"""The time and memory that reading a file takes, at the usual size and at ten times that."""

import gzip
import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from speed.processes import child

READ = """
import json, sys, time, jsvar.data
started = time.perf_counter()
try:
    jsvar.data.read_table(json.loads(sys.argv[1]), ".")
except jsvar.InputError as error:
    assert "limit" in str(error), error
print(time.perf_counter() - started)
"""
SERIES = [f"s{number}" for number in range(8)]


def _wide(rows: int, columns: int) -> pd.DataFrame:
    values = 100 + np.random.default_rng(0).normal(size=(rows, columns)).cumsum(axis=0)
    index = pd.period_range("1500-01", periods=rows, freq="M", name="date")
    return pd.DataFrame(values.round(4), index, [f"s{number}" for number in range(columns)])


def _long(rows: int) -> pd.DataFrame:
    """In Eurostat's columns, with 250 quarters of 40 items for each area."""
    levels = {
        "geo": [f"G{number}" for number in range(rows // 10_000)],
        "na_item": [f"s{number}" for number in range(40)],
        "TIME_PERIOD": pd.period_range("1960Q1", periods=250, freq="Q").strftime("%Y-Q%q"),
    }
    frame = pd.MultiIndex.from_product([*levels.values()], names=[*levels]).to_frame(index=False)
    frame["OBS_VALUE"] = (100 + np.random.default_rng(0).normal(size=rows)).round(4)
    return frame.assign(DATAFLOW="ESTAT:NAMQ_10_GDP(1.0)", freq="Q", unit="CLV10_MEUR", OBS_FLAG="")


def _files(folder: Path) -> Iterator[tuple[str, Path, dict]]:
    path, where = folder / "d.csv", {"where": {"geo": "G3"}}
    for rows, columns in ((800, 130), (8000, 130), (800, 1300)):
        _wide(rows, columns).to_csv(path)
        yield f"Wide, {rows:,} rows of {columns:,} series", path, {}
    for rows in (100_000, 1_000_000):
        _long(rows).to_csv(path, index=False)
        yield f"Long, {rows:,} rows of 8 columns", path, where
    path.write_bytes(b"1.5," * 99_999 + b"1.5\n")
    yield "Refused: 100,000 columns", path, {}
    with path.open("wb") as stream:
        stream.writelines([(b"1.2345," * 99 + b"1\n") * 1000] * 700)
    yield "Refused: 70 million cells", path, {}
    with gzip.open(path, "wb", compresslevel=1) as stream:
        stream.writelines([b"1,2\n" * 2**20] * 256)
    yield "Refused: gzip of 1 GiB", path, {}


def readings() -> Iterator[tuple[str, float, float, float]]:
    """For each file its name, its size in MB, the seconds and the process's peak memory."""
    with tempfile.TemporaryDirectory() as folder:
        for name, path, keys in _files(Path(folder)):
            section = json.dumps({"path": str(path), "variables": SERIES, **keys})
            output, _, memory = child("-c", READ, section)
            yield name, path.stat().st_size / 1e6, float(output), memory
