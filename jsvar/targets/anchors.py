"""Anchors: subspaces for columns of Q that the reduced form fixes.

L is replaced by L W, which is as good a factor of Sigma. The rotation W takes coordinate axes to
each anchor's subspace, so the samplers need only the masks of `homes`. For `cholesky` W is the
identity. Each function is for one draw in JAX, or for a stack of draws in NumPy.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jsvar.data.sample import Sample
from jsvar.numerics import noise
from jsvar.numerics.arrays import Either, library
from jsvar.numerics.deferred import Array, PRNGKeyArray, jnp, lax
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.distribution import Distribution, ReducedForm
from jsvar.restrictions import Anchor, Form, Scheme
from jsvar.restrictions.verify import rows_of
from jsvar.support.errors import InputError
from jsvar.targets.basis import Basis, lay_out
from jsvar.targets.homes import coordinates, homes_of
from jsvar.var.responses import one_variable_s


def _unit(vector: Float[Either, " n"]) -> Float[Either, " n"]:
    return vector / (vector**2).sum(axis=-1, keepdims=True) ** 0.5


def _tiny(array: Either) -> float:
    return float(np.finfo(array.dtype).eps) ** 0.55


def _orthonormal(rows: Float[Either, "z n"], left: Float[Either, " n"]) -> Float[Either, "z n"]:
    """In the coordinates `left`. A row that earlier anchors or rows imply becomes zeros."""
    xp, done = library(rows), rows[..., :0, :]
    for i in range(rows.shape[-2]):
        row = _unit(rows[..., i : i + 1, :]) * left
        for _ in range(2):
            row = row - row @ done.mT @ done
        length = xp.linalg.norm(row, axis=-1, keepdims=True)
        real = length > _tiny(row)
        done = xp.concatenate([done, row * real / xp.where(real, length, 1)], axis=-2)
    return done


@pytree
class Instruments:
    y: Float[Leaf, "t n"]  # over the periods in which all are observed
    x: Float[Leaf, "t k"]
    z: Float[Leaf, "t z"]  # less their means, and of unit length
    whitener: Float[Leaf, "z z"]  # a root of the inverse of their covariance
    places: tuple[int, ...] = static()

    def axes(self, reduced: Any, xi: Float[Either, " t"]) -> Float[Either, "n r"]:
        """The leading left singular vectors of L^-1 g Cov(z)^-1/2, each with a positive covariance.

        g = mean(m_t) + mean((m_t - mean m) xi_t) for m_t = u_t z_t, which is a weighted sum of u_t.
        """
        xp = library(reduced.factor)
        weights = self.z * (1 + xi - xi.mean(axis=-1, keepdims=True))[..., None]
        moments = reduced.inverse @ (
            self.y.T @ weights - reduced.coefficients.mT @ (self.x.T @ weights)
        )
        axes = moments @ self.whitener
        if len(self.whitener) > 1:
            axes = axes @ xp.linalg.eigh(axes.mT @ axes)[1][..., ::-1][..., : len(self.places)]
        return _unit(xp.where(axes.mT @ moments[..., :1] < 0, -axes.mT, axes.mT)).mT


@pytree
class Share:
    chosen: Float[Leaf, " n"]  # 1 for the variable
    counted: Float[Leaf, " horizon+1"]  # 1 for each horizon whose share counts
    left: Float[Leaf, " n"]  # 1 for each coordinate that no earlier anchor has
    basis: Basis  # of the shock's own zeros
    zeros: Float[Leaf, "z f"]
    place: int = static()

    def search(
        self, reduced: Any, frame: Float[Either, "n n"], zeros: Float[Either, "z n"]
    ) -> tuple[Float[Either, " n"], Float[Either, " n"], Float[Either, ""]]:
        """In the frame's coordinates: the leading eigenvector of M = sum_h P_h / trace(P_h), under
        which the variable rises at the last horizon; all eigenvalues; and the size of that rise."""
        xp, last = library(reduced.factor), len(self.counted) - 1
        rows = one_variable_s(reduced.coefficients, self.chosen, last, self.basis.lags)
        rows = rows @ reduced.factor @ frame
        parts = self.counted / (rows**2).sum(axis=-1).cumsum(axis=-1)
        weights, free = parts[..., ::-1].cumsum(axis=-1)[..., ::-1], rows * self.left
        held = _orthonormal(zeros @ frame, self.left)
        free = free - free @ held.mT @ held
        values, vectors = xp.linalg.eigh(free.mT * weights[..., None, :] @ free)
        best = vectors[..., -1:]
        best = (best - held.mT @ (held @ best))[..., 0] * self.left
        rise = (_unit(rows[..., -1, :]) * best).sum(axis=-1)
        # Where a zero holds the rise at 0, any sign will do that rounding doesn't choose.
        side = xp.where(
            abs(rise) > _tiny(rise),
            rise,
            best @ xp.cos(xp.arange(len(self.left), dtype=best.dtype)),
        )
        return _unit(xp.where(side[..., None] < 0, -best, best)), values, abs(rise)


def towards(
    frame: Float[Either, "n n"], v: Float[Either, " n"], place: int
) -> Float[Either, "n n"]:
    """The frame, reflected so that its column `place` is `frame` v. Those where v is 0 stay."""
    xp, axis = library(v), np.arange(v.shape[-1]) == place
    sign = xp.where(v[..., place, None] < -1e-3, -1, 1)  # not at 0, where a zero may hold it
    mirror = v + sign * axis
    turned = (
        frame
        - frame @ mirror[..., None] * (mirror / (1 + sign * v[..., place, None]))[..., None, :]
    )
    return xp.where(axis, frame @ v[..., None], turned)


def frame_of(
    axes: Float[Either, "n r"] | None,
    places: Sequence[int],
    shares: Sequence[Share],
    reduced: Any,
    zeros: Sequence[Float[Either, "z n"]],
) -> Float[Either, "n n"]:
    """W, from the instruments' axes and their places, and each share's zero rows."""
    xp, n = library(reduced.factor), reduced.factor.shape[-1]
    frame = xp.eye(n, dtype=reduced.factor.dtype)
    for i, place in enumerate(places):
        assert axes is not None
        v = (axes[..., None, :, i] @ frame)[..., 0, :] * ~np.isin(np.arange(n), places[:i])
        frame = towards(frame, _unit(v), place)
    for share, rows in zip(shares, zeros, strict=True):
        frame = towards(frame, share.search(reduced, frame, rows)[0], share.place)
    return frame


@pytree
class Anchored:
    """A posterior whose factor is L W. The instruments' xi follow its own noise."""

    inner: Any
    instruments: Instruments | None
    shares: tuple[Share, ...]
    typical: ReducedForm

    @property
    def extra(self) -> int:
        return len(self.instruments.z) if self.instruments else 0

    @property
    def normals(self) -> int:
        return self.inner.normals + self.extra

    @property
    def bend(self) -> float:
        return getattr(self.inner, "bend", 0)

    @property
    def gamma(self) -> Any:
        return self.inner.gamma

    def noise(self, key: PRNGKeyArray) -> Array:
        if not self.instruments:
            return self.inner.noise(key)
        return noise.normal(key, noise.Stream.POSTERIOR, (self.normals,), self.instruments.z.dtype)

    def frame(self, reduced: Any, xi: Either, zeros: Sequence[Either]) -> Float[Either, "n n"]:
        axes = self.instruments.axes(reduced, xi) if self.instruments else None
        places = self.instruments.places if self.instruments else ()
        return frame_of(axes, places, self.shares, reduced, zeros)

    def reduced_form(self, z: Array) -> ReducedForm:
        own, xi = jnp.split(z, [len(z) - self.extra])
        reduced = self.inner.reduced_form(own)
        held = lax.stop_gradient(reduced)  # gradients serve tuning alone, which takes W as given
        zeros = [share.zeros @ share.basis.matrix(held) for share in self.shares]
        frame = self.frame(held, lax.stop_gradient(xi), zeros)
        return ReducedForm(reduced.factor @ frame, frame.T @ reduced.inverse, reduced.coefficients)

    def first_lags(self, lags: int) -> Self:
        return self

    def with_fitted(self, lags: int, x: Float[np.ndarray, "d k"]) -> tuple[Self, Self]:
        raise TypeError("Anchors need all the coefficients.")

    def mean(self) -> ReducedForm:
        return self.typical


