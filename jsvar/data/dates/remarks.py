"""Remarks beside a date, as in 1998Q4 (prelim.) and 1990 [YR1990]."""

import re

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
