"""The interruptions, and the comparison of what survives them with unbroken runs."""

import argparse
import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil

import jsvar
from rehearsal import cluster
from rehearsal.cluster import call, facts, until

TEMPLATES = Path(__file__).resolve().parents[1] / "slurm"
PAGE = Path(__file__).resolve().parents[2] / "docs/how-to/dask.md"
STUDY = """
[study]
methods = ["cmy"]
replications = {replications}
draws = 2000

[designs]
small = {{ variables = 8, periods = 200, lags = 2 }}

[restrictions.generated]
shocks = 4
signs = 16

[model]
lags = 2
random_walk = "none"

[output]
horizon = 2
"""


class Job(NamedTuple):
    name: str  # of its template, and of its results
    number: str

    def progress(self) -> int:
        files = [*Path(self.name).glob("checkpoint.npz"), *Path(self.name).glob("records/*.json")]
        return max((file.stat().st_mtime_ns for file in files), default=0)

    def restarts(self) -> int:
        found = facts(self.number)
        if found["JobState"] in ("COMPLETED", "FAILED", "TIMEOUT", "CANCELLED", "PREEMPTED"):
            advice = "Raise --size." if found["JobState"] == "COMPLETED" else "See its log."
            sys.exit(f"FAILED: {self.name} is {found['JobState']} too early. {advice}")
        return int(found["Restarts"])


def _submit(search: list[str]) -> list[Job]:
    """The templates as they stand. Only their sizes are cut, to suit a small machine."""
    options = {
        "one_node": ["--nodelist=node1"],
        "several_nodes": ["--nodelist=node[2-3]", "--ntasks-per-node=2"],
        "study_array": ["--nodelist=node4", "--array=1-2"],
    }
    jobs = []
    for name, own in options.items():
        arguments = ["study.toml"] if name == "study_array" else search
        template = TEMPLATES / f"{name}.sbatch"
        number = call("sbatch", "--parsable", *own, template, *arguments, "--out", name)
        tasks = ["_1", "_2"] if name == "study_array" else [""]
        jobs += [Job(name, number + task) for task in tasks]
    return jobs


def _let_work(jobs: list[Job]) -> None:
    """Until each has stored something new."""
    until(lambda: all(facts(job.number)["JobState"] == "RUNNING" for job in jobs), "a start")
    before = {job: (job.progress(), job.restarts()) for job in jobs}
    until(lambda: all((job.progress(), job.restarts()) > before[job] for job in jobs), "work")


def _interrupt(jobs: list[Job]) -> None:
    def preempt() -> None:
        call(
            "sbatch", "-p", "urgent", "-N", 4, "--exclusive", "-o", os.devnull, "--wrap", "sleep 1"
        )

    def requeue() -> None:
        for job in jobs:
            call("scontrol", "requeue", job.number)

    def near_the_limit() -> None:
        for job in jobs:  # the templates ask to be warned three minutes before
            call("scontrol", "update", f"JobId={job.number}", "TimeLimit=3")

    scenes = {"the time limit": near_the_limit, "pre-emption": preempt, "scontrol requeue": requeue}
    scenes["the time limit again"] = near_the_limit
    for count, (name, scene) in enumerate(scenes.items(), 1):
        _let_work(jobs)
        started = time.monotonic()
        scene()
        waiting = set(jobs)

        def all_requeued(count: int = count, waiting: set[Job] = waiting) -> bool:
            for job in [job for job in waiting if job.restarts() == count]:
                if facts(job.number)["JobState"] != "COMPLETING":
                    call("scontrol", "update", f"JobId={job.number}", "TimeLimit=240")
                    waiting.remove(job)
            return not waiting

        until(all_requeued, f"every job to be requeued after {name}", 150)
        _say(f"Every job was requeued after {name}, within {time.monotonic() - started:.0f} s.")


def _kill_a_worker(out: str, variable: str) -> None:
    """Process 1 of the run in that folder, once it has joined. `variable` holds its rank."""
    found: list[psutil.Process] = []

    def joined() -> bool:
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                ours = out in process.cmdline() and process.environ().get(variable) == "1"
                if ours and len(process.net_connections()) > 5:  # as a worker has
                    found.append(process)
        return bool(found)

    until(joined, f"process 1 of {out} to join", 200)
    time.sleep(5)
    found[0].kill()


def _under_mpich(search: list[str]) -> None:
    """Its mpirun gives the two ranks of each node the same Slurm variables."""
    line = ["mpirun.mpich", "-n", "4", "jsvar", "run", *search, "--out", "mpich", "--distributed"]
    flags = ["--wait", "-N", 2, "--ntasks-per-node=2", "-o", "mpich.log"]
    call("sbatch", *flags, "--wrap", " ".join(line))
    ranks = sorted(re.findall(r"Process (\d) runs", Path("mpich.log").read_text()))
    if ranks != ["1", "2", "3"]:
        sys.exit(f"FAILED: under MPICH, the processes beside the leader were {ranks}.")


