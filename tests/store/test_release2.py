"""A state folder that release 2 wrote opens whole, and a node carries on from it."""

import json
import shutil
from pathlib import Path

import pytest

from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import node, verdicts
from iotcad.store.writing.writer import Writer
from tests.service.rig import iotcad
from tests.store.samples import query
from tests.store.test_release1 import (
    NAMES,
    NEW_FAULT,
    NO_TRAINING,
    OPEN_FAULT,
    ROWS,
    STORED,
    VIEWS,
    at,
    site,
    write_recording,
)

FIXTURE = Path(__file__).parents[1] / "fixtures" / "release2"


@pytest.fixture
def state(tmp_path):
    copy = shutil.copytree(FIXTURE, tmp_path / "state")
    assert query(copy, "pragma user_version") == [(2,)]
    return copy


def test_it_opens_with_every_row_kept(state):
    columns = {view: query(state, "select name from pragma_table_info(?)", view) for view in (*VIEWS, "_coverage")}
    selects = ["select " + ", ".join(f'"{name}"' for (name,) in own) + f" from {view}" for view, own in columns.items()]
    before = [query(state, select) for select in selects]
    with Writer(state) as store:
        assert node.note(store.db, "damage") is None
        assert [(incident.id, incident.sensors) for incident in verdicts.open_incidents(store.db)] == [
            (3, ("room.t4",))
        ]
    assert query(state, "pragma user_version") == [(database.SCHEMA_VERSION,)]
    assert [query(state, select) for select in selects] == before
    assert query(state, "select time, sensor, value from readings order by time, sensor") == [
        (at(row), name, value)
        for row, values in enumerate(site()[:STORED].tolist())
        for name, value in zip(NAMES, values, strict=True)
    ]
    assert query(state, "select id, kind, fault, ending, label, category from verdicts") == [
        (1, "EA", None, "recovered", "confirmed", "heater"),
        (2, "SDA", "offset", "recovered", "confirmed", "loose wire"),
        (3, "SDA", "offset", None, None, None),
    ]


def test_its_coverage_is_kept_but_for_the_peer_that_is_faulty(state):
    def peers():
        return {sensor: json.loads(own) for sensor, own in query(state, "select sensor, peers from coverage")}

    before = peers()
    Writer(state).close()
    assert "room.t4" in before["room.t1"]
    assert peers() == {sensor: [name for name in own if name != "room.t4"] for sensor, own in before.items()}


def test_a_replay_carries_on_with_the_old_model_and_finds_a_new_fault(state, tmp_path):
    config = tmp_path / "config.yaml"
    config.write_text(NO_TRAINING + "\nmodel: {clustering: linkage}\n")  # as it was trained, or it would be retrained
    endings = "select id, kind, sensors, started_at, ended_at, explanation from verdicts where id < 3"
    identity = "select kind, sensors, started_at, detected_at, model from verdicts where id = 3"
    ended, opened = query(state, endings), query(state, identity)

    later = write_recording(tmp_path / "later.csv", STORED, ROWS)
    done = iotcad("replay", later, "--state", state, "--config", config, "--json")
    assert done.returncode == 0, done.stderr
    assert (json.loads(done.stdout)["trainings"], generations.numbers(state)) == ([], [1])

    assert (query(state, endings), query(state, identity)) == (ended, opened)
    ((ending, ended_at),) = query(state, "select ending, ended_at from verdicts where id = 3")
    assert ending == "recovered"
    assert at(OPEN_FAULT.stop - 1) <= ended_at < at(NEW_FAULT.start)
    ((*new, detected_at),) = query(state, "select id, kind, sensors, model, detected_at from verdicts where id > 3")
    assert new == [4, "SDA", '["room.t6"]', 1]
    assert detected_at >= at(NEW_FAULT.start)
