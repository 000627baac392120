import base64
import gzip
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from iotcad_drivers.http import Http

from iotcad.errors import UsageError
from iotcad.ingest import driver, plugins
from tests.drivers.devices import post, request
from tests.ingest.rig import DEADLINE, free_port, wait_for


@pytest.fixture
def port(rig):
    port = free_port()
    rig.start(f"driver: http, listen: {port}, hosts: node.example").up()
    return port


def test_telegraf_can_write_with_gzip_in_chunks(rig, port):
    now = int(time.time()) - 5
    body = gzip.compress(f"cpu,host=a,cpu=all idle=97.5,up=3i {now}000000000\nups ok=t {now}\n".encode())
    assert post(rig, port, "q=CREATE+DATABASE+telegraf", "/query")[0] == 200
    assert post(rig, port, iter([body[:9], body[9:]]), "/api/v2/write?bucket=b", {"Content-Encoding": "gzip"})[0] == 204
    assert rig.readings == [(now, "s.cpu.all.a.idle", 97.5), (now, "s.cpu.all.a.up", 3), (now, "s.ups.ok", 1)]


def test_the_path_names_the_device_and_a_bad_line_spoils_no_other(rig, port):
    assert post(rig, port, '{\n  "t": 21.4\n}', "/hall", {"Host": "node.example:80"})[0] == 204
    status, answer = post(rig, port, '{"a": 1}\n{"b": \n{"c": 3}')
    assert status == 400 and "not valid JSON" in answer
    assert rig.latest() == {"s.hall.t": 21.4, "s.a": 1, "s.c": 3}


@pytest.mark.parametrize(("stored", "status"), [(True, 204), (False, 202)])
def test_the_answer_waits_for_the_commit(rig, port, stored, status):
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(request, port, "t=1")
        wait_for(lambda: rig.health.readings)
        batch = rig.supervisor.drain()
        assert not answer.done()
        batch.acknowledge(stored)
        assert answer.result(DEADLINE)[0] == status


@pytest.mark.parametrize(
    ("body", "headers", "status"),
    [
        ("t=1", {"Origin": "https://shop.example"}, 403),
        ("t=1", {"Sec-Fetch-Site": "cross-site"}, 403),
        ("t=1", {"Host": "shop.example"}, 403),
        ("t=1", {"Host": "192.0.2.1"}, 403),
        ("t=1\n" * 300_000, {}, 413),
        (gzip.compress(b"t=1\n" * 300_000, mtime=0), {"Content-Encoding": "gzip"}, 413),
        (gzip.compress(b"t=123", mtime=0)[:-9], {"Content-Encoding": "gzip"}, 400),
        ("t=1", {"Content-Encoding": "br"}, 415),
    ],
    ids=lambda value: str(value)[:24],
)
def test_refusals(rig, port, body, headers, status):
    assert post(rig, port, body, headers=headers)[0] == status
    assert not rig.readings and sum(rig.health.rejected.values()) == 1


def test_a_request_that_is_not_valid_http_is_refused(rig, port):
    with socket.create_connection(("127.0.0.1", port)) as sender:
        # In one piece: the server closes at the bad header, and a body that came later would reset the connection.
        sender.sendall(b"POST / HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Length: -1\r\n\r\nt=1")
        assert sender.recv(12) == b"HTTP/1.1 400"
    rig.until(lambda: rig.health.rejected)
    assert not rig.readings and sum(rig.health.rejected.values()) == 1


def test_a_body_that_was_cut_short_is_no_reading(rig, port):
    with socket.create_connection(("127.0.0.1", port)) as sender:
        sender.sendall(b"POST / HTTP/1.1\r\nContent-Length: 6\r\n\r\nt=2")
    rig.until(lambda: "a body that was cut short" in rig.health.rejected)
    assert not rig.readings


def test_the_longest_idle_connection_gives_way_to_a_new_one(rig, port, monkeypatch):
    monkeypatch.setattr(driver, "MAX_CONNECTIONS", 2)
    with ExitStack() as stack:
        idle = [stack.enter_context(socket.create_connection(("127.0.0.1", port), DEADLINE)) for _ in range(2)]
        assert post(rig, port, "t=1")[0] == 204
        assert b"503" in idle[0].recv(100)


def test_idle_connections_are_dropped(rig, port, monkeypatch):
    monkeypatch.setattr(driver, "REQUEST_SECONDS", 0.1)
    with socket.create_connection(("127.0.0.1", port), DEADLINE) as idle:
        assert idle.recv(100) == b""


def test_a_token_is_taken_in_each_usual_form_and_never_logged(rig, tmp_path, caplog):
    (tmp_path / "token").write_text("s3cret\n")
    rig.start(f"driver: http, listen: {(port := free_port())}, token: {{file: token}}").up()
    basic = "Basic " + base64.b64encode(b"any:s3cret").decode()
    given = ["", "Bearer s3cre", "Basic é", "Bearer s3cret", "Token s3cret", basic]
    statuses = [post(rig, port, "t=1", headers={"Authorization": each})[0] for each in given]
    assert statuses == [401, 401, 401, 204, 204, 204]
    assert "s3cre" not in caplog.text + str(rig.health)
    (tmp_path / "token").unlink()
    assert post(rig, port, "t=1", headers={"Authorization": "Bearer s3cret"})[0] == 503


def test_it_listens_on_loopback_unless_there_is_a_token(rig):
    assert Http().listen.host == "127.0.0.1"
    with pytest.raises(UsageError, match="needs a token"):
        plugins.build_all(rig.write("driver: http, listen: '0.0.0.0:8751'"))


@pytest.fixture
def site():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.server.seen.append((self.path, self.headers["Authorization"]))
            self.send_response(302 if self.path.startswith("/moved") else 200)
            self.send_header("Location", "/status")
            self.end_headers()
            self.wfile.write(b'{"time": "2001-01-01T00:00", "meters": [{"power": 12.5}]}')

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.seen = []
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def test_a_url_is_polled(rig, site, monkeypatch):
    monkeypatch.setenv("KEY", "s3cret")
    rig.start(f"driver: http, url: 'http://127.0.0.1:{site.server_port}/status', token: '${{KEY}}'")
    rig.until(lambda: len(rig.values("s.meters.0.power")) >= 2)
    assert site.seen[0] == ("/status", "Bearer s3cret")


def test_a_redirect_is_not_followed_and_the_query_is_not_logged(rig, site, monkeypatch, caplog):
    monkeypatch.setenv("KEY", "s3cret")
    rig.start(f"driver: http, url: 'http://127.0.0.1:{site.server_port}/moved?key={{token}}', token: {{env: KEY}}")
    assert "status 302" in rig.down()
    assert set(site.seen) == {("/moved?key=s3cret", None)} and "key=" not in caplog.text
