from types import SimpleNamespace

import numpy as np
import pytest

from iotcad.detect.records import History
from iotcad.evaluate import lasting
from iotcad.evaluate.planting import Planted
from iotcad.evaluate.run import Alarm
from iotcad.evaluate.scoring import PlantedOutcome, outcome

FIRST = 100


def site(**columns):
    """A history, and the two things that planting asks of a model. A constant sensor has a spread of 1."""
    values = np.column_stack(list(columns.values()))
    spread = np.array([np.nanstd(column) or 1 for column in columns.values()])
    model = SimpleNamespace(sensors=tuple(columns)[::-1], scaling=SimpleNamespace(spread=spread[::-1]))
    return History(60.0 * np.arange(len(values)), tuple(columns), values), model


@pytest.mark.parametrize(
    ("shape", "amount", "added"),
    [
        ("bias", -1, [-1, -1, -1, -1]),
        ("creep", 2, [0.5, 1, 1.5, 2]),
        ("gain", 1, [-1, -1, 1, 1]),
        ("gain", -5, [2, 2, -2, -2]),  # no lower than a gain of 0
    ],
)
def test_the_error_of_each_shape(shape, amount, added):
    assert lasting.error(shape, np.array([8.0, 8, 12, 12]), np.arange(1, 5) / 4, amount).tolist() == added


def test_a_sluggish_sensor_trails_a_ramp_by_the_amount():
    added = lasting.error("sluggish", 20 + 0.1 * np.arange(500), np.linspace(0, 1, 500), 2)
    assert added[0] == 0
    assert added[200:] == pytest.approx(-2, rel=0.1)


def test_planting_changes_just_what_it_reports_by_the_stated_size():
    wave = np.sin(np.arange(FIRST + 4 * lasting.SLOT_ROWS) / 50)
    history, model = site(small=20 + wave, large=np.where(np.arange(len(wave)) % 7, 500 + 80 * wave, np.nan))
    turns = [lasting.plant(history, FIRST, model, 0.75, 0, turn) for turn in (0, 1, 0)]
    assert turns[0][1] == turns[2][1] != turns[1][1]
    for changed, planted in turns:
        assert [one.shape for one in planted] == ["bias", "creep", "gain", "sluggish"]
        assert np.array_equal(np.isnan(changed.values), np.isnan(history.values))
        errors = np.nan_to_num(np.abs(changed.values - history.values) / np.nanstd(history.values, axis=0))
        for one in planted:
            (name,) = one.sensors
            span = errors[one.start : one.end, history.sensors.index(name)]
            assert 600 <= len(span) <= 1000
            assert span.max() == pytest.approx(0.75, rel=0.25)
            assert span[0] < 0.02
            span[:] = 0
        assert not errors.any()


def test_a_sensor_that_never_moves_gets_no_fault_of_gain_or_response():
    history, model = site(constant=np.full(FIRST + 4 * lasting.SLOT_ROWS, 5.0))
    assert [one.shape for one in lasting.plant(history, FIRST, model, 0.75, 0, 0)[1]] == ["bias", "creep"]


def test_a_lasting_fault_is_named_by_the_verdicts_own_word():
    a = frozenset("a")
    creep = Planted("creep", a, 100, 900)
    assert outcome(creep, [Alarm(a, 700, 950, "SDA", "drift")]) == PlantedOutcome("creep", 600, True, True)
    assert outcome(creep, [Alarm(a, 700, 950, "SDA", "offset")]) == PlantedOutcome("creep", 600, True, False)
    assert outcome(creep, [Alarm(a, 900, 950, "SDA", "offset")]).delay is None
