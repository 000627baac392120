import os
import re
import socket
import subprocess
import sys
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import pytest

from iotcad.config.web import WebConfig
from iotcad.errors import IotcadError, UsageError
from iotcad.web import server
from iotcad.web.server import Dashboard

fetch = build_opener(ProxyHandler({})).open


def test_a_taken_port_is_an_error_that_a_reload_can_cure(folder):
    with Dashboard(folder) as dashboard:
        with socket.create_server(("127.0.0.1", 0)) as other:
            config = WebConfig(listen=f"127.0.0.1:{other.getsockname()[1]}")
            with pytest.raises(IotcadError, match="another program has that port"):
                dashboard.apply(config)
        for _ in range(2):
            dashboard.apply(config)
            dashboard.apply(config)
            assert fetch(f"{dashboard.url}/healthz").status == 200
            dashboard.apply(WebConfig(enabled=False))
        socket.create_server(config.listen).close()


def test_silent_connections_cannot_keep_the_dashboard_to_themselves(folder, monkeypatch):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 2)
    monkeypatch.setattr(server, "IDLE", 1)
    with Dashboard(folder) as dashboard, ExitStack() as stack:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        address = ("127.0.0.1", int(dashboard.url.rpartition(":")[2]))
        for visitor in [stack.enter_context(socket.create_connection(address, 30)) for _ in range(3)]:
            assert visitor.makefile("rb").read()[:12] in (b"", b"HTTP/1.1 503")
        assert fetch(f"{dashboard.url}/healthz").status == 200


def test_a_short_token_is_refused(folder, monkeypatch):
    monkeypatch.setenv("WEB_TOKEN", "1234")
    with pytest.raises(UsageError, match="at least 16"):
        Dashboard(folder).apply(WebConfig(listen="127.0.0.1:0", token={"env": "WEB_TOKEN"}))


def test_the_web_stack_is_not_loaded_until_somebody_looks(folder):
    script = """
import pathlib, sys
from iotcad.config.web import WebConfig
from iotcad.web import server
from iotcad.web.server import Dashboard
with Dashboard(pathlib.Path()) as dashboard:
    dashboard.apply(WebConfig(listen="127.0.0.1:0"))
assert not {"fastapi", "uvicorn", "jinja2"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=folder, check=True)


def serve(folder, *flags):
    command = [sys.executable, "-m", "iotcad", "serve", "--state", folder, *flags]
    environment = os.environ | {"IOTCAD_TOKEN": ""}
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, env=environment)


def test_serve_shows_a_replay_leaves_it_unchanged_and_stops_cleanly(folder):
    before = (folder / "iotcad.db").read_bytes()
    with serve(folder, "--listen", "127.0.0.1:0") as process:
        try:
            url = re.search(r"http://\S+", process.stdout.readline())[0]
            assert b"1 sensor fault" in fetch(url).read()
        finally:
            process.terminate()
        assert (process.wait(120), process.stdout.read()) == (0, "")
    assert (folder / "iotcad.db").read_bytes() == before


def test_serve_refuses_other_addresses_without_a_token(tmp_path):
    with serve(tmp_path, "--listen", "0.0.0.0:0") as process:
        assert "needs a token" in process.stdout.read() and process.wait(120) == 2


UNFINISHED = [
    b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n",
    b"POST /login HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\nto",
    b"GET /static/icon.svg HTTP/1.1\r\nHost: localhost\r\n\r\nGET /hea",
]


@pytest.mark.parametrize("sent", UNFINISHED, ids=["head", "body", "second request"])
def test_unfinished_requests_give_way_to_a_new_visitor(folder, monkeypatch, sent):
    monkeypatch.setattr(server, "IDLE", 3600)
    with Dashboard(folder) as dashboard, ExitStack() as stack:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        address = ("127.0.0.1", int(dashboard.url.rpartition(":")[2]))
        assert fetch(f"{dashboard.url}/healthz").status == 200
        for _ in range(server.MAX_CONNECTIONS):
            (visitor := stack.enter_context(socket.create_connection(address, 30))).sendall(sent)
            assert b"icon" not in sent or visitor.recv(1)
        assert fetch(f"{dashboard.url}/healthz").status == 200


@pytest.mark.parametrize("sent", UNFINISHED[1:], ids=["body", "second request"])
def test_an_unfinished_request_is_closed_in_time(folder, monkeypatch, sent):
    monkeypatch.setattr(server, "IDLE", 0.3)
    with Dashboard(folder) as dashboard:
        dashboard.apply(WebConfig(listen="127.0.0.1:0"))
        with socket.create_connection(("127.0.0.1", int(dashboard.url.rpartition(":")[2])), 30) as visitor:
            visitor.sendall(sent)
            assert visitor.makefile("rb").read().count(b"HTTP/1.1 ") <= sent.count(b"icon")
