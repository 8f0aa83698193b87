"""Time and peak memory at the size of the paper's largest model: python -m tests.results.measure"""

import resource
import sys
import tempfile
import time

import numpy as np

from jsvar.results import load, write_report
from tests.results.made_up import build_result, ingredients


def timed(name, function, *arguments, **options):
    start = time.perf_counter()
    value = function(*arguments, **options)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak /= 2**20 if sys.platform == "darwin" else 2**10
    print(f"{name:24}{time.perf_counter() - start:6.1f} s{peak:7.0f} MiB so far", flush=True)
    return value


if __name__ == "__main__":
    given = ingredients(
        draws=1000,
        variables=[f"series_{i}" for i in range(35)],
        shocks={f"shock_{j}": [f"series_{j} > 0"] for j in range(8)},
        lags=5,
        horizon=36,
        rows=145,
        spread=0.001,
    )
    # Roots just inside the unit circle, as in data in levels, are the slowest to classify.
    slopes = given["coefficients"][:, 1:]
    companion = np.vstack([slopes.mean(axis=0).T, np.eye(140, 175)])
    stretch = 0.995 / np.abs(np.linalg.eigvals(companion)).max()
    slopes *= stretch ** np.arange(1, 6).repeat(35)[:, None]

    with tempfile.TemporaryDirectory() as folder:
        result = timed("build", build_result, **given)
        timed("save", result.save, folder)
        del given, slopes, result
        result = timed("load", load, folder)
        for analysis in ("median_target", "fevd", "structural_shocks", "history"):
            timed(analysis, getattr(result, analysis))
        timed("forecast", result.forecast, 20)
        timed("conditional forecast", result.forecast, 20, conditions={"series_0": [0.0] * 8})
        timed("joint bands", result.responses, joint=0.68)
        timed("hold", result.responses, hold={"series_0": "shock_0"})
        timed("history of changes", result.history, change=4, groups={"a": ["shock_0", "shock_1"]})
        scenario = {"conditions": {"series_0": [0.0] * 8}, "reweight": True}
        timed("reweighted forecast", result.forecast, 20, **scenario)
        timed("plausibility", result.plausibility, 20, **scenario)
        timed("workbook", result.to_excel, f"{folder}/results.xlsx")
        timed("report", write_report, result, folder)
