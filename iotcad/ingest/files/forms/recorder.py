"""Home Assistant's recorder, a SQLite database. Each entity with numbers for states is a sensor."""

import io
import math
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO

from iotcad.errors import IotcadError
from iotcad.ingest.files.forms import series
from iotcad.ingest.files.numbers import SWITCH, number
from iotcad.ingest.files.options import Options, matches_any
from iotcad.ingest.files.table import Table

SUFFIXES = ()  # a backup has other databases too, so an archive's .db files are read only if it has no other table

_UNIT = "case when json_valid({0}) then json_extract({0}, '$.unit_of_measurement') end"


def matches(head: bytes) -> bool:
    return head.startswith(b"SQLite format 3")


def table(stream: IO[bytes], name: str, options: Options) -> Table:
    result = Table(name, "Home Assistant's recorder")
    try:
        with _opened(stream, Path(name) if isinstance(stream, io.BufferedReader) else None) as db:
            return series.fill(result, _rows(db, result, options))
    except (sqlite3.Error, UnicodeDecodeError) as error:
        raise IotcadError(f"{name}: the database cannot be read ({error})") from None


@contextmanager
def _opened(stream: IO[bytes], path: Path | None) -> Iterator[sqlite3.Connection]:
    """In place and read-only, since the newest states of a database in use are in the -wal file beside it."""
    with ExitStack() as stack:
        if path is None or not path.is_file():
            path = Path(stack.enter_context(tempfile.TemporaryDirectory()), "recorder.db")
            with path.open("wb") as copy:
                shutil.copyfileobj(stream, copy)
        path = path.resolve()
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"  # which needs no right to write the folder
        db = stack.enter_context(closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)))
        db.text_factory = lambda text: text.decode(errors="replace")
        yield db


def _query(db: sqlite3.Connection, table: Table) -> str:
    """Over the years the entity's id and the attributes moved to tables of their own, and the times became numbers."""
    tables = {name for (name,) in db.execute("select name from sqlite_master where type = 'table'")}
    columns = {row[1] for row in db.execute("pragma table_info(states)")} if "states" in tables else set()
    entities = ["m.entity_id"] * ("states_meta" in tables) + ["s.entity_id"] * ("entity_id" in columns)
    times = ["s.last_updated_ts"] * ("last_updated_ts" in columns)
    times += ["round((julianday(s.last_updated) - 2440587.5) * 86400, 3)"] * ("last_updated" in columns)
    if not ("state" in columns and entities and times):
        raise table.error("it is a SQLite database, but not Home Assistant's recorder; save its table as CSV")
    shared = "state_attributes" in tables and "attributes_id" in columns
    units = [_UNIT.format("a.shared_attrs")] * shared + [_UNIT.format("s.attributes")] * ("attributes" in columns)
    time, entity, unit = (f"coalesce({', '.join([*each, 'null', 'null'])})" for each in (times, entities, units))
    return (
        f"select s.rowid, {time}, {entity}, s.state, {unit} from states s"
        + " left join states_meta m using (metadata_id)" * ("states_meta" in tables)
        + " left join state_attributes a using (attributes_id)" * shared
    )


def _rows(db: sqlite3.Connection, table: Table, options: Options) -> Iterator[series.ReadingRow]:
    sensors, others = set(), {}
    for row, time, entity, state, unit in db.execute(_query(db, table)):
        entity, state = str(entity or ""), "" if state is None else str(state)
        found = number(state)
        if found and math.isnan(found.value):
            continue
        if state.lower() in SWITCH and not matches_any(entity, options.keep):
            others[entity] = "on or off (--keep takes it)"
        elif found is None or found.unit:
            others.setdefault(entity, "text")
        else:
            sensors.add(entity)
            yield row, str(time or ""), entity, state, str(unit or "")
    table.report.skipped_columns |= {entity: why for entity, why in others.items() if entity not in sensors}
    table.sensor_names |= sensors
