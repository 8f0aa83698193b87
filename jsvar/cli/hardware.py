"""The flags that choose devices. They change global settings, which only a command may do."""

import os
import sys

from jsvar.backend.lazy import jax, when_loaded
from jsvar.engine.cluster.cluster import Cluster
from jsvar.engine.devices import Devices
from jsvar.support.errors import whole_number
from jsvar.support.wording import devices_named, printable


def choose(platform: str | None, count: int | None = None, gpus: str | None = None) -> Devices:
    """`gpus` are those of its node that this process may see."""
    if platform == "cpu" and "jax" not in sys.modules:
        os.environ["JAX_PLATFORMS"] = "cpu"  # so that JAX takes no GPU's memory
    if gpus is not None:
        for maker in ("cuda", "rocm"):
            name = f"jax_{maker}_visible_devices"
            when_loaded(lambda loaded, name=name: loaded.config.update(name, gpus))  # type: ignore[misc]
    if count is not None and whole_number(count, "--devices", 1, 1024) > 1:
        jax.config.update("jax_num_cpu_devices", count)
    return Devices(count, platform)


def announce(devices: Devices, rank: int = 0, cluster: Cluster | None = None) -> None:
    """Say at once what will do the work, so that a job on the wrong devices can be cancelled."""
    who = f"Process {rank} runs" if rank else "Running"
    lines = [f"{who} on {devices_named(devices.facts())}."]
    lines += [f"Warning: {text}" for text in devices.warnings()]
    if cluster and not cluster.leader_works:
        lines = [f"Running on the workers of {cluster.client.scheduler.address}."]
    print("\n".join(map(printable, lines)), file=sys.stderr, flush=True)
