"""Setting a fleet up: the commands, the manual's examples, TLS and logins."""

import queue
import re
import signal
import subprocess
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from iotcad.cli import main
from iotcad.config import load
from iotcad.config.hub import FleetBroker, HubConfig
from iotcad.fleet.hub import wire
from iotcad.fleet.hub.link import Link, LinkState
from iotcad.fleet.hub.moments import MomentGrid
from iotcad.fleet.hub.schema import VIEWS, open_log
from iotcad.service.daemon import journal, signals
from tests.config.test_docs import DOCS, blocks, documented
from tests.drivers.devices import Broker
from tests.fleet.hub.rig import HubProcess
from tests.service.rig import PATIENCE, Board, Daemon, is_alive, wait_for


@pytest.fixture
def broker(program, tmp_path):
    broker = Broker(program("mosquitto"), tmp_path)
    yield broker
    broker.stop()


@pytest.fixture
def certificate(program, tmp_path):
    key, cert = tmp_path / "key.pem", tmp_path / "ca.pem"
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    kind = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    subprocess.run([program("openssl"), "req", "-x509", *kind, *subject], check=True, capture_output=True)
    return cert


def test_a_lone_node_loads_nothing_of_the_fleet(tmp_path):
    with closing(Board()) as board, closing(Daemon(tmp_path)) as daemon:
        daemon.environment = {"PYTHONPROFILEIMPORTTIME": "1"}
        assert daemon.start(board.config()).url
        assert "iotcad.service.daemon.live" in daemon.journal and "iotcad.fleet" not in daemon.journal


def test_the_demo_brings_up_a_fleet_and_leaves_nothing(tmp_path, program):
    program("mosquitto")
    hub = HubProcess(tmp_path)
    try:
        hub.run("--demo").rows("select count(*) from nodes where sensors = 3 having total(online) = 3")
        pid = hub.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    finally:
        assert hub.stop(signal.SIGINT) == 0
    assert len(children) >= 4 and not any(map(is_alive, children))
    assert not Path(re.findall(r"files are in (\S+)", hub.journal)[0]).exists()


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ("windw: 5", "line 1: windw: unknown key; did you mean window?"),
        ("window: 1", "window: must be greater than or equal to 2"),
        ("broker: {username: a, password: {env: NOT_SET_ANYWHERE}}", "broker: the environment has no NOT_SET"),
        ("broker: {ca_file: hub.yaml}", "hub.yaml for TLS"),
        ("labelled_file: absent.csv", "absent.csv: No such file"),
    ],
)
def test_a_bad_config_is_refused_before_anything_is_made(tmp_path, capsys, monkeypatch, keys, problem):
    monkeypatch.setattr(journal, "start", lambda: None)  # both would change this process for good
    monkeypatch.setattr(signals, "Signals", lambda: None)
    (tmp_path / "hub.yaml").write_text(keys)
    with pytest.raises(SystemExit, match="2"):
        main(["hub", "--config", str(tmp_path / "hub.yaml"), "--state", str(tmp_path / "hub")])
    assert problem in capsys.readouterr().err and not (tmp_path / "hub").exists()


def test_the_manual_has_every_key_and_view_and_its_examples_load(tmp_path, certificate, monkeypatch):
    assert documented("hub.md", "The hub's keys") == set(HubConfig.model_fields)
    with closing(open_log(tmp_path, MomentGrid(1, 2))) as db:
        for view in VIEWS:
            columns = ", ".join(f"`{it[0]}`" for it in db.execute(f"select * from {view}").description)
            assert re.search(rf"^\| `{view}` \|.*\| {columns} \|$", (DOCS / "hub.md").read_text(), re.M), view
    monkeypatch.setenv("MQTT_PASSWORD", "a secret")
    for example, loader in zip(blocks("hub.md", "yaml"), (load, HubConfig.load), strict=True):
        (tmp_path / "it.yaml").write_text(example)
        config = loader(tmp_path / "it.yaml")
        assert (config.uplink if loader is load else config.broker).address == ("broker.example.org", 8883)


def test_tls_logins_and_the_manuals_access_rules(broker, certificate, program, tmp_path, monkeypatch):
    users, rules = tmp_path / "users", tmp_path / "rules"
    users.touch()
    for user in ("hub", "north", "south"):
        subprocess.run([program("mosquitto_passwd"), "-b", users, user, "right horse"], check=True)
    rules.write_text(*blocks("hub.md", "acl"))
    broker.start(f"certfile {certificate}\nkeyfile {tmp_path}/key.pem\npassword_file {users}\nacl_file {rules}")
    monkeypatch.setenv("RIGHT", "right horse")
    monkeypatch.setenv("WRONG", "wrong horse")

    def connect(user, name, password="RIGHT", ca_file=certificate):
        login = {"username": user, "password": {"env": password}, "tls": True, "ca_file": ca_file}
        heard = queue.SimpleQueue()
        link = Link(FleetBroker(host="127.0.0.1", port=broker.port, **login), name, lambda *it: heard.put(it))
        stack.callback(link.close)
        return link, lambda: heard.get(timeout=PATIENCE)

    with ExitStack() as stack:
        for keys, problem in (
            ({"password": "WRONG"}, "Not authorized"),
            ({"ca_file": None}, "certificate verify failed"),
        ):
            link, hear = connect("south", "south", **keys)
            assert hear() == ("", LinkState.LOST) and problem in link.problem and "horse" not in link.problem
        (hub, at_hub), (north, at_north) = connect("hub", None), connect("north", "north")
        assert at_hub() == at_north() == ("", LinkState.CONNECTED)
        north.send("south", wire.Counts(first=1, counts=[9]))  # under a name that is not its login
        north.send("north", wire.Counts(first=1, counts=[0]))
        assert at_hub() == ("north", wire.Counts(first=1, counts=[0]))
        hub.send(wire.EVERYONE, wire.HealthRequest())
        hub.send("north", wire.Upload(moments=[1]))
        assert [at_north()[1], at_north()[1]] == [wire.HealthRequest(), wire.Upload(moments=[1])]


def test_bad_messages_are_logged_once_and_the_next_is_heard(broker, caplog):
    heard = []
    with closing(Link(FleetBroker(host="127.0.0.1", port=broker.start().port), None, lambda *it: heard.append(it))):
        wait_for(lambda: heard)
        bad = ['{"type":"readings","moment":1,"rows":{"x":[NaN]}}', b"\xff", "", "[-1,0]", "[]"]
        newer, good = ("iotcad-hub/2/up/b", "{}"), ("iotcad-hub/1/up/a", '{"type":"gone"}')
        broker.send(*(("iotcad-hub/1/up/a", it) for it in bad), newer, good)
        wait_for(lambda: len(heard) > 1)
    assert heard[1:] == [("a", wire.Offline())]
    assert len(caplog.messages) == 2 and "finite number" in caplog.text and "its format is 2" in caplog.text
