"""jsvar's own cluster, among the processes of a launcher or of --coordinator, under mutual TLS.

Process 0 holds Dask's scheduler, and works too. Each other process asks it which run it leads, and
becomes a worker only if that is its own. So no caller can end a run: it can only leave.
"""

from __future__ import annotations

import asyncio
import contextlib
import errno
import logging
import os
import re
import socket
import ssl
import threading
import time
import warnings
from collections.abc import Callable, Coroutine, Mapping
from typing import Any

import dask
from distributed import Client, Scheduler, Security, Status, Worker
from distributed.comm import (
    Comm,
    connect,
    get_address_host,
    get_address_host_port,
    unparse_host_port,
)

from jsvar.engine.cluster import key
from jsvar.engine.cluster.cluster import QUIET_SECONDS, Cluster, Say
from jsvar.engine.cluster.launchers import Address, Place
from jsvar.engine.devices import Devices
from jsvar.support.errors import InputError, LostCluster
from jsvar.support.version import __version__

JOIN_SECONDS = 300.0  # for which a process looks for process 0, at first or after losing it
SILENT_SECONDS = 60.0  # after which a process is given up. Compiling must not look like death
REACH_SECONDS = 20.0  # for a connection
OTHER_KEY_SECONDS = 40.0  # for which another key may be that of another job, on a shared host
LINGER_SECONDS = 30.0  # from its start, for which process 0 stays to tell the others of the end
PORTS = "JSVAR_WORKER_PORTS"
_HELD_SECONDS = 5.0  # a question to process 0 is held that long, unless the run ends
_STRANGERS = 128  # connections that may be open without having shown the key
_NO_PAGES = "127.0.0.1:0"  # Dask always opens an HTTP port. It is given no routes

Answer = dict[str, Any]


def _configure() -> None:
    """These settings are global, so only a command may use this module."""
    settings = {
        "scheduler.http.routes": [],
        "worker.http.routes": [],
        "scheduler.worker-ttl": f"{SILENT_SECONDS}s",
        "scheduler.work-stealing": False,
        "scheduler.active-memory-manager.start": False,
        "scheduler.idle-timeout": None,
        "scheduler.no-workers-timeout": None,
        "worker.lifetime.duration": None,
        "worker.profile.enabled": False,
        "comm.timeouts.connect": f"{REACH_SECONDS}s",
        "comm.timeouts.tcp": f"{SILENT_SECONDS}s",
    }
    dask.config.set({f"distributed.{name}": value for name, value in settings.items()})
    for name in [*logging.root.manager.loggerDict, "asyncio", "tornado", "distributed"]:
        if name.partition(".")[0] in ("asyncio", "tornado", "distributed"):
            logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    warnings.filterwarnings("ignore", module="distributed")


def _limit_strangers(server: Any) -> None:
    """Callers that never show a key could otherwise use up the files that a process may open."""
    waiting: dict[Any, None] = {}

    def limited(handle: Callable[..., Any]) -> Callable[..., Any]:
        def accept(stream: Any, address: Any) -> Any:
            for each in [*waiting]:
                if each.closed() or each.socket.version():  # which TLS has once it is through
                    del waiting[each]
            if len(waiting) >= _STRANGERS:
                next(iter(waiting)).close()
            waiting[stream] = None
            return handle(stream, address)

        return accept

    for listener in server.listeners:
        listener.tcp_server.handle_stream = limited(listener.tcp_server.handle_stream)


def _spelt(address: Address) -> str:
    return unparse_host_port(address[0] or "*", address[1])


