"""What every driver must do. A driver that is added to the entry points fails here until it has a bench."""

import ast
import json
import socket
import sys
import threading
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from importlib.metadata import distribution
from pathlib import Path

import pytest

from iotcad.errors import UsageError
from iotcad.ingest import plugins
from iotcad.ingest.intake import ARRIVAL_STEP
from tests.drivers.controllers import temperatures
from tests.drivers.devices import post, write_tree
from tests.ingest.rig import wait_for

DRIVERS = sorted(point.name for point in distribution("iotcad").entry_points.select(group=plugins.GROUP))
CARRY_BYTES = ["command", "file", "http", "mqtt", "serial"]


@dataclass
class Bench:
    source: str
    appear: Callable  # the device is absent until this is called
    send: Callable = lambda line: None
    prefix: str = "s"


def append(path, line):
    with path.open("ab") as file:
        file.write(line + b"\n")


@pytest.fixture
def bench(request, name, rig, tmp_path):
    if name == "serial":
        board = request.getfixturevalue("board")
        return Bench("driver: serial, port: board", board.plug, lambda line: board.send(line + b"\n"))
    if name == "mqtt":
        broker = request.getfixturevalue("broker")
        return Bench(f"{broker.source}, topics: a", broker.start, lambda line: broker.send(("a", line)), "s.a")
    if name == "modbus":
        meter = request.getfixturevalue("meter")
        return Bench(f"{meter.source}, timeout: 20s, registers: {{t: {{address: 5}}}}", meter.start)
    if name == "bacnet":
        controller = request.getfixturevalue("site").controller("AHU", 1, temperatures(1), dead=True)
        timeout = "100ms" if "absent" in request.node.name else "20s"
        source = f"driver: bacnet, listen: '127.0.0.1:0', devices: '{controller.address}', timeout: {timeout}"
        return Bench(source, lambda: setattr(controller, "dead", False))
    if name == "opcua":
        plc = request.getfixturevalue("plc")
        plc.add("t", 21.5)
        return Bench(plc.source, plc.start)
    if name == "http":
        squatter = socket.create_server(("127.0.0.1", 0))
        request.addfinalizer(squatter.close)
        port = squatter.getsockname()[1]
        return Bench(f"driver: http, listen: {port}", squatter.close, lambda line: post(rig, port, line))
    log = tmp_path / "log"
    if name == "file":
        return Bench("driver: file, path: log, interval: 10ms", log.touch, lambda line: append(log, line))
    if name == "command":
        (tmp_path / "tail.py").write_text(
            "import sys, time\nfile = open('log', 'rb')\nprint('ready=1')\n"
            "while True:\n    sys.stdout.buffer.write(file.read())\n    time.sleep(0.01)\n"
        )
        source = f"driver: command, command: [{sys.executable}, -S, tail.py]"
        return Bench(source, log.touch, lambda line: append(log, line))
    if name == "sysfs":
        return Bench("driver: sysfs, root: .", lambda: write_tree(tmp_path, {"class/hwmon/hwmon0/temp1_input": 1}))
    assert name == "simulator", f"{name} has no bench"
    return Bench("driver: simulator, size: 3, history: 0", lambda: None)


def deliver(rig, bench):
    before = len(rig.readings)
    rig.up()
    bench.send(b"t=21.5")
    rig.until(lambda: len(rig.readings) > before)


def open_files():
    return len(list(Path("/proc/self/fd").iterdir()))


@pytest.mark.parametrize("name", DRIVERS)
def test_delivers_named_readings_in_the_present(rig, bench):
    bench.appear()
    began = time.time()
    deliver(rig.start(bench.source), bench)
    for when, sensor, value in rig.readings:
        latest = time.time() + ARRIVAL_STEP * len(rig.readings)  # a burst is stamped apart, and so ahead of the clock
        assert began - 1 <= when <= latest and sensor.startswith("s.") and type(value) is float
    assert json.loads(json.dumps(asdict(rig.health)))["error"] is None


@pytest.mark.parametrize("name", [name for name in DRIVERS if name != "simulator"])
def test_waits_for_an_absent_device_and_logs_loss_and_return_once(rig, bench, caplog):
    caplog.set_level("INFO", "iotcad")
    rig.start(bench.source).until(lambda: rig.health.restarts >= 2)
    assert rig.health.state == "down" and rig.health.error
    bench.appear()
    deliver(rig, bench)
    assert [line.split(",")[0] for line in caplog.messages] == ["s is down", "s is back"]


@pytest.mark.parametrize("name", DRIVERS)
def test_a_reload_leaves_it_running_and_a_stop_leaves_nothing_behind(rig, bench):
    bench.appear()
    threads, files = set(threading.enumerate()), open_files()
    deliver(rig.start(bench.source), bench)
    (thread,) = [each for each in set(threading.enumerate()) - threads if each.name == "source s"]
    rig.reload(f"{bench.source}, location: attic")
    deliver(rig, bench)
    assert thread.is_alive() and rig.health.restarts == 0
    rig.stop()
    wait_for(lambda: set(threading.enumerate()) <= threads and open_files() <= files)


@pytest.mark.parametrize("name", DRIVERS)
def test_an_unknown_key_is_refused_with_its_line(rig, bench):
    with pytest.raises(UsageError, match=r"line 4: sources\.s\.colour: unknown key"):
        rig.start(f"{bench.source}, colour: red")


@pytest.mark.parametrize("name", CARRY_BYTES)
def test_any_format_works_over_any_transport(rig, bench):
    bench.appear()
    rig.start(bench.source).up()
    for line in (b"\xfe\x91\x00", b'{"a": {"b": 1}}', b"c=2 d=3", b"e,room=x f=4i", b"g,h\n5,6"):
        bench.send(line)
    rig.got(f"{bench.prefix}.h", 6)
    expected = {"a.b": 1, "c": 2, "d": 3, "e.x.f": 4, "g": 5, "h": 6}
    assert {f"{bench.prefix}.{field}": value for field, value in expected.items()}.items() <= rig.latest().items()
    assert sum(rig.health.rejected.values()) == 1


def test_built_in_drivers_use_only_the_public_interface():
    files = list((Path(__file__).parents[2] / "drivers").rglob("*.py"))
    imported = {
        name
        for path in files
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in ([node.module] if isinstance(node, ast.ImportFrom) else [alias.name for alias in node.names])
    }
    assert {name for name in imported if name.split(".")[0] == "iotcad"} == {"iotcad.ingest.driver"}
