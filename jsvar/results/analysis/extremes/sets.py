"""The least and the greatest value of a response, a share or a contribution, in each draw."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.compiling import Effort, Kernel
from jsvar.backend.platforms import in_threads
from jsvar.backend.precision import computing
from jsvar.posteriors.contract import ReducedForm
from jsvar.restrictions import Scheme, build_scheme, essential
from jsvar.restrictions.logic.blocks import blocks_of
from jsvar.restrictions.logic.forms import quantities
from jsvar.restrictions.verify import rows_of
from jsvar.results.analysis.extremes import climbing, cones
from jsvar.results.draws import Draws
from jsvar.support.events import Progress, progress_bar, shows_progress
from jsvar.targets.subspaces import masks_of, without_own_zeros
from jsvar.targets.target import restrictions_alone
from jsvar.var.responses import responses

GUESSES = 31  # other draws' rotations, which a climb may start from
FEW_CLIMBS = 64  # for a draw; with more, only some horizons are climbed
_RANDOM_NUMBERS = 2**15  # over n^3, the random ones, which pass often only in small models
SCOUTS = 32  # climbs in random directions, to the rim of a shock's set
_BLOCK_NUMBERS, _CLIMB_NUMBERS = 2**19, 2**21

# From some draws to c for each response and its negative: the response is c'q.
Objectives = Callable[[slice], Float[np.ndarray, "b horizon each n"]]
# From one draw to a symmetric M for each quantity, which is q'M q.
Forms = Callable[[int], Float[np.ndarray, "cell n n"]]


class Sets(NamedTuple):
    ends: Float[np.ndarray, "draw 2 *cell shock"]  # the lower, then the upper
    inner: list[str]  # the shocks whose true sets may be wider


def _scheme_of(draws: Draws) -> Scheme:
    return without_own_zeros(build_scheme(draws.restrictions, draws.variables, draws.sample))


def _is_fixed(scheme: Scheme, shock: int) -> bool:
    return any(b.subspace and b.size == 1 and shock in b.shocks for b in blocks_of(scheme))


def identified_sets(
    draws: Draws,
    shocks: Sequence[int],
    variables: Sequence[int],
    last: int,
    summed: Bool[np.ndarray, " variable"],
) -> Sets:
    """min and max of each response over Q(A, Sigma), the rotations that a draw admits.

    These are the identified sets of Giacomini and Kitagawa (2021).
    """
    scheme = _scheme_of(draws)

    def objectives(rows: slice) -> Float[np.ndarray, "b horizon each n"]:
        paths = responses(draws.coefficients[rows], draws.impact[rows], last, draws.lags)
        paths = paths[:, :, variables]
        paths[:, :, summed] = paths[:, :, summed].cumsum(axis=1)
        return np.concatenate([-paths, paths], axis=2)

    tops, left = np.empty((len(draws), last + 1, 2 * len(variables), len(shocks))), []
    size = int(np.clip(_BLOCK_NUMBERS // ((last + 1) * len(draws.variables) ** 2), 1, 128))
    blocks = [slice(first, first + size) for first in range(0, len(draws), size)]
    with computing():
        for place, shock in enumerate(shocks):
            if exact := _exactly(draws, scheme, shock, objectives):
                tops[..., place] = np.concatenate(in_threads(exact, blocks))
            else:
                left.append(place)
        if left:
            tops[..., left] = _climbed(draws, scheme, [shocks[place] for place in left], objectives)
    lower, upper = np.split(tops, 2, axis=2)
    return Sets(
        np.stack([0 - lower, upper], axis=1), [draws.shocks[shocks[place]] for place in left]
    )


def _exactly(
    draws: Draws, scheme: Scheme, shock: int, objectives: Objectives
) -> Callable[[slice], Float[np.ndarray, "b horizon each"]] | None:
    """For a shock that its subspace fixes, or whose set is a cone that no other shock bears on."""
    block = next(block for block in blocks_of(scheme) if shock in block.shocks)
    if _is_fixed(scheme, shock):
        return lambda rows: objectives(rows)[..., shock]
    own = [each for each in scheme.inequalities if any(q.shock == shock for q in quantities(each))]
    if (
        block.shocks[1:]
        or scheme.contributions
        or any(e.column is None or e.form.constant for e in own)
    ):
        return None
    masks, n = masks_of(scheme), len(draws.variables)
    axes = np.eye(n)[masks.allowed @ masks.allowed[shock] > 0 if masks else slice(None)].T
    zeros = [zero.form for zero in scheme.zeros if zero.line.shock == shock]
    forms = zeros + [each.form for each in essential(scheme, shock)]

    def cone(rows: slice) -> tuple[Float[np.ndarray, "b r d"], Float[np.ndarray, "b n d"]]:
        """Its rows, in a basis of the space that the zeros leave; and that basis."""
        latent = draws.latent and draws.latent.take(rows)
        own = draws.impact[rows], draws.coefficients[rows], draws.lags, draws.sample, latent
        every = rows_of(forms, *own)
        held, signs = np.split(every @ axes, [len(zeros)], axis=1)
        free = np.linalg.qr(held.mT, mode="complete")[0][..., len(zeros) :]
        signs = signs @ free
        return signs / np.linalg.norm(signs, axis=2, keepdims=True), axes @ free

    first = cone(slice(1))[0][0]
    if (pointed := cones.is_pointed(first)) and not cones.has_few_edges(*first.shape):
        return None

    def largest(rows: slice) -> Float[np.ndarray, "b horizon each"]:
        signs, basis = cone(rows)
        return cones.largest(signs, basis[:, shock], objectives(rows) @ basis[:, None], pointed)

    return largest


def _climbed_horizons(count: int, each: int) -> list[int]:
    """Ever sparser, since far responses change slowly. The others take the best that those find."""
    chosen = [0]
    while chosen[-1] < count - 1:
        step = 1 if count * each <= FEW_CLIMBS else max(1, chosen[-1] // 2 + chosen[-1] % 2)
        chosen.append(min(chosen[-1] + step, count - 1))
    return chosen


class _Climber:
    """Climbs at one draw's reduced form, in calls of one size."""

    def __init__(self, draws: Draws, scheme: Scheme) -> None:
        self._draws, n = draws, len(draws.variables)
        target = restrictions_alone(scheme, draws.lags, draws.sample)
        self._terrain = terrain = climbing.terrain_of(target, masks_of(scheme), n)
        numbers = (len(terrain.real) + 1) * n * n + terrain.planes.shape[1] ** 2
        self._most = max(_CLIMB_NUMBERS // numbers, 1)
        spaced = np.arange(GUESSES) * len(draws) // GUESSES
        normals = np.random.RandomState(0).standard_normal((_RANDOM_NUMBERS // n**3, n, n))
        self._others = _rotations(np.concatenate([draws.impact[spaced], normals]))
        self._kernels: dict[object, Kernel] = {}

    def _call(
        self, name: object, effort: Effort, function: Any, draw: int, *others: Any
    ) -> np.ndarray:
        impact, latent = self._draws.impact[draw], self._draws.latent
        own = self._draws.coefficients[draw], latent and latent.take(draw)
        arguments = self._terrain, ReducedForm(impact, np.linalg.inv(impact), *own), *others
        if name not in self._kernels:
            self._kernels[name] = Kernel(function, arguments, effort)
        return np.asarray(self._kernels[name](*arguments))

    def starts(self, draw: int) -> Float[np.ndarray, "g n n"]:
        """Admissible rotations, the draw's own first."""
        guesses = _rotations(self._draws.impact[draw]).T @ self._others
        found = self._call("starts", Effort.TUNED, climbing.admissible_starts, draw, guesses)
        return found[np.r_[True, (found[1:] != found[0]).any(axis=(1, 2))]]

    def summits(
        self,
        draw: int,
        starts: Float[np.ndarray, "a n n"],
        objectives: climbing.Objective,
        shocks: Int[np.ndarray, " a"],
    ) -> Float[np.ndarray, "a n n"]:
        parts, tops = np.array_split(np.arange(len(shocks)), -(-len(shocks) // self._most)), []
        name = type(objectives), (size := len(parts[0]))
        for part in parts:
            rows = np.resize(part, size)
            own = starts[rows], type(objectives)(*(each[rows] for each in objectives)), shocks[rows]
            tops.append(self._call(name, Effort.TUNED, climbing.summits, draw, *own)[: len(part)])
        return np.concatenate(tops)

    def along(
        self,
        draw: int,
        starts: Float[np.ndarray, "g n n"],
        directions: Float[np.ndarray, "a n"],
        shocks: list[int],
    ) -> Float[np.ndarray, "all n n"]:
        """The starts, and from the best of them a climb for each shock in each direction."""
        units = directions / np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
        best = np.concatenate([(units @ starts[..., shock].T).argmax(axis=1) for shock in shocks])
        objectives = climbing.Linear(np.tile(units, (len(shocks), 1)))
        tops = self.summits(draw, starts[best], objectives, np.repeat(shocks, len(units)))
        return np.concatenate([starts, tops])

    def over_draws(self, function: Callable[[int], np.ndarray]) -> np.ndarray:
        """The first draw goes alone, and compiles."""
        count, done, first = len(self._draws), itertools.count(1), function(0)
        with progress_bar(shows_progress(None), delay=2) as observer:
            observer(Progress(next(done), count, "draws"))

            def counted(draw: int) -> np.ndarray:
                found = function(draw)
                observer(Progress(next(done), count, "draws"))
                return found

            return np.stack([first, *in_threads(counted, range(1, count))])


def _climbed(
    draws: Draws, scheme: Scheme, shocks: list[int], objectives: Objectives
) -> Float[np.ndarray, "draw horizon each shock"]:
    """max c'q for each objective c, by local ascent from several rotations: an inner bound."""
    climber, (_, count, each, n) = _Climber(draws, scheme), objectives(slice(1)).shape
    horizons = _climbed_horizons(count, each * len(shocks))

    def best(draw: int) -> Float[np.ndarray, "horizon each shock"]:
        c = objectives(slice(draw, draw + 1))[0]
        found = climber.along(draw, climber.starts(draw), c[horizons].reshape(-1, n), shocks)
        return np.stack([(c @ found[..., shock].T).max(axis=2) for shock in shocks], axis=2)

    return climber.over_draws(best)


def quadratic_sets(
    draws: Draws, shocks: Sequence[int], forms: Forms, shape: tuple[int, int], smooth: bool
) -> Sets:
    """min and max of q'M q over the admissible rotations (Read 2024), for cells of this shape.

    A quadratic form has several local maxima, most of them on the rim of the set. So scouts first
    climb to the rim, and each form starts from the best rotation so far. If the forms change
    `smooth`ly along the first axis, only some are climbed.
    """
    scheme, n = _scheme_of(draws), len(draws.variables)
    free = [shock for shock in shocks if not _is_fixed(scheme, shock)]
    steps = _climbed_horizons(shape[0], 2 * shape[1] * len(free)) if smooth else slice(None)
    climbed = np.arange(math.prod(shape)).reshape(shape)[steps].ravel()
    scouts = np.random.RandomState(1).standard_normal((SCOUTS, n))
    climber = _Climber(draws, scheme) if free else None

    def rotations(draw: int, own: Float[np.ndarray, "a n n"]) -> Float[np.ndarray, "all n n"]:
        if not climber:
            return np.eye(n)[None]
        known = climber.along(draw, climber.starts(draw), scouts, free)
        values, vectors = np.linalg.eigh(np.nan_to_num(own, posinf=0, neginf=0))
        values = (values - values[:, :1]) / np.ptp(values, axis=1, keepdims=True).clip(1e-300)
        objectives = climbing.Quadratic(
            np.concatenate([1 - values, values] * len(free)),
            np.concatenate([vectors, vectors] * len(free)),
        )
        owners, scouted = np.repeat(free, 2 * len(own)), len(known)
        heights = np.concatenate([sign * _at(own, known[..., j]) for j in free for sign in (-1, 1)])
        first = climber.summits(draw, known[heights.argmax(axis=1)], objectives, owners)
        columns = first[np.arange(len(owners)), :, owners]
        near = np.abs(np.einsum("an,gna->ag", columns, known[..., owners]))
        heights[
            near > np.median(near[:, scouted - len(free) * SCOUTS :], axis=1, keepdims=True)
        ] = -np.inf
        second = climber.summits(draw, known[heights.argmax(axis=1)], objectives, owners)
        return np.concatenate([known, first, second])

    def ends(draw: int) -> Float[np.ndarray, "2 cell shock"]:
        with np.errstate(all="ignore"):  # explosive draws overflow
            found = rotations(draw, (every := forms(draw))[climbed])
            values = (_at(every, found[..., shock]) for shock in shocks)
            return np.stack([[each.min(axis=1), each.max(axis=1)] for each in values], axis=2)

    with computing():
        found = climber.over_draws(ends) if climber else np.stack([*map(ends, range(len(draws)))])
    return Sets(found.reshape(len(draws), 2, *shape, -1), [draws.shocks[j] for j in free])


def _at(forms: Float[np.ndarray, "a n n"], q: Float[np.ndarray, "g n"]) -> Float[np.ndarray, "a g"]:
    """Each q'M q."""
    return forms.reshape(len(forms), -1) @ (q[:, :, None] * q[:, None]).reshape(len(q), -1).T


def _rotations(impact: Float[np.ndarray, "*draws n n"]) -> Float[np.ndarray, "*draws n n"]:
    """Q, for B0 = L Q with L lower triangular."""
    q, r = np.linalg.qr(impact.mT)
    return (q * np.sign(np.diagonal(r, 0, -2, -1))[..., None, :]).mT
