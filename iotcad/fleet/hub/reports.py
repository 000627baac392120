"""What a node tells the hub of itself: its condition, and each verdict that is new or has changed."""

import math
import time
from collections.abc import Iterable
from pathlib import Path

from iotcad.fleet.hub import wire
from iotcad.store.db.database import Db
from iotcad.store.queries import overview
from iotcad.store.records import node, verdicts

WATCHED = 1000  # the latest verdicts, which may yet be labelled; older ones only while the hub has them as open
BATCH = 50  # verdicts

Stamp = tuple[object, ...]


def condition(db: Db, folder: Path, gated: Iterable[str], clash: str | None = None) -> wire.Condition:
    watched = {it.name for it in node.sensors(db)}
    lacking = [f"the gate needs {name}, which this node does not have" for name in gated if name not in watched]
    liveness = overview.liveness(db, folder)
    status = liveness.status
    down = [f"{it.name} is {it.state}" for it in (status.sources if status else ()) if it.state in ("down", "hung")]
    return wire.Condition(
        state=liveness.state,
        model=status.generation if status else None,
        sensors=len(watched),
        open=db.execute("select count(*) from _incidents where ended_at is null").fetchone()[0],
        warnings=_clipped([*filter(None, [clash]), *down, *(status.warnings if status else ()), *lacking]),
    )


class VerdictSender:
    """Sends one batch at a time, oldest first, so that the hub's newest verdict has no holes below it."""

    def __init__(self) -> None:
        self._acknowledged: dict[int, Stamp] = {}
        self._batch = 0
        self.restart()

    def restart(self) -> None:
        """An empty batch then asks the hub where it stands."""
        self._since: int | None = None
        self._sent: dict[int, Stamp] = {}
        self._sent_at = -math.inf

    def acknowledge(self, answer: wire.VerdictsAck) -> bool:
        """Whether the next batch may go."""
        if answer.batch != self._batch:
            return False
        self._acknowledged = {
            number: stamp for number, stamp in (self._acknowledged | self._sent).items() if number <= answer.newest
        }
        self._since, self._sent, self._sent_at = answer.since, {}, -math.inf
        return True

    def news(self, db: Db) -> wire.VerdictBatch | None:
        if time.monotonic() - self._sent_at < wire.RETRY:
            return None
        if self._since is not None:
            self._sent = self._changed(db, min(self._since, verdicts.next_id(db) - WATCHED))
            if not self._sent:
                return None
        self._batch, self._sent_at = self._batch + 1, time.monotonic()
        return wire.VerdictBatch(batch=self._batch, verdicts=[_packed(verdicts.require(db, it)) for it in self._sent])

    def _changed(self, db: Db, first: int) -> dict[int, Stamp]:
        self._acknowledged = {number: stamp for number, stamp in self._acknowledged.items() if number >= first}
        fields = "id, detected_at, kind, fault, length(sensors), ended_at, label, category"
        changed = {}
        for stamp in db.execute(f"select {fields} from _incidents where id >= ? order by id", (first,)):
            if self._acknowledged.get(stamp[0]) != stamp:
                changed[stamp[0]] = stamp
                if len(changed) == BATCH:
                    break
        return changed


def _packed(verdict: verdicts.Verdict) -> wire.NodeVerdict:
    it = verdict.incident
    short = {"sensors": _clipped(list(it.sensors)), "explanation": it.explanation[: wire.MAX_TEXT]}
    return wire.NodeVerdict.model_validate(vars(it) | short | {"label": verdict.label, "category": verdict.category})


def _clipped(texts: list[str]) -> list[str]:
    return [text[: wire.MAX_TEXT] for text in texts[: wire.MAX_LISTED]]
