"""The hub's alerts: each incident as it opens and ends, and the hub's problems whenever they change.

The queues and what has been announced are stored together, so a restart loses no alert.
"""

import json
import math
import sqlite3
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from iotcad.config.hub import HubConfig
from iotcad.detect.records import Kind
from iotcad.fleet.hub.incidents import JOIN
from iotcad.service.alerts.route import Routes, close_routes
from iotcad.store.db.database import Db
from iotcad.store.queries.hub import NORMAL
from iotcad.store.records import outbox
from iotcad.store.records.node import note, set_note
from iotcad.store.records.outbox import Change
from iotcad.store.times import iso

NOTE = "alerts announced"
PROBLEM_SECONDS = 60.0  # that a problem must last to be announced, so that a node's restart is not

_INCIDENTS = """
    select id, class, (first - 1) * length, last * length, detected_at, confidence,
           (select json_group_array(node) from (
               select distinct node from _moments join _counts using (moment)
               where incident = i.id and count order by 1))
    from _incidents i, _frame
    where (id > ? or last >= ? or id in (select value from json_each(?))) and label is not ?"""


class HubAlerts:
    def __init__(self, db: Db, config: HubConfig) -> None:
        self._db, self._routes = db, Routes(db)
        newest = db.execute("select coalesce(max(id), 0) from _incidents").fetchone()[0]
        stored = note(db, NOTE) or {"newest": newest, "open": [], "problems": []}
        self._newest: int = stored["newest"]
        self._open: dict[int, dict[str, Any]] = {it["id"]: it for it in stored["open"]}
        self._problems: list[str] = stored["problems"]
        self._since = dict.fromkeys(self._problems, -math.inf)  # when each present problem began
        self.configure(config)

    def configure(self, config: HubConfig) -> None:
        self._routes.configure(config.alerts)
        self._config, self._unsaved = config, True

    def turn(self, problems: Sequence[str]) -> None:
        """Call it outside a transaction, so that only stored incidents are announced."""
        with suppress(sqlite3.Error):  # the hub's loop reports a log that fails
            self._review_incidents()
        self._review_problems(problems)
        for route in self._routes.values():
            self._unsaved |= route.collect(time.monotonic())
            route.begin(time.monotonic())
        self._save()

    def warnings(self) -> list[str]:
        return self._routes.warnings()

    def close(self) -> None:
        self._unsaved |= close_routes(self._routes.values())
        self._save()

    def _review_incidents(self) -> None:
        """An incident has ended when no further moment could join it, even from a node that is late."""
        length = self._config.period * self._config.window
        oldest_open = (time.time() - 2 * self._config.wait) / length - JOIN
        found = self._db.execute(_INCIDENTS, (self._newest, oldest_open, json.dumps([*self._open]), NORMAL)).fetchall()
        for number in self._open.keys() - {row[0] for row in found}:
            self._announce(self._open[number] | {"ended_at": iso(time.time()), "ending": "withdrawn"})
        for number, name, start, end, detected, confidence, nodes in found:
            ended = end < oldest_open * length
            if ended or number not in self._open:
                self._announce(
                    {
                        "id": number,
                        "kind": Kind.EA,
                        "class": name,
                        "sensors": json.loads(nodes) or ["the fleet"],
                        "fault": None,
                        "started_at": iso(start),
                        "detected_at": iso(detected),
                        "ended_at": iso(end) if ended else None,
                        "ending": "no longer seen" if ended else None,
                        "score": confidence,
                        "explanation": f"The hub classifies this as {name}, with a confidence of {confidence:.2f}.",
                    }
                )

    def _announce(self, verdict: dict[str, Any]) -> None:
        self._newest = max(self._newest, verdict["id"])
        if verdict["ended_at"]:
            self._open.pop(verdict["id"], None)
        else:
            self._open[verdict["id"]] = verdict
        self._unsaved = True
        for route in self._routes.values():
            if verdict["kind"] in route.config.kinds:
                route.enqueue(self._routes.alert(Change.ENDED if verdict["ended_at"] else Change.OPENED, verdict))

    def _review_problems(self, present: Sequence[str]) -> None:
        now = time.monotonic()
        self._since = {problem: self._since.get(problem, now) for problem in present}
        lasting = sorted(problem for problem, since in self._since.items() if now - since >= PROBLEM_SECONDS)
        # "No problem" is not announced while a new problem waits out PROBLEM_SECONDS.
        if lasting != self._problems and (lasting or not present):
            self._problems, text = lasting, "; ".join(lasting) or "The hub has no problem now"
            self._routes.announce(Change.PROBLEM if lasting else Change.NO_PROBLEM, f"{text}.")
            self._unsaved = True

    def _save(self) -> None:
        if self._unsaved:
            with suppress(sqlite3.Error):  # the copy in memory serves until the log takes writes again
                with self._db:
                    outbox.save(self._db, self._routes.queues)
                    announced = {"newest": self._newest, "open": [*self._open.values()], "problems": self._problems}
                    set_note(self._db, NOTE, announced)
                self._unsaved = False
