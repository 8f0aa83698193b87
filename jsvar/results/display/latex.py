"""A comparison as booktabs tables, in which users' names are text and nothing else."""

from __future__ import annotations

import hashlib
import math
import unicodedata
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float

from jsvar.dates.periods import frequency
from jsvar.results.analysis.variants import OTHER_UNITS, Cells, Runs, apart
from jsvar.results.display.text import shock_titles, variable_titles
from jsvar.results.draws import Draws
from jsvar.support.wording import printable

COLUMNS, ROWS = 4, 22  # of one tabular: horizons, and results with their bands, that fit a page
_MARK = "% Written by jsvar. It needs \\usepackage{booktabs}. "
_A_YEAR = {"annual": 1, "monthly": 12, "weekly": 52}

_SPECIAL = {
    **{c: "\\" + c for c in "{}$&#_%"},
    **{c: "{" + c + "}" for c in "[]*"},  # which a row's end would take for its argument
    **{c: c + r"\kern0pt{}" for c in "-',!?"},  # which would make ligatures
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "\u2212": "$-$",
    "\u2264": r"$\le$",
    "\u2265": r"$\ge$",
}
_GREEK = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # which have a command of their name
_ALWAYS = "ßæÆøØłŁœŒåÅıçÇşŞ–—‘’“”…€£¥°±×·§µ²³½"  # in LaTeX's default fonts, as these accents are
_ACCENTED = "àáâãäèéêëìíîïñòóôõöùúûüýÿāăćčďēėěğīńňōőřśšťūůűźżž"
# pdfLaTeX stops at a character that its fonts lack, so it gets the character's number instead.
_OTHERS = (
    r"\providecommand{\jsvarchar}[2]{\ifdefined\Umathchar #1\else"
    r"\ifnum\pdfstrcmp{\encodingdefault}{OT1}=0 #2\else"
    r"\ifcsname u8:\detokenize{#1}\endcsname #1\else #2\fi\fi\fi}%"
)


def escaped(text: str) -> str:
    def one(c: str) -> str:
        if c in _GREEK:
            name = unicodedata.name(c).split()[-1].replace("LAMDA", "LAMBDA")
            return f"$\\{name.lower() if c.islower() else name.capitalize()}$"
        if c in _SPECIAL or c.isascii() or c in _ALWAYS + _ACCENTED + _ACCENTED.upper():
            return _SPECIAL.get(c, c)
        return f"\\jsvarchar{{{c}}}{{[U+{ord(c):04X}]}}"

    text = unicodedata.normalize("NFC", printable(text))
    # Few characters can start a ligature with the next, and the others are left as they are.
    return "".join(
        c if c in "-',!?" and after not in ("-", "'", ",", "`") else one(c)
        for c, after in zip(text, [*text[1:], ""], strict=False)
    )


def usual_horizons(baseline: Draws) -> list[int]:
    """Impact, one year, two years and the last."""
    year = _A_YEAR.get(frequency(baseline.sample.series.index), 4) if baseline.sample else 4
    return sorted({min(each, baseline.horizon) for each in (0, year, 2 * year, baseline.horizon)})


def _number(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "--"
    if value and (digits > 6 or abs(value) >= 1e6):
        mantissa, exponent = f"{value:.1e}".split("e")
        return f"${mantissa}{{\\cdot}}10^{{{int(exponent)}}}$"
    digits = min(digits, 6, 0 if abs(value) >= 100 else 1 if abs(value) >= 10 else digits)
    return f"${value:z.{digits}f}$"


def _rows(name: str, values: Float[np.ndarray, "3 horizon"], digits: int) -> str:
    """The medians, with the bands below them."""
    low, median, high = ([_number(x, digits) for x in each] for each in values)
    bands = [f"\\scriptsize[{a}, {b}]" for a, b in zip(low, high, strict=True)]
    return f"{escaped(name)} & {' & '.join(median)} \\\\[-2pt]\n & {' & '.join(bands)} \\\\"


def _blocks(
    runs: Runs, cells: Cells, horizons: Sequence[int]
) -> Iterator[tuple[Sequence[int], str, list[str]]]:
    """For each response: some of the horizons, its title, and the rows of some of the results."""
    baseline = next(iter(runs.values()))
    found = {name: cells.quantiles(d, [0.16, 0.5, 0.84], "to_latex") for name, d in runs.items()}
    shocks, variables = (
        shock_titles(baseline, cells.shocks),
        variable_titles(baseline, cells.variables),
    )
    marked = {name: apart(baseline, draws, cells) for name, draws in runs.items()}
    for first in range(0, len(horizons), COLUMNS):
        some = horizons[first : first + COLUMNS]
        for j, i in np.ndindex(len(shocks), len(variables)):
            own = {k: v[..., i, j] for k, v in found.items() if not np.isnan(v[..., i, j]).all()}
            if not own:
                continue
            size = np.abs(np.nan_to_num(next(iter(own.values()))[:, horizons], posinf=0)).max()
            digits = max(0, 2 - math.floor(math.log10(2 * size))) if size else 2
            rows = [
                _rows(k + OTHER_UNITS * bool(marked[k][i, j]), v[:, some], digits)
                for k, v in own.items()
            ]
            for start in range(0, len(rows), ROWS - 1):
                yield some, f"Response of {variables[i]} to {shocks[j]}", rows[start:][: ROWS - 1]


def tables(runs: Runs, cells: Cells, horizons: Sequence[int]) -> str:
    """One tabular, or several if it would outgrow a page."""
    pages, room = list[tuple[Sequence[int], list[str]]](), 0
    for some, title, rows in _blocks(runs, cells, horizons):
        if (room := room - len(rows) - 1) < 0 or some != pages[-1][0]:
            pages.append((some, []))
            room = ROWS - len(rows) - 1
        heading = f"\\multicolumn{{{1 + len(some)}}}{{l}}{{\\textit{{{escaped(title)}}}}} \\\\"
        pages[-1][1].extend([r"\midrule", heading, *rows])
    several = "% These outgrow a page, so put them in no table environment.\n\\noindent\n"
    text = several * (len(pages) > 1) + "\n\\bigskip\\noindent\n".join(
        "\n".join(
            [
                f"\\begin{{tabular}}{{l{'c' * len(some)}}}",
                r"\toprule",
                f" & \\multicolumn{{{len(some)}}}{{c}}{{Horizon}} \\\\",
                f"\\cmidrule(l){{2-{1 + len(some)}}}",
                f"Median [68\\% band] & {' & '.join(map(str, some))} \\\\",
                *lines,
                r"\bottomrule",
                "\\end{tabular}\n",
            ]
        )
        for some, lines in pages
    )
    text = f"{_OTHERS}\n{text}" if "\\jsvarchar" in text else text
    return _seal(text) + text


def _seal(text: str) -> str:
    return f"{_MARK}{hashlib.sha256(text.encode()).hexdigest()[:16]}\n"


def is_unedited(content: bytes) -> bool:
    """Whether this is a text of `tables`."""
    first, _, rest = content.decode(errors="replace").partition("\n")
    return f"{first}\n" == _seal(rest)
