"""Several processes, through `jax.distributed`. One leads; the others weigh what it asks for."""

from __future__ import annotations

import importlib.util
import os
from dataclasses import dataclass

import numpy as np
from jaxtyping import Int

from jsvar.engine.reservoir import Weights
from jsvar.engine.workers import Workers
from jsvar.numerics.deferred import jax
from jsvar.numerics.precision import float64
from jsvar.support.errors import InputError, whole_number


class LostProcess(Exception):
    """Another process of the run has died or can't be reached."""


@dataclass(frozen=True)
class Hosts:
    """This process's place among those that share a run."""

    count: int = 1
    rank: int = 0

    def exchange(self, *numbers: int) -> Int[np.ndarray, "count numbers"]:
        """Every process's numbers. All must call this at the same point."""
        return self._gather(np.array(numbers, np.int64))

    def _gather(self, mine: Int[np.ndarray, " size"]) -> Int[np.ndarray, "count size"]:
        if self.count == 1:
            return mine[None]
        from jax.experimental import multihost_utils

        try:
            with float64():  # without it, 64-bit numbers are cut short
                return np.asarray(multihost_utils.process_allgather(mine))
        except (jax.errors.JaxRuntimeError, ValueError) as error:
            raise LostProcess(str(error).splitlines()[0]) from error

    def weigh(self, workers: Workers, first: int, count: int, stop: bool) -> tuple[Weights, bool]:
        """The weights of a round, of which each process takes a part, and whether any must stop."""
        start, end = (count * rank // self.count for rank in (self.rank, self.rank + 1))
        mine = workers.weigh(np.arange(start, end, dtype=np.uint64) + np.uint64(first))
        if self.count == 1:
            return mine, stop
        sizes, stops = self.exchange(len(mine.logs), stop).T
        if not sizes.any():
            return mine, bool(stops.any())
        # Each length compiles a collective, so lengths are powers of four.
        packed = np.zeros((2, 4 ** max(3, (int(sizes.max()).bit_length() + 1) // 2)), np.int64)
        packed[:, : len(mine.logs)] = mine.indices.view(np.int64), mine.logs.view(np.int64)
        parts = (
            Weights(part[0, :size].view(np.uint64), part[1, :size].view(np.float64))
            for part, size in zip(self._gather(packed), sizes, strict=True)
        )
        return Weights.join(*parts), bool(stops.any())


def _launcher() -> str:
    """How JAX is to find the other processes. Naming it keeps JAX from probing for clouds."""
    if "OMPI_MCA_orte_hnp_uri" in os.environ:
        return "ompi"
    under_mpi = {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"} & set(os.environ)
    if "SLURM_STEP_NODELIST" in os.environ and "OMPI_COMM_WORLD_SIZE" not in os.environ:
        return "slurm"
    if under_mpi and importlib.util.find_spec("mpi4py"):
        return "mpi4py"
    raise InputError(
        "--distributed needs mpi4py under this MPI. Install it, or use --coordinator."
        if under_mpi
        else "--distributed found neither srun nor mpirun. Start jsvar with one of them, or give "
        "--coordinator, --num-processes and --process-id."
    )


def connect(coordinator: str | None, count: int | None, rank: int | None) -> Hosts:
    """Join the other processes; with no coordinator, those that Slurm or MPI started."""
    # With the pre-emption service on, SIGTERM would never reach our handler.
    jax.config.update("jax_enable_preemption_service", False)
    if coordinator is None:
        jax.distributed.initialize(cluster_detection_method=_launcher())
    else:
        host, _, port = coordinator.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) < 2**16):
            raise InputError(f'--coordinator must be HOST:PORT, not "{coordinator}".')
        count = whole_number(count, "--num-processes", 1, 100_000)
        jax.distributed.initialize(
            coordinator,
            count,
            whole_number(rank, "--process-id", 0, count - 1),
            cluster_detection_method="deactivate",
            coordinator_bind_address=coordinator,
        )
    return Hosts(jax.process_count(), jax.process_index())
