"""`help()` explains every argument of every public call, and its examples run as printed."""

import doctest
import inspect
import re

import pytest

import jsvar
from jsvar.posteriors.fitting import model_keys

FUNCTIONS = {name: f for name in jsvar.__all__ if inspect.isfunction(f := getattr(jsvar, name))}
CLASSES = jsvar.Result, jsvar.Posterior, jsvar.Comparison
METHODS = {
    f"{kind.__name__}.{name}": method
    for kind in CLASSES
    for name, method in inspect.getmembers(kind, inspect.isfunction)
    if not name.startswith("_")
}
CALLS = FUNCTIONS | METHODS


def run_example(thing, name, names):
    [test] = doctest.DocTestFinder(recurse=False).find(thing, name, globs=names)
    said = []
    failed, tried = doctest.DocTestRunner(verbose=False).run(
        test, out=said.append, clear_globs=False
    )
    assert tried and not failed, "".join(said)
    return test.globs


@pytest.fixture(scope="module")
def first_example():
    return run_example(jsvar.Result, "Result", run_example(jsvar.Comparison, "Comparison", {}))


@pytest.mark.parametrize("name", CALLS)
def test_every_argument_is_explained(name):
    prose = inspect.getdoc(CALLS[name]).partition(">>>")[0]
    explained = re.findall(r"^    \**(\w+): \S", prose, re.MULTILINE)
    wanted = {*inspect.signature(CALLS[name]).parameters, *(model_keys() if name == "fit" else ())}
    assert set(explained) == wanted - {"self"}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", CALLS)
def test_the_example_runs(name, first_example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run_example(CALLS[name], name, dict(first_example) if name in METHODS else {})


def test_every_public_attribute_has_its_help():
    for kind in CLASSES:
        for name, member in inspect.getmembers(kind, lambda each: isinstance(each, property)):
            assert member.__doc__ or f"{name}:" in kind.__doc__, name
