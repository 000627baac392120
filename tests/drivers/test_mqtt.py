import ssl
import subprocess

import pytest

from iotcad.detect.records import Kind
from iotcad.errors import UsageError
from iotcad.service.alerts.snapshot import SensorSummary
from iotcad.service.alerts.topics import Topics
from tests.ingest.rig import wait_for


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_zigbee2mqtt_tasmota_and_esphome(rig, broker, protocol):
    rig.start(f"{broker.start().source}, protocol: {protocol}, topics: [zigbee2mqtt/+, tele/+/SENSOR, 'den/#']").up()
    broker.send(
        ("zigbee2mqtt/hall", '{"temperature": 21.4, "contact": false, "update": {"state": "idle"}}'),
        ("zigbee2mqtt/bridge/info", '{"version": 2}'),
        (
            "tele/tank/SENSOR",
            '{"Time": "1970-01-01T00:00:09", "DS18B20": {"Id": "0316", "Temperature": 54.5}, "p": nan}',
        ),
        ("den/status", "online"),
        ("den/sensor/lux/state", "310"),
    )
    rig.got("s.den/sensor/lux/state", 310)
    assert rig.latest() == {
        "s.zigbee2mqtt/hall.temperature": 21.4,
        "s.zigbee2mqtt/hall.contact": 0,
        "s.tele/tank/SENSOR.DS18B20.Temperature": 54.5,
        "s.den/sensor/lux/state": 310,
    }


def test_a_retained_value_is_no_reading_over_three_restarts(rig, broker):
    broker.start().send(("t", "21.4"), retain=True)
    rig.start(f"{broker.source}, topics: t")
    for _ in range(3):
        rig.restart().until(lambda: rig.health.rejected.get("a retained message"))
        assert rig.health.last_reading is None
    assert not rig.readings
    broker.send(("t", "22"), retain=True)
    rig.got("s.t", 22)


def test_missing_is_never_zero_and_switches_are_one_and_zero(rig, broker, caplog):
    rig.start(f"{broker.start().source}, topics: t, sensors: {{t: }}").up()
    broker.send(*[("t", word) for word in ["unknown", "unavailable", "", "ON", "true", "OFF", "oops"] * 10 + ["7"]])
    rig.got("t", 7)
    assert rig.values("t") == [1, 1, 0] * 10 + [7]
    assert rig.health.rejected == {"no value": 30, "not a number": 10}
    assert len(caplog.messages) == 1


def test_readings_resume_after_the_broker_restarts(rig, broker):
    rig.start(f"{broker.start().source}, topics: t").up()
    broker.stop()
    rig.down()
    broker.start()
    rig.up()
    broker.send(("t", "2"))
    rig.got("s.t", 2)


def test_a_message_is_acknowledged_only_after_its_commit(rig, broker):
    rig.start(f"{broker.start().source}, topics: t").up()
    broker.send(("t", "1"))
    rig.got("s.t", 1)
    broker.send(("t", "2"))
    wait_for(lambda: rig.health.readings == 2)
    rig.crash()
    broker.send(("t", "3"))
    rig.restart().got("s.t", 3)
    assert rig.values("s.t") == [1, 2, 3]


def test_waiting_for_the_commit_does_not_throttle_the_broker(rig, broker):
    rig.start(f"{broker.start().source}, topics: t").up()
    broker.send(*[("t", str(value)) for value in range(300)])
    wait_for(lambda: rig.health.readings == 300)


def test_a_topic_that_left_the_config_leaves_the_session(rig, broker):
    rig.start(f"{broker.start().source}, topics: [a, b]").up()
    rig.reload(f"{broker.source}, topics: b")
    rig.up()
    broker.send(("a", "1"), ("b", "2"))
    rig.got("s.b", 2)
    assert rig.latest() == {"s.b": 2}


