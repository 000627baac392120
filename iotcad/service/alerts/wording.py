"""Alerts as plain text for people."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from iotcad.detect.records import Kind
from iotcad.store.records.outbox import Alert, Change
from iotcad.store.times import duration
from iotcad.text import counted, how_sure, listed, one_line

LISTED = 20  # verdicts in a digest
NAME_CHARACTERS, EXPLANATION_CHARACTERS = 60, 1000

NOUNS = {Kind.EA: "event", Kind.SDA: "sensor fault", Kind.UNDETERMINED: "undetermined change"}  # the gravest first

_NOTICES = {
    Change.NOT_STORING: ("Nothing is being stored", "failure"),
    Change.STORING: ("Storing again", "success"),
    Change.PROBLEM: ("The hub has a problem", "failure"),
    Change.NO_PROBLEM: ("The hub is well again", "success"),
    Change.HEALTH: ("Sensor health", "info"),
}


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    level: str  # Apprise's: failure, warning, success or info


def word(alerts: Sequence[Alert], node: str, dashboard: str | None) -> Message:
    """Alerts of several incidents make a digest. Only the latest alert of each incident is shown."""
    latest = list({alert.verdict.get("id"): alert for alert in alerts}.values())
    if latest[0].change is Change.TEST:
        return Message(f"[{node}] Test", "This route works. `iotcad alert-test` sent this; nothing is wrong.", "info")
    if (news := next((alert for alert in latest if alert.change in _NOTICES), None)) is not None:
        title, level = _NOTICES[news.change]
        explanation = news.verdict["explanation"]
        lines = explanation.split("\n") if news.change is Change.HEALTH else [explanation]
        text = "\n".join(_plain(line, EXPLANATION_CHARACTERS) for line in lines)
        if others := [alert for alert in latest if alert is not news]:
            rest = word(others, node, dashboard)
            level = level if level == "failure" else rest.level
            return Message(f"{rest.title}. {title}", f"{rest.body}\n\n{text}", level)
        return Message(f"[{node}] {title}", text, level)
    latest.sort(key=lambda alert: (alert.change is Change.ENDED, list(NOUNS).index(alert.verdict["kind"])))
    first = latest[0]
    title, lines = _digest(latest) if latest[1:] else (_headline(first), _details(first))
    if dashboard:
        lines.append(f"{dashboard.rstrip('/')}/incidents" + ("" if latest[1:] else f"/{first.verdict['id']}"))
    level = "success" if first.change is Change.ENDED else "failure" if first.verdict["kind"] == Kind.EA else "warning"
    return Message(f"[{node}] {title}", "\n".join(lines), level)


def _headline(alert: Alert) -> str:
    verdict = alert.verdict
    detail = verdict["fault"] or verdict.get("class")  # only a hub's alerts have a class
    sure = how_sure(verdict.get("confidence"))  # a hub's alerts have none, nor do those that an older release queued
    details = ", ".join(filter(None, (detail and _plain(detail, NAME_CHARACTERS), sure)))
    what = NOUNS[verdict["kind"]] + (f" ({details})" if details else "")
    prefix = {Change.ENDED: "Ended", Change.CHANGED: "Reclassified"}.get(alert.change)
    lead = f"{prefix}: {what}" if prefix else what.capitalize()
    return f"{lead} at {listed([_plain(name, NAME_CHARACTERS) for name in verdict['sensors']])}"


def _details(alert: Alert) -> list[str]:
    verdict = alert.verdict
    summary = f"Verdict {verdict['id']}, {verdict['kind']}, {_span(verdict)}."
    return [_plain(verdict["explanation"], EXPLANATION_CHARACTERS), "", summary]


def _digest(latest: Sequence[Alert]) -> tuple[str, list[str]]:
    still_open = Counter(NOUNS[alert.verdict["kind"]] for alert in latest if alert.change is not Change.ENDED)
    counts = [f"{counted(count, noun)} open" for noun, count in still_open.items()]
    if ended := len(latest) - still_open.total():
        counts.append(f"{ended} ended")
    lines = [f"Verdict {it.verdict['id']}. {_headline(it)}, {_span(it.verdict)}." for it in latest[:LISTED]]
    if latest[LISTED:]:
        lines.append(f"And {len(latest) - LISTED} more; `iotcad verdicts` lists them all.")
    return f"Digest: {', '.join(counts)}", lines


def _span(verdict: dict[str, Any]) -> str:
    """In the machine's time zone, which is likely the reader's."""
    start = datetime.fromisoformat(verdict["started_at"])
    shown = f"{start.astimezone():%Y-%m-%d %H:%M:%S %Z}"
    if verdict["ended_at"] is None:
        return f"since {shown}"
    lasted = duration((datetime.fromisoformat(verdict["ended_at"]) - start).total_seconds())
    return f"from {shown} for {lasted}: {verdict['ending']}"


def _plain(text: str, limit: int) -> str:
    """On one line, with control characters spelled out: a name from the field cannot add a header or a verdict."""
    shown = one_line(text[: limit + 1])
    return shown if len(shown) <= limit else shown[: limit - 1] + "…"
