"""Studies under subspace restrictions: the bands cover the truth at their stated rates."""

import numpy as np
import pytest

import jsvar

SETS = {
    "instrument": {"s": ["instrument(z)"]},
    "news": {"surprise": ["cholesky(y1)"], "news": ["maxshare(y1) at 0..8"]},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["instrument", "news"])
def test_coverage(tmp_path, name):
    config = {
        "study": {"replications": 100, "draws": 300},
        "designs": {"small": {"variables": 3, "periods": 400, "lags": 1, "instrument": 0.6}},
        "restrictions": {name: {"shocks": SETS[name]}},
        "model": {"lags": 1, "prior": "flat", "instruments": ["z"]},
        "output": {"horizon": 2},
    }
    rows = jsvar.study(config, tmp_path)
    assert (rows["status"] == "done").all()
    for column, rate in (("coverage68", 0.68), ("coverage90", 0.9)):
        assert abs(rows[column].mean() - rate) < 3.5 * rows[column].std() / np.sqrt(len(rows))
