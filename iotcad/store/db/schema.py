"""The tables, and the views that people query. A released migration never changes; add another below it."""

from iotcad.quiet import without_optional
from iotcad.store.db import reading_tables
from iotcad.store.db.database import APPLICATION_ID
from iotcad.store.db.reading_tables import (
    BLOCK_IN_DAY,
    LAST_MS,
    MS_BITS,
    MS_MASK,
    RECENT_IN_DAY,
    VALUE,
    block_ms,
    block_value,
    recent_of,
)

# sqlite-utils imports pandas wherever it is installed, for types that we never store; that costs the daemon 70 MB.
with without_optional("pandas"):
    from sqlite_utils import Database, Migrations

migrations = Migrations("iotcad")

TABLES = """
create table _sensors (
    id integer primary key, name text not null unique,
    position integer,  -- in the config; null once it is no longer watched
    source text, unit text, low real, high real, location text, device text, muted_until real
);
-- One sensor's readings of one UTC day. It keeps a sample's key short, and its extremes draw a year at once.
create table _days (
    id integer primary key autoincrement,  -- never used twice, since a reader or a paused sweep may still hold it
    sensor integer not null references _sensors, day integer not null, date text not null,
    fine integer not null,  -- some sample lies between whole seconds
    low real not null, high real not null,
    thinned integer not null default 0,  -- retention has left only what surrounds verdicts
    unique (sensor, day)
);
create index _days_day on _days (day);
create index _days_whole on _days (day) where thinned = 0;
-- `value` has no affinity: an integer there counts ten-thousandths, which takes 3 bytes where a float takes 8.
create table _samples (
    day_id integer not null references _days, ms integer not null, value not null, primary key (day_id, ms)
) without rowid;
create table _incidents (
    id integer primary key, kind text not null, sensors text not null, cluster integer, fault text,
    started_at real not null, detected_at real not null, ended_at real, ending text,
    score real, explanation text not null, model integer, votes text not null, memo text not null,
    label text, category text, labelled_at real
);
create index _incidents_open on _incidents (id) where ended_at is null;
create index _incidents_start on _incidents (started_at, kind);
create index _incidents_category on _incidents (category) where category is not null;
create table _involved (
    sensor integer not null references _sensors, incident integer not null references _incidents,
    primary key (sensor, incident)
) without rowid;
create table _estimates (
    sensor integer not null references _sensors, ms integer not null, value real not null, low real, high real,
    primary key (sensor, ms)
) without rowid;
create table _members (
    sensor integer primary key references _sensors, position integer not null, cluster integer not null,
    alone integer not null, intra real, inter real, model integer, distances blob not null, fingerprint blob not null
);
create table _trainings (
    id integer primary key, started_at real not null, kind text not null, "trigger" text not null,
    outcome text not null, seconds real, model integer, detail text not null, report text not null
);
create table _gaps (started_at real primary key, ended_at real not null, cause text not null);
create table _outbox (id integer primary key, route text not null, change text not null, verdict text not null);
create table _cursors (source text primary key, value text not null);
create table _notes (key text primary key, value text not null);
"""


def _iso(seconds: str) -> str:
    return f"replace(strftime('%Y-%m-%dT%H:%M:%fZ', {seconds}, 'unixepoch'), '.000Z', 'Z')"


def _time(offset: str) -> str:
    """The time of a reading is joined from parts, because strftime would take three times as long on each row."""
    return f"""d.date || 'T' || time({offset} / 1000, 'unixepoch')
                   || case when d.fine then printf('.%03dZ', {offset} % 1000) else 'Z' end"""


def _readings(offset: str, value: str, tables: str) -> str:
    return f"""
        select {_time(offset)} as time,
               s.name as sensor, {value} as value, d.date as date, d.day * 86400 + {offset} / 1000.0 as unix_time
        from _sensors s cross join {tables}"""


