"""Hooks for MkDocs, and the docstrings as mkdocstrings should show them.

Equations become MathML while the site is built, so it loads nothing from the network.
"""

import html
import inspect
import re
from typing import Any

import griffe
from latex2mathml.converter import convert

import jsvar

_SUMMARY = re.compile(r"^<!-- (::: \S+) -->\n(?:`(\w+\(.*?\))`: )?.*$", re.MULTILINE)
_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """Plain Markdown shows a call's summary, and the site its whole docstring."""
    return _SUMMARY.sub(lambda m: f"```python\n{m[2]}\n```\n\n" * bool(m[2]) + m[1], markdown)


def on_page_content(content: str, **_: Any) -> str:
    def typeset(match: re.Match[str]) -> str:
        display = "block" if match[1] == "div" else "inline"
        mathml = convert(html.unescape(match[2]).strip(), display=display)
        return mathml.replace("<mi>&#x0007E;</mi>", "<mo>∼</mo>")  # \sim is a relation

    return _EQUATION.sub(typeset, content)


class PublicNames(griffe.Extension):
    """Puts each public name where users call it, since it is imported lazily or assigned."""

    def on_package(self, *, pkg: griffe.Module, **_: Any) -> None:
        for name in jsvar.__all__:
            pkg.set_member(name, _described(name, getattr(jsvar, name)))


def _described(name: str, thing: Any) -> griffe.Object:
    text = inspect.getdoc(thing) or ""
    text = re.sub(r"^Example:$", "Examples:", text, flags=re.MULTILINE)
    text = re.sub(r"^Returns:\n((?:    .*\n)+)", _as_paragraph, text, flags=re.MULTILINE)
    docstring = griffe.Docstring(text)
    if isinstance(thing, property):
        return griffe.Attribute(name, docstring=docstring)
    if inspect.isclass(thing):
        kind = griffe.Class(name, docstring=docstring)
        for member, value in vars(thing).items():
            if not member.startswith("_") and (callable(value) or isinstance(value, property)):
                kind.set_member(member, _described(member, value))
        return kind
    return griffe.Function(name, docstring=docstring)


def _as_paragraph(returns: re.Match[str]) -> str:
    return f"**Returns:** {' '.join(returns[1].split())}\n"