def _by_jobqueue() -> None:
    """The manual's example, as it stands."""
    [code] = re.findall(r'```python title="on_slurm.py"\n(.*?)```', PAGE.read_text(), re.DOTALL)
    Path("on_slurm.py").write_text(code)
    call(sys.executable, "on_slurm.py")
    ours = jsvar.load("out")
    alone, used = jsvar.run(ours.config), ours.summary["devices"]["each_process"][1:]
    gap, work = float(np.abs(ours.irf - alone.irf).max()), [each["candidates"] for each in used]
    _say(f"dask-jobqueue: workers weighed {work} candidates, within {gap:.0e} of one process.")
    if gap > 1e-9 or sum(work) < ours.summary["candidates"]:
        sys.exit("FAILED")


def _under_mpirun(search: list[str]) -> None:
    """SIGTERM to mpirun, which kills its ranks a second after it has passed that on."""
    mpirun = ["mpirun.openmpi", "--allow-run-as-root", "--oversubscribe", "-n", "2"]
    mpirun += ["--mca", "oob_tcp_if_include", "lo"]
    line = ["jsvar", "run", *search, "--out", "mpirun"]
    job, checkpoint = Job("mpirun", ""), Path("mpirun", "checkpoint.npz")
    with Path("mpirun.log").open("w") as log:
        process = subprocess.Popen([*mpirun, *line, "--distributed"], stdout=log, stderr=log)
        until(checkpoint.exists, "a checkpoint under mpirun", 120)
        before = job.progress()
        process.send_signal(signal.SIGTERM)
        process.wait()
    if job.progress() == before:
        sys.exit("FAILED: no checkpoint was written after SIGTERM to mpirun.")
    kept = "and the draws" if Path("mpirun", "draws.nc").exists() else "but no draws"
    call(*line, "--max-seconds", 0.01, check=False)
    draws = jsvar.load("mpirun").summary["draws"]
    _say(f"SIGTERM to mpirun left a new checkpoint {kept}. --max-seconds 0.01 gave {draws} draws.")
    with Path("mpirun.log").open("a") as log:
        resumed = [*mpirun, "--enable-recovery", *line, "--distributed"]
        process = subprocess.Popen(resumed, stdout=log, stderr=log)
        _kill_a_worker("mpirun", "OMPI_COMM_WORLD_RANK")
        _say(f"Resumed under mpirun, and one rank killed, it ended with status {process.wait()}.")
    if process.returncode:
        sys.exit("FAILED")


def _compare() -> bool:
    unbroken, alike = jsvar.load("unbroken"), []
    for name in ("one_node", "several_nodes", "mpirun", "mpich"):
        ours = jsvar.load(name)
        same = all(ours.summary[key] == unbroken.summary[key] for key in ("candidates", "draws"))
        gap = float(np.abs(ours.irf - unbroken.irf).max()) if same else np.inf
        alike.append(gap < 1e-9)
        sizes = "{draws:,} draws from {candidates:,} candidates".format(**ours.summary)
        processes = ours.summary["devices"]["processes"]
        _say(f"{name}: {sizes}, by {processes} process(es), within {gap:.0e} of the unbroken run.")
    ours, theirs = (
        pd.read_csv(f"{name}/results.csv") for name in ("study_array", "unbroken_study")
    )
    figures = ours.select_dtypes("number").columns.drop("seconds")
    same = np.allclose(ours[figures], theirs[figures], 1e-9, 0, equal_nan=True)
    alike.append(same and (ours["status"] == "done").all())
    _say(f"study_array: {len(ours)} rows, {'the same as' if same else 'UNLIKE'} the unbroken.")
    return all(alike)


def _say(text: str) -> None:
    print(text, flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument(
        "--size", type=float, default=1, help="scales the work, which suits 2 cores"
    )
    size = parser.parse_args().size
    cluster.isolate()
    os.chdir(folder := Path(tempfile.mkdtemp(prefix="jsvar-rehearsal-")))
    os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    os.environ["JSVAR_CACHE"] = str(folder / "cache")
    os.environ["JSVAR_KEY"] = str(folder / "cluster.pem")
    cluster.start(folder / "slurm")
    _say(f"{call('sinfo', '-V')} and {call('mpirun.openmpi', '-V').splitlines()[0]}, in {folder}")
    call("jsvar", "init")
    Path("study.toml").write_text(STUDY.format(replications=round(450 * size)))
    search = ["model.toml", "--method", "rwz", "--draws", str(round(25_000 * size))]

    jobs = _submit(search)
    _interrupt(jobs)
    _kill_a_worker("several_nodes", "SLURM_PROCID")
    _say("One task of several_nodes was killed.")
    until(lambda: not call("squeue", "-h"), "the jobs to end")
    for job in jobs:
        end = facts(job.number)
        _say(f"{job.name} ({job.number}): {end['JobState']} after {end['Restarts']} restarts.")
        if end["JobState"] != "COMPLETED":
            sys.exit("FAILED")
    _under_mpirun(search)
    _under_mpich(search)
    _by_jobqueue()
    call("jsvar", "run", *search, "--out", "unbroken")
    call("jsvar", "study", "study.toml", "--out", "unbroken_study")
    if not _compare():
        sys.exit("FAILED")
    _say("All passed.")
