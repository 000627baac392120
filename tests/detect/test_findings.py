"""The thresholds between the classifier and the tracker, on made-up log-odds and votes."""

from dataclasses import replace

import numpy as np
import pytest

from iotcad.detect.classifier.faults import Thresholds, shipped
from iotcad.detect.findings.finder import Finder, Scores, Taken
from iotcad.detect.scorer import HISTORY_STRIDES, Scorer
from tests.plant import NAMES, SENSORS, TRAINED, model, readings

THRESHOLDS = Thresholds()
JUST_OVER, JUST_UNDER = THRESHOLDS.fault + 0.2, THRESHOLDS.fault - 0.2
JUMP, SHARED = 0, 1  # kinds of vote


def assessed(heat0_adds):
    values = readings().values[TRAINED - 201 : TRAINED]
    values[-10:, 0] += heat0_adds
    scorer = Scorer(model(), SENSORS, shipped())
    scorer.extend(0, values)
    return scorer.assess(200, ())


@pytest.fixture(scope="module")
def assessment():
    """In its readings, heat0 has just jumped."""
    return assessed(5)


def judge(assessment, log_odds=(), votes=(), hints=(), kind=SHARED, **states):
    """The sensors that are blamed, and those of the event. The log-odds and the votes hold for three strides."""
    sensors = [replace(sensor, **dict(hints).get(sensor.name, {})) for sensor in SENSORS]
    scores = Scores(
        assessment, np.full((HISTORY_STRIDES, len(NAMES)), -8.0), np.zeros((6, HISTORY_STRIDES, len(NAMES)))
    )
    for name, value in dict(log_odds).items():
        scores.log_odds[-3:, NAMES.index(name)] = value
    for name, value in dict(votes).items():
        scores.votes[kind, -3:, NAMES.index(name)] = value
    taken = Taken(*(np.isin(NAMES, states.get(field, [])) for field in Taken._fields))
    finder = Finder(model(), sensors, 1.0, THRESHOLDS)
    event = finder.event(scores, taken)
    return [name for finding in finder.faults(scores, taken) for name in finding.causes], event and [*event.causes]


def test_a_sensor_is_blamed_from_the_threshold_on(assessment):
    assert judge(assessment, {"heat0": JUST_OVER, "heat1": JUST_UNDER})[0] == ["heat0"]


@pytest.mark.parametrize("state", ["in_event", "recovered"])
def test_more_is_asked_of_a_sensor_that_is(assessment, state):
    assert judge(assessment, {"heat0": JUST_OVER, "heat1": 9}, **{state: ["heat0", "heat1"]})[0] == ["heat1"]


def test_an_event_does_not_excuse_a_jump(assessment):
    assert judge(assessment, {"heat0": JUST_OVER}, {"heat0": 5}, kind=JUMP, in_event=["heat0"])[0] == ["heat0"]


def test_a_steep_climb_is_no_jump():
    climbed, votes = assessed(np.arange(10) * 5), {"heat0": 5, "heat1": 5}
    assert judge(climbed, {"heat0": JUST_OVER}, votes, kind=JUMP, in_event=["heat0"])[0] == []


def test_more_is_asked_of_a_sensor_beside_an_event(assessment):
    beside = {name: {"device": "board"} for name in ("heat0", "heat1")}
    assert judge(assessment, {"heat0": JUST_OVER}, hints=beside, in_event=["heat1"])[0] == []


def test_less_is_asked_of_a_sensor_that_left_its_peers_alone(assessment):
    assert judge(assessment, {"heat0": JUST_UNDER}, {"heat0": 3})[0] == ["heat0"]
    assert judge(assessment, {"heat0": JUST_UNDER}, {"heat0": 3, "heat1": 2})[0] == []
    assert judge(assessment, {"loner": JUST_UNDER}, {"loner": 3})[0] == []


def test_less_is_asked_of_a_channel_that_changed_when_its_device_failed(assessment):
    board = {name: {"device": "board"} for name in ("heat0", "heat1", "heat2")}
    log_odds = {"heat0": 9, "heat1": JUST_UNDER, "heat2": JUST_UNDER, "heat3": JUST_UNDER}
    assert judge(assessment, log_odds, {"heat1": 2, "heat3": 2}, board)[0] == ["heat0", "heat1"]


def test_two_devices_that_change_in_one_location_are_an_event_before_they_are_faults(assessment):
    changed = {"heat0": JUST_OVER, "damp0": JUST_OVER}, {"heat0": 5, "damp0": 4}
    cellar = {name: {"location": "cellar"} for name in ("heat0", "damp0")}
    assert judge(assessment, *changed) == (["heat0", "damp0"], None)
    assert judge(assessment, *changed, cellar) == ([], ["heat0", "damp0"])


def test_a_strong_vote_that_is_no_fault_and_that_nobody_follows_is_undetermined(assessment):
    scores = Scores(
        assessment, np.full((HISTORY_STRIDES, len(NAMES)), -8.0), np.zeros((6, HISTORY_STRIDES, len(NAMES)))
    )
    finder, taken = Finder(model(), SENSORS, 1.0, THRESHOLDS), Taken(*np.zeros((len(Taken._fields), len(NAMES)), bool))
    scores.votes[SHARED, -2:, NAMES.index("loner")] = 5
    assert finder.unsettled(scores, taken) is None
    scores.votes[SHARED, -3, NAMES.index("loner")] = 5
    found = finder.unsettled(scores, taken)
    assert (found.kind, list(found.causes)) == ("UNDETERMINED", ["loner"])


def test_a_suspect_has_no_vote(assessment):
    votes = {"heat0": 4, "heat1": 3, "heat2": 2}
    assert judge(assessment, {}, votes)[1] == ["heat0", "heat1", "heat2"]
    assert judge(assessment, {"heat1": JUST_UNDER}, votes) == ([], ["heat0", "heat2"])


def test_a_reading_outside_its_range_is_a_fault_unless_an_event_explains_it(assessment):
    narrow = {name: {"range": (0, 1)} for name in ("heat0", "heat1")}
    assert judge(assessment, hints=narrow, in_event=["heat1"])[0] == ["heat0"]
