import math
from collections import defaultdict

from hypothesis import given
from hypothesis import strategies as st

from iotcad.service.alerts.pacing import Pacing
from iotcad.store.records.outbox import Alert, Change

BURST, INTERVAL = 3, 60


def play(arrivals, interval=INTERVAL, seconds=400):
    """`arrivals` are (second, incident, kind, change). Gives each message's second and alerts; one a second at most."""
    pacing, waiting, messages, due = Pacing(BURST, interval), [], [], defaultdict(list)
    for number, (second, incident, kind, change) in enumerate(sorted(arrivals, key=lambda it: it[0])):
        due[second].append(Alert(number, Change(change), {"id": incident, "kind": kind}))
    for now in range(seconds):
        waiting += due[now]
        if batch := pacing.choose(waiting, now):
            pacing.sent(batch, now)
            messages.append((now, batch))
            waiting = [alert for alert in waiting if alert not in batch]
    return messages


def sizes(messages):
    return [(now, len(batch)) for now, batch in messages]


def opening(seconds, kind="SDA", first=0):
    return [(second, number, kind, "opened") for number, second in enumerate(seconds, first)]


def test_in_calm_times_each_alert_goes_at_once():
    assert sizes(play(opening([0, 40, 80, 120, 160]))) == [(0, 1), (40, 1), (80, 1), (120, 1), (160, 1)]


def test_a_lasting_storm_becomes_one_digest_an_interval():
    assert sizes(play(opening(range(0, 180, 2)))) == [(0, 1), (2, 1), (4, 1), (64, 30), (124, 30), (184, 27)]


def test_a_sudden_storm_is_one_digest_at_once():
    assert sizes(play(opening([5] * 40))) == [(5, 40)]


def test_a_storm_of_faults_does_not_hold_up_an_event():
    messages = play(opening(range(0, 180, 2)) + opening([31], "EA", first=1000))
    assert [(now, len(batch)) for now, batch in messages if batch[-1].verdict["id"] == 1000] == [(31, 1)]


def test_without_digests_each_alert_is_a_message():
    assert sizes(play(opening([0] * 10), interval=math.inf)) == [(now, 1) for now in range(10)]


@given(st.lists(st.tuples(*[st.integers(0, 60)] * 3, st.sampled_from(["SDA", "EA", "both"])), max_size=60))
def test_every_alert_goes_once_in_order_soon_and_at_a_bounded_rate(lives):
    arrivals = []
    for number, (start, early, late, kind) in enumerate(lives):
        arrivals.append((start, number, "EA" if kind == "EA" else "SDA", "opened"))
        arrivals += [(start + early, number, "EA", "changed")] * (kind == "both")
        arrivals.append((start + early + late, number, "SDA" if kind == "SDA" else "EA", "ended"))
    messages, arrived = play(arrivals), sorted(second for second, *_ in arrivals)
    sent = [alert for _, batch in messages for alert in batch]
    assert sorted(alert.id for alert in sent) == list(range(len(arrivals)))
    for number in range(len(lives)):
        own = [alert.id for alert in sent if alert.verdict["id"] == number]
        assert own == sorted(own)
    for now, batch in messages:
        assert now - arrived[batch[0].id] <= INTERVAL + 2 * BURST
        assert sum(now <= other < now + INTERVAL for other, _ in messages) <= 2 * BURST
