"""Uhlig's model beside tsecon, from the start of a process to its quantiles of the responses.

tsecon looks for a rotation at each reduced form in turn, so it draws from the conditional
posterior. jsvar draws from the joint one, and checks each draw again.
"""

import importlib.util
import statistics
import sys
import tempfile
from pathlib import Path

from speed.processes import child

TURNS = {1_000: 9, 10_000: 3}  # by draws
EXTRACT = """
import sys
from jsvar.runs.model import read_model
from jsvar.runs.spec import Spec
read_model(Spec.of(sys.argv[1])).sample.series.to_csv(sys.argv[2], index=False)
"""
TSECON = """
import sys, numpy as np, tsecon
y = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1)
signs = [(i, 0, h, "+" if i == 5 else "-") for i in (1, 2, 3, 5) for h in range(6)]
found = tsecon.sign_restricted_svar(y, signs, 12, 60, int(sys.argv[2]), lambda1=0.2)
print(np.asarray(found["quantiles"]).size)
"""
JSVAR = """
import sys, pandas as pd, jsvar
posterior = jsvar.fit(pd.read_csv(sys.argv[1]), 12, prior="minnesota", shrinkage=0.2**2)
signs = ["fed_funds > 0 at 0..5", "cpi, commodity_price, nonborrowed_reserves < 0 at 0..5"]
result = jsvar.identify(posterior, {"monetary": signs}, draws=int(sys.argv[2]), horizon=60)
result.responses()
print(result.summary["ess"])
"""


def beside(config: Path) -> list[list[str | float]]:
    """For each number of draws, the medians of turns that the two take one after the other."""
    if not importlib.util.find_spec("tsecon"):
        sys.exit('The part "peer" needs tsecon. Install it with: pip install ".[benchmark]"')
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        child("-c", EXTRACT, config, data := Path(scratch, "uhlig.csv"))
        for draws, count in TURNS.items():
            turns = [[child("-c", s, data, draws) for s in (TSECON, JSVAR)] for _ in range(count)]
            theirs, ours = (
                [statistics.median(each) for each in zip(*(run[1:] for run in runs), strict=True)]
                for runs in zip(*turns, strict=True)
            )
            seconds, ess = (theirs[0], ours[0]), float(turns[0][1].output)
            rows.append([f"{draws:,}", *seconds, seconds[0] / seconds[1], ess, theirs[1], ours[1]])
    return rows
