"""Who is told what, going by the outbox of a real log. Without a turn, nothing is sent."""

import sqlite3
import time
from dataclasses import replace

import pytest

from iotcad.config.alerts import AlertsConfig
from iotcad.config.hub import HubAlertsConfig
from iotcad.detect.records import Ending, Fault, Kind, Sensor
from iotcad.service.alerts import route
from iotcad.service.alerts.dispatch import Dispatcher
from iotcad.store.records import node, outbox, verdicts
from iotcad.store.records.outbox import RouteQueue
from iotcad.store.writing.writer import Writer
from tests.service.rig import wait_for
from tests.store.samples import T0, incident

NOWHERE = {"env": "NOT_SET"}  # so that every attempt fails at once
ROUTES = {"wake": {"url": NOWHERE, "kinds": "EA"}, "mend": {"url": NOWHERE, "kinds": "SDA"}, "all": {"url": NOWHERE}}


class Rig:
    def __init__(self, store):
        self.store = store
        self.restart()

    def restart(self, routes=ROUTES):
        self.store.commit()
        self.dispatcher = Dispatcher(self.store)
        self.dispatcher.configure(AlertsConfig(routes=routes), ["a", "b"])

    def happen(self, *incidents):
        self.store.add_incidents(incidents)
        for each in incidents:
            self.dispatcher(each)

    def waiting(self, name):
        self.store.commit()
        alerts = outbox.load(self.store.db).get(name, RouteQueue()).waiting.values()
        return [f"{alert.verdict['id']} {alert.change} {alert.verdict['kind']}" for alert in alerts]


@pytest.fixture
def rig(tmp_path):
    with Writer(tmp_path) as store:
        store.set_sensors([Sensor("a"), Sensor("b")])
        yield Rig(store)


def ended(it):
    return replace(it, ended_at=T0 + 400, ending=Ending.RECOVERED)


def test_a_refined_fault_and_a_growing_event_are_told_once_and_by_kind(rig):
    fault, event = incident(1), incident(2, kind=Kind.EA, fault=None)
    refined, grown = replace(fault, fault=Fault.OFFSET), replace(event, sensors=("a", "b"))
    rig.happen(fault, event, refined, grown, ended(refined), ended(grown))
    assert rig.waiting("mend") == ["1 opened SDA", "1 ended SDA"]
    assert rig.waiting("wake") == ["2 opened EA", "2 ended EA"]
    assert rig.waiting("all") == ["1 opened SDA", "2 opened EA", "1 ended SDA", "2 ended EA"]


@pytest.mark.parametrize("early", [Kind.SDA, Kind.UNDETERMINED])
def test_what_proves_an_event_reaches_the_event_routes_also_over_a_restart(rig, early):
    event = incident(kind=Kind.EA, fault=None, sensors=("a", "b"))
    rig.happen(incident(kind=early))
    rig.restart()
    rig.happen(event)
    rig.restart()
    rig.happen(event, ended(event))
    assert rig.waiting("wake") == ["1 opened EA", "1 ended EA"]
    assert rig.waiting("all") == [f"1 opened {early}", "1 changed EA", "1 ended EA"]
    assert rig.waiting("mend") == (rig.waiting("all") if early is Kind.SDA else [])


def test_an_alert_and_its_verdict_are_stored_together_or_not_at_all(rig):
    rig.store.commit()
    rig.happen(incident())

    def fail(db):
        raise sqlite3.OperationalError("disk I/O error")

    both = "select (select count(*) from verdicts), (select count(*) from _outbox)"
    rig.store.stage("trouble", fail)
    assert (rig.store.commit(), rig.store.db.execute(both).fetchone()) == (False, (0, 0))
    rig.store.stage("trouble", lambda db: None)
    wait_for(rig.store.commit)
    assert rig.store.db.execute(both).fetchone() == (1, 2)


def test_an_incident_accepted_while_no_daemon_ran_is_told_to_have_ended(rig):
    rig.happen(incident())
    rig.store.add_incidents([ended(incident())])
    rig.restart()
    rig.restart()
    assert (rig.waiting("mend"), rig.waiting("wake")) == (["1 opened SDA", "1 ended SDA"], [])


