"""Arithmetic on columns, such as 100 * diff(log(`S&P 500`)). The text is never run as Python.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = ("+" | "-") signed | atom [("^" | "**") signed]
atom    = number | name | function "(" sum ["," integer] ")" | "(" sum ")"
"""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from jsvar.dates.periods import label
from jsvar.io.detect.source import Column
from jsvar.support import limits
from jsvar.support.errors import InputError, suggest_spelling

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    r"|(?P<name>[^\W\d][\w.]*)|`(?P<quoted>[^`]+)`|(?P<symbol>\*\*|\S)"
)
_FUNCTIONS = {"log": np.log, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
_SHIFTS = ("diff", "lag")
_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}

# The transform codes of FRED-MD and FRED-QD (McCracken and Ng), as expressions in x.
TRANSFORMS = {
    1: "x",
    2: "diff(x)",
    3: "diff(diff(x))",
    4: "log(x)",
    5: "diff(log(x))",
    6: "diff(diff(log(x)))",
    7: "diff(x / lag(x) - 1)",
}


def columns_in(text: str) -> set[str]:
    """The names in an expression that aren't those of functions."""
    text = text[: limits.EXPRESSION_LENGTH]
    return {
        token["name"] or token["quoted"]
        for token in _TOKEN.finditer(text)
        if token["quoted"] or token["name"] and not text[token.end() :].lstrip().startswith("(")
    }


def names_in(text: str) -> set[str]:
    """The columns that `text` may refer to, as a whole or in its parts."""
    tokens = _TOKEN.finditer(text[: limits.EXPRESSION_LENGTH])
    return {text, *(token["name"] or token["quoted"] or text for token in tokens)}


def evaluate(text: str, column: Callable[[str], Column], index: pd.Index, where: str) -> Column:
    """The value of `text` in each row of `index`; `column` looks up a name."""
    if len(text) > limits.EXPRESSION_LENGTH:
        raise InputError(
            f"{where}: the expression has {len(text):,} characters, and the limit is "
            f"{limits.EXPRESSION_LENGTH:,}. Shorten it."
        )
    shown = text if len(text) <= 80 else text[:77] + "..."
    reader = _Reader(text, column, index, f'{where} = "{shown}"')
    result = reader.sum()
    if reader.tokens:
        raise reader.unexpected("an operator")
    return result


class _Reader:
    """Recursive descent that computes each part as soon as it is read."""

    def __init__(
        self, text: str, column: Callable[[str], Column], index: pd.Index, where: str
    ) -> None:
        self.tokens = list(_TOKEN.finditer(text))[::-1]
        self.column, self.index, self.where = column, index, where
        self.depth = 0

    def take(self, *symbols: str) -> str | None:
        found = self.tokens and self.tokens[-1]["symbol"] in symbols
        return self.tokens.pop()["symbol"] if found else None

    def unexpected(self, wanted: str) -> InputError:
        if not self.tokens:
            return InputError(f"{self.where}: the text ends where {wanted} should follow.")
        token = self.tokens[-1]
        return InputError(
            f'{self.where}: expected {wanted} at character {token.start() + 1}, not "{token[0]}". '
            "A name with spaces or symbols goes in backticks, like `S&P 500`."
        )

    def sum(self) -> Column:
        result = self.product()
        while symbol := self.take("+", "-"):
            result = self.apply(symbol, result, self.product())
        return result

    def product(self) -> Column:
        result = self.signed()
        while symbol := self.take("*", "/"):
            result = self.apply(symbol, result, self.signed())
        return result

    def signed(self) -> Column:
        if self.depth > limits.EXPRESSION_DEPTH:
            raise InputError(
                f"{self.where}: nested more than {limits.EXPRESSION_DEPTH} deep. Simplify it."
            )
        self.depth += 1
        if sign := self.take("+", "-"):
            values, faults = self.signed()
            result = Column(-values if sign == "-" else values, faults)
        else:
            result = self.atom()
            if self.take("^", "**"):
                result = self.apply("^", result, self.signed())
        self.depth -= 1
        return result

    def atom(self) -> Column:
        if self.take("("):
            return self.closed(self.sum())
        if not self.tokens or self.tokens[-1]["symbol"]:
            raise self.unexpected("a name or a number")
        token = self.tokens.pop()
        if token["number"]:
            if not np.isfinite(float(token[0])):
                raise InputError(f"{self.where}: {token[0]} is too large a number.")
            return Column(np.full(len(self.index), float(token[0])), {})
        if token["name"] and self.take("("):
            return self.closed(self.call(token[0]))
        return self.column(token["name"] or token["quoted"])

    def closed(self, result: Column) -> Column:
        if not self.take(")"):
            raise self.unexpected('")"')
        return result

    def call(self, name: str) -> Column:
        if name not in _FUNCTIONS and name not in _SHIFTS:
            hint = suggest_spelling(name, [*_FUNCTIONS, *_SHIFTS], {"ln": "log"})
            raise InputError(f'{self.where}: no function "{name}". {hint}')
        argument = self.sum()
        if name in _FUNCTIONS:
            return self.apply(name, argument)
        steps = 1
        if self.take(","):
            if not self.tokens or not re.fullmatch(r"[1-9][0-9]{0,5}", self.tokens[-1][0]):
                raise InputError(
                    f"{self.where}: {name} takes a whole number of periods from 1, "
                    f"like {name}(x, 4)."
                )
            steps = int(self.tokens.pop()[0])
        earlier = _lag(argument, steps)
        return earlier if name == "lag" else self.apply("-", argument, earlier)

    def apply(self, name: str, *arguments: Column) -> Column:
        inputs = [argument.values for argument in arguments]
        with np.errstate(all="ignore"):
            values = (_FUNCTIONS | _OPERATORS)[name](*inputs)
        known = np.isfinite(inputs).all(axis=0)
        faults = {row: text for argument in arguments for row, text in argument.faults.items()}
        for row in np.flatnonzero(known & ~np.isfinite(values)).tolist():
            shown = [f"{operand[row]:g}" for operand in inputs]
            step = f"{name}({shown[0]})" if name in _FUNCTIONS else f" {name} ".join(shown)
            faults[row] = (
                f"{self.where}: {step} has no finite value in {label(self.index, row)}. "
                "Change the expression, or move start or end past that row."
            )
        return Column(np.where(known & np.isfinite(values), values, np.nan), faults)


def _lag(column: Column, steps: int) -> Column:
    rows = len(column.values)
    values = np.full(rows, np.nan)
    values[steps:] = column.values[: max(rows - steps, 0)]
    faults = {row + steps: text for row, text in column.faults.items() if row + steps < rows}
    return Column(values, faults)
