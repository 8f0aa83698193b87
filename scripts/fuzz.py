#!/usr/bin/env python
"""Feed the parsers damaged input, and report whatever raises anything but InputError.

    python scripts/fuzz.py --minutes 30

It needs the test extras. A case is a function of its seed, so --seed N --cases 1 repeats one.
"""

import argparse
import contextlib
import gzip
import itertools
import random
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Sequence
from io import BytesIO, StringIO
from pathlib import Path

import numpy as np
import pandas as pd

import jsvar
from jsvar.data import as_table, build_sample, read_table
from jsvar.dates.periods import locate
from jsvar.restrictions import build_scheme

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.data import writing
from tests.data.test_properties import written

SLOW = 5  # seconds
ODD = [
    *"\"'`()[]{},;:.|+-*/^%#=<>\\ \t\n\r\0",
    "..",
    "\u2212",
    "\u00b2",
    "\u0663",
    "\u5e74",
    "\ud800",
]
ODD += ["0", "1", "9999", "1e999", "1e-999", "9" * 400, "nan", "inf", "Q1", "1990", "Jan", "date"]
RESTRICTIONS = [
    "a, b > 0 at 0..3",
    "0.1 < a / b < 0.5",
    "cum(a) - 2 * cum(b) > 0 at 4",
    "longrun(c) = 0",
    "fevd(a) > fevd(t.a) at 8",
    "shock > 0 in 1994Q1..1994Q3, 1996Q1",
    "contribution(b) is overwhelming in 1995Q2",
    "-1 < contribution(a) < 0.5 in 1995Q1..1995Q3",
    "sum(shock) > 0 in 1995Q1..1995Q3",
    "cholesky(a, b)",
    "maxshare(b) at 0..4",
    "corr(z) > 0.1",
    "a[1] > `b`[0]",
    "a0(c) < 0",
    "a, b / a ~ 0 < t(0.4, 0.2, 5) < 1 at 0..2",
    "contribution(a) ~ gamma(2, 0.5) in 1995Q1..1995Q3",
    "fevd(a) - fevd(t.a) ~ asymmetric_t(0, 0.3, 3, 2) at 4",
]
EQUATIONS = [
    "b = q * a + 0.3 * lag(a, 2)",
    "(1 - r) * b = exp(p) * a / 2",
    "q ~ t(-0.6, 0.6, 3) < 0",
    "p, r ~ 0 < beta(2, 3) < 0.9",
    "h = impact(s.a) / det ^ 2",
    "h ~ asymmetric_t(0, 1, 3, -2)",
    "p > q",
    "lags(t.a) ~ conjugate(-p, 0.1)",
]
EXPRESSIONS = ["100 * diff(log(abs(a)), 4)", "lag(`b`, 2) ^ 2 / -sqrt(exp(c))", "a ** 2.5e-1 + (b)"]
DATES = ["1994Q1", "1994-03-31", "Mar 1994", "31.03.94", "1994:1", "1994m3", "1994W12", "1994 (p)"]
KEYS = {
    "header": [1, 2, 3],
    "dates": [False, "date", "TIME_PERIOD", ["Year", "Jan"], "gdp"],
    "decimal": [".", ","],
    "missing": [[], [0, "x"]],
    "frequency": ["annual", "quarterly", "monthly"],
    "where": [{"geo": "AA"}, {"item": ["gdp", "cpi"]}, {"date": "1970"}, {}],
    "series": ["item", "geo", "date", "OBS_VALUE"],
    "values": ["OBS_VALUE", "gdp", "geo"],
    "names": [["x"], ["x", "y"], ["x", "y", "z"]],
    "first": ["1970Q1", "2990", "1970-01-05"],
    "start": ["1972", 3],
    "end": ["1976-02-03", 20],
    "transform": [True],
    "sheet": [1, "Y"],
}
FRAME = pd.DataFrame(
    np.random.default_rng(0).normal(size=(40, 3)),
    pd.period_range("1990Q1", periods=40, freq="Q"),
    ["a", "b", "c"],
)
SAMPLE = build_sample(as_table(FRAME), 2)


def mutated(rng: random.Random, text: str, others: Sequence[str] = ()) -> str:
    parts = re.findall(r"\w+|\W", text) or [""]
    for _ in range(rng.choice([1, 1, 1, 1, 2, 3, 8])):
        at, new = rng.randrange(len(parts)), rng.choice([ODD, parts, others or ODD])
        parts[at] = rng.choice(["", rng.choice(new), parts[at] + rng.choice(new), parts[at][1:]])
    return "".join(parts)


def restrictions(rng: random.Random, folder: Path) -> None:
    words = re.findall(r"\w+", " ".join(RESTRICTIONS))
    lines = [
        mutated(rng, rng.choice(RESTRICTIONS), words),
        *rng.sample(RESTRICTIONS, rng.randrange(3)),
    ]
    build_scheme({"s": lines, "t": ["a > 0"]}, SAMPLE.variables, SAMPLE)


def equations(rng: random.Random, folder: Path) -> None:
    lines, words = [*EQUATIONS], re.findall(r"\w+", " ".join(EQUATIONS))
    lines[place] = mutated(rng, lines[(place := rng.randrange(len(lines)))], words)
    section = {"s": lines[0], "t": lines[1], "priors": lines[2:]}
    jsvar.check({"model": {"lags": 2}, "equations": section}, data=FRAME[["a", "b"]])


