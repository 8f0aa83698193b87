"""A process's place in a run, from its flags or from what srun or mpirun tell it.

The range of ports and the JAX_ variables are those of `jax.distributed`, so a cluster that is set
up for JAX needs no change.
"""

import importlib.util
import os
import re
import socket
import zlib
from typing import NamedTuple

from jsvar.support.errors import InputError, whole_number

Address = tuple[str, int]

_FIRST_PORT, _PORTS = 61440, 4096
_TRIED, _STRIDE = 8, 509  # ports of one job, and how far apart
_OPEN_MPI = "OMPI_MCA_orte_hnp_uri"  # up to version 4
_LOOPBACK, _EVERYWHERE = "127.0.0.1", ""


class Place(NamedTuple):
    size: int  # the number of processes
    rank: int
    leader: Address  # where process 0 is reached
    listening: Address  # where it listens
    gpus: str | None  # those that this process is to use, such as "0,1"; None for all
    job: str = ""  # tells it from others that a launcher started on the same host
    fixed: bool = True  # whether the user chose the port

    def ports(self, address: Address) -> list[int]:
        """Process 0 takes the first that is free, and the others ask at each."""
        turns = range(_TRIED)
        others = [_FIRST_PORT + (address[1] - _FIRST_PORT + _STRIDE * i) % _PORTS for i in turns]
        return [address[1]] if self.fixed else others


class _Launch(NamedTuple):
    size: int
    rank: int
    local_rank: int  # among the processes of its node
    one_node: bool
    host: str  # of process 0
    job: int
    name: str  # of the job, with all that tells it apart


def given(coordinator: str, count: int | None, rank: int | None) -> Place:
    address = _address(coordinator, "--coordinator")
    count = whole_number(count, "--num-processes", 1, 100_000)
    rank = whole_number(rank, "--process-id", 0, count - 1)
    return Place(count, rank, address, address, os.environ.get("JAX_LOCAL_DEVICE_IDS") or None)


def launched() -> Place:
    """On one node, process 0 listens on the loopback address alone."""
    launch, setting = _launch(), os.environ.get
    port = _FIRST_PORT + launch.job % _PORTS
    if text := setting("JAX_COORDINATOR_PORT"):
        port = _address(f"{_LOOPBACK}:{text}", "JAX_COORDINATOR_PORT")[1]
    leader = _LOOPBACK, port
    if text := setting("JAX_COORDINATOR_ADDRESS"):
        leader = _address(text, "JAX_COORDINATOR_ADDRESS")
    elif not launch.one_node:
        leader = launch.host, port
    # On its own host, the leader's name may stand for a loopback address.
    listening = leader if leader[0] in (_LOOPBACK, "localhost") else (_EVERYWHERE, leader[1])
    if text := setting("JAX_COORDINATOR_BIND_ADDRESS"):
        listening = _address(text, "JAX_COORDINATOR_BIND_ADDRESS")
    bound = re.fullmatch("[^,]+", setting("CUDA_VISIBLE_DEVICES", ""))  # to one GPU, its own
    gpus = setting("JAX_LOCAL_DEVICE_IDS") or (None if bound else str(launch.local_rank))
    fixed = any(setting(f"JAX_COORDINATOR_{name}") for name in ("PORT", "ADDRESS", "BIND_ADDRESS"))
    return Place(launch.size, launch.rank, leader, listening, gpus, launch.name, fixed)


def _address(text: str, name: str) -> Address:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f'{name} must be HOST:PORT, not "{text}".')
    return host.strip("[]"), int(port)


def _number(name: str) -> int:
    if not (text := os.environ.get(name, "")).isdecimal():
        raise InputError(f"--distributed needs a number in {name}, which the launcher should set.")
    return int(text)


def _launch() -> _Launch:
    if uri := os.environ.get(_OPEN_MPI):
        return _open_mpi(uri)
    hydra = "MPI_LOCALRANKID" in os.environ  # the mpirun of MPICH and of Intel's MPI
    if hydra and "SLURM_JOB_NODELIST" in os.environ and not importlib.util.find_spec("mpi4py"):
        return _hydra(os.environ["SLURM_JOB_NODELIST"])
    if "SLURM_STEP_NODELIST" in os.environ and not (hydra or "OMPI_COMM_WORLD_SIZE" in os.environ):
        return _slurm(os.environ["SLURM_STEP_NODELIST"])
    under_mpi = {"OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "PMIX_RANK"} & set(os.environ)
    if under_mpi and importlib.util.find_spec("mpi4py"):
        return _any_mpi()
    raise InputError(
        "--distributed needs mpi4py under this MPI. Install it, or use --coordinator."
        if under_mpi
        else "--distributed found neither srun nor mpirun. Start jsvar with one of them, or give "
        "--coordinator, --num-processes and --process-id."
    )


def _first(nodes: str) -> str:
    """Of a list such as "gpu[007-009,012],big1"."""
    return re.sub(r"\[(\d+)[^]]*]", r"\1", nodes).partition(",")[0]


def _slurm(nodes: str) -> _Launch:
    """Steps of one job get different ports."""
    count, rank, local = (_number(f"SLURM_{name}") for name in ("NTASKS", "PROCID", "LOCALID"))
    first, job = _first(nodes), _number("SLURM_JOB_ID")
    step = _number("SLURM_STEP_ID") if "SLURM_STEP_ID" in os.environ else 0
    return _Launch(count, rank, local, first == nodes, first, job + 1031 * step, f"{job}.{step}")


def _hydra(nodes: str) -> _Launch:
    """Within Slurm it starts one task on each node, so Slurm's numbers are those of the nodes."""
    count, rank, local = map(_number, ("PMI_SIZE", "PMI_RANK", "MPI_LOCALRANKID"))
    job, one_node = _number("SLURM_JOB_ID"), os.environ.get("MPI_LOCALNRANKS") == str(count)
    return _Launch(count, rank, local, one_node, _first(nodes), job, str(job))


def _open_mpi(uri: str) -> _Launch:
    """`uri` is like "1531576320.0;tcp://10.0.0.1,10.1.0.1:34911". Rank 0 is on mpirun's host."""
    count, rank, local = (_number(f"OMPI_COMM_WORLD_{x}") for x in ("SIZE", "RANK", "LOCAL_RANK"))
    one_node = os.environ.get("OMPI_COMM_WORLD_LOCAL_SIZE") == str(count)
    job, _, addresses = uri.partition(";")
    host = re.search(r"(?<=tcp://)[^,:]+|(?<=tcp6://\[)[^],]+", addresses)
    if not (host or one_node):
        raise InputError(f'Open MPI names no address in "{uri}". Use --coordinator.')
    number = zlib.crc32(job.encode())
    return _Launch(count, rank, local, one_node, host[0] if host else "", number, uri)


def _any_mpi() -> _Launch:
    world = importlib.import_module("mpi4py.MPI").COMM_WORLD
    hosts, jobs = zip(*world.allgather((socket.gethostname(), os.getpid())), strict=True)
    local = hosts[: world.rank].count(hosts[world.rank])
    one_node, name = len(set(hosts)) == 1, f"{hosts[0]} {jobs[0]}"
    return _Launch(world.size, world.rank, local, one_node, hosts[0], jobs[0], name)
