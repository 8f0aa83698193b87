"""Libraries that are imported on first use, since most commands never come to them."""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

__all__ = ["LazyModule", "xr"]


class LazyModule:
    def __init__(self, name: str, before_use: Callable[[], None] = lambda: None) -> None:
        self._name, self._before_use = name, before_use

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("_"):  # tools that inspect a module's names must not load it
            raise AttributeError(attribute)
        self._before_use()
        return getattr(importlib.import_module(self._name), attribute)


if TYPE_CHECKING:
    import xarray as xr
else:
    xr = LazyModule("xarray")
