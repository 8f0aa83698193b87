import pytest

from tests.results.made_up import made_up


@pytest.fixture(scope="session")
def result():
    return made_up()


@pytest.fixture(scope="session")
def odd():
    """Names that a page, a figure, a path or a spreadsheet could take for something else."""
    return made_up(
        variables=("<script>alert(1)</script>", "=1+1", "$\\oops$ ВВП/é"),
        shocks={"../_$a$ <b>": ["`=1+1` > 0"], '@"供給", {{7*7}}\x1b[31m': ["`=1+1` < 0"]},
    )
