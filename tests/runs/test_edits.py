"""What an edit of a model costs, and that no cache changes its draws."""

import subprocess
import sys

import numpy as np
import pytest

import jsvar
from jsvar.engine import search, workers
from jsvar.engine.cluster import rounds
from jsvar.posteriors.hyper import marginal_likelihood
from jsvar.runs import model as models
from jsvar.targets.target import Target
from tests.fixtures.compiling import as_a_new_process

EDITS = [  # each is made on top of those before it
    ('"prices < 0"', '"prices < 0", "tbill < 0"'),
    ('"gdp, prices, tbill > 0"', '"gdp, prices > 0"'),
    ("[sampler]", 'policy = ["tbill > 0", "gdp < 0"]\n[sampler]'),
    ('"tbill > 0"', '"tbill > 0 at 0..3"'),
    ('"gdp < 0"', '"gdp < 0", "prices < gdp"'),
    ("1985Q1", "1975Q1"),
    ("horizon = 3", "horizon = 11"),
    ("draws = 100", "draws = 300"),
]
ZERO = ('"gdp > 0"', '"gdp > 0", "gdp = 0 at 1"')
NARRATIVE = ('"gdp > 0"', '"gdp > 0", "shock > 0 in 1990Q1"')

pytestmark = [
    pytest.mark.usefixtures("own_cache"),
    pytest.mark.filterwarnings("ignore:The restrictions can't tell"),
]


def edit(config, old, new):
    assert old in config.read_text()
    config.write_text(config.read_text().replace(old, new, 1))
    return config


@pytest.fixture
def config(config):
    return edit(config, "draws = 3000", "draws = 100")


@pytest.mark.usefixtures("never_tuned")
@pytest.mark.parametrize(
    ("first", "compilations"),
    [
        (('"sequential"', '"auto"'), 0),
        (('"sequential"', '"rwz"'), 2),
        (ZERO, 0),
        pytest.param(NARRATIVE, 1, marks=pytest.mark.slow),
        pytest.param(ZERO, 1, marks=pytest.mark.slow),
    ],
    ids=["signs", "rwz", "zero", "narrative", "zero, without NumPy"],
)
def test_a_series_of_edits_compiles_nothing_new(config, work, first, compilations, monkeypatch):
    if first == ZERO and compilations:  # as on a GPU
        monkeypatch.setattr(Target, "in_numpy", False)
    jsvar.run(edit(config, *first))
    assert work["compiled"] == compilations
    for change in EDITS:
        assert jsvar.run(edit(config, *change)).summary["complete"]
        assert work["lowered"] == compilations, change
    as_a_new_process()
    jsvar.run(edit(config, "draws = 300", "draws = 50"))
    assert work["lowered"] == compilations


def test_no_analysis_compiles(config, work, never_tuned):
    result = jsvar.run(config)
    for name in ("responses", "median_target", "fevd", "structural_shocks", "history"):
        getattr(result, name)()
    result.forecast(4, conditions={"tbill": {2: 1}})
    assert not work


def assert_same(first, second):
    for key in ("candidates", "admissible", "ess"):
        assert first.summary[key] == second.summary[key]
    np.testing.assert_allclose(first.irf, second.irf, rtol=0, atol=1e-7)


def test_a_cold_warm_damaged_or_absent_cache_gives_the_same_draws(
    config, own_cache, work, never_tuned, monkeypatch
):
    def compilations():
        as_a_new_process()
        work.clear()
        assert_same(jsvar.run(config), cold)
        return work["compiled"]

    monkeypatch.setattr(Target, "in_numpy", False)  # so that there is something to compile
    cold = jsvar.run(edit(config, *ZERO))
    assert compilations() == 0
    for path in own_cache.iterdir():
        path.write_bytes(path.read_bytes()[:-100])
    assert (compilations(), compilations()) == (1, 0)
    monkeypatch.setenv("JSVAR_CACHE", "off")
    assert compilations() == 1


@pytest.mark.parametrize(
    "change",
    [("", ""), pytest.param(ZERO, marks=pytest.mark.slow)],
    ids=["from NumPy", "from quick code"],
)
def test_a_long_search_changes_to_tuned_code_and_the_next_starts_on_it(
    config, work, monkeypatch, change
):
    monkeypatch.setattr(Target, "in_numpy", False)  # which leaves NumPy the plain signs
    edit(edit(config, *change), "draws = 100", "draws = 5000")
    monkeypatch.setattr(rounds, "LARGEST_PART", 1)
    monkeypatch.setattr(search.Workers, "grain", 1024)
    with monkeypatch.context() as patch:
        patch.setattr(workers.Workers, "tuning_repays", lambda *_: False)
        untuned = jsvar.run(config)
    for name in ("REPAYS_QUICK", "REPAYS_NUMPY", "REPAYS_LOADING"):
        monkeypatch.setattr(workers, name, 0)
    for compilations in (1, 0):
        as_a_new_process()
        work.clear()
        assert_same(jsvar.run(config), untuned)
        assert work["compiled"] == compilations


@pytest.mark.filterwarnings("ignore:The evidence has no")
def test_the_shrinkage_is_searched_for_once_for_the_same_data_and_prior(config, monkeypatch):
    searches, maximise = [], marginal_likelihood.maximise
    monkeypatch.setattr(
        marginal_likelihood, "maximise", lambda *a: searches.append(1) or maximise(*a)
    )
    monkeypatch.setattr(models, "WORTH_KEEPING", 0)
    first = jsvar.run(edit(config, "shrinkage", "# shrinkage"))
    assert jsvar.run(config).summary["checksum"] == first.summary["checksum"]
    jsvar.run(edit(config, *EDITS[0]))
    assert len(searches) == 1
    jsvar.run(edit(config, "lags = 2", 'lags = 2\nrandom_walk = "none"'))
    jsvar.run(edit(config, "lags = 2", 'lags = 2\nexclude = ["2008Q4"]'))
    edit(config.with_name("us_macro.csv"), "12990.341", "12990.3410000001")
    jsvar.run(config)
    assert len(searches) == 4


def test_each_command_imports_only_what_it_needs(config, tmp_path):
    script = (
        "import sys; from jsvar.cli import main; assert not main(sys.argv[1:]); "
        "print(*sys.modules, file=sys.stderr)"
    )
    never = {"jax", "distributed", "dask", "cryptography", "xarray", "openpyxl", "scipy.stats"}
    for line, unused in [
        (["init", tmp_path / "new"], {"numpy"}),
        (["check", config], {"h5py", "matplotlib"}),
        (["run", config, "--out", tmp_path / "out"], {"matplotlib", "jinja2"}),
        (["report", tmp_path / "out"], {"scipy"}),
    ]:
        done = subprocess.run([sys.executable, "-c", script, *line], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert "jsvar.cli" in done.stderr and not (never | unused) & set(done.stderr.split()), line