_DAYS = "_days d on d.sensor = s.id"
VIEWS = {
    "readings": _readings("r.ms", VALUE, f"{_DAYS} cross join _samples r on r.day_id = d.id"),
    "verdicts": f"""
        select id, kind, sensors, cluster, fault, {_iso("started_at")} as started_at,
               {_iso("detected_at")} as detected_at, {_iso("ended_at")} as ended_at, score, explanation, model,
               ending, votes, label, category, {_iso("labelled_at")} as labelled_at
        from _incidents""",
    "verdict_sensors": """
        select i.incident as verdict, s.name as sensor from _involved i join _sensors s on s.id = i.sensor""",
    "estimates": f"""
        select {_iso("e.ms / 1000.0")} as time, s.name as sensor, e.value, e.low, e.high
        from _sensors s cross join _estimates e on e.sensor = s.id""",
    "clusters": """
        select m.cluster, s.name as sensor, m.alone, m.intra, m.inter, m.model
        from _members m join _sensors s on s.id = m.sensor""",
    "trainings": f"""
        select id, {_iso("started_at")} as started_at, kind, "trigger", outcome, seconds, model, detail, report
        from _trainings""",
    "sensors": f"""
        select name as sensor, position is not null as watched, source, unit, location, device,
               {_iso("muted_until")} as muted_until
        from _sensors""",
    "gaps": f"select {_iso('started_at')} as started_at, {_iso('ended_at')} as ended_at, cause from _gaps",
}


@migrations()
def first(db: Database) -> None:
    db.executescript(TABLES)
    for name, select in VIEWS.items():
        db.create_view(name, select)
    db.execute(f"pragma application_id = {APPLICATION_ID}")
    db.execute("pragma user_version = 1")


COVERAGE_TABLE = """
create table _coverage (
    sensor integer primary key references _sensors, peers text not null, skill real, smallest_offset real
)
"""
COVERAGE_VIEW = """
    select s.name as sensor,
           case when c.sensor is null then 'not yet' when c.peers = '[]' then 'alone' else 'by peers' end as judged,
           coalesce(c.peers, '[]') as peers, c.smallest_offset, c.skill, s.unit
    from _sensors s left join _coverage c on c.sensor = s.id where s.position is not null order by s.position"""


_PACKED = f"{_DAYS} cross join _blocks b on {BLOCK_IN_DAY} cross join _numbers n on n.n < b.count"
_RECENT = f"{recent_of('s.id')} cross join _days d on d.id = r.key >> {MS_BITS}"
READINGS_VIEW = " union all ".join(
    [
        VIEWS["readings"],
        _readings(block_ms("n.n"), block_value("n.n"), _PACKED),
        _readings(f"(r.key & {MS_MASK})", VALUE, _RECENT),
    ]
)


@migrations()
def add_coverage_and_blocks(db: Database) -> None:
    """It moves no reading, so it takes no longer for a large log. The daemon packs them later, a batch at a time."""
    db.execute(COVERAGE_TABLE)
    db.create_view("coverage", COVERAGE_VIEW)
    for name, columns in reading_tables.TABLES.items():
        db.execute(f"create table {name} {columns}")
    db.conn.executemany("insert into _numbers values (?)", [(n,) for n in range(reading_tables.MAX_COMMITS)])
    db.execute("drop view readings")
    db.create_view("readings", READINGS_VIEW)
    db.execute("pragma user_version = 2")


VERDICTS_VIEW = f"""
    select id, kind, sensors, cluster, fault, {_iso("started_at")} as started_at,
           {_iso("detected_at")} as detected_at, {_iso("ended_at")} as ended_at, score, explanation, model,
           ending, votes, label, category, {_iso("labelled_at")} as labelled_at, confidence
    from _incidents"""


# Of a sensor's peers in the model, those count that are watched and in no open SDA.
PRESENT_COVERAGE_VIEW = """
    with sound(name) as (
        select name from _sensors where position is not null
        except select j.value from _incidents i, json_each(i.sensors) j where i.ended_at is null and i.kind = 'SDA'
    ), present as (
        select s.name, s.unit, s.position, c.peers as trained, c.smallest_offset, c.skill,
               (select json_group_array(p.value) from json_each(c.peers) p where p.value in sound) as peers
        from _sensors s left join _coverage c on c.sensor = s.id where s.position is not null
    )
    select name as sensor,
           case when trained is null then 'not yet' when peers = '[]' then 'alone' else 'by peers' end as judged, peers,
           case when json_extract(peers, '$[0]') is json_extract(trained, '$[0]') then smallest_offset end
               as smallest_offset,
           skill, unit
    from present order by position"""


# A role is the config's, or else the one that the source declares, or else the one that training inferred.
SENSORS_VIEW = f"""
    select name as sensor, position is not null as watched, source, unit, location, device,
           {_iso("muted_until")} as muted_until, coalesce(s.role, declared_role, c.role, 'measurement') as role,
           s.role is not null as role_given, valid_when, tolerance
    from _sensors s left join _coverage c on c.sensor = s.id"""


