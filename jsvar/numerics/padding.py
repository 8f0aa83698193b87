"""Size classes, so that models which differ by an edit share compiled code."""

from typing import Any

import numpy as np


def size_class(size: int, least: int, most: int | None = None) -> int:
    """The first that holds `size` among least, 2 least, 3 least, 4 least, 6 least, 8 least, ...

    Beyond the first two, padding adds at most a half. No class exceeds `most`, if `size` doesn't.
    """
    units = max(1, -(-size // least))
    step = 1 << max(0, (units - 1).bit_length() - 2)
    padded = least * -(-units // step) * step
    return padded if most is None else max(size, min(padded, most))


def grown(array: Any, *shape: int, fill: Any = 0) -> Any:
    """The array, continued with `fill` to these lengths along its first axes."""
    padded = np.full(shape + array.shape[len(shape) :], fill, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded
