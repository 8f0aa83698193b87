"""How long a user waits, in seconds and in J, the time that JAX alone takes to start."""

import itertools
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from speed.processes import Finished, child, jax_start

TURNS = 3
EDITS = [  # of the example, each on top of those before it
    ('"prices < 0"]', '"prices < 0", "unemployment < 0"]'),
    ('"gdp, prices, money < 0"', '"gdp, prices < 0"'),
    ("\n[sampler]", 'fiscal = ["government, gdp > 0", "consumption < 0"]\n\n[sampler]'),
    ('"tbill > 0", "gdp', '"tbill > 0 at 0..3", "gdp'),
    ('"consumption < 0"', '"consumption < 0", "government > gdp"'),
    ('end = "2007Q4"', 'end = "2005Q4"'),
    ("horizon = 20", "horizon = 32"),
    ("draws = 1000", "draws = 2000"),
]
ZERO = ('monetary = ["tbill > 0"', 'monetary = ["government = 0", "tbill > 0"')
LIVE = """
import sys, time, jsvar
jsvar.run(sys.argv[1])
started = time.perf_counter()
for config in sys.argv[2:]:
    jsvar.run(config)
print((time.perf_counter() - started) / len(sys.argv[2:]))
"""


def _versions(example: Path, name: str, text: str) -> list[Path]:
    """The config with that text, and as it is after each edit."""
    paths = []
    for number, (old, new) in enumerate([("", ""), *EDITS]):
        if old not in text:
            raise ValueError(f"The example no longer has {old!r}.")
        paths.append(example.with_name(f"{name}{number}.toml"))
        paths[-1].write_text(text := text.replace(old, new, 1))
    return paths


def _turn(scratch: Path, us35: Path) -> Iterator[tuple[str, Finished]]:
    outs = (scratch / f"out{number}" for number in itertools.count())

    def run(config: Path, cache: str, out: Path | None = None) -> Finished:
        line = ["run", config, "--out", out or next(outs)]
        return child("-m", "jsvar", *line, cache=scratch / cache)

    child("-m", "jsvar", "init", scratch)
    example = scratch / "model.toml"
    yield "`jsvar check`, the example", child("-m", "jsvar", "check", example)
    for name, config in [("the example", example), ("`us35`", us35)]:
        yield f"`jsvar run`, {name}, first time", run(config, config.stem)
        yield f"`jsvar run`, {name}, again", run(config, config.stem, out := next(outs))
        yield f"`jsvar report`, {name}", child("-m", "jsvar", "report", out)
        yield f"`jsvar export`, {name}", child("-m", "jsvar", "export", out)

    plain = example.read_text()
    for name, title, text in [("signs", "", plain), ("zero", " with a zero", plain.replace(*ZERO))]:
        first, *edited = _versions(example, name, text)
        live = child("-c", LIVE, first, *edited, cache=scratch / f"live-{name}")
        yield f"An edit of the example{title}, in Python", live._replace(seconds=float(live.output))
        cold = run(first, name)
        if title:
            yield f"`jsvar run`, the example{title}, first time", cold
        _, seconds, memory = zip(*(run(config, name) for config in edited), strict=True)
        mean = Finished("", statistics.mean(seconds), max(memory))
        yield f"An edit of the example{title}, by `jsvar run`", mean


def waits(us35: Path) -> tuple[float, list[tuple[str, float, float, float]]]:
    """J, and for each wait its name, seconds, seconds over J and memory: medians over the turns."""
    found, starts = defaultdict(list), []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as scratch:
            for name, finished in _turn(Path(scratch), us35):
                found[name].append(finished[1:])
                starts.append(jax_start())
    j, rows = statistics.median(starts), []
    for name, turns in found.items():
        seconds, memory = map(statistics.median, zip(*turns, strict=True))
        rows.append((name, seconds, seconds / j, memory))
    return j, rows
