"""The searches behind `influence`: a model without each of its restrictions in turn.

Most restrictions multiply the target by an indicator, and by nothing else. A search without
several of those serves each: the candidates that break no other are draws of the model without it.
Those among them that meet it are draws of the whole model, which the result has already. So only
the candidates that break exactly one are finished. Every other restriction gets its own search,
and so does each line of the equations' priors. So does a model without all its soft lines.
"""

from __future__ import annotations

import itertools
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt64

from jsvar.backend.arrays import grown
from jsvar.backend.platforms import in_threads
from jsvar.backend.precision import computing
from jsvar.engine import resampling
from jsvar.engine.devices import Devices
from jsvar.engine.weights import uniforms
from jsvar.engine.workers import Workers
from jsvar.numerics.random import candidate_keys
from jsvar.posteriors.contract import shifted_draws
from jsvar.posteriors.posterior import EQUATIONS, EXTERNAL
from jsvar.restrictions import Line, Scheme, build_scheme, holds
from jsvar.restrictions.language.lists import members_of
from jsvar.restrictions.logic.forms import quantities
from jsvar.restrictions.parsing import as_written
from jsvar.results.analysis.influence import Baseline, Figures, Weighted
from jsvar.results.analysis.responses import responses_of
from jsvar.results.assembly import build_draws
from jsvar.results.draws import Draws
from jsvar.results.result import config_of
from jsvar.runs.model import Model, fit_model, read_model, scheme_of
from jsvar.runs.preparation import Prepared, mixed, prepare
from jsvar.runs.run import run
from jsvar.runs.spec import Spec
from jsvar.runs.summary import draws_of
from jsvar.samplers.contract import Finished
from jsvar.samplers.methods import GENERAL
from jsvar.samplers.pilot import evenness
from jsvar.support.errors import InputError, warn
from jsvar.support.events import Progress, progress_bar, shows_progress
from jsvar.support.jsonable import Section

GROUP = 5  # restrictions that one search starts without
FEWEST, MOST = 200, 20_000  # the effective size that each restriction gets, as far as the result's
_FIRST, _LEAST, _BATCH = 384, 64, 128  # candidates: of the first round, of any, and of a thread
_ROUND_BYTES = 2**28  # of a round's coefficients
_PILOT = 500  # candidates, which cost about as much as tuning a sampler
_SPLIT = 4  # times a search for one line, beyond which a group's is split
_JUDGED = 20  # the least Kish size that anything is read from
_FOR_A_CURVE = 4000  # draws
_LIGHT = 0.1  # of a typical weight, below which candidates are thinned


class _Candidates(NamedTuple):
    """Those of a search without a group of restrictions, in the order in which they came."""

    indices: UInt64[np.ndarray, " b"]
    rotations: Float[np.ndarray, "b n c"]
    logs: Float[np.ndarray, " b"]  # their weights
    met: Bool[np.ndarray, "b group"]

    def where(self, rows: np.ndarray | slice) -> _Candidates:
        return _Candidates(*(part[rows] for part in self))

    def without_only(self, column: int) -> _Candidates:
        """Those that meet all of the group but this one."""
        return self.where(np.flatnonzero(np.delete(self.met, column, axis=1).all(axis=1)))

    def weights(self) -> Float[np.ndarray, " b"]:
        weights = np.exp(self.logs - self.logs.max(initial=-np.inf))
        return weights / weights.sum()

    def kish(self) -> float:
        return evenness(self.logs) * len(self.logs)

    def first(self, kish: float) -> _Candidates:
        """As many as have this Kish size at the rate of them all."""
        return self.where(slice(math.ceil(len(self.logs) * kish / max(self.kish(), 1))))

    def chance(self, column: int) -> tuple[float, float]:
        """That this one holds, and its standard error by the delta method."""
        weights, broken = self.weights(), ~self.met[:, column]
        share = min(float(weights @ broken), 1)
        return 1 - share, float(np.linalg.norm(weights * (broken - share)))

    def worth(self, column: int, filters: bool) -> float:
        """The draws of a separate run that would be as precise.

        The error of a probability p, and that of the draws that break it, fall as p nears 1.
        """
        p = max(self.chance(column)[0], 0.5) if filters and len(self.logs) else 0.5
        return self.kish() / max(4 * p * (1 - p), 0.5)


