"""The three stages of a batch of candidates, each as code that a worker thread can run."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, grown
from jsvar.backend.compiling import Effort, Kernel, is_out_of_memory
from jsvar.backend.lazy import Array, PRNGKeyArray, jax
from jsvar.backend.precision import float64
from jsvar.engine.devices import Devices, batch_size
from jsvar.posteriors.contract import Distribution
from jsvar.samplers.contract import Finished, Proposal, Sampler, Screen, finished_draw
from jsvar.support.errors import InputError
from jsvar.targets.target import Target

# The working numbers of a batch in NumPy. A search's steps are short, so with fewer numbers or
# more threads they mostly wait for the interpreter.
_SEARCH_NUMBERS, _SEARCH_THREADS = 6 * 2**20, 4
_FINISH_NUMBERS = 2**21
# On an accelerator, the batch for a screen's survivors: its first size and its least.
_FIRST_SURVIVORS, _FEWEST_SURVIVORS = 256, 32

Outputs = tuple[np.ndarray, ...]
ALL, LAST = slice(None), slice(-1, None)


def screen_batch(screen: Screen, keys: PRNGKeyArray) -> tuple[Bool[Array, " b"]]:
    """Whether each candidate is worth proposing."""
    return (jax.vmap(screen.passes)(keys),)


def propose_batch(sampler: Sampler, keys: PRNGKeyArray) -> Proposal:
    """Each key's rotation and log weight."""
    return jax.vmap(sampler.propose)(keys)


def _arrays(draws: Finished) -> tuple[Either, ...]:
    return (
        draws.impact,
        draws.coefficients,
        *(draws.latent.arrays().values() if draws.latent else ()),
    )


def finish_batch(
    model: tuple[Distribution, Float[Array, " size"] | None, Int[Array, ""], Array | None],
    keys: PRNGKeyArray,
    rotations: Float[Array, "b n n"],
) -> tuple[Array, ...]:
    """B0, A and each latent array."""
    return _arrays(jax.vmap(functools.partial(finished_draw, *model))(keys, rotations))


class InNumPy(NamedTuple):
    """A function of NumPy, which takes a batch of any length."""

    function: Callable[..., Outputs]
    batch: int
    threads: int  # that may run it at once

    def __call__(self, device: int, *arrays: np.ndarray, of: slice = ALL) -> Outputs:
        return self.function(*arrays)[of]


