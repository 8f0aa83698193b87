"""A study's folder: whose it is, one record for each job, and the locks that share the jobs out."""

import contextlib
import dataclasses
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar.studies import overview
from jsvar.studies.plan import Job, Plan
from jsvar.support.atomic import atomic
from jsvar.support.errors import InputError
from jsvar.support.jsonable import digest
from jsvar.support.locks import locked
from jsvar.support.safe_csv import write_csv

FORMAT_VERSION = 1
HEADER, RESULTS, MARKDOWN, LATEX = "study.json", "results.csv", "summary.md", "summary.tex"
RECORDS = "records"
FIGURES = {
    "status": object,
    "candidates": "Int64",
    "admissible": "Int64",
    "ess": float,
    "seconds": float,
    "log10_probability": float,
    "log10_probability_se": float,
    "draws": "Int64",
    "coverage68": float,
    "coverage90": float,
    "message": object,
}


_EDITIONS = {"prior_edition": Plan.prior_edition, "proposal_edition": Plan.proposal_edition}


class Folder:
    """Any number of processes may use one at once. Every file is replaced whole or not at all."""

    def __init__(self, path: Path, plan: Plan) -> None:
        """Start the study there, or join it. Refuses a folder that holds anything it would lose."""
        self.path, self.plan = path, plan
        self._finished: dict[Job, dict[str, Any]] = {}
        self._stored_replications()  # a refusal leaves not even a lock file behind
        with locked(path / RECORDS / "study.lock", wait=True):
            stored = self._stored_replications()
            if stored > plan.replications:
                raise InputError(
                    f"{path} holds this study with {stored:,} replications, more than the "
                    f"{plan.replications:,} asked for. Ask for as many, or choose another folder."
                )
            if stored < plan.replications:
                process = {name: design.fingerprint for name, design in plan.designs.items()}
                header = {"replications": plan.replications, **plan.identity, "process": process}
                header |= {key: getattr(self.plan, key) for key in _EDITIONS}
                _write(path / HEADER, header)

    def _stored_replications(self) -> int:
        """0 for a new folder."""
        # The header is written first, so it is looked for last: another process may be starting.
        found = [self.path / name for name in (RESULTS, MARKDOWN, LATEX)]
        found = [path for path in (*found, *self.path.glob(f"{RECORDS}/*.json")) if path.exists()]
        remedy = "Restore it, or choose another folder."
        header = _read(self.path / HEADER, {"replications": int, "process": dict}, remedy)
        if header is None:
            if found:
                raise InputError(f"{found[0]} belongs to no study here. Choose another folder.")
            return 0
        identity = {"rotation": None} | self.plan.identity  # which is stored only if conditional
        differing = [key for key, value in identity.items() if header.get(key) != value]
        if "designs" not in differing and not all(
            np.allclose(header["process"].get(name, np.nan), design.fingerprint, 1e-7, 0)
            for name, design in self.plan.designs.items()
        ):
            differing.append("process")
        if differing:
            raise InputError(
                f"{self.path} holds another study: it differs in {' and '.join(differing)}. "
                "Choose another folder."
            )
        editions = {
            key: header.get(key, 1) for key in _EDITIONS
        }  # a study keeps those it began with
        if any(editions[key] not in range(1, latest + 1) for key, latest in _EDITIONS.items()):
            raise InputError(
                f"{self.path} was written by a later jsvar. Upgrade jsvar to resume it."
            )
        self.plan = dataclasses.replace(self.plan, **editions)
        return header["replications"]

    def _file(self, job: Job, suffix: str = "json") -> Path:
        """Names that users chose stay out of paths."""
        return self.path / RECORDS / f"{digest(job[:3])}-{job.replication}.{suffix}"

    def record(self, job: Job) -> dict[str, Any] | None:
        """What is known of the job, or None if nobody has begun it."""
        if job in self._finished:
            return self._finished[job]
        record = _read(self._file(job), {"status": str}, "Delete it, and that row is run again.")
        if record and record["status"] in ("done", "stopped"):
            self._finished[job] = record
        return record

    def is_finished(self, job: Job) -> bool:
        return self.record(job) is not None and job in self._finished

    @contextlib.contextmanager
    def claim(self, job: Job) -> Iterator[bool]:
        """Whether the job is this process's to run, for the length of the block."""
        with locked(self._file(job, "lock"), wait=False) as held:
            mine = bool(held) and not self.is_finished(job)
            if mine and self.record(job) is None:
                self.save(job, {"status": "pending"})
            yield mine

    def save(self, job: Job, figures: Mapping[str, Any]) -> None:
        _write(self._file(job), {**job._asdict(), **figures})

    def publish(self) -> pd.DataFrame:
        """Write the results and their summary from every record so far, and return the results."""
        with locked(self.path / RECORDS / "study.lock", wait=True):
            rows = [
                {"status": "pending", "message": "", **(self.record(job) or {}), **job._asdict()}
                for job in self.plan.jobs(self._stored_replications())
            ]
            results = pd.DataFrame(rows, columns=[*Job._fields, *FIGURES]).astype(FIGURES)
            write_csv(results, self.path / RESULTS)
            tables = overview.tables(results, self.plan)
            for name, render in ((MARKDOWN, overview.markdown), (LATEX, overview.latex)):
                with atomic(self.path / name) as temporary:
                    temporary.write_bytes(render(tables).encode())
        return results


def _write(path: Path, content: Mapping[str, Any]) -> None:
    with atomic(path) as temporary:
        temporary.write_text(json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1))


def _read(path: Path, kinds: Mapping[str, type], remedy: str) -> dict[str, Any] | None:
    try:
        content = json.loads(path.read_bytes())
        version = content["format_version"]
        sound = all(isinstance(content.get(key), kind) for key, kind in kinds.items())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        version, sound = FORMAT_VERSION, False
    if version != FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade jsvar to go on with it.")
    if not sound:
        raise InputError(f"{path} is damaged or unreadable. {remedy}")
    return content