def signs(rng: random.Random, folder: Path) -> None:
    text = mutated(rng, ",s,t,notes\na,+,n/a,as usual\nb - c,-1 at 0..2,0,\n")
    (folder / "s.csv").write_text(text, errors="replace")
    jsvar.shocks_from_table(folder / "s.csv", zero="free", variables=rng.choice([None, [*"abc"]]))


def expressions(rng: random.Random, folder: Path) -> None:
    (folder / "e.csv").write_text(FRAME.to_csv())
    read_table({"path": "e.csv", "variables": {"x": mutated(rng, rng.choice(EXPRESSIONS))}}, folder)


def dates(rng: random.Random, folder: Path) -> None:
    text = mutated(rng, rng.choice(DATES), DATES)
    days = pd.bdate_range("1994-01-01", periods=90).to_period("D")
    with contextlib.suppress(jsvar.InputError):
        locate(rng.choice([FRAME.index, days, pd.RangeIndex(1, 9)]), text, rng.random() < 0.5)
    step, start = rng.choice([1, 7, 30, 91, 365, 0.25, -1]), rng.choice([0, 1990, 18263, 730000])
    column = rng.choice([[*map(str, FRAME.index)], [start + step * row for row in range(40)]])
    for row in rng.sample(range(40), rng.choice([0, 1, 30])):
        column[row] = rng.choice([text, mutated(rng, str(column[row]))])
    as_table(FRAME.reset_index(drop=True).assign(date=pd.Series(column, dtype=object)))


def damaged(rng: random.Random, data: bytes) -> bytes:
    """Change the text, within the archives if there are any."""
    if data[:2] == b"\x1f\x8b":
        return gzip.compress(damaged(rng, gzip.decompress(data)))
    if data[:2] == b"PK" and rng.random() < 0.95:
        archive = zipfile.ZipFile(BytesIO(data))
        parts = {name: archive.read(name) for name in archive.namelist()}
        name = rng.choices([*parts], [len(part) for part in parts.values()])[0]
        return writing.zipped(**parts | {name: damaged(rng, parts[name])})
    encoding = "utf-16" if data[:2] == b"\xff\xfe" else "latin-1"
    lines = data.decode(encoding).split("\n")
    for _ in range(rng.choice([0, 1, 1, 2, 6])):
        at, other = rng.choice([0, rng.randrange(len(lines))]), rng.choice(lines)
        lines[at] = rng.choice([mutated(rng, lines[at])] * 4 + ["", other, f"{lines[at]}\n{other}"])
    lines = lines[: rng.randrange(1, 6)] if rng.random() < 0.05 else lines
    return "\n".join(lines).encode(encoding, "replace")


def tables(rng: random.Random, folder: Path) -> None:
    content, keys, frame = written(rng.randrange(10**9))
    if rng.random() < 0.1:
        arrays = rng.choice(
            [{"Y": frame.to_numpy()}, {"s": {n: frame[n].to_numpy() for n in frame}}]
        )
        content = writing.mat(arrays, "7.3" if "s" in arrays else rng.choice(["4", "5", "7"]))
    (folder / "d.csv").write_bytes(damaged(rng, content))
    keys = {key: value for key, value in keys.items() if rng.random() < 0.7}
    keys |= {key: rng.choice(KEYS[key]) for key in rng.sample([*KEYS], rng.choice([0, 0, 1, 2]))}
    read_table({"path": "d.csv", **keys}, folder)


def frames(rng: random.Random, folder: Path) -> None:
    long = FRAME.rename_axis("date").reset_index().melt("date")
    text = rng.choice([long.to_csv(index=False), FRAME.to_csv()]).encode()
    try:
        frame = pd.read_csv(
            StringIO(damaged(rng, text).decode("latin-1")), index_col=rng.choice([None, 0])
        )
    except (ValueError, OverflowError):  # pandas' own refusal
        return
    as_table(frame)


TARGETS: list[Callable[[random.Random, Path], None]] = [restrictions, signs, expressions, dates]
TARGETS += [frames, tables, tables, equations]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0, help="of the first case")
    parser.add_argument("--cases", type=int)
    arguments, counts, seen = parser.parse_args(), Counter[str](), set()
    warnings.simplefilter("ignore", UserWarning)
    warnings.simplefilter("error", RuntimeWarning)
    end = time.monotonic() + 60 * arguments.minutes
    with tempfile.TemporaryDirectory() as folder:
        for seed in itertools.islice(itertools.count(arguments.seed), arguments.cases):
            if (started := time.monotonic()) > end:
                break
            target = TARGETS[seed % len(TARGETS)]
            counts[target.__name__] += 1
            try:
                target(random.Random(seed), Path(folder))
            except jsvar.InputError:
                counts["refused"] += 1
            except Exception as error:
                counts["faults"] += 1
                stack = traceback.extract_tb(error.__traceback__)
                last = next((f for f in stack[::-1] if "/jsvar/" in f.filename), stack[-1])
                if (place := f"{last.filename}:{last.lineno}") not in seen:
                    seen.add(place)
                    print(f"seed {seed}: {place}: {ascii(error)[:150]}", flush=True)
            if (seconds := time.monotonic() - started) > SLOW:
                counts["faults"] += 1
                print(f"seed {seed}: {seconds:.0f} s", flush=True)
    print(", ".join(f"{name} {count:,}" for name, count in counts.items()))
    return int(counts["faults"] > 0)


if __name__ == "__main__":
    sys.exit(main())
