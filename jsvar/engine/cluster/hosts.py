"""The processes of a run. One leads, and each of the others has a link to it alone.

They pass only weights, which are on the host already. So they need none of JAX's collectives,
which want like devices everywhere and may wait for ever for a dead peer.
"""

from __future__ import annotations

import contextlib
import socket
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jsvar.engine.cluster.launchers import Address, Place
from jsvar.engine.cluster.links import Link, LostProcess, Message
from jsvar.support.errors import InputError
from jsvar.support.version import __version__

JOIN_SECONDS = 300.0
_PARTING_SECONDS = _QUIET_SECONDS = 5.0

Say = Callable[[str], None]


class Dismissed(Exception):
    """The leader has ended the run, with this exit status and perhaps a reason."""

    def __init__(self, status: int, reason: str = "") -> None:
        self.status, self.reason = status, reason


@dataclass(frozen=True)
class Hosts:
    """This process's place among those that share a run."""

    rank: int = 0
    links: tuple[Link, ...] = ()  # the leader's go to the others, by rank

    def tell(self, content: bytes = b"", **fields: object) -> None:
        for link in self.links:
            link.send(content, **fields)

    def hear(self) -> Message:
        """What the leader says next."""
        if "status" in (message := self.links[0].receive()).fields:
            raise Dismissed(**message.fields)
        return message

    def dismiss(self, status: int, reason: str = "") -> None:
        self.tell(status=status, reason=reason)
        deadline = time.monotonic() + _PARTING_SECONDS
        for link in self.links:
            link.close(max(deadline - time.monotonic(), 0))


def connect(place: Place, say: Say = lambda text: None) -> Hosts:
    """`say` is told once what a long wait is for."""
    if place.size == 1:
        return Hosts()
    wait = _Wait(say)
    return Hosts(place.rank, (_join(place, wait),) if place.rank else _welcome(place, wait))


class _Wait:
    def __init__(self, say: Say) -> None:
        self._say: Say | None = say
        self._started = time.monotonic()

    def go_on(self, awaited: str, advice: str = "") -> None:
        if (seconds := time.monotonic() - self._started) > JOIN_SECONDS:
            raise LostProcess(f"waited {JOIN_SECONDS:g} seconds in vain for {awaited}")
        if self._say and seconds > _QUIET_SECONDS:
            self._say(f"Waiting for {awaited}.{advice}")
            self._say = None


def _spelt(address: Address) -> str:
    return f"{address[0] or '*'}:{address[1]}"


def _join(place: Place, wait: _Wait) -> Link:
    while True:
        try:
            connection = socket.create_connection(place.leader, timeout=10)
            if connection.getsockname() != connection.getpeername():
                break
            connection.close()  # TCP can connect a socket to itself, if nothing listens yet
        except OSError as error:
            if isinstance(error, socket.gaierror) and error.errno != socket.EAI_AGAIN:
                raise InputError(f'There is no host "{place.leader[0]}" ({error}).') from None
            wait.go_on(f"process 0 at {_spelt(place.leader)} ({error.strerror or error})")
        time.sleep(0.05)
    link = Link(connection, "process 0")
    link.send(rank=place.rank, count=place.size, version=__version__)
    return link


def _listen(address: Address) -> socket.socket:
    try:
        if address[0] in ("", "::") and socket.has_dualstack_ipv6():
            return socket.create_server(address, family=socket.AF_INET6, dualstack_ipv6=True)
        family = socket.AF_INET6 if ":" in address[0] else socket.AF_INET
        return socket.create_server(address, family=family)
    except OSError as error:
        raise InputError(
            f"Process 0 can't listen at {_spelt(address)} ({error.strerror}). Choose a free port "
            "of its host, with --coordinator or JAX_COORDINATOR_PORT."
        ) from None


def _welcome(place: Place, wait: _Wait) -> tuple[Link, ...]:
    """Listen until all have joined, and no longer. Other callers are ignored."""
    joined: dict[int, Link] = {}
    callers: list[Link] = []
    try:
        with _listen(place.listening) as server:
            server.settimeout(0.02)
            here = server.getsockname()[:2]
            local = here[0].startswith("127.") or here[0] == "::1"
            while missing := [rank for rank in range(1, place.size) if rank not in joined]:
                awaited = f"process {missing[0]} to join at {_spelt(here)}"
                wait.go_on(awaited, " Other hosts can't reach that address." * local)
                with contextlib.suppress(TimeoutError, ConnectionError):
                    callers.append(Link(server.accept()[0], "a caller"))
                for link in [link for link in callers if link.has_news]:
                    with contextlib.suppress(LostProcess):
                        free = missing + [rank for rank in joined if joined[rank].ended]
                        rank = _rank_of(link.receive().fields, place.size, free)
                        link.peer, joined[rank] = f"process {rank}", link
                        missing = [other for other in missing if other != rank]
                    callers.remove(link)
    except InputError as error:
        Hosts(0, (*joined.values(), *callers)).dismiss(2, str(error))
        raise
    for link in callers:
        link.close()
    return tuple(joined[rank] for rank in sorted(joined))


def _rank_of(greeting: dict[str, Any], count: int, free: list[int]) -> int:
    rank, version = greeting.get("rank"), greeting.get("version")
    if version != __version__:
        raise InputError(f"Process {rank} has jsvar {version}, and process 0 has {__version__}.")
    if greeting.get("count") != count:
        raise InputError(
            f"Process {rank} expects {greeting.get('count')} processes, and process 0 expects "
            f"{count}. Give all the same --num-processes, and each run its own port."
        )
    if rank not in free:
        raise InputError(f"Two processes have the number {rank}. Give each its own --process-id.")
    return int(rank)
