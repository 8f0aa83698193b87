"""A workbench in this process, and a plain HTTP client of it."""

import asyncio
import base64
import contextlib
import http.client
import json
import threading
from urllib.parse import urlencode

import numpy as np

from jsvar.app import server
from jsvar.app.starting import first_document
from jsvar.app.workbench import Workbench


class Client:
    def __init__(self, port, known):
        self.port, self.known = port, known
        self.address = f"http://127.0.0.1:{port}/?token={known.token}"

    def request(self, method, path, body=None, headers=None):
        """Status, content and headers. Without `headers` it sends the token."""
        own = {server.TOKEN_HEADER: self.known.token} if headers is None else headers
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, 120)) as link:
            link.request(method, path, body, own)
            response = link.getresponse()
            return response.status, response.read(), response.headers

    def get(self, name, **query):
        status, content, _ = self.request("GET", f"/api/{name}?{urlencode(query)}")
        assert status == 200, content
        return content if name == "download" else json.loads(content)

    def attempt(self, action, /, **values):
        status, content, _ = self.request("POST", f"/api/{action}", json.dumps(values))
        return status, content.decode()

    def edit(self, action, /, **values):
        status, content = self.attempt(action, **values)
        assert status == 200, content
        return self.settled()

    def replace(self, old, new):
        text = self.get("state")["text"]
        assert old in text
        return self.edit("text", old=text, new=text.replace(old, new))

    def until(self, met):
        state = self.get("state")
        while not met(state):
            state = self.get("state", after=state["version"])
        return state

    def settled(self):
        return self.until(lambda state: not state["busy"])

    def layers(self, view, **query):
        """By label, with the axes edge, row, column and x."""
        chart = self.get("chart", view=view, **query)
        shape = -1, len(chart["rows"]), len(chart.get("columns", [0])), len(chart["x"])
        return {
            layer["label"]: np.frombuffer(base64.b64decode(layer["values"]), "<f4").reshape(shape)
            for layer in chart["layers"]
        }


@contextlib.contextmanager
def workbench(given):
    document, sockets = first_document(given and str(given)), server.bound(0)
    started, made = threading.Event(), []

    async def serve():
        bench, ended = Workbench(document), asyncio.Event()
        listening, known = server.listen(bench, sockets)
        watching = asyncio.create_task(bench.watch())
        made.extend([known, asyncio.get_running_loop(), ended])
        started.set()
        await ended.wait()
        await server.shut(listening, bench, watching)

    (thread := threading.Thread(target=asyncio.run, args=[serve()])).start()
    assert started.wait(60)
    known, loop, ended = made
    try:
        yield Client(sockets[0].getsockname()[1], known)
    finally:
        loop.call_soon_threadsafe(ended.set)
        thread.join()
