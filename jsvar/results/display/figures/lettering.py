"""Users' names as text in a figure: never mathematics, and in a font that has their script."""

import functools
import os
import string
import textwrap
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.font_manager import FontProperties

from jsvar.support.wording import printable, text_width

Style = dict[str, Any]  # keywords of Matplotlib
SIZE = 8.0  # points
CHARACTER = 0.07  # inches, for an average character at that size
LINE = 0.135  # inches
MOST_LINES = 4
INK = "#222222"
_COMMON = frozenset(string.ascii_letters + string.digits + string.punctuation + " \u2212")


class MissingFont(UserWarning):
    """Its argument is the characters that no font has."""

    def __str__(self) -> str:
        return (
            f"No installed font has {' '.join(self.args[0][:10])}, so PNG and PDF figures show "
            "boxes there. SVG figures and the report keep the text. Install a font for that "
            "script, such as Noto Sans, and delete the font list in matplotlib.get_cachedir()."
        )


def lettering(names: Iterable[str]) -> Style:
    """Keywords for Matplotlib's text: the user's font first, then any that the names need."""
    families = list(mpl.rcParams["font.family"])
    own = font_manager.findfont(FontProperties(family=families))
    characters = {c for name in names for c in printable(name)}
    missing = []
    for character in sorted(c for c in characters if ord(c) not in _coverage(own)):
        if (family := _family_with(character)) is None:
            missing.append(character)
        elif family not in families:
            families.append(family)
    if missing:
        warnings.warn(MissingFont("".join(missing)), stacklevel=2)
    return {"family": families, "size": SIZE, "parse_math": False, "usetex": False}


def fitted(name: str, inches: float) -> str:
    """A name broken into lines of that width. A very long one loses its middle."""
    name = printable(name)
    width = max(4, int(inches / CHARACTER * len(name) / max(1, text_width(name))))
    if len(name) <= width:
        return name
    # textwrap breaks after a hyphen, so one stands in for each underscore.
    lines, rest = [], name
    for line in textwrap.wrap(name.replace("_", "-"), width, drop_whitespace=False):
        lines.append(rest[: len(line)].strip())
        rest = rest[len(line) :]
    if len(lines) > MOST_LINES:
        lines = [*lines[: MOST_LINES - 1], "\u2026" + name[1 - width :]]
    return "\n".join(lines)


def embedded(text: str, font: FontProperties, folder: str) -> FontProperties:
    """The font for this text in a PDF: if it can be, a copy in `folder` with few characters.

    Matplotlib cuts a font down for each file, which takes as long as drawing forty panels.
    """
    return _copy_of(font, folder) if _COMMON.issuperset(text) else font


@functools.lru_cache(maxsize=64)
def _copy_of(font: FontProperties, folder: str) -> FontProperties:
    source = Path(font_manager.findfont(font))
    if source.parent != Path(mpl.get_data_path(), "fonts", "ttf") or "DejaVu" not in source.name:
        return font
    # Processes that draw side by side each make their own.
    if not (path := Path(folder, f"{os.getpid()}-{source.name}")).exists():
        from fontTools import subset

        options = subset.Options(glyph_names=True, recommended_glyphs=True, notdef_outline=True)
        options.drop_tables += ["FFTM", "MATH"]
        options.layout_scripts = ["DFLT", "latn"]
        (cutter := subset.Subsetter(options)).populate(text="".join(_COMMON))
        with subset.load_font(source, options) as whole:
            cutter.subset(whole)
            subset.save_font(whole, path, options)
    (own := font.copy()).set_file(path)
    return own


@functools.lru_cache(maxsize=16)
def _coverage(path: str) -> frozenset[int]:
    return frozenset(font_manager.get_font(path).get_charmap())


@functools.cache
def _family_with(character: str) -> str | None:
    upright = [font for font in font_manager.fontManager.ttflist if font.style == "normal"]
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, font.name)):
        if font.name.startswith("Last Resort"):  # has a box for every character
            continue
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # removed since Matplotlib listed it
            continue
    return None
