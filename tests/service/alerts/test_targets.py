"""One URL with several targets, of which one fails."""

import pytest

from iotcad.config.alerts import AlertsConfig
from iotcad.service.alerts.route import Route
from iotcad.store.records.outbox import Alert, Change, RouteQueue
from iotcad.store.records.verdicts import Verdict
from tests.service.rig import wait_for
from tests.store.samples import incident


def alert(number, verdict, change=Change.OPENED):
    return Alert(number, change, Verdict(incident(verdict, sensors=(f"s{verdict}",))).public())


def attempt(route, now):
    route.begin(now)
    wait_for(lambda: route.collect(now) or route.sending is None)


def heard(webhook, topic):
    return [it["title"].removeprefix("[n] ")[:5] + it["title"][-3:] for it in webhook.taken("") if it["topic"] == topic]


@pytest.fixture
def route(webhook, secret):
    url = secret(f"ntfy://127.0.0.1:{webhook.server_port}/a/b/c?mode=private")
    return Route(
        AlertsConfig(name="n", routes={"r": {"url": url, "digest_every": "off", "timeout": 6}}), "r", RouteQueue()
    )


def test_the_others_get_each_alert_once_and_it_catches_up_when_it_works(route, webhook):
    webhook.refused = {"b"}
    for each in (alert(1, 1), alert(2, 2), alert(3, 1, Change.ENDED)):
        route.enqueue(each)
    for now in range(0, 4000, 1000):
        attempt(route, now)
    assert heard(webhook, "a") == heard(webhook, "c") == ["Senso s1", "Senso s2", "Ended s1"]
    assert not route.queue.waiting and "some of its targets (the receiver answered with status 500)" in route.warning()
    webhook.refused = set()
    for now in (5000, 5001):
        attempt(route, now)
    assert sorted(heard(webhook, "b")) == ["Ended s1", "Senso s2"]
    assert len(heard(webhook, "a")) == 3 and route.warning() is None


def test_one_that_hangs_leaves_time_for_the_others(route, webhook):
    webhook.hanging = {"b"}
    route.enqueue(alert(1, 1))
    attempt(route, 0)
    assert heard(webhook, "a") == heard(webhook, "c") == ["Senso s1"] and not route.queue.waiting


def test_while_all_fail_the_alert_stays_in_the_outbox(route, webhook):
    webhook.refused = {"a", "b", "c"}
    route.enqueue(alert(1, 1))
    attempt(route, 0)
    assert list(route.queue.waiting) == [1]
