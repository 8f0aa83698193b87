"""The devices that a search runs on, and the batches that suit them."""

from __future__ import annotations

import contextlib
import copy
import os
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from jsvar.backend import platforms
from jsvar.backend.lazy import Device, jax
from jsvar.backend.platforms import cores
from jsvar.support.errors import InputError, shown, whole_number

Choice: TypeAlias = int | Sequence[Device] | None


class Devices:
    """A list of this process's devices, or the first so many; by default, all that JAX would use.

    Each has a worker thread on the host. On the CPU every core has one, unless a count
    was given.
    """

    def __init__(self, choice: Choice = None, platform: str | None = None) -> None:
        self._listed: list[Device] = []  # empty for the one CPU device, while JAX isn't imported
        self.deliberate = bool(platform or platforms.preferred())  # as to the platform
        count = None
        if hasattr(choice, "device_kind"):
            choice = [choice]
        if isinstance(choice, Iterable) and not isinstance(choice, str):
            self._listed, self.deliberate = _checked(list(choice)), True
        else:
            count = _count(choice)
            if platform == "gpu" or (count or 1) > 1 or not platforms.cpu_alone():
                self._listed = _first(count, platform)
        self.count = len(self._listed) or 1
        self.platform = self._listed[0].platform if self._listed else "cpu"
        self.kind = " and ".join(dict.fromkeys(d.device_kind for d in self._listed)) or "cpu"
        self.is_cpu = self.platform == "cpu"
        self.threads = max(self.count, cores()) if self.is_cpu and count is None else self.count

    def all(self) -> list[Device]:
        return self._listed or jax.local_devices(backend="cpu")[:1]

    def for_pilot(self) -> Devices:
        """One device, since a pilot is too short to repay compiling for the others."""
        one = copy.copy(self)
        one._listed, one.count = self._listed[:1], 1  # noqa: SLF001
        one.threads = self.threads if self.is_cpu else 1
        return one

    def as_default(self) -> contextlib.AbstractContextManager[object]:
        """A context in which the rest of a run's work goes to the first device too."""
        return jax.default_device(self._listed[0]) if self._listed else contextlib.nullcontext()

    def facts(self) -> dict[str, object]:
        return {
            "platform": self.platform,
            "kind": self.kind,
            "count": self.count,
            "threads": self.threads,
        }

    def warnings(self) -> list[str]:
        if not self.is_cpu or self.deliberate or not (plugin := platforms.gpu_plugin()):
            return []
        return [
            f"JAX's GPU plugin ({plugin}) is installed, but this run uses the CPU. {_why_no_gpu()} "
            'To choose the CPU, give --platform cpu (in Python, devices=jax.devices("cpu")).'
        ]


def _why_no_gpu() -> str:
    if (named := os.environ.get("JAX_PLATFORMS")) == "cpu":
        return f"JAX_PLATFORMS={named} hides every GPU."
    if not platforms.gpu_plugin():
        return 'No GPU plugin is installed: in a clone, run pip install ".[cuda13]" or ".[cuda]".'
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) in ("", "-1", "NoDevFiles"):
        return f'CUDA_VISIBLE_DEVICES="{visible}" hides every GPU.'
    return "Check that this job was given a GPU, and that nvidia-smi shows a driver for the plugin."


def _count(choice: object) -> int | None:
    if choice is not None and not hasattr(choice, "__index__"):
        raise InputError(f"devices must be a count or a list of JAX devices, not {shown(choice)}.")
    return None if choice is None else whole_number(choice, "devices", 1, 1024)


def _checked(listed: list[Device]) -> list[Device]:
    if not listed or not all(isinstance(each, jax.Device) for each in listed):
        raise InputError(f"devices must be a count or a list of JAX devices, not {shown(listed)}.")
    if len(set(listed)) < len(listed) or len({each.platform for each in listed}) > 1:
        raise InputError(f"devices must differ, and be of one platform, unlike {shown(listed)}.")
    if others := set(listed) - set(jax.local_devices(backend=listed[0].platform)):
        raise InputError(f"{others.pop()} is another process's. Take jax.local_devices().")
    return listed


def _first(count: int | None, platform: str | None) -> list[Device]:
    """A default device is used alone, or comes first if a count asks for more."""
    chosen = platform or platforms.preferred()
    one = None if chosen is None or isinstance(chosen, str) else chosen
    try:
        local = jax.local_devices(backend=one.platform if one else chosen)
    except (RuntimeError, AssertionError) as error:
        said = str(error).strip().partition("\n")[0].rstrip(".") or "no platform could be started"
        wanted = "A GPU was asked for, and JAX has none" if chosen == "gpu" else "JAX can't start"
        raise InputError(f"{wanted}. {_why_no_gpu()} JAX says: {said}.") from None
    if one:
        local = [one, *(each for each in local if each != one)][: count or 1]
    if count and count > len(local):
        advice = " Without devices, every core is used." if local[0].platform == "cpu" else ""
        raise InputError(f"{count} devices were asked for, and JAX has {len(local)}.{advice}")
    return local[:count]


def batch_size(device: Device, numbers: int) -> int:
    """A power of two for candidates of this many float64 numbers each.

    On a CPU a batch should stay near the cache. On an accelerator it may take a quarter of the
    memory.
    """
    memory = platforms.memory_of(device)
    size = min(memory // 4 // (8 * numbers), 2**14) if memory else min(2**19 // numbers, 512)
    return 1 << max(size, 1 if memory or numbers > 2**19 else 16).bit_length() - 1
