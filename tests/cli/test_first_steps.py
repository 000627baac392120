"""--version, the reference, demo, init, and what `service install` hands to the installer."""

import json
import os
import re
import subprocess
import sys
import threading
from contextlib import contextmanager
from importlib.metadata import version
from types import SimpleNamespace
from urllib.request import ProxyHandler, build_opener

import pytest

from iotcad.cli import bundle, main, starter
from iotcad.service.daemon.live import load_for_daemon
from scripts import cli_reference
from tests.drivers import zigbee
from tests.drivers.devices import Board, Broker


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(starter, "comports", list)

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ending:
            main([*map(str, arguments)])
        printed = capsys.readouterr()
        assert ending.value.code == status, printed
        return printed.out + printed.err

    return run


@pytest.fixture
def broker(tmp_path, program, monkeypatch):
    monkeypatch.setattr(starter, "ANNOUNCEMENT_SECONDS", 60)
    broker = Broker(program("mosquitto"), tmp_path)
    yield broker
    broker.stop()


@contextmanager
def repeating(send):
    def repeat():
        while not done.wait(0.05):
            send()

    done, thread = threading.Event(), threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_version(run):
    assert run("--version") == f"iotcad {version('iotcad')}\n"


def test_the_reference_is_that_of_the_code():
    assert cli_reference.PAGE.read_text(encoding="utf-8") == cli_reference.text(), "python -m scripts.cli_reference"


def test_the_demo_shows_a_fault_and_an_event_and_leaves_nothing(tmp_path):
    command, environment = [sys.executable, "-m", "iotcad", "demo"], os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, cwd=tmp_path, env=environment, stdout=subprocess.PIPE, text=True) as demo:
        try:
            url = next(found[0] for line in demo.stdout if (found := re.search(r"http://\S+", line)))
            get = build_opener(ProxyHandler({})).open
            verdicts = json.load(get(f"{url}/api/v1/verdicts"))
            page = get(f"{url}/sensor?name=room101.temperature").read().decode()
        finally:
            demo.terminate()
    assert ("SDA", ["room102.temperature"]) in [(it["kind"], it["sensors"]) for it in verdicts]
    assert any(it["kind"] == "EA" and it["started_at"].startswith("2026-03-04T09") for it in verdicts)
    assert "Simulated building" in page and "A lasting error of" in page and 'class="band" d="M' in page
    assert (demo.returncode, list(tmp_path.glob("iotcad*"))) == (0, [])


def test_with_nothing_found_the_config_has_the_simulator_and_is_never_overwritten(run, tmp_path, monkeypatch):
    port = SimpleNamespace(device="/dev/ttyTEST0", description="Uno\nperiod: 9", vid=1)
    monkeypatch.setattr(starter, "comports", lambda: [port])
    assert "simulated building" in run("init", "a/b", "--broker", "none")
    path = tmp_path / "a/b/config.yaml"
    assert [source.driver for source in load_for_daemon(path).sources.values()] == ["simulator"]
    path.write_text(edited := path.read_text().replace("# board:", "board:"))
    assert load_for_daemon(path).sources["board"].model_extra["port"] == port.device
    assert "is there already" in run("init", "a/b", "--broker", "none", status=1) and path.read_text() == edited
    assert "--broker" in run("init", "c", "--broker", "mqtt://x", status=2)


def test_announced_sensors_become_one_line(run, tmp_path, broker, probe_until):
    probe_until(lambda source: len(source.intake.sensors()) >= len(zigbee.MEASUREMENTS))
    broker.start().send(*zigbee.announcements(), retain=True)
    assert f"{len(zigbee.MEASUREMENTS)} sensors" in run(
        "init", ".", "--broker", f"127.0.0.1:{broker.port}", "--for", "1m"
    )
    config = load_for_daemon(tmp_path / "config.yaml")
    assert config.period == starter.SLOW_PERIOD and config.sources["home"].model_extra["home_assistant"]


def test_plain_topics_and_a_serial_port_give_sources_and_a_period(run, tmp_path, broker, probe_until):
    probe_until(lambda source: getattr(source.driver, "home_assistant", False) or source.health().readings >= 20)
    board = Board(tmp_path / "my board").plug()
    os.set_blocking(board.master, False)
    broker.start()
    with repeating(lambda: (board.send(b"t=1 h=2\n"), broker.send(("shed/t", "1")))):
        run("init", ".", "--broker", f"127.0.0.1:{broker.port}", "--serial", board.link, "--for", "1m")
    board.unplug()
    config = load_for_daemon(tmp_path / "config.yaml")
    assert config.period < starter.SLOW_PERIOD and config.sources["home"].model_extra["topics"] == ["shed/#"]
    assert config.sources["board"].model_extra["port"] == str(board.link)


def test_a_broker_that_wants_a_login_is_offered_with_one(run, tmp_path, broker, probe_until):
    probe_until(lambda source: source.health().error)
    broker.start("allow_anonymous false")
    assert "wants a login" in run("init", ".", "--broker", f"127.0.0.1:{broker.port}")
    assert "MQTT_PASSWORD" in (tmp_path / "config.yaml").read_text()


def test_the_service_needs_root(run, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    for action in ("install", "remove"):
        assert f"-m iotcad service {action}" in run("service", action, status=1)


def test_the_installer_gets_a_wheel_that_runs_without_the_checkout(tmp_path):
    installer = bundle.write(tmp_path, b"period: 1s")
    assert {"iotcad.service", "iotcad.sysusers"} <= {path.name for path in installer.parent.iterdir()}
    assert f"numpy=={version('numpy')}\n" in (tmp_path / "constraints.txt").read_text()
    flags = "--no-index", "--no-deps", "--no-compile", "--target", tmp_path / "site"
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, *tmp_path.glob("*.whl")], check=True)
    code = (
        "from iotcad.cli.commands.demo import SAMPLE; from iotcad.ingest.plugins import find; import inspect;"
        "print(SAMPLE.resolve(strict=True), inspect.getfile(find('mqtt')))"
    )
    paths = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path / "site", text=True).split()
    assert len(paths) == 2 and all(path.startswith(str(tmp_path)) for path in paths)
    assert (tmp_path / "site/bin/iotcad").exists()