class Compiled:
    """kernel(operand, keys, *others) on each device. `others` are the shapes of one candidate's."""

    def __init__(
        self,
        kernel: Callable[..., tuple[Array, ...]],
        operand: object,
        devices: Devices,
        effort: Effort,
        batch: int,
        *others: tuple[int, ...],
    ) -> None:
        self._parts, self._shapes = (kernel, operand, devices.all(), effort), others
        self._placed: dict[int, object] = {}
        self.threads, self._largest = devices.threads, batch
        self._resize(batch)

    def suit(self, count: int) -> None:
        """Keep the padding of this many candidates under twofold, and the calls few.

        Each size is compiled, so the batch changes only when it is far off.
        """
        if not self.batch < 2 * count <= 8 * self.threads * self.batch:
            size = 1 << max(count // self.threads, _FEWEST_SURVIVORS).bit_length() - 1
            if (size := min(size, self._largest)) != self.batch:
                self._resize(size)

    def _resize(self, batch: int) -> None:
        kernel, operand, devices, effort = self._parts
        arrays = [jax.ShapeDtypeStruct((batch, 2), np.uint32)]
        arrays += [jax.ShapeDtypeStruct((batch, *shape), np.float64) for shape in self._shapes]
        self._sized = batch, [Kernel(kernel, [operand, *arrays], effort, each) for each in devices]

    @property
    def batch(self) -> int:
        return self._sized[0]

    @property
    def kernels(self) -> list[Kernel]:
        return self._sized[1]

    def __call__(self, device: int, *arrays: np.ndarray, of: slice = ALL) -> Outputs:
        """Only the outputs in `of` leave the device.

        A short batch is padded to full size. Out of memory, batches halve.
        """
        count, (size, kernels) = len(arrays[0]), self._sized
        if count > size:
            parts = ([a[i : i + size] for a in arrays] for i in range(0, count, size))
            return stacked([self(device, *part, of=of) for part in parts])
        padded = arrays if count == size else [a[np.arange(size) % count] for a in arrays]
        try:
            if device not in self._placed:
                with float64():
                    self._placed[device] = jax.device_put(self._parts[1], self._parts[2][device])
            outputs = kernels[device](self._placed[device], *padded)
            return tuple(np.asarray(output)[:count] for output in outputs[of])
        except Exception as error:
            self._back_off(error, size)
            return self(device, *arrays, of=of)

    def build(self, device: int) -> None:
        """Compile for one device. That can run out of memory too, since XLA tries kernels out."""
        size, kernels = self._sized
        try:
            kernels[device].build()
        except Exception as error:
            self._back_off(error, size)
            self.build(device)

    def _back_off(self, error: Exception, size: int) -> None:
        if not is_out_of_memory(error):
            raise error
        if size == 1:
            raise InputError("One candidate of this model exceeds the device's memory.") from None
        self._largest = min(self._largest, size // 2)
        if self.batch > self._largest:
            self._resize(self._largest)


Stage = InNumPy | Compiled


def stacked(parts: list[Outputs]) -> Outputs:
    return tuple(map(np.concatenate, zip(*parts, strict=True)))


class Stages(NamedTuple):
    """The stages that weigh a candidate."""

    screen: Stage | None
    propose: Stage
    columns: int | None = None  # of a proposal's rotation, if padding follows them

    @property
    def kernels(self) -> list[Kernel]:
        return [kernel for each in self if isinstance(each, Compiled) for kernel in each.kernels]


def compiled_stages(sampler: Sampler, devices: Devices, effort: Effort) -> Stages:
    """The sampler's kernels, in batches that suit its cost and the devices."""
    numbers, most, *_ = sampler.cost()
    batch = batch_size(devices.all()[0], numbers)
    batch = min(batch, most) if most and devices.is_cpu else batch
    screen, propose = None, Compiled(propose_batch, sampler, devices, effort, batch)
    if sampler.screen:
        screen = Compiled(screen_batch, sampler.screen, devices, effort, 4 * batch)
        if not devices.is_cpu:
            propose.suit(_FIRST_SURVIVORS * devices.threads)
    return Stages(screen, propose)


def first_stages(sampler: Sampler, full: Distribution, devices: Devices) -> Stages:
    """The code that is ready soonest: NumPy's, or else padded code that other models share."""
    target = sampler.target
    if devices.is_cpu and (propose := sampler.in_numpy()):
        cost = sampler.cost()
        batch = min(max(_SEARCH_NUMBERS // cost.numbers, 16), cost.most_in_numpy)
        return Stages(None, InNumPy(propose, batch, min(devices.threads, _SEARCH_THREADS)))
    if not (padded := sampler.padded(full)):  # so it may magnify rounding, and keeps to one code
        return compiled_stages(sampler, devices, Effort.TUNED)
    if target.has_users_code:  # which has its own code anyway
        return compiled_stages(sampler, devices, Effort.QUICK)
    spare = len(padded.target.rows.weights) > target.named and not target.contributions
    search = compiled_stages(padded, devices, Effort.SHARED)
    return search._replace(columns=int(target.named)) if spare else search


def finishing_stage(target: Target, full: Distribution, devices: Devices, known: int) -> Stage:
    """From keys and the `known` columns of their rotations, padded to n, to whole draws."""
    k, n = full.mean().coefficients.shape
    numbers = n * (5 * n + 3 * k)
    if devices.is_cpu and full.in_numpy:

        def finish(keys: np.ndarray, rotations: np.ndarray) -> Outputs:
            return _arrays(
                finished_draw(full, target.shift, known, target.allowed, keys, rotations)
            )

        return InNumPy(finish, min(max(_FINISH_NUMBERS // numbers, 16), 256), devices.threads)
    shift = grown(np.zeros(0) if target.shift is None else target.shift, full.normals)
    model = full, shift if full.normals else None, np.asarray(known, np.int32), target.allowed
    batch = min(batch_size(devices.all()[0], numbers), 256)
    return Compiled(finish_batch, model, devices, Effort.TUNED, batch, (n, n))
