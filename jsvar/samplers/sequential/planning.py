"""The sequential sampler's settings, from a few pilot draws of the reduced form, in NumPy."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.trees import stack
from jsvar.restrictions import Scheme
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.sequential.ghk import TILT_SCALES, Cone
from jsvar.samplers.sequential.proposal import Sequential
from jsvar.samplers.sequential.tilting import Pivots, ceiling, choose_pivots, log_bound, minimax
from jsvar.support.errors import InputError
from jsvar.targets.target import Target

PARTICLES = 8  # with the tilt, more add under a tenth to the Kish size of any model tried
Rows = Float[np.ndarray, "b t n"]  # some vectors in each pilot draw


class _Shock(NamedTuple):
    """One shock's rows in the free subspace of each pilot draw."""

    weights: Float[np.ndarray, "r f"]
    lower: Float[np.ndarray, " r"]
    upper: Float[np.ndarray, " r"]
    free: int
    on_sphere: bool
    pivots: Pivots
    unit: Float[np.ndarray, "b p p"]
    bounds: Float[np.ndarray, "b p"]
    scales: Float[np.ndarray, "b p"]  # the pivots' rows are scales * unit @ axes


class Path(NamedTuple):
    """One shock in each pilot draw: its rows, their minimax tilt and a typical column."""

    shock: _Shock
    psi: Float[np.ndarray, "b p"]
    z: Float[np.ndarray, "b n"]


def _project(vectors: Rows, taken: Rows) -> Rows:
    return vectors - vectors @ taken.transpose(0, 2, 1) @ taken


def _is_fixed(target: Target, shock: int) -> bool:
    return bool(target.masks and target.masks.fixed[shock])


def _closed(
    target: Target, shock: int, earlier: list[int], columns: Float[np.ndarray, "b t n"]
) -> Float[np.ndarray, "b _ n"]:
    """Orthonormal rows that span the earlier columns, and all that its mask excludes."""
    if (allowed := target.allowed) is None:
        return columns
    outside = np.eye(len(allowed))[allowed[shock] == 0]
    beside = columns[:, allowed[earlier] @ allowed[shock] > 0]
    return np.concatenate([np.broadcast_to(outside, (len(columns), *outside.shape)), beside], 1)


def _with_zeros(
    target: Target, shock: int, bases: Float[np.ndarray, "b f n"], taken: Rows
) -> Float[np.ndarray, "b t n"]:
    if not target.zeros:
        return taken
    zeros = np.asarray(target.zeros.weights[shock])
    both = np.concatenate([taken, zeros[zeros.any(axis=1)] @ bases], axis=1)
    return np.linalg.qr(both.transpose(0, 2, 1))[0].transpose(0, 2, 1)


def _check_overlap(
    target: Target, shock: int, scheme: Scheme, bases: Float[np.ndarray, "b f n"], columns: Rows
) -> None:
    """Refuse a row that earlier shocks' zeros force to zero, where rounding would decide."""
    if not target.zeros and not target.masks:
        return
    name = scheme.shocks[shock]
    causes = "subspace restrictions" if target.masks else "other zeros"
    causes += " and zeros" if target.masks and target.zeros else ""

    def settled(weights: np.ndarray, taken: Rows) -> Bool[np.ndarray, " rows"]:
        rows = np.asarray(weights)[np.any(weights, axis=1)] @ bases
        left = np.linalg.norm(_project(rows, taken), axis=2)
        return (left <= 1e-10 * np.linalg.norm(rows, axis=2)).all(axis=0)

    zeros = target.zeros.weights[shock] if target.zeros else np.zeros((0, 0))
    taken = _with_zeros(target, shock, bases, columns)
    first = columns.shape[1]
    if any(settled(zero[None], taken[:, : first + i]).any() for i, zero in enumerate(zeros)):
        raise InputError(f'Shock "{name}" has a zero that the {causes} already imply. Remove it.')
    causes = causes.removeprefix("other ")
    for i, rows in target.soft.sides_of(shock, bases.shape[1]) if target.soft else ():
        if settled(rows, taken).all():
            raise InputError(
                f'Shock "{name}", "{scheme.soft[i].line.text}": the {causes} hold this or its '
                "denominator at zero, so it has no density. Remove it."
            )
    if settled(target.rows.weights[shock], taken).any():
        raise InputError(
            f'Shock "{name}" restricts the sign of something that the {causes} '
            "force to zero."
            + " Only recursive shocks up to its own move a variable on impact."
            * bool(target.masks)
        )


def check_alone(target: Target, scheme: Scheme, basis: Float[np.ndarray, "f n"]) -> None:
    """The checks of `plan` that need no column to be drawn."""
    for shock in range(len(scheme.shocks)):
        closed = _closed(target, shock, [], np.zeros((1, 0, basis.shape[1])))
        _check_overlap(target, shock, scheme, basis[None], closed)


