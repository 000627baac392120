"""What a visitor has narrowed a page to: days, words and kinds. A page and its download share these."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import date, datetime, time, tzinfo
from typing import Annotated, Any

from fastapi import Depends, Query, Request
from pydantic import BeforeValidator

from iotcad.detect.records import Kind
from iotcad.errors import UsageError
from iotcad.store.db.database import Db
from iotcad.store.records import coverage, node, verdicts
from iotcad.store.records.verdicts import Verdict
from iotcad.store.times import EARLIEST, LATEST
from iotcad.web.render import KINDS, zone_of

READ_AT_ONCE = 200  # verdicts
ABBREVIATIONS = ("ea", "sda")

Moment = Annotated[float | None, Query(ge=EARLIEST, le=LATEST)]
Words = Annotated[str, Query(max_length=1000)]
Day = Annotated[date | None, BeforeValidator(lambda given: given or None), Query()]  # a form sends an empty field


def has_words(query: str, texts: Iterable[str | None]) -> bool:
    """Each word of the query may be a part of a word, but for `EA` and `SDA`, which lie within many."""
    text = " ".join(filter(None, texts)).casefold()
    return all(
        re.search(rf"(?<![^\W_]){word}(?![^\W_])", text) if word in ABBREVIATIONS else word in text
        for word in query.casefold().split()
    )


@dataclass
class Days:
    """From the start of one day to the end of another, in the browser's time zone."""

    request: Request
    since: Day = None
    until: Day = None

    @property
    def reversed(self) -> bool:
        return bool(self.since and self.until and self.since > self.until)

    def seconds(self) -> tuple[float | None, float | None]:
        if self.reversed:
            raise UsageError("the first day is later than the last")
        zone = zone_of(self.request)
        return _seconds(self.since, time.min, zone), _seconds(self.until, time(23, 59, 59, 999_000), zone)


def _seconds(day: date | None, clock: time, zone: tzinfo) -> float | None:
    return None if day is None else min(max(datetime.combine(day, clock, zone).timestamp(), EARLIEST), LATEST)


@dataclass
class Incidents:
    days: Annotated[Days, Depends()]
    kind: Kind | None = None
    sensor: Words = ""
    only_open: Annotated[bool, Query(alias="open")] = False
    q: Words = ""

    def query(self, **changes: object) -> dict[str, Any]:
        """For a link that keeps these filters."""
        own = {"kind": self.kind, "sensor": self.sensor, "open": 1 if self.only_open else None, "q": self.q}
        return own | {"since": self.days.since, "until": self.days.until} | changes

    def counts(self, db: Db) -> Counter[str]:
        """How many verdicts of each kind pass the other filters."""
        if self.q:
            return Counter(verdict.corrected.kind for verdict in replace(self, kind=None).find(db))
        since, until = self.days.seconds()
        sensor = self.sensor or None
        return verdicts.corrected_counts(db, since=since, until=until, sensor=sensor, only_open=self.only_open)

    def find(self, db: Db, before: int | None = None) -> Iterator[Verdict]:
        """Newest first. A verdict that is labelled `wrong kind` counts as the other kind."""
        since, until = self.days.seconds()
        places = {it.name: it.location for it in node.sensors(db, everyone=True)} if self.q else {}
        keys: dict[str, Any] = {"corrected_kind": self.kind, "sensor": self.sensor or None, "only_open": self.only_open}
        while found := verdicts.find(db, since=since, until=until, before=before, limit=READ_AT_ONCE, **keys):
            for verdict in found:
                it = verdict.corrected
                said = it.kind, KINDS[it.kind], it.fault, it.explanation, verdict.assessment
                if has_words(self.q, (*said, *it.sensors, *map(places.get, it.sensors))):
                    yield verdict
            before = found[-1].incident.id


def covered(db: Db, query: str) -> list[dict[str, Any]]:
    """The rows of the coverage table that have the query's words."""
    return [
        row
        for row in coverage.advised(db)
        if has_words(query, (row["sensor"], row["location"], row["judged"], row["role"]))
    ]
