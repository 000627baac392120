import subprocess

import pytest

from iotcad.errors import UsageError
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
