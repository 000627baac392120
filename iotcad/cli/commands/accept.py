from typing import Annotated

import typer

from iotcad.cli import output
from iotcad.cli.options import HERE, Json, State
from iotcad.errors import UsageError

PANEL = "Respond"


def command(
    verdicts: Annotated[
        list[str], typer.Argument(metavar="VERDICT...", help="An open verdict's id, or the name of a sensor in one.")
    ],
    state: State = HERE,
    as_json: Json = False,
) -> None:
    """End an open verdict, and take what its sensors read now as normal."""
    from iotcad.store.db import database
    from iotcad.store.records import acceptance
    from iotcad.store.records import verdicts as log
    from iotcad.store.writing.requests import submit

    ids: list[int] = []
    with database.read(state) as db:  # all are checked before any is accepted
        for word in verdicts:
            if (digits := word.removeprefix("#")).isdecimal() and len(digits) < 19:
                ids.append(acceptance.require_acceptable(db, int(digits)).id)
            elif found := log.find(db, sensor=word, only_open=True):
                ids += [acceptance.require_acceptable(db, verdict.incident.id).id for verdict in found]
            else:
                raise UsageError(
                    f"{word!r} is neither an id nor a sensor with an open verdict; see `iotcad verdicts --open`"
                )
    outcomes = {number: submit(state, "accept", {"id": number}) for number in dict.fromkeys(ids)}
    if as_json:
        output.print_json([{"id": number, "done": it.done, "message": it.message} for number, it in outcomes.items()])
    else:
        for outcome in outcomes.values():
            output.say(outcome.message)
    if not all(outcome.done for outcome in outcomes.values()):
        raise typer.Exit(1)
