"""Whether a VAR has a root outside the unit circle, mostly or wholly without eigenvalues."""

from __future__ import annotations

import functools

import numpy as np
from jaxtyping import Bool, Float, Int

from jsvar.backend.arrays import Either, joined, library
from jsvar.backend.lazy import Array, jnp, lax
from jsvar.backend.loops import while_each
from jsvar.backend.platforms import cores, in_threads
from jsvar.backend.precision import computing
from jsvar.var.responses import propagate

ROUNDING = 1e-7  # an exact unit root is not explosive
# The most that M is trusted with. Rounding moves nearly equal roots by far more than itself, so
# float32 would misjudge series that are integrated twice.
_QUICK_SQUARINGS, _QUICK_NORM = 11, 1e4
_POLE = 0.975
_REAL_ROOTS = 1.0001, 1.005, 1.012  # each finds an odd number of real roots above it
SQUARINGS = 20  # in NumPy, before the eigenvalues decide
MOST_SQUARINGS = 40  # on a device, which tell a root of 1 from one of 1 + 2 ROUNDING
BATCH_NUMBERS = 2**16  # of the matrices that are squared together, which stay in the cache
WORK = 200 * 175**3  # draws times the cube of the companion matrix's order: about half a second
FEWEST, MOST = 20, 5_000  # draws that a share is counted over
LARGEST_ORDER = 1_000  # beyond it a single draw takes seconds


def balanced(
    coefficients: Float[Either, "k n"], impact: Float[Either, "n n"], lags: int, radius: float = 1
) -> Float[Either, "n n*lags"]:
    """(A_1, ..., A_p) with its roots divided by `radius`.

    Units of one residual s.d. leave the roots as they are and keep the norms informative.
    """
    xp, n = library(impact), impact.shape[-1]
    units = xp.linalg.norm(impact, axis=-1)
    sizes = xp.concatenate([units / radius**lag for lag in range(1, lags + 1)], axis=-1)
    return coefficients[..., 1 : 1 + n * lags, :].mT * sizes[..., None, :] / units[..., None]


@functools.cache
def _differences(lags: int) -> tuple[Float[np.ndarray, "lags lags"], ...]:
    """From one series' lags to its level, change and second differences; and back."""
    forth = np.eye(lags)
    for first in (1, 2):
        forth[first:] = forth[first - 1 : -1] - forth[first:]
    return forth, np.linalg.inv(forth).round()


def companion(slopes: Float[Either, "*draws n n*lags"]) -> Float[Either, "*draws n*lags n*lags"]:
    """The companion matrix for the state of y, its change, and its last second differences.

    With y's lags as the state, several roots near 1 make the rows of a power large and nearly
    equal. Rounding in their differences then moves those roots across the circle.
    """
    xp, (*draws, n, order) = library(slopes), slopes.shape
    lags = order // n
    forth, back = (matrix.astype(slopes.dtype) for matrix in _differences(lags))
    exact = {} if xp is np else {"precision": "highest"}
    level = xp.matmul(back.T, slopes.reshape(*draws, n, lags, n), **exact)
    # Only the first three blocks of the state hold the next y.
    new = xp.concatenate([level.reshape(slopes.shape)] * min(lags, 3), axis=-2)
    carried = xp.kron(forth[:, 1:] @ back[:-1], xp.eye(n, dtype=slopes.dtype))
    top = new.shape[-2]
    rest = xp.broadcast_to(carried[top:], (*draws, order - top, order))
    return xp.concatenate([new + carried[:top], rest], axis=-2)


def _polynomial(slopes: Float[Either, "n n*lags"], z: float) -> Float[Either, "n n"]:
    """I - A_1 z - ... - A_p z^p."""
    *draws, n, order = slopes.shape
    return np.eye(n) - z ** np.arange(1.0, 1 + order // n) @ slopes.reshape(
        *draws, n, order // n, n
    )


def _real_root_beyond(slopes: Float[Either, "n n*lags"], root: float) -> Bool[Either, ""]:
    """True if the polynomial's determinant is negative at 1 / root. It is 1 at zero."""
    return library(slopes).linalg.slogdet(_polynomial(slopes, 1 / root))[0] < 0


