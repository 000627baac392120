"""The three tables that hold readings, and the SQL that finds a reading in them.

`_recent` takes each commit's readings at its end, so that a commit writes few pages however many sensors it has.
`_blocks` holds them from then on, 32 readings of one sensor to a row.
`_samples` is release 1's table, with a row for each reading. Nothing is added to it, and it is emptied into `_blocks`.

Each reading is in one of them. Its key is the id of its row in `_days`, followed by the millisecond of that day.
All of this is part of the database's format.
"""

MS_BITS = 27
MS_MASK = (1 << MS_BITS) - 1
BLOCK = 32  # readings
FIXED_POINT = 10_000  # outside blocks, a value with at most four decimals is stored as this multiple of itself
VALUE = f"case typeof(r.value) when 'integer' then r.value / {FIXED_POINT}.0 else r.value end"

# An id in `_recent` is the commit's number, the sensor's id, and the reading's place among that sensor's in the commit.
PLACE_BITS, SENSOR_BITS = 7, 21
COMMIT_SHIFT = SENSOR_BITS + PLACE_BITS
MAX_COMMITS = 1024  # in `_recent` at a time

TIME_COLUMNS = ", ".join(f"t{n}" for n in range(BLOCK))
VALUE_COLUMNS = ", ".join(f"v{n}" for n in range(BLOCK))
TABLES = {
    "_numbers": "(n integer primary key)",  # from 0 to MAX_COMMITS - 1
    "_recent": "(id integer primary key, key integer not null, value not null)",
    # Reading n has the key `key + n * span / (count - 1) + tn` and the value `(base + vn) / scale`. So tn and vn are
    # small integers as a rule, which SQLite stores in one to three bytes.
    "_blocks": f"""(key integer primary key, span integer not null, count integer not null,
        base integer not null, scale real not null, {TIME_COLUMNS}, {VALUE_COLUMNS})""",
}

NEWEST_COMMIT = f"(select max(id) >> {COMMIT_SHIFT} from _recent)"
OLDEST_COMMIT = f"(select min(id) >> {COMMIT_SHIFT} from _recent)"


def recent_of(sensor: str) -> str:
    """A join that finds one sensor's rows `r` of `_recent`, with one search for each commit, the newest first."""
    first = f"(({NEWEST_COMMIT} - n.n << {COMMIT_SHIFT}) + ({sensor} << {PLACE_BITS}))"
    return f"""_numbers n cross join _recent r on n.n <= {NEWEST_COMMIT} - {OLDEST_COMMIT}
        and {sensor} < {1 << SENSOR_BITS} and r.id between {first} and {first} + {(1 << PLACE_BITS) - 1}"""


def _column(letter: str, place: str) -> str:
    """A block's column by its number. Two levels take half the comparisons of one."""

    def among(first: int) -> str:
        return f"case {place} " + " ".join(f"when {n} then b.{letter}{n}" for n in range(first, first + 4)) + " end"

    return f"case ({place}) / 4 " + " ".join(f"when {n // 4} then {among(n)}" for n in range(0, BLOCK, 4)) + " end"


def block_ms(place: str) -> str:
    return f"((b.key & {MS_MASK}) + {place} * b.span / max(b.count - 1, 1) + {_column('t', place)})"


def block_value(place: str) -> str:
    return f"(b.base + {_column('v', place)}) / b.scale"


# Each of these is about the row `d` of `_days`. Within a day, the recent readings come after all others.
BLOCK_IN_DAY = f"b.key between d.id << {MS_BITS} and (d.id << {MS_BITS}) + {MS_MASK}"
RECENT_IN_DAY = f"{recent_of('d.sensor')} where r.key >> {MS_BITS} = d.id"
FIRST_MS = f"""coalesce(
    (select min(ms) from (
        select min(b.key) & {MS_MASK} as ms from _blocks b where {BLOCK_IN_DAY}
        union all select min(ms) from _samples where day_id = d.id)),
    (select r.key & {MS_MASK} from {RECENT_IN_DAY} order by n.n desc, r.id limit 1))"""
LAST_MS = f"""coalesce(
    (select r.key & {MS_MASK} from {RECENT_IN_DAY} order by n.n, r.id desc limit 1),
    (select max(ms) from (
        select (max(b.key) & {MS_MASK}) + b.span as ms from _blocks b where {BLOCK_IN_DAY}
        union all select max(ms) from _samples where day_id = d.id)))"""