class Leader:
    """Process 0's scheduler, on a thread of its own."""

    def __init__(self, place: Place, say: Say) -> None:
        _configure()
        self._place, self._say, self._security = place, say, key.security()
        self._run: Answer = {"job": place.job, "version": __version__}
        self._called: set[int] = {0}  # the processes that have been heard from
        self._loop, self._started = asyncio.new_event_loop(), time.monotonic()
        self._changed = asyncio.Event()
        threading.Thread(target=self._loop.run_forever, name="jsvar-dask", daemon=True).start()
        self._scheduler = self._await(self._listen())
        host = place.listening[0] if place.listening[0] not in ("", "0.0.0.0", "::") else None
        address = (host or ("::1" if ":" in place.listening[0] else "127.0.0.1"), self._port)
        client = Client(f"tls://{_spelt(address)}", security=self._security, set_as_default=False)
        self.cluster = Cluster(client, say, expected=place.size - 1)

    def _await(self, work: Coroutine[Any, Any, Any], seconds: float | None = None) -> Any:
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(seconds)

    async def _listen(self) -> Scheduler:
        """At the first free one of its ports, since another job on this host may have the same."""
        host, why = self._place.listening[0], ""
        for self._port in self._place.ports(self._place.listening):  # noqa: B020
            scheduler = Scheduler(
                host=f"[{host}]" if ":" in host else host or None,
                port=self._port,
                protocol="tls",
                security=self._security,
                dashboard=False,
                dashboard_address=_NO_PAGES,
            )
            scheduler.handlers["jsvar"] = self._answer
            try:
                await scheduler
            except Exception as error:
                if not isinstance(cause := error.__cause__ or error, OSError):
                    raise
                why = cause.strerror or str(cause)
            else:
                _limit_strangers(scheduler)
                return scheduler
        raise InputError(
            f"Process 0 can't listen at {_spelt(self._place.listening)} ({why}). Choose a free "
            "port of its host, with --coordinator or JAX_COORDINATOR_PORT."
        )

    async def _answer(
        self, job: str, rank: int, held: bool = False, reach: str = "", leaving: str = ""
    ) -> Answer:
        """Which run this is, and its `status` once it has ended."""
        if job != self._place.job:
            return {"job": self._place.job}
        if leaving:
            self._say(f"Process {rank} takes no part: {leaving}")
        if held and "status" not in self._run:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(self._changed.wait(), _HELD_SECONDS)
        reached = True
        if reach:
            try:
                await asyncio.wait_for(self._scheduler.rpc(reach).ping(), REACH_SECONDS)
            except (OSError, TimeoutError):
                reached = False
        if leaving or reach or "status" in self._run:
            self._called.add(rank)
        if leaving:
            self.cluster.expected = max((self.cluster.expected or 0) - 1, 0)
        return {**self._run, "reached": reached}

    def _publish(self, **facts: Any) -> None:
        async def publish() -> None:
            self._run |= facts
            self._changed.set()
            self._changed = asyncio.Event()

        self._await(publish())

    def announce(self, identity: Mapping[str, str]) -> None:
        """Let in the processes that have read the same model."""
        self._publish(identity=dict(identity))

    def dismiss(self, status: int, reason: str = "", linger: bool = True) -> None:
        """Tell the others how the run has ended, and close. Nothing here waits for a frozen one."""
        self.cluster.close()
        self._publish(status=status, reason=reason)
        while linger and len(self._called) < self._place.size:
            if time.monotonic() - self._started > LINGER_SECONDS:
                break
            time.sleep(0.02)
        deadline = time.monotonic() + 2
        while self._scheduler.workers and time.monotonic() < deadline:
            time.sleep(0.02)
        time.sleep(0.05)  # for the last answer to leave
        with contextlib.suppress(Exception):
            self.cluster.client.close(timeout=2)
        with contextlib.suppress(Exception):
            self._await(self._scheduler.close(), 2)


class Dismissed(Exception):
    """Process 0 has ended the run, with this exit status and perhaps a reason."""

    def __init__(self, status: int, reason: str = "") -> None:
        self.status, self.reason = status, reason


