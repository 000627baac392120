"""The real daemon starts on a large log of release 1, and is killed halfway through packing its readings."""

import argparse
import shutil
import signal
import sqlite3
import time
from contextlib import closing, suppress

from benchmarks.rig import Figures, building, scratch_daemon, simulated
from iotcad.store.db import database
from tests.service.rig import query
from tests.store.power.workload import RELEASE_1

SENSORS = 62
CHECKSUM = """select count(*), sum(cast(round(value * 10000) as integer) * (cast(unix_time as integer) % 1009))
    from readings where unix_time < ?"""


def write_release_1(state, days, period):
    """Release 1's tables, filled with one day of the simulated building over and over. Returns when they end."""
    state.mkdir()
    shutil.copy(RELEASE_1 / database.NAME, state)
    site, today = simulated(86400 // period, SENSORS, period), int(time.time() // 86400)
    with closing(sqlite3.connect(state / database.NAME)) as db, db:
        db.execute("pragma journal_mode = off")
        for (table,) in db.execute(
            "select name from sqlite_master where name glob '_[a-r]*' and type = 'table'"
        ).fetchall():
            db.execute(f"delete from {table}")
        db.executescript("delete from _samples; delete from _sensors; create temp table day (sensor, ms, value)")
        for sensor, (name, values) in enumerate(zip(site.sensors, site.values.T.tolist(), strict=True), 1):
            db.execute("insert into _sensors (id, name) values (?, ?)", (sensor, f"building.{name}"))
            rows = ((sensor, 1000 * period * row, round(value * 10000)) for row, value in enumerate(values))
            db.executemany("insert into day values (?, ?, ?)", rows)
        for day in range(today - days, today):
            db.execute(
                """insert into _days select null, sensor, ?1, date(?1 * 86400, 'unixepoch'), 0,
                min(value) / 1e4, max(value) / 1e4, 0 from day group by sensor""",
                (day,),
            )
            db.execute(
                "insert into _samples select id, ms, value from day cross join _days d using (sensor) where d.day = ?",
                (day,),
            )
    return today * 86400


def log_bytes(state):
    size = 0
    for path in state.glob(f"{database.NAME}*"):
        with suppress(FileNotFoundError):
            size += path.stat().st_size
    return size


def watch(daemon, until_day):
    """Until that day's id is packed. Gives the longest time between the loop's signs of life, and the peak size."""
    longest, peak, heard, last = 0.0, 0, len(daemon.heard()), time.monotonic()
    while query(daemon.state, "select 1 from _samples where day_id <= ? limit 1", until_day):
        assert daemon.process.poll() is None, daemon.journal
        time.sleep(0.1)
        longest, peak = max(longest, time.monotonic() - last), max(peak, log_bytes(daemon.state))
        if "WATCHDOG=1" in daemon.heard()[heard:]:
            heard, last = len(daemon.notices), time.monotonic()
    return longest, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--period", type=int, default=10, help="seconds between a sensor's readings")
    options = parser.parse_args()
    with Figures() as figures, scratch_daemon() as daemon:
        end = write_release_1(daemon.state, options.days, options.period)
        before, size = query(daemon.state, CHECKSUM, end), log_bytes(daemon.state)
        figures.show("readings of release 1", before[0]["count(*)"])
        figures.show("its log", size / 1e6, "MB")
        (days,) = query(daemon.state, "select min(id) as first, max(id) as last from _days")
        began = time.monotonic()
        daemon.configure(building(SENSORS, 0, options.period, retention={"readings": f"{options.days + 1}d"}))
        for name, day in (("the migration", (days["first"] + days["last"]) // 2), ("the kill", days["last"])):
            daemon.start()
            figures.show(f"ready after {name}, Python's start included", time.time() - daemon.started, "s", most=5)
            longest, peak = watch(daemon, day)
            figures.show("  the longest time between two signs of life of the loop", longest, "s", most=3)
            figures.show("  the most disk that the log took beyond its size before", (peak - size) / 1e6, "MB", most=50)
            daemon.stop(signal.SIGKILL)
        figures.show("all is packed after", time.monotonic() - began, "s")
        (pages,) = query(daemon.state, "select * from pragma_page_count, pragma_freelist_count, pragma_page_size")
        figures.show(
            "of the log, in use", (pages["page_count"] - pages["freelist_count"]) * pages["page_size"] / 1e6, "MB"
        )
        figures.show("count and checksum differ", int(query(daemon.state, CHECKSUM, end) != before), most=0)
        figures.show("damaged", int(query(daemon.state, "pragma quick_check") != [{"quick_check": "ok"}]), most=0)


if __name__ == "__main__":
    main()
