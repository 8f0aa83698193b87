"""What a result holds, and how its parts are named and chosen."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, Protocol

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jsvar.data.observations import Data, Latent
from jsvar.data.sample import Sample
from jsvar.posteriors.posterior import EQUATIONS, has_latent
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, whole_number
from jsvar.support.jsonable import Section

FORMAT_VERSION = 3  # the latest; see `Draws.format_version`
Summary = dict[str, Any]  # the figures of summary.json

OTHER_SHOCKS = "other shocks"

Names = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Draws:
    """Equally weighted structural draws, with the model that they belong to."""

    impact: Float[np.ndarray, "draw n n"]  # B0, the named shocks first
    coefficients: Float[np.ndarray, "draw k n"]  # intercept, lags 1..p, exogenous
    responses: Float[np.ndarray, "draw horizon+1 n m"]
    variables: tuple[str, ...]
    restrictions: dict[str, list[str]]
    lags: int
    sample: Sample | None
    config: Section
    latent: Latent | None = None  # each draw's own data, if the posterior gives it any
    prior: pd.DataFrame | None = None  # under equations, draws of their parameters' prior
    derived: dict[str, Any] = field(default_factory=dict, init=False)  # what several files share

    def __post_init__(self) -> None:
        # Users get views of these arrays. Rescaling one in place must not change what is saved.
        for array in (self.impact, self.coefficients, self.responses, *self.latent_arrays.values()):
            array.flags.writeable = False

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        """Without what is derived, and with arrays that are read-only again."""
        return Draws, tuple(getattr(self, each.name) for each in fields(self) if each.init)

    def __len__(self) -> int:
        return len(self.impact)

    @property
    def latent_arrays(self) -> dict[str, np.ndarray]:
        return self.latent.arrays() if self.latent else {}

    @property
    def format_version(self) -> int:
        """The lowest that holds these, so that earlier releases open all that they can read."""
        return 3 if self.prior is not None else 2 if self.latent else 1

    @property
    def equations(self) -> Section:
        """The section of that name, which is empty for a model of restrictions."""
        return self.config.get(EQUATIONS, {})

    @property
    def parameters(self) -> pd.DataFrame:
        """Under equations, a column for each of those that are reported."""
        assert self.prior is not None and self.latent is not None
        return pd.DataFrame(self.latent.parameters, columns=self.prior.columns)

    @property
    def assumed(self) -> dict[str, list[str]]:
        """Each shock's restrictions, or its equation."""
        if not self.equations:
            return self.restrictions
        return {name: [self.equations[name]] for name in self.shocks}

    @property
    def prior_lines(self) -> list[str]:
        """Those on the parameters of equations."""
        lines = self.equations.get("priors", [])
        return [lines] if isinstance(lines, str) else lines

    def data(self, rows: Sequence[int] | Int[np.ndarray, " t"], where: str) -> Data:
        """y, x and s at these rows of the sample. Each is shared, or has an axis of draws first."""
        return self.require_sample(where).observations(rows).at(self.latent)

    @property
    def prior_only(self) -> bool:
        """Whether these are draws of the prior."""
        return bool(self.config.get("model", {}).get("prior_only"))

    @property
    def explains_data(self) -> bool:
        """Whether the run's files show its shocks and its history."""
        return self.sample is not None and not self.prior_only

    @property
    def shock_in_words(self) -> str:
        """The size of a shock, in words."""
        if self.latent is not None and self.latent.scale is not None:
            return "a shock of normal times"
        broken = self.sample is not None and self.sample.pandemic is not None
        return "one standard deviation" + " of normal times" * broken

    def own_data_numbers(self) -> int:
        """Those that `data` gives for each row, over all draws; 0 if the draws share them."""
        own = self.latent is not None and self.latent.filled is not None
        return own * len(self) * (sum(self.coefficients.shape[1:]))

    def typical_series(self, where: str) -> pd.DataFrame:
        """The series for a figure, with the draws' mean in any gap."""
        sample = self.require_sample(where)
        mean = sample.observations(range(len(sample.series))).at(self.latent and self.latent.mean())
        return pd.DataFrame(mean.y, sample.series.index, sample.series.columns)

    def label(self, name: str, kind: str = "variable") -> str:
        """What figures call a variable or a "shock": its entry in [output] labels, or its name."""
        return label_of((self.config.get("output") or {}).get("labels") or {}, name, kind)

    @property
    def shocks(self) -> tuple[str, ...]:
        return tuple(self.restrictions)

    @property
    def horizon(self) -> int:
        return self.responses.shape[1] - 1

    @property
    def sigma(self) -> Float[np.ndarray, "draw n n"]:
        return self.impact @ self.impact.transpose(0, 2, 1)

    @property
    def exogenous(self) -> list[str]:
        """Labels for the rows of the coefficients that follow the lags."""
        if self.sample is not None:
            return [str(name) for name in self.sample.exogenous.columns]
        count = self.coefficients.shape[1] - 1 - self.lags * len(self.variables)
        return [f"exogenous {i + 1}" for i in range(count)]

    @property
    def regressors(self) -> list[str]:
        lagged = [f"{name}(-{lag + 1})" for lag in range(self.lags) for name in self.variables]
        return distinct(["intercept", *lagged, *self.exogenous])

    @property
    def remainder(self) -> list[str]:
        """The label of the unnamed shocks taken together, if there are any."""
        return [OTHER_SHOCKS] if len(self.shocks) < len(self.variables) else []

    @property
    def parts(self) -> list[str]:
        """The labels of a variance decomposition."""
        return distinct([*self.shocks, *self.remainder])

    def checksum(self) -> str:
        """CRC-32 of the content: it ties a run's files together and shows damage.

        Stored files are checked against it, so it can never change within a format version.
        """
        arrays = [self.impact, self.coefficients, self.responses]
        text = [self.variables, self.restrictions, self.lags, self.exogenous, self.config]
        if (sample := self.sample) is not None:
            series = sample.series.to_numpy()
            arrays += [np.nan_to_num(series), sample.exogenous.to_numpy(float), sample.used]
            index = sample.series.index
            arrays.append(index.asi8 if isinstance(index, pd.PeriodIndex) else index.to_numpy())
            text += [bool(sample.trend), bool(sample.seasonal)]
            if sample.instruments is not None:  # NaN has several spellings
                values = sample.instruments.to_numpy(float)
                arrays += [np.nan_to_num(values), np.isnan(values)]
                text.append(sample.instrument_names)
            if sample.pandemic:
                text.append(sample.pandemic)
            if sample.aggregates:
                text.append(sample.aggregates)
            if np.isnan(series).any():
                arrays.append(np.isnan(series))
        if self.latent:
            arrays += self.latent_arrays.values()
            text.append(list(self.latent_arrays))
        if self.prior is not None:
            arrays.append(self.prior.to_numpy())
            text.append(list(self.prior.columns))
        crc = zlib.crc32(json.dumps(text).encode())
        for array in arrays:
            crc = zlib.crc32(np.ascontiguousarray(array, "<f8").ravel().data, crc)
        return f"{crc:08x}"

    def require_draws(self, where: str) -> None:
        if not len(self):
            raise InputError(
                f"{where}: this result has no draws, because its run stopped before it found one. "
                "Run again with a larger max_seconds or fewer restrictions."
            )

    def require_sample(self, where: str) -> Sample:
        self.require_draws(where)
        if self.sample is None:
            raise InputError(
                f"{where} needs the data, and this result was built from draws without them. "
                "Responses and variance shares need none."
            )
        if self.prior_only and has_latent(self.config["model"], self.sample):
            raise InputError(
                f"{where} needs each draw's own volatility or filled gaps, and under prior_only "
                "there are none. Responses and variance shares need neither."
            )
        return self.sample

    def last_horizon(self, horizon: int | None, where: str) -> int:
        if horizon is None:
            return self.horizon
        return whole_number(horizon, f"{where}: horizon", 0, limits.HORIZON)


