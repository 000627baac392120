"""A log as one HTML page that needs no server, script or other file."""

from datetime import tzinfo
from importlib.metadata import version
from pathlib import Path

from iotcad.service.transfer.cleaned import Cleaner
from iotcad.store.db import database
from iotcad.store.queries import overview
from iotcad.store.queries.quality import Flag, Quality, flag_of
from iotcad.store.records import coverage, node, provenance, verdicts
from iotcad.store.timeseries import readings
from iotcad.web import corrections, evidence, render, titles

TITLE = "Sensor report"
MAX_PLOTS = 300  # for the strongest verdicts, at about 20 kB each; the others are only listed
SHEETS = ("base.css", "parts.css", "charts.css")


def html(folder: Path, title: str, zone: tzinfo) -> str:
    """The verdicts, oldest first and without the false alarms, with their corrections; the flags; the coverage."""
    with database.read(folder) as db:
        seen, everything = overview.take(db, folder), verdicts.find(db)[::-1]
        found = [verdict for verdict in everything if not verdict.is_false_alarm]
        strongest = sorted((verdict.incident for verdict in found), key=lambda it: -it.score)[:MAX_PLOTS]
        cleaner, quality = Cleaner(db), Quality(db)
        failed = {verdict.incident.id for verdict in found if flag_of(verdict) is Flag.FAIL}
        corrected: dict[int, list[corrections.Corrected]] = {}
        for incident in sorted((own for own in strongest if own.id in failed), key=lambda own: own.started_at):
            each = (corrections.of(db, cleaner, name, incident, seen.now, seen.period) for name in incident.sensors)
            corrected[incident.id] = list(filter(None, each))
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
            corrected=corrected,
            flags={sensor.name: quality.counts(sensor.name) for sensor in node.sensors(db, everyone=True)},
            made=provenance.stored(db),
            version=version("iotcad"),
            covered=coverage.advised(db),
        )
