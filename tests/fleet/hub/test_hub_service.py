"""The hub as a service: alerts, reload, its unit, `serve` on its folder, and name clashes on the broker."""

import re
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from iotcad.config.alerts import AlertsConfig
from iotcad.config.hub import FleetBroker, HubConfig
from iotcad.fleet.hub import alerts, incidents, link
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.fleet.hub.schema import open_log
from iotcad.net import mqtt
from iotcad.service.alerts import route
from iotcad.store.records import outbox
from iotcad.store.writing import inbox
from tests.drivers.devices import Broker
from tests.fleet.hub.rig import HubProcess
from tests.service.alerts.receivers import Subscriber, Webhook
from tests.service.rig import COMMAND, iotcad, wait_for
from tests.web.conftest import Client

GRID, NOW = MomentGrid(1.0, 10), 100_000_000  # the present moment
UNIT = Path(__file__).parents[3] / "systemd" / "iotcad-hub.service"


@pytest.fixture
def broker(program, tmp_path):
    broker = Broker(program("mosquitto"), tmp_path).start()
    broker.address = {"host": "127.0.0.1", "port": broker.port}
    yield broker
    broker.stop()


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=NOW * GRID.length)
    monkeypatch.setattr(alerts, "time", SimpleNamespace(time=lambda: clock.now, monotonic=lambda: clock.now))
    return clock


def record(db, moment, name):
    with db:
        db.execute("insert or ignore into _moments (moment, abnormal) values (?, 3)", (moment,))
        db.executemany("replace into _counts values (?, ?, ?)", [(moment, "north", 3), (moment, "south", 0)])
        incidents.record(db, GRID, moment, name, 0.9, 2, 1)


def test_incidents_and_lasting_problems_are_announced_once_also_over_a_restart(broker, clock, tmp_path):
    config = HubConfig(period=1, alerts={"name": "h", "routes": {"r": {"mqtt": broker.address}}})
    with closing(open_log(tmp_path, GRID)) as db, closing(Subscriber(broker.port)) as subscriber:

        def announced(problems=(), seconds=0):
            clock.now, before = clock.now + seconds, len(subscriber.alerts())
            hub.turn(problems)
            count = len(outbox.load(db).get("r", outbox.RouteQueue()).waiting)
            wait_for(lambda: hub.turn(problems) or not outbox.load(db))
            wait_for(lambda: len(subscriber.alerts()) == before + count)
            return [(it["change"], it.get("class") or it["explanation"]) for it in subscriber.alerts()[before:]]

        record(db, NOW - 500, "before there were alerts")
        hub = alerts.HubAlerts(db, config)
        assert announced() == []
        record(db, NOW, "fire")
        record(db, NOW - 100, "flood")  # made up for after an outage
        assert announced() == [("opened", "fire"), ("ended", "flood")]
        assert subscriber.alerts()[0]["sensors"] == ["north"]
        hub.close()
        hub = alerts.HubAlerts(db, config)
        record(db, NOW + 1, "fire")
        assert announced(seconds=40) == []
        assert announced(seconds=20) == [("ended", "fire")]
        record(db, NOW + 6, "leak")
        assert announced() == [("opened", "leak")]
        record(db, NOW + 6, "normal")  # a late upload has changed the class
        assert announced() == [("ended", "leak")] and subscriber.alerts()[-1]["ending"] == "withdrawn"
        assert announced(["north is offline"]) == announced(seconds=100) == announced(["south is offline"]) == []
        assert announced(["south is offline"], alerts.PROBLEM_SECONDS) == [("problem", "south is offline.")]
        assert announced() == [("no problem", "The hub has no problem now.")]
        hub.close()


