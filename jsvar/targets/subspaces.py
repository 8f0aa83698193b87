"""Subspace restrictions: `cholesky`, `instrument` and `maxshare` confine a column of Q.

L is replaced by L W, which is as good a factor of Sigma. The rotation W takes coordinate axes to
each subspace, so the samplers need only masks. For `cholesky` W is the identity. Each function is
for one draw in JAX, or for a stack of draws in NumPy.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from jsvar.backend.arrays import Either, library
from jsvar.backend.lazy import DTypeLike, lax
from jsvar.backend.trees import Leaf, pytree, static
from jsvar.data.observations import Observations
from jsvar.data.sample import Sample
from jsvar.posteriors.contract import Chains, Distribution, ReducedForm
from jsvar.restrictions import Form, Scheme, Subspace
from jsvar.restrictions.logic.blocks import Block, blocks_of
from jsvar.restrictions.logic.separation import signed
from jsvar.restrictions.verify import rows_of
from jsvar.support.errors import InputError
from jsvar.targets.basis import Basis, lay_out
from jsvar.var.responses import transposed_responses


@pytree
class SubspaceMasks:
    """Each subspace is a set of coordinates, so a column stays in it by a mask."""

    allowed: Float[Leaf, "n n"]  # a row of ones and zeros for each column, the named ones first
    fixed: Bool[Leaf, " n"]  # the column is its one coordinate's axis, and isn't drawn


def coordinates(scheme: Scheme) -> list[tuple[Block, tuple[int, ...]]]:
    """A recursive block keeps those of its variables, and others take the first that are left."""
    blocks = blocks_of(scheme)
    recursive = {
        b: b.subspace.names for b in blocks if b.subspace and b.subspace.kind == "cholesky"
    }
    taken = {place for places in recursive.values() for place in places}
    left = (place for place in range(len(scheme.variables)) if place not in taken)
    return [(b, recursive.get(b) or tuple(next(left) for _ in range(b.size))) for b in blocks]


def masks_of(scheme: Scheme) -> SubspaceMasks | None:
    """Where each column of Q may lie, in the coordinates of L W."""
    if not scheme.subspaces:
        return None
    n = len(scheme.variables)
    allowed, fixed = np.zeros((n, n)), np.zeros(n, bool)
    unnamed = iter(range(len(scheme.shocks), n))
    for (subspace, shocks, size), places in coordinates(scheme):
        columns = [*shocks, *(next(unnamed) for _ in range(size - len(shocks)))]
        allowed[np.ix_(columns, places)] = 1
        if subspace and size == 1:  # the signs of a maxshare may flip it, so it is drawn
            fixed[shocks[0]] = subspace.kind != "maxshare" or not signed(scheme, shocks[0])
    return SubspaceMasks(allowed, fixed)


def _unit(vector: Float[Either, " n"]) -> Float[Either, " n"]:
    return vector / (vector**2).sum(axis=-1, keepdims=True) ** 0.5


def _tiny(array: Either) -> float:
    return float(np.finfo(array.dtype).eps) ** 0.55


def _orthonormal(rows: Float[Either, "z n"], left: Float[Either, " n"]) -> Float[Either, "z n"]:
    """In the coordinates `left`. A row that earlier subspaces or rows imply becomes zeros."""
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
    """External instruments (Stock and Watson 2012; Mertens and Ravn 2013)."""

    data: Observations  # over the periods in which all are observed
    z: Float[Leaf, "t z"]  # less their means, and of unit length
    whitener: Float[Leaf, "z z"]  # a root of the inverse of their covariance
    expected: Observations | None  # if the data have gaps, those with each at its posterior mean
    places: tuple[int, ...] = static()

    def moments(self, reduced: ReducedForm, xi: Float[Either, " t"]) -> Float[Either, "n z"]:
        """L^-1 g, with g = mean(m_t) + mean((m_t - mean m) xi_t) for m_t = u_t z_t / s_t.

        Gaps are filled without z, so a draw's e_t = L^-1 u_t / s_t has lost part of its covariance
        with z. The w_t of the expected data depend on the figures alone, and so are instruments for
        the regression of z on e: L^-1 g = (e'e + I) (w'e + I)^-1 w'z. Without gaps that is e'z, and
        I, the weight of one period, keeps the inverse finite.
        """
        xp, own = library(reduced.factor), self.data.at(reduced.latent)
        weights = self.z * ((1 + xi - xi.mean(axis=-1, keepdims=True)) / own.scale)[..., None]
        y, x, _ = seen = own if self.expected is None else self.expected.at(None)
        moments = reduced.inverse @ (y.mT @ weights - reduced.coefficients.mT @ (x.mT @ weights))
        if self.expected is None:
            return moments
        e, w = (
            data.residuals(reduced.coefficients) @ reduced.inverse.mT / own.scale[..., None]
            for data in (own, seen)
        )
        one = xp.eye(e.shape[-1], dtype=e.dtype)
        return (e.mT @ e + one) @ xp.linalg.solve(w.mT @ e + one, moments)

    def axes(self, reduced: ReducedForm, xi: Float[Either, " t"]) -> Float[Either, "n r"]:
        """The leading left singular vectors of L^-1 g Cov(z)^-1/2, with positive covariances."""
        xp, moments = library(reduced.factor), self.moments(reduced, xi)
        axes = moments @ self.whitener
        if len(self.whitener) > 1:
            axes = axes @ xp.linalg.eigh(axes.mT @ axes)[1][..., ::-1][..., : len(self.places)]
        return _unit(xp.where(axes.mT @ moments[..., :1] < 0, -axes.mT, axes.mT)).mT


@pytree
class Share:
    """The shock that explains most of a variable's variance (Uhlig 2004; Barsky and Sims 2011)."""

    chosen: Float[Leaf, " n"]  # 1 for the variable
    cumulated: Bool[Leaf, ""]  # the shares are those of its level, as it is in differences
    counted: Float[Leaf, " horizon+1"]  # 1 for each horizon whose share counts
    left: Float[Leaf, " n"]  # 1 for each coordinate that no earlier subspace has
    basis: Basis  # of the shock's own zeros
    zeros: Float[Leaf, "z f"]
    place: int = static()

    def search(
        self, reduced: ReducedForm, frame: Float[Either, "n n"], zeros: Float[Either, "z n"]
    ) -> tuple[Float[Either, " n"], Float[Either, " n"], Float[Either, ""]]:
        """In the frame's coordinates: the leading eigenvector of M = sum_h P_h / trace(P_h), under
        which the variable rises at the last horizon; all eigenvalues; and the size of that rise."""
        xp, last = library(reduced.factor), len(self.counted) - 1
        rows = transposed_responses(
            reduced.coefficients, self.chosen[:, None], last, self.basis.lags
        )
        rows = xp.where(self.cumulated, rows.cumsum(axis=-3), rows)[..., 0] @ reduced.factor @ frame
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
    reduced: ReducedForm,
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


