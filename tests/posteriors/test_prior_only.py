"""Draws of the prior, against its known moments and against plain draws that pass the signs."""

import json

import numpy as np
import openpyxl
import pytest
from scipy import special

import jsvar
from tests import reference
from tests.samplers import support

FRAME, SCALE, LAGS = support.series(3, 60), np.array([0.5, 1.0, 2.0]), 2
GIVEN = {"scale": list(SCALE), "random_walk": ["a"], "prior_only": True}
ANY = {"s": ["a > 0"]}  # half of the rotations pass at every reduced form, so it keeps its prior


def drawn(draws=20_000, shocks=ANY, **model):
    posterior = jsvar.fit(FRAME, LAGS, **GIVEN | model)
    return jsvar.identify(posterior, shocks, draws=draws, horizon=1)


def assert_means(values, expected):
    support.assert_agree(reference.estimate(values), expected)


def prior_mean():
    mean = np.zeros((7, 3))
    mean[1, 0] = 1
    return mean


def test_the_minnesota_prior_has_its_moments():
    """Sigma has no variance, so its inverse and the whitened coefficients are tested."""
    result = drawn(prior="minnesota", shrinkage=0.3)
    sigma = result.sigma.values
    assert_means(np.linalg.inv(sigma), np.diag((3 + 2) / SCALE))
    variances = np.r_[100, 0.3 / SCALE, 0.3 / SCALE / 4]
    errors = (result.coefficients.values - prior_mean()) / np.sqrt(variances)[:, None]
    z = np.linalg.solve(np.linalg.cholesky(sigma), errors.mT).reshape(len(sigma), -1)
    assert_means(z, 0.0)
    assert_means(z[:, :, None] * z[:, None], np.eye(21))


def test_the_asymmetric_prior_has_its_moments():
    result = drawn(prior="asymmetric", shrinkage={"own": 0.3, "cross": 0.05})
    factor = np.linalg.cholesky(result.sigma.values)
    sd, shapes = factor.diagonal(0, 1, 2), 1 + np.arange(1, 4) / 2
    assert_means(sd**-2, shapes / (SCALE / 2))
    assert_means(np.log(sd**2), np.log(SCALE / 2) - special.digamma(shapes))
    inverse = np.linalg.inv(factor)
    assert_means(inverse[:, [1, 2, 2], [0, 0, 1]] ** 2, 1 / SCALE[[0, 0, 1]])
    first = (result.coefficients.values - prior_mean())[:, :, 0] / sd[:, :1]
    lags = np.array([0.3, 0.05, 0.05]) / SCALE
    assert_means(first, 0.0)
    assert_means(first**2, np.r_[100, lags, lags / 4])


def test_dummy_observations_are_part_of_the_prior():
    result = drawn(prior="minnesota", shrinkage=0.3, sum_of_coefficients=0.1, single_unit_root=0.2)
    level = FRAME.to_numpy()[LAGS : 2 * LAGS].mean(axis=0)
    own = np.r_[level[0], 0, 0]
    x = np.array([np.r_[0, own, own] / 0.1, np.r_[1, level, level] / 0.2])
    precision = np.diag(1 / np.r_[100, 0.3 / SCALE, 0.3 / SCALE / 4]) + x.T @ x
    residuals = np.array([own / 0.1, level / 0.2]) - x @ prior_mean()
    move = np.linalg.solve(precision, x.T @ residuals)
    squares = np.diag(SCALE) + residuals.T @ residuals - move.T @ precision @ move
    sigma = result.sigma.values
    assert_means(np.linalg.inv(sigma), (3 + 2 + 2) * np.linalg.inv(squares))
    errors = np.linalg.cholesky(precision).T @ (result.coefficients.values - prior_mean() - move)
    z = np.linalg.solve(np.linalg.cholesky(sigma), errors.mT)
    assert_means(z, 0.0)
    assert_means(z**2, 1.0)


def test_restrictions_reweight_the_prior_as_rejection_does():
    result = drawn(8000, {"s": ["a, b > 0 at 0..1", "c < 0"]}, prior="minnesota", shrinkage=0.3)
    rng = np.random.default_rng(1)
    root = rng.standard_normal((200_000, 3, 5)) / np.sqrt(SCALE)[:, None]
    factor = np.linalg.cholesky(np.linalg.inv(root @ root.mT))
    slopes = prior_mean()[1:4].T + factor @ rng.standard_normal(factor.shape) * (0.3 / SCALE) ** 0.5
    impact = factor @ reference.haar(rng, len(factor), 3)[..., :1]
    paths = np.stack([impact, slopes @ impact], axis=1)[..., 0]
    passed = (paths[:, :, :2] > 0).all(axis=(1, 2)) & (paths[:, 0, 2] < 0)
    ours = np.arctan(result.irf.values[..., 0])
    support.assert_agree(reference.estimate(ours), reference.estimate(np.arctan(paths[passed])))
    assert result.summary["log10_probability"] == pytest.approx(np.log10(passed.mean()), abs=0.03)


