"""draws.nc: one NetCDF-4 file that holds a whole result."""

from __future__ import annotations

import contextlib
import io
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jsvar.backend.lazy import h5netcdf, h5py
from jsvar.data.aggregation import Aggregate
from jsvar.data.observations import Latent
from jsvar.data.sample import Sample
from jsvar.data.volatility_break import VolatilityBreak
from jsvar.dates.periods import skips_days
from jsvar.results.draws import FORMAT_VERSION, Draws, Summary
from jsvar.support.errors import InputError

_VARIABLES = {
    "irf": ("draw horizon variable shock", "response to a shock of one standard deviation"),
    "impact": ("draw variable column", "impact matrix B0; its first columns are the named shocks"),
    "sigma": ("draw variable variable2", "covariance of the residuals, B0 B0'"),
    "coefficients": ("draw regressor variable", "intercept, lags 1 to p, exogenous regressors"),
    "data": ("date variable", "the series, initial lags included"),
    "exogenous_data": ("date exogenous", "exogenous regressors, trend and seasonal dummies"),
    "instrument_data": ("date instrument", "external instruments; NaN where not observed"),
    "volatility": ("date", "the errors' size over that of normal times"),
    "used": ("date", "1 if the row enters the likelihood"),
    "day": ("date", "days since the first row, where weekends and holidays are left out"),
    "latent_filled": ("draw gap", "each draw's values for the unknown cells, row after row"),
    "latent_scale": ("draw date", "each draw's own factor of the errors' size"),
    "latent_log_variance": ("draw pair", "the stochastic volatility's last g, and the mean of g"),
    "latent_origin": ("draw pair", "the Markov chain and the sweep that each draw's state is from"),
    "latent_parameters": ("draw parameter", "the parameters of the equations, and det A"),
    "prior_parameters": ("prior_draw parameter", "the same, drawn from their prior"),
}
_OF_NORMAL_TIMES = {
    "irf": "response to a shock of normal times",
    "sigma": "covariance of the residuals in normal times, or under t errors their scale; B0 B0'",
}
_LATENT = "latent_"
_RESTORE = "Restore it from a copy, or run the model again."
_PIECE = 2**22  # bytes


class _Sink(io.FileIO):
    """A file that keeps its first write error from HDF5, which can crash while handling one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.error is None:
                rest = rest[(written := super().write(rest[:_PIECE])) :]
                if written == _PIECE:
                    self._start_flushing()
        except OSError as error:
            self.error = error
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        """HDF5 reads what isn't written yet, and would take any stray bytes there for addresses."""
        whole = memoryview(buffer).cast("B")
        count = super().readinto(whole) or 0
        whole[count:] = bytes(len(whole) - count)
        return len(whole)

    def _start_flushing(self) -> None:
        """On Linux this advice sends the last piece to the disk while the next is written."""
        if hasattr(os, "posix_fadvise"):
            with contextlib.suppress(OSError):
                start = self.tell() - _PIECE
                os.posix_fadvise(self.fileno(), start, _PIECE, os.POSIX_FADV_DONTNEED)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


def write(path: Path, draws: Draws, summary: Callable[[], Summary]) -> None:
    """`summary` is asked for once the arrays are on the disk, so it can be made meanwhile."""
    labels: dict[str, Any] = {
        "draw": range(len(draws)),
        "horizon": range(draws.horizon + 1),
        "variable": draws.variables,
        "variable2": draws.variables,
        "shock": draws.shocks,
        "column": range(len(draws.variables)),
        "regressor": draws.regressors,
    }
    arrays = {
        "irf": draws.responses,
        "impact": draws.impact,
        "sigma": draws.sigma,
        "coefficients": draws.coefficients,
    }
    attributes: dict[str, str | int] = {
        "title": "Posterior draws of a structural VAR, written by jsvar",
        "format_version": draws.format_version,
        "lags": draws.lags,
        "names": json.dumps({"variable": draws.variables, "exogenous": draws.exogenous}),
        "restrictions": json.dumps(draws.restrictions),
        "config": json.dumps(draws.config),
    }
    if (sample := draws.sample) is not None:
        index = sample.series.index
        dated = isinstance(index, pd.PeriodIndex)
        labels["date"] = [str(date) for date in index] if dated else index
        arrays |= {"data": sample.series.to_numpy(), "used": sample.used.astype(np.int8)}
        if draws.exogenous:
            labels["exogenous"] = draws.exogenous
            arrays["exogenous_data"] = sample.exogenous.to_numpy(float)
        if sample.instruments is not None:
            labels["instrument"] = sample.instrument_names
            arrays["instrument_data"] = sample.instruments.to_numpy(float)
            attributes["instruments"] = json.dumps(sample.instrument_names)
        if sample.aggregates:
            attributes["aggregate"] = json.dumps(sample.aggregates)
        if sample.pandemic:
            arrays |= {} if sample.random_scale else {"volatility": sample.volatility()}
            attributes["pandemic"] = json.dumps(sample.pandemic._asdict())
        attributes |= {"trend": int(sample.trend), "seasonal": int(sample.seasonal)}
        if dated:
            attributes |= {"frequency": index.freqstr, "first_day": _first_day(index[0])}
        if skips_days(index):
            arrays["day"] = (index.asi8 - index[0].ordinal).astype(np.int32)

    if draws.latent:
        attributes["latent"] = json.dumps(list(draws.latent_arrays))
        arrays |= {_LATENT + name: array for name, array in draws.latent_arrays.items()}
        if draws.latent.filled is not None:
            labels["gap"] = range(draws.latent.filled.shape[1])
        if draws.latent.origin is not None:
            labels["pair"] = range(2)
    if draws.prior is not None:
        labels |= {"parameter": list(draws.prior.columns), "prior_draw": range(len(draws.prior))}
        attributes["parameters"] = json.dumps(labels["parameter"])
        arrays["prior_parameters"] = draws.prior.to_numpy()
    changing = _OF_NORMAL_TIMES if sample and sample.random_scale else {}
    with _Sink(path, "w+") as sink, h5netcdf.File(sink, "w") as file:
        for name, value in attributes.items():
            # Bytes become classic text attributes, which every reader knows. JSON is ASCII.
            file.attrs[name] = np.bytes_(value) if isinstance(value, str) else np.int32(value)
        file.dimensions = {name: len(values) for name, values in labels.items()}
        for name, values in labels.items():
            if len(values) and isinstance(values[0], str):
                texts = [text.replace("\0", " ").encode(errors="replace") for text in values]
                file.create_variable(name, (name,), h5py.string_dtype())[:] = texts
            else:
                file.create_variable(name, (name,), data=np.asarray(values, np.int32))
        for name, array in arrays.items():
            axes, meaning = _VARIABLES.get(name, ("draw", "each draw's own hyperparameter"))
            variable = file.create_variable(name, axes.split(), data=array)
            variable.attrs["long_name"] = np.bytes_(changing.get(name, meaning))
        os.fsync(sink)
        file.attrs["summary"] = np.bytes_(json.dumps(summary()))
    if sink.error:
        raise sink.error