def _turned(reduced: ReducedForm, frame: Float[Either, "n n"]) -> ReducedForm:
    return reduced._replace(factor=reduced.factor @ frame, inverse=frame.mT @ reduced.inverse)


@pytree
class WithSubspaces(Distribution):
    """A posterior whose factor is L W. The instruments' xi follow its own normals."""

    inner: Distribution
    instruments: Instruments | None
    shares: tuple[Share, ...]
    typical: ReducedForm

    @property
    def extra(self) -> int:
        """The number of xi."""
        return len(self.instruments.z) if self.instruments else 0

    @property
    def normals(self) -> int:
        return self.inner.normals + self.extra

    @property
    def dtype(self) -> DTypeLike:
        return self.inner.dtype

    @property
    def chains(self) -> Chains | None:
        return self.inner.chains

    @property
    def in_numpy(self) -> bool:
        return self.inner.in_numpy and all(share.basis.in_numpy for share in self.shares)

    @property
    def triangle(self) -> int:
        return self.inner.triangle

    @property
    def second_order(self) -> float:
        return self.inner.second_order

    def frame(
        self, reduced: ReducedForm, xi: Either, zeros: Sequence[Either]
    ) -> Float[Either, "n n"]:
        """W, given each share's zero rows."""
        axes = self.instruments.axes(reduced, xi) if self.instruments else None
        places = self.instruments.places if self.instruments else ()
        return frame_of(axes, places, self.shares, reduced, zeros)

    def reduced_form(self, z: Float[Either, " size"], state: Either | None) -> ReducedForm:
        """(L W, W' L^-1, A). W is orthogonal, so Sigma is the inner posterior's."""
        own, xi = z[..., : self.inner.normals], z[..., self.inner.normals :]
        held = reduced = self.inner.reduced_form(own, state)
        if library(z) is not np:  # gradients serve tuning alone, which takes W as given
            held, xi = lax.stop_gradient((reduced, xi))
        zeros = [share.zeros @ share.basis.matrix(held) for share in self.shares]
        return _turned(reduced, self.frame(held, xi, zeros))

    def pull_back(
        self,
        z: Float[np.ndarray, "b size"],
        state: Either | None,
        reduced: ReducedForm,
        gradient: ReducedForm,
    ) -> Float[np.ndarray, "b size"]:
        """With W held fixed, a gradient G in L W is G W' in L, and xi has none."""
        plain = self.inner.reduced_form(own := z[:, : self.inner.normals], state)
        back = _turned(gradient, (plain.inverse @ reduced.factor).mT)
        return np.pad(self.inner.pull_back(own, state, plain, back), ((0, 0), (0, self.extra)))

    def mean(self) -> ReducedForm:
        return self.typical


