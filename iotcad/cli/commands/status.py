from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.cli.output import Styled, duration, when
from iotcad.text import counted, listed

if TYPE_CHECKING:
    from iotcad.store.queries.overview import Overview

PANEL = "Read the log"

OPEN_SHOWN = 10
STYLES = {
    "up": "green",
    "judged by peers": "green",
    "judged alone": "green",
    "learning": "blue",
    "silent": "yellow",
    "down": "red",
    "hung": "red",
    "event": "red",
    "faulty": "yellow",
    "undetermined": "magenta",
    "maintenance": "blue",
    "off": "dim",
    "not checked": "dim",
    "removed": "dim",
}


def command(
    sensors: Annotated[bool, typer.Option("--sensors", help="List every sensor with its last reading.")] = False,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """Say whether anything is wrong now, and how the node, its sources and its sensors are doing."""
    from iotcad.store.db import database
    from iotcad.store.queries import overview

    with database.read(state) as db:
        node = overview.take(db, state)
    if as_json:
        return output.print_json(node.public())
    trouble = node.state in (overview.State.STOPPED, overview.State.STALLED)
    output.say(node.summary, "bold red" if trouble else "bold")
    if node.status and node.status.simulated:
        output.say("The readings are simulated.", "cyan")
    for name, fact in _facts(node):
        output.say(f"  {name:15}{fact}")
    for warning in node.warnings:
        output.say(f"warning: {warning}", "yellow")
    _incidents(node)
    _sources(node)
    if sensors:
        _sensors(node)
    return None


def _counts(counters: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in counters.items() if count)


def _facts(node: Overview) -> list[tuple[str, str]]:
    facts = [("sensors", _counts(Counter(health.state for health in node.sensors)) or "none yet")]
    if roles := Counter(output.role(own.role, own.role_given) for own in node.sensors if own.role != "measurement"):
        facts.append(("roles", _counts(roles)))
    if times := [health.time for health in node.sensors if health.time is not None]:
        facts.append(("last reading", f"{when(max(times))}Z"))
    if node.running and (status := node.status):
        facts.append(("running", f"for {duration(node.now - status.started_at)}, process {node.pid}"))
        if status.learning:
            facts.append(("history", f"{status.learning.rows:,} of {status.learning.needed:,} rows"))
        learning = [health for health in node.sensors if health.state == "learning" and health.detail]
        if learning:
            facts.append(("learning", listed([f"{health.sensor.name} ({health.detail})" for health in learning])))
        if training := status.training:
            facts.append(("training", f"{training.kind}, {training.fraction:.0%}: {training.stage}"))
        if (planned := status.next_training) and not (status.learning and status.learning.seconds_left):
            facts.append(("next training", f"{planned.kind}, in {duration(planned.time - node.now)}"))
    if (last := node.last_training) and not (node.running and last.outcome == "running"):
        outcome = "interrupted" if last.outcome == "running" and not node.pid else last.outcome
        took = "" if last.seconds is None else f" in {duration(last.seconds)}"
        detail = f": {last.detail}" if last.detail else ""
        started = f"{when(last.started_at)}Z, {last.kind} ({last.trigger})"
        facts.append(("last training", f"{started}, {outcome}{took}{detail}"))
    if node.status and (totals := _counts(node.status.counters)):
        facts.append(("counted", totals))
    facts += [("gap", f"{when(start)}Z, {duration(abs(end - start))} ({cause})") for start, end, cause in node.gaps]
    return [*facts, ("database", f"{node.database_bytes / 1e6:,.1f} MB")]


def _incidents(node: Overview) -> None:
    output.say()
    suffix = "" if node.running else " when the log ends"
    if not node.open:
        states = [health.state for health in node.sensors if not health.state.is_excused]
        checked = node.running and states and all(state.is_normal for state in states)
        return output.say(f"No open incidents{suffix}.", "green" if checked else None)
    output.say(f"{counted(len(node.open), 'open incident')}{suffix}", "bold")
    shown = node.open[:OPEN_SHOWN]
    output.verdict_table([it.incident for it in shown], {it.incident.id: it.assessment for it in shown})
    if len(node.open) > OPEN_SHOWN:
        output.say("`iotcad verdicts --open` lists them all.", "dim")
    return None


def _age(node: Overview, time: float | None) -> str:
    return "never" if time is None else f"{duration(node.now - time)} ago" if node.running else f"{when(time)}Z"


def _sources(node: Overview) -> None:
    rows = [
        (
            it.name,
            it.driver,
            Styled(it.state, STYLES.get(it.state, "")),
            _age(node, it.last_reading),
            _counts(it.counters),
            it.detail,
        )
        for it in node.sources()
    ]
    if rows:
        output.say()
        output.table(["source", "driver", "state", "last reading", "counted", ""], rows)


def _sensors(node: Overview) -> None:
    rows = []
    for it in node.sensors:
        style = "" if it.state.is_normal and not node.running else STYLES[it.state]
        state = Styled(", ".join(filter(None, (it.state, it.detail, "muted" if it.muted_until else None))), style)
        cluster = None if it.alone else it.cluster
        role = output.role(it.role, it.role_given)
        rows.append((it.sensor.name, state, it.value, it.sensor.unit, _age(node, it.time), cluster, it.source, role))
    output.say()
    output.table(["sensor", "state", "value", "unit", "last reading", "cluster", "source", "role"], rows)
