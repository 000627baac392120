"""What Home Assistant is shown of each sensor, through a real broker."""

import json
import time
from dataclasses import replace

import pytest

from iotcad.config.alerts import AlertsConfig
from iotcad.config.own_topics import own_topics
from iotcad.detect.records import Coverage, Estimate, Fault, Sensor, Step
from iotcad.service.alerts import dispatch, snapshot
from iotcad.service.alerts.dispatch import Dispatcher
from iotcad.service.alerts.topics import Topics
from iotcad.store.records import node
from iotcad.store.writing.writer import Writer
from tests.service.rig import wait_for
from tests.store.samples import incident, layout, ramp

NAMES = ["a", "b", "lone", "never"]


def test_from_learning_through_a_fault_with_its_estimate(broker, subscriber, tmp_path, monkeypatch):
    monkeypatch.setattr(dispatch, "SUMMARY_EVERY", 0)
    monkeypatch.setattr(dispatch, "SUMMARY_SHARE", 1)
    config, now = AlertsConfig(name="n", routes={"home": {"mqtt": broker.route}}), time.time()

    def shows(**wanted):
        def shown():
            store.commit()
            dispatcher.turn()
            entities = subscriber.entities() | subscriber.entities("sensor")
            return {name.replace(" ", "_"): state for name, state in entities.items()}

        wait_for(lambda: wanted.items() <= shown().items(), wanted)

    def happen(*incidents, **values):
        store.add_step(
            Step(incidents, [Estimate(time.time(), name, it, it - 1, it + 1) for name, it in values.items()])
        )
        for each in incidents:
            dispatcher(each)

    with Writer(tmp_path / "state") as store:
        store.set_sensors([Sensor(name, "°C") for name in NAMES])
        store.add_readings(ramp(NAMES[:3], 3, start=now - 20))
        store.set_status(node.NodeStatus(now, now, 600.0))
        dispatcher = Dispatcher(store)
        dispatcher.configure(config, NAMES)
        shows(a="unknown", a_state="learning", never_state="silent", Event="unknown", a_estimate="unknown")

        store.set_layout(layout("ab", ["lone"]), 1)
        store.set_coverage([Coverage("a", ("b",), 0.9, 1), Coverage("lone", (), 0, None)])
        store.set_status(node.NodeStatus(now, now, 600.0, 1))
        shows(a="OFF", a_state="judged by peers", lone_state="judged alone", never="unknown", Event="OFF")

        fault = incident(sensors=("a",))
        happen(fault, incident(2, sensors=("lone",)), a=21.5, lone=7)
        shows(a="ON", a_state="faulty", a_estimate="21.5", lone="ON", lone_estimate="unknown")
        happen(a=21.75)
        shows(a_estimate="21.75")
        (sent,) = (json.loads(it) for topic, it in subscriber.latest().items() if "/estimate/a_" in topic)
        assert (sent["low"], sent["high"]) == (20.75, 22.75)
        known = snapshot.summary(store.db, store.folder, [fault])
        assert snapshot.estimates(store.db, known, time.time()) and not snapshot.estimates(store.db, known, now + 7200)

        peer_lost = incident(3, sensors=("b",), fault=Fault.DROPOUT)
        happen(peer_lost)
        shows(b_state="silent", a_estimate="unknown")
        happen(replace(peer_lost, ended_at=now))
        shows(a_estimate="21.75")
        happen(replace(fault, ended_at=now))
        shows(a="OFF", a_estimate="unknown")

        assert all(own_topics(config, None).fullmatch(topic) for topic, _ in subscriber.heard)
        dispatcher.configure(config, NAMES[1:])
        wait_for(lambda: dispatcher.turn() or not [it for it in subscriber.latest().values() if '"name": "a' in it])
        dispatcher.stop()


@pytest.mark.parametrize(
    ("unit", "spelled", "device_class"),
    [
        ("°C", "°C", "temperature"),
        ("degF", "°F", "temperature"),
        ("mbar", "mbar", "atmospheric_pressure"),
        ("%", "%", None),
    ],
)
def test_an_estimate_has_the_class_by_which_home_assistant_converts_it(unit, spelled, device_class):
    topics = Topics("iotcad/n", "n", "ha", None, ()).without_incidents(["a"], snapshot.SensorSummary(units={"a": unit}))
    [config] = [json.loads(payload) for topic, payload in topics.items() if topic.endswith("_estimate/config")]
    assert (config["unit_of_measurement"], config.get("device_class")) == (spelled, device_class)
