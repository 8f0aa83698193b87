"""Who gets an answer, which files are touched, and the command as a process."""

import json
import os
import re
import signal
import subprocess
import sys
import types
import urllib.request

import psutil
import pytest

from jsvar.app import server
from jsvar.io import opening
from tests.app.support import Client, workbench

TOKEN = server.TOKEN_HEADER
PATHS = ["/", "/static/main.js", "/api/state", "/api/chart?view=data", "/nowhere"]
PATHS += ["/api/download?view=data&format=csv"]
REQUESTS = [*(("GET", path) for path in PATHS), ("POST", "/api/save"), ("POST", "/api/add")]


@pytest.fixture(scope="module")
def client(common_config):
    with workbench(common_config) as client:
        client.settled()
        yield client


def statuses(client, headers, query=""):
    body, before = json.dumps({"kind": "shock", "name": "x"}), client.get("state")
    found = set()
    for method, path in REQUESTS:
        whole = path + ("&" if "?" in path else "?") + query
        status, content, sent = client.request(method, whole, body * (method == "POST"), headers)
        assert client.known.token.encode() not in content and "Set-Cookie" not in sent
        found.add(status)
    assert client.get("state") == before
    return found


@pytest.mark.parametrize("token", [None, "", "0" * 48, "\xe9"])
def test_nothing_is_given_without_the_token(client, token):
    headers = {} if token is None else {TOKEN: token, "Cookie": f"jsvar-{client.port}={token}"}
    assert statuses(client, headers, "token=" + "1" * 48) == {403}


@pytest.mark.parametrize(
    "header",
    [
        *({"Host": host} for host in ["example.org", "localhost.example.org", "127.0.0.1.example"]),
        *({"Origin": page} for page in ["http://example.org", "null", "http://127.0.0.1:1", ""]),
    ],
)
def test_nor_to_another_host_name_or_origin_even_with_it(client, header):
    known = client.known
    headers = {TOKEN: known.token, "Cookie": f"{known.cookie_name}={known.cookie}", **header}
    assert statuses(client, headers, f"token={known.token}") == {403}


def test_a_tunnel_may_change_the_port(client):
    headers = {TOKEN: client.known.token, "Host": "localhost:9", "Origin": "http://localhost:9"}
    assert client.request("GET", "/api/state", None, headers)[0] == 200


def test_the_cookie_opens_the_bare_page_and_no_more(client):
    _, page, sent = client.request("GET", f"/?token={client.known.token}", None, {})
    assert client.known.token.encode() in page and "HttpOnly" in sent["Set-Cookie"]
    assert "default-src 'none'" in sent["Content-Security-Policy"]
    cookie = {"Cookie": sent["Set-Cookie"].partition(";")[0]}
    assert client.known.token not in cookie["Cookie"]
    answers = [client.request("GET", path, None, cookie) for path in PATHS]
    assert [status for status, *_ in answers] == [200, 200, 403, 403, 403, 403]
    assert client.known.token.encode() not in answers[0][1]


def test_the_browser_gets_a_ticket_that_is_good_once(client, monkeypatch, capsys):
    opened = []
    monkeypatch.setattr(server.webbrowser, "open", opened.append)
    monkeypatch.setattr(
        server.threading,
        "Thread",
        lambda target, args, daemon: types.SimpleNamespace(start=lambda: target(*args)),
    )
    monkeypatch.setenv("DISPLAY", ":0")
    monkeypatch.setenv("SSH_CONNECTION", "a b")
    document = types.SimpleNamespace(path="model.toml")
    server._greet(document, client.port, client.known, True)
    assert not opened and f"-L {client.port}:127.0.0.1:{client.port}" in capsys.readouterr().err
    monkeypatch.delenv("SSH_CONNECTION")
    server._greet(document, client.port, client.known, True)
    monkeypatch.undo()
    assert client.known.token not in opened[0]
    path = opened[0].removeprefix(f"http://127.0.0.1:{client.port}")
    assert [client.request("GET", path, None, {})[0] for _ in range(2)] == [200, 403]


@pytest.mark.parametrize("name", ["..%2fserver.py", "%2e%2e", "index.html", "model.toml"])
def test_only_the_pages_own_files_are_served(client, name):
    assert client.request("GET", f"/static/{name}")[0] == 404


@pytest.mark.parametrize("body", ["", "[]", '{"old": 1, "new": 2}', "{}"])
def test_a_malformed_edit_is_refused(client, body):
    assert client.request("POST", "/api/text", body)[0] == 400


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"us_macro.csv"', '"private.csv"'),
        ('"us_macro.csv"', '["us_macro.csv", { path = "private.csv" }]'),
        ('"us_macro.csv"', '{ path = "private.csv" }'),
        ("[shocks]", '[shocks]\ntable = { path = "private.csv" }'),
        ("[shocks]", '[shocks]\npath = "private.csv"'),
        ("[output]", '[output]\nhistory = { path = "private.csv" }'),
    ],
)
def test_no_text_makes_it_open_another_file(client, common_config, monkeypatch, old, new):
    (common_config.parent / "private.csv").write_text("date,secret\n2000,1\n")
    opened, real = [], opening._read_bytes
    monkeypatch.setattr(opening, "_read_bytes", lambda path: opened.append(path.name) or real(path))
    state = client.replace(old, new)
    assert state["error"] and "secret" not in json.dumps(state) and "private.csv" not in opened
    assert not client.edit("undo")["error"] and "us_macro.csv" in opened


def test_a_port_in_use_and_a_missing_extra_are_named(client, config, command, monkeypatch):
    status, _, error = command("edit", config, "--port", client.port)
    assert status == 2 and f"Port {client.port} can't be used" in error
    monkeypatch.setattr("jsvar.cli.commands._APP", ["no_such_package"])
    assert 'pip install ".[app]"' in command("edit", config)[2]


def test_the_command_listens_on_loopback_writes_nothing_and_tells_what_was_not_saved(tmp_path):
    line = [sys.executable, "-m", "jsvar", "edit", "--no-browser"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    process = subprocess.Popen(line, cwd=tmp_path, text=True, **pipes)
    try:
        address = process.stdout.readline().strip()
        port, token = re.fullmatch(r"http://127\.0\.0\.1:(\d+)/\?token=(\w{48})", address).groups()
        sockets = psutil.Process(process.pid).net_connections()
        assert [tuple(each.laddr) for each in sockets] == [("127.0.0.1", int(port))]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert b"<title>jsvar" in page.read()
        client = Client(int(port), types.SimpleNamespace(token=token))
        assert client.edit("key", place="sampler.seed", text="5")["current"]
        process.send_signal(signal.SIGINT)
        printed, error = process.communicate(timeout=60)
    finally:
        process.kill()
    assert (process.returncode, printed, os.listdir(tmp_path)) == (0, "", [])
    assert "-seed = 0\n+seed = 5" in error and token not in error and "Traceback" not in error
