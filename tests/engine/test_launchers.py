"""A process's place in a run, from what its launcher tells it."""

import pytest

from jsvar import InputError
from jsvar.engine.cluster import launchers

SLURM = {"SLURM_JOB_ID": "4097", "SLURM_NTASKS": "8", "SLURM_PROCID": "5", "SLURM_LOCALID": "1"}
MPI = {f"OMPI_COMM_WORLD_{k}": v for k, v in {"SIZE": "8", "RANK": "5", "LOCAL_RANK": "1"}.items()}


def launched(monkeypatch, **environment):
    monkeypatch.setattr(launchers.os, "environ", environment)
    return launchers.launched()


@pytest.mark.parametrize(
    ("nodes", "first"),
    [("a1,b2", "a1"), ("gpu[007-009,012],big", "gpu007"), ("r[2,4]n[01-03]", "r2n01")],
)
def test_slurm_s_first_node_leads(monkeypatch, nodes, first):
    place = launched(monkeypatch, SLURM_STEP_NODELIST=nodes, **SLURM)
    assert place == (8, 5, (first, 61441), ("", 61441), "1", "4097.0", False)


@pytest.mark.parametrize(
    ("uri", "host"),
    [("7.0;tcp://10.0.0.1,10.1.0.1:349", "10.0.0.1"), ("7.0;tcp6://[fd::1]:9", "fd::1")],
)
def test_mpirun_s_host_leads_even_within_slurm(monkeypatch, uri, host):
    place = launched(monkeypatch, OMPI_MCA_orte_hnp_uri=uri, SLURM_STEP_NODELIST="n", **MPI)
    assert (place.size, place.rank, place.leader[0], place.gpus) == (8, 5, host, "1")


def test_one_node_keeps_to_loopback_and_jax_s_variables_hold(monkeypatch):
    alone = SLURM | {"SLURM_STEP_NODELIST": "n1"}
    assert launched(monkeypatch, **alone)[2:4] == (("127.0.0.1", 61441),) * 2
    assert launched(monkeypatch, **alone, JAX_COORDINATOR_PORT="7").leader == ("127.0.0.1", 7)
    assert launched(monkeypatch, **alone, CUDA_VISIBLE_DEVICES="3").gpus is None
    named = {"JAX_COORDINATOR_ADDRESS": "h:1", "JAX_COORDINATOR_BIND_ADDRESS": "[::1]:1"}
    place = launched(monkeypatch, **alone, **named, JAX_LOCAL_DEVICE_IDS="2,3")
    assert place[2:5] == (("h", 1), ("::1", 1), "2,3") and place.ports(place.leader) == [1]


def test_no_launcher_is_refused(monkeypatch):
    with pytest.raises(InputError, match="neither srun nor mpirun"):
        launched(monkeypatch)
    with pytest.raises(InputError, match="SLURM_NTASKS"):
        launched(monkeypatch, SLURM_STEP_NODELIST="n")


def test_jobs_that_start_from_one_port_have_others_and_tell_each_other_apart(monkeypatch):
    one = launched(monkeypatch, SLURM_STEP_NODELIST="n", **SLURM)
    other = launched(monkeypatch, SLURM_STEP_NODELIST="n", **SLURM | {"SLURM_JOB_ID": "8193"})
    ports = one.ports(one.leader)
    assert one.leader == other.leader and one.job != other.job
    assert (
        ports[0] == one.leader[1]
        and len({*ports}) == 8
        and 61440 <= min(ports) < max(ports) < 2**16
    )


def test_mpich_s_ranks_within_slurm_have_numbers_of_their_own(monkeypatch):
    """Its mpirun starts one task on each node, whose Slurm variables all its ranks inherit."""
    node = SLURM | {"SLURM_NTASKS": "2", "SLURM_PROCID": "1", "SLURM_LOCALID": "0"}
    node |= {"SLURM_STEP_NODELIST": "n[1-2]", "SLURM_JOB_NODELIST": "n[1-2]", "PMI_SIZE": "4"}
    monkeypatch.setattr(launchers.importlib.util, "find_spec", lambda name: None)
    ranks = [{"PMI_RANK": str(2 + i), "MPI_LOCALRANKID": str(i)} for i in range(2)]
    places = [launched(monkeypatch, **node, **rank, MPI_LOCALNRANKS="2") for rank in ranks]
    assert [(p.size, p.rank, p.gpus, p.leader[0]) for p in places] == [
        (4, 2, "0", "n1"),
        (4, 3, "1", "n1"),
    ]
    assert launched(monkeypatch, **node, PMI_RANK="1").rank == 1  # as srun --mpi=pmi2 has it
