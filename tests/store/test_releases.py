"""A state folder of each release opens whole, and a node carries on from it."""

import json

import pytest

from iotcad.store import generations
from iotcad.store.db import database
from iotcad.store.records import maintenance, node, verdicts
from iotcad.store.writing.writer import Writer
from tests.service.rig import iotcad
from tests.store import released
from tests.store.released import NAMES, NEW_FAULT, OPEN_FAULT, ROWS, STORED, at, contents, selects, site
from tests.store.samples import query

# The clustering is that of the stored models, which would otherwise be retrained.
NO_TRAINING = """
training: {partial_every: off, full_every: off, on_growth: false}
model: {clustering: linkage}
"""


@pytest.fixture(params=[1, 2], ids="release {}".format)
def state(request, tmp_path):
    return released.copy_state(request.param, tmp_path)


def test_it_is_migrated_with_every_row_kept(state):
    queries = selects(state)
    before = contents(state, queries)
    with Writer(state) as store:
        assert node.note(store.db, "damage") is None
        assert [(it.id, it.sensors) for it in verdicts.open_incidents(store.db)] == [(3, ("room.t4",))]
    assert query(state, "pragma user_version") == [(database.SCHEMA_VERSION,)]
    assert contents(state, queries) == before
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
    added = "select distinct role, role_given, valid_when, tolerance from sensors"
    assert query(state, added) == [("measurement", 0, None, None)]


def test_it_has_no_maintenance_windows(state):
    with database.read(state) as db:
        assert maintenance.windows(db) == []


def test_the_coverage_of_release_2_is_kept_but_for_the_peer_that_is_faulty(tmp_path):
    def peers():
        return {sensor: json.loads(own) for sensor, own in query(state, "select sensor, peers from coverage")}

    state = released.copy_state(2, tmp_path)
    queries = selects(state, ["_coverage"])
    stored, before = contents(state, queries), peers()
    Writer(state).close()
    assert contents(state, queries) == stored
    assert "room.t4" in before["room.t1"]
    assert peers() == {sensor: [name for name in own if name != "room.t4"] for sensor, own in before.items()}


def test_a_replay_carries_on_with_the_old_model_and_finds_a_new_fault(state, tmp_path):
    (config := tmp_path / "config.yaml").write_text(NO_TRAINING)
    earlier = selects(state)["verdicts"] + " where id < 3"
    ended = query(state, earlier)
    identity = "select kind, sensors, fault, started_at, detected_at, model from verdicts where id = 3"
    opened = query(state, identity)

    later = released.write_recording(tmp_path / "later.csv", STORED, ROWS)
    done = iotcad("replay", later, "--state", state, "--config", config, "--json")
    assert done.returncode == 0, done.stderr
    assert (json.loads(done.stdout)["trainings"], generations.numbers(state)) == ([], [1])

    assert query(state, earlier) == ended
    assert query(state, identity) == opened
    ((ending, ended_at),) = query(state, "select ending, ended_at from verdicts where id = 3")
    assert ending == "recovered"
    assert at(OPEN_FAULT.stop - 1) <= ended_at < at(NEW_FAULT.start)
    ((*new, detected_at),) = query(state, "select id, kind, sensors, model, detected_at from verdicts where id > 3")
    assert new == [4, "SDA", '["room.t6"]', 1]
    assert detected_at >= at(NEW_FAULT.start)
