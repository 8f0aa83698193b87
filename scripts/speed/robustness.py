"""Twenty variants of the example, and the influence of every restriction of `us35`."""

import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from speed.processes import child, jax_start

VARIANTS = """
[variants]
"two lags" = { model.lags = 2 }
"six lags" = { model.lags = 6 }
"lags by evidence" = { model.lags = [1, 2, 3, 4] }
"since 1970" = { data.start = "1970Q1" }
"since 1984" = { data.start = "1984Q1" }
"until 1979" = { data.end = "1979Q2" }
"until 2009" = { data.end = "2009Q3" }
"no Volcker" = { model.exclude = ["1979Q4..1982Q4"] }
tight = { model.shrinkage = 0.005 }
loose = { model.shrinkage = 0.2 }
"fixed covariance" = { without = ["model.covariance"] }
flat = { model.prior = "flat", without = ["model.covariance", "model.random_walk"] }
asymmetric = { model.prior = "asymmetric", without = ["model.covariance"] }
"sum of coefficients" = { model.sum_of_coefficients = 1 }
"single unit root" = { model.single_unit_root = 1 }
trend = { model.trend = true }
"a year of signs" = { shocks.monetary = ["tbill > 0 at 0..3", "gdp, prices, money < 0 at 0..3"] }
agnostic = { shocks.monetary = ["tbill > 0", "prices, money < 0"] }
"three shocks" = { without = ["shocks.investment"] }
prior = { model.prior_only = true }
"""
_CALL = "import sys; sys.path.append(sys.argv[1]); import speed.robustness as r; r.influence()"


def influence() -> None:
    """Print the number of restrictions, and the seconds of the call."""
    import jsvar

    warnings.simplefilter("ignore")
    result, started = jsvar.run(sys.argv[2]), time.perf_counter()
    print(len(result.influence()), time.perf_counter() - started)


def timings(large: Path) -> tuple[float, list[list[Any]]]:
    """J, and a row for each, with an empty cache."""
    starts, rows = [jax_start() for _ in range(3)], []
    with tempfile.TemporaryDirectory() as text:
        child("-m", "jsvar", "init", folder := Path(text))
        (config := folder / "model.toml").write_text(config.read_text() + VARIANTS)
        call = "import sys, jsvar; jsvar.compare(sys.argv[1]).table()"
        rows.append(
            [
                "Twenty variants of the example, to the table in Python",
                *child("-c", call, config)[1:],
            ]
        )
        for name in ("The same by `jsvar compare`, with all its files", "That command again"):
            rows.append(
                [name, *child("-m", "jsvar", "compare", config, "--out", folder / "out")[1:]]
            )
    output, _, memory = child("-c", _CALL, Path(__file__).parents[1], large)
    count, seconds = output.split()
    rows.append([f"`influence()` of the {count} restrictions of us35", float(seconds), memory])
    j = statistics.median([*starts, jax_start(), jax_start()])
    return j, [[name, seconds, seconds / j, memory] for name, seconds, memory in rows]
