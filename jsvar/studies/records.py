"""A study's folder: which study it holds, and the table and summaries of its records."""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd

from jsvar.compat.formats import STUDY_VERSIONS, study_options, study_versions
from jsvar.jobs.folder import Folder
from jsvar.studies import overview
from jsvar.studies.measuring import coverage_columns
from jsvar.studies.plan import Plan, Row
from jsvar.support.errors import InputError
from jsvar.support.files import atomic, write_csv
from jsvar.support.jsonable import Section, digest

RESULTS, MARKDOWN, LATEX = "results.csv", "summary.md", "summary.tex"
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


def name_of(row: Row) -> str:
    """That of its job. Names that users chose stay out of paths."""
    return f"{digest((*row[:3], row.model) if row.model else row[:3])}-{row.replication}"


class StudyFolder:
    """A folder of jobs whose header has the study's identity and its number of replications."""

    def __init__(self, path: Path, plan: Plan) -> None:
        """Start the study there, or join it. Refuses a folder that holds anything it would lose."""
        self.jobs, self.plan = Folder(path, "study", (RESULTS, MARKDOWN, LATEX)), plan
        self._header()  # a refusal leaves not even a lock file behind
        with self.jobs.locked():
            header = self._header()
            versions = study_versions(header) if header else STUDY_VERSIONS
            self.plan = dataclasses.replace(plan, options=study_options(versions, path))
            stored = header["replications"] if header else 0
            if stored > plan.replications:
                raise InputError(
                    f"{path} holds this study with {stored:,} replications, more than the "
                    f"{plan.replications:,} asked for. Ask for as many, or choose another folder."
                )
            if stored < plan.replications:
                process = {name: design.fingerprint for name, design in plan.designs.items()}
                new = {"replications": plan.replications, **plan.identity, "process": process}
                self.jobs.write_header({**new, **versions})

    def _header(self) -> Section | None:
        """None for a new folder. Refuses that of another study."""
        if (header := self.jobs.header({"replications": int, "process": dict})) is None:
            return None
        identity = {"rotation": None, "models": None} | self.plan.identity  # not always stored
        differing = [key for key, value in identity.items() if header.get(key) != value]
        if "designs" not in differing and not all(
            np.allclose(header["process"].get(name, np.nan), design.fingerprint, 1e-7, 0)
            for name, design in self.plan.designs.items()
        ):
            differing.append("process")
        if differing:
            raise InputError(
                f"{self.jobs.path} holds another study: it differs in {' and '.join(differing)}. "
                "Choose another folder."
            )
        return header

    def publish(self) -> pd.DataFrame:
        """Write the results and their summary from every record so far, and return the results."""
        with self.jobs.locked():
            header, path = self._header(), self.jobs.path
            rows = [
                {
                    "status": "pending",
                    "message": "",
                    **(self.jobs.record(name_of(row)) or {}),
                    **row.labels(),
                }
                for row in self.plan.rows(header["replications"] if header else 0)
            ]
            labels = next(self.plan.rows(1)).labels()
            figures = FIGURES | dict.fromkeys(coverage_columns(self.plan.horizons), float)
            results = pd.DataFrame(rows, columns=[*labels, *figures]).astype(figures)
            write_csv(results, path / RESULTS)
            tables = overview.tables(results, self.plan)
            for name, render in ((MARKDOWN, overview.markdown), (LATEX, overview.latex)):
                with atomic(path / name) as temporary:
                    temporary.write_bytes(render(tables).encode())
        return results
