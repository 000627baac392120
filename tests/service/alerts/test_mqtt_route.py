"""An MQTT route keeps to the broker's limits, and to its current password."""

import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from iotcad.config.alerts import AlertsConfig
from iotcad.service.alerts.dispatch import Dispatcher
from iotcad.service.alerts.transports import try_routes
from iotcad.store.records.outbox import Alert, Change
from iotcad.store.writing.writer import Writer
from tests.service.rig import wait_for

CONNACK = bytes([0x20, 6, 0, 0, 3, 0x21, 0, 2])  # with a Receive Maximum of 2


def slow_broker(listener, expected):
    """Acknowledges only when the client pauses. Returns the most messages that were unacknowledged at once."""
    with listener.accept()[0] as connection:
        connection.recv(4096)
        connection.sendall(CONNACK)
        connection.settimeout(0.2)
        most = 0
        while expected:
            data, ids = b"", []
            with suppress(TimeoutError):
                while chunk := connection.recv(4096):
                    data += chunk
                break
            while data:  # PUBLISH packets of under 128 bytes: type, length, topic length, topic, id
                ids.append(data[4 + data[3] : 6 + data[3]])
                data = data[2 + data[1] :]
            connection.sendall(b"".join(b"\x40\x02" + each for each in ids))
            most, expected = max(most, len(ids)), expected - len(ids)
        connection.settimeout(None)
        connection.recv(4096)
        return most


def test_no_more_alerts_are_in_flight_than_the_brokers_receive_maximum():
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(1) as pool:
        most = pool.submit(slow_broker, listener, 5)
        alerts = AlertsConfig(
            name="n", routes={"r": {"mqtt": {"host": "127.0.0.1", "port": listener.getsockname()[1]}}}
        )
        assert try_routes(alerts, {"r": [Alert(n, Change.TEST, {}) for n in range(5)]}) == {"r": None}
        assert most.result() <= 2


def test_a_reload_takes_up_a_changed_password(broker, program, tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "ann", "first"], check=True)
    broker.start(f"password_file {tmp_path}/users")
    routes = {"r": {"mqtt": broker.route | {"username": "ann", "password": {"file": tmp_path / "password"}}}}
    (tmp_path / "password").write_text("first")
    with Writer(tmp_path / "state") as store:
        dispatcher = Dispatcher(store)
        dispatcher.configure(AlertsConfig(routes=routes), [])
        dispatcher.turn()
        wait_for(lambda: dispatcher.turn() or dispatcher._routes["r"].sending is None)
        assert not dispatcher.warnings()
        (tmp_path / "password").write_text("second")
        dispatcher.configure(AlertsConfig(routes=routes), [])
        assert "Not authorized" in wait_for(lambda: dispatcher.turn() or dispatcher.warnings())[0]
        dispatcher.stop()
