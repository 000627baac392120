from typing import TYPE_CHECKING, Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, Since, State, parse_range
from iotcad.errors import UsageError
from iotcad.text import figure

if TYPE_CHECKING:
    from iotcad.store.records.verdicts import Verdict

PANEL = "Read the log"

SHOWN = 50  # verdicts, unless JSON is asked for


def command(
    verdict: Annotated[int | None, typer.Argument(metavar="[ID]", help="Show just this one, with its votes.")] = None,
    only_open: Annotated[bool, typer.Option("--open", help="Only those that have not ended.")] = False,
    kind: Annotated[str | None, typer.Option(metavar="EA|SDA|UNDETERMINED", help="Only this kind.")] = None,
    sensor: Annotated[str | None, typer.Option(metavar="NAME", help="Only those that name this sensor.")] = None,
    since: Since = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="Only those that had started by then.")] = None,
    limit: Annotated[
        int | None,
        typer.Option(min=0, max=10**9, metavar="N", help=f"The newest N; 0 is all. {SHOWN}, or all in JSON."),
    ] = None,
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """List the verdicts, oldest first: real events (EA) and faulty sensors (SDA)."""
    from iotcad.store.db import database
    from iotcad.store.records import node, verdicts

    kind = kind.strip().upper() if kind else None
    if kind and kind not in output.KIND_STYLES:
        raise UsageError(f"--kind: {kind!r} is not EA, SDA or UNDETERMINED")
    start, end = parse_range(since, until)
    most = limit if limit is not None else 0 if as_json else SHOWN
    with database.read(state) as db:
        if verdict is not None:
            one = verdicts.require(db, verdict)
            return output.print_json(one.public()) if as_json else _show(one)
        if sensor is not None:
            node.require_sensor(db, sensor)
        found = verdicts.find(
            db, since=start, until=end, kind=kind, sensor=sensor, only_open=only_open, limit=most and most + 1
        )
    shown = found[: most or None][::-1]
    if as_json:
        return output.print_json([it.public() for it in shown])
    output.verdict_table([it.incident for it in shown], {it.incident.id: it.assessment for it in shown})
    if not shown:
        output.say("No verdict matches." if only_open or kind or sensor or since or until else "No verdicts so far.")
    elif len(found) > len(shown):
        output.say(f"These are the newest {len(shown)}; --limit 0 shows all.", "dim")
    return None


def _show(verdict: "Verdict") -> None:
    it = verdict.incident
    output.verdict_table([it], {it.id: verdict.assessment})
    facts = {
        "sensors": ", ".join(it.sensors),
        "detected": f"{output.when(it.detected_at)}Z",
        "ended": None if it.ended_at is None else f"{output.when(it.ended_at)}Z, {it.ending or 'over'}",
        "score": None if it.votes else f"{figure(it.score, 3)} times the limit",
        "cluster": it.cluster,
        "model": it.model,
    }
    output.say()
    for name, fact in facts.items():
        if fact is not None:
            output.say(f"{name:10}{fact}")
    if it.votes:
        output.say()
        votes = sorted(it.votes.items(), key=lambda vote: -vote[1])
        output.table(
            ["sensor", "score", "vote"], [(name, round(s, 2), "abnormal" if s >= 1 else "normal") for name, s in votes]
        )