@pytest.mark.parametrize(
    "model",
    [{"prior": "asymmetric"}, {"prior": "minnesota", "covariance": "estimated", "lags": [1, 2]}],
)
def test_it_has_the_hyperparameters_of_the_posterior(model):
    config = {"data": FRAME, "model": {"lags": 2} | model, "shocks": ANY, "sampler": {"draws": 50}}
    posterior, prior = (
        jsvar.run(config, changes={"model.prior_only": only}).summary for only in (False, True)
    )
    for key in ("lags", "shrinkage", "covariance", "log_marginal_likelihood"):
        assert prior[key] == posterior[key]
    assert prior["checksum"] != posterior["checksum"]


def test_its_files_say_what_it_is_and_leave_out_the_history(config, command, tmp_path):
    text = config.read_text().replace("lags = 2", "lags = 2\nprior_only = true")
    config.write_text(text.replace("3000", "200") + "[forecast]\nsteps = 2\n")
    assert "Drawn from" in command("run", config, "--out", out := tmp_path / "out")[1]
    assert not (out / "forecast.csv").exists()
    checked = command("check", config)[1]
    assert "at the prior mean" in checked and "Size of the residuals" not in checked
    assert command("report", out)[0] == command("export", out)[0] == 0
    assert "These draws come from the prior" in (page := (out / "report.html").read_text())
    assert "posterior mean" not in page and not [*out.glob("figures/history*")]
    assert "history" not in openpyxl.load_workbook(out / "results.xlsx").sheetnames
    assert jsvar.load(out).forecast(2, draws=True).shape == (200, 2, 3)


def test_a_pilot_draw_that_has_no_gradient_leaves_the_sampler_exact(monkeypatch):
    def singular(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("jsvar.samplers.sequential.adaptation.face_means", singular)
    result = drawn(2000, prior="minnesota", shrinkage=0.3)
    assert_means(np.linalg.inv(result.sigma.values), np.diag((3 + 2) / SCALE))
    assert "(prior)" in result.plot_irf().get_suptitle()


def test_what_has_no_prior_to_draw_from_is_refused():
    with pytest.raises(jsvar.InputError, match='"flat" prior is improper'):
        jsvar.fit(FRAME, 1, prior="flat", prior_only=True)
    assert jsvar.fit(FRAME, 1, prior="flat", prior_only=False).lags == 1
    with pytest.raises(jsvar.InputError, match="true or false"):
        jsvar.fit(FRAME, 1, prior="minnesota", prior_only="yes")
    with pytest.raises(jsvar.InputError, match="Remove prior_only"):
        jsvar.backtest({"data": FRAME, "model": {"lags": 1} | GIVEN}, first="2003Q1", steps=1)
    model = {"lags": 1, "errors": "t"} | GIVEN
    with pytest.raises(jsvar.InputError, match="in 2000Q1.*under prior_only there are none"):
        jsvar.check({"data": FRAME, "model": model, "shocks": {"s": ["shock > 0 in 2000Q1"]}})


def test_lines_on_dates_bring_in_the_data_and_say_so():
    model = {"lags": 1, "prior": "minnesota"} | GIVEN
    for lines, warned in (["a > 0", "shock > 0 in 2000Q1"], True), (["a > 0"], False):
        checked = str(jsvar.check({"data": FRAME, "model": model, "shocks": {"s": lines}}))
        assert ("not of the prior alone" in checked) == warned


@pytest.mark.slow
def test_sampled_hyperparameters_are_held_at_their_medians(tmp_path):
    frame = FRAME.copy()
    frame.iloc[20:23, 1] = np.nan
    model = {"lags": LAGS, "prior": "minnesota", "gaps": "estimate", "errors": "t"} | GIVEN
    config = {"data": frame, "model": model, "shocks": ANY, "sampler": {"draws": 2000}}
    prior = jsvar.run(config, tmp_path)
    posterior = jsvar.run(config, changes={"model.prior_only": None})
    shrinkage = prior.summary["shrinkage"]
    assert shrinkage == pytest.approx(posterior.summary["shrinkage"], rel=0.05)
    same = drawn(2000, prior="minnesota", shrinkage=shrinkage)
    np.testing.assert_allclose(prior.coefficients, same.coefficients, rtol=1e-7)
    more = jsvar.run(config, tmp_path, draws=2500).summary  # from the checkpoint, with no chain
    assert more["shrinkage"] == json.loads((tmp_path / "summary.json").read_text())["shrinkage"]
    assert more["shrinkage"] == shrinkage and jsvar.load(tmp_path).data.isna().sum().sum() == 3
    with pytest.raises(jsvar.InputError, match="under prior_only there are none"):
        prior.history()
