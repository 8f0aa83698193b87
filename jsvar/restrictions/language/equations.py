"""[equations]: from the trees of its lines to checked formulas."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction

import numpy as np

from jsvar.numerics.densities import FAMILIES, Density
from jsvar.restrictions.formulas import FUNCTIONS, Equations, Factor, Formulas, Lag
from jsvar.restrictions.language.equation_syntax import (
    CALLS,
    Belief,
    Comparison,
    Definition,
    EquationParser,
    PriorLine,
    Stating,
    bare,
    plain_number,
)
from jsvar.restrictions.language.soft import LEAST_MASS
from jsvar.restrictions.language.syntax import Call, Name, Node, Operations, named_tokens
from jsvar.restrictions.language.tokens import quote
from jsvar.restrictions.scheme import Scheme
from jsvar.support import limits
from jsvar.support.errors import InputError, shown, suggest
from jsvar.support.wording import counted, quoted

PRIORS, DET = "priors", "det"
WORDS = (*CALLS, *FAMILIES, "conjugate", DET)
_EXAMPLE = 'demand = "quantity = beta * price"'

# A side of an equation: the place of each coefficient, by variable and lag. None has the constant.
_Linear = dict[tuple[int, int] | None, int]


class _Located(InputError):
    """Its message names a line already."""


class _Reader:
    """Turns trees into steps. A value is known by its place."""

    def __init__(
        self, variables: Sequence[str], shocks: Sequence[str], lags: int, where: str
    ) -> None:
        self.variables, self.shocks, self.lags, self.where = variables, shocks, lags, where
        self.declared: dict[str, Factor] = {}
        self.defined: dict[str, tuple[str, Node]] = {}
        self.places: dict[str, int] = {}
        self.used: set[str] = set()
        self.steps: list[tuple[str, tuple[int, ...]]] = []
        self.numbers: list[float] = []
        self._open: list[str] = []  # the definitions that are being spelt out

    @contextlib.contextmanager
    def line(self, key: str, text: str) -> Iterator[None]:
        try:
            yield
        except _Located:
            raise
        except InputError as error:
            cut = text if len(text) <= 200 else f"{text[:160]}..."
            raise _Located(f'{self.where} {key}, "{cut}": {error}') from None

    def parser(self, text: str) -> EquationParser:
        return EquationParser(text, named_tokens(text, self.variables, {*self.shocks, *CALLS}))

    def step(self, name: str, *places: int) -> int:
        self.steps.append((name, places))
        return len(self.declared) + len(self.steps) - 1

    def number(self, value: float) -> int:
        self.numbers.append(value)
        return self.step("number", len(self.numbers) - 1)

    def check_new(self, name: str) -> None:
        if name in self.variables or name == DET:
            kind = "det A" if name == DET else "a variable"
            raise InputError(f'"{name}" is {kind}, so it can name no parameter. Use another name.')
        if name in self.defined:
            raise InputError(f'"{name}" is defined twice. Keep one line.')

    def named(self, name: str) -> int:
        self.used.add(name)
        if name in self._open:
            raise InputError(f'"{name}" is defined in terms of itself.')
        if len(self._open) > limits.EXPRESSION_DEPTH:
            raise InputError(f"definitions nest beyond the limit of {limits.EXPRESSION_DEPTH}.")
        if name not in self.places and name in self.defined:
            self._open.append(name)
            with self.line(PRIORS, self.defined[name][0]):
                self.places[name] = self.scalar(self.defined[name][1])
            self._open.pop()
        if name in self.places:
            return self.places[name]
        if name == DET:
            raise InputError("det comes from the equations, so they can't use it.")
        known = [*self.variables, *self.declared, *self.defined]
        raise InputError(
            f'no variable or parameter "{name}". {suggest(name, known)} The intercept, any '
            "regressors and the shock enter each equation by themselves. A parameter needs a line "
            f'of priors that starts with its name alone, as in "{quote(name)} ~ normal(0, 1)".'
        )

    def cell(self, call: Call) -> tuple[int, int]:
        """The equation and the variable of, say, impact(policy.rate)."""
        name = call.argument
        assert isinstance(name, Name)
        if name.shock is None:
            example = f"{call.function}({quote(self.shocks[0])}.{quote(name.word)})"
            raise InputError(f"{call.function}(...) needs its equation here, as in {example}.")
        if name.shock not in self.shocks:
            hint = suggest(name.shock, self.shocks)
            hint = (
                "The equation comes first, then the variable." if name.word in self.shocks else hint
            )
            raise InputError(f'no equation "{name.shock}". {hint}')
        return self.shocks.index(name.shock), self.variable(name, call.horizon or 0)

    def variable(self, name: Name, lag: int) -> int:
        if name.word not in self.variables:
            raise InputError(f'no variable "{name.word}". {suggest(name.word, self.variables)}')
        if lag > self.lags:
            raise InputError(f"the model has {counted(self.lags, 'lag')}, so it has no lag {lag}.")
        return self.variables.index(name.word)

    def scalar(self, node: Node) -> int:
        if (found := self.linear(node)).keys() != {None}:
            raise InputError(
                "a prior is on parameters, not on variables. For a variable's response, write "
                'impact(equation.variable). For a lag, write "lag(equation.variable) ~ '
                'conjugate(r, V)".'
            )
        return found[None]

    def linear(self, node: Node) -> _Linear:
        if isinstance(node, Fraction):
            return {None: self.number(float(node))}
        if isinstance(node, Name):
            if node.shock is not None:
                raise InputError(f"write impact({quote(node.shock)}.{quote(node.word)}) for that.")
            if node.word in self.variables:
                return {(self.variables.index(node.word), 0): self.number(1.0)}
            return {None: self.named(node.word)}
        if isinstance(node, Call):
            return self.called(node)
        found = self.linear(node.first)
        for sign, operand in node.rest:
            found = self.combined(found, sign, self.linear(operand))
        return found

    def called(self, call: Call) -> _Linear:
        if call.function in FUNCTIONS:
            if (inner := self.linear(call.argument)).keys() != {None}:
                raise InputError(
                    f"this isn't linear in the variables: it has {call.function}(...) of one. "
                    "Transform series in [data]."
                )
            return {None: self.step(call.function, inner[None])}
        name = call.argument
        assert isinstance(name, Name)
        if call.function == "impact":
            if DET not in self.places:
                raise InputError("impact(...) comes from the equations, so they can't use it.")
            return {None: self.step("impact", *self.cell(call)[::-1])}
        if name.shock is not None or not call.horizon:
            raise InputError(
                'a term of an equation is written "0.1 * lag(price)", and a belief '
                '"lag(supply.price) ~ conjugate(r, V)".'
            )
        return {(self.variable(name, call.horizon), call.horizon): self.number(1.0)}

    def combined(self, left: _Linear, sign: str, right: _Linear) -> _Linear:
        if sign in "+-":
            both = {
                k: self.step(sign, left[k] if k in left else self.number(0.0), v)
                for k, v in right.items()
            }
            return left | both
        if sign == "*" and left.keys() == {None}:
            left, right = right, left
        if right.keys() != {None} or (sign == "^" and left.keys() != {None}):
            raise InputError(
                "this isn't linear in the variables. Each may only be multiplied or divided by "
                "parameters and numbers."
            )
        return {key: self.step(sign, place, right[None]) for key, place in left.items()}

    def row(self, text: str) -> _Linear:
        """The left side less the right."""
        sides = [{} if side == 0 else self.linear(side) for side in self.parser(text).equation()]
        if None in (row := self.combined(sides[0], "-", sides[1])):
            raise InputError(
                "each term needs a variable. The model adds the intercept, the other lags and the "
                "shock by itself, so remove them."
            )
        if all(key and key[1] for key in row):
            raise InputError("it has no variable at its current value. Add one.")
        return row

    def declare(self, priors: Mapping[str, PriorLine]) -> None:
        """Find the parameters and the names of expressions, wherever they stand."""
        for text, prior in priors.items():
            if isinstance(prior, Definition):
                with self.line(PRIORS, text):
                    self.check_new(prior.name)
                self.defined[prior.name] = text, prior.node
        for text, prior in priors.items():
            for name in map(bare, prior.members if isinstance(prior, Stating) else ()):
                if name and name not in (*self.declared, *self.defined, DET):
                    with self.line(PRIORS, text):
                        self.check_new(name)
                        if len(self.declared) == limits.PARAMETERS:
                            raise InputError(f"the limit is {limits.PARAMETERS} parameters.")
                    assert isinstance(prior, Stating)
                    self.places[name] = len(self.declared)
                    self.declared[name] = Factor(text, self.places[name], prior.density)

    def bounded(self, text: str, node: Node, density: Density) -> Factor:
        """A parameter's own line takes on any bounds, so that no candidate falls outside them."""
        if own := self.declared.get(bare(node) or ""):
            (low, high), (lower, upper) = own.density.support, density.support
            within = own.density._replace(lower=max(low, lower), upper=min(high, upper))
            if not within.mass() > LEAST_MASS:
                raise InputError(f'with "{own.text}", this leaves no room. Change one of them.')
            self.declared[str(bare(node))] = own._replace(density=within)
            return Factor(text, own.value, density)
        return Factor(text, self.scalar(node), density)

    def factors(self, text: str, prior: PriorLine) -> Iterator[Factor]:
        for node in prior.members if isinstance(prior, Stating) else ():
            own = self.declared.get(bare(node) or "")
            if isinstance(prior, Stating) and not (own and own.text == text):
                yield self.bounded(text, node, prior.density)
        for small, large in prior.pairs if isinstance(prior, Comparison) else ():
            if (lower := plain_number(small)) is not None:
                yield self.bounded(text, large, Density(lower=lower))
            elif (upper := plain_number(large)) is not None:
                yield self.bounded(text, small, Density(upper=upper))
            else:
                gap = Operations(large, (("-", small),))
                yield Factor(text, self.scalar(gap), Density(lower=0.0, upper=math.inf))


