"""Text whose cells are set apart by spaces, where only its position shows that a cell is empty."""

import re
from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import NamedTuple

from jsvar.io.readers.numbers import is_flag, is_number, read_number

BY_POSITION = ", in aligned columns"
ONE_EACH = ", one between cells"
_WORD = re.compile(r'"(?:[^"]|"")*+"(?!\S)|\S+(?: [(\[][^\W\d][^()\[\]]*+[)\]](?!\S))?')

_PART = r"(?:(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*|[qm]\d\d?)"
_TWO_WORDS = re.compile(rf"(?i)^(\s*)({_PART} \d{{4}}|\d{{4}} {_PART})(?!\S)")  # one date
_TWO_TITLES = re.compile(
    r"(?i)\s*(?:\w+\s+(?:year|yr)|(?:year|yr)\s+(?:q|m|mon\w*|qu\w+|qtr|per\w*))\s"
)

Span = tuple[int, int]


class _Word(NamedTuple):
    start: int
    end: int
    text: str


def is_spaced(line: str) -> bool:
    """Whether the line has numbers that only spaces set apart."""
    words = line.split()
    if "," not in line and len(words) > 2:
        return any(map(is_number, words))
    if len(words) < (3 if "," in line else 2) or any(word.endswith(",") for word in words):
        return False
    if len(words) > 2 and re.fullmatch(r"\w+", words[1]):
        del words[1]
    words = [word for word in words[1:] if not is_flag(word)]
    return bool(words) and all(is_number(word) or read_number(word) is not None for word in words)


def split(lines: Sequence[str]) -> tuple[list[list[str]], str]:
    """Each line's cells, and a phrase for how empty ones were found, if any were."""
    lines = [re.sub(r"^(\s*)# ", r"\1  ", line.expandtabs()) for line in lines]
    if 2 * sum(bool(_TWO_WORDS.match(line)) for line in lines) > len(lines) and not any(
        _TWO_TITLES.match(line) for line in lines[:60]
    ):
        lines = [_TWO_WORDS.sub(lambda m: m[1] + m[2].replace(" ", "-"), line) for line in lines]
    rows = [_cells(line) for line in lines]
    if not (body := _body(rows)):
        return rows, ""
    above = [row for row in range(body[0]) if rows[row]][-3:]
    counts = {len(rows[row]) for row in body}
    if len(counts) == 1 and all(len(rows[row]) <= min(counts) for row in above[-1:]):
        return rows, ""

    words = {row: _with_flags(_words(lines[row])) for row in body}
    if len({len(each) for each in words.values()}) == 1 < len(counts):
        return [_texts(words[row]) if row in words else rows[row] for row in range(len(rows))], ""
    exact = {row: lines[row].split(" ") for row in (*above[-1:], *body)}
    if len({len(cells) for cells in exact.values()}) == 1 and all(
        exact[row][1:] == list(filter(None, exact[row][1:])) for row in above[-1:]
    ):
        return [exact.get(row, cells) for row, cells in enumerate(rows)], ONE_EACH
    placed = _by_position(words, {row: _words(lines[row]) for row in above})
    return [placed.get(row, cells) for row, cells in enumerate(rows)], BY_POSITION * bool(placed)


def _words(line: str) -> list[_Word]:
    return [_Word(*found.span(), _unquoted(found[0])) for found in _WORD.finditer(line)]


def _cells(line: str) -> list[str]:
    return _texts(_words(line)) if re.search(r'["(\[]', line) else line.split()


def _texts(words: Sequence[_Word]) -> list[str]:
    return [word.text for word in words]


def _unquoted(text: str) -> str:
    return text[1:-1].replace('""', '"') if len(text) > 1 and text[0] == text[-1] == '"' else text


