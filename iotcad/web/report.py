"""A log as one HTML page that needs no server, script or other file."""

from datetime import tzinfo
from pathlib import Path

from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.records import coverage, verdicts
from iotcad.store.timeseries import readings
from iotcad.web import evidence, render, titles

TITLE = "Sensor report"
MAX_PLOTS = 300  # for the strongest verdicts, at about 20 kB each; the others are only listed
SHEETS = ("base.css", "parts.css", "charts.css")


def html(folder: Path, title: str, zone: tzinfo) -> str:
    """The verdicts, oldest first and without the false alarms, and the coverage table."""
    with database.read(folder) as db:
        seen, everything = overview.take(db, folder), verdicts.find(db)[::-1]
        found = [verdict for verdict in everything if not verdict.is_false_alarm]
        strongest = sorted((verdict.incident for verdict in found), key=lambda it: -it.score)[:MAX_PLOTS]
        return render.text(
            "report.html",
            zone,
            title=title,
            style="".join(render.static_files()[name].decode() for name in SHEETS),
            node=seen,
            first=readings.first_time(db),
            counts=verdicts.corrected_counts(db, false_alarms=False),
            false_alarms=len(everything) - len(found),
            locations=titles.locations(db),
            found=found,
            charts={it.id: evidence.preview(db, it, seen.now, seen.period) for it in strongest},
            covered=coverage.advised(db),
        )
