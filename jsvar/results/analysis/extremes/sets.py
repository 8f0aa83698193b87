"""Each response's least and greatest value at each draw's reduced form."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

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
_BLOCK_NUMBERS, _CLIMB_NUMBERS = 2**19, 2**21

# From some draws to c for each response and its negative: the response is c'q.
Objectives = Callable[[slice], Float[np.ndarray, "b horizon each n"]]


class Sets(NamedTuple):
    ends: Float[np.ndarray, "draw 2 horizon variable shock"]  # the lower, then the upper
    inner: list[str]  # the shocks whose true sets may be wider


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
    scheme = without_own_zeros(build_scheme(draws.restrictions, draws.variables, draws.sample))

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
    if block.subspace and block.size == 1:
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


def _climbed(
    draws: Draws, scheme: Scheme, shocks: list[int], objectives: Objectives
) -> Float[np.ndarray, "draw horizon each shock"]:
    """max c'q for each objective c, by local ascent from several rotations: an inner bound."""
    n, (_, count, each, _) = len(draws.variables), objectives(slice(1)).shape
    terrain = climbing.terrain_of(
        restrictions_alone(scheme, draws.lags, draws.sample), masks_of(scheme), n
    )
    horizons = _climbed_horizons(count, each * len(shocks))
    owners = np.repeat(shocks, len(horizons) * each)
    numbers = (len(terrain.real) + 1) * n * n + terrain.planes.shape[1] ** 2
    parts = np.array_split(
        np.arange(len(owners)), -(-len(owners) // max(_CLIMB_NUMBERS // numbers, 1))
    )
    parts = [np.resize(part, len(parts[0])) for part in parts]
    spaced = np.arange(GUESSES) * len(draws) // GUESSES
    normals = np.random.RandomState(0).standard_normal((_RANDOM_NUMBERS // n**3, n, n))
    others = _rotations(np.concatenate([draws.impact[spaced], normals]))

    def arguments(draw: int, c: np.ndarray, part: np.ndarray) -> tuple:
        impact = draws.impact[draw]
        latent = draws.latent and draws.latent.take(draw)
        reduced = ReducedForm(impact, np.linalg.inv(impact), draws.coefficients[draw], latent)
        directions = np.tile(c[horizons].reshape(-1, n), (len(shocks), 1))[part]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True).clip(1e-300)
        return terrain, reduced, _rotations(impact).T @ others, directions, owners[part]

    kernel = Kernel(climbing.summits, arguments(0, objectives(slice(1))[0], parts[0]), Effort.TUNED)
    kernel.build()
    with progress_bar(shows_progress(None), delay=2) as observer:
        observer(Progress(next(done := itertools.count()), len(draws), "draws"))

        def best(draw: int) -> Float[np.ndarray, "horizon each shock"]:
            c = objectives(slice(draw, draw + 1))[0]
            found = np.concatenate([kernel(*arguments(draw, c, part)) for part in parts])
            observer(Progress(next(done), len(draws), "draws"))
            return np.stack([(c @ found[..., shock].T).max(axis=2) for shock in shocks], axis=2)

        return np.stack(in_threads(best, range(len(draws))))


def _rotations(impact: Float[np.ndarray, "*draws n n"]) -> Float[np.ndarray, "*draws n n"]:
    """Q, for B0 = L Q with L lower triangular."""
    q, r = np.linalg.qr(impact.mT)
    return (q * np.sign(np.diagonal(r, 0, -2, -1))[..., None, :]).mT