def test_tls_and_a_password_that_is_never_logged(rig, broker, program, tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG")
    key, cert, users = (tmp_path / name for name in ("key.pem", "cert.pem", "users"))
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", cert]
    kind = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:prime256v1", "-nodes"]
    subprocess.run([program("openssl"), "req", "-x509", *kind, *subject], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", users, "ann", "right horse"], check=True)
    broker.start(f"certfile {cert}\nkeyfile {key}\npassword_file {users}")
    source = f"{broker.source}, topics: t, username: ann, password: {{env: BROKER}}"

    monkeypatch.setenv("BROKER", "wrong horse")
    assert "certificate verify failed" in rig.start(f"{source}, tls: yes").down()
    assert "refused the connection: Not authorized" in rig.start(f"{source}, ca_file: cert.pem").down()
    monkeypatch.setenv("BROKER", "right horse")
    rig.up()
    broker.send(("t", "1"), auth={"username": "ann", "password": "right horse"}, tls={"ca_certs": str(cert)})
    rig.got("s.t", 1)
    assert "horse" not in caplog.text + str(rig.cursors)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ("topics: 'a/#/b'", "# the whole last one"),
        ("topics: a, username: u, password: hunter2", "a secret stays out of the config"),
        ("topics: a, username: u, password: {env: NOT_SET_ANYWHERE}", "password: the environment has no NOT_SET"),
    ],
)
def test_wrong_keys(rig, broker, keys, problem):
    with pytest.raises(UsageError, match=problem) as error:
        rig.start(f"{broker.source}, {keys}")
    assert "hunter2" not in str(error.value)


def test_a_source_on_every_topic_leaves_out_iotcads_own(rig, broker):
    own = "alerts: {routes: {home: {mqtt: {topic: plant/watch}}}}\nuplink: {topic: fleet}"
    rig.start(f"{broker.start().source}, topics: '#'", own).up()
    nodes = [Topics(base, "n", "homeassistant", None, tuple(Kind)) for base in ("plant/watch", "iotcad/other")]
    topics = [
        topic for node in nodes for topic in (node.alerts, *node.without_incidents(["s.t", "温度"], SensorSummary()))
    ]
    topics += [nodes[0].status, "fleet/v1/up/n", "iotcad-hub/v1/down/n"]
    broker.send(*[(topic, '{"score": 3}') for topic in topics], ("iotcad/shed/state/t", "1"), ("plant/watch/t", "2"))
    rig.got("s.plant/watch/t", 2)
    assert rig.latest() == {"s.iotcad/shed/state/t": 1, "s.plant/watch/t": 2} and not rig.health.rejected


def test_a_restart_loses_only_what_is_past_the_brokers_queue_limit(rig, broker):
    broker.start("allow_anonymous true\nmax_queued_messages 5")
    rig.start(f"{broker.source}, topics: t").up()
    rig.stop()
    broker.send(*[("t", str(value)) for value in range(20)])
    rig.restart().up()
    broker.send(("t", "99"))
    rig.got("s.t", 99)
    assert rig.values("s.t") == [0, 1, 2, 3, 4, 99]


def test_a_home_made_authority_is_trusted_under_the_strict_checks_of_python_3_13(
    rig, broker, program, tmp_path, monkeypatch
):
    def openssl(line):
        subprocess.run([program("openssl"), *line.split()], cwd=tmp_path, check=True, capture_output=True)

    def strict(*arguments, usual=ssl.create_default_context, **options):
        context = usual(*arguments, **options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    key = "-newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes"
    (tmp_path / "names").write_text("subjectAltName=IP:127.0.0.1")
    for name in ("ca", "stranger"):
        openssl(f"req -x509 {key} -subj /CN={name} -keyout {name}.key -out {name}.pem")
    openssl(f"req {key} -subj /CN=broker -keyout broker.key -out broker.csr")
    openssl("x509 -req -in broker.csr -CA ca.pem -CAkey ca.key -CAcreateserial -extfile names -out broker.pem")
    broker.start(f"allow_anonymous true\ncertfile {tmp_path}/broker.pem\nkeyfile {tmp_path}/broker.key")
    monkeypatch.setattr(ssl, "create_default_context", strict)
    rig.start(f"{broker.source}, topics: t, ca_file: ca.pem").up()
    assert "certificate verify failed" in rig.start(f"{broker.source}, topics: t, ca_file: stranger.pem").down()


def test_a_reload_takes_up_a_changed_password(rig, broker, program, tmp_path):
    subprocess.run([program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "ann", "first"], check=True)
    broker.start(f"password_file {tmp_path}/users")
    source = f"{broker.source}, topics: t, username: ann, password: {{file: p}}"
    (tmp_path / "p").write_text("first")
    since = rig.start(source).up().health.since
    rig.reload(source)
    assert rig.health.since == since
    (tmp_path / "p").write_text("second")
    rig.reload(source)
    assert "Not authorized" in rig.down()
