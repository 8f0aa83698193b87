"""Scenarios and news on `us35`, and whole backtests on FRED-QD."""

import json
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from speed.processes import child, jax_start

SCENARIOS = {
    "A shift of the rate, by one shock": ["fed_funds = baseline + 1 in 2020..2021 by monetary"],
    "A growth rate, a mean and eight bounds": [
        "diff(cpi, 4) = 2 in 2021Q4",
        "mean(unemployment) = 4.5 in 2021",
        "fed_funds > 1 in 2020..2021",
    ],
}
LOGS = "GDPC1 PCECTPI OILPRICEx PCECC96 GPDIC1 GCEC1 EXPGSC1 IMPGSC1 INDPRO PAYEMS HOANBS HOUST"
LOGS += " CPIAUCSL COMPRNFB M2REAL"
RATES = "UNRATE FEDFUNDS GS1 GS10 BAA10YM"
MODELS = {
    "`minnesota`, estimated covariance": 'prior = "minnesota"\ncovariance = "estimated"',
    "`glp`": 'prior = "glp"',
    "`asymmetric`": 'prior = "asymmetric"',
    "`minnesota`, stochastic volatility": 'prior = "minnesota"\nvolatility = "stochastic"',
}
_CALL = "import sys; sys.path.append(sys.argv[1]); import speed.forecasting as f; f.{}()"


def calls(config: Path) -> tuple[float, list[list[Any]]]:
    """J, and a row for each call on a result of 1,000 draws."""
    starts = [jax_start() for _ in range(3)]
    found = json.loads(child("-c", _CALL.format("timed"), Path(__file__).parents[1], config).output)
    j = statistics.median([*starts, jax_start(), jax_start()])
    return j, [[name, seconds, seconds / j] for name, seconds in found.items()]


def timed() -> None:
    """Print the seconds of each call, the first time that it is made."""
    import jsvar

    warnings.simplefilter("ignore")
    whole, seconds = jsvar.run(sys.argv[2]), {}
    for name, lines in SCENARIOS.items():
        started = time.perf_counter()
        whole.forecast(8, conditions=lines, change=4)
        seconds[name] = time.perf_counter() - started
    earlier, newer = jsvar.run(whole.config, changes={"data.end": "2019Q2"}), whole.data
    newer.iloc[-1, :17] = float("nan")
    for by in ("variable", "shock"):
        started = time.perf_counter()
        earlier.news(newer, 8, by=by)
        seconds[f"News of a quarter and a half, by {by}"] = time.perf_counter() - started
    json.dump(seconds, sys.stdout)


def backtests(data: Path) -> tuple[float, list[list[Any]]]:
    """J, and a row for each model: 60 origins and 8 steps, with an empty cache."""
    found, starts = [], []
    for count, model in [*((n, m) for n in (5, 20) for m in [*MODELS][:3]), (5, [*MODELS][3])]:
        logs, rates = LOGS.split()[: 3 * count // 4], RATES.split()[: -(-count // 4)]
        lines = [f"{x} = '100 * log({x})'" for x in logs] + [f"{x} = '{x}'" for x in rates]
        with tempfile.TemporaryDirectory() as text:
            (config := Path(text) / "model.toml").write_text(
                f"[data]\npath = '{data.resolve()}'\nstart = '1965Q1'\nend = '2019Q4'\n"
                + "\n".join(["[data.variables]", *lines, "[model]", "lags = 4", MODELS[model]])
            )
            line = [config, "--out", Path(text) / "out", "--first", "2005Q1", "--steps", 8]
            call = "-c", _CALL.format("counted"), Path(__file__).parents[1], *line
            output, seconds, memory = child(*call)
        found.append([count, model, seconds, int(output.split()[-1]), memory])
        starts.append(jax_start())
    j = statistics.median(starts)
    return j, [[*row[:3], row[2] / j, *row[3:]] for row in found]


def counted() -> None:
    """Run `jsvar backtest`, and print the most times that any one function was compiled."""
    from collections import Counter

    from jsvar.backend.compiling import Kernel
    from jsvar.cli import program

    compile_, times = Kernel._compile, Counter[object]()  # noqa: SLF001

    def counting(kernel: Kernel) -> Any:
        times[kernel.identity[0][0]] += 1
        return compile_(kernel)

    Kernel._compile, sys.argv[1:2] = counting, ["backtest"]  # noqa: SLF001
    assert program() == 0
    print(max(times.values(), default=0))
