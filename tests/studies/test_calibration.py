"""With the truth drawn from the prior, an exact posterior's bands cover it at their own rates."""

import numpy as np
import pytest

import jsvar
from tests.samplers import support
from tests.studies import tiny

EXACT = ["rwz", "cmy", "sequential"]
RATES = {"coverage68": 0.68, "coverage90": 0.90}


def errors(rows):
    """How far each band's coverage is from its rate, in standard errors across replications."""
    assert (rows["status"] == "done").all()
    return np.array([(rows[band].mean() - rate) / rows[band].sem() for band, rate in RATES.items()])


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    config = tiny.config(methods=EXACT, replications=50)
    return jsvar.study(config, tmp_path_factory.mktemp("calibration"), process=tiny.from_prior)


@pytest.mark.parametrize("method", EXACT)
def test_bands_cover_at_their_rates(results, method):
    assert np.abs(errors(results[results["method"] == method])).max() < 3


@pytest.mark.parametrize("method", EXACT[1:])
def test_methods_see_the_same_data_and_agree_on_its_probability(results, method):
    ours, plain = (
        results[results["method"] == name].set_index("replication") for name in (method, "rwz")
    )
    error = np.hypot(ours["log10_probability_se"], plain["log10_probability_se"])
    scores = (ours["log10_probability"] - plain["log10_probability"]) / error
    assert np.abs(scores).max() < 4.5
    assert abs(scores.mean()) < 3.5 / np.sqrt(len(scores))


def test_a_wrong_prior_is_noticed(tmp_path):
    config = tiny.config(replications=20)
    config["model"]["shrinkage"] = {"own": tiny.OWN / 100, "cross": tiny.CROSS / 100}
    assert errors(jsvar.study(config, tmp_path, process=tiny.from_prior)).max() < -3


@pytest.mark.slow
@pytest.mark.parametrize("apart", [False, True])
def test_the_smc_sampler_s_bands_cover_at_their_rates(tmp_path, apart):
    config = tiny.config(methods=["sequential"], replications=50)
    with support.tuned_by(support.smc(apart, look_ahead=True)):
        assert np.abs(errors(jsvar.study(config, tmp_path, process=tiny.from_prior))).max() < 3
