"""Slurm's own daemons, as four nodes with imaginary GPUs, cut off from every network."""

import importlib.util
import os
import re
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

NODES = ["node1", "node2", "node3", "node4"]
GRACE_SECONDS = 60
_INSIDE = "JSVAR_REHEARSAL"
# Nothing outside the namespace can reach the daemons, so they ask for no credentials.
_CONFIG = """
ClusterName=rehearsal
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
AuthType=auth/none
CredType=cred/none
AuthInfo=cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/controller.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/controller.log
SlurmdLogFile={folder}/%n.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
PreemptType=preempt/partition_prio
PreemptMode=REQUEUE
GresTypes=gpu
NodeName=node[1-4] NodeHostname=localhost NodeAddr=127.0.0.1 Port=[17001-17004] {size}
PartitionName=normal Nodes=ALL Default=YES PriorityTier=1 GraceTime={grace}
PartitionName=urgent Nodes=ALL PriorityTier=2 PreemptMode=OFF
"""


def isolate() -> None:
    """Start this program again with its own network, mounts, host name and processes."""
    if os.environ.get(_INSIDE) and os.getpid() == 1:
        return
    needed = ("unshare", "ip", "slurmctld", "slurmd", "mpirun.openmpi", "mpirun.mpich")
    if missing := [name for name in needed if not shutil.which(name)]:
        sys.exit(
            f"{', '.join(missing)} not found. Install slurm-wlm, openmpi-bin, mpich, iproute2."
        )
    if not importlib.util.find_spec("dask_jobqueue"):
        sys.exit("dask-jobqueue not found. Install it with pip.")
    if os.geteuid():
        sys.exit("Slurm's daemons must be started as root.")
    flags = ["--net", "--mount", "--uts", "--pid", "--mount-proc", "--kill-child"]
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH", "JAX_"))}
    os.execvpe("unshare", ["unshare", *flags, sys.executable, *sys.argv], kept | {_INSIDE: "1"})


def call(*line: Any, check: bool = True) -> str:
    done = subprocess.run(list(map(str, line)), capture_output=True, text=True)
    if check and done.returncode:
        sys.exit(f"{' '.join(map(str, line))} failed:\n{done.stderr}")
    return done.stdout.strip()


def until(condition: Callable[[], Any], what: str, seconds: float = 900) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            sys.exit(f"FAILED: after {seconds:g} seconds, still waiting for {what}.")
        time.sleep(0.25)


def start(folder: Path) -> None:
    call("ip", "link", "set", "lo", "up")
    call("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # or glibc won't resolve names to IPv4
    call("hostname", "localhost")
    (folder / "state").mkdir(parents=True)
    (folder / "hosts").write_text(f"127.0.0.1 localhost {' '.join(NODES)}\n")
    call("mount", "--bind", folder / "hosts", "/etc/hosts")
    size = "CPUs=16 RealMemory=131072 Gres=gpu:4"
    config = _CONFIG.format(folder=folder, size=size, grace=GRACE_SECONDS)
    (folder / "slurm.conf").write_text(config)
    for number in range(4):
        call("mknod", folder / f"gpu{number}", "c", 1, 3)  # as /dev/null
    (folder / "gres.conf").write_text(f"Name=gpu File={folder}/gpu[0-3]\n")
    os.environ["SLURM_CONF"] = str(folder / "slurm.conf")
    quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    subprocess.Popen(["slurmctld", "-D"], **quiet)
    for node in NODES:
        subprocess.Popen(["slurmd", "-D", "-N", node], **quiet)
    ready = f"idle {len(NODES)}"
    until(lambda: call("sinfo", "-hp", "normal", "-o", "%t %D", check=False) == ready, "Slurm", 60)


def facts(job: str) -> dict[str, str]:
    return dict(re.findall(r"(\w+)=(\S*)", call("scontrol", "show", "job", job)))
