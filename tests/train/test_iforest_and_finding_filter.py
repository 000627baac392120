"""The isolation forest check and the classifiers of findings, at work in the engine."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.iforest.per_sensor import SPAN
from iotcad.detect.models.forecast import FORECAST_ROWS
from iotcad.detect.models.model import Model
from iotcad.detect.records import Ending, History, Kind, Sensor, Settings
from iotcad.errors import IotcadError
from iotcad.service.training.labels import learn_labels
from iotcad.store.records import verdicts
from iotcad.store.writing.writer import Writer
from iotcad.train.finding_filter import LEAST_LABELS, LabelledFinding, with_finding_classifier
from iotcad.train.iforest import fit_sensor_forest
from iotcad.train.pipeline import train
from iotcad.train.settings import TrainingSettings

PERIOD, TRAINED = 60.0, 1200
NAMES = tuple("abcdef")
SENSORS = [Sensor(name) for name in NAMES]
CLASSIFIERS = ("naive-bayes", "f-theta")


def readings(rows):
    """The training rows, and that many more."""
    steps = np.arange(TRAINED + rows)[:, None]
    noise = np.random.default_rng(0).normal(0, 0.1, (len(steps), len(NAMES)))
    return History(PERIOD * steps[:, 0], NAMES, 20 + 0.3 * np.sin(2 * np.pi * steps / 150) + noise)


def part(rows, start, stop):
    return History(rows.times[max(start, 0) : stop], NAMES, rows.values[max(start, 0) : stop])


@pytest.fixture(scope="module")
def model():
    return Model.from_files(train(readings(0), SENSORS, TrainingSettings(PERIOD, iforest=True)).to_files())


def engine_at(model, rows, start=TRAINED, incidents=(), sensors=SENSORS):
    engine = Engine(Settings(PERIOD), sensors, incidents, count(len(incidents) + 1))
    engine.adopt(model, 1, part(rows, start - WARMUP_ROWS, start))
    return engine


def go(engine, rows, start=TRAINED, stop=None):
    rest = part(rows, start, stop)
    return engine.run(rest.times, rest.values).incidents


def judged(model, rows):
    return go(engine_at(model, rows), rows)


def hunting(columns, until=350):
    """From row 100, a regular swing, as of a valve that hunts."""
    rows, steps = readings(500), np.arange(TRAINED + 100, TRAINED + until)[:, None]
    rows.values[steps, columns] = 20 + 0.3 * np.sin(2 * np.pi * steps / 150) + 0.25 * np.sin(2 * np.pi * steps / 8)
    return rows


def test_the_isolation_forest_is_silent_on_ordinary_rows(model):
    assert judged(model, readings(500)) == []


def test_it_finds_a_change_of_pattern_that_the_forecasts_miss(model):
    assert judged(replace(model, sensor_forest=None), hunting([2])) == []
    (found,) = judged(model, hunting([2]))
    assert (found.kind, found.sensors, found.ending) == (Kind.SDA, ("c",), Ending.RECOVERED)
    assert found.detected_at < (TRAINED + 100 + 2 * SPAN) * PERIOD and found.ended_at > (TRAINED + 350) * PERIOD
    assert "unfamiliar way" in found.explanation


def test_a_change_of_pattern_that_peers_share_is_an_event(model):
    (found,) = judged(model, hunting([0, 1, 2]))
    assert (found.kind, set(found.sensors)) == (Kind.EA, set("abc"))


def test_its_incident_outlasts_a_restart_and_stays_accepted(model):
    rows, restart = hunting([2], until=500), TRAINED + 280
    (found,) = go(engine_at(model, rows), rows, stop=restart)
    engine = engine_at(model, rows, restart, [found])
    assert all(it.id == found.id and it.ended_at is None for it in go(engine, rows, restart, restart + 50))
    engine.accept(found.id, rows.times[restart + 49])
    assert go(engine, rows, restart + 50) == []


def test_no_forest_grows_from_a_history_full_of_gaps():
    values = readings(0).values
    values[::20] = np.nan
    assert fit_sensor_forest(values, np.ones(6), np.eye(6, dtype=bool), 0) is None


def spiked(sizes):
    rows = readings(60 * len(sizes) + 100)
    for number, size in enumerate(sizes):
        rows.values[TRAINED + 40 + 60 * number, number % len(NAMES)] += size
    return rows


LABELLED = [3, 12, 3.3, 9, 3.1, 15, 2.9, 10, 3.2, 11]  # the small spikes are false alarms


@pytest.fixture(scope="module")
def incidents(model):
    found = judged(model, spiked(LABELLED))
    assert len(found) == len(LABELLED) and all(it.ended_at for it in found)
    return found


@pytest.fixture(scope="module")
def findings(incidents):
    return [LabelledFinding(it.memo["errors"], size > 5) for it, size in zip(incidents, LABELLED, strict=True)]


@pytest.mark.parametrize("judge", CLASSIFIERS)
def test_a_saved_classifier_holds_back_only_what_looks_like_the_false_alarms(model, findings, judge):
    fitted = Model.from_files(
        with_finding_classifier(model, findings, TrainingSettings(PERIOD, judge=judge)).to_files()
    )
    assert "5 real incidents and 5 false alarms" in fitted.note
    rows = spiked([3.1, 10, 3.0, 1000])
    assert [it.sensors for it in judged(model, rows)] == [("a",), ("b",), ("c",), ("d",)]
    assert [it.sensors for it in judged(fitted, rows)] == [("b",), ("d",)]


def test_no_classifier_holds_back_a_reading_outside_its_range(model, findings):
    fitted, rows = (
        with_finding_classifier(model, findings, TrainingSettings(PERIOD, judge="naive-bayes")),
        spiked([3.1]),
    )
    (found,) = go(engine_at(fitted, rows, sensors=[Sensor("a", range=(18, 21.5)), *SENSORS[1:]]), rows)
    assert found.sensors == ("a",)


@pytest.mark.parametrize("judge", CLASSIFIERS)
def test_too_few_labels_give_no_classifier_and_say_so(model, findings, judge):
    for few in (findings[:-1], findings[1:], []):
        fitted = with_finding_classifier(model, few, TrainingSettings(PERIOD, judge=judge))
        assert (
            fitted.finding_classifier is None
            and "too few labels" in fitted.note
            and f"needs {LEAST_LABELS}" in fitted.note
        )


def test_a_classifier_of_the_wrong_shape_is_refused_at_loading(model, findings):
    fitted = with_finding_classifier(model, findings, TrainingSettings(PERIOD, judge="f-theta"))
    broken = replace(
        fitted.finding_classifier, classifier=replace(fitted.finding_classifier.classifier, mean=np.zeros(3))
    )
    with pytest.raises(IotcadError, match="damaged"):
        Model.from_files(replace(fitted, finding_classifier=broken).to_files())


@pytest.fixture
def state(tmp_path):
    with Writer(tmp_path / "state", role="replay") as store:
        yield store


def test_it_learns_from_the_labels_in_the_log(model, incidents, state):
    verdicts.save(state.db, incidents)
    for it, size in zip(incidents[:9], LABELLED, strict=False):
        verdicts.set_label(
            state.db, it.id, verdicts.Label.CONFIRMED if size > 5 else verdicts.Label.FALSE_ALARM, None, 0
        )
    state.commit()
    assert (
        "4 real incidents and 5 false"
        in learn_labels(model, state.folder, SENSORS, TrainingSettings(PERIOD, judge="f-theta")).note
    )


def from_file(model, state, header):
    rows, path = part(spiked(LABELLED), TRAINED - FORECAST_ROWS, None), state.folder / "labelled.csv"
    marks = rows.values.max(1) > 26
    table = np.column_stack([1_767_225_600 + rows.times, rows.values, marks])
    if header:
        np.savetxt(path, table, ["%d", *["%.3f"] * 6, "%d"], ",", header=header, comments="")
    return learn_labels(
        model, state.folder, SENSORS, TrainingSettings(PERIOD, judge="naive-bayes", labelled_file=str(path))
    )


def test_it_learns_from_a_labelled_file(model, state):
    fitted = from_file(model, state, "time,a,b,c,d,e,f,Label")
    assert fitted.finding_classifier and "5 real incidents and 5 false alarms" in fitted.note


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        (None, "No such file"),
        ("time,a,b,c,d,e,f,g", "no column named label"),
        ("time,p,q,r,s,t,u,label", "none of this"),
    ],
)
def test_a_labelled_file_that_cannot_be_used_is_named_in_the_note(model, state, header, cause):
    fitted = from_file(model, state, header)
    assert fitted.finding_classifier is None and "labelled.csv" in fitted.note and cause in fitted.note


def test_a_labelled_file_with_enough_anomalous_rows_gives_a_detector(model, state):
    rows, path = part(hunting([2]), TRAINED - FORECAST_ROWS, None), state.folder / "labelled.csv"
    marks = (rows.times >= (TRAINED + 100) * PERIOD) & (rows.times < (TRAINED + 350) * PERIOD)
    table = np.column_stack([1_767_225_600 + rows.times, rows.values, marks])
    np.savetxt(path, table, ["%d", *["%.3f"] * 6, "%d"], ",", header="time,a,b,c,d,e,f,label", comments="")
    settings = TrainingSettings(PERIOD, judge="naive-bayes", labelled_file=str(path))
    fitted = Model.from_files(
        learn_labels(replace(model, sensor_forest=None), state.folder, SENSORS, settings).to_files()
    )
    assert "detector learned from 250 anomalous rows" in fitted.note
    assert [incident.sensors for incident in judged(fitted, hunting([2]))] == [("c",)]
