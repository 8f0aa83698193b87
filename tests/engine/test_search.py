"""The loop and its weight store, on made-up weights."""

import copy
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from jsvar import InputError
from jsvar.engine import checkpoint, resampling, search, stopping
from jsvar.engine.cluster import rounds
from jsvar.engine.weights import Weights, WeightStore, capacity_for, uniforms
from jsvar.support.events import ignore

IDENTITY = {"data": "a", "model": "b"}
PROVENANCE = checkpoint.Provenance("rwz", estimates={"lags": 2}, tuning={"shift": np.ones(2)})


class Lognormal:
    """Weights exp(spread z - 260), of which a share is rejected."""

    compile_seconds, settled = 0, True

    def __init__(self, grain=64, spread=1.0, rejected=0.5):
        self.grain, self.spread, self.rejected = grain, spread, rejected

    def tuning_repays(self, spent, to_come):
        return False

    def weigh(self, indices):
        u = (uniforms(99, indices) - self.rejected) / (1 - self.rejected)
        return Weights(indices[u > 0], self.spread * special.ndtri(u[u > 0]) - 260)


def searched(workers, draws, store=None, stop=None, save=lambda *_: None):
    store = store or WeightStore(0, capacity_for(draws))
    stop = stop or threading.Event()
    return store, search.search(None, workers, store, draws, 1e9, stop, save, ignore)


def filled(count, workers, capacity=2**17, batch=2**16):
    store = WeightStore(0, capacity)
    for first in range(0, count, batch):
        end = min(first + batch, count)
        store.add(workers.weigh(np.arange(first, end, dtype=np.uint64)), end)
    return store


def answer(store, draws):
    indices, counts = resampling.resample(store, draws)
    return store.candidates, store.admissible, indices.tolist(), counts.tolist()


@settings(max_examples=20)
@given(st.integers(1, 5000), st.integers(1, 400), st.floats(0, 1.5))
def test_the_rule_is_met_at_the_same_count_whatever_the_batch(grain, draws, spread):
    store, ending = searched(Lognormal(grain, spread), draws)
    counts = resampling.resample(store, draws)[1]
    assert ending == "done" and counts.sum() == draws and resampling.ess(counts) >= 0.9 * draws
    assert answer(store, draws) == answer(searched(Lognormal(64, spread), draws)[0], draws)


def test_equal_weights_give_no_draw_twice():
    assert set(resampling.resample(searched(Lognormal(spread=0), 500)[0], 500)[1]) == {1}


@settings(max_examples=20)
@given(st.integers(1, 20_000), st.integers(20, 600))
def test_resuming_from_any_count_equals_an_unbroken_search(count, draws):
    store, done = stopping.resume(filled(count, Lognormal()), draws)
    if not done:
        searched(Lognormal(100), draws, store)
    assert answer(store, draws) == answer(searched(Lognormal(), draws)[0], draws)


