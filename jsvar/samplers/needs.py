"""What a model asks of a method, beyond one shock under signs and rankings."""

import enum
from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jsvar.restrictions import Line, Scheme


class Need(enum.Flag):
    ZEROS = enum.auto()
    SEVERAL_SHOCKS = enum.auto()
    RESPONSE_PRIOR = enum.auto()
    BEYOND_CONES = enum.auto()  # bounds other than zero, and predicates
    ANCHORS = enum.auto()
    CONDITIONAL = enum.auto()


def needs_of(
    scheme: "Scheme", has_prior: bool, conditional: bool
) -> Iterator[tuple[Need, str, "Line | None"]]:
    """Each need with its words, and the first line that has it."""
    if scheme.anchors:
        yield Need.ANCHORS, "anchors", scheme.anchors[0].line
    if conditional:
        yield Need.CONDITIONAL, 'rotation = "conditional"', None
    if scheme.zeros:
        yield Need.ZEROS, "zero restrictions", scheme.zeros[0].line
    if len(scheme.shocks) > 1:
        yield Need.SEVERAL_SHOCKS, "more than one shock", None
    if has_prior:
        yield Need.RESPONSE_PRIOR, "a prior on responses", None
    lines = [each.line for each in scheme.inequalities if each.column is None or each.form.constant]
    if lines := lines + [each.line for each in scheme.contributions]:
        yield Need.BEYOND_CONES, "restrictions other than signs and rankings", lines[0]