def _examine(
    target: Target, shock: int, bases: Float[np.ndarray, "b f n"], taken: Float[np.ndarray, "b t n"]
) -> _Shock:
    """Choose a shock's pivots from its rows at the pilot's draws, off the directions `taken`."""
    arrays = (target.rows.weights[shock], target.rows.lower[shock], target.rows.upper[shock])
    steering = arrays[0].any(axis=1) & (not _is_fixed(target, shock))  # else they only filter
    weights, lower, upper = (np.asarray(array)[steering] for array in arrays)
    free = bases.shape[2] - taken.shape[1]
    rows = _project(weights @ bases, taken)
    lengths = np.maximum(np.linalg.norm(rows, axis=2), 1e-300)
    rows /= lengths[..., None]

    # A bound other than zero can be a pivot's only on the sphere, which must keep two dimensions
    # spare for its weights to stay bounded. Off it, such a row is at best a sign and a filter.
    bounded = bool(lower.any() or np.isfinite(upper).any())
    on_sphere = bounded and free - 2 >= min(len(weights), 4)
    if on_sphere:
        low, high = (np.clip(side / lengths, -1, 1) * np.sqrt(free) for side in (lower, upper))
        pivots = choose_pivots(rows, low, high, np.ones(len(weights), bool), free - 2)
    else:
        low = np.zeros_like(lengths)
        pivots = choose_pivots(rows, low, low + np.inf, lower >= 0, min(free, len(weights)))
    factor = np.tril(rows[:, pivots.rows] @ pivots.axes.transpose(0, 2, 1))
    diagonal = np.maximum(np.diagonal(factor, axis1=1, axis2=2), 1e-9)
    unit, bounds = factor / diagonal[..., None], low[:, pivots.rows] / diagonal
    scales = lengths[:, pivots.rows] * diagonal
    return _Shock(weights, lower, upper, free, on_sphere, pivots, unit, bounds, scales)


def _others(shock: _Shock) -> list[int]:
    """The rows that the pivots don't settle."""
    settled = shock.on_sphere | ((shock.lower == 0) & (shock.upper == np.inf))
    return [row for row in range(len(settled)) if not (settled[row] and row in shock.pivots.rows)]


def _cone(
    shock: _Shock, psi: Float[np.ndarray, " p"], n: int, slots: tuple[int, int], bounded: bool
) -> Cone:
    """Padding goes before the pivots and after the other rows, so the two stay adjacent."""
    pivots, others = shock.pivots.rows, _others(shock)
    padding = (slots[0] - len(pivots), slots[1] - len(others))
    lower, upper = shock.lower[pivots + others], shock.upper[pivots + others]
    if not shock.on_sphere:
        lower[: len(pivots)], upper[: len(pivots)] = 0, np.inf
    return Cone(
        np.pad(shock.weights[pivots + others], (padding, (0, 0))),
        np.pad(lower, padding),
        np.pad(upper, padding, constant_values=np.inf),
        np.pad(psi, (padding[0], 0)),
        ceiling(np.outer(TILT_SCALES, psi)).sum(axis=1),
        np.zeros(n),
        np.asarray(shock.free, float),
        np.asarray(shock.on_sphere),
        np.asarray(padding[0], np.int32),
        bounded,
    )


def plan(
    pilot: Pilot, bases: Float[np.ndarray, "b f n"], order: list[int] | None = None
) -> tuple[Sequential, list[Path], Float[np.ndarray, " b"]]:
    """Order the shocks and their rows, and tilt each cone where earlier columns typically lie.

    Also returns the shocks in that order, and roughly each pilot draw's log weight.
    """
    target, generator = pilot.target, pilot.generator(2)
    (draws, _, n), m = bases.shape, len(target.rows.weights)
    columns = np.zeros((draws, 0, n))
    if order is None:
        alone = [
            _examine(
                target, j, bases, _with_zeros(target, j, bases, _closed(target, j, [], columns))
            )
            for j in range(m)
        ]
        # Shocks with most zeros must come first; then the tightest, while there is most room.
        order = sorted(
            range(m),
            key=lambda j: (
                not _is_fixed(target, j),
                alone[j].free,
                alone[j].pivots.log_probability,
            ),
        )

    paths, log_weights = [], np.zeros(draws)
    for step, j in enumerate(order):
        closed = _closed(target, j, order[:step], columns)
        _check_overlap(target, j, pilot.scheme, bases, closed)
        taken = _with_zeros(target, j, bases, closed)
        shock = _examine(target, j, bases, taken)
        psi = minimax(shock.unit, shock.bounds)
        axes, normals = shock.pivots.axes, generator.standard_normal((draws, 1, n))
        z = psi[:, None] @ shock.unit @ axes + _project(_project(normals, taken), axes)
        z = np.abs(z) if _is_fixed(target, j) else z
        columns = np.concatenate([columns, z / np.linalg.norm(z, axis=2, keepdims=True)], axis=1)
        paths.append(Path(shock, psi, z[:, 0]))
        log_weights += log_bound(shock.unit, shock.bounds, psi)

    # The number of slots fixes where each uniform lies in its stream, so it can't change.
    rows = target.rows.weights.shape[1]
    others = max(len(_others(path.shock)) for path in paths)
    slots = (max(1, min(rows, n)), min(rows, -(-others // 4) * 4))
    bounded = target.rows.bounded
    cones = [_cone(shock, np.median(psi, axis=0), n, slots, bounded) for shock, psi, _ in paths]
    strata = generator.random_sample((slots[0], PARTICLES)).argsort(axis=1) / PARTICLES
    positions = np.arange(m * (1 + slots[0]), dtype=np.int32).reshape(m, -1)
    sampler = Sequential(target, stack(cones), np.array(order, np.int32), strata, positions)
    return sampler, paths, log_weights
