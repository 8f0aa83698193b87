"""The ways people write one year, quarter, month or day."""

import datetime as dt
import functools
import re
import unicodedata
from typing import NamedTuple

import pandas as pd


class Stamp(NamedTuple):
    """One written date, before the rest of its column settles what is open about it.

    `kind` is "Y", "Q", "M" or "D"; "P" for a year and a number that may be a quarter or a month;
    or "X" for three numbers in unknown order, kept as written. A year under 100 lacks its century.
    """

    kind: str
    year: int
    part: int = 1
    day: int = 1


# English, German, French, Spanish, Italian, Portuguese and Dutch, without accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_MARKS = {
    **dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "trim", "trimestre", "k", "kw"), "q"),
    **dict.fromkeys(("m", "month"), "m"),
    **dict.fromkeys(("y", "a", "year", "yr", "fy", "cy"), "y"),
    "w": "w",
}
_FILLER = {"st", "nd", "rd", "th", "er", "de", "of", "mon", "tue", "wed", "thu", "fri", "sat"}
_FILLER |= {"sun", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"}
_CJK = str.maketrans({"年": " ", "년": " ", "月": " m ", "월": " m ", "日": " ", "일": " "})
_CLOCK = re.compile(r"(?<=\d)(?:t|,? )\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[+-][\d:]+)?$")
# Late on a month's last day in UTC may be midnight on the first in Europe, a period later.
_EVE = re.compile(r"-(?:2[89]|3[01])[t ]2[23]:00(?::00(?:\.0+)?)? ?(?:z|utc|\+00:?00)$")
_PROVISIONAL = re.compile(r"(?:\*+|[(\[][pre][)\]]|(?<=\d) ?[pre])$")
_ALLOWED = re.compile(r"[a-z0-9][a-z0-9 ./:,'_-]*")


def _words(text: str) -> tuple[str, list[int]] | None:
    """The shape of `text`, one letter a word, and its numbers.

    Y is a number of four digits, n one of up to two, b a month's name, r a Roman numeral, and
    q, m, w and y mark a quarter, month, week and year.
    """
    text = text.strip().casefold()
    if not text.isascii():
        text = re.sub(r"[\u2010-\u2015\u2212]", "-", text.translate(_CJK))
        text = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text))
    if _EVE.search(text):
        return None
    text = _PROVISIONAL.sub("", _CLOCK.sub("", text.lstrip("'")))
    if not _ALLOWED.fullmatch(text):
        return None
    shape, numbers = "", []
    for word in re.findall(r"\d+|[a-z]+", text):
        if word.isdigit() and len(word) in (1, 2, 4):
            shape += "Y" if len(word) == 4 else "n"
            numbers.append(int(word))
        elif word in _MONTHS or word in _ROMAN:
            shape += "b" if word in _MONTHS else "r"
            numbers.append(_MONTHS.get(word) or _ROMAN[word])
        elif word in _MARKS:
            shape += _MARKS[word]
        elif word not in _FILLER:
            return None
    return shape, numbers


# For each shape: the kind, and where the year, the part and the day stand among its numbers.
_SHAPES = {
    shape: (kind, order)
    for kind, order, shapes in (
        ("Y", (0,), "Y yY Yy"),
        ("Q", (0, 1), "Yqn Ynq Yr Yqr Yrq nqn"),
        ("Q", (1, 0), "qnY nqY rY qrY rqY qnn"),
        ("M", (0, 1), "Ymn Ynm Yb nmn"),
        ("M", (1, 0), "mnY bY bn"),
        ("P", (0, 1), "Yn"),
        ("P", (1, 0), "nY"),
        ("W", (0, 1), "Ywn"),
        ("D", (0, 1, 2), "Ynn Ybn Ynmn"),
        ("D", (2, 1, 0), "nbY nbn"),
        ("D", (2, 0, 1), "bnY bnn"),
        ("X", (0, 1, 2), "nnY nnn"),
    )
    for shape in shapes.split()
}


def read_stamp(cell: object) -> Stamp | None:
    """The date that a cell spells, or None."""
    if isinstance(cell, dt.date):
        return None if cell is pd.NaT else Stamp("D", cell.year, cell.month, cell.day)
    if isinstance(cell, pd.Period):
        if not 1000 <= cell.year <= 2999:
            return None
        cell = cell.start_time.date() if cell.freqstr[0] in "WDB" else str(cell)
        return read_stamp(cell)
    return _read_text(cell) if isinstance(cell, str) and len(cell) <= 40 else None


