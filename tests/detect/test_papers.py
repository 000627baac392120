"""The papers' own detectors, in the engine."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from iotcad.detect.models.model import Model
from iotcad.detect.records import Ending, Kind
from iotcad.errors import IotcadError
from iotcad.train.cluster_tests import with_labelled_test, with_paper_test
from iotcad.train.settings import TrainingSettings
from tests.plant import HEAT, NAMES, PERIOD, TRAINED, Node, gist, model, part, readings


@functools.cache
def paper():
    return Model.from_files(with_paper_test(model(), part(readings(), 0, TRAINED)).to_files())


def serving(fitted, **settings):
    node = Node(**settings)
    node.adopt(fitted)
    return node


def test_the_papers_vote_tells_a_fault_from_an_event_and_nothing_else_reports():
    node = serving(paper(), sensitivity=0.2)
    node["heat2"][20] += 3
    node["loner"][20] += 300
    node["damp0"][50:] = np.nan
    node.event(HEAT, 120)
    found = node.run(160)
    assert set(gist(found)) == {("EA", None, *HEAT), ("SDA", "inconsistent", "heat2"), ("UNDETERMINED", None, "loner")}
    assert all((it.ending is Ending.RECOVERED) == (it.kind is not Kind.EA) for it in found)


def test_its_incident_outlasts_a_restart_and_can_be_accepted():
    node = serving(paper(), sensitivity=0.2)
    node.event(HEAT, 20)
    (found,) = node.run(40)
    node.restart()
    assert node.run(50) == [found]
    assert [it.ending for it in node.engine.accept(found.id, node.time(50))] == [Ending.ACCEPTED]


def test_its_incident_ends_under_a_model_without_the_test():
    node = serving(paper(), sensitivity=0.2)
    node["heat2"][20] += 3
    node.run(35)
    node.adopt(model())
    assert node.run(60)[0].ending is Ending.RECOVERED


def faint(history, starts):
    """Two sensors part by too little for the default detector. Returns which rows are anomalous."""
    anomalous = np.zeros(len(history.times), bool)
    for start in starts:
        anomalous[start : start + 80] = True
    for name, sign in (("heat1", 1), ("heat4", -1)):
        history.values[:, NAMES.index(name)] += sign * 0.1 * anomalous
    return anomalous


@pytest.mark.parametrize("name", ["naive-bayes", "f-theta"])
def test_a_labelled_recording_shows_what_the_default_misses_and_the_rest_is_reported_once(name):
    rows = part(readings(), 1400, TRAINED)
    fitted = with_labelled_test(model(), rows, faint(rows, (200, 500, 800)), TrainingSettings(PERIOD, judge=name))
    plain, node = Node(), serving(Model.from_files(fitted.to_files()))
    for one in (plain, node):
        faint(one.history, [TRAINED + 100])
        one["heat2"][300] += 3
    assert gist(plain.run(400)) == [("SDA", "spike", "heat2")]
    found, spike = (it for it in node.run(400) if set(it.sensors) <= set(HEAT))
    assert found.kind is Kind.UNDETERMINED and found.sensors[0] in ("heat1", "heat4") and spike.fault == "spike"
    assert 100 < node.row_of(found.detected_at) < 130 and 180 < node.row_of(found.ended_at) < 240


def test_too_few_anomalous_rows_are_refused():
    with pytest.raises(IotcadError, match="has 0 anomalous"):
        with_labelled_test(
            model(), part(readings(), 0, 100), np.zeros(100, bool), TrainingSettings(PERIOD, judge="f-theta")
        )


def test_a_test_of_the_wrong_shape_is_refused_at_loading():
    broken = replace(paper().paper_test, threshold=np.ones(99))
    with pytest.raises(IotcadError, match="damaged"):
        Model.from_files(replace(paper(), paper_test=broken).to_files())