class _Search(NamedTuple):
    """A sampler of the model without some lines, which are the `dropped` ones."""

    prepared: Prepared
    workers: Workers
    dropped: Scheme
    filters: bool  # whether they only multiply the target by an indicator

    def _holds(self, scheme: Scheme, draws: Finished) -> Bool[np.ndarray, "draw lines"]:
        fitted, (impact, coefficients, latent) = self.prepared.fitted, draws
        return holds(scheme, impact, coefficients, fitted.lags, fitted.sample, latent)

    def _met_on_impact(
        self, indices: UInt64[np.ndarray, " b"], rotations: Float[np.ndarray, "b n c"]
    ) -> Bool[np.ndarray, "b group"]:
        """From Sigma alone, since the coefficients are most of a large model's cost."""
        short, shift = self.prepared.problem.full.first_lags(0), self.prepared.sampler.target.shift
        keys = candidate_keys(self.workers.seed, indices)
        reduced, _ = shifted_draws(short, None if shift is None else shift[: short.normals], keys)
        impact = grown(reduced.factor @ rotations, *reduced.factor.shape)
        return holds(self.dropped, impact, reduced.coefficients, 0)

    def _round(self, indices: UInt64[np.ndarray, " b"]) -> _Candidates:
        rotations, logs = map(np.asarray, self.workers.propose(indices))
        kept, logs = _thinned(logs, uniforms(self.workers.seed, indices))
        indices, rotations = indices[kept], rotations[kept]
        if len(indices) and _on_impact_alone(self.dropped) and self.prepared.problem.full.in_numpy:
            parts = [slice(first, first + _BATCH) for first in range(0, len(indices), _BATCH)]
            met = in_threads(lambda own: self._met_on_impact(indices[own], rotations[own]), parts)
            return _Candidates(indices, rotations, logs, np.concatenate(met))
        draws = self.workers.finish(indices, rotations, np.ones(len(indices), int))
        return _Candidates(indices, rotations, logs, self._holds(self.dropped, draws))

    @property
    def most(self) -> int:
        """The candidates that may be finished at a time."""
        return max(_ROUND_BYTES // self.prepared.problem.full.mean().coefficients.nbytes, _LEAST)

    def until(self, goal: float) -> _Candidates | None:
        """Until each line's are worth this, or time is up. None if two searches are quicker."""
        rounds, group = list[_Candidates](), range(len(self.dropped.lines))
        count, size = 0, min(_FIRST, self.most)
        deadline = time.perf_counter() + self.prepared.model.settings.max_seconds
        while True:
            rounds.append(self._round(np.arange(count, count := count + size, dtype=np.uint64)))
            found = _Candidates(*map(np.concatenate, zip(*rounds, strict=True)))
            least = min(found.without_only(i).worth(i, self.filters) for i in group)
            if least >= goal or time.perf_counter() > deadline:
                return found
            needed = count * (goal / max(least, 0.5) - 1)
            alone = count * goal / max(found.kish(), 0.5) + _PILOT
            if group[1:] and found.kish() > _JUDGED and needed > _SPLIT * alone:
                return None
            size = int(np.clip(needed, _LEAST, min(3 * count, self.most)))

    def finished(self, some: _Candidates) -> Iterator[Finished]:
        """In parts, and checked by code that no sampler shares."""
        for first in range(0, max(len(some.logs), 1), self.most):
            indices, rotations, _, met = some.where(slice(first, first + self.most))
            draws = self.workers.finish(indices, rotations, np.ones(len(indices), int))
            same = (self._holds(self.dropped, draws) == met).all()
            if not (same and self._holds(self.prepared.model.scheme, draws).all()):
                raise RuntimeError(
                    f'A draw without "{self.dropped.lines[0].text}" fails its check in float64. '
                    "This is a fault in jsvar, or the model is close to singular."
                )
            yield draws


def _distinct_size(draws: Draws) -> float:
    """Any stored states count as given, so only the draws that repeat a candidate count less."""
    new = np.r_[True, (draws.impact[1:] != draws.impact[:-1]).any(axis=(1, 2))]
    return resampling.ess(np.diff(np.flatnonzero(new), append=len(draws)))


def _reseeded(model: Model, *place: int, **changes: Any) -> Model:
    """With a seed that follows from the run's and from `place`, and these changes."""
    seed = np.random.SeedSequence([model.settings.seed, *place]).generate_state(1)[0]
    return replace(model, settings=replace(model.settings, seed=int(seed)), **changes)


class _Shock:
    """One shock of a model and of its draws, from which any restriction can be dropped."""

    def __init__(self, model: Model, draws: Draws, name: str, devices: Devices) -> None:
        self._model, self._draws, self._name, self._devices = model, draws, name, devices
        listed = (members_of(t, draws.variables, draws.shocks) for t in draws.restrictions[name])
        self.lines = list(dict.fromkeys(itertools.chain(*listed)))
        self._ess = _distinct_size(draws)
        self._goal = float(np.clip(self._ess, FEWEST, MOST))

    def _alone(self, texts: Sequence[str]) -> Scheme:
        lines = {name: list(texts) * (name == self._name) for name in self._draws.shocks}
        return as_written(lines, self._draws.variables, self._model.sample)

    def _only_filters(self, text: str) -> bool:
        """Whether the model is that without this line, times the indicator that it holds.

        The conditional rotation weighs each reduced form by its set of rotations. The signs of a
        maxshare turn it. Dates enter omega, which is a constant only for signs at a known scale.
        """
        scheme, sample = self._model.scheme, self._model.sample
        alone = self._alone([text])
        about = [each for item in alone.inequalities for each in quantities(item)]
        turned = {each.line.shock for each in scheme.subspaces if each.kind == "maxshare"}
        varying = scheme.contributions or (sample and sample.random_scale)
        dated = any(each.kind == "shock" for each in about)
        if self._model.settings.conditional or alone.soft or (dated and varying):
            return False
        return bool(about) and turned.isdisjoint(each.shock for each in about)

    def _without(self, texts: Sequence[str]) -> Model:
        """Its seed follows from the lines, so no figure depends on which shocks are asked for."""
        model, draws = self._model, self._draws
        lines = draws.restrictions | {self._name: [t for t in self.lines if t not in texts]}
        scheme = build_scheme(lines, draws.variables, model.sample, unrestricted=True)
        place = [draws.shocks.index(self._name), self.lines.index(texts[0]), len(texts)]
        return _reseeded(model, *place, scheme=scheme)

    def _responses(self, found: Finished) -> Float[np.ndarray, "draw horizon n"]:
        """In the units of the run's [output]. No other shock is named, which saves theirs."""
        draws, output = self._draws, self._draws.config.get("output", {})
        scale = {name: each for name, each in output.get("scale", {}).items() if name == self._name}
        alone = build_draws(
            np.roll(found.impact, -draws.shocks.index(self._name), axis=2),
            found.coefficients,
            variables=draws.variables,
            shocks={self._name: []},
            lags=draws.lags,
            horizon=draws.horizon,
            sample=draws.sample,
            config={**draws.config, "output": {**output, "scale": scale}},
        )
        return next(iter(responses_of(alone).blocks))[..., 0]

    def _of_group(
        self, texts: list[str], filters: bool, baseline: Baseline
    ) -> list[Figures] | None:
        """None if the group is better split."""
        prepared, dropped = prepare(self._without(texts), self._devices), self._alone(texts)
        parts = list[tuple[Weighted, tuple[float, float]] | None]()
        with prepared.workers(self._devices) as workers:
            if (
                found := (search := _Search(prepared, workers, dropped, filters)).until(self._goal)
            ) is None:
                return None
            for i, text in enumerate(texts):
                kish = (own := found.without_only(i)).kish()
                if own.worth(i, filters) < self._goal:
                    warn(
                        f'The search without "{text}" of shock "{self._name}" stopped at '
                        f"max_seconds, with draws that are worth {kish:,.0f}. So its figures have "
                        "larger errors, or are empty."
                    )
                if kish < _JUDGED:
                    parts.append(None)
                    continue
                chance = own.chance(i)
                if filters:
                    own = own.where(~own.met[:, i]).first(max(self._goal * (1 - chance[0]), _LEAST))
                responses = np.concatenate([*map(self._responses, search.finished(own))])
                parts.append((baseline.weighted(responses, own.weights()), chance))

        def figures(part: tuple[Weighted, tuple[float, float]] | None) -> Figures:
            found = baseline.against(part[0], *part[1] * filters) if part else Figures()
            if not part or dropped.zeros or dropped.subspaces or dropped.soft:
                return found
            return found._replace(probability=part[1][0], probability_se=part[1][1])

        return in_threads(figures, parts)

    def dropped_in_turn(self) -> Iterator[tuple[str, Figures]]:
        """Neighbours in a list tend to be alike, and so go into different groups."""
        baseline = Baseline(self._draws, self._name, self._ess)
        shared = [text for text in self.lines if self._only_filters(text)]
        count = math.ceil(len(shared) / GROUP)
        groups = [shared[first::count] for first in range(count)]
        groups += [[text] for text in self.lines if text not in shared]
        while groups:
            texts, figures = groups.pop(), None
            try:
                figures = self._of_group(texts, texts[0] in shared, baseline)
            except InputError as error:
                if not texts[1:]:
                    warn(f'"{texts[0]}" of shock "{self._name}" can\'t be dropped alone: {error}')
                    figures = [Figures()]
            if figures:
                yield from zip(texts, figures, strict=True)
            else:
                groups += [texts[::2], texts[1::2]]


def dropped_in_turn(
    draws: Draws, summary: Section, model: object, shocks: Sequence[str], where: str
) -> dict[str, dict[str, Figures]]:
    """For each of these shocks, the figures of each of its restrictions, as they are listed.

    `model` is that of the draws, if the result still has it.
    """
    devices, done = Devices(), itertools.count()
    with computing(), progress_bar(shows_progress(None), delay=2) as observer:
        ready = _ready(model if isinstance(model, Model) else _read_again(draws, where), devices)
        if not _is_exact(summary, ready, where):
            (draws := draws_of(run(ready))[0]).require_draws(where)
        if ready.scheme.equations:
            return _of_prior_lines(ready, draws, shocks)
        each = {name: _Shock(ready, draws, name, devices) for name in shocks}
        found = {name: dict.fromkeys(shock.lines, Figures()) for name, shock in each.items()}
        observer(Progress(next(done), total := sum(map(len, found.values())), "restrictions"))
        for name, shock in each.items():
            for text, figures in shock.dropped_in_turn():
                found[name][text] = figures
                observer(Progress(next(done), total, "restrictions"))
    return found


def _drawn(model: Model, count: int, what: str) -> Draws:
    """A whole run of a model that lacks something."""
    draws = draws_of(run(replace(model, settings=replace(model.settings, draws=count))))[0]
    if len(draws) < _JUDGED:
        raise InputError(f"The search without {what} found too few draws within max_seconds.")
    return draws


def _of_prior_lines(
    model: Model, draws: Draws, shocks: Sequence[str]
) -> dict[str, dict[str, Figures]]:
    """A run without each line of the equations' priors that declares no parameter."""
    assert model.scheme.equations is not None and model.fitted is not None
    ess = _distinct_size(draws)
    baselines = {name: Baseline(draws, name, ess) for name in shocks}
    found: dict[str, dict[str, Figures]] = {name: {} for name in shocks}
    for number, text in enumerate(model.scheme.equations.optional()):
        lines = {**draws.equations, "priors": [each for each in draws.prior_lines if each != text]}
        fitted = replace(model.fitted, settings=model.fitted.settings | {EQUATIONS: lines})
        try:
            scheme = scheme_of(None, fitted.settings, fitted.variables, fitted.sample)
            without = _reseeded(model, number, scheme=scheme, fitted=fitted)
            others = _drawn(without, int(np.clip(len(draws), FEWEST, MOST)), "it")
        except InputError as error:
            warn(f'"{text}" can\'t be dropped alone: {error}')
            found = {name: own | {text: Figures()} for name, own in found.items()}
            continue
        chance, size = dict[str, Any](), _distinct_size(others)
        if (met := model.scheme.equations.holds(text, others.parameters.to_numpy())) is not None:
            chance = {"probability": met.mean(), "probability_se": (met.var() / size) ** 0.5}
        for name, baseline in baselines.items():
            responses = next(iter(responses_of(others, name).blocks))[..., 0]
            weighted = baseline.weighted(responses, np.full(len(others), 1 / len(others)))
            found[name][text] = baseline.against(weighted._replace(ess=size))._replace(**chance)
    return found


def hard_lines_alone(draws: Draws, model: object, where: str) -> Draws:
    """Draws of the same model without its soft lines, and so without their truncations too."""
    with computing():
        ready = _ready(model if isinstance(model, Model) else _read_again(draws, where), Devices())
        soft, names = (
            {each.line for each in ready.scheme.soft},
            enumerate(draws.restrictions.items()),
        )
        lines = {name: [t for t in own if Line(j, t) not in soft] for j, (name, own) in names}
        scheme = build_scheme(lines, draws.variables, ready.sample, unrestricted=True)
        ready = replace(ready, settings=replace(ready.settings, scale=None))
        return _drawn(_reseeded(ready, scheme=scheme), _FOR_A_CURVE, "the soft lines")


def _read_again(draws: Draws, where: str) -> Model:
    config = config_of(draws)
    if config["model"]["prior"] == EXTERNAL or "response_prior" in config.get("sampler", {}):
        lost = "response_prior" if "response_prior" in config.get("sampler", {}) else EXTERNAL
        raise InputError(
            f"{where} must search again, and what {lost} gave this run isn't saved with a result. "
            f"Call jsvar.identify again, and {where} on what it returns."
        )
    return read_model(Spec.of(config))


def _ready(model: Model, devices: Devices) -> Model:
    """With its posterior, and the method that takes any restrictions."""
    own = model.settings
    fitted = mixed(fit_model(model), own.draws, own.seed, devices, own.max_seconds)
    rotation = "conditional" if own.conditional else None
    method = own.method if model.scheme.equations else GENERAL
    own = replace(own, method=method, rotation=rotation, forecast=None, scenarios=None)
    return replace(model, fitted=fitted, sample=fitted.sample, settings=own)


def _is_exact(summary: Section, model: Model, where: str) -> bool:
    """Whether the result's draws are of the target that is searched here, and else a warning."""
    assert model.fitted is not None
    before, now = summary.get("log_marginal_likelihood"), model.fitted.log_marginal_likelihood
    corrected = before is not None and now is not None and abs(before - now) > 1e-3
    if corrected or summary.get("method") == "cmy-unweighted":
        cause = "a prior that has since been corrected" if corrected else '"cmy-unweighted"'
        warn(f"This result comes from {cause}. So {where} compares with a new, exact run of it.")
        return False
    return True


def _thinned(
    logs: Float[np.ndarray, " b"], u: Float[np.ndarray, " b"]
) -> tuple[Bool[np.ndarray, " b"], Float[np.ndarray, " kept"]]:
    """Keep a weight w < c with probability w / c, as c (Liu, Chen and Wong 1998)."""
    if not (sound := np.isfinite(logs)).any():
        return sound, logs[sound]
    weights = np.exp(logs[sound] - (top := logs[sound].max()))
    least = top + np.log(_LIGHT * (weights @ weights) / weights.sum())
    kept = sound & (logs > least + np.log(u))
    return kept, np.maximum(logs[kept], least)


def _on_impact_alone(scheme: Scheme) -> bool:
    """Whether it speaks only of the named shocks' responses on impact."""
    about = {(q.kind, q.when) for each in scheme.inequalities for q in quantities(each)}
    return about == {("response", 0)}