def _own_zeros(scheme: Scheme, subspace: Subspace) -> Scheme:
    zeros = tuple(zero for zero in scheme.zeros if zero.line.shock == subspace.line.shock)
    return dataclasses.replace(scheme, inequalities=(), contributions=(), soft=(), zeros=zeros)


def without_own_zeros(scheme: Scheme) -> Scheme:
    """A maxshare's zeros shape its subspace, and are no concern of a sampler."""
    shaped = {subspace.line.shock for subspace in scheme.subspaces if subspace.kind == "maxshare"}
    return dataclasses.replace(
        scheme, zeros=tuple(z for z in scheme.zeros if z.line.shock not in shaped)
    )


def shares_of(
    scheme: Scheme, lags: int, reduced: ReducedForm
) -> tuple[list[tuple[Subspace, Share]], list[Float[np.ndarray, "z n"]]]:
    """Each maxshare in turn, and its zero rows at one reduced form in NumPy."""
    n, shares, rows = len(scheme.variables), [], []
    left, arrays = np.ones(n), [np.asarray(x)[None] for x in (reduced.factor, reduced.coefficients)]
    for (subspace, _, _), places in coordinates(scheme):
        if subspace and subspace.kind == "maxshare":
            own = _own_zeros(scheme, subspace)
            forms: list[Form] = [zero.form for zero in own.zeros]
            layout, counted = lay_out(own, lags, None), np.bincount(subspace.horizons).astype(float)
            variable = np.eye(n)[subspace.names[0]], np.asarray(subspace.cumulated)
            parts = *variable, counted, left.copy(), layout.basis
            shares.append((subspace, Share(*parts, layout.weights([forms])[0], places[0])))
            rows.append(rows_of(forms, arrays[0], arrays[1], lags, None)[0])
        left[list(places)] = 0
    return shares, rows


def _instruments(scheme: Scheme, sample: Sample | None, mean: ReducedForm) -> Instruments | None:
    for (subspace, _, _), places in coordinates(scheme):
        if subspace and subspace.kind == "instrument" and sample:
            rows, z = sample.instrument_rows(subspace.names)
            z /= np.linalg.norm(z, axis=0)
            data, whitener = sample.observations(rows), np.linalg.inv(np.linalg.cholesky(z.T @ z)).T
            gaps = any((cells >= 0).any() for cells in data.gaps or ())
            expected = Observations(*data.at(mean.latent)) if gaps else None
            return Instruments(data, z, whitener, expected, places)
    return None


def with_subspaces(
    posterior: Distribution, scheme: Scheme, lags: int, sample: Sample | None
) -> Distribution:
    """The posterior itself if no subspace restriction turns it."""
    if all(subspace.kind == "cholesky" for subspace in scheme.subspaces):
        return posterior
    mean = posterior.mean()
    (shares, zeros), masks = shares_of(scheme, lags, mean), masks_of(scheme)
    built = WithSubspaces(posterior, _instruments(scheme, sample, mean), (), mean)
    frame = built.frame(mean, np.zeros(built.extra), [])
    for (subspace, share), rows in zip(shares, zeros, strict=True):
        best, values, rise = share.search(mean, frame, rows)
        start = f'shock "{scheme.shocks[subspace.line.shock]}", "{subspace.line.text}": '
        if values[-1] < 1e-12:
            raise InputError(
                f"{start}its zeros and the earlier subspace restrictions leave no share to "
                "maximise. Take later horizons."
            )
        if rise < 1e-9 and masks and masks.fixed[subspace.line.shock]:
            raise InputError(
                f"{start}the response at horizon {subspace.horizons[-1]} is zero, so it can't fix "
                "the shock's sign. Restrict the sign of another response."
            )
        frame = towards(frame, best, share.place)
    typical = _turned(mean, frame)
    return dataclasses.replace(built, shares=tuple(share for _, share in shares), typical=typical)
