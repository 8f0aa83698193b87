"""`stable` is the same sampler, less its explosive draws."""

import jax
import numpy as np
import pytest

import jsvar
from jsvar.backend.precision import float64
from jsvar.engine import stages
from jsvar.var import roots
from tests import reference
from tests.samplers import support
from tests.var.test_roots import radius

FRAME, SHOCKS = support.series(3, 40).cumsum(), {"s": ["a > 0", "b < 0 at 0..1"]}
FREE, STABLE = (jsvar.fit(FRAME, 2, prior="flat", stable=each) for each in (False, True))
slow = pytest.mark.slow


def are_stable(coefficients):
    return np.array([radius(each[1:].T) < 1 for each in coefficients])


@jax.jit
def on_device(slopes):
    return jax.vmap(roots.is_stable, (0, None))(slopes, True)


def test_the_test_on_the_device_is_that_of_the_largest_root():
    rng, targets = np.random.default_rng(0), np.tile([0.3, 0.999, 1 - 1e-6, 1 + 1e-6, 1.001, 3], 20)
    slopes = rng.normal(size=(len(targets), 4, 12))
    slopes *= (targets / [*map(radius, slopes)])[:, None, None] ** np.arange(1, 4).repeat(4)
    slopes[0] = np.eye(4, 12)  # exact unit roots
    with float64():
        assert (on_device(slopes) == (targets < 1)).all()


@pytest.mark.parametrize("near", [2, 3])
def test_several_roots_near_one_in_each_series(near):
    """The lag polynomial is a product of first-order ones, whose roots are chosen."""
    rng, slopes, stable = np.random.default_rng(0), [], np.arange(300) % 2 == 0
    for inside in stable:
        values = np.r_[1 - 10 ** rng.uniform(-3, -1, (near, 3)), rng.uniform(-0.8, 0.8, (8, 3))]
        values[0, 0] = values[0, 0] if inside else 1 + 10 ** rng.uniform(-4, -2)
        product = np.eye(3, 3 * 12)
        for each in values:
            basis = np.linalg.qr(rng.normal(size=(3, 3)))[0]
            product = product - np.roll(basis * each @ basis.T @ product, 3, axis=1)
        slopes.append(-product[:, 3:])
    assert (roots.are_explosive(np.array(slopes)) != stable).all()
    with float64():
        assert (on_device(np.array(slopes)) == stable).all()


@pytest.mark.parametrize(
    "method", ["rwz", *(pytest.param(m, marks=slow) for m in ("sequential", "cmy", "read"))]
)
def test_candidates_are_the_same_less_the_explosive_ones(method):
    (drawn, weights), (_, kept) = (
        support.draw(support.build(p, SHOCKS, method), 1) for p in (FREE, STABLE)
    )
    stable = are_stable(drawn.coefficients)
    assert 0.1 < stable[weights > 0].mean() < 0.9
    np.testing.assert_allclose(kept, weights * stable, rtol=1e-9)


def test_numpy_and_padded_code_agree_and_the_kernel_lowers_for_cuda():
    built, keys = support.build(STABLE, SHOCKS, "sequential"), support.keys(256)
    sampler = support.inner(built).padded(support.full_posterior(built))
    with float64():
        logs = support.quick_jit(stages.propose_batch)(sampler, keys).log_weight
        support.assert_lowers(stages.propose_batch, sampler, keys)
    np.testing.assert_allclose(support.inner(built).in_numpy()(keys).log_weight, logs, atol=1e-9)


@pytest.mark.parametrize(
    "options",
    [
        {},
        pytest.param({"rotation": "conditional"}, marks=slow),
        pytest.param({"method": "read"}, marks=slow),
    ],
)
def test_a_result_equals_dropping_explosive_draws_afterwards(options):
    free = jsvar.identify(FREE, SHOCKS, draws=12_000, horizon=4, seed=1, **options)
    kept = jsvar.identify(STABLE, SHOCKS, draws=5000, horizon=4, **options)
    stable = are_stable(free.coefficients.values)
    assert are_stable(kept.coefficients.values).all() and kept.summary["explosive_share"] == 0
    support.assert_agree(*map(reference.estimate, (kept.irf.values, free.irf.values[stable])))
    if not options:
        gap = kept.summary["log10_probability"] - free.summary["log10_probability"]
        assert gap == pytest.approx(
            np.log10(stable.mean()), abs=5 * kept.summary["log10_probability_se"]
        )


@pytest.mark.filterwarnings("ignore:Outliers")
def test_a_posterior_without_stable_draws_says_so():
    growing = FRAME + 1.3 ** np.arange(40)[:, None] * [1, 2, -1]
    with pytest.warns(UserWarning) as caught:
        jsvar.identify(jsvar.fit(growing, 1, prior="flat", stable=True), SHOCKS, max_seconds=0.2)
    text = " ".join(str(each.message) for each in caught)
    assert "Only 0 of 1,000 draws" in text and "Most candidates are explosive" in text