def _own_zeros(scheme: Scheme, anchor: Anchor) -> Scheme:
    zeros = tuple(zero for zero in scheme.zeros if zero.line.shock == anchor.line.shock)
    return dataclasses.replace(scheme, inequalities=(), contributions=(), zeros=zeros)


def without_own_zeros(scheme: Scheme) -> Scheme:
    """A maxshare's zeros shape its anchor, and are no concern of a sampler."""
    shaped = {anchor.line.shock for anchor in scheme.anchors if anchor.kind == "maxshare"}
    return dataclasses.replace(
        scheme, zeros=tuple(z for z in scheme.zeros if z.line.shock not in shaped)
    )


def shares_of(
    scheme: Scheme, lags: int, reduced: ReducedForm
) -> tuple[list[tuple[Anchor, Share]], list[Float[np.ndarray, "z n"]]]:
    """Each maxshare in turn, and its zero rows at one reduced form in NumPy."""
    n, shares, rows = len(scheme.variables), [], []
    left, arrays = np.ones(n), [np.asarray(x)[None] for x in (reduced.factor, reduced.coefficients)]
    for (anchor, _, _), places in coordinates(scheme):
        if anchor and anchor.kind == "maxshare":
            own = _own_zeros(scheme, anchor)
            forms: list[Form] = [zero.form for zero in own.zeros]
            layout, counted = lay_out(own, lags, None), np.bincount(anchor.horizons).astype(float)
            parts = np.eye(n)[anchor.names[0]], counted, left.copy(), layout.basis
            shares.append((anchor, Share(*parts, layout.weights([forms])[0], places[0])))
            rows.append(rows_of(forms, arrays[0], arrays[1], lags, None)[0])
        left[list(places)] = 0
    return shares, rows


