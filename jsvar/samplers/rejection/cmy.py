"""Algorithm 1 of Chan, Matthes and Yu: search all permutations and flips of one rotation.

Plain accept-reject visits a rotation's class of permutations and flips in proportion to W, the
number of signed assignments that T allows. Algorithm 1 accepts the class once, so it needs the
weight W (n-m)! / (n! 2^m) to have the same distribution.
"""

from __future__ import annotations

import math

from jsvar.backend.lazy import PRNGKeyArray, jnp
from jsvar.backend.trees import pytree, static
from jsvar.posteriors.contract import Distribution
from jsvar.restrictions import Scheme, overlaps
from jsvar.samplers.contract import Problem, Proposal, Sampler, Tuning
from jsvar.samplers.rejection.assignment import LARGEST_GROUP, assign_in_groups, table_of
from jsvar.samplers.rejection.screen import Screen, build_screen, impact_target
from jsvar.samplers.rotation import haar_columns
from jsvar.support.errors import InputError
from jsvar.targets.target import Target, on_impact


@pytree
class ChanMatthesYu(Sampler):
    target: Target
    screen: Screen | None
    tabled: Target | None  # as printed: the impact restrictions, which alone go into T
    groups: tuple[tuple[int, ...], ...] = static()  # of shocks that may compete for a column

    def padded(self, full: Distribution) -> ChanMatthesYu:
        """The shocks stay as they are, since their groups are part of the code."""
        target = self.target.padded(full, shocks=False)
        tabled = self.tabled and self.tabled.padded(full, shocks=False, horizons=False)
        screen = self.screen and self.screen.padded(len(target.rows.weights))
        return ChanMatthesYu(target, screen, tabled, self.groups)

    def propose(self, key: PRNGKeyArray) -> Proposal:
        """A uniform Q, with its columns put in one of the W orders and signs that T allows.

        The weight is W (n-m)! / (n! 2^m), or as printed 1 wherever W isn't 0.
        """
        reduced, _ = self.target.reduced_form(key)
        tabled = self.tabled or self.target
        n, m = len(reduced.factor), len(tabled.rows.weights)
        # The transpose is uniform too, and lets the screen draw its first rows alone.
        rotation = haar_columns(key, n, n, reduced.factor.dtype).T
        values = tabled.rows.weights @ (tabled.basis.matrix(reduced) @ rotation)
        table = table_of(tabled.rows.hold(values), tabled.rows.hold(-values))
        columns, signs, log_count = assign_in_groups(key, table, self.groups)
        rotation = rotation[:, columns] * signs
        if self.tabled:
            log_weight = jnp.where(log_count > -jnp.inf, 0, log_count)
        else:
            log_weight = log_count - math.log(math.perm(n, m) * 2**m)
        return Proposal(rotation, self.target.finish(key, reduced, rotation, log_weight))


def _competing(scheme: Scheme) -> list[tuple[int, ...]]:
    """The groups of shocks that one column could fit, directly or through others."""
    groups: list[set[int]] = []
    for pair in map(set, overlaps(scheme)):
        joined = pair.union(*(group for group in groups if group & pair))
        groups = [group for group in groups if not group & pair] + [joined]
    return sorted(tuple(sorted(group)) for group in groups)


def build(problem: Problem, tuning: Tuning) -> ChanMatthesYu:
    groups = tuple(group for group in _competing(problem.scheme) if len(group) <= LARGEST_GROUP)
    return ChanMatthesYu(problem.target, build_screen(problem, True), None, groups)


def build_unweighted(problem: Problem, tuning: Tuning) -> ChanMatthesYu:
    """The algorithm as printed: no weight, and later horizons by a further accept-reject step."""
    groups = tuple(_competing(on_impact(problem.scheme)))
    if any(len(group) > LARGEST_GROUP for group in groups):
        raise InputError(
            f'"cmy-unweighted" takes at most {LARGEST_GROUP} shocks that can compete for a column '
            'on impact. Use method = "cmy" or "sequential".'
        )
    tabled = impact_target(problem)
    return ChanMatthesYu(problem.target, build_screen(problem, True), tabled, groups)
