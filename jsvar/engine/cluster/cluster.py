"""A Dask cluster as the leader of a run sees it: which workers it has, and which may be used."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import pkgutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

from jsvar.engine.cluster import key
from jsvar.engine.devices import Devices
from jsvar.support.errors import InputError, LostCluster, shown
from jsvar.support.jsonable import Section
from jsvar.support.version import __version__
from jsvar.support.wording import printable

if TYPE_CHECKING:
    from distributed import Client, Future

LOOK_SECONDS = 0.25  # between two looks at the scheduler's workers
QUIET_SECONDS = 5.0  # of a wait, after which the user is told what it is for
CONNECT_SECONDS = 30.0

Say = Callable[[str], None]


class LostWorker(Exception):
    """A worker has left, and its tasks with it."""


def to_stderr(text: str) -> None:
    from tqdm import tqdm

    tqdm.write(printable(text), sys.stderr)  # on a line of its own, beside any progress bar


def devices_here() -> Devices:
    """Those of this task's worker. A user's worker gets a core for each of its threads."""
    from distributed import get_worker

    worker = get_worker()
    if "jsvar_devices" not in vars(worker):
        devices = Devices()
        if devices.is_cpu:
            devices.threads = max(min(devices.threads, worker.state.nthreads), devices.count)
        vars(worker)["jsvar_devices"] = devices
    return vars(worker)["jsvar_devices"]


def _introduction() -> tuple[Section, list[str]]:
    devices = devices_here()
    return devices.facts(), devices.warnings()


@dataclasses.dataclass(eq=False)
class Member:
    """One worker of the cluster."""

    client: Client
    address: str
    name: str  # as messages spell it
    facts: Section | None = None  # its devices, once it has passed
    candidates: int = 0  # that it has weighed for this run
    refusal: str = ""
    gone: bool = False

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future:
        return self.client.submit(function, *arguments, workers=[self.address], pure=False)

    def wait(self, future: Future, wanted: Callable[[], bool] = lambda: True) -> None:
        """Until it has ended. Dask would wait for ever for this one worker to come back."""
        from distributed import KilledWorker

        ended = threading.Event()
        future.add_done_callback(lambda _: ended.set())
        while not ended.wait(LOOK_SECONDS):
            if self.gone or not wanted():
                raise LostWorker
        error = future.exception() if future.status == "error" else None
        if future.status == "cancelled" or isinstance(error, KilledWorker | CancelledError):
            raise LostWorker
        if error:
            raise error

    def call(
        self,
        function: Callable[..., Any],
        *arguments: Any,
        wanted: Callable[[], bool] = lambda: True,
        fetching: float | None = None,
    ) -> Any:
        """`fetching` limits the seconds for the answer, which Dask would try to fetch for ever."""
        future = self.submit(function, *arguments)
        try:
            self.wait(future, wanted)
            return future.result(fetching)
        except CancelledError:
            raise LostWorker from None
        finally:
            future.release()  # now, not whenever it is collected: that cancels a running task


class Cluster:
    """Watches the workers from its own thread, until it is closed. The client stays open."""

    def __init__(self, client: Client, say: Say = to_stderr, expected: int | None = None) -> None:
        """`expected` is the number of workers of jsvar's own cluster, whose leader works too."""
        self.client, self.say, self.expected = client, say, expected
        self.leader_works = expected is not None
        self.lost = False  # whether the scheduler is
        self.warnings: list[str] = []
        self._present: dict[str, Member] = {}
        self._passed: list[Member] = []
        self._closed, self._started = threading.Event(), time.monotonic()
        self._look()
        threading.Thread(target=self._watch, name="jsvar-cluster", daemon=True).start()

    def close(self) -> None:
        self._closed.set()

    def members(self) -> list[Member]:
        """Those that may be given work now."""
        return [each for each in [*self._present.values()] if each.facts and not each.refusal]

    def is_empty(self) -> bool:
        """Whether there is no worker that could be used, now or once it has answered."""
        return all(each.refusal for each in [*self._present.values()])

    def facts(self) -> list[Section]:
        """The devices of each worker that passed, and the candidates that it weighed."""
        passed = sorted(self._passed, key=lambda each: (len(each.name), each.name))
        return [{**(m.facts or {}), "candidates": m.candidates} for m in passed if not m.refusal]

    def assemble(self, seconds: float, stop: threading.Event) -> None:
        """Give the expected workers so long from the cluster's start to be there."""
        while len(self._passed) < (self.expected or 0) and not stop.wait(0.02):
            if time.monotonic() - self._started > seconds:
                return

    def refuse(self, member: Member, why: str) -> None:
        if not (member.refusal or member.gone or self._closed.is_set() or self.lost):
            member.refusal = f"The cluster's {member.name} is not used: {why}"
            self.warnings.append(member.refusal)
            self.say(member.refusal)

    def forget(self, member: Member) -> None:
        """If it is still there after all, it is met anew."""
        if self._present.get(member.address) is member and not self._closed.is_set():
            self._present.pop(member.address, None)
            self.say(f"The cluster's {member.name} has left. Its work goes to the others.")
        member.gone = True

    def check(self) -> None:
        """Raise if the work can't go on, which it always can where the leader works too."""
        if self.leader_works:
            return
        if self.lost:
            raise LostCluster("The Dask scheduler has ended, or can't be reached")
        if (present := [*self._present.values()]) and all(each.refusal for each in present):
            others = f" The other {len(present) - 1} are refused too." * (len(present) > 1)
            raise InputError(present[0].refusal + others)

    def _watch(self) -> None:
        empty_since, told, beacon = time.monotonic(), self.leader_works, None
        while not self.lost and not self._closed.wait(LOOK_SECONDS):
            self._look()
            if self._present or self.leader_works or self.lost:
                empty_since = time.monotonic()
                continue
            if beacon is None or beacon.done():  # a cluster that adapts needs a task to grow for
                with contextlib.suppress(Exception):
                    beacon = self.client.submit(int, pure=False)
            if not told and (told := time.monotonic() - empty_since > QUIET_SECONDS):
                self.say("Waiting for the cluster to have a worker.")

    def _look(self) -> None:
        try:
            if self.client.status != "running":
                raise ConnectionError
            addresses = set(self.client.nthreads())
            new = addresses - set(self._present)
            known = self.client.scheduler_info(n_workers=-1)["workers"] if new else {}
        except Exception:  # a client reconnects by itself for a while, and then closes
            self.lost = self.client.status not in ("running", "connecting")
            addresses, new, known = set() if self.lost else set(self._present), set(), {}
        for member in [*self._present.values()]:
            if member.address not in addresses:
                self.forget(member)
        for address in new & set(known):
            name = str(known[address].get("name", address))
            name = f"worker at {address}" if name == address else f'worker "{name}" at {address}'
            name = str(known[address]["name"]).partition(",")[0] if self.leader_works else name
            member = self._present[address] = Member(self.client, address, name)
            threading.Thread(target=self._meet, args=[member], daemon=True).start()

    def _meet(self, member: Member) -> None:
        """The first question needs nothing of jsvar's, so that any release can answer it."""

        def wanted() -> bool:
            return not self._closed.is_set()

        mending = f"Install jsvar {__version__} there."
        try:
            version = member.call(
                pkgutil.resolve_name, "jsvar:__version__", wanted=wanted, fetching=CONNECT_SECONDS
            )
            if version != __version__:
                return self.refuse(member, f"it has jsvar {version}, not {__version__}. {mending}")
            facts, warnings = member.call(_introduction, wanted=wanted)
        except LostWorker:
            return self.forget(member)
        except ImportError as error:
            return self.refuse(member, f"it can't import jsvar ({error}). {mending}")
        except Exception as error:
            return self.refuse(member, fault(error))
        new = [text for text in warnings if not any(text in told for told in self.warnings)]
        self.warnings += [f"In {member.name}: {text}" for text in new]
        self._passed.append(member)
        member.facts = facts


