import numpy as np

from iotcad.evaluate.planting import SHAPES, Planted, plant
from iotcad.evaluate.run import Alarm
from iotcad.evaluate.scoring import PlantedOutcome, outcome, score_rows
from tests.plant import SENSORS, TRAINED, model, readings

A = frozenset("a")


def test_an_alarm_counts_only_on_the_right_sensor_and_in_time():
    planted = Planted("offset", A, 100, 150)
    misses = [Alarm(A, 90, 200, "SDA", "offset"), Alarm(A, 150, 160, "SDA", "offset"), Alarm(frozenset("b"), 105, 150)]
    assert outcome(planted, misses).delay is None
    assert outcome(planted, [*misses, Alarm(A, 104, 150, "SDA", "offset")]) == PlantedOutcome("offset", 4, True, True)
    assert outcome(planted, [Alarm(A, 104, 150, "SDA", "drift")]) == PlantedOutcome("offset", 4, True, False)
    assert outcome(planted, [Alarm(frozenset("ab"), 104, 150, "EA")]) == PlantedOutcome("offset", 4, False, False)


def test_rows_are_scored_without_point_adjustment():
    labels = np.zeros(110, bool)
    labels[20:40] = labels[70:90] = True
    score = score_rows(labels, [Alarm(A, 35, 45), Alarm(A, 50, 55)], first=10)
    assert (score.recall, score.precision, score.false_alarm_rate) == (5 / 40, 5 / 15, 10 / 60)
    assert (score.incidents, score.caught, score.median_delay_rows, score.false_alarms) == (2, 1, 15, 1)
    assert score.mean_delay_share == (15 / 20 + 1) / 2


def test_planting_changes_just_what_it_reports():
    history, shapes = readings(), set()
    for turn in range(2):
        changed, planted = plant(history, TRAINED, model(), SENSORS, 3, 0, turn)
        differs = changed.values != history.values
        for one in planted:
            span = np.ix_(range(one.start, one.end), [history.sensors.index(name) for name in one.sensors])
            assert differs[span].any(0).all()
            differs[span] = False
            shapes.add(one.shape)
        assert not differs.any()
    assert shapes == set(SHAPES)