def _texts(section: object, n: int, where: str) -> tuple[dict[str, str], list[str]]:
    """The equations by name, and the lines of `priors`."""
    if not isinstance(section, Mapping):
        raise InputError(f"{where} must be a table of equations, as in {_EXAMPLE}.")
    equations = {name: text for name, text in section.items() if name != PRIORS}
    for name, text in equations.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{where}: an equation's name must be text, not {name!r}.")
        if not isinstance(text, str):
            hint = "Move it to [model]." if isinstance(text, Mapping | int | float) else ""
            raise InputError(
                f"{where} {name}: an equation is one string, as in {_EXAMPLE}, not {shown(text)}. "
                + (hint or f"The list of lines on its parameters is called {PRIORS}.")
            )
    if len(equations) != n:
        raise InputError(
            f"{where} has {counted(len(equations), 'equation')} for {counted(n, 'variable')}. "
            "Give one for each variable. To name only some shocks, use [shocks] instead."
        )
    lines = section.get(PRIORS, [])
    lines = lines if isinstance(lines, list | tuple) else [lines]
    if not all(isinstance(text, str) for text in lines):
        raise InputError(f'{where} {PRIORS}: list strings, such as "beta ~ t(-0.6, 0.6, 3) < 0".')
    return equations, list(lines)


