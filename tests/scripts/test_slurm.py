"""The templates' own logic, with stand-ins for Slurm's commands."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest

TEMPLATES = Path(__file__).parents[2] / "scripts" / "slurm"
ARGUMENTS = ["my model.toml", "--out", "out"]
_LOG = '#!/bin/bash\n(IFS="|"; echo "${0##*/}|$*") >> log\n'
_STUBS = {
    # At the time limit it signals the batch shell, and takes a moment to save once told to stop.
    "srun": """
        if [[ $EVENT == limit ]]; then
            sleep 0.1
            kill -USR1 $PPID
            for _ in {1..500}; do [[ -e told ]] && break; sleep 0.01; done
            sleep 0.1
            echo saved >> log
        fi
        exit "$STATUS"
    """,
    "scancel": "touch told",
    "scontrol": """
        [[ $EVENT == preempted ]] && time=2030-01-01T00:00:00 || time=None
        echo "JobId=7 PreemptEligibleTime=2029-01-01T00:00:00 PreemptTime=$time"
    """,
}

pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="needs bash")


def submit(folder, name, status, event="", restarts=""):
    for command, body in _STUBS.items():
        (folder / command).write_text(_LOG + body)
        (folder / command).chmod(0o755)
    environment = {
        "PATH": f"{folder}:{os.environ['PATH']}",
        "SLURM_JOB_ID": "7",
        "SLURM_ARRAY_JOB_ID": "7",
        "SLURM_ARRAY_TASK_ID": "3",
        "SLURM_CPUS_PER_TASK": "4",
        "SLURM_RESTART_COUNT": restarts,
        "STATUS": str(status),
        "EVENT": event,
    }
    done = subprocess.run(["bash", TEMPLATES / name, *ARGUMENTS], cwd=folder, env=environment)
    assert done.returncode == status
    return (folder / "log").read_text().splitlines()


@pytest.mark.parametrize(("name", "command"), [("one_node", "run"), ("study_array", "study")])
def test_arguments_and_status_pass_through(tmp_path, name, command):
    log = submit(tmp_path, f"{name}.sbatch", 3)
    assert log[0] == f"srun|--cpus-per-task=4|jsvar|{command}|my model.toml|--out|out"


@pytest.mark.parametrize("name", ["one_node", "several_nodes", "study_array"])
@pytest.mark.parametrize(
    ("status", "event", "restarts", "requeued"),
    [
        (0, "", "", False),
        (3, "", "", False),
        (1, "", "", False),
        (3, "preempted", "", True),
        (0, "preempted", "", False),
        (3, "limit", "", True),
        (143, "limit", "19", True),
        (3, "limit", "20", False),
        (0, "limit", "", False),
        (2, "limit", "", False),
    ],
)
def test_only_a_run_that_slurm_cut_short_is_requeued(
    tmp_path, name, status, event, restarts, requeued
):
    log = submit(tmp_path, f"{name}.sbatch", status, event, restarts)
    job = "7_3" if name == "study_array" else "7"
    assert log[0].endswith(
        "|my model.toml|--out|out" + "|--distributed" * (name == "several_nodes")
    )
    assert (log[-1] == f"scontrol|requeue|{job}") == requeued
    if event == "limit":
        assert log[1:3] == [f"scancel|--signal=TERM|{job}", "saved"]


def test_several_nodes_have_one_task_a_gpu_and_no_binding():
    text = (TEMPLATES / "several_nodes.sbatch").read_text()
    options = dict(re.findall(r"^#SBATCH --([\w-]+)=(.*)", text, re.MULTILINE))
    assert options["ntasks-per-node"] == options["gpus-per-node"]
    assert "gpus-per-task" not in options
    assert options["signal"].startswith("B:USR1@")