def _stretched(slopes: Float[Either, "n n*lags"]) -> Float[Either, "n*lags n*lags"]:
    """M = C^4 (C - b I)(I - b C)^-1, for the companion matrix C of y's p lags.

    That Blaschke product keeps each root on its side of the unit circle, and moves those near 1
    away from it by the factor 4 + (1 + b) / (1 - b). Only the polynomial at b is inverted.
    """
    xp, (*draws, n, order), b = library(slopes), slopes.shape, _POLE
    ages = np.arange(lags := order // n)
    shift = np.tril(b ** (ages[:, None] - ages))  # the inverse, if all A_l were zero
    ahead = b * (shift.T @ slopes.reshape(*draws, n, lags, n)).reshape(slopes.shape)
    first = (1 / b - b) * xp.linalg.inv(_polynomial(slopes, b)) @ ahead
    own = (1 / b - b) * shift - np.eye(lags) / b
    blocks = (first[..., None, :, :] * shift[:, :1, None]).reshape(*draws, order, order)
    moved = blocks + xp.kron(own, xp.eye(n))
    coefficients = joined([np.zeros((1, n)), slopes.mT])
    return propagate(coefficients, moved.mT, 4, lags)[0].mT


def _first_verdict(slopes: Float[Either, "n n*lags"], wanted: Bool[Either, ""]) -> Int[Either, ""]:
    """1 if some root is outside the unit circle, -1 if all are inside, and 0 if this can't tell.

    It squares M as `_last_verdict` does C. M needs about six squarings fewer. They stop while
    the powers are small and few, so that only a root well off the circle decides.
    """
    xp, order = library(slopes), slopes.shape[-1]
    exact = {} if xp is np else {"precision": "highest"}

    def judged(count: Either, power: Either) -> tuple[Either, ...]:
        flat = power.reshape(*power.shape[:-2], -1)
        squares = xp.vecdot(flat, flat)
        trace = xp.vecdot(flat, power.mT.reshape(flat.shape))  # of the next square
        outside = (count > 0) & (abs(trace) > 1.5 * order + 1e-9 * squares)
        verdict = outside.astype(np.int32) - (squares < 0.5)
        return xp.where(squares < _QUICK_NORM**2, count, _QUICK_SQUARINGS), verdict, power

    count, verdict, first = judged(xp.zeros_like(wanted, np.int32), _stretched(slopes))
    return while_each(
        lambda count, verdict, _: (verdict == 0) & (count < _QUICK_SQUARINGS),
        lambda count, _, power: judged(count + 1, xp.matmul(power, power, **exact)),
        (),
        (xp.where(wanted, count, _QUICK_SQUARINGS), verdict, first),
    )[1]


def is_stable(slopes: Float[Array, "n n*lags"], wanted: Bool[Array, ""]) -> Bool[Array, ""]:
    """Whether the companion matrix C of (A_1, ..., A_p) has all its eigenvalues inside the circle.

    The tests are those of `are_explosive`, with more squarings in place of the eigenvalues.
    """
    if slopes.dtype != np.float64:  # in which the first tests could take a unit root for more
        return _by_squaring(slopes, wanted)
    real = jnp.stack([_real_root_beyond(slopes, root) for root in _REAL_ROOTS]).any()
    going = ~real & wanted
    verdict = lax.cond(going, lambda: _first_verdict(slopes, going), lambda: jnp.int32(1))
    return lax.cond(verdict == 0, lambda: _by_squaring(slopes, verdict == 0), lambda: verdict < 0)


def _by_squaring(slopes: Float[Array, "n n*lags"], wanted: Bool[Array, ""]) -> Bool[Array, ""]:
    """C is squared until |C^k| < 1 puts them inside, or |trace C^k| above its order one outside."""
    n, order = slopes.shape
    level = jnp.eye(n, dtype=slopes.dtype) - slopes.reshape(n, -1, n).sum(axis=1)
    sign = jnp.linalg.slogdet(level)[0]
    # A negative determinant means a real root above 1, unless it is one of rounding's making.
    size = jnp.linalg.norm(jnp.linalg.inv(level))
    beyond = (sign < 0) & (size * max(ROUNDING, 10 * jnp.finfo(level.dtype).eps) * order < 1)

    def undecided(state: tuple[Array, Array]) -> Bool[Array, ""]:
        count, power = state
        norm = jnp.linalg.norm(power)
        small = (norm < 1e15) & (jnp.abs(jnp.trace(power)) <= 2 * order)
        return wanted & ~beyond & (count < MOST_SQUARINGS) & (norm >= 0.5) & small

    def squared(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] + 1, jnp.matmul(state[1], state[1], precision="highest")

    _, power = lax.while_loop(
        undecided, squared, (jnp.int32(0), companion(slopes) / (1 + ROUNDING))
    )
    return jnp.linalg.norm(power) < 0.5


def explosive_draws(
    coefficients: Float[np.ndarray, "draw k n"],
    impact: Float[np.ndarray, "draw n n"],
    lags: int,
    radius: float = 1,
) -> Bool[np.ndarray, " draw"]:
    """Whether each draw has a root beyond `radius`."""
    return are_explosive(balanced(coefficients, impact, lags, radius))


def have_real_root_outside(slopes: Float[np.ndarray, "draw n n*lags"]) -> Bool[np.ndarray, " draw"]:
    """The cheapest test, which most explosive draws fail. It misses some real roots too."""
    found = _real_root_beyond(slopes, _REAL_ROOTS[0])
    for root in _REAL_ROOTS[1:]:
        found[~found] = _real_root_beyond(slopes[~found], root)
    return found


def are_explosive(slopes: Float[np.ndarray, "draw n n*lags"]) -> Bool[np.ndarray, " draw"]:
    """Whether the companion matrix C of (A_1, ..., A_p) has an eigenvalue of modulus above 1.

    Each test takes the draws that the cheaper ones have left, in batches that stay in the cache.
    """
    verdicts = have_real_root_outside(slopes).astype(int)
    size = max(1, BATCH_NUMBERS // slopes.shape[2] ** 2)

    def first(some: np.ndarray) -> np.ndarray:
        try:
            with np.errstate(all="ignore"):
                return _first_verdict(some, np.ones(len(some), bool))
        except np.linalg.LinAlgError:  # a root lies just where M has its pole
            return np.zeros(len(some), int)

    for test in (first, _last_verdict):
        left = np.flatnonzero(verdicts == 0)
        for start in range(0, len(left), size):
            rows = left[start : start + size]
            verdicts[rows] = test(slopes[rows])
    return verdicts > 0


def _last_verdict(slopes: Float[np.ndarray, "draw n n*lags"]) -> Bool[np.ndarray, " draw"]:
    """Whether each is explosive, by three proofs that cost a fraction of the eigenvalues.

    A negative det(I - A_1 - ... - A_p) means a real root above 1. For any power k, |C^k| < 1 puts
    all roots inside the circle, and |trace C^k| above the order of C puts one outside.
    """
    draws, n, order = slopes.shape
    level = np.eye(n) - slopes.reshape(draws, n, -1, n).sum(axis=2)
    explosive = np.linalg.slogdet(level).sign < 0
    explosive[explosive] = np.linalg.norm(level[explosive], -2, (1, 2)) > ROUNDING * order
    doubtful = ~explosive
    power = companion(slopes[rows := np.flatnonzero(doubtful)])
    for _ in range(SQUARINGS):
        flat = power.reshape(len(rows), order * order)
        norm = np.sqrt(np.vecdot(flat, flat))
        sound = norm <= 1e8  # beyond it, rounding could pass for a proof
        explosive[rows] = sound & (np.abs(np.trace(power, 0, 1, 2)) > 2 * order)
        doubtful[rows] = ~explosive[rows] & ~(norm < 0.5)
        if not (going := sound & doubtful[rows]).all():
            rows, power = rows[going], power[going]
        if not len(rows):
            break
        power = power @ power
    if len(rows := np.flatnonzero(doubtful)):
        roots = np.linalg.eigvals(companion(slopes[rows]))
        explosive[rows] = np.abs(roots).max(axis=1) > 1 + ROUNDING
    return explosive


def explosive_share(
    coefficients: Float[np.ndarray, "draw k n"],
    impact: Float[np.ndarray, "draw n n"],
    lags: int,
    radius: float = 1.0,
) -> tuple[float | None, int]:
    """The share with a root beyond `radius`, and the number of evenly spaced draws examined."""
    draws, _, n = coefficients.shape
    order = n * lags
    if draws == 0 or order > LARGEST_ORDER:
        return None, 0
    if order == 0:
        return 0.0, draws
    count = min(draws, MOST, max(FEWEST, WORK // order**3))

    def examine(rows: np.ndarray) -> int:
        return int(explosive_draws(coefficients[rows], impact[rows], lags, radius).sum())

    parts = np.array_split(np.arange(count) * draws // count, min(count, 4 * cores()))
    with computing():
        return sum(in_threads(examine, parts)) / count, count