def _read(section: object, variables: Sequence[str], lags: int, where: str) -> Scheme:
    equations, lines = _texts(section, n := len(variables), where)
    reader = _Reader(variables, shocks := tuple(equations), lags, where)
    priors = dict[str, PriorLine]()
    for text in dict.fromkeys(lines):
        with reader.line(PRIORS, text):
            prior = reader.parser(text).prior()
            if twins := [other for other, each in priors.items() if repr(each) == repr(prior)]:
                raise InputError(f'this repeats "{twins[0]}". Keep one.')
            priors[text] = prior
    reader.declare(priors)

    matrix, terms, factors = np.full((n, n), reader.number(0.0)), list[Lag](), list[Factor]()
    for i, (name, text) in enumerate(equations.items()):
        with reader.line(name, text):
            for key, place in reader.row(text).items():
                assert key is not None
                if key[1]:  # it belongs on the right side
                    terms.append(Lag(text, reader.step("-", reader.number(0.0), place), i, *key))
                else:
                    matrix[i, key[0]] = place
    reader.places[DET] = reader.step(DET)
    for text, prior in priors.items():
        with reader.line(PRIORS, text):
            factors += reader.factors(text, prior)
            if isinstance(prior, Belief):
                (i, j), mean = reader.cell(prior.lag), reader.scalar(prior.mean)
                terms.append(Lag(text, mean, i, j, prior.lag.horizon or 0, prior.variance))
    reported = [(name, reader.named(name)) for name in reader.defined]
    idle = [name for name in reader.declared if name not in reader.used]
    found = Equations(
        where,
        tuple(equations.values()),
        Formulas(np.array(reader.numbers), tuple(reader.steps), tuple(matrix.ravel().tolist())),
        tuple(reader.declared.values()),
        tuple(factors),
        tuple(terms),
        (
            *((name, reader.places[name]) for name in reader.declared),
            *reported,
            (DET, reader.places[DET]),
        ),
        tuple((reader.defined[name][0], place) for name, place in reported),
    )
    return Scheme(tuple(variables), shocks, (), (), equations=found, skipped=tuple(on_idle(idle)))


def on_idle(names: Sequence[str]) -> list[str]:
    """If a line declares a parameter that nothing uses, as a misspelt name does."""
    return [
        f"No equation or other line uses {quoted(names)}, so the data say nothing of it, and its "
        "prior has no effect. Check the spelling, or remove its line."
    ] * bool(names)


def read_equations(section: object, variables: Sequence[str], lags: int, where: str = "") -> Scheme:
    """The shocks of these equations, which have no restrictions beside them."""
    try:
        return _read(section, variables, lags, f"{where}, [equations]" if where else "[equations]")
    except _Located as error:
        raise InputError(str(error)) from None
    except RecursionError:
        raise InputError("[equations]: its brackets and definitions nest too deeply.") from None
