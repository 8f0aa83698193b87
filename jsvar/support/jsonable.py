"""Values in the types that JSON has, and digests of them."""

import hashlib
import json
import math
from collections.abc import Callable, Mapping, Sequence, Set, ValuesView
from typing import Any

# A table of a config, or the summary of a run: its values are checked where they are used.
Section = Mapping[str, Any]


def _nearest(value: Any) -> object:
    """NaN and infinity become null, a collection a list, and anything else its text."""
    if isinstance(value, float):
        return None
    listed = isinstance(value, Sequence | Set | ValuesView) and not isinstance(value, bytes)
    return plain(list(value)) if listed else str(value)


def plain(value: Any, other: Callable[[object], object] = _nearest) -> Any:
    """A copy as JSON would give it back. `other` replaces each part that strict JSON lacks."""
    if hasattr(value, "tolist"):  # the arrays and numbers of NumPy and pandas
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_key(key): plain(item, other) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, other) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else other(value)
    return value if value is None or isinstance(value, str | int) else other(value)


def _key(key: object) -> str:
    return json.dumps(key) if key is None or isinstance(key, int | float) else str(key)


def digest(value: object) -> str:
    """Stored runs and studies are known by their digests, so this can never change."""
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:16]
