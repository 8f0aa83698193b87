"""How long a user waits, in seconds and in J, the time that JAX alone takes to start."""

import itertools
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from pathlib import Path

from speed.processes import Finished, child, jax_start

# J, and for each wait its name, seconds, seconds over J and memory: medians over the turns.
Waits = tuple[float, list[tuple[str, float, float, float]]]

TURNS = 3
HARD = ("oil", "shares", "inflation17", "eight_dates", "volcker", "optimism")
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


def _hard_turn(scratch: Path, configs: Path) -> Iterator[tuple[str, Finished]]:
    def edited(name: str, old: str, new: str) -> Path:
        text = (configs / f"{name}.toml").read_text()
        if old not in text:
            raise ValueError(f"{name}.toml no longer has {old!r}.")
        text = text.replace(old, new, 1).replace('"../', f'"{configs.resolve().parent}/')
        (path := scratch / f"{name}.toml").write_text(text)
        return path

    models = {f"`{name}`": configs / f"{name}.toml" for name in HARD}
    models["`us35` with `stable = true`"] = edited("us35", "[model]", "[model]\nstable = true")
    for number, (name, config) in enumerate(models.items()):
        line = "run", config, "--draws", 1000, "--out", scratch / f"out{number}"
        yield name, child("-m", "jsvar", *line, cache=scratch / f"cache{number}")


def _medians(turn: Callable[[Path], Iterator[tuple[str, Finished]]]) -> Waits:
    found, starts = defaultdict(list), []
    for _ in range(TURNS):
        with tempfile.TemporaryDirectory() as scratch:
            for name, finished in turn(Path(scratch)):
                found[name].append(finished[1:])
                starts.append(jax_start())
    j, rows = statistics.median(starts), []
    for name, turns in found.items():
        seconds, memory = map(statistics.median, zip(*turns, strict=True))
        rows.append((name, seconds, seconds / j, memory))
    return j, rows


def waits(us35: Path) -> Waits:
    return _medians(lambda scratch: _turn(scratch, us35))


def first_runs(configs: Path) -> Waits:
    """`jsvar run` of hard models for 1,000 draws, each with an empty cache."""
    return _medians(lambda scratch: _hard_turn(scratch, configs))
