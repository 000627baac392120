import json
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from iotcad.cli import main
from iotcad.config import load
from iotcad.detect.records import Sensor
from iotcad.errors import UsageError
from iotcad.store.writing.writer import Writer
from tests.service.alerts.receivers import PASSWORD
from tests.service.rig import wait_for


@pytest.fixture
def run(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([*map(str, arguments)])
        return ending.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def config(tmp_path):
    def write(**routes):
        (tmp_path / "config.yaml").write_text(yaml.safe_dump({"alerts": {"name": "plant", "routes": routes}}))
        return tmp_path / "config.yaml"

    return write


def test_alert_test_reaches_every_receiver_and_leaves_nothing(run, config, secret, webhook, mail, broker, subscriber):
    path = config(hook={"url": secret(webhook.url())}, mail={"url": secret(mail.url)}, home={"mqtt": broker.route})
    status, said = run("alert-test", "--config", path)
    assert (status, said.count("delivered")) == (0, 3)
    assert webhook.titles() == [it["Subject"] for it in mail.mails] == ["[plant] Test"]
    wait_for(subscriber.alerts)
    assert subscriber.heard == [("iotcad/plant/alerts", '{"change": "test", "node": "plant"}')]
    assert run("alert-test", "hok", "--config", path) == (2, f"error: {path} has no route 'hok'; did you mean hook?\n")


def test_alert_test_says_what_is_wrong_and_shows_no_secret(run, config, secret, webhook):
    webhook.status = 401
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        routes = {
            "status 401": {"url": secret(webhook.url())},
            "refused the connection": {"url": secret(f"json://127.0.0.1:{closed.getsockname()[1]}/{PASSWORD}")},
            "did not answer within 1 s": {"url": secret(webhook.url("hang")), "timeout": 1},
            "more than one URL": {"url": secret(f"{webhook.url()}, {webhook.url()}")},
            "has no NOT_SET": {"url": {"env": "NOT_SET"}},
            "Connection refused": {"mqtt": {"host": "127.0.0.1", "port": closed.getsockname()[1]}},
            "broker did not answer": {"mqtt": {"host": "127.0.0.1", "port": silent.getsockname()[1]}, "timeout": 1},
        }
        status, said = run("alert-test", "--json", "--config", config(**routes))
    assert (status, PASSWORD in said, len(json.loads(said))) == (1, False, len(routes))
    assert [it for it in json.loads(said) if it["delivered"] or it["route"] not in it["problem"]] == []


def test_a_broker_with_a_login_and_rights(run, config, secret, broker, program, tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", tmp_path / "users", "node", PASSWORD], check=True)
    (tmp_path / "rights").write_text("user node\ntopic allowed/#\n")
    broker.start(f"password_file {tmp_path}/users\nacl_file {tmp_path}/rights")
    login = broker.route | {"username": "node", "password": secret(PASSWORD)}
    path = config(
        a={"mqtt": login | {"topic": "allowed/a"}},
        b={"mqtt": login | {"topic": "allowed/b", "protocol": "3.1.1"}},
        c={"mqtt": login | {"topic": "allowed/c", "password": secret("wrong")}},
        d={"mqtt": login},
    )
    problems = [it["problem"] for it in json.loads(run("alert-test", "--json", "--config", path)[1])]
    assert [problem and problem.partition(": ")[2] for problem in problems] == [
        None,
        None,
        "the broker refused the connection: Not authorized",
        "the broker refused iotcad/plant/alerts: Not authorized",
    ]


def test_a_broker_with_tls(run, config, broker, program, tmp_path):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = (
        "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=b -addext subjectAltName=IP:127.0.0.1"
    )
    subprocess.run([program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True)
    broker.start(f"allow_anonymous true\ncertfile {certificate}\nkeyfile {key}")
    path = config(
        known={"mqtt": broker.route | {"topic": "a", "ca_file": certificate.name}},
        unknown={"mqtt": broker.route | {"topic": "b", "tls": True}},
    )
    known, unknown = json.loads(run("alert-test", "--json", "--config", path)[1])
    assert (known["delivered"], "certificate verify failed" in unknown["problem"]) == (True, True)


def test_check_reads_each_url_and_sends_nothing(run, config, secret, webhook):
    plain = webhook.url().replace("json", "http")
    status, said = run("check", config(good={"url": secret(webhook.url())}, plain={"url": secret(plain)}))
    assert (status, PASSWORD in said, webhook.attempts) == (2, False, [])
    assert re.search(r"line \d+: alerts.routes.plain.url: .* a plain webhook starts with json://", said)


@pytest.mark.parametrize(
    ("routes", "problem"),
    [
        (f"a: {{url: 'json://{PASSWORD}'}}", "a secret stays out of the config"),
        (f"a: 'json://{PASSWORD}'", "a secret stays out of the config"),
        ("a: {kinds: EA}", "either a url"),
        ("a: {url: {env: A}, kinds: [fire]}", "expected EA, SDA or UNDETERMINED"),
        ("a: {url: {env: A}, kinds: []}", "kinds is empty"),
        ("a: {url: {env: A}, kind: EA}", "did you mean kinds?"),
        ("a: {mqtt: {topic: a/+}}", "no + or #"),
        ("a: {mqtt: {host: 'broker:1883'}}", "with no port"),
        (f"a: {{mqtt: 'mqtt://node:{PASSWORD}@broker'}}", "{host: localhost}"),
        ("a: {mqtt: {password: {env: A}}}", "needs a username"),
        ("a: {mqtt: {}, burst: 3}", "do not apply"),
        ("a: {mqtt: {}}, b: {mqtt: {port: 1883}}", "a topic of its own"),
    ],
)
def test_a_wrong_route_is_refused_without_quoting_a_secret(tmp_path, routes, problem):
    (tmp_path / "config.yaml").write_text(f"alerts:\n  routes: {{{routes}}}\n")
    with pytest.raises(UsageError, match=rf"line \d: alerts.*{re.escape(problem)}") as refusal:
        load(tmp_path / "config.yaml")
    assert PASSWORD not in str(refusal.value)


def test_the_examples_in_the_manual_are_valid(tmp_path):
    manual = (Path(__file__).parents[3] / "docs/alerts.md").read_text()
    example, *others = re.findall(r"```yaml\n(.*?)```", manual, re.DOTALL)
    for other in others:
        (tmp_path / "config.yaml").write_text(other)
        assert load(tmp_path / "config.yaml").alerts.routes
    (tmp_path / "config.yaml").write_text(example)
    assert load(tmp_path / "config.yaml").alerts.routes["maintenance"].kinds == ("SDA", "UNDETERMINED")


def test_mute_with_no_daemon(run, tmp_path):
    with Writer(tmp_path) as store:
        store.set_sensors([Sensor(name) for name in ("boiler.flow", "boiler.back", "[red]t?", "rt1")])

    def mute(*arguments):
        return run("mute", *arguments, "--state", tmp_path)

    assert mute("boiler.flow", "boiler.flwo") == (
        1,
        "error: there is no sensor 'boiler.flwo'; did you mean 'boiler.flow'?\n",
    )
    for wrong in (["--for", "2h"], ["rt1", "--for", "soon"], ["rt1", "--for", "2y"], ["rt1", "--for", "1h", "--off"]):
        assert mute(*wrong)[0] == 2
    assert mute() == (0, "No sensor is muted.\n")
    assert re.search(r"\[red]t\? .* 30 d", mute("[red]*", "--for", "30d 1h")[1])
    mute("BOILER.*")
    mute("boiler.back", "--off")
    assert [it["sensor"] for it in json.loads(mute("--json")[1])] == ["boiler.flow", "[red]t?"]


def test_the_daemon_never_imports_apprise():
    code = (
        "import sys, iotcad.service.daemon.live, iotcad.service.alerts.by_apprise; sys.exit('apprise' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