def fault(error: Exception) -> str:
    """What went wrong in a worker, as the end of a sentence."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, OSError):
        why = str(error) or "no answer"
        return f"the scheduler can't reach it ({why}). Open its port to the scheduler's host."
    advice = " Install that there." * isinstance(error, ImportError)
    return f"it failed with {type(error).__name__}: {error}.{advice}"


@contextlib.contextmanager
def of_client(client: Any) -> Iterator[Cluster | None]:
    """For the `client` of a call, which may be None."""
    if client is None:
        yield None
        return
    from distributed import Client

    if not isinstance(client, Client):
        advice = "Give its get_client()." if hasattr(client, "get_client") else "Make one first."
        raise InputError(f"client must be a distributed.Client, not {shown(client)}. {advice}")
    if client.asynchronous:
        raise InputError("client is asynchronous. Make one without asynchronous=True.")
    if client.status != "running":
        raise InputError(f"client is {client.status}. Make a new one.")
    with contextlib.closing(Cluster(client)) as cluster:
        yield cluster


@contextlib.contextmanager
def at_scheduler(where: str | None) -> Iterator[Cluster | None]:
    """For --scheduler, which is an address or a scheduler file, and may be None.

    For TLS, Dask's own settings count first, and otherwise jsvar's key.
    """
    if where is None:
        yield None
        return
    import json

    from distributed import Client, Security

    address = where
    try:
        if os.path.isfile(where):
            with open(where, encoding="utf-8") as file:
                address = str(json.load(file)["address"])
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(f"--scheduler: {where} is not a scheduler file of Dask's.") from None
    if not address.rpartition(":")[2].isdecimal() or ":" not in address:
        raise InputError(
            f'--scheduler: there is no file "{where}", and it is no address like tcp://host:8786.'
        )
    ours = (
        address.startswith("tls://") and not Security().get_tls_config_for_role("client")["ca_file"]
    )
    try:
        client = Client(
            address,
            timeout=CONNECT_SECONDS,
            set_as_default=False,
            security=key.security() if ours else None,
        )
    except InputError:
        raise
    except Exception as error:
        tried = f" It was tried with the key {key.location()}." * ours
        raise InputError(
            f"--scheduler: no Dask scheduler answers at {address} ({error}). Check the address, "
            f"its tcp:// or tls://, and that the scheduler is running.{tried}"
        ) from None
    try:
        with of_client(client) as cluster:
            yield cluster
    finally:
        with contextlib.suppress(Exception):
            client.close(timeout=QUIET_SECONDS)