UNSCORED_TABLE = [
    "create table _unscored (sensor integer not null references _sensors, day integer not null, steps blob not null)",
    "create index _unscored_day on _unscored (sensor, day)",
    """create trigger _unscored_expires after delete on _days begin
        delete from _unscored where sensor = old.sensor and day = old.day;
    end""",
]


# Each sensor's last reading is found through the indexes, in whichever of the three tables holds it.
LATEST_VIEW = f"""
    select s.name as sensor, {_time(LAST_MS)} as time, coalesce(
        (select {VALUE} from {RECENT_IN_DAY} order by n.n, r.id desc limit 1),
        (select value from (
            select r.ms, {VALUE} as value from _samples r
            where r.day_id = d.id and r.ms = (select max(ms) from _samples where day_id = d.id)
            union all select (b.key & {MS_MASK}) + b.span, {block_value("b.count - 1")} from _blocks b
            where b.key = (select max(b.key) from _blocks b where {BLOCK_IN_DAY})
        ) order by ms desc limit 1)) as value
    from _sensors s left join _days d on d.id = (select id from _days where sensor = s.id order by day desc limit 1)"""


MAINTENANCE_TABLE = """
create table _maintenance (
    id integer not null,  -- of the visit, which has a row for each of its sensors
    sensor integer not null references _sensors, started_at real not null, ended_at real not null,
    calibrated integer not null, note text, step real,
    settled text not null default '{}',  -- by the period of each time scale: [when, the shift of the sensor's level]
    unique (sensor, started_at, ended_at)
)"""
MAINTENANCE_VIEW = f"""
    select m.id, s.name as sensor, {_iso("m.started_at")} as started_at, {_iso("m.ended_at")} as ended_at,
           m.calibrated, m.step, m.note
    from _maintenance m join _sensors s on s.id = m.sensor"""


HEALTH_TABLES = [
    "alter table _days add column averaged integer not null default 0",
    "create index _days_unaveraged on _days (day) where not averaged and not thinned",
    """create table _means (
        sensor integer not null references _sensors, day integer not null, totals blob not null, unique (sensor, day)
    )""",
    "create index _means_day on _means (day)",
    """create table _health (
        sensor integer primary key references _sensors, urgency integer not null, size real not null,
        advice text not null, reason text not null, bias real, bias_low real, bias_high real, trend real, due real,
        peers text not null, baseline_start real, baseline_end real, curve blob
    )""",
]
# A log that has only had imports watches no sensor, and there all count.
HEALTH_VIEW = f"""
    select s.name as sensor, bias, bias_low, bias_high, trend, {_iso("round(due)")} as due,
           coalesce(advice, 'cannot tell') as advice, coalesce(reason, 'It has too short a history yet.') as reason,
           s.tolerance, s.unit
    from _sensors s left join _coverage c on c.sensor = s.id left join _health h on h.sensor = s.id
    where coalesce(s.role, s.declared_role, c.role, 'measurement') = 'measurement'
        and (s.position is not null or not exists (select 1 from _sensors where position is not null))
    order by urgency is null, urgency, size desc, s.name"""


@migrations()
def add_confidence_present_coverage_and_unscored(db: Database) -> None:
    """The verdicts that are there already keep a null for their confidence."""
    db.execute("alter table _incidents add column confidence real")
    db.execute("drop view verdicts")
    db.create_view("verdicts", VERDICTS_VIEW)
    db.execute("drop view coverage")
    db.create_view("coverage", PRESENT_COVERAGE_VIEW)
    for statement in UNSCORED_TABLE:
        db.execute(statement)
    db.create_view("latest", LATEST_VIEW)
    for column in ("role text", "declared_role text", "valid_when text", "tolerance real", "sensitivity real"):
        db.execute(f"alter table _sensors add column {column}")
    db.execute("alter table _coverage add column role text")
    db.execute("drop view sensors")
    db.create_view("sensors", SENSORS_VIEW)
    db.execute(MAINTENANCE_TABLE)
    db.create_view("maintenance", MAINTENANCE_VIEW)
    for statement in HEALTH_TABLES:
        db.execute(statement)
    db.create_view("health", HEALTH_VIEW)
    db.execute("pragma user_version = 3")


__all__ = ["Database", "migrations"]