def test_a_mute_hides_only_what_concerns_no_other_sensor_and_runs_out(rig):
    told, brief = incident(1), incident(2)
    rig.happen(told)
    node.mute(rig.store.db, "a", time.time() + 3600)
    rig.dispatcher.turn()
    rig.happen(ended(told), brief, ended(brief), incident(3), incident(4, kind=Kind.EA, sensors=("a", "b")))
    assert rig.waiting("all") == ["1 opened SDA", "1 ended SDA", "4 opened EA"]
    node.mute(rig.store.db, "a", time.time() - 1)
    rig.dispatcher.turn()
    assert rig.waiting("all")[3:] == ["3 opened SDA"]


def test_a_route_that_leaves_takes_its_queue_along(rig, caplog):
    rig.happen(incident())
    rig.restart({"all": ROUTES["all"] | {"burst": 2}})
    assert (rig.waiting("mend"), rig.waiting("all")) == ([], ["1 opened SDA"])
    assert "the route mend has left the config" in caplog.text


def test_a_full_queue_drops_the_oldest_but_keeps_events(rig):
    rig.happen(incident(1, kind=Kind.EA), *map(incident, range(2, route.MAX_WAITING + 3)))
    waiting = rig.waiting("all")
    assert (len(waiting), waiting[:2]) == (route.MAX_WAITING, ["1 opened EA", "4 opened SDA"])
    assert "the alert route all has dropped 2 for lack of room" in rig.dispatcher.warnings()


def test_the_pause_doubles_up_to_its_bound_and_one_line_is_logged(caplog):
    failing, attempts = route.Route(AlertsConfig(routes=ROUTES), "all", RouteQueue()), []
    for now in range(500):
        failing.begin(now)
        if failing.sending is not None:
            attempts.append(now)
            wait_for(lambda: failing.collect(now) or failing.sending is None, pause=0.001)  # noqa: B023
    assert attempts == [0, 1, 3, 7, 15, 31, 63, 127, 247, 367, 487]
    assert caplog.text.count("fails: the environment has no NOT_SET") == 1


def test_a_waiting_alert_keeps_the_confidence(rig):
    rig.happen(incident(confidence=0.96))
    rig.store.commit()
    assert [alert.verdict["confidence"] for alert in outbox.load(rig.store.db)["mend"].waiting.values()] == [0.96]


def test_routes_choose_by_sensor_location_and_confidence(rig):
    filters = {
        "named": {"sensors": "A*"},
        "cellar": {"locations": ["cel*"]},
        "both": {"sensors": "a", "locations": "cellar"},
        "sure": {"min_confidence": 0.9},
    }
    config = AlertsConfig(routes={name: {"url": NOWHERE} | keys for name, keys in filters.items()})
    rig.dispatcher.configure(config, ["a", "b"], {"a": None, "b": "Cellar"})
    rig.happen(incident(1, confidence=0.6), incident(2, kind=Kind.EA, sensors=("a", "b")))
    rig.happen(incident(3, sensors=("b",), confidence=0.5), incident(1, confidence=0.9))
    assert rig.waiting("named") == ["1 opened SDA", "2 opened EA"]
    assert rig.waiting("cellar") == ["2 opened EA", "3 opened SDA"]
    assert rig.waiting("sure") == ["2 opened EA", "1 opened SDA"]
    assert rig.waiting("both") == []
    assert [warning.partition(";")[0] for warning in rig.dispatcher.warnings()] == [
        "the alert route both matches no sensor"
    ]


def test_a_route_hears_the_end_of_a_verdict_that_was_deleted(rig):
    rig.happen(incident(1))
    rig.store.commit()
    verdicts.delete(rig.store.db, 1)
    rig.dispatcher.read_incidents(T0 + 500)
    assert rig.waiting("mend") == ["1 opened SDA", "1 ended SDA"]


@pytest.mark.parametrize(
    ("section", "keys", "cause"),
    [
        (AlertsConfig, {"sensors": []}, "sensors is empty"),
        (AlertsConfig, {"min_confidence": 90}, "less than or equal to 1"),
        (HubAlertsConfig, {"locations": "cellar"}, "only a node's routes"),
    ],
)
def test_a_filter_that_cannot_work_is_refused(section, keys, cause):
    with pytest.raises(ValueError, match=cause):
        section(routes={"crew": {"url": NOWHERE} | keys})