def test_a_reload_adds_a_route_a_bad_edit_changes_nothing_and_serve_shows_the_folder(broker, tmp_path):
    hub, config = HubProcess(tmp_path), {"broker": broker.address, "period": 1, "web": {"listen": "127.0.0.1:0"}}

    def reload(keys, logged):
        hub.config.write_text(yaml.safe_dump(config | keys))
        hub.process.send_signal(signal.SIGHUP)
        hub.wait_for(lambda: logged in hub.journal)

    with ExitStack() as stack:
        webhook = stack.enter_context(closing(Webhook()))
        (tmp_path / "url").write_text(webhook.url())
        stack.callback(hub.start(config).process.kill)
        reload({"window": 5}, "needs a restart with a new state folder")
        reload({"windw": 5}, "did you mean window?")
        hub.wait_for(lambda: "the running one stays in force" in Client(hub.url)("/").text)
        assert iotcad("hub", "--check", "--config", hub.config).returncode == 2
        routes = {"name": "works", "routes": {"r": {"url": {"file": "url"}}}}
        reload({"alerts": routes, "broker": broker.address | {"topic": "moved"}}, "the config is reloaded")
        assert iotcad("hub", "--check", "--config", hub.config).returncode == 0
        condition = '{"state":"watching","model":1,"sensors":2,"open":0,"warnings":[]}'
        health = f'{{"type":"health","time":{time.time()},"condition":{condition},"orders":null,"closed":null}}'
        hub.wait_for(lambda: broker.send(("moved/1/up/north", health)) or hub.query("select 1 from nodes"))
        with closing(open_log(hub.state, GRID)) as db:
            record(db, GRID.moment(time.time()) + 100, "burst pipe")
        assert hub.wait_for(webhook.titles) == ["[works] Event (burst pipe) at north"]
        assert Client(hub.url)("/incidents/1").headers["location"] == "/#incident-1"
        malformed = inbox.post(hub.state, "label", {})
        assert "malformed" in hub.wait_for(lambda: inbox.collect(malformed)).message
        assert hub.stop() == 0
        assert iotcad("alert-test", "--hub", "--config", hub.config).returncode == 0
        command = [*COMMAND, "serve", "--state", hub.state, "--config", hub.config]
        server = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        stack.callback(server.terminate)
        client = Client(re.findall(r"at (http\S+)", server.stdout.readline())[0])
        assert "burst pipe" in client("/").text and client("/healthz").status == 503


@pytest.mark.parametrize(
    ("name", "protocol", "advice"), [(None, "5", "broker.topic"), ("north", "3.1.1", "uplink.name")]
)
def test_two_with_one_name_both_say_so_once(broker, caplog, monkeypatch, name, protocol, advice):
    monkeypatch.setattr(link, "FIRST_RETRY", 0.05)
    with ExitStack() as stack:
        settings = FleetBroker(**broker.address, protocol=protocol)
        both = [stack.enter_context(closing(link.Link(settings, name, lambda *_: None))) for _ in range(2)]
        wait_for(lambda: all(advice in (it.clash.warning or "") for it in both))
    assert sum(advice in message for message in caplog.messages) == 2


def test_two_alert_routes_with_one_name_say_so(broker):
    config = AlertsConfig(name="twin", routes={"r": {"mqtt": broker.address}})
    both, seconds = [route.Route(config, "r", outbox.RouteQueue()) for _ in range(2)], iter(range(0, 10**9, 100))

    def warned():
        for it in both:
            it.collect(now := next(seconds))
            it.begin(now)
        return all("alerts.name" in (it.warning() or "") for it in both)

    wait_for(warned)
    route.close_routes(both)


def test_restarts_of_the_broker_are_no_name_clash_and_a_clash_ends(monkeypatch):
    clash = mqtt.NameClash("a clash")
    for accepted in (True, False) * 3 + (True, True):
        clash.lost(accepted)
        assert clash.warning is None
    clash.lost(True)
    assert clash.warning
    monkeypatch.setattr(mqtt, "CLASH_SECONDS", 0)
    assert clash.warning is None


def test_the_unit_passes_verify_and_is_hardened(program, tmp_path):
    unit = tmp_path / UNIT.name
    unit.write_text(UNIT.read_text().replace("/opt/iotcad/bin", str(Path(sys.executable).parent)))
    done = subprocess.run([program("systemd-analyze"), "verify", unit], capture_output=True, text=True)
    assert (done.returncode, UNIT.name in done.stderr) == (0, False), done.stderr
    subprocess.run([program("systemd-analyze"), "security", "--offline=true", "--threshold=20", UNIT], check=True)
