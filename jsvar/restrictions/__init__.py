"""Text and tables to checked restrictions."""

from jsvar.restrictions.display import sign_table
from jsvar.restrictions.language.sign_tables import shocks_from_table
from jsvar.restrictions.logic.separation import essential, overlaps, scheme_warnings, unseparated
from jsvar.restrictions.parsing import build_scheme, build_statement
from jsvar.restrictions.scheme import (
    Contribution,
    Form,
    Inequality,
    Line,
    Quantity,
    Scheme,
    Soft,
    Subspace,
    Zero,
)
from jsvar.restrictions.verify import holds

__all__ = [
    "Contribution",
    "Form",
    "Inequality",
    "Line",
    "Quantity",
    "Scheme",
    "Soft",
    "Subspace",
    "Zero",
    "build_scheme",
    "build_statement",
    "essential",
    "holds",
    "overlaps",
    "scheme_warnings",
    "shocks_from_table",
    "sign_table",
    "unseparated",
]
