"""The seconds that `fit` takes on 35 variables, with and without the pandemic's scale."""

import json
import statistics
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jsvar

TURNS = 3
LAGS = {"monthly": 13, "quarterly": 5}


def series(path: Path, frequency: str) -> pd.DataFrame:
    """Every other positive and complete series of FRED-MD, from 1985 to September 2025."""
    table = pd.read_csv(path, index_col=0).iloc[1:].dropna(how="all")
    table = table.set_axis(pd.to_datetime(table.index)).loc["1985":"2025-09"].dropna(axis=1)
    frame = 100 * np.log(table.loc[:, (table > 0).all()].iloc[:, ::2].iloc[:, :35])
    return frame if frequency == "monthly" else frame.resample("QS").mean()


def seconds(path: Path, frequency: str, prior: str) -> list[float]:
    """A plain fit; one with `pandemic`; and the first of those, which imports JAX and compiles."""
    frame, plain, scaled = series(path, frequency), [], []
    for _ in range(1 + TURNS):
        for times, date in ((plain, None), (scaled, "2020-03")):
            started = time.perf_counter()
            jsvar.fit(frame, LAGS[frequency], prior=prior, pandemic=date)
            times.append(time.perf_counter() - started)
    return [statistics.median(plain[1:]), statistics.median(scaled[1:]), scaled[0]]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(seconds(Path(sys.argv[1]), *sys.argv[2:])))
