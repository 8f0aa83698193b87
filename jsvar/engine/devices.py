"""The devices that a search runs on, and the batches that suit them."""

from typing import Any

from jsvar.numerics.deferred import jax
from jsvar.numerics.platforms import cpu_alone
from jsvar.support.cores import cores
from jsvar.support.errors import InputError


class Devices:
    """The first `count` local devices, or all. With one CPU device, the lanes are the cores."""

    def __init__(self, count: int | None = None) -> None:
        self.platform, self.kind, self.count = "cpu", "cpu", 1
        if count is not None or not cpu_alone():
            local = jax.local_devices()
            if count is not None and count > len(local):
                raise InputError(f"{count} devices were asked for, and JAX has {len(local)}.")
            self.platform, self.kind = local[0].platform, local[0].device_kind
            self.count = count or len(local)
        self.is_cpu = self.platform == "cpu"
        self.lanes = max(self.count, cores()) if self.is_cpu and count is None else self.count

    def all(self) -> list[Any]:
        return jax.local_devices()[: self.count]


def batch_size(device: Any, numbers: int) -> int:
    """A power of two for candidates of this many float64 numbers each.

    On a CPU a batch should stay near the cache. On an accelerator it may take a quarter of the
    memory.
    """
    memory = (device.memory_stats() or {}).get("bytes_limit")
    size = min(memory // 4 // (8 * numbers), 2**14) if memory else min(2**19 // numbers, 512)
    return 1 << max(size, 1 if memory or numbers > 2**19 else 16).bit_length() - 1
