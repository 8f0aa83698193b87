"""A shock or a variable renamed or removed, wherever a config mentions it.

Lines and variants that mention a removed name stay: only the user can tell what they should say.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from typing import Any, Literal, NamedTuple

from jsvar.restrictions.language.scenarios import WORDS
from jsvar.restrictions.language.syntax import keywords, tokens_of
from jsvar.restrictions.language.tokens import Token, quote
from jsvar.support.errors import InputError
from jsvar.support.jsonable import Section

# Places whose value is a list of such names, or a table with them as its keys.
_LISTS = {
    "variable": {
        "data.variables",
        *(f"model.{key}" for key in ("random_walk", "foreign", "exogenous", "instruments")),
        *("model.aggregate", "output.cumulate"),
        *(f"forecast.{key}" for key in ("change", "cumulate", "exogenous")),
    },
    "shock": {"output.scale"},
}


class Renaming(NamedTuple):
    kind: Literal["shock", "variable"]
    old: str
    new: str | None  # None removes it
    variables: Collection[str]
    shocks: Collection[str]

    def of(self, config: Section) -> dict[str, Any]:
        """The config, or one of its variants, which may spell a place as one key."""
        found = dict[str, Any]()
        for name, value in config.items():
            if name == "variants":
                found[name] = self._variants(value)
            elif name == "without":
                found[name] = _each(value, self._place)
            elif "." in name:
                found[self._place(name)] = self._value(name, value)
            elif isinstance(value, dict):
                own = {key: self._value(f"{name}.{key}", each) for key, each in value.items()}
                found[name] = self._names(own) if (name, self.kind) == ("shocks", "shock") else own
            else:
                found[name] = value
        return found

    def _variants(self, variants: Any) -> Any:
        if not (self.new and isinstance(variants, dict)):
            return variants
        return {
            name: self.of(own) if isinstance(own, dict) else own for name, own in variants.items()
        }

    def _place(self, place: str) -> str:
        return f"shocks.{self.new}" if self.new and place == f"{self.kind}s.{self.old}" else place

    def _names(self, value: Any) -> Any:
        def name(each: Any) -> Any:
            return self.new if each == self.old else each

        if isinstance(value, dict):
            return {name(key): each for key, each in value.items() if name(key) is not None}
        if isinstance(value, list):
            return [name(each) for each in value if name(each) is not None]
        return (self.new or []) if value == self.old else value

    def _value(self, place: str, value: Any) -> Any:
        section, is_variable = place.partition(".")[0], self.kind == "variable"
        if place == "data.variables" and is_variable and self.new and isinstance(value, list):
            columns = {str(name): name for name in value}  # which keep their names in the file
            return self._names(columns) if self.old in columns else value
        if place in _LISTS[self.kind]:
            return self._names(value)
        if section in ("shocks", "scenarios", "equations") and self.new:
            return _each(value, lambda text: self._line(text, section == "scenarios"))
        if not isinstance(value, dict):
            return value
        if place == "output.labels":  # a shock and a variable of one name share an entry
            shared = self.old in (self.shocks if is_variable else self.variables)
            return value if shared else self._names(value)
        if place == "output.scale" and self.new:
            return {shock: self._names(size) for shock, size in value.items()}
        if place == "output.history" and is_variable:
            own = {key: self._names(value[key]) for key in value.keys() & {"variables", "cumulate"}}
            return {key: each for key, each in (value | own).items() if each != []}
        if place == "output.history" and isinstance(groups := value.get("groups"), dict):
            left = {name: own for name in groups if (own := self._names(groups[name]))}
            return value | {"groups": left}
        return value

    def _line(self, text: str, in_scenario: bool) -> str:
        try:
            tokens = tokens_of(text, self.variables, self.shocks)
        except InputError:
            return text
        for token, kind in reversed([*_named(tokens, in_scenario)]):
            if (kind, token.text) == (self.kind, self.old):
                spelt = (
                    f"`{self.new}`" if self.new in (*keywords(), *WORDS) else quote(str(self.new))
                )
                text = text[: token.start] + spelt + text[token.end :]
        return text


def _each(value: Any, change: Callable[[str], str]) -> Any:
    """For one text, or a list of them."""
    if isinstance(value, list):
        return [change(each) if isinstance(each, str) else each for each in value]
    return change(value) if isinstance(value, str) else value


def _named(tokens: list[Token], in_scenario: bool) -> Iterator[tuple[Token, str]]:
    """The names in a line, and what each is of. A word that follows a quantity is a keyword."""
    part, follows, spelt = "", False, [t.text if t.kind != "quoted" else "" for t in tokens]
    reserved = "baseline" if in_scenario else "shock" if "in" in spelt[1:] else None
    for k, token in enumerate(tokens[:-1]):
        is_name = token.kind in ("word", "quoted")
        if spelt[k] == "by" and part == "in" or (is_name and follows and part != "in"):
            part, follows = spelt[k], False
            continue
        follows = is_name or token.kind == "number" or spelt[k] in (")", "]")
        if is_name and spelt[k + 1] != "(" and part in ("", "by"):
            called = spelt[max(k - 2, 0) : k] == ["shock", "("]
            if part == "by" or called or spelt[k + 1] == ".":
                yield token, "shock"
            elif spelt[k] != reserved:
                yield token, "variable"