def _first_day(period: pd.Period) -> str:
    """A period's label can be ambiguous (fiscal years, weeks); its first day is not."""
    day = period.asfreq("D", "start")
    return f"{day.year:04}-{day.month:02}-{day.day:02}"


def read(path: Path) -> tuple[Draws, Summary]:
    """The draws, and the summary as it was when they were saved."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            marked = "format_version" in file.attrs  # attrs.get would hide a damaged header
            check_version(file.attrs["format_version"].item() if marked else None, path)
            draws, summary = _read_draws(file), json.loads(file.attrs["summary"])
        intact = draws.checksum() == summary["checksum"]
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path}: can't be read ({error.strerror}).") from error
    except MemoryError:
        raise
    except Exception as error:  # what HDF5 raises depends on which byte is wrong
        raise InputError(f"{path} is damaged or incomplete. {_RESTORE}") from error
    if not intact:
        raise InputError(f"{path} is damaged: its content doesn't match its checksum. {_RESTORE}")
    return draws, summary


def check_version(version: object, path: Path) -> None:
    if isinstance(version, bool) or not isinstance(version, int) or version < 1:
        raise InputError(f"{path} has no format_version, so it isn't a result that jsvar wrote.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, and this jsvar reads up to version "
            f"{FORMAT_VERSION}. Upgrade jsvar to open it."
        )


def _read_draws(file: h5py.File) -> Draws:
    # Names come from the attributes, not the axes' labels. Those lie in a heap without a
    # checksum, and HDF5 can loop for ever on one wrong bit in it.
    names, lags = json.loads(file.attrs["names"]), file.attrs["lags"].item()
    latent = json.loads(file.attrs["latent"]) if "latent" in file.attrs else []
    prior = None
    if "parameters" in file.attrs:
        columns = json.loads(file.attrs["parameters"])
        prior = pd.DataFrame(file["prior_parameters"][...], columns=columns)
    return Draws(
        impact=file["impact"][...],
        coefficients=file["coefficients"][...],
        responses=file["irf"][...],
        variables=tuple(names["variable"]),
        restrictions=json.loads(file.attrs["restrictions"]),
        lags=lags,
        sample=_read_sample(file, names, lags) if "data" in file else None,
        config=json.loads(file.attrs["config"]),
        latent=Latent.of({name: file[_LATENT + name][...] for name in latent}),
        prior=prior,
    )


def _read_sample(file: h5py.File, names: dict[str, list[str]], lags: int) -> Sample:
    data = file["data"][...]
    if "frequency" in file.attrs:
        day = pd.Period(file.attrs["first_day"].decode(), "D")
        index = pd.period_range(day.asfreq(file.attrs["frequency"].decode()), periods=len(data))
        if "day" in file:
            index = pd.PeriodIndex.from_ordinals(
                day.ordinal + file["day"][...].astype(np.int64), freq="D"
            )
    else:
        index = pd.Index(file["date"][...].astype(np.int64))
    exogenous = file["exogenous_data"][...] if names["exogenous"] else data[:, :0]
    instruments = None
    if "instruments" in file.attrs:
        columns = json.loads(file.attrs["instruments"])
        instruments = pd.DataFrame(file["instrument_data"][...], index, columns)
    pandemic = json.loads(file.attrs["pandemic"]) if "pandemic" in file.attrs else None
    model = json.loads(file.attrs["config"]).get("model", {})
    aggregates = json.loads(file.attrs["aggregate"]) if "aggregate" in file.attrs else {}
    foreign = model.get("foreign", [])
    return Sample(
        series=pd.DataFrame(data, index, names["variable"]),
        exogenous=pd.DataFrame(exogenous, index, names["exogenous"]),
        used=file["used"][...].astype(bool),
        lags=lags,
        trend=bool(file.attrs["trend"].item()),
        seasonal=bool(file.attrs["seasonal"].item()),
        instruments=instruments,
        pandemic=pandemic
        and VolatilityBreak(pandemic["first"], tuple(pandemic["scale"]), pandemic["decay"]),
        constant=model.get("constant", True),
        foreign=1 if isinstance(foreign, str) else len(foreign),
        random_scale=_LATENT + "scale" in file,
        aggregates={name: Aggregate(*each) for name, each in aggregates.items()},
    )