@functools.lru_cache(maxsize=4096)  # a long table repeats its dates
def _read_text(cell: str) -> Stamp | None:
    if not (found := _words(cell)):
        return None
    shape, numbers = found
    if shape not in _SHAPES:
        return None
    kind, order = _SHAPES[shape]
    if shape == "nqn" and re.fullmatch(r"\s*\d\D+\d\d\s*", cell):  # 1Q85, not 85Q1
        order = (1, 0)
    stamp = Stamp(kind, *(numbers[place] for place in order))
    if "Y" in shape and not 1000 <= (stamp.day if kind == "X" else stamp.year) <= 2999:
        return None
    if kind == "W":
        try:
            return read_stamp(dt.date.fromisocalendar(stamp.year, stamp.part, 7))
        except ValueError:
            return None
    if kind == "D":
        return stamp if is_day(*stamp[1:]) else None
    if kind == "X":
        return stamp if 1 <= stamp.part <= 31 else None
    return stamp if 1 <= stamp.part <= (4 if kind == "Q" else 12) else None


def numbers_in(text: str) -> list[int]:
    """Those of any label, with a month's name as its number and a year first."""
    words = re.findall(r"[0-9]{1,18}|[^\W\d]+", text[:80].casefold())
    numbers = [int(w) if w.isdecimal() else _MONTHS.get(w) or _ROMAN.get(w) for w in words]
    return sorted((n for n in numbers if n is not None), key=lambda n: not 1000 <= n <= 2999)


def is_day(year: int, month: int, day: int) -> bool:
    """Whether the calendar has this day; the year may lack its century."""
    try:
        dt.date(year if year >= 100 else 2000 + year, month, day)
    except ValueError:
        return False
    return True


def read_part(cell: object) -> tuple[str, int] | None:
    """The kind ("Q", "M" or "P") and number of a quarter or month that stands without its year."""
    text = str(cell).removesuffix(".0")
    found = _words(text) if len(text) < 20 else None
    kinds = {"n": "P", "qn": "Q", "nq": "Q", "r": "Q", "qr": "Q", "b": "M", "mn": "M", "nm": "M"}
    if not found or found[0] not in kinds:
        return None
    kind, number = kinds[found[0]], found[1][0]
    return (kind, number) if 1 <= number <= (4 if kind == "Q" else 12) else None


_BRACKETED = r"[(\[][^()\[\]]*+[)\]]"
_SIGNS = r"[*#+?!^\u00a7\u00aa\u00b2\u00b3\u00b9\u00ba\u2020\u2021"
_SIGNS += r"\u02b0-\u02ff\u1d2c-\u1d6a\u2070-\u207f]"  # superscripts
_STATUS = r"(?:prelim|prov|est|rev|forec|proj|flash|adv|vorl)[^\W\d]*+\.?"
_BEFORE = re.compile(rf"^(?:(?:{_BRACKETED}|{_SIGNS}|{_STATUS})[\s:]*+)+", re.IGNORECASE)
_AFTER = re.compile(rf"(?:{_BRACKETED}|{_SIGNS}|\s\d\d?[/)]|[^\W\d]++\.?)$")
_SUMMARY = re.compile(
    r"total|\bsum|avg|average|mean|median|change|growth|ytd|annual|year|since|to date|m13|q05"
    r"|jahr|durchschn|gesamt|moyenne|promedio|\bmedia\b|\d{4}\s*(?:[-\u2013]|to)\s*\d{4}",
    re.IGNORECASE,
)
_LONGEST = 80


def is_summary(label: str) -> bool:
    """Whether a row's label calls it a total or an average. Few words in brackets do."""
    bracketed = re.search(r"(?i)[(\[](?:\w+ )?(?:total|sum|avg|average|mean)\.?[)\]]", label)
    return bool(bracketed or _SUMMARY.search(re.sub(_BRACKETED, "", label[:200])))


def without_remarks(text: str) -> list[str]:
    """What is left of `text` as its remarks are taken off, one after another."""
    if len(text) > _LONGEST or re.search(r"[T ]\d\d:\d\d", text):  # a time zone is no remark
        return []
    if is_summary(re.sub(r"(?i)^year\b", "", text)):
        return []
    found = [_BEFORE.sub("", text.strip())]
    while (shorter := _AFTER.sub("", found[-1]).rstrip(" ,;:-\u2013")) != found[-1]:
        found.append(shorter)
    return [each for each in found if each != text and any(map(str.isdigit, each))]


def without_brackets(text: str) -> list[str]:
    """For 1990(1) and 1990 (Q1), where the brackets hold a part of the date."""
    found = re.fullmatch(r"\s*(\d{4}) ?[(\[](\w{1,9})[)\]]\s*", text)
    return [f"{found[1]}:{found[2]}"] if found else []
