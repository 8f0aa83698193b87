"""Markov chains on this process's devices: their warm-up, their sweeps and the states they keep.

A sweep's random numbers depend on (seed, chain, sweep) alone, and the chains are judged only at
lengths that are fixed in advance. So the clock, the devices and restarts change no state.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int, UInt32

from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.lazy import jax
from jsvar.backend.precision import float64
from jsvar.engine.cluster.cluster import Cluster
from jsvar.engine.cluster.pool import Pool, Task
from jsvar.engine.devices import Devices, batch_size
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.mcmc import warmup
from jsvar.posteriors.mcmc.problem import ChainProblem
from jsvar.posteriors.mcmc.scales import Leapfrog
from jsvar.posteriors.mcmc.sweep import (
    MOST_SWEEPS,
    Acceptance,
    State,
    Tuning,
    antithetic_equations,
    run_chains,
)

CHAINS = 4
CALL_SECONDS, SHARED_SECONDS = 0.25, 0.6  # of the sweeps between two pauses
# The candidates' indices that the keys are taken from. No search or pilot reaches them.
_SWEEPS, _EQUATIONS = 3 * 2**62, 7 * 2**61


class History(NamedTuple):
    """All that the chains have done so far, which a checkpoint stores."""

    sweeps: int  # of each chain
    length: int  # the sweeps beyond the burn-in at which they are next judged
    most: int  # states of each chain that are kept
    stride: int  # sweeps from one of those to the next
    draws: int  # those for whose sake the chains were lengthened, or else 0
    tuning: Tuning
    current: State  # with an axis of chains
    kept: State  # and one of sweeps: the multiples of `stride`, up to the last. g is compact

    @property
    def goal(self) -> int:
        """The length, after a burn-in of an eighth of that and at least the warm-up."""
        return self.length + -(-max(warmup.WARMUP, self.length // 8) // self.stride) * self.stride

    def longer(self, times: float = 1, wider: int = 1) -> History:
        """With the next of the lengths 2^j and 3 2^j that is over so many `times` this one, and
        `wider` times the room for states."""
        length, most, stride = self.length, self.most * wider, self.stride
        while length <= max(times, 1) * self.length:
            length += length // (3 if length % 3 == 0 else 2)
        while length > most * stride:
            stride *= 2
        count, step = self.kept.point.shape[1], stride // self.stride
        first = -(self.sweeps // self.stride - count + 1) % step
        kept = State(*(part[:, first::step] for part in self.kept))
        return self._replace(length=length, most=most, stride=stride, kept=kept)

    def arrays(self) -> dict[str, np.ndarray]:
        named: dict[str, Any] = {name: getattr(self, name) for name in self._fields[:5]}
        named |= {"sizes": self.tuning.sizes, **self.tuning.leapfrog._asdict()}
        for name, state in {"current": self.current, "kept": self.kept}.items():
            named |= {f"{name}.{part}": array for part, array in state._asdict().items()}
        return {name: np.asarray(value) for name, value in named.items()}

    @classmethod
    def of(cls, arrays: Mapping[str, np.ndarray]) -> History:
        """The reverse of `arrays`."""
        sweeps, length, most, stride, draws = (int(arrays[name]) for name in cls._fields[:5])
        tuning = Tuning(arrays["sizes"], Leapfrog(*(arrays[name] for name in Leapfrog._fields)))
        current, kept = (
            State(*(arrays[f"{name}.{part}"] for part in State._fields))
            for name in ("current", "kept")
        )
        return cls(sweeps, length, most, stride, draws, tuning, current, kept)


def first_history(problem: ChainProblem, seed: int, length: int, most: int) -> History:
    current = warmup.first_states(problem, CHAINS, seed)
    kept = State(*(part[:, None][:, :0] for part in problem.compact(current)))
    return History(0, length, most, 1, 0, warmup.first_tuning(), current, kept)


def _for_sweeps(problem: ChainProblem, seed: int, group: int, devices: Devices) -> ChainWorkers:
    """A cluster's worker takes the leader's groups, whatever its own devices."""
    chains = ChainWorkers(problem, seed, devices, group=group)
    chains.compile()
    return chains


def _joined(parts: list[Any], axis: int) -> Any:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis), *parts)


class ChainWorkers:
    """The kernels of one problem, on each device.

    A worker thread runs a group of chains under `vmap`. On a CPU the groups depend on the model
    alone, so that any number of cores gives the same digits. If there are more groups than threads,
    a cluster's workers take groups too.
    """

    def __init__(
        self,
        problem: ChainProblem,
        seed: int,
        devices: Devices,
        cluster: Cluster | None = None,
        group: int | None = None,
    ) -> None:
        self._problem, self._seed = problem, seed
        self._group, self._batch = (2, 64) if problem.small else (1, 1)
        if not devices.is_cpu:
            self._group = CHAINS // min(CHAINS, 1 << devices.count.bit_length() - 1)
            self._batch = min(batch_size(devices.all()[0], problem.numbers), 256)
        self._group = group or self._group
        self._keys = candidate_keys(seed, np.uint64(_SWEEPS) + np.arange(CHAINS, dtype=np.uint64))
        self._devices = devices.all()[:CHAINS]
        self._pool = ThreadPoolExecutor(devices.threads, "jsvar")
        self._kernels: dict[object, list[Kernel]] = {}
        self._models: list[object] = []
        self._count = 1  # of sweeps in a call
        self.compile_seconds = 0.0
        self._shared: Pool | None = None
        self._exits = contextlib.ExitStack()
        if cluster and devices.threads < CHAINS // self._group:
            bare = dataclasses.replace(problem, latest={})
            build = functools.partial(_for_sweeps, bare, seed, self._group)
            self._shared = self._exits.enter_context(Pool(cluster, build, most=CHAINS))
            self._shared.examine = self._agrees
            self._exits.enter_context(self._shared.helped_by(self, devices.threads))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        self._pool.shutdown(cancel_futures=True)

    def compile(self, sweeping: bool = True) -> None:
        """Both kernels side by side; or only that of the equations, for chains that are done."""
        started, problem, zero = time.perf_counter(), self._problem, np.zeros((), np.int32)

        def stack(count: int) -> tuple[UInt32[np.ndarray, "b 2"], State]:
            states = State(*(np.tile(part, (count, 1)) for part in problem.start))
            return np.zeros((count, 2), np.uint32), states

        keys, states = stack(self._batch)
        wanted: dict[Any, tuple] = {
            run_chains: (warmup.first_tuning(), zero, zero, *stack(self._group))
        }
        wanted = (wanted if sweeping else {}) | {
            antithetic_equations: (keys, problem.compact(states))
        }
        new = {
            kernel: [
                Kernel(kernel, (problem.model, *rest), Effort.SHARED, d) for d in self._devices
            ]
            for kernel, rest in wanted.items()
            if kernel not in self._kernels
        }
        list(self._pool.map(Kernel.build, [each for own in new.values() for each in own]))
        self._kernels |= new
        with float64():
            self._models = self._models or [jax.device_put(problem.model, d) for d in self._devices]
        self.compile_seconds += time.perf_counter() - started

    def _call(self, kernel: Callable[..., Any], turn: int, *arguments: Any) -> Any:
        device = turn % len(self._devices)
        found = self._kernels[kernel][device](self._models[device], *arguments)
        return jax.tree.map(np.asarray, found)

    def sweeps(
        self, turn: int, tuning: Tuning, first: int, count: int, states: State
    ) -> tuple[State, Acceptance]:
        """So many sweeps of one group, after the `first`."""
        keys, parts = self._keys[turn * self._group :][: self._group], []
        for done in range(0, count, MOST_SWEEPS):
            some = min(count - done, MOST_SWEEPS)
            span = np.asarray(first + done, np.int32), np.asarray(some, np.int32)
            found = self._call(run_chains, turn, tuning, *span, keys, states)
            parts.append(jax.tree.map(lambda array, some=some: array[:, :some], found))
            states = State(*(part[:, -1] for part in parts[-1][0]))
        return parts[0] if len(parts) == 1 else _joined(parts, 1)

    def _agrees(self, task: Task, answer: tuple[State, Acceptance]) -> bool:
        """Whether a worker's first sweeps are those that this process would make."""
        own = self.sweeps(*task.arguments)[0].point
        return bool(np.allclose(own, answer[0].point, rtol=1e-4, atol=1e-4))

    def _swept(self, history: History, end: int) -> tuple[State, Acceptance]:
        """The next sweeps, as many up to `end` as take a moment."""
        count, started = min(self._count, end - history.sweeps), time.perf_counter()
        groups = []
        for turn in range(CHAINS // self._group):
            own = (part[turn * self._group :][: self._group] for part in history.current)
            groups.append((turn, history.tuning, history.sweeps, count, State(*own)))
        shared = self._shared if self._shared and self._shared.lanes[1:] else None
        if shared:
            futures = [shared.submit(Task(ChainWorkers.sweeps, each)) for each in groups]
        else:
            futures = [self._pool.submit(self.sweeps, *each) for each in groups]
        found = _joined([future.result() for future in futures], 0)
        rate = count / (time.perf_counter() - started)
        seconds, most = (
            (SHARED_SECONDS, 16 * MOST_SWEEPS) if shared else (CALL_SECONDS, MOST_SWEEPS)
        )
        self._count = int(np.clip(rate * seconds, 1, most))
        return found

    def advance(self, history: History, pause: Callable[[int], bool]) -> History:
        """Sweep on to the goal, or until `pause`, which is told the count of sweeps, says so.

        A window of the warm-up that is broken off is done again.
        """
        window, kept, now = list[tuple[State, Acceptance]](), [history.kept], history
        while now.sweeps < now.goal and not pause(now.sweeps):
            end = next((each for each in warmup.WINDOWS if each > now.sweeps), now.goal)
            states, _ = found = self._swept(now, end)
            first, last = now.sweeps + 1, State(*(part[:, -1] for part in states))
            now = now._replace(sweeps=now.sweeps + states.point.shape[1], current=last)
            if first > warmup.WARMUP:
                chosen = State(
                    *(part[:, -first % now.stride :: now.stride].copy() for part in states)
                )
                history, kept = now, [*kept, self._problem.compact(chosen)]
            elif now.sweeps < end:
                window.append(found)
            else:
                tuning = warmup.tuned(now.tuning, end, *_joined([*window, found], 1))
                history, window = now._replace(tuning=tuning), []
                now = history
        return history._replace(kept=_joined(kept, 1))

    def equations(
        self,
        states: State,
        labels: Int[np.ndarray, " b"],
        into: Float[np.ndarray, "state 2 n k+n"],
        rows: Int[np.ndarray, " b"],
        stopped: Callable[[], bool],
    ) -> None:
        """Fill these rows with the states' draws of Gamma. A label is sweep x CHAINS + chain."""
        keys = candidate_keys(self._seed, np.uint64(_EQUATIONS) + labels.astype(np.uint64))

        def fill(turn: int) -> None:
            at = np.minimum(turn * self._batch + np.arange(self._batch), len(rows) - 1)
            if not stopped():
                own = State(*(part[rows[at]] for part in states))
                into[rows[at]] = self._call(antithetic_equations, turn, keys[at], own)

        list(self._pool.map(fill, range(-(-len(rows) // self._batch))))
