"""Loops and branches in one text: JAX's own for one draw, and Python's for a stack of draws.

`xp` is the library of the draws' arrays. Bounds and conditions are the model's, so all draws of a
stack share them, except in `while_each`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import jnp, lax

S = TypeVar("S")


def fori_loop(xp: ModuleType, start: Either, stop: Either, body: Callable[..., S], state: S) -> S:
    """state = body(i, state), for i from `start` to before `stop`."""
    if xp is not np:
        return lax.fori_loop(jnp.int32(start), jnp.int32(stop), body, state)
    for i in range(start, stop):
        state = body(i, state)
    return state


def cond(xp: ModuleType, holds: Either, then: Callable[[], S], otherwise: Callable[[], S]) -> S:
    """Only the branch that is taken does any work."""
    if xp is not np:
        return lax.cond(holds, then, otherwise)
    return then() if holds else otherwise()


def while_each(
    going: Callable[..., Either], step: Callable[..., Any], given: tuple[Either, ...], state: tuple
) -> tuple[Either, ...]:
    """state = step(*given, *state) while going(*state), for each draw as long as it takes.

    In NumPy every array has the axis of draws, and a draw that has ended costs nothing more.
    """
    if library(state[0]) is not np:
        body = functools.partial(step, *given)
        return lax.while_loop(lambda now: going(*now), lambda now: body(*now), state)
    ends, rows = tuple(map(np.empty_like, state)), np.arange(len(state[0]))
    while True:
        if not (left := going(*state)).all():
            for end, array in zip(ends, state, strict=True):
                end[rows[~left]] = array[~left]
            rows, given, state = rows[left], *(tuple(a[left] for a in x) for x in (given, state))
        if not len(rows):
            return ends
        state = step(*given, *state)


def with_entry(array: Either, value: Either, index: Either, axis: int) -> Either:
    """The array with one entry along a negative axis replaced. NumPy overwrites it, so it must be
    a loop's own state."""
    if library(array) is not np:
        place = array.ndim + axis
        return lax.dynamic_update_index_in_dim(
            array, value, index, place, allow_negative_indices=False
        )
    array[(..., index, *[slice(None)] * (-1 - axis))] = value
    return array
