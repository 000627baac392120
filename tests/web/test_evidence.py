"""What a verdict's title and plots show, for stored incidents."""

from datetime import UTC

import numpy as np
import pytest

from iotcad.detect.records import Estimate, Fault, Kind, Sensor, Step
from iotcad.store.db import database
from iotcad.store.records import verdicts
from iotcad.store.timeseries.readings import Batch
from iotcad.store.writing.writer import Writer
from iotcad.web import evidence, render, report, titles
from tests.store.samples import T0, incident

PERIOD, ROWS = 10.0, 1000
TIMES = T0 + PERIOD * np.arange(ROWS)


def chart_of(folder, values, expected, reach, whole=False, **changes):
    """The main chart of an incident of `a` that starts at row 400. Its peer `b` reads what was expected."""
    found = incident(**{"started_at": TIMES[400], "detected_at": TIMES[410], "votes": {"a": 2, "b": 0}} | changes)
    with Writer(folder, "replay") as store:
        store.set_sensors([Sensor("a", "°C"), Sensor("b", "°C")])
        store.add_readings(Batch.wide(TIMES, ["a", "b"], np.column_stack([values, expected])))
        rows = zip(TIMES, expected, strict=True)
        store.add_step(Step([found], [Estimate(at, "a", value, value - reach, value + reach) for at, value in rows]))
    with database.read(folder) as db:
        return evidence.for_incident(db, found, TIMES[-1], PERIOD, whole)[0]


def test_a_wide_band_does_not_flatten_the_readings(tmp_path):
    values = np.where(np.arange(ROWS) < 400, 8.34, 9.75)
    frame = chart_of(tmp_path, values, np.full(ROWS, 8.34), 35, kind=Kind.EA, fault=None).frame
    assert frame.y(8.34) - frame.y(9.75) > 50


def test_the_axis_reaches_a_band_that_the_readings_never_enter(tmp_path):
    frame = chart_of(tmp_path, 50 + np.sin(np.arange(ROWS)), np.full(ROWS, 20.0), 1, fault=Fault.OFFSET).frame
    assert frame.low < 21 and frame.high > 51


def test_a_drift_under_a_large_swing_shows_in_its_residual(tmp_path):
    swing, error = 100 * np.sin(np.arange(ROWS) / 10), np.maximum(np.arange(ROWS) - 400, 0) / 100
    residual = chart_of(tmp_path, swing + error, swing, 0.2, whole=True).residual
    rows = np.rint((residual.readings.times - T0) / PERIOD).astype(int)
    assert residual.readings.values == pytest.approx(error[rows], abs=1e-6)
    assert residual.frame.high - residual.frame.low < 10 and residual.expected.high == pytest.approx(0.2)
    assert "Reading minus expected" in report.html(tmp_path, "plant", UTC)


def test_a_preview_shows_a_drift_to_its_end_and_its_residual_from_zero(tmp_path):
    chart_of(tmp_path, 5 + np.arange(ROWS) / ROWS, np.zeros(ROWS), 3)
    with database.read(tmp_path) as db:
        frame = evidence.preview(db, verdicts.require(db, 1).incident, TIMES[-1], PERIOD).residual.frame
    assert frame.end == TIMES[-1] and frame.low < 0 and frame.high > 5.9


@pytest.mark.parametrize(("swing", "shown"), [(100, True), (0.1, False)])
def test_an_offset_gets_a_residual_only_if_the_readings_hide_it(tmp_path, swing, shown):
    truth = swing * np.sin(np.arange(ROWS) / 10)
    chart = chart_of(tmp_path, truth + 3 * (np.arange(ROWS) >= 400), truth, 1, fault=Fault.OFFSET)
    assert (chart.residual is not None) == shown


@pytest.mark.parametrize("fault", [Fault.NOISE, Fault.SPIKE])
def test_a_fast_fault_opens_at_its_single_readings(tmp_path, fault):
    chart = chart_of(tmp_path, np.sin(np.arange(ROWS)), np.zeros(ROWS), 0.1, fault=fault, ended_at=TIMES[570])
    assert chart.frame.start < TIMES[400] < TIMES[410] < chart.frame.end and len(chart.readings) < 80


def test_the_title_and_the_plot_are_about_the_sensor_of_the_sentence(tmp_path):
    changes = {"sensors": ("a", "b"), "votes": {"a": 1, "b": 9}}
    assert chart_of(tmp_path, np.ones(ROWS), np.ones(ROWS), 1, **changes).sensor.name == "a"
    assert titles.of(incident(**changes), {}) == "a and 1 more"