def _instruments(scheme: Scheme, sample: Sample | None) -> Instruments | None:
    for (anchor, _, _), places in coordinates(scheme):
        if anchor and anchor.kind == "instrument" and sample:
            y, x, z = sample.instrumented(anchor.names)
            z /= np.linalg.norm(z, axis=0)
            return Instruments(y, x, z, np.linalg.inv(np.linalg.cholesky(z.T @ z)).T, places)
    return None


def anchored(posterior: Distribution, scheme: Scheme, lags: int, sample: Sample | None) -> Any:
    """The posterior itself if no anchor turns it."""
    if all(anchor.kind == "cholesky" for anchor in scheme.anchors):
        return posterior
    mean = posterior.mean()
    (shares, zeros), homes = shares_of(scheme, lags, mean), homes_of(scheme)
    built = Anchored(posterior, _instruments(scheme, sample), (), mean)
    frame = built.frame(mean, np.zeros(built.extra), [])
    for (anchor, share), rows in zip(shares, zeros, strict=True):
        best, values, rise = share.search(mean, frame, rows)
        start = f'shock "{scheme.shocks[anchor.line.shock]}", "{anchor.line.text}": '
        if values[-1] < 1e-12:
            raise InputError(
                f"{start}its zeros and the earlier anchors leave no share to maximise. "
                "Take later horizons."
            )
        if rise < 1e-9 and homes and homes.fixed[anchor.line.shock]:
            raise InputError(
                f"{start}the response at horizon {anchor.horizons[-1]} is zero, so it can't fix "
                "the shock's sign. Restrict the sign of another response."
            )
        frame = towards(frame, best, share.place)
    typical = ReducedForm(mean.factor @ frame, frame.T @ mean.inverse, mean.coefficients)
    return dataclasses.replace(built, shares=tuple(share for _, share in shares), typical=typical)
