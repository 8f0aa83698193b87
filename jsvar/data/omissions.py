"""What a sample leaves out of its files, as notes and as warnings."""

from __future__ import annotations

import numpy as np

from jsvar.data.dates.periods import spell
from jsvar.data.dates.working_days import skips_days
from jsvar.data.joining import Joined
from jsvar.support.wording import counted, quoted

_LONG_BREAK = 5  # days from one row to the next; Easter takes five


def unused(joined: Joined) -> list[str]:
    """A note for each file with series that the model doesn't take."""
    names: dict[str, list[str]] = {}
    for source in joined.all_sources:
        left = [f.name for f in source.fields if not f.spare and f not in joined.read]
        names.setdefault(source.name, []).extend(left)
    return [
        f"{file}: not among the variables: {quoted(left)}" for file, left in names.items() if left
    ]


def warnings_on(joined: Joined, first: int, last: int) -> list[str]:
    """On the files in use, and on skipped figures that touch rows `first` to `last`."""
    warnings = list(joined.warnings)
    for source in joined.sources:
        used = [field for field in source.fields if field in joined.read]
        if not used:
            continue
        warnings += source.warnings
        positions = joined.positions[source]
        inside = (positions >= first) & (positions <= last)
        if near := [each.text for each in source.skipped if inside[list(each.beside)].any()]:
            warnings.append(
                f"{source.name}: skipped {counted(len(near), source.unit)} of figures in or beside "
                f"the sample, as no period of it: {'; '.join(near[:3])}{'; ...' * (len(near) > 3)}"
            )
        if (positions < 0).any():
            filled = [np.isfinite(joined.reading(source, field).column.values) for field in used]
            within = (source.index >= joined.index[first]) & (source.index <= joined.index[last])
            if len(days := source.index[(positions < 0) & within & np.any(filled, axis=0)]):
                warnings.append(
                    f"{source.name}: skipped the figures of {counted(len(days), 'day')} on which "
                    f"another series has none: {quoted(days.sort_values(), 3)}"
                )
    if skips_days(index := joined.index[first : last + 1]):
        breaks = np.flatnonzero(np.diff(index.asi8) > _LONG_BREAK)
        spans = [f"{spell(index, at)} to {spell(index, at + 1)}" for at in breaks[:3]]
        if spans:
            warnings.append(
                f"{joined.name}: {counted(len(breaks), 'long break')} between rows taken for "
                f"holidays: {', '.join(spans)}{', ...' * (len(breaks) > 3)}"
            )
    return list(dict.fromkeys(warnings))
