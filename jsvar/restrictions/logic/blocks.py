"""The subspaces that cholesky, instrument and maxshare cut out, and the shocks in each."""

from collections import defaultdict
from typing import NamedTuple

from jsvar.restrictions.scheme import Scheme, Subspace


class Block(NamedTuple):
    """One restriction's subspace, or with no restriction the complement of them all."""

    subspace: Subspace | None  # as the first of its shocks lists it
    shocks: tuple[int, ...]
    size: int


def blocks_of(scheme: Scheme) -> list[Block]:
    """In the order that they are built: each maxshare after those before it, and the rest last."""
    listers = defaultdict(list)
    for subspace in sorted(scheme.subspaces, key=lambda each: each.kind == "maxshare"):
        listers[subspace.span].append(subspace)
    blocks = []
    for first, *others in listers.values():
        shocks = tuple(dict.fromkeys(each.line.shock for each in (first, *others)))
        size = (
            min(len(shocks), len(first.names)) if first.kind == "instrument" else len(first.names)
        )
        blocks.append(Block(first, shocks, size))
    confined = {subspace.line.shock for subspace in scheme.subspaces}
    free = tuple(shock for shock in range(len(scheme.shocks)) if shock not in confined)
    return [*blocks, Block(None, free, len(scheme.variables) - sum(b.size for b in blocks))]


def fault_in(scheme: Scheme) -> tuple[list[Subspace], str] | None:
    """The first subspace restrictions that can't hold together, and why."""
    for i, later in enumerate(scheme.subspaces):
        for earlier in scheme.subspaces[:i]:
            if reason := _clash(earlier, later):
                return [earlier, later], reason
    *confined, rest = blocks_of(scheme)
    for subspace, shocks, size in confined:
        if subspace and len(shocks) > size:
            advice = {
                "cholesky": "List a variable for each shock.",
                "instrument": "List an instrument for each shock.",
                "maxshare": "Give each shock its own variable or horizons.",
            }
            sharing = [each for each in scheme.subspaces if each.span == subspace.span]
            return (
                sharing,
                f"{len(shocks)} shocks are more than this block of {size} holds. "
                + advice[subspace.kind],
            )
    if len(rest.shocks) > rest.size:
        taken = len(scheme.variables) - rest.size
        return list(scheme.subspaces), (
            f"The subspace restrictions take {taken} of the {len(scheme.variables)} dimensions, "
            "which leaves too few for the shocks. Remove a shock, or put it in a block."
        )
    return None


def _clash(first: Subspace, second: Subspace) -> str | None:
    kinds = {first.kind, second.kind}
    if first.span == second.span:
        return None
    if first.line.shock == second.line.shock:
        return (
            "A shock has at most one of cholesky, instrument and maxshare. Keep one, and "
            "restrict the shock further by signs."
        )
    if kinds == {"cholesky"} and set(first.names) & set(second.names):
        return "Recursive blocks must be the same or share no variable."
    if kinds == {"instrument"}:
        return (
            "The shocks that different instruments pick out are not orthogonal. List the "
            "instruments together under each shock, as in instrument(z1, z2), and tell the shocks "
            "apart by signs or corr."
        )
    if kinds == {"cholesky", "instrument"}:
        return (
            "An instrument's shock is not orthogonal to a recursive one. Write the recursive shock "
            "in zeros, or use corr(...) for the instrument."
        )
    return None
