import numpy as np
import pandas as pd
import pytest

from jsvar.data import Sample


@pytest.fixture(scope="session")
def monthly():
    """Makes a sample of a, b, c and d for 1978 to 1981, with a trend and without 1981-03."""

    def make(lags=2):
        index = pd.period_range("1978-01", "1981-12", freq="M")
        values = np.random.default_rng(0).normal(size=(len(index), 4))
        used = (np.arange(len(index)) >= lags) & (index != pd.Period("1981-03"))
        exogenous = pd.DataFrame({"trend": np.linspace(0, 1, len(index))}, index)
        return Sample(pd.DataFrame(values, index, list("abcd")), exogenous, used, lags, trend=True)

    return make
