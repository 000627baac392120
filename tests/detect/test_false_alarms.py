"""One label on a recurring pattern."""

from dataclasses import replace

import numpy as np
import pytest

from iotcad.detect.incidents.departure import Cause, Departure
from iotcad.detect.incidents.false_alarms import is_repeat
from iotcad.detect.incidents.tracker import OpenIncident
from iotcad.detect.records import Incident, Kind
from tests.plant import HEAT, Node, gist


def labelled(node, until):
    (false_alarm,) = node.run(until)
    node.engine.set_labels([false_alarm])
    return false_alarm


def test_the_repeats_of_an_event_stop_but_a_larger_or_opposite_one_is_reported():
    node = Node()
    for start, size in ((20, 5), (200, 5), (380, 4), (560, 12), (740, -5)):
        node.event(HEAT, start, size=size)
    false_alarm = labelled(node, 180)
    assert node.run(550) == [false_alarm] and not [row for _, row in node.estimates if row > 180]
    _, larger, opposite = node.run(900)
    assert 560 < node.row_of(larger.detected_at) < 590 and 740 < node.row_of(opposite.detected_at) < 770


@pytest.mark.parametrize(("score", "repeat"), [(2.4, True), (2.6, False)])
def test_an_event_that_another_sensor_leads_is_a_repeat_only_if_it_scores_no_higher(score, repeat):
    false_alarm = Incident(1, Kind.EA, ("a", "b"), 1, None, 0, 0, 2.0, "", 1, ended_at=600)
    false_alarm = replace(false_alarm, memo={"peaks": {"a": 1.0, "b": 1.0}})
    departures = {name: Departure(Cause.FORECAST_ERROR, 0, 0, peak=1.0) for name in "cab"}
    assert is_repeat(OpenIncident(replace(false_alarm, score=score), departures), false_alarm, 60) is repeat


def stuck(column):
    column[120:] = column[120]


def offset(column):
    column[120:] += 2


def larger_spike(column):
    column[120] += 6


def noise(column):
    column[120:] += np.random.default_rng(0).normal(0, 0.5, len(column) - 120)


def dropout(column):
    column[120:] = np.nan


@pytest.mark.parametrize("fault", [stuck, offset, larger_spike, noise, dropout])
def test_a_spike_that_is_a_false_alarm_hides_its_repeat_and_no_plain_fault(fault):
    node = Node()
    node["heat0"][[10, 60]] += 2
    fault(node["heat0"])
    false_alarm = labelled(node, 50)
    assert node.run(120) == [false_alarm]
    assert [(kind, name) for kind, _, name in gist(node.run(220)[1:2])] == [("SDA", "heat0")]


def test_a_label_counts_from_the_end_of_its_verdict_and_until_it_is_taken_back():
    node = Node()
    for start in (20, 200, 380):
        node.event(HEAT, start)
    assert labelled(node, 50).ended_at is None
    assert len(node.run(370)) == 1
    node.engine.set_labels([])
    assert len(node.run(450)) == 2