class Follower:
    """Any other process. It works until it is dismissed, and joins again if its link breaks."""

    def __init__(self, place: Place, say: Say, stop: threading.Event) -> None:
        _configure()
        self._place, self._say, self._stop = place, say, stop
        self._security: Security = key.security()
        self._connection = self._security.get_connection_args("worker")
        self._ports = os.environ.get(PORTS) or None
        found = re.fullmatch(r"(\d{1,5})(?::(\d{1,5}))?", self._ports or "1")
        if not found or not 0 < int(found[1]) <= int(found[2] or found[1]) < 2**16:
            raise InputError(
                f'{PORTS} must be a port or a range like 9000:9100, not "{self._ports}".'
            )

    def follow(self, identity: Mapping[str, str], devices: Devices) -> None:
        """Raises `Dismissed` at the run's end, and returns only once `stop` is set."""
        asyncio.run(self._until_stopped(self._follow(identity, devices)))

    def decline(self, why: str) -> None:
        """Tell process 0, if it is soon found, that it needn't wait for this one."""

        async def tell() -> None:
            await self._ask((await self._find(None))[0], leaving=why)

        with contextlib.suppress(OSError, TimeoutError, InputError):
            asyncio.run(asyncio.wait_for(self._until_stopped(tell()), 2 * QUIET_SECONDS))

    async def _until_stopped(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.ensure_future(work)
        while not (task.done() or self._stop.is_set()):
            await asyncio.wait([task], timeout=0.05)
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task

    async def _ask(self, comm: Comm, seconds: float | None = None, **question: Any) -> Answer:
        async def exchange() -> Any:
            who = {"job": self._place.job, "rank": self._place.rank}
            await comm.write({"op": "jsvar", "reply": True, **who, **question})
            return await comm.read()

        answer = await asyncio.wait_for(exchange(), seconds or SILENT_SECONDS)
        return answer if isinstance(answer, dict) else {}

    async def _try(self, address: Address) -> tuple[Comm, Answer] | OSError:
        """A bare handshake comes first, since Dask retries, and hides why it failed."""
        try:
            opening = asyncio.open_connection(*address, ssl=self._connection["ssl_context"])
            (await asyncio.wait_for(opening, REACH_SECONDS / 2))[1].transport.abort()
            comm = await connect(f"tls://{_spelt(address)}", **self._connection)
            answer = await self._ask(comm, REACH_SECONDS)
        except OSError as error:
            return error
        if answer.get("job") == self._place.job:
            return comm, answer
        comm.abort()
        return OSError("another job listens there")

    async def _find(self, joined: Address | None) -> tuple[Comm, Answer]:
        host, started, told = self._place.leader[0], time.monotonic(), False
        addresses = [(host, port) for port in self._place.ports(self._place.leader)]
        addresses = [joined] if joined else addresses
        other_key = None  # when it was first met
        while True:
            errors = []
            for attempt in asyncio.as_completed([*map(self._try, addresses)]):
                if not isinstance(found := await attempt, OSError):
                    return found
                errors.append(found)
            where, now = _spelt(addresses[0]), time.monotonic()
            if isinstance(errors[0], socket.gaierror) and errors[0].errno != socket.EAI_AGAIN:
                raise InputError(f'There is no host "{host}" ({errors[0]}).')
            if joined and not any(map(_may_pass, errors)):
                raise LostCluster("Process 0 has ended")
            if any(isinstance(error, ssl.SSLCertVerificationError) for error in errors):
                other_key = other_key or now
                if len(addresses) == 1 or now - other_key > OTHER_KEY_SECONDS:
                    raise InputError(
                        f"Process 0 at {where} has another key than {key.location()}. Copy that "
                        "file from its host to this one, keeping its mode 600, or set "
                        f"{key.VARIABLE} on both to a file that they share."
                    )
            why = errors[-1].strerror or str(errors[-1]) or "no answer"
            if now - started > JOIN_SECONDS:
                raise LostCluster(
                    f"Process 0 was not found at {where} in {JOIN_SECONDS:g} seconds ({why}). It "
                    "may have finished"
                )
            if not told and (told := now - started > QUIET_SECONDS):
                self._say(f"Waiting for process 0 at {where} ({why}).")
            await asyncio.sleep(0.1 if now - started < QUIET_SECONDS else 1)

    async def _follow(self, identity: Mapping[str, str], devices: Devices) -> None:
        joined = None
        while True:
            comm, answer = await self._find(joined)
            joined = get_address_host_port(comm.peer_address)
            try:
                while not {"identity", "status"} & set(answer):
                    answer = await self._ask(comm, held=True)
                if why := _difference(answer, identity):
                    await self._leave(comm, why)
                await self._work(comm, answer, devices)
            except (OSError, TimeoutError):
                await asyncio.sleep(0.5)
            finally:
                comm.abort()

    async def _leave(self, comm: Comm, why: str) -> None:
        with contextlib.suppress(OSError, TimeoutError):
            await self._ask(comm, QUIET_SECONDS, leaving=why)
        raise InputError(f"Process {self._place.rank} takes no part: {why}")

    async def _work(self, comm: Comm, answer: Answer, devices: Devices) -> None:
        """Until the run ends, or the scheduler gives this worker up."""
        if "status" in answer:
            raise Dismissed(answer["status"], answer["reason"])
        host = get_address_host(comm.local_address)  # that of the network that leads there
        worker = Worker(
            comm.peer_address,
            host=f"[{host}]" if ":" in host else host,
            port=self._ports,
            protocol="tls",
            security=self._security,
            name=f"process {self._place.rank},{os.urandom(6).hex()}",  # Dask wants it unique
            nthreads=1,
            memory_limit=0,
            dashboard=False,
            dashboard_address=_NO_PAGES,
            death_timeout=2 * REACH_SECONDS,
        )
        vars(worker)["jsvar_devices"] = devices
        try:
            await self._start(worker, comm)
            answer = await self._ask(comm, reach=worker.address)
            if not answer.get("reached", True) and "status" not in answer:
                await self._leave(
                    comm,
                    f"process 0 can't reach it at {worker.address}. Let that host connect to this "
                    f"one. If a firewall opens only some ports, name them here, as in {PORTS}="
                    "9000:9100.",
                )
            while "status" not in answer and worker.status == Status.running:
                answer = await self._ask(comm, held=True)
            if "status" in answer:
                raise Dismissed(answer["status"], answer["reason"])
        finally:
            with contextlib.suppress(Exception):
                await asyncio.wait_for(worker.close(executor_wait=False), QUIET_SECONDS)

    async def _start(self, worker: Worker, comm: Comm) -> None:
        try:
            await worker
        except Exception as error:
            if (
                self._ports
                and "Could not start Worker" in f"{error} {error.__cause__}"
                or (getattr(error.__cause__, "errno", 0) in (errno.EADDRINUSE, errno.EACCES))
            ):
                await self._leave(comm, f"no port of {PORTS}={self._ports} is free. Name more.")
            raise OSError from error
        _limit_strangers(worker)


def _may_pass(error: OSError) -> bool:
    """Whether process 0 may still be there, behind a broken link or frozen."""
    return isinstance(error, TimeoutError) or error.errno in (
        errno.EHOSTUNREACH,
        errno.ENETUNREACH,
        errno.ENETDOWN,
        socket.EAI_AGAIN,
    )


def _difference(run: Answer, identity: Mapping[str, str]) -> str:
    if run["version"] != __version__:
        return f"it has jsvar {__version__}, and process 0 has {run['version']}. Install the same."
    theirs = run.get("identity", identity)
    if names := [name for name in {**identity, **theirs} if theirs.get(name) != identity.get(name)]:
        return (
            f"its model differs from that of process 0 in {' and '.join(names)}. Give every "
            "process the same files and flags, and each run its own port."
        )
    return ""
