"""The circumstances of a search, as against its settings."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from jsvar.engine.checkpoint import Stored
from jsvar.engine.devices import Devices
from jsvar.engine.hosts import Hosts
from jsvar.engine.ledger import Ledger


@dataclass
class Session:
    """How a search is run. Nothing here changes its answer."""

    hosts: Hosts = field(default_factory=Hosts)
    devices: Devices = field(default_factory=Devices)
    others: list[dict[str, Any]] = field(default_factory=list)  # their devices and warnings
    progress: bool = False
    stop: threading.Event = field(default_factory=threading.Event)
    begin: Callable[[], None] = lambda: None  # called when the input has been accepted
    save: Callable[[Ledger, float], None] = lambda ledger, seconds: None
    stored: Stored | None = None  # a checkpoint to go on from
    overwrite: bool = False  # whether a checkpoint that is of no use may be replaced