def test_resuming_after_thinning_equals_an_unbroken_search():
    workers, saved = Lognormal(2**14, spread=2.2, rejected=0), []
    whole, _ = searched(workers, 3000, save=lambda store, _: saved.append(copy.copy(store)))
    part = filled(whole.candidates * 3 // 4, workers)
    assert part.thinned
    store, done = stopping.resume(part, 3000)
    assert not done and answer(searched(workers, 3000, store)[0], 3000) == answer(whole, 3000)
    assert stopping.resume(saved[-1], 3000)[1]
    assert stopping.resume(saved[-1], 50_000)[0].candidates == 0


def test_a_signal_ends_the_search_with_a_checkpoint():
    stop, saved = threading.Event(), []
    stop.set()
    store, ending = searched(Lognormal(), 10**4, stop=stop, save=lambda *state: saved.append(state))
    assert ending == "signal" and saved[-1][0].candidates == store.candidates > 0


def test_probability_and_its_error_hold_at_tiny_weights():
    store = filled(100_000, Lognormal())
    value, error = store.log10_probability()
    assert abs(value - (np.log(0.5) + 0.5 - 260) / np.log(10)) < 4 * error
    assert error == pytest.approx(np.sqrt((2 * np.e - 1) / 100_000) / np.log(10), rel=0.1)


def test_thinning_keeps_weighted_means_and_ignores_batching():
    store = filled(400_000, Lognormal(), capacity=4096)
    assert len(store.kept.logs) == 4096
    # Under weights exp(z), z is normal with mean 1.
    assert abs(store.shares() @ (store.kept.logs + 260) - 1) < 4 / np.sqrt(4096)
    assert answer(store, 500) == answer(filled(400_000, Lognormal(), 4096, batch=7777), 500)


def test_memory_is_flat_from_1e5_to_1e7_candidates():
    peaks = []
    for count in (10**5, 10**7):
        tracemalloc.start()
        assert filled(count, Lognormal()).candidates == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 12 * 2**20  # unthinned, the weights alone would take 76 MiB


@pytest.mark.parametrize("index", [0.2, 0.9])
def test_the_tail_index_is_that_of_pareto_weights(index):
    indices = np.arange(40_000, dtype=np.uint64)
    store = WeightStore(0, 2**17)
    store.add(Weights(indices, -index * np.log(uniforms(5, indices))), len(indices))
    assert abs(store.tail_index() - index) < 4 * index / np.sqrt(600)


def test_a_nan_weight_is_counted():
    store = WeightStore(0, 64)
    store.add(Weights(np.arange(3, dtype=np.uint64), np.array([0, np.nan, np.inf])), 10)
    assert (store.admissible, store.invalid, store.kish) == (1, 2, 1)


def test_a_damaged_checkpoint_is_refused_or_unharmed(tmp_path):
    path, store = tmp_path / checkpoint.NAME, filled(40, Lognormal())
    checkpoint.write(path, IDENTITY, PROVENANCE, store, 1.5)
    good, refused = path.read_bytes(), 0
    flips = [good[:i] + bytes([good[i] ^ 1 << i % 8]) + good[i + 1 :] for i in range(len(good))]
    for content in [*flips, *(good[:size] for size in range(0, len(good), 97))]:
        path.write_bytes(content)
        try:
            stored, seconds, header, tuning, _ = checkpoint.read(path, IDENTITY)
        except InputError as error:
            refused += "damaged" in str(error)
        else:
            assert (answer(stored, 9), stored.log_sum) == (answer(store, 9), store.log_sum)
            assert (seconds, header["provenance"]) == (1.5, PROVENANCE.header())
            np.testing.assert_equal(tuning, PROVENANCE.tuning)
    assert refused > len(good) / 2


def test_a_newer_checkpoint_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "FORMAT_VERSION", 4)
        checkpoint.write(tmp_path / "c.npz", IDENTITY, PROVENANCE, WeightStore(0, 64), 0)
    with pytest.raises(InputError, match="format version 4"):
        checkpoint.read(tmp_path / "c.npz", IDENTITY)


@pytest.mark.parametrize(("spread", "draws"), [(0.0, 500), (0.7, 3000), (1.6, 800), (1.0, 40_000)])
def test_the_quick_rule_stops_where_the_plain_one_does(spread, draws):
    workers, plain = Lognormal(4096, spread), WeightStore(0, capacity_for(draws))
    while plain.kish < stopping.FEWEST - 1e-6 or not resampling.supports(plain, draws):
        end = stopping.next_check(plain.candidates)
        plain.add(workers.weigh(np.arange(plain.candidates, end, dtype=np.uint64)), end)
    assert answer(searched(workers, draws)[0], draws) == answer(plain, draws)


def test_a_signal_saves_before_the_round_has_ended():
    stop, saved, counts = threading.Event(), threading.Event(), []

    class Interrupted(Lognormal):
        def weigh(self, indices):
            if indices[0]:
                stop.set()
                assert saved.wait(60)
            return super().weigh(indices)

    def save(store, _):
        counts.append(store.candidates)
        saved.set()

    store, ending = searched(Interrupted(), 5000, stop=stop, save=save)
    assert ending == "signal" and counts == [64, store.candidates] and store.candidates > 64


def test_the_next_round_runs_while_one_is_booked(monkeypatch):
    monkeypatch.setattr(rounds, "LARGEST_PART", 1024)
    begun, leads, begin, take_in = [], [], rounds.Rounds.begin, stopping.Goal.take_in

    def noted_begin(self, first, *others):
        begun.append(first)
        begin(self, first, *others)

    def noted_take_in(self, weights, end):
        leads.append(begun[-1] == end)
        take_in(self, weights, end)

    monkeypatch.setattr(rounds.Rounds, "begin", noted_begin)
    monkeypatch.setattr(stopping.Goal, "take_in", noted_take_in)
    searched(Lognormal(), 20_000)
    assert np.mean(leads) > 0.8