@pytest.mark.parametrize(
    ("sensors", "title"),
    [
        (("b1.co2", "b2.co2", "b1.temp"), "co2 and temp in hall"),
        (("room104.co2", "room105.co2"), "co2 at room104 and room105"),
        (tuple(f"r{n}.co2" for n in range(8)), "co2 at r0, r1 and 6 other places"),
        (("flow", "level"), "flow and level"),
        (("b1.co2",), "b1.co2"),
    ],
)
def test_an_event_is_titled_by_quantity_and_place(sensors, title):
    locations = dict.fromkeys(("b1.co2", "b2.co2", "b1.temp"), "hall")
    assert titles.of(incident(kind=Kind.EA, sensors=sensors), locations) == title


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1013.32, "1,013.32"),
        (50.0021, "50.0021"),
        (-5.52e-05, "−0.0000552"),
        (12345678.25, "12,345,678.25"),
        (float(np.float32(21.4)), "21.4"),
        (100.0, "100"),
        (-0.0, "0"),
        (1e300, "1e+300"),
    ],
)
def test_a_reading_keeps_its_digits(value, text):
    assert render.measured(value) == text


@pytest.mark.parametrize("kind", [Kind.EA, Kind.SDA])
def test_a_jump_inside_a_wide_band_leaves_the_band_of_the_usual_change(tmp_path, kind):
    swing = 10 * np.sin(np.arange(ROWS) / 50)
    chart = chart_of(tmp_path, swing + 2 * (np.arange(ROWS) >= 400), swing, 35, kind=kind, fault=Fault.OFFSET)
    before = evidence.outside(chart, end=TIMES[399])
    assert chart.horizon == PERIOD and len(before) >= evidence.LEAD_IN - 1 and not before.any()
    assert evidence.outside(chart, TIMES[400], TIMES[400]).tolist() == [True]


def test_the_legend_says_which_band_is_drawn(tmp_path):
    chart_of(tmp_path, np.arange(ROWS) % 2 + 9.0 * (np.arange(ROWS) >= 400), np.zeros(ROWS), 1, kind=Kind.EA)
    assert "usual change in" in report.html(tmp_path, "plant", UTC)


def test_a_dropout_has_no_band_to_fill_its_gap(tmp_path):
    values = np.where(np.arange(ROWS) < 400, np.sin(np.arange(ROWS)), np.nan)
    assert chart_of(tmp_path, values, np.zeros(ROWS), 35, fault=Fault.DROPOUT).expected is None


def test_a_probe_that_was_always_broken_is_drawn_with_the_sensors_like_it(tmp_path):
    chart = chart_of(tmp_path, np.full(ROWS, -250.0), np.full(ROWS, 20.0), 1, votes={}, memo={"cause": "absurd"})
    assert [peer.sensor.name for peer in chart.peers] == ["b"] and chart.frame.low < -250 and chart.frame.high > 20


def test_a_faulty_sensor_that_changes_as_usual_keeps_the_band_of_its_peers(tmp_path):
    swing = 10 * np.sin(np.arange(ROWS) / 20)
    chart = chart_of(tmp_path, swing, swing, 35, fault=Fault.OFFSET)
    assert chart.horizon is None and not evidence.outside(chart).any()


def test_the_band_follows_the_sensors_own_sensitivity(tmp_path):
    chart_of(tmp_path, np.arange(ROWS) % 2 + 9.0 * (np.arange(ROWS) >= 400), np.zeros(ROWS), 1, kind=Kind.EA)
    widths = []
    for sensitivity in (None, 5):
        with Writer(tmp_path, "replay") as store:
            store.set_sensors([Sensor("a", sensitivity=sensitivity)])
        with database.read(tmp_path) as db:
            band = evidence.main_chart(db, verdicts.require(db, 1).incident, TIMES[-1], PERIOD).expected
        widths.append(band.high[-1] - band.values[-1])
    assert widths == pytest.approx([1.5, 1.1])


def test_a_preview_shows_the_peak_of_a_long_offset_which_its_sentence_quotes(tmp_path):
    rows = np.arange(ROWS)
    chart_of(tmp_path, 5.0 * (rows >= 400) + 90 * (rows == 900), np.zeros(ROWS), 1, fault=Fault.OFFSET)
    with database.read(tmp_path) as db:
        assert evidence.preview(db, verdicts.require(db, 1).incident, TIMES[-1], PERIOD).frame.high > 95


def test_a_burst_before_an_event_does_not_move_its_band(tmp_path):
    rows = np.arange(ROWS)
    values = rows % 2 / 10 + 30.0 * (rows == 380) + 2 * (rows >= 400)
    band = chart_of(tmp_path, values, np.zeros(ROWS), 1, kind=Kind.EA).expected
    assert set(band.values[band.times >= TIMES[400]]) == {values[399]}


def test_a_drift_that_is_only_suspected_is_drawn_against_its_peers(tmp_path):
    values = np.maximum(np.arange(ROWS) - 400, 0) / 10
    suspected = {"kind": Kind.UNDETERMINED, "fault": None, "memo": {"cause": "bias"}}
    chart = chart_of(tmp_path, values, np.zeros(ROWS), 1, **suspected)
    assert chart.horizon is None and chart.residual
