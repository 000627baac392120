"""The confidence of an SDA is stored, also in a log that an older release began."""

import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from iotcad.detector.frames import verdict_frame, verdict_record
from iotcad.errors import IotcadError
from iotcad.store.db import database
from iotcad.store.records import verdicts
from iotcad.store.writing.writer import Writer
from tests.store.samples import incident, query

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.mark.parametrize(("given", "stored"), [(0.96, 0.96), (0.0, 0.0), (None, None), (math.nan, None), (1.2, 1.0)])
def test_the_view_has_the_latest_confidence(tmp_path, given, stored):
    with Writer(tmp_path) as store:
        store.add_incidents([incident(confidence=0.5)])
        store.commit()
        store.add_incidents([incident(confidence=given)])
    assert query(tmp_path, "select confidence from verdicts") == [(stored,)]
    with database.read(tmp_path) as db:
        assert verdicts.open_incidents(db) == [incident(confidence=stored)]


@pytest.mark.parametrize("release", ["release1", "release2"])
def test_old_verdicts_have_none_before_and_after_the_migration(tmp_path, release):
    state = shutil.copytree(FIXTURES / release, tmp_path / "state")
    with database.read(state) as db:
        before = verdicts.find(db)
    assert [verdict.public()["confidence"] for verdict in before] == [None] * 3
    with Writer(state) as store:
        assert verdicts.find(store.db) == before
        store.add_incidents([incident(4, confidence=0.7)])
    assert query(state, "pragma user_version") == [(3,)]
    assert query(state, "select confidence from verdicts order by id") == [(None,), (None,), (None,), (0.7,)]


def test_a_migration_that_fails_halfway_leaves_format_2(tmp_path):
    state = shutil.copytree(FIXTURES / "release2", tmp_path / "state")
    with closing(sqlite3.connect(state / database.NAME)) as db:
        db.execute("drop view verdicts")  # the migration adds its column first, and then drops this view
    schema = query(state, "select * from sqlite_master")
    with pytest.raises(IotcadError, match="no such view"):
        Writer(state)
    assert (query(state, "pragma user_version"), query(state, "select * from sqlite_master")) == ([(2,)], schema)


def test_the_python_interface_gives_it_as_a_number():
    assert verdict_record(incident(confidence=0.96))["confidence"] == 0.96
    column = verdict_frame([incident(1, confidence=0.96), incident(2)])["confidence"]
    assert (column.dtype, column[0], column.isna().tolist()) == ("float64", 0.96, [False, True])
