import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iotcad.detect.iforest.per_sensor import STRIDE, WINDOW, IsolationForestCheck
from iotcad.errors import IotcadError
from iotcad.fleet.spark import site_scorer as module
from iotcad.fleet.spark.site_scorer import SiteReadings, SiteScorer
from tests.service.rig import room

PERIOD, FIRST, LEARN = 60.0, 28_000_001, 480  # the last row learned from ends a window
NAMES = ("a", "b", "c", "d")
VALUES = np.array([room(FIRST + row, len(NAMES)) for row in range(1200)])
HUNTING = VALUES.copy()
HUNTING[800:, 2] += 0.5 * (-1) ** np.arange(400)


def readings(values, start=0, stop=None):
    rows, columns = np.nonzero(np.isfinite(values[start:stop]))
    present, sensors = np.unique(columns, return_inverse=True)
    return SiteReadings(
        (FIRST + start + rows) * PERIOD, [NAMES[at] for at in present], sensors, values[start + rows, columns]
    )


def scored(values, cuts=(), multivariate=False):
    """Saved and loaded at each cut."""
    scorer, found = SiteScorer(PERIOD, LEARN, multivariate), []
    for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
        assert scorer.add(readings(values, start, stop)) == 0
        found += scorer.advance()
        scorer = SiteScorer.from_bytes(scorer.to_bytes())
    return found


def row_of(window):
    return round(window.ended_at / PERIOD) - FIRST


def test_it_scores_as_a_nodes_isolation_forest_check_does():
    scorer = SiteScorer(PERIOD, LEARN)
    scorer.add(readings(HUNTING, 0, LEARN + 1))
    assert scorer.advance() == []
    check, expected = IsolationForestCheck(scorer.forest), []
    check._clean_rows += LEARN  # as on a node that has been running
    for row in range(LEARN, len(VALUES) - 1):
        if (row + 1) % STRIDE == 0:
            check.see(HUNTING[row + 1 - WINDOW : row + 1], np.zeros(len(NAMES), bool))
            expected += check.lasting.tolist()
    scorer.add(readings(HUNTING, LEARN + 1))
    assert [window.lasting for window in scorer.advance()] == expected
    assert any(expected)


def test_a_sensor_that_starts_to_hunt_is_lastingly_unfamiliar():
    alarms = [window for window in scored(HUNTING) if window.lasting > 1]
    assert {window.sensor for window in alarms} == {"c"}
    assert 800 < row_of(alarms[0]) < 920


def test_the_multivariate_score_sees_it_too_and_changes_no_other():
    found = scored(HUNTING, multivariate=True)
    assert [window for window in found if window.sensor != "*"] == scored(HUNTING)
    joint = {row_of(window): window.score for window in found if window.sensor == "*"}
    usual = np.median([score for row, score in joint.items() if row < 800])
    assert np.mean([score > usual for row, score in joint.items() if row > 800 + WINDOW]) > 0.8


@settings(max_examples=5)
@given(st.lists(st.integers(1, len(VALUES) - 1), min_size=1, max_size=6, unique=True).map(sorted))
def test_neither_batches_nor_checkpoints_change_a_score(cuts):
    values = VALUES.copy()
    values[:500, 0] = values[600:604] = values[700:900, 1] = values[1000:1020] = np.nan
    values[::3, 3] = np.nan
    assert scored(values, cuts, True) == scored(values, (), True) != []


def test_a_newcomer_joins_once_it_has_been_learned_and_a_gap_is_not_scored():
    values = VALUES.copy()
    values[:500, 0] = values[700:800, 1] = np.nan
    rows = {name: [row_of(window) for window in scored(values) if window.sensor == name] for name in "abc"}
    assert rows["c"] == list(range(LEARN + STRIDE - 1, 1199, STRIDE))
    assert rows["a"] == [row for row in rows["c"] if row >= 500 + LEARN]
    assert rows["b"] == [row for row in rows["c"] if not 703 <= row < 799 + WINDOW]


def test_late_readings_are_counted_and_change_nothing():
    scorer = SiteScorer(PERIOD, LEARN)
    scorer.add(readings(VALUES, 0, 700))
    found = scorer.advance()
    assert scorer.add(readings(VALUES, 600)) == 99 * len(NAMES)
    assert found + scorer.advance() == scored(VALUES)


def test_wild_and_constant_readings_and_a_long_outage_give_finite_scores():
    values = VALUES.copy()
    values[:, 0], values[[100, 600], 1], values[[200, 700], 2] = 5.0, 1e308, -1e29
    scorer, whole = SiteScorer(PERIOD, LEARN), readings(values)
    scorer.add(whole._replace(times=whole.times + 1e8 * (whole.times > (FIRST + 900) * PERIOD)))
    found = scorer.advance()
    assert {window.sensor for window in found[-4:]} == set(NAMES)
    assert np.isfinite([window[1:] for window in found]).all()
    assert len(scorer.rows) == module.KEPT


def test_too_many_sensors_and_a_newer_checkpoint_are_refused(monkeypatch):
    scorer = SiteScorer(PERIOD, LEARN)
    with pytest.raises(IotcadError, match="1,001 sensors, and the limit is 1,000"):
        scorer.add(readings(VALUES)._replace(names=list(map(str, range(1001)))))
    saved = scorer.to_bytes()
    monkeypatch.setattr(module, "FORMAT", 0)
    with pytest.raises(IotcadError, match="from a newer iotcad"):
        SiteScorer.from_bytes(saved)


def test_a_counter_is_scored_by_its_rate_an_angle_on_the_circle_and_a_state_not_at_all():
    random, rows = np.random.default_rng(0), np.arange(len(VALUES))
    values = VALUES.copy()
    values[:, 0] = np.cumsum(5 + random.normal(0, 0.3, len(rows)) + 3 * (-1) ** rows * (rows >= 1000))
    values[700:, 0] -= values[700, 0]
    values[:, 1] = (20 * np.sin(rows / 20) + random.normal(0, 2, len(rows))) % 360
    values[:, 2] = rows // 50 % 2
    found = scored(values, [300, 600])
    assert {window.sensor for window in found} == {"a", "b", "d"}
    alarms = [window for window in found if window.lasting > 1]
    assert {window.sensor for window in alarms} == {"a"} and row_of(alarms[0]) > 1000


def test_the_readings_of_an_angle_are_averaged_on_the_circle_from_the_row_that_shows_its_role():
    rows = np.arange(LEARN + 50)
    times = np.r_[rows, rows[LEARN:] - 0.5]
    angles = np.r_[20 * np.sin(rows[:LEARN] / 20) % 360, np.full(50, 356), np.full(50, 6)]
    scorer = SiteScorer(PERIOD, LEARN)
    scorer.add(SiteReadings((FIRST + times) * PERIOD, ["vane"], np.zeros(len(times), int), angles))
    scorer.advance()
    assert np.ravel(scorer.rows[-49:]) == pytest.approx(1)


def test_a_checkpoint_from_before_roles_carries_on():
    scorer, saved = SiteScorer(PERIOD, LEARN), io.BytesIO()
    scorer.add(readings(VALUES, 0, 700))
    found = scorer.advance()
    with np.load(io.BytesIO(scorer.to_bytes())) as archive:
        np.savez(
            saved, **{name: archive[name] for name in archive if name not in ("roles", "directions")} | {"format": 1}
        )
    scorer = SiteScorer.from_bytes(saved.getvalue())
    scorer.add(readings(VALUES, 700))
    assert found + scorer.advance() == scored(VALUES)
