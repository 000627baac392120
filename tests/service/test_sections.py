import json
import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from iotcad.config import load
from iotcad.detect.records import Sensor
from iotcad.ingest.files.options import Options
from iotcad.ingest.files.reader import read
from iotcad.service import sections
from iotcad.service.node import Node
from iotcad.service.replay import replay
from iotcad.service.training.job import carry_out
from iotcad.service.training.trainer import Trainer, TrainingOutcome
from iotcad.store import backup, generations
from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.records import clusters
from iotcad.store.times import iso
from iotcad.store.timeseries import series
from iotcad.store.writing.writer import Writer
from iotcad.web import band
from tests.service.rig import query, room

FIRST, MINUTE, ROWS, TRAINED = 28_000_000, 60.0, 1100, 700
ROOMS = {name: [f"{name}.t{number}" for number in range(5)] for name in ("attic", "barn", "cellar")}
NAMES = [name for names in zip(*ROOMS.values(), strict=True) for name in names]  # the rooms take turns
LIARS = ("attic.t1", "cellar.t2")


class InProcess(Trainer):
    def start(self, job, deadline):
        self._outcome = TrainingOutcome(0.0, str(carry_out(job, lambda *_: None)))

    def poll(self, wait=0.0):
        return self._outcome


def readings(row):
    """The barn reports too little to be learned. cellar.t4 is silent across the first training, and two sensors lie."""
    values = {}
    for place, names in enumerate(ROOMS.values()):
        values |= zip(names, room(row + 5000 * place, len(names)), strict=True)
    values |= {name: values[name] + 5 for name in LIARS if 850 <= row < 880}
    values |= dict.fromkeys(ROOMS["barn"] * (row >= 10) + ["cellar.t4"] * (TRAINED - 150 <= row < TRAINED + 50), np.nan)
    return [values[name] for name in NAMES]


@pytest.fixture(scope="module")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sections")
    rows = [[iso((FIRST + row) * MINUTE), *(f"{x:.3f}" for x in readings(row))] for row in range(ROWS)]
    (folder / "rooms.csv").write_text("\n".join(map(",".join, [["time", *NAMES], *rows])).replace("nan", ""))
    (folder / "config.yaml").write_text("training: {partial_every: 5h, on_sensor_change: false}")
    with pytest.MonkeyPatch.context() as patch, read([folder / "rooms.csv"], Options()) as recording:
        patch.setattr(sections, "MOST_SENSORS", 5)
        until = (FIRST + TRAINED) * MINUTE
        replay(recording, folder / "state", load(folder / "config.yaml"), until, trainer=InProcess())
    return folder / "state"


@settings(derandomize=True, max_examples=20, deadline=None)
@given(st.integers(0, 2000))
def test_every_sensor_is_in_one_section_and_none_is_too_large(count):
    sensors = [Sensor(f"s{number}", location=f"room {number % 7}") for number in range(count)]
    cut = sections.cut(sensors)
    assert sorted(it.name for section in cut for it in section) == sorted(it.name for it in sensors)
    assert max(map(len, cut)) <= min(sections.MOST_SENSORS, min(map(len, cut)) + 1)
    assert count > sections.MOST_SENSORS or cut == [sensors]


def test_each_section_with_a_history_gets_a_model_and_keeps_it_in_a_partial_training(state):
    assert query(state, "select kind, outcome from trainings") == [
        {"kind": kind, "outcome": "ok"} for kind in ("full", "partial")
    ]
    for number in (1, 2):
        models = list(sections.models_of(generations.StoredFiles(state, number)))
        assert [list(model.sensors) for model in models] == [ROOMS["attic"], ROOMS["cellar"]]
    with database.read(state) as db:
        attic, cellar = clusters.sections(db)
        assert not attic.clusters & cellar.clusters
        assert clusters.layout(db, 1).sensors == cellar.sensors == models[1].sensors
        assert {name for name, *_ in clusters.nearest(db, "cellar.t0", 8)} == set(ROOMS["cellar"][1:])


def test_loading_the_first_section_reads_no_file_of_another(state, tmp_path):
    shutil.copytree(state / "models", tmp_path / "models")
    (generations.path(tmp_path, 1) / "section-2.arrays.npz").unlink()
    assert list(sections.model_of(generations.StoredFiles(tmp_path, 1), 0).sensors) == ROOMS["attic"]


def test_faults_in_two_sections_at_once_are_two_verdicts_with_their_own_clusters(state):
    found = query(state, "select * from verdicts where fault is not 'dropout' and kind = 'SDA'")
    homes = {it["sensor"]: it["cluster"] for it in query(state, "select * from clusters")}
    assert sorted((json.loads(it["sensors"]), it["cluster"]) for it in found) == [([it], homes[it]) for it in LIARS]


def test_an_incident_that_is_open_when_the_sections_form_goes_on_and_ends(state):
    (dropout,) = query(state, "select * from verdicts where fault = 'dropout' and sensors like '%cellar.t4%'")
    assert dropout["detected_at"] < iso((FIRST + TRAINED) * MINUTE)
    assert iso((FIRST + TRAINED + 50) * MINUTE) <= dropout["ended_at"] < iso((FIRST + TRAINED + 100) * MINUTE)


def test_a_sensor_of_a_later_section_has_its_expected_band(state):
    with database.read(state) as db:
        own = series.of(db, "cellar.t0", (FIRST + 900) * MINUTE, (FIRST + 1000) * MINUTE, 200)
        expected = band.of(db, state, overview.liveness(db, state), "cellar.t0", own, 200)
    assert np.allclose(expected.values, own.values, atol=0.2)


def test_a_daemon_warms_up_one_section_at_a_time_and_judges_meanwhile(state, tmp_path):
    backup.make(state, tmp_path / "copy")
    with Writer(tmp_path / "copy") as store:
        node, now = Node(store, MINUTE, gradual=True), (FIRST + ROWS - 1) * MINUTE
        node.configure(load(None), [Sensor(name) for name in NAMES])
        assert node.adopt(now)
        for row in range(ROWS, ROWS + 30):
            node.step((FIRST + row) * MINUTE, np.array(readings(row)) + 5 * np.isin(NAMES, LIARS))
            store.commit()
        blamed = "select sensors from verdicts where ended_at is null and fault is not 'dropout'"
        assert query(store.folder, blamed) == [{"sensors": '["attic.t1"]'}]
        node.warm_up(now)
        for row in range(ROWS + 30, ROWS + 230):
            values = np.array(readings(row)) + 5 * np.isin(NAMES, LIARS if row >= ROWS + 200 else LIARS[:1])
            node.step((FIRST + row) * MINUTE, values)
        store.commit()
        assert {"sensors": '["cellar.t2"]'} in query(store.folder, blamed)


def test_a_section_that_cannot_be_read_when_its_turn_comes_is_a_warning(state, tmp_path):
    backup.make(state, tmp_path / "copy")
    with Writer(tmp_path / "copy") as store:
        node, now = Node(store, MINUTE, gradual=True), (FIRST + ROWS - 1) * MINUTE
        node.configure(load(None), [Sensor(name) for name in NAMES])
        node.adopt(now)
        (generations.path(store.folder, 2) / "section-2.arrays.npz").write_bytes(b"")
        node.warm_up(now)
        assert "serves only 1 of its 2 sections" in node.warnings[0]
        assert node.adopt(now) and node.generation == 1