class Holder(Protocol):
    """A Result, as the files that write its methods see it."""

    _draws: Draws
    _model: object  # what it was drawn from, if no config can repeat that and it wasn't loaded
    summary: Summary


def label_of(labels: Section, name: str, kind: str = "variable") -> str:
    """A name that a variable and a shock share may have a label for each."""
    text = labels.get(name, name)
    return text if isinstance(text, str) else text.get(kind, name)


def choose(given: Names, known: Sequence[str], kind: str, where: str) -> list[int]:
    """The positions of one name or several, in the order given; of all if `given` is None."""
    if given is None:
        return list(range(len(known)))
    names = [given] if isinstance(given, str) or not isinstance(given, Iterable) else list(given)
    if not names:
        raise InputError(f"{where}: the list of {kind}s is empty. Leave it out to get them all.")
    check_names(names, known, kind, where)
    for name in names:
        if names.count(name) > 1:
            raise InputError(f'{where}: {kind} "{name}" is listed twice. List it once.')
    return [known.index(name) for name in names]


def distinct(labels: Iterable[str]) -> list[str]:
    """The labels, with " (2)" added where one repeats an earlier one."""
    seen: dict[str, None] = {}
    for label in labels:
        candidate, number = label, 1
        while candidate in seen:
            number += 1
            candidate = f"{label} ({number})"
        seen[candidate] = None
    return list(seen)
