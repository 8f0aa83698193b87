"""Accept-reject, after Rubio-Ramirez, Waggoner and Zha (2010), with columns flipped to fit.

A shock that fits with one sign only halves the weight, which keeps the mean weight at the chance
of passing with no flip.
"""

from __future__ import annotations

from jsvar.numerics.deferred import PRNGKeyArray, jnp
from jsvar.numerics.trees import pytree
from jsvar.posteriors.distribution import Distribution
from jsvar.samplers.contract import Proposal
from jsvar.samplers.pilot import Pilot
from jsvar.samplers.rejection.screen import Screen, build_screen
from jsvar.samplers.rotation import complete_rotation, haar_columns
from jsvar.targets.padding import padded_target
from jsvar.targets.target import Target


@pytree
class AcceptReject:
    target: Target
    screen: Screen | None

    def padded(self, whole: Distribution) -> AcceptReject:
        target = padded_target(self.target, whole)
        return AcceptReject(target, self.screen and self.screen.padded(len(target.rows.weights)))

    def propose(self, key: PRNGKeyArray) -> Proposal:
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


def build(pilot: Pilot) -> AcceptReject:
    return AcceptReject(pilot.target, build_screen(pilot.fitted, pilot.scheme, False))
