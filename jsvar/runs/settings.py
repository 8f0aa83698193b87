"""The settings of [sampler] and [output]."""

import math
from dataclasses import dataclass
from typing import Any

from jsvar.samplers.methods import AUTO, method_names
from jsvar.support import limits
from jsvar.support.errors import InputError, check_names, positive_number, whole_number
from jsvar.support.jsonable import plain

SAMPLER_KEYS = ("method", "draws", "seed", "max_seconds", "rotation")
OUTPUT_KEYS = ("horizon", "cumulate", "scale")


@dataclass(frozen=True)
class Settings:
    method: str = AUTO
    draws: int = 1000
    seed: int = 0
    max_seconds: float = 3600
    horizon: int = 36
    rotation: str | None = None  # "joint", unless the method implies the other
    cumulate: Any = False  # these two name variables and shocks, so `check_units` reads them
    scale: Any = None

    @property
    def output(self) -> dict[str, Any]:
        """[output] as a result stores it."""
        units = {key: plain(getattr(self, key)) for key in ("cumulate", "scale")}
        return {"horizon": self.horizon} | {key: value for key, value in units.items() if value}

    @property
    def conditional(self) -> bool:
        return self.rotation == "conditional" or self.method == "read"

    def __post_init__(self) -> None:
        check_names([self.method], method_names(), "method", "[sampler]")
        if self.rotation is not None:
            check_names([self.rotation], ("joint", "conditional"), "rotation", "[sampler]")
        if self.conditional and self.rotation == "joint":
            raise InputError(
                'Method "read" draws the conditional rotation. For the joint one, use "sequential".'
            )
        unlimited = isinstance(self.max_seconds, float) and self.max_seconds == math.inf
        checked = {
            "draws": whole_number(self.draws, "draws", 1, limits.DRAWS),
            "seed": whole_number(self.seed, "seed", 0, 2**63 - 1),
            "max_seconds": math.inf
            if unlimited
            else positive_number(self.max_seconds, "max_seconds"),
            "horizon": whole_number(self.horizon, "horizon", 0, limits.HORIZON),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
