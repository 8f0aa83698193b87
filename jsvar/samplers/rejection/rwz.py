"""Accept-reject, after Rubio-Ramirez, Waggoner and Zha (2010), with columns flipped to fit.

A shock that fits with one sign only halves the weight, which keeps the mean weight at the chance
of passing with no flip.
"""

from __future__ import annotations

from jsvar.backend.lazy import PRNGKeyArray, jnp
from jsvar.backend.trees import pytree
from jsvar.posteriors.contract import Distribution
from jsvar.samplers.contract import Problem, Proposal, Sampler, Tuning
from jsvar.samplers.rejection.screen import Screen, build_screen
from jsvar.samplers.rotation import complete_rotation, haar_columns
from jsvar.targets.target import Target


@pytree
class AcceptReject(Sampler):
    target: Target
    screen: Screen | None

    def padded(self, full: Distribution) -> AcceptReject:
        target = self.target.padded(full)
        return AcceptReject(target, self.screen and self.screen.padded(len(target.rows.weights)))

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """m columns of a uniform Q, each flipped if only its negative fits its shock.

        The weight is prod_j c_j / 2, where c_j counts the signs with which column j fits.
        """
        rows = self.target.rows
        reduced, _ = self.target.reduced_form(key)
        columns = haar_columns(key, len(reduced.factor), len(rows.weights), reduced.factor.dtype)
        values = jnp.einsum("mrf,fm->mr", rows.weights, self.target.basis.matrix(reduced) @ columns)
        kept, flipped = rows.hold(jnp.stack([values, -values], axis=2)).T
        # Where both signs fit, the column's own is as random as a coin.
        rotation = jnp.where(kept, columns, -columns)
        if self.target.contributions:
            rotation = complete_rotation(key, rotation, self.target.named)
        log_weight = jnp.log((kept.astype(columns.dtype) + flipped) / 2).sum()
        return Proposal(rotation, self.target.finish(key, reduced, rotation, log_weight))


def build(problem: Problem, tuning: Tuning) -> AcceptReject:
    """Accept-reject has nothing to tune."""
    return AcceptReject(problem.target, build_screen(problem, False))
