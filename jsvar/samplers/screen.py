"""A float32 first look at the impact restrictions, for the accept-reject methods.

It draws no lag coefficients, and passes every candidate that comes within a margin of meeting
the restrictions. The survivors are evaluated again in float64, and that evaluation alone decides:
the screen saves time and changes no result.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jsvar.numerics.products import product
from jsvar.numerics.trees import Leaf, pytree, static
from jsvar.posteriors.base import Posterior
from jsvar.restrictions import Scheme
from jsvar.samplers.rotation import haar_columns
from jsvar.targets.target import Target, build_target, on_impact

_MARGIN = 1e-3  # of a row's scale


@pytree
class Screen:
    target: Target  # the impact restrictions alone
    margin: Float[Leaf, "m r"]
    any_column: bool = static()  # a shock may take any column, not only its own
    bounded: bool = static()  # some bound isn't zero

    def passes(self, key: PRNGKeyArray) -> Bool[Array, ""]:
        rows = self.target.rows
        reduced, _ = self.target.reduced_form(key)
        n, m = len(reduced.factor), len(rows.weights)
        rotation = haar_columns(key, n, n if self.any_column else m, reduced.factor.dtype)
        quantities = product(self.target.basis.matrix(reduced), rotation)
        if self.any_column:
            values = jnp.einsum("cf,mrf->cmr", quantities.T, rows.weights)
        else:
            values = jnp.einsum("fm,mrf->mr", quantities, rows.weights)[None]

        # Asking what fails lets a NaN through, to be counted.
        def fails(signed: Float[Array, "c m r"]) -> Bool[Array, "c m"]:
            outside = signed < rows.lower - self.margin
            if self.bounded:
                outside |= signed > rows.upper + self.margin
            return outside.any(axis=2)

        return ~(fails(values) & fails(-values)).all(axis=0).any()


def build_screen(posterior: Posterior, scheme: Scheme, any_column: bool) -> Screen | None:
    """The screen, in float64 if this posterior is too ill-conditioned for float32."""
    scheme = on_impact(scheme)
    if not scheme.inequalities:
        return None
    target = build_target(posterior, scheme)
    factor, inverse, _ = map(np.asarray, target.distribution.mean())
    size = np.linalg.norm(np.vstack([factor, inverse.T]), axis=1)
    margin = _MARGIN * np.abs(target.rows.weights) @ size[target.basis.used]
    bounded = bool(np.any(target.rows.lower) or np.isfinite(target.rows.upper).any())
    screen = Screen(target, margin, any_column, bounded)

    # A first-order bound on the error of L, as the inverse of a rounded L^-1.
    growth = np.linalg.norm(np.abs(factor) @ np.abs(inverse) @ np.abs(factor), axis=1)
    error = np.finfo(np.float32).eps * (growth / size[: len(factor)]).max()
    safe = error < _MARGIN / 20 and size.min() > 1e-15 and size.max() < 1e15
    return _single(screen) if safe else screen


def _single(screen: Screen) -> Screen:
    return jax.tree.map(lambda x: x.astype(np.float32) if x.dtype == np.float64 else x, screen)
