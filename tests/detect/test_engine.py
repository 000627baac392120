import json

import numpy as np
import pytest

from iotcad.detect.engine import WARMUP_ROWS, Engine
from iotcad.detect.models.model import Model
from iotcad.detect.records import Sensor, Settings
from iotcad.errors import IotcadError
from tests.plant import DAMP, HEAT, NAMES, TRAINED, Node, gist, model, part


def test_without_a_model_it_reports_ranges_and_dropouts():
    node = Node({"heat0": {"range": (0, 40), "unit": "°C"}}, trained=False)
    node["heat0"][50:60] = 85
    node["damp1"][100:150] = np.nan
    node["damp2"][200:250] += 100
    outside, silent = node.run(300)
    assert gist([outside, silent]) == [("SDA", "dropout", "damp1"), ("SDA", "out of range", "heat0")]
    assert outside.explanation == "heat0 read 85 °C, outside its range of 0 to 40 °C."
    assert node.row_of(silent.started_at) == 100
    assert node.row_of(silent.ended_at) == 150


def test_one_reading_outside_the_range_is_reported_with_its_value():
    for trained in (False, True):
        node = Node({"heat0": {"range": (0, 40)}}, trained=trained)
        node["heat0"][50] = 85
        (incident,) = node.run(100)
        assert incident.explanation.startswith("heat0 read 85, outside")
        assert incident.ended_at


def test_sensors_that_fall_silent_together_are_one_verdict():
    node = Node()
    for name in DAMP:
        node[name][100:200] = np.nan
    assert gist(node.run(400)) == [("SDA", "dropout", *DAMP)]


def test_a_sensor_that_seldom_reports_is_not_missed():
    engine, reports = Engine(Settings(10), [Sensor("door")]), {0, 1, 120, 420}
    steps = [engine.step(10.0 * row, np.array([21.0 if row in reports else np.nan])) for row in range(800)]
    assert not any(step.incidents for step in steps)


@pytest.mark.parametrize("rows", [5, 500, -300])
def test_rows_that_the_node_missed_blame_no_sensor(rows):
    node = Node()
    node.run(400)
    node.row += rows
    assert node.run(400 + rows + 200) == []


def test_sensors_stay_watched_when_others_come_and_go():
    node = Node()
    node["heat5"][20:] += 5
    (gone,) = node.run(50)
    kept = [name for name in reversed(NAMES) if name != "heat5"]
    node.engine.configure(node.settings, [Sensor(name) for name in ("newcomer", *kept)])
    node["heat1"][100:] += 5
    found = {}
    for row in range(TRAINED + 50, TRAINED + 150):
        values = np.array([1.0, *node.history.values[row, [NAMES.index(name) for name in kept]]])
        found |= {it.id: it for it in node.engine.step(node.history.times[row], values).incidents}
    assert found.pop(gone.id).ending == "removed"
    assert gist(found.values()) == [("SDA", "offset", "heat1")]


@pytest.mark.parametrize("change", ["restart", "new model"])
def test_incidents_go_on_over_a(change):
    node = Node()
    node["damp0"][50:200] += 12
    node["damp3"][70:90] += 12
    node.event(HEAT, 80, rows=100)
    before = node.run(110)
    json.dumps([incident.memo for incident in before], allow_nan=False)
    node.restart() if change == "restart" else node.adopt(model())
    after = node.run(400)
    assert gist(after) == gist(before)
    assert len(after) == 3
    assert all(incident.ending == "recovered" for incident in after)


def test_absurd_readings_give_finite_verdicts():
    node = Node()
    node["heat0"][50:60] = 1e300
    node["damp0"][50:55] = -1e30
    incidents = node.run(300)
    assert {name for it in incidents for name in it.sensors} == {"heat0", "damp0"}
    assert all(np.isfinite(it.score) and it.ended_at for it in incidents)


def test_a_stored_model_gives_the_same_verdicts():
    nodes = Node(), Node()
    nodes[1].adopt(Model.from_files(model().to_files()))
    for node in nodes:
        node.event(HEAT, 30)
    assert nodes[0].run(120) == nodes[1].run(120) != []


def test_the_names_of_a_stored_model_are_its_format():
    measures = {
        "change,residual,apart,twin": (1, 4, 16, 64, 256),
        "level,level apart": (4, 16, 64, 256),
        "roughness": (16, 64, 256),
        "median,gain,agreement,misfit,slope,lag": (64, 256),
        "shared,peer,missed": (4, 8, 16, 32),
        "above,below": (16,),
        "flat": (256,),
    }
    parts = {
        "scaling": "centre,spread,behind,ahead,peers,blend,daily",
        "statistics": "rows,hold,longest_gap,longest_run,longest_rest,still,zeros,spread,bursty,level_spread,"
        "resolution,low,high,lowest,highest,kind",
        "virtual": "predictors,mean,levels,changes,level_skill,change_skill",
        "gaussians": "mean,deviation,correlation",
        "usual": ",".join(f"{kind} {n}" for kinds, rows in measures.items() for kind in kinds.split(",") for n in rows),
    }
    names = {f"{part}.{name}" for part, names in parts.items() for name in names.split(",")}
    assert model().arrays().keys() == names | {"distances", "fingerprints", "weights"}


def test_rows_from_before_the_first_model_came_are_judged_then():
    node = Node(trained=False)
    node["heat2"][20:60] += 5
    assert node.run(100) == []
    node.engine.adopt(model(), 1, part(node.history, TRAINED - WARMUP_ROWS, node.row))
    (incident,) = node.run(101)
    assert gist([incident]) == [("SDA", "offset", "heat2")]
    assert (node.row_of(incident.started_at), node.row_of(incident.detected_at)) == (20, 99)


def test_impossible_values_and_rates_are_reported_without_a_model():
    node = Node({"heat0": {"unit": "°C"}, "heat1": {"max_rate": 0.05}}, trained=False)
    node["heat0"][0] = -300
    node["heat1"][30:] += 4
    impossible, fast = node.run(60)
    assert impossible.explanation == "heat0 read -300 °C, which is impossible."
    assert (fast.kind, fast.sensors, node.row_of(fast.detected_at)) == ("SDA", ("heat1",), 30)


@pytest.mark.parametrize("name", ["model.json", "arrays.npz", "network.tflite"])
def test_a_damaged_model_is_refused(name):
    files = model().to_files()
    with pytest.raises(IotcadError, match="damaged"):
        Model.from_files(files | {name: files[name][:200]})


def test_a_model_from_a_newer_version_is_refused():
    files = model().to_files()
    newer = json.loads(files["model.json"]) | {"format": 99}
    with pytest.raises(IotcadError, match="newer"):
        Model.from_files(files | {"model.json": json.dumps(newer).encode()})