def _body(rows: Sequence[Sequence[str]]) -> list[int]:
    """The rows of figures, without titles and footnotes that have a number, such as "Table 1"."""
    found = [row for row, cells in enumerate(rows) if any(map(is_number, cells))]
    if not found:
        return []
    runs = [[row for _, row in run] for _, run in groupby(enumerate(found), lambda p: p[1] - p[0])]
    main = max(runs, key=len)
    usual = Counter(len(rows[row]) for row in main).most_common(1)[0][0]
    figures = min(sum(map(is_number, rows[row])) for row in main[len(main) // 2 :][:3])

    def belongs(row: int) -> bool:
        count = sum(map(is_number, rows[row]))
        return count >= figures and (len(rows[row]) == usual or 2 * count >= len(rows[row]) > 2)

    return [row for run in runs for row in run if len(run) > 2 or run is main or belongs(row)]


def _with_flags(words: Sequence[_Word]) -> list[_Word]:
    """A flag joins the cell before it, and takes no room of its own."""
    joined = list(words[:1])
    for word in words[1:]:
        if word.start == joined[-1].end + 1 and is_flag(word.text):
            joined[-1] = joined[-1]._replace(text=f"{joined[-1].text} {word.text}")
        else:
            joined.append(word)
    return joined


def _by_position(
    body: dict[int, list[_Word]], above: dict[int, list[_Word]]
) -> dict[int, list[str]]:
    """Every row's cells under their columns, or nothing unless the alignment is beyond doubt."""
    for words in body.values():
        if " " in words[0].text:  # a remark beside a date may run on
            words[0] = words[0]._replace(end=words[0].start + words[0].text.index(" "))
    spans: list[Span] = []
    for start, end in sorted({word[:2] for words in body.values() for word in words}):
        if spans and start < spans[-1][1]:
            start, end = spans[-1][0], max(end, spans.pop()[1])
        spans.append((start, end))
    places = {row: _places(words, spans) for row, words in body.items()}
    if any(len(set(each)) < len(each) for each in places.values()) or not _flush(body, places):
        return {}
    names = _over(above[max(above)], spans) if above else {}
    holes = any(each != list(range(len(each))) for each in places.values())
    if above and not set(spans[1:]) <= names.keys():
        # Names that aren't over their columns can only be counted off.
        counted = len(spans) - len(above[max(above)]) in (0, 1)
        if not (holes and counted):
            return {}
        above, names = {}, {}
    elif not above and not holes and not _padded(spans):
        return {}
    columns = sorted({*spans, *names})
    cells = {row: _over(words, columns) for row, words in above.items()}
    for row, words in body.items():
        cells[row] = {spans[p]: word.text for p, word in zip(places[row], words, strict=True)}
    return {row: [each.get(span, "") for span in columns] for row, each in cells.items()}


def _places(words: Sequence[_Word], spans: Sequence[Span]) -> list[int]:
    return [bisect_right(spans, word.start, key=lambda span: span[0]) - 1 for word in words]


def _flush(body: dict[int, list[_Word]], places: dict[int, list[int]]) -> bool:
    """Whether each column lines up at its left, at its right or at its decimal mark."""
    edges: dict[int, set[tuple[int, int, int]]] = defaultdict(set)
    for row, words in body.items():
        for place, word in zip(places[row], words, strict=True):
            if is_number(word.text):
                point = word.start + len(re.split(r"[.,](?=\d*$)", word.text)[0])
                edges[place].add((word.start, word.end, point))
    return all(
        any(len(set(side)) == 1 for side in zip(*each, strict=True)) for each in edges.values()
    )


def _padded(spans: Sequence[Span]) -> bool:
    """Figures of equal length line up by chance, but then every gap is the same."""
    return len({right[0] - left[1] for left, right in zip(spans, spans[1:], strict=False)}) > 1


def _over(words: Sequence[_Word], spans: Sequence[Span]) -> dict[Span, str]:
    """The words of a header row by their columns. One that is over no figures has its own."""
    owners: list[Span | None] = []
    for word in words:
        first = bisect_right(spans, word.start, key=lambda span: span[1])
        under = [span for span in spans[first : first + 3] if span[0] < word.end]
        owners.append(
            max(under, key=lambda s: min(s[1], word.end) - max(s[0], word.start), default=None)
        )
    for step in (1, -1):  # a name of several words
        for here in range(len(words))[::step][1:]:
            left, right = sorted([words[here], words[here - step]])
            if owners[here] is None and right.start == left.end + 1:
                owners[here] = owners[here - step]
    names: dict[Span, str] = {}
    for word, owner in zip(words, owners, strict=True):
        if owner is None:
            after = bisect_right(spans, word.start, key=lambda span: span[1])
            free = [s for s in spans[max(after - 1, 0) : after + 1] if s not in (*owners, *names)]
            owner = free[0] if len(free) == 1 else word[:2]
        names[owner] = f"{names[owner]} {word.text}" if owner in names else word.text
    return names
