"""Messages between two processes over TCP, with a pulse, so that neither waits for ever."""

from __future__ import annotations

import contextlib
import json
import queue
import socket
import struct
import threading
from multiprocessing.connection import wait
from typing import Any, NamedTuple

PULSE_SECONDS = 1.0
SILENT_PULSES = 60  # counted, not timed, so a job that is suspended as a whole carries on
_LENGTHS = struct.Struct("!4sII")  # of a message's text and its bytes; both are 0 in a pulse
_MAGIC = b"JSVR"


class LostProcess(Exception):
    """Another process of the run has died or can't be reached."""


class Message(NamedTuple):
    fields: dict[str, Any]
    content: bytes | bytearray


class Link:
    """One end of a connection. Its own threads read and pulse, however busy the process is."""

    def __init__(self, connection: socket.socket, peer: str) -> None:
        connection.settimeout(None)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.peer, self._connection = peer, connection
        self._inbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._sending, self._ended, self._fate = threading.Lock(), threading.Event(), ""
        for work in (self._read, self._pulse):
            threading.Thread(target=work, name="jsvar-link", daemon=True).start()

    def send(self, content: bytes = b"", **fields: object) -> None:
        """A lost peer shows at the next `receive`."""
        text = json.dumps(fields).encode() if fields else b""
        with self._sending, contextlib.suppress(OSError):
            self._connection.sendall(
                _LENGTHS.pack(_MAGIC, len(text), len(content)) + text + content
            )

    def receive(self) -> Message:
        if (message := self._inbox.get()) is None:
            self._inbox.put(None)
            raise LostProcess(f"{self.peer} {self._fate}")
        return message

    @property
    def has_news(self) -> bool:
        """Whether `receive` would end at once."""
        return not self._inbox.empty()

    @property
    def ended(self) -> bool:
        return self._ended.is_set()

    def close(self, patience: float = 0) -> None:
        """First give the peer some seconds to hang up, lest the last message be cut off."""
        self._ended.wait(patience)
        with contextlib.suppress(OSError):
            self._connection.shutdown(socket.SHUT_RDWR)

    def _pulse(self) -> None:
        while not self._ended.wait(PULSE_SECONDS):
            self.send()

    def _read(self) -> None:
        try:
            while True:
                magic, text, content = _LENGTHS.unpack(self._take(_LENGTHS.size))
                if magic != _MAGIC:
                    raise ValueError
                if text:
                    self._inbox.put(
                        Message(dict(json.loads(self._take(text))), self._take(content))
                    )
        except TimeoutError:
            self._fate = f"has been silent for {SILENT_PULSES * PULSE_SECONDS:g} seconds"
        except OSError:
            self._fate = "has ended"
        except (ValueError, TypeError):
            self._fate = "is not a jsvar run"
        self._ended.set()
        self.close()  # which frees a sender that the peer had left waiting
        with self._sending:
            self._connection.close()
        self._inbox.put(None)

    def _take(self, size: int) -> bytearray:
        taken = bytearray()
        while len(taken) < size:
            if not any(wait([self._connection], PULSE_SECONDS) for _ in range(SILENT_PULSES)):
                raise TimeoutError
            if not (more := self._connection.recv(min(size - len(taken), 2**20))):
                raise ConnectionError
            taken += more
        return taken
