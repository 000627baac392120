"""The listener, with InfluxDB's own clients and with requests as weather stations make them."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from urllib.parse import parse_qsl, urlencode

import influxdb
import influxdb_client
import pytest
from hypothesis import given, strategies
from influxdb_client.client.write_api import SYNCHRONOUS
from iotcad_drivers.http.query import RequestTarget, without_secrets

from iotcad.ingest.probe import probe
from tests.drivers.devices import post, request
from tests.ingest.rig import DEADLINE, free_port, wait_for


@pytest.fixture
def port(rig):
    port = free_port()
    rig.start(f"driver: http, listen: {port}").up()
    return port


def while_committing(rig, work):
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work)
        rig.until(result.done)
        return result.result()


@pytest.mark.parametrize("gzip", [True, False])
def test_the_influxdb_1_client(rig, port, gzip):
    now = int(time.time())
    point = {"measurement": "air", "tags": {"room": "hall"}, "fields": {"t": 21.4}, "time": now}
    with closing(influxdb.InfluxDBClient("127.0.0.1", port, database="7", gzip=gzip, retries=1)) as client:
        assert while_committing(rig, client.ping)
        while_committing(rig, lambda: client.create_database("7"))
        assert while_committing(rig, lambda: client.write_points([]) and client.write_points([point], "s"))
    assert rig.readings == [(now, "s.air.hall.t", 21.4)] and not rig.health.rejected


@pytest.mark.parametrize("gzip", [True, False])
def test_the_influxdb_2_client(rig, port, gzip):
    with influxdb_client.InfluxDBClient(f"http://127.0.0.1:{port}", "any", org="1", enable_gzip=gzip) as client:
        assert client.ping() and client.version() != "unknown"
        write = client.write_api(SYNCHRONOUS).write
        while_committing(rig, lambda: write("2", record=[]))
        while_committing(rig, lambda: write("2", record=influxdb_client.Point("air").field("t", 21.4)))
    assert rig.latest() == {"s.air.t": 21.4} and not rig.health.rejected


@pytest.mark.parametrize(("lines", "fields"), [(10_001, 1), (6000, 9)])
def test_a_batch_with_too_much_in_it_gets_413_and_its_halves_are_stored(rig, port, lines, fields):
    batch = ["m " + ",".join(f"f{field}={line}" for field in range(fields)) for line in range(lines)]
    assert post(rig, port, "\n".join(batch), "/write")[0] == 413 and not rig.readings
    for half in (batch[: lines // 2], batch[lines // 2 :]):
        assert post(rig, port, "\n".join(half), "/write")[0] == 204
    assert len(rig.readings) == lines * fields


@pytest.mark.parametrize(("path", "status"), [("/hall", 202), ("/write", 204)])
def test_readings_that_wait_in_memory_are_not_asked_for_again(rig, port, path, status):
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(request, port, "air t=1", path)
        wait_for(lambda: rig.health.readings)
        rig.supervisor.drain().acknowledge(stored=False)
        assert answer.result(DEADLINE)[0] == status


def test_a_probe_stores_nothing_and_says_so(rig, probe_until):
    probe_until(lambda source: statuses)
    config, statuses = rig.write(f"driver: http, listen: {(port := free_port())}"), []
    with ThreadPoolExecutor(1) as pool:
        probing = pool.submit(probe, config, "s", DEADLINE, lambda *_: None)
        while not (statuses or probing.done()):
            with suppress(ConnectionError):
                statuses.append(request(port, "t=1")[0])
    assert statuses == [503]


@pytest.mark.parametrize(
    ("method", "path", "body", "stored"),
    [
        (
            "GET",
            "/wu?ID=4711&PASSWORD=123456&dateutc=2020-01-02+03%3A04%3A05&tempf=%2D4.5&UV=0&softwaretype=WS%201",
            None,
            {"s.wu.4711.tempf": -4.5, "s.wu.4711.UV": 0},
        ),
        ("GET", "/data/&PASSKEY=123456&tempinf=70.5", None, {"s.data.tempinf": 70.5}),
        ("POST", "/shed?humid=40&p=1013&api_key=123456", None, {"s.shed.humid": 40, "s.shed.p": 1013}),
        ("POST", "/shed?battery=3.1&token=123456", '{"t": 5}', {"s.shed.battery": 3.1, "s.shed.t": 5}),
        ("POST", "/eco", "PASSKEY=123456&tempf=50.2&humidity=61", {"s.eco.tempf": 50.2, "s.eco.humidity": 61}),
        ("POST", "/write?db=7&u=1&p=123456", "air t=5", {"s.air.t": 5}),
    ],
)
def test_a_query_holds_readings_but_a_stations_id_and_password_are_none(rig, port, method, path, body, stored):
    assert post(rig, port, body, path, method=method) == ((200, "success\n") if method == "GET" else (204, ""))
    assert rig.latest() == stored


def test_two_stations_stay_apart_and_sign_in_with_their_password(rig, tmp_path, caplog):
    (tmp_path / "token").write_text("s3cret")
    rig.start(f"driver: http, listen: {(port := free_port())}, token: {{file: token}}").up()
    queries = ["ID=A&PASSWORD=s3cret&t=1", "ID=B&PASSWORD=s3cret&t=2", "ID=C&PASSWORD=s3cre&t=3", "ID=D&t=4"]
    assert [post(rig, port, None, f"/?{query}", method="GET")[0] for query in queries] == [200, 200, 401, 401]
    assert rig.latest() == {"s.A.t": 1, "s.B.t": 2} and "s3cre" not in caplog.text + str(rig.health)


@pytest.mark.parametrize(
    ("path", "headers", "status"),
    [("/?t=1&t=2", {}, 400), ("/hall", {}, 405), ("/?t=1", {"Referer": "http://shop.example/"}, 403)],
)
def test_a_get_that_is_refused(rig, port, path, headers, status):
    assert post(rig, port, None, path, headers, method="GET")[0] == status and not rig.readings


@given(
    strategies.dictionaries(strategies.from_regex(r"t[0-9 &=%+?°]{0,6}", fullmatch=True), strategies.text(), min_size=1)
)
def test_a_query_and_a_form_give_what_was_sent_but_for_the_password(fields):
    sent = urlencode({"PASSWORD": "123456"} | fields)
    assert RequestTarget.parse(f"/wu?ID=7&{sent}").fields() == fields
    assert dict(parse_qsl(without_secrets(sent.encode()).decode(), keep_blank_values=True)) == fields


@pytest.mark.parametrize(
    "pieces",
    [
        [b"GET /?t=5 HTTP/1.1\r\n\r\n"],
        [b"GET /?t=5\r\n", b"\r\n"],
        [b"GET  /?t=5&unit=\xb0C HTTP/1.1\nHost: localhost\n\n"],
        [b"POST / HTTP/1.1\r\n", b"Content-Length: 3\r\n", b"\r\n", b"t=5\r\n"],
        [b"POST / HTTP/1.1\r\nConnection: close\r\nContent-Length: 3\r\n\r\nt=5", b"\r\n"],
    ],
    ids=["no host", "no version", "bare line feeds and Latin-1", "a line end after the body", "and closing"],
)
def test_a_request_as_a_sketch_prints_it_is_stored_and_answered(rig, port, pieces):
    with socket.create_connection(("127.0.0.1", port), DEADLINE) as sender:
        sender.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            sender.sendall(piece)
            time.sleep(0.02)
        sender.shutdown(socket.SHUT_WR)
        answer = while_committing(rig, sender.makefile("rb").read)
    assert b"success" in answer or answer.startswith(b"HTTP/1.1 204")
    assert rig.latest() == {"s.t": 5} and not rig.health.rejected


def test_a_sender_that_does_not_wait_for_the_answer_loses_nothing(rig, port):
    for value in range(5):
        with socket.create_connection(("127.0.0.1", port), DEADLINE) as sender:
            sender.sendall(b"POST / HTTP/1.1\r\nContent-Length: 3\r\n\r\nt=%d" % value)
    rig.until(lambda: sorted(rig.values("s.t")) == [0, 1, 2, 3, 4])


def test_an_answer_that_waits_for_its_commit_outlasts_a_stop(rig, port):
    with ThreadPoolExecutor(1) as pool:
        answer = pool.submit(request, port, "t=1")
        wait_for(lambda: rig.health.readings)
        rig.supervisor.stop()
        socket.create_server(("127.0.0.1", port)).close()
        rig.supervisor.drain().acknowledge()
        assert answer.result(DEADLINE)[0] == 204


@pytest.mark.parametrize(("precision", "seconds"), [("m", 60), ("h", 3600), ("s", 1)])
def test_influxdbs_precision(rig, port, precision, seconds):
    count = int(time.time()) // seconds - 1
    assert post(rig, port, f"air t=21 {count}\n".encode(), f"/write?db=7&precision={precision}")[0] == 204
    assert post(rig, port, f"air t=22 {count}\n".encode(), "/write?precision=d")[0] == 400
    assert rig.readings == [(count * seconds, "s.air.t", 21)]


def test_the_settings_of_influxdb_3_are_no_readings(rig, port):
    path = "/api/v3/write_lp?db=7&precision=auto&accept_partial=true&no_sync=false"
    assert post(rig, port, b"air t=21", path)[0] == 204 and rig.latest() == {"s.air.t": 21}


@pytest.mark.parametrize("in_query", [True, False])
def test_stations_that_differ_only_in_their_key(rig, port, in_query):
    for key, value in [("A1B2C3", 1), ("0F9E8D", 10), ("A1B2C3", 2)]:
        form = f"PASSKEY={key}&t={value}"
        assert post(rig, port, *((b"", f"/?{form}") if in_query else (form.encode(), "/")))[0] == 204
    [other] = rig.latest().keys() - {"s.t"}
    assert rig.values("s.t") == [1, 2] and rig.values(other) == [10]
    assert "A1B2C3" not in str(rig.cursors) and "0F9E8D" not in f"{rig.cursors}{other}"
